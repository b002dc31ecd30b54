"""The hydrostatic kernels, run over all columns of an atmosphere in blocks that fit the processor's cache."""

from collections.abc import Callable
from weakref import WeakValueDictionary

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.air import Formula
from operators.jit.compiled import Array, in_parallel
from operators.states import hydrostatic_linear
from operators.states.hydrostatic import ColumnConstants, Columns, build_field
from operators.states.hydrostatic_linear import Partials, allocate_partials
from operators.states.upper_air import UpperAir, continue_upwards, continue_upwards_ad

_BLOCK_POINTS = 100_000


class AirColumns:
    """An atmosphere's columns, from which its fields and their derivatives are calculated.

    Parameters
    ----------
    vector : numpy.ndarray
        The state vector: T, q and ln ps.
    constants : ColumnConstants
        The level coefficients, orography and gravity, with the levels of ``upper``.
    upper : UpperAir
        The climatological levels above a low top.
    """

    def __init__(self, vector: Array, constants: ColumnConstants, upper: UpperAir) -> None:
        self.vector, self.constants, self.upper = vector, constants, upper
        self.shape = constants.gravity.size, constants.a.size + 2  # columns and extended levels

    def field(self, formula: Formula, channels: int) -> Array:
        """Calculate a field's data, [column, extended level, channel]; ``build_field`` lists the channels."""
        data = np.empty((self.shape[0], self.shape[1] * channels))
        self.each_block(lambda part: build_field(*self.inputs(part), formula, data[part]))
        return data.reshape(*self.shape, channels)

    def inputs(self, part: slice) -> tuple[Columns, ColumnConstants]:
        """Return a block of the state, as the kernels take it."""
        return self.continued(self.split(self.vector, part)), self.constants.of(part)

    def split(self, vector: Array, part: slice) -> Columns:
        """Return views of a block of the state vector or of an increment, by variable."""
        columns = self.shape[0]
        temperature, humidity = vector[:-columns].reshape(2, columns, -1)
        return Columns(temperature[part], humidity[part], vector[-columns:][part])

    def continued(self, block: Columns) -> Columns:
        """Add the climatological levels above a low top."""
        if not self.upper.pressure.size:
            return block
        temperature = continue_upwards(block.temperature, self.upper.temperature)
        humidity = continue_upwards(block.humidity, self.upper.humidity)
        writeable = block.humidity.flags.writeable  # as without these levels, or numba would compile again
        temperature.flags.writeable = humidity.flags.writeable = writeable
        return block._replace(temperature=temperature, humidity=humidity)

    def each_block(self, work: Callable[[slice], None]) -> None:
        """Do some work on each block of columns, on all threads."""
        columns, size = self.shape[0], max(_BLOCK_POINTS // self.shape[1], 1)
        in_parallel(work, [slice(start, min(start + size, columns)) for start in range(0, columns, size)])


class Links(WeakValueDictionary):
    """The links of one state that are in use. A link's partial derivatives go when its last Jacobian does."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Links, ()  # weak references cannot be pickled


class Link(LinearOperator):
    """The Jacobian of ``AirColumns.field`` with respect to the state vector.

    Its partial derivatives take twice the memory of the state. So the first product discards them block by block, and
    only a link that is used again keeps them.

    Parameters
    ----------
    columns : AirColumns
        The state about which to linearise.
    formula, channels
        As for ``AirColumns.field``.
    """

    def __init__(self, columns: AirColumns, formula: Formula, channels: int) -> None:
        self._columns, self._formula, self._channels, self._used = columns, formula, channels, False
        self._stored: dict[int, Partials] = {}
        self._field_shape = columns.shape[0], columns.shape[1] * channels
        super().__init__(float, (self._field_shape[0] * self._field_shape[1], columns.vector.size))

    def _matvec(self, vector_tl: Array) -> Array:
        vector_tl, field_tl = np.require(vector_tl, float, ["C", "W"]).ravel(), np.empty(self._field_shape)
        columns = self._columns

        def tangent_linear(part: slice) -> None:
            state_tl = columns.continued(columns.split(vector_tl, part))
            hydrostatic_linear.tangent_linear(self._partials(part), state_tl, field_tl[part])

        columns.each_block(tangent_linear)
        self._used = True
        return field_tl.ravel()

    def _rmatvec(self, field_ad: Array) -> Array:
        field_ad = np.require(field_ad, float, ["C", "W"]).reshape(self._field_shape)
        vector_ad = np.zeros(self.shape[1])
        columns, upper = self._columns, self._columns.upper

        def adjoint(part: slice) -> None:
            state_ad = columns.split(vector_ad, part)
            continued_ad = columns.continued(state_ad)  # zeros, in the shapes that the kernel fills
            hydrostatic_linear.adjoint(self._partials(part), field_ad[part], continued_ad)
            if upper.pressure.size:  # adjoint of: continued
                state_ad.temperature[:] = continue_upwards_ad(continued_ad.temperature, upper.temperature)
                state_ad.humidity[:] = continue_upwards_ad(continued_ad.humidity, upper.humidity)

        columns.each_block(adjoint)
        self._used = True
        return vector_ad

    def _partials(self, part: slice) -> Partials:
        """Return the partial derivatives of a block of columns."""
        partials = self._stored.get(part.start)
        if partials is None:
            partials = allocate_partials(part.stop - part.start, self._columns.shape[1])
            hydrostatic_linear.linearise(*self._columns.inputs(part), self._formula, self._channels, partials)
            if self._used:
                self._stored[part.start] = partials
        return partials
