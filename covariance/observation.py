"""R, the covariance of observation errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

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


class BlockCovariance(ObservationCovariance):
    """Groups of observations whose errors are independent of other groups'.

    ``rows`` gives each block's rows; by default the blocks follow one another.
    """

    def __init__(self, blocks: Sequence[ObservationCovariance], rows: Sequence[np.ndarray] | None = None) -> None:
        ends = np.cumsum([block.variance.size for block in blocks])
        self.blocks, self.size = list(blocks), int(ends[-1])
        self.rows = np.split(np.arange(self.size), ends[:-1]) if rows is None else list(rows)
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
