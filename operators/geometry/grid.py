"""Horizontal grids."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.ndimage import map_coordinates

from operators.arrays import as_field, as_floats
from operators.geometry.geodesy import MEAN_RADIUS, local_axes
from operators.geometry.grid_location import EDGE, Axes, locate_points, make_axis
from operators.geometry.projection import make_projection, mean_steps
from operators.jit.compiled import Array

_SAME_ANGLE = 1e-4  # degrees; files round their coordinates to single precision


def _ascends(axis: Array) -> bool:
    return axis.ndim == 1 and axis.size > 0 and bool((np.diff(axis) > 0).all())


def _unwrapped(longitude: Array) -> Array:
    """Make an axis of longitudes ascend where it jumps back at the date line or at Greenwich."""
    if not _ascends(longitude):
        return longitude + 360 * np.round((np.unwrap(longitude, period=360) - longitude) / 360)
    if longitude.size > 2 and (steps := np.diff(longitude)).max() > 180 and np.ptp(longitude) < 360:
        east, west = longitude[steps.argmax() :][:2]
        raise ValueError(f"a grid's longitude jumps from {east:g}° to {west:g}°; start at the west edge, {west:g}°")
    return longitude


def _positions(axis: Array, coordinate: Any, name: str) -> np.ndarray:
    """Find each of a grid's latitudes or longitudes in the coordinate that a field carries."""
    own = as_floats(coordinate, f"the {coordinate.name} of {name}", "degrees")[: axis.size]
    miss = np.abs((own - axis[:, None] + 180) % 360 - 180)
    if not (miss.min(axis=1) < _SAME_ANGLE).all():
        spans = f"{own[0]:g}° to {own[-1]:g}°, not the grid's {axis[0]:g}° to {axis[-1]:g}°"
        raise ValueError(f"{name} is on other points than the grid: its '{coordinate.name}' runs from {spans}")
    return miss.argmin(axis=1)


@dataclass(frozen=True, eq=False)
class Grid:
    """A horizontal grid: latitude–longitude (regional or global), projected, or a single point.

    A grid of one point stands for a spherically layered atmosphere, which is the same everywhere. A latitude–longitude
    grid is global if its longitudes close around the Earth.

    Parameters
    ----------
    latitude, longitude : array_like
        In degrees north and east. For a latitude–longitude grid, two ascending axes, [y] and [x], whose steps may be
        uneven. The longitudes may wrap, as in 175, −180, −175, and are then counted on from the first. A last one
        that repeats the first is dropped, and with it that column of a state's fields. For a projected grid (Lambert,
        stereographic, rotated or any other), the position of every column, as two arrays [y, x].

    Examples
    --------
    >>> Grid(np.arange(40, 61.0), np.arange(0, 31.0)).shape
    (21, 31)
    """

    latitude: Array
    longitude: Array

    def __post_init__(self) -> None:
        for name in ("latitude", "longitude"):
            given, label = getattr(self, name), f"a grid's {name}"
            axis = np.array(as_floats(given, label, "degrees"), ndmin=1)
            if axis.ndim == 2:
                axis = as_field(given, label, "degrees", 2)[0].copy()
            elif name == "longitude" and axis.ndim == 1 and axis.size > 1 and np.isfinite(axis).all():
                axis = _unwrapped(axis)
                if axis.size > 2 and abs(axis[-1] - axis[0] - 360) < _SAME_ANGLE:
                    axis = axis[:-1]
            if not np.isfinite(axis).all() or not (axis.ndim == 2 or _ascends(axis)):
                raise ValueError(f"a grid's {name} must be one finite, ascending axis, or given at every column")
            object.__setattr__(self, name, axis)
        if np.abs(self.latitude).max() > 90:
            raise ValueError(f"a grid's latitude must lie within ±90°, but reaches {np.abs(self.latitude).max():g}°")
        if 2 in (self.latitude.ndim, self.longitude.ndim):
            if self.latitude.shape != self.longitude.shape or min(self.latitude.shape) < 2:
                raise ValueError("a projected grid needs latitudes and longitudes of one shape, at least 2 by 2")
        elif np.ptp(self.longitude) >= 360:
            raise ValueError(f"a grid's longitude must span less than 360°, but spans {np.ptp(self.longitude):g}°")
        if min(self.shape) == 1 and not self.is_profile:
            raise ValueError(f"a grid needs two points or more each way, or just one point, but has shape {self.shape}")

    def __repr__(self) -> str:
        if self.is_profile:
            return f"<Grid: one column at {self.latitude[0]:.4g}° N, {self.longitude[0]:.4g}° E>"
        north, east = (f"{axis.min():.4g} to {axis.max():.4g}°" for axis in (self.latitude, self.longitude))
        kind = "projected columns" if self.is_projected else "columns"
        return f"<Grid: {self.shape[0]} × {self.shape[1]} {kind} over {north} N, {east} E>"

    @classmethod
    def point(cls, latitude: float = 45.0, longitude: float = 0.0) -> "Grid":
        """Make the grid of a single profile.

        Parameters
        ----------
        latitude, longitude : float, optional
            Position in degrees. The latitude sets gravity.

        Returns
        -------
        Grid
            A grid of shape (1, 1).
        """
        return cls(as_floats(latitude, "latitude", "degrees"), as_floats(longitude, "longitude", "degrees"))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points in y (latitude) and in x (longitude)."""
        return self.latitude.shape[0], self.longitude.shape[-1]

    @property
    def is_projected(self) -> bool:
        """Whether the grid is given by the position of every column, and not by two axes."""
        return self.latitude.ndim == 2

    @property
    def is_profile(self) -> bool:
        """Whether the grid is a single point."""
        return self.shape == (1, 1)

    @property
    def is_periodic(self) -> bool:
        """Whether the longitudes close around the Earth."""
        if self.is_profile or self.is_projected:
            return False
        return 360 - np.ptp(self.longitude) < 1.01 * np.diff(self.longitude).max()

    def _fit(self, values: ArrayLike, name: str, unit: str, levels: int | None = None) -> Array:
        """Broadcast a field to [y, x] or [y, x, level], honouring its mask, unit, dimensions and coordinates."""
        shape = self.shape if levels is None else (*self.shape, levels)
        array, coordinates = as_field(values, name, unit, len(shape))
        x = array.ndim - len(shape) + 1
        if self.is_periodic and x >= 0 and array.shape[x] == shape[1] + 1:
            if not np.allclose(array.take(0, x), array.take(-1, x), rtol=1e-6, atol=0, equal_nan=True):
                raise ValueError(f"{name} has one column more than the grid, and its last does not repeat its first")
            array = np.delete(array, -1, x)
        for along, (own, axis) in enumerate(zip(coordinates, (self.latitude, self.longitude), strict=True)):
            geographic = own is not None and str(own.name).lower().startswith(("lat", "lon"))
            if geographic and not (self.is_projected or self.is_profile) and array.shape[along] == axis.size:
                array = array.take(_positions(axis, own, name), along)
        try:
            return np.broadcast_to(array, shape)
        except ValueError:
            raise ValueError(f"{name}, of shape {array.shape}, does not fit the state's {shape}") from None

    def mesh(self) -> tuple[Array, Array]:
        """Return the position of every column.

        Returns
        -------
        latitude, longitude : numpy.ndarray
            In degrees, each [y, x].
        """
        if self.is_projected:
            return self.latitude.copy(), self.longitude.copy()
        latitude, longitude = np.meshgrid(self.latitude, self.longitude, indexing="ij")
        return latitude, longitude

    def plane_km(self) -> tuple[Array, Array]:
        """Calculate Cartesian axes for the grid, on which each step has its mean true length.

        Returns
        -------
        y, x : numpy.ndarray
            Ascending distances from the grid's centre in km, [y] and [x].
        """
        y, x = (np.append(0.0, np.cumsum(steps)) * MEAN_RADIUS / 1e3 for steps in mean_steps(*self.mesh()))
        return y - y[-1] / 2, x - x[-1] / 2

    def area(self) -> Array:
        """Calculate each column's fraction of the domain's area.

        Returns
        -------
        numpy.ndarray
            Weights that sum to 1, [y, x].
        """
        if self.is_projected:
            weight = np.linalg.norm(np.cross(*np.gradient(local_axes(*self.mesh())[2], axis=(0, 1))), axis=-1)
        else:
            weight = np.cos(np.radians(self.mesh()[0])) + 1e-9
        return weight / weight.sum()

    def position(self, y: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """Convert relative positions in the grid to latitude and longitude.

        Parameters
        ----------
        y, x : array_like
            Fractions, from 0 to 1, of the way from the first index to the last in each direction.

        Returns
        -------
        latitude, longitude : numpy.ndarray
            In degrees.
        """
        if self.is_projected:
            index = np.array(np.broadcast_arrays(y, x), float)
            at = index.reshape(2, -1) * (np.array(self.shape)[:, None] - 1)
            up = np.moveaxis(local_axes(*self.mesh())[2], -1, 0)
            a, b, c = (map_coordinates(part, at, order=1, mode="nearest").reshape(index.shape[1:]) for part in up)
            return np.degrees(np.arctan2(c, np.hypot(a, b))), np.degrees(np.arctan2(b, a))
        rows, columns = (np.linspace(0, 1, size) for size in self.shape)
        latitude = np.interp(np.asarray(y, float), rows, self.latitude)
        return latitude, np.interp(np.asarray(x, float), columns, self.longitude)

    def interpolation(self, latitude: ArrayLike, longitude: ArrayLike) -> sparse.csr_array:
        """Build the matrix that interpolates bilinearly from the grid's columns to given positions.

        Parameters
        ----------
        latitude, longitude : array_like
            Positions in degrees. They are broadcast against each other and flattened.

        Returns
        -------
        scipy.sparse.csr_array
            [position, column], for fields flattened from [y, x]. A position outside the grid has a zero row.
        """
        angles = as_floats(latitude, "latitude", "degrees"), as_floats(longitude, "longitude", "degrees")
        lat, lon = (a.flatten() for a in np.broadcast_arrays(*angles))
        valid = (np.abs(lat) <= 90) & np.isfinite(lon)
        corners, weights = np.empty((lat.size, 4), np.int64), np.empty((lat.size, 4))
        locate_points(self.axes, np.where(valid, lat, 0.0), np.where(valid, lon, 0.0), corners, weights)
        entries = ((weights * valid[:, None]).ravel(), corners.ravel(), 4 * np.arange(lat.size + 1))
        return sparse.csr_array(entries, shape=(lat.size, self.shape[0] * self.shape[1]))

    @cached_property
    def axes(self) -> Axes:
        """The grid in the form that compiled kernels use."""
        if self.is_projected:
            y, x = (axis * 1e3 / MEAN_RADIUS for axis in self.plane_km())
            projection, margin = make_projection(self.latitude, self.longitude, y, x)
            rows, columns = make_axis(np.degrees(y)), make_axis(np.degrees(x))
            return Axes(rows, columns, x.size, rows.first - margin, rows.last + margin, margin, projection)
        longitude, south, north = self.longitude, self.latitude[0], self.latitude[-1]
        if self.is_periodic:
            longitude = np.append(longitude, longitude[0] + 360)
            # A global grid's last row also stands for the polar cap beyond it.
            step = np.diff(self.latitude).max()
            south, north = (-90 if south - step < -90 else south), (90 if north + step > 90 else north)
        rows, columns = make_axis(self.latitude), make_axis(longitude)
        return Axes(rows, columns, self.shape[1], math.radians(south) - EDGE, math.radians(north) + EDGE)
