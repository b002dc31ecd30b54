"""A state from a gridded dataset, on whichever vertical coordinate it has."""

import re
from importlib.resources import files

import numpy as np
import xarray as xr

from operators import Atmosphere, Grid, RefractivityField, State
from operators.geodesy import height_from_geopotential
from testbed.errors import warn
from testbed.files.axes import Area, main_variable, standard_form
from testbed.files.variables import ROLES, field, find, in_si, plain_units

_LOW_TOP = 5000.0  # Pa


def gridded_state(dataset: xr.Dataset, area: Area | None, source: object) -> State:
    """The state in a dataset of one time."""
    dataset, grid = standard_form(dataset, area)
    vertical = str(main_variable(dataset).dims[2])
    if find(dataset, "temperature", 3) is None:
        if vertical not in dataset.coords:
            raise ValueError(f"its dimension '{vertical}' has no heights")
        dataset = dataset.sortby(vertical)
        return RefractivityField(grid, in_si(dataset[vertical], "altitude"), np.asarray(field(dataset, "refractivity")))

    latitude = grid.mesh()[0]
    surface, orography = field(dataset, "surface_pressure"), field(dataset, "surface_altitude")
    geopotential, ground = field(dataset, "geopotential"), field(dataset, "surface_geopotential")
    if (log_surface := field(dataset, "log_surface_pressure")) is not None:
        surface = np.exp(_only_level(log_surface))
        if geopotential is not None and np.isnan(geopotential).any():  # ECMWF keeps the ground's on level 1
            geopotential, ground = None, _only_level(geopotential)
    if orography is None and ground is not None:
        orography = height_from_geopotential(ground, latitude)
    heights = field(dataset, "altitude")
    if heights is None and geopotential is not None:
        heights = height_from_geopotential(geopotential, latitude[..., None])

    a, b = _levels(dataset, dataset[vertical], surface)
    up = np.argsort(-(a + b * 1e5))
    a, b, heights = a[up], b[up], None if heights is None else heights[..., up]
    temperature = np.asarray(field(dataset, "temperature"))[..., up]
    pressure = a + b * (0.0 if surface is None else surface[..., None])
    humidity = _humidity(dataset.isel({vertical: up}), temperature, pressure, source)
    if a[-1] + b[-1] * 1e5 > _LOW_TOP:
        top = (a[-1] + b[-1] * 1e5) / 100
        warn(f"{source}: the top is at {top:.0f} hPa, on {a.size} levels; the air above is taken as isothermal")
    return _atmosphere(grid, a, b, temperature, humidity, surface, orography, heights)


def _atmosphere(
    grid: Grid,
    a: np.ndarray,
    b: np.ndarray,
    temperature: np.ndarray,
    humidity: np.ndarray,
    surface: np.ndarray | None,
    orography: np.ndarray | None,
    heights: np.ndarray | None,
) -> Atmosphere:
    if surface is not None and orography is not None:
        return Atmosphere(grid, a, b, temperature, humidity, surface, orography, heights)
    if b.any():
        raise ValueError("has model levels but no orography (surface geopotential or altitude)")
    if heights is None:
        raise ValueError("has pressure levels but neither their geopotential nor surface pressure with orography")
    return Atmosphere.on_pressure_levels(grid, a, temperature, humidity, heights)


def _only_level(values: np.ndarray) -> np.ndarray:
    return values if values.ndim == 2 else np.fmax.reduce(values, axis=-1)


def _levels(dataset: xr.Dataset, axis: xr.DataArray, surface: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """a and b of p = a + b ps."""
    terms = dict(re.findall(r"(\w+):\s*(\S+)", axis.attrs.get("formula_terms", "")))
    name = str(axis.name).lower()
    if not terms and (plain_units(axis) in ROLES["pressure"].units or "isobaric" in name or "pres" in name):
        levels = in_si(axis, "pressure")
        return levels * (100 if not plain_units(axis) and levels.max() < 1200 else 1), np.zeros(axis.size)
    if surface is None:
        raise ValueError(f"its levels '{axis.name}' have no unit of pressure, and it holds no surface pressure")
    if missing := [variable for variable in terms.values() if variable not in dataset.variables]:
        raise ValueError(f"the formula of '{axis.name}' names {', '.join(missing)}, which it does not hold")
    if "sigma" in terms:
        sigma = dataset[terms["sigma"]].to_numpy()
        return (1 - sigma) * (in_si(dataset[terms["ptop"]], "pressure") if "ptop" in terms else 0.0), sigma
    if "ap" in terms:
        return in_si(dataset[terms["ap"]], "pressure"), dataset[terms["b"]].to_numpy()
    if "p0" in terms:
        return dataset[terms["a"]].to_numpy() * in_si(dataset[terms["p0"]], "pressure"), dataset[terms["b"]].to_numpy()
    numbers = axis.to_numpy()
    if numbers.max() != 137 or not np.isin(numbers, np.arange(1, 138)).all():
        raise ValueError(f"its levels '{axis.name}' have no coefficients, and are not ECMWF's 137")
    half = np.loadtxt(str(files("testbed") / "data" / "ifs-l137.csv"), delimiter=",", skiprows=1)
    full = 0.5 * (half[1:] + half[:-1])[numbers.astype(int) - 1]
    return full[:, 1], full[:, 2]


def _humidity(dataset: xr.Dataset, temperature: np.ndarray, pressure: np.ndarray, source: object) -> np.ndarray:
    if (q := field(dataset, "specific_humidity")) is not None:
        return _fill_levels(q, pressure, source)
    if (ratio := field(dataset, "mixing_ratio")) is not None:
        return ratio / (1 + ratio)
    raise ValueError(
        "holds no humidity on its levels (specific humidity, mixing ratio or relative humidity); "
        f"found {', '.join(map(str, dataset.data_vars))}"
    )


def _fill_levels(humidity: np.ndarray, pressure: np.ndarray, source: object) -> np.ndarray:
    """Where a producer gives no humidity on a whole stratospheric level, take that of the level below."""
    absent = np.isnan(humidity).all(axis=(0, 1)) & (np.broadcast_to(pressure, humidity.shape)[0, 0] < 15000)
    for level in np.flatnonzero(absent):
        humidity[..., level] = humidity[..., level - 1]
    if absent.any():
        warn(f"{source}: {absent.sum()} of the levels above 150 hPa have no humidity, and take that from below")
    return humidity
