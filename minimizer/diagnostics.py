"""Statistics of the background and the analysis."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from minimizer.result import Array


def projected_variance(response: LinearOperator, samples: int, rng: np.random.Generator) -> Array:
    """The diagonal of G Gᵀ, which for G = H′U is H B Hᵀ.

    It is exact for up to ``samples`` rows. For more it is the mean over that many random controls, and its
    square root has a relative standard error of 1/√(2 samples).
    """
    rows, controls = response.shape
    if rows <= samples:
        return np.array([np.sum(response.rmatvec(unit) ** 2) for unit in np.eye(rows)])
    return np.mean([response.matvec(rng.standard_normal(controls)) ** 2 for _ in range(samples)], axis=0)
