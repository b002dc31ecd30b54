"""Interpolation of the atmosphere to a point, which all operators use, and its adjoint.

The level heights and the other channels are interpolated bilinearly along the model levels, then linearly in height.
With ln N as the channel, refractivity is exponential in each layer.
"""

import math
from typing import NamedTuple

from operators.air import Formula, log_refractivity, log_refractivity_partials
from operators.geometry.grid_location import Axes, Place
from operators.jit.compiled import Array, helper, unsigned
from operators.states.sparse_rows import Rows, new_run

# The channels of a field.
HEIGHT = 0
LOG_N = 1  # in a field of two channels
LOG_P, TEMPERATURE, HUMIDITY = 1, 2, 3  # in a field of four, from which N is calculated after interpolation


class Field(NamedTuple):
    """A state in the form that kernels read.

    ``data`` is [column, level, channel], with levels ascending. The first and last levels are added to the model's.
    They define the extrapolation downwards and upwards, and their layers extend without limit.
    """

    data: Array
    axes: Axes
    coefficients: Formula  # read only if there are four channels
    ground: Array  # [column, 1, 1]: the orography in m or, without one, the lowest height that is modelled
    has_terrain: bool
    highest_ground: float


class Sample(NamedTuple):
    """Refractivity at a point."""

    layer: int  # between this level and the next
    fraction: float  # of the way up the layer
    value: float  # N
    slope: float  # d ln N / dh, in 1/m


@helper
def at_level(data: Array, place: Place, level: int, channel: int) -> float:
    """Interpolate one channel of one level bilinearly to a place. ``data`` is [column, level, channel]."""
    south, north, k = place.column, place.column + place.north, unsigned(level)
    a, b = data[unsigned(south), k, channel], data[unsigned(south + place.east), k, channel]
    c, d = data[unsigned(north), k, channel], data[unsigned(north + place.east), k, channel]
    lower, upper = a + place.x * (b - a), c + place.x * (d - c)
    return lower + place.y * (upper - lower)


@helper
def find_layer(data: Array, place: Place, height: float, layer: int) -> tuple[int, float, float]:
    """Find the layer that contains a height.

    Parameters
    ----------
    data : numpy.ndarray
        A field's data, [column, level, channel].
    place : Place
        The horizontal position.
    height : float
        Height above sea level, in m.
    layer : int
        The layer at which the search starts, usually the last one found.

    Returns
    -------
    layer : int
        Index of the level at the layer's bottom.
    bottom, top : float
        Heights of the layer's two levels, in m.
    """
    bottom, top = at_level(data, place, layer, HEIGHT), at_level(data, place, layer + 1, HEIGHT)
    while height >= top and layer < data.shape[1] - 2:
        layer += 1
        bottom, top = top, at_level(data, place, layer + 1, HEIGHT)
    while height < bottom and layer > 0:
        layer -= 1
        bottom, top = at_level(data, place, layer, HEIGHT), bottom
    return layer, bottom, top


@helper
def interpolate_levels(data: Array, place: Place, layer: int, fraction: float, channel: int) -> tuple[float, float]:
    """Return a channel's value a fraction of the way up a layer, and its change across the layer."""
    lower = at_level(data, place, layer, channel)
    change = at_level(data, place, layer + 1, channel) - lower
    return lower + fraction * change, change


@helper
def interpolate_levels_ad(
    rows: Rows, start: int, channels: int, fraction: float, channel: int, value_ad: float
) -> None:
    """Write the adjoint of the value of ``interpolate_levels`` into the two-level run that begins at ``start``."""
    rows.values[start + channel] = value_ad * (1 - fraction)
    rows.values[start + channels + channel] = value_ad * fraction


@helper
def sample_logarithm(field: Field, place: Place, height: float, layer: int) -> tuple[int, float, float, float]:
    """Do as ``sample`` does, but return ln N in place of N."""
    layer, bottom, top = find_layer(field.data, place, height, layer)
    per_depth = 1 / (top - bottom)
    fraction = (height - bottom) * per_depth
    logarithm, change = interpolate_levels(field.data, place, layer, fraction, LOG_N)  # ln p if there are 4 channels
    if field.data.shape[2] == 4:
        temperature, t_change = interpolate_levels(field.data, place, layer, fraction, TEMPERATURE)
        humidity, q_change = interpolate_levels(field.data, place, layer, fraction, HUMIDITY)
        log_p, formula = logarithm, field.coefficients
        dlogn_dlogp, dlogn_dt, dlogn_dq = log_refractivity_partials(formula, log_p, temperature, humidity)
        logarithm = log_refractivity(formula, log_p, temperature, humidity)
        change = dlogn_dlogp * change + dlogn_dt * t_change + dlogn_dq * q_change
    return layer, fraction, logarithm, change * per_depth


@helper
def sample(field: Field, place: Place, height: float, layer: int) -> Sample:
    """Interpolate refractivity to a point.

    Parameters
    ----------
    field : Field
        The model.
    place : Place
        The horizontal position.
    height : float
        Height above sea level, in m.
    layer : int
        The layer at which the search starts, usually the last one found.

    Returns
    -------
    Sample
        N, its vertical gradient, and the position within the layer.
    """
    layer, fraction, log_n, slope = sample_logarithm(field, place, height, layer)
    return Sample(layer, fraction, math.exp(log_n), slope)


@helper
def sample_ad(rows: Rows, field: Field, place: Place, point: Sample, value_ad: float) -> None:
    """Run the adjoint of the value of ``sample``, which adds one run to the open Jacobian row.

    Parameters
    ----------
    rows : Rows
        Output: the Jacobian rows.
    field, place, point
        The arguments and the result of ``sample``.
    value_ad : float
        Adjoint of ``point.value``.
    """
    layer, fraction, channels = point.layer, point.fraction, field.data.shape[2]
    start = new_run(rows, place, layer, 2, channels)
    # adjoint of: value = exp(logarithm)
    log_n_ad = logarithm_ad = value_ad * point.value
    if channels == 4:
        log_p = interpolate_levels(field.data, place, layer, fraction, LOG_P)[0]
        temperature = interpolate_levels(field.data, place, layer, fraction, TEMPERATURE)[0]
        humidity = interpolate_levels(field.data, place, layer, fraction, HUMIDITY)[0]
        dlogn_dlogp, dlogn_dt, dlogn_dq = log_refractivity_partials(field.coefficients, log_p, temperature, humidity)
        # adjoint of: logarithm = log_refractivity(log_p, temperature, humidity), and of the interpolation of q and T
        logarithm_ad = log_n_ad * dlogn_dlogp
        interpolate_levels_ad(rows, start, channels, fraction, HUMIDITY, log_n_ad * dlogn_dq)
        interpolate_levels_ad(rows, start, channels, fraction, TEMPERATURE, log_n_ad * dlogn_dt)
    # adjoint of: the interpolation of logarithm, which is ln N or ln p
    interpolate_levels_ad(rows, start, channels, fraction, LOG_N, logarithm_ad)
    # adjoint of: fraction = (height - bottom) / (top - bottom), for bottom and top.
    # Raising a level raises its refractivity with it, which at a fixed height changes ln N by -d ln N / dh.
    interpolate_levels_ad(rows, start, channels, fraction, HEIGHT, -log_n_ad * point.slope)


@helper
def ground_height(field: Field, place: Place) -> float:
    """Interpolate the height of the model's ground, in m above sea level, to a place."""
    return at_level(field.ground, place, 0, 0)
