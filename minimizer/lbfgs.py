"""Limited-memory BFGS (Liu and Nocedal 1989)."""

from collections import deque

import numpy as np

from minimizer.line_search import Trial, wolfe_step
from minimizer.result import Array, Callback, History, Minimum, Objective, Stop


def lbfgs(
    objective: Objective,
    start: Array,
    *,
    iterations: int = 100,
    tolerance: float = 1e-6,
    floor: float = 0.0,
    memory: int = 10,
    callback: Callback | None = None,
) -> Minimum:
    """Minimise until the gradient's norm is ``tolerance`` times its first, or under ``floor``."""
    x = np.array(start, float)
    cost, gradient = objective(x)
    history = History(cost, gradient, iterations, tolerance, floor, callback)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
    while not (stop := history.stop):
        direction = _direction(gradient, pairs)
        here = Trial(0.0, cost, float(gradient @ direction), gradient)
        trial = wolfe_step(objective, x, direction, here, 1.0 if pairs else min(1.0, 1 / history.norms[-1]))
        if trial is None:
            return Minimum(x, history.costs, history.norms, Stop.LINE_SEARCH)
        move, change = trial.step * direction, trial.gradient - gradient
        pairs.append((move, change, float(move @ change)))  # positive, by the curvature condition
        x, cost, gradient = x + move, trial.cost, trial.gradient
        history.add(cost, gradient)
    return Minimum(x, history.costs, history.norms, stop)


def _direction(gradient: Array, pairs: deque[tuple[Array, Array, float]]) -> Array:
    """Minus the approximate inverse Hessian times the gradient, by the two-loop recursion."""
    direction, weights = -gradient, []
    for move, change, curvature in reversed(pairs):
        weights.append(move @ direction / curvature)
        direction -= weights[-1] * change
    if pairs:
        _, change, curvature = pairs[-1]
        direction *= curvature / (change @ change)
    for (move, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - change @ direction / curvature) * move
    return direction
