"""Where a row falls in a cycle: by elapsed time, the wall clock or the date."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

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
    start, stop = whole.astype("M8[D]"), (whole + 1).astype("M8[D]")
    return (dates - start).astype(np.int64), (stop - start).astype(np.int64)
