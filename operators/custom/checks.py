"""Tests of a derivative, or a tangent linear and adjoint, that a user wrote."""

from collections.abc import Callable
from typing import Any

import numpy as np

from operators.base import Operator, Request, Table
from operators.checks import ADJOINT_TOLERANCE, TANGENT_TOLERANCE, Check, name_fault, tangent_errors
from operators.custom.base import Call, CustomOperator
from operators.custom.derivatives import Differentiator
from operators.custom.inputs import Air, Inputs, is_further, typical_error
from operators.jit.compiled import Array
from operators.states.state import State

Gradient = Callable[[Call], Inputs]

_LINK = "your code"
_MAX_SEARCHED = 6  # number of observations examined to locate a fault


def check_own_derivatives(operator: Operator, state: State, table: Table, seed: int = 0) -> list[Check]:
    """Test a user's own derivative code against finite differences of ``forward``.

    The perturbations are applied to the air that ``forward`` receives, so that only the user's code is tested.

    Parameters
    ----------
    operator : Operator
        Any operator.
    state, table : State, Table
        The model state and the observations to test on.
    seed : int, optional
        Seed of the random perturbations.

    Returns
    -------
    list of Check
        A Taylor test of each method, and a dot-product test if there is an adjoint. The list is empty for an operator
        without derivative code of its own.
    """
    own: Any = operator
    if not (isinstance(operator, CustomOperator) and (hasattr(own, "adjoint") or hasattr(own, "derivative"))):
        return []
    rng = np.random.default_rng(seed)
    calls = operator._calls(Request(state, table, state, derivative=True, parts=False))[1]
    usable = [call for call in calls if np.isfinite(call.scalar(operator.forward))]
    signs = {name: rng.choice([-1, 1]) for name in usable[0].sample.inputs}

    def draw(inputs: Inputs) -> Inputs:
        # A further field keeps its sign, since the user's code may take a power of it.
        sizes = {n: 0.1 * np.abs(x) if is_further(n) else typical_error(n, x) for n, x in inputs.items()}
        return {n: signs[n] * size * rng.uniform(0.25, 1, size.shape) for n, size in sizes.items()}

    air_tl = {call.row: draw(call.sample.inputs) for call in usable}
    value_ad = dict(zip(air_tl, rng.uniform(0.5, 1.5, len(usable)), strict=True))

    def perturbed(call: Call, step: float) -> float:
        inputs = {name: x + step * air_tl[call.row][name] for name, x in call.sample.inputs.items()}
        return call.scalar(operator.forward, inputs=inputs)

    def automatic_gradient(call: Call) -> Inputs:
        return call.differentiate(operator.forward, call.scalar(operator.forward), Differentiator(operator.name))

    def own_gradient(call: Call) -> Inputs:
        if hasattr(own, "derivative"):
            return call.gradient(own.derivative)
        return {name: x / value_ad[call.row] for name, x in call.gradient(own.adjoint, value_ad[call.row]).items()}

    def tangent_gradient(call: Call) -> Inputs:
        """Build the gradient that the tangent linear implies, by calling it on each unit vector."""
        zero = {name: np.zeros(x.shape) for name, x in call.sample.inputs.items()}
        gradient = {name: x.copy() for name, x in zero.items()}
        for name, values in gradient.items():
            for index in np.ndindex(values.shape):
                unit = np.zeros(values.shape)
                unit[index] = 1.0
                values[index] = call.scalar(own.tangent_linear, Air(zero | {name: unit}))
        return gradient

    def taylor_test(test: str, predicted: Array, gradient: Gradient) -> Check:
        errors = tangent_errors(lambda step: np.array([perturbed(call, step) for call in usable]), predicted)
        check = Check(_LINK, test, float(errors.min()), TANGENT_TOLERANCE, errors)
        measured = np.array([perturbed(call, 1e-3) - perturbed(call, -1e-3) for call in usable]) / 2e-3
        return check.with_fault(lambda: _locate_fault(usable, measured - predicted, gradient, automatic_gradient))

    terms = [[x * air_tl[call.row][name] for name, x in own_gradient(call).items()] for call in usable]
    from_adjoint = np.array([sum(x.sum() for x in each) for each in terms])
    test_name = "derivative" if hasattr(own, "derivative") else "adjoint against forward"
    checks = [taylor_test(test_name, from_adjoint, own_gradient)]
    if hasattr(own, "tangent_linear"):
        tangent = np.array([call.scalar(own.tangent_linear, Air(air_tl[call.row])) for call in usable])
        scale = sum(np.abs(x).sum() for each in terms for x in each) or 1.0
        misfit = tangent - from_adjoint
        dot_test = Check(_LINK, "adjoint", float(np.abs(misfit).sum() / scale), ADJOINT_TOLERANCE)
        dot_test = dot_test.with_fault(lambda: _locate_fault(usable, misfit, own_gradient, tangent_gradient))
        checks = [taylor_test("tangent linear", tangent, tangent_gradient), *checks, dot_test]
    return checks


def _locate_fault(calls: list[Call], misfit: Array, one: Gradient, other: Gradient) -> str:
    """Name the variables and levels at which two gradients differ, for the observations of largest misfit."""
    worst = [calls[index] for index in np.argsort(-np.nan_to_num(np.abs(misfit), nan=np.inf))[:_MAX_SEARCHED]]
    levels = 1 + max(call.sample.levels.max() for call in worst)
    misfits = {name: np.zeros(levels) for name in worst[0].sample.inputs}
    for call in worst:
        first, second = one(call), other(call)
        for name, values in call.sample.inputs.items():
            difference = np.abs(first[name] - second[name]) * typical_error(name, values)
            np.add.at(misfits[name], np.broadcast_to(call.sample.levels, values.shape), difference)
    return f"{name_fault(misfits)}; worst for {worst[0].observation}"
