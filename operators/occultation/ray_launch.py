"""One shot from the transmitter, and its adjoint.

A shot has three stages: ``launch_ray`` sets the first point of the path, ``integrate_ray`` solves the ray equations,
and ``measure_ray`` finds the bending and how far the ray is off target. ``shot_ad`` is the adjoint of all three.
``refractivity_spline`` defines the axes.
"""

import math
from typing import NamedTuple

from operators import flags
from operators.jit.compiled import Array, helper, kernel
from operators.jit.lanes import as_lanes
from operators.occultation.geometry import IMPACT, RADIUS
from operators.occultation.integrators import DIRECTION, POSITION, leapfrog, leapfrog_ad, runge_kutta, runge_kutta_ad
from operators.occultation.plane import clear_height
from operators.occultation.refractivity_spline import HALF_LENGTH, Spline, check_position
from operators.occultation.vectors import Vector, accumulate, axpy, dot, load, scale, store

_KILOMETRE = 1e3
_TERRAIN_SPACING = 10e3  # m along the ray between checks of the terrain and the domain

# Further columns of the array of rays: a Link's four satellite coordinates, its ``placed``, and the probes' offsets.
_LINK, _PLACED, OFFSETS = IMPACT + 1, IMPACT + 5, IMPACT + 6

# The adjoints of a Shot's bending, impact, cross_track and along_track.
ShotAdjoint = tuple[float, float, float, float]


class Method(NamedTuple):
    """The options of ``RayShooting`` that govern a shot."""

    leapfrog: bool  # else Runge–Kutta
    step: float
    max_gradient: float
    exit_height: float
    impact_correction: bool
    receiver_weight: float


class Link(NamedTuple):
    """One row's satellites, as in ``Satellites``, and its observed impact parameter in m."""

    transmitter_radius: float
    transmitter_angle: float
    receiver_radius: float
    receiver_angle: float
    impact: float
    placed: bool  # the table gave no satellites, so they may be rotated to put the tangent point at the row's position


class Launch(NamedTuple):
    """The unknowns of the shooting: the two launch angles and the satellites' rotation, all expressed as lengths."""

    impact: float  # the launched straight line's least distance from the centre of curvature, in m
    cross_track: float  # its distance to the right of the satellites' plane where the integration starts, in m
    rotation: float  # how far that moves the tangent point towards the transmitter; in km, to scale like the others


class Shot(NamedTuple):
    """What is measured on a path."""

    bending: float  # rad
    impact: float  # n r at the tangent point, or with the impact correction a_d of Healy et al. (2006), eq. 11; in m
    cross_track: float  # how far the ray passes to the right of the receiver's orbit, in m
    along_track: float  # how far its tangent point lies past the row's position, in km
    overshoot: float  # the angle by which it passes the receiver along that orbit, in rad
    tangent: int  # the last step before the tangent point
    code: int  # the flag


@helper
def _distance(radius: float, impact: float) -> float:
    """Calculate the distance from a satellite to the point of a straight line that is nearest the centre."""
    return math.sqrt((radius - impact) * (radius + impact))


@helper
def _launch_line(link: Link, launch: Launch) -> tuple[Vector, Vector, float]:
    """Return unit vectors normal to and along the launched line, and its sideways slope per metre of cross_track."""
    tilt = math.acos(launch.impact / link.transmitter_radius) - link.transmitter_angle
    tilt -= launch.rotation * _KILOMETRE / link.impact
    cosine, sine = math.cos(tilt), math.sin(tilt)
    slope = 1 / (_distance(link.transmitter_radius, link.impact) - HALF_LENGTH)
    return (cosine, sine, 0.0), (-sine, cosine, 0.0), slope


@helper
def read_link(row: Array) -> Link:
    """Read the link from a row of the array of rays."""
    return Link(row[_LINK], row[_LINK + 1], row[_LINK + 2], row[_LINK + 3], row[RADIUS] + row[IMPACT], row[_PLACED] > 0)


@helper
def stored_launch(state: Array) -> Launch:
    """Read the launch from the start of a ray's state in the search."""
    return Launch(state[0], state[1], state[2])


@helper
def store_shot(state: Array, shot: Shot) -> None:
    """Keep an unflagged shot in a ray's state, after the launch."""
    state[3], state[4], state[5], state[6], state[7], state[8], _ = shot


@helper
def stored_shot(state: Array) -> Shot:
    """Read the shot that ``store_shot`` kept."""
    return Shot(state[3], state[4], state[5], state[6], state[7], int(state[8]), flags.OK)


@helper
def launch_ray(path: Array, link: Link, launch: Launch) -> None:
    """Start a path on the straight line from the transmitter, ``HALF_LENGTH`` before its lowest point."""
    normal, along, slope = _launch_line(link, launch)
    store(path[0], POSITION, axpy(-HALF_LENGTH, along, axpy(launch.impact, normal, (0.0, 0.0, launch.cross_track))))
    store(path[0], DIRECTION, (along[0], along[1], launch.cross_track * slope))


@helper
def _launch_ray_ad(link: Link, launch: Launch, x_ad: Vector, u_ad: Vector, impact_ad: float, tilt_ad: float) -> Vector:
    """Apply the adjoint of ``launch_ray``, going on from the last two arguments, and return ``launch_ad``."""
    normal, along, slope = _launch_line(link, launch)
    # adjoint of: u = along + (0, 0, launch.cross_track * slope)
    along_ad = u_ad
    cross_track_ad = u_ad[2] * slope
    # adjoint of: x = launch.impact * normal - HALF_LENGTH * along + (0, 0, launch.cross_track)
    impact_ad += dot(x_ad, normal)
    normal_ad = scale(launch.impact, x_ad)
    along_ad = axpy(-HALF_LENGTH, x_ad, along_ad)
    cross_track_ad += x_ad[2]
    # adjoint of: normal, along = (cos(tilt), sin(tilt), 0), (-sin(tilt), cos(tilt), 0)
    tilt_ad += dot(normal_ad, along) - dot(along_ad, normal)
    # adjoint of: tilt -= launch.rotation * _KILOMETRE / link.impact
    rotation_ad = -tilt_ad * _KILOMETRE / link.impact
    # adjoint of: tilt = acos(launch.impact / transmitter_radius) - transmitter_angle
    impact_ad -= tilt_ad / _distance(link.transmitter_radius, launch.impact)
    return impact_ad, cross_track_ad, rotation_ad


@kernel
def integrate_ray(spline: Spline, method: Method, paths: Array) -> None:
    """Integrate the ray equations along launched ``paths``, [step, PATH_SIZE, lane], by the chosen scheme."""
    if method.leapfrog:
        leapfrog(spline, as_lanes(paths), method.step)
    else:
        runge_kutta(spline, as_lanes(paths), method.step)


@helper
def _moments(point: Array) -> tuple[float, float]:
    """Calculate the impact parameter n r sin φ and the radial moment n r cos φ at a point of a path."""
    x, u = load(point, POSITION), load(point, DIRECTION)
    return x[0] * u[1] - x[1] * u[0], dot(x, u)


@helper
def _moments_ad(point: Array, point_ad: Array, impact_ad: float, radial_ad: float) -> None:
    """Apply the adjoint of ``_moments``, adding to ``point_ad``."""
    x, u = load(point, POSITION), load(point, DIRECTION)
    accumulate(point_ad, POSITION, axpy(impact_ad, (u[1], -u[0], 0.0), scale(radial_ad, u)))
    accumulate(point_ad, DIRECTION, axpy(impact_ad, (-x[1], x[0], 0.0), scale(radial_ad, x)))


@helper
def _distance_left(path: Array, method: Method, link: Link) -> float:
    """Calculate the distance from the end of a path to the receiver's orbit."""
    return _distance(link.receiver_radius, link.impact) + HALF_LENGTH - (len(path) - 1) * method.step


@helper
def check_path(spline: Spline, method: Method, path: Array) -> tuple[int, int]:
    """Return the last step before the tangent point, where n r cos φ changes sign, and the path's flag."""
    tangent, code, radial = -1, flags.OK, _moments(path[0])[1]
    for k in range(1, len(path)):
        before, radial = radial, _moments(path[k])[1]
        # Along a ray n r cos φ grows at the rate d(n r)/dr, which falls to 0 at the critical gradient.
        if not radial - before > (1 - method.max_gradient) * method.step:
            code = flags.SUPER_REFRACTION
        if before <= 0 < radial:
            tangent = k - 1
    stride = max(int(_TERRAIN_SPACING / method.step), 1)
    clear = clear_height(spline.nodes.profiles[0], method.exit_height)
    for k in range(max(tangent, 0) % stride, len(path), stride):
        code = code or check_position(spline, load(path[k], POSITION), clear, method.exit_height)
    return tangent, flags.NO_PATH if code == flags.OK and tangent < 0 else code


@helper
def measure_exit(link: Link, launch: Launch, path: Array) -> tuple[float, float, float]:
    """Measure at the end of a path its bending, its impact parameter there, and the ``overshoot`` of ``Shot``."""
    normal, along, _ = _launch_line(link, launch)
    u, exit_impact = load(path[-1], DIRECTION), _moments(path[-1])[0]
    bending = math.atan2(-dot(u, normal), dot(u, along))
    # The overshoot serves only the linking ray and the search for multipath, and so has no adjoint.
    swept = math.acos(launch.impact / link.transmitter_radius) + bending + math.acos(exit_impact / link.receiver_radius)
    return bending, exit_impact, swept - link.transmitter_angle - link.receiver_angle


@helper
def measure_ray(spline: Spline, method: Method, link: Link, launch: Launch, path: Array) -> Shot:
    """Measure an integrated path, [step, PATH_SIZE]: its bending, its impact parameter and how far it is off target."""
    k, code = check_path(spline, method, path)
    if code != flags.OK:
        return Shot(0.0, 0.0, 0.0, 0.0, 0.0, 0, code)

    # At the end of the path.
    bending, exit_impact, overshoot = measure_exit(link, launch, path)
    x, u = load(path[-1], POSITION), load(path[-1], DIRECTION)
    cross_track = x[2] + _distance_left(path, method, link) * u[2]

    # At the tangent point, between steps k and k + 1.
    impact_before, radial_before = _moments(path[k])
    impact_after, radial_after = _moments(path[k + 1])
    fraction = radial_before / (radial_before - radial_after)
    y_before, y_after = load(path[k], POSITION)[1], load(path[k + 1], POSITION)[1]
    along_track = ((1 - fraction) * y_before + fraction * y_after) / _KILOMETRE
    if method.impact_correction:
        impact = launch.impact + method.receiver_weight * (exit_impact - launch.impact)  # Healy et al., eq. 11
    else:
        impact = impact_before + fraction * (impact_after - impact_before)
    return Shot(bending, impact, cross_track, along_track, overshoot, k, flags.OK)


@helper
def _measure_ray_ad(
    method: Method, link: Link, path: Array, k: int, outputs_ad: ShotAdjoint, path_ad: Array
) -> tuple[float, float]:
    """Apply the adjoint of ``measure_ray``: add to ``path_ad``, and return the adjoints of launch.impact and tilt."""
    bending_ad, impact_ad, cross_track_ad, along_track_ad = outputs_ad
    (impact_before, radial_before), (impact_after, radial_after) = _moments(path[k]), _moments(path[k + 1])
    fraction, u = radial_before / (radial_before - radial_after), load(path[-1], DIRECTION)
    y_before, y_after = load(path[k], POSITION)[1], load(path[k + 1], POSITION)[1]

    launch_impact_ad = exit_impact_ad = impact_before_ad = impact_after_ad = fraction_ad = 0.0
    if method.impact_correction:
        # adjoint of: impact = launch.impact + receiver_weight * (exit_impact - launch.impact)
        launch_impact_ad = impact_ad * (1 - method.receiver_weight)
        exit_impact_ad = impact_ad * method.receiver_weight
    else:
        # adjoint of: impact = impact_before + fraction * (impact_after - impact_before)
        impact_before_ad = impact_ad * (1 - fraction)
        impact_after_ad = impact_ad * fraction
        fraction_ad = impact_ad * (impact_after - impact_before)
    # adjoint of: along_track = ((1 - fraction) * y_before + fraction * y_after) / _KILOMETRE
    accumulate(path_ad[k], POSITION, (0.0, along_track_ad * (1 - fraction) / _KILOMETRE, 0.0))
    accumulate(path_ad[k + 1], POSITION, (0.0, along_track_ad * fraction / _KILOMETRE, 0.0))
    fraction_ad += along_track_ad * (y_after - y_before) / _KILOMETRE
    # adjoint of: fraction = radial_before / (radial_before - radial_after)
    radial_before_ad = fraction_ad * (1 - fraction) / (radial_before - radial_after)
    radial_after_ad = fraction_ad * fraction / (radial_before - radial_after)
    # adjoint of: impact_after, radial_after = _moments(path[k + 1]), and of the same before the tangent point
    _moments_ad(path[k + 1], path_ad[k + 1], impact_after_ad, radial_after_ad)
    _moments_ad(path[k], path_ad[k], impact_before_ad, radial_before_ad)

    # adjoint of: cross_track = x[2] + _distance_left(path, method, link) * u[2]
    accumulate(path_ad[-1], POSITION, (0.0, 0.0, cross_track_ad))
    accumulate(path_ad[-1], DIRECTION, (0.0, 0.0, cross_track_ad * _distance_left(path, method, link)))
    # adjoint of: bending = atan2(-dot(u, normal), dot(u, along)), which equals atan2(-u[0], u[1]) - tilt
    accumulate(path_ad[-1], DIRECTION, scale(bending_ad / (u[0] ** 2 + u[1] ** 2), (-u[1], u[0], 0.0)))
    tilt_ad = -bending_ad
    # adjoint of: exit_impact = _moments(path[-1])[0]
    _moments_ad(path[-1], path_ad[-1], exit_impact_ad, 0.0)
    return launch_impact_ad, tilt_ad


@helper
def shot_ad(
    spline: Spline,
    method: Method,
    link: Link,
    launch: Launch,
    shot: Shot,
    path: Array,
    path_ad: Array,
    outputs_ad: ShotAdjoint,
    to_nodes: bool,
) -> Vector:
    """Apply the adjoints of ``measure_ray``, ``integrate_ray`` and ``launch_ray``, in that order.

    Parameters
    ----------
    spline, method, link, launch, shot
        The arguments and the result of ``measure_ray``.
    path, path_ad : ndarray, shape (steps, PATH_SIZE)
        The shot's path, and work space for its adjoint.
    outputs_ad : ShotAdjoint
        The adjoints of the shot's ``bending``, ``impact``, ``cross_track`` and ``along_track``.
    to_nodes : bool
        Whether to add to the adjoints of the spline's nodes.

    Returns
    -------
    Vector
        The adjoints of the launch's three fields.
    """
    path_ad[:] = 0.0
    impact_ad, tilt_ad = _measure_ray_ad(method, link, path, shot.tangent, outputs_ad, path_ad)
    if method.leapfrog:
        x_ad, u_ad = leapfrog_ad(spline, path, method.step, path_ad, to_nodes)
    else:
        x_ad, u_ad = runge_kutta_ad(spline, path, method.step, path_ad, to_nodes)
    return _launch_ray_ad(link, launch, x_ad, u_ad, impact_ad, tilt_ad)


@helper
def approximate_gains(link: Link, bending: float) -> tuple[float, float]:
    """Estimate ∂overshoot/∂launch.impact (rad/m) and ∂cross_track/∂launch.cross_track, for a 7 km scale height."""
    to_transmitter = _distance(link.transmitter_radius, link.impact)
    to_receiver = _distance(link.receiver_radius, link.impact)
    return -1 / to_receiver - abs(bending) / 7e3, (to_transmitter + to_receiver) / (to_transmitter - HALF_LENGTH)
