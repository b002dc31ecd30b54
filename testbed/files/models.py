"""Model files of any format, as states at the times that they hold."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from operators import State
from testbed.errors import InputError, blame
from testbed.files.axes import Area, valid_times
from testbed.files.grib import Message, grib_dataset, index_grib
from testbed.files.gridded import gridded_state
from testbed.files.netcdf import open_dataset
from testbed.files.paths import Sources, describe, expand
from testbed.files.profiles import afgl_table, profile_state
from testbed.files.tables import read_table
from testbed.files.text import container

Loader = Callable[[Area | None], State]


class Model:
    """One or more model files. Opening reads their times; ``state`` reads the values of one.

    ``times`` is ascending, and empty for a model that states no time.
    """

    def __init__(self, sources: Sources) -> None:
        self.name = describe(sources)
        if self.name.startswith("afgl:"):
            table = afgl_table(self.name.removeprefix("afgl:"))
            found = [(pd.NaT, lambda _: profile_state(table, self.name))]
        else:
            found = _index(expand(sources))
        self._loaders: dict[pd.Timestamp, Loader] = dict(found)
        if len(self._loaders) < len(found) or (pd.NaT in self._loaders and len(found) > 1):
            raise InputError(f"{self.name}: several fields hold at one time, or state no time")
        self.times = pd.DatetimeIndex([time for time in self._loaders if time is not pd.NaT]).sort_values()

    def choose_time(self, time: datetime | str | None = None) -> pd.Timestamp:
        """The time asked for, which the model must hold; by default its first."""
        if time is None or not len(self.times):
            return self.times[0] if len(self.times) else pd.NaT
        wanted = pd.to_datetime(time, utc=True).tz_localize(None)
        if wanted not in self._loaders:
            raise InputError(f"{self.name}: holds no field at {wanted}, only from {self.times[0]} to {self.times[-1]}")
        return wanted

    def state(self, time: datetime | str | None = None, area: Area | None = None) -> State:
        return self._loaders[self.choose_time(time)](area)


def read_model(sources: Sources, time: datetime | str | None = None) -> State:
    """The state in a model file, or in "afgl:NAME". Of several times, the first unless one is given."""
    return Model(sources).state(time)


def _index(paths: list[Path]) -> list[tuple[pd.Timestamp, Loader]]:
    found: list[tuple[pd.Timestamp, Loader]] = []
    grib: dict[pd.Timestamp, list[Message]] = defaultdict(list)  # one time's fields may be in several files
    for path in paths:
        kind = container(path)
        if kind == "grib":
            for time, held in index_grib(path).items():
                grib[time] += held
        elif kind == "netcdf":
            found += _index_netcdf(path)
        elif kind == "text":
            found.append((pd.NaT, partial(_load_table, path)))
        else:
            raise InputError(f"{path}: holds observations, not a model")
    return found + [(time, partial(_load_grib, held)) for time, held in grib.items()]


def _index_netcdf(path: Path) -> list[tuple[pd.Timestamp, Loader]]:
    with open_dataset(path) as dataset:
        times = valid_times(dataset)
        if times is None:
            return [(pd.NaT, partial(_load_netcdf, path, {}))]
        return [
            (pd.Timestamp(time), partial(_load_netcdf, path, dict(zip(times.dims, index, strict=True))))
            for index, time in np.ndenumerate(times.to_numpy())
        ]


def _load_table(path: Path, _: Area | None) -> State:
    return profile_state(read_table(path), path)


def _load_netcdf(path: Path, at: dict, area: Area | None) -> State:
    with open_dataset(path) as dataset:
        return gridded_state(dataset.isel(at), area, path)


def _load_grib(held: list[Message], area: Area | None) -> State:
    with blame(held[0].path):
        return gridded_state(grib_dataset(held), area, held[0].path)
