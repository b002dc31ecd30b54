"""Limited-memory BFGS (Liu and Nocedal 1989)."""

import numpy as np

from minimizer.inverse_hessian import InverseHessian
from minimizer.line_search import Trial, wolfe_step
from minimizer.result import Array, Callback, History, Minimum, Objective, SolverOptions, Stop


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
    """Minimise a smooth function by limited-memory BFGS (Liu and Nocedal 1989), with a strong Wolfe line search.

    Parameters
    ----------
    objective : callable
        ``objective(x)`` returns the cost, a float, and its gradient, of the shape of ``x``. Where the cost is not
        finite, the line search shortens its step.
    start : numpy.ndarray, shape (n,)
        The first guess. It is not modified.
    iterations : int, optional
        The most iterations to take.
    tolerance : float, optional
        Stop when the gradient's norm has fallen to this fraction of its norm at ``start``.
    floor : float, optional
        Also stop when the gradient's norm has fallen to this absolute value.
    memory : int, optional
        Number of correction pairs kept to approximate the inverse Hessian.
    callback : callable, optional
        Called without arguments after each iteration.

    Returns
    -------
    Minimum
        The last iterate ``x``, the lists ``costs`` and ``gradient_norms``, the number of ``iterations``, and ``stop``,
        the reason for stopping. Failure to converge raises no exception.
    """
    x = np.array(start, float)
    cost, gradient = objective(x)
    history = History(cost, gradient, SolverOptions(iterations, tolerance, floor, callback))
    inverse = InverseHessian(memory)
    while not (stop := history.stop):
        direction = -inverse.multiply(gradient)
        current = Trial(0.0, cost, float(gradient @ direction), gradient)
        trial = wolfe_step(objective, x, direction, current, 1.0 if inverse.pairs else min(1.0, 1 / history.norms[-1]))
        if trial is None:
            return Minimum(x, history.costs, history.norms, Stop.LINE_SEARCH)
        s, y = trial.step * direction, trial.gradient - gradient
        inverse.add(s, y)
        x, cost, gradient = x + s, trial.cost, trial.gradient
        history.add(cost, gradient)
    return Minimum(x, history.costs, history.norms, stop)
