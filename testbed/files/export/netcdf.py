"""Adding changes to the variables of a copy of a NetCDF file."""

import gzip
import shutil
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from operators import Grid
from testbed.files.export.columns import at_points, find_columns
from testbed.files.export.increment import HUMIDITIES, VariableChange, unit_size
from testbed.files.export.packing import Stored
from testbed.files.export.tally import Tally, with_change
from testbed.files.gridded.further import find_further
from testbed.files.gridded.layout import positions
from testbed.files.gridded.surface import is_ground
from testbed.files.gridded.variables import Fields
from testbed.files.models import TimeSlice
from testbed.files.text import is_gzipped


class Part(NamedTuple):
    """One time and member of a file: where it is, as the file has it, and in standard form on the run's columns."""

    place: TimeSlice
    whole: xr.Dataset  # all times and members
    dataset: xr.Dataset

    def is_shared(self, name: Hashable) -> bool:
        """Test whether a variable's values also serve the file's other times or members."""
        return any(self.whole.sizes[dim] > 1 and dim not in self.whole[name].dims for dim in self.place.indexers)


def variable_changes(
    part: Part, merged: xr.Dataset, fields: Fields, changes: Mapping[str, np.ndarray]
) -> list[VariableChange]:
    """Convert changes in SI units, by role, to those of the variables in one file.

    Parameters
    ----------
    part : Part
        The file, which may hold only some of the variables or levels.
    merged : xarray.Dataset
        All the files of the time, whose levels are those of ``changes``.
    fields : Fields
        Of ``merged``.
    changes : mapping of numpy.ndarray
        By key in ``ROLES``.
    """
    found, own = {}, Fields(part.dataset, fields.grid, fields.axis)
    for role, change in changes.items():
        if (chosen := own.variable(role)) is None or fields.variable(role) is None:
            continue
        if role == "geopotential" and is_ground(fields, np.asarray(fields.get_with_gaps(role))):
            continue
        for variable in _copies(part.dataset, chosen.name):
            values = change / unit_size(variable.name, variable.attrs.get("units", ""), role)
            if role == "altitude" and str(variable.attrs.get("positive")).lower() == "down":
                values = -values
            if variable.ndim > values.ndim:  # ln ps on levels: on the first, of which others may be copies
                first = fields.axis.to_numpy().argmin()
                held = np.asarray(fields.get_with_gaps(role))
                values = values[..., None] * (held == held[..., [first]])
            if variable.ndim == 3:
                values = _on_own_levels(values, variable, merged[fields.axis.name])
            found[variable.name] = VariableChange(str(variable.name), values, role in HUMIDITIES)
    return list(found.values())


def field_changes(part: Part, levels: xr.DataArray, changes: Mapping[str, VariableChange]) -> list[VariableChange]:
    """Share the changes of further fields, which are on ``levels``, among the variables of one file."""
    found = ((find_further(part.dataset, field), change) for field, change in changes.items())
    return [
        VariableChange(str(variable.name), _on_own_levels(change.values, variable, levels), change.is_amount)
        for variable, change in found
        if variable is not None and variable.ndim == 3
    ]


def _copies(dataset: xr.Dataset, name: Hashable) -> list[xr.DataArray]:
    """List a variable and those that say that they are the same, which the reader requires to stay so."""

    def claim(variable: xr.DataArray) -> tuple:
        return variable.attrs.get("standard_name", variable.name), variable.dims, variable.attrs.get("cell_methods")

    return [each for each in dataset.data_vars.values() if claim(each) == claim(dataset[name])]


def _on_own_levels(values: np.ndarray, variable: xr.DataArray, levels: xr.DataArray) -> np.ndarray:
    """Arrange values on ``levels`` along a variable's own levels, with 0 on those that are not among them."""
    if (dim := variable.dims[2]) not in variable.coords:
        return values
    labelled = xr.DataArray(values, {dim: levels.to_numpy()}, variable.dims)
    return labelled.reindex({dim: variable[dim].to_numpy()}, fill_value=0.0).to_numpy()


def write_netcdf(part: Part, target: Path, changes: list[VariableChange], grid: Grid) -> list[Tally]:
    """Add changes on the columns of ``grid`` to a copy of a file, which is made, uncompressed, if there is none yet."""
    source, indexers = part.place.path, part.place.indexers
    if not target.exists():
        with gzip.open(source) if is_gzipped(source) else source.open("rb") as file, target.open("wb") as out:
            shutil.copyfileobj(file, out)
    latitude, longitude = xr.broadcast(*(each.reset_coords(drop=True) for each in positions(part.whole.isel(indexers))))
    columns, tallies = find_columns(latitude.to_numpy(), longitude.to_numpy(), grid), []
    with netCDF4.Dataset(target, "r+") as file:
        for name, values, is_amount in changes:
            if part.is_shared(name):
                raise ValueError(
                    f"'{name}' serves all its times or members, which would change too; give it their axis"
                )
            variable, stored = file[name], Stored(file[name])
            index = tuple(indexers.get(dim, slice(None)) for dim in variable.dimensions)
            old, dims = stored.read(index), [dim for dim in variable.dimensions if dim not in indexers]
            change = xr.Variable((*latitude.dims, *part.dataset[name].dims[2:]), _spread(values, columns))
            change = change.set_dims(dict(zip(dims, old.shape, strict=True))).transpose(*dims)
            tallies.append(Tally(name, str(getattr(variable, "units", ""))))
            stored.write(index, with_change(old, change.to_numpy(), is_amount), tallies[-1])
    return tallies


def _spread(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Do as `at_points` does, also for a file of one column, which has no horizontal dimension."""
    return at_points(values, np.atleast_1d(columns)).reshape(*np.shape(columns), *values.shape[2:])
