"""Delimited text, as people and spreadsheets save it, to a table in our names and units."""

import csv
import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.errors import InputError, warn
from testbed.files.cells import BadValue, as_written, defused, numbers, place, plain, scaled, words
from testbed.files.columns import CELSIUS, COLUMNS, INCIDENTAL, LENGTH, plain_unit, recognise
from testbed.files.dates import parse_times
from testbed.files.text import read_text
from testbed.files.timescales import to_utc

_DELIMITERS = (",", ";", "\t", "|", " ")
_TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"\S+?(?:\s*[\[(].*?[\])])?(?=\s|$)", line.lstrip("#"))
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    """The line, and the delimiter, that give the most columns that we know."""
    scores = {
        (number, delimiter): len({recognise(cell)[0] for cell in _cells(line[:10_000], delimiter)} - {None})
        for delimiter in _DELIMITERS
        for number, line in enumerate(lines)
    }
    best = max(scores, key=lambda key: scores[key] - 1.5 * (key[1] == " "))
    if scores[best] < 2:
        raise InputError(
            f"{path}, line 1: not a format that we know, nor a table with a header such as "
            "'station,latitude,longitude,height'"
        )
    return best


def read_table(path: str | Path, text: str | None = None, lenient: bool = False) -> pd.DataFrame:
    """A table indexed by line number. Columns that we know get our names and units; the others pass through.

    If ``lenient``, so does an incidental column that cannot be what its name suggests, with a warning.
    ``attrs["units"]`` holds the factor of each unit that a header states.
    """
    path = Path(path)
    text = read_text(path) if text is None else text
    lines = text.split("\n", 100)
    number, delimiter = _find_header(lines[:100], path)
    headers = [plain(cell) for cell in _cells(lines[number], delimiter)]
    cells = _read_cells("\n".join(lines[number + 1 :]), delimiter, headers, path, number + 2)
    meanings = _meanings(headers, f"{path}, line {number + 1}")
    if len(cells) and (units := _unit_row(cells.iloc[0], meanings)):
        cells, meanings = (
            cells[1:],
            [(name, unit or below) for (name, unit), below in zip(meanings, units, strict=True)],
        )
    if len(cells) and not text.endswith("\n") and cells.index[-1] == text.count("\n") + 1:
        warn(f"{path}, line {cells.index[-1]}: the last line has no ending; check that the file is not cut short")

    columns: dict[str, np.ndarray] = {}
    factors: dict[str, float] = {}
    for position, (header, (name, unit)) in enumerate(zip(headers, meanings, strict=True)):
        if not header and (cells[position] == "").all():
            continue
        try:
            columns[name] = _convert(cells[position], name, unit, decimal_comma=delimiter != ",")
        except BadValue as error:
            line = cells.index[error.row] if error.row >= 0 else number + 1
            problem = f"{path}, line {line}, column '{header}': {error}"
            needed = "latitude" not in dict(meanings) if name in "xyz" else not {"value", "ztd"} & set(dict(meanings))
            if not lenient or name not in INCIDENTAL or needed:
                raise InputError(problem) from None
            warn(f"{problem}; the column is passed through as it is")
            columns[header] = as_written(cells[position], delimiter != ",")
        else:
            if unit and (known := COLUMNS[name].units):
                factors[name] = known[unit]
    table = _derive(pd.DataFrame(columns, index=cells.index), path, dict(meanings).get("time", "").startswith("gps"))
    table.attrs = {"units": factors}
    return table


def _meanings(headers: list[str], where: str) -> list[tuple[str, str]]:
    """Each column's name and unit. Of two that could be one of ours, the one with our very name is."""
    found = [recognise(header) for header in headers]
    names = {name for name, _ in found}
    is_zenith = "ztd" in names and not names & {"elevation", "zenith_angle"}
    for i, (name, unit) in enumerate(found):
        if name == "elevation" and unit in LENGTH:
            found[i] = "height", unit
        elif name == "std" and "error" not in names and ("value" in names or is_zenith):
            found[i] = "error", unit  # a standard deviation
        elif name and name.endswith("_error") and "value" in names and not names & {"error", name[:-6]}:
            found[i] = "error", unit
    meanings = []
    for i, (header, (name, unit)) in enumerate(zip(headers, found, strict=True)):
        rivals = [j for j, (other, _) in enumerate(found) if other == name] if name else [i]
        exact = [j for j in rivals if headers[j].lower() == name]
        if name and len(rivals) > 1 and (len(exact) > 1 or (not exact and name != "station")):
            raise InputError(f"{where}: '{headers[rivals[0]]}' and '{headers[rivals[1]]}' both give {name}")
        if name == "station":  # a code before a name
            rivals.sort(key=lambda j: "name" in headers[j].lower())
        meanings.append((name, unit) if name and i == (exact or rivals)[0] else (header or f"column_{i + 1}", ""))
        if meanings[-1][0] in dict(meanings[:-1]):
            raise InputError(f"{where}: the column '{header}' comes twice")
    return meanings


def _unit_row(row: pd.Series, meanings: list[tuple[str, str]]) -> list[str] | None:
    """The units, if the row under the header gives them."""
    units = [
        plain_unit(cell.strip(" []()")) if name in COLUMNS else ""
        for cell, (name, _) in zip(row, meanings, strict=True)
    ]
    known = [
        unit in choices
        for unit, (name, _) in zip(units, meanings, strict=True)
        if unit and (choices := COLUMNS[name].units)
    ]
    if not known or not all(known):
        return None
    return [
        unit if unit.startswith("gps") or (unit and COLUMNS[name].units) else ""
        for unit, (name, _) in zip(units, meanings, strict=True)
    ]


def _read_cells(body: str, delimiter: str, headers: list[str], path: Path, first_line: int) -> pd.DataFrame:
    """The rows as text, without empty ones, comments and repeats of the header."""
    body = re.sub(r"(?m)^#(?![^\n]*[,;\t|][^\n]*\d)[^\n]*", "", body) if "#" in body else body
    width = len(headers)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.StringIO(delimiter.join("x" * (width + 1)) + "\n" + body),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).iloc[1:]
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = first_line + int(found[2]) - (2 if found[1] == "line" else 1) if found else first_line
        cause = "a quotation mark is never closed" if "EOF" in str(error) else f"more than the header's {width} cells"
        raise InputError(f"{path}, line {line}: {cause}") from None
    cells.index = pd.RangeIndex(first_line, first_line + len(cells), name="line")
    if (long := cells.pop(width).to_numpy() != "").any():
        raise InputError(f"{path}, line {cells.index[long.argmax()]}: more than the header's {width} cells")

    first, last = cells[0].to_numpy(), cells[width - 1].to_numpy()
    doubtful = cells[(first == "") | (first == headers[0])].map(str.strip)
    cells = cells.drop(doubtful.index[(doubtful == "").all(axis=1) | (doubtful == headers).all(axis=1)])
    if (last == "").any() and '"' not in body:
        rows, needed = body.split("\n"), max(i for i, header in enumerate(headers) if header) + 1
        for line in cells.index[cells[needed - 1] == ""]:
            count = len(rows[line - first_line].split(None if delimiter == " " else delimiter))
            if count < needed:
                raise InputError(f"{path}, line {line}: {count} cells where the header has {needed}")
    return cells


def _convert(cells: pd.Series, name: str, unit: str, decimal_comma: bool) -> np.ndarray:
    kind = COLUMNS.get(name)
    if kind is None:
        return as_written(cells, decimal_comma)
    if name == "time":
        if unit not in ("", "utc", "gmt", "z", "gps", "gpst", "iso", "iso8601"):
            raise BadValue(-1, f"times must be UTC or GPS, or carry their offset as in 12:00+01:00, and not '{unit}'")
        return cells.to_numpy()
    if kind.units is None:
        return words(cells)
    if unit and unit not in kind.units:
        raise BadValue(-1, f"unknown unit '{unit}'; use one of {', '.join(kind.units)}")
    values = scaled(numbers(cells, decimal_comma), kind.units.get(unit, 1.0))
    values = values + 273.15 if unit in CELSIUS and name in ("temperature", "dew_point") else values
    low, high = kind.limits
    if (bad := (values < low) | (values > high) | np.isinf(values)).any():
        row, (ours, *others) = int(bad.argmax()), kind.units
        hint = f"; another unit goes in the header, as '{name} [{others[0]}]'" if others and ours != "deg" else ""
        raise BadValue(row, f"{cells.iloc[row].strip()} is outside {low:g} to {high:g} {ours}{hint}")
    return values


def _derive(table: pd.DataFrame, path: Path, in_gps: bool) -> pd.DataFrame:
    """Times from their text or their parts, and elevation from the zenith angle."""
    parts = {str(name).lower(): name for name in table if str(name).lower() in _TIME_PARTS}
    if "date" in table:
        clock_only = "time" in table and table["time"].str.fullmatch(r"(?i)\s*(\d{1,2}:[\d:.]+ ?([AP]M|Z)?)?\s*").all()
        if clock_only or ("time" not in table and "hour" not in parts):
            date = table.pop("date")
            table["time"] = (date + " " + table["time"]).mask(table["time"] == "", "") if clock_only else date
    elif "time" not in table and set(_TIME_PARTS[:4]) <= set(parts):
        cells = pd.DataFrame({part: pd.to_numeric(table.pop(name), errors="coerce") for part, name in parts.items()})
        table["time"] = pd.to_datetime(cells, errors="coerce")
        if (bad := ~table["time"].dt.year.between(1900, 2200)).any():
            raise InputError(f"{place(path, table, bad)}: {', '.join(parts)} do not make a time")
    if "time" in table and table["time"].dtype.kind != "M":
        try:
            table["time"] = to_utc(parse_times(table["time"]), "GPS" if in_gps else "UTC")
        except BadValue as error:
            raise InputError(f"{path}, line {table.index[error.row]}, column 'time': {error}") from None
    if "zenith_angle" in table and "elevation" not in table:
        table = table.rename(columns={"zenith_angle": "elevation"})
        table["elevation"] = 90 - table["elevation"]
    return table


def format_csv(table: pd.DataFrame) -> str:
    """CSV that reads back unchanged. Text that a spreadsheet would run as a formula gets an apostrophe."""
    table = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype.kind == "M":
            times = column.dropna()
            unit = next((unit for unit in ("s", "ms", "us") if (times.dt.floor(unit) == times).all()), "ns")
            stamps = np.datetime_as_string(column.to_numpy(f"datetime64[{unit}]"), timezone="UTC")
            table[name] = np.where(column.isna(), "", stamps)
        elif column.dtype.kind == "O":
            codes, unique = pd.factorize(column)
            table[name] = np.array([*(defused(str(word)) for word in unique), ""], object)[codes]
    return table.rename(columns=lambda name: defused(str(name))).to_csv(index=False, lineterminator="\n")


def require_columns(table: pd.DataFrame, names: tuple[str, ...], source: object, purpose: str) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(
            f"{source}: {purpose} needs the column{'s' * (len(missing) > 1)} {', '.join(missing)}; "
            f"found {', '.join(map(str, table.columns))}"
        )
