"""The stored Jacobian rows as a matrix. Its product is the tangent linear, and its transpose's the adjoint."""

from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.jit.compiled import Array, helper, in_parallel, kernel, thread_count, unsigned
from operators.jit.prefetch import prefetch
from operators.states.sparse_rows import Rows

_MIN_THREADED_VALUES = 500_000  # a smaller matrix is multiplied in less time than it takes to wake the threads
_MAX_ADJOINT_THREADS = 8
_PREFETCH_DISTANCE = 16  # runs
Index = int | unsigned


@helper
def corners(rows: Rows, run: Index, column_size: int) -> tuple[tuple[unsigned, ...], tuple[float, ...]]:
    """Return the index at which a run starts in each of its four columns, and their bilinear weights."""
    first = rows.runs[run, 0] * column_size + rows.runs[run, 3]
    east, north = rows.runs[run, 1] * column_size, rows.runs[run, 2] * column_size
    x, y = np.float64(rows.fractions[run, 0]), np.float64(rows.fractions[run, 1])
    starts = (unsigned(first), unsigned(first + east), unsigned(first + north), unsigned(first + north + east))
    return starts, ((1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y)


@helper
def _touches(rows: Rows, run: Index, owned: tuple[int, int]) -> bool:
    """Return whether a run may have a column in the range ``owned``."""
    reach = abs(rows.runs[run, 1]) + abs(rows.runs[run, 2])
    return owned[0] - reach <= rows.runs[run, 0] < owned[1] + reach


@helper
def _prefetch_run(rows: Rows, run: Index, column_size: int, field: Array) -> None:
    """Start loading a run's columns. Runs are scattered over the field, so memory latency would dominate."""
    for start in corners(rows, run, column_size)[0]:
        prefetch(field, start)


@helper
def _dot_run(rows: Rows, run: Index, start: int, length: int, column_size: int, field: Array) -> float:
    """Calculate the dot product of one run with the field."""
    (a, b, c, d), (wa, wb, wc, wd) = corners(rows, run, column_size)
    total = 0.0
    if length > 4 and wa == 1.0:  # the run lies in one column
        for i in range(unsigned(length)):
            total += rows.values[unsigned(start) + i] * field[a + i]
        return total
    for i in range(unsigned(length)):
        blend = wa * field[a + i] + wb * field[b + i] + wc * field[c + i] + wd * field[d + i]
        total += rows.values[unsigned(start) + i] * blend
    return total


@helper
def _add_run(
    rows: Rows,
    run: Index,
    start: int,
    length: int,
    column_size: int,
    scale: float,
    owned: tuple[int, int],
    field: Array,
) -> None:
    """Add ``scale`` times a run to those of its four columns that lie in the range ``owned``."""
    starts, weights = corners(rows, run, column_size)
    for corner in range(4):
        if weights[corner] and unsigned(owned[0] * column_size) <= starts[corner] < unsigned(owned[1] * column_size):
            for i in range(unsigned(length)):
                field[starts[corner] + i] += scale * weights[corner] * rows.values[unsigned(start) + i]


@helper
def _add_sample(
    rows: Rows, run: Index, start: int, column_size: int, scale: float, owned: tuple[int, int], field: Array
) -> None:
    """Do the same for a run of four values, which one sample of ln N makes. A slant has little else."""
    starts, weights = corners(rows, run, column_size)
    one, two, three, first = unsigned(1), unsigned(2), unsigned(3), unsigned(start)
    a, b, c, d = rows.values[first], rows.values[first + one], rows.values[first + two], rows.values[first + three]
    for corner in range(4):
        at, weight = starts[corner], scale * weights[corner]
        if unsigned(owned[0] * column_size) <= at < unsigned(owned[1] * column_size):
            field[at] += weight * a
            field[at + one] += weight * b
            field[at + two] += weight * c
            field[at + three] += weight * d


@kernel
def _multiply(rows: Rows, column_size: int, field: Array) -> Array:
    """Multiply the rows by a flattened field, which is the tangent linear."""
    product, last = np.zeros(rows.ends.size), rows.used[0] - 1
    run = start = 0
    for row in range(rows.ends.size):
        total, end = 0.0, rows.ends[row]
        while run < end:
            _prefetch_run(rows, unsigned(min(run + _PREFETCH_DISTANCE, last)), column_size, field)
            length = rows.runs[unsigned(run), 4]
            if length == 4:  # passing the length as a constant lets the compiler unroll the loop
                total += _dot_run(rows, unsigned(run), start, 4, column_size, field)
            else:
                total += _dot_run(rows, unsigned(run), start, length, column_size, field)
            run, start = run + 1, start + length
        product[row] = total
    return product


@kernel
def _add_transposed(rows: Rows, column_size: int, weights: Array, owned: tuple[int, int], field: Array) -> None:
    """Add the transposed rows times ``weights`` to the columns ``owned`` of a field, which is the adjoint."""
    run = start = 0
    last = rows.used[0] - 1
    for row in range(rows.ends.size):
        weight, end = weights[row], rows.ends[row]
        while run < end:
            coming, length = unsigned(min(run + _PREFETCH_DISTANCE, last)), rows.runs[unsigned(run), 4]
            if _touches(rows, coming, owned):
                _prefetch_run(rows, coming, column_size, field)
            if _touches(rows, unsigned(run), owned):
                if length == 4:
                    _add_sample(rows, unsigned(run), start, column_size, weight, owned, field)
                else:
                    _add_run(rows, unsigned(run), start, length, column_size, weight, owned, field)
            run, start = run + 1, start + length


@kernel
def _to_dense(rows: Rows, column_size: int, dense: Array) -> None:
    """Add the rows to a dense matrix."""
    run = start = 0
    for row in range(rows.ends.size):
        while run < rows.ends[row]:
            length = rows.runs[run, 4]
            _add_run(rows, run, start, length, column_size, 1.0, (0, dense.shape[1] // column_size), dense[row])
            run, start = run + 1, start + length


class RowMatrix(LinearOperator):
    """The matrix from a flattened field's increment to the observations' increments.

    Parameters
    ----------
    blocks : list of Rows
        The rows, in the order of the observations.
    field_shape : tuple of int
        The field's sizes (column, level, channel).
    """

    def __init__(self, blocks: list[Rows], field_shape: tuple[int, ...]) -> None:
        self.blocks, self._values = blocks, sum(int(block.used[1]) for block in blocks)
        self.column_size = field_shape[1] * field_shape[2]
        super().__init__(float, (sum(block.ends.size for block in blocks), field_shape[0] * self.column_size))

    def toarray(self) -> Array:
        """Return the matrix as a dense array, which is practical only for a small field."""
        dense, start = np.zeros(self.shape), 0
        for block in self.blocks:
            _to_dense(block, self.column_size, dense[start : start + block.ends.size])
            start += block.ends.size
        return dense

    def _matvec(self, increment: Array) -> Array:
        field = np.ascontiguousarray(increment, float).ravel()
        each = in_parallel if self._values > _MIN_THREADED_VALUES else map
        parts = each(lambda block: _multiply(block, self.column_size, field), self.blocks)
        return np.concatenate([np.empty(0), *parts])

    def _rmatvec(self, weights: Array) -> Array:
        field = np.zeros(self.shape[1])
        self.add_transposed(weights, field)
        return field

    def add_transposed(self, weights: Array, field: Array) -> None:
        """Add ``self.T @ weights`` to the flattened ``field``, in place.

        Rays share columns, so each thread takes a range of columns and goes through all the rays. Each column's
        sum then has the same order on any number of threads.
        """
        parts = np.split(np.array(weights, float).ravel(), np.cumsum([block.ends.size for block in self.blocks]))
        threads = min(thread_count(), _MAX_ADJOINT_THREADS) if self._values > _MIN_THREADED_VALUES else 1
        bounds = [self.shape[1] // self.column_size * share // threads for share in range(threads + 1)]

        def add(owned: tuple[int, int]) -> None:
            for block, part in zip(self.blocks, parts, strict=False):
                _add_transposed(block, self.column_size, part, owned, field)

        in_parallel(add, list(pairwise(bounds)))
