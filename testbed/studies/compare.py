"""A comparison of two operators on the same rays: their values, Jacobians, run times and analyses in an OSSE."""

import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PrivateAttr, model_validator
from scipy.sparse.linalg import LinearOperator

from operators import OPERATORS, Operator, State
from testbed.config.limits import limit_observations
from testbed.config.schema import File, problem
from testbed.files.datasets import table_to_dataset, to_dataset
from testbed.observing.filters import AnyFilter, FirstGuess
from testbed.observing.sets import OPERATOR_CHOICE, AnyError, AnyOperator
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.skies import AnySky, RandomSky
from testbed.simulation.soundings import Profile
from testbed.simulation.sources import SimulatedSource, observe
from testbed.simulation.twin import Twin
from testbed.studies.base import Result
from testbed.studies.cases import CaseInputs, analyse_cases
from testbed.studies.shared import TwinStudy
from testbed.support.errors import InputError, errors_at
from testbed.support.progress import step
from testbed.verification.scores import error_metrics, error_profiles, scored_fields, square_errors
from testbed.verification.summary import analysis_metrics

# Settings at which further refinement changes nothing that matters. Other quantities' operators are exact.
_CONVERGED: dict[str, dict[str, Any]] = {
    "std": {"name": "std", "nodes": 2001, "newton_steps": 10},
    "bending_angle": {"name": "ro-shoot", "scheme": "rk4", "step": 500.0},
    "excess_phase": {"name": "ro-excess-phase", "intervals": 200},
}
_SHARED_WITH_REFERENCE = {
    "constants",
    "compressibility",
    "earth_radius",
    "satellite_radius",
    "azimuth",
    "top",
}  # from A
_DRAWS = 16  # of background errors, on which the Jacobians are compared
_TIMINGS = 3
_ENOUGH_SECONDS = 1.0  # of processor time, after which a timing is not repeated


class Compare(TwinStudy):
    """Operator B compared with operator A, and both with a reference that also simulates an OSSE's observations."""

    a: AnyOperator = Field(description="The operator to compare with, such as the one in use.")
    b: AnyOperator = Field(description="The operator under test.")
    reference: AnyOperator | None = Field(None, description="By default the most exact built-in operator.")
    network: AnyNetwork = Field(RandomNetwork(count=40, margin=0.25), description="The stations or tangent points.")
    sky: AnySky = Field(RandomSky(count=25), description="For slant delays: the directions.")
    profile: Profile | None = Field(None, description="For occultations and radiosondes: the heights.")
    file: File | None = Field(None, description="Take the whole geometry from an observation file instead.")
    error: AnyError | None = Field(None, description="The model of R; by default a usual one for the quantity.")
    filters: list[AnyFilter] = Field([FirstGuess()], description="The quality control filters, in order.")
    analyse: bool = Field(True, description="Whether to run the OSSE.")

    _sets: dict[str, SimulatedSet] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        for key, other in (("b", self.b), ("reference", self.reference or self.a)):
            if other.quantity != self.a.quantity:
                raise problem(f"gives {other.quantity}, but {self.a.name} gives {self.a.quantity}", key)
        shared = {key: getattr(self, key) for key in ("sky", "profile", "error", "filters")}
        shared |= {"file": self.file, "simulate_with": self.reference or self._default_reference()}
        self._sets = {"a": SimulatedSet(operator=self.a, **shared), "b": SimulatedSet(operator=self.b, **shared)}
        limit_observations(self._sets["a"].size(self.network, self.truth), "network")
        return self

    def _default_reference(self) -> Operator:
        """Build the most exact operator, with A's constants and Earth. For a user's own quantity, return A itself."""
        built_in = [{"name": name} for name, kind in OPERATORS.items() if kind.quantity == self.a.quantity]
        if not built_in or "receiver_height" in self.a.geometry:
            return self.a
        choice = _CONVERGED.get(self.a.quantity, built_in[0])
        shared = _SHARED_WITH_REFERENCE & set(OPERATORS[choice["name"]].model_fields)
        return OPERATOR_CHOICE.build(self.a.model_dump(include=shared) | choice)

    def run(self) -> Result:
        """Compare the operators on the truth, and then in an analysis if ``analyse`` is set."""
        with step("Preparing the truth"):
            twin = self._twin()
            truth, valid = twin.truth, twin.time
            transform = self.background_error.build(truth)
        with step("Simulating with the reference"):
            (source,) = observe({"rays": self._sets["a"]}, truth, valid, self.network, self.seed)
        rays = source.geometry.assign(reference=source.exact.value, flag_reference=source.exact.flag)
        metrics: dict[str, float] = {}
        jacobians = {}
        for key, setting in self._sets.items():
            with step(f"Operator {key.upper()}: {setting.operator.name}"), errors_at(key):
                simulation, jacobians[key] = setting.operator.linearise(truth, source.geometry)
                metrics |= _timings(key, setting.operator, truth, source.geometry)
            rays = rays.assign(**{key: simulation.value, f"flag_{key}": simulation.flag})
        both = rays[["a", "b"]].notna().all(axis=1).to_numpy()
        if not both.any():
            reasons = sorted({*rays["flag_a"], *rays["flag_b"]} - {"ok"}) or ["there are none"]
            raise InputError(f"no ray can be modelled by both operators: {'; '.join(reasons)}")

        with step("Comparing the Jacobians"):
            draws = [transform.draw(self.stream("jacobians", draw)) for draw in range(_DRAWS)]
            of_a, of_b = (np.array([jacobians[key].matvec(draw) for draw in draws]) for key in "ab")
            size = np.where(both & of_a.any(axis=0), np.sqrt(np.mean(of_a**2, axis=0)), np.nan)
            rays["jacobian_difference"] = np.sqrt(np.mean((of_b - of_a) ** 2, axis=0)) / size
            sensitivity = _sensitivity(truth, jacobians, both)
        rays["units"], rays["quantity"] = self.a.units, self.a.quantity
        data = {"rays": table_to_dataset(rays, "The operators' values on the truth"), "sensitivity": sensitivity}
        result = Result(_ray_metrics(rays[both]) | metrics, data, self._notes(rays))
        if self.analyse:
            self._add_analyses(result, twin, source)
        return result

    def _add_analyses(self, result: Result, twin: Twin, source: SimulatedSource) -> None:
        """Analyse the same observations and background with each operator."""
        background, truth, valid = twin.background(), twin.on_analysis_grid(twin.truth), twin.time
        sets = {key: source._replace(setting=setting).load() for key, setting in self._sets.items()}
        cases = {key: CaseInputs([each], self.background_error, self.minimizer) for key, each in sets.items()}
        analyses = dict(analyse_cases(background, cases, self.seed, "background error in observations"))
        errors = {"background": square_errors(background, truth)}
        for key in analyses:
            errors[key] = square_errors(analyses[key].state, truth)
            scores = analysis_metrics(analyses[key]) | error_metrics(errors[key], errors["background"])
            kept = [name for name in scores if name in ("n_used", "chi2_per_obs") or name.endswith("_error_ratio")]
            result.metrics |= {f"{key}_{name}": scores[name] for name in kept}
            result.data[f"analysis-{key}"] = to_dataset(analyses[key].state, f"With {key.upper()}", valid)
        errors["increment"] = square_errors(analyses["a"].state, background)
        errors["difference"] = square_errors(analyses["b"].state, analyses["a"].state)
        for name in scored_fields(background):
            if (size := errors["increment"].mean(name)) > 0:
                result.metrics[f"{name}_analysis_difference"] = np.sqrt(errors["difference"].mean(name) / size)
        result.data["errors"] = error_profiles(errors, truth)

    def _notes(self, rays: pd.DataFrame) -> list[str]:
        used = {"A": self.a, "B": self.b, "The reference": self._sets["a"].simulator}
        notes = [f"{role} is {_describe(operator)}." for role, operator in used.items()]
        notes.append(self.truth.describe() + " The reference simulates the OSSE's observations from it." * self.analyse)
        for role, key in zip(used, ("a", "b", "reference"), strict=True):
            counts = rays[f"flag_{key}"][rays[f"flag_{key}"] != "ok"].value_counts()
            notes += [f"{role} flags {count:,} of {len(rays):,} rays: {reason}." for reason, count in counts.items()]
        return notes


def _describe(operator: Operator) -> str:
    """Write an operator's name, with those of its options that differ from the defaults."""
    options = ", ".join(f"{key} = {value}" for key, value in operator.model_dump(exclude_defaults=True).items())
    return f"{operator.name} ({options})" if options else operator.name


def _ray_metrics(rays: pd.DataFrame) -> dict[str, float]:
    difference = rays["b"] - rays["a"]
    metrics = {"n_compared": len(rays), "difference_mean": difference.mean(), "difference_max": difference.abs().max()}
    spreads = {"difference": difference} | {f"{key}_error": rays[key] - rays["reference"] for key in "ab"}
    metrics |= {f"{name}_rms": np.sqrt((values**2).mean()) for name, values in spreads.items()}
    return metrics | {"jacobian_difference": np.sqrt((rays["jacobian_difference"] ** 2).mean())}


def _timings(key: str, operator: Operator, state: State, table: pd.DataFrame) -> dict[str, float]:
    """Measure the processor seconds to simulate and to linearise all the rays, as the least of a few tries."""

    def best(work: Callable[..., object]) -> float:
        taken: list[float] = []
        while len(taken) < _TIMINGS and sum(taken) < _ENOUGH_SECONDS:
            start = time.process_time()
            work(state, table)
            taken.append(time.process_time() - start)
        return min(taken)

    return {f"{key}_simulate_seconds": best(operator.simulate), f"{key}_linearise_seconds": best(operator.linearise)}


def _sensitivity(state: State, jacobians: dict[str, LinearOperator], rays: np.ndarray) -> xr.Dataset:
    """Calculate the rays' r.m.s. response to a typical error throughout one level of one variable."""
    heights = "level", state.mean_heights, {"long_name": "mean height of the level", "units": "m"}
    dataset = xr.Dataset(coords={"height": heights}, attrs={"title": "R.m.s. response to a typical error on a level"})
    for name, errors in state.unpack(state.typical_errors()).items():
        if errors.ndim == 3:
            responses = np.empty((len(jacobians), errors.shape[2]))
            for level in range(errors.shape[2]):
                change = np.zeros(state.vector.size)
                state.unpack(change)[name][..., level] = errors[..., level]
                responses[:, level] = [np.sqrt(np.mean(h.matvec(change)[rays] ** 2)) for h in jacobians.values()]
            for key, response in zip(jacobians, responses, strict=True):
                dataset[f"{key}_{name}"] = "level", response, {"long_name": f"response of {key.upper()} to {name}"}
    return dataset
