"""Finding a model's variables in a dataset, whatever they are called, and putting them in SI units."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from operators.geodesy import STANDARD_GRAVITY

_PRESSURE = {"pa": 1.0, "hpa": 100.0, "mb": 100.0, "mbar": 100.0, "millibar": 100.0, "millibars": 100.0, "kpa": 1e3}
_LENGTH = {"m": 1.0, "metre": 1.0, "metres": 1.0, "meter": 1.0, "meters": 1.0, "km": 1e3}
_GEOPOTENTIAL = {"m2s2": 1.0, "jkg1": 1.0, "dam": 10 * STANDARD_GRAVITY} | dict.fromkeys(
    ("gpm", "m", "meter", "meters", "metres"), STANDARD_GRAVITY
)
_RATIO = {"kgkg1": 1.0, "kgkg": 1.0, "1": 1.0, "gkg1": 1e-3, "gkg": 1e-3}
_CELSIUS = ("c", "degc", "celsius", "degreecelsius", "degreescelsius", "degreesc", "°c")
_KELVIN = dict.fromkeys(("k", "kelvin", "degk", *_CELSIUS), 1.0)


class Role(NamedTuple):
    standard_names: str
    names: str
    units: dict[str, float]
    on_levels: bool | None = True  # None: either


ROLES = {
    "temperature": Role("air_temperature", "t ta temp temperature tmp air tk", _KELVIN),
    "specific_humidity": Role("specific_humidity", "q hus qv shum spfh", _RATIO),
    "mixing_ratio": Role("humidity_mixing_ratio", "qvapor mixing_ratio", _RATIO),
    "relative_humidity": Role("relative_humidity", "r rh hur rhum", {"%": 0.01, "percent": 0.01, "1": 1.0}),
    "refractivity": Role(
        "", "refractivity ref n", {"1": 1.0, "n": 1.0, "nunits": 1.0, "nunit": 1.0, "1e6": 1.0, "ppm": 1.0}
    ),
    "pressure": Role("air_pressure", "p pres pressure", _PRESSURE),
    "altitude": Role("altitude height_above_mean_sea_level", "height", _LENGTH),
    "geopotential": Role("geopotential geopotential_height", "z gh zg hgt", _GEOPOTENTIAL),
    "surface_pressure": Role("surface_air_pressure", "sp ps psfc surface_pressure", _PRESSURE, False),
    "log_surface_pressure": Role("", "lnsp", {"~": 1.0, "1": 1.0, "numeric": 1.0}, None),
    "surface_altitude": Role("surface_altitude", "orography", _LENGTH, False),
    "surface_geopotential": Role(
        "surface_geopotential surface_geopotential_height", "orog z hgt phis", _GEOPOTENTIAL, False
    ),
}


def plain_units(variable: xr.DataArray) -> str:
    return re.sub(r"[\s_*^./-]+", "", str(variable.attrs.get("units", "")).lower())


def find(dataset: xr.Dataset, role: str, dimensions: int | None = None) -> xr.DataArray | None:
    """The variable in a role, by standard name or else by name, optionally with so many dimensions."""
    standard, names = ROLES[role].standard_names.split(), ROLES[role].names.split()
    candidates = [v for v in dataset.data_vars.values() if dimensions in (None, v.ndim)]
    found = [v for v in candidates if v.attrs.get("standard_name") in standard]
    found = found or [v for v in candidates if str(v.name).lower() in names + standard]
    return max(found, key=lambda variable: variable.ndim, default=None)


def in_si(variable: xr.DataArray, role: str) -> np.ndarray:
    """A variable's values in SI; geopotential heights become geopotential, and per cent a fraction."""
    factors, units = ROLES[role].units, plain_units(variable)
    if units and units not in factors:
        raise ValueError(
            f"'{variable.name}' has the unit '{variable.attrs['units']}', unknown for {role.replace('_', ' ')}"
        )
    if not units and "geopotential" in role:
        raise ValueError(f"'{variable.name}' has no unit, so could be geopotential or height; give it one")
    values = np.asarray(variable, float) * factors.get(units, next(iter(factors.values())))
    return values + 273.15 if units in _CELSIUS else values


def field(dataset: xr.Dataset, role: str) -> np.ndarray | None:
    """The values in a role, from a dataset whose dimensions are (y, x, level), or None."""
    variable = find(dataset, role, {True: 3, False: 2, None: None}[ROLES[role].on_levels])
    return None if variable is None else in_si(variable, role)
