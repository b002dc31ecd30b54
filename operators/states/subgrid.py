"""A coarser grid made of some of a grid's own rows and columns, and a Jacobian moved onto it.

An increment that is smooth is known everywhere from its values on the subgrid, by bilinear interpolation. The subgrid's
cells are whole numbers of the grid's, so a ray's derivatives move onto it exactly: only their weights change.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from operators.geometry.grid import Grid
from operators.geometry.grid_location import Place
from operators.jit.compiled import Array, Integers, helper, in_parallel, kernel, unsigned
from operators.states.atmosphere import Atmosphere
from operators.states.refractivity_field import RefractivityField
from operators.states.row_matrix import RowMatrix, corners
from operators.states.sparse_rows import Rows, new_run
from operators.states.state import State

_SHORT_RUN = 8  # values


class _Cells(NamedTuple):
    """Where each point of one of the grid's axes lies on the subgrid's. Each array is [point]."""

    cell: Integers  # the subgrid's point at or before it
    step: Integers  # from that point to the next, which is negative across a global grid's seam
    fraction: Array  # of the way to the next
    per_step: Array  # the change of that fraction over one step of the grid


def _kept(size: int, stride: int, periodic: bool) -> np.ndarray:
    """Choose evenly spread indices, at most ``stride`` apart, that include both ends of an axis which has ends."""
    span = size if periodic else size - 1
    cells = max(-(-span // stride), min(span, 4 if periodic else 1))
    return np.linspace(0, span, cells + 1).round().astype(np.int32)[: cells if periodic else None]


def _cells(size: int, kept: np.ndarray, periodic: bool) -> _Cells:
    edges, points = np.append(kept, size) if periodic else kept, np.arange(size)
    cell = np.minimum(np.searchsorted(edges, points, side="right") - 1, edges.size - 2)
    per_step = 1 / np.diff(edges)[cell]
    step = (cell + 1) % kept.size - cell
    return _Cells(cell.astype(np.int32), step.astype(np.int32), (points - edges[cell]) * per_step, per_step)


def _interpolation(cells: _Cells, kept: int) -> sparse.csr_array:
    """Build the matrix [point, kept point] that interpolates linearly along one axis."""
    weights = np.column_stack([1 - cells.fraction, cells.fraction])
    ends = np.column_stack([cells.cell, cells.cell + cells.step])
    return sparse.csr_array((weights.ravel(), ends.ravel(), 2 * np.arange(len(ends) + 1)), shape=(len(ends), kept))


@kernel
def _move_runs(runs: Integers, fractions: Array, y: _Cells, x: _Cells, row_length: int) -> None:
    """Change each run's cell of the grid, and its fractions across that, to those of the subgrid."""
    for run in range(len(runs)):
        j, i = divmod(runs[run, 0], x.cell.size)
        # A run without a step to its neighbour lies on the grid's line, whatever its fraction.
        east, north = fractions[run, 0] if runs[run, 1] else 0.0, fractions[run, 1] if runs[run, 2] else 0.0
        runs[run, 0], runs[run, 1], runs[run, 2] = y.cell[j] * row_length + x.cell[i], x.step[i], row_length
        fractions[run, 0] = x.fraction[i] + east * x.per_step[i]
        fractions[run, 1] = y.fraction[j] + north * y.per_step[j]


class _RowSums(NamedTuple):
    """Work space in which one row's derivatives are summed by column."""

    slot: Integers  # [column]: its index in the other arrays, or −1 if the row has not touched it
    spans: Integers  # [slot, 3]: the column, and the first offset and one past the last that the row has touched
    sums: Array  # [slot, offset in the column]


@helper
def _sum_run(rows: Rows, run: int, start: int, work: _RowSums, slots: int) -> int:
    """Add a run to the sums of its four columns, and return the number of slots that are then in use."""
    column_size, first, length = work.sums.shape[1], rows.runs[run, 3], rows.runs[run, 4]
    columns, weights = corners(rows, run, 1)
    for corner in range(4):
        column = columns[corner] - unsigned(first)
        if work.slot[column] < 0:
            work.slot[column] = slots
            work.spans[slots, 0], work.spans[slots, 1], work.spans[slots, 2] = column, column_size, 0
            slots += 1
        slot = unsigned(work.slot[column])
        work.spans[slot, 1] = min(work.spans[slot, 1], first)
        work.spans[slot, 2] = max(work.spans[slot, 2], first + length)
        for i in range(unsigned(length)):
            work.sums[slot, unsigned(first) + i] += weights[corner] * rows.values[unsigned(start) + i]
    return slots


@kernel
def _merge_runs(rows: Rows, work: _RowSums, merged: Rows) -> bool:
    """Rewrite each row as one run for each column that it touches. Return False if ``merged`` has too little room."""
    run = start = 0
    for row in range(rows.ends.size):
        slots = 0
        while run < rows.ends[row]:
            slots = _sum_run(rows, run, start, work, slots)
            run, start = run + 1, start + rows.runs[run, 4]
        for slot in range(slots):
            column, first, last = work.spans[slot, 0], work.spans[slot, 1], work.spans[slot, 2]
            if merged.used[0] == len(merged.runs) or merged.used[1] + last - first > merged.values.size:
                return False
            at = new_run(merged, Place(column, 0, 0, 0.0, 0.0, True), first, last - first, 1)
            for i in range(first, last):
                merged.values[at + i - first], work.sums[slot, i] = work.sums[slot, i], 0.0
            work.slot[column] = -1
        merged.ends[row] = merged.used[0]
    return True


def _merged(rows: Rows, columns: int, column_size: int) -> Rows:
    """Merge the many short runs that a slant has in each large cell. Rows that this would not shorten are kept."""
    runs, values = rows.used
    if values > _SHORT_RUN * runs:
        return rows
    slots = min(4 * int(np.diff(rows.ends, prepend=0).max(initial=0)), columns)
    work = _RowSums(np.full(columns, -1, np.int32), np.empty((slots, 3), np.int32), np.zeros((slots, column_size)))
    room = {name: np.empty_like(getattr(rows, name)) for name in ("ends", "runs", "fractions")}
    merged = Rows(**room, values=np.empty(3 * values, rows.values.dtype), used=np.zeros(2, np.int32))
    return merged if _merge_runs(rows, work, merged) else rows


class Subgrid:
    """Every few rows and columns of a grid, with its edges.

    Parameters
    ----------
    grid : Grid
        The whole grid, which is not a single point.
    strides : tuple of int
        The most steps of the grid between two kept points, in y and in x.

    Attributes
    ----------
    y, x : numpy.ndarray
        The indices of the kept rows and columns.
    """

    def __init__(self, grid: Grid, strides: tuple[int, int]) -> None:
        self.whole, (rows, columns) = grid, grid.shape
        self.y, self.x = _kept(rows, strides[0], False), _kept(columns, strides[1], grid.is_periodic)
        self._cells = _cells(rows, self.y, False), _cells(columns, self.x, grid.is_periodic)

    @cached_property
    def grid(self) -> Grid:
        """The kept points as a grid of their own."""
        latitude, longitude = self.whole.latitude, self.whole.longitude
        if self.whole.is_projected:
            return Grid(self.take(latitude), self.take(longitude))
        return Grid(latitude[self.y], longitude[self.x])

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """The matrix [column of the grid, column of the subgrid] that interpolates bilinearly."""
        along_y, along_x = map(_interpolation, self._cells, (self.y.size, self.x.size))
        return sparse.csr_array(sparse.kron(along_y, along_x))

    def take(self, values: np.ndarray) -> np.ndarray:
        """Pick the kept points from an array [y, x, ...]."""
        return values[np.ix_(self.y, self.x)]

    def state(self, whole: State) -> State:
        """Make the state that has only the kept columns. Its link is that of the whole state in those columns."""
        if isinstance(whole, RefractivityField):
            return RefractivityField(self.grid, whole.heights, self.take(whole.refractivity))
        if not isinstance(whole, Atmosphere):
            raise ValueError(f"a subgrid needs an Atmosphere or a RefractivityField, not a {type(whole).__name__}")
        t, q, ps = map(self.take, (whole.temperature, whole.specific_humidity, whole.surface_pressure))
        fields = {name: self.take(values) for name, values in whole.fields.items()}
        orography = None if whole.orography is None else self.take(whole.orography)
        return Atmosphere(self.grid, whole.a, whole.b, t, q, ps, orography, None, fields, whole.field_units)

    def spread(self, sizes: list[int]) -> LinearOperator:
        """Build the interpolation to the whole grid of a vector of fields, with ``sizes`` values in each column."""
        matrix, (columns, kept) = self.interpolation, self.interpolation.shape

        def each_field(weights: sparse.sparray, vector: Array) -> Array:
            fields = np.split(vector.ravel(), weights.shape[1] * np.cumsum(sizes[:-1], dtype=int))
            return np.concatenate([(weights @ field.reshape(weights.shape[1], -1)).ravel() for field in fields])

        shape = columns * sum(sizes), kept * sum(sizes)
        return LinearOperator(shape, lambda v: each_field(matrix, v), lambda v: each_field(matrix.T, v), dtype=float)

    def rows(self, matrix: RowMatrix) -> RowMatrix:
        """Move rows onto the subgrid. The result equals ``matrix @ spread``."""
        columns = self.y.size * self.x.size

        def move(block: Rows) -> Rows:
            runs, fractions = block.runs[: block.used[0]].copy(), block.fractions[: block.used[0]].copy()
            _move_runs(runs, fractions, *self._cells, self.x.size)
            return _merged(block._replace(runs=runs, fractions=fractions), columns, matrix.column_size)

        return RowMatrix(in_parallel(move, matrix.blocks), (columns, matrix.column_size, 1))
