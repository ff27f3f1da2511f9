"""Where a row falls in a cycle: by elapsed time, the wall clock or the date."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.numerics import Array

# Mean lengths in days. The year is that of 1901 to 2099.
CALENDAR_DAYS = {
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}
# The ways in which a calendar cycle may be counted. The likelihood chooses.
RULES = {
    "hour": ("hours",),
    "day": ("days",),
    "week": ("weeks",),
    "month": ("month from both ends", "month from the start"),
    "year": ("date", "elapsed"),
}
# A month or a year has no detail finer than a day.
MAX_HARMONICS = {"month": 15, "year": 182}
_LAST_DAY_FROM_THE_START = {"month from both ends": 15, "month from the start": 27}
_FEBRUARY_28 = 58  # A fact: the days of the year before it.


@dataclass(frozen=True, eq=False)
class Timestamps:
    """When some rows were.

    Attributes
    ----------
    times : since the first training time, in the unit of time.
    days : since 1970 by the wall clock; None without dates.
    """

    times: Array
    days: Array | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array | slice) -> "Timestamps":
        return Timestamps(
            self.times[rows], None if self.days is None else self.days[rows]
        )


def turns_at(timestamps: Timestamps, rule: str, period: float) -> Array:
    """Return each row's place in a cycle, in turns. Only the fraction matters."""
    if rule == "elapsed":
        return timestamps.times / period
    days = timestamps.days
    assert days is not None
    if rule == "hours":
        return days * 24
    if rule == "days":
        return days
    if rule == "weeks":
        return np.asarray((days + 3) / 7)  # 1970 began on a Thursday.
    dates = np.floor(days + 1e-9).astype(np.int64).astype("M8[D]")
    if rule == "date":
        day, length = _day_within(dates, "Y")
        # The leap day and the day before it share one day's room.
        place = day + (days - dates.astype(np.int64))
        leap = np.clip(place - _FEBRUARY_28, 0, 2) / 2 * (length - 365)
        return np.asarray((place - leap) / 365)
    day, length = _day_within(dates, "M")
    is_late = day >= _LAST_DAY_FROM_THE_START[rule]
    return np.asarray((day + is_late * (31 - length)) / 31)


def year_turns(timestamps: Timestamps, year: float, name: str | None) -> Array:
    """Return each row's place in the year: from January, or else from the first row.

    For a cycle with no `name`, the year is whatever period its shape varies with.
    """
    if timestamps.days is None or name is None:
        return timestamps.times / year
    return timestamps.days / CALENDAR_DAYS["year"]


def calendar_phase(
    first: Timestamps, name: str | None, rule: str, counts_months: bool
) -> float:
    """Return how far a row is through its hour, day, week, month or year; else 0."""
    if name is None or first.days is None:
        return 0.0
    if counts_months:
        month = first.days.astype(np.int64).astype("M8[D]").astype("M8[M]")
        return float(month.astype(np.int64)[0] % 12 / 12)
    return float(turns_at(first, "date" if rule == "elapsed" else rule, 1.0)[0] % 1)


def _day_within(dates: Array, unit: str) -> tuple[Array, Array]:
    """Return each date's place in its month or year, from 0, and that one's length."""
    whole = dates.astype(f"M8[{unit}]")
    following = (whole.astype(np.int64) + 1).astype(whole.dtype)
    start, stop = whole.astype("M8[D]"), following.astype("M8[D]")
    return (dates - start).astype(np.int64), (stop - start).astype(np.int64)


@dataclass(frozen=True)
class Calendar:
    """What the dates of a series say about its unit of time.

    Attributes
    ----------
    periods : the length of an hour, a day, a week, a month and a year in that unit.
    counts_months : whether times are whole months, and so follow the calendar already.
    """

    periods: dict[str, float]
    counts_months: bool


def calendar_for(unit_days: float, *, counts_months: bool, in_months: bool) -> Calendar:
    """Describe dates whose unit lasts some days, or is a number of mean months."""
    periods = {name: days / unit_days for name, days in CALENDAR_DAYS.items()}
    if in_months:
        months = round(unit_days / CALENDAR_DAYS["month"])
        periods |= {"month": 1 / months, "year": 12 / months}
    elif counts_months:  # Steps are Gregorian mean months, and a year is twelve.
        periods["year"] = 365.2425 / unit_days
    return Calendar(
        {name: float(f"{p:.14g}") for name, p in periods.items()}, counts_months
    )


class Grid(NamedTuple):
    """Grid points at `origin` plus whole steps, in the unit of time.

    Attributes
    ----------
    reach : how far from its grid point a stamp may be, in steps.
    unit_days : the unit of time in days; 0 without dates.
    """

    origin: float
    step: float
    reach: float
    unit_days: float

    @classmethod
    def of(cls, times: Array, unit_days: float) -> "Grid | None":
        """Find the grid of ascending times; None unless each has a point of its own."""
        gaps = np.diff(times)
        usual = np.quantile(gaps, 0.5, method="lower")
        steps = np.rint(gaps / gaps[np.abs(gaps / usual - 1) < 0.5].mean())
        grid_index = np.append(0, np.cumsum(steps))
        if not steps.all() or grid_index[-1] > 10 * len(times):
            return None
        step = float(np.polyfit(grid_index, times, 1)[0])
        for seconds in (86400, 3600, 60, 1) if unit_days else ():
            size = seconds / 86400 / unit_days
            if abs(round(step / size) * size - step) * grid_index[-1] < step / 10:
                step = round(step / size) * size
                break
        offsets = times - step * grid_index
        origin = float(offsets.min() + offsets.max()) / 2
        reach = float(np.ptp(offsets)) / step / 2
        # Beyond a third of a step, stamps at random would often pass.
        return cls(origin, step, 1.2 * reach, unit_days) if reach < 1 / 3 else None

    def snapped(self, timestamps: Timestamps) -> Timestamps:
        """Move each row that is near a grid point into it."""
        places = (timestamps.times - self.origin) / self.step
        misses = np.rint(places) - places
        shifts = self.step * misses * (np.abs(misses) <= self.reach + 1e-9)
        days = (
            None
            if timestamps.days is None
            else timestamps.days + shifts * self.unit_days
        )
        return Timestamps(timestamps.times + shifts, days)
