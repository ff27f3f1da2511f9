"""Periods given as durations, such as "1D", turned into numbers in the unit of time.

Text is a number and a unit, written as `time_unit` takes it or as a summary prints it.
pandas is not asked: it is optional, knows no months, and reads "7" as nanoseconds.
"""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .clock import Clock
from .messages import CALENDAR_UNITS, FIXED_UNITS, UNIT_WORDS, nanoseconds_in

Duration = str | datetime.timedelta | np.timedelta64
# What `periods` and `period_range` take.
Periods = Sequence[float | Duration]
PeriodBounds = tuple[float | Duration | None, float | Duration | None]

_TEXT = re.compile(r"(\d+\.?\d*|\.\d+)? ?([A-Za-z]+)")
_UNIT_OF_SPELLING = {
    spelling: unit
    for unit, word in UNIT_WORDS.items()
    for spelling in (unit, word, f"{word}s")
} | {"d": "D", "H": "h", "w": "W"}
_UNIT_OF_NUMPY_CODE = {"Y": "year", "M": "month", "m": "min"}
# A fact, in days: no run of whole months differs by more from its mean length.
_MONTHS_VARY_BY = 3


def durations_as_numbers(given: Any, name: str, clock: Clock) -> Any:
    """Return the parameter `name` with each duration as a number in the clock's unit.

    It is one value or a sequence of them. Whatever is no duration stays as it is, for
    the check of the parameter to judge.
    """
    if isinstance(given, Duration):
        return _as_number(given, name, clock)
    if not np.iterable(given) or not any(isinstance(x, Duration) for x in given):
        return given
    return tuple(
        _as_number(item, name, clock) if isinstance(item, Duration) else item
        for item in given
    )


def _as_number(duration: Duration, name: str, clock: Clock) -> float:
    count, unit = _count_and_unit(duration, name)
    if clock.unit is None:
        raise ValueError(
            f"{name} holds the duration {duration!r}, but the rows have numbers or "
            "nothing for times. Give dates in a pandas index, a time_column or times=, "
            f"or give {name} as numbers in the rows' own unit."
        )
    if clock.scale == "months" and unit in FIXED_UNITS:
        count, unit = _whole_months(count * FIXED_UNITS[unit], duration, name), "month"
    calendar = clock.calendar()
    if calendar is not None and unit in CALENDAR_UNITS:
        # The calendar's own year, by which a cycle is known to follow the date.
        years = count if unit == "year" else count / 12
        return years * calendar.periods["year"]
    return count * nanoseconds_in(unit) / nanoseconds_in(clock.unit)


def _count_and_unit(duration: Duration, name: str) -> tuple[float, str]:
    if isinstance(duration, str):
        match = _TEXT.fullmatch(duration.strip())
        if match and match[2] in _UNIT_OF_SPELLING:
            return float(match[1] or 1), _UNIT_OF_SPELLING[match[2]]
    else:
        # NumPy would drop the nanoseconds of a pandas Timedelta.
        exact = np.timedelta64(getattr(duration, "asm8", duration))
        code, multiple = np.datetime_data(exact.dtype)
        unit = _UNIT_OF_NUMPY_CODE.get(code, code)
        count = float(exact.astype(np.int64)) * multiple  # Negative for NaT.
        if unit in UNIT_WORDS and count >= 0:
            return count, unit
    raise ValueError(
        f"{name} holds {duration!r}, which is neither a number nor a positive "
        "duration. Write a duration as a number and a unit, such as '1D' or '12.42h'. "
        f"The units are {', '.join(map(repr, UNIT_WORDS))}."
    )


def _whole_months(nanoseconds: float, duration: Duration, name: str) -> int:
    """Return the number of months that may last so long, as 12 may last 365 days."""
    months = round(nanoseconds / CALENDAR_UNITS["month"])
    miss = abs(nanoseconds - months * CALENDAR_UNITS["month"])
    if months < 1 or miss > _MONTHS_VARY_BY * FIXED_UNITS["D"]:
        raise ValueError(
            f"{name} holds the duration {duration!r}, but the rows are counted in "
            "calendar months, and it is no whole number of those. Give it in months or "
            "years, such as '6 months' or '1 year'."
        )
    return months
