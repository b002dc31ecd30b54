"""The ``truth`` section: a synthetic nature run, or a model file."""

from datetime import datetime
from typing import Any, Self

import pandas as pd
from pydantic import Field, model_validator

from operators import State
from operators.states.further_fields import HYDROMETEORS
from testbed.config.document import Document
from testbed.config.help import append_options
from testbed.config.limits import limit_grid
from testbed.config.schema import Latitudes, Longitudes, ModelFile, Section, Time, problem
from testbed.files.axes import Area
from testbed.files.geography import as_real
from testbed.files.models import Model
from testbed.simulation.synthetic import Synthetic

DEFAULT_TIME = datetime(2020, 7, 1, 12)


class Box(Section):
    """An area between two latitudes and two longitudes."""

    latitude: Latitudes = Field(description="The southern and northern limits, in degrees.")
    longitude: Longitudes = Field(description="The western and eastern limits, in degrees; [170, 190] crosses 180°.")

    def area(self) -> Area:
        """Convert to the `Area` that the readers take."""
        return Area(*self.latitude, *self.longitude)


class Truth(Synthetic):
    """The nature run. With ``file``, the keys that shape a synthetic one have no effect, except ``fields``."""

    file: ModelFile | None = Field(
        None, description="A model file, afgl:NAME or mcclatchey:NAME; by default synthetic."
    )
    member: int | None = Field(None, description="Which member to read, if the model's files hold an ensemble.")
    time: Time | None = Field(None, description="Valid time (UTC); by default the file's first, or 2020-07-01 12:00.")
    area: Box | None = Field(None, description="The part of the file to read; by default all of it.")
    geography: bool | None = Field(
        None,
        description="Whether real land and heights apply; by default they do to a file that is not synthetic.",
    )

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if min(self.points) < 2:
            raise problem(f"is {list(self.points)}, but a grid needs two points or more each way", "points")
        if self.longitude[1] - self.longitude[0] > 360:
            raise problem("spans more than 360°; give [0, 360] for the globe", "longitude")
        if self.geography and self.file is None:
            raise problem("is true, but a synthetic truth has its own hills and no sea; give a file", "geography")
        if self.file is None and (unknown := [name for name in self.fields if name not in HYDROMETEORS]):
            raise problem(f"a synthetic truth has no {unknown[0]}; choose from {', '.join(HYDROMETEORS)}", "fields")
        limit_grid(self.points[0] * self.points[1] * self.levels, "points")
        return self

    def build(self, seed: int) -> tuple[State, datetime]:
        """Generate or read the truth, and return it with its valid time (UTC)."""
        if self.file is None:
            return self.generate(seed), self.time or DEFAULT_TIME
        model = Model(self.file, self.member, self.fields)
        time = model.choose_time(self.time)
        state = model.state(self.time, self.area.area() if self.area else None)
        if self.geography is not None:
            state = as_real(state, self.geography)
        return state, (self.time or DEFAULT_TIME) if pd.isna(time) else time.to_pydatetime()

    def describe(self) -> str:
        """Write the sentence that tells a report's reader where the truth comes from."""
        return f"The truth is {self.file}." if self.file else "The truth is synthetic."


def nature_run(seed: int = 1, **options: Any) -> State:
    """Generate a synthetic atmosphere, to serve as the truth or the background of an experiment.

    It starts from an AFGL standard atmosphere (Anderson et al. 1986) on hybrid levels. To that it adds hills, a moist
    front that slopes over the cold air, and random mesoscale weather whose humidity spectrum falls as k^(−5/3).
    Relative humidity stays between 0 and 1. By default it covers central Europe in summer.

    Parameters
    ----------
    seed : int, optional
        Selects the terrain and the weather. One seed gives the same weather at every resolution, less the scales that
        the grid cannot resolve.
    **options
        The keys of an experiment's ``truth`` section. A nested section is a dict, and YAML's null is None.

    Returns
    -------
    State
        An `Atmosphere`, with ``temperature`` in K, ``specific_humidity`` in kg/kg, ``pressure`` in Pa and ``heights``
        in m, each of shape (latitudes, longitudes, levels) with the lowest level first, and ``surface_pressure`` in Pa
        and ``orography`` in m. With the option ``file`` it is that file's state, as from `read_model`.

    Raises
    ------
    InputError
        For an unknown option, a value out of range, or a grid that is too large.

    Examples
    --------
    >>> import testbed
    >>> state = testbed.nature_run(seed=2, points=[20, 30], levels=15, front={"azimuth": 90})
    >>> state.temperature.shape
    (20, 30, 15)
    """
    truth = Document("nature_run", options).validate(lambda data, context: Truth.model_validate(data, context=context))
    return truth.build(seed)[0]


append_options(nature_run, {"The options, with the defaults in brackets:": Truth})
