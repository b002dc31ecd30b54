"""The two-dimensional bending-angle operators of Healy et al. (2006), §3.

``_trace_planes`` is the loop over bundles of rays. ``ray_trace_2d`` maps the paper's equations to functions and their
adjoints, and lists where we depart from the paper.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field as Option
from pydantic import field_validator

from operators import flags
from operators.base import Request, Simulation, Tracer, trace
from operators.geometry import geodesy
from operators.geometry.grid_location import start_track
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.jit.lanes import (
    Lanes,
    allocate_lanes,
    anywhere,
    as_lanes,
    in_lane,
    lane_of,
    spread,
    where,
    with_lane,
)
from operators.occultation import column as columns
from operators.occultation import geometry, ray_trace_2d
from operators.occultation import plane as planes
from operators.occultation.column import HEIGHTS, Column, Limits, X
from operators.occultation.geometry import AZIMUTH, IMPACT, LATITUDE, LONGITUDE, MIN_IMPACT_SLOPE, RADIUS
from operators.occultation.plane import Plane, Profiles
from operators.occultation.ray_trace_2d import Method, Ray, Workspace
from operators.occultation.steps import TAPE_SIZE
from operators.states.sampler import Field
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted

_TOLERANCE = 1e-7  # m between the derived impact parameter and the observed one
_MAX_ITERATIONS = 20
_EPSILON = 1e-6  # rad/m; see ``_find_ray_ad``


class _Options(NamedTuple):
    """The options of ``Bending2D``, as the kernel takes them."""

    method: Method
    columns: int
    spacing: float  # Δθ_p, in rad
    top_height: float  # in m
    impact_correction: bool


class _Centre(NamedTuple):
    """The profile above the tangent points."""

    column: Column
    limits: Limits
    top: int  # its first level above the option of that name


class _Arrays(NamedTuple):
    """One thread's work space. Those from ``tape`` on have a last axis for the lanes."""

    profiles: Profiles
    central: Column
    above: Column
    heights: Array
    logs: Array
    tape: Array
    points_ad: Array
    heights_ad: Array
    logs_ad: Array
    profiles_ad: Array
    ranges: Array


def _allocate(count: int, levels: int, steps: int) -> _Arrays:
    """Allocate the work space for a plane of ``count`` columns."""
    return _Arrays(
        profiles=planes.allocate_profiles(count, levels),
        central=columns.allocate_column(levels),
        above=columns.allocate_column(levels),
        heights=np.zeros(levels),
        logs=np.zeros((count, levels)),
        tape=allocate_lanes(levels * steps, 2, TAPE_SIZE),
        points_ad=allocate_lanes(2, 3),
        heights_ad=allocate_lanes(levels),
        logs_ad=allocate_lanes(count, levels),
        profiles_ad=allocate_lanes(count, levels, 2),
        ranges=allocate_lanes(count, 2),
    )


@helper
def _top_level(column: Column, height: float) -> int:
    """Find a column's first level above a height in m, or else the model's top."""
    top = 0
    while top < column.last - 1 and column.work[HEIGHTS, top] < height:
        top += 1
    return top


@helper
def _level_under(centre: _Centre, impact_height: float) -> int:
    """Find the lowest level that a ray can reach."""
    level = centre.top
    while level > 0 and centre.column.work[X, level] > impact_height:
        level -= 1
    return level


@helper
def _tangent_points(plane: Plane, centre: _Centre, impact_height: Lanes, codes: Integers) -> Ray:
    """Find the tangent point of each unflagged ray of a bundle, and flag those that have none."""
    column, limits, top = centre
    layers, heights, lowest, layer = spread(top), spread(0.0), top, 0
    for lane in range(codes.size):
        if codes[lane] == flags.OK:
            layer, codes[lane] = columns.find_tangent_layer(column, limits, in_lane(impact_height, lane), layer)
        if codes[lane] == flags.OK:
            layers, lowest = with_lane(layers, lane, layer), min(lowest, layer)
            if layer < top:
                own = planes.one_lane(plane, lane)
                height = ray_trace_2d.tangent_height(own, limits.radius, in_lane(impact_height, lane), layer)
                heights = with_lane(heights, lane, height)
    return Ray(limits.radius, layers, heights, lowest, top)


@helper
def _find_ray(
    plane: Plane,
    profiles: Profiles,
    options: _Options,
    centre: _Centre,
    observed: Lanes,
    workspace: Workspace,
    codes: Integers,
) -> tuple[Lanes, Ray]:
    """Trace the rays that have the observed impact heights, set their flags, and return their bending and the rays.

    Without the impact correction, that is the ray with a = n r at its tangent point, and one pass finds it. With the
    correction, the secant method varies that a until a_d of eq. 11 is the observed value.
    """
    impact_height, dderived_da, change, last_miss = observed, spread(1.0), spread(0.0), spread(0.0)
    for _ in range(_MAX_ITERATIONS):
        ray = _tangent_points(plane, centre, impact_height, codes)
        alpha, derived = ray_trace_2d.trace_ray(plane, profiles, options.method, ray, workspace, codes)
        if not options.impact_correction:
            return alpha, ray
        miss = where(ray.tangent_layer < ray.top, derived, impact_height) - observed
        for lane in range(codes.size):
            miss = miss if codes[lane] == flags.OK else with_lane(miss, lane, 0.0)
        dderived_da = where(abs(change) > 1e3 * _TOLERANCE, (miss - last_miss) / change, dderived_da)
        change, last_miss = where(abs(miss) < _TOLERANCE, 0.0, -miss / max(dderived_da, MIN_IMPACT_SLOPE)), miss
        if not anywhere(change != 0):
            break
        impact_height += change
    for lane in range(codes.size):
        if codes[lane] == flags.OK and not in_lane((change == 0) & (dderived_da > MIN_IMPACT_SLOPE), lane):
            codes[lane] = flags.MULTIPATH
    return alpha, ray


@helper
def _find_ray_ad(plane: Plane, options: _Options, ray: Ray, workspace: Workspace, codes: Integers) -> None:
    """Apply the adjoint of ``_find_ray`` to ``alpha_ad`` = 1, adding to the plane's adjoints.

    Without the impact correction, one sweep does that. With it, a moves with the state so that a_d stays fixed, and
    the derivative is dα − λ da_d, where λ = (∂α/∂a) / (∂a_d/∂a). Three sweeps then add up in the plane::

        sweep   alpha_ad   derived_ad   impact_height_ad
        0       1          0            ∂α/∂a
        1       0          ε            ε ∂a_d/∂a
        2       0          −ε − λ       not used

    ε keeps sweep 1 about as large as sweep 0, whose digits would otherwise be lost.
    """
    alpha_ad, derived_ad, dalpha_da, impact_height_ad = 1.0, spread(0.0), spread(0.0), spread(0.0)
    for sweep in range(3 if options.impact_correction else 1):
        # adjoint of: alpha, derived = trace_ray(plane, profiles, method, ray, workspace, codes)
        height_ad = ray_trace_2d.trace_ray_ad(plane, options.method, ray, workspace, codes, alpha_ad, derived_ad)
        for lane in range(codes.size):
            if ray_trace_2d.is_traced(ray, codes, lane):
                # adjoint of: height = tangent_height(plane, radius, impact_height, layer)
                own, layer = planes.one_lane(plane, lane), int(in_lane(ray.tangent_layer, lane))
                height, own_ad = in_lane(ray.tangent_height, lane), in_lane(height_ad, lane)
                own_ad = ray_trace_2d.tangent_height_ad(own, ray.radius, layer, height, own_ad)
                impact_height_ad = with_lane(impact_height_ad, lane, own_ad)
        if sweep == 0:
            alpha_ad, derived_ad, dalpha_da = 0.0, spread(_EPSILON), impact_height_ad
        elif sweep == 1:
            dderived_da = impact_height_ad / _EPSILON
            derived_ad = -_EPSILON - dalpha_da / dderived_da  # takes sweep 1 out again, and adds −λ da_d


@kernel
def _trace_planes(
    arrays: _Arrays, field: Field, rays: Array, options: _Options, out: Array, codes: Integers, rows: Rows
) -> None:
    """Calculate each ray's bending, and if wanted its row of the Jacobian.

    The last arguments are a ``Tracer``'s, with each plane's rays in ascending order.
    """
    plane = Plane(options.spacing, arrays.heights, arrays.logs, as_lanes(arrays.heights_ad), as_lanes(arrays.logs_ad))
    workspace = Workspace(as_lanes(arrays.tape), as_lanes(arrays.points_ad), arrays.above)
    profiles, profiles_ad, ranges = arrays.profiles, as_lanes(arrays.profiles_ad), as_lanes(arrays.ranges)
    column = arrays.central
    column_ray, plane_ray, end = -1, -1, 0  # the rays for which the central column and the plane were filled
    while end < len(rays):
        first, end = end, geometry.bundle_end(rays, codes, end)
        if codes[first] != flags.OK:
            end_row(rows, first, False)
            continue
        row, bundle, observed = rays[first], codes[first:end], spread(rays[first, IMPACT])
        for lane in range(bundle.size):
            observed = with_lane(observed, lane, rays[first + lane, IMPACT])
        if not geometry.same_plane(rays, first, column_ray):
            place, column_ray = geometry.place_under(field, row), first
            limits = columns.fill_column(column, field, place, row[RADIUS], 0, options.method.max_gradient)
            centre = _Centre(column, limits, _top_level(column, options.top_height))
        if plane_ray != column_ray and anywhere(observed < column.work[X, centre.top]):
            track, plane_ray = start_track(field.axes, row[LATITUDE], row[LONGITUDE], row[AZIMUTH]), column_ray
            planes.read_profiles(profiles, field, track, options.spacing, 0.0)
            planes.fill_plane(plane, profiles, 0 if options.impact_correction else _level_under(centre, row[IMPACT]))

        alpha, ray = _find_ray(plane, profiles, options, centre, observed, workspace, bundle)
        differentiated = jacobian_wanted(rows) and ray.lowest < ray.top
        if differentiated:
            _find_ray_ad(plane, options, ray, workspace, bundle)
            planes.fill_plane_ad(plane, profiles, ray.lowest, profiles_ad, ranges)
        for lane in range(bundle.size):
            i, layer = first + lane, int(in_lane(ray.tangent_layer, lane))
            out[i, 0] = in_lane(alpha, lane)
            if differentiated:
                own_ad, own_ranges = lane_of(profiles_ad, lane), lane_of(ranges, lane)
                for c in range(options.columns):
                    planes.read_profile_ad(rows, profiles, c, own_ad[c], own_ranges[c, 0], own_ranges[c, 1])
            if codes[i] == flags.OK and layer >= ray.top:  # the whole ray is above ``top``: as in ro-1d
                out[i, 0] = columns.bending_angle(column, ray.radius, layer, rays[i, IMPACT])
                if jacobian_wanted(rows):
                    columns.bending_angle_ad(column, ray.radius, layer, rays[i, IMPACT])
                    columns.fill_column_ad(rows, column, place, ray.radius, layer)
            end_row(rows, i, codes[i] == flags.OK)


class Bending2D(geometry.PlaneOperator):
    """Bending angle in radians, by the Abel integral with the refractivity gradient at each point of the ray.

    This is approach 1 of Healy et al. (2006), §3.1. From the tangent point, where x = n r equals the impact parameter
    a, the ray is stepped through the occultation plane towards each satellite::

        Δα = −a ∫ (d ln n/dx) / √(x² − a²) dx    (eq. 2)
        Δθ = Δα − Δφ,  Δφ = Δ asin(a/x)          (eqs. 3 and 4)
        Δa = (∂n/∂θ) Δl                          (eq. 5)

    θ is the angle along the plane, φ the ray's angle to the vertical, and l (their s) the distance along the ray. The
    steps are equal parts of the model's layers. Above ``top``, the one-dimensional integral of ``ro-1d`` takes over.

    The table needs these columns:

    - ``latitude``, ``longitude``: of the tangent point, in degrees;
    - ``radius_of_curvature``, ``impact_parameter``: in m;
    - ``azimuth``: from the transmitter towards the receiver, in degrees clockwise from north;
    - optionally ``undulation``: the height of the geoid above the ellipsoid, in m, and 0 by default;
    - optionally ``occultation``: a name. Unless ``drift`` is set, rows with the same name share the plane of the one
      whose impact height is nearest 5 km.

    The value is the bending angle in rad. There are no further parts.

    A row is flagged if its geometry is missing or out of range; if its tangent point is outside the model's domain,
    or more than 1 m under its ground or above its top; if the ray meets super-refraction (``max_gradient``), hits the
    terrain, or leaves the domain below ``exit_height``; or, as multipath, if ``impact_correction`` finds no single
    ray.
    """

    name: ClassVar[str] = "ro-2d"
    _runge_kutta: ClassVar[bool | None] = None

    columns: int = Option(31, ge=3, le=1001, description="The number of profiles in the plane; it must be odd.")
    spacing: float = Option(40_000.0, ge=100, le=500_000, description="The distance between the profiles, in m.")
    steps: int = Option(4, ge=1, le=100, description="The number of steps across each of the model's layers.")
    top: float = Option(20_000.0, description="The height above which the one-dimensional integral is used, in m.")

    @field_validator("columns")
    @classmethod
    def _odd(cls, count: int) -> int:
        if count % 2 == 0:
            raise ValueError(f"the plane has {count} columns; give an odd number, so that one is at the tangent point")
        return count

    def _evaluate(self, request: Request) -> Simulation:
        method = Method(self._runge_kutta, self.steps, self.max_gradient, self.exit_height, self.receiver_weight)
        options = _Options(method, self.columns, self.spacing / geodesy.MEAN_RADIUS, self.top, self.impact_correction)
        levels = request.state.field(self.medium).data.shape[1]

        def run(field: Field, path_field: Field, *others: Any) -> None:  # the path is not frozen
            _trace_planes(_allocate(self.columns, levels, self.steps), field, *others)

        tracer = Tracer(run, options, max_runs=self.columns, max_values=2 * levels * self.columns)
        rays, codes, order = self._planes(request.table)
        return geometry.in_table_order(trace(tracer, request, rays[order], codes[order], self.medium), order)


class Bending2DRungeKutta(Bending2D):
    """Bending angle in radians, by a fourth-order Runge–Kutta solution of the ray equations in the occultation plane.

    This is approach 2 of Healy et al. (2006), §3.2. From the tangent point, where n r equals the impact parameter, the
    ray is stepped towards each satellite::

        dr/ds = cos φ                   (eq. 6)
        dθ/ds = sin φ / r               (eq. 7)
        dφ/ds = −sin φ (1/r + ∂n/∂r)    (eq. 9)

    θ is the angle along the plane, φ the ray's angle to the vertical, and s the distance along the ray. The bending is
    the change of θ + φ. Above ``top``, the one-dimensional integral of ``ro-1d`` takes over.

    The table needs these columns:

    - ``latitude``, ``longitude``: of the tangent point, in degrees;
    - ``radius_of_curvature``, ``impact_parameter``: in m;
    - ``azimuth``: from the transmitter towards the receiver, in degrees clockwise from north;
    - optionally ``undulation``: the height of the geoid above the ellipsoid, in m, and 0 by default;
    - optionally ``occultation``: a name. Unless ``drift`` is set, rows with the same name share the plane of the one
      whose impact height is nearest 5 km.

    The value is the bending angle in rad. There are no further parts.

    A row is flagged if its geometry is missing or out of range; if its tangent point is outside the model's domain,
    or more than 1 m under its ground or above its top; if the ray meets super-refraction (``max_gradient``), hits the
    terrain, or leaves the domain below ``exit_height``; or, as multipath, if ``impact_correction`` finds no single
    ray.
    """

    name: ClassVar[str] = "ro-2drk"
    _runge_kutta: ClassVar[bool | None] = True
