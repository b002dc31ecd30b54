"""Bending seen by a receiver inside a spherically symmetric atmosphere.

Two integrals of ``column`` give everything: the whole ray of ``ro-1d``, and the leg from the receiver to space.
"""

import math
from typing import Any, ClassVar

import numpy as np

from operators import flags
from operators.base import Request, Simulation, Table, Tracer, trace
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.occultation import column as columns
from operators.occultation.column import Column, Limits
from operators.occultation.geometry import HEIGHT_TOLERANCE, IMPACT, RADIUS, BendingOperator, place_under, same_plane
from operators.occultation.layers import soft_root
from operators.occultation.satellites import TOP_OF_AIR, is_set
from operators.states.sampler import Field, ground_height, sample, sample_ad
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted

# Further columns of the array of rays: the receiver's height in m, N measured there (or NaN), and the numbers of
# whole rays and of legs from the receiver to space that make up the value.
_RECEIVER, _MEASURED, _WHOLE, _LEGS = range(IMPACT + 1, IMPACT + 5)
_MEAN_RISE = 6000.0  # m from the receiver's radius to the mean x at which the leg bends; see ``_leg_weight``


@helper
def _leg_weight(ray: Array) -> float:
    """Calculate the factor from the integral f above the receiver to that leg's part of the value.

    ``column`` takes x + a as 2a, which does not hold for a ray that arrives steeply. So the whole ray is cut off at
    the receiver as ``column`` has it, and the leg that is kept, if any, is put back with the mean x + a along it.
    """
    impact = ray[RADIUS] + ray[IMPACT]
    cut_off = 2 * ray[_WHOLE] / math.sqrt(2 * impact)
    kept = ray[_LEGS] / math.sqrt(ray[RADIUS] + ray[_RECEIVER] + _MEAN_RISE + impact)
    return 1e-6 * impact * (kept - cut_off)


@helper
def _find_layers(column: Column, limits: Limits, ray: Array, x_receiver: float) -> tuple[int, int, int]:
    """Find the layers that hold the tangent point and the receiver, and the ray's flag."""
    if limits.inside and ray[IMPACT] > x_receiver + HEIGHT_TOLERANCE:
        return 0, 0, flags.ABOVE_RECEIVER
    tangent, code = 0, flags.OK
    if ray[_WHOLE]:
        tangent, code = columns.find_tangent_layer(column, limits, ray[IMPACT], 0)
    receiver, own_code = columns.find_tangent_layer(column, limits, x_receiver, tangent)
    if code == flags.OK and not (ray[_WHOLE] and own_code == flags.ABOVE_TOP):
        code = own_code
    return tangent, receiver, code


@kernel
def _bend(
    column: Column, field: Field, rays: Array, max_gradient: float, out: Array, codes: Integers, rows: Rows
) -> None:
    """Calculate each ray's bending, and if wanted its row of the Jacobian; the last arguments are a ``Tracer``'s."""
    loaded, layer = -1, 0  # the ray for which the column was filled, and the last receiver's layer
    for i in range(len(rays)):
        ray = rays[i]
        radius, impact_height, height = ray[RADIUS], ray[IMPACT], min(ray[_RECEIVER], 2 * TOP_OF_AIR)
        if codes[i] == flags.OK:
            if not same_plane(rays, i, loaded):
                place, loaded = place_under(field, ray), i
                limits = columns.fill_column(column, field, place, radius, 0, max_gradient)
            point, is_measured = sample(field, place, height, layer), not math.isnan(ray[_MEASURED])
            x_receiver = height + 1e-6 * (ray[_MEASURED] if is_measured else point.value) * (radius + height)
            tangent, layer, codes[i] = _find_layers(column, limits, ray, x_receiver)
            if place.inside and height < ground_height(field, place) - HEIGHT_TOLERANCE:
                codes[i] = flags.STATION_TOO_LOW
        if codes[i] == flags.OK:
            out[i, 0] = columns.bending_angle(column, radius, tangent, impact_height) if ray[_WHOLE] else 0.0
            if ray[_WHOLE] and jacobian_wanted(rows):
                columns.bending_angle_ad(column, radius, tangent, impact_height)
                columns.fill_column_ad(rows, column, place, radius, tangent)
        if codes[i] == flags.OK and ray[_RECEIVER] < 2 * TOP_OF_AIR:  # else nothing is left above the receiver
            x_start, weight = max(x_receiver, impact_height), _leg_weight(ray)
            s_start, ds_dx = soft_root(x_start - impact_height)
            out[i, 0] += weight * columns.integrate_from(column, layer, x_start, s_start, impact_height)
            if jacobian_wanted(rows):
                # adjoint of: out += weight * integrate_from(column, layer, x_start, s_start, impact_height)
                x_ad, s_ad = columns.integrate_from_ad(column, layer, x_start, s_start, impact_height, weight)
                columns.fill_column_ad(rows, column, place, radius, layer)
                if not is_measured and x_receiver > impact_height:
                    # adjoint of: s_start = soft_root(x - impact_height), x = height + 1e-6 * N * (radius + height)
                    sample_ad(rows, field, place, point, (x_ad + s_ad * ds_dx) * 1e-6 * (radius + height))
        end_row(rows, i, codes[i] == flags.OK)


class AirborneBending(BendingOperator):
    """Bending angle in radians at a receiver inside the atmosphere, as on an aircraft or a balloon.

    The atmosphere is taken as spherically symmetric, with the model's profile above each row's position. With x = n r,
    its value x_R at the receiver, and the impact parameter a = x_R cos(apparent elevation)::

        I(x₁, x₂) = −a ∫ (d ln n/dx) / √(x² − a²) dx,    from x₁ to x₂

        α = I(x_R, ∞)                  for a ray from above the receiver's horizon
        α = I(x_R, ∞) + 2 I(a, x_R)    for one from below it

    With the receiver above the air, the second is ``ro-1d``. The table needs these columns:

    - ``latitude``, ``longitude``: of the ray's lowest point, in degrees;
    - ``radius_of_curvature``, ``impact_parameter``: in m;
    - ``receiver_height``: above sea level, in m;
    - optionally ``undulation``: the height of the geoid above the ellipsoid, in m, and 0 by default;
    - optionally ``above_horizon``: 1 for a ray from above the horizon, and 0 by default;
    - optionally ``receiver_refractivity``: N as measured at the receiver, which fixes x_R; by default the model's.

    The value is the bending angle in rad. There are no further parts.

    A row is flagged as by ``ro-1d``, with the receiver as the lowest point of a ray from above the horizon; if the
    receiver is under the ground; or if a exceeds x_R by more than 1 m.
    """

    name: ClassVar[str] = "ro-airborne"
    geometry: ClassVar[tuple[str, ...]] = (*BendingOperator.geometry, "receiver_height")

    def _makeup(self, table: Table) -> tuple[np.ndarray | float, float]:
        """Return the numbers of whole rays, cut off at the receiver's radius, and of legs above it, in each value."""
        return ~is_set(table, "above_horizon"), 1.0

    def _positions(self, table: Table) -> dict[str, Any]:
        rising = np.where(self._makeup(table)[0], np.nan, np.asarray(table["receiver_height"], float))
        return super()._positions(table) | {"lowest_height": rising}

    def _evaluate(self, request: Request) -> Simulation:
        table, levels = request.table, request.state.field(self.medium).data.shape[1]
        rays, codes = self._limb_rays(table)
        height = self._columns(table)["receiver_height"]
        measured = np.asarray(table.get("receiver_refractivity", np.nan), float)
        codes[~((height >= -1e3) & (height <= 1e8)) | (measured < 0) | (measured > 1000)] = flags.BAD_GEOMETRY
        rays = np.column_stack([rays, *np.broadcast_arrays(height, measured, *self._makeup(table))])

        def run(field: Field, path_field: Field, part: Array, options: tuple, *outputs: Any) -> None:
            _bend(columns.allocate_column(levels), field, part, *options, *outputs)

        return trace(Tracer(run, (self.max_gradient,), 3, 4 * levels + 4), request, rays, codes, self.medium)


class PartialBending(AirborneBending):
    """Partial bending in radians: that of a ray from below the receiver's horizon, less that of one from above it.

    Both rays have the impact parameter a, so only the air under the receiver counts. With x = n r, and x_R at the
    receiver::

        α′ = −2a ∫ (d ln n/dx) / √(x² − a²) dx,    from x = a to x_R

    The columns and flags are those of ``ro-airborne``, except that ``above_horizon`` is not read. There are no further
    parts.
    """

    name: ClassVar[str] = "ro-airborne-partial"
    quantity: ClassVar[str] = "partial_bending"

    def _makeup(self, table: Table) -> tuple[np.ndarray | float, float]:
        return 1.0, 0.0
