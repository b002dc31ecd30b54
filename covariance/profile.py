"""R for errors that are correlated along a profile, such as an occultation."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from covariance.arrays import as_floats
from covariance.correlations import Array
from covariance.observation import DiagonalCovariance, ObservationCovariance


class ProfileCovariance(ObservationCovariance):
    """Observation errors with an exponential correlation along each profile.

    Rᵢⱼ = σᵢ σⱼ exp(−|zᵢ − zⱼ| / length) + δᵢⱼ whiteᵢ² within a profile, and 0 between profiles.

    Parameters
    ----------
    sigma : array_like, shape (observations,)
        Standard deviations σ of the correlated errors, positive, in the observations' units.
    profiles : array_like, shape (observations,)
        A label for each observation's profile. Observations may come in any order.
    position : array_like, shape (observations,)
        z, such as the height or the impact parameter in m.
    length : float
        The correlation length, in the unit of ``position``.
    white : float or array_like of shape (observations,), optional
        Standard deviations of additional uncorrelated errors. They are needed where two observations of a profile
        have the same position.

    Notes
    -----
    The correlated errors are a first-order autoregressive process in z. With A the bidiagonal matrix that subtracts
    the autoregressive term, A R Aᵀ = L Lᵀ is tridiagonal, so time and memory are proportional to the observations.
    """

    def __init__(
        self, sigma: ArrayLike, profiles: ArrayLike, position: ArrayLike, length: float, white: ArrayLike = 0.0
    ) -> None:
        sigma, labels, z = DiagonalCovariance(sigma).sigma, np.asarray(profiles), as_floats(position)
        if np.ma.is_masked(profiles) or not np.isfinite(white := as_floats(white)).all():
            raise ValueError("profiles or white has missing values")
        if not (sigma.shape == labels.shape == z.shape and np.isfinite(z).all() and length > 0):
            raise ValueError("each error needs a profile and a finite position, and the length must be positive")
        self._arguments = sigma, labels, z, length
        self._white_variance = np.broadcast_to(np.square(white), sigma.shape)
        self.variance = sigma**2 + self._white_variance
        self._order, self._inverse_order = _sorting(labels, z)
        sigma, labels, z, white_variance = (values[self._order] for values in (sigma, labels, z, self._white_variance))

        correlation = np.exp(-np.where(labels[1:] == labels[:-1], np.diff(z), np.inf) / length)
        self._ar_coefficient = correlation * sigma[1:] / sigma[:-1]
        self._diagonal = sigma**2 + white_variance
        self._diagonal[1:] += self._ar_coefficient**2 * white_variance[:-1] - (correlation * sigma[1:]) ** 2
        self._off_diagonal = -self._ar_coefficient * white_variance[:-1]
        try:
            self._l_bands = _tridiagonal_cholesky(self._diagonal, self._off_diagonal)
        except linalg.LinAlgError:
            raise ValueError("R is not positive definite: rows at one position need white > 0") from None
        self._a_bands = np.stack([np.ones(z.size), np.append(-self._ar_coefficient, 0.0)])
        self._l_pivots, self._l_ratios = self._l_bands[0] ** 2, self._l_bands[1, :-1] / self._l_bands[0, :-1]

    def multiply(self, vector: Array) -> Array:
        inner = _solve_bidiagonal(self._a_bands, vector[self._order], "T")
        return self.colour(_multiply_bidiagonal(self._l_bands, inner, "T"))

    def solve(self, vector: Array) -> Array:
        if self.variance.size == 1:  # which LAPACK's wrapper refuses
            return vector / self.variance
        inner = _multiply_bidiagonal(self._a_bands, vector[self._order])
        inner = linalg.lapack.dpttrs(self._l_pivots, self._l_ratios, inner, overwrite_b=True)[0]
        return _multiply_bidiagonal(self._a_bands, inner, "T")[self._inverse_order]

    def whiten(self, vector: Array) -> Array:
        return _solve_bidiagonal(self._l_bands, _multiply_bidiagonal(self._a_bands, vector[self._order]))

    def colour(self, vector: Array) -> Array:
        return _solve_bidiagonal(self._a_bands, _multiply_bidiagonal(self._l_bands, vector))[self._inverse_order]

    @cached_property
    def precision(self) -> Array:
        # R⁻¹ = Aᵀ (L Lᵀ)⁻¹ A needs only the three central bands of (L Lᵀ)⁻¹. They follow from the pivots of
        # Cholesky factorisations that start at either end.
        up = self._l_bands[0] ** 2
        down = _tridiagonal_cholesky(self._diagonal[::-1], self._off_diagonal[::-1])[0, ::-1] ** 2
        inverse = 1 / (up + down - self._diagonal)
        inverse[:-1] += inverse[1:] * self._ar_coefficient * (self._ar_coefficient + 2 * self._off_diagonal / up[:-1])
        return inverse[self._inverse_order]

    def inflated(self, variance: Array) -> "ProfileCovariance":
        return ProfileCovariance(*self._arguments, np.sqrt(self._white_variance + variance))


def _sorting(labels: np.ndarray, z: Array) -> tuple[np.ndarray | slice, np.ndarray | slice]:
    """Return the index that sorts by profile and position, and its inverse: slices, if the rows are in order."""
    if ((labels[1:] > labels[:-1]) | ((labels[1:] == labels[:-1]) & (z[1:] >= z[:-1]))).all():
        return slice(None), slice(None)
    order = np.lexsort((z, labels))
    return order, np.argsort(order)


def _multiply_bidiagonal(bands: Array, vector: Array, transpose: str = "N") -> Array:
    """Multiply by a lower bidiagonal matrix, or by its transpose."""
    product = bands[0] * vector
    if transpose == "N":
        product[1:] += bands[1, :-1] * vector[:-1]
    else:
        product[:-1] += bands[1, :-1] * vector[1:]
    return product


def _tridiagonal_cholesky(diagonal: Array, off_diagonal: Array) -> Array:
    """Return the lower Cholesky factor of a symmetric tridiagonal matrix, in LAPACK's banded form."""
    return linalg.cholesky_banded(np.stack([diagonal, np.append(off_diagonal, 0.0)]), lower=True)


def _solve_bidiagonal(bands: Array, vector: Array, transpose: str = "N") -> Array:
    """Solve with a lower bidiagonal matrix, or with its transpose."""
    return linalg.lapack.dtbtrs(bands, vector[:, None], uplo="L", trans=transpose)[0][:, 0]
