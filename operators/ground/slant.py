"""Slant total delay from the two-point boundary-value problem of Zus et al. (2015), §2.

In the ray's plane, x runs straight from the station to the satellite, and y upwards at right angles to x.
"""

import math
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field as Option
from pydantic import field_validator

from operators import flags
from operators.base import Request, Simulation, Tracer, trace
from operators.geometry.grid_location import coordinates
from operators.ground.points import (
    POINT_HEIGHT,
    POINT_LATITUDE,
    POINT_LONGITUDE,
    SLOPE,
    VALUE,
    Points,
    allocate_points,
    check_points,
    padded,
    place_of,
    sample_of,
    sample_points,
)
from operators.ground.station import Limits, RayOperator, Station, distance_to, find_station, space_nodes
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.states.sampler import Field, sample_ad
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted
from operators.states.state import Medium

_MAX_STEPS = 10
_MOST_NODES = 227  # by default, at the horizon
# Limits on the size of a Newton step, in m. That size is about the error of the delay before the step.
_SINGLE_STEP_LIMIT = 0.6  # a smaller first step leaves an error under 0.5 mm, as it does from about 3° upwards
_CONVERGED = 3e-4
_NOT_CONVERGED = 2e-2  # a ray whose last step is larger is flagged


class _Steps(NamedTuple):
    number: int  # of Newton steps; 0 iterates to convergence
    first_limit: float  # stop after a first step that is smaller than this


class _Options(NamedTuple):
    limits: Limits
    satellite_radius: float
    nodes: int  # 0 chooses the number from the elevation
    steps: _Steps
    layered: bool


class _Nodes(NamedTuple):
    """The first ``size`` elements of x and y, in m, are points along a ray, starting at the station."""

    x: Array
    y: Array
    size: int
    layered: bool  # whether every node reads the column above the station


_LOWER, _DIAGONAL, _UPPER, _RIGHT = range(4)  # the rows of the Newton system, which is [4, node after the station]


@helper
def _panel_count(nodes: int, sin_elevation: float) -> int:
    """Return the number of Simpson panels: by default 31 at the zenith to 113 at the horizon, for equal errors."""
    return nodes // 2 if nodes else min(math.ceil(14 + 17 / math.sqrt(sin_elevation + 0.03)), _MOST_NODES // 2)


@helper
def _sample_nodes(field: Field, station: Station, nodes: _Nodes, points: Points) -> None:
    """Calculate each node's latitude, longitude and height, and interpolate refractivity to it."""
    start, reals = station.earth_radius + station.height, points.reals
    for i in range(padded(nodes.size)):
        up = start + nodes.x[i] * station.sin_elevation + nodes.y[i] * station.cos_elevation
        along_track = nodes.x[i] * station.cos_elevation - nodes.y[i] * station.sin_elevation
        position = coordinates(station.track, up, 0.0 if nodes.layered else along_track)
        reals[POINT_LATITUDE, i], reals[POINT_LONGITUDE, i] = position
        reals[POINT_HEIGHT, i] = math.sqrt(up * up + along_track * along_track) - station.earth_radius
    sample_points(field, points, nodes.size)


@helper
def _linearise_ray_equation(station: Station, nodes: _Nodes, points: Points, system: Array) -> None:
    """Build the tridiagonal Newton system for y″ = f = (∂n/∂y − y′ ∂n/∂x)(1 + y′²) (eqs. 2–7).

    Horizontal gradients of n are neglected in the path (eq. 5).
    """
    x, y, start, last = nodes.x, nodes.y, station.earth_radius + station.height, nodes.size - 1
    for k in range(padded(last)):
        i = k + 1
        per_radius = 1 / (station.earth_radius + points.reals[POINT_HEIGHT, i])
        dh_dx = (start * station.sin_elevation + x[i]) * per_radius
        dh_dy = (start * station.cos_elevation + y[i]) * per_radius
        before, after = x[i] - x[k], x[i + 1] - x[i]
        width = 0.5 * (before + (after if i < last else 0.0))  # the last interval is vacuum
        slope_before, slope_after = (y[i] - y[k]) / before, (y[i + 1] - y[i]) / after
        weight = after / (before + after)
        slope = weight * slope_before + (1 - weight) * slope_after
        dn_dh = 1e-6 * points.reals[VALUE, i] * points.reals[SLOPE, i]
        d2n_dh2 = dn_dh * points.reals[SLOPE, i]
        normal, stretch = dh_dy - dh_dx * slope, 1 + slope * slope
        f = dn_dh * normal * stretch
        df_dy = stretch * (d2n_dh2 * dh_dy * normal + dn_dh * dh_dx * (dh_dx + dh_dy * slope) * per_radius)
        df_dslope = dn_dh * (2 * slope * normal - dh_dx * stretch)
        # The residual is slope_after - slope_before - width * f. Differentiate it for y[i - 1] and y[i + 1].
        lower, upper = (1 + width * df_dslope * weight) / before, (1 - width * df_dslope * (1 - weight)) / after
        system[_LOWER, k], system[_DIAGONAL, k], system[_UPPER, k] = lower, -lower - upper - width * df_dy, upper
        system[_RIGHT, k] = width * f - (slope_after - slope_before)


@helper
def _correct_path(nodes: _Nodes, system: Array, damping: float) -> float:
    """Solve the tridiagonal system for δy, add it to y with damping, and return its size, ½ ∫ δy′² dx."""
    upper = right = 0.0
    for k in range(nodes.size - 1):
        per_pivot = 1 / (system[_DIAGONAL, k] - system[_LOWER, k] * upper)
        upper, right = system[_UPPER, k] * per_pivot, (system[_RIGHT, k] - system[_LOWER, k] * right) * per_pivot
        system[_UPPER, k], system[_RIGHT, k] = upper, right
    size = change = 0.0
    for k in range(nodes.size - 2, -1, -1):
        following, change = change, system[_RIGHT, k] - system[_UPPER, k] * change
        nodes.y[k + 1] += damping * change
        size += 0.5 * (following - change) ** 2 / (nodes.x[k + 2] - nodes.x[k + 1])
    return size + 0.5 * change**2 / nodes.x[1]


@helper
def _find_path(field: Field, station: Station, steps: _Steps, nodes: _Nodes, points: Points, system: Array) -> int:
    """Find the path by Newton's method, starting from the straight line, and return a flag."""
    # dn/dh jumps at each level, so the iteration for a grazing ray can oscillate. Later steps are therefore damped.
    for i in range(nodes.size + 1):
        nodes.y[i] = 0.0
    for step in range(steps.number if steps.number else _MAX_STEPS):
        _sample_nodes(field, station, nodes, points)
        _linearise_ray_equation(station, nodes, points, system)
        size = _correct_path(nodes, system, 1.0 if step < 4 else 0.5)
        if not size < 1e3:
            return flags.NO_PATH
        if step + 1 == steps.number or (not steps.number and size < (_CONVERGED if step else steps.first_limit)):
            return flags.OK
    return flags.OK if size < _NOT_CONVERGED else flags.NO_PATH


@helper
def _excess_length(slope: float) -> float:
    """Calculate √(1 + y′²) − 1 by its series, which is accurate to rounding for a ray's slopes of up to 0.03."""
    s = slope * slope
    return s * (1 / 2 - s * (1 / 8 - s * (1 / 16 - s * (5 / 128 - s * (7 / 256)))))


@helper
def _fill_panels(ends: _Nodes, nodes: _Nodes, weight: Array) -> float:
    """Set Simpson's nodes and arc-length weights, with a parabola in each panel, and return the geometric delay."""
    x, y, panels = ends.x, ends.y, ends.size - 1
    nodes.x[0] = nodes.y[0] = weight[0] = excess = curvature = 0.0
    chord = y[1] / x[1]
    for i in range(panels):
        length, next_chord = x[i + 1] - x[i], (y[i + 2] - y[i + 1]) / (x[i + 2] - x[i + 1])
        next_curvature = 2 * (next_chord - chord) / (x[i + 2] - x[i])
        turn = 0.25 * length * (next_curvature + (curvature if i else next_curvature))
        nodes.x[2 * i + 1], nodes.y[2 * i + 1] = x[i] + 0.5 * length, y[i] + 0.25 * length * (2 * chord - turn)
        nodes.x[2 * i + 2], nodes.y[2 * i + 2] = x[i + 1], y[i + 1]
        first, middle, end = _excess_length(chord - turn), _excess_length(chord), _excess_length(chord + turn)
        weight[2 * i] += length / 6 * (1 + first)
        weight[2 * i + 1], weight[2 * i + 2] = length / 1.5 * (1 + middle), length / 6 * (1 + end)
        excess += length / 6 * (first + 4 * middle + end)
        chord, curvature = next_chord, next_curvature
    return excess + (x[panels + 1] - x[panels]) * _excess_length(chord)


@helper
def _integrate(field: Field, points: Points, weight: Array, count: int, rows: Rows) -> float:
    """Return 10⁻⁶ ∫ N ds. By Fermat's principle, the Jacobian row can hold the path fixed (eq. 15)."""
    total = 0.0
    for i in range(count):
        total += weight[i] * points.reals[VALUE, i]
    if jacobian_wanted(rows):
        for i in range(count):
            # adjoint of: total += weight[i] * value, and of the sample
            sample_ad(rows, field, place_of(field.axes, points, i), sample_of(points, i), 1e-6 * weight[i])
    return 1e-6 * total


@kernel
def _slant_delays(
    field: Field,
    path_field: Field,
    rays: Array,
    options: _Options,
    out: Array,
    codes: Integers,
    rows: Rows,
    points: Points,
    work: Array,
) -> None:
    """Calculate each ray's delay and Jacobian row."""
    weight, system = work[4], work[5:]
    for ray in range(len(rays)):
        station, code = find_station(field, rays[ray], options.limits)
        code = codes[ray] or code
        if code == flags.OK:
            # The path is found at the ends of the Simpson panels, and the satellite follows the last of them.
            n = _panel_count(options.nodes, station.sin_elevation)
            ends = _Nodes(work[0], work[1], n + 1, options.layered)
            nodes = _Nodes(work[2], work[3], 2 * n + 1, options.layered)
            space_nodes(station, ends.x[: n + 1])
            ends.x[n + 1] = distance_to(station, options.satellite_radius)
            code = _find_path(path_field, station, options.steps, ends, points, system)
            if code == flags.OK:
                geometric = _fill_panels(ends, nodes, weight)
                _sample_nodes(field, station, nodes, points)
                code = check_points(field, station, options.limits, points, nodes.size)
                out[ray, 0], out[ray, 1] = _integrate(field, points, weight, nodes.size, rows) + geometric, geometric
        codes[ray] = code
        end_row(rows, ray, code == flags.OK)


def _with_work(
    field: Field, path_field: Field, rays: Array, options: _Options, out: Array, codes: Integers, rows: Rows
) -> None:
    """Run the kernel in a work space of its own; see ``Tracer`` for the arguments."""
    points = allocate_points(options.nodes or _MOST_NODES)
    _slant_delays(field, path_field, rays, options, out, codes, rows, points, np.zeros((9, points.reals.shape[1])))


class SlantDelay(RayOperator):
    r"""Slant total delay (STD) in m, ∫ n ds minus the straight distance to the satellite (Zus et al. 2015, eq. 1).

    .. math:: S = \int_a^b n \sqrt{1 + y'^2} \, dx - (b - a)

    The x axis runs from the station, at a, to the satellite, at b. The bent path y(x) solves a boundary-value problem
    (eqs. 2–7), and the integral uses Simpson's rule. The operator works down to 0° elevation. The Jacobian holds the
    path fixed, as Fermat's principle allows (eq. 15).

    The table needs the station's ``latitude`` and ``longitude`` (degrees) and ``height`` (m above sea level), and the
    satellite's ``elevation`` (degrees, geometric) and ``azimuth`` (degrees clockwise from north).

    The value includes the geometric delay. ``parts=True`` splits it, in m, into ``hydrostatic`` and ``wet``, both
    along the bent path, and ``geometric``. A state of refractivity alone gives only ``geometric``.
    """

    name: ClassVar[str] = "std"
    frozen_path_tolerance: ClassVar[float | None] = 1e-2
    _layered: ClassVar[bool] = False

    nodes: int | None = Option(
        None, ge=5, le=10_001, description="Odd number of nodes for Simpson's rule; by default 63 to 227, by elevation."
    )
    newton_steps: int | None = Option(None, ge=1, le=50, description="Newton steps for the path; by default as needed.")
    interpolation: Literal["refractivity", "state"] = Option(
        "refractivity", description="Interpolate ln N (`refractivity`), or T, q and ln p (`state`; Zus et al. 2015)."
    )

    @field_validator("nodes")
    @classmethod
    def _require_odd(cls, nodes: int | None) -> int | None:
        if nodes and nodes % 2 == 0:
            raise ValueError(f"found {nodes} nodes, but Simpson's rule needs an odd number; use {nodes + 1}")
        return nodes

    @property
    def medium(self) -> Medium:
        return super().medium._replace(interpolate_state=self.interpolation == "state")

    def _trace(self, request: Request, medium: Medium, first_limit: float) -> Simulation:
        """Calculate the delay in ``medium`` along the paths that the total refractivity gives."""
        steps = _Steps(self.newton_steps or 0, first_limit)
        options = _Options(self._limits(), self.satellite_radius, self.nodes or 0, steps, self._layered)
        max_nodes = self.nodes or _MOST_NODES
        tracer = Tracer(_with_work, options, max_nodes, 2 * medium.channels * max_nodes, parts=("geometric",))
        return trace(tracer, request, *self._rays(request.table), medium, path_medium=self.medium)

    def _along_path(self, request: Request, medium: Medium) -> Array:
        """Calculate 10⁻⁶ ∫ N ds in ``medium``, without the geometric delay."""
        # Unlike the total delay, this integral is of first order in the path's error, so the path must converge.
        converged = self._trace(request, medium, _CONVERGED)
        along = converged.value - converged.parts["geometric"]
        if converged.ok.all():
            return along
        # The fully converged ray can hit terrain that the path of the total delay clears. Use that path instead.
        rough = self._trace(request, medium, _SINGLE_STEP_LIMIT)
        return np.where(converged.ok, along, rough.value - rough.parts["geometric"])

    def _evaluate(self, request: Request) -> Simulation:
        total = self._trace(request, self.medium, _SINGLE_STEP_LIMIT)
        if not request.parts:
            return total
        along, parts = np.where(total.ok, self._along_path(request, self.medium), np.nan), {}
        if request.state.has_air:
            density = self.medium._replace(coefficients=self.medium.coefficients.hydrostatic())
            hydrostatic = np.where(total.ok, self._along_path(request, density), np.nan)
            parts = {"hydrostatic": hydrostatic, "wet": along - hydrostatic}
        return replace(total, parts=parts | {"geometric": total.value - along})
