"""Bending-angle operators side by side on the same occultations: their errors and times (Li et al. 2001 §3)."""

import time
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from operators import Operator, Simulation, State, use_threads
from testbed.assimilation.background_error import BackgroundError
from testbed.config.limits import limit_observations
from testbed.config.schema import File, Label, problem
from testbed.files.datasets import table_to_dataset
from testbed.files.identity import place_names
from testbed.files.models import Model
from testbed.files.observations import read_observations
from testbed.files.tables import require_columns
from testbed.observing.sets import AnyOperator
from testbed.observing.trajectory import OUTSIDE_WINDOW, served
from testbed.simulation.backgrounds import DrawnBackground
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.occultations import OccultationNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.soundings import Profile
from testbed.simulation.truth import Truth
from testbed.studies.base import Result, Study
from testbed.support.errors import InputError, errors_at, warn
from testbed.support.progress import step
from testbed.verification.significance import paired_ratio

_SCORES = ["milliseconds", "rms_error", "relative_error", "numerical_error"]


class OccultationScan(Study):
    """Each operator's bending angles in a model, compared with measurements and with a reference operator.

    Metrics are named ``OPERATOR.`` and then ``milliseconds`` (for one occultation), ``rms_error`` and
    ``relative_error`` (against the measurements) or ``numerical_error`` (against the reference), each a mean over
    the occultations. Every operator after the first is also compared with the first: ``time_saved``, each error's
    ``_ratio`` with its 95% limits ``_ratio_low`` and ``_ratio_high``, ``_wins``, the number of occultations in which
    the error is smaller, and ``largest_difference``, the greatest relative difference in any ray's bending angle.
    With ``layers_km``, ``percent_LOW_to_HIGH_km`` is the mean difference from the reference in each layer, in %.
    """

    truth: Truth = Field(Truth(), description="What the measurements are simulated from; with 'file', the model.")
    background_error: BackgroundError = Field(BackgroundError(), description="B. The model is the truth plus a draw.")
    network: AnyNetwork = Field(RandomNetwork(count=10), description="The occultations' tangent points.")
    profile: Profile = Field(Profile(), description="The impact heights of each occultation.")
    file: File | None = Field(None, description="Real bending angles to use; the model is then the truth itself.")
    window_hours: float = Field(3.0, ge=0, description="Real rays further than this from the model's time are flagged.")
    operators: dict[Label, AnyOperator] = Field(min_length=1, description="The operators to compare, by label.")
    reference: AnyOperator = Field(description="The most exact operator. It also simulates the measurements.")
    rounds: int = Field(1, ge=1, le=100, description="Each timing is the shortest of this many runs.")
    shown: int = Field(1, ge=1, description="Which occultation is drawn, counting from 1.")
    layers_km: list[float] = Field(
        [], description="Edges of layers of impact height. If given, the report shows differences from the reference."
    )

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        places = {("operators", name): each for name, each in self.operators.items()} | {("reference",): self.reference}
        for keys, operator in places.items():
            if operator.quantity != "bending_angle":
                raise problem(f"{operator.name} gives no bending angles; choose one such as ro-1d", *keys)
        if len(self.layers_km) == 1 or (np.diff(self.layers_km) <= 0).any():
            raise problem("give two or more ascending impact heights in km, such as [3, 10, 30]", "layers_km")
        limit_observations(self.network.size() * self.profile.count, "network")
        return self

    def run(self) -> Result:
        """Time each operator on each occultation, and score all of them on the rays that all can model."""
        with step("Preparing the measurements"):
            model, table = self._measurements()
            reference = self.reference.simulate(model, table)
        occultations = list(table.groupby("occultation", sort=False).indices.values())
        if self.shown > len(occultations):
            raise InputError(f"shown: there are {len(occultations)} occultations, not {self.shown}")
        flags = {"reference": reference.flag}
        rays = table[["occultation", "latitude", "longitude", "impact_parameter", "value"]].assign(
            impact_height=table["impact_parameter"] - table["radius_of_curvature"], reference=reference.value
        )
        found, seconds = [], []
        for name, operator in self.operators.items():
            values, flags[name] = np.empty(len(table)), np.empty(len(table), object)
            with step(f"Timing {name}", len(occultations)) as advance, errors_at(f"operators.{name}"):
                for rows in occultations:
                    simulation, spent = self._timed(operator, model, table.iloc[rows])
                    values[rows], flags[name][rows] = simulation.value, simulation.flag
                    seconds.append(spent)
                    advance()
            found.append(rays.assign(operator=name, model=values))

        # All operators are scored on the same rays, so the first reason that any gives is the ray's flag.
        reasons = pd.DataFrame({"measured": table["quality"].to_numpy()} | flags)
        flag = np.array([next((each for each in row if each != "ok"), "ok") for row in reasons.to_numpy()])
        if "ok" not in flag:
            raise InputError(f"{self.file or 'profile'}: no ray can be modelled: {', '.join(np.unique(flag))}")
        rays = pd.concat([each.assign(flag=flag) for each in found], ignore_index=True)
        scores = _scores(rays).assign(milliseconds=1e3 * np.array(seconds))
        used = flag == "ok"
        metrics = {"n_occultations": len(occultations), "n_used": used.sum(), "flagged_fraction": 1 - used.mean()}
        metrics |= _metrics(scores)
        first, *others = (each["model"][used] for each in found)
        for name, other in zip(list(self.operators)[1:], others, strict=True):
            metrics[f"{name}.largest_difference"] = (other / first - 1).abs().max()
        data = {
            "rays": table_to_dataset(rays.assign(units="rad"), "Each operator's bending angles"),
            "scores": table_to_dataset(scores, "Each operator's errors and time, by occultation"),
        }
        left = [f"Rays left out, {why}: {count}." for why, count in pd.Series(flag[~used]).value_counts().items()]
        if self.layers_km:
            metrics |= _layer_metrics(rays, self.layers_km)
            drawn = "" if self.file else " The model is the truth plus a draw from B."
            return Result(metrics, data, [self.truth.describe() + drawn, *left])
        source = f"The model is {self.truth.file or 'synthetic'}, and the measurements are {self.file}."
        if not self.file:
            source = (
                f"{self.truth.describe()} The measurements are simulated from it, without noise. The model is the "
                "truth plus a draw from B, so its error against them is injected."
            )
        return Result(metrics, data, [source, "Times are those of the machine that made this run.", *left])

    def _measurements(self) -> tuple[State, pd.DataFrame]:
        """Return the model, and the rays with their measured ``value`` and ``quality``."""
        truth, valid = self.truth.build(self.seed)
        if self.file:
            table = read_observations(self.file, "bending_angle").reset_index(drop=True)
            needed = {name for each in (self.reference, *self.operators.values()) for name in each.geometry}
            require_columns(table, ("occultation", "value", *sorted(needed)), self.file, "this study")
            quality = table.get("quality", pd.Series("ok", table.index)).fillna("ok")
            table["occultation"] = place_names(table)
            if self.truth.file and len(Model(self.truth.file).times):
                if (near := served(pd.DatetimeIndex([valid]), table, self.window_hours)).any():
                    quality = quality.where(near, OUTSIDE_WINDOW)
                else:  # the operators can still be timed, and compared with one another
                    far = f"no ray is within {self.window_hours:g} h of the model's time, {valid}"
                    warn(f"{self.file}: {far}; the errors against the measurements are those of other weather")
            return truth, table.assign(quality=quality.where(table["value"] > 0, "value missing or not positive"))
        if isinstance(self.network, OccultationNetwork):
            table = self.network.profiles(truth, self.network.around(valid), self.profile, self.seed)
        else:
            places = self.network.stations(truth, self.stream("network", ""))
            table = self.profile.occultations(places, self.stream("geometry"))
        measured = self.reference.simulate(truth, table)
        model = DrawnBackground(self.background_error).make(truth, valid, self.stream("background"))
        return model, table.assign(value=measured.value, quality=measured.flag)

    def _timed(self, operator: Operator, model: State, table: pd.DataFrame) -> tuple[Simulation, float]:
        """Simulate on one thread. Also return the processor seconds, which other work on the machine hardly changes."""
        times = []
        with use_threads(1):
            operator.simulate(model, table.iloc[:1])  # loads the kernel and builds the field
            for _ in range(self.rounds):
                start = time.thread_time()
                simulation = operator.simulate(model, table)
                times.append(time.thread_time() - start)
        return simulation, min(times)


def _scores(rays: pd.DataFrame) -> pd.DataFrame:
    """Calculate the r.m.s. errors, with a row for each operator and occultation, in the rays' order."""
    model = rays["model"].where(rays["flag"] == "ok")
    errors = pd.DataFrame({"rms_error": model - rays["value"]})
    errors["relative_error"] = model / rays["value"] - 1
    errors["numerical_error"] = model / rays["reference"] - 1
    return ((errors**2).groupby([rays["operator"], rays["occultation"]], sort=False).mean() ** 0.5).reset_index()


def _layer_metrics(rays: pd.DataFrame, edges: list[float]) -> dict[str, float]:
    """Average each operator's difference from the reference, in %, between these impact heights in km."""
    rays, metrics = rays[rays["flag"] == "ok"], {}
    percent, height = 100 * (rays["model"] / rays["reference"] - 1), rays["impact_height"].round(3) / 1e3
    for low, high in pairwise(edges):
        inside = height.between(low, high, "both" if high == edges[-1] else "left")
        if not inside.any():
            raise InputError(f"layers_km: no ray from {low:g} to {high:g} km can be modelled; change that layer")
        for name, mean in percent[inside].groupby(rays["operator"], sort=False).mean().items():
            metrics[f"{name}.percent_{low:g}_to_{high:g}_km"] = mean
    return metrics


def _metrics(scores: pd.DataFrame) -> dict[str, float]:
    """Average each operator's scores over the occultations, and compare them with the first operator's."""
    tables = {name: rows.set_index("occultation")[_SCORES] for name, rows in scores.groupby("operator", sort=False)}
    first, metrics = next(iter(tables.values())), dict[str, float]()
    for name, own in tables.items():
        found = own.mean().to_dict()
        if own is not first:
            ratios = own.mean() / first.mean()
            found["time_saved"] = 1 - ratios.pop("milliseconds")
            for key, ratio in ratios.items():
                found |= {f"{key}_ratio": ratio, f"{key}_wins": int((own[key] < first[key]).sum())}
                _, low, high = paired_ratio(own[key].to_numpy(), first[key].to_numpy())
                if np.isfinite(low):
                    found |= {f"{key}_ratio_low": low, f"{key}_ratio_high": high}
        metrics |= {f"{name}.{key}": value for key, value in found.items()}
    return metrics
