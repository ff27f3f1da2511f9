"""Words for people: warnings, names of columns, and units of time."""

import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

Alert = tuple[str, type[Warning]]

_MAX_NAMES = 5
_LIBRARIES = {"sklearn_permspec", "sklearn", "joblib", "contextlib", "functools"}
# warnings.catch_warnings would reach into other threads.
_held: ContextVar[list[Alert] | None] = ContextVar("held", default=None)

FIXED_UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "D": 86400 * 10**9,
    "W": 7 * 86400 * 10**9,
}
# Gregorian means, for dates that are not themselves monthly.
CALENDAR_UNITS = {"month": 2629746 * 10**9, "year": 31556952 * 10**9}
_UNITS = FIXED_UNITS | CALENDAR_UNITS
_UNIT = re.compile(rf"([1-9]\d*)?({'|'.join(_UNITS)})")
_SAME = 1e-4  # A fact: it covers the Julian year and month beside the Gregorian.
_JUST_UNDER = 0.99  # So that one whole day is given in hours.
UNIT_WORDS = {
    "ns": "nanosecond",
    "us": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "D": "day",
    "W": "week",
    "month": "month",
    "year": "year",
}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame that is not a library's."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def refuse_too_short(message: str) -> None:
    """Raise an error; or only warn, where this is one series among many groups."""
    if _held.get() is None:
        raise ValueError(message)
    warn(message)


@contextmanager
def holding_alerts() -> Iterator[list[Alert]]:
    """Collect this thread's calls of `warn` instead of issuing them."""
    held: list[Alert] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def name_columns(names: Sequence[object], noun: str = "column") -> str:
    """Return, for instance, "columns 'a', 'b'"."""
    listed = ", ".join(repr(str(name)) for name in names[:_MAX_NAMES])
    if len(names) > _MAX_NAMES:
        listed += f" and {len(names) - _MAX_NAMES} more"
    return f"{noun} {listed}" if len(names) == 1 else f"{noun}s {listed}"


def counted(count: int, noun: str) -> str:
    """Return, for instance, "1 break" or "2 breaks"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def nanoseconds_in(unit: object) -> int:
    """Return the length of a unit such as "D" or "30min"."""
    multiple, base = _split(unit)
    return multiple * _UNITS[base]


def name_unit(nanoseconds: int, units: dict[str, int]) -> str:
    """Return a length as a multiple of the longest unit that divides it."""
    name = [name for name, size in units.items() if nanoseconds % size == 0][-1]
    multiple = nanoseconds // units[name]
    return name if multiple == 1 else f"{multiple}{name}"


def unit_in_words(unit: str | None, *, plural: bool) -> str:
    """Write a unit of time in words."""
    multiple, base = (1, "time unit") if unit is None else _split(unit)
    name = UNIT_WORDS.get(base, base)
    if unit == "3month":
        multiple, name = 1, "quarter"
    if multiple > 1:
        return f"steps of {multiple} {name}s" if plural else f"{multiple} {name}s"
    return f"{name}s" if plural else name


def natural_unit(length: float, unit: str) -> tuple[float, str]:
    """Return the unit that a person would use for a length, and how many it holds."""
    nanoseconds, base = length * nanoseconds_in(unit), _split(unit)[1]
    for name in reversed(_UNITS):
        count = nanoseconds / _UNITS[name]
        is_whole = abs(count - round(count)) < _SAME * count
        if is_whole and (count < 2 or name in CALENDAR_UNITS):
            return round(count), name
        # Weeks and months measure other lengths only for data that come in them.
        if count >= 2 and (name not in ("W", "month") or name == base):
            return count, name
    return nanoseconds, "ns"


def in_natural_unit(length: float, unit: str | None) -> tuple[float, str]:
    """Return a length in a unit of which it holds several, and that unit in words."""
    if unit is None:
        return length, unit_in_words(None, plural=True)
    name = natural_unit(_JUST_UNDER * length, unit)[1]
    count = length * nanoseconds_in(unit) / _UNITS[name]
    return count, unit_in_words(name, plural=True)


def describe_period(period: float, unit: str | None) -> str:
    """Write, for instance, "1 day" or "12.42 hours"."""
    if unit is None:
        return f"period {period:.5g}"
    count, name = natural_unit(period, unit)
    return f"{count:.5g} {unit_in_words(name, plural=count != 1)}"


def describe_time(time: Any) -> str:
    """Write a date with no more digits than it needs, or a number."""
    if not isinstance(time, np.datetime64):
        return f"{time:.10g}"
    return str(np.datetime_as_string(time, "auto")).replace("T", " ")


def _split(unit: object) -> tuple[int, str]:
    match = _UNIT.fullmatch(unit) if isinstance(unit, str) else None
    if match is None:
        raise ValueError(
            f"time_unit must be None or one of {', '.join(map(repr, _UNITS))}, with "
            f"an optional multiple as in '30min'; got {unit!r}."
        )
    return int(match[1] or 1), match[2]
