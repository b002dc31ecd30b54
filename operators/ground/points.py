"""Refractivity at all the points of a ray, as ``sample`` gives it at one.

Each step is a loop of its own. The arithmetic then vectorises, and the model's columns are on their way from memory
before they are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from operators import flags
from operators.geometry.grid_location import Axes, Place, place_at
from operators.ground.station import Limits, Station, check_point
from operators.jit.compiled import Array, helper, unsigned
from operators.jit.exponential import exp
from operators.jit.lanes import WIDTH, anywhere, spread, where, windows
from operators.jit.prefetch import prefetch
from operators.states.sampler import HEIGHT, Field, Sample, sample_logarithm

# The rows of ``Points.reals``: the position in radians and m, then the members of ``Place`` and of ``Sample``.
POINT_LATITUDE, POINT_LONGITUDE, POINT_HEIGHT, _X, _Y, _FRACTION, VALUE, SLOPE = range(8)
_COLUMN, _EAST, _INSIDE, _LAYER = range(4)  # the rows of ``Points.integers``


class Points(NamedTuple):
    """Points along a ray, and what is known of each. Both arrays are [quantity, point], with room for ``padded``."""

    reals: Array
    integers: NDArray[np.int64]


def allocate_points(count: int, leading: tuple[int, ...] = ()) -> Points:
    """Allocate room for ``count`` points and their padding, for each index of the ``leading`` axes."""
    room = count + WIDTH
    return Points(np.zeros((*leading, 8, room)), np.zeros((*leading, 4, room), np.int64))


@helper
def padded(count: int) -> int:
    """Round a loop's length up to whole vectors, since a few more points cost less than a scalar end to the loop."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@helper
def place_of(axes: Axes, points: Points, i: int) -> Place:
    """Return the place that ``place_points`` found for point i."""
    reals, integers, north = points.reals, points.integers, axes.row_length if axes.row_length > 1 else 0
    return Place(integers[_COLUMN, i], integers[_EAST, i], north, reals[_X, i], reals[_Y, i], integers[_INSIDE, i] != 0)


@helper
def sample_of(points: Points, i: int) -> Sample:
    """Return the sample that ``sample_points`` took at point i."""
    return Sample(
        points.integers[_LAYER, i], points.reals[_FRACTION, i], points.reals[VALUE, i], points.reals[SLOPE, i]
    )


@helper
def _place_each(axes: Axes, points: Points, count: int) -> None:
    """Store the places of the first ``count`` points."""
    reals, integers = points
    for i in range(count):
        place = place_at(axes, reals[POINT_LATITUDE, i], reals[POINT_LONGITUDE, i])
        integers[_COLUMN, i], integers[_EAST, i], integers[_INSIDE, i] = place.column, place.east, place.inside
        reals[_X, i], reals[_Y, i] = place.x, place.y


@helper
def place_points(axes: Axes, points: Points, count: int) -> None:
    """Find the places of the first ``count`` points from their latitudes and longitudes."""
    if axes.row_length > 1 and axes.latitude.even and axes.longitude.even and not axes.projection.table.shape[0]:
        _place_each(axes, points, padded(count))  # here the compiler knows that nothing is searched for, and vectorises
    else:
        _place_each(axes, points, count)


@helper
def check_points(field: Field, station: Station, limits: Limits, points: Points, count: int) -> int:
    """Return the flag of the first of these placed points that hits the terrain or leaves the domain, or else OK."""
    for i in range(count):
        code = check_point(field, station, limits, place_of(field.axes, points, i), points.reals[POINT_HEIGHT, i])
        if code != flags.OK:
            return code
    return flags.OK


@helper
def prefetch_levels(data: Array, place: Place, first: int, last: int) -> None:
    """Start loading two levels of the columns around a place."""
    levels, channels = data.shape[1], data.shape[2]
    for west in (place.column, place.column + place.north):
        for corner in (west, west + place.east):
            prefetch(data, (corner * levels + first) * channels)
            prefetch(data, (corner * levels + last + 1) * channels - 1)


@helper
def _guess_layers(field: Field, points: Points, count: int) -> None:
    """Store the layer that holds each point's height in the first point's column, and start loading the point's own."""
    data, (reals, integers) = field.data, points
    column, heights, first = unsigned(integers[_COLUMN, 0]), windows(reals), 0
    for start in range(0, count, WIDTH):
        # Heights ascend along a ray, so each group of points counts the levels from the last point's layer upwards.
        height, layers, level = heights[POINT_HEIGHT, start], spread(first), first + 1
        while level < data.shape[1] - 1 and anywhere(height >= data[column, unsigned(level), HEIGHT]):
            layers += where(height >= data[column, unsigned(level), HEIGHT], 1.0, 0.0)
            level += 1
        heights[_FRACTION, start], first = layers, level - 1
    for i in range(count):
        layer = integers[_LAYER, i] = int(reals[_FRACTION, i])
        prefetch_levels(data, place_of(field.axes, points, i), layer, layer + 1)


@helper
def sample_points(field: Field, points: Points, count: int) -> None:
    """Interpolate refractivity to the first ``count`` points, from their latitudes, longitudes and heights."""
    reals, integers = points
    place_points(field.axes, points, count)
    _guess_layers(field, points, count)
    for i in range(count):
        place = place_of(field.axes, points, i)
        found = sample_logarithm(field, place, reals[POINT_HEIGHT, i], integers[_LAYER, i])
        integers[_LAYER, i], reals[_FRACTION, i], reals[VALUE, i], reals[SLOPE, i] = found
    for i in range(padded(count)):
        reals[VALUE, i] = exp(reals[VALUE, i])
