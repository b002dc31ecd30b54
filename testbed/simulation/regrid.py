"""Variants of the truth for comparing models: on another grid, on other levels, or on further days."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse
from scipy.ndimage import convolve1d

from operators import Array, Atmosphere, Grid, RefractivityField, State
from operators.geometry.geodesy import MEAN_RADIUS
from testbed.config.limits import limit_grid
from testbed.config.schema import ModelFile, Section
from testbed.files.geography import as_real, ground_at, is_real
from testbed.files.models import Model
from testbed.files.profiles import reference_family
from testbed.forecast.poles import join_pole_rows
from testbed.simulation.truth import Truth
from testbed.support.errors import InputError, warn
from testbed.support.seeds import stream

_KM_PER_DEGREE = np.radians(MEAN_RADIUS) / 1e3
MIN_HUMIDITY = 1e-9  # kg/kg; a lower limit, because the logarithm of humidity is interpolated


class ModelVariant(Section):
    """How one model differs from the truth. With no keys, it is the truth."""

    file: ModelFile | None = Field(
        None, description="A model file, afgl:NAME or mcclatchey:NAME, in place of the truth."
    )
    spacing_km: float | None = Field(
        None, ge=0.1, le=2000, description="In km. A synthetic truth is made at this spacing; a file is averaged to it."
    )
    levels: int | None = Field(None, ge=3, le=5000, description="Interpolate to this many evenly spaced levels.")
    top: float = Field(30_000.0, ge=5000, description="The height of the top one in m, if the model reaches it.")
    humidity: Literal["linear", "logarithmic"] | None = Field(
        None,
        description="How `levels` interpolates q in height; by default logarithmic, but linear in mcclatchey:NAME.",
    )

    def label(self, name: str) -> str:
        """Make the label that figures give to the model whose key in the experiment is ``name``."""
        words = [f"{self.spacing_km:g} km"] if self.spacing_km else []
        words += [f"{self.levels} levels"] if self.levels else []
        if reference_family(self.file) and str(self.file).endswith(f":{name}"):
            name = name.replace("-", " ").capitalize().replace("Us ", "US ")
        return ", ".join([name] * bool(self.file or not words) + words)

    def source(self, truth: Truth, *keys: str) -> Truth:
        """Return the ``truth`` section that gives this model's fields. An error for too large a grid names ``keys``."""
        if self.file or truth.file:
            return truth.model_copy(update={"file": self.file or truth.file})
        points = truth.points
        if self.spacing_km:
            degrees = np.ptp(truth.latitude), np.ptp(truth.longitude) * np.cos(np.radians(np.mean(truth.latitude)))
            rows, columns = (max(round(each * _KM_PER_DEGREE / self.spacing_km), 1) + 1 for each in degrees)
            points = rows, columns
        limit_grid(points[0] * points[1] * max(truth.levels, self.levels or 0), *keys)
        return truth.model_copy(update={"points": points})

    def is_humidity_linear(self, file: str | None) -> bool:
        """Tell whether ``levels`` takes q, and not ln q, as linear in height in the fields of this file."""
        return self.humidity == "linear" if self.humidity else reference_family(file) == "McClatchey"

    def fields(self, truth: Truth, seed: int, days: int) -> Iterator[tuple[State, datetime]]:
        """Yield a state and its time for each day: synthetic with a new seed each, or a file's first ``days`` times."""
        source = self.source(truth)
        times = [source.time]
        if source.file and days > 1:
            held = Model(source.file, source.member).times
            later = (time for time in held if source.time is None or time >= source.time)
            times = [time.to_pydatetime() for time in later][:days] or times
        for day in range(len(times) if source.file else days):
            if source.file:
                state, time = source.model_copy(update={"time": times[day]}).build(seed)
                state = as_real(coarsen(state, self.spacing_km), is_real(state)) if self.spacing_km else state
            else:
                state, time = source.build(int(stream(seed, "day", day).integers(2**32)) if day else seed)
                time += timedelta(days=day)
            if self.levels:
                linear = self.is_humidity_linear(source.file)
                state = as_real(interpolate_levels(state, self.levels, self.top, linear), is_real(state))
            yield state, time


def describe(truth: Truth, models: Mapping[str, ModelVariant]) -> str:
    """Write the sentence that tells a report's reader where the fields come from."""
    if not models or not all(model.file for model in models.values()):
        return truth.describe()
    if truth.file:
        warn("truth.file is not used, because each model names its own file; add a model with no keys")
    return f"The models are {', '.join(dict.fromkeys(str(model.file) for model in models.values()))}."


def regridded(state: State, grid: Grid, remap: Callable[[Array], Array]) -> State:
    """Build the state on another grid, by applying ``remap`` to each field [latitude, longitude, ...]."""
    if isinstance(state, RefractivityField):
        return RefractivityField(grid, state.heights, remap(state.refractivity))
    assert isinstance(state, Atmosphere)
    temperature, humidity = remap(state.temperature), remap(state.specific_humidity)
    pressure = np.exp(remap(state.variables["log_surface_pressure"]))
    orography = None if state.orography is None else remap(state.orography)
    moved = Atmosphere(grid, state.a, state.b, temperature, humidity, pressure, orography, remap(state.heights))
    return carrying(state, moved, remap)


def carrying(old: State, new: Atmosphere, move: Callable[[Array], Array]) -> Atmosphere:
    """Give a new state the further fields of the one that it was made from, by applying ``move`` to each."""
    if not old.fields:
        return new
    return new.with_fields({name: move(values) for name, values in old.fields.items()}, old.field_units)


def weighted_columns(weights: sparse.csr_array, grid: Grid, values: Array) -> Array:
    """Take a field [y, x, ...] to ``grid``, by the matrix ``weights`` [new column, old column]."""
    return (weights @ values.reshape(weights.shape[1], -1)).reshape(*grid.shape, *values.shape[2:])


def uniform_column(state: State, latitude: float, longitude: float) -> State:
    """Interpolate the column at a position in degrees, and return it as a horizontally uniform state."""
    point = Grid.point(latitude, longitude)
    return regridded(state, point, partial(weighted_columns, state.grid.interpolation(latitude, longitude), point))


def coarsen(state: State, spacing_km: float) -> State:
    """Coarsen a state to about this spacing, by taking box means around every nth grid column."""
    grid = state.grid
    if grid.is_profile:
        return state
    steps = [float(np.diff(axis).mean()) for axis in grid.plane_km()]
    strides = [max(round(spacing_km / step), 1) for step in steps]
    if strides == [1, 1]:
        if spacing_km < 0.75 * max(steps):
            warn(f"the file's columns are {max(steps):.3g} km apart, too coarse for {spacing_km:g} km; not regridded")
        return state
    kept = [np.unique(np.append(np.arange(0, size, n), size - 1)) for size, n in zip(grid.shape, strides, strict=True)]

    def mean(values: Array) -> Array:
        for axis, (stride, index) in enumerate(zip(strides, kept, strict=True)):
            box = np.ones(stride) if stride % 2 else np.convolve(np.ones(stride), [0.5, 0.5])
            edge = "wrap" if axis and grid.is_periodic else "nearest"
            values = convolve1d(values, box / stride, axis, mode=edge).take(index, axis)
        return join_pole_rows(coarse, values)

    latitude, longitude = (each[np.ix_(*kept)] for each in grid.mesh())
    coarse = Grid(latitude, longitude) if grid.is_projected else Grid(latitude[:, 0], longitude[0])
    return regridded(state, coarse, mean)


def interpolate_levels(state: State, count: int, top: float, linear_humidity: bool = False) -> State:
    """Interpolate a state to ``count`` levels, evenly spaced in mean height from its lowest level to ``top`` in m.

    T, ln p, ln q and any further fields, or ln N, are taken as linear in height; with ``linear_humidity``, q in place
    of ln q. The levels end at the state's top if that is lower.
    """
    assert isinstance(state, Atmosphere | RefractivityField)
    limit_grid(state.grid.shape[0] * state.grid.shape[1] * count)
    old = state.mean_heights
    new = np.linspace(old[0], min(top, old[-1]), count)
    weights = np.stack([np.interp(new, old, unit) for unit in np.eye(old.size)])
    if isinstance(state, RefractivityField):
        return RefractivityField(state.grid, new, np.exp(np.log(state.refractivity) @ weights))
    pressure = state.a + state.b * state.surface_pressure.mean()
    a, b = (np.interp(-np.exp(np.log(pressure) @ weights), -pressure, each) for each in (state.a, state.b))
    q = state.specific_humidity
    humidity = q @ weights if linear_humidity else np.exp(np.log(q.clip(MIN_HUMIDITY)) @ weights)
    temperature, heights = state.temperature @ weights, state.heights @ weights
    air = Atmosphere(state.grid, a, b, temperature, humidity, state.surface_pressure, state.orography, heights)
    return carrying(state, air, lambda values: values @ weights)


def thin_levels(state: State, count: int) -> State:
    """Keep ``count`` of a state's levels, evenly spaced in level number, with the lowest and the highest.

    They are thus dense where the model's are, and keep their values and heights. A state with no more is left as it is.
    """
    size = state.heights.shape[-1]
    if count < 2:
        raise InputError(f"a model needs two levels or more, not {count}")
    if count >= size:
        return state
    kept = np.linspace(0, size - 1, count).round().astype(int)
    if isinstance(state, RefractivityField):
        return RefractivityField(state.grid, state.heights[kept], state.refractivity[..., kept])
    assert isinstance(state, Atmosphere)
    a, b, temperature, humidity, heights = (
        each[..., kept] for each in (state.a, state.b, state.temperature, state.specific_humidity, state.heights)
    )
    air = Atmosphere(state.grid, a, b, temperature, humidity, state.surface_pressure, state.orography, heights)
    return carrying(state, air, lambda values: values[..., kept])


def move_to_orography(table: pd.DataFrame, ground: Array, state: State) -> pd.DataFrame:
    """Move the stations whose height equals ``ground``, in m, to the ground of ``state``. Others keep their heights."""
    on_ground = np.isclose(table["height"], ground)
    return table.assign(height=np.where(on_ground, ground_at(state, table), table["height"]))
