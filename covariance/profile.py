"""R for errors that are correlated along a profile, such as an occultation."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from covariance.correlations import Array
from covariance.observation import DiagonalCovariance, ObservationCovariance


class ProfileCovariance(ObservationCovariance):
    """Rᵢⱼ = σᵢ σⱼ exp(−|zᵢ − zⱼ| / length) within a profile, plus independent errors of deviation ``white``.

    ``profiles`` labels each row's profile, and ``position`` is z; rows may come in any order. Each correlated error is
    a multiple of the one below, plus a new part. With A the bidiagonal matrix that takes that multiple away,
    A R Aᵀ = L Lᵀ is tridiagonal, so time and memory are proportional to the rows.
    """

    def __init__(
        self, sigma: ArrayLike, profiles: ArrayLike, position: ArrayLike, length: float, white: ArrayLike = 0.0
    ) -> None:
        sigma, labels, z = DiagonalCovariance(sigma).sigma, np.asarray(profiles), np.asarray(position, float)
        if not (sigma.shape == labels.shape == z.shape and np.isfinite(z).all() and length > 0):
            raise ValueError("each error needs a profile and a finite position, and the length must be positive")
        self._arguments, self._white = (sigma, labels, z, length), np.broadcast_to(np.square(white), sigma.shape)
        self.variance = sigma**2 + self._white
        self._order = np.lexsort((z, labels))
        self._back = np.argsort(self._order)
        sigma, labels, z, own = (values[self._order] for values in (sigma, labels, z, self._white))

        memory = np.exp(-np.where(labels[1:] == labels[:-1], np.diff(z), np.inf) / length)
        self._carry = memory * sigma[1:] / sigma[:-1]
        self._diagonal = sigma**2 + own
        self._diagonal[1:] += self._carry**2 * own[:-1] - (memory * sigma[1:]) ** 2
        self._beside = -self._carry * own[:-1]
        try:
            self._factor = _cholesky(self._diagonal, self._beside)
        except linalg.LinAlgError:
            raise ValueError("R is not positive definite: rows at one position need independent errors too") from None
        self._difference = np.stack([np.ones(z.size), np.append(-self._carry, 0.0)])
        self._a, self._l = (
            sparse.dia_array((bands, [0, -1]), shape=(z.size, z.size)).tocsr()
            for bands in (self._difference, self._factor)
        )

    def multiply(self, vector: Array) -> Array:
        return self.colour(self._l.T @ _substitute(self._difference, vector[self._order], "T"))

    def solve(self, vector: Array) -> Array:
        return (self._a.T @ _substitute(self._factor, self.whiten(vector), "T"))[self._back]

    def whiten(self, vector: Array) -> Array:
        return _substitute(self._factor, self._a @ vector[self._order])

    def colour(self, vector: Array) -> Array:
        return _substitute(self._difference, self._l @ vector)[self._back]

    @cached_property
    def precision(self) -> Array:
        # The middle bands of a tridiagonal matrix's inverse follow from its pivots, taken from either end.
        up, down = self._factor[0] ** 2, _cholesky(self._diagonal[::-1], self._beside[::-1])[0, ::-1] ** 2
        inverse = 1 / (up + down - self._diagonal)
        inverse[:-1] += inverse[1:] * self._carry * (self._carry + 2 * self._beside / up[:-1])
        return inverse[self._back]

    def inflated(self, variance: Array) -> "ProfileCovariance":
        return ProfileCovariance(*self._arguments, np.sqrt(self._white + variance))


def _cholesky(diagonal: Array, beside: Array) -> Array:
    return linalg.cholesky_banded(np.stack([diagonal, np.append(beside, 0.0)]), lower=True)


def _substitute(bands: Array, vector: Array, transpose: str = "N") -> Array:
    """Solve with a lower bidiagonal matrix, or with its transpose."""
    return linalg.lapack.dtbtrs(bands, vector[:, None], uplo="L", trans=transpose)[0][:, 0]
