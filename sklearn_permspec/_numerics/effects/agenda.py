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
    trading_days,
)
from .design import WEEKDAYS, Column, Design, first_day_of, month_of
from .holidays import holidays_in_days, holidays_in_months, holidays_in_weeks

# A date this late in its month ends its quarter; an earlier one begins it.
_LATE = 21
_EASTERS = 5  # In so many years, it has nearly always moved between March and April.


@dataclass(frozen=True, eq=False)
class Agenda:
    """What is asked for, and how long a row lasts. Its fields are plain values.

    Attributes
    ----------
    holidays : each name's ascending days since 1970.
    months, days : a row's length in whole months, or else 0 and its length in days.
    """

    has_calendar: bool = False
    holidays: dict[str, Array] = field(default_factory=dict)
    months: int = 0
    days: float = 1.0

    @property
    def kinds(self) -> list[str]:
        """Those that rows of this length can show."""
        kinds = []
        if self.has_calendar and self.months in (1, 3):
            kinds += ["trading days", "leap day", "Easter"]
        elif self.has_calendar and not self.months and abs(self.days - 1) < 0.1:
            kinds += ["business day", "Easter"]
        return kinds + ["holiday"] * (bool(self.holidays) and self.months < 12)

    def design(self, kind: str, days: Array) -> Design:
        """Return the columns for rows at some days since 1970, by the wall clock."""
        return Design.of(self._columns(kind, days), len(days))

    def can_test(self, kind: str, design: Design) -> bool:
        """Tell whether the rows show enough of an effect to tell it from a season."""
        if kind == "leap day":
            return bool(np.sum(design.matrix.data > 0) >= 2)
        if kind == "Easter" and self.months:
            return bool(design.matrix.nnz >= 2 * _EASTERS)
        return bool(design.is_tested.any())

    def values(self, kind: str, sizes: dict[str, float], days: Array) -> Array:
        """Add up the columns, each times the size that its label has."""
        design = self.design(kind, days)
        weights = np.array([sizes.get(label, 0.0) for label in design.labels])
        return np.asarray(design.matrix @ weights)

    def named_sizes(
        self, kind: str, sizes: dict[str, float], days: Array
    ) -> dict[str, float]:
        """Sum up an effect: for one more of each weekday, or on each named day."""
        if kind == "trading days":
            each = [sizes.get(name, 0.0) for name in WEEKDAYS]
            excess = each + sizes.get("weekend", 0.0) * (np.arange(7) > 4)
            return dict(zip(WEEKDAYS, (excess - excess.mean()).tolist(), strict=True))
        if kind != "holiday":
            return sizes
        if self._counts_days:
            return {
                name: sum(
                    size for label, size in sizes.items() if label.startswith(own)
                )
                for name in self.holidays
                for own in [(f"{name}: ", "any ")]
                if any(label.startswith(own[0]) for label in sizes)
            }
        values, dates = self.values(kind, sizes, days), _whole(days)
        rows = {name: np.isin(dates, own) for name, own in self.holidays.items()}
        return {name: float(values[on].mean()) for name, on in rows.items() if on.any()}

    @property
    def _counts_days(self) -> bool:
        return bool(self.months) or self.days > 1.5

    def _columns(self, kind: str, moments: Array) -> Iterable[Column]:
        days = _whole(moments)
        if self.months:
            months = month_of(days)
            months -= (days - first_day_of(months) >= _LATE) * (self.months - 1)
            span = first_day_of(months), first_day_of(months + self.months)
            if kind == "holiday":
                return holidays_in_months(self.holidays, *span)
            return {
                "trading days": trading_days,
                "leap day": leap_day,
                "Easter": easter_in_months,
            }[kind](*span)
        if kind == "Easter":
            return easter_in_days(days)
        if kind == "business day":
            return business_days(days)
        if self._counts_days:
            return holidays_in_weeks(self.holidays, days, round(self.days))
        hours = moments - days if self.days < 0.9 else None
        return holidays_in_days(self.holidays, days, hours)


def _whole(days: Array) -> Array:
    return np.asarray(np.floor(days + 1e-9), dtype=np.int64)
