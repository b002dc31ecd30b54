"""Slant delay by the least-travel-time (LTT) algorithm of Eresmaa et al. (2008), §2.2."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field as Option

from operators import flags
from operators.base import Request, Simulation, Tracer, trace
from operators.ground.plane import (
    COLUMNS,
    Plane,
    allocate_planes,
    choose_heights,
    clear_adjoints,
    fill_along_line,
    place_columns,
    plane_ad,
    plane_of,
)
from operators.ground.points import (
    POINT_HEIGHT,
    POINT_LATITUDE,
    POINT_LONGITUDE,
    Points,
    allocate_points,
    check_points,
    padded,
    place_points,
)
from operators.ground.runge_kutta import PSI, TOTALS, Ray, RayDomain, leave_atmosphere, trace_ray_ad, trace_rays
from operators.ground.station import ELEVATION, Limits, RayOperator, Station, coordinates_at, find_station
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.jit.lanes import WIDTH, anywhere, as_lanes
from operators.states.sampler import Field
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted

_MAX_ELEVATION = 89.999  # degrees; at the zenith the two rays coincide, and eq. 10 is 0/0
_MAX_FIRST_LAUNCH = math.radians(89.0)  # a first ray at a larger zenith angle could be trapped in a duct
_MISS_TOLERANCE = 1e-9  # radians, which is 3 cm at the satellite
_MAX_RAYS = 20


class _Options(NamedTuple):
    limits: Limits
    satellite_radius: float
    iterate: bool
    geometric: float  # 1 to add the geometric delay, else 0


class _Pair(NamedTuple):
    """The last two rays, for which second.launch = first.launch - gain * (first.arrival - target)."""

    first: Ray
    second: Ray
    gain: float
    weight: float  # w, the weight of the first ray (eq. 10)
    tape: int  # which of the two tapes holds the second ray


class _Shots(NamedTuple):
    """The search for the rays of several observations, one in each lane. The last two rays take turns on two tapes."""

    search: Array  # [quantity, lane]
    launch: Array  # [tape, lane]
    tapes: Array  # [tape, step, 4, 3, lane]
    totals: Array  # [tape, total, lane]


# The quantities of a search. _TARGET is the satellite's ψ. _OUTCOME is the tape of the pair's second ray, once found.
_STEPS, _EARTH_RADIUS, _TARGET, _GAIN, _OUTCOME = range(5)
_SEARCHING, _FAILED = -1, -2


class _Work(NamedTuple):
    planes: Plane
    shots: _Shots
    points: Points  # of one ray


def _allocate_work(levels: int) -> _Work:
    """Allocate the kernel's work space for a field with this many levels."""
    planes = allocate_planes(levels)
    nodes = planes.height.shape[1]
    shapes = (5,), (2,), (2, nodes, 4, 3), (2, TOTALS)
    return _Work(planes, _Shots(*(np.zeros((*shape, WIDTH)) for shape in shapes)), allocate_points(nodes))


@helper
def _aim(field: Field, station: Station, satellite_radius: float, plane: Plane, shots: _Shots, lane: int) -> None:
    """Build a lane's plane, and start its search with a ray towards the satellite."""
    nodes, search = choose_heights(field, station, plane), shots.search
    place_columns(field, station, plane)
    fill_along_line(field, plane, nodes)
    zenith_angle = math.atan2(station.cos_elevation, station.sin_elevation)
    start = station.earth_radius + station.height
    search[_STEPS, lane], search[_EARTH_RADIUS, lane] = nodes - 1, station.earth_radius
    search[_TARGET, lane] = zenith_angle - math.asin(start * station.cos_elevation / satellite_radius)
    search[_GAIN, lane], search[_OUTCOME, lane] = 1.0, _SEARCHING
    shots.launch[0, lane] = min(zenith_angle, _MAX_FIRST_LAUNCH)


@helper
def _domain(options: _Options, shots: _Shots, lane: int) -> RayDomain:
    """Return what the rays of a lane share."""
    return RayDomain(int(shots.search[_STEPS, lane]) + 1, shots.search[_EARTH_RADIUS, lane], options.satellite_radius)


@helper
def _last_pair(plane: Plane, domain: RayDomain, shots: _Shots, lane: int, tape: int) -> _Pair:
    """Return a lane's last two rays, of which the second is on this tape."""
    first = leave_atmosphere(plane, domain, shots.totals[1 - tape, :, lane])
    second = leave_atmosphere(plane, domain, shots.totals[tape, :, lane])
    weight = (second.arrival - shots.search[_TARGET, lane]) / (second.arrival - first.arrival)
    return _Pair(first, second, shots.search[_GAIN, lane], weight, tape)


@helper
def _correct_aim(pair: _Pair, count: int, iterate: bool, shots: _Shots, lane: int) -> None:
    """After ray number ``count``, end a lane's search, or correct its launch; from the third ray, by the secant."""
    (first, second, _, weight, tape), search = pair, shots.search
    miss = second.arrival - search[_TARGET, lane]
    if count and (abs(miss) < _MISS_TOLERANCE or not iterate):
        search[_OUTCOME, lane] = tape if math.isfinite(weight) else _FAILED
        return
    if count:
        search[_GAIN, lane] = (second.launch - first.launch) / (second.arrival - first.arrival)
    launch = shots.launch[1 - tape, lane] = second.launch - search[_GAIN, lane] * miss
    if not 0 < launch < math.pi / 2:
        search[_STEPS, lane], search[_OUTCOME, lane] = 0, _FAILED


@helper
def _shoot(field: Field, planes: Plane, options: _Options, shots: _Shots) -> None:
    """In each lane, trace a ray towards the satellite and a second corrected for its miss; if iterating, go on.

    A lane that has found its pair traces the same two rays again while the others search.
    """
    search, launch = as_lanes(shots.search), as_lanes(shots.launch)
    tapes, totals = as_lanes(shots.tapes), as_lanes(shots.totals)
    for count in range(_MAX_RAYS):
        if not anywhere(search[_OUTCOME] == _SEARCHING):
            break
        tape = count % 2
        trace_rays(field, planes, search[_STEPS], search[_EARTH_RADIUS], launch[tape], tapes[tape], totals[tape])
        for lane in range(WIDTH):
            if shots.search[_OUTCOME, lane] == _SEARCHING:
                pair = _last_pair(plane_of(planes, lane), _domain(options, shots, lane), shots, lane, tape)
                _correct_aim(pair, count, options.iterate, shots, lane)


@helper
def _check_path(
    field: Field, station: Station, limits: Limits, plane: Plane, nodes: int, tape: Array, points: Points
) -> int:
    """Return the flag of the first point at which a ray hits the terrain or leaves the domain, or else OK."""
    count, reals = 0, points.reals
    while count < nodes - 2 and plane.height[count + 1] <= max(limits.exit_height, field.highest_ground):
        reals[POINT_HEIGHT, count] = plane.height[count + 1]
        reals[POINT_LATITUDE, count] = tape[count + 1, 0, PSI]  # until the next loop converts it
        count += 1
    for i in range(padded(count)):
        reals[POINT_LATITUDE, i], reals[POINT_LONGITUDE, i] = coordinates_at(station, reals[POINT_LATITUDE, i])
    place_points(field.axes, points, count)
    return check_points(field, station, limits, points, count)


@helper
def _shoot_ad(plane: Plane, domain: RayDomain, pair: _Pair, geometric_ad: float, tapes: Array) -> None:
    """Run the adjoint of eq. 9 and of the last two rays of ``_shoot``, for a delay whose adjoint is 1."""
    first, second, gain, weight, tape = pair
    clear_adjoints(plane, domain.nodes)
    # adjoint of: geometric = weight * first.geometric + (1 - weight) * second.geometric
    weight_ad = geometric_ad * (first.geometric - second.geometric)
    # adjoint of: delay = weight * first.delay + (1 - weight) * second.delay
    weight_ad += first.delay - second.delay
    # adjoint of: weight = (second.arrival - target) / (second.arrival - first.arrival)
    second_arrival_ad = weight_ad * (1 - weight) / (second.arrival - first.arrival)
    first_arrival_ad = weight_ad * weight / (second.arrival - first.arrival)
    # adjoint of: second = the ray from launch. Each ray's two delays have its weight as a factor of their adjoints.
    launch_ad = trace_ray_ad(
        plane, domain, second, tapes[tape], 1 - weight, (1 - weight) * geometric_ad, second_arrival_ad
    )
    # adjoint of: launch -= gain * (first.arrival - target)
    first_arrival_ad -= launch_ad * gain
    # adjoint of: first = the ray from launch. That launch and the gain are constant, or have no effect at convergence.
    trace_ray_ad(plane, domain, first, tapes[1 - tape], weight, weight * geometric_ad, first_arrival_ad)


@helper
def _finish(field: Field, ray: Array, options: _Options, work: _Work, lane: int, out: Array, rows: Rows) -> int:
    """Write the delay and the Jacobian row that a lane's pair of rays gives (eq. 9), and return its flag."""
    planes, shots, points = work
    if shots.search[_OUTCOME, lane] < 0:
        return flags.NO_PATH
    station, plane = find_station(field, ray, options.limits)[0], plane_of(planes, lane)
    domain, tapes = _domain(options, shots, lane), shots.tapes[:, :, :, :, lane]
    pair = _last_pair(plane, domain, shots, lane, int(shots.search[_OUTCOME, lane]))
    code = _check_path(field, station, options.limits, plane, domain.nodes, tapes[pair.tape], points)
    delay = pair.weight * pair.first.delay + (1 - pair.weight) * pair.second.delay
    geometric = pair.weight * pair.first.geometric + (1 - pair.weight) * pair.second.geometric
    out[0] = delay + options.geometric * geometric
    if options.geometric:
        out[1] = geometric
    if code == flags.OK and jacobian_wanted(rows):
        _shoot_ad(plane, domain, pair, options.geometric, tapes)
        plane_ad(rows, field, plane, domain.nodes)
    return code


@helper
def _prepare(field: Field, rays: Array, options: _Options, codes: Integers, work: _Work) -> None:
    """Give each of the first rays a lane, with its plane and its aim, or else a flag."""
    for lane in range(WIDTH):
        work.shots.search[_STEPS, lane], work.shots.search[_OUTCOME, lane] = 0, _FAILED
        if lane < len(rays) and codes[lane] == flags.OK:
            station, codes[lane] = find_station(field, rays[lane], options.limits)
            if codes[lane] == flags.OK:
                _aim(field, station, options.satellite_radius, plane_of(work.planes, lane), work.shots, lane)


@kernel
def _least_time_delays(
    field: Field, rays: Array, options: _Options, out: Array, codes: Integers, rows: Rows, work: _Work
) -> None:
    """Calculate each ray's delay and Jacobian row."""
    for first in range(0, len(rays), WIDTH):
        _prepare(field, rays[first:], options, codes[first:], work)
        _shoot(field, work.planes, options, work.shots)
        for ray in range(first, min(first + WIDTH, len(rays))):
            if codes[ray] == flags.OK:
                codes[ray] = _finish(field, rays[ray], options, work, ray - first, out[ray], rows)
            end_row(rows, ray, codes[ray] == flags.OK)


def _with_work(field: Field, _: Field, rays: Array, options: _Options, out: Array, codes: Integers, rows: Rows) -> None:
    """Run the kernel in a work space of its own; see ``Tracer`` for the arguments."""
    _least_time_delays(field, rays, options, out, codes, rows, _allocate_work(field.data.shape[1]))


class LeastTimeDelay(RayOperator):
    r"""Slant delay in m, 10⁻⁶ ∫ N ds, as the weighted mean of two traced rays (Eresmaa et al. 2008, eqs. 6–10).

    This is the least-travel-time (LTT) operator. The first ray leaves at the geometric zenith angle, and the second is
    corrected for the first one's miss. With :math:`\psi` the angle from the station at which a ray reaches the orbit,

    .. math:: SD = w SD_1 + (1 - w) SD_2, \quad w = (\psi_2 - \psi_{sat}) / (\psi_2 - \psi_1)

    Two rays are too few below 5° elevation: set ``iterate`` there. The Jacobian includes the change of both paths.

    The table needs the station's ``latitude`` and ``longitude`` (degrees) and ``height`` (m above sea level), and the
    satellite's ``elevation`` (degrees, geometric) and ``azimuth`` (degrees clockwise from north).

    The value leaves out the geometric delay, unless the option ``geometric`` is set. With that option, ``parts=True``
    also returns it as the part ``geometric``, in m.
    """

    name: ClassVar[str] = "ltt"

    iterate: bool = Option(False, description="Trace rays until one hits the satellite, instead of only two.")
    geometric: bool = Option(False, description="Add the geometric delay, the extra length of the bent path.")

    def _evaluate(self, request: Request) -> Simulation:
        options = _Options(self._limits(), self.satellite_radius, self.iterate, float(self.geometric))
        levels, runs = request.state.field(self.medium).data.shape[1], COLUMNS + 1
        tracer = Tracer(_with_work, options, runs, 2 * levels * runs, ("geometric",) if self.geometric else ())
        rays, codes = self._rays(request.table)
        rays[:, ELEVATION] = np.minimum(rays[:, ELEVATION], _MAX_ELEVATION)
        return trace(tracer, request, rays, codes, self.medium)
