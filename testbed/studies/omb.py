"""Statistics of observation minus background (O − B, the innovations), for several operators side by side."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from minimizer import projected_variance
from operators import Operator, State
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.screening import background_columns, screen
from testbed.config.limits import limit_sets
from testbed.config.schema import Label, Section, problem
from testbed.files.datasets import table_to_dataset
from testbed.files.models import Model
from testbed.observing.bias import Coefficients
from testbed.observing.filters import FILTERS, FirstGuess, VarQC
from testbed.observing.obs_space import ObservationSource, ObsSpace, TableSource
from testbed.observing.sets import AnyOperator, SetFromFiles
from testbed.observing.trajectory import (
    OUTSIDE_ANALYSIS,
    OUTSIDE_WINDOW,
    AnalysisWindow,
    Columns,
    FileTrajectory,
    area_around,
    nearest_time,
)
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.sources import injection_notes, observe
from testbed.simulation.truth import Truth
from testbed.simulation.twin import has_random_error
from testbed.studies.base import Interrupted, Result
from testbed.studies.cases import CaseInputs, analyse_cases
from testbed.studies.shared import TwinStudy
from testbed.support.errors import errors_at, warn
from testbed.support.interrupts import hold_interrupts
from testbed.support.parallel import parallel_map
from testbed.support.progress import show_progress, step
from testbed.support.seeds import stream
from testbed.verification import departures
from testbed.verification.summary import analysis_metrics, observations_dataset


class _Departures(NamedTuple):
    """What one set gives in one repeat."""

    tables: dict[str, pd.DataFrame]  # by operator
    coefficients: Coefficients | None  # of the bias, with the set's own operator
    fits: dict[str, dict[str, float]]  # the metrics of each operator's analysis, if there is one


class Band(Section):
    """A range of zenith angles or heights that has its own metrics and histogram."""

    by: Literal["zenith_angle", "height"] = Field(description="The coordinate; impact height for bending angles.")
    range: tuple[float, float] = Field(description="Its two ends, in degrees or m.")

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows in the range, its ends included."""
        values = departures.bin_coordinate(table, self.by)
        if values is None:
            raise ValueError(f"a band by {self.by} needs that coordinate, which these observations do not have")
        return table[values.between(*sorted(self.range))]


class ComparedSet(SimulatedSet):
    """Real or simulated observations, and the operators to compare with them."""

    label: Label | None = Field(None, description="The name of `operator` in the results; by default its own.")
    compare: dict[Label, AnyOperator] = Field({}, description="Further operators, each under a label.")
    by: list[departures.By] = Field(list(get_args(departures.By)), description="The bins to draw, if the rows vary.")
    bands: dict[Label, Band] = Field({}, description="Ranges with statistics of their own, by name.")
    analyse: bool = Field(False, description="Also analyse the set with each operator, for O − A and for VarBC.")

    @property
    def own_label(self) -> str:
        """The label of the set's own operator, with which those in ``compare`` are compared."""
        return self.label or self.operator.name

    @model_validator(mode="after")
    def _check_operators(self) -> Self:
        for label, operator in self.compare.items():
            if label == self.own_label:
                raise problem("is the label of the set's own operator; choose another", "compare", label)
            if operator.quantity != self.operator.quantity:
                raise problem(f"gives {operator.quantity}, not {self.operator.quantity}", "compare", label)
        if self.bias and self.bias.scheme == "variational" and not self.analyse:
            raise problem("the variational scheme (VarBC) needs 'analyse: true'; or choose static", "bias", "scheme")
        return self


class Departures(TwinStudy):
    """O − B statistics of real observations against model files, or of observations simulated from a `truth`.

    With several model times, each observation is compared with the background at its own time, as in FGAT.
    """

    truth: Truth | None = Field(None, description="Simulate the observations from this; leave it out for real ones.")  # type: ignore[assignment]
    network: AnyNetwork = Field(RandomNetwork(), description="With a truth: the stations that the sets share.")
    observations: dict[Label, ComparedSet] = Field(min_length=1, description="The sets, by name.")
    window_hours: float = Field(
        3.0, ge=0, description="Hours from a field, or from an analysis, within which it serves."
    )
    repeats: int = Field(
        1, ge=1, le=1000, description="With a truth: draws of its weather, the places and all errors, for intervals."
    )

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if self.truth:
            sets = self.observations.values()
            sizes = [(each.operator.quantity, each.size(self.network, self.truth)) for each in sets]
            limit_sets(sizes, "observations")
            limit_sets([(quantity, size * self.repeats) for quantity, size in sizes], "repeats")
            return self
        if self.repeats > 1:
            raise problem(f"{self.repeats} needs a 'truth'; real observations cannot be drawn again", "repeats")
        if not self.background.file:
            raise problem("missing; give the model's files, or a 'truth' to simulate from", "background", "file")
        for key in ("spacing_km", "levels", *["method"] * (self.background.method == "displace")):
            if value := getattr(self.background, key):
                raise problem(
                    f"{value} needs a 'truth'; real observations meet the files as they are", "background", key
                )
        for name, each in self.observations.items():
            if not each.file:
                raise problem("missing; without a 'truth', observations come from files", "observations", name, "file")
            for key, field in SimulatedSet.model_fields.items():
                if key not in SetFromFiles.model_fields and getattr(each, key) != field.default:
                    raise problem("applies to simulated observations, which need a 'truth'", "observations", name, key)
        return self

    def run(self) -> Result:
        """Calculate each set's departures with each of its operators. The first set gives the top-level metrics."""
        draws: list[dict[str, _Departures]] = []
        notes: list[str] = []
        try:
            with step(f"{self.repeats} repeats", self.repeats) if self.repeats > 1 else nullcontext() as advance:
                for study in self._each_repeat():
                    with show_progress(False) if advance else nullcontext():
                        background, sources, notes = study._inputs()
                        draws.append({})
                        for source, name in zip(sources, self.observations, strict=True):
                            draws[-1][name] = study._departures(name, source.load(), background)
                    if advance:
                        advance()
            return self._result(draws, notes)
        except KeyboardInterrupt:
            if not (draws and draws[0]):
                raise
            with hold_interrupts():
                draws = [draw for draw in draws if len(draw) == len(draws[0])]
                raise Interrupted(self._result(draws, notes), self._kept(draws)) from None

    def _each_repeat(self) -> Iterator[Self]:
        """Yield the experiment itself, and then copies with seeds of their own."""
        yield self
        for repeat in range(1, self.repeats):
            yield self.model_copy(update={"seed": int(self.stream("repeat", repeat).integers(2**32))})

    def _kept(self, draws: list[dict[str, _Departures]]) -> str:
        """Name what an interrupted run has finished."""
        if len(names := draws[0]) < len(self.observations):
            first = " of the first repeat" * (self.repeats > 1)
            return f"{len(names)} of {len(self.observations)} sets{first} ({', '.join(names)})"
        return f"{len(draws)} of {self.repeats} repeats" if self.repeats > 1 else "all the sets"

    def _departures(self, name: str, observations: ObsSpace, background: State | Model) -> _Departures:
        """Set one set's observations beside the background, with each of its operators."""
        setting = self.observations[name]
        operators = {setting.own_label: setting.operator, **setting.compare}
        variants = {
            label: replace(observations, setting=setting.model_copy(update={"operator": operator}))
            for label, operator in operators.items()
        }
        with step(f"{name} with {', '.join(operators)}"), errors_at(f"observations.{name}"):
            found = (self._analysed if setting.analyse else self._screened)(variants, background)
            for band in setting.bands.values():  # one that does not fit is refused before the other sets' work
                band.select(found.tables[setting.own_label])
        return found

    def _result(self, draws: list[dict[str, _Departures]], notes: list[str]) -> Result:
        """Pool each set's rows over the repeats, and calculate their statistics."""
        metrics: dict[str, float] = {}
        data, tables, statistics = {}, {}, []
        for name, last in draws[-1].items():
            setting, repeats = self.observations[name], [draw[name] for draw in draws]
            found = {label: _pooled([each.tables[label] for each in repeats]) for label in last.tables}
            if last.coefficients:
                data[f"bias-{name}"] = last.coefficients.dataset()
            metrics |= {f"{name}.{key}": value for key, value in _metrics(found, setting.bands).items()}
            for label, table in found.items():
                fit = _pooled_fit([each.fits[label] for each in repeats]) if last.fits else {}
                metrics |= {f"{name}.{label}.{key}": value for key, value in fit.items()}
                bins = (departures.binned_statistics(table, by) for by in setting.by)
                statistics += [part.assign(set=name, operator=label) for part in bins if part is not None]
            tables[name] = pd.concat([table.assign(operator=label) for label, table in found.items()])
        data["observations"] = observations_dataset(tables)
        if statistics:
            data["statistics"] = table_to_dataset(pd.concat(statistics, ignore_index=True), "Departures' statistics")
        first = next(f"{name}.{setting.own_label}" for name, setting in self.observations.items())
        top = {name: metrics.get(f"{first}.{key}", 0) for name, key in {"n": "count", "n_used": "count_after"}.items()}
        for name in ("o_minus_b_mean", "o_minus_b_std", "positive_share"):
            top[name] = metrics.get(f"{first}.{name.removeprefix('o_minus_b_')}", np.nan)
        return Result(top | metrics, data, [*notes, self._describe_repeats(len(draws))] if draws[1:] else notes)

    def _describe_repeats(self, count: int) -> str:
        """Write the sentence that tells a report's reader what the intervals allow for."""
        assert self.truth is not None
        fixed = ["the weather"] * bool(self.truth.file)
        if (fixed or self.background.file) and not has_random_error(self.background.method, self.background.file):
            fixed.append("the background")
        shared = f" The repeats share {' and '.join(fixed)}, so the intervals leave out that part of the uncertainty."
        return f"The statistics pool {count} repeats, whose differences give the 95% intervals." + shared * bool(fixed)

    def _inputs(self) -> tuple[State | Model, Sequence[ObservationSource], list[str]]:
        """Read or simulate the background and the sets. Return them with the report's notes."""
        if self.truth is None:
            with step("Reading"):
                self.background.warn_of_idle_keys()
                model = self.background.model()
                tables = [TableSource(name, each, each.read("value")) for name, each in self.observations.items()]
            return model, tables, [f"The background is {model.name}."]
        with step("Simulating the observations"):
            twin = self._twin()
            sources = observe(self.observations, twin.truth, twin.time, self.network, self.seed)
            background = twin.background()
        notes = [f"{self.truth.describe()} The observations are simulated from it.", twin.describe()]
        return background, sources, notes + injection_notes(self.observations.values())

    def _analysed(self, variants: dict[str, ObsSpace], background: State | Model) -> _Departures:
        """Analyse the set with each operator, which gives O − A as well as O − B."""
        own, trajectory = next(iter(variants.values())), None
        if isinstance(background, Model):
            model = background
            window = AnalysisWindow(model, model.choose_time(nearest_time(model.times, own.table)), self.window_hours)
            table = window.flagged(own.table, OUTSIDE_ANALYSIS if len(model.times) > 1 else OUTSIDE_WINDOW)
            variants = {label: replace(each, table=table) for label, each in variants.items()}
            background = model.state(None if pd.isna(window.time) else window.time, area_around(table))
            trajectory = window.trajectory(background)
            if len(model.times) > 1 and "time" in table and (left := (table["quality"] == OUTSIDE_ANALYSIS).sum()):
                within = f"within {self.window_hours:g} h of {window.time}"
                warn(f"observations.{own.name}: 'analyse' makes one analysis, of the rows {within}; {left} are flagged")
        cases = {label: CaseInputs([each], self.background_error, self.minimizer) for label, each in variants.items()}
        with show_progress(False):
            analyses = dict(analyse_cases(background, cases, self.seed, "spread", trajectory=trajectory))
        tables = {label: analysis.tables[own.name] for label, analysis in analyses.items()}
        fits = {label: analysis_metrics(analysis) for label, analysis in analyses.items()}
        return _Departures(tables, next(iter(analyses.values())).coefficients.get(own.name), fits)

    def _screened(self, variants: dict[str, ObsSpace], background: State | Model) -> _Departures:
        """Apply quality control and bias correction with each operator, without an analysis."""
        map_times = partial(parallel_map, description="Times", inputs=self.background.file or ())
        trajectory = FileTrajectory(background, self.window_hours, map_times=map_times)
        own, found = next(iter(variants.values())), {}
        if any(isinstance(qc, VarQC) for qc in own.setting.filters):
            warn(f"observations.{own.name}: the filter 'variational' (VarQC) does nothing without 'analyse: true'")
        for label, each in variants.items():
            setting = each.setting
            checked = any(isinstance(qc, FirstGuess) or type(qc) not in FILTERS for qc in setting.filters)
            needs_sigma_b = checked or setting.bias or getattr(setting, "gross_errors", None)
            errors = self.background_error if needs_sigma_b else None
            evaluate = partial(_evaluate_rows, setting.operator, errors, self.minimizer.samples, self.seed)
            columns = {"background_error": np.full(len(each.table), np.nan)} | trajectory.evaluate(evaluate, each.table)
            found[label] = screen(each, columns)
        correction = next(iter(found.values())).correction
        tables = {label: each.table for label, each in found.items()}
        return _Departures(tables, correction.coefficients if correction else None, {})


def _evaluate_rows(
    operator: Operator, errors: BackgroundError | None, samples: int, seed: int, state: State, table: pd.DataFrame
) -> Columns:
    """Simulate rows in one field. Their σb, which costs the most, is estimated only if B is given."""
    if errors is None:
        return background_columns(state, table, operator.simulate(state, table), np.full(len(table), np.nan))
    simulation, jacobian = operator.linearise(state, table)
    variance = projected_variance(jacobian @ errors.build(state), samples, stream(seed, "spread"))
    return background_columns(state, table, simulation, np.sqrt(variance))


def _pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the repeats' rows. If there are several, the column ``repeat`` numbers them from 1."""
    if len(tables) == 1:
        return tables[0].rename(columns={"repeat": "given_repeat"})  # a file's own column says nothing of this run
    return pd.concat([table.assign(repeat=number) for number, table in enumerate(tables, 1)], ignore_index=True)


def _pooled_fit(fits: list[dict[str, float]]) -> dict[str, float]:
    """Combine the repeats' analyses: 2J/n of them all, and the worst convergence."""
    table = pd.DataFrame(fits)
    pooled = {"gradient_reduction": table["gradient_reduction"].max()} if "gradient_reduction" in table else {}
    if "chi2_per_obs" in table:
        weights = table["n_used"].where(table["chi2_per_obs"].notna())
        pooled["chi2_per_obs"] = (table["chi2_per_obs"] * weights / weights.sum()).sum(min_count=1)
    return pooled


def _metrics(tables: dict[str, pd.DataFrame], bands: dict[str, Band]) -> dict[str, float]:
    """Calculate each operator's statistics, in all rows and in each band, and compare it with those before it.

    Comparisons with the first operator are named after the other alone, and the rest "LATER/EARLIER".
    """
    metrics: dict[str, float] = {}
    for label, table in tables.items():
        earlier = list(takewhile(label.__ne__, tables))
        for prefix, rows in {"": table, **{f"{name}_": band.select(table) for name, band in bands.items()}}.items():
            metrics |= {f"{label}.{prefix}{key}": value for key, value in departures.summary(rows).items()}
            for control in earlier:
                pair = label if control == earlier[0] else f"{label}/{control}"
                found = departures.comparison(rows, tables[control])
                metrics |= {f"{pair}.{prefix}{key}": value for key, value in found.items()}
        metrics |= {f"{label}.{key}": value for key, value in departures.fractional_spread_range(table).items()}
    return metrics
