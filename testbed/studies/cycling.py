"""A cycling OSSE: the truth evolves, and a forecast from each analysis gives the next background."""

from collections import deque
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import combinations, islice
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from operators import Atmosphere, Simulation, State
from testbed.assimilation.analysis import Analysis
from testbed.assimilation.humidity import LimitedModel
from testbed.assimilation.variational import Assimilation, Minimizer
from testbed.assimilation.window import ForecastTrajectory, Window
from testbed.config.limits import limit_grid, limit_observations, limit_sets
from testbed.config.schema import Label, problem
from testbed.simulation.evolution import TransportConfig
from testbed.simulation.sources import TimedSet
from testbed.simulation.truth import Box
from testbed.simulation.twin import Twin
from testbed.studies.base import Interrupted, Result
from testbed.studies.history import History, Snapshot
from testbed.studies.osse import Osse
from testbed.support.errors import InputError, warn
from testbed.support.interrupts import hold_interrupts
from testbed.support.progress import step
from testbed.verification.forecasts import CONFIDENCE, FREE, Radiosondes, Verifier, forecast_metrics
from testbed.verification.pressure_levels import DOMAIN, HUMIDITY_TOP, level_name
from testbed.verification.scores import square_errors

_MAX_STEPS = 48  # in a window
_MAX_LEADS = 40
_MODEL_NOTE = (
    "The forecast model is no weather model: it carries temperature and humidity along with given winds. "
    "It has no dynamics and no physics, and the air that flows in is known without error."
)


class WindowMinimizer(Minimizer):
    """How each window is analysed."""

    method: Literal["3d-var", "4d-var"] = Field(
        "3d-var", description="3D-Var with FGAT (first guess at appropriate time), or strong-constraint 4D-Var."
    )


@dataclass
class _CaseState:
    """What one case carries from one cycle to the next."""

    study: "Cycling"
    start: State  # the background at the window's first step
    forecasts: deque[State]  # all valid at the last analysis time: that analysis, then forecasts of growing lead
    is_main: bool  # the last case, which alone has diagnostics
    analysis: Analysis | None = None


class Cycling(Osse):
    """Cycles of forecast and analysis, by 3D-Var with FGAT or by 4D-Var, compared with a free run.

    Bias coefficients, those of VarBC included, pass from each cycle to the next.
    """

    observations: dict[Label, TimedSet] = Field(min_length=1, description="The sets, by name.")  # type: ignore[assignment]
    minimizer: WindowMinimizer = WindowMinimizer()
    model: TransportConfig = TransportConfig()
    cycles: int = Field(20, ge=1, le=2000, description="The number of windows; the first starts at the truth's time.")
    spin_up: int = Field(0, ge=0, description="How many of the first cycles the metrics' means leave out.")
    window_hours: float = Field(6.0, gt=0, le=240, description="A window's length in hours, analysed at its middle.")
    forecast_hours: float = Field(24.0, ge=0, description="The longest lead in hours; scores are a window apart.")
    radiosondes: Radiosondes | None = Field(None, description="Also verify the forecasts against radiosondes.")
    levels_hpa: list[Annotated[float, Field(ge=1, le=1100)]] = Field(
        [], description="Pressure levels on which to score relative humidity and the fit to radiosondes, in hPa."
    )
    regions: dict[Label, Box] = Field({}, description="Regions with their own mean profiles and fit to radiosondes.")

    # Removes the key `repeats`, and makes the inherited methods count cycles in its place.
    repeats: ClassVar[Any] = property(lambda self: self.cycles)  # type: ignore[misc]
    _counted: ClassVar[str] = "cycles"

    @property
    def _steps(self) -> int:
        """The number of model steps in a window."""
        return round(60 * self.window_hours / self.model.step_minutes)

    @model_validator(mode="after")
    def _check_consistency(self, info: ValidationInfo) -> Self:
        steps, hours = self._steps, self.model.step_minutes / 60
        if not (1 <= steps <= _MAX_STEPS and np.isclose(steps * hours, self.window_hours)):
            raise problem(f"must be from 1 to {_MAX_STEPS} whole steps of model.step_minutes", "window_hours")
        if self.forecast_hours > _MAX_LEADS * self.window_hours:
            raise problem(f"may be at most {_MAX_LEADS} windows", "forecast_hours")
        if FREE in self.cases:
            raise problem("this name is reserved for the free run; rename the case", "cases", FREE)
        if DOMAIN in self.regions:
            raise problem("this name is reserved for the whole domain; rename the region", "regions", DOMAIN)
        layers = [f"_{name}" for name in self.layers_hpa]
        endings = {
            "levels_hpa": [*layers, *map(level_name, self.levels_hpa)],
            "regions": [region + layer for region in self.regions for layer in ("", *layers)],
        }
        for key, names in endings.items():
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise problem(f"two scores' names would end in '{twice}'; drop or rename one", key)
        allowed = hours * (np.arange(steps) - steps // 2)
        for name, each in self.observations.items():
            if not all(np.isclose(hour, allowed).any() for hour in each.hours or ()):
                choices = ", ".join(f"{hour:g}" for hour in allowed)
                raise problem(f"the window's steps are at {choices} h; use those", "observations", name, "hours")
        sets = self.observations.values()
        counts = [each.window_size(self.network, self.truth, steps, self.window_hours) for each in sets]
        limit_sets(zip((each.operator.quantity for each in sets), counts, strict=True), "observations")
        if self.radiosondes:
            limit_observations(self.radiosondes.network.size() * self.radiosondes.profile.count, "radiosondes")
        limit_grid(self.truth.points[0] * self.truth.points[1] * self.truth.levels * steps, "truth", "points")
        return super()._check_consistency(info)  # type: ignore[operator]

    def run(self) -> Result:
        """Advance the truth, the free run and every case through each window, and verify them at its middle."""
        with step("Preparing the truth and the model"):
            twin = Twin(self.truth, self.background, self.background_error, self.seed, self.model.wind)
            free, first = twin.background(), twin.on_analysis_grid(twin.truth)
            if not (isinstance(first, Atmosphere) and isinstance(twin.truth, Atmosphere)) or first.grid.is_profile:
                culprit = twin.truth.grid.is_profile or not twin.truth.has_air
                file = self.truth.file if culprit else ", ".join(self.background.file or ())
                raise InputError(f"{file}: cycling needs temperature and humidity on a grid")
            model = LimitedModel(self.model.build(first, cached_steps=2 * self._steps))
            nature = self.model.truths(twin.truth, self.seed)
        leads = int(self.forecast_hours / self.window_hours + 1e-9)
        variants: dict[str, Any] = self._variants or {"analysis": self}
        main = list(variants)[-1]
        runs = {name: _CaseState(case, free, deque(maxlen=leads + 1), name == main) for name, case in variants.items()}
        regions = {name: box.area() for name, box in self.regions.items()}
        for name, area in regions.items():
            if not area.contains(*first.grid.mesh()).any():
                raise InputError(f"regions.{name}: holds no point of the model's grid")
        verifier = Verifier(first, self.radiosondes, self.layers_hpa, self.seed, self.levels_hpa, regions)
        history = History([FREE, *runs], self.layers_hpa)

        last: Snapshot | None = None
        try:
            for cycle in self._repeats_with_progress():
                window = Window(model, cycle, self._steps, timedelta(minutes=self.model.step_minutes), twin.time)
                truths = list(islice(nature, window.steps))
                simulated: dict[tuple, Simulation] = {}
                truth, time = twin.on_analysis_grid(truths[window.middle]), window.time(window.middle)
                assert isinstance(truth, Atmosphere)
                now = window.start + window.middle
                since = max(now - window.steps, 0)
                free = model.advance(free, since, now - since)
                done = {name: self._cycle(twin, run, window, truths, simulated) for name, run in runs.items()}
                with hold_interrupts():
                    states: dict[tuple[str, float], Any] = {(FREE, 0.0): free}
                    history.errors[FREE].append(square_errors(free, truth))
                    for name, (background, analysis) in done.items():
                        history.add(name, analysis, background, truth)
                        states |= {(name, self.window_hours * n): each for n, each in enumerate(runs[name].forecasts)}
                    verifier.score(cycle, truth, time, states, cycle >= self.spin_up)
                    last = Snapshot(truth, time, background, {name: each for name, (_, each) in done.items()})
            assert last is not None
            return self._verified(self._result(twin, last, history), verifier, history)
        except KeyboardInterrupt:
            if last is None:
                raise
            with hold_interrupts():
                result = self._verified(self._result(twin, last, history), verifier, history)
                raise Interrupted(result, self._kept(last, history)) from None

    def _cycle(
        self, twin: Twin, run: _CaseState, window: Window, truths: list[State], simulated: dict
    ) -> tuple[State, Analysis]:
        """Analyse one window and advance the case. Return its background and analysis at the window's middle."""
        study, bias = run.study, run.analysis.coefficients if run.analysis else {}
        observations = [
            each.observe(name, window, truths, study.network, self.seed, simulated).load(window.cycle, bias.get(name))
            for name, each in study.observations.items()
        ]

        def forecast(state: State, from_slot: int, to_slot: int) -> State:
            return window.model.advance(state, window.start + from_slot, to_slot - from_slot)

        background, is_4d = forecast(run.start, 0, window.middle), study.minimizer.method == "4d-var"
        slot = 0 if is_4d else window.middle  # where the increment is valid
        start, diagnose = run.start if is_4d else background, run.is_main and window.cycle >= self.spin_up
        errors = twin.errors_of(start, window.cycle, window.time(slot))(study.background_error)
        analysis = Assimilation(errors, study.minimizer).run(
            start,
            observations,
            self.stream("background error in observations", window.cycle),
            observer=window if is_4d else None,
            trajectory=None if is_4d else ForecastTrajectory(window, run.start),
            diagnostics=self.diagnostics if diagnose else None,
            truth=twin.on_analysis_grid(truths[slot]) if diagnose else None,
        )
        run.analysis = replace(analysis, state=forecast(analysis.state, slot, window.middle))
        run.start = forecast(run.analysis.state, window.middle, window.steps)
        run.forecasts.appendleft(run.analysis.state)
        previous = window.start + window.middle - window.steps  # the step of the last analysis
        for lead in range(1, len(run.forecasts)):
            run.forecasts[lead] = window.model.advance(run.forecasts[lead], previous, window.steps)
        return background, run.analysis

    def _verified(self, result: Result, verifier: Verifier, history: History) -> Result:
        """Add the forecasts' scores, and the ratios between the cases' departures, to a result."""
        result.notes.append(_MODEL_NOTE)
        if any(self.model.error.temperature_drift.values()):
            result.notes.append("The forecast model's temperature bias is injected.")
        spin_up = self._spin_up(history)
        forecasts = result.data["forecasts"] = verifier.forecasts(spin_up)
        if verifier.on_levels and len(history) > self.spin_up:
            result.data["radiosondes"] = verifier.radiosondes()
            result.data["radiosonde-levels"] = verifier.on_levels.dataset()
        if verifier.analyses.cycles:
            result.data["analyses"] = verifier.analyses.dataset()
        self._warn_of_missing(set(forecasts["score"].values))
        metrics, main = result.metrics, str(forecasts["run"].values[-1])
        for control, case in combinations(self.cases, 2):
            for name in [key.removeprefix(f"{case}.") for key in metrics if key.startswith(f"{case}.")]:
                if name.endswith(("_rms", "_spread")) and metrics.get(f"{control}.{name}"):
                    metrics[f"{case}/{control}.{name}"] = metrics[f"{case}.{name}"] / metrics[f"{control}.{name}"]
        for run in forecasts["run"].values[1:]:
            for name in ("humidity", "temperature"):
                scores = forecasts.sel(score=f"{name}_error", run=run, lead=0)
                found = {"free": float(scores["ratio"].sel(control=FREE))}
                early, late = np.array_split(scores["value"].to_numpy()[spin_up:], 2)
                found |= {"late": late.mean() / early.mean()} if late.size and early.any() else {}
                for prefix in [""] * (run == main) + [f"{run}."] * bool(self.cases):
                    metrics |= {f"{prefix}{name}_error_ratio_{k}": v for k, v in found.items() if np.isfinite(v)}
        metrics |= forecast_metrics(forecasts) | verifier.analyses.metrics(CONFIDENCE)
        return result

    def _warn_of_missing(self, scores: set[str]) -> None:
        """Warn of the levels and regions that were asked for, and lack a score."""
        for level in self.levels_hpa:
            if level > HUMIDITY_TOP and f"relative_humidity_error{level_name(level)}" not in scores:
                warn(f"levels_hpa: {level:g} hPa has no score, since it is under the ground or the lowest model level")
            elif self.radiosondes and f"temperature_sonde_fit{level_name(level)}" not in scores:
                warn(f"levels_hpa: no radiosonde reports {level:g} hPa; widen radiosondes.profile, within the model")
            elif not self.radiosondes and level <= HUMIDITY_TOP:
                warn(f"levels_hpa: {level:g} hPa is too high for humidity, and has no score without radiosondes")
        for name in self.regions if self.radiosondes else ():
            if f"temperature_sonde_bias_{name}" not in scores:
                warn(f"regions.{name}: no radiosonde reports from there; give radiosondes.network more sites")
