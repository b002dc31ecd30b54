"""A column of text as numbers or words, and the way back."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "nat", "<na>"]
_RUNS = r"(?=[' ]*(?:[=@\t\r]|[+-](?![\d.]+(?:[eE][-+]?\d+)?$)))"  # the start of what a spreadsheet would run
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"  # digits in thousands, between the given mark
_PLAIN_NUMBER = r"-?(?:(?:0|[1-9]\d{0,14}|[1-9]\d+(?=\.))(?:\.\d+)?(?:[eE][-+]?\d+)?|inf)"


class BadValue(ValueError):
    """A cell that cannot be read, and the position of its row; −1 for the header."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def place(source: object, table: pd.DataFrame, bad: np.ndarray | pd.Series) -> str:
    """The file, and the line or else the row of the first that is bad."""
    row = int(np.argmax(bad))
    return f"{source}, line {table.index[row]}" if table.index.name == "line" else f"{source}, row {row + 1}"


def scaled(values: Any, factor: float) -> Any:
    """Values in another unit, as they would be read if they had been written in it: 2361.3 mm is 2.3613 m."""
    return values if factor == 1 else np.round(values * factor, 10 - round(np.log10(factor)))


def defused(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return re.sub("^" + _RUNS, "'", text)


def plain(text: str) -> str:
    """Text without padding, or the apostrophe of ``defused``."""
    text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\xa0", " ").strip()
    return re.sub("^'" + _RUNS, "", text) if text.startswith("'") else text


def words(cells: pd.Series) -> np.ndarray:
    codes, unique = pd.factorize(cells)
    return np.array([plain(word) for word in unique], object)[codes]


def decimal_mark(cells: np.ndarray, delimiter: str) -> str | None:
    """The decimal mark that a table's numbers show, or None where they could be read either way."""
    cells_in_lines = "\n".join(cell.strip() for cell in cells)
    shown = [
        mark
        for mark in ".,"
        if re.search(rf"(?m)^(?!{_GROUPED.format(mark)}$).*\d[{mark}]\d+([eEdD][-+]?\d+)?$", cells_in_lines)
    ]
    if not shown and delimiter == ";" and "," in cells_in_lines and "." not in cells_in_lines:
        return ","
    return shown[0] if len(shown) == 1 else None


def numbers(cells: pd.Series, mark: str | None) -> np.ndarray:
    """Numbers however they are spelled. A comma that could mark decimals or thousands is refused."""
    spelled = cells.to_numpy()
    if spelled.dtype.kind == "f":
        return spelled
    if mark != ",":
        with suppress(ValueError):
            return np.where(spelled == "", "nan", spelled).astype(float)
    codes, unique = pd.factorize(cells)

    def refuse(bad: pd.Series, problem: str) -> BadValue:
        return BadValue(int(np.argmax(codes == bad.argmax())), f"'{unique[bad.argmax()][:40]}' {problem}")

    texts = pd.Series(unique, dtype=object).str.normalize("NFKC").str.strip().str.replace("−", "-")
    texts = texts.str.replace(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|°$|^'", "", regex=True)
    texts = texts.mask(texts.str.lower().isin(MISSING), "nan")
    if mark == ",":
        texts = texts.mask(texts.str.fullmatch(_GROUPED.format(".") + r"(,\d*)?"), texts.str.replace(".", ""))
    elif (grouped := texts.str.fullmatch(_GROUPED.format(",") + r"(\.\d*)?")).any():
        if mark is None and (doubtful := grouped & ~texts.str.contains(r"\.|,.*,")).any():
            raise refuse(doubtful, "has a comma that could mark decimals or thousands; use a decimal point alone")
        texts = texts.mask(grouped, texts.str.replace(",", ""))
    texts = texts.str.replace(",", ".")
    texts = texts.str.replace(r"(?<=\d)[dD](?=[-+]?\d+$)", "e", regex=True)
    if (bad := ~texts.str.fullmatch(r"nan|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")).any():
        raise refuse(bad, "is not a number")
    return texts.to_numpy().astype(float)[codes]


def as_written(cells: pd.Series, mark: str | None) -> np.ndarray:
    """A column that we do not know: numbers or truth values if all its cells plainly are, else text."""
    if cells.dtype.kind == "f":
        return cells.to_numpy()
    given = cells.to_numpy()[cells.to_numpy() != ""]
    if not given.size:
        return np.full(len(cells), np.nan)
    complete = given.size == len(cells)
    if complete and given[0] in ("True", "False") and cells.isin(["True", "False"]).all():
        return cells.to_numpy() == "True"
    joined = "\n".join(given).replace(",", "." if mark == "," else ",")
    if not re.fullmatch(rf"(?:{_PLAIN_NUMBER} *\n)*+", joined + "\n") or joined.count("\n") >= given.size:
        return words(cells)
    values = np.full(len(cells), np.nan)
    values[cells.to_numpy() != ""] = np.array(joined.split("\n"), object).astype(float)
    return values.astype(np.int64) if complete and not re.search("[.eEi]", joined) else values
