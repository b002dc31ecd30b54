"""The study ``estimate-background``: B from an ensemble's members or from forecast differences, as a stored file."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from covariance.correlations import ShapeName
from operators import State
from testbed.assimilation.stored_errors import STORED_NAME, STORED_VARIABLES, mean_length_km
from testbed.config.schema import ModelFileList, Section, Time, problem
from testbed.files.comparison import mismatch
from testbed.files.ensembles import find_members
from testbed.files.models import Model
from testbed.files.paths import expand_paths, source_name
from testbed.simulation.truth import Box
from testbed.studies.base import Result, Study
from testbed.support.errors import InputError, warn
from testbed.support.progress import step
from testbed.verification.background_statistics import estimate_from_differences, estimate_from_ensembles


class Forecasts(Section):
    """Forecasts of two ranges, such as 24 h and 12 h, which are paired by their valid times."""

    longer: ModelFileList = Field(description="Model files or globs with the forecasts of the longer range.")
    shorter: ModelFileList = Field(description="Those with the forecasts of the shorter range.")
    member: int | None = Field(None, description="Which member to read, if the model's files hold an ensemble.")


class EstimateBackground(Study):
    """Estimate B from an ensemble or from forecast differences, and store it for ``background_error.file``.

    The metrics are ``VARIABLE_sigma``, the root mean square over the levels; ``VARIABLE_length_km``, their mean
    weighted by variance; and ``VARIABLE_vertical_length`` in m. Humidity's σ is a fraction of saturation, and
    refractivity's a fraction of itself.
    """

    members: ModelFileList | None = Field(
        None, description="Model files that number their members, or a file for each member."
    )
    forecasts: Forecasts | None = Field(None, description="In place of `members`: the NMC method's forecasts.")
    times: list[Time] | None = Field(None, min_length=1, description="The valid times to use (UTC); by default all.")
    area: Box | None = Field(None, description="The part of the files to read; by default all of it.")
    shape: ShapeName = Field("gaussian", description="The horizontal correlation function that is fitted.")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.members and self.forecasts:
            raise problem("give this or 'members', not both", "forecasts")
        if not (self.members or self.forecasts):
            raise problem("missing; give an ensemble's files, or else 'forecasts' for the NMC method", "members")
        return self

    def run(self) -> Result:
        source, models = self._models()
        groups = self._by_time(source, models)
        estimate = estimate_from_differences if self.forecasts else estimate_from_ensembles
        data = estimate(self._read(groups), self.shape).assign_attrs(samples_from=source)
        count, about = data.attrs["samples"], f"{data.attrs['domain']}, in {source}"
        what = "forecast differences" if self.forecasts else f"members at {len(groups)} time{'s' * (len(groups) > 1)}"
        doubt = "Forecast differences only stand in for" if self.forecasts else "An ensemble's spread often understates"
        notes = [
            f"B is estimated from {count} {what}, over {about}.",
            f"An experiment uses it with 'background_error: {{file: FOLDER/{STORED_NAME}.nc}}'. {doubt} the "
            "background's error: 'background_error.scale' multiplies the standard deviations.",
        ]
        metrics = {"n_samples": count, "n_times": len(groups)} | _metrics(data)
        for name in STORED_VARIABLES:
            if (km := metrics.get(f"{name}_length_km", 0)) > (size := data.attrs["domain_km"]) / 2:
                cause = f"is over half the domain's {size:,.0f} km, so it is poorly determined"
                warn(f"the length scale of {name.replace('_', ' ')}, {km:,.0f} km, {cause}")
        return Result(metrics, {STORED_NAME: data}, notes)

    def _models(self) -> tuple[str, dict[str, Model]]:
        """Open each member, or each range of forecasts. Return the name of them all, and each by its own name."""
        if forecasts := self.forecasts:
            longer, shorter = (Model(files, forecasts.member) for files in (forecasts.longer, forecasts.shorter))
            if both := set(expand_paths(forecasts.longer)) & set(expand_paths(forecasts.shorter)):
                raise InputError(f"{min(both)}: is in both forecasts.longer and forecasts.shorter")
            return f"{longer.name} and {shorter.name}", {longer.name: longer, shorter.name: shorter}
        assert self.members
        return source_name(self.members), {str(each): Model(*each) for each in find_members(self.members)}

    def _by_time(self, source: str, models: Mapping[str, Model]) -> dict[pd.Timestamp, dict[str, Model]]:
        """Group the models by the valid times that two or more of them hold. Those without a time form one group."""
        held: dict[pd.Timestamp, dict[str, Model]] = {}
        for name, model in models.items():
            for time in list(model.times) or [pd.NaT]:
                held.setdefault(time, {})[name] = model
        groups = {time: each for time, each in held.items() if len(each) > 1}
        needs = "both forecasts" if self.forecasts else "two members or more"
        if self.times:
            if missing := [time for time in self.times if pd.Timestamp(time) not in groups]:
                raise InputError(f"{source}: does not hold {needs} at {missing[0]}, which 'times' asks for")
            groups = {time: groups[time] for time in map(pd.Timestamp, self.times)}
        if len(groups) < (2 if self.forecasts else 1):
            least = "two valid times" if self.forecasts else "one valid time"
            raise InputError(f"{source}: B needs {needs} at {least} at least, and has that at {len(groups)}")
        if not self.times and (unused := [time for time in held if time not in groups]):
            warn(f"{source}: {len(unused)} of {len(held)} times lack {needs} and are left out, such as {unused[0]}")
        return groups

    def _read(self, groups: Mapping[pd.Timestamp, Mapping[str, Model]]) -> Iterator[list[State]]:
        """Read one time after another, and refuse by name a state that does not go with the first."""
        area, first = self.area.area() if self.area else None, None
        with step("Reading the samples", len(groups)) as advance:
            for time, models in groups.items():
                states = {name: model.state(time, area) for name, model in models.items()}
                first = first or next(iter(states.items()))
                for name, state in states.items():
                    if cause := mismatch(state, first[1]):
                        raise InputError(f"{name}: cannot be compared with the first sample, {first[0]}: {cause}")
                yield list(states.values())
                advance()


def _metrics(data: xr.Dataset) -> dict[str, float]:
    metrics = {}
    for name in STORED_VARIABLES:
        if f"{name}_sigma" in data:
            metrics[f"{name}_sigma"] = float(np.sqrt((data[f"{name}_sigma"] ** 2).mean()))
            if (km := mean_length_km(data, name)) is not None:
                metrics[f"{name}_length_km"] = km
        if f"{name}_vertical_length" in data:
            metrics[f"{name}_vertical_length"] = float(data[f"{name}_vertical_length"])
    return metrics
