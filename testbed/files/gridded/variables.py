"""Lookup of a model's variables in a dataset, and their conversion to SI units."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from operators import Grid
from operators.geometry.geodesy import STANDARD_GRAVITY
from testbed.files.columns import PRESSURE
from testbed.files.gridded.packing import valid_values

DRY_LEVELS = 30000.0  # Pa; the vapour at lower pressures adds about a millimetre to a delay
FURTHER_MARK = "testbed_field"  # the attribute that names a stored state's further field, which plays no role
_PRESSURE = PRESSURE | {"millibar": 100.0, "millibars": 100.0, "pascal": 1.0, "pascals": 1.0}
_PRESSURE |= {"hectopascal": 100.0, "hectopascals": 100.0, "nm2": 1.0}
_LENGTH = {"m": 1.0, "metre": 1.0, "metres": 1.0, "meter": 1.0, "meters": 1.0, "km": 1e3}
_LENGTH |= dict.fromkeys(("kilometre", "kilometres", "kilometer", "kilometers"), 1e3)
_GEOPOTENTIAL = {"m2s2": 1.0, "jkg1": 1.0, "dam": 10 * STANDARD_GRAVITY, "km": 1e3 * STANDARD_GRAVITY}
_GEOPOTENTIAL |= dict.fromkeys(("gpm", "m", "meter", "meters", "metre", "metres"), STANDARD_GRAVITY)
_RATIO = {"kgkg1": 1.0, "kgkg": 1.0, "1": 1.0, "gkg1": 1e-3, "gkg": 1e-3}
_FRACTION = {"%": 0.01, "percent": 0.01, "1": 1.0, "fraction": 1.0, "(01)": 1.0}
_CELSIUS = ("c", "degc", "celsius", "degreecelsius", "degreescelsius", "degreesc", "°c")
_KELVIN = dict.fromkeys(("k", "kelvin", "degk", *_CELSIUS), 1.0)
_NUMBER = dict.fromkeys(("1", "~", "numeric", "none", "dimensionless", "level", "layer", "sigmalevel", "papa1"), 1.0)
# Names that fix a unit where none is stated, as in WeatherBench's copy of ERA5.
_IMPLIED_UNITS = dict.fromkeys(("geopotential", "geopotential_at_surface", "surface_geopotential"), "m2s2")
_IMPLIED_UNITS["geopotential_height"] = "gpm"
# What a variable's description says when, in spite of its name, it is some other quantity.
_OTHER_QUANTITY = r"\b(potential temp|virtual|dew ?point|wet bulb|anomal|perturbation|tendency|standard (error|dev))"


class Role(NamedTuple):
    """How a physical quantity may appear in a dataset.

    Attributes
    ----------
    standard_names, names : str
        Its CF standard names, and its usual variable names in lower case, separated by spaces.
    units : dict
        The factor from each accepted unit to SI. The first is assumed where none is stated.
    on_levels : bool or None
        True for a field on levels, False for a surface field, and None for either.
    """

    standard_names: str
    names: str
    units: dict[str, float]
    on_levels: bool | None = True


ROLES = {
    "temperature": Role("air_temperature", "t ta temp temperature tmp air tk temperature_isobaric", _KELVIN),
    "specific_humidity": Role("specific_humidity", "q hus qv shum spfh specific_humidity_isobaric", _RATIO),
    "mixing_ratio": Role("humidity_mixing_ratio", "qvapor mixing_ratio", _RATIO),
    "relative_humidity": Role("relative_humidity", "r rh hur rhum relative_humidity_isobaric", _FRACTION),
    "refractivity": Role("", "refractivity ref n", dict.fromkeys(("1", "n", "nunits", "nunit", "1e6", "ppm"), 1.0)),
    "pressure": Role("air_pressure", "p pl pres pressure mid_level_pressure", _PRESSURE),
    "altitude": Role("altitude height_above_mean_sea_level height", "z_mc", _LENGTH),
    "geopotential": Role(
        "geopotential geopotential_height",
        "z gh zg hgt h mid_layer_heights geopotential_height_isobaric",
        _GEOPOTENTIAL,
    ),
    "surface_pressure": Role(
        "surface_air_pressure", "sp ps psfc aps surface_pressure pressure_surface", _PRESSURE, False
    ),
    "sea_level_pressure": Role("air_pressure_at_mean_sea_level", "", _PRESSURE, False),
    "log_surface_pressure": Role("", "lnsp", {"~": 1.0, "1": 1.0, "numeric": 1.0}, None),
    "surface_altitude": Role("surface_altitude", "orography hsurf", _LENGTH, False),
    "surface_geopotential": Role(
        "surface_geopotential surface_geopotential_height",
        "orog z hgt phis geopotential_at_surface geopotential_height_surface",
        _GEOPOTENTIAL,
        False,
    ),
}
_UNITS = {role: kind.units for role, kind in ROLES.items()} | {"number": _NUMBER, "mass_fraction": _RATIO}


def units_of(variable: xr.DataArray) -> str:
    """Return a variable's units in lower case and without punctuation: "m2s2" for "m**2 s**-2"."""
    return re.sub(r"[\s_*^./-]+", "", str(variable.attrs.get("units", "")).lower())


def description(variable: xr.DataArray) -> str:
    """Return what a variable says that it is, in lower-case words."""
    words = (str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name", "description"))
    return " ".join(words).lower().replace("_", " ").strip()


def _candidates(dataset: xr.Dataset, role: str, dimensions: int | None) -> list[xr.DataArray]:
    """List the variables that could play a role: those with its standard name, then those with a usual name."""
    standard = ROLES[role].standard_names.split()
    names = ROLES[role].names.split() + standard
    others = {name for other in ROLES.values() for name in other.standard_names.split()} - set(standard)
    found, named = [], []
    for v in dataset.data_vars.values():
        name, stated = str(v.name).lower(), v.attrs.get("standard_name")
        if dimensions not in (None, v.ndim) or FURTHER_MARK in v.attrs:
            continue
        if name in ROLES["specific_humidity"].names.split() and re.search("mixing ratio", text := description(v)):
            name = name if "specific" in text else "mixing_ratio"
        if stated in standard:
            found.append(v)
        elif role == "temperature" and name in ("t", "thm") and "bottom_top" in v.dims:
            named.append(v)  # WRF's potential temperature, which is converted before it is read
        elif name in names and (stated not in others or v.ndim == dimensions == 2):
            named += [] if re.search(_OTHER_QUANTITY, description(v)) else [v]
    # A height above sea level needs no orography, so comes before one above the ground.
    return sorted(found, key=lambda v: v.attrs["standard_name"] == "height") + named


def find_variable(dataset: xr.Dataset, role: str, dimensions: int | None = None) -> xr.DataArray | None:
    """Find the variable for a key of ``ROLES``, by standard name or by name, optionally of a given rank."""
    return max(_candidates(dataset, role, dimensions), key=lambda variable: variable.ndim, default=None)


def role_variables(dataset: xr.Dataset) -> set[Hashable]:
    """Return the names of all the variables that could play a role."""
    return {variable.name for role in ROLES for variable in _candidates(dataset, role, None)}


def term_names(axis: xr.DataArray) -> dict[str, str]:
    """Map the terms of a vertical coordinate's CF formula, in lower case, to their variables' names."""
    formula = axis.attrs.get("formula_terms", axis.encoding.get("formula_terms", ""))
    return {term.lower(): name for term, name in re.findall(r"(\w+):\s*(\S+)", formula)}


def in_degrees(variable: xr.DataArray) -> xr.DataArray:
    """Convert a latitude or longitude to degrees north or east."""
    units = units_of(variable)
    if units in ("rad", "radian", "radians"):
        return variable.copy(deep=False, data=np.degrees(variable.to_numpy().astype(float)))
    if units and not units.startswith(("deg", "°", "decimaldeg")):
        raise ValueError(f"'{variable.name}' has the unit '{variable.attrs['units']}'; give positions in degrees")
    if not np.isfinite(variable).all():
        raise ValueError(f"'{variable.name}' has missing values; give every column a position")
    return -variable if re.fullmatch("degrees?(w|west|s(?<=ss)|south)", units) else variable


def in_si(variable: xr.DataArray, role: str) -> np.ndarray:
    """Return a variable's values in SI units, with NaN where one is not valid.

    ``role`` is a key of ``ROLES``, "number" or "mass_fraction". Geopotential height becomes geopotential, and per cent
    a fraction.
    """
    factors, units = _UNITS[role], units_of(variable) or _IMPLIED_UNITS.get(str(variable.name).lower(), "")
    if units and units not in factors:
        hint = f"unknown for {role.replace('_', ' ')}; use one such as '{next(iter(factors))}'"
        raise ValueError(f"'{variable.name}' has the unit '{variable.attrs.get('units', units)}', {hint}")
    if not units and "geopotential" in role:
        raise ValueError(f"'{variable.name}' has no unit, so could be geopotential or height; give it one")
    values = valid_values(variable) * factors.get(units, next(iter(factors.values())))
    if role == "relative_humidity" and np.nanmax(values, initial=0) > 3 and factors.get(units) == 1:
        raise ValueError(f"'{variable.name}' is said to be a fraction but reaches {np.nanmax(values):g}; its unit is %")
    if role == "relative_humidity" and not units and np.nanmax(values, initial=0) < 0.03:
        raise ValueError(f"'{variable.name}' has no unit, and is too small for per cent; give it the unit '1'")
    return values + 273.15 if units in _CELSIUS else values


class Fields:
    """The fields of one time, looked up by their keys in ``ROLES``.

    Parameters
    ----------
    dataset : xarray.Dataset
        With the dimensions (_y, _x, level).
    grid : Grid
        The positions of its columns.
    axis : xarray.DataArray
        Its vertical coordinate.
    """

    def __init__(self, dataset: xr.Dataset, grid: Grid, axis: xr.DataArray) -> None:
        self.dataset, self.grid, self.axis = dataset, grid, axis
        self.means: set[str] = set()  # the names of the variables read so far that are means over time

    def variable(self, role: str) -> xr.DataArray | None:
        """Return a role's variable, on the levels of ``axis`` unless it is a surface field; None if absent."""
        on_levels = ROLES[role].on_levels
        term = term_names(self.axis).get({"surface_pressure": "ps", "surface_altitude": "orog"}.get(role, ""))
        if term in self.dataset and self.dataset[term].dims == ("_y", "_x") and str(term).lower() != "lnsp":
            return self.dataset[term]
        found = _candidates(self.dataset, role, None if on_levels is None else 2 + on_levels)
        found = [v for v in found if v.dims[:2] == ("_y", "_x")]
        found.sort(key=lambda v: (v.dims[2:] != (self.axis.name,), _time_method(v) != "point"))
        if not found:
            return None
        variable = found[0]
        for other in found[1:]:
            if _claim(other) == _claim(variable) and other.attrs.get("standard_name"):
                require_same(variable, other, role)
        return self.on_axis(variable)

    def on_axis(self, variable: xr.DataArray) -> xr.DataArray | None:
        """Put a variable on the levels of ``axis``, with NaN on those it lacks; None if its own are of another kind."""
        if variable.ndim == 2 or variable.dims[2] == self.axis.name:
            return variable
        own = variable.dims[2]  # NCEP gives some variables levels of their own
        if own not in variable.coords or units_of(variable[own]) != units_of(self.axis):
            return None
        return variable.reindex({own: self.axis.to_numpy()})

    def get_with_gaps(self, role: str) -> np.ndarray | None:
        """Return a role's values in SI units, with NaN where one is missing; None if the variable is absent."""
        if (variable := self.variable(role)) is None:
            return None
        if role not in ("surface_altitude", "surface_geopotential"):
            self.note_time_method(variable)
        return in_si(variable, role)

    def note_time_method(self, variable: xr.DataArray) -> None:
        """Add a mean over time to ``means``, and raise a ValueError for any other statistic."""
        if (method := _time_method(variable)) not in ("point", "mean"):
            raise ValueError(f"'{variable.name}' is a {method} over time (cell_methods); give instantaneous fields")
        if method == "mean":
            self.means.add(str(variable.name))

    def get(self, role: str) -> np.ndarray | None:
        """Return a role's values in SI units, which must be complete; None if the variable is absent."""
        values = self.get_with_gaps(role)
        return None if values is None else self.require_complete(values, role)

    def require_complete(self, values: np.ndarray, role: str, variable: xr.DataArray | None = None) -> np.ndarray:
        """Return the values of a role or a further ``variable``, or raise a ValueError that locates the first gap."""
        if (gaps := np.isnan(values)).any():
            row, column, *level = np.unravel_index(gaps.argmax(), gaps.shape)
            latitude, longitude = (degrees[row, column] for degrees in self.grid.mesh())
            place = f"latitude {latitude:g}, longitude {longitude:g}"
            if level:
                place += f", {self.axis.name} {self.axis.to_numpy()[level[0]]:g} {self.axis.attrs.get('units', '')}"
            variable = self.variable(role) if variable is None else variable
            field = f"'{getattr(variable, 'name', role)}' ({role.replace('_', ' ')})"
            has_range = variable is not None and {"valid_min", "valid_max"} & set(variable.attrs)
            fault = "is missing or outside its valid range" if has_range else "is missing"
            raise ValueError(f"{field} {fault} at {gaps.sum():,} of {gaps.size:,} points, first at {place.rstrip()}")
        return values


def _time_method(variable: xr.DataArray) -> str:
    """Return how a variable's CF ``cell_methods`` treat time: "point", "mean", "maximum" and so on."""
    methods = re.findall(r"\b(?:valid_)?time:\s*(?:\w+:\s*)*(\w+)", str(variable.attrs.get("cell_methods", "")))
    methods = ["mean" if method == "average" else method for method in methods if not method.startswith("inst")]
    return next((method for method in methods if method not in ("point", "mean")), min(methods, default="point"))


def _claim(variable: xr.DataArray) -> tuple:
    return variable.attrs.get("standard_name"), variable.dims, _time_method(variable)


def require_same(one: xr.DataArray, other: xr.DataArray, role: str) -> None:
    """Raise a ValueError if two variables for one role differ by more than single precision where both have values."""
    aligned = xr.align(one, other, join="inner", copy=False)
    first, second = (in_si(variable, role) if role in ROLES else valid_values(variable) for variable in aligned)
    if first.shape != second.shape or (np.abs(first - second) > 1e-6 * np.abs(first)).any():
        names = " and ".join(dict.fromkeys(f"'{variable.name}'" for variable in (one, other)))
        raise ValueError(
            f"holds {role.replace('_', ' ')} ({names}) twice for one time, with different values; keep one"
        )
