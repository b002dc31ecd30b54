"""The fields that an atmosphere may carry besides T, q and ln ps, such as rain: their names and units."""

import keyword
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.geometry.grid import Grid
from operators.jit.compiled import Array

HYDROMETEORS = ("cloud_water", "rain", "ice", "snow", "graupel")  # mass per mass of moist air
MASS_FRACTION = "kg kg-1"
# The attributes of the air that a user's operator sees, and the other variables of a state and of its stored copy.
_TAKEN = {
    *("temperature", "specific_humidity", "pressure", "vapour_pressure", "refractivity", "density", "height"),
    *("ground", "distance", "length", "geometric_delay", "at", "above"),
    *("surface_pressure", "log_surface_pressure", "air_temperature", "air_pressure", "surface_air_pressure"),
    *("humidity", "altitude", "surface_altitude", "ap", "state_name"),
    *("relative_humidity", "orography", "latitude", "longitude", "level", "time", "scored", "a", "b", "x", "y"),
}


def require_field_name(name: object) -> None:
    """Raise ValueError unless a further field may have this name."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)) or keyword.iskeyword(name):
        raise ValueError(f"{name!r} cannot name a field; use letters, digits and underscores, as in 'cloud_water'")
    if name in _TAKEN:
        raise ValueError(f"'{name}' cannot name a further field, as it has a meaning already; choose another name")


def fit_fields(
    grid: Grid, levels: int, fields: Mapping[str, Any], units: Mapping[str, str]
) -> tuple[dict[str, Array], dict[str, str]]:
    """Return the fields as arrays [y, x, level], and their units. Hydrometeors are converted to kg/kg."""
    if not isinstance(fields, Mapping):
        raise ValueError(f"fields is a {type(fields).__name__}; give a dict of arrays by name, as in {{'rain': array}}")
    if idle := [name for name in units if name not in fields]:
        raise ValueError(f"field_units names {idle[0]}, which is not among the fields")
    arrays, found = {}, {}
    for name, values in fields.items():
        require_field_name(name)
        stated = values.attrs.get("units") if hasattr(values, "dims") else getattr(values, "units", None)
        target: Any = "kg/kg" if name in HYDROMETEORS else None
        if target and units.get(name, MASS_FRACTION) not in (MASS_FRACTION, target):
            raise ValueError(f"field_units gives '{units[name]}' for {name}, but that is in {MASS_FRACTION}")
        if not target and not (stated or units.get(name)):
            raise ValueError(f"{name} has no unit; give field_units={{'{name}': UNIT}}, with '1' for a pure number")
        if not target and stated and units.get(name, str(stated)) != str(stated):
            raise ValueError(f"{name} is in '{stated}', but field_units gives '{units[name]}'")
        arrays[name] = grid._fit(values, name, target, levels)
        found[name] = MASS_FRACTION if target else str(stated or units[name])
    return arrays, found


def ignoring_the_rest(matrix: LinearOperator, size: int) -> LinearOperator:
    """Append columns of zeros to a matrix, so that it takes a vector of ``size`` values and reads the first of them."""
    used = matrix.shape[1]
    if used == size:
        return matrix
    return LinearOperator(
        (matrix.shape[0], size),
        lambda vector: matrix.matvec(vector[:used]),
        lambda weights: np.pad(matrix.rmatvec(weights.ravel()), (0, size - used)),
        dtype=float,
    )
