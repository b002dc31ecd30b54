"""Delimited text, as people and spreadsheets save it, to a table in our names and units."""

import csv
import io
import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.errors import InputError, warn
from testbed.files.columns import CELSIUS, COLUMNS, LENGTH, recognise
from testbed.files.dates import BadValue, parse_times
from testbed.files.text import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "nat"]
_FORMULA = r"^(?='*(?:[=@\t]|[+-](?![\d.]+(?:[eE][-+]?\d+)?$)))"  # what a spreadsheet would run


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.lstrip("#").split()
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


def read_table(path: Path, text: str | None = None) -> pd.DataFrame:
    """A table indexed by line number. Columns that we know are converted; the others stay text."""
    text = read_text(path) if text is None else text
    lines = text.split("\n", 100)
    number, delimiter = _find_header(lines[:100], path)
    headers = [cell.strip() for cell in _cells(lines[number], delimiter)]
    cells = _read_cells("\n".join(lines[number + 1 :]), delimiter, headers, path, number + 2)
    if len(cells) and not text.endswith("\n") and cells.index[-1] == text.count("\n") + 1:
        warn(f"{path}, line {cells.index[-1]}: the last line has no ending; check that the file is not cut short")

    columns: dict[str, object] = {}
    sources: dict[str, str] = {}
    for position, header in enumerate(headers):
        name, unit = recognise(header)
        if name == "elevation" and unit in LENGTH:
            name = "height"
        if not header and (cells[position] == "").all():
            continue
        name = name or header or f"column_{position + 1}"
        if name in columns:
            raise InputError(f"{path}, line {number + 1}: '{sources[name]}' and '{header}' both give {name}")
        sources[name] = header
        try:
            columns[name] = _convert(cells[position], name, unit, decimal_comma=delimiter != ",")
        except BadValue as error:
            line = cells.index[error.row] if error.row >= 0 else number + 1
            raise InputError(f"{path}, line {line}, column '{header}': {error}") from None
    return _derive(pd.DataFrame(columns, index=cells.index), path)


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


def _convert(cells: pd.Series, name: str, unit: str, decimal_comma: bool) -> object:
    kind = COLUMNS.get(name)
    if kind is None or kind.units is None:
        if name == "time" and unit not in ("", "utc", "gmt", "z"):
            raise BadValue(-1, f"times must be UTC, or carry their offset as in 12:00+01:00, and not '{unit}'")
        codes, unique = pd.factorize(cells)
        words = pd.Series([unicodedata.normalize("NFC", word).strip() for word in unique], dtype=object)
        return words.str.replace("^'" + _FORMULA[1:], "", regex=True).to_numpy()[codes]
    if unit and unit not in kind.units:
        raise BadValue(-1, f"unknown unit '{unit}'; use one of {', '.join(kind.units)}")
    values = _numbers(cells, decimal_comma)
    factor = kind.units.get(unit, 1.0)
    # Dividing by 1000 gives the float that the value in metres would be read as; multiplying may not.
    values = values / round(1 / factor) if factor in (1e-2, 1e-3, 1e-6) else values * factor
    values = values + 273.15 if unit in CELSIUS else values
    low, high = kind.limits
    if (bad := (values < low) | (values > high) | np.isinf(values)).any():
        row, hint = int(bad.argmax()), ""
        if len(kind.units) > 1:
            hint = (
                f" in {next(iter(kind.units))}; another unit goes in the header, as '{name} [{list(kind.units)[-1]}]'"
            )
        raise BadValue(row, f"{cells.iloc[row].strip()} is outside {low:g} to {high:g}{hint}")
    return values


def _numbers(cells: pd.Series, decimal_comma: bool) -> np.ndarray:
    try:
        return np.where(cells.to_numpy() == "", "nan", cells.to_numpy()).astype(float)
    except ValueError:
        words = cells.str.replace(r"[\s'’°]", "", regex=True).str.replace("−", "-")
    words = words.mask(words.str.lower().isin(_MISSING), "nan")
    commas = words.str.contains(",")
    if commas.any():
        grouped = words[commas].str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all()
        if grouped and words.str.contains(r"\.|,.*,").any():
            words = words.str.replace(",", "")
        elif grouped and not decimal_comma:
            row = int(commas.argmax())
            raise BadValue(row, f"the comma in '{cells.iloc[row]}' could mark decimals or thousands; use a point")
        else:
            thousands = words.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
            words = words.mask(thousands, words.str.replace(".", "")).str.replace(",", ".")
    words = words.str.replace(r"(?<=\d)[dD](?=[-+]?\d+$)", "e", regex=True)
    if (bad := pd.to_numeric(words, errors="coerce").isna() & (words != "nan")).any():
        raise BadValue(int(bad.argmax()), f"'{cells[bad].iloc[0][:40]}' is not a number")
    return words.to_numpy().astype(float)


def _derive(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Times from their text, and elevation from the zenith angle."""
    if "date" in table:
        clock_only = "time" in table and table["time"].str.fullmatch(r"|\d{1,2}:[\d:.]+ ?([AP]M|Z)?").all()
        if clock_only or "time" not in table:
            date = table.pop("date")
            table["time"] = date + " " + table["time"] if clock_only else date
    if "time" in table:
        try:
            table["time"] = parse_times(table["time"].mask(table["time"].str.lower().isin(_MISSING), ""))
        except BadValue as error:
            raise InputError(f"{path}, line {table.index[error.row]}, column 'time': {error}") from None
    if "zenith_angle" in table and "elevation" not in table:
        table = table.rename(columns={"zenith_angle": "elevation"})
        table["elevation"] = 90 - table["elevation"]
    return table


def format_csv(table: pd.DataFrame) -> str:
    """CSV that reads back unchanged. Text that a spreadsheet would run as a formula gets an apostrophe."""
    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "M":
            unit = "s" if (column.dropna().dt.microsecond == 0).all() else "us"
            stamps = np.datetime_as_string(column.to_numpy(f"datetime64[{unit}]"), timezone="UTC")
            table[name] = np.where(column.isna(), "", stamps)
        elif column.dtype.kind == "O":
            table[name] = column.astype(str).mask(column.isna(), "").str.replace(_FORMULA, "'", regex=True)
    return table.rename(columns=lambda name: re.sub(_FORMULA, "'", str(name))).to_csv(index=False, lineterminator="\n")


def require_columns(table: pd.DataFrame, names: tuple[str, ...], source: object, purpose: str) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(
            f"{source}: {purpose} needs the column{'s' * (len(missing) > 1)} {', '.join(missing)}; "
            f"found {', '.join(map(str, table.columns))}"
        )
