"""The one rule for what makes two rows the same site, solution, profile or observation.

A site is a place with a name. ONSA, the IGS's long name ONSA00SWE and E-GVAP's ONSA-LPTR, which adds the processing
centre, all name one site, in any letter case. One name at two far places is two sites. A solution is what one centre
makes of one receiver at a site. The rule for occultations is in `operators.occultation.profiles`.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from operators import Array
from operators.geometry.geodesy import MEAN_RADIUS, local_axes
from operators.occultation.profiles import NO_NAME, PROFILE_GAP, PROFILE_PAUSE, profile_numbers, split_by_distance

SITE_GAP = 10e3  # m between rows of one name, beyond which they are at two sites
_SAME_SPOT = 100.0  # m: the same for rows without a name
_NAME = re.compile(r"([A-Z0-9]{4})(\d\d[A-Z]{3})?(?:[-_ ]([A-Z][A-Z0-9_]{2,3}))?")


class _Name(NamedTuple):
    """The parts of a station's name; those that it does not state are empty."""

    code: str
    receiver: str  # the monument, receiver and country of a long name, such as 00SWE
    centre: str

    @classmethod
    def parse(cls, name: object) -> "_Name":
        text = as_text(name).upper()
        return cls(*found.groups("")) if (found := _NAME.fullmatch(text)) else cls(text, "", "")

    def agrees(self, other: "_Name") -> bool:
        """Tell whether the two have one code, and differ in no part that both state."""
        return self.code == other.code and all(a == b or not (a and b) for a, b in zip(self, other, strict=True))


def as_text(name: object) -> str:
    """Write a name as text: "" if it is missing, and "751" for the 751.0 of a numeric column with gaps."""
    text = (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip()
    return "" if text in NO_NAME else re.sub(r"^(-?\d+)\.0$", r"\1", text)


def _meant(names: Sequence[str], entries: pd.Index, column: pd.Series) -> list[list[int]]:
    """List for each name the places of those among a column's distinct entries that it means."""

    def parse(name: object) -> _Name:
        if column.dtype.kind in "fiu":
            return _Name(as_text(pd.to_numeric(name, errors="coerce")) or str(name), "", "")
        return _Name.parse(name) if column.name == "station" else _Name(as_text(name).upper(), "", "")

    by_code: dict[str, list[tuple[int, _Name]]] = {}
    for index, entry in enumerate(map(parse, entries)):
        by_code.setdefault(entry.code, []).append((index, entry))
    return [[index for index, entry in by_code.get(name.code, []) if name.agrees(entry)] for name in map(parse, names)]


def is_named(names: Sequence[str], column: pd.Series) -> np.ndarray:
    """Find the rows that a user means by any of some names, in any letter case.

    In the column ``station``, ONSA also means ONSA00SWE and ONSA-LPTR, and each of those means the other two. But
    ONSA-LPTR does not mean ONSA-GFZ_, which states another centre. In a column of numbers, "007" means 7.
    """
    codes, entries = pd.factorize(column)
    return np.isin(codes, [index for found in _meant(names, entries, column) for index in found])


def unknown_names(names: Sequence[str], column: pd.Series) -> list[str]:
    """List the names that mean no row of a column; see `is_named`."""
    return [
        name for name, found in zip(names, _meant(names, pd.factorize(column)[1], column), strict=True) if not found
    ]


def find_stations(names: Iterable[object], known: Iterable[object]) -> np.ndarray:
    """Find each name's place in ``known``: as spelt, else its bare code, else the only name that agrees; or −1."""
    by_code: dict[str, dict[_Name, int]] = {}
    for row, name in enumerate(map(_Name.parse, known)):
        by_code.setdefault(name.code, {})[name] = row

    def find(name: _Name) -> int:
        rows = by_code.get(name.code, {})
        agreeing = [row for other, row in rows.items() if name.agrees(other)]
        return rows.get(name, rows.get(_Name(name.code, "", ""), agreeing[0] if len(agreeing) == 1 else -1))

    return np.array([find(_Name.parse(name)) for name in names], int)


def combined(*keys: np.ndarray | pd.Series) -> np.ndarray:
    """Give one number to the rows that agree in all keys, counting from 0 in the table's order."""
    numbers = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, entries = pd.factorize(key, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(entries) + codes)[0]
    return numbers


def first_rows(numbers: np.ndarray) -> np.ndarray:
    """Return the first row of each group, for numbers that count from 0 in the table's order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def _texts(table: pd.DataFrame, column: str) -> np.ndarray:
    """Return a column of names as text; all empty if the table lacks it."""
    if column not in table:
        return np.full(len(table), "", object)
    codes, entries = pd.factorize(table[column], use_na_sentinel=False)
    return np.array([as_text(entry) for entry in entries], object)[codes]


def _name_parts(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's code, its receiver's two digits ("00" unless stated), and the centre in its name."""
    codes, names = pd.factorize(_texts(table, "station"))
    parts = [(name.code, name.receiver[:2] or "00", name.centre) for name in map(_Name.parse, names)]
    code, receiver, centre = np.array(parts, object).reshape(-1, 3)[codes].T
    return code, receiver, centre


def _position(table: pd.DataFrame) -> tuple[Array, Array]:
    """Return latitude and longitude in degrees; NaN where the table has none."""
    latitude, longitude = (
        table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
        for name in ("latitude", "longitude")
    )
    return latitude, longitude


def _sites(code: np.ndarray, latitude: Array, longitude: Array, gap: float = SITE_GAP) -> np.ndarray:
    """Return each row's site. A row without a name is at the named site on its spot, if there is one."""
    spot = combined(code, latitude, longitude)
    code, latitude, longitude = (each[first_rows(spot)] for each in (code, latitude, longitude))
    site, named, unnamed = np.zeros(len(code), int), np.flatnonzero(code != ""), np.flatnonzero(code == "")
    site[named] = split_by_distance(combined(code[named]), latitude[named], longitude[named], gap)
    if unnamed.size:
        site[unnamed] = -1 - split_by_distance(0 * unnamed, latitude[unnamed], longitude[unnamed], _SAME_SPOT)
        if named.size:
            points = np.nan_to_num(local_axes(latitude, longitude)[2]) * MEAN_RADIUS
            distance, nearest = KDTree(points[named]).query(points[unnamed])
            site[unnamed] = np.where(distance <= _SAME_SPOT, site[named[nearest]], site[unnamed])
    return combined(site)[spot]


def _plain_profiles(table: pd.DataFrame) -> np.ndarray | None:
    """Return each row's occultation if each name is one run of rows, in small steps of place and time; else None.

    That is how most tables come, and it saves searching millions of rows for their neighbours.
    """
    codes, entries = pd.factorize(table["occultation"], use_na_sentinel=False)
    names, next_name = {as_text(entry) for entry in entries}, np.diff(codes)
    if "" in names or len(names) < len(entries) or (next_name < 0).any():
        return None
    latitude, longitude = _position(table)
    east = (np.diff(longitude) + 180) % 360 - 180
    way = np.abs(np.diff(latitude)) + np.abs(east) * np.cos(np.radians(latitude[1:]))  # no less than the great circle
    close = way < np.degrees(PROFILE_GAP / 2 / MEAN_RADIUS)
    if "time" in table:
        if table["time"].dtype.kind != "M":
            return None
        close &= (table["time"].diff().abs() < pd.Timedelta(seconds=PROFILE_PAUSE / 2)).to_numpy()[1:]
    return codes if (close | (next_name > 0)).all() else None


def _or_occultations(table: pd.DataFrame, others: Callable[[], np.ndarray]) -> np.ndarray:
    """Return the number of each row's occultation, or else the number that ``others`` gives it."""
    if "occultation" not in table:
        return combined(others())
    if (plain := _plain_profiles(table)) is not None:
        return plain
    columns = {"occultation": _texts(table, "occultation"), "time": table.get("time", "NaT")}
    profiles = profile_numbers(columns, *_position(table))
    return combined(np.where(profiles < 0, others(), -1 - profiles) if (profiles < 0).any() else profiles)


def places(table: pd.DataFrame) -> np.ndarray:
    """Return the number of each row's occultation, or else its site, from 0 in the table's order."""
    return _or_occultations(table, lambda: _sites(_name_parts(table)[0], *_position(table)))


def _solutions(table: pd.DataFrame, gap: float) -> np.ndarray:
    code, receiver, in_name = _name_parts(table)
    codes, entries = pd.factorize(_texts(table, "centre"))
    in_column = np.array([entry.upper() for entry in entries], object)[codes]
    centres = np.where(in_name == "", in_column, in_name), np.where(in_column == "", in_name, in_column)
    return combined(_sites(code, *_position(table), gap), receiver, *centres)


def solutions(table: pd.DataFrame) -> np.ndarray:
    """Return the number of each row's occultation, or else its site, receiver and centre, as `places` does."""
    return _or_occultations(table, lambda: _solutions(table, SITE_GAP))


def profiles(table: pd.DataFrame) -> np.ndarray:
    """Return the number of each row's occultation, or else its sounding: a station's rows at one time."""
    time = table.get("time", np.zeros(len(table)))
    return _or_occultations(table, lambda: combined(_solutions(table, PROFILE_GAP), time))


def repeats(table: pd.DataFrame, geometry: Sequence[str]) -> np.ndarray:
    """Find the rows that repeat an earlier one of the same solution in ``geometry``, time and value."""
    columns = {name: table[name] for name in (*geometry, "time", "value") if name in table}
    angles = {name: columns[name].round(8) % 360 for name in ("longitude", "azimuth") if name in columns}
    same = combined(*(columns | {name: angle.round(8) for name, angle in angles.items()}).values())
    if same.max(initial=-1) + 1 < len(table):
        same = combined(same, _solutions(table, SITE_GAP))
    return pd.Index(same).duplicated()


def _labels(table: pd.DataFrame, numbers: np.ndarray, names: np.ndarray) -> pd.Series:
    """Label each group with its shortest name. Where that does not tell it from the others, add where and when."""
    spellings = first_rows(combined(numbers, names))
    shortest: dict[int, str] = {}
    for row in sorted(spellings, key=lambda row: (not names[row], len(names[row]), names[row])):
        shortest.setdefault(numbers[row], names[row])
    labels = pd.Series([shortest[number] for number in range(len(shortest))], dtype=object)
    first, (latitude, longitude) = first_rows(numbers), _position(table)
    if (unclear := np.flatnonzero(labels.duplicated(keep=False) | (labels == ""))).size:
        east = (longitude + 180) % 360 - 180
        labels[unclear] = [f"{labels[k]} ({latitude[first[k]]:.2f} {east[first[k]]:.2f})".strip() for k in unclear]
    if "time" in table and (unclear := np.flatnonzero(labels.duplicated(keep=False))).size:
        labels[unclear] = [
            f"{labels[k]} {time}" for k, time in zip(unclear, table["time"].iloc[first[unclear]], strict=True)
        ]
    if (unclear := np.flatnonzero(labels.duplicated())).size:
        labels[unclear] = [f"{labels[k]} #{k + 1}" for k in unclear]
    return pd.Series(labels.to_numpy()[numbers], table.index, dtype=str)


def place_names(table: pd.DataFrame) -> pd.Series:
    """Name each row's occultation, or else its site, so that each of the table's `places` has one name of its own."""
    occultation = _texts(table, "occultation")
    return _labels(table, places(table), np.where(occultation == "", _texts(table, "station"), occultation))


def station_names(table: pd.DataFrame) -> pd.Series:
    """Name each row's station. Unlike `place_names`, it keeps apart a site's receivers and the centres in its names.

    A name stays as it is, unless the table also has a shorter spelling of it, or has it at two sites.
    """
    names, (code, receiver, centre) = _texts(table, "station"), _name_parts(table)
    numbers = combined(np.where(names == "", -1, _sites(code, *_position(table))), receiver, centre)
    return _labels(table, numbers, names).where(names != "", "")
