"""Tangent-linear and adjoint tests, for any linear operator and for each link in an observation operator's chain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.base import Operator, Table
from operators.jit.compiled import Array
from operators.states.state import State

ADJOINT_TOLERANCE = 1e-12
TANGENT_TOLERANCE = 1e-5
STEPS = 10.0 ** -np.arange(7)
_SEARCH_STEP = 1e-3
_REPORTED_FRACTION = 1e-3  # a level is reported if its misfit exceeds this fraction of the largest
_FROZEN_PATH_TEST = "cost of freezing the path"  # its failure cannot be traced to one variable
_CHANNELS = {2: ("height", "ln N"), 4: ("height", "ln p", "temperature", "specific_humidity")}

Layout = Callable[[Array], dict[str, Array]]  # splits a vector into views by variable, with levels on the last axis


@dataclass(frozen=True)
class Check:
    """The result of one test of one link in the chain state → field → observations.

    Parameters
    ----------
    link, test : str
        The part of the chain that was tested, and the kind of test.
    value, tolerance : float
        The relative error, and the largest that passes.
    errors : numpy.ndarray, optional
        For a tangent-linear test, the relative error at each of ``STEPS``.
    fault : str, optional
        For a failed test, the variables and levels in which the error lies.
    """

    link: str
    test: str
    value: float
    tolerance: float
    errors: Array = field(default_factory=lambda: np.empty(0))
    fault: str = ""

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return bool(self.value <= self.tolerance)

    def with_fault(self, search: Callable[[], str]) -> "Check":
        """Return this check, with ``fault`` set to the result of ``search()`` if it has failed."""
        return self if self.passed else replace(self, fault=search())


def name_levels(misfit: Array, least: float) -> str:
    """List the levels whose misfit exceeds ``least``, from 0 at the lowest: "levels 0–3, 7 (most at 2)"."""
    levels = np.flatnonzero(misfit > least)
    spans = np.split(levels, np.flatnonzero(np.diff(levels) > 1) + 1)
    listed = ", ".join(f"{span[0]}–{span[-1]}" if span.size > 1 else f"{span[0]}" for span in spans)
    return f"level {listed}" if levels.size == 1 else f"levels {listed} (most at {misfit.argmax()})"


def name_fault(misfits: Mapping[str, Array]) -> str:
    """List the variables and levels with a significant misfit, worst first, from each one's misfit by level."""
    misfits = {name: np.nan_to_num(values, nan=1e300, posinf=1e300) for name, values in misfits.items()}
    least = _REPORTED_FRACTION * max(values.max() for values in misfits.values())
    named = [
        name if values.size == 1 else f"{name} at {name_levels(values, least)}"
        for name, values in sorted(misfits.items(), key=lambda item: -item[1].max())
        if values.max() > least
    ]
    return "; ".join(named) or "no single variable: the derivative is zero, or is not linear"


def _locate_fault(increment: Array, layout: Layout, misfit: Callable[[Array], float]) -> str:
    """Find where an error lies, from the misfit of the increment's part in each variable and level."""
    misfits = {}
    for name, values in layout(increment).items():
        found = []
        for index in [(..., level) for level in range(values.shape[-1])] if values.ndim == 3 else [...]:
            part = np.zeros(increment.size)
            layout(part)[name][index] = values[index]
            found.append(misfit(part))
        misfits[name] = np.array(found)
    return name_fault(misfits)


def _adjoint_fault(matrix: LinearOperator, increment: Array, layout: Layout, rng: np.random.Generator) -> str:
    """Find the variables and levels in which the adjoint is not the transpose of the tangent linear."""
    y = rng.uniform(0.5, 1.5, matrix.shape[0])
    x_ad = matrix.rmatvec(y)
    return _locate_fault(increment, layout, lambda part: abs(matrix.matvec(part) @ y - part @ x_ad))


def _field_layout(shape: tuple[int, ...]) -> Layout:
    """Make the layout that splits a field by channel, and into the model's levels and the two added levels."""

    def layout(vector: Array) -> dict[str, Array]:
        channels = dict(zip(_CHANNELS[shape[2]], np.moveaxis(vector.reshape(shape), 2, 0), strict=True))
        inner = {name: values[None, :, 1:-1] for name, values in channels.items()}
        return inner | {f"{name} beyond the levels": values[:, :: shape[1] - 1] for name, values in channels.items()}

    return layout


def adjoint_error(matrix: LinearOperator, rng: np.random.Generator, scale: Array | float = 1.0) -> float:
    """Calculate the relative error of the dot-product test (Zus et al. 2015, eq. 17).

    Parameters
    ----------
    matrix : scipy.sparse.linalg.LinearOperator
        The operator A to test.
    rng : numpy.random.Generator
        Source of the random vector x. y is A x with random positive weights, so ⟨A x, y⟩ cannot vanish by chance.
    scale : float or numpy.ndarray, optional
        Standard deviation of the elements of x.

    Returns
    -------
    float
        ``|⟨A x, y⟩ − ⟨x, Aᵀ y⟩| / ⟨A x, y⟩``, or infinity if A x is zero.
    """
    x = scale * rng.standard_normal(matrix.shape[1])
    image = matrix.matvec(x)
    y = image * rng.uniform(0.5, 1.5, image.size)
    product = float(np.sum(image * y))
    return abs(product - float(np.sum(x * matrix.rmatvec(y)))) / product if product else np.inf


def tangent_errors(function: Callable[[float], Array], predicted: Array) -> Array:
    """Compare a tangent linear with central differences (Zus et al. 2015, eq. 16, for a vector).

    Parameters
    ----------
    function : callable
        Maps a step size s to the vector H(x + s δx).
    predicted : numpy.ndarray
        The tangent linear applied to δx.

    Returns
    -------
    numpy.ndarray
        ‖difference − predicted‖ / ‖predicted‖ at each of ``STEPS``.
    """
    misfits = [(function(step) - function(-step)) / (2 * step) - predicted for step in STEPS]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.linalg.norm(misfits, axis=1) / np.linalg.norm(predicted), nan=np.inf)


def perturbation(state: State, rng: np.random.Generator) -> Array:
    """Draw a random increment to ``state.vector``, of a forecast error's size and with one sign per variable."""
    increment = state.typical_errors() * rng.uniform(0.25, 1.0, state.vector.size)
    for values in state.unpack(increment).values():
        values *= rng.choice([-1, 1])
    return increment


def check_operator(operator: Operator, state: State, table: Table, seed: int = 0) -> list[Check]:
    """Run the tangent-linear and adjoint tests on each link of an operator, and on the whole chain.

    Parameters
    ----------
    operator : Operator
        The operator to test.
    state : State
        The state about which it is linearised.
    table : pandas.DataFrame or dict
        The observations' geometry. At least one row must be free of flags.
    seed : int, optional
        Seed of the random increments.

    Returns
    -------
    list of Check
        The results for state → field, field → observations, and the whole chain.
    """
    rng = np.random.default_rng(seed)
    simulation, jacobian = operator.linearise(state, table)
    if not simulation.ok.any():
        raise ValueError(f"no observation can be modelled: {simulation.flag[0]}")
    increment, scale, checks = perturbation(state, rng), state.typical_errors(), []

    def tangent(
        link: str, test: str, function: Callable[[State], Array], linear: Callable[[Array], Array], limit: float
    ) -> None:
        def perturbed(change: Array) -> Array:
            return function(state.with_vector(state.vector + change))

        def misfit(part: Array) -> float:
            difference = (perturbed(_SEARCH_STEP * part) - perturbed(-_SEARCH_STEP * part)) / (2 * _SEARCH_STEP)
            return float(np.linalg.norm(difference - linear(part)))

        errors = tangent_errors(lambda step: perturbed(step * increment), linear(increment))
        check = Check(link, test, float(errors.min()), limit, errors)
        if test != _FROZEN_PATH_TEST:
            check = check.with_fault(lambda: _locate_fault(increment, state.unpack, misfit))
        checks.append(check)

    def adjoint(link: str, matrices: list[tuple[LinearOperator, Array, Layout]]) -> None:
        errors = [adjoint_error(matrix, rng, size) for matrix, size, _ in matrices]
        check = Check(link, "adjoint", float(np.max(errors)), ADJOINT_TOLERANCE)
        checks.append(check.with_fault(lambda: _adjoint_fault(*matrices[np.argmax(errors)], rng)))

    if links := jacobian.links:
        # Heights in m would dominate the norm, so each channel is scaled by the size of its own change.
        shapes = {medium: state.field(medium).data.shape for medium in links}
        sizes = {m: _channel_sizes(link.matvec(increment), shapes[m]) for m, link in links.items()}
        adjoint("state → field", [(link, scale, state.unpack) for link in links.values()])

        def scaled_fields(other: State) -> Array:
            return np.concatenate([other.field(m).data.ravel() / sizes[m] for m in links])

        def scaled_fields_tl(change: Array) -> Array:
            return np.concatenate([link.matvec(change) / sizes[m] for m, link in links.items()])

        tangent("state → field", "tangent linear", scaled_fields, scaled_fields_tl, TANGENT_TOLERANCE)
        terms = [(rays, sizes[m], _field_layout(shapes[m])) for rays, m in jacobian.terms if m is not None]
        # Skip terms that are zero, such as a correction that does not depend on the state.
        direct: list = [(rays, scale, state.unpack) for rays, m in jacobian.terms if m is None]  # as on further fields
        adjoint("field → observations", [term for term in terms if term[0].matvec(term[1]).any()] or direct or terms)

    def linear(change: Array) -> Array:
        return jacobian.matvec(change)[simulation.ok]

    def frozen(other: State) -> Array:
        return operator.simulate(other, table, path_from=state).value[simulation.ok]

    def free(other: State) -> Array:
        return operator.simulate(other, table).value[simulation.ok]

    adjoint("whole chain", [(jacobian, scale, state.unpack)])
    path_tolerance = operator.frozen_path_tolerance
    tangent("whole chain", "tangent linear", free if path_tolerance is None else frozen, linear, TANGENT_TOLERANCE)
    if path_tolerance is not None:
        tangent("whole chain", _FROZEN_PATH_TEST, free, linear, path_tolerance)
    return checks


def _channel_sizes(change: Array, shape: tuple[int, ...]) -> Array:
    """Calculate each channel's root-mean-square change, or 1 where that is 0, for every element of a field."""
    size = np.sqrt(np.mean(change.reshape(shape) ** 2, axis=(0, 1)))
    return np.broadcast_to(np.where(size > 0, size, 1.0), shape).ravel()
