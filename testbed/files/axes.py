"""Bringing a gridded dataset to one form: one time, and the dimensions (y, x, level), south to north."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from operators import Grid
from testbed.files.variables import find, plain_units


@dataclass(frozen=True)
class Area:
    """A box in degrees. It runs eastwards from ``west``, over the date line if need be."""

    south: float
    north: float
    west: float
    east: float

    def holds(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        inside = (longitude - self.west) % 360 <= self.east - self.west
        return inside & (latitude >= self.south) & (latitude <= self.north)


def main_variable(dataset: xr.Dataset) -> xr.DataArray:
    for role in ("temperature", "refractivity"):
        if (variable := find(dataset, role)) is not None:
            return variable
    raise ValueError(f"holds neither temperature nor refractivity; found {', '.join(map(str, dataset.data_vars))}")


def valid_times(dataset: xr.Dataset) -> xr.DataArray | None:
    """The times at which the fields hold, along whichever dimensions they have."""
    dims = set(main_variable(dataset).dims)
    usable = [dataset[name] for name, v in dataset.variables.items() if set(v.dims) <= dims]
    dates = [v for v in usable if v.dtype.kind == "M"]
    if not dates:
        return None
    for date in dates:
        if date.name == "valid_time" or date.attrs.get("standard_name") == "time":
            return date
    steps = [v for v in usable if v.dtype.kind == "m"]
    return dates[0] + steps[0] if steps else dates[0]


def _coordinate(dataset: xr.Dataset, name: str, names: str, direction: str) -> xr.DataArray:
    dims = set(main_variable(dataset).dims)
    usable = [dataset[key] for key, v in dataset.variables.items() if set(v.dims) <= dims and v.ndim <= 2]
    units = {f"degree{s}{d}" for s in ("", "s") for d in (direction, direction[0])}
    found = [v for v in usable if v.attrs.get("standard_name") == name or plain_units(v) in units]
    found = found or [v for v in usable if str(v.name).lower() in names.split()]
    if not found:
        raise ValueError(f"has no {name} coordinate")
    return found[0]


def _longitude_order(longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices that put longitudes west to east in one piece, and their values then."""
    wrapped, order = np.unique(np.round((longitude + 180) % 360 - 180, 9), return_index=True)
    gaps = np.diff(wrapped, prepend=wrapped[-1] - 360)
    start = int(gaps.argmax()) if gaps.max() > 1.01 * gaps[0] else 0
    return np.roll(order, -start), np.concatenate([wrapped[start:], wrapped[:start] + 360])


def _covering(axis: np.ndarray, low: float, high: float) -> slice:
    """The stretch of an axis that covers an interval; at least its two nearest points."""
    start = int(np.clip(np.searchsorted(axis, low, "right") - 1, 0, max(axis.size - 2, 0)))
    return slice(start, max(int(np.searchsorted(axis, high)) + 1, start + 2))


def _regular(dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray, area: Area | None) -> tuple[xr.Dataset, Grid]:
    # Single precision turns 34.85 into 34.849998; its shortest decimal is what the producer meant.
    latitude, longitude = (np.array([float(str(x)) for x in axis.to_numpy()]) for axis in (lat, lon))
    rows = np.argsort(latitude)
    latitude, (columns, longitude) = latitude[rows], _longitude_order(longitude)
    if area:
        west = (area.west - longitude[0]) % 360 + longitude[0]
        if Grid(latitude, longitude).is_periodic:
            columns, longitude = np.tile(columns, 2), np.concatenate([longitude, longitude + 360])
            across = _covering(longitude, west, west + area.east - area.west)
            across = across if len(longitude[across]) < longitude.size // 2 else slice(longitude.size // 2)
        else:
            west -= 360 * (west > longitude[-1] or west + area.east - area.west > longitude[0] + 360)
            across = _covering(longitude, west, west + area.east - area.west)
        up = _covering(latitude, area.south, area.north)
        rows, latitude, columns, longitude = rows[up], latitude[up], columns[across], longitude[across]
    dataset = dataset.isel({lat.dims[0]: rows, lon.dims[0]: columns})
    return dataset.transpose(lat.dims[0], lon.dims[0], ...), Grid(latitude, longitude - 360 * (longitude[0] >= 180))


def standard_form(dataset: xr.Dataset, area: Area | None) -> tuple[xr.Dataset, Grid]:
    """A dataset of one time, cut to an area, with its grid."""
    if "expver" in dataset.dims:  # final and preliminary ERA5, each missing where the other is not
        dataset = dataset.mean("expver", keep_attrs=True)
    lat = _coordinate(dataset, "latitude", "latitude lat lats xlat nav_lat", "north")
    lon = _coordinate(dataset, "longitude", "longitude lon lons long xlong nav_lon", "east")
    if lat.ndim == 0 and lon.ndim == 0:
        dataset = dataset.drop_vars([lat.name, lon.name]).expand_dims(["_row", "_column"])
        lat, lon = lat.expand_dims("_row"), lon.expand_dims("_column")
    dataset = dataset.isel({d: 0 for d, size in dataset.sizes.items() if size == 1 and d not in lat.dims + lon.dims})
    others = [str(d) for d in main_variable(dataset).dims if d not in lat.dims + lon.dims]
    if len(others) != 1:
        raise ValueError(
            f"'{main_variable(dataset).name}' needs one vertical dimension beside position and time, "
            f"but has {' and '.join(others) or 'none'}"
        )
    if lat.ndim == 1 and lon.ndim == 1 and lat.dims != lon.dims:
        return _regular(dataset, lat, lon, area)
    raise ValueError("its grid is not one of latitudes and longitudes")
