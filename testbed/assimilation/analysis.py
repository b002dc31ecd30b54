"""The result of one analysis."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator

from minimizer import Solution, Stop
from minimizer.result import FAR_FROM_CONVERGED
from operators import Array, Atmosphere, State
from testbed.assimilation.humidity import relative_humidity
from testbed.observing.bias import Coefficients


@dataclass(frozen=True)
class Analysis:
    """An analysed state, and what became of each observation.

    Attributes
    ----------
    state : State
        The analysis, with its humidity between zero and saturation.
    tables : dict of pandas.DataFrame
        Each set's rows with ``model``, ``error``, ``bias``, ``o_minus_b``, ``o_minus_a`` and ``flag``, in SI units.
    coefficients : dict of Coefficients
        The bias coefficients of each set that has a bias correction.
    cost : float
        J at the analysis: ½ vᵀv of the minimum, plus the term of the used rows' ``o_minus_a``.
    solution : minimizer.Solution or None
        The minimisation; None if no observation could be used. Its ``increment`` leads from the background to
        ``state``, so it is U v only if humidity reached no limit.
    entered : numpy.ndarray of bool
        Which rows, of all tables end to end, were in the last outer loop.
    transform : LinearOperator
        U, from the control vector to the increment of the state followed by that of the VarBC coefficients.
    sigma : tuple of numpy.ndarray
        The standard deviations of the background's and of the analysis's error, if the diagnostics ask for them.
    """

    state: State
    tables: dict[str, pd.DataFrame]
    coefficients: dict[str, Coefficients]
    cost: float
    solution: Solution | None = None
    entered: np.ndarray | None = None
    transform: LinearOperator | None = None
    sigma: tuple[Array, Array] | None = None

    def __repr__(self) -> str:
        used = (f"{name} {(table['flag'] == 'ok').sum():,} of {len(table):,}" for name, table in self.tables.items())
        iterations = sum(loop.iterations for loop in self.solution.loops) if self.solution else 0
        minimum = f"J = {self.cost:.4g} after {iterations} iteration{'s' * (iterations != 1)}"
        return f"<Analysis: rows used: {', '.join(used)}; {minimum}{', not converged' * (not self.converged)}>"

    @property
    def increment(self) -> Array:
        """The analysis minus the background, laid out as ``state.vector``. `to_dataset` labels it."""
        size = self.state.vector.size
        return self.solution.increment[:size] if self.solution else np.zeros(size)

    @property
    def n_used(self) -> int:
        """The number of rows whose flag is "ok"."""
        return sum(int((table["flag"] == "ok").sum()) for table in self.tables.values())

    @cached_property
    def max_relative_humidity(self) -> float | None:
        """The state's highest relative humidity over water, 1 at saturation; None if it has no humidity."""
        return float(relative_humidity(self.state).max()) if isinstance(self.state, Atmosphere) else None

    @property
    def converged(self) -> bool:
        """Whether the minimiser met its tolerance, or at least brought the gradient under 3% of its first."""
        if self.solution is None or self.solution.loops[-1].stop == Stop.CONVERGED:
            return True
        return gradient_reduction(self.solution) <= FAR_FROM_CONVERGED


def gradient_reduction(solution: Solution) -> float:
    """Calculate the norm of the last gradient over that of the first."""
    return solution.loops[-1].gradient_norms[-1] / (solution.loops[0].gradient_norms[0] or 1.0)


def split_rows(values: np.ndarray, tables: Iterable[pd.DataFrame]) -> list[np.ndarray]:
    """Split values of all tables' rows, end to end, into one array for each table."""
    return np.split(values, np.cumsum([len(table) for table in tables])[:-1])
