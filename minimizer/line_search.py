"""A step that meets the strong Wolfe conditions, by bracketing and cubic interpolation."""

import math
from typing import NamedTuple

from minimizer.result import Array, Objective

DECREASE = 1e-4
CURVATURE = 0.9
_ROUNDING = 1e-13  # a relative change in cost that is no evidence of anything
_TRIALS = 30


class Trial(NamedTuple):
    step: float
    cost: float
    slope: float
    gradient: Array


def wolfe_step(objective: Objective, x: Array, direction: Array, start: Trial, step: float) -> Trial | None:
    """The first acceptable trial along a descent direction, beginning with ``step``; None if there is none."""
    low, high = start, None
    noise = _ROUNDING * abs(start.cost)
    for _ in range(_TRIALS):
        cost, gradient = objective(x + step * direction)
        trial = Trial(step, cost, float(gradient @ direction), gradient)
        finite = math.isfinite(cost) and math.isfinite(trial.slope)
        if not finite or cost > min(start.cost + DECREASE * step * start.slope, low.cost) + noise:
            high = trial
        elif abs(trial.slope) <= -CURVATURE * start.slope:
            return trial
        else:
            if trial.slope * (step - low.step) > 0:
                high = low
            low = trial
        step = 4 * step if high is None else _between(low, high, noise)
        if step == low.step:
            break
    return None


def _between(low: Trial, high: Trial, noise: float) -> float:
    """The minimum of the cubic through two trials, kept inside the interval. Exact for a quadratic cost."""
    width = high.step - low.step
    a, b, rise = low.slope * width, high.slope * width, high.cost - low.cost
    if abs(rise) < 100 * noise:  # the costs are lost in rounding; the slopes are not
        rise = 0.5 * (a + b)
    square, cube = 3 * rise - 2 * a - b, a + b - 2 * rise
    discriminant = square * square - 3 * cube * a
    denominator = square + math.sqrt(discriminant) if discriminant >= 0 else 0.0
    fraction = -a / denominator if 0 < denominator < math.inf else 0.5
    return low.step + width * min(max(fraction, 1e-3), 0.9)
