"""Which kinds of effect a series' rows can show, and their columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .calendar import (
    business_days,
    easter_in_days,
    easter_in_months,
    leap_day,
    rules_in_days,
    rules_in_months,
    rules_in_weeks,
    trading_days,
)
from .design import WEEKDAYS, Column, Design, first_day_of, month_of
from .holidays import (
    holidays_in_days,
    holidays_in_months,
    holidays_in_weeks,
    holidays_to_fit,
)
from .rules import USUAL_WEEKEND

RULE = "calendar rule"
# A fact of custom: a date this late in its month ends its quarter; others begin it.
_LATE = 21
# A fact: in so many years, it has nearly always moved between March and April.
_EASTERS = 5


@dataclass(frozen=True, eq=False)
class CalendarRegressors:
    """What is asked for, and how long a row lasts. Its fields are plain values.

    Attributes
    ----------
    holidays : each name's ascending days since 1970.
    months, days : a row's length in whole months, or else 0 and its length in days.
    weekend : the weekdays that are off, from 0 for Monday, if a calendar has said.
    """

    has_calendar: bool = False
    holidays: dict[str, Array] = field(default_factory=dict)
    months: int = 0
    days: float = 1.0
    weekend: tuple[int, ...] | None = None

    @property
    def kinds(self) -> list[str]:
        """Those that rows of this length can show."""
        kinds = []
        if self.has_calendar and self.months in (1, 3):
            kinds += ["trading days", "leap day", "Easter"]
        elif self.has_calendar and not self.months and abs(self.days - 1) < 0.1:
            kinds += ["business day", "Easter"]
        is_daily = self.months in (1, 3) or (not self.months and 0.9 < self.days < 28)
        kinds += [RULE] * (self.has_calendar and is_daily)
        return kinds + ["holiday"] * (bool(self.holidays) and self.months < 12)

    def design(self, kind: str, days: Array) -> Design:
        """Return the columns for rows at some days since 1970, by the wall clock."""
        columns = self._columns(kind, days)
        if kind == RULE:  # Fewer marks could be a few outliers.
            columns = (c for c in columns if np.count_nonzero(c.values) >= 5)
        if kind == "holiday" and self.months:
            columns = holidays_to_fit(columns, month_of(_whole(days)))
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
            each = 1.0 * (labels == np.array(WEEKDAYS)[:, None])
            each[5:] += labels == "weekend"
            return dict(zip(WEEKDAYS, each - each.mean(axis=0), strict=True))
        if kind != "holiday":
            return dict(zip(design.labels, np.eye(len(labels)), strict=True))
        if self._counts_days:
            owns = {n: np.char.startswith(labels, f"{n}: ") for n in self.holidays}
            is_shared = np.char.startswith(labels, "any ")
            return {n: 1.0 * (own | is_shared) for n, own in owns.items() if own.any()}
        rows = {name: np.isin(_whole(days), own) for name, own in self.holidays.items()}
        return {
            n: design.matrix.T @ (on / on.sum()) for n, on in rows.items() if on.any()
        }

    @property
    def _counts_days(self) -> bool:
        return bool(self.months) or self.days > 1.5

    def _columns(self, kind: str, timestamps: Array) -> Iterable[Column]:
        days = _whole(timestamps)
        if self.months:
            months = month_of(days)
            months -= (days - first_day_of(months) >= _LATE) * (self.months - 1)
            span = first_day_of(months), first_day_of(months + self.months)
            if kind == "holiday":
                return holidays_in_months(self.holidays, *span)
            return {
                "trading days": trading_days,
                RULE: rules_in_months,
                "leap day": leap_day,
                "Easter": easter_in_months,
            }[kind](*span)
        if kind == "Easter":
            return easter_in_days(days)
        if kind == "business day":
            return business_days(days, self.weekend or USUAL_WEEKEND)
        if kind == RULE and self._counts_days:
            return rules_in_weeks(days, round(self.days))
        if kind == RULE:
            closed = np.concatenate([days[:0], *self.holidays.values()])
            return rules_in_days(days, self.weekend, closed)
        if self._counts_days:
            return holidays_in_weeks(self.holidays, days, round(self.days))
        hours = timestamps - days if self.days < 0.9 else None
        return holidays_in_days(self.holidays, days, hours)


def _whole(days: Array) -> Array:
    return np.asarray(np.floor(days + 1e-9), dtype=np.int64)
