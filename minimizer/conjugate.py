"""Conjugate gradients, in control space and in observation space. Both take the same steps."""

import numpy as np

from minimizer.cost import Cost
from minimizer.result import Array, Callback, History, Minimum


def conjugate_gradients(
    cost: Cost,
    start: Array,
    *,
    iterations: int = 100,
    tolerance: float = 1e-6,
    floor: float = 0.0,
    callback: Callback | None = None,
) -> Minimum:
    """Solve (I + Gᵀ R⁻¹ G) v = Gᵀ R⁻¹ d (Hestenes and Stiefel 1952). It stops as ``lbfgs`` does."""
    x = np.array(start, float)
    value, gradient = cost(x)
    history = History(value, gradient, iterations, tolerance, floor, callback)
    direction, square = -gradient, gradient @ gradient
    while not (stop := history.stop):
        change = cost.curvature(direction)
        step = square / (direction @ change)
        x += step * direction
        gradient += step * change
        value -= float(0.5 * step * square)
        square, before = gradient @ gradient, square
        direction *= square / before
        direction -= gradient
        history.add(value, gradient)
    return Minimum(x, history.costs, history.norms, stop)


def observation_space(
    cost: Cost,
    start: Array,
    *,
    iterations: int = 100,
    tolerance: float = 1e-6,
    floor: float = 0.0,
    callback: Callback | None = None,
) -> Minimum:
    """v = Gᵀ w with (G Gᵀ + R) w = d (Zus et al. 2015, eq. 19). It stops as ``lbfgs`` does.

    Conjugate gradients are preconditioned with R⁻¹ and use G Gᵀ as their inner product (Gratton and Tshimanga 2009),
    so that J falls at every step. The vectors have one more element than there are rows: the multiple of ``start``.
    """
    response, errors = cost.response, cost.errors

    def to_control(weights: Array) -> Array:
        return response.rmatvec(weights[:-1]) + weights[-1] * start

    misfit = response.matvec(start) - cost.innovation
    weights, residual = np.append(np.zeros(misfit.size), 1.0), np.append(errors.solve(misfit), 1.0)
    value, gradient = 0.5 * float(start @ start + misfit @ residual[:-1]), to_control(residual)
    history = History(value, gradient, iterations, tolerance, floor, callback)
    direction, image, square = np.zeros(weights.size), np.zeros(weights.size), gradient @ gradient
    ratio = 0.0
    while not (stop := history.stop):
        direction = ratio * direction - residual
        image = ratio * image - np.append(response.matvec(gradient), start @ gradient)  # G Gᵀ times the direction
        change = direction + np.append(errors.solve(image[:-1]), 0.0)
        step = square / (image @ change)
        weights += step * direction
        residual += step * change
        value -= float(0.5 * step * square)
        gradient = to_control(residual)
        square, before = gradient @ gradient, square
        ratio = float(square / before)
        history.add(value, gradient)
    return Minimum(to_control(weights), history.costs, history.norms, stop)
