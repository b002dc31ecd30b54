"""Covariances of innovations between stations, in bins of separation (Hollingsworth and Lönnberg 1986)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from covariance.correlations import Array
from covariance.ztd import ZtdCovariance, separations_km

_PARTS = 10  # each bin keeps this many parts' separations, since a curve is far from straight across it
LEAST_VALUES = 10  # that a station needs for its mean to be removed


class Innovations(NamedTuple):
    """A network's O − B in SI units, [time, station], with NaN in the gaps."""

    times: np.ndarray
    latitude: Array
    longitude: Array
    values: Array


class Bins(NamedTuple):
    """Each bin's mean covariance and its number of station pairs, 0 where it is empty.

    ``separations_km`` and ``shares`` are [bin, part]: how the bin's products are spread over distance.
    """

    covariance: Array
    pairs: Array
    separations_km: Array
    shares: Array

    @classmethod
    def at(cls, distance_km: ArrayLike, covariance: ArrayLike) -> "Bins":
        """Bins of equal weight, each at one distance."""
        distance = np.asarray(distance_km, float)
        return cls(
            np.asarray(covariance, float), np.ones(distance.size), distance[:, None], np.ones((distance.size, 1))
        )

    def mean_of(self, curve: ZtdCovariance) -> Array:
        """A curve, averaged over each bin as its products were."""
        return (curve(self.separations_km) * self.shares).sum(axis=1)

    @property
    def distance_km(self) -> Array:
        """Each bin's mean separation."""
        return np.where(self.pairs > 0, (self.separations_km * self.shares).sum(axis=1), np.nan)


class BlockSums(NamedTuple):
    """Sums over each block of time, [block, bin, part], from which any choice of blocks is binned at once."""

    products: Array
    counts: Array
    distances: Array
    times: Array  # in each block

    def bins(self, repeats: Array) -> Bins:
        """The bins when each block counts ``repeats`` times."""
        products, counts, distances = (np.tensordot(repeats, sums, 1) for sums in self[:3])
        total = counts.sum(axis=1)
        return Bins(
            np.where(total > 0, products.sum(axis=1) / np.maximum(total, 1), np.nan),
            total / max(repeats @ self.times, 1),
            distances / np.maximum(counts, 1),
            counts / np.maximum(total, 1)[:, None],
        )


def sum_products(
    innovations: Innovations, blocks: np.ndarray, seasons: np.ndarray, bin_km: float, bin_count: int
) -> BlockSums:
    """Products of simultaneous innovations at different stations, less each station's mean for the season.

    ``blocks`` numbers each time's block, and ``seasons`` labels each block's season.
    """
    first, second = np.triu_indices(innovations.latitude.size, 1)
    distance = separations_km(innovations.latitude, innovations.longitude)[first, second]
    part = (distance * _PARTS / bin_km).astype(int)
    size = bin_count * _PARTS
    near = part < size
    first, second, distance, part = first[near], second[near], distance[near], part[near]

    sums = np.zeros((3, seasons.size, size))
    for season in np.unique(seasons[blocks]):
        now = seasons[blocks] == season
        present = np.isfinite(innovations.values[now])
        present &= present.sum(axis=0) >= LEAST_VALUES
        count, values = np.maximum(present.sum(axis=0), 2), np.where(present, innovations.values[now], 0.0)
        values = present * (values - values.sum(axis=0) / count) * np.sqrt(count / (count - 1))
        for block in np.unique(blocks[now]):
            rows = blocks[now] == block
            products, counts = ((x.T @ x)[first, second] for x in (values[rows], present[rows].astype(float)))
            sums[:, block] = [np.bincount(part, terms, size) for terms in (products, counts, counts * distance)]
    products, counts, distances = sums.reshape(3, seasons.size, bin_count, _PARTS)
    return BlockSums(products, counts, distances, np.bincount(blocks, minlength=seasons.size).astype(float))
