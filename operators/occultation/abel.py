"""Bending in a spherically symmetric atmosphere: the Abel transform and its inverse."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from operators import flags
from operators.arrays import as_floats
from operators.base import Request, Simulation, Tracer, trace
from operators.jit.compiled import Array, Integers, kernel
from operators.occultation import column as columns
from operators.occultation.column import Column, X
from operators.occultation.geometry import IMPACT, RADIUS, BendingOperator, place_under, same_plane
from operators.occultation.layers import erfcx, layer_bending, make_layer
from operators.occultation.resampling import prefetch_profile
from operators.states.sampler import Field
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted
from operators.states.state import require

_FIT_DEPTH = 10e3  # m at the top of a profile that give the scale height of the bending above it
_PREFETCH_DISTANCE = 4  # rays


@kernel
def _profiles(
    column: Column, field: Field, rays: Array, max_gradient: float, out: Array, codes: Integers, rows: Rows
) -> None:
    """Calculate each ray's bending, and if wanted its row of the Jacobian; the last arguments are a ``Tracer``'s."""
    loaded, first, layer = -1, 0, 0  # the ray for which the column was filled, and from which level
    prefetched = -1
    for ray in range(len(rays)):
        if codes[ray] == flags.OK:
            radius, impact_height = rays[ray, RADIUS], rays[ray, IMPACT]
            if not same_plane(rays, ray, loaded):
                # A ray needs no level under its tangent layer, which is seldom lower than that of the ray before.
                place, loaded, first = place_under(field, rays[ray]), ray, max(layer - 1, 0)
                limits = columns.fill_column(column, field, place, radius, first, max_gradient)
                coming = place_under(field, rays[min(ray + _PREFETCH_DISTANCE, len(rays) - 1)])
                if coming.column != prefetched:
                    prefetch_profile(field, coming, first)
                    prefetched = coming.column
            if first > 0 and not column.work[X, first] <= impact_height:
                limits, first = columns.fill_column(column, field, place, radius, 0, max_gradient), 0
            layer, codes[ray] = columns.find_tangent_layer(column, limits, impact_height, layer)
            if codes[ray] == flags.OK:
                out[ray, 0] = columns.bending_angle(column, radius, layer, impact_height)
                if jacobian_wanted(rows):
                    columns.bending_angle_ad(column, radius, layer, impact_height)
                    columns.fill_column_ad(rows, column, place, radius, layer)
        end_row(rows, ray, codes[ray] == flags.OK)


def layered_bending(operator: BendingOperator, request: Request, rays: Array, codes: Integers) -> Simulation:
    """Calculate the Abel integral in the profile above each unflagged ray, as ``operator._rays`` gave them."""
    levels = request.state.field(operator.medium).data.shape[1]

    def run(field: Field, path_field: Field, part: Array, options: tuple, *outputs: Any) -> None:
        _profiles(columns.allocate_column(levels), field, part, *options, *outputs)

    return trace(Tracer(run, (operator.max_gradient,), 1, 2 * levels), request, rays, codes, operator.medium)


class Bending1D(BendingOperator):
    """Bending angle in radians, by the Abel integral in the model's profile above each tangent point.

    The atmosphere is taken as spherically symmetric. With x = n r and the impact parameter a (Healy et al. 2006,
    eq. 2, for both halves of the ray)::

        α(a) = −2a ∫ (d ln n/dx) / √(x² − a²) dx,    from x = a to infinity

    N is exponential in x within each layer, and above the model's top.

    The table needs these columns:

    - ``latitude``, ``longitude``: of the tangent point, in degrees;
    - ``radius_of_curvature``, ``impact_parameter``: in m;
    - optionally ``undulation``: the height of the geoid above the ellipsoid, in m, and 0 by default.

    The value is the bending angle in rad. There are no further parts.

    A row is flagged if its geometry is missing or out of range; if its tangent point is outside the model's domain,
    or more than 1 m under its ground or above its top; or if there is super-refraction (``max_gradient``) in the
    tangent point's layer or above it.
    """

    name: ClassVar[str] = "ro-1d"

    def _evaluate(self, request: Request) -> Simulation:
        return layered_bending(self, request, *self._rays(request.table))


@kernel
def _invert(impact: Array, bending: Array, decay_above: float) -> Array:
    """Calculate ln n at each of the ascending impact parameters."""
    out, last = np.empty(impact.size), impact.size - 1
    positive = (bending[:-1] > 0) & (bending[1:] > 0)
    fall = np.log(np.where(positive, bending[:-1] / bending[1:], 1.0))
    for i in range(impact.size):
        x, start, total = impact[i], 0.0, 0.0
        for j in range(i, last):
            end, lower, upper = math.sqrt(impact[j + 1] - x), bending[j], bending[j + 1]
            if fall[j] > 1e-6 or -1 < fall[j] < -1e-6:
                decay = fall[j] / (impact[j + 1] - impact[j])
                part = layer_bending(make_layer(decay, lower, upper), start, end).value / decay
            else:  # the bending is constant, or noise has changed its sign or nearly so: take it as linear in a
                part = 2 * (end - start) * (lower + (upper - lower) * (end + 2 * start) / (3 * (end + start)))
            total += part / math.sqrt(2 * x + (start * start + start * end + end * end) / 3)
            start = end
        if decay_above > 0:
            above = bending[last] * math.sqrt(math.pi / decay_above) * erfcx(math.sqrt(decay_above) * start)
            total += above / math.sqrt(x + impact[last] + 0.5 / decay_above)
        out[i] = total / math.pi
    return out


def inverse_abel(impact_parameter: ArrayLike, bending_angle: ArrayLike) -> tuple[Array, Array]:
    r"""Retrieve refractivity from a profile of bending angles, by the inverse Abel transform.

    .. math:: \ln n(x) = \frac{1}{\pi} \int_x^\infty \frac{\alpha(a)}{\sqrt{a^2 - x^2}} \, da, \qquad r = x / n

    This inverts eq. 2 of Healy et al. (2006) for a spherically symmetric atmosphere. The bending is taken as
    exponential between rays, or as linear where noise rules that out. Above the highest ray it continues to fall at
    its rate over the top 10 km, or is taken as zero if it does not fall there.

    Parameters
    ----------
    impact_parameter : array_like, shape (n,)
        In m from the centre of curvature, in any order. There must be two or more, all different.
    bending_angle : array_like, shape (n,)
        In rad. Negative values, from noise, are used as they are.

    Returns
    -------
    radius : numpy.ndarray, shape (n,)
        Each tangent point's distance from the centre of curvature, in m, in the order given.
    refractivity : numpy.ndarray, shape (n,)
        N = 10⁶ (n − 1) there.

    Raises
    ------
    ValueError
        If the shapes differ, a value is missing or not in these units, or an impact parameter is repeated.
    """
    impact, bending = as_floats(impact_parameter, "impact_parameter", "m"), as_floats(bending_angle, "bending_angle")
    if impact.ndim != 1 or impact.shape != bending.shape or impact.size < 2:
        raise ValueError(
            f"impact_parameter has shape {impact.shape} and bending_angle {bending.shape}; "
            "give one profile, as two 1-D arrays of the same length with two or more values"
        )
    require((impact > 1e6) & (impact < 1e8), "impact parameter is missing or not in metres from the Earth's centre")
    require(np.abs(bending) < 1, "bending angle is missing or not in radians")
    order = np.argsort(impact)
    rising, angles = impact[order], bending[order]
    require(np.diff(rising) > 0, "impact parameter is repeated")
    top = (rising >= min(rising[-1] - _FIT_DEPTH, rising[-2])) & (angles > 0)
    decay = -np.polyfit(rising[top] - rising[-1], np.log(angles[top]), 1)[0] if top.sum() > 1 else 0.0
    log_index = np.empty(impact.size)
    log_index[order] = _invert(rising, angles, decay if decay > 1e-5 else 0.0)
    return impact * np.exp(-log_index), 1e6 * np.expm1(log_index)
