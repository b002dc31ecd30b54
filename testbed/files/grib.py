"""GRIB 1 and 2, indexed by their headers and decoded one time at a time."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from testbed.errors import InputError
from testbed.files.codes import messages, open_coded

_UNITS = {"t": "K", "q": "1", "r": "%", "z": "m2 s-2", "gh": "gpm", "sp": "Pa", "lnsp": "1", "orog": "gpm"}
_LEVEL_KINDS = {"isobaricInhPa": ("pressure", 100), "isobaricInPa": ("pressure", 1), "hybrid": ("hybrid", 1)}


class Message(NamedTuple):
    path: Path
    offset: int
    size: int
    name: str
    kind: str
    level: int


def index_grib(path: Path) -> dict[pd.Timestamp, list[Message]]:
    """The messages that we can use, by the time at which they hold."""
    found = defaultdict(list)
    with open_coded(path) as (eccodes, file):
        for handle in messages(eccodes, file, eccodes.CODES_PRODUCT_GRIB):
            name, levels = eccodes.codes_get(handle, "shortName"), eccodes.codes_get(handle, "typeOfLevel")
            offset, size, level, day, clock = (
                eccodes.codes_get(handle, key, int)
                for key in ("offset", "totalLength", "level", "validityDate", "validityTime")
            )
            if name == "lnsp" or (levels == "surface" and name in ("sp", "orog", "z")):
                kind, level = "surface", 0
            elif levels in _LEVEL_KINDS and name in _UNITS:
                kind, level = _LEVEL_KINDS[levels][0], level * _LEVEL_KINDS[levels][1]
            else:
                continue
            found[pd.Timestamp(f"{day}T{clock:04d}")].append(Message(path, offset, size, name, kind, level))
    if not found:
        raise InputError(f"{path}: holds no temperature, humidity or geopotential on pressure or model levels")
    return found


def _horizontal(eccodes: Any, handle: Any) -> tuple[dict[str, Any], Any]:
    """The grid's coordinates, and the function that arranges a message's values on it."""
    kind = eccodes.codes_get(handle, "gridType")
    if kind.startswith("reduced") or kind in ("sh", "unstructured_grid"):
        raise ValueError(f"its grid is '{kind}'; ask the producer's tools for a regular grid")
    columns, rows, by_column = (eccodes.codes_get(handle, key) for key in ("Ni", "Nj", "jPointsAreConsecutive"))

    def arrange(values: np.ndarray) -> np.ndarray:
        return values.reshape((rows, columns), order="F" if by_column else "C")

    lat, lon = (arrange(eccodes.codes_get_array(handle, key)) for key in ("latitudes", "longitudes"))
    if kind in ("regular_ll", "regular_gg"):
        return {"latitude": ("y", lat[:, 0]), "longitude": ("x", lon[0])}, arrange
    return {"latitude": (("y", "x"), lat), "longitude": (("y", "x"), lon)}, arrange


def grib_dataset(found: list[Message]) -> xr.Dataset:
    """The messages of one time, as a dataset on the kind of level that has the most temperatures."""
    by_kind = {
        kind: sorted({m.level for m in found if (m.name, m.kind) == ("t", kind)}) for kind in ("pressure", "hybrid")
    }
    kind = max(by_kind, key=lambda kind: len(by_kind[kind]))
    levels = by_kind[kind]
    if not levels:
        raise ValueError(
            f"holds no temperature on pressure or model levels; found {', '.join({m.name for m in found})}"
        )
    first = next(m for m in found if (m.name, m.kind) == ("t", kind))
    used = [first, *(m for m in found if m.kind == "surface" or (m.kind == kind and m.level in levels))]
    if len({m[3:] for m in used}) < len(used) - 1:
        raise ValueError("holds the same field twice for one time, as an ensemble does; keep one member")

    dataset, arrange = xr.Dataset(), None
    for path in dict.fromkeys(m.path for m in used):
        with open_coded(path) as (eccodes, file):
            for message in (m for m in used if m.path == path):
                file.seek(message.offset)
                handle = eccodes.codes_new_from_message(file.read(message.size))
                try:
                    if arrange is None:
                        coordinates, arrange = _horizontal(eccodes, handle)
                        dataset = _frame(eccodes, handle, kind, levels).assign_coords(coordinates)
                    _store(dataset, message, levels, arrange(_values(eccodes, handle, dataset, message)))
                finally:
                    eccodes.codes_release(handle)
    return dataset


def _frame(eccodes: Any, handle: Any, kind: str, levels: list[int]) -> xr.Dataset:
    attrs = {"GRIB_centre": eccodes.codes_get(handle, "centre")}
    if kind == "pressure":
        return xr.Dataset(coords={"level": ("level", levels, {"units": "Pa"})}, attrs=attrs)
    if not eccodes.codes_get(handle, "NV"):
        return xr.Dataset(coords={"level": levels}, attrs=attrs)
    half = eccodes.codes_get_array(handle, "pv").reshape(2, -1)
    a, b = 0.5 * (half[:, 1:] + half[:, :-1])[:, np.array(levels) - 1]
    axis = ("level", levels, {"formula_terms": "ap: ap b: b"})
    return xr.Dataset({"ap": ("level", a), "b": ("level", b)}, {"level": axis}, attrs)


def _values(eccodes: Any, handle: Any, dataset: xr.Dataset, message: Message) -> np.ndarray:
    eccodes.codes_set(handle, "missingValue", 1e30)
    values = eccodes.codes_get_values(handle)
    if values.size != dataset.sizes["y"] * dataset.sizes["x"]:
        raise ValueError(f"'{message.name}' is on another grid than temperature")
    return np.where(values == 1e30, np.nan, values)


def _store(dataset: xr.Dataset, message: Message, levels: list[int], values: np.ndarray) -> None:
    attrs = {"units": _UNITS[message.name]}
    if message.kind == "surface":
        dataset["phis" if message.name == "z" else message.name] = (("y", "x"), values, attrs)
        return
    if message.name not in dataset:
        dataset[message.name] = (("level", "y", "x"), np.full((len(levels), *values.shape), np.nan), attrs)
    dataset[message.name].to_numpy()[levels.index(message.level)] = values
