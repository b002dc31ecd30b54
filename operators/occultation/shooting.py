"""Bending angle by shooting three-dimensional rays between the satellites (Li et al. 2001 §2)."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field as Option

from operators import flags
from operators.base import Request, Simulation, Tracer, trace
from operators.geometry.grid_location import start_track
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.jit.lanes import WIDTH, allocate_lanes
from operators.occultation import geometry, ray_launch, refractivity_spline
from operators.occultation.abel import layered_bending
from operators.occultation.column import allocate_column
from operators.occultation.geometry import AZIMUTH, IMPACT, LATITUDE, LONGITUDE, MIN_IMPACT_SLOPE, RADIUS
from operators.occultation.integrators import PATH_SIZE
from operators.occultation.multipath import flag_multipath, probe_offsets
from operators.occultation.ray_launch import (
    Launch,
    Link,
    Method,
    Shot,
    read_link,
    store_shot,
    stored_launch,
    stored_shot,
)
from operators.occultation.refractivity_spline import COLUMNS, HALF_LENGTH, Nodes, Spline
from operators.occultation.satellites import MAX_OFFSET, Satellites, read_satellites
from operators.occultation.vectors import ZERO, Vector, add, axpy, cross, dot, load, scale, store
from operators.states.sampler import Field
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted

# The vectors in a ray's state during the search: its launch, two for its last shot, the last change of the launch,
# the last miss, the gains that scale the misses, and from _INVERSE on the three rows of the inverse Jacobian.
_LAUNCH, _CHANGE, _MISS, _GAINS, _INVERSE, _STATE_VECTORS = 0, 3, 4, 5, 6, 9
_SEARCHING = -1  # in place of a flag
_TOLERANCE = 1e-6  # m
_MAX_SHOTS = 25
_PARTS = ("linking_impact_parameter", "linking_bending_angle")


class _Options(NamedTuple):
    """The options of ``RayShooting``, as the kernel takes them."""

    method: Method
    flag_multipath: bool
    parts: bool


class _Arrays(NamedTuple):
    """One thread's work space."""

    nodes: Nodes
    paths: Array  # [step, PATH_SIZE, lane]: a bundle's rays
    probes: Array  # likewise, for the search for multipath
    states: Array  # [lane, 3 * _STATE_VECTORS]
    path_ad: Array  # [step, PATH_SIZE]
    work: Array  # a vector for each sweep of ``_shoot_ad``


@helper
def _multiply(matrix: Array, x: Vector) -> Vector:
    """Multiply a vector by a 3 × 3 matrix whose rows are stored end to end."""
    return dot(load(matrix, 0), x), dot(load(matrix, 1), x), dot(load(matrix, 2), x)


@helper
def _broyden_update(inverse: Array, change: Vector, response: Vector) -> None:
    """Update the inverse Jacobian by Broyden's method, so that it takes ``response`` to ``change``."""
    predicted, row = _multiply(inverse, response), ZERO
    for i in range(3):
        row = axpy(change[i] / dot(change, predicted), load(inverse, i), row)
    for i in range(3):
        store(inverse, i, axpy(change[i] - predicted[i], row, load(inverse, i)))


@helper
def _start_search(link: Link, state: Array) -> None:
    """Aim a ray's first shot along the straight line that has the observed impact parameter."""
    state[:] = 0.0
    store(state, _LAUNCH, (link.impact, 0.0, 0.0))
    for i in range(3):
        state[3 * (_INVERSE + i) + i] = 1.0  # the identity, for the misses are scaled to match the launch


@helper
def _adjust_launch(link: Link, shot: Shot, at_receiver: bool, first_shot: bool, state: Array) -> int:
    """Take one step of Broyden's method and return ``_SEARCHING``, or return the ray's flag if its search is over."""
    if shot.code != flags.OK:
        return shot.code
    store_shot(state, shot)
    if first_shot:
        store(state, _GAINS, (*ray_launch.approximate_gains(link, shot.bending), 0.0))
    overshoot_gain, cross_track_gain, _ = load(state, _GAINS)
    change, inverse = load(state, _CHANGE), state[3 * _INVERSE :]
    miss = (shot.impact - link.impact, shot.cross_track / cross_track_gain, -shot.along_track * link.placed)
    if at_receiver:
        miss = (shot.overshoot / overshoot_gain, miss[1], 0.0)
    if dot(miss, miss) < _TOLERANCE**2:
        return flags.OK if at_receiver or 0 < inverse[0] < 1 / MIN_IMPACT_SLOPE else flags.MULTIPATH
    if dot(change, change) > (30 * _TOLERANCE) ** 2:
        _broyden_update(inverse, change, axpy(-1.0, load(state, _MISS), miss))
    change = scale(-1.0, _multiply(inverse, miss))
    impact, cross_track, rotation = launch = add(load(state, _LAUNCH), change)
    if not (abs(impact - link.impact) < 50e3 and abs(cross_track) < 50e3 and abs(rotation) < 200):
        return flags.NO_PATH
    store(state, _LAUNCH, launch)
    store(state, _CHANGE, change)
    store(state, _MISS, miss)
    return _SEARCHING


@helper
def _shoot(
    spline: Spline, method: Method, rays: Array, at_receiver: bool, states: Array, paths: Array, codes: Integers
) -> None:
    """Adjust the launch of each of a bundle's rays until it meets the receiver's orbit, and set its flag.

    It must meet the orbit at the receiver if ``at_receiver``, and otherwise with the observed impact parameter. The
    rays are integrated together, each in its lane of ``paths``, so one that has arrived repeats its last shot.
    """
    for ray in range(len(rays)):
        _start_search(read_link(rays[ray]), states[ray])
        codes[ray] = _SEARCHING
    for attempt in range(_MAX_SHOTS):
        for lane in range(WIDTH):
            ray = min(lane, len(rays) - 1)
            ray_launch.launch_ray(paths[:, :, lane], read_link(rays[ray]), stored_launch(states[ray]))
        ray_launch.integrate_ray(spline, method, paths)
        searching = False
        for ray in range(len(rays)):
            if codes[ray] == _SEARCHING:
                link = read_link(rays[ray])
                shot = ray_launch.measure_ray(spline, method, link, stored_launch(states[ray]), paths[:, :, ray])
                code = _adjust_launch(link, shot, at_receiver, attempt == 0, states[ray])
                codes[ray] = flags.NO_PATH if code == _SEARCHING and attempt == _MAX_SHOTS - 1 else code
                searching |= code == _SEARCHING
        if not searching:
            break


@helper
def _shoot_ad(
    spline: Spline, method: Method, link: Link, launch: Launch, shot: Shot, path: Array, path_ad: Array, work: Array
) -> None:
    """Apply the adjoint of ``_shoot`` to ``bending_ad`` = 1, adding to the adjoints of the spline's nodes.

    The launch moves with the state so that the ray stays on target: the shot's impact, cross_track and along_track
    are constraints. Sweeps 0 to 3 find the gradients of the bending and of the constraints with respect to the
    launch. Sweep 4 adds the constraints to the bending with Lagrange multipliers that cancel its gradient, so that
    the launch's movement drops out. Only that sweep goes on to the nodes.
    """
    for sweep in range(5):
        outputs_ad = (1.0 * (sweep == 0), 1.0 * (sweep == 1), 1.0 * (sweep == 2), 1.0 * (sweep == 3))
        if sweep == 4:  # solve for the multipliers by Cramer's rule
            bending, impact, cross_track, along_track = load(work, 0), load(work, 1), load(work, 2), load(work, 3)
            cofactors = cross(cross_track, along_track), cross(along_track, impact), cross(impact, cross_track)
            scaled = scale(-1 / dot(impact, cofactors[0]), bending)
            outputs_ad = (1.0, dot(scaled, cofactors[0]), dot(scaled, cofactors[1]), dot(scaled, cofactors[2]))
        if sweep == 3 and not link.placed:  # given satellites do not rotate: the third constraint is rotation = 0
            store(work, sweep, (0.0, 0.0, 1.0))
        else:
            launch_ad = ray_launch.shot_ad(spline, method, link, launch, shot, path, path_ad, outputs_ad, sweep == 4)
            store(work, sweep, (launch_ad[0], launch_ad[1], launch_ad[2] * link.placed))


@kernel
def _shots(
    arrays: _Arrays, field: Field, rays: Array, options: _Options, out: Array, codes: Integers, rows: Rows
) -> None:
    """Calculate each ray's bending, and if wanted its row of the Jacobian; the last arguments are a ``Tracer``'s."""
    nodes, paths, probes, states, path_ad, work = arrays
    method, loaded, end = options.method, -1, 0
    while end < len(rays):
        first, end = end, geometry.bundle_end(rays, codes, end)
        if codes[first] != flags.OK:
            end_row(rows, first, False)
            continue
        row, bundle, spline = rays[first], rays[first:end], Spline(nodes, rays[first, RADIUS])
        if not geometry.same_plane(rays, first, loaded):
            track, loaded = start_track(field.axes, row[LATITUDE], row[LONGITUDE], row[AZIMUTH]), first
            refractivity_spline.reset_nodes(nodes, field, track)
        # The linking rays, if they are wanted, come first, so that the observed ones are left in ``paths``.
        for linking in range(int(options.parts), -1, -1):
            _shoot(spline, method, bundle, linking == 1, states, paths, codes[first:end])
            for lane in range(end - first):
                if linking == 1 and codes[first + lane] == flags.OK:
                    shot = stored_shot(states[lane])
                    out[first + lane, 1], out[first + lane, 2] = shot.impact, shot.bending
        if options.flag_multipath:
            flag_multipath(spline, method, bundle, states, probes, codes[first:end])
        for lane in range(end - first):
            ray, launch, shot = first + lane, stored_launch(states[lane]), stored_shot(states[lane])
            out[ray, 0] = shot.bending
            if codes[ray] == flags.OK and jacobian_wanted(rows):
                _shoot_ad(spline, method, read_link(rays[ray]), launch, shot, paths[:, :, lane], path_ad, work)
                refractivity_spline.read_nodes_ad(rows, nodes)
            end_row(rows, ray, codes[ray] == flags.OK)


def _allocate_and_shoot(field: Field, path_field: Field, rays: Array, options: _Options, *outputs: Any) -> None:
    """Run ``_shots`` on one thread's rays."""
    nodes = refractivity_spline.allocate_nodes(field.data.shape[1])
    shape = math.ceil(2 * HALF_LENGTH / options.method.step) + 1, PATH_SIZE
    paths, probes, states = allocate_lanes(*shape), allocate_lanes(*shape), np.zeros((WIDTH, 3 * _STATE_VECTORS))
    _shots(_Arrays(nodes, paths, probes, states, np.zeros(shape), np.zeros(15)), field, rays, options, *outputs)


class RayShooting(geometry.PlaneOperator):
    """Bending angle in radians, by shooting three-dimensional rays from the transmitter to the receiver's orbit.

    Rays follow d²x/dτ² = n ∇n, where dτ is the distance along the ray over n (Li et al. 2001, eqs. 3–5), through a
    cubic spline of ln N. Li et al. shoot at some 300 positions of the receiver, and interpolate that profile to the
    observed impact parameter. Here the receiver moves along its orbit until the ray has the observed impact parameter,
    which is the limit of that interpolation.

    The table needs these columns:

    - ``latitude``, ``longitude``: of the tangent point, in degrees;
    - ``radius_of_curvature``, ``impact_parameter``: in m;
    - ``azimuth``: from the transmitter towards the receiver, in degrees clockwise from north;
    - optionally ``undulation``: the height of the geoid above the ellipsoid, in m, and 0 by default;
    - optionally ``occultation``: a name. Unless ``drift`` is set, rows with the same name share the plane of the one
      whose impact height is nearest 5 km;
    - optionally ``leo_x``, ``leo_y``, ``leo_z``, ``gnss_x``, ``gnss_y``, ``gnss_z``: the Earth-fixed positions of the
      receiver and the transmitter, in m. They set the row's plane, so that it needs no ``azimuth``. A row without them
      has satellites placed at ``receiver_height`` and ``satellite_radius``.

    The value is the bending angle in rad. The parts ``linking_impact_parameter`` (m) and ``linking_bending_angle``
    (rad) belong to the ray that reaches the row's own receiver, and are NaN if none is found.

    A row is flagged if its geometry is missing or out of range; if its tangent point is outside the model's domain,
    or more than 1 m under its ground or above its top; if the ray meets super-refraction (``max_gradient``), hits the
    terrain, or leaves the domain below ``exit_height``; if its satellites put the tangent point more than 200 km from
    its position; if several rays reach the receiver (multipath); or if the shooting does not converge.
    """

    name: ClassVar[str] = "ro-shoot"

    scheme: Literal["leapfrog", "rk4"] = Option("leapfrog", description="The integrator: leapfrog or Runge–Kutta.")
    step: float = Option(4000.0, ge=100, le=50_000, description="The length of a step along the ray, in m.")
    flag_multipath: bool = Option(True, description="Search for multipath, and flag the rays that it affects.")
    receiver_height: float = Option(800e3, ge=250e3, le=1e8, description="In m, for rows without satellite positions.")
    satellite_radius: float = Option(
        26_560e3, ge=7.5e6, le=1e9, description="The transmitter's orbital radius, for rows without positions, in m."
    )

    def _evaluate(self, request: Request) -> Simulation:
        table, satellites = read_satellites(request.table)
        rays, codes, order = self._planes(table)
        layered = layered_bending(self, request._replace(derivative=False), rays, codes)
        links, codes = self._links(rays, layered, satellites)
        leapfrog, field = self.scheme == "leapfrog", request.state.field(self.medium)
        if self.flag_multipath:
            column, receiver_radius = allocate_column(field.data.shape[1]), links[:, 2].copy()
            offsets = probe_offsets(column, field, rays, codes, receiver_radius, self.max_gradient)
            links = np.column_stack([links, offsets])
        method = Method(
            leapfrog, self.step, self.max_gradient, self.exit_height, self.impact_correction, self.receiver_weight
        )
        options = _Options(method, self.flag_multipath, request.parts)
        tracer = Tracer(_allocate_and_shoot, options, 2 * COLUMNS, 4 * COLUMNS * field.data.shape[1], _PARTS)
        rays = np.column_stack([rays, links])[order]
        return geometry.in_table_order(trace(tracer, request, rays, codes[order], self.medium), order)

    def _links(self, rays: Array, layered: Simulation, satellites: Satellites | None) -> tuple[Array, Integers]:
        """Return the columns of the array of rays that ``read_link`` reads, and the flags.

        Missing satellites are placed so that, with spherical symmetry, the tangent point lies at the row's position.
        """
        radius, impact, half = rays[:, RADIUS], rays[:, RADIUS] + rays[:, IMPACT], 0.5 * layered.value
        transmitter, receiver = np.full_like(radius, self.satellite_radius), radius + self.receiver_height
        placed = np.ones(radius.size, bool)
        with np.errstate(invalid="ignore", divide="ignore"):
            angles = np.arccos(impact / transmitter) + half, np.arccos(impact / receiver) + half
            links = np.column_stack([transmitter, angles[0], receiver, angles[1]])
            if satellites is not None:
                placed = ~satellites.given
                links[~placed] = np.column_stack(satellites[1:])[~placed]
            offset = radius * (np.arccos(impact / links[:, 0]) + half - links[:, 1])
        usable = (np.abs(offset) <= MAX_OFFSET) & (links[:, 2] > impact + 50e3)
        codes = np.where(layered.ok & ~usable, flags.BAD_GEOMETRY, layered.code).astype(np.int32)
        links[codes != flags.OK] = 0.0
        return np.column_stack([links, placed]), codes
