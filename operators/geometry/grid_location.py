"""Location of points on a grid. This is the only compiled code that depends on how a grid maps the sphere."""

import math
from typing import NamedTuple

import numpy as np

from operators.jit.compiled import Array, helper, kernel

EDGE = 1e-6  # radians (6 m): the margin around a grid, since files round their coordinates to single precision


class Axis(NamedTuple):
    """One ascending axis of a grid, in radians."""

    points: Array
    first: float
    last: float
    per_radian: float  # the mean number of grid steps in a radian
    even: bool  # whether all steps are equal


def make_axis(degrees: Array) -> Axis:
    """Build an axis from ascending coordinates in degrees."""
    points = np.radians(degrees)
    first, last = float(points[0]), float(points[-1])
    even = bool(np.abs(points - np.linspace(first, last, points.size)).max() < 1e-12)
    return Axis(points, first, last, (points.size - 1) / (last - first or 1.0), even)


class Projection(NamedTuple):
    """The map from the sphere to a projected grid's y and x: a stereographic projection, then a lookup table."""

    matrix: Array  # [3, 4]: from (unit vector, 1) to the table's row and column, in homogeneous form
    table: Array  # [row, column, 2]; empty on a latitude–longitude grid


NO_PROJECTION = Projection(np.empty((0, 4)), np.empty((0, 0, 2)))


class Axes(NamedTuple):
    """A grid in the form that kernels use, in radians. A periodic grid repeats its first longitude at the end.

    On a projected grid, ``latitude`` and ``longitude`` hold its y and x axes, as arcs from its centre.
    """

    latitude: Axis
    longitude: Axis
    row_length: int
    south_limit: float
    north_limit: float
    side_margin: float = EDGE
    projection: Projection = NO_PROJECTION


class Track(NamedTuple):
    """A great circle, given by its origin and its azimuth there. Angles are in radians."""

    latitude: float
    longitude: float
    sin_latitude: float
    cos_latitude: float
    sin_azimuth: float
    cos_azimuth: float


class Place(NamedTuple):
    """A point in a grid cell: the south-west column, the index steps to its neighbours, and the fractions x and y."""

    column: int
    east: int
    north: int
    x: float
    y: float
    inside: bool


@helper
def grid_longitude(axes: Axes, longitude: float) -> float:
    """Convert a longitude in degrees to radians, within half a turn of the grid's middle."""
    lam, west = math.radians(longitude), 0.5 * (axes.longitude.first + axes.longitude.last) - math.pi
    return lam - math.tau * np.floor((lam - west) / math.tau)


@helper
def start_track(axes: Axes, latitude: float, longitude: float, azimuth: float) -> Track:
    """Build the great circle that leaves a position in an azimuth, all given in degrees."""
    phi, lam, alpha = math.radians(latitude), grid_longitude(axes, longitude), math.radians(azimuth)
    return Track(phi, lam, math.sin(phi), math.cos(phi), math.sin(alpha), math.cos(alpha))


@helper
def small_angle(t: float) -> float:
    """Calculate atan t by its series, to 1e-10 radians for angles up to 22.5°."""
    s = t * t
    tail = 1 / 11 - s * (1 / 13 - s * (1 / 15 - s * (1 / 17 - s * (1 / 19 - s / 21))))
    return t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9 - s * tail)))))


@helper
def angle(opposite: float, adjacent: float) -> float:
    """Calculate atan2 to 1e-10 radians without calls or branches, so that loops that use it vectorise."""
    small, large = min(abs(opposite), abs(adjacent)), max(abs(opposite), abs(adjacent))
    from_diagonal = small > 0.4142 * large  # beyond 22.5°, the series converges faster about 45°
    t = (small - large if from_diagonal else small) / (small + large if from_diagonal else large + 1e-300)
    result = small_angle(t) + (math.pi / 4 if from_diagonal else 0.0)
    result = math.pi / 2 - result if abs(opposite) > abs(adjacent) else result
    return math.copysign(math.pi - result if adjacent < 0 else result, opposite)


@helper
def coordinates(track: Track, up: float, along_track: float, cross_track: float = 0.0) -> tuple[float, float]:
    """Calculate the latitude and longitude of a point given in the local axes of a track's origin.

    Parameters
    ----------
    track : Track
        The great circle.
    up, along_track, cross_track : float
        The vector from the Earth's centre to the point, in any unit: its components along the origin's vertical,
        along the track, and to the right of the track.

    Returns
    -------
    latitude, longitude : float
        In radians.
    """
    north = along_track * track.cos_azimuth - cross_track * track.sin_azimuth
    east = along_track * track.sin_azimuth + cross_track * track.cos_azimuth
    outward = up * track.cos_latitude - north * track.sin_latitude
    polar = up * track.sin_latitude + north * track.cos_latitude
    equatorial = math.sqrt(outward * outward + east * east)
    latitude = track.latitude + angle(
        polar * track.cos_latitude - equatorial * track.sin_latitude,
        equatorial * track.cos_latitude + polar * track.sin_latitude,
    )
    return latitude, track.longitude + angle(east, outward)


@helper
def _cell(axis: Axis, value: float) -> tuple[int, float]:
    """Find the interval of an axis that holds a value, and the fraction along it. Values outside are clipped."""
    value = min(max(value, axis.first), axis.last)
    steps = (value - axis.first) * axis.per_radian
    i = min(int(steps), axis.points.size - 2)
    if axis.even:
        return i, steps - i
    while value < axis.points[i]:
        i -= 1
    while value > axis.points[i + 1]:
        i += 1
    return i, (value - axis.points[i]) / (axis.points[i + 1] - axis.points[i])


@helper
def _project(projection: Projection, latitude: float, longitude: float) -> tuple[float, float]:
    """Calculate a position's y and x on a projected grid."""
    m, table, equatorial = projection.matrix, projection.table, math.cos(latitude)
    a, b, c = equatorial * math.cos(longitude), equatorial * math.sin(longitude), math.sin(latitude)
    scale = 1 / max(m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3], 1e-9)
    v = min(max(0.0, (m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]) * scale), table.shape[0] - 1.001)
    u = min(max(0.0, (m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]) * scale), table.shape[1] - 1.001)
    j, i = int(v), int(u)
    y = x = 0.0
    for corner in range(4):
        dj, di = corner // 2, corner % 2
        weight = (v - j if dj else 1 + j - v) * (u - i if di else 1 + i - u)
        y, x = y + weight * table[j + dj, i + di, 0], x + weight * table[j + dj, i + di, 1]
    return y, x


@helper
def place_at(axes: Axes, latitude: float, longitude: float) -> Place:
    """Find the place at a latitude and longitude in radians. Outside a regional grid, use the nearest edge."""
    if axes.row_length == 1:
        return Place(0, 0, 0, 0.0, 0.0, True)
    west, east = axes.longitude.first, axes.longitude.last
    off_centre = longitude - 0.5 * (west + east)
    if axes.projection.table.shape[0]:
        latitude, longitude = _project(axes.projection, latitude, longitude)
    elif abs(off_centre) > math.pi:
        longitude -= math.copysign(math.tau, off_centre)
    j, y = _cell(axes.latitude, latitude)
    i, x = _cell(axes.longitude, longitude)
    margin = axes.side_margin
    inside = axes.south_limit <= latitude <= axes.north_limit and west - margin <= longitude <= east + margin
    return Place(j * axes.row_length + i, 1 if i + 1 < axes.row_length else -i, axes.row_length, x, y, inside)


@helper
def locate(axes: Axes, track: Track, up: float, along_track: float, cross_track: float = 0.0) -> Place:
    """Find the place below a point that is given as for ``coordinates``."""
    latitude, longitude = coordinates(track, up, along_track, cross_track)
    return place_at(axes, latitude, longitude)


@kernel
def locate_points(axes: Axes, latitude: Array, longitude: Array, corners: np.ndarray, weights: Array) -> None:
    """Find the four columns around each position, and their bilinear weights.

    Parameters
    ----------
    axes : Axes
        The grid.
    latitude, longitude : numpy.ndarray
        Positions in degrees, [point].
    corners, weights : numpy.ndarray
        Outputs, [point, 4]: the columns' indices, and their weights, which are zero outside the grid.
    """
    for i in range(latitude.size):
        p = locate(axes, start_track(axes, latitude[i], longitude[i], 0.0), 1.0, 0.0)
        for corner in range(4):
            east, north = corner % 2, corner // 2
            corners[i, corner] = p.column + east * p.east + north * p.north
            weights[i, corner] = (p.x if east else 1 - p.x) * (p.y if north else 1 - p.y) * p.inside
