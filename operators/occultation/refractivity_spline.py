"""The smooth atmosphere through which rays are shot, and the force n ∇n in it (Li et al. 2001, eq. 3).

ln N is a cubic B-spline in height and along the track, and linear across the track between two planes. So the
force and its derivatives are continuous. The nodes do not move with the state, and each is read from the model
when a ray first needs it.

A position is a vector in metres from the centre of curvature. Its axes are the vertical at the row's latitude and
longitude, the along-track direction towards the receiver, and the cross-track direction to the right. The spline's
own coordinates are ``up`` (the node's number), ``along`` (the column's number) and ``right`` (metres).
``force`` runs on ``Lanes``, with one ray in each lane, and its adjoint on one ray.
"""

import math
from typing import NamedTuple

import numpy as np

from operators import flags
from operators.geometry.geodesy import MEAN_RADIUS
from operators.geometry.grid_location import Track, small_angle
from operators.jit.compiled import Array, helper, kernel, unsigned
from operators.jit.exponential import exp
from operators.jit.lanes import WIDTH, in_lane, take, where
from operators.occultation.plane import Plane, Profiles, allocate_profiles, check_point, read_profile_ad, read_profiles
from operators.occultation.resampling import resample, resample_ad
from operators.occultation.vectors import Vector, add, axpy, dot, scale
from operators.states.sampler import Field
from operators.states.sparse_rows import Rows

HALF_LENGTH = 1.1e6  # m traced on either side of the tangent point; by then a ray has risen 80 km
COLUMNS = 111  # enough for a tangent point 200 km from the middle
_SPACING = 25e3 / MEAN_RADIUS  # rad between columns
_HALF_WIDTH = 2e3  # m from the track to each plane
# Node j is _STRETCH j² above _FLOOR: they are 60 m apart at sea level, 170 m at 10 km, and end at 300 km.
_STRETCH, _FLOOR, _NODES = 0.6, -1500.0, 712
_BATCH = 8  # nodes read at once

_Weights = tuple[float, float, float, float]
_Values = tuple[_Weights, _Weights, _Weights, _Weights]  # ln N at 4 × 4 nodes of one plane, [column][node]


class Nodes(NamedTuple):
    """ln N at the spline's nodes, on two planes either side of the track."""

    left: Plane
    right: Plane
    profiles: tuple[Profiles, Profiles]  # the model along each
    profile_ad: Array  # work space for the adjoint of one profile
    known: np.ndarray  # [column, batch]: whether it has been read from the profiles
    ready: np.ndarray  # [column, node]: whether all the 4 × 4 nodes from there on have been


class Spline(NamedTuple):
    """The nodes, and the sphere on which they stand."""

    nodes: Nodes
    radius: float  # of sea level, in m


class _Patch(NamedTuple):
    """Where a position lies among the nodes."""

    column: float  # the first of the 4 × 4 nodes around it, as whole numbers
    node: float
    along: float  # fractions of the central cell
    up: float
    across: float  # from −½ on the left plane to ½ on the right
    per_r: float  # 1 / the distance from the centre of curvature
    dup_dr: float  # nodes per metre


def allocate_nodes(model_levels: int) -> Nodes:
    """Allocate a spline's nodes, and set their heights."""
    # A B-spline of j² is j² + ⅓. Reading that much lower leaves an exponential N exact.
    heights, shape = _FLOOR + _STRETCH * (np.arange(_NODES) ** 2 - 1 / 3), (COLUMNS, _NODES)
    left = Plane(_SPACING, heights, np.zeros(shape), np.zeros(_NODES), np.zeros(shape))
    right = Plane(_SPACING, heights, np.zeros(shape), np.zeros(_NODES), np.zeros(shape))
    profiles = allocate_profiles(COLUMNS, model_levels), allocate_profiles(COLUMNS, model_levels)
    known, ready = np.zeros((COLUMNS, _NODES // _BATCH), np.bool_), np.zeros(shape, np.bool_)
    return Nodes(left, right, profiles, np.zeros((model_levels, 2)), known, ready)


@helper
def reset_nodes(nodes: Nodes, field: Field, track: Track) -> None:
    """Read the model's profiles along a new track, and mark all nodes as unread."""
    nodes.known[:], nodes.ready[:] = False, False
    for side in range(2):
        read_profiles(nodes.profiles[side], field, track, _SPACING, (2 * side - 1) * _HALF_WIDTH / MEAN_RADIUS)


@kernel
def _read_nodes(nodes: Nodes, first: int, node: int) -> None:
    """Read from the profiles those of a patch's 4 × 4 nodes that are not yet known."""
    for column in range(first, first + 4):
        for batch in range(node // _BATCH, (node + 3) // _BATCH + 1):
            if not nodes.known[column, batch]:
                nodes.known[column, batch], levels = True, slice(batch * _BATCH, (batch + 1) * _BATCH)
                for side, plane in enumerate((nodes.left, nodes.right)):
                    resample(nodes.profiles[side].data[column], plane.heights[levels], plane.logs[column, levels])
    nodes.ready[first, node] = True


@helper
def read_nodes_ad(rows: Rows, nodes: Nodes) -> None:
    """Apply the adjoint of reading all nodes from the model, and write the result to the open row of the Jacobian."""
    for side, plane in enumerate((nodes.left, nodes.right)):
        for column in range(COLUMNS):
            profile, logs_ad = nodes.profiles[side].data[column], plane.logs_ad[column]
            # The nodes' heights are constants, so heights_ad is never read.
            first, end = resample_ad(profile, plane.heights, logs_ad, plane.heights_ad, nodes.profile_ad)
            read_profile_ad(rows, nodes.profiles[side], column, nodes.profile_ad, first, end)


@helper
def _along(position: Vector) -> float:
    """Convert a position to a fractional column number."""
    return COLUMNS // 2 + small_angle(position[1] / position[0]) / _SPACING


@helper
def check_position(spline: Spline, position: Vector, clear_height: float, exit_height: float) -> int:
    """Return the flag of ``check_point`` at a position. There is none above ``clear_height`` (m)."""
    height = math.sqrt(dot(position, position)) - spline.radius
    if height >= clear_height:
        return flags.OK
    return check_point(spline.nodes.profiles[0], height, _along(position), exit_height)


@helper
def _clip(index: float, count: int) -> float:
    """Clip an index, even NaN, to where it has one node before it and two after."""
    return where(index > 1, min(index, count - 2.001), 1.0)


@helper
def _find_patch(spline: Spline, position: Vector) -> _Patch:
    """Convert a position to the spline's coordinates."""
    r = math.sqrt(dot(position, position))
    along = _clip(_along(position), COLUMNS)
    up = _clip(math.sqrt((r - spline.radius - _FLOOR) / _STRETCH), _NODES)
    column, node, across = np.floor(along), np.floor(up), position[2] / (2 * _HALF_WIDTH)
    return _Patch(column - 1, node - 1, along - column, up - node, across, 1 / r, 0.5 / (_STRETCH * up))


@helper
def _basis(t: float) -> tuple[_Weights, _Weights, _Weights]:
    """Evaluate the four cubic B-splines, and their first and second derivatives."""
    s = 1 - t
    return (
        (s * s * s / 6, 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - s * s * (1 - 0.5 * s), t * t * t / 6),
        (-0.5 * s * s, t * (1.5 * t - 2), s * (2 - 1.5 * s), 0.5 * t * t),
        (s, 3 * t - 2, 3 * s - 2, t),
    )


@helper
def _values(logs: Array, patch: _Patch) -> _Values:
    """Read one plane's 4 × 4 nodes."""
    column, node = patch.column, patch.node
    first, second = take(logs, column, node, 4), take(logs[1:], column, node, 4)
    return first, second, take(logs[2:], column, node, 4), take(logs[3:], column, node, 4)


@helper
def _weigh(weights: _Weights, x: _Weights) -> float:
    """Sum four numbers with the given weights."""
    return weights[0] * x[0] + weights[1] * x[1] + weights[2] * x[2] + weights[3] * x[3]


@helper
def _weighted_sum(values: _Values, along: _Weights, up: _Weights) -> float:
    """Sum one plane's 4 × 4 nodes with the given weights."""
    return _weigh(along, (_weigh(up, values[0]), _weigh(up, values[1]), _weigh(up, values[2]), _weigh(up, values[3])))


@helper
def _evaluate(values: tuple[_Values, _Values], patch: _Patch, along: _Weights, up: _Weights) -> tuple[float, float]:
    """Evaluate ln N or the derivative that the weights select, and its own derivative to the right."""
    left, right = _weighted_sum(values[0], along, up), _weighted_sum(values[1], along, up)
    return left + (0.5 + patch.across) * (right - left), (right - left) / (2 * _HALF_WIDTH)


@helper
def _coordinate_gradients(position: Vector, patch: _Patch) -> tuple[Vector, Vector]:
    """Calculate the gradients of the coordinates ``up`` and ``along``."""
    x, y, _ = position
    grad_up = scale(patch.per_r * patch.dup_dr, position)
    grad_along = scale(1 / (_SPACING * (x * x + y * y)), (-y, x, 0.0))
    return grad_up, grad_along


@helper
def _coordinate_gradients_ad(position: Vector, patch: _Patch, grad_up_ad: Vector, grad_along_ad: Vector) -> Vector:
    """Apply the adjoint of ``_coordinate_gradients``, and return ``position_ad``."""
    x, y, _ = position
    # adjoint of: grad_along = factor * (-y, x, 0), with factor = 1 / (_SPACING * (x * x + y * y))
    factor = 1 / (_SPACING * (x * x + y * y))
    position_ad = scale(factor, (grad_along_ad[1], -grad_along_ad[0], 0.0))
    factor_ad = dot((-y, x, 0.0), grad_along_ad)
    position_ad = axpy(-2 * factor_ad * _SPACING * factor**2, (x, y, 0.0), position_ad)
    # adjoint of: grad_up = factor * position, with factor = per_r * dup_dr
    factor = patch.per_r * patch.dup_dr
    position_ad = axpy(factor, grad_up_ad, position_ad)
    factor_ad = dot(position, grad_up_ad)
    # adjoint of, in _find_patch: per_r = 1 / r, dup_dr = 0.5 / (_STRETCH * up), r = |position|
    r_ad = -factor_ad * factor * (patch.per_r + 2 * _STRETCH * patch.dup_dr**2)
    return axpy(r_ad * patch.per_r, position, position_ad)


@helper
def _to_cartesian(df_dup: float, grad_up: Vector, df_dalong: float, grad_along: Vector, df_dright: float) -> Vector:
    """Calculate a function's gradient from its derivatives in the spline's coordinates, by the chain rule."""
    return axpy(df_dalong, grad_along, axpy(df_dup, grad_up, (0.0, 0.0, df_dright)))


@helper
def force(spline: Spline, position: Vector) -> Vector:
    """Calculate n ∇n = n (n − 1) ∇ ln N, the right-hand side of the ray equation (Li et al. 2001, eq. 3).

    Parameters
    ----------
    spline : Spline
        The refractivity. Any nodes that are still missing are read.
    position : Vector
        In m from the centre of curvature.

    Returns
    -------
    Vector
        n ∇n in 1/m.
    """
    patch, nodes = _find_patch(spline, position), spline.nodes
    for lane in range(WIDTH):
        column, node = int(in_lane(patch.column, lane)), int(in_lane(patch.node, lane))
        if not nodes.ready[unsigned(column), unsigned(node)]:
            _read_nodes(nodes, column, node)
    values = _values(nodes.left.logs, patch), _values(nodes.right.logs, patch)
    along, up = _basis(patch.along), _basis(patch.up)
    log, dlog_dright = _evaluate(values, patch, along[0], up[0])
    dlog_dup = _evaluate(values, patch, along[0], up[1])[0]
    dlog_dalong = _evaluate(values, patch, along[1], up[0])[0]
    grad_up, grad_along = _coordinate_gradients(position, patch)
    grad_log = _to_cartesian(dlog_dup, grad_up, dlog_dalong, grad_along, dlog_dright)
    excess = 1e-6 * exp(log)
    return scale(excess * (1 + excess), grad_log)


@helper
def force_ad(spline: Spline, position: Vector, f_ad: Vector, to_nodes: bool) -> Vector:
    """Apply the adjoint of ``force``.

    Parameters
    ----------
    spline, position
        As for ``force``.
    f_ad : Vector
        The adjoint of the force.
    to_nodes : bool
        Whether to add to ``logs_ad`` of the spline's two planes.

    Returns
    -------
    Vector
        The adjoint of the position.
    """
    # Recompute the forward values, and the second derivatives of ln N.
    patch, nodes = _find_patch(spline, position), spline.nodes
    values = _values(nodes.left.logs, patch), _values(nodes.right.logs, patch)
    along, up = _basis(patch.along), _basis(patch.up)
    log, dlog_dright = _evaluate(values, patch, along[0], up[0])
    dlog_dup, d2_up_right = _evaluate(values, patch, along[0], up[1])
    dlog_dalong, d2_along_right = _evaluate(values, patch, along[1], up[0])
    d2_up_up = _evaluate(values, patch, along[0], up[2])[0]
    d2_up_along = _evaluate(values, patch, along[1], up[1])[0]
    d2_along_along = _evaluate(values, patch, along[2], up[0])[0]
    grad_up, grad_along = _coordinate_gradients(position, patch)
    grad_log = _to_cartesian(dlog_dup, grad_up, dlog_dalong, grad_along, dlog_dright)
    excess = 1e-6 * exp(log)

    # adjoint of: f = excess * (1 + excess) * grad_log
    grad_log_ad = scale(excess * (1 + excess), f_ad)
    excess_ad = (1 + 2 * excess) * dot(grad_log, f_ad)
    # adjoint of: excess = 1e-6 * exp(log)
    log_ad = excess_ad * excess
    # adjoint of: grad_log = dlog_dup * grad_up + dlog_dalong * grad_along + (0, 0, dlog_dright)
    dlog_dup_ad = dot(grad_up, grad_log_ad)
    dlog_dalong_ad = dot(grad_along, grad_log_ad)
    dlog_dright_ad = grad_log_ad[2]
    grad_up_ad = scale(dlog_dup, grad_log_ad)
    grad_along_ad = scale(dlog_dalong, grad_log_ad)
    # adjoint of: grad_up, grad_along = _coordinate_gradients(position, patch)
    position_ad = _coordinate_gradients_ad(position, patch, grad_up_ad, grad_along_ad)
    # adjoint of the three calls of _evaluate, with respect to the nodes
    if to_nodes:
        difference_ad = dlog_dright_ad / (2 * _HALF_WIDTH)  # of right − left
        for i in range(4):
            for j in range(4):
                weight, column, node = along[0][i] * up[0][j], int(patch.column) + i, int(patch.node) + j
                node_ad = log_ad * weight + dlog_dup_ad * along[0][i] * up[1][j]
                node_ad += dlog_dalong_ad * along[1][i] * up[0][j]
                nodes.left.logs_ad[column, node] += (0.5 - patch.across) * node_ad - difference_ad * weight
                nodes.right.logs_ad[column, node] += (0.5 + patch.across) * node_ad + difference_ad * weight
    # ... and with respect to the spline's coordinates
    up_ad = log_ad * dlog_dup + dlog_dup_ad * d2_up_up + dlog_dalong_ad * d2_up_along + dlog_dright_ad * d2_up_right
    along_ad = log_ad * dlog_dalong + dlog_dup_ad * d2_up_along + dlog_dalong_ad * d2_along_along
    along_ad += dlog_dright_ad * d2_along_right
    right_ad = log_ad * dlog_dright + dlog_dup_ad * d2_up_right + dlog_dalong_ad * d2_along_right
    # adjoint of: patch = _find_patch(spline, position)
    return add(position_ad, _to_cartesian(up_ad, grad_up, along_ad, grad_along, right_ad))
