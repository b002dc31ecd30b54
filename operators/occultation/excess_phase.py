"""The non-local operator of Sokolovskiy et al. (2005): refractivity integrated along a straight line.

The line touches the sphere through the tangent point. A distance along it is called ``length``.
"""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field as Option

from operators import flags
from operators.base import Operator, Request, Simulation, Table, Tracer, trace
from operators.geometry.geodesy import osculating_radius
from operators.geometry.grid import Grid
from operators.geometry.grid_location import Track, locate, start_track
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.occultation.geometry import AZIMUTH, HEIGHT_TOLERANCE, LATITUDE, LONGITUDE, RADIUS, place_under
from operators.occultation.local import check_height
from operators.states.refractivity_field import RefractivityField
from operators.states.sampler import Field, ground_height, sample, sample_ad
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted

_TANGENT, _TOP = RADIUS + 1, RADIUS + 2  # further columns of the array of lines: the heights of its middle and ends
_GAUSS = 0.5 - 0.5 / math.sqrt(3)  # the first of two Gauss points, as a fraction of their interval
_NEAR = 0.35  # the spacing of the nodes at the tangent point, over their mean spacing
_MAX_TOP = 150e3  # m


@helper
def _half_line(field: Field, track: Track, line: Array, side: float, options: tuple, rows: Rows) -> tuple[float, int]:
    """Integrate 10⁻⁶ N from the tangent point to one end of a line, and return that in m with the flag.

    The nodes do not depend on the state, so each one's adjoint goes straight to the open row of the Jacobian.
    """
    nodes, exit_height = options
    tangent, end = line[RADIUS] + line[_TANGENT], line[RADIUS] + line[_TOP]
    reach, step, total, layer = math.sqrt((end - tangent) * (end + tangent)), 1 / nodes, 0.0, 0
    for node in range(nodes):
        # The intervals are equal in u, and shortest near the tangent point, where most of the integral lies.
        u = 2 * step * (node // 2 + (1 - _GAUSS if node % 2 else _GAUSS))
        length = reach * u * (_NEAR + (1 - _NEAR) * u * u)
        weight = 1e-6 * step * reach * (_NEAR + 3 * (1 - _NEAR) * u * u)
        radius = math.sqrt(tangent * tangent + length * length)
        place, height = locate(field.axes, track, tangent, side * length), radius - line[RADIUS]
        if height < exit_height and not place.inside:
            return total, flags.LEAVES_DOMAIN
        may_hit = field.has_terrain and height < field.highest_ground
        if may_hit and height < ground_height(field, place) - HEIGHT_TOLERANCE:
            return total, flags.HITS_TERRAIN
        point = sample(field, place, height, layer)
        total, layer = total + weight * point.value, point.layer
        if jacobian_wanted(rows):
            sample_ad(rows, field, place, point, weight)
    return total, flags.OK


@kernel
def _lines(
    field: Field, path_field: Field, lines: Array, options: tuple, out: Array, codes: Integers, rows: Rows
) -> None:
    """Integrate along each line; the arguments are those of a ``Tracer``."""
    for i in range(len(lines)):
        line, out[i, 0] = lines[i], 0.0
        if codes[i] == flags.OK:
            codes[i] = check_height(field, place_under(field, line), line[_TANGENT])
        track = start_track(field.axes, line[LATITUDE], line[LONGITUDE], line[AZIMUTH])
        for side in (-1.0, 1.0):
            if codes[i] == flags.OK:
                half, codes[i] = _half_line(field, track, line, side, options, rows)
                out[i, 0] += half
        end_row(rows, i, codes[i] == flags.OK)


class ExcessPhase(Operator):
    """Excess phase in m: refractivity integrated along a straight line through the tangent point.

    This is the non-local operator of Sokolovskiy et al. (2005)::

        S = 10⁻⁶ ∫ N dl

    The line is horizontal at the tangent point, lies in the occultation's plane, and ends on both sides at the height
    ``top``. S is not the phase that a receiver measures. Its observed counterpart is the same integral through the
    retrieved profile of N, which `observed` calculates. That undoes most of the error that horizontal gradients cause
    in the retrieval.

    The table needs these columns:

    - ``latitude``, ``longitude``: of the tangent point, in degrees;
    - ``height``: of the tangent point above sea level, in m;
    - ``azimuth``: of the line, in either direction, in degrees clockwise from north;
    - optionally ``radius_of_curvature`` and ``undulation``, in m; by default, WGS84's in that azimuth, and 0;
    - optionally ``top_height``: where the observed value's line ends, in m. It takes the place of ``top``.

    The value is S in m. There are no further parts.

    A row is flagged if its geometry is missing or out of range; if its tangent point is outside the model's domain,
    more than 1 m under its ground or above its top, or not under the line's ends; or if the line hits the terrain or
    leaves the domain below ``exit_height``.
    """

    name: ClassVar[str] = "ro-excess-phase"
    quantity: ClassVar[str] = "excess_phase"
    units: ClassVar[str] = "m"
    geometry: ClassVar[tuple[str, ...]] = ("latitude", "longitude", "height", "azimuth")

    top: float = Option(60_000.0, ge=1000, le=_MAX_TOP, description="The height at which the line ends, in m.")
    intervals: int = Option(10, ge=2, le=1000, description="The intervals on each half of the line, of two nodes each.")
    exit_height: float = Option(12_000.0, description="Flag a line that leaves the domain below this height, in m.")

    def _tops(self, table: Table) -> Array:
        """Return the height in m at which each row's line ends."""
        given = np.asarray(table.get("top_height", np.nan), float)
        return np.where(np.isnan(given), self.top, given)

    def _positions(self, table: Table) -> dict[str, Any]:
        return super()._positions(table) | {"top_height": self._tops(table)}

    def _evaluate(self, request: Request) -> Simulation:
        table, nodes = request.table, 2 * self.intervals
        latitude, longitude, height, azimuth = self._columns(table).values()
        given, undulation = (
            np.asarray(table.get(name, np.nan), float) for name in ("radius_of_curvature", "undulation")
        )
        with np.errstate(invalid="ignore", over="ignore"):
            undulation, top = np.where(np.isnan(undulation), 0.0, undulation), self._tops(table)
            radius = np.where(np.isnan(given), osculating_radius(latitude, azimuth), given) + undulation
        usable = flags.valid_angles(latitude, longitude, azimuth) & flags.valid_radius(radius)
        usable &= (np.abs(undulation) <= 500) & (np.abs(height) <= 1e6) & (np.abs(top) <= _MAX_TOP)
        lines = np.column_stack(np.broadcast_arrays(latitude, longitude, azimuth, radius, height, top))
        lines[~usable] = 0.0
        codes = np.select([~usable, height >= top], [flags.BAD_GEOMETRY, flags.ABOVE_LINE], flags.OK)
        tracer = Tracer(_lines, (nodes, self.exit_height), max_runs=2 * nodes, max_values=8 * nodes)
        return trace(tracer, request, lines, codes, self.medium)

    def observed(self, profile: Table) -> tuple[Array, float]:
        """Turn one retrieved profile of refractivity into observations of excess phase.

        The profile is taken as spherically symmetric, with N exponential between its levels, and is integrated with
        the same nodes as the model.

        Parameters
        ----------
        profile : pandas.DataFrame or dict
            One occultation's levels in any order, with the columns in ``geometry`` and ``refractivity``. Those whose N
            is missing or not between 0 and 1000 are bridged.

        Returns
        -------
        value : numpy.ndarray
            S in m, [row]. It is 0 from ``top_height`` up, and NaN for a row without a usable N or geometry.
        top_height : float
            Where the lines end, in m: at ``top``, or at the profile's highest level if that is lower. Give it to the
            operator as the column of that name.

        Raises
        ------
        ValueError
            If a column is missing, or the profile has fewer than two levels or does not fall at its top.
        """
        columns, refractivity = self._columns(profile), np.asarray(profile["refractivity"], float)
        usable = np.isfinite(columns["height"]) & (refractivity > 0) & (refractivity < 1000)
        heights, first = np.unique(columns["height"][usable], return_index=True)
        count = np.searchsorted(heights, self.top) + 1  # the levels above that are not needed, and may be noise
        state = RefractivityField(Grid.point(), heights[:count], refractivity[usable][first][:count])
        top = min(self.top, float(heights[-1]))
        columns |= {name: profile[name] for name in ("radius_of_curvature", "undulation") if name in profile}
        lines = self._evaluate(Request(state, columns | {"top_height": top}, state, derivative=False, parts=False))
        value = np.where(usable, lines.value, np.nan)
        return np.where((lines.code == flags.ABOVE_LINE) & np.isfinite(refractivity), 0.0, value), top
