"""Plain arrays in SI units, from arrays that carry a mask, a unit or named dimensions.

NumPy's own conversion drops all three, and uncovers the fill values. Masked arrays and the arrays of xarray, netCDF4
and pint are recognised by their attributes, so none of those libraries is imported.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DEGREES = ["°", "deg", *(f"degree{s}{way}" for s in ("", "s") for way in ("", "north", "n", "east", "e", "true"))]
# For each of our units, the factor and the offset that convert to it from others, spelt as ``_spelling`` leaves them.
_SPELLINGS: dict[str, dict[str, tuple[float, float]]] = {
    "m": {"m meter meters metre metres": (1, 0), "km kilometer kilometers kilometre kilometres": (1e3, 0)},
    "Pa": {
        "pa pascal pascals": (1, 0),
        "hpa hectopascal hectopascals mb mbar millibar millibars": (100, 0),
        "kpa kilopascal": (1e3, 0),
    },
    "K": {"k kelvin degk degreek degreesk": (1, 0), "c °c degc celsius degreecelsius degreescelsius": (1, 273.15)},
    "kg/kg": {"1 kg/kg kgkg-1 g/g dimensionless kilogram/kilogram": (1, 0), "g/kg gkg-1 gram/kilogram": (1e-3, 0)},
    "N-units": {"1 n n-unit n-units nunits ppm 1e-6 dimensionless": (1, 0)},
    "1": {"1 dimensionless pa/pa papa-1": (1, 0)},
    "degrees": {" ".join(_DEGREES): (1, 0), "rad radian radians": (180 / math.pi, 0)},
}
_UNITS = {ours: {n: to for names, to in known.items() for n in names.split()} for ours, known in _SPELLINGS.items()}
_OTHER_HEIGHTS = ("geopotential_height", "height_above_reference_ellipsoid")
_Y = re.compile(r"(grid_|r|x|n)?lat(itude)?(_?\d)?|n?y|south_north", re.IGNORECASE)
_X = re.compile(r"(grid_|r|x|n)?lon(g|gitude)?(_?\d)?|n?x|west_east", re.IGNORECASE)

_COLUMN_UNITS = dict.fromkeys(("latitude", "longitude", "elevation", "azimuth"), "degrees")
_COLUMN_UNITS |= dict.fromkeys(("height", "undulation", "radius_of_curvature", "impact_parameter"), "m")
_COLUMN_UNITS |= {"receiver_height": "m", "top_height": "m"}
_COLUMN_UNITS |= {f"{body}_{axis}": "m" for body in ("leo", "gnss") for axis in "xyz"}


def _stated(values: Any, key: str) -> Any:
    """Return an attribute that an array states of itself, or None."""
    return values.attrs.get(key) if hasattr(values, "dims") else getattr(values, key, None)


def _spelling(values: Any) -> str:
    """Return an array's unit in lower case, without spaces or signs for powers; empty if it states none."""
    return re.sub(r"[\s_*^]", "", str(_stated(values, "units") or "")).lower()


def as_floats(values: Any, name: str, unit: str | None = None) -> NDArray[np.float64]:
    """Convert an array to plain numbers, with NaN for those that it marks as missing.

    Parameters
    ----------
    values : array_like
        The array. The result may share its memory.
    name : str
        What messages call it.
    unit : {"m", "Pa", "K", "kg/kg", "N-units", "1", "degrees"}, optional
        The unit of the result. A unit that the array states is converted to it, or raises a ValueError.
    """
    if type(values) in (np.ndarray, float):  # no mask and no unit; in a 1D-Var, looking for them outweighs the rays
        return np.asarray(values, float)
    masked: Any = np.ma.asarray(np.asanyarray(values) if hasattr(values, "shape") else values, float)
    array = np.asarray(np.ma.filled(masked, np.nan))
    if hasattr(values, "dims"):  # xarray keeps these attributes only on values that it has not decoded
        for key in {"_FillValue", "missing_value"} & set(values.attrs):
            array = np.where(np.isin(array, np.asarray(values.attrs[key]).astype(values.dtype)), np.nan, array)
        array = array * values.attrs.get("scale_factor", 1.0) + values.attrs.get("add_offset", 0.0)
    if unit == "m" and (kind := _stated(values, "standard_name")) in _OTHER_HEIGHTS:
        raise ValueError(f"{name} has the standard name '{kind}'; convert it to geometric height above sea level")
    if unit is None or not (spelling := _spelling(values)):
        return array
    if spelling not in _UNITS[unit]:
        raise ValueError(f"{name} is in '{_stated(values, 'units')}'; give it in {unit}")
    factor, offset = _UNITS[unit][spelling]
    return array * factor + offset


def _dimensions(values: Any) -> list[str]:
    """Return the names of an array's dimensions; none for a plain array."""
    return [str(name) for name in getattr(values, "dims", getattr(values, "dimensions", ()))]


def _coordinate(values: Any, dimension: str) -> Any:
    """Return the coordinate that an array carries along a dimension, or None."""
    return values.coords[dimension] if dimension in getattr(values, "coords", ()) else None


def as_field(values: Any, name: str, unit: str, rank: int) -> tuple[NDArray[np.float64], list[Any]]:
    """Convert an array as ``as_floats`` does, and put named dimensions in the order [y, x] or [y, x, level].

    Parameters
    ----------
    values, name, unit
        As for ``as_floats``.
    rank : int
        3 for a field on levels, else 2.

    Returns
    -------
    array : numpy.ndarray
        The values. An array whose dimensions have no names, or none that is known, keeps its shape.
    coordinates : list
        The array's own coordinates along y and x, each None if it has none.

    Raises
    ------
    ValueError
        If the array has too many dimensions, or a vertical coordinate that runs from the top down.
    """
    array, names = as_floats(values, name, unit), _dimensions(values)
    y, x = (next((each for each in names if pattern.fullmatch(each)), "") for pattern in (_Y, _X))
    others = [each for each, size in zip(names, array.shape, strict=False) if each not in (y, x) and size > 1]
    if rank == 3 and others:
        _require_upwards(_coordinate(values, others[-1]), name)
    if not (y or x):
        return array, [None, None]
    if len(others) > rank - 2:
        wanted = ", ".join(["latitude or y", "longitude or x", "level"][:rank])
        raise ValueError(f"{name} has the dimensions ({', '.join(names)}); give it only ({wanted})")
    order = [y, x, *others, ""][:rank]
    kept = [names.index(each) for each in order if each]
    shape = [array.shape[names.index(each)] if each else 1 for each in order]
    return np.moveaxis(array, kept, range(len(kept))).reshape(shape), [_coordinate(values, each) for each in (y, x)]


def _require_upwards(levels: Any, name: str) -> None:
    """Raise ValueError if a vertical coordinate says, by its unit or its ``positive``, that it starts at the top."""
    if levels is None:
        return
    unit = _spelling(levels)
    positive = "down" if unit in _UNITS["Pa"] else "up" if unit in _UNITS["m"] else _stated(levels, "positive")
    if positive in ("up", "down") and (levels.values[-1] > levels.values[0]) == (positive == "down"):
        raise ValueError(f"{name} runs from the top down along '{levels.name}'; give its levels from the ground up")


def plain_table(table: Any) -> Any:
    """Return a table whose columns are in degrees and m, with NaN, NaT or an empty name where they were masked."""
    if not isinstance(table, Mapping):  # a DataFrame's columns have neither masks nor units
        return table
    columns = {name: table[name] for name in getattr(table, "variables", table)}
    known = [name for name in columns if name in _COLUMN_UNITS]
    along = {name: tuple(_dimensions(columns[name])) for name in known if _dimensions(columns[name])}
    if hasattr(table, "dims") and len(set(along.values())) > 1:
        found = "; ".join(f"{name} along {', '.join(dimensions)}" for name, dimensions in along.items())
        raise ValueError(f"a table's columns must share one dimension, but it has {found}; stack them")
    for name, values in columns.items():
        if name in known:
            columns[name] = as_floats(values, f"the column {name}", _COLUMN_UNITS[name])
        elif np.ma.is_masked(values):
            numeric = values.dtype.kind in "biuf"
            gap = np.datetime64("NaT") if values.dtype.kind == "M" else ""
            columns[name] = as_floats(values, name) if numeric else values.filled(gap)
    return columns
