"""The Jacobian of an operator, as the chain state → field → observations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from operators.jit.compiled import Array
from operators.states.row_matrix import RowMatrix
from operators.states.state import Medium, State
from operators.states.subgrid import Subgrid


class Term(NamedTuple):
    """One term of a Jacobian: the derivative of the observations with respect to one medium's field.

    If ``medium`` is None, ``rays`` is the derivative with respect to the state vector itself.
    """

    rays: LinearOperator
    medium: Medium | None


class _Combined(LinearOperator):
    """The product ``matrix @ rays``."""

    matrix: sparse.csr_array
    rays: LinearOperator

    def __init__(self, matrix: sparse.sparray, rays: LinearOperator) -> None:
        if isinstance(rays, _Combined):
            matrix, rays = matrix @ rays.matrix, rays.rays
        self.matrix, self.rays = sparse.csr_array(matrix), rays
        self.transposed = self.matrix.T
        super().__init__(float, (matrix.shape[0], rays.shape[1]))

    def _matvec(self, field: Array) -> Array:
        return self.matrix @ self.rays.matvec(field.ravel())

    def _rmatvec(self, weights: Array) -> Array:
        return self.rays.rmatvec(self.transposed @ weights.ravel())


def _add_transposed(rays: LinearOperator, weights: Array, field: Array) -> None:
    """Add ``rays.T @ weights`` to ``field`` in place, which avoids allocating a field for each term."""
    if isinstance(rays, _Combined):
        _add_transposed(rays.rays, rays.transposed @ weights, field)
    elif isinstance(rays, RowMatrix):
        rays.add_transposed(weights, field)
    else:
        field += rays.rmatvec(weights)


class Jacobian(LinearOperator):
    """The derivative of H(x) with respect to ``state.vector``: the sum of ``rays @ state.link(medium)`` over terms.

    ``H @ dx`` is the tangent linear and ``H.T @ dy`` the adjoint. Each link runs once, however many terms share it.

    Parameters
    ----------
    state : State
        The state about which H is linearised.
    terms : sequence of Term
        The terms, each with one row for each observation.
    """

    def __init__(self, state: State, terms: Sequence[Term]) -> None:
        self.state, self.terms = state, list(terms)
        self.links = {m: state.link(m) for m in dict.fromkeys(term.medium for term in terms) if m is not None}
        super().__init__(float, (terms[0].rays.shape[0], state.vector.size))

    def __repr__(self) -> str:
        rows, size = self.shape
        return f"<Jacobian: {rows:,} observations × {size:,} values of {', '.join(self.state.variables)}>"

    def combined(self, matrix: sparse.sparray) -> "Jacobian":
        """Return the Jacobian of the linear combinations ``matrix @ H(x)``."""
        return Jacobian(self.state, [Term(_Combined(matrix, rays), medium) for rays, medium in self.terms])

    def plus(self, other: "Jacobian") -> "Jacobian":
        """Return the sum of this Jacobian and another of the same shape, at the same state."""
        return Jacobian(self.state, self.terms + other.terms)

    def on_subgrid(self, subgrid: Subgrid) -> "Jacobian":
        """Return the Jacobian for an increment on a subgrid, from which the fields' increments are interpolated."""
        columns = subgrid.interpolation.shape[0]

        def moved(rays: LinearOperator, medium: Medium | None) -> LinearOperator:
            if isinstance(rays, _Combined):
                return _Combined(rays.matrix, moved(rays.rays, medium))
            if isinstance(rays, RowMatrix):
                return subgrid.rows(rays)
            sizes = [each.size for each in self.state.variables.values()] if medium is None else [rays.shape[1]]
            return rays @ subgrid.spread([size // columns for size in sizes])

        return Jacobian(subgrid.state(self.state), [Term(moved(*term), term.medium) for term in self.terms])

    @staticmethod
    def stack(parts: Sequence["Jacobian"]) -> "Jacobian":
        """Stack the Jacobians of several sets of observations, all at the same state, one below the other."""
        if len(parts) == 1:
            return Jacobian(parts[0].state, parts[0].terms)
        total, start, terms = sum(part.shape[0] for part in parts), 0, []
        for part in parts:
            terms += part.combined(sparse.eye_array(total, part.shape[0], k=-start)).terms
            start += part.shape[0]
        return Jacobian(parts[0].state, terms)

    def _matvec(self, increment: Array) -> Array:
        increment = increment.ravel()
        fields = {None: increment} | {medium: link.matvec(increment) for medium, link in self.links.items()}
        first, *rest = (rays.matvec(fields[medium]) for rays, medium in self.terms)
        return sum(rest, first)

    def _rmatvec(self, weights: Array) -> Array:
        fields: dict[Medium | None, Array] = {}
        for rays, medium in self.terms:
            if medium not in fields:
                fields[medium] = np.zeros(rays.shape[1])
            _add_transposed(rays, weights.ravel(), fields[medium])
        first, *rest = (field if m is None else self.links[m].rmatvec(field) for m, field in fields.items())
        return sum(rest, first)
