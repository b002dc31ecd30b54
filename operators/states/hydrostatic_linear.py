"""The tangent linear and adjoint of ``hydrostatic``.

An analysis runs them hundreds of times at one state, so they read partial derivatives that can be stored. Reading
them is then most of the cost, so they are stored in single precision. Sums are in double precision, and both
directions read the same numbers. The adjoint is therefore exact, and the tangent linear is accurate to 1e-7.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from operators.air import DRY_GAS_CONSTANT, VIRTUAL, Formula, log_compressibility_partials, log_refractivity_partials
from operators.jit.compiled import Array, Integers, helper, kernel, unsigned
from operators.states.hydrostatic import TV, WARMING_BELOW, ColumnConstants, Columns, build_air, find_surface
from operators.states.sampler import HEIGHT, HUMIDITY, LOG_N, LOG_P, TEMPERATURE

# The partial derivatives on each extended level. I is the integral of Tv over −ln p from the lowest extended level.
# DI_DTV is half the depth, in ln p, of the layer below the level. In a field of two channels, DLOGP_DLOGPS includes
# the factor ∂ ln N / ∂ ln p, which is 1 for three terms in an ideal gas.
DTV_DT, DTV_DQ, DI_DTV, DH_DI, DH_DLOGPS, DLOGP_DLOGPS, DLOGN_DT, DLOGN_DQ = range(8)


class Partials(NamedTuple):
    """The partial derivatives of the link from state to field, at one state."""

    levels: NDArray[np.float32]  # [column, derivative, extended level]
    surface_layer: Integers  # [column]: the layer that contains the surface
    surface: Array  # [column, 2]: ∂/∂Tv, at that layer's bottom and top, of the integral from its bottom to the surface


def allocate_partials(columns: int, levels: int) -> Partials:
    """Allocate the partial derivatives for this many columns and extended levels."""
    return Partials(np.empty((columns, 8, levels), np.float32), np.empty(columns, np.int32), np.empty((columns, 2)))


@helper
def _add_compressibility(air: Array, dlogp_dlogps: Array, work: Array, c: int, out: Partials) -> None:
    """Turn column c's partial derivatives of Tv and of height into those of a real gas, whose Tv has the factor Z."""
    d, s, dtv_dlogps, di_dlogps = out.levels[c], out.surface_layer[c], work[0], work[1]
    for k in range(air.shape[1]):
        tv, t, q = air[TV, k], air[TEMPERATURE, k], air[HUMIDITY, k]
        dlogz_dlogp, dlogz_dt, dlogz_dq = log_compressibility_partials(math.exp(air[LOG_P, k]), t, q)
        d[DTV_DT, k], d[DTV_DQ, k] = tv * (1 / t + dlogz_dt), tv * (VIRTUAL / (1 + VIRTUAL * q) + dlogz_dq)
        dtv_dlogps[k] = tv * dlogz_dlogp * dlogp_dlogps[k]
    # Through Z, Tv depends on ps. That passes to the heights as any change of Tv does in ``_column_tl``.
    di_dlogps[0] = 0.0
    for k in range(air.shape[1] - 1):
        di_dlogps[k + 1] = di_dlogps[k] + d[DI_DTV, k + 1] * (dtv_dlogps[k] + dtv_dlogps[k + 1])
    dsurface_dlogps = di_dlogps[s] + out.surface[c, 0] * dtv_dlogps[s] + out.surface[c, 1] * dtv_dlogps[s + 1]
    for k in range(air.shape[1]):
        d[DH_DLOGPS, k] += d[DH_DI, k] * (di_dlogps[k] - dsurface_dlogps)


@kernel
def linearise(state: Columns, constants: ColumnConstants, formula: Formula, channels: int, out: Partials) -> None:
    """Calculate the partial derivatives of ``build_field``, whose first three arguments it shares, for its channels."""
    levels = out.levels.shape[2]
    air, work = np.empty((5, levels)), np.empty((4, levels))
    dlogp_dlogps, di_dlogps = work[0], work[1]
    for c in range(len(state.temperature)):
        build_air(state, constants, formula, c, air)
        d, log_ps = out.levels[c], state.log_surface_pressure[c]
        ps = math.exp(log_ps)
        for k in range(levels - 2):
            dlogp_dlogps[k + 1] = constants.b[k] * ps / (constants.a[k] + constants.b[k] * ps)
        dlogp_dlogps[0], dlogp_dlogps[levels - 1] = dlogp_dlogps[1], dlogp_dlogps[levels - 2]
        total = di_dlogps[0] = d[DI_DTV, 0] = 0.0
        for k in range(levels - 1):
            mean = 0.5 * (air[TV, k] + air[TV, k + 1])
            d[DI_DTV, k + 1] = 0.5 * (air[LOG_P, k] - air[LOG_P, k + 1])
            total += mean * (dlogp_dlogps[k] - dlogp_dlogps[k + 1])
            di_dlogps[k + 1] = total

        # `surface` is I at the surface. It depends on ps through the depths of the layer and of its part below ground.
        s, depth, fraction, at_surface = find_surface(air, log_ps)
        dsurface_dlogp_top = 0.5 * fraction**2 * (air[TV, s + 1] - air[TV, s])
        dsurface_dlogps = di_dlogps[s] + at_surface * (dlogp_dlogps[s] - 1)
        dsurface_dlogps += dsurface_dlogp_top * (dlogp_dlogps[s + 1] - dlogp_dlogps[s])
        out.surface_layer[c] = s
        out.surface[c, 0], out.surface[c, 1] = depth * (1 - 0.5 * fraction), 0.5 * depth * fraction

        # A loop with many outputs does not vectorise, so there are three.
        per_radius, at_sea_level = 1 / constants.radius[c], DRY_GAS_CONSTANT / constants.gravity[c]
        for k in range(levels):
            dh_di = at_sea_level * (1 + air[HEIGHT, k] * per_radius) ** 2
            d[DH_DI, k], d[DH_DLOGPS, k] = dh_di, dh_di * (di_dlogps[k] - dsurface_dlogps)
        for k in range(levels):
            d[DTV_DT, k], d[DTV_DQ, k] = 1 + VIRTUAL * air[HUMIDITY, k], VIRTUAL * air[TEMPERATURE, k]
            d[DLOGP_DLOGPS, k] = dlogp_dlogps[k]
        for k in range(levels):
            log_p, t, q = air[LOG_P, k], air[TEMPERATURE, k], air[HUMIDITY, k]
            dlogn_dlogp, d[DLOGN_DT, k], d[DLOGN_DQ, k] = log_refractivity_partials(formula, log_p, t, q)
            if len(formula) != 3 and channels == 2:
                d[DLOGP_DLOGPS, k] = dlogn_dlogp * dlogp_dlogps[k]
        if len(formula) != 3 and formula.compressible:
            _add_compressibility(air, dlogp_dlogps, work[2:], c, out)


@helper
def _extend_tl(values_tl: Array, factor_below: float, extended_tl: Array) -> None:
    """Copy a column's increments to the extended levels."""
    for k in range(values_tl.size):
        extended_tl[k + 1] = values_tl[k]
    extended_tl[0] = factor_below * values_tl[0]
    extended_tl[values_tl.size + 1] = values_tl[values_tl.size - 1]


@helper
def _extend_ad(extended_ad: Array, factor_below: float, values_ad: Array) -> None:
    """Run the adjoint of ``_extend_tl``. The loop comes first, because assigning is faster than adding to zeros."""
    for k in range(values_ad.size):
        values_ad[k] = extended_ad[k + 1]
    values_ad[values_ad.size - 1] += extended_ad[values_ad.size + 1]
    values_ad[0] += factor_below * extended_ad[0]


@helper
def _column_tl(partials: Partials, c: int, state_tl: Columns, work: Array, field_tl: Array) -> None:
    """Run the tangent linear for column c."""
    d, s, levels = partials.levels[c], partials.surface_layer[c], work.shape[1]
    t_tl, q_tl, tv_tl, i_tl = work[0], work[1], work[2], work[3]
    log_ps_tl = state_tl.log_surface_pressure[c]
    _extend_tl(state_tl.temperature[c], WARMING_BELOW, t_tl)
    _extend_tl(state_tl.humidity[c], 1.0, q_tl)
    for k in range(levels):
        tv_tl[k] = d[DTV_DT, k] * t_tl[k] + d[DTV_DQ, k] * q_tl[k]
    surface_tl = partials.surface[c, 0] * tv_tl[s] + partials.surface[c, 1] * tv_tl[s + 1]
    total_tl = i_tl[0] = 0.0
    for k in range(levels - 1):
        total_tl += d[DI_DTV, k + 1] * (tv_tl[k] + tv_tl[k + 1])
        i_tl[k + 1] = total_tl
    surface_tl += i_tl[s]
    for k in range(levels):
        h_tl = d[DH_DI, k] * (i_tl[k] - surface_tl) + d[DH_DLOGPS, k] * log_ps_tl
        log_p_tl = d[DLOGP_DLOGPS, k] * log_ps_tl
        if field_tl.size == 2 * levels:
            log_n_tl = log_p_tl + d[DLOGN_DT, k] * t_tl[k] + d[DLOGN_DQ, k] * q_tl[k]
            field_tl[2 * k + HEIGHT], field_tl[2 * k + LOG_N] = h_tl, log_n_tl
        else:
            field_tl[4 * k + HEIGHT], field_tl[4 * k + LOG_P] = h_tl, log_p_tl
            field_tl[4 * k + TEMPERATURE], field_tl[4 * k + HUMIDITY] = t_tl[k], q_tl[k]


@helper
def _column_ad(partials: Partials, c: int, field_ad: Array, work: Array, state_ad: Columns) -> None:
    """Run the adjoint of ``_column_tl``, whose last loop is split into several here so that they vectorise."""
    d, s, levels = partials.levels[c], partials.surface_layer[c], work.shape[1]
    t_ad, q_ad, tv_ad, i_ad, log_p_ad = work[0], work[1], work[2], work[3], work[4]
    h_ad = i_ad  # shared for speed: h_ad[k] is last read where i_ad[k] is first set
    if field_ad.size == 2 * levels:
        # adjoint of: field_tl = h_tl, log_n_tl, where log_n_tl = log_p_tl + DLOGN_DT * t_tl + DLOGN_DQ * q_tl
        for k in range(levels):
            h_ad[k], log_p_ad[k] = field_ad[2 * k + HEIGHT], field_ad[2 * k + LOG_N]
        for k in range(levels):
            t_ad[k] = d[DLOGN_DT, k] * log_p_ad[k]
            q_ad[k] = d[DLOGN_DQ, k] * log_p_ad[k]
    else:
        # adjoint of: field_tl = h_tl, log_p_tl, t_tl, q_tl
        for k in range(levels):
            h_ad[k], log_p_ad[k] = field_ad[4 * k + HEIGHT], field_ad[4 * k + LOG_P]
            t_ad[k], q_ad[k] = field_ad[4 * k + TEMPERATURE], field_ad[4 * k + HUMIDITY]
    log_ps_ad = surface_ad = 0.0
    for k in range(levels):
        # adjoint of: log_p_tl = DLOGP_DLOGPS * log_ps_tl
        log_ps_ad += d[DLOGP_DLOGPS, k] * log_p_ad[k]
        # adjoint of: h_tl = DH_DI * (i_tl[k] - surface_tl) + DH_DLOGPS * log_ps_tl
        log_ps_ad += d[DH_DLOGPS, k] * h_ad[k]
        i_ad[k] = d[DH_DI, k] * h_ad[k]
        surface_ad -= i_ad[k]
    # adjoint of: surface_tl += i_tl[s]
    i_ad[s] += surface_ad
    total_ad = layer_above_ad = 0.0
    for k in range(levels - 1, -1, -1):
        # adjoint of: i_tl[k] = total_tl
        total_ad += i_ad[unsigned(k)]
        # adjoint of: total_tl += DI_DTV[k] * (tv_tl[k - 1] + tv_tl[k]). The part for level k - 1 is carried on.
        layer_below_ad = d[DI_DTV, unsigned(k)] * total_ad
        tv_ad[unsigned(k)] = layer_below_ad + layer_above_ad
        layer_above_ad = layer_below_ad
    # adjoint of: surface_tl = surface[0] * tv_tl[s] + surface[1] * tv_tl[s + 1]
    tv_ad[s] += partials.surface[c, 0] * surface_ad
    tv_ad[s + 1] += partials.surface[c, 1] * surface_ad
    # adjoint of: tv_tl = DTV_DT * t_tl + DTV_DQ * q_tl
    for k in range(levels):
        t_ad[k] += d[DTV_DT, k] * tv_ad[k]
        q_ad[k] += d[DTV_DQ, k] * tv_ad[k]
    # adjoint of: reading q_tl, t_tl and log_ps_tl from state_tl
    _extend_ad(q_ad, 1.0, state_ad.humidity[c])
    _extend_ad(t_ad, WARMING_BELOW, state_ad.temperature[c])
    state_ad.log_surface_pressure[c] = log_ps_ad


@helper
def _any(values: Array) -> bool:
    """Return whether any value is not zero."""
    count = 0
    for k in range(values.size):
        count += values[k] != 0
    return count > 0


@kernel
def tangent_linear(partials: Partials, state_tl: Columns, field_tl: Array) -> None:
    """Calculate the field's increment from the state's.

    Parameters
    ----------
    partials : Partials
        The result of ``linearise``.
    state_tl : Columns
        The increment of the state.
    field_tl : numpy.ndarray
        Output, [column, extended level × channel]. Its size tells whether there are two channels or four.
    """
    work = np.empty((4, partials.levels.shape[2]))
    for c in range(len(field_tl)):
        _column_tl(partials, c, state_tl, work, field_tl[c])


@kernel
def adjoint(partials: Partials, field_ad: Array, state_ad: Columns) -> None:
    """Run the adjoint of ``tangent_linear``, with the same shapes. ``state_ad`` must be zero on entry."""
    work = np.empty((5, partials.levels.shape[2]))
    for c in range(len(field_ad)):
        if _any(field_ad[c]):  # skip the columns that no ray came near
            _column_ad(partials, c, field_ad[c], work, state_ad)
