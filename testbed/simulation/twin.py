"""The ``background`` section of an OSSE, and the pair of a truth and its backgrounds."""

from datetime import datetime
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from operators import Atmosphere, State
from testbed.assimilation.background_error import BackgroundError, FieldNames
from testbed.assimilation.humidity import without_supersaturation
from testbed.assimilation.hybrid import ErrorsOfTheDay, HybridError
from testbed.config.schema import ModelFileList, Section
from testbed.files.comparison import mismatch
from testbed.files.datasets import to_dataset
from testbed.files.ensembles import Member
from testbed.files.geography import as_real, is_real, known_only_at, scored_points
from testbed.files.models import Model
from testbed.files.paths import expand_paths
from testbed.files.profiles import reference_family
from testbed.forecast.transport import Wind
from testbed.simulation.backgrounds import (
    AdvectedBackground,
    BackgroundSource,
    DisplacedBackground,
    DrawnBackground,
    FileBackground,
    LaggedBackground,
)
from testbed.simulation.regrid import coarsen, thin_levels
from testbed.simulation.remap import covered_levels, crop, on_grid, remap
from testbed.simulation.truth import Truth
from testbed.support.errors import InputError, errors_at, warn
from testbed.support.seeds import stream

_KEYS_OF_METHOD = {"draw": ("error_scale",), "displace": ("distance_km", "length_km"), "lag": ("hours",)}


def has_random_error(method: str, file: object) -> bool:
    """Tell from a ``background`` section's keys whether each draw gives another background of the same truth."""
    return method == "displace" or (method == "draw" and not file)


class Background(Section):
    """How the background is made. The analysis has its grid and levels."""

    method: Literal["draw", "displace", "lag"] = Field(
        "draw", description="Add an error drawn from B; displace the weather; or take the field some hours earlier."
    )
    file: ModelFileList | None = Field(
        None,
        description="Model files or globs, on any grid and levels, in place of the truth. Nothing is drawn for them.",
    )
    member: int | None = Field(None, description="Which member to read, if the model's files hold an ensemble.")
    fields: FieldNames | None = Field(None, description="Its further fields, such as rain; by default the truth's.")
    error_scale: float = Field(1.0, ge=0, le=10, description="Multiplies the error that is drawn from B.")
    distance_km: float = Field(50.0, ge=0, le=2000, description="For `displace`: the r.m.s. displacement, in km.")
    length_km: float = Field(300.0, gt=0, le=5000, description="For `displace`: its correlation length, in km.")
    hours: float = Field(3.0, gt=0, le=8784, description="For `lag`: how much earlier, in hours.")
    spacing_km: float | None = Field(None, ge=0.1, le=2000, description="Average to about this grid spacing, in km.")
    levels: int | None = Field(None, ge=5, description="Keep only so many levels, up to the same top.")

    def model(self, time: datetime | None = None) -> Model:
        """Open ``file``, lagged if that is the method. The lagged field for ``time`` must then exist."""
        model = Model(self.file or [], self.member, self.fields or ())
        with errors_at("background.hours"):
            return model.lagged(self.hours, time) if self.method == "lag" else model

    def warn_of_idle_keys(self) -> None:
        """Warn of each key that has been changed, but that the method does not read."""
        for method, keys in _KEYS_OF_METHOD.items():
            idle = method != self.method or (method == "draw" and self.file)
            for key in keys if idle else ():
                if getattr(self, key) != Background.model_fields[key].default:
                    needs = f"'method: {method}'" + " and no 'file'" * (method == "draw")
                    warn(f"background.{key}: has no effect; it needs {needs}")

    def coarser(self, state: State) -> State:
        """Bring a state to ``spacing_km`` and ``levels``."""
        with errors_at("background"):
            state = coarsen(state, self.spacing_km) if self.spacing_km else state
            return thin_levels(state, self.levels) if self.levels else state


class Twin:
    """An OSSE's truth, and the backgrounds that go with it.

    Parameters
    ----------
    truth, background, errors, seed
        The experiment's sections. A drawn background's error comes from the static part of ``errors``.
    wind : Wind, optional
        What moves a synthetic truth's weather, for a lag.

    Attributes
    ----------
    truth : State
        At its own resolution, for simulating observations.
    time : datetime.datetime
        Its valid time, in UTC. For a lag in the truth's own file, it is by default the file's last.
    """

    def __init__(
        self, truth: Truth, background: Background, errors: BackgroundError, seed: int, wind: Wind | None = None
    ) -> None:
        background.warn_of_idle_keys()
        self._truth, self._section, self._seed = truth, background, seed
        self._errors = errors.static() if isinstance(errors, HybridError) else errors
        self._wind, files = wind or Wind(), background
        if background.method == "lag" and truth.file and not background.file:
            files = background.model_copy(update={"file": [truth.file], "member": truth.member})
            if truth.time is None and len(times := Model(truth.file, truth.member).times):
                truth = truth.model_copy(update={"time": times[-1].to_pydatetime()})
        self.truth, self.time = truth.build(seed)
        self._fields = list(self.truth.fields) if background.fields is None else background.fields
        if absent := [name for name in self._fields if name not in self.truth.fields]:
            raise InputError(f"background.fields: the truth has no {absent[0]}; list it in truth.fields too")
        self._model = files.model_copy(update={"fields": self._fields}).model(self.time) if files.file else None

    @cached_property
    def _start(self) -> State:
        """What the method makes the background from: a file's field, or the truth on the analysis's grid."""
        if self._model:
            return self._read(self.time)
        truth = self._with_own_fields(self.truth)
        coarse = self._section.coarser(truth)
        return truth if coarse is truth else as_real(remap(truth, coarse), is_real(truth))

    def _with_own_fields(self, state: State) -> State:
        """Keep those of a state's further fields that the backgrounds are to have, in their order."""
        if not isinstance(state, Atmosphere) or list(state.fields) == self._fields:
            return state
        return state.with_fields({name: state.fields[name] for name in self._fields})

    def _read(self, time: datetime) -> State:
        assert self._model is not None
        state = self._model.serving(time, "the background", self._truth.area.area() if self._truth.area else None)
        try:
            state = crop(state, self.truth.grid)
        except InputError as error:
            raise InputError(f"{self._model.name}: does not overlap the truth; {error}") from None
        if state.has_air and not self.truth.has_air:
            raise InputError(f"{self._model.name}: has temperature and humidity, but the truth only refractivity")
        state = self._with_own_fields(state)
        for name, unit in state.field_units.items():
            if unit != (true := self.truth.field_units[name]):
                raise InputError(f"{self._model.name}: has {name} in '{unit}', but the truth in '{true}'")
        return as_real(self._section.coarser(state), is_real(self.truth))

    @cached_property
    def source(self) -> BackgroundSource:
        """The method."""
        section = self._section
        if section.method == "displace":
            return DisplacedBackground(section.distance_km, section.length_km)
        if section.method == "lag" and self._model:
            return LaggedBackground(self._model, section.hours, self._read)
        if section.method == "lag":
            return AdvectedBackground(section.hours, self._wind)
        return FileBackground() if self._model else DrawnBackground(self._errors, section.error_scale)

    def background(self, draw: int = 0, is_last: bool = False) -> State:
        """Make a background. With a random method, each ``draw`` has a new error. None is supersaturated.

        If it ``is_last``, what the method keeps for further draws is freed.
        """
        made = self.source.make(self._start, self.time, stream(self._seed, "background", draw))
        if is_last:
            del self.source
        return without_supersaturation(made)

    def on_analysis_grid(self, truth: State) -> State:
        """Average or interpolate a truth to the backgrounds' grid, levels, ground and fields, for scoring."""
        if self._start is self.truth:
            return truth
        truth = self._with_own_fields(truth)
        columns = on_grid(truth, self._start.grid)
        if (remapped := remap(columns, self._start)) is truth:
            return truth
        return known_only_at(as_real(remapped, is_real(truth)), covered_levels(columns, remapped))

    def errors_of(self, background: State, draw: int = 0, time: datetime | None = None) -> "partial[ErrorsOfTheDay]":
        """Return the function that turns a case's ``background_error`` into B for a background. Cases share members."""

        @lru_cache(1)
        def members(count: int | None) -> list:
            return self.source.members(background, self.time, count, stream(self._seed, "members", draw))

        file = self._truth.file
        truth = Member(tuple(expand_paths(file)), self._truth.member) if file and not reference_family(file) else None
        return partial(ErrorsOfTheDay, time=time or self.time, make_members=members, truth=truth)

    def truth_dataset(self, truth: State, time: datetime) -> xr.Dataset:
        """Convert a truth on the analysis's grid for storing, with its scored points if those are not all."""
        dataset = to_dataset(truth, "The truth", time)
        if not (scored := scored_points(truth)).all():
            dims = dataset["air_temperature" if truth.has_air else "refractivity"].dims
            dataset["scored"] = dims, np.moveaxis(scored, -1, 0), {"long_name": "whether the point is scored"}
        return dataset.assign_attrs(remapped=1) if mismatch(self._start, self.truth) else dataset

    def describe(self) -> str:
        """Write the sentence that tells a report's reader how the background was made."""
        section = self._section
        start = Path(section.file[0]).name + ", …" * (len(section.file) > 1) if section.file else "the truth"
        how = {
            "draw": "" if section.file else " plus an error drawn from B",
            "displace": f" with its weather displaced by {section.distance_km:g} km r.m.s.",
            "lag": f" {section.hours:g} h before {self.time:%Y-%m-%d %H:%M} UTC",
        }[section.method]
        return f"The background is {start}{how}".removesuffix(".") + "."
