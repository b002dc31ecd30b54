"""Interpolation of the model to the points that one observation reads, and its adjoint, which gives a Jacobian row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from operators.custom.further import Entries, FurtherSample, as_matrix
from operators.custom.inputs import LOGARITHMIC, Inputs
from operators.geometry.grid_location import Axes, locate, start_track
from operators.jacobian import Jacobian, Term
from operators.jit.compiled import Array, Integers, kernel
from operators.states.row_matrix import RowMatrix
from operators.states.sampler import HEIGHT
from operators.states.sparse_rows import Rows
from operators.states.state import Medium, State

_CHANNELS = {False: ("height", "refractivity"), True: ("height", "pressure", "temperature", "specific_humidity")}


class GridLocations(NamedTuple):
    """Horizontal positions on the model grid: each point's cell, and its fractional position within the cell."""

    cells: Integers  # [point]: column, step east, step north
    fractions: Array  # [point]: x, y

    def stencil(self) -> tuple[np.ndarray, Array]:
        """Return the indices of each point's four columns and their bilinear weights, both of shape (point, 4)."""
        x, y = self.fractions.T
        corners = self.cells @ np.array([[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]])
        return corners, np.array([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]).T

    def interpolate(self, data: Array) -> Array:
        """Interpolate values of shape (column, ...) bilinearly to the points, giving the shape (point, ...)."""
        corners, weights = self.stencil()
        return np.einsum("pc,pc...->p...", weights, data[corners])


@kernel
def _locate_arcs(axes: Axes, start: tuple[float, float, float], arcs: Array, cells: Integers, fractions: Array) -> None:
    """Fill in the grid cell and the position within it for each arc along a great circle."""
    track = start_track(axes, start[0], start[1], start[2])
    for i in range(arcs.size):
        place = locate(axes, track, np.cos(arcs[i]), np.sin(arcs[i]))
        cells[i, 0], cells[i, 1], cells[i, 2] = place.column, place.east, place.north
        fractions[i, 0], fractions[i, 1] = place.x, place.y


def locate_along_azimuth(axes: Axes, latitude: float, longitude: float, azimuth: float, arcs: Array) -> GridLocations:
    """Locate points along a great circle on the model grid.

    Parameters
    ----------
    axes : Axes
        The grid.
    latitude, longitude, azimuth : float
        The starting point and the direction, clockwise from north, in degrees.
    arcs : numpy.ndarray, shape (point,)
        Angular distances from the starting point, in radians.

    Returns
    -------
    GridLocations
        The points. Those beyond a regional grid are moved to its edge.
    """
    places = GridLocations(np.empty((arcs.size, 3), np.int32), np.empty((arcs.size, 2)))
    _locate_arcs(axes, (float(latitude), float(longitude), float(azimuth)), arcs, *places)
    return places


class Footprint(NamedTuple):
    """The points that an observation reads: all model levels at ``places``, or else one height in m at each."""

    places: GridLocations
    geometry: dict[str, Any]  # further attributes of the air, not differentiated
    heights: Array | None = None
    single: bool = False  # one column, whose arrays have the shape (level,)


FootprintOfRow = Callable[[int], Footprint]
Runs = tuple[np.ndarray, Array, Array]  # one Jacobian row's ``runs``, ``fractions`` and ``values``; see ``Rows``


class Row(NamedTuple):
    """One observation's derivatives: with respect to each medium's field, and to the state's further fields."""

    runs: dict[Medium, Runs]
    further: Entries | None


class AirSample:
    """The model's atmosphere, interpolated to a footprint.

    Parameters
    ----------
    state : State
        The model state.
    medium : Medium
        The refractivity constants.
    footprint : Footprint
        Where to interpolate.

    Attributes
    ----------
    inputs : dict of str to numpy.ndarray
        The variables with respect to which derivatives are taken.
    levels : numpy.ndarray of int
        The model level of each element along the inputs' last axis, or the level below it.
    """

    def __init__(self, state: State, medium: Medium, footprint: Footprint) -> None:
        self.footprint = footprint
        self.media = [medium._replace(interpolate_state=air) for air in (False, True)[: 1 + state.has_air]]
        fields = [state.field(each).data for each in self.media]
        places, heights = footprint.places, footprint.heights
        if heights is None:
            self._first = np.ones(len(places.cells), int)
            self.levels = np.arange(fields[0].shape[1] - 2)
            blocks = [places.interpolate(data[:, 1:-1])[0 if footprint.single else ...] for data in fields]
        else:
            level_heights = places.interpolate(fields[0][..., HEIGHT])
            self._first = (level_heights[:, 1:-1] <= heights[:, None]).sum(axis=1)
            self.levels = np.maximum(self._first - 1, 0)  # the model's level under each point
            corners, weights = places.stencil()
            around = corners[..., None], self._first[:, None, None] + np.arange(2)
            ends = [np.einsum("pc,pclv->lpv", weights, data[around]) for data in fields]
            self._slopes = [(upper - lower) / (upper - lower)[:, [HEIGHT]] for lower, upper in ends]
            bottom, top = ends[0][..., HEIGHT]
            self._fraction = (heights - bottom) / (top - bottom)
            blocks = [lower + self._fraction[:, None] * (upper - lower) for lower, upper in ends]

        self.inputs: Inputs = {}
        for each, block in zip(self.media, blocks, strict=True):
            self.inputs |= variables_of(block, each)
        if heights is not None:
            del self.inputs["height"]
        self._further: FurtherSample | None = None
        self._further_slopes: Inputs = {}
        if state.field_units:
            self._add_further(state, None if heights is None else top - bottom)

    def _add_further(self, state: State, depth: Array | None) -> None:
        """Interpolate the further fields. For points at fixed heights, ``depth`` is that of their layers in m."""
        corners, weights = self.footprint.places.stencil()
        if depth is None:
            at = 0 if self.footprint.single else ...
            self._further = FurtherSample(state, corners[:, None][at], 1 + self.levels[:, None])
            self._weights = weights[:, None][at]
        else:
            upper, within = np.repeat([0, 1], 4), self._fraction.clip(0, 1)
            self._further = FurtherSample(state, np.tile(corners, 2), self._first[:, None] + upper)
            self._weights = np.tile(weights, 2) * np.where(upper, within[:, None], 1 - within[:, None])
            per_metre = (within == self._fraction) / depth
            self._further_slopes = self._further.values(np.hstack([-weights, weights]) * per_metre[:, None])
        self.inputs |= self._further.values(self._weights)

    def row(self, gradient: Inputs) -> Row:
        """Turn a gradient with respect to ``inputs`` into a row of the Jacobian."""
        return Row(self._runs(gradient), self._further.entries(self._weights, gradient) if self._further else None)

    def _runs(self, gradient: Inputs) -> dict[Medium, Runs]:
        """Apply the adjoint of the vertical interpolation to a gradient with respect to ``inputs``.

        Parameters
        ----------
        gradient : dict of str to numpy.ndarray
            The derivatives of one observation's value, in the shapes of ``inputs``.

        Returns
        -------
        dict of Medium to tuple
            For each field with a non-zero derivative, one row's ``runs``, ``fractions`` and ``values`` (see ``Rows``).
        """
        rows = {}
        for index, medium in enumerate(self.media):
            names = _CHANNELS[medium.interpolate_state]
            block_ad = np.zeros((*self.inputs["refractivity"].shape, len(names)))
            for channel, name in enumerate(names):  # adjoint of: inputs = variables_of(block)
                if name in gradient and not (channel == HEIGHT and index):  # count the heights' gradient only once
                    block_ad[..., channel] = gradient[name] * (self.inputs[name] if name in LOGARITHMIC else 1.0)
            further_ad = sum(gradient[name] * slope for name, slope in self._further_slopes.items() if not index)
            if not (block_ad.any() or np.any(further_ad)):
                continue
            if self.footprint.heights is not None:  # adjoint of: block = lower + fraction * (upper - lower)
                # Raising a level by dz changes a value at a fixed height by −dz times its vertical gradient.
                block_ad[:, HEIGHT] = -np.sum(block_ad * self._slopes[index], axis=1) - further_ad
                block_ad = np.array([1 - self._fraction, self._fraction]).T[..., None] * block_ad[:, None]
            cells, fractions = self.footprint.places
            runs = np.column_stack([cells, self._first * len(names), np.full(len(cells), block_ad.size // len(cells))])
            rows[medium] = runs, fractions, block_ad.ravel()
        return rows


def variables_of(block: Array, medium: Medium) -> Inputs:
    """Split a field's last axis into read-only arrays by name, converting ln p and ln N to p and N."""
    variables = {}
    for channel, name in enumerate(_CHANNELS[medium.interpolate_state]):
        variables[name] = np.exp(block[..., channel]) if name in LOGARITHMIC else block[..., channel].copy()
        variables[name].flags.writeable = False
    return variables


def assemble_jacobian(state: State, medium: Medium, count: int, found: dict[int, Row]) -> Jacobian:
    """Assemble ``count`` rows from the result of ``AirSample.row`` for each, in row order. Rows left out are zero."""
    gradients = {row: each.runs for row, each in found.items()}
    media = set().union(*gradients.values())
    terms, nothing = [], (np.empty((0, 5), int), np.empty((0, 2)), np.empty(0))
    for each in sorted(media) or [medium._replace(interpolate_state=False)]:
        rows = {row: gradient[each] for row, gradient in gradients.items() if each in gradient}
        lengths = np.zeros(count, int)
        lengths[list(rows)] = [len(runs) for runs, _, _ in rows.values()]
        runs, fractions, values = map(np.concatenate, zip(nothing, *rows.values(), strict=True))
        used = np.array([len(runs), values.size], np.int32)
        block = Rows(np.cumsum(lengths).astype(np.int32), runs.astype(np.int32), fractions, values, used)
        terms.append(Term(RowMatrix([block], state.field(each).data.shape), each))
    if further := {row: each.further for row, each in found.items() if each.further and each.further[0].size}:
        terms.append(Term(as_matrix(further, (count, state.vector.size)), None))
    return Jacobian(state, terms)
