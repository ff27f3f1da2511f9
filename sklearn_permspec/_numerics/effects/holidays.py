"""Holidays, which share strength: one effect for all, and departures from it.

`holidays` maps each name to its ascending days since 1970.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from .design import WEEKDAYS, Column, first_day_of, month_of, weekday_of

# Budgets, in days: on either side of a holiday, and about the start of a long one.
_REACH = 3
_FESTIVAL_REACH = (7, 14)
_DAY_HARMONICS = 8  # A budget: of a holiday's own shape through the day.


def holidays_in_days(
    holidays: dict[str, Array], days: Array, hours: Array | None
) -> Iterator[Column]:
    """Yield the days around the nearest holiday: of any name, by weekday, by name.

    `hours` is each row's place in its day, from 0 to 1, if rows are shorter than days.
    """
    offsets = _from_nearest(days, np.unique(np.concatenate(list(holidays.values()))))
    weekdays = weekday_of(days)
    for offset in range(-_REACH, _REACH + 1):
        is_there, where = offsets == offset, "around" if offset else "on"
        yield Column(f"any {offset:+}", f"any {where}", 1.0 * is_there, True)
        for number, weekday in enumerate(WEEKDAYS):
            is_both = is_there & (weekdays == number)
            yield Column(f"{weekday} {offset:+}", f"weekday {where}", 1.0 * is_both)
        if not offset:  # A day off changes little where the day was off anyway.
            yield Column("workday", "workday", 1.0 * (is_there & (weekdays < 5)), True)
    for name, dates in holidays.items():
        yield Column(f"{name}: on", "names", 1.0 * np.isin(days, dates), True)
        starts = dates[np.append(True, np.diff(dates) > 1)]
        is_festival = len(dates) >= 2 * len(starts)
        before, after = _FESTIVAL_REACH if is_festival else (_REACH, _REACH)
        length = min(round(len(dates) / len(starts)), 90)
        after = max(after, length - 1)
        since = _from_nearest(days, starts + (after - before) // 2)
        since += (after - before) // 2
        for offset in range(-before, after + 1):
            if offset or is_festival:
                # A festival's own days may cancel out, so they are tested apart too.
                is_own = is_festival and 0 <= offset < length
                group = f"{name}:{' own' * is_own}"
                yield Column(
                    f"{name}: {offset:+}", group, 1.0 * (since == offset), is_own
                )
    for harmonic in range(1, _DAY_HARMONICS + 1) if hours is not None else ():
        assert hours is not None
        wave = np.exp(2j * np.pi * harmonic * hours) * (offsets == 0) / harmonic
        for rows, part in (("workday", wave * (weekdays < 5)), ("any", wave)):
            group, is_tested = f"{rows} hours", rows == "workday"
            yield Column(f"{rows} cos {harmonic}", group, part.real, is_tested)
            yield Column(f"{rows} sin {harmonic}", group, part.imag, is_tested)


def holidays_in_weeks(
    holidays: dict[str, Array], days: Array, length: int
) -> Iterator[Column]:
    """Yield how many holidays each row holds, be its date the first day or the last."""
    for side, start in (("from", days), ("until", days - length + 1)):
        counts = {n: _count(d, start, start + length) for n, d in holidays.items()}
        yield from _counted(counts, side)


def holidays_in_months(
    holidays: dict[str, Array], start: Array, stop: Array
) -> Iterator[Column]:
    """Yield how many each row holds, and how many more than is usual in its month.

    Only estimators stored in format 3 use the latter.
    """
    held = {name: _count(dates, start, stop) for name, dates in holidays.items()}
    for name, count in held.items():
        yield Column(f"{name}: held", "names", count, True)
    counts = {}
    first, length = month_of(start), month_of(stop) - month_of(start)
    for name, dates in holidays.items():
        months = month_of(dates)
        years = np.unique(months // 12)
        usual = np.bincount(months % 12, minlength=12) / len(years)
        totals = np.append(0, np.cumsum(np.tile(usual, 2)))
        expected = totals[first % 12 + length] - totals[first % 12]
        is_listed = (stop > first_day_of(12 * years[:1])) & (first // 12 <= years[-1])
        counts[name] = (_count(dates, start, stop) - expected) * is_listed
    yield from _counted(counts, "within")


def holidays_to_fit(columns: Iterable[Column], months: Array) -> Iterator[Column]:
    """Keep the counts that differ from year to year. The rest are the year's cycle."""
    firsts, places = np.unique(months % 12, return_index=True, return_inverse=True)[1:]
    counts = (column for column in columns if column.group == "names")
    yield from (c for c in counts if np.any(c.values != c.values[firsts][places]))


def _counted(counts: dict[str, Array], side: str) -> Iterator[Column]:
    yield Column(f"any {side}", f"any {side}", np.sum([*counts.values()], 0), True)
    for name, count in counts.items():
        yield Column(f"{name}: {side}", f"names {side}", count, True)


def _count(dates: Array, start: Array, stop: Array) -> Array:
    return np.asarray(dates.searchsorted(stop) - dates.searchsorted(start), dtype=float)


def _from_nearest(days: Array, dates: Array) -> Array:
    """Return how many days each row lies after the nearest date."""
    nearest = np.searchsorted((dates[1:] + dates[:-1]) / 2, days)
    return np.asarray(days - dates[nearest])
