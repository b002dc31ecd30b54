"""The Abel integral up one column of exponential layers (Healy et al. 2006, eq. 2), and its adjoint.

It serves ``ro-1d``, ``ro-airborne``, and the part of ``ro-2d`` and ``ro-2drk`` that lies above their ``top``.
``layers`` gives the integral f across one layer, in terms of s = √(x − a). To keep their digits, x = n r and the
impact parameter a are both held less the radius of sea level; a is then called ``impact_height``.

Loops take ``WIDTH`` levels at a time, as ``Lanes``: ``wide[row, k]`` is ``work[row, k : k + WIDTH]``. They run on past
the last level, over empty layers.
"""

import math
from typing import NamedTuple

import numpy as np

from operators import flags
from operators.geometry.grid_location import Place
from operators.jit.compiled import Array, helper, unsigned
from operators.jit.exponential import exp
from operators.jit.lanes import WIDTH, Lanes, anywhere, flat, in_lane, spread, where, windows
from operators.occultation.geometry import HEIGHT_TOLERANCE
from operators.occultation.layers import Layer, layer_bending, make_layer, soft_root
from operators.occultation.resampling import read_profile
from operators.states.sampler import HEIGHT, LOG_N, Field, ground_height
from operators.states.sparse_rows import Rows, new_run

# The rows of a column's work space, which is [row, level]. A layer has the index of the level under it.
# For each level: its height in m, ln N, N, x less the radius of sea level in m, and its own number.
HEIGHTS, LOGS, _N, X, _NUMBER = range(5)
# For each layer: the fields of ``Layer``, and 1 / its depth in x.
_DECAY, _ROOT_DECAY, _MIDDLE, _UPPER, _PER_DEPTH = range(5, 10)
# The adjoints of X and LOGS, and each layer's contributions to those of the level above it.
X_AD, _LOGS_AD, _UPPER_X_AD, _UPPER_LOG_AD = range(10, 14)


class Column(NamedTuple):
    """The work space for one profile."""

    work: Array
    profile: Array  # [level, channel], as read from the model
    last: int  # the last level, which only gives the slope above the model's top


class Limits(NamedTuple):
    """What limits the tangent points that a column can hold."""

    radius: float  # of sea level, in m
    ground: float  # its height, in m
    lowest: int  # the lowest layer that was filled and lies above all super-refracting ones
    inside: bool  # whether the column lies in the model's domain


def allocate_column(levels: int) -> Column:
    """Allocate a column whose layers are all empty."""
    work = np.zeros((14, levels + WIDTH))
    work[_NUMBER], work[_UPPER] = np.arange(levels + WIDTH), 1.0
    return Column(work, np.zeros((levels, 2)), levels - 1)


@helper
def derive_layers(column: Column, radius: float, first: int, max_gradient: float) -> int:
    """Derive N, x and each layer's decay rate from the rows ``HEIGHTS`` and ``LOGS``.

    The adjoint is in two parts: ``_decay_ad`` for the loop over layers, and ``level_ad`` for that over levels.

    Parameters
    ----------
    column : Column
        The work space.
    radius : float
        The radius of sea level, in m.
    first : int
        The lowest level to use.
    max_gradient : float
        The fraction of the critical gradient from which a layer counts as super-refracting.

    Returns
    -------
    int
        The lowest layer that lies above all super-refracting ones.
    """
    work, wide, last, lowest = column.work, windows(column.work), column.last, first
    for start in range(first, last + 1, WIDTH):
        k = unsigned(start)
        wide[_N, k] = refractivity = exp(wide[LOGS, k])
        wide[X, k] = wide[HEIGHTS, k] + 1e-6 * refractivity * (radius + wide[HEIGHTS, k])
    for start in range(first, last, WIDTH):
        k, above = unsigned(start), unsigned(start + 1)
        real, depth = wide[_NUMBER, k] < last, wide[X, above] - wide[X, k]
        ducts = real & ~(depth > (1 - max_gradient) * (wide[HEIGHTS, above] - wide[HEIGHTS, k]))
        if anywhere(ducts):
            for lane in range(WIDTH):
                lowest = start + lane + 1 if in_lane(ducts, lane) else lowest
        log_fall, per_depth = wide[LOGS, k] - wide[LOGS, above], where(real, 1 / depth, 0.0)
        layer = make_layer(log_fall * per_depth, wide[_N, k], where(real, wide[_N, above], 1.0))
        wide[_DECAY, k], wide[_ROOT_DECAY, k], _, wide[_MIDDLE, k], wide[_UPPER, k] = layer
        wide[_PER_DEPTH, k] = per_depth
    work[_UPPER, last - 1] = 0.0  # the last layer extends to infinity
    return lowest if work[_DECAY, last - 1] > 0 else last


@helper
def _decay_ad(work: Array, k: int | unsigned, decay_ad: float) -> tuple[float, float]:
    """Apply the adjoint of a layer's decay = log_fall / depth, and return ``log_fall_ad`` and ``depth_ad``."""
    log_fall_ad = decay_ad * work[_PER_DEPTH, k]
    return log_fall_ad, -log_fall_ad * work[_DECAY, k]


@helper
def level_ad(column: Column, radius: float, k: int | unsigned) -> tuple[float, float]:
    """Apply the adjoint of ``derive_layers`` at level k, and return the adjoints of its height and ln N."""
    work = column.work
    # adjoint of: x = height + 1e-6 * N * (radius + height)
    height_ad = work[X_AD, k] * (1 + 1e-6 * work[_N, k])
    refractivity_ad = work[X_AD, k] * 1e-6 * (radius + work[HEIGHTS, k])
    # adjoint of: N = exp(log)
    return height_ad, work[_LOGS_AD, k] + refractivity_ad * work[_N, k]


@helper
def fill_column(column: Column, field: Field, place: Place, radius: float, first: int, max_gradient: float) -> Limits:
    """Fill a column with the model's profile at a place. The last three arguments are those of ``derive_layers``."""
    read_profile(field, place, first, column.profile)
    values = flat(column.profile)
    for k in range(unsigned(first), unsigned(column.last + 1)):
        column.work[HEIGHTS, k], column.work[LOGS, k] = values[k + k], values[k + k + unsigned(1)]
    lowest = derive_layers(column, radius, first, max_gradient)
    return Limits(radius, ground_height(field, place), lowest, place.inside)


@helper
def fill_column_ad(rows: Rows, column: Column, place: Place, radius: float, lowest: int) -> None:
    """Apply the adjoint of ``fill_column`` from level ``lowest`` up, and write it to the open row of the Jacobian."""
    at = new_run(rows, place, lowest, column.last + 1 - lowest, 2)
    for k in range(unsigned(lowest), unsigned(column.last + 1)):
        rows.values[unsigned(at + HEIGHT)], rows.values[unsigned(at + LOG_N)] = level_ad(column, radius, k)
        at += 2


@helper
def find_tangent_layer(column: Column, limits: Limits, impact_height: float, layer: int) -> tuple[int, int]:
    """Find the layer that holds a ray's tangent point, where x = a.

    Parameters
    ----------
    column, limits
        As ``fill_column`` left and returned them.
    impact_height : float
        The impact parameter less the radius of sea level, in m.
    layer : int
        Where the search starts.

    Returns
    -------
    layer, flag : int
        The layer has a meaning only if the flag is ``flags.OK``.
    """
    work, top = column.work, column.last - 1
    if not limits.inside:
        return 0, flags.OUTSIDE_DOMAIN
    if impact_height > work[X, top] + HEIGHT_TOLERANCE:
        return top, flags.ABOVE_TOP
    if impact_height < limits.ground:
        return 0, flags.UNDER_GROUND
    if limits.lowest > top or (limits.lowest > 0 and impact_height < work[X, limits.lowest]):
        return 0, flags.SUPER_REFRACTION if work[HEIGHTS, limits.lowest] > limits.ground else flags.UNDER_GROUND
    layer = max(layer, limits.lowest)
    while layer < top and impact_height >= work[X, layer + 1]:
        layer += 1
    while layer > limits.lowest and impact_height < work[X, layer]:
        layer -= 1
    if layer == 0 or work[HEIGHTS, layer] < limits.ground:
        excess = 1e-6 * _layer_above(work, layer, impact_height).lower
        if not (impact_height - excess * limits.radius) / (1 + excess) >= limits.ground - HEIGHT_TOLERANCE:
            return layer, flags.UNDER_GROUND
    return layer, flags.OK


@helper
def _layer(work: Array, k: int | unsigned) -> Layer:
    """Read layer k from the work space."""
    return Layer(work[_DECAY, k], work[_ROOT_DECAY, k], work[_N, k], work[_MIDDLE, k], work[_UPPER, k])


@helper
def _layer_above(work: Array, k: int, x_start: float) -> Layer:
    """Describe the part of layer k that lies above a point, such as the tangent point."""
    at_start = work[_N, k] * exp(work[_DECAY, k] * (work[X, k] - x_start))
    return make_layer(work[_DECAY, k], at_start, work[_UPPER, k])


@helper
def _add_lanes(x: Lanes) -> float:
    """Add up the lanes."""
    total = 0.0
    for lane in range(WIDTH):
        total += in_lane(x, lane)
    return total


@helper
def _roots(wide: Array, k: unsigned, level: int, s_start: float, impact_height: float) -> tuple[Lanes, Lanes]:
    """Calculate s and ds/dx from level k up. At ``level``, where the integral starts, s is given."""
    (s, ds_dx), given = soft_root(wide[X, k] - impact_height), wide[_NUMBER, k] == level
    return where(given, s_start, s), where(given, 0.0, ds_dx)


@helper
def integrate(column: Column, level: int, s_start: float, impact_height: float) -> float:
    """Calculate f = ∫ 2 k N ds from a level to infinity.

    Parameters
    ----------
    column : Column
        After ``derive_layers``.
    level : int
        The lower limit.
    s_start : float
        √(x − a) at that level, in √m.
    impact_height : float
        The impact parameter less the radius of sea level, in m.

    Returns
    -------
    float
        f in N-units per √m. Half the ray bends by 10⁻⁶ √(a/2) f above the level.
    """
    wide, total = windows(column.work), spread(0.0)
    for start in range(level, column.last, WIDTH):
        k, above = unsigned(start), unsigned(start + 1)
        s_lower = _roots(wide, k, level, s_start, impact_height)[0]
        s_upper = soft_root(wide[X, above] - impact_height)[0]
        total += layer_bending(_layer(wide, k), s_lower, s_upper).value
    return _add_lanes(total)


@helper
def integrate_ad(
    column: Column, level: int, s_start: float, impact_height: float, total_ad: float
) -> tuple[float, float]:
    """Apply the adjoint of ``integrate``.

    It sets the adjoints of x and ln N from ``level`` up, for ``level_ad`` to read, and returns ``s_start_ad`` and
    ``impact_height_ad``.
    """
    wide, s_start_ad, impact_height_ad = windows(column.work), 0.0, spread(0.0)
    wide[X_AD, column.last] = wide[_LOGS_AD, column.last] = 0.0
    for start in range(level, column.last, WIDTH):
        k, above = unsigned(start), unsigned(start + 1)
        s_lower, dlower_dx = _roots(wide, k, level, s_start, impact_height)
        s_upper, dupper_dx = soft_root(wide[X, above] - impact_height)
        # adjoint of: total += layer_bending(layer, s_lower, s_upper).value
        integral = layer_bending(_layer(wide, k), s_lower, s_upper)
        log_fall_ad, depth_ad = _decay_ad(wide, k, total_ad * integral.df_ddecay)
        # ... with that of: log_fall = logs[k] - logs[above]
        wide[_LOGS_AD, k] = total_ad * integral.df_dlog_lower + log_fall_ad
        wide[_UPPER_LOG_AD, k] = total_ad * integral.df_dlog_upper - log_fall_ad
        # ... and of: s = soft_root(x - impact_height), depth = x[above] - x[k]
        lower_ad, upper_ad = total_ad * integral.df_ds_start * dlower_dx, total_ad * integral.df_ds_end * dupper_dx
        wide[X_AD, k], wide[_UPPER_X_AD, k] = lower_ad - depth_ad, upper_ad + depth_ad
        impact_height_ad -= lower_ad + upper_ad
        if start == level:  # adjoint of: s_lower = s_start
            s_start_ad = total_ad * in_lane(integral.df_ds_start, 0)
    # Add each layer's contributions to the level above it.
    for start in range(level, column.last, WIDTH):
        k, above = unsigned(start), unsigned(start + 1)
        wide[_LOGS_AD, above] += wide[_UPPER_LOG_AD, k]
        wide[X_AD, above] += wide[_UPPER_X_AD, k]
    return s_start_ad, _add_lanes(impact_height_ad)


@helper
def integrate_from(column: Column, layer: int, x_start: float, s_start: float, impact_height: float) -> float:
    """Calculate f as ``integrate`` does, but from a point inside a layer, at which x and s are given."""
    s_end = soft_root(max(column.work[X, layer + 1], x_start) - impact_height)[0]
    total = layer_bending(_layer_above(column.work, layer, x_start), s_start, s_end).value
    return total + integrate(column, layer + 1, s_end, impact_height)


@helper
def integrate_from_ad(
    column: Column, layer: int, x_start: float, s_start: float, impact_height: float, total_ad: float
) -> tuple[float, float]:
    """Apply the adjoint of ``integrate_from``, and return ``x_start_ad`` and ``s_start_ad``.

    ``fill_column_ad`` comes next. The last layer has no upper limit, so ``s_end`` has no effect there.
    """
    work = column.work
    s_end, ds_dx = soft_root(max(work[X, layer + 1], x_start) - impact_height)
    # adjoint of: total += integrate(column, layer + 1, s_end, impact_height)
    s_end_ad = integrate_ad(column, layer + 1, s_end, impact_height, total_ad)[0]
    # adjoint of: total = layer_bending(_layer_above(work, layer, x_start), s_start, s_end).value
    integral = layer_bending(_layer_above(work, layer, x_start), s_start, s_end)
    decay_ad = total_ad * integral.df_ddecay
    log_start_ad = total_ad * integral.df_dlog_lower
    work[_LOGS_AD, layer + 1] += total_ad * integral.df_dlog_upper
    s_end_ad += total_ad * integral.df_ds_end
    # adjoint of, in _layer_above: log(at_start) = logs[layer] + decay * (x[layer] - x_start)
    work[_LOGS_AD, layer] = log_start_ad
    work[X_AD, layer] = log_start_ad * work[_DECAY, layer]
    decay_ad += log_start_ad * (work[X, layer] - x_start)
    # adjoint of: s_end = soft_root(x[layer + 1] - impact_height)
    work[X_AD, layer + 1] += s_end_ad * ds_dx
    # adjoint of, in derive_layers: decay = (logs[layer] - logs[layer + 1]) / (x[layer + 1] - x[layer])
    log_fall_ad, depth_ad = _decay_ad(work, layer, decay_ad)
    work[_LOGS_AD, layer] += log_fall_ad
    work[_LOGS_AD, layer + 1] -= log_fall_ad
    work[X_AD, layer + 1] += depth_ad
    work[X_AD, layer] -= depth_ad
    return -log_start_ad * work[_DECAY, layer], total_ad * integral.df_ds_start


@helper
def bending_angle(column: Column, radius: float, layer: int, impact_height: float) -> float:
    """Calculate the bending angle of a whole ray in a spherically symmetric atmosphere, α = 10⁻⁶ √(2a) f.

    Parameters
    ----------
    column : Column
        After ``fill_column``.
    radius : float
        The radius of sea level, in m.
    layer : int
        The layer that holds the tangent point.
    impact_height : float
        The impact parameter less ``radius``, in m.

    Returns
    -------
    float
        The bending angle in rad.
    """
    total = integrate_from(column, layer, impact_height, 0.0, impact_height)
    return 1e-6 * math.sqrt(2 * (radius + impact_height)) * total


@helper
def bending_angle_ad(column: Column, radius: float, layer: int, impact_height: float) -> None:
    """Apply the adjoint of ``bending_angle`` to ``alpha_ad`` = 1. ``fill_column_ad`` comes next."""
    # adjoint of: alpha = 1e-6 * sqrt(2 * (radius + impact_height)) * total
    total_ad = 1e-6 * math.sqrt(2 * (radius + impact_height))
    # adjoint of: total = integrate_from(column, layer, impact_height, 0.0, impact_height)
    integrate_from_ad(column, layer, impact_height, 0.0, impact_height, total_ad)
