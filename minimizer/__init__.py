"""Solvers for variational problems. They know vectors and linear operators, and no weather."""

from minimizer.diagnostics import (
    degrees_of_freedom,
    desroziers,
    observation_impact,
    posterior_variance,
    projected_variance,
)
from minimizer.gross import GrossErrors
from minimizer.lbfgs import lbfgs
from minimizer.result import Minimum, Stop
from minimizer.variational import Solution, SolverName, minimise

__all__ = [
    "GrossErrors",
    "Minimum",
    "Solution",
    "SolverName",
    "Stop",
    "degrees_of_freedom",
    "desroziers",
    "lbfgs",
    "minimise",
    "observation_impact",
    "posterior_variance",
    "projected_variance",
]
