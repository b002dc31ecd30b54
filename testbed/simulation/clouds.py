"""Synthetic cloud and precipitation: a band along the front, and showers on its warm side."""

import numpy as np
from scipy import special

from operators import Array, Atmosphere
from operators.air import DRY_GAS_CONSTANT
from testbed.assimilation.humidity import relative_humidity

_FREEZING = 273.15  # K
_CLOUD_BASE = 800.0  # m above the ground
# The greatest content in kg/m³, in the front's band and in the core of a shower. These are our own round numbers.
_CONTENTS = {
    "cloud_water": (0.3e-3, 1.0e-3),
    "rain": (0.25e-3, 2.0e-3),
    "ice": (0.05e-3, 0.2e-3),
    "snow": (0.3e-3, 0.5e-3),
    "graupel": (0.0, 1.5e-3),
}
_TOPS = 9000.0, 11_000.0  # m, of the band and of the showers


def _ramp(values: Array, start: float, end: float) -> Array:
    """Rise smoothly from exactly 0 at ``start`` to 1 at ``end``."""
    x = ((values - start) / (end - start)).clip(0, 1)
    return x * x * (3 - 2 * x)


def hydrometeors(state: Atmosphere, names: list[str], band: Array, warm: Array, cells: Array) -> dict[str, Array]:
    """Calculate hydrometeors that suit an atmosphere's temperature and moisture. They take no vapour from it.

    Parameters
    ----------
    state : Atmosphere
        The air.
    names : list of str
        Which to calculate.
    band, warm : numpy.ndarray
        Between 0 and 1, [y, x, 1]: nearness to the front's band of rain, and to the air mass that has showers.
    cells : numpy.ndarray
        A random field of about unit variance, [y, x, 1]. Showers stand on its peaks.

    Returns
    -------
    dict of numpy.ndarray
        In kg/kg, [y, x, level].
    """
    heights, celsius = state.heights, state.temperature - _FREEZING
    above_ground = heights - state.ground()[0][..., None]
    low = above_ground < 3000.0
    moisture = np.sum(relative_humidity(state) * low, axis=-1, keepdims=True) / low.sum(axis=-1, keepdims=True)
    strengths = _ramp(band, 0.1, 1.0) * special.expit(1.5 + cells), _ramp(warm * cells, 0.7, 2.5)
    in_cloud, frozen = _ramp(above_ground, _CLOUD_BASE, 2 * _CLOUD_BASE), _ramp(celsius, 2.0, -2.0)
    shapes = {
        "cloud_water": in_cloud * _ramp(celsius, -25.0, 0.0),
        "rain": _ramp(celsius, 0.0, 4.0),
        "ice": in_cloud * _ramp(celsius, -10.0, -30.0),
        "snow": frozen * _ramp(celsius, -45.0, -10.0),
        "graupel": frozen * _ramp(celsius, -40.0, -10.0),
    }
    systems = [
        strength * _ramp(moisture, 0.3, 0.6) * _ramp(heights, top, top - 3000.0)
        for strength, top in zip(strengths, _TOPS, strict=True)
    ]
    density = state.pressure / (DRY_GAS_CONSTANT * state.temperature)
    return {name: shapes[name] * np.tensordot(_CONTENTS[name], systems, 1) / density for name in names}
