"""Horizontal grids."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators.compiled import Array
from operators.places import EDGE, Axes, locate_points, make_axis


@dataclass(frozen=True, eq=False)
class Grid:
    """A latitude–longitude grid in degrees, regional or global. Both axes ascend; steps may be uneven.

    A grid of one point stands for a spherically layered atmosphere, the same everywhere.
    """

    latitude: Array
    longitude: Array

    def __post_init__(self) -> None:
        for name in ("latitude", "longitude"):
            axis = np.array(getattr(self, name), float, ndmin=1)
            if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
                raise ValueError(f"a grid's {name} must be one finite, ascending axis")
            object.__setattr__(self, name, axis)
        if np.abs(self.latitude).max() > 90:
            raise ValueError("a grid's latitude must lie within ±90°")
        if np.ptp(self.longitude) >= 360:
            raise ValueError("a grid's longitude must span less than 360°")
        if min(self.shape) == 1 and not self.is_profile:
            raise ValueError("a grid needs two points or more each way, or else just one point")

    @classmethod
    def point(cls, latitude: float = 45.0, longitude: float = 0.0) -> "Grid":
        """The grid of a single profile. Its latitude sets gravity."""
        return cls(np.array([latitude]), np.array([longitude]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.latitude.size, self.longitude.size

    @property
    def is_profile(self) -> bool:
        return self.shape == (1, 1)

    @property
    def is_periodic(self) -> bool:
        """Whether the longitudes close around the Earth."""
        return not self.is_profile and 360 - np.ptp(self.longitude) < 1.01 * np.diff(self.longitude).max()

    def mesh(self) -> tuple[Array, Array]:
        """The latitude and longitude of every column."""
        latitude, longitude = np.meshgrid(self.latitude, self.longitude, indexing="ij")
        return latitude, longitude

    def area(self) -> Array:
        """Each column's share of the domain's area."""
        weight = np.cos(np.radians(self.mesh()[0])) + 1e-9
        return weight / weight.sum()

    def position(self, y: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """Latitude and longitude at fractions of the way from the first row and column to the last."""
        rows, columns = (np.linspace(0, 1, size) for size in self.shape)
        return np.interp(np.asarray(y, float), rows, self.latitude), np.interp(
            np.asarray(x, float), columns, self.longitude
        )

    def interpolation(self, latitude: ArrayLike, longitude: ArrayLike) -> sparse.csr_array:
        """The matrix that interpolates columns to positions. A position outside the grid has a zero row."""
        lat, lon = (np.array(a, float).ravel() for a in np.broadcast_arrays(latitude, longitude))
        valid = (np.abs(lat) <= 90) & np.isfinite(lon)
        corners, weights = np.empty((lat.size, 4), np.int64), np.empty((lat.size, 4))
        locate_points(self.axes, np.where(valid, lat, 0.0), np.where(valid, lon, 0.0), corners, weights)
        entries = ((weights * valid[:, None]).ravel(), corners.ravel(), 4 * np.arange(lat.size + 1))
        return sparse.csr_array(entries, shape=(lat.size, self.shape[0] * self.shape[1]))

    @cached_property
    def axes(self) -> Axes:
        longitude, south, north = self.longitude, self.latitude[0], self.latitude[-1]
        if self.is_periodic:
            longitude = np.append(longitude, longitude[0] + 360)
            # A global grid's last row also serves the polar cap beyond it.
            step = np.diff(self.latitude).max()
            south, north = (-90 if south - step < -90 else south), (90 if north + step > 90 else north)
        return Axes(
            make_axis(self.latitude),
            make_axis(longitude),
            self.shape[1],
            math.radians(south) - EDGE,
            math.radians(north) + EDGE,
        )
