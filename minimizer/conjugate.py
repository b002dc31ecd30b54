"""Conjugate gradients in control space and in observation space. Unpreconditioned, their iterates are equal."""

import numpy as np

from minimizer.cost import Cost
from minimizer.inverse_hessian import InverseHessian
from minimizer.result import Array, History, Minimum, SolverOptions


def conjugate_gradients(cost: Cost, start: Array, options: SolverOptions) -> Minimum:
    """Solve (I + Gᵀ R⁻¹ G) v = Gᵀ R⁻¹ d by conjugate gradients (Hestenes and Stiefel 1952).

    Parameters
    ----------
    cost : Cost
        The quadratic cost function.
    start : numpy.ndarray, shape (controls,)
        The first control vector.
    options : SolverOptions
        When to stop, and the preconditioner.

    Returns
    -------
    Minimum
        The last control vector, and the convergence history.
    """
    x = np.array(start, float)
    value, gradient = cost(x)
    history = History(value, gradient, options)
    learning = options.preconditioner or InverseHessian(0)
    preconditioner = learning.copy()
    direction = -preconditioner.multiply(gradient)
    norm_squared = -gradient @ direction
    while not (stop := history.stop):
        hessian_direction = cost.curvature(direction)
        learning.add(direction, hessian_direction)
        step = norm_squared / (direction @ hessian_direction)
        x += step * direction
        gradient += step * hessian_direction
        value -= float(0.5 * step * norm_squared)
        preconditioned = preconditioner.multiply(gradient)
        norm_squared, previous = gradient @ preconditioned, norm_squared
        direction = norm_squared / previous * direction - preconditioned
        history.add(value, gradient)
    return Minimum(x, history.costs, history.norms, stop)


def observation_space(cost: Cost, start: Array, options: SolverOptions) -> Minimum:
    """Solve the dual problem (G Gᵀ + R) w = d, and return v = Gᵀ w (Zus et al. 2015, eq. 19).

    Conjugate gradients are preconditioned with R⁻¹ and use G Gᵀ as their inner product (Gratton and Tshimanga 2009),
    so that J falls at every step. The dual vectors have one element for each observation, and a last one for the
    coefficient of ``start``.

    Parameters
    ----------
    cost : Cost
        The quadratic cost function.
    start : numpy.ndarray, shape (controls,)
        The first control vector.
    options : SolverOptions
        When to stop.

    Returns
    -------
    Minimum
        The last control vector, and the convergence history.
    """
    response, errors = cost.response, cost.errors

    def to_control(dual: Array) -> Array:
        return response.rmatvec(dual[:-1]) + dual[-1] * start

    misfit = response.matvec(start) - cost.innovation
    dual, residual = np.append(np.zeros(misfit.size), 1.0), np.append(errors.solve(misfit), 1.0)
    value, gradient = 0.5 * float(start @ start + misfit @ residual[:-1]), to_control(residual)
    history = History(value, gradient, options)
    direction, hbh_direction, norm_squared = np.zeros(dual.size), np.zeros(dual.size), gradient @ gradient
    beta = 0.0
    while not (stop := history.stop):
        direction = beta * direction - residual
        # G Gᵀ = H B Hᵀ times the direction, by the same recurrence.
        hbh_direction = beta * hbh_direction - np.append(response.matvec(gradient), start @ gradient)
        hessian_direction = direction + np.append(errors.solve(hbh_direction[:-1]), 0.0)
        step = norm_squared / (hbh_direction @ hessian_direction)
        dual += step * direction
        residual += step * hessian_direction
        value -= float(0.5 * step * norm_squared)
        gradient = to_control(residual)
        norm_squared, previous = gradient @ gradient, norm_squared
        beta = float(norm_squared / previous)
        history.add(value, gradient)
    return Minimum(to_control(dual), history.costs, history.norms, stop)
