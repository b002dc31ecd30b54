"""Dates and times in their usual spellings."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from testbed.files.cells import MISSING, BadValue

_DAY_AND_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(?:\d{4}|\d{2})\b"


def parse_times(texts: pd.Series) -> np.ndarray:
    """UTC times from text. Empty cells are NaT; an order of day and month is never guessed."""
    codes, unique = pd.factorize(texts)
    joined = "\n".join(unique.tolist())
    if re.fullmatch(r"(?:(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?Z?\n)++", joined + "\n"):
        with suppress(ValueError):  # ISO 8601 throughout, as large tables have, needs nothing of what follows
            return np.array(joined.replace("Z", "").split("\n"), "datetime64[ns]")[codes]
    words = pd.Series(unique, dtype=object).str.strip().str.replace(r"(?i)\s*(UTC|GMT)$", "", regex=True)
    words = words.mask(words.str.lower().isin(MISSING), "").str.upper().str.replace(r"\s+", " ", regex=True)
    words = words.str.replace(r"(?<=\d)_(?=\d)", " ", regex=True).str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    words = words.str.replace(r" ?(?:UTC|GMT) ?(?=[+-])", " ", regex=True)  # dateutil would turn the sign round

    def refuse(index: int, problem: str) -> BadValue:
        return BadValue(int(np.argmax(codes == index)), f"'{unique[index]}' {problem}")

    numbers = words.str.fullmatch(r"[\d.,]+") & ~words.str.fullmatch(r"(19|20)\d{6}(\d\d){0,3}|\d+\.\d+\.\d+")
    if numbers.any():
        raise refuse(int(numbers.argmax()), "is a number with no known epoch; write times as 2024-01-31 12:00")
    if (zoned := words.str.contains(r"\d(?: ?[AP]M)? (?![AP]M$)[A-Z]{2,5}$") & words.str.contains(":")).any():
        raise refuse(int(zoned.argmax()), "names a time zone; write UTC, or an offset as in 12:00+01:00")
    if (short := words.str.match(r"\d\d-\d\d-\d\d(?!\d)")).any():
        raise refuse(int(short.argmax()), "could begin or end with the year; write it as 2024-01-31")
    ordinal = words.str.extract(r"^(\d{4}):(\d{3}):(\d{5})$").dropna().astype(int)  # as in SINEX
    for index, year, day, second in ordinal[ordinal[0].between(1900, 2200) & ordinal[1].between(1, 366)].itertuples():
        words[index] = str(pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day - 1, seconds=second))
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
