"""Dates and times in their usual spellings."""

import warnings

import numpy as np
import pandas as pd

_DAY_AND_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(?:\d{4}|\d{2})\b"


class BadValue(ValueError):
    """A cell that cannot be read, and the position of its row."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def parse_times(texts: pd.Series) -> np.ndarray:
    """UTC times from text. Empty cells are NaT; an order of day and month is never guessed."""
    codes, unique = pd.factorize(texts)
    words = pd.Series(unique, dtype=object).str.strip().str.replace(r"\s*(UTC|GMT)$", "", regex=True)

    def refuse(index: int, problem: str) -> BadValue:
        return BadValue(int(np.argmax(codes == index)), f"'{unique[index]}' {problem}")

    numbers = words.str.fullmatch(r"[\d.,]+") & ~words.str.fullmatch(r"(19|20)\d{6}(\d\d){0,3}|\d+\.\d+\.\d+")
    if numbers.any():
        raise refuse(int(numbers.argmax()), "is a number with no known epoch; write times as 2024-01-31 12:00")
    words = words.str.replace(r"^(\d{8})(\d{2,6})$", r"\1T\2", regex=True)
    times = pd.to_datetime(words, format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    rest = words[times.isna() & (words != "")]
    if len(rest):
        first, separator, second = (column for _, column in rest.str.extract(_DAY_AND_MONTH).items())
        first, second = first.astype(float), second.astype(float)
        day_first, month_first = bool(((first > 12) | (separator == ".")).any()), bool((second > 12).any())
        open_question = first.notna() & (first != second)
        if day_first == month_first and open_question.any():
            raise refuse(open_question.idxmax(), "could be day/month or month/day; write it as 2024-01-31")
        dated = rest[rest.str.contains(r"\d{4}|\d+[./ -]\w+[./ -]\d\d")]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for form in (None, "mixed"):  # one format for all is much the faster
                dated = dated[times[dated.index].isna()]
                parsed = pd.to_datetime(dated, format=form, dayfirst=day_first, utc=True, errors="coerce")
                times[dated.index] = parsed.dt.as_unit("us")
    unread = (words != "") & ~times.dt.year.between(1900, 2200)
    if unread.any():
        raise refuse(int(unread.argmax()), "is not a date and time; write it as 2024-01-31 12:00")
    return np.append(times.dt.tz_localize(None).to_numpy("datetime64[ns]"), np.datetime64("NaT"))[codes]
