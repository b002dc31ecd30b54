"""The ``background_error`` section of an analysis: a static B, and perhaps a localised ensemble's (hybrid EnVar)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product

import numpy as np
from pydantic import Field, field_validator

from covariance import ControlTransform, EnsembleCovariance, HybridCovariance, VariableCovariance, vertical_root
from operators import Array, State
from testbed.assimilation.background_error import threads_for
from testbed.assimilation.error_scales import horizontal_correlation
from testbed.assimilation.own_background import StaticError
from testbed.config.limits import limit_ensemble
from testbed.config.schema import ModelFileList, Section, Time, problem
from testbed.files.ensembles import Member, read_members
from testbed.support.errors import errors_at, warn
from testbed.support.progress import step

DEFAULT_MEMBERS = 40
# From a number of members, or None for the usual number, to their state vectors.
MakeMembers = Callable[[int | None], Sequence[Array]]


class Ensemble(Section):
    """An ensemble whose localised covariance is blended with the static B."""

    members: int | None = Field(None, le=1000, description="How many; by default 40, or all that the files give.")
    file: ModelFileList | None = Field(
        None, description="The members, on the background's grid and levels; by default made by its `method`."
    )
    time: Time | None = Field(None, description="Which of the files' times to read; by default the analysis's.")
    weight: float = Field(0.75, ge=0, le=1, description="The ensemble's share of B; the static B has the rest.")
    localisation_km: float = Field(120.0, gt=0, le=5000, description="The Gaussian localisation's length scale, in km.")
    vertical_localisation: float | None = Field(3000.0, gt=0, description="The same in the vertical, in m; or null.")
    inflation: float = Field(1.0, gt=0, le=100, description="Multiplies the ensemble's spread.")

    @field_validator("members")
    @classmethod
    def _check_members(cls, count: int | None) -> int | None:
        if count is not None and count < 2:
            raise problem(f"is {count}, but a covariance needs two members or more")
        return count

    def covariance(self, background: State, members: Sequence[Array]) -> EnsembleCovariance:
        """Build the localised covariance of some state vectors, without the inflation."""
        heights, fields = background.mean_heights, [background.unpack(member) for member in members]
        vertical = np.ones((heights.size, 1))
        if self.vertical_localisation:
            vertical = vertical_root(heights, self.vertical_localisation)
        horizontal = horizontal_correlation(background.grid, self.localisation_km, "gaussian")
        localisation = VariableCovariance(np.ones((*background.grid.shape, heights.size)), horizontal, vertical)
        variables = [[each[name] for each in fields] for name in background.variables]
        return EnsembleCovariance(variables, localisation, threads_for(background.vector.size * len(members)))


class HybridError(StaticError):
    r"""B, the covariance of the background's errors: static, or with `ensemble` a hybrid.

    .. math:: B = (1 - w) B_s + w \, C \circ P_e

    w is the ensemble's ``weight``, :math:`P_e` its sample covariance and C the localisation (Lorenc 2003).
    """

    ensemble: Ensemble | None = Field(None, description="A localised ensemble part; none by default.")

    def build(self, background: State) -> ControlTransform:
        """Build U for a background whose time is unknown, and which has no method to make members."""
        return ErrorsOfTheDay(self).build(background)


@dataclass(frozen=True)
class ErrorsOfTheDay:
    """A `BackgroundErrorModel` that joins the section to what a study knows of one background.

    Attributes
    ----------
    section : HybridError
        The user's settings.
    time : datetime.datetime, optional
        The background's valid time, in UTC.
    make_members : callable, optional
        Makes members from the background, by the method that made the background.
    truth : Member, optional
        Where an OSSE's truth was read. That member is left out of an ensemble from files.
    """

    section: HybridError
    time: datetime | None = None
    make_members: MakeMembers | None = None
    truth: Member | None = None

    def build(self, background: State) -> ControlTransform:
        """Build U. With a weight of 0 it is the static B's, and no member is made or read."""
        static, ensemble = self.section.static().build(background), self.section.ensemble
        if ensemble is None or ensemble.weight == 0:
            return static
        with step("Preparing the ensemble"), errors_at("background_error.ensemble"):
            members = self._analysed(self._members(ensemble, background), background, static)
            covariance = ensemble.covariance(background, members)
            if not covariance.sigma.any():
                raise ValueError("all members are the same, so the ensemble has no spread")
        return HybridCovariance(static, covariance, (1 - ensemble.weight, ensemble.weight * ensemble.inflation**2))

    def _analysed(self, members: Sequence[Array], background: State, static: ControlTransform) -> Sequence[Array]:
        """Take the spread out of the further fields that the static B does not analyse."""
        analysed = set(self.section.fields)
        if self.section.name and background.fields:  # a user's own B has no sections, so one draw has to tell
            draw = background.unpack(static.draw(np.random.default_rng(0)))
            analysed = {name for name, field in draw.items() if field.any()}
        if fixed := [name for name in background.fields if name not in analysed]:
            members = [member.copy() for member in members]
            for member, name in product(members, fixed):
                background.unpack(member)[name][:] = 0.0
        return members

    def _members(self, ensemble: Ensemble, background: State) -> Sequence[Array]:
        limit_ensemble(ensemble.members or (2 if ensemble.file else DEFAULT_MEMBERS), background.vector.size)
        if ensemble.file:
            return read_members(ensemble.file, background, ensemble.time or self.time, ensemble.members, self.truth)
        if self.make_members is None:
            raise ValueError(
                "needs 'file', since this background has no method (displace, lag) that could make members"
            )
        if ensemble.time:
            warn("background_error.ensemble.time: has no effect without 'file'")
        return self.make_members(ensemble.members)
