"""An observing system simulation experiment (OSSE): simulate from a truth, analyse, and score against the truth."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from testbed.assimilation.analysis import Analysis
from testbed.assimilation.diagnostics import Diagnostics
from testbed.assimilation.hybrid import HybridError
from testbed.config.limits import limit_sets
from testbed.config.schema import Label, problem, require_named
from testbed.files.datasets import table_to_dataset, to_dataset
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.sources import injection_notes, observe
from testbed.simulation.twin import Twin
from testbed.studies.base import Interrupted, Result
from testbed.studies.cases import Case, CaseInputs, analyse_cases, resolve_cases
from testbed.studies.history import History, Snapshot
from testbed.studies.shared import TwinStudy
from testbed.support.interrupts import hold_interrupts
from testbed.support.progress import show_progress, step
from testbed.verification.scores import error_profiles
from testbed.verification.summary import analysis_datasets, convergence_dataset

_CASES_MAY_SET = ("observations", "network", "background_error", "minimizer")


class Osse(TwinStudy):
    """An observing system simulation experiment: observations simulated from a known truth, analysed by 3D-Var."""

    background_error: HybridError = HybridError()
    network: AnyNetwork = Field(RandomNetwork(), description="The stations of each set without a network of its own.")
    observations: dict[Label, SimulatedSet] = Field(min_length=1, description="The sets, by name.")
    cases: dict[Label, Case] = Field({}, description="Analyses to compare. The last gives the top-level results.")
    baseline: Label | None = Field(None, description="A case by whose errors every case's are also divided.")
    diagnostics: Diagnostics = Diagnostics()
    repeats: int = Field(
        1, ge=1, le=10_000, description="Analyses with new errors; bias coefficients (VarBC or static) carry over."
    )
    spin_up: int = Field(0, ge=0, description="How many of the first repeats the metrics' means leave out.")
    layers_hpa: dict[Label, tuple[float, float]] = Field({}, description="Layers to score separately, in hPa.")

    _counted: ClassVar[str] = "repeats"  # what messages call the successive analyses
    _variants: dict[str, "Osse"] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check_consistency(self, info: ValidationInfo) -> Self:
        sets = self.observations.values()
        limit_sets([(each.operator.quantity, each.size(self.network, self.truth)) for each in sets], "observations")
        if self.spin_up >= self.repeats:
            raise problem(f"is {self.spin_up}, but must be less than {self._counted} ({self.repeats})", "spin_up")
        require_named("case", self.baseline, self.cases, "baseline")
        if "background" in self.cases:
            raise problem("this name is reserved for the background; rename the case", "cases", "background")
        self._variants = resolve_cases(self, _CASES_MAY_SET, {"baseline": None}, info.context)
        return self

    def run(self) -> Result:
        """Analyse every case in each repeat, with a new background and new observation errors for each repeat."""
        with step("Preparing the truth"):
            twin = self._twin()
            truth, time = twin.truth, twin.time
        variants = self._variants or {"analysis": self}
        with step("Simulating the observations"):
            seen = truth.with_vector(truth.vector)  # a copy, so that the fields which operators build go with it
            sources = {name: observe(v.observations, seen, time, v.network, self.seed) for name, v in variants.items()}
            del seen

        truth, history = twin.on_analysis_grid(truth), History(list(variants), self.layers_hpa)
        last: Snapshot | None = None
        analyses: dict[str, Analysis] = {}
        try:
            for draw in self._repeats_with_progress():
                with step("Preparing the background"):
                    background = twin.background(draw, is_last=draw == self.repeats - 1)
                cases, errors = {}, twin.errors_of(background, draw)
                for name, case in variants.items():
                    bias = last.analyses[name].coefficients if last else {}
                    observations = [source.load(draw, bias.get(source.name)) for source in sources[name]]
                    diagnostics = self.diagnostics if name == list(variants)[-1] else None
                    cases[name] = CaseInputs(observations, errors(case.background_error), case.minimizer, diagnostics)
                analyses, purpose = {}, ("background error in observations", draw)
                analyses.update(analyse_cases(background, cases, self.seed, *purpose, truth=truth))
                with hold_interrupts():
                    last = Snapshot(truth, time, background, analyses)
                    history.add_all(last)
            assert last is not None
            return self._result(twin, last, history)
        except KeyboardInterrupt:
            if not (last or analyses):
                raise
            with hold_interrupts():
                if last is None:  # the first repeat's finished cases
                    last = Snapshot(truth, time, background, analyses)
                    history = History(list(analyses), self.layers_hpa)
                    history.add_all(last)
                raise Interrupted(self._result(twin, last, history), self._kept(last, history)) from None

    def _kept(self, last: Snapshot, history: History) -> str:
        """Name the analyses that an interrupted run has finished."""
        if len(last.analyses) < len(self.cases):
            first = " of the first repeat" * (self.repeats > 1)
            return f"{len(last.analyses)} of {len(self.cases)} cases{first} ({', '.join(last.analyses)})"
        return f"{len(history)} of {self.repeats} {self._counted}" if self.repeats > 1 else "all the analyses"

    def _repeats_with_progress(self) -> Iterator[int]:
        """Yield each repeat's number. Several repeats show as one progress bar, in place of their own steps."""
        if self.repeats == 1:
            yield 0
            return
        with step(f"{self.repeats} {self._counted}", self.repeats) as advance, show_progress(False):
            for draw in range(self.repeats):
                yield draw
                advance()

    def _result(self, twin: Twin, last: Snapshot, history: History) -> Result:
        """Average the scores after the spin-up, and collect the last repeat's fields. The last case is the main one."""
        (truth, time, background, analyses), spin_up = last, self._spin_up(history)
        means = {
            name: {key: np.mean([draw[key] for draw in draws[spin_up:]], axis=0) for key in draws[0]}
            for name, draws in history.errors.items()
        }
        data = {
            "truth": twin.truth_dataset(truth, time),
            "background": to_dataset(background, "The background", time),
            "errors": error_profiles(means, truth),
            "convergence": convergence_dataset(analyses),
        }
        table = pd.DataFrame(history.rows)
        if self.repeats > 1:
            data["repeats"] = table_to_dataset(table, "Metrics of each repeat")
        main = list(analyses)[-1]
        metrics: dict[str, float] = {}
        by_case = table[table["repeat"] > spin_up].drop(columns="repeat").groupby("case").mean()
        if self.baseline in analyses:
            absolute = by_case[[f"{key}_error" for key in means["background"]]]
            by_case = by_case.join((absolute / absolute.loc[self.baseline]).add_suffix("_relative"))
        for name, analysis in reversed(analyses.items()):
            scores = {k: int(v) if v.is_integer() else v for k, v in by_case.loc[name].dropna().items()}
            metrics |= (scores if name == main else {}) | {f"{name}.{k}": v for k, v in scores.items() if self.cases}
            folder = "" if name == main else f"cases/{name}/"
            data |= {folder + key: dataset for key, dataset in analysis_datasets(analysis, time).items()}
        return Result(metrics, data, self._notes(twin, main, history))

    def _spin_up(self, history: History) -> int:
        """Count the repeats that the means leave out. A run that was interrupted early still scores its last."""
        return min(self.spin_up, len(history) - 1)

    def _notes(self, twin: Twin, main: str, history: History) -> list[str]:
        notes = [f"{self.truth.describe()} The observations are simulated from it.", twin.describe()]
        if len(self.cases) > 1:
            notes.append(f"Results that name no case are those of the case {main}.")
        if self.repeats > 1:
            scored = f"{self._spin_up(history) + 1} to {len(history)}"
            notes.append(f"Metrics are means over {self._counted} {scored}; the files are those of the last.")
        sets = [each for variant in (self._variants or {"": self}).values() for each in variant.observations.values()]
        return notes + injection_notes(sets)
