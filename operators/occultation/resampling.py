"""The model's profile at a place, the vertical interpolation of its ln N with a continuous gradient, and the adjoint.

Between two levels ln N is a cubic Hermite polynomial. Its slope at each level is that of the chord between the
level's two neighbours. So it keeps the levels' values, and is exact where N is exponential in height.

A profile is [level, channel]: the model's heights and ln N above one place. The adjoint variables may be ``Lanes``.
"""

from typing import NamedTuple

from operators.geometry.grid_location import Place
from operators.jit.compiled import Array, helper, unsigned
from operators.jit.lanes import WIDTH, anywhere, flat, where, windows
from operators.jit.prefetch import prefetch
from operators.states.sampler import HEIGHT, LOG_N, Field


class _Chord(NamedTuple):
    """The straight line through ln N at two levels."""

    lower: unsigned
    upper: unsigned
    per_depth: float  # 1/m
    slope: float  # d ln N/dh


class _Cubic(NamedTuple):
    """ln N at one height, and the intermediate values that the adjoint needs."""

    log: float
    rise: float  # above the layer's bottom, in m
    depth: float  # of the layer, in m
    t: float  # rise / depth
    bulge: float  # the cubic's departure from the layer's own chord, over ``depth``
    chords: tuple[_Chord, _Chord, _Chord]  # centred on the layer's bottom, across the layer, and centred on its top


@helper
def _corners(field: Field, place: Place) -> tuple[int, int, int, int]:
    """Return where each of the four columns around a place starts in the flattened field."""
    size, south, north = 2 * field.data.shape[1], place.column, place.column + place.north
    return size * south, size * (south + place.east), size * north, size * (north + place.east)


@helper
def read_profile(field: Field, place: Place, first: int, profile: Array) -> None:
    """Interpolate the model bilinearly to a place, from level ``first`` up: ``at_level``, for four levels at a time."""
    data, out, corners = windows(flat(field.data)), windows(flat(profile)), _corners(field, place)
    for start in range(2 * first, profile.size, WIDTH):
        i = min(start, profile.size - WIDTH)
        a, b = data[unsigned(corners[0] + i)], data[unsigned(corners[1] + i)]
        c, d = data[unsigned(corners[2] + i)], data[unsigned(corners[3] + i)]
        lower, upper = a + place.x * (b - a), c + place.x * (d - c)
        out[unsigned(i)] = lower + place.y * (upper - lower)


@helper
def prefetch_profile(field: Field, place: Place, first: int) -> None:
    """Start loading what ``read_profile`` will read."""
    for corner in _corners(field, place):
        for i in range(2 * first, 2 * field.data.shape[1], WIDTH):
            prefetch(flat(field.data), corner + i)


@helper
def _chord(profile: Array, lower: unsigned, upper: unsigned) -> _Chord:
    """Describe the chord between two levels."""
    per_depth = 1 / (profile[upper, HEIGHT] - profile[lower, HEIGHT])
    return _Chord(lower, upper, per_depth, (profile[upper, LOG_N] - profile[lower, LOG_N]) * per_depth)


@helper
def _chord_ad(chord: _Chord, slope_ad: float, profile_ad: Array) -> None:
    """Apply the adjoint of slope = log_change / depth, adding to the chord's two levels."""
    log_change_ad = slope_ad * chord.per_depth
    profile_ad[chord.upper, LOG_N] += log_change_ad
    profile_ad[chord.lower, LOG_N] -= log_change_ad
    profile_ad[chord.upper, HEIGHT] -= log_change_ad * chord.slope
    profile_ad[chord.lower, HEIGHT] += log_change_ad * chord.slope


@helper
def _cubic(profile: Array, height: float, layer: int) -> _Cubic:
    """Interpolate ln N to one height, in the layer that holds it."""
    bottom, top = unsigned(layer), unsigned(layer + 1)
    at_bottom = _chord(profile, unsigned(max(layer - 1, 0)), top)
    across = _chord(profile, bottom, top)
    at_top = _chord(profile, bottom, unsigned(min(layer + 2, len(profile) - 1)))
    rise, depth = height - profile[bottom, HEIGHT], profile[top, HEIGHT] - profile[bottom, HEIGHT]
    t = min(max(rise * across.per_depth, 0.0), 1.0)  # beyond the end levels, ln N follows a straight line
    bulge = t * (1 - t) * ((at_bottom.slope - across.slope) * (1 - t) + (across.slope - at_top.slope) * t)
    log = profile[bottom, LOG_N] + rise * across.slope + depth * bulge
    return _Cubic(log, rise, depth, t, bulge, (at_bottom, across, at_top))


@helper
def _cubic_ad(cubic: _Cubic, log_ad: float, profile_ad: Array) -> float:
    """Apply the adjoint of ``_cubic``: add to ``profile_ad``, and return the adjoint of the height."""
    _, rise, depth, t, bulge, (at_bottom, across, at_top) = cubic
    # adjoint of: log = profile[bottom, LOG_N] + rise * across.slope + depth * bulge
    profile_ad[across.lower, LOG_N] += log_ad
    rise_ad = log_ad * across.slope
    across_ad = log_ad * rise
    depth_ad = log_ad * bulge
    bulge_ad = log_ad * depth
    # adjoint of: bulge = t * (1 - t) * ((at_bottom.slope - across.slope) * (1 - t) + (across.slope - at_top.slope) * t)
    at_bottom_ad = bulge_ad * t * (1 - t) ** 2
    at_top_ad = -bulge_ad * t**2 * (1 - t)
    across_ad -= at_bottom_ad + at_top_ad
    t_ad = bulge_ad * (at_bottom.slope - across.slope) * (1 - t) * (1 - 3 * t)
    t_ad += bulge_ad * (across.slope - at_top.slope) * t * (2 - 3 * t)
    # adjoint of: t = rise / depth. Where t is clipped, the end level's chord is the layer's own, and t_ad is 0.
    rise_ad += t_ad * across.per_depth
    depth_ad -= t_ad * t * across.per_depth
    # adjoint of: rise, depth = height - heights[bottom], heights[top] - heights[bottom]
    profile_ad[across.upper, HEIGHT] += depth_ad
    profile_ad[across.lower, HEIGHT] -= rise_ad + depth_ad
    # adjoint of the three calls of _chord
    _chord_ad(at_top, at_top_ad, profile_ad)
    _chord_ad(across, across_ad, profile_ad)
    _chord_ad(at_bottom, at_bottom_ad, profile_ad)
    return rise_ad


@helper
def _layer_from(profile: Array, height: float, layer: int) -> int:
    """Find the layer that holds a height, searching upwards from ``layer``."""
    while layer < len(profile) - 2 and height >= profile[unsigned(layer + 1), HEIGHT]:
        layer += 1
    return layer


@helper
def resample(profile: Array, heights: Array, logs: Array) -> None:
    """Fill ``logs`` with a profile's ln N at the ascending ``heights`` (m)."""
    layer = 0
    for k in range(heights.size):
        layer = _layer_from(profile, heights[k], layer)
        logs[k] = _cubic(profile, heights[k], layer).log


@helper
def resample_ad(
    profile: Array, heights: Array, logs_ad: Array, heights_ad: Array, profile_ad: Array
) -> tuple[float, float]:
    """Apply the adjoint of ``resample``.

    The heights do not depend on one another, so they are taken in the forward order, which the search needs.

    Parameters
    ----------
    profile, heights
        As for ``resample``.
    logs_ad : ndarray, shape (heights,)
        The adjoint of ``logs``. It is left zero.
    heights_ad : ndarray, shape (heights,)
        The adjoint of ``heights``, which is added to.
    profile_ad : ndarray, shape (model levels, 2)
        The adjoint of ``profile``, which is added to.

    Returns
    -------
    first, end : float
        The range of the model's levels that were added to, empty if there were none.
    """
    first, end, layer = float(len(profile)), 0.0, 0
    for k in range(heights.size):
        used = logs_ad[k] != 0
        if anywhere(used):
            layer = _layer_from(profile, heights[k], layer)
            cubic = _cubic(profile, heights[k], layer)
            heights_ad[k] += _cubic_ad(cubic, logs_ad[k], profile_ad)
            logs_ad[k] = 0.0
            first = where(used, min(first, float(cubic.chords[0].lower)), first)
            end = where(used, cubic.chords[2].upper + 1, end)
    return first, end
