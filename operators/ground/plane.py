"""Refractivity in a ray's plane, as an array in height and angular separation ψ (Eresmaa et al. 2008, §2.2).

The heights are those of the model levels above the station, with more between them where a layer is thick. ln N is
bilinear in the array. Entries are interpolated from the model along the straight line to the satellite, and elsewhere
only when a ray comes near them.
"""

import math
from typing import NamedTuple

import numpy as np

from operators.geometry.grid_location import angle, coordinates
from operators.ground.points import (
    POINT_HEIGHT,
    POINT_LATITUDE,
    POINT_LONGITUDE,
    Points,
    allocate_points,
    place_of,
    place_points,
    prefetch_levels,
)
from operators.ground.station import CEILING, Station, space_nodes
from operators.jit.compiled import Array, Integers, helper, unsigned
from operators.jit.lanes import WIDTH, Lanes, Mask, anywhere, in_lane, take, where
from operators.states.sampler import HEIGHT, LOG_N, Field, at_level, find_layer, interpolate_levels, sample_logarithm
from operators.states.sparse_rows import Rows, new_run

COLUMNS = 64
# Thick layers are split at heights that form a geometric series, measured from an origin below the station.
_GROWTH = 1.2  # the ratio of the series
_SHALLOWEST, _DEEPEST = 300.0, 6000.0  # m: the range of the origin's depth below the station
_MAX_SPLITS = math.ceil(math.log(1 + CEILING / _SHALLOWEST) / math.log(_GROWTH))


class Plane(NamedTuple):
    """ln N on the nodes (heights) and columns of a ray's plane, with the adjoints of ln N and of the heights."""

    height: Array  # [node], in m above sea level
    level: Integers  # [node]: the model level at or below the node
    on_level: Integers  # [node]: whether the node lies on that level, and so moves with it
    psi: Array  # [column]: the angle ψ from the station, in radians
    columns: Points  # where the straight line to the satellite crosses them
    filled: Integers  # [column, 2]: the first node that has a value, and one past the last
    log_n: Array  # [column × node], as ``_entry`` orders it; NaN where it is not filled
    height_ad: Array  # [node]
    log_n_ad: Array  # [column, node]


def allocate_planes(levels: int) -> Plane:
    """Allocate a plane for each lane, for a field with this many levels. Each array has the lanes as its first axis."""
    nodes = levels + _MAX_SPLITS + 2
    height, height_ad = np.zeros((2, WIDTH, nodes))
    level, on_level = np.zeros((2, WIDTH, nodes), np.int32)
    columns = allocate_points(COLUMNS, (WIDTH,))
    psi, filled = np.zeros((WIDTH, COLUMNS)), np.zeros((WIDTH, COLUMNS, 2), np.int32)
    log_n, log_n_ad = np.full((WIDTH, COLUMNS * nodes), np.nan), np.empty((WIDTH, COLUMNS, nodes))
    return Plane(height, level, on_level, psi, columns, filled, log_n, height_ad, log_n_ad)


@helper
def plane_of(planes: Plane, i: int) -> Plane:
    """Return a view of one of the planes that ``allocate_planes`` made."""
    height, level, on_level, psi, (reals, integers), filled, log_n, height_ad, log_n_ad = planes
    columns = Points(reals[i], integers[i])
    return Plane(height[i], level[i], on_level[i], psi[i], columns, filled[i], log_n[i], height_ad[i], log_n_ad[i])


@helper
def _entry(plane: Plane, j: int, k: int) -> unsigned:
    """Return the index in ``plane.log_n`` of column j and node k."""
    return unsigned(j * plane.height.size + k)


@helper
def _add_node(plane: Plane, count: int, height: float, level: int, on_level: bool) -> int:
    """Append a node to the first ``count``, and return the new count."""
    plane.height[count], plane.level[count], plane.on_level[count] = height, level, on_level
    return count + 1


@helper
def choose_heights(field: Field, station: Station, plane: Plane) -> int:
    """Choose the plane's heights, and return their number.

    The lower the ray's elevation, the closer together they are near the station.
    """
    depth = min(max(0.5 * station.earth_radius * station.sin_elevation**2, _SHALLOWEST), _DEEPEST)
    origin, ceiling, split = station.height - depth, station.height + CEILING, depth * _GROWTH
    level = find_layer(field.data, station.place, station.height, 0)[0]
    count, top = _add_node(plane, 0, station.height, level, False), station.height
    while top < ceiling:
        bottom, top = top, ceiling
        if level + 2 < field.data.shape[1]:
            top = min(at_level(field.data, station.place, level + 1, HEIGHT), ceiling)
        while origin + split < top:
            if top - origin > _GROWTH * (bottom - origin):
                count = _add_node(plane, count, origin + split, level, False)
            split *= _GROWTH
        level += top < ceiling
        count = _add_node(plane, count, top, level, top < ceiling)
    return count


@helper
def place_columns(field: Field, station: Station, plane: Plane) -> None:
    """Place the columns below the straight line to the satellite."""
    space_nodes(station, plane.psi)  # as distances, which the loop turns into angles
    reals = plane.columns.reals
    for j in range(COLUMNS):
        up = station.earth_radius + station.height + plane.psi[j] * station.sin_elevation
        along_track = plane.psi[j] * station.cos_elevation
        plane.psi[j] = angle(along_track, up)
        reals[POINT_LATITUDE, j], reals[POINT_LONGITUDE, j] = coordinates(station.track, up, along_track)
        reals[POINT_HEIGHT, j] = math.sqrt(up * up + along_track * along_track) - station.earth_radius
    place_points(field.axes, plane.columns, COLUMNS)


@helper
def find_column(plane: Plane, psi: float, j: int) -> int:
    """Find the last column before the angle ψ (radians), searching from column j."""
    while j < COLUMNS - 2 and psi >= plane.psi[unsigned(j + 1)]:
        j += 1
    while j > 0 and psi < plane.psi[unsigned(j)]:
        j -= 1
    return j


@helper
def _fill_nodes(field: Field, plane: Plane, j: int, first: int, end: int) -> None:
    """Interpolate ln N from the model to the nodes of column j from ``first`` up to ``end``, which is excluded."""
    place, layer = place_of(field.axes, plane.columns, j), plane.level[first]
    for node in range(first, end):
        height = plane.height[unsigned(node)]
        layer, bottom, top = find_layer(field.data, place, height, layer)
        fraction = (height - bottom) / (top - bottom)
        plane.log_n[_entry(plane, j, node)] = interpolate_levels(field.data, place, layer, fraction, LOG_N)[0]


@helper
def fill_along_line(field: Field, plane: Plane, nodes: int) -> None:
    """Fill each column with the nodes that the straight line needs between the columns on either side."""
    heights, below, k = plane.columns.reals[POINT_HEIGHT], 0, 0
    for j in range(COLUMNS):
        for node in range(plane.filled[j, 0], plane.filled[j, 1]):  # what the plane's previous ray left
            plane.log_n[_entry(plane, j, node)] = math.nan
        plane.filled[j, 0], below = below, k
        while j + 1 < COLUMNS and k < nodes - 2 and plane.height[k + 1] <= heights[j + 1]:
            k += 1
        plane.filled[j, 1] = k + 2
        place = place_of(field.axes, plane.columns, j)
        prefetch_levels(field.data, place, plane.level[plane.filled[j, 0]], plane.level[k + 1])
    for j in range(COLUMNS):
        _fill_nodes(field, plane, j, plane.filled[j, 0], plane.filled[j, 1])


@helper
def _fill_cell(field: Field, plane: Plane, j: int, k: int) -> None:
    """Extend the filled parts of the columns j and j + 1 until they include the nodes k and k + 1."""
    for column in range(j, j + 2):
        low, high = plane.filled[column, 0], plane.filled[column, 1]
        if k < low or high < k + 2:
            _fill_nodes(field, plane, column, k if k < low else high, low if k < low else k + 2)
            plane.filled[column, 0], plane.filled[column, 1] = min(low, k), max(high, k + 2)


@helper
def read_cells(
    field: Field, planes: Plane, lanes: Lanes, wanted: Mask, psi: Lanes, j: Lanes, k: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Do ``find_column`` and ``interpolate_columns`` in all lanes, filling the planes as needed.

    Parameters
    ----------
    field, planes
        The model, and the result of ``allocate_planes``.
    lanes, wanted
        Each lane's number, and whether it is to be read.
    psi, j, k
        The angle ψ in radians, the column from which to search, and the layer.

    Returns
    -------
    j, log_lower, log_upper : Lanes
        The last column before ψ, and ln N at the nodes k and k + 1, which is 0 where it is not wanted.
    """
    while True:
        near, far = take(planes.psi, lanes, j, 2)
        onward, back = wanted & (psi >= far) & (j < COLUMNS - 2), wanted & (psi < near) & (j > 0)
        if not anywhere(onward | back):
            break
        j += where(onward, 1.0, where(back, -1.0, 0.0))
    fraction, nodes = (psi - near) / (far - near), planes.height.shape[1]
    for attempt in range(2):
        near_lower, near_upper = take(planes.log_n, lanes, j * nodes + k, 2)
        far_lower, far_upper = take(planes.log_n, lanes, (j + 1) * nodes + k, 2)
        lower = near_lower + fraction * (far_lower - near_lower)
        upper = near_upper + fraction * (far_upper - near_upper)
        missing = wanted & ~(lower + upper < math.inf)
        if attempt or not anywhere(missing):
            break
        for lane in range(WIDTH):
            if in_lane(missing, lane):
                _fill_cell(field, plane_of(planes, lane), int(in_lane(j, lane)), k)
    return j, where(wanted, lower, 0.0), where(wanted, upper, 0.0)


@helper
def interpolate_columns(plane: Plane, j: int, k: int, fraction: float) -> float:
    """Interpolate ln N at node k, a fraction of the way from column j to column j + 1."""
    near, far = plane.log_n[_entry(plane, j, k)], plane.log_n[_entry(plane, j + 1, k)]
    return near + fraction * (far - near)


@helper
def clear_adjoints(plane: Plane, nodes: int) -> None:
    """Set to zero the adjoints of the heights, and of ln N wherever it is filled."""
    for node in range(nodes):
        plane.height_ad[node] = 0.0
    for j in range(COLUMNS):
        for node in range(plane.filled[j, 0], plane.filled[j, 1]):
            plane.log_n_ad[j, node] = 0.0


@helper
def interpolate_columns_ad(plane: Plane, j: int, k: int, fraction: float, log_n_ad: float) -> float:
    """Add the adjoint of ``interpolate_columns`` to the plane, and return the adjoint of ``fraction``."""
    plane.log_n_ad[j, k] += log_n_ad * (1 - fraction)
    plane.log_n_ad[j + 1, k] += log_n_ad * fraction
    return log_n_ad * (plane.log_n[_entry(plane, j + 1, k)] - plane.log_n[_entry(plane, j, k)])


@helper
def _empty_run(rows: Rows, field: Field, plane: Plane, j: int, first: int, last: int) -> int:
    """Start a run of zeros on the levels ``first`` to ``last`` of column j, and return the index of level 0."""
    at = new_run(rows, place_of(field.axes, plane.columns, j), first, last + 1 - first, 2)
    for i in range(at, rows.used[1]):
        rows.values[i] = 0.0
    return at - 2 * first


@helper
def plane_ad(rows: Rows, field: Field, plane: Plane, nodes: int) -> None:
    """Run the adjoint of ``_fill_nodes`` and ``choose_heights``, which gives the ray's Jacobian row.

    Parameters
    ----------
    rows : Rows
        Output. The open row gains one run for each column, and one for the heights above the station.
    field : Field
        The model from which the plane was filled.
    plane : Plane
        The plane, with ``log_n_ad`` and ``height_ad`` from ``trace_ray_ad``.
    nodes : int
        Number of heights in use.
    """
    for j in range(COLUMNS):
        low, high = plane.filled[j, 0], plane.filled[j, 1]
        place = place_of(field.axes, plane.columns, j)
        first = find_layer(field.data, place, plane.height[low], plane.level[low])[0]
        last = find_layer(field.data, place, plane.height[high - 1], plane.level[high - 1])[0] + 1
        at, layer = _empty_run(rows, field, plane, j, first, last), first
        for node in range(low, high):
            layer, fraction, _, slope = sample_logarithm(field, place, plane.height[node], layer)
            layer = min(max(layer, first), last - 1)
            lower, upper = at + 2 * layer, at + 2 * layer + 2
            # adjoint of: log_n[j, node] = interpolate_levels(data, place, layer, fraction, LOG_N)
            rows.values[lower + LOG_N] += plane.log_n_ad[j, node] * (1 - fraction)
            rows.values[upper + LOG_N] += plane.log_n_ad[j, node] * fraction
            height_ad = plane.log_n_ad[j, node] * slope  # the adjoint of fraction, divided by top - bottom
            # adjoint of: fraction = (height[node] - bottom) / (top - bottom)
            plane.height_ad[node] += height_ad
            rows.values[lower + HEIGHT] -= height_ad * (1 - fraction)
            rows.values[upper + HEIGHT] -= height_ad * fraction
    # adjoint of: choose_heights, which copies the heights of the levels above the station
    at = _empty_run(rows, field, plane, 0, plane.level[0], plane.level[nodes - 1])
    for node in range(nodes):
        if plane.on_level[node]:
            rows.values[at + 2 * plane.level[node] + HEIGHT] = plane.height_ad[node]
