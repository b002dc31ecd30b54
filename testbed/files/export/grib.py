"""Adding changes to GRIB messages. All but their packed values is copied byte for byte."""

import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from operators import Grid
from testbed.files.codes import open_eccodes
from testbed.files.export.columns import at_points, find_columns
from testbed.files.export.increment import HUMIDITIES, VariableChange, unit_size
from testbed.files.export.tally import Tally, nearest_counts, with_change
from testbed.files.gridded.grib import UNITS, Message, select_messages
from testbed.files.gridded.grib_fields import join_sections, list_sections, split_fields
from testbed.files.gridded.grib_grid import grib_positions, in_rows

_ROLES = {"t": "temperature", "q": "specific_humidity", "mixing_ratio": "mixing_ratio", "r": "relative_humidity"}
_ROLES |= {"z": "geopotential", "gh": "geopotential", "altitude": "altitude", "pres": "pressure"}
_ROLES |= {"sp": "surface_pressure", "lnsp": "log_surface_pressure"}
_MISSING = 1e30
_PACKING, _DATA = 5, 7  # sections of GRIB 2
_DECIMAL_SCALE = {1: slice(34, 36), 2: slice(17, 19)}  # its bytes in a message of GRIB 1, and in GRIB 2's section 5
_NEW_BITS = 16  # for a field that was constant, and so had none
_COPY_BYTES = 1 << 24


class MessageChange(NamedTuple):
    """What to add to one field: ``values``, [y, x], on the run's columns and in the message's units."""

    message: Message
    values: np.ndarray
    is_amount: bool


def message_changes(
    found: list[Message], changes: Mapping[str, np.ndarray], further: Iterable[VariableChange]
) -> dict[Path, list[MessageChange]]:
    """Share changes in SI units by role, and those of further fields, among the messages of one time, by file."""
    by_name = {
        name: VariableChange(name, changes[role] / unit_size(name, UNITS[name], role), role in HUMIDITIES)
        for name, role in _ROLES.items()
        if role in changes
    }
    by_name |= {change.name: change for change in further}
    used, levels = select_messages(found)
    # The reader has no need of the geopotential on model levels, but it must follow the temperature.
    unread = [m for m in found if (m.name, m.kind) == ("z", used[0].kind) and m.level in levels and not m.is_mean]
    by_file = defaultdict(list)
    for message in dict.fromkeys(used + unread):
        if not message.is_orography and (change := by_name.get(message.name)):
            values = change.values if message.kind == "surface" else change.values[..., levels.index(message.level)]
            if values.any():
                by_file[message.path].append(MessageChange(message, values, change.is_amount))
    return by_file


def write_grib(source: Path, target: Path, changes: list[MessageChange], grid: Grid) -> list[Tally]:
    """Copy a GRIB file, uncompressed, with changes on the columns of ``grid`` added to some of its fields."""
    by_place, columns = defaultdict(list), dict[str, np.ndarray]()
    for change in changes:
        by_place[change.message.offset, change.message.size].append(change)
    tallies = {change.message.name: Tally(change.message.name, change.message.units) for change in changes}
    with open_eccodes(source) as (eccodes, file), target.open("wb") as out:
        for (offset, size), own in sorted(by_place.items()):
            while gap := file.read(min(offset - file.tell(), _COPY_BYTES)):
                out.write(gap)
            whole = file.read(size)
            for change in own:
                field = split_fields(whole)[change.message.part]
                try:
                    new = _changed_field(eccodes, field, change, grid, columns, tallies[change.message.name])
                except eccodes.CodesInternalError as error:
                    raise ValueError(f"ecCodes cannot pack {change.message.label} again: {error}") from None
                whole = whole if new == field else _with_field(whole, change.message.part, new)
            out.write(whole)
        shutil.copyfileobj(file, out)
    return list(tallies.values())


def _values(eccodes: Any, field: bytes) -> np.ndarray:
    """Decode a message in its scanning order, with NaN for missing values."""
    handle = eccodes.codes_new_from_message(field)
    try:
        eccodes.codes_set(handle, "missingValue", _MISSING)
        values = eccodes.codes_get_values(handle)
    finally:
        eccodes.codes_release(handle)
    return np.where(values == _MISSING, np.nan, values)


def _changed_field(
    eccodes: Any, field: bytes, change: MessageChange, grid: Grid, known: dict[str, np.ndarray], tally: Tally
) -> bytes:
    """Add a change to a message of one field. ``known`` keeps the run's column for each point of each grid."""
    old, handle = _values(eccodes, field), eccodes.codes_new_from_message(field)
    try:
        if (section := eccodes.codes_get(handle, "md5GridSection")) not in known:
            known[section], stored_at = np.empty(old.size, int), in_rows(eccodes, handle, np.arange(old.size))
            known[section][stored_at] = find_columns(*grib_positions(eccodes, handle), grid)
        wanted = with_change(old, at_points(change.values, known[section]), change.is_amount)
        outside = known[section] < 0
        new, step, remark = _pack(eccodes, handle, old, wanted, bool(outside.any()))
    finally:
        eccodes.codes_release(handle)
    new = field if new is None else _with_field(field, 0, new)
    stored = _values(eccodes, new)
    allowed = np.where(outside, 0.5, 2.0) * step + 1e-6 * np.nanmax(np.abs(wanted))
    if (np.isnan(stored) != np.isnan(old)).any() or (np.abs(stored - wanted) > allowed).any():
        advice = "convert the file with 'grib_set -r -s packingType=grid_simple', and run again"
        raise ValueError(f"ecCodes does not pack {change.message.label} as precisely as it was; {advice}")
    tally.add(old, wanted, stored)
    tally.remarks += [f"{change.message.label} {remark}"] if remark else []
    return new


def _pack(
    eccodes: Any, handle: Any, old: np.ndarray, wanted: np.ndarray, keep_step: bool
) -> tuple[bytes | None, float, str]:
    """Pack values as a message's own are, Y = (R + X 2^E) / 10^D, with whole numbers X.

    They are rounded to the message's steps, so that those which do not change are stored as exactly as R can be. If
    their range no longer fits its bits, it takes more with ``keep_step``, and otherwise a longer step.

    Returns
    -------
    message : bytes or None
        None if no value changes by as much as half a step.
    step : float
        The difference between neighbouring values that can be stored.
    remark : str
        How the packing differs, if it does.
    """
    kind, bits = eccodes.codes_get(handle, "packingType"), eccodes.codes_get(handle, "bitsPerValue")
    eccodes.codes_set(handle, "missingValue", _MISSING)
    if kind == "grid_ieee":
        eccodes.codes_set_values(handle, np.nan_to_num(wanted, nan=_MISSING))
        return eccodes.codes_get_message(handle), 0.0, ""
    before, remark = eccodes.codes_get_message(handle), ""
    decimal = 10.0 ** eccodes.codes_get(handle, "decimalScaleFactor")
    step, reference = 2.0 ** eccodes.codes_get(handle, "binaryScaleFactor"), eccodes.codes_get(handle, "referenceValue")
    is_grouped = "complex" in kind or "second_order" in kind  # there, the bits are only those of the groups' minima
    if not bits and np.nanmin(old) == np.nanmax(old):
        largest = np.nanmax(np.abs(wanted - old)) * decimal
        if not largest:
            return None, 0.0, ""
        reference, step = np.nanmin(old) * decimal, 2.0 ** (np.ceil(np.log2(largest)) + 2 - _NEW_BITS)
        bits, remark = _NEW_BITS, f"was constant, and takes {_NEW_BITS} bits"
    counts = nearest_counts(wanted * decimal, reference, step)
    if np.array_equal(counts, np.rint((old * decimal - reference) / step), equal_nan=True):
        return None, step / decimal, ""
    needed = max(int(np.nanmax(counts) - np.nanmin(counts)).bit_length(), 1)
    if is_grouped:
        bits = needed
    elif needed > bits and keep_step:
        bits, remark = needed, f"takes {needed} bits for {bits}"
    # ecCodes would choose a decimal scale of its own, and so other steps. It packs R + X 2^E, and D is put back.
    eccodes.codes_set(handle, "decimalScaleFactor", 0)
    eccodes.codes_set(handle, "bitsPerValue", bits)
    eccodes.codes_set_values(handle, np.nan_to_num(reference + counts * step, nan=_MISSING))
    step *= 2 ** max(needed - bits, 0)
    return _with_decimal_scale(eccodes.codes_get_message(handle), before), step / decimal, remark


def _with_decimal_scale(message: bytes, like: bytes) -> bytes:
    """Give a message of one field the decimal scale factor of another."""
    place = _DECIMAL_SCALE[message[7]]
    if message[7] == 1:
        return message[: place.start] + like[place] + message[place.stop :]
    sections, scale = dict(list_sections(message)), dict(list_sections(like))[_PACKING][place]
    sections[_PACKING] = sections[_PACKING][: place.start] + scale + sections[_PACKING][place.stop :]
    return join_sections(message, list(sections.values()))


def _with_field(whole: bytes, part: int, field: bytes) -> bytes:
    """Put the packed values of ``field`` in the place of one of a message's fields."""
    if whole[7] == 1:
        return field
    new, sections, finished = dict(list_sections(field)), [], 0
    for number, section in list_sections(whole):
        sections.append(new[number] if finished == part and number in (_PACKING, _DATA) else section)
        finished += number == _DATA
    return join_sections(whole, sections)
