"""R for errors that a station's observations share, and that stations share with each other.

Both are low-rank additions to a simpler R, so nothing as large as observations × observations is ever formed.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from covariance.correlations import Array
from covariance.observation import BlockCovariance, DenseCovariance, DiagonalCovariance, ObservationCovariance


class GroupCovariance(ObservationCovariance):
    """Independent errors, plus a few errors that each group's rows have in common: R = D + Z Zᵀ within a group.

    ``sigma`` gives D. ``groups`` numbers each row's group from 0. ``patterns`` is Z, [row, shared error]: what one
    standard deviation of each shared error does to the row.
    """

    def __init__(self, sigma: ArrayLike, groups: ArrayLike, patterns: ArrayLike) -> None:
        self._white = DiagonalCovariance(sigma)
        self.groups, self._patterns = np.asarray(groups, np.intp), np.asarray(patterns, float)
        size = self._white.sigma.size
        if self.groups.shape != (size,) or self._patterns.ndim != 2 or len(self._patterns) != size:
            raise ValueError(f"{size} errors need as many groups, and as many rows of patterns")
        if (self.groups < 0).any() or not np.isfinite(self._patterns).all():
            raise ValueError("groups must be numbered from 0, and patterns be finite")
        self.variance = self._white.variance + (self._patterns**2).sum(axis=1)

        # Turned to be orthogonal in each group, the scaled patterns are eigenvectors of D^(−½) R D^(−½).
        scaled = self._patterns / self._white.sigma[:, None]
        count, rank = self.groups.max(initial=-1) + 1, scaled.shape[1]
        gram = np.zeros((count, rank, rank))
        np.add.at(gram, self.groups, scaled[:, :, None] * scaled[:, None, :])
        values, vectors = np.linalg.eigh(gram)
        turned = np.einsum("ri,rij->rj", scaled, vectors[self.groups])
        entries = turned.ravel(), (rank * self.groups[:, None] + np.arange(rank)).ravel(), rank * np.arange(size + 1)
        self._modes = sparse.csr_array(entries, shape=(size, count * rank))
        self._stretch = np.sqrt(1 + np.maximum(values.ravel(), 0))

    def _add(self, vector: Array, factor: Array | float) -> Array:
        return vector + self._modes @ (factor * (self._modes.T @ vector))

    def multiply(self, vector: Array) -> Array:
        return self._white.colour(self._add(self._white.colour(vector), 1.0))

    def solve(self, vector: Array) -> Array:
        return self._white.whiten(self._add(self._white.whiten(vector), -1 / self._stretch**2))

    def whiten(self, vector: Array) -> Array:
        return self._add(self._white.whiten(vector), -1 / (self._stretch * (1 + self._stretch)))

    def colour(self, vector: Array) -> Array:
        return self._white.colour(self._add(vector, 1 / (1 + self._stretch)))

    @cached_property
    def precision(self) -> Array:
        return (1 - self._modes.power(2) @ self._stretch**-2) / self._white.variance

    def inflated(self, variance: Array) -> "GroupCovariance":
        return GroupCovariance(np.sqrt(self._white.variance + variance), self.groups, self._patterns)


class NetworkCovariance(ObservationCovariance):
    """``local``, plus one more error for each of its groups, which is correlated between them: R = R₀ + M C Mᵀ.

    ``mapping`` is what a unit of its group's error does to each row. ``between`` holds C's diagonal blocks, in the
    order of the groups: one matrix between stations for each time, say. They may be singular.
    """

    def __init__(self, local: GroupCovariance, mapping: ArrayLike, between: Sequence[Array]) -> None:
        self._local, self._mapping, self._between = local, np.asarray(mapping, float), list(between)
        self._groups, ends = local.groups, np.cumsum([len(block) for block in between])
        self._count = int(ends[-1])
        if self._mapping.shape != self._groups.shape or self._groups.max() + 1 != self._count:
            raise ValueError("the mapping needs a value for each row, and the matrices a row for each group")
        own = np.concatenate([block.diagonal() for block in between])
        self.variance = local.variance + self._mapping**2 * own[self._groups]

        # Whitened by R₀, M's columns are orthogonal. Along them R is I + |M| C |M|, and across them I.
        whitened = local.whiten(self._mapping)
        norms = np.sqrt(self._sum(whitened**2))
        if not (norms > 0).all():
            raise ValueError("every group needs a row whose mapping is finite and not 0")
        self._unit = whitened / norms[self._groups]
        self._dual = local.solve(self._mapping) / norms[self._groups]
        pairs = zip(between, np.split(norms, ends[:-1]), strict=True)
        self._along = BlockCovariance([DenseCovariance(np.eye(len(n)) + block * np.outer(n, n)) for block, n in pairs])
        self._norms = norms

    def _sum(self, vector: Array) -> Array:
        return np.bincount(self._groups, vector, self._count).astype(float, copy=False)

    def multiply(self, vector: Array) -> Array:
        part = self._sum(self._mapping * vector) / self._norms
        shared = (self._along.multiply(part) - part) / self._norms
        return self._local.multiply(vector) + self._mapping * shared[self._groups]

    def solve(self, vector: Array) -> Array:
        part = self._sum(self._dual * vector)
        return self._local.solve(vector) + self._dual * (self._along.solve(part) - part)[self._groups]

    def whiten(self, vector: Array) -> Array:
        vector = self._local.whiten(vector)
        part = self._sum(self._unit * vector)
        return vector + self._unit * (self._along.whiten(part) - part)[self._groups]

    def colour(self, vector: Array) -> Array:
        part = self._sum(self._unit * vector)
        return self._local.colour(vector + self._unit * (self._along.colour(part) - part)[self._groups])

    @cached_property
    def precision(self) -> Array:
        return self._local.precision + self._dual**2 * (self._along.precision - 1)[self._groups]

    def inflated(self, variance: Array) -> "NetworkCovariance":
        return NetworkCovariance(self._local.inflated(variance), self._mapping, self._between)
