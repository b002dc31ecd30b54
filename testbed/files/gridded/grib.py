"""Reading of GRIB 1 and 2: files are indexed by their headers, and decoded one time at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from operators import Grid
from testbed.files.axes import Area, Subgrid, same_grid, select_subgrid
from testbed.files.codes import message_handles, open_eccodes
from testbed.files.gridded.further import usual_names
from testbed.files.gridded.grib_fields import split_fields
from testbed.files.gridded.grib_grid import grib_positions, grib_values, optional_key
from testbed.files.gridded.levels import HIGHEST_GROUND, full_levels
from testbed.support.errors import InputError

_ON_LEVELS = {"t": "K", "q": "1", "mixing_ratio": "1", "r": "%", "z": "m2 s-2", "gh": "gpm", "pres": "Pa"}
_ON_LEVELS["altitude"] = "m"
UNITS = _ON_LEVELS | {"sp": "Pa", "lnsp": "1", "orog": "gpm", "hsurf": "m"}
AT_SURFACE = {"pres": "sp", "sp": "sp", "z": "z", "gh": "orog", "orog": "orog", "altitude": "hsurf"}
# WMO code table 4.2, by discipline, category and number. ecCodes' short names vary with the centre and the step type.
_PARAMETERS = {(0, 0, 0): "t", (0, 1, 0): "q", (0, 1, 1): "r", (0, 1, 2): "mixing_ratio", (0, 3, 0): "pres"}
_PARAMETERS |= {(0, 1, 22): "clwmr", (0, 1, 23): "icmr", (0, 1, 24): "rwmr", (0, 1, 25): "snmr", (0, 1, 32): "grle"}
_PARAMETERS |= {(0, 1, 83): "clwc", (0, 1, 84): "ciwc", (0, 1, 85): "crwc", (0, 1, 86): "cswc"}
_PARAMETERS |= {(0, 3, 4): "z", (0, 3, 5): "gh", (0, 3, 6): "altitude", (0, 3, 25): "lnsp"}
GLOBAL_NCEP = (81, 82, 96, 98, 107, 197)  # the generating processes of GFS, GDAS, GEFS and CFS
LEVEL_KINDS = {"isobaricInhPa": "pressure", "isobaricInPa": "pressure", "hybrid": "hybrid"}
_ENSEMBLE_MEANS = (0, 1, 6)  # in WMO code table 4.7


class Message(NamedTuple):
    """Where a GRIB message is, and which field it holds.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    offset, size : int
        In bytes, in the uncompressed file.
    part : int
        Which of the message's fields it is, from 0.
    name : str
        The field's short name.
    kind : {"surface", "pressure", "hybrid"}
        The type of level.
    level : float
        The pressure in Pa, or the number of the hybrid level. At the surface 0, or 1 if stored as that hybrid level.
    member : int or None
        Its number in an ensemble.
    is_mean : bool
        Whether it is a mean over time.
    units : str
        The unit of its values.
    """

    path: Path
    offset: int
    size: int
    part: int
    name: str
    kind: str
    level: float
    member: int | None
    is_mean: bool
    units: str = ""

    @property
    def is_orography(self) -> bool:
        """Whether the field is the surface's geopotential or height."""
        return self.kind == "surface" and self.name in ("z", "orog", "hsurf")

    @property
    def has_levels(self) -> bool:
        """Whether the field is temperature, whose times are the model's."""
        return self.name == "t"

    @property
    def label(self) -> str:
        """The field and its level, for a message."""
        places = {"pressure": f"at {self.level / 100:g} hPa", "hybrid": f"on level {self.level:g}"}
        return f"'{self.name}' {places.get(self.kind, 'at the surface')}"


def index_grib(path: Path, every_field: bool = False) -> dict[pd.Timestamp, list[Message]]:
    """List the messages that hold the air's fields, or with ``every_field`` any on levels too, by valid time."""
    found, unused = defaultdict(list), set()
    with open_eccodes(path) as (eccodes, file):
        for handle, place in _field_handles(eccodes, file):
            get = partial(optional_key, eccodes, handle)
            code = get("discipline"), get("parameterCategory"), get("parameterNumber")
            name, step = _PARAMETERS.get(code) or get("shortName"), get("stepType", "instant")
            if name not in UNITS and not (every_field and name not in (None, "unknown")):
                continue
            if (field := _field(eccodes, handle, name)) is None:
                unused |= {f"'{name}' on levels of the type '{get('typeOfLevel')}'"} if name == "t" else set()
            elif step != "instant" and not step.startswith("avg"):
                unused.add(f"'{name}' of the step type '{step}'")
            elif get("derivedForecast", 0) not in _ENSEMBLE_MEANS or get("dataType") == "es":
                unused.add(f"an ensemble's spread or other statistic of '{name}'")
            else:
                day, clock = (eccodes.codes_get(handle, key, int) for key in ("validityDate", "validityTime"))
                message = Message(
                    path, *place, *field, get("number"), step != "instant", UNITS.get(name) or get("units")
                )
                found[pd.Timestamp(f"{day:08d}T{clock:04d}")].append(message)
    has_temperature = any(message.has_levels for messages in found.values() for message in messages)
    if not found or (not has_temperature and any(text.startswith(("'t' of", "an ens")) for text in unused)):
        only = f"; it has {', '.join(sorted(unused))}, which cannot serve" if unused else ""
        lacks = "temperature" if found else "temperature, humidity or geopotential"
        raise InputError(f"{path}: holds no {lacks} on pressure or model levels{only}")
    return found


def _field_handles(eccodes: Any, file: Any) -> Iterator[tuple[Any, tuple[int, int, int]]]:
    """Yield a handle for each field of a file, with its offset, size and part as ``Message`` has them."""
    for whole in message_handles(eccodes, file, eccodes.CODES_PRODUCT_GRIB):
        offset, size = (eccodes.codes_get(whole, key, int) for key in ("offset", "totalLength"))
        yield whole, (offset, size, 0)  # ecCodes sees only the first field
        for part, field in enumerate(split_fields(eccodes.codes_get_message(whole))[1:], 1):
            handle = eccodes.codes_new_from_message(field)
            try:
                yield handle, (offset, size, part)
            finally:
                eccodes.codes_release(handle)


def _field(eccodes: Any, handle: Any, name: str) -> tuple[str, str, float] | None:
    """Return a message's name, kind and level as ``Message`` has them, or None if it is on levels that are not read."""
    get = partial(optional_key, eccodes, handle)
    levels, level = get("typeOfLevel"), get("level", 0)
    if name == "lnsp":
        return name, "surface", 0
    if levels == "surface":
        return (AT_SURFACE[name], "surface", 0) if name in AT_SURFACE else None
    if (name, levels, level) == ("z", "hybrid", 1) and eccodes.codes_get_values(handle).max() < HIGHEST_GROUND:
        return name, "surface", 1  # where ECMWF keeps the orography
    if levels not in LEVEL_KINDS or (name in UNITS and name not in _ON_LEVELS):
        return None
    if levels != "hybrid" and get("edition") > 1:  # the key "level" is cut to whole hPa
        level = get("scaledValueOfFirstFixedSurface", 0) / 10 ** get("scaleFactorOfFirstFixedSurface", 0)
    elif levels == "isobaricInhPa":
        level *= 100
    return name, LEVEL_KINDS[levels], round(level, 6)


def select_messages(found: list[Message]) -> tuple[list[Message], list[float]]:
    """Return the messages of the level type with the most temperatures, those first, and its levels."""
    instant = {(m.name, m.kind, m.level) for m in found if not m.is_mean}
    found = [m for m in found if not m.is_mean or (m.name, m.kind, m.level) not in instant]

    def levels_of(name: str, kind: str) -> set[float]:
        return {m.level for m in found if (m.name, m.kind) == (name, kind)}

    kind = max(("pressure", "hybrid"), key=lambda kind: len(levels_of("t", kind)))
    levels = sorted(levels_of("t", kind))
    used = [m for m in found if m.kind == "surface" or (m.kind == kind and m.level in levels)]
    if len(levels_of("z", "surface")) > 1:  # ECMWF's model levels stand on an orography of their own
        used = [m for m in used if (m.name, m.kind) != ("z", "surface") or m.level == (kind == "hybrid")]
    if kind == "hybrid" and any(m.is_orography for m in used):  # there z is only the hydrostatic integral
        used = [m for m in used if (m.name, m.kind) != ("z", "hybrid")]
    return sorted(used, key=lambda m: m.name != "t"), levels


def _handles(messages: list[Message]) -> Iterator[tuple[Any, Any, Message]]:
    """Yield ecCodes, and each message's handle with the message, opening each file once."""
    paths = {path: rank for rank, path in enumerate(dict.fromkeys(m.path for m in messages))}
    for path, group in groupby(sorted(messages, key=lambda m: paths[m.path]), lambda m: m.path):
        with open_eccodes(path) as (eccodes, file):
            for message in group:
                file.seek(message.offset)
                handle = eccodes.codes_new_from_message(split_fields(file.read(message.size))[message.part])
                try:
                    yield eccodes, handle, message
                finally:
                    eccodes.codes_release(handle)


def grib_dataset(found: list[Message], area: Area | None, further: Sequence[str] = ()) -> tuple[xr.Dataset, Grid]:
    """Decode the messages of one time, cropping each to an area; return what ``standard_form`` would."""
    held, levels = select_messages(found)
    wanted = {name for field in further for name in usual_names(field)}
    used = [m for m in held if m.name in UNITS or m.name.lower() in wanted]
    subgrids: dict[str, Subgrid] = {}
    dataset, grid, stored = xr.Dataset(), None, set()
    for eccodes, handle, message in _handles(used):
        try:
            if (section := eccodes.codes_get(handle, "md5GridSection")) not in subgrids:
                subgrids[section] = select_subgrid(*grib_positions(eccodes, handle), area)
                if grid is None:
                    grid, dataset = subgrids[section].grid, _empty_dataset(eccodes, handle, message.kind, levels)
                elif not same_grid(subgrids[section].grid, grid, 5e-3):  # GRIB 1 rounds positions to 0.001°
                    raise ValueError(f"'{message.name}' is not on the grid of temperature; put them on one")
            values = grib_values(eccodes, handle)[np.ix_(subgrids[section].rows, subgrids[section].columns)]
        except eccodes.CodesInternalError as error:
            raise ValueError(f"ecCodes cannot decode {message.label}, at byte {message.offset:,}: {error}") from None
        place = _place(dataset, message, levels, values.shape)
        if message.label in stored and not np.array_equal(place, values, equal_nan=True):
            cause = "as overlapping forecasts do; keep one"
            raise ValueError(f"holds {message.label} twice for one time, with different values, {cause}")
        place[:] = values
        stored.add(message.label)
    assert grid is not None
    dataset.encoding["unread"] = sorted({m.name for m in held} - {m.name for m in used})
    return dataset, grid


def _empty_dataset(eccodes: Any, handle: Any, kind: str, levels: list[float]) -> xr.Dataset:
    centre, process = (eccodes.codes_get(handle, key) for key in ("centre", "generatingProcessIdentifier"))
    attrs = {"source": "GFS" if centre == "kwbc" and process in GLOBAL_NCEP else centre}
    if kind == "pressure":
        return xr.Dataset(coords={"level": ("level", levels, {"units": "Pa"})}, attrs=attrs)
    if eccodes.codes_get(handle, "NV") < 2 * (len(levels) + 1):
        return xr.Dataset(coords={"level": levels}, attrs=attrs)
    a, b = full_levels(eccodes.codes_get_array(handle, "pv").reshape(2, -1), np.array(levels))
    axis = ("level", levels, {"formula_terms": "ap: ap b: b"})
    return xr.Dataset({"ap": ("level", a), "b": ("level", b)}, {"level": axis}, attrs)


def _place(dataset: xr.Dataset, message: Message, levels: list[float], shape: tuple[int, ...]) -> np.ndarray:
    """Return the part of the dataset, [y, x], that a message fills, adding its variable if need be."""
    at_surface = message.kind == "surface"
    name = "phis" if at_surface and message.name == "z" else message.name
    if name not in dataset:
        empty = np.full(shape if at_surface else (*shape, len(levels)), np.nan)
        dataset[name] = ("_y", "_x", "level")[: empty.ndim], empty, {"units": message.units}
    variable = dataset.variables[name]
    if message.is_mean:
        variable.attrs["cell_methods"] = "time: mean"
    return variable.data if at_surface else variable.data[..., levels.index(message.level)]
