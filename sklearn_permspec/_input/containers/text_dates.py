"""Dates as text. ISO dates need only NumPy, and pandas reads all others."""

import re
from collections.abc import Sequence

import numpy as np

from ..._numerics.arrays import Array

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_RESEMBLES_TIME = re.compile(
    r"^\W*\d+ ?[-/.:] ?\d+|\d+[-/.]\d+[-/.]\d+|^\d{4}[- ]?[qwmh年년]|^q[1-4][- ]?\d\d"
    rf"|\b{_MONTH}(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\W+\d|\d\W*{_MONTH}\W*\d"
    r"|^\d+ days?\b|^\d{8}[t ]\d|^\d\d?\W+\w+\W+\d{4}$|^\d+$"
)
_ZONED = re.compile(r"(.*:[\d.]+(?: ?[AP]M)?) ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)")
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.](\d\d?)[-/.]\d")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d{4}")


def resembles_time(text: str) -> bool:
    """Tell whether a label was meant as a time, be it readable or not."""
    return bool(_RESEMBLES_TIME.search(text.strip().lower()))


def read_dates(
    texts: Sequence[str], source: str, day_first: bool | None
) -> tuple[Array, list[int | None], bool | None]:
    """Return local times, offsets from UTC in seconds, and whether the day is first.

    `day_first` settles dates such as 02.01.2023, where none of the texts does.
    """
    local, offsets = zip(
        *(_split_zone(text.strip().upper()) for text in texts), strict=True
    )
    day_first = _order(local, source, day_first)
    dates = []
    for text, given in zip(local, texts, strict=True):
        try:
            dates.append(_read_date(text, bool(day_first)))
        except ValueError:
            raise ValueError(
                f"Cannot read {given!r} in {source} as a time with a four-digit year. "
                "Drop any row that is not data, or convert the column with "
                "pandas.to_datetime(..., format=...). If the table came from a file, "
                "check read_csv's sep= and skiprows=."
            ) from None
    return np.array(dates), list(offsets), day_first


def _split_zone(text: str) -> tuple[str, int | None]:
    if not (match := _ZONED.fullmatch(text)):
        return text, None
    local, sign, hours, minutes = match.groups("0")
    return local, (-60 if sign == "-" else 60) * (60 * int(hours) + int(minutes))


def _read_date(text: str, day_first: bool) -> np.datetime64:
    if _ISO.fullmatch(text):
        return np.datetime64(text) + np.timedelta64(0, "s")
    import pandas as pd

    if week := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?", text):
        date = pd.Timestamp.fromisocalendar(*map(int, week.groups("1")))
    elif re.fullmatch(r"\d{4}-?Q[1-4]", text):
        date = pd.Period(text, "Q").start_time
    else:
        is_swapped = day_first and bool(_YEAR_LAST.match(text))
        date = pd.to_datetime(text, format="mixed", dayfirst=is_swapped)
    # pandas would guess a missing year, and read 2023/13/01 with its day first.
    month = _YEAR_FIRST.match(text)
    if (
        not re.search(r"\d{4}", text)
        or date.tz
        or (month and int(month[1]) != date.month)
    ):
        raise ValueError(text)
    return np.datetime64(date.to_datetime64())


def _order(texts: Sequence[str], source: str, usual: bool | None) -> bool | None:
    pairs = {
        m.string: (int(m[1]), int(m[2])) for m in map(_YEAR_LAST.match, texts) if m
    }
    by_day, by_month = ([t for t, p in pairs.items() if p[k] > 12] for k in (0, 1))
    if by_day and by_month:
        raise ValueError(
            f"The dates in {source} mix two orders: {by_day[0]!r} has the day first "
            f"and {by_month[0]!r} the month first. Write them all one way."
        )
    if by_day or by_month:
        return bool(by_day)
    doubtful = next((t for t, (one, other) in pairs.items() if one != other), None)
    if usual is None and doubtful:
        raise ValueError(
            f"The dates in {source}, such as {doubtful!r}, are ambiguous: all fit both "
            "day first (day/month/year) and month first (month/day/year). Convert "
            "them with pandas.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return usual
