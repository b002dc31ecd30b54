"""Fourth-order Runge–Kutta integration of rays through their planes, and the adjoint of that integration.

The ray equations are those of Eresmaa et al. (2008), eqs. 6–8, for the radius r, the angle ψ from the station at the
Earth's centre, and the local zenith angle θ. Dividing by eq. 6 makes r the independent variable, so that each step
spans one layer and never crosses a jump in ∂n/∂r::

    dψ/dr = tan θ / r        d sin θ/dr = −sin θ (1/r + ∂n/∂r)        dα/dr = −tan θ ∂n/∂r

α is the bending accumulated since the station. With δ = α − α(end), the geometric delay is
½ [∫ δ² ds − (∫ δ ds)² / ∫ ds].

Each stage of a ray must wait for the one before, so several rays are stepped side by side, as ``Lanes``. The adjoint
takes one ray at a time. Each ``_ad`` function takes the statements of its forward function in reverse order. ``x_ad``
is the adjoint of ``x``.
"""

import math
from typing import NamedTuple

from operators.ground.plane import Plane, find_column, interpolate_columns, interpolate_columns_ad, read_cells
from operators.jit.compiled import Array, helper
from operators.jit.exponential import exp
from operators.jit.lanes import WIDTH, Lanes, anywhere, in_lane, spread, take, where, with_lane
from operators.states.sampler import Field

PSI, SINE, ALPHA = range(3)  # the last axis of a ray's tape, which is [step, stage, 3]
_STAGE = (0.0, 0.5, 0.5, 1.0)  # the fraction of the step at which each stage is evaluated
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
TOTALS = 7  # the number of values that ``trace_rays`` leaves for ``leave_atmosphere``


class RayDomain(NamedTuple):
    """The number of the plane's heights in use, and the radii in m, which all rays to one satellite share."""

    nodes: int
    earth_radius: float
    satellite_radius: float


class Ray(NamedTuple):
    """A ray traced to the satellite's radius. Angles are in radians and lengths in m."""

    launch: float  # θ at the station
    arrival: float  # ψ at the satellite's radius; NaN if the ray turned back in a duct
    delay: float  # 10⁻⁶ ∫ N ds
    geometric: float  # the geometric delay
    sine: float  # sin θ at the top of the atmosphere; this and the rest are kept for the adjoint
    alpha: float  # the total bending
    length: float  # ∫ ds in the atmosphere
    first_moment: float  # ∫ α ds in the atmosphere


class _Y(NamedTuple):
    """The dependent variables ψ, sin θ and α, or their changes, or their adjoints."""

    psi: float
    sine: float
    alpha: float


_ZERO = _Y(0.0, 0.0, 0.0)


class _Air(NamedTuple):
    """What a stage reads from the plane. Lengths are in m."""

    depth: float  # of the layer
    radius: float
    log_lower: float  # ln N at the layer's bottom
    log_change: float  # of ln N across the layer


class _RightHandSide(NamedTuple):
    """The rates of change at one stage times the layer's depth, and the intermediate values that the adjoint needs."""

    dy: _Y
    ds: float
    excess: float  # n − 1
    per_radius: float
    dn: float
    secant: float


@helper
def _axpy(a: float, x: _Y, y: _Y) -> _Y:
    """Calculate a x + y."""
    return _Y(a * x.psi + y.psi, a * x.sine + y.sine, a * x.alpha + y.alpha)


@helper
def _read_plane(plane: Plane, earth_radius: float, j: int, k: int, t: float, psi: float) -> tuple[_Air, float]:
    """Read for one ray what ``trace_rays`` reads for all. Also return the fraction of the way from column j."""
    depth = plane.height[k + 1] - plane.height[k]
    fraction = (psi - plane.psi[j]) / (plane.psi[j + 1] - plane.psi[j])
    log_lower = interpolate_columns(plane, j, k, fraction)
    log_change = interpolate_columns(plane, j, k + 1, fraction) - log_lower
    return _Air(depth, earth_radius + plane.height[k] + t * depth, log_lower, log_change), fraction


@helper
def _right_hand_side(air: _Air, t: float, y: _Y) -> _RightHandSide:
    """Evaluate the ray equations a fraction t of the way up a layer."""
    depth, radius, log_lower, log_change = air
    per_radius = 1 / radius
    excess = 1e-6 * exp(log_lower + t * log_change)
    dn = excess * log_change
    secant = 1 / math.sqrt(1 - y.sine * y.sine)
    ds = depth * secant
    dpsi = ds * y.sine * per_radius
    dsine = -y.sine * (depth * per_radius + dn)
    dalpha = -y.sine * secant * dn
    return _RightHandSide(_Y(dpsi, dsine, dalpha), ds, excess, per_radius, dn, secant)


@helper
def _right_hand_side_ad(
    air: _Air, t: float, y: _Y, rhs: _RightHandSide, dy_ad: _Y, ds_ad: float, excess_ad: float
) -> tuple[_Air, float]:
    """Run the adjoint of ``_right_hand_side``, and return the adjoints of the air and of sin θ."""
    (_, ds, excess, per_radius, dn, secant), depth, log_change = rhs, air.depth, air.log_change
    dpsi_ad, dsine_ad, dalpha_ad = dy_ad

    # adjoint of: dalpha = -sine * secant * dn
    sine_ad = -dalpha_ad * secant * dn
    secant_ad = -dalpha_ad * y.sine * dn
    dn_ad = -dalpha_ad * y.sine * secant
    # adjoint of: dsine = -sine * (depth * per_radius + dn)
    sine_ad -= dsine_ad * (depth * per_radius + dn)
    depth_ad = -dsine_ad * y.sine * per_radius
    per_radius_ad = -dsine_ad * y.sine * depth
    dn_ad -= dsine_ad * y.sine
    # adjoint of: dpsi = ds * sine * per_radius
    ds_ad += dpsi_ad * y.sine * per_radius
    sine_ad += dpsi_ad * ds * per_radius
    per_radius_ad += dpsi_ad * ds * y.sine
    # adjoint of: ds = depth * secant
    depth_ad += ds_ad * secant
    secant_ad += ds_ad * depth
    # adjoint of: secant = 1 / sqrt(1 - sine * sine)
    sine_ad += secant_ad * y.sine * secant**3
    # adjoint of: dn = excess * log_change
    excess_ad += dn_ad * log_change
    log_change_ad = dn_ad * excess
    # adjoint of: excess = 1e-6 * exp(log_lower + t * log_change)
    log_lower_ad = excess_ad * excess
    log_change_ad += excess_ad * excess * t
    # adjoint of: per_radius = 1 / radius
    return _Air(depth_ad, -per_radius_ad * per_radius**2, log_lower_ad, log_change_ad), sine_ad


@helper
def _read_plane_ad(plane: Plane, j: int, k: int, t: float, fraction: float, air_ad: _Air) -> float:
    """Add the adjoint of ``_read_plane`` to the plane, and return the adjoint of ψ."""
    depth_ad, radius_ad, log_lower_ad, log_change_ad = air_ad
    # adjoint of: radius = earth_radius + plane.height[k] + t * depth
    plane.height_ad[k] += radius_ad
    depth_ad += radius_ad * t
    # adjoint of: log_change = interpolate_columns(plane, j, k + 1, fraction) - log_lower
    fraction_ad = interpolate_columns_ad(plane, j, k + 1, fraction, log_change_ad)
    log_lower_ad -= log_change_ad
    # adjoint of: log_lower = interpolate_columns(plane, j, k, fraction)
    fraction_ad += interpolate_columns_ad(plane, j, k, fraction, log_lower_ad)
    # adjoint of: fraction = (psi - plane.psi[j]) / (plane.psi[j + 1] - plane.psi[j])
    psi_ad = fraction_ad / (plane.psi[j + 1] - plane.psi[j])
    # adjoint of: depth = plane.height[k + 1] - plane.height[k]
    plane.height_ad[k] -= depth_ad
    plane.height_ad[k + 1] += depth_ad
    return psi_ad


@helper
def _vacuum(plane: Plane, domain: RayDomain, sine: float) -> tuple[float, float, float]:
    """Return the atmosphere's top radius, and the distances from the exit line's perigee to there and to the orbit."""
    radius = domain.earth_radius + plane.height[domain.nodes - 1]
    return radius, radius * math.sqrt(1 - sine * sine), math.sqrt(domain.satellite_radius**2 - (radius * sine) ** 2)


@helper
def trace_rays(
    field: Field, planes: Plane, steps: Lanes, earth_radius: Lanes, launch: Lanes, tape: Array, totals: Array
) -> None:
    """Trace one ray in each lane from its station to the top of the atmosphere.

    Parameters
    ----------
    field : Field
        The model, from which the planes are filled wherever the rays pass.
    planes : Plane
        Each lane's plane, filled along its straight line.
    steps : Lanes
        The number of layers in the plane; 0 for a lane without a ray.
    earth_radius, launch : Lanes
        In m, and the zenith angle at the station in radians.
    tape : numpy.ndarray of Lanes
        Output, [step, 4, 3]: ψ, sin θ and α at each stage, for ``trace_ray_ad``.
    totals : numpy.ndarray of Lanes
        Output, [``TOTALS``], for ``leave_atmosphere``. It is NaN for a ray that turned back in a duct.
    """
    lanes = sine = j = delay = length = first_moment = second_moment = zero = spread(0.0)
    for lane in range(WIDTH):
        lanes, sine = with_lane(lanes, lane, lane), with_lane(sine, lane, math.sin(in_lane(launch, lane)))
    y, k = _Y(zero, sine, zero), 0
    while anywhere(k < steps):
        bottom, top = take(planes.height, lanes, k, 2)
        depth = where(k < steps, top - bottom, 0.0)  # a ray that has arrived stays where it is
        y_start, dy = y, _Y(zero, zero, zero)
        for stage in range(4):
            t, weight = _STAGE[stage], _WEIGHT[stage]
            y_stage = _axpy(t, dy, y_start)
            tape[k, stage, PSI], tape[k, stage, SINE], tape[k, stage, ALPHA] = y_stage
            moving = (k < steps) & (y_stage.sine < 1)
            j, log_lower, log_upper = read_cells(field, planes, lanes, moving, y_stage.psi, j, k)
            air = _Air(depth, earth_radius + bottom + t * depth, log_lower, log_upper - log_lower)
            rhs = _right_hand_side(air, t, y_stage)
            dy, ds = rhs.dy, weight * rhs.ds
            y = _axpy(weight, dy, y)
            delay += rhs.excess * ds
            length += ds
            first_moment += y_stage.alpha * ds
            second_moment += y_stage.alpha**2 * ds
        k += 1
    totals[0], totals[1], totals[2], totals[3] = launch, y.sine, y.alpha, delay
    totals[4], totals[5], totals[6] = length, first_moment, second_moment


@helper
def leave_atmosphere(plane: Plane, domain: RayDomain, totals: Array) -> Ray:
    """Continue a ray to the satellite's radius, from its lane of the totals of ``trace_rays``."""
    launch, y, delay = totals[0], _Y(0.0, totals[1], totals[2]), totals[3]
    length, first_moment, second_moment = totals[4], totals[5], totals[6]
    radius, near, far = _vacuum(plane, domain, y.sine)
    offset = first_moment - y.alpha * length  # ∫ δ ds
    tilt = offset / (length + far - near)  # the mean of δ over the whole ray
    geometric = 0.5 * (second_moment - y.alpha * (first_moment + offset) - offset * tilt)
    arrival = launch + y.alpha - math.asin(radius * y.sine / domain.satellite_radius)
    return Ray(launch, arrival, delay, geometric, y.sine, y.alpha, length, first_moment)


@helper
def trace_ray_ad(
    plane: Plane, domain: RayDomain, ray: Ray, tape: Array, delay_ad: float, geometric_ad: float, arrival_ad: float
) -> float:
    """Run the adjoint of one lane of ``trace_rays`` and ``leave_atmosphere``, adding to the plane's adjoints.

    Parameters
    ----------
    plane, domain, ray, tape
        The lane's arguments and results, as those functions left them.
    delay_ad, geometric_ad, arrival_ad : float
        Adjoints of ``ray.delay``, ``ray.geometric`` and ``ray.arrival``.

    Returns
    -------
    float
        Adjoint of the launch angle.
    """
    radius, near, far = _vacuum(plane, domain, ray.sine)  # the top height is fixed, so `radius` has no adjoint
    offset = ray.first_moment - ray.alpha * ray.length
    tilt = offset / (ray.length + far - near)

    # adjoint of: arrival = launch + alpha - asin(radius * sine / satellite_radius)
    launch_ad = alpha_ad = arrival_ad
    sine_ad = -arrival_ad * radius / far
    # adjoint of: geometric = 0.5 * (second_moment - alpha * (first_moment + offset) - offset * tilt)
    second_moment_ad = 0.5 * geometric_ad
    alpha_ad -= 0.5 * geometric_ad * (ray.first_moment + offset)
    first_moment_ad = -0.5 * geometric_ad * ray.alpha
    offset_ad = -0.5 * geometric_ad * (ray.alpha + tilt)
    tilt_ad = -0.5 * geometric_ad * offset
    # adjoint of: tilt = offset / (length + far - near)
    offset_ad += tilt_ad / (ray.length + far - near)
    length_ad = far_ad = -tilt_ad * tilt / (ray.length + far - near)
    near_ad = -far_ad
    # adjoint of: offset = first_moment - alpha * length
    first_moment_ad += offset_ad
    alpha_ad -= offset_ad * ray.length
    length_ad -= offset_ad * ray.alpha
    # adjoint of: radius, near, far = _vacuum(plane, domain, sine)
    sine_ad -= (near_ad / near + far_ad / far) * radius**2 * ray.sine

    y_ad, j = _Y(0.0, sine_ad, alpha_ad), 0
    for k in range(domain.nodes - 2, -1, -1):
        y_start_ad = dy_ad = _ZERO
        for stage in range(3, -1, -1):
            # Recompute the stage from the tape.
            t, weight = _STAGE[stage], _WEIGHT[stage]
            y_stage = _Y(tape[k, stage, PSI], tape[k, stage, SINE], tape[k, stage, ALPHA])
            j = find_column(plane, y_stage.psi, j)
            air, fraction = _read_plane(plane, domain.earth_radius, j, k, t, y_stage.psi)
            rhs = _right_hand_side(air, t, y_stage)
            ds = weight * rhs.ds

            # adjoint of: second_moment += y_stage.alpha**2 * ds
            alpha_ad = second_moment_ad * 2 * y_stage.alpha * ds
            ds_ad = second_moment_ad * y_stage.alpha**2
            # adjoint of: first_moment += y_stage.alpha * ds
            alpha_ad += first_moment_ad * ds
            ds_ad += first_moment_ad * y_stage.alpha
            # adjoint of: length += ds
            ds_ad += length_ad
            # adjoint of: delay += rhs.excess * ds
            excess_ad = delay_ad * ds
            ds_ad += delay_ad * rhs.excess
            # adjoint of: y = _axpy(weight, dy, y)
            dy_ad = _axpy(weight, y_ad, dy_ad)
            # adjoint of: rhs = _right_hand_side(..., y_stage) and dy, ds = rhs.dy, weight * rhs.ds
            air_ad, sine_ad = _right_hand_side_ad(air, t, y_stage, rhs, dy_ad, weight * ds_ad, excess_ad)
            # adjoint of: air = _read_plane(..., y_stage.psi)
            psi_ad = _read_plane_ad(plane, j, k, t, fraction, air_ad)
            y_stage_ad = _Y(psi_ad, sine_ad, alpha_ad)
            # adjoint of: y_stage = _axpy(t, dy, y_start), where dy is the previous stage's
            dy_ad = _axpy(t, y_stage_ad, _ZERO)
            y_start_ad = _axpy(1.0, y_stage_ad, y_start_ad)
        # adjoint of: y_start = y
        y_ad = _axpy(1.0, y_start_ad, y_ad)
    # adjoint of: y = _Y(0, sin(launch), 0)
    return launch_ad + y_ad.sine * math.cos(ray.launch)
