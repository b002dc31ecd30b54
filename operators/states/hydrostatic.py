"""The first link of H: from (T, q, ln ps) to level heights and refractivity.

Pressure is a + b ps. Geopotential is integrated from the surface by the trapezoidal rule in ln p, and converted to
geometric height with gravity that depends on latitude and height. The compressibility of a real gas makes each layer
thinner by the factor Z. That holds for a producer's own heights too, since their ``offset`` is from an ideal gas's.

Each column is extended by one level at either end. Below the lowest model level, q is constant and T rises by 6.5 K/km
downwards. Above the highest, the air is isothermal; that layer's integral is the hydrostatic delay of
Saastamoinen (1972). The columns of a low model come here already continued to 100 hPa, by ``upper_air``.
"""

import math
from typing import NamedTuple

import numpy as np

from operators.air import DRY_GAS_CONSTANT, VIRTUAL, Formula, compressibility_factor, log_refractivity
from operators.jit.compiled import Array, helper, kernel
from operators.jit.logarithm import log
from operators.states.sampler import HEIGHT, HUMIDITY, LOG_N, LOG_P, TEMPERATURE

TV = 4  # in a column ``air``, the row of virtual temperature, which follows a field's four channels
_DEPTH_BELOW = 0.12  # in ln p: about 1 km
WARMING_BELOW = math.exp(_DEPTH_BELOW * 0.0065 * DRY_GAS_CONSTANT / 9.80665)
_DEPTH_ABOVE = 2.0  # in ln p: two scale heights, so that gravity is taken at the centre of mass of the air above


class Columns(NamedTuple):
    """A state vector or an increment by variable: T and q as [column, level], and ln ps as [column]."""

    temperature: Array
    humidity: Array
    log_surface_pressure: Array


class ColumnConstants(NamedTuple):
    """The inputs of the hydrostatic integration that do not depend on the state vector."""

    a: Array  # [level], in Pa
    b: Array  # [level]
    surface_geopotential: Array  # [column], in m²/s²
    gravity: Array  # [column], at sea level, in m/s²
    radius: Array  # [column]: the gravity radius, in m
    offset: Array  # [column, extended level]: given minus hydrostatic geopotential; empty if no heights were given

    def of(self, part: slice) -> "ColumnConstants":
        """Return the constants of a range of columns."""
        return ColumnConstants(self.a, self.b, *(values[part] for values in self[2:]))


@helper
def _fill_virtual_temperature(formula: Formula, air: Array) -> None:
    """Calculate a column's virtual temperature Tv = p / (ρ R_dry), in K. For a real gas it includes the factor Z."""
    for k in range(air.shape[1]):
        air[TV, k] = air[TEMPERATURE, k] * (1 + VIRTUAL * air[HUMIDITY, k])
    if len(formula) != 3 and formula.compressible:
        for k in range(air.shape[1]):
            air[TV, k] *= compressibility_factor(math.exp(air[LOG_P, k]), air[TEMPERATURE, k], air[HUMIDITY, k])


@helper
def _extend(air: Array) -> None:
    """Fill a column's two added levels from their neighbours."""
    top = air.shape[1] - 1
    air[LOG_P, 0], air[LOG_P, top] = air[LOG_P, 1] + _DEPTH_BELOW, air[LOG_P, top - 1] - _DEPTH_ABOVE
    air[TEMPERATURE, 0], air[TEMPERATURE, top] = WARMING_BELOW * air[TEMPERATURE, 1], air[TEMPERATURE, top - 1]
    air[HUMIDITY, 0], air[HUMIDITY, top] = air[HUMIDITY, 1], air[HUMIDITY, top - 1]


@helper
def find_surface(air: Array, log_ps: float) -> tuple[int, float, float, float]:
    """Locate the surface within a column.

    Parameters
    ----------
    air : numpy.ndarray
        The column, [5, extended level].
    log_ps : float
        Logarithm of the surface pressure in Pa.

    Returns
    -------
    layer : int
        The layer that contains the surface.
    depth, fraction : float
        Distance from that layer's bottom up to the surface, in ln p and as a fraction of the layer.
    at_surface : float
        Virtual temperature at the surface, in K.
    """
    k = 0
    while k < air.shape[1] - 2 and air[LOG_P, k + 1] > log_ps:
        k += 1
    depth = air[LOG_P, k] - log_ps
    fraction = depth / (air[LOG_P, k] - air[LOG_P, k + 1])
    lower, upper = air[TV, k], air[TV, k + 1]
    return k, depth, fraction, lower + fraction * (upper - lower)


@helper
def build_air(state: Columns, constants: ColumnConstants, formula: Formula, c: int, air: Array) -> None:
    """Calculate height, ln p, T, q and Tv on the extended levels of column c, as ``air``, [5, extended level]."""
    levels, log_ps = air.shape[1], state.log_surface_pressure[c]
    ps, integral = math.exp(log_ps), air[HEIGHT]  # of Tv over −ln p, until the heights replace it
    for k in range(levels - 2):
        air[LOG_P, k + 1] = log(constants.a[k] + constants.b[k] * ps)
    for k in range(levels - 2):
        air[TEMPERATURE, k + 1], air[HUMIDITY, k + 1] = state.temperature[c, k], state.humidity[c, k]
    _extend(air)
    _fill_virtual_temperature(formula, air)
    total = integral[0] = 0.0
    for k in range(levels - 1):
        mean = 0.5 * (air[TV, k] + air[TV, k + 1])
        total += mean * (air[LOG_P, k] - air[LOG_P, k + 1])
        integral[k + 1] = total
    s, depth, _, at_surface = find_surface(air, log_ps)
    to_surface = integral[s] + 0.5 * (air[TV, s] + at_surface) * depth
    surface_geopotential, gravity, radius = constants.surface_geopotential[c], constants.gravity[c], constants.radius[c]
    for k in range(levels):
        phi = surface_geopotential + DRY_GAS_CONSTANT * (integral[k] - to_surface)
        if constants.offset.size:
            phi += constants.offset[c, k]
        air[HEIGHT, k] = radius * phi / (gravity * radius - phi)


@kernel
def build_field(state: Columns, constants: ColumnConstants, formula: Formula, out: Array) -> None:
    """Calculate the channels of a field on the extended levels.

    Parameters
    ----------
    state : Columns
        The state vector.
    constants : ColumnConstants
        The level coefficients, orography and gravity.
    formula : Coefficients or ExtendedFormula
        The refractivity constants.
    out : numpy.ndarray
        Output, [column, extended level × channel]. Two channels are height and ln N. One or four are the first of
        height, ln p, T and q.
    """
    levels = constants.a.size + 2
    air, channels = np.empty((5, levels)), out.shape[1] // levels
    for c in range(len(out)):
        build_air(state, constants, formula, c, air)
        if channels == 2:
            for k in range(levels):
                log_n = log_refractivity(formula, air[LOG_P, k], air[TEMPERATURE, k], air[HUMIDITY, k])
                out[c, 2 * k + HEIGHT], out[c, 2 * k + LOG_N] = air[HEIGHT, k], log_n
        else:
            for channel in range(channels):
                for k in range(levels):
                    out[c, channels * k + channel] = air[channel, k]
