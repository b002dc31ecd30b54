"""Specific humidity from whichever humidity variable a model has."""

import re
from itertools import pairwise

import numpy as np

from operators.air import saturation_pressure, specific_humidity
from operators.states.upper_air import humidity_ratio
from testbed.files.gridded.layout import list_variables
from testbed.files.gridded.variables import DRY_LEVELS, Fields
from testbed.support.errors import warn

# Producers whose saturation blends water and ice: the blend's range of temperature in K, and its exponent.
_MIXED_PHASE = {
    r"ecmf|ecmwf|grib_to_netcdf|\bera-?5": (250.16, 273.16, 2),
    r"\b(gfs|gdas|gefs|cfsr?)\b|global forecast": (253.15, 273.15, 1),
}


def producer_saturation(fields: Fields, temperature: np.ndarray) -> np.ndarray:
    """Calculate the saturation vapour pressure in Pa as the fields' producer defines it: by default over water."""
    producer = " ".join(map(str, fields.dataset.attrs.values()))
    water = saturation_pressure(temperature)
    for pattern, (cold, warm, power) in _MIXED_PHASE.items():
        if re.search(pattern, producer, re.IGNORECASE):
            liquid = np.clip((temperature - cold) / (warm - cold), 0, 1) ** power
            return liquid * water + (1 - liquid) * saturation_pressure(temperature, "ice")
    return water


def read_humidity(fields: Fields, temperature: np.ndarray, pressure: np.ndarray, source: object) -> np.ndarray:
    """Read specific humidity. Each level takes it directly, else from mixing ratio, else from relative humidity.

    Parameters
    ----------
    fields : Fields
        The model's fields.
    temperature : numpy.ndarray
        In K, [y, x, level].
    pressure : numpy.ndarray
        In Pa, broadcastable to that shape.
    source : object
        What a warning calls the model.

    Returns
    -------
    numpy.ndarray
        In kg/kg, [y, x, level]. A level above 300 hPa without humidity continues the level below by a climatology.
    """
    conversions = {
        "specific_humidity": lambda q: q,
        "mixing_ratio": lambda w: w / (1 + w),
        "relative_humidity": lambda r: specific_humidity(r * producer_saturation(fields, temperature), pressure),
    }
    roles = [role for role in conversions if fields.variable(role) is not None]
    if not roles:
        wanted = "specific humidity, mixing ratio or relative humidity"
        raise ValueError(f"holds no humidity on its levels ({wanted}); found {list_variables(fields.dataset)}")
    humidity, absent = np.empty(temperature.shape), np.ones(temperature.shape[2], bool)
    for role in roles:
        if absent.any():
            humidity[..., absent] = conversions[role](fields.get_with_gaps(role))[..., absent]
            absent[:] = np.isnan(humidity).all(axis=(0, 1))

    # Producers leave humidity out on whole upper levels, where it adds little to a delay.
    column = np.broadcast_to(pressure, humidity.shape)[0, 0]
    upwards, absent = np.argsort(-column), absent & (column < DRY_LEVELS)
    for below, level in pairwise(upwards):
        if absent[level]:
            humidity[..., level] = humidity[..., below] * humidity_ratio(column[level], column[below])
    fields.require_complete(humidity, roles[0])
    if absent.any():
        levels = ", ".join(f"{p / 100:.3g}" for p in column[absent])
        warn(f"{source}: no humidity at {levels} hPa; the humidity of the level below is continued by a climatology")
    return humidity
