"""What a solver takes and returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Objective = Callable[[Array], tuple[float, Array]]  # the cost and its gradient
Callback = Callable[[], object]  # called after every iteration


class Stop(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "gradient reduced to the tolerance"
    ITERATIONS = "iteration limit reached"
    LINE_SEARCH = "line search found no acceptable step"
    NOT_FINITE = "cost or gradient not finite"


@dataclass(frozen=True)
class Minimum:
    """Where a solver ended, with the cost and the gradient's norm at the start and after each iteration."""

    x: Array
    costs: list[float]
    gradient_norms: list[float]
    stop: Stop

    @property
    def iterations(self) -> int:
        return len(self.costs) - 1


class History:
    """A solver's costs and gradient norms so far, and the rule by which all solvers stop."""

    def __init__(
        self, cost: float, gradient: Array, iterations: int, tolerance: float, floor: float, callback: Callback | None
    ) -> None:
        self.costs, self.norms = [float(cost)], [float(np.linalg.norm(gradient))]
        self._iterations, self._target, self._callback = iterations, max(tolerance * self.norms[0], floor), callback

    def add(self, cost: float, gradient: Array) -> None:
        self.costs.append(float(cost))
        self.norms.append(float(np.linalg.norm(gradient)))
        if self._callback:
            self._callback()

    @property
    def stop(self) -> Stop | None:
        if not math.isfinite(self.costs[-1] + self.norms[-1]):
            return Stop.NOT_FINITE
        if self.norms[-1] <= self._target:
            return Stop.CONVERGED
        return Stop.ITERATIONS if len(self.costs) > self._iterations else None
