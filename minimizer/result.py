"""What a solver takes and returns."""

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
