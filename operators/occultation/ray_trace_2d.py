"""Trace a ray from its tangent point out through both halves of the occultation plane, and the adjoint of that.

This is the core of ``ro-2d`` (approach 1) and ``ro-2drk`` (approach 2) of Healy et al. (2006). ``planar`` calls
it for each bundle of rays, which share a plane and take their steps together, one ray in each lane (``lanes``).
The parts of the paper are in these functions:

=====================================  ===========================  ===========================
Paper                                  Function                     Adjoint
=====================================  ===========================  ===========================
§3.1, profiles in the plane            ``plane.fill_plane``         ``fill_plane_ad``
§3.1, r_t = a / n_t (eq. 1)            ``tangent_height``           ``tangent_height_ad``
§3.1, the sum over both halves         ``trace_ray``                ``trace_ray_ad``
§3.1, N at the ray's θ                 ``plane.interpolate``        ``interpolate_ad``
Eqs. 2–5, a step of approach 1         ``steps.abel_step``          ``abel_step_ad``
Eq. 2, the integral itself             ``layers.layer_bending``     its ``df_d...`` results
Eqs. 6, 7, 9, a step of approach 2     ``steps.runge_kutta_step``   ``runge_kutta_step_ad``
§3.1, the bending above the top        ``_bending_above``           ``_bending_above_ad``
Eq. 11, the derived impact parameter   ``trace_ray``                ``trace_ray_ad``
§5, the ray with the observed a_d      ``planar._find_ray``         ``_find_ray_ad``
=====================================  ===========================  ===========================

We depart from the paper as follows.

- Both approaches step through equal parts of the model's layers. The 250 m grid of approach 1 would blur a model
  that has finer levels.
- Profiles are brought to the central one's heights by a cubic in ln N (``resampling``), not linearly, so that the
  Jacobian does not jump when a level passes one of those heights.
- Approach 1 takes N at the predicted middle of a step, not at its start, which is more accurate for the same steps.
  It carries s = √(x − a) in place of a, so that the update of eq. 5 needs no horizontal gradient, and x − a keeps
  its digits. Eq. 4 is a series in s, which avoids the difference of two arcsines near π/2.
- Approach 2 carries cos φ in place of φ, which needs no trigonometric function. Its step length allows for the ray's
  curvature, so that steps end on the levels, where ∂n/∂r jumps.
- Stepping stops at the option ``top``, not at the model's top, to save time. Above it each half of the ray is taken
  as spherically symmetric, in the column that it has reached.
- The last 2 m under each level are rounded off (``layers.soft_root``), so that the derivative stays finite.
- Eq. 11, which the paper only proposes, is an option. It is met by iterating on each ray, not by interpolating a
  profile, so that rows stay independent.

How to read the adjoints: ``x_ad`` is the derivative of the final result with respect to ``x``. Each ``_ad`` function
goes through the statements of its forward function in reverse order, and a comment quotes each. Forward values
come from the tape, or are recomputed at the top. Run with ``alpha_ad`` = 1, the adjoint gives the ray's row of the
Jacobian. That row is stored and serves as both the tangent linear and the adjoint operator, so there is no
tangent-linear code. ``steps`` lists the variables that stand for the paper's symbols.
"""

import math
from typing import NamedTuple

from operators import flags
from operators.jit.compiled import Array, Integers, helper, unsigned
from operators.jit.lanes import WIDTH, Lanes, Mask, anywhere, in_lane, lane_of, spread, where, with_lane
from operators.occultation import column as columns
from operators.occultation import plane as planes
from operators.occultation import steps
from operators.occultation.column import HEIGHTS, LOGS, X_AD, Column, X
from operators.occultation.layers import soft_root
from operators.occultation.plane import Plane, Profiles
from operators.occultation.steps import RISE, START, Section, Step
from operators.occultation.vectors import ZERO, Vector, add, load, store

HEIGHT, POSITION, STEEPNESS = range(3)  # the parts of a point of the ray; see ``steps``


class Method(NamedTuple):
    """The options of ``Bending2D`` that govern the tracing."""

    runge_kutta: bool | None  # True for approach 2. None, for approach 1, spares numba compiling the other.
    steps: int  # m of §3.2, the number of steps in each layer
    max_gradient: float
    exit_height: float
    receiver_weight: float  # γ of eq. 11


class Ray(NamedTuple):
    """Where the tracing of a bundle's rays starts and stops. A lane whose tangent layer is ``top`` or more is idle."""

    radius: float  # of sea level, in m
    tangent_layer: Lanes
    tangent_height: Lanes  # r_t less ``radius``, in m
    lowest: int  # the lowest of the tangent layers
    top: int  # the level above which the atmosphere is taken as spherically symmetric


class Workspace(NamedTuple):
    """The arrays that tracing needs. Side 0 is the transmitter's half of the ray, and side 1 the receiver's."""

    tape: Array  # [step, side, TAPE_SIZE] of Lanes; the entry after the last step holds the point at which it ended
    points_ad: Array  # [side, 3] of Lanes: the adjoint of each half's current point
    column: Column  # the profile above an end point


@helper
def tangent_height(plane: Plane, radius: float, impact_height: float, layer: int) -> float:
    """Solve n r = a for the height of the tangent point (Healy et al. 2006, eq. 1 with φ = π/2).

    Newton's method is used in the central column, starting from the top of the layer.

    Parameters
    ----------
    plane : Plane
        The refractivity.
    radius : float
        The radius of sea level, in m.
    impact_height : float
        The impact parameter less ``radius``, in m.
    layer : int
        The layer that holds the tangent point.

    Returns
    -------
    float
        The height above sea level, in m.
    """
    height = plane.heights[layer + 1]
    for _ in range(30):
        excess, slope = planes.interpolate(plane, float(planes.centre(plane)), layer, height)
        residual = height + excess * (radius + height) - impact_height
        change = residual / (1 + excess * (1 + slope * (radius + height)))
        height -= change
        if abs(change) < 1e-5:
            break
    return height


@helper
def tangent_height_ad(plane: Plane, radius: float, layer: int, height: float, height_ad: float) -> float:
    """Apply the adjoint of ``tangent_height``: add to the plane's adjoints, and return ``impact_height_ad``.

    The converged equation is differentiated, not the iterations: a change of the residual at a fixed height moves
    the root by minus that change over dx/dr.
    """
    position, r = float(planes.centre(plane)), radius + height
    excess, slope = planes.interpolate(plane, position, layer, height)
    residual_ad = -height_ad / (1 + excess * (1 + slope * r))
    # adjoint of: residual = height + excess * (radius + height) - impact_height
    excess_ad = residual_ad * r
    impact_height_ad = -residual_ad
    # adjoint of: excess, slope = interpolate(plane, position, layer, height)
    planes.interpolate_ad(plane, position, layer, height, excess, slope, excess_ad, 0.0)
    return impact_height_ad


@helper
def _layer_top(plane: Plane, ray: Ray, layer: int) -> tuple[Lanes, Lanes]:
    """Return the height at which a layer's steps end, and its derivative with respect to the level's height."""
    # The rise from the tangent point is rounded off as in the one-dimensional integral.
    level, first = plane.heights[layer + 1], ray.tangent_layer == layer
    root, droot_drise = soft_root(max(level - ray.tangent_height, 1e-3))
    return where(first, ray.tangent_height + root * root, level), where(first, 2 * root * droot_drise, 1.0)


@helper
def _restart(plane: Plane, ray: Ray, layer: int, point: Vector) -> Vector:
    """Put the rays that start in a layer at their tangent points. Those that start higher wait at its top."""
    moving = ray.tangent_layer < layer
    height = where(ray.tangent_layer == layer, ray.tangent_height, plane.heights[layer + 1])
    return (
        where(moving, point[HEIGHT], height),
        where(moving, point[POSITION], planes.centre(plane)),
        where(moving, point[STEEPNESS], 0.0),
    )


@helper
def _step(runge_kutta: bool | None, plane: Plane, section: Section, entry: Array) -> Step:
    """Take the step whose first point and rise are in an entry of the tape."""
    if runge_kutta is None:
        return steps.abel_step(plane, section, load(entry, START), entry[RISE])
    return steps.runge_kutta_step(plane, section, load(entry, START), entry[RISE], entry)


@helper
def _step_ad(
    runge_kutta: bool | None, plane: Plane, section: Section, entry: Array, end_ad: Vector, delta_alpha_ad: Lanes
) -> tuple[Vector, Lanes]:
    """Apply the adjoint of ``_step``, and return ``start_ad`` and ``rise_ad``."""
    if runge_kutta is None:
        return steps.abel_step_ad(plane, section, entry, end_ad, delta_alpha_ad)
    return steps.runge_kutta_step_ad(plane, section, entry, end_ad, delta_alpha_ad)


@helper
def _check_step(profiles: Profiles, method: Method, step: Step, started: Mask, clear: float, codes: Integers) -> None:
    """Flag the rays that a step takes into a duct, the terrain or, if under ``clear`` (m), out of the domain."""
    height, position, steepness = step.end
    ducted = ~((step.dx_dr > 1 - method.max_gradient) & (steepness > 0))
    if anywhere(started & (ducted | (height < clear))):
        for lane in range(codes.size):
            if codes[lane] == flags.OK and in_lane(started, lane):
                code = planes.check_point(profiles, in_lane(height, lane), in_lane(position, lane), method.exit_height)
                codes[lane] = flags.SUPER_REFRACTION if in_lane(ducted, lane) else code


@helper
def is_traced(ray: Ray, codes: Integers, lane: int) -> bool:
    """Tell whether a lane holds an unflagged ray whose tangent point is under ``ray.top``."""
    return in_lane(ray.tangent_layer, lane) < ray.top and codes[lane] == flags.OK


@helper
def _section(plane: Plane, ray: Ray, layer: int, side: int) -> Section:
    """Describe the section of a ray in one layer on one side."""
    return Section(layer, ray.radius, (2 * side - 1) / plane.spacing)


@helper
def _side_weight(method: Method, side: int) -> float:
    """Return a side's weight in eq. 11, a_d = γ a_l + (1 − γ) a_g."""
    return method.receiver_weight if side else 1 - method.receiver_weight


@helper
def _bending_above(
    plane: Plane, method: Method, ray: Ray, point: Vector, column: Column
) -> tuple[float, float, float, bool]:
    """Return half a ray's bending above its last point, its impact height and s there, and whether no layer ducts."""
    _, position, steepness = point
    interval, work = planes.find_interval(len(plane.logs), position), column.work
    for k in range(unsigned(ray.top), unsigned(column.last + 1)):
        work[HEIGHTS, k], work[LOGS, k] = plane.heights[k], planes.log_at(plane, interval, k)
    clear = columns.derive_layers(column, ray.radius, ray.top, method.max_gradient) == ray.top
    s = steepness
    if method.runge_kutta is not None:
        # The steepness is cos φ. By eq. 1, s² = x (1 − sin φ), here in a form that does not cancel.
        s *= math.sqrt((ray.radius + work[X, ray.top]) / (1 + math.sqrt(1 - steepness**2)))
    impact_height = work[X, ray.top] - s**2
    integral = columns.integrate(column, ray.top, s, impact_height)
    alpha = 1e-6 * math.sqrt(0.5 * (ray.radius + impact_height)) * integral  # eq. 2
    return alpha, impact_height, s, clear


@helper
def _bending_above_ad(
    plane: Plane, method: Method, ray: Ray, point: Vector, column: Column, alpha_ad: float, impact_height_ad: float
) -> Vector:
    """Apply the adjoint of ``_bending_above``: add to the plane's adjoints, and return ``point_ad``."""
    # Recompute the forward values, and with them the column, which the two halves share.
    alpha, impact_height, s, _ = _bending_above(plane, method, ray, point, column)
    _, position, steepness = point
    interval, work = planes.find_interval(len(plane.logs), position), column.work

    # adjoint of eq. 2: alpha = 1e-6 * sqrt(0.5 * (radius + impact_height)) * integral
    integral_ad = alpha_ad * 1e-6 * math.sqrt(0.5 * (ray.radius + impact_height))
    impact_height_ad += 0.5 * alpha_ad * alpha / (ray.radius + impact_height)
    # adjoint of: integral = integrate(column, top, s, impact_height)
    s_ad, through_integral = columns.integrate_ad(column, ray.top, s, impact_height, integral_ad)
    impact_height_ad += through_integral
    # adjoint of: impact_height = work[X, top] - s**2
    work[X_AD, ray.top] += impact_height_ad
    s_ad -= 2 * impact_height_ad * s
    # adjoint of: s = steepness; in approach 2 then: s *= sqrt(x / (1 + sqrt(1 - steepness**2))),
    # which together equal s = sqrt(x * (1 - sqrt(1 - steepness**2)))
    steepness_ad = s_ad
    if method.runge_kutta is not None:
        x = ray.radius + work[X, ray.top]
        work[X_AD, ray.top] += 0.5 * s_ad * s / x
        steepness_ad = 0.5 * s_ad * x * steepness / (s * math.sqrt(1 - steepness**2))
    position_ad = 0.0
    for k in range(unsigned(ray.top), unsigned(column.last + 1)):
        # adjoint of derive_layers' loop over levels; integrate_ad has done that of its loop over layers
        height_ad, log_ad = columns.level_ad(column, ray.radius, k)
        # adjoint of: work[HEIGHTS, k], work[LOGS, k] = plane.heights[k], log_at(plane, interval, k)
        plane.heights_ad[k] += height_ad
        position_ad += planes.log_at_ad(plane, interval, k, log_ad)
    return 0.0, position_ad, steepness_ad


@helper
def trace_ray(
    plane: Plane, profiles: Profiles, method: Method, ray: Ray, workspace: Workspace, codes: Integers
) -> tuple[Lanes, Lanes]:
    """Calculate each ray's bending angle, by stepping from its tangent point towards both satellites.

    The two halves advance in turn, so that the processor can work on both at once.

    Parameters
    ----------
    plane, profiles
        The refractivity and the terrain.
    method : Method
        The options.
    ray : Ray
        The tangent points, and the level at which stepping stops.
    workspace : Workspace
        Its tape is written for ``trace_ray_ad``.
    codes : ndarray, shape (rays,)
        The bundle's flags. That of a ray which cannot be traced is set.

    Returns
    -------
    alpha : Lanes
        The bending angle in rad.
    derived : Lanes
        The impact parameter that the Doppler shift would give, a_d of eq. 11, less the radius of sea level, in m.
    """
    tape, alpha, derived, index = workspace.tape, spread(0.0), spread(0.0), 0
    clear_height = planes.clear_height(profiles, method.exit_height)
    for layer in range(ray.lowest, ray.top):
        layer_top, started = _layer_top(plane, ray, layer)[0], ray.tangent_layer <= layer
        for side in range(2):
            store(tape[index, side], START, _restart(plane, ray, layer, load(tape[index, side], START)))
        for remaining in range(method.steps, 0, -1):
            for side in range(2):
                entry = tape[index, side]
                entry[RISE] = max(layer_top - load(entry, START)[HEIGHT], 1e-9) / remaining
                step = _step(method.runge_kutta, plane, _section(plane, ray, layer, side), entry)
                _check_step(profiles, method, step, started, clear_height, codes)
                store(tape[index + 1, side], START, step.end)
                alpha += where(started, step.delta_alpha, 0.0)
            index += 1
    for lane in range(codes.size):
        for side in range(2):
            if is_traced(ray, codes, lane):
                end, own = load(lane_of(tape[index, side], lane), START), planes.one_lane(plane, lane)
                alpha_above, impact_height, _, clear = _bending_above(own, method, ray, end, workspace.column)
                codes[lane] = flags.OK if clear else flags.SUPER_REFRACTION
                alpha += with_lane(0.0, lane, alpha_above)
                derived += with_lane(0.0, lane, _side_weight(method, side) * impact_height)  # eq. 11
    return alpha, derived


@helper
def trace_ray_ad(
    plane: Plane, method: Method, ray: Ray, workspace: Workspace, codes: Integers, alpha_ad: float, derived_ad: Lanes
) -> Lanes:
    """Apply the adjoint of ``trace_ray``.

    Parameters
    ----------
    plane, method, ray, workspace, codes
        As ``trace_ray`` left them. ``plane.heights_ad`` and ``plane.logs_ad`` are added to.
    alpha_ad, derived_ad
        The adjoints of its two results.

    Returns
    -------
    Lanes
        The adjoint of ``ray.tangent_height``, for ``tangent_height_ad``.
    """
    tape, points_ad, height_ad = workspace.tape, workspace.points_ad, spread(0.0)
    index = (ray.top - ray.lowest) * method.steps
    for lane in range(WIDTH):
        for side in range(2):
            above_ad = ZERO
            if is_traced(ray, codes, lane):
                # adjoint of eq. 11: derived += _side_weight(method, side) * impact_height
                impact_height_ad = in_lane(derived_ad, lane) * _side_weight(method, side)
                # adjoint of: alpha += alpha_above, and of: alpha_above, impact_height = _bending_above(..., end, ...)
                end, own = load(lane_of(tape[index, side], lane), START), planes.one_lane(plane, lane)
                above_ad = _bending_above_ad(own, method, ray, end, workspace.column, alpha_ad, impact_height_ad)
            store(lane_of(points_ad[side], lane), 0, above_ad)
    for layer in range(ray.top - 1, ray.lowest - 1, -1):
        # adjoint of: alpha += where(started, step.delta_alpha, 0.0)
        layer_top_ad, delta_alpha_ad = spread(0.0), where(ray.tangent_layer <= layer, alpha_ad, 0.0)
        for remaining in range(1, method.steps + 1):
            index -= 1
            for side in range(2):
                entry, section = tape[index, side], _section(plane, ray, layer, side)
                # adjoint of: store(tape[index + 1, side], START, step.end), and of the step
                end_ad = load(points_ad[side], 0)
                start_ad, rise_ad = _step_ad(method.runge_kutta, plane, section, entry, end_ad, delta_alpha_ad)
                # adjoint of: rise = (layer_top - start[HEIGHT]) / remaining; its floor only guards against rounding
                layer_top_ad += rise_ad / remaining
                store(points_ad[side], 0, add(start_ad, (-rise_ad / remaining, 0.0, 0.0)))
        for side in range(2):
            # adjoint of: _restart(plane, ray, layer, point). The adjoints of a ray that waits are zero.
            height_ad += where(ray.tangent_layer == layer, points_ad[side, HEIGHT], 0.0)
            for part in range(3):
                points_ad[side, part] = where(ray.tangent_layer < layer, points_ad[side, part], 0.0)
        # adjoint of: layer_top = _layer_top(plane, ray, layer), whose two partial derivatives add up to 1
        dtop_dlevel = _layer_top(plane, ray, layer)[1]
        plane.heights_ad[layer + 1] += layer_top_ad * dtop_dlevel
        height_ad += layer_top_ad * (1 - dtop_dlevel)
    return height_ad
