"""The observation error covariance R: its interface, and its diagonal, block-diagonal and dense forms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from covariance.arrays import as_floats
from covariance.correlations import Array


class ObservationCovariance(ABC):
    """The abstract base class of observation error covariances R, defined by operations on vectors.

    A subclass sets ``variance`` and defines ``multiply``, ``solve``, ``whiten`` and ``colour``, where S is any square
    root with R = S Sᵀ. The inherited ``precision`` and ``inflated``, which VarQC uses, form R as a dense matrix, so
    override them for large problems.

    Attributes
    ----------
    variance : numpy.ndarray, shape (observations,)
        The diagonal of R, in the observations' units squared.
    """

    variance: Array

    @abstractmethod
    def multiply(self, vector: Array) -> Array:
        """Multiply a vector by R.

        Parameters
        ----------
        vector : numpy.ndarray, shape (observations,)
            x.

        Returns
        -------
        numpy.ndarray, shape (observations,)
            R x.
        """

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """Multiply a vector by the inverse of R.

        Parameters
        ----------
        vector : numpy.ndarray, shape (observations,)
            x, such as the departures.

        Returns
        -------
        numpy.ndarray, shape (observations,)
            R⁻¹ x.
        """

    @abstractmethod
    def whiten(self, vector: Array) -> Array:
        """Turn errors with covariance R into independent errors of unit variance.

        Parameters
        ----------
        vector : numpy.ndarray, shape (observations,)
            x, in the observations' units.

        Returns
        -------
        numpy.ndarray, shape (observations,)
            S⁻¹ x, which is dimensionless.
        """

    @abstractmethod
    def colour(self, vector: Array) -> Array:
        """Turn independent errors of unit variance into errors with covariance R; the inverse of ``whiten``.

        Parameters
        ----------
        vector : numpy.ndarray, shape (observations,)
            x, dimensionless.

        Returns
        -------
        numpy.ndarray, shape (observations,)
            S x, in the observations' units.
        """

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw random observation errors whose covariance is R.

        Parameters
        ----------
        rng : numpy.random.Generator
            Source of the standard normal numbers.

        Returns
        -------
        numpy.ndarray, shape (observations,)
            The errors, in the observations' units.
        """
        return self.colour(rng.standard_normal(self.variance.size))

    def dense(self) -> Array:
        """Form R as a matrix, for small problems.

        Returns
        -------
        numpy.ndarray, shape (observations, observations)
            R, in the observations' units squared.
        """
        return np.array([self.multiply(unit) for unit in np.eye(self.variance.size)])

    @cached_property
    def precision(self) -> Array:
        """The diagonal of R⁻¹, of shape (observations,): the inverse variance of each error, given all the others."""
        return linalg.inv(self.dense()).diagonal()

    def inflated(self, variance: Array) -> "ObservationCovariance":
        """Add independent errors to R.

        Parameters
        ----------
        variance : numpy.ndarray, shape (observations,)
            Their variances, in the observations' units squared.

        Returns
        -------
        ObservationCovariance
            R + diag(variance), as a new object.
        """
        return DenseCovariance(self.dense() + np.diag(variance))


class DiagonalCovariance(ObservationCovariance):
    """Uncorrelated observation errors: R = diag(σ²).

    Parameters
    ----------
    sigma : array_like, shape (observations,)
        The standard deviations σ in the observations' units, positive and finite.
    """

    def __init__(self, sigma: ArrayLike) -> None:
        self.sigma = np.atleast_1d(as_floats(sigma))
        if bad := np.flatnonzero(~(np.isfinite(self.sigma) & (self.sigma > 0))).tolist():
            raise ValueError(f"observation errors must be positive; row {bad[0]} has {self.sigma[bad[0]]}")
        self.variance = self.sigma**2

    def multiply(self, vector: Array) -> Array:
        return vector * self.variance

    def solve(self, vector: Array) -> Array:
        return vector / self.variance

    def whiten(self, vector: Array) -> Array:
        return vector / self.sigma

    def colour(self, vector: Array) -> Array:
        return vector * self.sigma

    @cached_property
    def precision(self) -> Array:
        return 1 / self.variance

    def inflated(self, variance: Array) -> "DiagonalCovariance":
        return DiagonalCovariance(np.sqrt(self.variance + variance))


class BlockCovariance(ObservationCovariance):
    """A block-diagonal R, for sets of observations whose errors are independent of the other sets'.

    Parameters
    ----------
    blocks : sequence of ObservationCovariance
        Each set's R.
    rows : sequence of numpy.ndarray of int, optional
        For each block, the indices of its observations in the whole vector. Every index must occur exactly once.
        By default the blocks follow one another.
    """

    def __init__(self, blocks: Sequence[ObservationCovariance], rows: Sequence[np.ndarray] | None = None) -> None:
        sizes = [block.variance.size for block in blocks]
        ends = np.cumsum(sizes)
        self.blocks, self.size = list(blocks), int(ends[-1])
        self.rows = np.split(np.arange(self.size), ends[:-1]) if rows is None else list(rows)
        if [len(r) for r in self.rows] != sizes or (np.sort(np.concatenate(self.rows)) != np.arange(self.size)).any():
            raise ValueError("the blocks' rows must match their sizes, and name every row once")
        self._parts: Sequence[np.ndarray | slice] = self.rows
        if rows is None:  # slices copy nothing
            self._parts = list(map(slice, ends - sizes, ends))
        self.variance = self._map_blocks(np.empty(self.size), lambda block, _: block.variance)

    def _map_blocks(self, vector: Array, apply: Callable[[ObservationCovariance, Array], Array]) -> Array:
        """Apply a function to each block and its part of a vector, and assemble the results."""
        out = np.empty(self.size)
        for block, rows in zip(self.blocks, self._parts, strict=True):
            out[rows] = apply(block, vector[rows])
        return out

    def multiply(self, vector: Array) -> Array:
        return self._map_blocks(vector, lambda block, part: block.multiply(part))

    def solve(self, vector: Array) -> Array:
        return self._map_blocks(vector, lambda block, part: block.solve(part))

    def whiten(self, vector: Array) -> Array:
        return self._map_blocks(vector, lambda block, part: block.whiten(part))

    def colour(self, vector: Array) -> Array:
        return self._map_blocks(vector, lambda block, part: block.colour(part))

    @cached_property
    def precision(self) -> Array:
        return self._map_blocks(self.variance, lambda block, _: block.precision)

    def inflated(self, variance: Array) -> "BlockCovariance":
        pairs = zip(self.blocks, self.rows, strict=True)
        return BlockCovariance([b.inflated(variance[r]) if variance[r].any() else b for b, r in pairs], self.rows)


class DenseCovariance(ObservationCovariance):
    """An R given as a full matrix, and stored as its Cholesky factor.

    Parameters
    ----------
    matrix : array_like, shape (observations, observations)
        R in the observations' units squared.

    Raises
    ------
    ValueError
        If the matrix is not finite, symmetric and positive definite. The message counts rows from 1.
    """

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = as_floats(matrix)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"a covariance matrix must be square, and this has the shape {matrix.shape}")
        if len(bad := np.argwhere(~np.isfinite(matrix))):
            raise ValueError(f"the covariance in row {bad[0, 0] + 1}, column {bad[0, 1] + 1} is not a finite number")
        self.variance = matrix.diagonal().copy()
        if rows := np.flatnonzero(self.variance <= 0).tolist():
            variance = self.variance[rows[0]]
            raise ValueError(f"the matrix is not positive definite: the variance in row {rows[0] + 1} is {variance:g}")
        sigma = np.sqrt(self.variance)
        if len(bad := np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(sigma, sigma))):
            i, j = bad[0]
            raise ValueError(
                f"the matrix is not symmetric: row {i + 1}, column {j + 1} has {matrix[i, j]:g}, "
                f"but row {j + 1}, column {i + 1} has {matrix[j, i]:g}"
            )
        cholesky, failed = linalg.lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, 0)
        self._cholesky: Array = cholesky
        if not failed and (rows := np.flatnonzero(self._cholesky.diagonal() < 1e-7 * sigma).tolist()):
            failed = rows[0] + 1
        if failed:
            raise ValueError(
                f"the matrix is not positive definite: the rows before row {failed} explain all of its variance, "
                "or more; look for repeated rows and correlations beyond ±1, or add to the diagonal"
            )

    def multiply(self, vector: Array) -> Array:
        return self._cholesky @ (vector @ self._cholesky)

    def solve(self, vector: Array) -> Array:
        return linalg.solve_triangular(self._cholesky, self.whiten(vector), trans="T", lower=True, check_finite=False)

    def whiten(self, vector: Array) -> Array:
        return linalg.solve_triangular(self._cholesky, vector, lower=True, check_finite=False)

    def colour(self, vector: Array) -> Array:
        return self._cholesky @ vector

    @cached_property
    def precision(self) -> Array:
        return (self.whiten(np.eye(self.variance.size)) ** 2).sum(axis=0)

    def dense(self) -> Array:
        return self._cholesky @ self._cholesky.T
