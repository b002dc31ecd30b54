"""The options, convergence history and result that all solvers share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from minimizer.inverse_hessian import InverseHessian

Array = NDArray[np.float64]
Objective = Callable[[Array], tuple[float, Array]]  # returns the cost and its gradient
Callback = Callable[[], object]  # called after every iteration
FAR_FROM_CONVERGED = 0.03  # a result is not to be trusted if more than this fraction of the first gradient is left


class Stop(StrEnum):
    """The reason why a solver stopped. Each member's value states it in words.

    Attributes
    ----------
    CONVERGED
        The gradient's norm fell to the tolerance.
    ITERATIONS
        The iteration limit was reached first.
    LINE_SEARCH
        No step satisfied the Wolfe conditions. Check the gradient, or relax the tolerance.
    NOT_FINITE
        The cost or its gradient is NaN or infinite.
    """

    CONVERGED = "gradient reduced to the tolerance"
    ITERATIONS = "iteration limit reached"
    LINE_SEARCH = "line search found no acceptable step"
    NOT_FINITE = "cost or gradient not finite"


@dataclass(frozen=True)
class Minimum:
    """The result of one minimisation.

    Attributes
    ----------
    x : numpy.ndarray, shape (controls,)
        The last iterate.
    costs, gradient_norms : list of float
        The cost, and the Euclidean norm of its gradient, at the start and after each iteration.
    stop : Stop
        Why the solver stopped.
    """

    x: Array
    costs: list[float]
    gradient_norms: list[float]
    stop: Stop

    @property
    def iterations(self) -> int:
        """The number of iterations that were completed."""
        return len(self.costs) - 1


class SolverOptions(NamedTuple):
    """The stopping criteria and the callback of one minimisation, as described for ``lbfgs``.

    Conjugate gradients use ``preconditioner`` as they find it, and add their own steps to it for the next solution.
    """

    iterations: int
    tolerance: float
    floor: float = 0.0
    callback: Callback | None = None
    preconditioner: InverseHessian | None = None


class History:
    """A solver's costs and gradient norms so far, with the stopping test that all solvers use."""

    def __init__(self, cost: float, gradient: Array, options: SolverOptions) -> None:
        self.costs, self.norms = [float(cost)], [float(np.linalg.norm(gradient))]
        self._options, self._target = options, max(options.tolerance * self.norms[0], options.floor)

    def add(self, cost: float, gradient: Array) -> None:
        """Record one iteration, and call the callback."""
        self.costs.append(float(cost))
        self.norms.append(float(np.linalg.norm(gradient)))
        if self._options.callback:
            self._options.callback()

    @property
    def stop(self) -> Stop | None:
        """The reason to stop now, or None to continue."""
        if not math.isfinite(self.costs[-1] + self.norms[-1]):
            return Stop.NOT_FINITE
        if self.norms[-1] <= self._target:
            return Stop.CONVERGED
        return Stop.ITERATIONS if len(self.costs) > self._options.iterations else None


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped far from its solution, so the result that it gave is wrong."""
