"""An analysis of real observations in a real background, verified at withheld stations."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from operators import State
from testbed.assimilation.analysis import Analysis
from testbed.assimilation.background_error import FieldNames
from testbed.assimilation.diagnostics import Diagnostics
from testbed.assimilation.hybrid import ErrorsOfTheDay, HybridError
from testbed.assimilation.variational import Assimilation, DiagnosticsInterrupted
from testbed.config.schema import Files, Label, ModelFileList, Section, Time
from testbed.files.datasets import to_dataset
from testbed.files.identity import is_named, place_names, unknown_names
from testbed.files.models import Model
from testbed.observing.filters import Filter, Mask
from testbed.observing.obs_space import TableSource
from testbed.observing.sets import SetFromFiles
from testbed.observing.trajectory import AnalysisWindow, area_around, nearest_time
from testbed.simulation.backgrounds import LaggedBackground
from testbed.simulation.truth import Box
from testbed.simulation.twin import Background
from testbed.studies.base import Interrupted, Result
from testbed.studies.shared import AssimilationStudy
from testbed.support.errors import InputError, suggest
from testbed.support.progress import step
from testbed.verification.summary import analysis_datasets, analysis_metrics, convergence_dataset

_PLACE = "_place"  # a column during the analysis: each row's site or occultation, named alike in all sets


class ModelFiles(Section):
    """The background's files. With several times in them, the analysis is 3D-Var with FGAT."""

    file: ModelFileList = Field(description="Model files or globs.")
    member: int | None = Field(None, description="Which member to read, if the model's files hold an ensemble.")
    fields: FieldNames = Field([], description="Further fields to read, such as rain.")
    time: Time | None = Field(None, description="In UTC; by default the model's time nearest to the observations.")
    area: Box | None = Field(None, description="The area to analyse; by default as far as the rays can reach.")
    method: Literal["lag"] | None = Field(None, description="With `lag`, take each field from `hours` earlier.")
    hours: float = Field(3.0, gt=0, le=8784, description="For `lag`: how much earlier, in hours.")

    def model(self) -> Model:
        """Open the files, lagged if that is the method."""
        section = Background.model_construct(
            **self.model_dump(include={"file", "member", "fields", "hours"}), method=self.method or "draw"
        )
        section.warn_of_idle_keys()
        return section.model(self.time)


class ObservedSet(SetFromFiles):
    """Real observations, and how they are assimilated."""

    file: Files = Field(description="Observation files or globs.")


class Withhold(Section):
    """Stations or occultations that are not assimilated, and so verify the analysis independently."""

    fraction: float = Field(0.1, ge=0, lt=1, description="The share of them to withhold, chosen at random.")
    stations: list[str] | None = Field(None, description="The names to withhold, instead of a random share.")


class _Withheld(Filter):
    """The filter that flags every row of the withheld stations or occultations."""

    name: ClassVar[str] = "withheld"
    reason: ClassVar[str] = "withheld"
    places: list[str]

    def reject(self, table: pd.DataFrame) -> Mask:
        return table[_PLACE].isin(self.places).to_numpy()


class RealAnalysis(AssimilationStudy):
    """A 3D-Var analysis of real observations, with FGAT if the background has several times.

    There is no truth. SET_withheld_ratio is the r.m.s. O − A of the withheld stations over their r.m.s. O − B.
    """

    background: ModelFiles
    background_error: HybridError = HybridError()
    observations: dict[Label, ObservedSet] = Field(min_length=1, description="The sets, by name.")
    window_hours: float = Field(3.0, ge=0, description="Use observations within so many hours of the analysis.")
    withhold: Withhold = Withhold()
    diagnostics: Diagnostics = Diagnostics()

    def run(self) -> Result:
        """Read the files, analyse, and score the withheld stations."""
        with step("Reading"):
            model = self.background.model()
            tables = {k: v.read("value") for k, v in self.observations.items()}
            everything = pd.concat(tables, names=["set", None])
            time = model.choose_time(self.background.time or nearest_time(model.times, everything))
            area = self.background.area.area() if self.background.area else area_around(everything)
            background = model.state(None if pd.isna(time) else time, area)
        window, places = AnalysisWindow(model, time, self.window_hours), place_names(everything)
        named = self._named(everything, places)
        observations = []
        for name, table in tables.items():
            own = places[places.index.get_level_values("set") == name].to_numpy()
            space = TableSource(name, self.observations[name], table.assign(**{_PLACE: own})).load()
            observations.append(replace(space, table=window.flagged(space.table)))
        # The background is reused, unless the user's area may cut off some rays at the other times.
        trajectory = window.trajectory(None if self.background.area and len(model.times) > 1 else background)
        valid, members = None if pd.isna(time) else time, None
        if self.background.method == "lag":
            lagged = LaggedBackground(model, self.background.hours, partial(model.state, area=area))
            members = partial(lagged.members, background, time, rng=self.stream("members"))
        try:
            analysis = Assimilation(ErrorsOfTheDay(self.background_error, valid, members), self.minimizer).run(
                background,
                observations,
                self.stream("background error in observations"),
                trajectory=trajectory,
                withhold=partial(self._withhold, named),
                diagnostics=self.diagnostics,
            )
        except DiagnosticsInterrupted as stop:
            result = self._result(stop.analysis, background, model.name, valid)
            raise Interrupted(result, "the analysis without its diagnostics") from None
        return self._result(analysis, background, model.name, valid)

    def _result(self, analysis: Analysis, background: State, source: str, valid: datetime | None) -> Result:
        """Score the withheld stations, and collect the fields."""
        metrics, withheld = analysis_metrics(analysis), set[str]()
        for name, table in analysis.tables.items():
            own = table.pop(_PLACE)
            if len(rows := table[table["flag"] == _Withheld.reason]):
                withheld |= set(own[rows.index])
                before, after = np.sqrt((rows[["o_minus_b", "o_minus_a"]] ** 2).mean())
                found = {"n": len(rows), "o_minus_b_rms": before, "o_minus_a_rms": after, "ratio": after / before}
                metrics |= {f"{name}_withheld_{key}": value for key, value in found.items()}
        data = analysis_datasets(analysis, valid)
        data["background"] = to_dataset(background, "The background", valid)
        data["convergence"] = convergence_dataset({"analysis": analysis})
        notes = [f"The background is {source}" + (f" at {valid:%Y-%m-%d %H:%M} UTC." if valid else ".")]
        notes.append(f"Withheld: {', '.join(sorted(withheld))}." if withheld else "Nothing was withheld.")
        return Result(metrics, data, notes)

    def _named(self, table: pd.DataFrame, places: pd.Series) -> list[str] | None:
        """List the sites and occultations that ``withhold.stations`` means, as the blacklist would match them."""
        if (names := self.withhold.stations) is None:
            return None
        columns = [places, *(table[name] for name in ("occultation", "station") if name in table)]
        if unknown := set.intersection(*(set(unknown_names(names, each)) for each in columns)):
            hint = suggest(min(unknown), sorted(set(places))[:200])
            raise InputError(f"withhold.stations: the observations have no station '{min(unknown)}'; {hint}")
        return sorted(set(places[np.any([is_named(names, each) for each in columns], axis=0)]))

    def _withhold(self, named: list[str] | None, usable: list[pd.DataFrame]) -> Filter:
        """Make the filter that withholds the named places, or a random share of those that have usable rows."""
        if named is not None:
            return _Withheld(places=named)
        sound = (rows[rows["quality"].isin(["ok", ""])] if "quality" in rows else rows for rows in usable)
        known = sorted({place for rows in sound for place in rows[_PLACE]})
        count = min(int(np.ceil(self.withhold.fraction * len(known))), max(len(known) - 1, 0))
        return _Withheld(places=self.stream("withheld").permutation(known)[:count].tolist())
