"""Names and units for vectors that are laid out as a state's: increments and sensitivities."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from operators import State
from testbed.support.errors import InputError

# For each variable of a state: the stem of its name in a dataset, its name in words, and its unit.
_LABELS = {
    "temperature": ("air_temperature", "temperature", "K"),
    "specific_humidity": ("specific_humidity", "specific humidity", "kg kg-1"),
    "log_surface_pressure": ("log_surface_pressure", "the natural logarithm of surface pressure", "1"),
    "refractivity": ("refractivity", "refractivity, 1e6 (n - 1)", "1"),
}
_RECIPROCALS = {"1": "", "K": "K-1", "kg kg-1": "kg-1 kg"}


def labelled_vector(
    state: State, vector: ArrayLike, kind: Literal["increment", "sensitivity"], dims: tuple, units: str = "1"
) -> dict[str, xr.Variable]:
    """Split a vector by the state's variables, as ``NAME_increment`` or ``NAME_sensitivity``.

    ``dims`` are the dataset's (level, y, x). ``units`` are those of the quantity whose derivative a sensitivity is.
    """
    values = np.asarray(vector)
    if values.shape not in (state.vector.shape, (state.vector.size, 1)) or values.dtype.kind not in "fiu":
        given = f"has the shape {values.shape}" if values.dtype.kind in "fiu" else "is not an array of numbers"
        raise InputError(f"{kind}: {given}; give one number for each of the {state.vector.size:,} in state.vector")
    variables = {}
    for name, part in state.unpack(values.ravel()).items():
        stem, words, unit = _LABELS.get(name) or (name, name.replace("_", " "), state.field_units[name])
        if name == "log_surface_pressure" and not state.ground()[1]:
            words = "the natural logarithm of pressure at sea level"
        if kind == "increment":
            attrs = {"long_name": f"increment of {words}", "units": unit}
            attrs |= {"units_metadata": "temperature: difference"} if unit == "K" else {}
        else:
            factors = [units * (units != "1"), _RECIPROCALS.get(unit, f"({unit})-1")]
            attrs = {"long_name": f"derivative with respect to {words}", "units": " ".join(factors).strip() or "1"}
        ordered = np.moveaxis(part, -1, 0) if part.ndim == 3 else part
        variables[f"{stem}_{kind}"] = xr.Variable(dims[-part.ndim :], ordered, attrs)
    return variables
