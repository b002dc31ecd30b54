"""A column of text as numbers or words, and the way back."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "nat", "<na>"]
_RUNS = r"(?=[' ]*(?:[=@\t\r]|[+-](?![\d.]+(?:[eE][-+]?\d+)?$)))"  # the start of what a spreadsheet would run
_PLAIN_NUMBER = r"-?(?:(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?|inf)"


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
    text = unicodedata.normalize("NFC", text).strip()
    return re.sub("^'" + _RUNS, "", text) if text.startswith("'") else text


def words(cells: pd.Series) -> np.ndarray:
    codes, unique = pd.factorize(cells)
    return np.array([plain(word) for word in unique], object)[codes]


def numbers(cells: pd.Series, decimal_comma: bool) -> np.ndarray:
    """Numbers however they are spelled. A comma that could mark decimals or thousands is refused."""
    try:
        return cells.to_numpy().astype(float)
    except ValueError:
        pass
    try:
        spelled = cells.to_numpy()
        if decimal_comma and not any("." in cell or cell.count(",") > 1 for cell in spelled):
            return np.array([float(cell.replace(",", ".") or "nan") for cell in spelled])
        return np.where(spelled == "", "nan", spelled).astype(float)
    except ValueError:
        codes, unique = pd.factorize(cells)

    def refuse(bad: pd.Series, problem: str) -> BadValue:
        return BadValue(int(np.argmax(codes == bad.argmax())), f"'{unique[bad.argmax()][:40]}' {problem}")

    texts = pd.Series(unique, dtype=object).str.strip().str.replace("−", "-")
    texts = texts.str.replace(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|°$|^'", "", regex=True)
    texts = texts.mask(texts.str.lower().isin(MISSING), "nan")
    commas = texts.str.contains(",")
    if commas.any():
        grouped = texts[commas].str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all()
        if grouped and texts.str.contains(r"\.|,.*,").any():
            texts = texts.str.replace(",", "")
        elif grouped and not decimal_comma:
            raise refuse(commas, "has a comma that could mark decimals or thousands; use a decimal point alone")
        else:
            thousands = texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
            texts = texts.mask(thousands, texts.str.replace(".", "")).str.replace(",", ".")
    texts = texts.str.replace(r"(?<=\d)[dD](?=[-+]?\d+$)", "e", regex=True)
    if (bad := ~texts.str.fullmatch(r"nan|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")).any():
        raise refuse(bad, "is not a number")
    return texts.to_numpy().astype(float)[codes]


def as_written(cells: pd.Series, decimal_comma: bool) -> np.ndarray:
    """A column that we do not know: numbers or truth values if all its cells plainly are, else text."""
    given = cells.to_numpy()[cells.to_numpy() != ""]
    if not given.size:
        return np.full(len(cells), np.nan)
    complete = given.size == len(cells)
    if complete and given[0] in ("True", "False") and cells.isin(["True", "False"]).all():
        return cells.to_numpy() == "True"
    joined = "\n".join(given).replace(",", "." if decimal_comma else ",")
    if not re.fullmatch(rf"(?:{_PLAIN_NUMBER} *\n)*+", joined + "\n") or joined.count("\n") >= given.size:
        return words(cells)
    values = np.full(len(cells), np.nan)
    values[cells.to_numpy() != ""] = np.array(joined.split("\n"), object).astype(float)
    return values.astype(np.int64) if complete and not re.search("[.eEi]", joined) else values
