"""Solvers for variational problems. They know vectors and linear operators, and no weather."""

from minimizer.diagnostics import projected_variance
from minimizer.lbfgs import lbfgs
from minimizer.result import Minimum, Stop
from minimizer.variational import Solution, minimise

__all__ = ["Minimum", "Solution", "Stop", "lbfgs", "minimise", "projected_variance"]
