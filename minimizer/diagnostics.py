"""Statistics of the background and the analysis.

With G = H′U and P = I + Gᵀ R⁻¹ G, the gain is K = U P⁻¹ Gᵀ R⁻¹. Where the rows or the controls number at most
``exact_up_to``, a matrix of that size is factorised. Otherwise each of ``samples`` random vectors costs one analysis.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from minimizer.conjugate import conjugate_gradients
from minimizer.cost import Cost
from minimizer.direct import SMALL, innovation_covariance, matrix_of
from minimizer.result import Array, Callback


def projected_variance(response: LinearOperator, samples: int, rng: np.random.Generator) -> Array:
    """The diagonal of G Gᵀ, which for G = H′U is H B Hᵀ.

    It is exact for up to ``samples`` rows. For more it is the mean over that many random controls, and its
    square root has a relative standard error of 1/√(2 samples).
    """
    rows, controls = response.shape
    if rows <= samples:
        return np.array([np.sum(response.rmatvec(unit) ** 2) for unit in np.eye(rows)])
    return sum((response.matvec(rng.standard_normal(controls)) ** 2 for _ in range(samples)), np.zeros(rows)) / samples


def posterior_variance(
    cost: Cost,
    transform: LinearOperator,
    variance: Array,
    rng: np.random.Generator,
    *,
    samples: int = 20,
    exact_up_to: int = SMALL,
    iterations: int = 100,
    callback: Callback | None = None,
) -> Array:
    """The diagonal of A = (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ = U P⁻¹ Uᵀ (Zus et al. 2015, eq. 22). ``variance`` is B's diagonal.

    The estimate analyses random errors, and splits ``variance`` as the mean squares of the analysis errors and of the
    increments do. It lies between 0 and ``variance``, and is exact where the observations have no say.
    """
    response, (rows, controls) = cost.response, cost.response.shape
    left, removed = np.zeros(variance.size), np.zeros(variance.size)
    if controls <= min(rows, exact_up_to):
        for column in _inverse_root(matrix_of(cost.curvature, controls)):
            left += transform.matvec(column) ** 2
        return left
    if rows <= exact_up_to:
        for column in _inverse_root(innovation_covariance(cost)):
            removed += transform.matvec(response.rmatvec(column)) ** 2
        return np.maximum(variance - removed, 0.0)
    for _ in range(samples):
        truth = rng.standard_normal(controls)
        innovation = response.matvec(truth) + cost.errors.colour(rng.standard_normal(rows))
        found = _analyse(cost, innovation, iterations, callback)
        left += transform.matvec(found - truth) ** 2
        removed += transform.matvec(found) ** 2
    return variance * np.divide(left, left + removed, out=np.ones(left.size), where=removed > 0)


def degrees_of_freedom(
    cost: Cost,
    rng: np.random.Generator,
    *,
    samples: int = 10,
    exact_up_to: int = SMALL,
    iterations: int = 100,
    callback: Callback | None = None,
) -> Array:
    """The diagonal of H K: each row's influence on its analysed value. Its sum is the degrees of freedom for signal.

    The estimate analyses innovations of ±σo with random signs. It is unbiased but noisy, and meant for sums over rows.
    """
    response, errors, (rows, controls) = cost.response, cost.errors, cost.response.shape
    total = np.zeros(rows)
    if controls <= min(rows, exact_up_to):
        for column in _inverse_root(matrix_of(cost.curvature, controls)):
            seen = response.matvec(column)
            total += seen * errors.solve(seen)
        return total
    if rows <= exact_up_to:
        for column in _inverse_root(innovation_covariance(cost)):
            total += column * errors.multiply(column)
        return 1 - total
    for _ in range(samples):
        probe = np.sqrt(errors.variance) * rng.choice([-1.0, 1.0], rows)
        total += response.matvec(_analyse(cost, probe, iterations, callback)) / probe
    return total / samples


def observation_impact(
    cost: Cost,
    transform: LinearOperator,
    gradient: Array,
    *,
    iterations: int = 200,
    tolerance: float = 1e-6,
    callback: Callback | None = None,
) -> Array:
    """Each row's share, dᵢ (Kᵀ g)ᵢ, of ``gradient @ increment`` (Langland and Baker 2004).

    For an error measure eᵀ C e, give g = C (background error + analysis error). The shares then sum to the measure's
    change from background to analysis, and a negative share is a gain.
    """
    hessian = LinearOperator((transform.shape[1],) * 2, cost.curvature, dtype=float)
    report = (lambda _: callback()) if callback else None
    control, _ = cg(hessian, transform.rmatvec(gradient), rtol=tolerance, maxiter=iterations, callback=report)
    return cost.innovation * cost.errors.solve(cost.response.matvec(control))


class Desroziers(NamedTuple):
    """For each group, in sorted order: its label, its number of rows, and the mean diagonals of R and H B Hᵀ."""

    groups: np.ndarray
    rows: np.ndarray
    observation_variance: Array
    background_variance: Array


def desroziers(o_minus_b: ArrayLike, o_minus_a: ArrayLike, groups: ArrayLike = 0) -> Desroziers:
    """R ≈ mean (O − A)(O − B) and H B Hᵀ ≈ mean (A − B)(O − B) (Desroziers et al. 2005), over the finite rows.

    They are the true values if the analysis used the true R and B; if not, they differ from those that it used.
    """
    before, after, labels = np.broadcast_arrays(np.asarray(o_minus_b, float), np.asarray(o_minus_a, float), groups)
    finite = np.isfinite(before + after)
    before, after = before[finite], after[finite]
    names, index, count = np.unique(labels[finite], return_inverse=True, return_counts=True)
    observation, background = (np.bincount(index, before * part) / count for part in (after, before - after))
    return Desroziers(names, count, observation, background)


def _inverse_root(matrix: Array) -> Iterator[Array]:
    """The columns of F, with F Fᵀ the matrix's inverse."""
    yield from linalg.solve_triangular(linalg.cholesky(matrix, lower=True), np.eye(len(matrix)), lower=True)


def _analyse(cost: Cost, innovation: Array, iterations: int, callback: Callback | None) -> Array:
    other, start = replace(cost, innovation=innovation), np.zeros(cost.response.shape[1])
    return conjugate_gradients(other, start, iterations=iterations, tolerance=1e-4, callback=callback).x
