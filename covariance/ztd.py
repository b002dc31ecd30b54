"""The four-parameter covariance of ZTD errors between stations (Eresmaa 2007 §4.1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from covariance.correlations import Array, chord_km, soar


class ZtdCovariance(NamedTuple):
    """f(r) = R₁ (1 + r/L₁) exp(−r/L₁) + R₂ (1 + r/L₂) exp(−r/L₂) (eq. 4.4), with R in m² and L in km."""

    r1: float
    l1: float
    r2: float
    l2: float

    def __call__(self, distance_km: ArrayLike) -> Array:
        distance = np.asarray(distance_km, float)
        return self.r1 * soar(distance / self.l1) + self.r2 * soar(distance / self.l2)

    def between(self, latitude: ArrayLike, longitude: ArrayLike) -> Array:
        """The matrix between stations. Distances are chords, which keep it positive semi-definite."""
        return self(separations_km(latitude, longitude))

    @classmethod
    def from_mm(cls, r1: float, l1: float, r2: float, l2: float) -> "ZtdCovariance":
        """From R in mm², as the thesis gives it."""
        return cls(1e-6 * r1, l1, 1e-6 * r2, l2)


def separations_km(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """The chord between every two stations."""
    lat, lon = np.asarray(latitude, float), np.asarray(longitude, float)
    return chord_km(lat[:, None], lat, lon[:, None] - lon)


# Table 4.1: each period's estimate in model space and in innovation space.
ZTD_PRESETS = {
    "spring-model": ZtdCovariance.from_mm(36.1, 34.1, 21.2, 218),
    "spring-innovation": ZtdCovariance.from_mm(90.6, 23.0, 22.5, 214),
    "summer-model": ZtdCovariance.from_mm(105, 56.0, 14.4, 237),
    "summer-innovation": ZtdCovariance.from_mm(175, 34.8, 28.7, 168),
    "autumn-model": ZtdCovariance.from_mm(41.9, 61.0, 5.71, 813),
    "autumn-innovation": ZtdCovariance.from_mm(72.9, 45.8, 4.92, 1730),
    "winter-model": ZtdCovariance.from_mm(36.1, 46.1, 13.3, 833),
    "winter-innovation": ZtdCovariance.from_mm(29.2, 55.5, 12.5, 870),
    "year-model": ZtdCovariance.from_mm(60.0, 61.4, 9.97, 423),
    "year-innovation": ZtdCovariance.from_mm(61.0, 62.3, 9.19, 476),
}
