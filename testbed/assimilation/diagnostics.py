"""The ``diagnostics`` section: how much the observations told an analysis. Each one costs further minimisations."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from pydantic import Field

from covariance import ControlTransform
from minimizer import degrees_of_freedom, observation_impact, posterior_variance
from minimizer.result import ConvergenceWarning
from operators import Array, State
from testbed.assimilation.analysis import Analysis, split_rows
from testbed.config.schema import Section
from testbed.files.geography import scored_points
from testbed.support.errors import warn
from testbed.support.progress import step


class Diagnostics(Section):
    """Diagnostics beyond the Desroziers ratios, which every analysis has. They are made for the last case.

    With the gain :math:`K = B H^T (H B H^T + R)^{-1}` and the innovations d:

    - ``signal`` is :math:`(H K)_{ii}`, whose sum is the degrees of freedom for signal (DFS).
    - ``posterior_variance`` is the diagonal of :math:`A = (B^{-1} + H^T R^{-1} H)^{-1}` (Zus et al. 2015, eq. 22).
    - ``impact`` is :math:`d_i (K^T g)_i` (Langland and Baker 2004), with :math:`g = -C (e_b + e_a) / (e_b^T C e_b)`.
      Here :math:`e_b` and :math:`e_a` are the background's and the analysis's errors in humidity, or else in
      refractivity, and C weights by area, with 0 under the ground. The impacts sum to the fraction of the squared
      error that was removed.
    """

    signal: bool = Field(False, description="Compute each observation's degrees of freedom for signal (DFS).")
    posterior_variance: bool = Field(False, description="Compute the analysis error's standard deviation.")
    impact: bool = Field(False, description="Compute each observation's impact on the humidity or refractivity error.")
    samples: int = Field(10, ge=1, le=10_000, description="Random analyses, if too large to compute exactly.")

    @property
    def wanted(self) -> bool:
        """Whether any diagnostic is chosen."""
        return self.signal or self.posterior_variance or self.impact

    def add_to(
        self, analysis: Analysis, background: State, errors: ControlTransform, rng: Generator, truth: State | None
    ) -> Analysis:
        """Compute the chosen diagnostics of an analysis.

        Parameters
        ----------
        analysis : Analysis
            It is returned unchanged if it used no observation.
        background : State
            x_b.
        errors : ControlTransform
            U of the state, with B = U Uᵀ.
        rng : numpy.random.Generator
            For the randomised estimates.
        truth : State or None
            Without it there is no ``impact``.

        Returns
        -------
        Analysis
            A copy with ``sigma``, and with the columns ``signal`` and ``impact`` in its tables, as chosen.
        """
        if analysis.solution is None or analysis.transform is None:
            return analysis
        cost, transform, size = analysis.solution.cost, analysis.transform, background.vector.size
        varbc_padding = (0, transform.shape[0] - size)
        if self.signal:
            with _converging("Degrees of freedom for signal"):
                analysis = _with_column(analysis, "signal", degrees_of_freedom(cost, rng, samples=self.samples))
        if self.impact and truth is not None:
            with _converging("Observation impact"):
                gradient = np.pad(_error_gradient(background, analysis.state, truth), varbc_padding)
                analysis = _with_column(analysis, "impact", observation_impact(cost, transform, gradient))
        if self.posterior_variance:
            with _converging("Posterior variance"):
                prior = np.pad(errors.sigma**2, varbc_padding)
                variance = posterior_variance(cost, transform, prior, rng, samples=self.samples)
                analysis = replace(analysis, sigma=(errors.sigma, np.sqrt(variance[:size])))
        return analysis


def _error_gradient(background: State, analysis: State, truth: State) -> Array:
    """Calculate g, for which g · increment is the fraction of the background's squared error that is removed."""
    name = "specific_humidity" if truth.has_air else "refractivity"
    error_b, error_a = (state.variables[name] - truth.variables[name] for state in (background, analysis))
    weight, gradient = truth.grid.area()[..., None] * scored_points(truth), np.zeros(truth.vector.size)
    truth.unpack(gradient)[name][:] = -weight * (error_b + error_a) / (np.sum(weight * error_b**2) or 1.0)
    return gradient


def _with_column(analysis: Analysis, name: str, values: Array) -> Analysis:
    """Add a column to every table, from values for the rows that entered the minimisation; the others get 0."""
    column = np.zeros(sum(map(len, analysis.tables.values())))
    column[analysis.entered] = values
    parts = zip(analysis.tables.items(), split_rows(column, analysis.tables.values()), strict=True)
    return replace(analysis, tables={key: table.assign(**{name: part}) for (key, table), part in parts})


@contextmanager
def _converging(diagnostic: str) -> Iterator[None]:
    """Compute a diagnostic as a step of the work, and leave it out if its own iterations do not converge."""
    try:
        with step(diagnostic), warnings.catch_warnings(action="error", category=ConvergenceWarning):
            yield
    except ConvergenceWarning as cause:
        warn(f"diagnostics: '{diagnostic}' is left out, as it did not converge ({cause}); use fewer observations")
