"""The ways in which an OSSE makes a background's error, and the members of an ensemble about that background."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache
from itertools import islice
from typing import Protocol

import numpy as np
import pandas as pd

from operators import Array, State
from testbed.assimilation.background_error import BackgroundErrorModel
from testbed.assimilation.humidity import add_increment, within_limits
from testbed.assimilation.hybrid import DEFAULT_MEMBERS
from testbed.files.models import Model
from testbed.forecast.transport import Wind
from testbed.simulation.displacement import Weather
from testbed.support.errors import errors_at

_MEMBERS_PER_LAG = 4  # the spacing in time of the members of a lagged synthetic background


class BackgroundSource(Protocol):
    """A way to make a background, and an ensemble that samples its error."""

    def make(self, start: State, time: datetime, rng: np.random.Generator) -> State:
        """Return a background on the grid and levels of ``start``, which is the truth or a file's field at ``time``."""

    def members(self, background: State, time: datetime, count: int | None, rng: np.random.Generator) -> list[Array]:
        """Return the state vectors of ``count`` members, or of the usual number. They never depend on the truth."""


class _RandomError:
    """A `BackgroundSource` that adds a random error. A member is the background plus another such error."""

    def _errors(self, state: State, rng: np.random.Generator) -> Iterator[Array]:
        raise NotImplementedError

    def make(self, start: State, time: datetime, rng: np.random.Generator) -> State:
        vector = next(self._errors(start, rng)) + start.vector
        with errors_at("background"):
            return within_limits(start, vector)

    def members(self, background: State, time: datetime, count: int | None, rng: np.random.Generator) -> list[Array]:
        return [background.vector + error for error in islice(self._errors(background, rng), count or DEFAULT_MEMBERS)]


class DrawnBackground(_RandomError):
    """An error that is ``scale`` times a draw from B. B is built once for a state."""

    def __init__(self, errors: BackgroundErrorModel, scale: float = 1.0) -> None:
        self._build, self._scale = lru_cache(2)(errors.build), scale

    def _errors(self, state: State, rng: np.random.Generator) -> Iterator[Array]:
        transform = self._build(state)
        while True:
            yield self._scale * transform.draw(rng)


@dataclass(frozen=True)
class DisplacedBackground(_RandomError):
    """A position error: the weather is displaced by a smooth random field, as in `Weather.position_error`."""

    distance_km: float
    length_km: float

    def _errors(self, state: State, rng: np.random.Generator) -> Iterator[Array]:
        with errors_at("background.method"):
            weather = Weather(state)
        while True:
            yield weather.position_error(self.distance_km, self.length_km, rng)


@dataclass(frozen=True)
class AdvectedBackground:
    """Persistence for a synthetic truth, whose past is its weather moved back against a steady wind.

    Members are made as for `LaggedBackground`, from the past of the background.
    """

    hours: float
    wind: Wind

    def make(self, start: State, time: datetime, rng: np.random.Generator) -> State:
        """Return the state ``hours`` earlier."""
        with errors_at("background.method"):
            return add_increment(start, Weather(start).hours_ago(self.hours, self.wind))

    def members(self, background: State, time: datetime, count: int | None, rng: np.random.Generator) -> list[Array]:
        """Return the background plus the errors of persistence at earlier times."""
        weather, steps = Weather(background), range((count or DEFAULT_MEMBERS) + _MEMBERS_PER_LAG)
        past = [weather.hours_ago(step * self.hours / _MEMBERS_PER_LAG, self.wind) for step in steps]
        return [background.vector + early - late for late, early in zip(past, past[_MEMBERS_PER_LAG:], strict=False)]


@dataclass(frozen=True)
class FileBackground:
    """A `BackgroundSource` that takes a file's field as it is."""

    def make(self, start: State, time: datetime, rng: np.random.Generator) -> State:
        """Return the field."""
        return start

    def members(self, background: State, time: datetime, count: int | None, rng: np.random.Generator) -> list[Array]:
        """Refuse: nothing is known of how the file's errors came about."""
        raise ValueError("needs 'file', since a background that is read as it is has no method that could make members")


@dataclass(frozen=True)
class LaggedBackground(FileBackground):
    """Persistence in a model's files.

    Attributes
    ----------
    forecasts : Model
        From `Model.lagged`: at each time, the field of ``hours`` earlier.
    hours : float
        The lag.
    read : callable
        Reads the forecast for a time, on the analysis's grid.
    """

    forecasts: Model
    hours: float
    read: Callable[[pd.Timestamp], State]

    def members(self, background: State, time: datetime, count: int | None, rng: np.random.Generator) -> list[Array]:
        """Return the background plus the latest errors of persistence, from fields no later than the background's."""
        lag, times = pd.Timedelta(hours=self.hours), self.forecasts.times
        usable = [each for each in times[::-1] if each <= time and each - lag in times]
        if len(usable) < (count or 2):
            held = f"{len(usable)} pair{'s' * (len(usable) != 1)} of fields {self.hours:g} h apart up to {time - lag}"
            needed = f"members is {count}" if count else "two or more are needed"
            raise ValueError(f"{self.forecasts.name} holds {held}, each of which gives a member, but {needed}")
        vector = cache(lambda each: self.read(each).vector)
        return [background.vector + vector(each - lag) - vector(each) for each in usable[: count or DEFAULT_MEMBERS]]
