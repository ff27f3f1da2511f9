"""Calendar regressors: trading days, Easter, rules and holidays.

Days count from 1970. A row of months holds the days from `start` up to `stop`.
`holidays` maps each name to its ascending days. Holidays share strength: there is one
effect for all, and departures from it.

References
----------
Findley, Monsell, Bell, Otto and Chen (1998), "New capabilities and methods of the
    X-12-ARIMA seasonal-adjustment program", Journal of Business & Economic Statistics
    16.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, product

import numpy as np

from .._utils.numerics import Array
from .rules import (
    USUAL_WEEKEND,
    WEEKDAYS,
    WEEKENDS,
    Column,
    Days,
    Design,
    by_date,
    by_weekday,
    by_working_day,
    first_day_of,
    month_of,
    weekday_of,
)
from .timestamps import whole_days

RULE = "calendar rule"
# A fact of custom: a date this late in its month ends its quarter; others begin it.
_LATE = 21
# A fact: in so many years, it has nearly always moved between March and April.
_EASTERS = 5
_MIN_MARKS = 5  # A bound: a rule that marks fewer rows could fit a few outliers.
# Bounds on a row's length, in days: within so much of 1 it is a day, from so many it
# holds several, and from so many it holds each date of the month.
_DAY_TOLERANCE = 0.1
_SEVERAL_DAYS = 1.5
_SHORTEST_MONTH = 28
_MEAN_FEBRUARY = 28.25  # A fact, in days.

_EASTER_SHOPPING = 8  # A fact: the days before Easter in the Census Bureau's model.
_EASTER_DAYS = {-2: "Good Friday", -1: "Saturday", 0: "Sunday", 1: "Monday"}
_BUSINESS_DAYS = (("first", "second", "third"), ("last", "second last", "third last"))
_YEARS_PER_KNOT = 5  # Tuned: how fast the weekdays' effects may change.

# Budgets, in days: on either side of a holiday, and about the start of a long one.
_REACH = 3
_FESTIVAL_REACH = (7, 14)
_LONGEST_FESTIVAL = 90
_DAY_HARMONICS = 8  # A budget: of a holiday's own shape through the day.


@dataclass(frozen=True, eq=False)
class CalendarRegressors:
    """What is asked for, and how long a row lasts. Its fields are plain values.

    Attributes
    ----------
    holidays : each name's ascending days since 1970.
    months, days : a row's length in whole months, or else 0 and its length in days.
    weekend : the weekdays that are off, from 0 for Monday, if a calendar has said.
    swapped : the days on which that calendar departs from its weekend.
    """

    has_calendar: bool = False
    holidays: dict[str, Array] = field(default_factory=dict)
    months: int = 0
    days: float = 1.0
    weekend: tuple[int, ...] | None = None
    swapped: Array | None = None

    @property
    def kinds(self) -> list[str]:
        """The kinds of effect that rows of this length can show."""
        kinds = []
        if self.has_calendar and self.months in (1, 3):
            kinds += ["trading days", "leap day", "Easter", RULE]
        elif self.has_calendar and not self.months:
            if abs(self.days - 1) < _DAY_TOLERANCE:
                kinds += ["business day", "Easter"]
            if 1 - _DAY_TOLERANCE < self.days < _SHORTEST_MONTH:
                kinds.append(RULE)
        if self.holidays and self.months < 12:
            kinds.append("holiday")
        return kinds

    def design(self, kind: str, days: Array) -> Design:
        """Return the columns for rows at some days since 1970, by the wall clock."""
        columns = self._columns(kind, days)
        if kind == RULE:
            columns = (c for c in columns if np.count_nonzero(c.values) >= _MIN_MARKS)
        if kind == "holiday" and self.months:
            columns = holidays_to_fit(columns, month_of(whole_days(days)))
        return Design.of(columns, len(days))

    def can_test(self, kind: str, design: Design) -> bool:
        """Tell whether the rows show enough of an effect to tell it from a season."""
        if kind == "leap day":
            return bool(np.sum(design.matrix.data > 0) >= 2)
        if kind == "Easter" and self.months:
            return bool(design.matrix.nnz >= 2 * _EASTERS)
        return bool(design.is_tested.any())

    def values(self, kind: str, sizes: dict[str, float], days: Array) -> Array:
        """Add up the columns, each times the size that its label has."""
        columns = self._columns(kind, days) if len(days) else ()
        parts = (sizes[c.label] * c.values for c in columns if c.label in sizes)
        return sum(parts, np.zeros(len(days)))

    def contrasts(self, kind: str, design: Design, days: Array) -> dict[str, Array]:
        """Sum up an effect: for one more of each weekday, or on each named day.

        Each name gets the weights that turn the columns' coefficients into its size.
        """
        labels = np.array(design.labels)
        if kind == "trading days":
            each = (labels == np.array(WEEKDAYS)[:, None]).astype(float)
            each[np.ix_(USUAL_WEEKEND, labels == "weekend")] = 1
            return dict(zip(WEEKDAYS, each - each.mean(axis=0), strict=True))
        if kind != "holiday":
            return dict(zip(design.labels, np.eye(len(labels)), strict=True))
        if self._counts_days:
            owns = {n: np.char.startswith(labels, f"{n}: ") for n in self.holidays}
            is_shared = np.char.startswith(labels, "any ")
            return {
                name: (own | is_shared).astype(float)
                for name, own in owns.items()
                if own.any()
            }
        rows = {
            name: np.isin(whole_days(days), own) for name, own in self.holidays.items()
        }
        return {
            n: design.matrix.T @ (on / on.sum()) for n, on in rows.items() if on.any()
        }

    @property
    def _counts_days(self) -> bool:
        return bool(self.months) or self.days > _SEVERAL_DAYS

    def _is_off(self, weekend: tuple[int, ...], skips: bool, days: Array) -> Array:
        """Mark the days of a weekend and, if it `skips` them, the holidays."""
        is_off = np.isin(weekday_of(days), weekend)
        if self.swapped is not None:
            is_off ^= np.isin(days, self.swapped)
        if skips:
            is_off |= np.isin(days, np.concatenate(list(self.holidays.values())))
        return is_off

    def _rules_in_days(self, days: Array) -> Iterator[Column]:
        """Yield each rule, in each working week that the rows may keep."""
        week = Days(days)
        for name, rule in by_weekday():
            yield Column.indicator(name, name, rule(week), True)
        weekends = [self.weekend] if self.weekend else WEEKENDS
        for off, skips in product(weekends, {False, bool(self.holidays)}):
            week = Days(days, partial(self._is_off, off, skips))
            unusual = [] if off == USUAL_WEEKEND else [WEEKDAYS[day] for day in off]
            if skips:
                unusual.append("holidays")
            is_usual = off == weekends[0] and not skips
            for name, rule in by_working_day():
                label = f"{name} ({' and '.join(unusual)} off)" if unusual else name
                # Those at the month's ends are the kind "business day".
                is_at_end = name.split()[0] in ("first", "second", "third", "last")
                if not (is_usual and is_at_end):
                    yield Column.indicator(label, label, rule(week), True)

    def _columns(self, kind: str, timestamps: Array) -> Iterable[Column]:
        days = whole_days(timestamps)
        if self.months:
            return self._columns_in_months(kind, days)
        if kind == "Easter":
            return easter_in_days(days)
        is_off = partial(self._is_off, self.weekend or USUAL_WEEKEND, False)
        if kind == "business day":
            return business_days(Days(days, is_off))
        if kind == RULE and self._counts_days:
            return rules_in_weeks(days, round(self.days))
        if kind == RULE:
            return self._rules_in_days(days)
        if self._counts_days:
            return holidays_in_weeks(self.holidays, days, round(self.days))
        hours = timestamps - days if self.days < 1 - _DAY_TOLERANCE else None
        if self.swapped is None:
            is_worked = ~np.isin(weekday_of(days), USUAL_WEEKEND)
            return holidays_in_days(self.holidays, days, hours, is_worked)
        is_worked = ~is_off(days)
        return chain(
            holidays_in_days(self.holidays, days, hours, is_worked),
            swapped_days(np.isin(days, self.swapped), is_worked, hours),
        )

    def _columns_in_months(self, kind: str, days: Array) -> Iterable[Column]:
        dated = month_of(days)
        is_dated_by_end = days - first_day_of(dated) >= _LATE
        first = np.where(is_dated_by_end, dated - (self.months - 1), dated)
        start, stop = first_day_of(first), first_day_of(first + self.months)
        if kind == "holiday":
            return holidays_in_months(self.holidays, start, stop)
        columns_of = {
            "trading days": trading_days,
            RULE: rules_in_months,
            "leap day": leap_day,
            "Easter": easter_in_months,
        }
        return columns_of[kind](start, stop)


def trading_days(start: Array, stop: Array) -> Iterator[Column]:
    """Yield how far each weekday's count exceeds its share of the row's days."""
    weeks, rest = np.divmod(stop - start, 7)
    is_in_rest = (np.arange(7)[:, None] - weekday_of(start)) % 7 < rest
    counts = np.where(is_in_rest, weeks + 1, weeks)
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
    february = _next_month(month_of(start), 1)
    first, after = first_day_of(february), first_day_of(february + 1)
    excess = np.where(first < stop, after - first - _MEAN_FEBRUARY, 0.0)
    yield Column("leap day", "", excess, True)


def easter_in_months(start: Array, stop: Array) -> Iterator[Column]:
    """Yield the share of the days before Easter, less the month's usual share."""
    first, last = month_of(start), month_of(stop)
    march = _next_month(first, 3) - 1  # That of the next April.
    in_march = _share_in_march(march // 12 + 1970) - _usual_share_in_march()
    holds_march, holds_april = ((first <= m) & (m < last) for m in (march, march + 1))
    # What March gains April loses, so a row that holds both has no effect.
    shares = np.where(holds_march, in_march, 0) - np.where(holds_april, in_march, 0)
    yield Column("Easter", "", shares, True)


def _next_month(months: Array, place: int) -> Array:
    """Return the first month from each that has a place in the year, January's 0."""
    return np.asarray(months + (place - months) % 12)


def easter_in_days(days: Array) -> Iterator[Column]:
    """Yield each day within a week of Easter."""
    offsets = days - easter_sunday(month_of(days) // 12 + 1970)
    for offset in range(-7, 8):
        is_feast = offset in _EASTER_DAYS
        label = _EASTER_DAYS.get(offset, f"{offset:+} days")
        yield Column.indicator(label, str(is_feast), offsets == offset, is_feast)


def business_days(days: Days) -> Iterator[Column]:
    """Yield the first three and the last three working days of the month."""
    for labels, ranks in zip(_BUSINESS_DAYS, days.working_ranks, strict=True):
        for rank, label in enumerate(labels):
            is_outermost = rank == 0
            group = f"{labels[0]} {not is_outermost}"
            yield Column.indicator(label, group, ranks == rank, is_outermost)


def rules_in_weeks(days: Array, length: int) -> Iterator[Column]:
    """Yield how many marked days each row holds, be its date the first or the last."""
    # Weeks are mostly dated by the Monday that begins them, or the day that ends them.
    sides = {"from": 0, "until": 1 - length}
    for side in sides if weekday_of(days[0]) == 0 else reversed(sides):
        held = Days(np.add.outer(days + sides[side], np.arange(length)))
        for name, rule in by_date():
            label = f"{name}, in the {length} days {side} the row's date"
            yield Column(label, label, rule(held).sum(axis=1, dtype=float), True)


def rules_in_months(start: Array, stop: Array) -> Iterator[Column]:
    """Yield the weekday of each row's last day, on which a stock depends."""
    for day, name in enumerate(WEEKDAYS):
        centred = (weekday_of(stop - 1) == day).astype(float) - 1 / 7
        yield Column(f"ends on a {name}", "ends", centred, True)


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


def holidays_in_days(
    holidays: dict[str, Array], days: Array, hours: Array | None, is_worked: Array
) -> Iterator[Column]:
    """Yield the days around the nearest holiday: of any name, by weekday, by name.

    `hours` is each row's place in its day, from 0 to 1, if rows are shorter than days.
    """
    offsets = _from_nearest(days, np.unique(np.concatenate(list(holidays.values()))))
    weekdays = weekday_of(days)
    for offset in range(-_REACH, _REACH + 1):
        is_there, where = offsets == offset, "around" if offset else "on"
        yield Column.indicator(f"any {offset:+}", f"any {where}", is_there, True)
        for number, weekday in enumerate(WEEKDAYS):
            is_both = is_there & (weekdays == number)
            yield Column.indicator(f"{weekday} {offset:+}", f"weekday {where}", is_both)
        if not offset:  # A day off changes little where the day was off anyway.
            yield Column.indicator("workday", "workday", is_there & is_worked, True)
    for name, dates in holidays.items():
        yield Column.indicator(f"{name}: on", "names", np.isin(days, dates), True)
        yield from _days_around(name, dates, days)
    yield from _through_the_day("workday", (offsets == 0) & is_worked, hours, True)
    yield from _through_the_day("any", offsets == 0, hours, False)


def _days_around(name: str, dates: Array, days: Array) -> Iterator[Column]:
    """Yield each day near the start of one holiday. A festival lasts several days."""
    starts = dates[np.append(True, np.diff(dates) > 1)]
    is_festival = len(dates) >= 2 * len(starts)
    before, after = _FESTIVAL_REACH if is_festival else (_REACH, _REACH)
    length = min(round(len(dates) / len(starts)), _LONGEST_FESTIVAL)
    after = max(after, length - 1)
    # A day belongs to the occasion whose reach it is nearest to the middle of.
    middle = (after - before) // 2
    since = _from_nearest(days, starts + middle) + middle
    for offset in range(-before, after + 1):
        if offset == 0 and not is_festival:  # That is the holiday's own column.
            continue
        # A festival's own days may cancel out, so they are tested apart too.
        is_own = is_festival and 0 <= offset < length
        group = f"{name}: own" if is_own else f"{name}:"
        yield Column.indicator(f"{name}: {offset:+}", group, since == offset, is_own)


def swapped_days(
    is_swapped: Array, is_worked: Array, hours: Array | None
) -> Iterator[Column]:
    """Yield the days that are worked in the usual weekend, and those off outside it."""
    for name, rows in (("working weekend", is_worked), ("moved weekend", ~is_worked)):
        yield Column.indicator(name, name, rows & is_swapped, True)
        yield from _through_the_day(name, rows & is_swapped, hours, True)


def _through_the_day(
    name: str, rows: Array, hours: Array | None, is_tested: bool
) -> Iterator[Column]:
    """Yield a day's shape in some rows. Its higher harmonics are shrunk the more."""
    if hours is None:
        return
    for harmonic in range(1, _DAY_HARMONICS + 1):
        wave = np.where(rows, np.exp(2j * np.pi * harmonic * hours), 0) / harmonic
        yield Column(f"{name} cos {harmonic}", f"{name} hours", wave.real, is_tested)
        yield Column(f"{name} sin {harmonic}", f"{name} hours", wave.imag, is_tested)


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
        counts[name] = np.where(is_listed, held[name] - expected, 0.0)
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
