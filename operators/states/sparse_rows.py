"""Sparse Jacobian rows, which each ray's adjoint writes once, and which then serve as tangent linear and adjoint.

A row is a list of runs. A run holds the derivatives with respect to consecutive levels of the profile interpolated
to one place. The place's bilinear weights are stored separately, so each derivative is stored once, not four times.
"""

from typing import Any, NamedTuple

import numpy as np

from operators.geometry.grid_location import Place
from operators.jit.compiled import Array, Integers, helper


class Rows(NamedTuple):
    """The Jacobian rows of a slice of the observations. Arrays without room for runs mean that none are wanted."""

    ends: Integers  # [row]: one past its last run
    runs: Integers  # [run, 5]: column, step east, step north, offset in the column, length
    fractions: Array  # [run, 2]: the fractions x and y across the grid cell
    values: Array  # the runs' derivatives, end to end
    used: Integers  # [2]: the numbers of runs and of values written so far


def allocate_rows(count: int, runs: int, values: int) -> Rows:
    """Allocate ``count`` rows of at most ``runs`` runs and ``values`` values each. Unused memory is not touched."""
    ends, used = np.zeros(count, np.int32), np.zeros(2, np.int32)
    places, fractions = np.empty((count * runs, 5), np.int32), np.empty((count * runs, 2))
    return Rows(ends, places, fractions, np.empty(count * values), used)


def in_single_precision(rows: Rows) -> Rows:
    """Copy finished rows into half the memory, without the room that they left unused.

    Sums over them stay in double precision and both directions read the same numbers, so the adjoint stays exact.
    """
    runs, values = rows.used
    single: list[Any] = [each.astype(np.float32) for each in (rows.fractions[:runs], rows.values[:values])]
    return rows._replace(runs=rows.runs[:runs].copy(), fractions=single[0], values=single[1])


@helper
def jacobian_wanted(rows: Rows) -> bool:
    """Return whether the kernel is to write Jacobian rows."""
    return rows.values.size > 0


@helper
def new_run(rows: Rows, place: Place, level: int, levels: int, channels: int) -> int:
    """Start a run in the open row.

    Parameters
    ----------
    rows : Rows
        The rows.
    place : Place
        The horizontal position of the run.
    level, levels : int
        The run's lowest level, and its number of levels.
    channels : int
        The field's number of channels.

    Returns
    -------
    int
        The index in ``rows.values`` from which the caller must write the derivatives, as [level, channel].
    """
    run, start = rows.used[0], rows.used[1]
    rows.runs[run, 0], rows.runs[run, 1], rows.runs[run, 2] = place.column, place.east, place.north
    rows.runs[run, 3], rows.runs[run, 4] = level * channels, levels * channels
    rows.fractions[run, 0], rows.fractions[run, 1] = place.x, place.y
    rows.used[0], rows.used[1] = run + 1, start + levels * channels
    return start


@helper
def end_row(rows: Rows, row: int, keep: bool) -> None:
    """Close a row, and empty it unless ``keep``. Every row must be closed, in order, even if its ray is flagged."""
    while not keep and rows.used[0] > (rows.ends[row - 1] if row else 0):
        rows.used[0] -= 1
        rows.used[1] -= rows.runs[rows.used[0], 4]
    rows.ends[row] = rows.used[0]
