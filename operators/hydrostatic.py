"""The first link of H: (T, q, ln ps) → level heights and refractivity, with tangent linear and adjoint.

Pressure is a + b ps. Geopotential is integrated from the surface by the trapezoidal rule in ln p, and
turned into geometric height with gravity that depends on latitude and height.

Each column gains a level at either end. Under the lowest, q is constant and T rises by 6.5 K/km. Over the
highest, the air is isothermal; that layer's integral is the hydrostatic delay of Saastamoinen (1972).
"""

import math
from typing import NamedTuple

import numpy as np

from operators.air import DRY_GAS_CONSTANT, VIRTUAL, Coefficients, log_refractivity_slopes, refractivity
from operators.compiled import Array, helper, kernel
from operators.sampler import HEIGHT, HUMIDITY, LOG_N, LOG_P, TEMPERATURE

_DEPTH_BELOW = 0.12  # in ln p: about 1 km
_WARMING_BELOW = math.exp(_DEPTH_BELOW * 0.0065 * DRY_GAS_CONSTANT / 9.80665)
_DEPTH_ABOVE = 2.0  # two scale heights, so that the layer feels the gravity at the centre of the mass above


class Columns(NamedTuple):
    """State vectors, or their increments, by column."""

    temperature: Array
    humidity: Array
    log_surface_pressure: Array


class Setting(NamedTuple):
    """What the state does not change."""

    a: Array  # [level]
    b: Array
    surface_geopotential: Array  # [column]
    gravity: Array
    radius: Array
    offset: Array  # [column, level] of geopotential, or no columns at all


@helper
def _virtual(air: Array, k: int) -> float:
    return air[k, TEMPERATURE] * (1 + VIRTUAL * air[k, HUMIDITY])


@helper
def _extend(air: Array, warming: float, below: float, above: float) -> None:
    """Fill a column's two added levels from their neighbours."""
    top = air.shape[0] - 1
    air[0, LOG_P], air[top, LOG_P] = air[1, LOG_P] + below, air[top - 1, LOG_P] - above
    air[0, TEMPERATURE], air[top, TEMPERATURE] = warming * air[1, TEMPERATURE], air[top - 1, TEMPERATURE]
    air[0, HUMIDITY], air[top, HUMIDITY] = air[1, HUMIDITY], air[top - 1, HUMIDITY]


@helper
def _surface(air: Array, log_ps: float) -> tuple[int, float, float, float]:
    """The layer that holds the surface; how far up it that is, in ln p and as a fraction; and Tv there."""
    k = 0
    while k < air.shape[0] - 2 and air[k + 1, LOG_P] > log_ps:
        k += 1
    depth = air[k, LOG_P] - log_ps
    fraction = depth / (air[k, LOG_P] - air[k + 1, LOG_P])
    return k, depth, fraction, _virtual(air, k) + fraction * (_virtual(air, k + 1) - _virtual(air, k))


@kernel
def build_air(state: Columns, setting: Setting, first: int, last: int, out: Array) -> None:
    """Height, ln p, T and q on the extended levels of the columns ``first`` to ``last``."""
    levels = out.shape[1]
    integral = np.zeros(levels)  # of Tv over −ln p
    for c in range(first, last):
        air, log_ps = out[c], state.log_surface_pressure[c]
        ps = math.exp(log_ps)
        for k in range(1, levels - 1):
            air[k, LOG_P] = math.log(setting.a[k - 1] + setting.b[k - 1] * ps)
            air[k, TEMPERATURE], air[k, HUMIDITY] = state.temperature[c, k - 1], state.humidity[c, k - 1]
        _extend(air, _WARMING_BELOW, _DEPTH_BELOW, _DEPTH_ABOVE)
        for k in range(1, levels):
            mean = 0.5 * (_virtual(air, k - 1) + _virtual(air, k))
            integral[k] = integral[k - 1] + mean * (air[k - 1, LOG_P] - air[k, LOG_P])
        s, depth, _, at_surface = _surface(air, log_ps)
        to_surface = integral[s] + 0.5 * (_virtual(air, s) + at_surface) * depth
        for k in range(levels):
            phi = setting.surface_geopotential[c] + DRY_GAS_CONSTANT * (integral[k] - to_surface)
            if setting.offset.size:
                phi += setting.offset[c, min(max(k - 1, 0), levels - 3)]
            air[k, HEIGHT] = setting.radius[c] * phi / (setting.gravity[c] * setting.radius[c] - phi)


@kernel
def build_refractivity(air: Array, coefficients: Coefficients, first: int, last: int, out: Array) -> None:
    """Height and ln N from height, ln p, T and q."""
    for c in range(first, last):
        for k in range(air.shape[1]):
            per_pascal = refractivity(coefficients, 1.0, air[c, k, TEMPERATURE], air[c, k, HUMIDITY])
            out[c, k, HEIGHT] = air[c, k, HEIGHT]
            out[c, k, LOG_N] = air[c, k, LOG_P] + math.log(per_pascal)


@helper
def _pressure_slope(setting: Setting, ps: float, level: int) -> float:
    """∂ ln p / ∂ ln ps on one of the model's levels."""
    return setting.b[level] * ps / (setting.a[level] + setting.b[level] * ps)


@helper
def _height_slope(setting: Setting, c: int, height: float) -> float:
    """∂h / ∂(integral of Tv over −ln p): the gas constant over gravity at that height."""
    return DRY_GAS_CONSTANT * (1 + height / setting.radius[c]) ** 2 / setting.gravity[c]


@helper
def _surface_slopes(air: Array, log_ps: float) -> tuple[int, float, float, float, float, float]:
    """The surface's layer, and the derivatives of the integral from its bottom to the surface.

    They are by Tv at its bottom and top, by ln p at its bottom and top, and by ln ps.
    """
    s, depth, fraction, at_surface = _surface(air, log_ps)
    bend = 0.5 * fraction**2 * (_virtual(air, s + 1) - _virtual(air, s))
    return s, depth * (1 - 0.5 * fraction), 0.5 * depth * fraction, at_surface - bend, bend, -at_surface


@kernel
def tangent_linear(
    base: Array,
    log_ps: Array,
    setting: Setting,
    coefficients: Coefficients,
    increment: Columns,
    first: int,
    last: int,
    out: Array,
) -> None:
    """A field's increment, of two channels or four, from the state's. ``base`` comes from ``build_air``."""
    levels = base.shape[1]
    d, d_virtual, d_integral = np.zeros((levels, 4)), np.zeros(levels), np.zeros(levels)
    for c in range(first, last):
        air, ps, d_log_ps = base[c], math.exp(log_ps[c]), increment.log_surface_pressure[c]
        for k in range(1, levels - 1):
            d[k, LOG_P] = _pressure_slope(setting, ps, k - 1) * d_log_ps
            d[k, TEMPERATURE], d[k, HUMIDITY] = increment.temperature[c, k - 1], increment.humidity[c, k - 1]
        _extend(d, _WARMING_BELOW, 0.0, 0.0)
        for k in range(levels):
            d_virtual[k] = (1 + VIRTUAL * air[k, HUMIDITY]) * d[k, TEMPERATURE]
            d_virtual[k] += VIRTUAL * air[k, TEMPERATURE] * d[k, HUMIDITY]
        for k in range(1, levels):
            d_integral[k] = d_integral[k - 1] + 0.5 * (
                (d_virtual[k - 1] + d_virtual[k]) * (air[k - 1, LOG_P] - air[k, LOG_P])
                + (_virtual(air, k - 1) + _virtual(air, k)) * (d[k - 1, LOG_P] - d[k, LOG_P])
            )
        s, by_tv0, by_tv1, by_p0, by_p1, by_ps = _surface_slopes(air, log_ps[c])
        d_surface = d_integral[s] + by_tv0 * d_virtual[s] + by_tv1 * d_virtual[s + 1]
        d_surface += by_p0 * d[s, LOG_P] + by_p1 * d[s + 1, LOG_P] + by_ps * d_log_ps
        for k in range(levels):
            out[c, k, HEIGHT] = _height_slope(setting, c, air[k, HEIGHT]) * (d_integral[k] - d_surface)
            if out.shape[2] == 2:
                by_t, by_q = log_refractivity_slopes(coefficients, air[k, TEMPERATURE], air[k, HUMIDITY])
                out[c, k, LOG_N] = d[k, LOG_P] + by_t * d[k, TEMPERATURE] + by_q * d[k, HUMIDITY]
            else:
                for channel in (LOG_P, TEMPERATURE, HUMIDITY):
                    out[c, k, channel] = d[k, channel]


@kernel
def adjoint(
    base: Array,
    log_ps: Array,
    setting: Setting,
    coefficients: Coefficients,
    gradient: Array,
    first: int,
    last: int,
    out: Columns,
) -> None:
    """The transpose of ``tangent_linear``: its statements in reverse order."""
    levels = base.shape[1]
    top = levels - 1
    g, g_virtual, g_integral = np.zeros((levels, 4)), np.zeros(levels), np.zeros(levels)
    for c in range(first, last):
        air, ps, g_surface = base[c], math.exp(log_ps[c]), 0.0
        for k in range(levels):
            g_integral[k] = _height_slope(setting, c, air[k, HEIGHT]) * gradient[c, k, HEIGHT]
            g_surface -= g_integral[k]
            g_virtual[k] = 0.0
            if gradient.shape[2] == 2:
                by_t, by_q = log_refractivity_slopes(coefficients, air[k, TEMPERATURE], air[k, HUMIDITY])
                g[k, LOG_P] = gradient[c, k, LOG_N]
                g[k, TEMPERATURE], g[k, HUMIDITY] = by_t * g[k, LOG_P], by_q * g[k, LOG_P]
            else:
                for channel in (LOG_P, TEMPERATURE, HUMIDITY):
                    g[k, channel] = gradient[c, k, channel]
        s, by_tv0, by_tv1, by_p0, by_p1, by_ps = _surface_slopes(air, log_ps[c])
        g_integral[s] += g_surface
        g_virtual[s], g_virtual[s + 1] = by_tv0 * g_surface, by_tv1 * g_surface
        g[s, LOG_P] += by_p0 * g_surface
        g[s + 1, LOG_P] += by_p1 * g_surface
        g_log_ps, above = by_ps * g_surface, 0.0
        for k in range(top, 0, -1):
            above += 0.5 * g_integral[k]
            by_mean = above * (air[k - 1, LOG_P] - air[k, LOG_P])
            by_depth = above * (_virtual(air, k - 1) + _virtual(air, k))
            g_virtual[k - 1] += by_mean
            g_virtual[k] += by_mean
            g[k - 1, LOG_P] += by_depth
            g[k, LOG_P] -= by_depth
        for k in range(levels):
            g[k, TEMPERATURE] += (1 + VIRTUAL * air[k, HUMIDITY]) * g_virtual[k]
            g[k, HUMIDITY] += VIRTUAL * air[k, TEMPERATURE] * g_virtual[k]
        g[0, TEMPERATURE] *= _WARMING_BELOW
        for channel in (LOG_P, TEMPERATURE, HUMIDITY):
            g[1, channel] += g[0, channel]
            g[top - 1, channel] += g[top, channel]
        for k in range(1, top):
            out.temperature[c, k - 1], out.humidity[c, k - 1] = g[k, TEMPERATURE], g[k, HUMIDITY]
            g_log_ps += _pressure_slope(setting, ps, k - 1) * g[k, LOG_P]
        out.log_surface_pressure[c] = g_log_ps
