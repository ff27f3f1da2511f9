"""Calendar arithmetic on days since 1970, and rules such as "last Friday".

A rule marks days, and a row holds so many marked days. A rule's name is also its label
in a stored estimator, so it must never change.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.numerics import Array

WEEKDAYS = (
    *("Monday", "Tuesday", "Wednesday", "Thursday", "Friday"),
    *("Saturday", "Sunday"),
)

USUAL_WEEKEND = (5, 6)  # A fact: Saturday and Sunday.
# The days off in the world's working weeks, among which the data may choose.
WEEKENDS = (USUAL_WEEKEND, (4, 5), (3, 4), (6,), (4,))
_FIRSTS = ("first", "second", "third", "fourth", "fifth")
_LASTS = ("last", *(f"{nth} last" for nth in _FIRSTS[1:]))
_ROUNDING = 1e-9  # A bound: any smaller cell of a column is zero.
_MARGIN = 100  # A bound, in days: a rule looks two months beyond a row, and then rolls.

Rule = tuple[str, Callable[["Days"], Array]]


class Column(NamedTuple):
    """One regressor.

    Attributes
    ----------
    label : names its coefficient in a stored estimator, so it must never change.
    group : the columns of a group share one prior variance.
    is_tested : whether its group takes part in the permutation test.
    """

    label: str
    group: str
    values: Array
    is_tested: bool = False

    @classmethod
    def indicator(
        cls, label: str, group: str, is_marked: Array, is_tested: bool = False
    ) -> "Column":
        """Return a column that is 1 in the marked rows, and 0 in the others."""
        return cls(label, group, is_marked.astype(float), is_tested)


@dataclass(frozen=True, eq=False)
class Design:
    """Columns side by side, less those that are zero in every row."""

    matrix: sparse.csr_array
    labels: list[str]
    groups: Array
    is_tested: Array

    @classmethod
    def of(cls, columns: Iterable[Column], n_rows: int) -> "Design":
        """Gather columns one at a time, since most are nearly empty."""
        about, rows, cells = [], [np.empty(0, np.intp)], [np.empty(0)]
        for column in columns:
            filled = np.flatnonzero(np.abs(column.values) > _ROUNDING)
            if len(filled):
                about.append((column.label, column.group, column.is_tested))
                rows.append(filled)
                cells.append(column.values[filled])
        matrix = sparse.csc_array(
            (np.concatenate(cells), np.concatenate(rows), np.cumsum([*map(len, rows)])),
            shape=(n_rows, len(about)),
        )
        return cls(
            matrix.tocsr(),
            [label for label, _, _ in about],
            np.unique([group for _, group, _ in about], return_inverse=True)[1],
            np.array([is_tested for _, _, is_tested in about], dtype=bool),
        )

    def only(self, columns: Array) -> "Design":
        """Keep some of the columns."""
        groups = np.unique(self.groups[columns], return_inverse=True)[1]
        labels = [self.labels[column] for column in columns]
        return Design(self.matrix[:, columns], labels, groups, self.is_tested[columns])


def weekday_of(days: Array) -> Array:
    """Count from Monday. 1970 began on a Thursday."""
    return np.asarray((days + 3) % 7)


def month_of(days: Array) -> Array:
    """Count months since 1970."""
    return np.asarray(days.astype("M8[D]").astype("M8[M]"), dtype=np.int64)


def first_day_of(months: Array) -> Array:
    """Count days since 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


class Days:
    """Some days since 1970. `is_off` marks those of any days that are not worked.

    Attributes
    ----------
    weekday, day_of_year : from 0, for Monday and for the 1st of January.
    date : the day of the month, from 1.
    left : how many days of the month follow.
    """

    def __init__(
        self, days: Array, is_off: Callable[[Array], Array] | None = None
    ) -> None:
        self.days, self.weekday, months = days, weekday_of(days), month_of(days)
        self._start, self._stop = first_day_of(months), first_day_of(months + 1)
        self.date, self.left = days - self._start + 1, self._stop - days - 1
        self.day_of_year = days - first_day_of(months // 12 * 12)
        near = np.arange(days.min() - _MARGIN, days.max() + _MARGIN)
        closed = near[is_off(near)] if is_off else near[:0]
        self._week = np.busdaycalendar("1111111", closed.astype("M8[D]"))

    @cached_property
    def working_ranks(self) -> Array:
        """How many working days of its month precede each, and follow; -1 if off."""
        start, today, tomorrow, stop = (
            days.astype("M8[D]")
            for days in (self._start, self.days, self.days + 1, self._stop)
        )
        count = partial(np.busday_count, busdaycal=self._week)
        ranks = np.array([count(start, today), count(tomorrow, stop)])
        return np.where(np.is_busday(today, busdaycal=self._week), ranks, -1)

    def moved(self, date: int, roll: str) -> Array:
        """Mark a day of the month, or else the nearest working day in one direction."""
        first, last = month_of(np.array([self.days.min(), self.days.max()]))
        months = np.arange(first - 1, last + 2)
        due = np.minimum(first_day_of(months) + date, first_day_of(months + 1)) - 1
        days = np.busday_offset(due.astype("M8[D]"), 0, roll, busdaycal=self._week)  # type: ignore[call-overload]
        return np.isin(self.days, days.astype(np.int64))


def by_weekday() -> Iterator[Rule]:
    """Yield the rules that days off do not move."""
    for (day, name), k in product(enumerate(WEEKDAYS), range(4)):
        yield f"{_FIRSTS[k]} {name}", partial(_is_nth_weekday, day, k)
    for day, name in enumerate(WEEKDAYS):
        yield f"last {name}", partial(_is_last_weekday, day)


def by_working_day() -> Iterator[Rule]:
    """Yield the rules that count working days, or move off the others."""
    for end, names in enumerate((_FIRSTS, _LASTS)):
        for k, name in enumerate(names):
            yield f"{name} working day", partial(_is_nth_working_day, end, k)
    for date in range(1, 31):
        for side, roll in (("before", "backward"), ("after", "forward")):
            name = f"the {_nth(date)}, or the working day {side}"
            yield name, partial(Days.moved, date=date, roll=roll)


def by_date() -> Iterator[Rule]:
    """Yield the rules for rows of several days. To single days, they are cycles."""
    for date in range(1, 31):
        yield f"the {_nth(date)} of the month", partial(_is_date, date)
    yield "the month's last day", _is_last_day
    for week in range(1, 54):
        yield f"ISO week {week}", partial(_is_thursday_of_week, week)


def _is_nth_weekday(weekday: int, n_before: int, days: Days) -> Array:
    return np.asarray((days.weekday == weekday) & ((days.date - 1) // 7 == n_before))


def _is_last_weekday(weekday: int, days: Days) -> Array:
    return np.asarray((days.weekday == weekday) & (days.left < 7))


def _is_nth_working_day(end: int, rank: int, days: Days) -> Array:
    return np.asarray(days.working_ranks[end] == rank)


def _is_date(date: int, days: Days) -> Array:
    return np.asarray(days.date == date)


def _is_last_day(days: Days) -> Array:
    return np.asarray(days.left == 0)


def _is_thursday_of_week(week: int, days: Days) -> Array:
    """Mark the Thursday of an ISO week: the week is numbered in that day's year."""
    is_thursday = days.weekday == WEEKDAYS.index("Thursday")
    return np.asarray(is_thursday & (days.day_of_year // 7 + 1 == week))


def _nth(number: int) -> str:
    if number in (11, 12, 13):
        return f"{number}th"
    return str(number) + {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
