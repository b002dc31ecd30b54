"""R, the covariance of observation errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from covariance.correlations import Array


class ObservationCovariance(ABC):
    """R as operations on vectors. ``colour`` applies a square root S, with R = S Sᵀ."""

    variance: Array

    @abstractmethod
    def multiply(self, vector: Array) -> Array:
        """R x."""

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """R⁻¹ x."""

    @abstractmethod
    def whiten(self, vector: Array) -> Array:
        """S⁻¹ x, which turns errors with covariance R into independent ones of unit variance."""

    @abstractmethod
    def colour(self, vector: Array) -> Array:
        """S x, the inverse of ``whiten``."""

    def draw(self, rng: np.random.Generator) -> Array:
        """Random errors whose covariance is R."""
        return self.colour(rng.standard_normal(self.variance.size))

    def dense(self) -> Array:
        """R as a matrix, for small cases."""
        return np.array([self.multiply(unit) for unit in np.eye(self.variance.size)])

    @cached_property
    def precision(self) -> Array:
        """The diagonal of R⁻¹: one over each error's variance once all the others are known."""
        return linalg.inv(self.dense()).diagonal()

    def inflated(self, variance: Array) -> "ObservationCovariance":
        """R with independent errors of these variances added."""
        return DenseCovariance(self.dense() + np.diag(variance))


class DiagonalCovariance(ObservationCovariance):
    """Independent errors with these standard deviations."""

    def __init__(self, sigma: ArrayLike) -> None:
        self.sigma = np.array(sigma, float, ndmin=1)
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
    """Groups of observations whose errors are independent of other groups'.

    ``rows`` gives each block's rows; by default the blocks follow one another.
    """

    def __init__(self, blocks: Sequence[ObservationCovariance], rows: Sequence[np.ndarray] | None = None) -> None:
        ends = np.cumsum([block.variance.size for block in blocks])
        self.blocks, self.size = list(blocks), int(ends[-1])
        self.rows = np.split(np.arange(self.size), ends[:-1]) if rows is None else list(rows)
        sizes = [block.variance.size for block in blocks]
        if [len(r) for r in self.rows] != sizes or (np.sort(np.concatenate(self.rows)) != np.arange(self.size)).any():
            raise ValueError("the blocks' rows must match their sizes, and name every row once")
        self.variance = self._each(np.empty(self.size), lambda block, _: block.variance)

    def _each(self, vector: Array, apply: Callable[[ObservationCovariance, Array], Array]) -> Array:
        out = np.empty(self.size)
        for block, rows in zip(self.blocks, self.rows, strict=True):
            out[rows] = apply(block, vector[rows])
        return out

    def multiply(self, vector: Array) -> Array:
        return self._each(vector, lambda block, part: block.multiply(part))

    def solve(self, vector: Array) -> Array:
        return self._each(vector, lambda block, part: block.solve(part))

    def whiten(self, vector: Array) -> Array:
        return self._each(vector, lambda block, part: block.whiten(part))

    def colour(self, vector: Array) -> Array:
        return self._each(vector, lambda block, part: block.colour(part))

    @cached_property
    def precision(self) -> Array:
        return self._each(self.variance, lambda block, _: block.precision)

    def inflated(self, variance: Array) -> "BlockCovariance":
        pairs = zip(self.blocks, self.rows, strict=True)
        return BlockCovariance([b.inflated(variance[r]) if variance[r].any() else b for b, r in pairs], self.rows)


class DenseCovariance(ObservationCovariance):
    """Any symmetric, positive definite matrix, by its Cholesky factor."""

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = np.asarray(matrix, float)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"a covariance matrix must be square, and this has the shape {matrix.shape}")
        if len(bad := np.argwhere(~np.isfinite(matrix))):
            raise ValueError(f"the covariance in row {bad[0, 0] + 1}, column {bad[0, 1] + 1} is not a finite number")
        self.variance = matrix.diagonal().copy()
        if rows := np.flatnonzero(self.variance <= 0).tolist():
            raise ValueError(
                f"the matrix is not positive definite: the variance in row {rows[0] + 1} is {self.variance[rows[0]]:g}"
            )
        sigma = np.sqrt(self.variance)
        if len(bad := np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(sigma, sigma))):
            i, j = bad[0]
            raise ValueError(
                f"the matrix is not symmetric: row {i + 1}, column {j + 1} has {matrix[i, j]:g}, "
                f"but row {j + 1}, column {i + 1} has {matrix[j, i]:g}"
            )
        root, failed = linalg.lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, 0)
        self._root: Array = root
        if not failed and (rows := np.flatnonzero(self._root.diagonal() < 1e-7 * sigma).tolist()):
            failed = rows[0] + 1
        if failed:
            raise ValueError(
                f"the matrix is not positive definite: the rows before row {failed} explain all of its variance, "
                "or more; look for repeated rows and correlations beyond ±1, or add to the diagonal"
            )

    def multiply(self, vector: Array) -> Array:
        return self._root @ (vector @ self._root)

    def solve(self, vector: Array) -> Array:
        return linalg.solve_triangular(self._root, self.whiten(vector), trans="T", lower=True, check_finite=False)

    def whiten(self, vector: Array) -> Array:
        return linalg.solve_triangular(self._root, vector, lower=True, check_finite=False)

    def colour(self, vector: Array) -> Array:
        return self._root @ vector

    @cached_property
    def precision(self) -> Array:
        return (self.whiten(np.eye(self.variance.size)) ** 2).sum(axis=0)

    def dense(self) -> Array:
        return self._root @ self._root.T
