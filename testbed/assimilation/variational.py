"""The one path that every analysis takes: B, innovations, quality control, minimisation and diagnostics."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.sparse.linalg import LinearOperator

from minimizer import Solution, SolverName, Stop, minimise, projected_variance
from minimizer.result import ConvergenceWarning
from operators import State
from testbed.assimilation.analysis import Analysis, gradient_reduction, split_rows
from testbed.assimilation.background_error import BackgroundErrorModel
from testbed.assimilation.diagnostics import Diagnostics
from testbed.assimilation.inner_loop import InnerLoop
from testbed.assimilation.observer import Observer
from testbed.assimilation.own_background import checked_transform
from testbed.assimilation.problem import IncrementalProblem
from testbed.assimilation.screening import background_columns, screen
from testbed.config import schema
from testbed.observing.filters import Filter
from testbed.observing.obs_space import ObsSpace
from testbed.observing.trajectory import Trajectory, fgat_offset
from testbed.support.errors import InputError, errors_at, warn
from testbed.support.progress import step

_SUPERSATURATED = 1.02  # the relative humidity over which an analysis is not physical


class Minimizer(schema.Section):
    """How the cost function is minimised."""

    solver: SolverName = Field("lbfgs", description="The method of the inner loops.")
    outer_loops: int = Field(2, ge=1, le=50, description="How often the operators are linearised.")
    iterations: int = Field(60, ge=1, le=100_000, description="The most inner iterations in each outer loop.")
    tolerance: float = Field(1e-3, ge=0, lt=1, description="Stop at this fraction of the first gradient's norm.")
    inner_grid_km: float | None = Field(
        None, gt=0, description="All outer loops but the last minimise on a coarser grid of about this spacing, in km."
    )
    samples: int = Field(32, ge=4, le=10_000, description="Random draws that estimate σb for each observation.")

    @model_validator(mode="after")
    def _check_inner_grid(self) -> Self:
        if self.inner_grid_km and self.outer_loops == 1:
            raise schema.problem(
                "needs two outer_loops or more, as the last one is on the model's own grid", "inner_grid_km"
            )
        return self


class DiagnosticsInterrupted(KeyboardInterrupt):
    """Ctrl-C in the diagnostics. ``analysis`` is finished, and lacks only those."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__()
        self.analysis = analysis


@dataclass(frozen=True)
class Assimilation:
    r"""Incremental variational assimilation (Courtier et al. 1994).

    .. math:: J(v) = \tfrac12 v^T v + \tfrac12 (y - H(x_b + U v))^T R^{-1} (y - H(x_b + U v))

    Parameters
    ----------
    background_error : BackgroundErrorModel or LinearOperator
        B, as a model that is built for each background, or as its square root U.
    minimizer : Minimizer
        The solver and its limits.
    """

    background_error: BackgroundErrorModel | LinearOperator
    minimizer: Minimizer

    def run(
        self,
        background: State,
        observations: Sequence[ObsSpace],
        rng: np.random.Generator,
        *,
        observer: Observer | None = None,
        trajectory: Trajectory | None = None,
        withhold: Callable[[list[pd.DataFrame]], Filter] | None = None,
        diagnostics: Diagnostics | None = None,
        truth: State | None = None,
        keep_cost: bool = False,
    ) -> Analysis:
        """Analyse observations. Each set is simulated on the background once.

        Parameters
        ----------
        background : State
            x_b.
        observations : sequence of ObsSpace
            The sets.
        rng : numpy.random.Generator
            For the estimate of σb in observation space, and then for the diagnostics.
        observer : Observer, optional
            H. A `Window` makes the analysis 4D-Var; by default it is 3D-Var.
        trajectory : Trajectory, optional
            The background at other times, which makes the analysis 3D-Var with FGAT.
        withhold : callable, optional
            Takes each set's rows that H can simulate, and returns a filter to run after every set's own.
        diagnostics : Diagnostics, optional
            What to add to the result.
        truth : State, optional
            Needed for the observations' impact.
        keep_cost : bool, optional
            Keep the last outer loop's cost function as ``solution.cost``. Otherwise that may be None, to save memory.

        Returns
        -------
        Analysis
            The state, and every observation with its departures and its flag.
        """
        transform, observer = checked_transform(self.background_error, background), observer or Observer()

        with step("Departures and quality control"):
            inner_loop = InnerLoop(background, transform, observer, self.minimizer.inner_grid_km)
            simulations, response = inner_loop.linearise(background, observations, last=False)
            sigma_b = np.sqrt(projected_variance(response, self.minimizer.samples, rng))
            if not np.isfinite(sigma_b).all():
                culprit = "an operator's Jacobian" if np.isfinite(transform.draw(rng)).all() else "background_error"
                raise InputError(f"σb of the observations is NaN or infinite, because of such values in {culprit}")
            pairs = list(zip(observations, simulations, strict=True))
            last_filters = [withhold([each.table[found.ok] for each, found in pairs])] if withhold else []
            screened = []
            for (each, found), sigma in zip(pairs, split_rows(sigma_b, (o.table for o in observations)), strict=True):
                if trajectory:
                    each = replace(each, fgat_offset=fgat_offset(trajectory, background, each, found))
                with errors_at(f"observations.{each.name}"):
                    columns = background_columns(background, each.table, found, sigma)
                    screened.append(screen(each, columns, last_filters))
        problem = IncrementalProblem(inner_loop, screened, simulations, response)
        del response  # so that its rows can be freed after the first outer loop
        analysis = problem.analysis(self._minimise(problem, keep_cost or bool(diagnostics and diagnostics.wanted)))
        if (analysis.max_relative_humidity or 0.0) > _SUPERSATURATED:
            warn(
                f"the background has over {_SUPERSATURATED:.0%} relative humidity in places. "
                "The analysis makes that no worse, but does not remove it"
            )
        if analysis.solution is None:
            warn("no observation could be used, so the analysis is the background")
        elif not analysis.converged:
            stop, left = analysis.solution.loops[-1].stop, gradient_reduction(analysis.solution)
            warn(
                f"the minimiser did not converge ({stop}): the gradient is {left:.2g} of its first. "
                "Diagnostics assume the minimum, so none are given; raise minimizer.iterations"
            )
        elif diagnostics:
            try:
                return diagnostics.add_to(analysis, background, transform, rng, truth)
            except KeyboardInterrupt:
                raise DiagnosticsInterrupted(analysis) from None
        return analysis

    def _minimise(self, problem: IncrementalProblem, keep_cost: bool) -> Solution | None:
        """Run the outer loops, and another while the last one loses rows. Return None if no row is left."""
        options, solution = self.minimizer.model_dump(include={"solver", "iterations", "tolerance"}), None
        options |= {"controls": problem.transform.shape[1], "outer_loops": 1}
        with step("Minimising", self.minimizer.outer_loops * self.minimizer.iterations) as advance:
            while problem.entered.any():
                options |= {"errors": problem.covariance(problem.entered), "gross_errors": problem.varqc_priors()}
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    solution = minimise(problem.linearise, None, callback=advance, resume=solution, **options)
                if solution.loops[-1].stop == Stop.NOT_FINITE:
                    raise InputError(f"the minimisation met NaN or infinity in {problem.source_of_nan()}")
                loops_left = self.minimizer.outer_loops - len(solution.loops)
                solution = solution if keep_cost else _without_cost(solution)
                if loops_left <= 0 and not problem.move_to(solution.control, final=True):
                    return replace(solution, preconditioner=None)
                solution = _without_cost(solution)
                problem.move_to(solution.control, last_loop=loops_left <= 1)
        return None


def _without_cost(solution: Solution) -> Solution:
    """Let go of an outer loop's cost function, whose Jacobian and state are most of an analysis's memory."""
    return replace(solution, cost=None)  # type: ignore[arg-type]
