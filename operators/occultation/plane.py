"""The occultation plane of Healy et al. (2006), §3.1: evenly spaced columns of ln N on one set of heights.

The heights are those of the model's levels in the central column, where the paper has a 250 m grid. A position
along the plane is counted in columns. Beyond either end, the last column applies.

Positions, heights and the adjoint variables may be ``Lanes``, with one ray in each lane.
"""

import math
from typing import NamedTuple

import numpy as np

from operators import flags
from operators.geometry.grid_location import Place, Track, locate
from operators.jit.compiled import Array, helper, unsigned
from operators.jit.exponential import exp
from operators.jit.lanes import add_at, lane_of, take, where
from operators.occultation.geometry import HEIGHT_TOLERANCE
from operators.occultation.resampling import read_profile, resample, resample_ad
from operators.states.sampler import HEIGHT, Field, ground_height
from operators.states.sparse_rows import Rows, new_run


class Profiles(NamedTuple):
    """The model at each of a plane's columns."""

    places: Array  # [column, 6]: the fields of its ``Place``
    ground: Array  # [column]: the height of the terrain, in m
    data: Array  # [column, model level, channel]: height and ln N


class Plane(NamedTuple):
    """A vertical cross-section of refractivity, with its adjoint variables."""

    spacing: float  # Δθ_p, the angle between columns, in rad
    heights: Array  # [level], in m
    logs: Array  # [column, level]: ln N
    heights_ad: Array
    logs_ad: Array


class Interval(NamedTuple):
    """A position between one column and the next."""

    column: float  # a whole number
    fraction: float
    within: bool  # false beyond the plane's ends, where ``fraction`` does not change with position


_INSIDE = Place._fields.index("inside")


def allocate_profiles(columns: int, model_levels: int) -> Profiles:
    """Allocate the profiles of one plane."""
    return Profiles(np.zeros((columns, 6)), np.zeros(columns), np.zeros((columns, model_levels, 2)))


@helper
def one_lane(plane: Plane, lane: int) -> Plane:
    """Return a plane with the adjoint variables of one of its rays."""
    return Plane(
        plane.spacing, plane.heights, plane.logs, lane_of(plane.heights_ad, lane), lane_of(plane.logs_ad, lane)
    )


@helper
def centre(plane: Plane) -> int:
    """Return the number of the central column, which holds the tangent point."""
    return len(plane.logs) // 2


@helper
def read_profiles(profiles: Profiles, field: Field, track: Track, spacing: float, offset: float) -> None:
    """Interpolate the model to columns ``spacing`` apart and ``offset`` to the right of a track, both in rad."""
    count = profiles.ground.size
    for column in range(count):
        angle, stored = (column - count // 2) * spacing, profiles.places[column]
        place = locate(field.axes, track, math.cos(angle), math.sin(angle), offset)
        stored[0], stored[1], stored[2], stored[3], stored[4], stored[5] = place
        profiles.ground[column] = ground_height(field, place) if field.has_terrain else -1e9
        read_profile(field, place, 0, profiles.data[column])


@helper
def read_profile_ad(rows: Rows, profiles: Profiles, column: int, profile_ad: Array, first: float, end: float) -> None:
    """Apply the adjoint of ``read_profiles`` to a range of one column's levels, by moving them to the open row."""
    if first < end:
        stored = profiles.places[column]
        place = Place(int(stored[0]), int(stored[1]), int(stored[2]), stored[3], stored[4], stored[_INSIDE] > 0)
        at = new_run(rows, place, int(first), int(end - first), 2)
        for k in range(unsigned(first), unsigned(end)):
            for channel in range(2):
                rows.values[unsigned(at + channel)], profile_ad[k, channel] = profile_ad[k, channel], 0.0
            at += 2


@helper
def fill_plane(plane: Plane, profiles: Profiles, lowest: int) -> None:
    """Bring all profiles to the heights of the central one, from its level ``lowest`` up."""
    for k in range(plane.heights.size):
        plane.heights[k] = profiles.data[centre(plane), k, HEIGHT]
    for column in range(len(plane.logs)):
        resample(profiles.data[column], plane.heights[lowest:], plane.logs[column, lowest:])


@helper
def fill_plane_ad(plane: Plane, profiles: Profiles, lowest: int, profiles_ad: Array, ranges: Array) -> None:
    """Apply the adjoint of ``fill_plane``, and leave ``plane.heights_ad`` and ``plane.logs_ad`` zero for the next rays.

    It adds to ``profiles_ad``, and sets ``ranges[column]`` to the first level added to and one past the last.
    """
    middle, heights, heights_ad = centre(plane), plane.heights[lowest:], plane.heights_ad[lowest:]
    for column in range(len(plane.logs)):
        # adjoint of: resample(profiles.data[column], heights, plane.logs[column, lowest:])
        ranges[column, 0], ranges[column, 1] = resample_ad(
            profiles.data[column], heights, plane.logs_ad[column, lowest:], heights_ad, profiles_ad[column]
        )
    for k in range(lowest, plane.heights.size):
        # adjoint of: plane.heights[k] = profiles.data[middle, k, HEIGHT]
        used = plane.heights_ad[k] != 0
        profiles_ad[middle, k, HEIGHT] += plane.heights_ad[k]
        plane.heights_ad[k] = 0.0
        ranges[middle, 0] = where(used, min(ranges[middle, 0], k), ranges[middle, 0])
        ranges[middle, 1] = where(used, max(ranges[middle, 1], k + 1), ranges[middle, 1])


@helper
def find_interval(columns: int, position: float) -> Interval:
    """Find the two columns on either side of a position, which is counted in columns."""
    last = columns - 1.0
    clipped = where(position > 0, min(position, last), 0.0)
    column = min(np.floor(clipped), last - 1)
    return Interval(column, clipped - column, clipped == position)


@helper
def _either_side(plane: Plane, interval: Interval, level: int) -> tuple[float, float]:
    """Return ln N on one level in an interval's two columns."""
    return take(plane.logs, interval.column, level, 1)[0], take(plane.logs[1:], interval.column, level, 1)[0]


@helper
def log_at(plane: Plane, interval: Interval, level: int) -> float:
    """Interpolate ln N linearly along one level."""
    before, after = _either_side(plane, interval, level)
    return before + interval.fraction * (after - before)


@helper
def log_at_ad(plane: Plane, interval: Interval, level: int, log_ad: float) -> float:
    """Apply the adjoint of ``log_at``: add to ``plane.logs_ad``, and return the adjoint of the position."""
    before, after = _either_side(plane, interval, level)
    add_at(plane.logs_ad, interval.column, level, log_ad * (1 - interval.fraction))
    add_at(plane.logs_ad[1:], interval.column, level, log_ad * interval.fraction)
    return where(interval.within, log_ad * (after - before), 0.0)


@helper
def interpolate(plane: Plane, position: float, layer: int, height: float) -> tuple[float, float]:
    """Interpolate the refractivity to a point, with ln N linear in position and in height.

    Parameters
    ----------
    plane : Plane
        The refractivity.
    position : float
        Along the plane, in columns.
    layer : int
        The layer whose exponential is used, even if the point lies just outside it.
    height : float
        Above sea level, in m.

    Returns
    -------
    excess : float
        n − 1 = 10⁻⁶ N.
    slope : float
        d ln N/dr, in 1/m.
    """
    interval, bottom, top = find_interval(len(plane.logs), position), plane.heights[layer], plane.heights[layer + 1]
    lower = log_at(plane, interval, layer)
    upper = log_at(plane, interval, layer + 1)
    slope = (upper - lower) * (1 / (top - bottom))
    log = lower + slope * (height - bottom)
    return 1e-6 * exp(log), slope


@helper
def interpolate_ad(
    plane: Plane,
    position: float,
    layer: int,
    height: float,
    excess: float,
    slope: float,
    excess_ad: float,
    slope_ad: float,
) -> tuple[float, float]:
    """Apply the adjoint of ``interpolate``, given its arguments, its results and their adjoints.

    It adds to ``plane.heights_ad`` and ``plane.logs_ad``, and returns ``position_ad`` and ``height_ad``.
    """
    interval, bottom, top = find_interval(len(plane.logs), position), plane.heights[layer], plane.heights[layer + 1]
    # adjoint of: excess = 1e-6 * exp(log)
    log_ad = excess_ad * excess
    # adjoint of: log = lower + slope * (height - bottom)
    lower_ad = log_ad
    slope_ad += log_ad * (height - bottom)
    height_ad = log_ad * slope
    # adjoint of: slope = (upper - lower) / (top - bottom)
    upper_ad = slope_ad * (1 / (top - bottom))
    lower_ad -= upper_ad
    plane.heights_ad[layer + 1] -= upper_ad * slope
    plane.heights_ad[layer] += upper_ad * slope - height_ad  # ``bottom`` is in both statements
    # adjoint of: upper = log_at(plane, interval, layer + 1)
    position_ad = log_at_ad(plane, interval, layer + 1, upper_ad)
    # adjoint of: lower = log_at(plane, interval, layer)
    position_ad += log_at_ad(plane, interval, layer, lower_ad)
    return position_ad, height_ad


@helper
def check_point(profiles: Profiles, height: float, position: float, exit_height: float) -> int:
    """Return a flag if a point of a ray is under the terrain, or outside the domain below ``exit_height`` (m)."""
    interval, ground = find_interval(profiles.ground.size, position), profiles.ground
    column, fraction = int(interval.column), interval.fraction
    if height < exit_height and not profiles.places[column + (fraction > 0.5), _INSIDE]:
        return flags.LEAVES_DOMAIN
    terrain = ground[column] + fraction * (ground[column + 1] - ground[column])
    return flags.HITS_TERRAIN if height + 2 * HEIGHT_TOLERANCE < terrain else flags.OK


@helper
def clear_height(profiles: Profiles, exit_height: float) -> float:
    """Return the height in m above which ``check_point`` flags nothing."""
    height = -math.inf
    for column in range(profiles.ground.size):
        height = max(height, profiles.ground[column])
        if not profiles.places[column, _INSIDE]:
            height = max(height, exit_height)
    return height
