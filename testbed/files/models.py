"""Reading of model files of any format, and of xarray datasets, as states."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from copy import copy
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from operators import State
from operators.states.further_fields import require_field_name
from testbed.files.axes import Area
from testbed.files.datasets import from_dataset
from testbed.files.gridded.given import as_opened
from testbed.files.gridded.grib import Message, grib_dataset, index_grib
from testbed.files.gridded.layout import list_variables, valid_times
from testbed.files.gridded.members import ensemble_members, list_members
from testbed.files.gridded.state import gridded_state
from testbed.files.gridded.variables import find_variable
from testbed.files.in_memory import is_dataset_name, named_dataset, origin
from testbed.files.netcdf import open_dataset, open_netcdf
from testbed.files.orbits import orbit_format
from testbed.files.paths import expand_paths, source_name
from testbed.files.products.cost import is_cost
from testbed.files.products.ioda import is_ioda
from testbed.files.products.sinex import is_sinex
from testbed.files.products.ucar import read_ucar, ucar_format
from testbed.files.profiles import profile_state, reference_family, reference_table
from testbed.files.tables import read_table
from testbed.files.text import file_kind, read_text
from testbed.files.timescales import naive_utc
from testbed.support.errors import InputError, errors_at, warn

Loader = Callable[[Area | None], State]
ModelSources = str | Path | xr.Dataset | Sequence[str | Path | xr.Dataset]


class Model:
    """One or more model files or datasets. Opening them reads only their times; ``state`` reads one time's fields.

    Parameters
    ----------
    sources : str, pathlib.Path, xarray.Dataset or a sequence of them
        Files or patterns, datasets, "afgl:NAME" or "mcclatchey:NAME", as for ``read_model``.
    member : int, optional
        Which member of an ensemble to read, as for ``read_model``.
    fields : sequence of str, optional
        The further fields that each state is to carry, as for ``read_model``.

    Attributes
    ----------
    name : str
        What messages call the model.
    times : pandas.DatetimeIndex
        The valid times in UTC, ascending. It is empty for a model that states no time.
    members : list of int
        The numbers of the ensemble members that the files hold, ascending; empty if they name none.
    """

    def __init__(self, sources: ModelSources, member: int | None = None, fields: Sequence[str] | None = ()) -> None:
        given = _listed(sources)
        self.name = source_name([each.encoding["source"] if isinstance(each, xr.Dataset) else each for each in given])
        names = [] if fields is None else [*fields] if np.iterable(fields) and not isinstance(fields, str) else [fields]
        with errors_at("fields"):
            for field in names:
                require_field_name(field)
        self.fields = tuple(dict.fromkeys(map(str, names)))
        self.members: list[int] = []
        if reference_family(self.name):
            found = [_profile_entry(reference_table(self.name), self.name, self.fields)]
        else:
            found, self.members = _index(given, member, self.fields)
        if member is not None and member not in self.members:
            held = f"only {list_members(self.members)}" if self.members else "nor any ensemble; leave 'member' out"
            raise InputError(f"{self.name}: holds no member {member!r}, {held}")
        if not found:
            raise InputError(f"{self.name}: holds neither temperature nor refractivity on levels")
        self._loaders: dict[pd.Timestamp, Loader] = dict(found)
        if len(self._loaders) < len(found) or (pd.NaT in self._loaders and len(found) > 1):
            raise InputError(f"{self.name}: several fields have the same time, or no time; give one for each time")
        self.times = pd.DatetimeIndex([time for time in self._loaders if time is not pd.NaT]).sort_values()

    def choose_time(self, time: datetime | str | None = None) -> pd.Timestamp:
        """Return the UTC time asked for, which the model must hold; by default its first, or NaT if it has none."""
        if time is None or not len(self.times):
            return self.times[0] if len(self.times) else pd.NaT
        with errors_at(self.name):
            wanted = naive_utc(time)
        if wanted not in self._loaders:
            raise InputError(f"{self.name}: holds no field at {wanted}, only from {self.times[0]} to {self.times[-1]}")
        return wanted

    def state(self, time: datetime | str | None = None, area: Area | None = None) -> State:
        """Read the state at one of the model's times (by default the first), on the subgrid that covers ``area``."""
        return self._loaders[self.choose_time(time)](area)

    def parts(self, time: datetime | str | None = None) -> list:
        """List the GRIB messages or the `TimeSlice` of each NetCDF file that ``state`` reads; none for a profile."""
        loader = self._loaders[self.choose_time(time)]
        return loader.args[0] if isinstance(loader, partial) and loader.func is not _refuse_ensemble else []

    def serving(self, time: datetime | None, role: str, area: Area | None = None) -> State:
        """Read the state at a time; or the only one, with a warning that names its ``role`` if its time differs."""
        if time and len(self.times) == 1 and self.times[0] != time:
            warn(f"{self.name}: is valid at {self.times[0]}, but serves as {role} at {time}")
        return self.state(time if len(self.times) > 1 else None, area)

    def lagged(self, hours: float, time: datetime | None = None) -> "Model":
        """Make the persistence forecast, in which each field is valid so many hours later. It must hold ``time``."""
        if not len(self.times):
            raise ValueError(f"{self.name} states no time, so it holds no field of {hours:g} h earlier")
        other, lag = copy(self), pd.Timedelta(hours=hours)
        if time is not None and time - lag not in self.times:
            held = (
                f"{len(self.times)} from {self.times[0]} to {self.times[-1]}" if len(self.times) > 1 else self.times[0]
            )
            raise ValueError(f"{self.name} holds no field at {time - lag}, {hours:g} h before {time}; only {held}")
        other.name, other.times = f"{self.name} lagged by {hours:g} h", self.times + lag
        other._loaders = {valid + lag: loader for valid, loader in self._loaders.items()}
        return other


def read_model(
    sources: ModelSources, time: datetime | str | None = None, *, member: int | None = None, fields: Sequence[str] = ()
) -> State:
    """Read the state of the atmosphere at one time from model files, xarray datasets or a single profile.

    The format is recognised from the content, and any file may be gzipped:

    - GRIB 1 or 2 on pressure or hybrid levels (ERA5, IFS, GFS, NAM). It needs the ``grib`` extra.
    - NetCDF from the Copernicus Climate Data Store, or a WRF history file.
    - CF NetCDF with temperature and humidity on pressure, sigma or hybrid levels, or on any levels with a field of
      pressure; or with ``refractivity`` on heights. The states that a run stores are of this kind.
    - One profile, taken as spherically layered: a UCAR atmPrf or wetPrf file, or a table. The table has ``height`` (m)
      and ``refractivity`` (N-units); or ``height``, ``pressure`` (Pa), ``temperature`` (K) and one of
      ``specific_humidity``, ``mixing_ratio`` (kg/kg), ``vapour_pressure`` (Pa), ``h2o`` (ppmv), ``dew_point`` (K) and
      ``relative_humidity`` (%). A header may state another unit, as in ``pressure [hPa]``.

    A dataset may be laid out as any of those NetCDF files, or as cfgrib gives GRIB. Of a lazy one, only the time and
    the variables that are needed are loaded.

    Gridded humidity may be specific humidity, mixing ratio or relative humidity. Hybrid levels need surface pressure
    and orography; pressure levels need either those, or their own geopotential or height. The grid may be regular in
    latitude and longitude, or projected, and is not regridded.

    Parameters
    ----------
    sources : str, pathlib.Path, xarray.Dataset or a sequence of them
        Files, patterns such as ``"era5/*.grib"``, or datasets. The variables of one time may be spread over several.
        ``"afgl:NAME"`` gives a standard atmosphere: tropical, midlatitude-summer, midlatitude-winter, subarctic-summer,
        subarctic-winter or us-standard (Anderson et al. 1986). ``"mcclatchey:NAME"`` gives the first five as McClatchey
        et al. (1972) have them.
    time : datetime or str, optional
        One of the files' valid times, in UTC unless it states an offset; by default the earliest. There is no
        interpolation in time. It is ignored if the files state no time.
    member : int, optional
        Which member of an ensemble to read, by the files' own number, or counted from 0 if they give none. It is needed
        only where they hold several.
    fields : sequence of str, optional
        Further fields for ``state.fields``. "cloud_water", "rain", "ice", "snow" and "graupel" are found by their
        standard or usual names, and given in kg per kg of moist air. Any other is a variable's own name, and keeps its
        unit. By default none is read, except that a state which `to_dataset` or a run stored comes back whole.

    Returns
    -------
    Atmosphere or RefractivityField
        An ``Atmosphere`` has ``temperature`` (K), ``specific_humidity`` (kg/kg), ``pressure`` (Pa) and ``heights``
        (geometric, in m above sea level), each [latitude, longitude, level] from the ground up. Files of refractivity
        give a ``RefractivityField``, with ``refractivity`` (N-units) on fixed ``heights``.

    Raises
    ------
    InputError
        If a file is missing, damaged or not a model; lacks ``time``, a variable or a value; has an unknown unit; holds
        a field twice with different values, or several members with none chosen; or is on a reduced Gaussian, spectral
        or unstructured grid.

    Warns
    -----
    InputWarning
        If a gridded model's top is below the 60 hPa level, a level above 300 hPa has no humidity and is filled from the
        level below, or levels of a profile have gaps and are left out.

    Examples
    --------
    >>> state = read_model("afgl:tropical")
    >>> state.temperature.shape
    (1, 1, 50)
    """
    return Model(sources, member, fields).state(time)


def _listed(sources: ModelSources) -> list[str | Path | xr.Dataset]:
    """List the sources, with each dataset ready to be read, and its name for messages in ``encoding["source"]``."""
    is_one = isinstance(sources, str | os.PathLike | xr.Dataset | xr.DataArray | Mapping)
    given: list = [sources] if is_one or not isinstance(sources, Iterable) else list(sources)
    if not given:
        raise InputError("the model: is an empty list; give files or xarray Datasets")
    for number, each in enumerate(given):
        if is_dataset_name(each):
            name, each = str(each), named_dataset(each)
        elif isinstance(each, xr.Dataset):
            name = ("the dataset" if len(given) == 1 else f"dataset {number + 1} of {len(given)}") + origin(each)
        elif isinstance(each, str | os.PathLike):
            continue
        else:
            raise InputError(f"the model: is of the type {type(each).__name__}; give files or xarray Datasets")
        with errors_at(name):
            given[number] = as_opened(each, name)
    return given


class TimeSlice(NamedTuple):
    """One time of a NetCDF file, or of a dataset."""

    path: Path  # for a dataset, its name
    indexers: dict
    has_levels: bool  # whether it has temperature or refractivity; other times are not listed
    is_orography: bool
    member: int | None
    dataset: xr.Dataset | None = None

    def open(self) -> AbstractContextManager[xr.Dataset]:
        """Open the whole file or dataset, lazily."""
        return open_dataset(self.path) if self.dataset is None else nullcontext(self.dataset)


_Part = TypeVar("_Part", Message, TimeSlice)


def _index(
    sources: list[str | Path | xr.Dataset], member: int | None, fields: Sequence[str]
) -> tuple[list[tuple[pd.Timestamp, Loader]], list[int]]:
    """List each time of one member with its loader, and all the members. A time may span several files."""
    found: list[tuple[pd.Timestamp, Loader]] = []
    grib: dict[pd.Timestamp, list[Message]] = defaultdict(list)
    netcdf: dict[pd.Timestamp, list[TimeSlice]] = defaultdict(list)
    paths = expand_paths([each for each in sources if not isinstance(each, xr.Dataset)])
    datasets = [each for each in sources if isinstance(each, xr.Dataset)]
    alone = len(paths) + len(datasets) == 1
    for dataset in (each for each in datasets if alone or each.data_vars):
        with errors_at(name := dataset.encoding["source"]):
            for time, part in _index_dataset(dataset, Path(name), alone):
                netcdf[time].append(part._replace(dataset=dataset))
    for path in paths:
        kind = file_kind(path)
        if kind == "grib":
            for time, messages in index_grib(path, every_field=bool(fields)).items():
                grib[time] += messages
        elif kind == "netcdf" and (levels := _ucar_levels(path)) is not None:
            found.append(_profile_entry(levels, path, fields))
        elif kind == "netcdf":
            with open_dataset(path) as dataset:
                for time, part in _index_dataset(dataset, path, alone):
                    netcdf[time].append(part)
        elif kind == "text":
            found.append(_profile_entry(_text_levels(path), path, fields))
        else:
            raise InputError(f"{path}: holds observations, not a model")

    found += _entries(grib, member, partial(_load_grib, fields=fields))
    found += _entries(netcdf, member, partial(_load_netcdf, fields=fields))
    return found, sorted(_members(grib.values()) | _members(netcdf.values()))


def _members(times: Iterable[list[_Part]]) -> set[int]:
    return {part.member for parts in times for part in parts if part.member is not None and not part.is_orography}


def _entries(
    times: dict[pd.Timestamp, list[_Part]], member: int | None, load: Callable[[list[_Part], Area | None], State]
) -> list[tuple[pd.Timestamp, Loader]]:
    """Pair each time that has levels with its loader. Orography may be given for one time and one member only."""

    def orography(parts: list[_Part]) -> list[_Part]:
        found = [part for part in parts if part.is_orography]
        return [part for part in found if part.member in (member, None)] or [
            part for part in found if part.member == found[0].member
        ]

    constant = next(filter(None, map(orography, times.values())), [])
    entries: list[tuple[pd.Timestamp, Loader]] = []
    for time, parts in times.items():
        fields = [part for part in parts if not part.is_orography and (member is None or part.member in (member, None))]
        if not any(part.has_levels for part in fields):
            continue
        if len(members := _members([fields])) > 1:
            source = source_name(list(dict.fromkeys(part.path for part in fields)))
            entries.append((time, partial(_refuse_ensemble, source, members)))
        else:
            entries.append((time, partial(load, fields + (orography(parts) or constant))))
    return entries


def _refuse_ensemble(source: str, members: set[int], area: Area | None) -> State:
    first = min(members)
    how = f"--member {first} for 'testbed forward', 'member: {first}' beside 'file' in an experiment, "
    how += f"or in Python read_model(files, time, member={first}), whose state forward() takes"
    raise InputError(f"{source}: holds the ensemble members {list_members(members)}; choose one with {how}")


def _index_dataset(dataset: xr.Dataset, path: Path, alone: bool) -> list[tuple[pd.Timestamp, TimeSlice]]:
    has_levels = any(find_variable(dataset, role) is not None for role in ("temperature", "refractivity"))
    if alone and not has_levels:
        raise ValueError(f"holds neither temperature nor refractivity; found {list_variables(dataset)}")
    times = valid_times(dataset)
    is_orography = len(dataset.data_vars) == 1 and any(
        (v := find_variable(dataset, role)) is not None and sum(size > 1 for size in v.shape) == 2
        for role in ("surface_geopotential", "surface_altitude")
    )
    moments: list[tuple[pd.Timestamp, dict]] = [(pd.NaT, {})]
    if times is not None:
        moments = [
            (pd.Timestamp(time).round("s"), dict(zip(times.dims, index, strict=True)))
            for index, time in np.ndenumerate(times.to_numpy())
            if not np.isnat(time)
        ]
    return [
        (time, TimeSlice(path, when | which, has_levels, is_orography, member))
        for member, which in ensemble_members(dataset).items()
        for time, when in moments
        if all(when.get(dimension, index) == index for dimension, index in which.items())
    ]


def _ucar_levels(path: Path) -> pd.DataFrame | None:
    """Read the complete levels of a UCAR occultation file; return None for a gridded file."""
    with open_netcdf(path) as file:
        if is_ioda(file) or "observation" in file.dimensions:
            raise InputError(f"{path}: holds observations, not a model")
        if not ucar_format(file):
            return None
        levels = read_ucar(file)
    measured = [name for name in ("height", "refractivity", "temperature", "specific_humidity") if name in levels]
    return levels.dropna(subset=measured).drop_duplicates("height")


def _text_levels(path: Path) -> pd.DataFrame:
    text = read_text(path)
    if is_sinex(text) or is_cost(text) or orbit_format(text):
        raise InputError(f"{path}: holds observations or orbits, not a model")
    return read_table(path, text)


def _profile_entry(levels: pd.DataFrame, source: object, fields: Sequence[str]) -> tuple[pd.Timestamp, Loader]:
    """Index a single profile, which has no time and is the same in every area."""
    if fields:
        cause = f"is a single profile, of {', '.join(map(str, levels))}, so gives no field '{fields[0]}'"
        raise InputError(f"{source}: {cause}; add one to its state with with_fields")
    return pd.NaT, lambda _: profile_state(levels, source)


def _load_netcdf(parts: list[TimeSlice], area: Area | None, fields: Sequence[str]) -> State:
    source = source_name(list(dict.fromkeys(part.path for part in parts)))
    with ExitStack() as stack:
        datasets = [stack.enter_context(part.open()).isel(part.indexers) for part in parts]
        return from_dataset(datasets, area, source, fields)


def _load_grib(messages: list[Message], area: Area | None, fields: Sequence[str]) -> State:
    source = source_name(list(dict.fromkeys(message.path for message in messages)))
    with errors_at(source):
        return gridded_state(*grib_dataset(messages, area, fields), source, fields)
