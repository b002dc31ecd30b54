"""Rearrangement of a dataset to a standard form: one time, and the dimensions (_y, _x, level)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from operators import Grid
from testbed.files.axes import Area, same_grid, select_subgrid
from testbed.files.gridded.calendars import is_time, real_dates
from testbed.files.gridded.further import find_further, further_names, further_variables
from testbed.files.gridded.mapping import MAPPED_AXES, grid_mapping, mapped_positions
from testbed.files.gridded.packing import unpacked
from testbed.files.gridded.variables import (
    ROLES,
    description,
    find_variable,
    in_degrees,
    require_same,
    role_variables,
    term_names,
    units_of,
)
from testbed.support.errors import warn

_LEAD_TIMES = ("step", "prediction_timedelta", "lead_time", "leadtime")


def main_variable(dataset: xr.Dataset) -> xr.DataArray:
    """Return the recognised field with the most dimensions, which the others are expected to share.

    A dataset that has none, such as one of rain alone, gives any of its fields.
    """
    found = [v for role in ROLES if (v := find_variable(dataset, role)) is not None and v.ndim]
    found = found or [v for v in dataset.data_vars.values() if v.ndim]
    if not found:
        raise ValueError(f"holds neither temperature nor refractivity; found {list_variables(dataset)}")
    return max(found, key=lambda variable: variable.ndim)


def list_variables(dataset: xr.Dataset) -> str:
    """List a dataset's first twenty variables, for a message."""
    names = [str(name) for name in dataset.data_vars]
    for i, name in enumerate(names):  # a temperature by its name may have been passed over for what it says it is
        if name.lower() in ROLES["temperature"].names.split() and "temperature" in description(dataset[name]):
            said = dataset[name].attrs.get("standard_name") or description(dataset[name])
            names[i] += "" if find_variable(dataset[[name]], "temperature") is not None else f" ({said})"
    names += dataset.encoding.get("unread", [])
    return ", ".join(names[:20]) + ", ..." * (len(names) > 20) or "no variables"


def _possible_coordinates(dataset: xr.Dataset) -> list[xr.DataArray]:
    """List the variables that have at most two dimensions, all shared with the main variable."""
    dims = set(main_variable(dataset).dims)
    return [dataset[name] for name, v in dataset.variables.items() if set(v.dims) <= dims and v.ndim <= 2]


def valid_times(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the fields' valid times, along whichever dimensions they have; None if no time is stated.

    A time that is missing, or is no real date, is NaT.
    """
    if "Times" in dataset.variables and dataset["Times"].dtype.kind in "SUO":  # WRF
        texts = np.char.replace(dataset["Times"].to_numpy().astype(str), "_", "T")
        return xr.DataArray(texts.astype("datetime64[s]"), dims=dataset["Times"].dims)
    usable = _possible_coordinates(dataset)
    source, stated = dataset.encoding.get("source", "the dataset"), [v for v in usable if is_time(v)]
    stated.sort(key=lambda v: (v.name != "valid_time", v.attrs.get("standard_name") != "time", v.name != "time"))
    date = next((date for v in stated if (date := real_dates(v, source)) is not None), None)
    if date is None:
        for v in stated[:1]:
            cause = f"'{v.name}' gives no dates, since its unit is '{v.attrs.get('units', '')}'"
            if v.size > 1:
                raise ValueError(f"{cause}; give it one such as 'hours since 2020-01-01'")
            warn(f"{source}: {cause}; the fields are taken as valid at any time")
        return None
    if date.name == "valid_time" or date.attrs.get("standard_name") == "time":
        return date
    steps = sorted((v for v in usable if v.dtype.kind == "m" or v.name in _LEAD_TIMES), key=lambda v: v.name != "step")
    is_start = date.attrs.get("standard_name") == "forecast_reference_time" or any(v.name in _LEAD_TIMES for v in steps)
    if not steps or not is_start:
        return date
    if steps[0].dtype.kind != "m" and steps[0].any():
        raise ValueError(f"its lead time '{steps[0].name}' has no known unit; give it one such as 'hours'")
    return date + steps[0] if steps[0].dtype.kind == "m" else date


def _coordinate(dataset: xr.Dataset, name: str, names: str, direction: str) -> xr.DataArray | None:
    """Find the true latitude or longitude, which the axes of a rotated or projected grid are not."""
    mapping = grid_mapping(dataset, main_variable(dataset))
    is_rotated = mapping is not None and "rotated" in str(mapping.attrs.get("grid_mapping_name"))
    usable = [
        v
        for v in _possible_coordinates(dataset)
        if v.attrs.get("standard_name") not in MAPPED_AXES["X"] + MAPPED_AXES["Y"]
        and not (is_rotated and v.ndim == 1 and v.attrs.get("standard_name") != name)
    ]
    units = {f"degree{s}{d}" for s in ("", "s") for d in (direction, direction[0])}
    found = [v for v in usable if v.attrs.get("standard_name") == name or units_of(v) in units]
    named = [v for v in found or usable if str(v.name).lower() in names.split()]
    return next(map(in_degrees, named or found), None)


def positions(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the latitudes and longitudes of a dataset's columns, in degrees, on its own dimensions."""
    lat = _coordinate(dataset, "latitude", "latitude lat lats xlat nav_lat", "north")
    lon = _coordinate(dataset, "longitude", "longitude lon lons long xlong nav_lon", "east")
    if lat is None or lon is None:
        lat, lon = mapped_positions(dataset, main_variable(dataset))
    return lat, lon


def standard_form(dataset: xr.Dataset, area: Area | None, further: Sequence[str] = ()) -> tuple[xr.Dataset, Grid]:
    """Crop a dataset of one time to an area, and order its dimensions, without loading its fields.

    Parameters
    ----------
    dataset : xarray.Dataset
        With latitude and longitude coordinates, or a CF grid mapping.
    area : Area or None
        None keeps the whole grid.
    further : sequence of str, optional
        The further fields that will be read.

    Returns
    -------
    dataset : xarray.Dataset
        With the dimensions ``_y`` and ``_x`` first, and no other dimension of length 1.
    grid : Grid
        The positions of its columns.
    """
    dataset = unpacked(dataset)
    lat, lon = positions(dataset)
    dataset = dataset.drop_vars([lat.name, lon.name], errors="ignore")
    if lat.ndim == 0 and lon.ndim == 0:
        used = _used(dataset, further)
        fields = {name: v.expand_dims(["_y", "_x"]) for name, v in dataset.data_vars.items() if name in used}
        dataset, lat, lon = dataset.assign(fields), lat.expand_dims("_y"), lon.expand_dims("_x")
    if lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        (y, x), lon = lat.dims, lon.transpose(*lat.dims)
    elif lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        y, x = lat.dims + lon.dims
    else:
        raise ValueError("its points do not form rows and columns; put the fields on a regular or projected grid")

    window = select_subgrid(lat.to_numpy(), lon.to_numpy(), area, keep_grid="testbed_format" in dataset.attrs)
    single = {dim: 0 for dim, size in dataset.sizes.items() if size == 1}
    dataset = dataset.isel(single | {y: window.rows, x: window.columns}).drop_vars([y, x], errors="ignore")
    dataset = dataset.rename_dims({old: new for old, new in ((y, "_y"), (x, "_x")) if old != new})
    dataset = dataset.reset_coords([name for name, v in dataset.coords.items() if {"_y", "_x"} <= set(v.dims)])
    if "expver" in dataset.dims:  # final and preliminary ERA5, each missing where the other is not
        dataset = dataset.sortby("expver")
        final, preliminary = (dataset.isel(expver=i, drop=True) for i in (0, -1))
        dataset = final.assign({name: final[name].fillna(preliminary[name]) for name in _used(final, further)})
    return dataset.transpose("_y", "_x", ...), window.grid


def _used(dataset: xr.Dataset, further: Sequence[str]) -> set:
    """Return the names of the fields that a state may be made of. The others are never loaded."""
    terms = [term_names(dataset[name]) for name in dataset.variables]
    named = {name for each in terms for term, name in each.items() if term in ("ps", "orog", "zsurf1", "zsurf2")}
    named |= {"PB", "PHB"}  # WRF's base state
    return role_variables(dataset) | set(further_variables(dataset, further)) | (named & set(dataset.data_vars))


def combine(parts: list[tuple[xr.Dataset, Grid]], further: Sequence[str] = ()) -> tuple[xr.Dataset, Grid]:
    """Merge results of ``standard_form`` that each hold some of the variables of one time.

    A field may be repeated, or have its levels spread over the parts, as long as no value differs.
    """
    if len(parts) == 1:
        return parts[0]
    idle = [sorted({str(k) for k, v in part.items() if v.ndim > 2} - _used(part, further)) for part, _ in parts]
    parts = [(part.drop_vars(names), grid) for (part, grid), names in zip(parts, idle, strict=True)]  # merging loads
    dataset, grid = parts[0]
    for other, other_grid in parts[1:]:
        if not same_grid(other_grid, grid, 1e-4):
            raise ValueError("the files of one time are on different grids; put them on one")
        dataset = dataset.drop_vars([name for name, v in dataset.coords.items() if not v.ndim])
        other = other.drop_vars([name for name, v in other.coords.items() if not v.ndim])
        if "z" in dataset and "z" in other:  # ECMWF calls the geopotential "z" both at the surface and on levels
            dataset, other = (part.rename(z="phis") if part["z"].ndim == 2 else part for part in (dataset, other))
        repeated = {}
        for role in dict.fromkeys([*ROLES, *further_names(dataset, further)]):
            first, second = (_find(part, role) for part in (dataset, other))
            if first is None or second is None:
                continue
            if first.dims == second.dims:
                require_same(first, second, role)
                if units_of(first) == units_of(second):
                    repeated[first.name] = first.compute().combine_first(second.compute()).assign_attrs(first.attrs)
            elif role in ("temperature", "refractivity"):
                raise ValueError(f"two files hold {role} for the same time, on different kinds of level; keep one")
        dataset = xr.merge([dataset, other], compat="override", join="outer", combine_attrs="override").assign(repeated)
    dataset = _on_levels_of_temperature(dataset, [part for part, _ in parts])
    dataset.encoding["unread"] = list(dict.fromkeys(name for names in idle for name in names))
    return dataset, grid


def _find(dataset: xr.Dataset, name: str) -> xr.DataArray | None:
    """Find the variable of a role, with the rank that it should have, or that of a further field."""
    if name not in ROLES:
        return find_further(dataset, name)
    on_levels = ROLES[name].on_levels
    return find_variable(dataset, name, None if on_levels is None else 2 + on_levels)


def _on_levels_of_temperature(merged: xr.Dataset, parts: list[xr.Dataset]) -> xr.Dataset:
    """Leave out the levels that only parts without temperature have, as the GRIB reader does."""
    found = [v for part in parts if (v := find_variable(part, "temperature", 3)) is not None]
    if not found or not all(found[0].dims[2] in each.indexes for each in found):
        return merged
    axis = found[0].dims[2]
    kept = np.isin(merged[axis], np.concatenate([each[axis] for each in found]))
    return merged if kept.all() else merged.isel({axis: kept})
