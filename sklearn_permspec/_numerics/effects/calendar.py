"""Trading days, the leap day, Easter, business days, and the calendar's other rules.

Days count from 1970. A row of months holds the days from `start` up to `stop`.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from ..arrays import Array
from .design import WEEKDAYS, Column, first_day_of, month_of, weekday_of
from .rules import USUAL_WEEKEND, WEEKENDS, Days, by_date, by_weekday, by_working_day

_EASTER_SHOPPING = 8  # A fact: the days before Easter in the Census Bureau's model.
_EASTER_DAYS = {-2: "Good Friday", -1: "Saturday", 0: "Sunday", 1: "Monday"}
_YEARS_PER_KNOT = 5  # Tuned: how fast the weekdays' effects may change.


def trading_days(start: Array, stop: Array) -> Iterator[Column]:
    """Yield how far each weekday's count exceeds its share of the row's days."""
    weeks, rest = np.divmod(stop - start, 7)
    counts = weeks + ((np.arange(7)[:, None] - weekday_of(start)) % 7 < rest)
    excess = counts - (stop - start) / 7
    for name, values in zip(WEEKDAYS, excess, strict=True):
        yield Column(name, "weekdays", values, True)
    yield Column("weekend", "weekend", excess[5] + excess[6], True)
    # Habits change: the years about each knot depart from the long run.
    places = (1970 + start / 365.2425) / _YEARS_PER_KNOT
    for knot in np.unique([places // 1, places // 1 + 1]):
        nearness = np.maximum(1 - np.abs(places - knot), 0)
        for name, values in zip(WEEKDAYS, excess, strict=True):
            label = f"{name} near {knot * _YEARS_PER_KNOT:.0f}"
            yield Column(label, "changes", nearness * values)


def leap_day(start: Array, stop: Array) -> Iterator[Column]:
    """Yield the days that February has beyond its mean length."""
    february = (month_of(start) + 10) // 12 * 12 + 1
    first, length = first_day_of(february), first_day_of(february + 1)
    yield Column("leap day", "", (first < stop) * (length - first - 28.25), True)


def easter_in_months(start: Array, stop: Array) -> Iterator[Column]:
    """Yield the share of the days before Easter, less the month's usual share."""
    first, last = month_of(start), month_of(stop)
    march = (first + 8) // 12 * 12 + 2
    in_march = _share_in_march(march // 12 + 1970) - _usual_share_in_march()
    holds_march, holds_april = ((first <= m) & (m < last) for m in (march, march + 1))
    yield Column("Easter", "", in_march * holds_march - in_march * holds_april, True)


def easter_in_days(days: Array) -> Iterator[Column]:
    """Yield each day within a week of Easter."""
    offsets = days - easter_sunday(month_of(days) // 12 + 1970)
    for offset in range(-7, 8):
        is_feast = offset in _EASTER_DAYS
        label = _EASTER_DAYS.get(offset, f"{offset:+} days")
        yield Column(label, str(is_feast), 1.0 * (offsets == offset), is_feast)


def business_days(days: Array, weekend: tuple[int, ...]) -> Iterator[Column]:
    """Yield the first three and the last three working days of the month."""
    ranks = Days(days, weekend, days[:0]).working_ranks
    for end, count in zip(("first", "last"), ranks, strict=True):
        for place, ordinal in enumerate(("", "second ", "third ")):
            label = ordinal.strip() if place and end == "first" else ordinal + end
            yield Column(
                label, f"{end} {place > 0}", 1.0 * (count == place), place == 0
            )


def rules_in_days(
    days: Array, weekend: tuple[int, ...] | None, closed: Array
) -> Iterator[Column]:
    """Yield each rule, in each working week that the rows may keep."""
    week = Days(days, USUAL_WEEKEND, days[:0])
    for name, rule in by_weekday():
        yield Column(name, name, 1.0 * rule(week), True)
    for off, skips in product(
        [weekend] if weekend else WEEKENDS, range(1 + bool(len(closed)))
    ):
        week = Days(days, off, closed[: len(closed) * skips])
        remarks = [" and ".join(WEEKDAYS[day] for day in off)] * (off != USUAL_WEEKEND)
        remarks += ["holidays"] * skips
        is_usual = off == (weekend or USUAL_WEEKEND) and not skips
        for name, rule in by_working_day():
            label = name + f" ({' and '.join(remarks)} off)" * bool(remarks)
            # Those at the month's ends are the kind "business day".
            if not (
                is_usual and name.split()[0] in ("first", "second", "third", "last")
            ):
                yield Column(label, label, 1.0 * rule(week), True)


def rules_in_weeks(days: Array, length: int) -> Iterator[Column]:
    """Yield how many marked days each row holds, be its date the first or the last."""
    # Weeks are mostly dated by the Monday that begins them, or the day that ends them.
    sides = {"from": 0, "until": 1 - length}
    for side in sides if weekday_of(days[0]) == 0 else reversed(sides):
        held = Days(
            np.add.outer(days + sides[side], np.arange(length)), USUAL_WEEKEND, days[:0]
        )
        for name, rule in by_date():
            label = f"{name}, in the {length} days {side} the row's date"
            yield Column(label, label, rule(held).sum(axis=1, dtype=float), True)


def rules_in_months(start: Array, stop: Array) -> Iterator[Column]:
    """Yield the weekday of each row's last day, on which a stock depends."""
    for day, name in enumerate(WEEKDAYS):
        yield Column(
            f"ends on a {name}", "ends", (weekday_of(stop - 1) == day) - 1 / 7, True
        )


def easter_sunday(years: Array) -> Array:
    """Return Western Easter, by Gauss's rule in Lichtenberg's form."""
    century, cycle = years // 100, years % 19
    skipped = (3 * century + 3) // 4
    moon = (19 * cycle + 15 + skipped - (8 * century + 13) // 25) % 30
    full_moon = first_day_of((years - 1970) * 12 + 2) + 20 + moon
    full_moon -= (moon + cycle // 11) // 29
    return np.asarray(full_moon + 7 - (weekday_of(full_moon) + 1) % 7)


def _share_in_march(years: Array) -> Array:
    april = first_day_of((years - 1970) * 12 + 3)
    shares = (april - easter_sunday(years) + _EASTER_SHOPPING) / _EASTER_SHOPPING
    return np.asarray(np.clip(shares, 0, 1))


@cache
def _usual_share_in_march() -> float:
    return float(_share_in_march(np.arange(1600, 2100)).mean())
