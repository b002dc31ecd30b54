"""A state's further fields, such as rain, at the points that a user's operator reads, and their part of its Jacobian.

A field is linear in height between levels, and keeps its lowest value under them. Above them, a hydrometeor is zero and
any other field keeps its highest value.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from operators.custom.inputs import Inputs
from operators.jit.compiled import Array
from operators.states.further_fields import HYDROMETEORS
from operators.states.state import State

Entries = tuple[np.ndarray, Array]  # of one row of a Jacobian: indices in the state vector, and the derivatives there


class FurtherSample:
    """The further fields, each as weighted sums of its values at some columns and levels.

    Parameters
    ----------
    state : State
        The model state.
    columns, levels : numpy.ndarray of int
        The terms of each sum, along the last axis. The levels are those of ``state.field``, which start with one under
        the model's. The arrays broadcast together.
    """

    def __init__(self, state: State, columns: np.ndarray, levels: np.ndarray) -> None:
        self._vector, self._terms = state.vector, {}
        for name in state.field_units:
            part, (_, _, count) = state._layout[name]
            index = part.start + columns * count + np.clip(levels - 1, 0, count - 1)
            self._terms[name] = index, (levels <= count) | (name not in HYDROMETEORS)

    def values(self, weights: Array) -> Inputs:
        """Calculate each field's sums with these weights, as read-only arrays."""
        sums = {name: np.sum(weights * kept * self._vector[at], axis=-1) for name, (at, kept) in self._terms.items()}
        for each in sums.values():
            each.flags.writeable = False
        return sums

    def entries(self, weights: Array, gradient: Inputs) -> Entries:
        """Apply the adjoint of ``values`` to a gradient with respect to its results. Zeros are left out."""
        indices, derivatives = [np.empty(0, int)], [np.empty(0)]
        for name, (index, kept) in self._terms.items():
            terms = weights * kept * gradient[name][..., None]
            indices.append(index[terms != 0])
            derivatives.append(terms[terms != 0])
        return np.concatenate(indices), np.concatenate(derivatives)

    def matrix(self) -> sparse.csr_array:
        """Build the matrix from the state vector to all fields' ``values``, end to end, for sums of one term."""
        index = np.concatenate([at.ravel() for at, _ in self._terms.values()])
        kept = np.concatenate([np.broadcast_to(kept, at.shape).ravel() for at, kept in self._terms.values()])
        return sparse.csr_array((1.0 * kept, index, np.arange(index.size + 1)), (index.size, self._vector.size))


def as_matrix(rows: Mapping[int, Entries], shape: tuple[int, int]) -> LinearOperator:
    """Assemble the derivatives with respect to the state vector, from some rows' entries. Other rows are zero."""
    indices, derivatives = zip(*rows.values(), strict=True)
    row = np.repeat(list(rows), [each.size for each in indices])
    return aslinearoperator(sparse.csr_array((np.concatenate(derivatives), (row, np.concatenate(indices))), shape))
