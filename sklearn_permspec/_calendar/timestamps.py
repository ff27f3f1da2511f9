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
_ROUNDING = 1e-9  # A bound, in days or steps.
# Bounds on a grid for stamps that are a little off it: its points for each row,
_MAX_POINTS_PER_ROW = 10
# how far, in steps, rounding the step may move its last point,
_MAX_DRIFT = 0.1
# and how far a stamp may be from its point. Beyond that, random times would often pass.
_MAX_REACH = 1 / 3
_LATER_REACH = 1.2  # A bound: new rows may be so much further off than any seen.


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


def whole_days(days: Array) -> Array:
    """Return the date that each time falls on, as days since 1970."""
    return np.floor(days + _ROUNDING).astype(np.int64)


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
    dates = whole_days(days).astype("M8[D]")
    if rule == "date":
        day, length = _day_within(dates, "Y")
        # The leap day and the day before it share one day's room.
        place = day + (days - dates.astype(np.int64))
        leap = np.clip(place - _FEBRUARY_28, 0, 2) / 2 * (length - 365)
        return np.asarray((place - leap) / 365)
    day, length = _day_within(dates, "M")
    is_late = day >= _LAST_DAY_FROM_THE_START[rule]
    # Late days are counted back from the end, as if every month had 31.
    return np.asarray(np.where(is_late, day + 31 - length, day) / 31)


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
        is_one_step = np.abs(gaps / usual - 1) < 1 / 2
        steps = np.rint(gaps / gaps[is_one_step].mean())
        grid_index = np.append(0, np.cumsum(steps))
        if not steps.all() or grid_index[-1] > _MAX_POINTS_PER_ROW * len(times):
            return None
        step = float(np.polyfit(grid_index, times, 1)[0])
        if unit_days:
            step = _round_step(step, grid_index[-1], unit_days)
        offsets = times - step * grid_index
        origin = float(offsets.min() + offsets.max()) / 2
        reach = float(np.ptp(offsets)) / step / 2
        if reach >= _MAX_REACH:
            return None
        return cls(origin, step, _LATER_REACH * reach, unit_days)

    def snapped(self, timestamps: Timestamps) -> Timestamps:
        """Move each row that is near a grid point into it."""
        places = (timestamps.times - self.origin) / self.step
        misses = np.rint(places) - places
        is_near = np.abs(misses) <= self.reach + _ROUNDING
        shifts = np.where(is_near, self.step * misses, 0.0)
        if timestamps.days is None:
            return Timestamps(timestamps.times + shifts)
        days = timestamps.days + shifts * self.unit_days
        return Timestamps(timestamps.times + shifts, days)


def _round_step(step: float, n_steps: float, unit_days: float) -> float:
    """Return a step as whole days, hours, minutes or seconds, if the record allows."""
    for seconds in (86400, 3600, 60, 1):
        size = seconds / 86400 / unit_days
        rounded = round(step / size) * size
        if abs(rounded - step) * n_steps < _MAX_DRIFT * step:
            return rounded
    return step
