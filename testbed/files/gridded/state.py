"""Construction of a state from a gridded dataset, on any supported vertical coordinate."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from operators import Atmosphere, Grid, RefractivityField, State
from testbed.files.geography import as_real, has_real_mark
from testbed.files.gridded.further import HYDROMETEORS, Further, read_further
from testbed.files.gridded.humidity import read_humidity
from testbed.files.gridded.layout import list_variables
from testbed.files.gridded.levels import ecmwf_levels, fitted_levels, interpolate_levels, stated_levels
from testbed.files.gridded.members import ensemble_members, list_members
from testbed.files.gridded.surface import above_sea_level, ground_below, is_height, level_heights, read_surface
from testbed.files.gridded.variables import Fields, find_variable, in_si, term_names
from testbed.files.gridded.wrf import is_wrf, wrf_as_cf
from testbed.files.plausibility import check_air, check_refractivity
from testbed.support.errors import warn

_LOW_TOP = 6000.0  # Pa; a top at a higher pressure gets a warning


def gridded_state(dataset: xr.Dataset, grid: Grid, source: object, further: Sequence[str] = ()) -> State:
    """Build the state from a dataset of one time whose first two dimensions, ``_y`` and ``_x``, are the grid's.

    ``source`` names the model in warnings. A fault raises a ValueError that leaves the caller to name the model.
    ``further`` lists the fields to read besides those that make up the air.
    """
    real = "testbed_format" not in dataset.attrs or has_real_mark(dataset.attrs)  # our own files may be synthetic
    given, dataset = dataset, wrf_as_cf(dataset) if is_wrf(dataset) else dataset
    found = {role: v for role in ("temperature", "refractivity") if (v := find_variable(dataset, role)) is not None}
    if not found:
        raise ValueError(f"holds neither temperature nor refractivity; found {list_variables(dataset)}")
    role = max(found, key=lambda role: found[role].ndim)
    if len(others := found[role].dims[2:]) != 1:
        has = f"has {' and '.join(map(str, others)) or 'none'}; give fields on levels, of one time and one member"
        if len(members := ensemble_members(dataset)) > 1:
            numbers = list_members(number for number in members if number is not None)
            has += f" (it has the members {numbers}; select one with the dataset's sel or isel)"
        raise ValueError(f"'{found[role].name}' needs one vertical dimension beside position and time, but {has}")
    dataset = with_vertical_axis(dataset, others[0])
    fields = Fields(dataset, grid, dataset[others[0]])
    if role == "temperature" and (find_variable(dataset, "refractivity") is None or not is_height(fields.axis)):
        own = Fields(given, grid, fields.axis) if is_wrf(given) else fields  # with all of WRF's variables
        state: State = _atmosphere(fields, source, partial(read_further, own, further))
    elif further:
        raise ValueError(f"holds refractivity on heights, which cannot carry the field '{further[0]}'")
    else:
        state = _refractivity(fields)
    if fields.means:
        warn(f"{source}: holds means over time of {', '.join(sorted(fields.means))}; they are used as instants")
    return as_real(state, real)


def _refractivity(fields: Fields) -> RefractivityField:
    if (name := fields.axis.name) not in fields.dataset.coords:
        raise ValueError(f"its dimension '{name}' has no heights; give it a coordinate in m or km")
    if term_names(fields.axis) or fields.axis.attrs.get("standard_name") == "geopotential_height":
        raise ValueError(f"its levels '{name}' are not fixed geometric heights, which refractivity must be on")
    heights = above_sea_level(fields.axis, in_si(fields.axis, "altitude"), None)
    if heights.max() < 200:
        raise ValueError(f"its top is at {heights.max():g} m; for kilometres give '{name}' the unit km")
    up = np.argsort(heights)
    refractivity = np.asarray(fields.get("refractivity"))[..., up]
    check_refractivity(heights[up], refractivity)
    return RefractivityField(fields.grid, heights[up], refractivity)


def with_vertical_axis(dataset: xr.Dataset, dimension: Hashable) -> xr.Dataset:
    """Make an auxiliary coordinate the vertical axis, if it alone has a CF formula or the levels' pressures."""
    along = [v for v in (dataset[name] for name in dataset.variables) if v.dims == (dimension,)]
    found = [v for v in along if term_names(v)]
    if dimension not in dataset.coords:
        found += [v for v in along if v.name in dataset.coords and v.attrs.get("standard_name") == "air_pressure"]
    if not found or term_names(dataset[dimension]):
        return dataset
    return dataset.assign_coords({dimension: (dimension, found[0].to_numpy(), found[0].attrs)})


def _atmosphere(fields: Fields, source: object, read_rest: Callable[..., dict[str, Further]]) -> Atmosphere:
    surface, orography = read_surface(fields)
    temperature, heights = np.asarray(fields.get("temperature")), level_heights(fields, orography)
    levels, pressure_field = stated_levels(fields), fields.get("pressure")
    if surface is None and "testbed_format" in fields.dataset.attrs:
        surface = fields.get("sea_level_pressure")
    elif surface is None or orography is None:
        if levels is None and pressure_field is not None and heights is not None and np.ptp(heights.min(axis=2)) > 1:
            surface, orography = pressure_field.max(axis=2), heights.min(axis=2)  # levels that follow the terrain
        elif levels[1].any() if levels else pressure_field is None:
            if surface is None or heights is None:  # with both, the ground follows from the lowest level
                lack = "surface pressure" if surface is None else "orography (surface geopotential or altitude)"
                raise ValueError(f"its levels '{fields.axis.name}' are not of fixed pressure, and it holds no {lack}")
        else:
            surface = orography = None

    a, b = levels or (ecmwf_levels(fields.axis) if pressure_field is None else fitted_levels(pressure_field, surface))
    pressure = a if surface is None else a + b * surface[..., None]
    humidity = read_humidity(fields, temperature, pressure if pressure_field is None else pressure_field, source)
    rest = read_rest(humidity, pressure if pressure_field is None else pressure_field, source)
    up = np.argsort(-(a + b * 1e5))
    further = {name: field.values[..., up] for name, field in rest.items()}
    if surface is not None and orography is None and heights is not None and b.any():
        ratio = (pressure if pressure_field is None else pressure_field) / surface[..., None]
        orography = ground_below(
            fields.grid.mesh()[0], *(v[..., up[0]] for v in (heights, ratio, temperature, humidity))
        )
    a, b, values = a[up], b[up], [v[..., up] for v in (temperature, humidity, heights) if v is not None]
    if pressure_field is not None:
        moved = interpolate_levels(pressure_field[..., up], pressure[..., up], *values, *further.values())
        values = moved[: len(values)]
        values[1] = _no_more_negative(values[1], humidity)
        for name, field in zip(rest, moved[len(values) :], strict=True):
            further[name] = _no_more_negative(field, further[name]) if _is_amount(name, further[name]) else field
    temperature, humidity, heights = values[0], values[1], None if heights is None else values[2]

    check_air(pressure[..., up], temperature, humidity, heights, surface, orography)
    if (top := a[-1] + b[-1] * 1e5) > _LOW_TOP:
        above = "the air above is extrapolated, and observations that need more of it are flagged"
        warn(f"{source}: the top is at {top / 100:.0f} hPa, on {a.size} levels; {above}")
    if surface is not None:
        air = Atmosphere(fields.grid, a, b, temperature, humidity, surface, orography, heights)
    elif heights is None:
        raise ValueError("holds neither its levels' geopotential or height, nor surface pressure with orography")
    else:
        air = Atmosphere.on_pressure_levels(fields.grid, a, temperature, humidity, heights)
    return air.with_fields(further, {name: field.units for name, field in rest.items()}) if rest else air


def _is_amount(name: str, values: np.ndarray) -> bool:
    return name in HYDROMETEORS or values.min() >= 0


def _no_more_negative(moved: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Keep an amount that was extrapolated from falling below zero, or below the least that the file has."""
    return np.maximum(moved, min(given.min(), 0.0))
