"""The files of one time of a model, opened to have an increment added."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from operators import Atmosphere, Grid, State
from testbed.files.axes import Area
from testbed.files.export.columns import on_columns
from testbed.files.export.grib import message_changes, write_grib
from testbed.files.export.increment import HUMIDITIES, Increment, VariableChange, file_fields, file_order
from testbed.files.export.netcdf import Part, field_changes, variable_changes, write_netcdf
from testbed.files.export.tally import Tally
from testbed.files.export.wrf import wrf_changes
from testbed.files.gridded.grib import Message, grib_dataset
from testbed.files.gridded.layout import combine, standard_form
from testbed.files.gridded.state import gridded_state
from testbed.files.gridded.surface import level_heights
from testbed.files.gridded.variables import Fields
from testbed.files.gridded.wrf import is_wrf
from testbed.files.models import Model
from testbed.support.errors import errors_at

Writer = Callable[[Path], list[Tally]]  # writes a file's changed copy at a path
_MARGIN_KM = 1.0  # around the run's columns, so that rounding loses none
_NEGLIGIBLE = 1e-9  # kg/kg


class OpenFiles:
    """The files of one time and member, on a run's columns. `open_files` makes one.

    Attributes
    ----------
    state : State
        What the reader makes of them.
    remarks : list of str
        The parts of an increment for which they have no place.
    """

    def __init__(self, dataset: xr.Dataset, state: State, messages: list[Message], parts: list[Part]) -> None:
        self._dataset, self._grid, self._messages, self._parts = dataset, state.grid, messages, parts
        self.state, self.remarks = state, list[str]()

    def writers(self, background: State, analysis: State) -> list[tuple[Path, Writer]]:
        """List each file that an increment changes, with the function that writes its copy."""
        dataset, grid = self._dataset, self._grid
        fields = file_fields(dataset, grid, self.state)
        if not (isinstance(background, Atmosphere) and isinstance(analysis, Atmosphere)):
            difference = analysis.unpack(analysis.vector - background.vector)["refractivity"]
            changes = {"refractivity": difference[..., file_order(fields, background)]}
            return self._for_parts(lambda part: variable_changes(part, dataset, fields, changes))
        increment = Increment(fields, background, analysis)
        if is_wrf(dataset):
            whole = xr.merge([dataset, *(p.dataset for p in self._parts)], compat="override", combine_attrs="override")
            (own, pressure), wrf = wrf_changes(whole, increment), Fields(dataset, grid, fields.axis)
            own += [increment.of_field(name, wrf, pressure) for name in analysed_fields(background, analysis)]
            return self._for_parts(lambda part: [change for change in own if change.name in part.dataset])
        changes = increment.by_role(self._has_fixed_heights(fields, background))
        held = [values for role in HUMIDITIES if (values := fields.get_with_gaps(role)) is not None]
        self._note_empty_levels("humidity", held, changes["specific_humidity"], increment)
        further = {k: increment.of_field(k, fields, changes["pressure"]) for k in analysed_fields(background, analysis)}
        for name, change in further.items():
            self._note_empty_levels(name, [fields.on_axis(fields.dataset[change.name])], change.values, increment)
        if self._messages:
            by_file = message_changes(self._messages, changes, further.values())
            return [(path, partial(write_grib, path, changes=each, grid=grid)) for path, each in by_file.items()]
        levels = dataset[fields.axis.name]
        return self._for_parts(
            lambda part: variable_changes(part, dataset, fields, changes) + field_changes(part, levels, further)
        )

    def _for_parts(self, changes_of: Callable[[Part], list[VariableChange]]) -> list[tuple[Path, Writer]]:
        return [
            (part.place.path, partial(write_netcdf, part, changes=changes, grid=self._grid))
            for part in self._parts
            if (changes := [change for change in changes_of(part) if change.values.any()])
        ]

    def _has_fixed_heights(self, fields: Fields, state: Atmosphere) -> bool:
        """Test whether the levels' heights are a coordinate, or a variable that serves other times too."""
        names = [v.name for role in ("altitude", "geopotential") if (v := fields.variable(role)) is not None]
        if level_heights(fields, state.orography) is None:
            return False
        return not names or any(name in p.whole and p.is_shared(name) for p in self._parts for name in names)

    def _note_empty_levels(self, name: str, held: list, change: np.ndarray, increment: Increment) -> None:
        """Remark on an amount's change on levels where all the variables that are ``held`` for it are missing."""
        largest = np.abs(change).max(axis=(0, 1))
        if (lost := np.isnan(held).all(axis=(0, 1, 2)) & (largest > _NEGLIGIBLE)).any():
            levels = ", ".join(f"{p / 100:.3g}" for p in increment.before.pressure[0, 0, lost])
            size = f"up to {largest[lost].max():.2g}"
            self.remarks.append(f"there is no {name} at {levels} hPa, so its increment there, {size}, is left out")


def analysed_fields(background: State, analysis: State) -> list[str]:
    """List the further fields whose increment is not zero."""
    return [name for name, values in analysis.fields.items() if not np.array_equal(values, background.fields[name])]


@contextmanager
def open_files(model: Model, time: datetime | None, grid: Grid, name: str) -> Iterator[OpenFiles]:
    """Open one time of a model's files on the columns of a grid. Raise `Mismatch` if they lack some of those."""
    places, further, area = model.parts(time), model.fields, Area.around(*grid.mesh(), _MARGIN_KM)
    messages, parts = [each for each in places if isinstance(each, Message)], []
    with ExitStack() as stack:
        for place in () if messages else places:
            whole = stack.enter_context(place.open())
            dataset = on_columns(*standard_form(whole.isel(place.indexers), area, further), grid)
            parts.append(Part(place, whole, dataset))
        with errors_at(name):
            if messages:
                dataset = on_columns(*grib_dataset(messages, area, further), grid)
            else:
                dataset, _ = combine([(part.dataset, grid) for part in parts], further)
            state = gridded_state(dataset, grid, name, further)
        yield OpenFiles(dataset, state, messages, parts)
