"""Bringing a NetCDF dataset to one form: one time, and the dimensions (y, x, level)."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from operators import Grid
from testbed.files.axes import Area, choose_window
from testbed.files.gridded.variables import ROLES, find, plain_units


def main_variable(dataset: xr.Dataset) -> xr.DataArray:
    """The field whose dimensions the others are expected to have."""
    found = [v for role in ROLES if (v := find(dataset, role)) is not None and v.ndim]
    if not found:
        raise ValueError(f"holds neither temperature nor refractivity; found {listed(dataset)}")
    return max(found, key=lambda variable: variable.ndim)


def listed(dataset: xr.Dataset) -> str:
    names = [str(name) for name in dataset.data_vars]
    return ", ".join(names[:20]) + ", ..." * (len(names) > 20) or "no variables"


def valid_times(dataset: xr.Dataset) -> xr.DataArray | None:
    """The times at which the fields hold, along whichever dimensions they have."""
    if "Times" in dataset.variables and dataset["Times"].dtype.kind in "SUO":  # WRF
        texts = np.char.replace(dataset["Times"].to_numpy().astype(str), "_", "T")
        return xr.DataArray(texts.astype("datetime64[s]"), dims=dataset["Times"].dims)
    dims = set(main_variable(dataset).dims)
    usable = [dataset[name] for name, v in dataset.variables.items() if set(v.dims) <= dims and v.ndim <= 2]
    dates = [_as_dates(v) for v in usable if v.dtype.kind == "M" or "calendar" in v.encoding]
    if not dates:
        return None
    for date in sorted(dates, key=lambda date: date.name != "valid_time"):
        if date.name == "valid_time" or date.attrs.get("standard_name") == "time":
            return date
    date, steps = max(dates, key=lambda date: date.name == "time"), [v for v in usable if v.dtype.kind == "m"]
    is_start = date.attrs.get("standard_name") == "forecast_reference_time" or any(v.name == "step" for v in steps)
    return date + steps[0] if steps and is_start else date


def _as_dates(variable: xr.DataArray) -> xr.DataArray:
    """A climate model's calendar is read as the dates that it spells."""
    if variable.dtype.kind == "M":
        return variable
    dates = pd.to_datetime([date.isoformat() for date in variable.to_numpy().flat])
    return variable.copy(data=dates.to_numpy().reshape(variable.shape))


def _coordinate(dataset: xr.Dataset, name: str, names: str, direction: str) -> xr.DataArray | None:
    dims = set(main_variable(dataset).dims)
    usable = [dataset[key] for key, v in dataset.variables.items() if set(v.dims) <= dims and v.ndim <= 2]
    units = {f"degree{s}{d}" for s in ("", "s") for d in (direction, direction[0])}
    found = [v for v in usable if v.attrs.get("standard_name") == name or plain_units(v) in units]
    named = [v for v in found or usable if str(v.name).lower() in names.split()]
    return next(iter(named or found), None)


def _from_grid_mapping(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Latitude and longitude from a CF grid mapping and its axes."""
    main = main_variable(dataset)
    axes = {dataset[dim].attrs.get("standard_name"): dataset[dim] for dim in main.dims}
    x, y = (
        axes.get(f"projection_{a}_coordinate", axes.get(f"grid_{b}"))
        for a, b in (("x", "longitude"), ("y", "latitude"))
    )
    if x is None or y is None or main.attrs.get("grid_mapping") not in dataset.variables:
        raise ValueError("has no latitude and longitude coordinates, nor a grid mapping with its axes")
    try:
        crs = pyproj.CRS.from_cf(dataset[main.attrs["grid_mapping"]].attrs)
        to_sphere = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise ValueError(f"its grid mapping '{main.attrs['grid_mapping']}' is not understood: {error}") from None
    across, up = np.meshgrid(*(v.to_numpy().astype(float) * (1e3 if plain_units(v) == "km" else 1) for v in (x, y)))
    lon, lat = to_sphere.transform(across, up)
    return xr.DataArray(lat, dims=y.dims + x.dims), xr.DataArray(lon, dims=y.dims + x.dims)


def standard_form(dataset: xr.Dataset, area: Area | None) -> tuple[xr.Dataset, Grid]:
    """A dataset of one time, cut to an area but not yet read, with its grid."""
    lat = _coordinate(dataset, "latitude", "latitude lat lats xlat nav_lat", "north")
    lon = _coordinate(dataset, "longitude", "longitude lon lons long xlong nav_lon", "east")
    if lat is None or lon is None:
        lat, lon = _from_grid_mapping(dataset)
    dataset = dataset.drop_vars([lat.name, lon.name], errors="ignore")
    if lat.ndim == 0 and lon.ndim == 0:
        fields = {name: v.expand_dims(["_y", "_x"]) for name, v in dataset.data_vars.items()}
        dataset, lat, lon = dataset.assign(fields), lat.expand_dims("_y"), lon.expand_dims("_x")
    if lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        (y, x), lon = lat.dims, lon.transpose(*lat.dims)
    elif lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        y, x = lat.dims + lon.dims
    else:
        raise ValueError("its columns do not form rows and columns; put the fields on a regular or projected grid")

    window = choose_window(lat.to_numpy(), lon.to_numpy(), area, as_given="testbed_format" in dataset.attrs)
    single = {dim: 0 for dim, size in dataset.sizes.items() if size == 1}
    dataset = dataset.isel(single | {y: window.rows, x: window.columns}).drop_vars([y, x], errors="ignore")
    dataset = dataset.rename_dims({old: new for old, new in ((y, "_y"), (x, "_x")) if old != new})
    if "expver" in dataset.dims:  # final and preliminary ERA5, each missing where the other is not
        dataset = dataset.sortby("expver")
        final, preliminary = (dataset.isel(expver=i, drop=True) for i in (0, -1))
        dataset = final.fillna(preliminary)
    return dataset.transpose("_y", "_x", ...), window.grid


def combine(parts: list[tuple[xr.Dataset, Grid]]) -> tuple[xr.Dataset, Grid]:
    """One dataset from files that each hold some of a time's variables."""
    dataset, grid = parts[0]
    for other, its_grid in parts[1:]:
        if its_grid.shape != grid.shape or not np.allclose(its_grid.mesh(), grid.mesh(), rtol=0, atol=1e-4):
            raise ValueError("the files of one time are on different grids")
        for role in ("temperature", "refractivity"):
            if find(dataset, role, 3) is not None and find(other, role, 3) is not None:
                raise ValueError(f"two files hold {role} for the same time")
        dataset, other = (
            part.drop_vars([n for n, v in part.coords.items() if not v.ndim]) for part in (dataset, other)
        )
        if "z" in dataset and "z" in other:  # ECMWF's name both for the ground's and for the levels'
            dataset, other = (part.rename(z="phis") if part["z"].ndim == 2 else part for part in (dataset, other))
        dataset = xr.merge([dataset, other], compat="override", join="outer", combine_attrs="override")
    return dataset, grid
