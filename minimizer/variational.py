"""Incremental variational analysis: outer loops that linearise, inner loops that minimise."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from minimizer.conjugate import conjugate_gradients, observation_space
from minimizer.cost import Cost, Errors
from minimizer.direct import gauss_newton
from minimizer.inverse_hessian import InverseHessian
from minimizer.lbfgs import lbfgs
from minimizer.result import Array, Callback, ConvergenceWarning, Minimum, SolverOptions, Stop
from minimizer.varqc import GrossErrors, VarQCWeights

# Takes an increment δx, and returns y − H(x) and H′ at x = x_b + δx.
Linearise = Callable[[Array], tuple[Array, LinearOperator]]
Solver = Callable[[Cost, Array, SolverOptions], Minimum]
SolverName = Literal["lbfgs", "cg", "observation-space", "gauss-newton"]
SOLVERS: dict[SolverName, Solver] = {
    "lbfgs": lambda cost, start, options: lbfgs(
        cost,
        start,
        iterations=options.iterations,
        tolerance=options.tolerance,
        floor=options.floor,
        callback=options.callback,
    ),
    "cg": conjugate_gradients,
    "observation-space": observation_space,
    "gauss-newton": gauss_newton,
}
# The VarQC weights are updated when the gradient has fallen by this factor, or at the latest after an interval of
# iterations, which grows by a quarter with each update.
_VARQC_REDUCTION = 0.03
_VARQC_FIRST_INTERVAL = 8
# The preconditioner of `cg` keeps this many steps, or as many as fit in this many values.
_PRECONDITIONER_STEPS, _PRECONDITIONER_VALUES = 50, 8_000_000


@dataclass(frozen=True)
class Solution:
    """The result of ``minimise``.

    Parameters
    ----------
    increment : numpy.ndarray, shape (state_size,)
        The analysis increment U v, in the state's units. If ``transform`` was None, it is v itself.
    control : numpy.ndarray, shape (controls,)
        The control vector v at the minimum.
    loops : list of Minimum
        For each outer loop: its ``costs``, ``gradient_norms``, ``iterations``, and ``stop``, the reason for stopping.
    cost : Cost
        The last outer loop's cost function, which the diagnostics take. ``cost(v)`` returns J and its gradient. With
        VarQC, its R includes the final weights.
    gross_probability : numpy.ndarray, shape (observations,)
        Each observation's posterior probability of gross error. It is 0 without VarQC.
    preconditioner : object, optional
        What ``cg`` has learnt of the Hessian, which ``minimise`` uses when it resumes.
    """

    increment: Array
    control: Array
    loops: list[Minimum]
    cost: Cost
    gross_probability: Array
    preconditioner: InverseHessian | None = None


def minimise(
    linearise: Linearise,
    transform: LinearOperator | None,
    errors: Errors,
    *,
    controls: int | None = None,
    solver: SolverName = "lbfgs",
    gross_errors: GrossErrors | ArrayLike | None = None,
    outer_loops: int = 2,
    iterations: int = 100,
    tolerance: float = 1e-4,
    callback: Callback | None = None,
    resume: Solution | None = None,
) -> Solution:
    """Calculate the analysis increment by incremental variational assimilation.

    The cost function is eq. 18 of Zus et al. (2015), with B = U Uᵀ and the increment δx = U v::

        J(v) = ½ vᵀv + ½ (y − H(x_b + U v))ᵀ R⁻¹ (y − H(x_b + U v))

    Each outer loop linearises H about the latest estimate, and its inner loop minimises the resulting quadratic.

    Parameters
    ----------
    linearise : callable
        ``linearise(increment)`` returns the departures y − H(x), of shape (observations,), and the tangent linear H′,
        a LinearOperator of shape (observations, state_size), at x = x_b + increment. If ``transform`` is None, it is
        given the control vector v instead, and returns the departures and G = H′U, of shape (observations, controls).
    transform : LinearOperator of shape (state_size, controls), or None
        The control variable transform U, such as a ``covariance.BackgroundCovariance``. None if ``linearise`` works in
        control space.
    errors : covariance.ObservationCovariance
        R, in the squared units of the departures.
    controls : int, optional
        Size of the control vector. Required if ``transform`` is None.
    solver : {"lbfgs", "cg", "observation-space", "gauss-newton"}, optional
        The inner loop's method: limited-memory BFGS, conjugate gradients in control space or in observation space,
        or a direct solution. All find the same minimum.
    gross_errors : GrossErrors, float or array_like of shape (observations,), optional
        Switches on variational quality control (VarQC). Numbers are taken as prior probabilities of gross error.
    outer_loops : int, optional
        Number of linearisations, at least 1.
    iterations : int, optional
        The most iterations in each inner loop.
    tolerance : float, optional
        An inner loop stops when the gradient's norm has fallen to this fraction of its norm at the background.
    callback : callable, optional
        Called without arguments after each inner iteration.
    resume : Solution, optional
        Go on from this solution, with ``outer_loops`` more. The observations and R may have changed since.

    Returns
    -------
    Solution
        The increment, the control vector and the convergence history. Failure to converge raises no exception: look
        at ``loops[-1].stop``.

    Warns
    -----
    RuntimeWarning
        If the cost or its gradient is NaN or infinite. No further outer loop is run.
    """
    if transform is not None:
        if controls not in (None, transform.shape[1]):
            raise ValueError(f"controls is {controls}, but the transform has {transform.shape[1]}; leave controls out")
        size, controls = transform.shape
    elif controls is None or controls < 0:
        raise ValueError(f"controls is {controls}; without a transform, give the size of the control vector")
    else:
        size = controls
    if outer_loops < 1:
        raise ValueError(f"outer_loops is {outer_loops}, but at least one outer loop is needed")
    if solver not in SOLVERS:
        raise ValueError(f"unknown solver '{solver}'; choose from {', '.join(SOLVERS)}")
    if not isinstance(gross_errors, GrossErrors):
        gross_errors = GrossErrors(0.0 if gross_errors is None else gross_errors)
    varqc, solve = VarQCWeights(gross_errors, errors), SOLVERS[solver]
    preconditioner = InverseHessian(min(_PRECONDITIONER_STEPS, _PRECONDITIONER_VALUES // (2 * controls or 1)))
    control, increment = np.zeros(controls), np.zeros(size)
    loops: list[Minimum] = []
    if resume:
        control, increment, loops = resume.control, resume.increment, list(resume.loops)
        preconditioner = (resume.preconditioner or preconditioner).copy()
    options = SolverOptions(iterations, tolerance, callback=callback, preconditioner=preconditioner)
    for _ in range(outer_loops):
        departure, jacobian = linearise(increment)
        if departure.shape != errors.variance.shape:
            raise ValueError(f"R has {errors.variance.size} rows, but linearise returned {departure.size} departures")
        response = jacobian if transform is None else jacobian @ transform
        cost = Cost(response, departure + jacobian.matvec(increment), errors)
        if loops:
            options = options._replace(floor=tolerance * loops[0].gradient_norms[0])
        if not np.any(gross_errors.probability):
            loops.append(solve(cost, control, options))
        else:
            gaussian = None
            if not loops:
                gaussian = solve(cost, control, options._replace(iterations=min(gross_errors.after, iterations // 2)))
                control, options = gaussian.x, options._replace(floor=tolerance * gaussian.gradient_norms[0])
            loops.append(_minimise_with_varqc(solve, cost, control, options, varqc, gaussian))
            cost = replace(cost, errors=varqc.errors)
        control = loops[-1].x
        increment = control if transform is None else transform.matvec(control)
        if loops[-1].stop == Stop.NOT_FINITE:
            cause = "look for NaN or infinity in the departures, the Jacobian, B and R"
            warnings.warn(f"the minimisation stopped: {Stop.NOT_FINITE}; {cause}", ConvergenceWarning, stacklevel=2)
            break
    return Solution(increment, control, loops, cost, varqc.probability, preconditioner)


def _minimise_with_varqc(
    solve: Solver, cost: Cost, control: Array, options: SolverOptions, varqc: VarQCWeights, gaussian: Minimum | None
) -> Minimum:
    """Update the VarQC weights and minimise in turn, continuing the history of the ``gaussian`` iterations."""
    costs, norms = (list(gaussian.costs), list(gaussian.gradient_norms)) if gaussian else ([], [])
    interval = _VARQC_FIRST_INTERVAL
    while True:
        residual = cost.innovation - cost.response.matvec(control)
        if not np.isfinite(residual).all():
            return Minimum(control, costs or [np.nan], norms or [np.nan], Stop.NOT_FINITE)
        varqc.update(residual)
        remaining = options.iterations - len(costs[1:])
        until_update = options._replace(iterations=min(interval, remaining), tolerance=_VARQC_REDUCTION)
        stage = solve(replace(cost, errors=varqc.errors), control, until_update)
        costs += stage.costs[1:] if costs else stage.costs
        norms += stage.gradient_norms[1:] if norms else stage.gradient_norms
        control, interval = stage.x, interval + interval // 4
        if not stage.iterations:  # converged with the new weights, or out of iterations
            if len(costs) > 1:  # record the last iterate's cost with the final weights
                costs[-1], norms[-1] = stage.costs[0], stage.gradient_norms[0]
            return Minimum(control, costs, norms, stage.stop)
