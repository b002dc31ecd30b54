"""Exact solves, for problems with few observations or few control variables."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from minimizer.conjugate import conjugate_gradients
from minimizer.cost import Cost
from minimizer.result import Array, Callback, History, Minimum

SMALL = 1000  # the largest matrix that is formed; each of its rows costs one G and one Gᵀ


def matrix_of(apply: Callable[[Array], Array], size: int) -> Array:
    """A square linear operator's matrix."""
    return np.array([apply(unit) for unit in np.eye(size)]).reshape(size, size).T


def innovation_covariance(cost: Cost) -> Array:
    """G Gᵀ + R, which is H B Hᵀ + R."""
    response = cost.response
    return matrix_of(lambda w: response.matvec(response.rmatvec(w)) + cost.errors.multiply(w), response.shape[0])


def gauss_newton(
    cost: Cost,
    start: Array,
    *,
    iterations: int = 100,
    tolerance: float = 1e-6,
    floor: float = 0.0,
    callback: Callback | None = None,
) -> Minimum:
    """The step v − P⁻¹ ∇J with P = I + Gᵀ R⁻¹ G (Zus et al. 2015, eqs. 25 and 26, in control space).

    P is factorised, or G Gᵀ + R if that is smaller; a further iteration only mends rounding. Where both are too large,
    conjugate gradients find the step.
    """
    response, (rows, controls) = cost.response, cost.response.shape
    if min(rows, controls) > SMALL:
        return conjugate_gradients(
            cost, start, iterations=iterations, tolerance=tolerance, floor=floor, callback=callback
        )
    x, factor = np.array(start, float), None
    value, gradient = cost(x)
    history = History(value, gradient, iterations, tolerance, floor, callback)
    while not (stop := history.stop):
        if controls <= rows:
            factor = factor or linalg.cho_factor(matrix_of(cost.curvature, controls))
            x -= linalg.cho_solve(factor, gradient)
        else:
            factor = factor or linalg.cho_factor(innovation_covariance(cost))
            x -= gradient - response.rmatvec(linalg.cho_solve(factor, response.matvec(gradient)))
        value, gradient = cost(x)
        history.add(value, gradient)
    return Minimum(x, history.costs, history.norms, stop)
