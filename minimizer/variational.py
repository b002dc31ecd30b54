"""Incremental variational analysis: outer loops that linearise, inner loops that minimise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from minimizer.cost import Cost, Errors
from minimizer.lbfgs import lbfgs
from minimizer.result import Array, Callback, Minimum

# From an increment to the background: y − H(x) there, and H′.
Linearise = Callable[[Array], tuple[Array, LinearOperator]]


@dataclass(frozen=True)
class Solution:
    """The increment U v, its control v, each outer loop's minimisation, and the last one's cost."""

    increment: Array
    control: Array
    loops: list[Minimum]
    cost: Cost


def minimise(
    linearise: Linearise,
    transform: LinearOperator,
    errors: Errors,
    *,
    outer_loops: int = 2,
    iterations: int = 100,
    tolerance: float = 1e-4,
    callback: Callback | None = None,
) -> Solution:
    """Find the most probable increment, given B = ``transform @ transform.T`` and R.

    Every inner loop stops when its gradient is ``tolerance`` times that at the background.
    """
    if outer_loops < 1:
        raise ValueError("at least one outer loop is needed")
    control, increment = np.zeros(transform.shape[1]), np.zeros(transform.shape[0])
    loops: list[Minimum] = []
    for _ in range(outer_loops):
        departure, jacobian = linearise(increment)
        cost = Cost(jacobian @ transform, departure + jacobian.matvec(increment), errors)
        floor = tolerance * loops[0].gradient_norms[0] if loops else 0.0
        loops.append(lbfgs(cost, control, iterations=iterations, tolerance=tolerance, floor=floor, callback=callback))
        control = loops[-1].x
        increment = transform.matvec(control)
    return Solution(increment, control, loops, cost)
