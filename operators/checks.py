"""Tangent-linear and adjoint tests, for any linear operator and for each link of any observation operator."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.base import Operator, Table
from operators.compiled import Array
from operators.state import State

ADJOINT_TOLERANCE = 1e-12
TANGENT_TOLERANCE = 1e-5
STEPS = 10.0 ** -np.arange(7)


@dataclass(frozen=True)
class Check:
    """One test of one link. ``errors`` holds a tangent-linear test's misfit at each of ``STEPS``."""

    link: str
    test: str
    value: float
    tolerance: float
    errors: Array = field(default_factory=lambda: np.empty(0))

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.tolerance)


def adjoint_error(matrix: LinearOperator, rng: np.random.Generator, scale: Array | float = 1.0) -> float:
    """|⟨A x, y⟩ − ⟨x, Aᵀ y⟩| / |⟨A x, y⟩| for a random x of the given scale (Zus et al. 2015, eq. 17).

    y is A x with random positive weights, so that the product cannot vanish by chance.
    """
    x = scale * rng.standard_normal(matrix.shape[1])
    image = matrix.matvec(x)
    y = image * rng.uniform(0.5, 1.5, image.size)
    product = float(np.sum(image * y))
    return abs(product - float(np.sum(x * matrix.rmatvec(y)))) / product if product else np.inf


def tangent_errors(function: Callable[[float], Array], predicted: Array) -> Array:
    """How far the ratio of a central difference to the tangent linear is from 1, at each of ``STEPS``.

    That is Zus et al. (2015) eq. 16 for a vector: |difference − prediction| / |prediction|.
    """
    misfits = [(function(step) - function(-step)) / (2 * step) - predicted for step in STEPS]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.linalg.norm(misfits, axis=1) / np.linalg.norm(predicted), nan=np.inf)


def perturbation(state: State, rng: np.random.Generator) -> Array:
    """A random increment of a forecast error's size: one sign to a variable, varying from point to point."""
    increment = state.typical_errors() * rng.uniform(0.25, 1.0, state.vector.size)
    for values in state.unpack(increment).values():
        values *= rng.choice([-1, 1])
    return increment


def check_operator(operator: Operator, state: State, table: Table, seed: int = 0) -> list[Check]:
    """Test the state's link to each medium, the rays, and the whole chain."""
    rng = np.random.default_rng(seed)
    simulation, jacobian = operator.linearise(state, table)
    if not simulation.ok.any():
        raise ValueError(f"no observation can be modelled: {simulation.flag[0]}")
    increment, scale, checks = perturbation(state, rng), state.typical_errors(), []

    def moved(step: float) -> State:
        return state.with_vector(state.vector + step * increment)

    def tangent(link: str, test: str, function: Callable[[float], Array], predicted: Array, limit: float) -> None:
        errors = tangent_errors(function, predicted)
        checks.append(Check(link, test, float(errors.min()), limit, errors))

    def adjoint(link: str, matrices: list[tuple[LinearOperator, Array]]) -> None:
        worst = max(adjoint_error(matrix, rng, size) for matrix, size in matrices)
        checks.append(Check(link, "adjoint", worst, ADJOINT_TOLERANCE))

    if jacobian.links:
        changes = {medium: link.matvec(increment) for medium, link in jacobian.links.items()}
        # Metres of height would drown the other channels, so each is scaled by its own change.
        sizes = {m: _channel_sizes(change, state.field(m).data.shape) for m, change in changes.items()}
        adjoint("state → field", [(link, scale) for link in jacobian.links.values()])
        tangent(
            "state → field",
            "tangent linear",
            lambda step: np.concatenate([moved(step).field(m).data.ravel() / sizes[m] for m in sizes]),
            np.concatenate([changes[m] / sizes[m] for m in sizes]),
            TANGENT_TOLERANCE,
        )
        adjoint("field → observations", [(rays, sizes[m]) for rays, m in jacobian.terms if m is not None])

    ok = simulation.ok
    predicted = jacobian.matvec(increment)[ok]

    def frozen(step: float) -> Array:
        return operator.simulate(moved(step), table, path_from=state).value[ok]

    def free(step: float) -> Array:
        return operator.simulate(moved(step), table).value[ok]

    adjoint("whole chain", [(jacobian, scale)])
    if operator.frozen_path_tolerance is None:
        tangent("whole chain", "tangent linear", free, predicted, TANGENT_TOLERANCE)
    else:
        tangent("whole chain", "tangent linear", frozen, predicted, TANGENT_TOLERANCE)
        tangent("whole chain", "cost of freezing the path", free, predicted, operator.frozen_path_tolerance)
    return checks


def _channel_sizes(change: Array, shape: tuple[int, ...]) -> Array:
    size = np.sqrt(np.mean(change.reshape(shape) ** 2, axis=(0, 1)))
    return np.broadcast_to(np.where(size > 0, size, 1.0), shape).ravel()
