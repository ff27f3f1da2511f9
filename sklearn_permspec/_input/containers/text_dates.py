"""Dates as people type them."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ..._numerics.arrays import Array

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_NUMBER_OF = {
    spelling: number
    for number, name in enumerate(MONTHS, start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_MONTH = f"(?:{'|'.join(_NUMBER_OF)})"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th|[日일])?"
_GAP = r"[-/., ]{1,2}"
_DATES = (
    rf"{_YEAR}(?:[-/.]|[年년] ?)(?P<month>\d\d?)(?:[-/.]|[月월] ?){_DAY}",
    rf"{_YEAR}(?:[-/m]|[年년] ?)(?P<month>\d\d?)[月월]?",
    rf"(?P<one>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{_YEAR}",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"(?:{_DAY}(?:{_GAP})?)?(?P<month>{_MONTH})(?:{_GAP})?{_YEAR}",
    rf"(?P<month>{_MONTH}){_GAP}{_DAY}{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}(?P<month>{_MONTH})(?:{_GAP}{_DAY})?",
    rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    rf"{_YEAR}[- ]?w(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
    rf"q(?P<quarter>[1-4])[- ]?{_YEAR}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=[t ])",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r"(?: ?(?P<half>[ap]m))?(?: ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?))?)?"
)
_PATTERNS = [re.compile(_WEEKDAY + date + _TIME) for date in _DATES]
_RESEMBLES_TIME = re.compile(
    r"^\W*\d+ ?[-/.:] ?\d+|\d+[-/.]\d+[-/.]\d+|^\d{4}[- ]?[qwmh]\d|^q[1-4][- ]?\d\d"
    rf"|\b{_MONTH}\W+\d|\d\W*{_MONTH}\W*\d|^\d+ days?\b|^\d{{8}}[t ]\d|^\d{{4}}[年년]"
    r"|^\d\d?\W+\w+\W+\d{4}$"
)

Fields = dict[str, str | None]


def resembles_time(text: str) -> bool:
    """Tell whether a label was meant as a time, be it readable or not."""
    text = text.strip().lower()
    return text.isdecimal() or bool(_RESEMBLES_TIME.search(text) or _match(text))


def read_dates(
    texts: Sequence[str], source: str, day_first: bool | None
) -> tuple[Array, list[int | None], bool | None]:
    """Return local times, offsets from UTC in seconds, and whether the day is first.

    `day_first` settles dates such as 02.01.2023, where none of the texts does.
    """
    fields = [_fields(text, source) for text in texts]
    day_first = _order(fields, texts, source, day_first)
    dates = []
    for text, parts in zip(texts, fields, strict=True):
        try:
            dates.append(np.datetime64(_as_iso(parts, day_first)))
        except ValueError:
            raise _unreadable(text, source) from None
    return np.array(dates), [_offset(parts["zone"]) for parts in fields], day_first


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)


def _fields(text: str, source: str) -> Fields:
    match = _match(" ".join(text.lower().split()))
    if match is None:
        raise _unreadable(text, source)
    return match.groupdict()


def _unreadable(text: str, source: str) -> ValueError:
    is_short = re.match(r"\s*(\w{1,3}[-/. ])?\w{1,3}[-/. ]\d\d\b", text)
    cause = "It may lack a four-digit year. " if is_short else ""
    return ValueError(
        f"Cannot read {text!r} in {source} as a time. {cause}ISO dates, such as "
        "'2020-04-03 12:30', are always read, as are '3 Apr 2020' and the like. Drop "
        "any row that is not data, or convert the column with "
        "pandas.to_datetime(..., format=...)."
    )


def _order(
    fields: list[Fields], texts: Sequence[str], source: str, usual: bool | None
) -> bool | None:
    pairs = {
        text: (int(parts["one"] or 0), int(parts["other"] or 0))
        for text, parts in zip(texts, fields, strict=True)
        if "one" in parts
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


def _as_iso(parts: Fields, day_first: bool | None) -> str:
    day, month = parts.get("day") or "1", parts.get("month") or "1"
    if "one" in parts:
        one, other = parts["one"] or "", parts["other"] or ""
        day, month = (one, other) if day_first else (other, one)
    number = _NUMBER_OF.get(month) or int(month)
    number += 3 * (int(parts.get("quarter") or 1) - 1)
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    clock = f"{hour:02}:{parts['minute'] or '00'}:{parts['second'] or '00'}"
    if parts.get("week"):  # ISO's, which begins on Monday.
        numbers = (int(parts[key] or 1) for key in ("year", "week", "weekday"))
        return f"{datetime.date.fromisocalendar(*numbers)}T{clock}"
    return f"{parts['year']}-{number:02}-{int(day):02}T{clock}"


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    sign = -1 if zone.startswith("-") else 1
    return sign * (3600 * int(digits[:2]) + 60 * int(digits[2:]))
