"""Conversion of states and tables to CF datasets, and back."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from operators import Array, Atmosphere, RefractivityField, State
from testbed.files.axes import Area
from testbed.files.geography import real_mark
from testbed.files.gridded.further import HYDROMETEORS
from testbed.files.gridded.layout import combine, standard_form
from testbed.files.gridded.state import gridded_state
from testbed.files.gridded.variables import FURTHER_MARK
from testbed.files.netcdf import FORMAT_MARK, LONG_TEXT, check_version
from testbed.files.state_vectors import labelled_vector
from testbed.files.timescales import naive_utc
from testbed.support.errors import InputError, errors_at
from testbed.support.quantities import QUANTITIES

_POSITION = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_ALTITUDE = {"standard_name": "altitude", "units": "m", "positive": "up"}
_COLUMNS = _POSITION | {
    "height": _ALTITUDE,
    "elevation": {"long_name": "geometric elevation of the satellite", "units": "degree"},
    "azimuth": {"long_name": "azimuth, clockwise from north", "units": "degree"},
    "value": {"long_name": "observed value"},
    "error": {"long_name": "standard deviation of the observation's error"},
    "truth": {"long_name": "value without error"},
    "model": {"long_name": "value simulated from the model"},
    "o_minus_b": {"long_name": "observation, less its bias, minus background"},
    "o_minus_a": {"long_name": "observation, less its bias, minus analysis"},
    "background_error": {"long_name": "standard deviation of the background's error in this quantity"},
    "flag": {"long_name": "ok, or why the observation was not used"},
}
_IN_METRES = ["undulation", "radius_of_curvature", "impact_parameter", "ellipsoidal_height", "zhd", "zwd"]
_IN_METRES += ["receiver_height", "top_height"]
_IN_METRES += [f"{body}_{axis}" for body in ("leo", "gnss") for axis in "xyz"]
_IN_METRES += [f"gradient_{way}{ending}" for way in ("north", "east") for ending in ("", "_error")]
COLUMN_UNITS = dict.fromkeys(_IN_METRES, "m") | {name: a["units"] for name, a in _COLUMNS.items() if "units" in a}
COLUMN_UNITS |= {name + ending: kind.units for name, kind in QUANTITIES.items() for ending in ("", "_error")}
COLUMN_UNITS |= {"relative_humidity": "%", "vapour_pressure": "Pa", "dry_pressure": "Pa"}
COLUMN_UNITS |= {"mean_temperature": "K", "dry_temperature": "K", "optimised_bending_angle": "rad"}
IN_UNITS_OF_VALUE = ("value", "error", "truth", "model", "o_minus_b", "o_minus_a", "background_error", "bias")


@runtime_checkable
class _Analysed(Protocol):
    """An analysis, whose class belongs to a higher layer."""

    @property
    def state(self) -> State: ...

    @property
    def increment(self) -> Array: ...


def to_dataset(
    state: State | _Analysed,
    title: str = "Model state",
    time: datetime | str | None = None,
    *,
    increment: ArrayLike | None = None,
    sensitivity: ArrayLike | None = None,
    sensitivity_of: str = "1",
) -> xr.Dataset:
    """Convert a state to a CF dataset, which is valid as a model file, with an increment or a sensitivity if given.

    Parameters
    ----------
    state : Atmosphere, RefractivityField or Analysis
        The state. The dataset shares its arrays, which are read-only: ``copy(deep=True)`` gives one to change in
        place. The result of `assimilate` gives its state and its increment.
    title : str, optional
        The dataset's ``title`` attribute.
    time : datetime or str, optional
        The UTC time at which the state is valid, stored as a scalar coordinate.
    increment : array_like, optional
        A change δx of ``state.vector``. It becomes ``air_temperature_increment``, ``specific_humidity_increment``,
        ``log_surface_pressure_increment`` (of ln ps, so δps / ps) and so on, and is not added to the state.
    sensitivity : array_like, optional
        The derivative of some quantity with respect to ``state.vector``, such as ``H.T @ dy``. It becomes
        ``air_temperature_sensitivity`` and so on, for each grid point, with no weighting by its volume.
    sensitivity_of : str, optional
        That quantity's unit, such as "m" for a delay. By default it has none, as a cost function.

    Returns
    -------
    xarray.Dataset
        Fields in SI units on (level, latitude, longitude), from the ground up; on (level, y, x) for a projected grid. A
        ``RefractivityField`` has ``height`` in place of ``level``. The attribute ``testbed_format`` tells
        ``from_dataset`` to keep the longitudes and the sea-level pressure as they are. A state of the real Earth has
        ``geography = "real"``. Further fields have their own names.

    Raises
    ------
    InputError
        If ``state`` is none of those, or a vector is not of the state's size.

    Examples
    --------
    >>> state = testbed.nature_run(points=[10, 10], terrain=0)
    >>> station = {"latitude": [52.0], "longitude": [10.0], "height": [0.0]}
    >>> _, H = testbed.make_operator("ztd").linearise(state, station)
    >>> to_dataset(state, sensitivity=H.T @ [1.0], sensitivity_of="m").air_temperature_sensitivity.units
    'm K-1'
    """
    if isinstance(state, _Analysed):
        increment = state.increment if increment is None else increment
        state = state.state
    if not isinstance(state, Atmosphere | RefractivityField):
        wanted = "give an Atmosphere, a RefractivityField or an analysis, and a vector as increment= or sensitivity="
        raise InputError(f"to_dataset: the state is of the type {type(state).__name__}; {wanted}")
    with errors_at("time"):
        dataset = _state_dataset(state, title, None if time is None or pd.isna(time) else naive_utc(time))
    dims = dataset["air_temperature" if state.has_air else "refractivity"].dims
    if increment is not None:
        dataset.update(labelled_vector(state, increment, "increment", dims))
    if sensitivity is not None:
        dataset.update(labelled_vector(state, sensitivity, "sensitivity", dims, sensitivity_of))
    return dataset


def _state_dataset(state: State, title: str, time: datetime | None) -> xr.Dataset:
    grid = state.grid
    surface = ("y", "x") if grid.is_projected else ("latitude", "longitude")
    coords: dict[str, object] = {
        name: (surface if grid.is_projected else name, getattr(grid, name), attrs) for name, attrs in _POSITION.items()
    }
    if grid.is_projected:
        for name, values in zip(surface, grid.plane_km(), strict=True):
            names = {"standard_name": f"projection_{name}_coordinate", "long_name": f"mean distance along {name}"}
            coords[name] = name, values, names | {"units": "km", "axis": name.upper()}
    if time is not None:
        coords["time"] = np.datetime64(time, "ns")
    header = {"title": title} | real_mark(state) | FORMAT_MARK
    if isinstance(state, RefractivityField):
        attrs = {"long_name": "refractivity, 1e6 (n - 1)", "units": "1"}
        variables = {"refractivity": (("height", *surface), np.moveaxis(state.refractivity, -1, 0), attrs)}
        return xr.Dataset(variables, coords | {"height": ("height", state.heights, _ALTITUDE)}, header)

    assert isinstance(state, Atmosphere)
    fields = {
        "air_temperature": (state.temperature, "K"),
        "specific_humidity": (state.specific_humidity, "kg kg-1"),
        "altitude": (state.heights, "m"),
    }
    dataset = xr.Dataset(coords=coords, attrs=header)
    for name, (values, units) in fields.items():
        dataset[name] = ("level", *surface), np.moveaxis(values, -1, 0), {"standard_name": name, "units": units}
    dataset["altitude"].attrs["positive"] = "up"
    dataset["air_temperature"].attrs["units_metadata"] = "temperature: on_scale"
    name = "air_pressure_at_mean_sea_level" if state.orography is None else "surface_air_pressure"
    dataset[name] = surface, state.surface_pressure, {"standard_name": name, "units": "Pa"}
    if state.orography is not None:
        dataset["surface_altitude"] = surface, state.orography, {"standard_name": "surface_altitude", "units": "m"}
    axis = {"positive": "down", "axis": "Z"}
    for field, label in variable_names(state.fields, [*map(str, dataset.variables), "ap", "b", "level"]).items():
        attrs = {"long_name": field.replace("_", " "), "units": state.field_units[field], FURTHER_MARK: field}
        attrs |= {"standard_name": HYDROMETEORS[field].standard_names.split()[0]} if field in HYDROMETEORS else {}
        dataset[label] = ("level", *surface), np.moveaxis(state.fields[field], -1, 0), attrs
    if not state.b.any():
        return dataset.assign_coords(level=("level", state.a, axis | {"standard_name": "air_pressure", "units": "Pa"}))
    dataset["ap"] = "level", state.a, {"long_name": "pressure term of the hybrid levels", "units": "Pa"}
    dataset["b"] = "level", state.b, {"long_name": "surface pressure's factor in the hybrid levels", "units": "1"}
    axis |= {
        "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
        "computed_standard_name": "air_pressure",
        "formula_terms": f"ap: ap b: b ps: {name}",
        "units": "1",
    }
    return dataset.assign_coords(level=("level", state.a / 101325 + state.b, axis))


def from_dataset(
    dataset: xr.Dataset | Sequence[xr.Dataset],
    area: Area | None = None,
    source: object = "the dataset",
    fields: Sequence[str] = (),
) -> State:
    """Convert a dataset of one time to a state: the inverse of ``to_dataset``.

    It takes any layout that ``read_model`` takes from NetCDF, and loads only the values that it needs.

    Parameters
    ----------
    dataset : xarray.Dataset or sequence of xarray.Dataset
        The fields of one time. Several datasets must be on one grid, and each hold some of the variables.
    area : Area, optional
        Keep only the rows and columns that cover this. By default the whole grid is kept.
    source : object, optional
        What messages call the data. A fault in the grid of one dataset is reported under its ``encoding["source"]``, if
        it has one.
    fields : sequence of str, optional
        Further fields, as for ``read_model``.

    Returns
    -------
    Atmosphere or RefractivityField
        The state, in SI units, with levels from the ground up.

    Raises
    ------
    InputError
        If a variable, a unit or a value is missing, or the grid or the levels are not supported.
    """
    parts = []
    for part in [dataset] if isinstance(dataset, xr.Dataset) else dataset:
        check_version(part.attrs.get("testbed_format"), source)
        with errors_at(part.encoding.get("source", source)):
            parts.append(standard_form(part, area, fields))
    with errors_at(source):
        return gridded_state(*combine(parts, fields), source, fields)


def rows_where(table: pd.DataFrame, chosen: pd.Series | np.ndarray) -> pd.DataFrame:
    """Select rows for reading. If all are chosen, the table is not copied."""
    return table if chosen.all() else table[chosen]


def variable_names(columns: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Map each column to a valid CF name that differs from the others and from ``taken``, ignoring case."""
    names, used = {}, {name.lower() for name in taken}
    for column in columns:
        name = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", str(column)))[:200]
        while name.lower() in used:
            name += "_"
        names[column] = name
        used.add(name.lower())
    return names


def plain_values(column: pd.Series) -> np.ndarray:
    """Convert a column of any pandas type to numbers, times in UTC or text, with NaN, NaT or "" where missing."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == object:
        column = column.astype(object).where(column.notna(), np.nan).infer_objects() if column.notna().any() else column
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind == "O":
        return column.astype(object).where(column.notna(), "").to_numpy(str)
    is_nullable = not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"
    return column.to_numpy(float, na_value=np.nan) if is_nullable and column.hasnans else column.to_numpy()


def _stored_values(column: pd.Series) -> np.ndarray:
    """Convert a column as `plain_values` does, except that in a long column of text equal rows share one string."""
    if len(column) <= LONG_TEXT or column.dtype.kind != "O":
        return plain_values(column)
    codes, entries = pd.factorize(column, use_na_sentinel=False)
    values = plain_values(pd.Series(entries, dtype=column.dtype))
    return (values.astype(object) if values.dtype.kind == "U" else values)[codes]


def table_to_dataset(table: pd.DataFrame, title: str) -> xr.Dataset:
    """Convert a table to a CF dataset along the dimension "observation".

    A column whose name is not valid in CF is renamed, and keeps its own name in the attribute ``column``.
    """
    dataset = xr.Dataset(attrs={"title": title})
    units = set(table["units"].unique()) if "units" in table else set()
    if (quantity := table.attrs.get("quantity")) in QUANTITIES:
        dataset.attrs["quantity"], units = quantity, units or {QUANTITIES[quantity].units}
    coordinates = [name for name in ("time", "latitude", "longitude", "height") if name in table]
    if {"time", "latitude", "longitude"} <= set(coordinates):
        dataset.attrs["featureType"] = "point"
    for column, name in variable_names(table.columns, taken=["observation"]).items():
        values = _stored_values(table[column])
        attrs = dict(_COLUMNS.get(column, {"long_name": str(column).replace("_", " ")}))
        if column in COLUMN_UNITS and values.dtype.kind in "fi":
            attrs["units"] = COLUMN_UNITS[column]
        if column in IN_UNITS_OF_VALUE and len(units) == 1:
            attrs["units"] = next(iter(units))
        if coordinates and column not in coordinates:
            attrs["coordinates"] = " ".join(coordinates)
        if name != column:
            attrs["column"] = str(column)
        dataset[name] = "observation", values, attrs
    dataset.attrs["variables_in_order"] = " ".join(map(str, dataset.variables))
    return dataset


def dataset_to_table(dataset: xr.Dataset, copy: bool = True) -> pd.DataFrame:
    """Convert a dataset to a table: the inverse of ``table_to_dataset``. Without ``copy``, it is only for reading."""
    order = [*dataset.attrs.get("variables_in_order", "").split(), *dataset.variables]
    variables = [dataset[name] for name in dict.fromkeys(order) if name in dataset.variables]
    table = pd.DataFrame({v.attrs.get("column", v.name): v.to_numpy() for v in variables if v.ndim == 1}, copy=copy)
    for name, column in table.items():
        if column.dtype.kind == "M":  # stored as floating-point microseconds
            table[name] = column.dt.round("us")
    table.attrs = {"quantity": dataset.attrs["quantity"]} if dataset.attrs.get("quantity") in QUANTITIES else {}
    return table
