"""Reading `holidays`: a country or region, a mapping, or Prophet's table."""

import copy
import datetime
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._calendar.rules import first_day_of, weekday_of
from .._utils.numerics import Array
from .containers import (
    cells_of,
    column_of,
    is_frame,
    is_from,
    is_missing,
    labels_of,
    unwrap,
)
from .messages import warn
from .stamps import read_stamps

# Budgets: a country's dates are stored for so many years around the training rows. A
# fitted estimator then no longer needs the package, and does not change with it.
_YEARS_BEFORE, _YEARS_AFTER = 10, 25
# Facts: the package looks these calendars' lunar feasts up in tables, and leaves them
# out of any other year. All but New Zealand's are Hindu.
_TABULATED_YEARS = {
    **dict.fromkeys(
        ("BT", "FJ", "GY", "IN", "MU", "NP", "SR", "XBOM", "XNSE"), range(2001, 2036)
    ),
    **dict.fromkeys(("NZ", "XNZE"), range(1, 2053)),
}
# The package adds these to a name in some years only.
_ASIDES = re.compile(r" \(estimated\)|, estimated| \(substituted from [^)]*\)")
_LONGEST_ROW = 32  # A fact, in days: a month's date may lie so far from its holidays.
_WEEKLY = 40  # A bound, in days a year: what comes so often is the week.
_TIE_BREAK = 1e-6  # The weight of a vote on the weekend from outside the training rows.
_FORMS = (
    'a country or region such as "US" or "AU-VIC", a mapping from each name to its '
    'dates, or a table with the columns "holiday" and "ds"'
)


@dataclass(frozen=True)
class Holidays:
    """Each name's ascending days since 1970, and the first and last day covered.

    A country also has the training rows' usual `weekend`, and days that are `swapped`:
    worked though they are in it, or off though they are not.
    """

    dates: dict[str, Array]
    span: tuple[float, float]
    weekend: tuple[int, ...] | None = None
    swapped: Array | None = None


def read_holidays(holidays: Any, days: Array | None) -> Holidays | None:
    """Read the parameter, for training rows at some days since 1970."""
    if holidays is None:
        return None
    if days is None:
        raise ValueError(
            "holidays needs dates, but these rows have numbers or nothing for times. "
            "Give dates in a pandas index, a time_column or times=."
        )
    if isinstance(holidays, str):
        return _from_package(_calendar_of(holidays), days)
    if is_from(holidays, "holidays", "HolidayBase"):
        return _from_package(copy.deepcopy(holidays), days)
    if isinstance(holidays, Mapping) and not {"holiday", "ds"} <= holidays.keys():
        dates = _from_mapping(holidays)
    else:
        dates = _from_table(holidays)
    dates = {name: np.unique(own) for name, own in dates.items() if len(own)}
    if not dates:
        raise ValueError(f"holidays lists no date. Give {_FORMS}; or None.")
    every = np.concatenate(list(dates.values()))
    first, last = days.min() - _LONGEST_ROW, days.max() + _LONGEST_ROW
    if not np.any((every > first) & (every < last)):
        warn(
            "No date in holidays lies among the training rows, so their effect cannot "
            "be learned. List past dates as well as future ones."
        )
    return Holidays(dates, (every.min().item(), every.max().item()))


def warn_beyond_holidays(span: tuple[float, float] | None, days: Array | None) -> None:
    """Warn of rows outside both the training rows and the listed dates."""
    if span is None or days is None:
        return
    if np.any((days < span[0]) | (np.floor(days) > span[1])):
        first, last = (np.datetime64(int(day), "D") for day in span)
        warn(
            f"The holidays are known from {first} to {last}, and some rows lie beyond "
            "that, so any holiday among those is missed. Fit again with holidays that "
            "cover them."
        )


def _from_mapping(holidays: Mapping[Any, Any]) -> dict[str, Array]:
    if not all(isinstance(name, str) for name in holidays):
        raise ValueError(
            "A mapping of holidays goes from each name to its dates, as in "
            f"{{'Fair': ['2024-05-04', '2025-05-03']}}; got the key "
            f"{next(iter(holidays))!r}."
        )
    return {
        name: _days(dates, f"holidays[{name!r}]") for name, dates in holidays.items()
    }


def _from_table(holidays: Any) -> dict[str, Array]:
    if isinstance(holidays, Mapping):
        columns = dict(holidays)
    else:
        table = None if isinstance(holidays, list | tuple | set) else unwrap(holidays)
        if not is_frame(table):
            raise TypeError(
                f"holidays must be {_FORMS}; got {type(holidays).__name__}."
            )
        columns = {n: column_of(table, j) for j, n in enumerate(labels_of(table))}
    if not {"holiday", "ds"} <= columns.keys():
        raise ValueError(
            'A table of holidays needs the columns "holiday", for the name, and "ds", '
            f"for the date; got {list(columns)[:10]}."
        )
    if "prior_scale" in columns:
        warn(
            'The column "prior_scale" of holidays is not used: how far each effect is '
            "shrunk is estimated from the data. Drop the column."
        )
    days = _days(columns["ds"], 'the column "ds" of holidays')
    names, lows, highs = (
        np.broadcast_to(cells_of(unwrap(columns.get(key, 0))), days.shape).tolist()
        for key in ("holiday", "lower_window", "upper_window")
    )
    dates: dict[str, list[int]] = defaultdict(list)
    for name, day, low, high in zip(names, days, lows, highs, strict=True):
        before, after = (0 if is_missing(end) else int(end) for end in (low, high))
        dates[str(name)].extend(range(day + min(before, 0), day + max(after, 0) + 1))
    return {name: np.array(own) for name, own in dates.items()}


def _days(dates: Any, source: str) -> Array:
    if isinstance(dates, str | datetime.date | np.datetime64):
        dates = [dates]
    if isinstance(dates, set | frozenset):
        dates = list(dates)
    if hasattr(dates, "__len__") and not len(dates):
        return np.empty(0, np.int64)
    stamps = read_stamps(dates, source)
    if stamps.kind != "dates":
        raise ValueError(
            f"{source} must hold dates, such as '2024-12-25'; got {stamps.kind}, such "
            f"as {stamps.describe(0)}. Convert them with pandas.to_datetime."
        )
    offsets = 0 if stamps.offsets is None else stamps.offsets
    return np.asarray((stamps.values + offsets) // 86400)


def _calendar_of(code: str) -> Any:
    try:
        import holidays
    except ImportError as error:
        raise ImportError(
            f"holidays={code!r} needs the holidays package. Install it with: pip "
            "install holidays (or the extra, 'sklearn-permspec[holidays]')."
        ) from error
    country, _, region = code.partition("-")
    known = holidays.list_supported_countries()
    if (
        code.upper() not in known
        and code.upper() in holidays.list_supported_financial()
    ):
        market = holidays.financial_holidays(code.upper())
        return holidays.financial_holidays(code.upper(), language=_language_of(market))
    if country.upper() not in known:
        raise ValueError(
            f"holidays={code!r} is no country that the holidays package knows. Give an "
            'ISO 3166 code such as "US" or "AU-VIC", or a market such as "NYSE"; '
            "holidays.list_supported_countries() lists them."
        )
    country = country.upper()
    regions = {str(name).upper(): name for name in known[country]}
    if region and region.upper() not in regions:
        raise ValueError(
            f"holidays={code!r} names no region of {country}. Give {country!r} alone, "
            f"or with one of {known[country]}."
        )
    language = _language_of(holidays.country_holidays(country))
    return holidays.country_holidays(
        country, subdiv=regions.get(region.upper()), language=language
    )


def _language_of(calendar: Any) -> Any:
    # Left to itself, the package names the days in the language of the locale.
    if "en_US" in calendar.supported_languages:
        return "en_US"
    return calendar.default_language


def _from_package(calendar: Any, days: Array) -> Holidays:
    """List a calendar of the holidays package, for the years around some days."""
    first, last = (_year_of(day) for day in (days.min(), days.max()))
    parts = (
        calendar.holidays if is_from(calendar, "holidays", "HolidaySum") else [calendar]
    )
    years = range(max(first - _YEARS_BEFORE, 1), min(last + _YEARS_AFTER, 9999) + 1)
    for year in years:
        if all(_may_ask(part, year) for part in parts):
            calendar.get(datetime.date(year, 1, 1))  # Which lists the year, if it may.
    covered = [
        y for y in years if y in calendar.years and all(_knows(p, y) for p in parts)
    ]
    if lacking := sorted(set(range(first, last + 1)) - set(covered)):
        known = f"only {covered[0]} to {covered[-1]}" if covered else "none"
        warn(
            f"The rows span {first} to {last}, but of the years near those the "
            f"holidays package knows {known} in full, and not {lacking[0]}. List the "
            "dates yourself, as a mapping."
        )
    known_years = covered or [first]
    start, stop = _new_year(known_years[0]), _new_year(known_years[-1] + 1)
    week = _working_week(parts[0], np.arange(start, stop), days) if covered else ()
    return Holidays(_dates_by_name(calendar, parts), (start, stop - 1), *week)


def _dates_by_name(calendar: Any, parts: list[Any]) -> dict[str, Array]:
    dates = defaultdict(list)
    for date in sorted(calendar):
        for name in calendar.get_list(date):
            dates[name].append(np.datetime64(date, "D").astype(np.int64))
    merged: dict[str, list[np.int64]] = defaultdict(list)
    for name, own in dates.items():
        # Some versions list every Sunday for Sweden, which is the week and no holiday.
        if len(own) < _WEEKLY * len(calendar.years):
            merged[_without_asides(name, parts)] += own
    return {name: np.unique(own) for name, own in merged.items()}


def _working_week(calendar: Any, known: Array, days: Array) -> tuple[Any, Array]:
    """Return the usual weekend in some days, and the known days that depart from it."""
    dates, weekdays = known.astype("M8[D]").tolist(), weekday_of(known)
    is_off = np.array(
        [calendar.is_weekend(d) and not calendar.is_working_day(d) for d in dates]
    )
    is_seen = np.abs(known - np.clip(known, days.min(), days.max())) < 7
    weights = np.where(is_seen, 1 + _TIE_BREAK, _TIE_BREAK)
    votes = np.bincount(weekdays, np.where(is_off, weights, -weights))
    weekend = tuple(np.flatnonzero(votes > 0).tolist())
    return weekend or None, known[is_off != (votes > 0)[weekdays]]


def _knows(calendar: Any, year: int) -> bool:
    """Tell whether the package lists all of a calendar's holidays in a year."""
    code = getattr(calendar, "market", None) or getattr(calendar, "country", "")
    if code in _TABULATED_YEARS and year not in _TABULATED_YEARS[code]:
        return False
    return bool(calendar.start_year <= year <= calendar.end_year)


def _may_ask(calendar: Any, year: int) -> bool:
    # Asked for India's other years, the package warns. Catching that would not be safe
    # in threads, since warning filters belong to the whole process.
    return getattr(calendar, "country", None) != "IN" or _knows(calendar, year)


def _without_asides(name: str, calendars: list[Any]) -> str:
    """Drop the mark that a name has in the years whose dates are only estimated."""
    for calendar in calendars:
        for label, plain in (("observed_estimated", "observed"), ("estimated", "")):
            marked, bare = (
                calendar.tr(getattr(calendar, f"{key}_label", "%s"))
                for key in (label, plain)
            )
            before, _, after = marked.partition("%s")
            if marked != "%s" and name.startswith(before) and name.endswith(after):
                name = bare % name.removeprefix(before).removesuffix(after)
    return _ASIDES.sub("", name)


def _new_year(year: int) -> int:
    """Return the 1st of January, in days since 1970."""
    return int(first_day_of(np.array(12 * (year - 1970))))


def _year_of(day: float) -> int:
    return int(np.datetime64(int(day), "D").astype("M8[Y]").astype(np.int64)) + 1970
