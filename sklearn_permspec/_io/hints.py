"""Data that can be read, but probably do not mean what they say.

These are packed or repeated dates, counts whose zeros have no row, and a day that
follows summer time under stamps that do not. Each would give a wrong answer in silence.
"""

import math
import re
from itertools import compress

import numpy as np

from .._utils.numerics import TINY, Array, magnitude
from .._utils.series import Series
from .messages import name_columns, warn
from .stamps import Stamps
from .table import Table
from .timeline import Timeline

_HOUR, _DAY = 3600, 86400
_MIN_TIMES = 10  # A bound: fewer show neither strays nor a way of packing dates.
# Bounds: one row in so many at each end may be a stray, and those rows may stretch the
# span of all the others by this factor.
_ROWS_PER_STRAY = 100
_MAX_STRETCH = 20
_SPREADSHEET_DAYS = (20_000, 80_000)  # A fact: from 1954 to 2119.
_PACKED_YEARS = (1600, 2300)  # A bound.
# Facts: clocks go back once a year, between 23:00 and 04:00.
_DAYS_BETWEEN_CHANGES = 300
_NIGHT = (23, 0, 1, 2, 3)
# By the number of digits after the year: each field's width and its largest value.
_MONTH_TO_SECOND = ((2, 12), (2, 31), (2, 24), (2, 59), (2, 59))
_PACKINGS = {1: ((1, 4),), 2: ((2, 53),), 3: ((3, 366),)} | {
    2 * count: _MONTH_TO_SECOND[:count] for count in range(2, 6)
}

# Bounds on a false warning: gaps for each row, and standard errors.
_MIN_ABSENT = 0.02
_CLEAR = 4.0

# Clocks go forward, and then back, on the first Sunday from these days of the year.
_SUMMERS = {
    "Europe": ("03-25", "10-25"),
    "North America": ("03-08", "11-01"),
    "south-eastern Australia": ("10-01", "04-01"),
    "New Zealand": ("09-24", "04-01"),
}
_REACH = 14  # A fact, in days on either side: too few for the sun to move by an hour.
# Bounds on a false warning: the hours of the day that must be seen, each so many times,
_MIN_HOURS = 20
_MIN_PER_HOUR = 5
# and the share of the change that may be left. Chance leaves so little once in 500.
_MAX_LEFT = 0.3
_NO_CHANGE = 1e-6  # A bound: any less is rounding.


def check_training_times(
    times: Array, stamps: Stamps, is_blank: Array, name: object
) -> None:
    """Refuse stray times, and warn of repeated dates, or of dates as numbers."""
    distinct, firsts = np.unique(times, return_index=True)
    refuse_strays(distinct, firsts, stamps)
    if stamps.kind == "dates":
        rows = np.flatnonzero(~is_blank)
        _, firsts, counts = np.unique(
            times[rows], return_index=True, return_counts=True
        )
        _warn_of_repeats(rows[firsts[counts > 1]], stamps)
    if stamps.kind == "numbers" and _are_packed_dates(stamps.values):
        warn(
            f"The times look like dates written as numbers ({stamps.describe(0)}). "
            "Such packed dates are taken as plain numbers, which jump at each new day, "
            "month or year. Convert them with pandas.to_datetime(..., format=...)."
        )
    elif stamps.kind == "numbers" and _are_spreadsheet_days(stamps.values, name):
        warn(
            f"The times in {name!r} are numbers such as {stamps.describe(0)}, which "
            "may be a spreadsheet's dates. As numbers they follow no calendar. If "
            "they are dates, convert them: pandas.to_datetime(..., unit='D', "
            "origin='1899-12-30')."
        )


def _are_spreadsheet_days(values: Array, name: object) -> bool:
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    is_date = any(w.startswith(("date", "datum", "fecha")) or w == "ds" for w in words)
    is_julian = any(word.startswith(("jul", "mjd", "jd")) for word in words)
    first, last = _SPREADSHEET_DAYS
    return is_date and not is_julian and first < values.min() and values.max() < last


def refuse_strays(ordered: Array, rows: Array, stamps: Stamps) -> None:
    """Raise an error if a few times, counted from the first, stretch the span."""
    if len(ordered) < _MIN_TIMES:
        return
    n_outer = math.ceil(len(ordered) / _ROWS_PER_STRAY)
    if ordered[-1] > _MAX_STRETCH * (ordered[-1 - n_outer] - ordered[n_outer]):
        first, last, early, late = (
            stamps.describe(rows[i]) for i in (0, -1, n_outer, -1 - n_outer)
        )
        raise ValueError(
            f"The times span {first} to {last}, but nearly all lie between {early} "
            f"and {late}. Drop or correct the stray ones."
        )


def _warn_of_repeats(rows: Array, stamps: Stamps) -> None:
    if not len(rows):
        return
    example = f"The time {stamps.describe(rows[0])} is repeated"
    if stamps.offsets is None and _is_clock_change(stamps.values[rows], stamps.values):
        warn(
            f"{example}, as at a clock change when summer time ends. Those rows are "
            "taken as replicates. To keep them apart, give the dates their zone: "
            "tz_localize(zone, ambiguous='infer')."
        )
    else:
        warn(
            f"{example}. Rows that share a date are taken as replicates of one series. "
            "If they belong to different series, as in a long table, use PerGroup."
        )


def _is_clock_change(repeated: Array, every: Array) -> bool:
    """Tell whether only one hour of the night recurs, at most once a year."""
    hours = np.unique(repeated // _HOUR)
    is_fine = np.diff(np.unique(every)).min(initial=_DAY) <= _HOUR
    is_rare = np.all(np.diff(hours) > _DAYS_BETWEEN_CHANGES * 24)
    return bool(is_fine and is_rare and np.isin(hours % 24, _NIGHT).all())


def _are_packed_dates(values: Array) -> bool:
    """Tell whether numbers read as YYYYMMDD, YYYYWW or the like, with false gaps."""
    if len(values) < _MIN_TIMES or np.any(values % 1):
        return False
    if not 1e4 < values.min() < 1e14:  # From YYYYQ to YYYYMMDDhhmmss.
        return False
    fields = _PACKINGS.get(len(str(int(values.min()))) - 4)
    if fields is None or np.ptp(values // 10 ** fields[-1][0]) == 0:
        return False
    for place, (width, largest) in reversed(list(enumerate(fields))):
        values, field = np.divmod(values, 10**width)
        # Months and days count from 1, and so do quarters and weeks.
        smallest = 1 if place < 2 else 0
        if field.max() > largest or field.min() < smallest:
            return False
    first, last = _PACKED_YEARS
    return bool(first <= values.min() and values.max() <= last)


def warn_of_absent_zeros(columns: dict[str, Series], n_rows: int) -> None:
    """Name the columns whose absent rows look like zeros, and not like gaps."""
    names = [
        n for n, s in columns.items() if len(s.values) == n_rows and _lacks_zeros(s)
    ]
    if names:
        warn(
            f"The counts in {name_columns(names)} are never 0, and rows are absent "
            "where they are low, as after value_counts(). Absent rows are taken as "
            "gaps, but may be zeros. If so, put them in, as with .asfreq(step, "
            "fill_value=0)."
        )


def warn_of_events(columns: dict[str, Series]) -> None:
    """Name the columns that only say that something happened at each time."""
    names = [
        name
        for name, series in columns.items()
        if np.all(series.values == 1) and not series.sampling.is_complete
    ]
    if names:
        warn(
            f"Every value of {name_columns(names)} is 1, so it has no cycle. If the "
            "rows are events, pass their dates alone, as in find_cycles(dates)."
        )


def _lacks_zeros(series: Series) -> bool:
    """Tell whether counts start at 1, and are 1 more often beside a gap than apart."""
    values, grid_index = series.values, series.sampling.grid_index
    if (
        grid_index is None
        or np.iscomplexobj(values)
        or values.min() != 1
        or np.any(values % 1)
    ):
        return False
    has_gap = np.diff(grid_index) > 1
    is_beside = np.append(has_gap, False) | np.append(False, has_gap)
    if has_gap.sum() < _MIN_ABSENT * len(values):
        return False
    is_one = values == 1
    # Counts so low that 1 is the commonest could not have avoided 0.
    if np.mean(is_one) >= 0.5:
        return bool(values.max() > 2)
    if is_beside.all():
        return False
    excess = is_one[is_beside].mean() - is_one[~is_beside].mean()
    error = is_one.std() * np.sqrt(1 / is_beside.sum() + 1 / np.sum(~is_beside))
    return bool(excess > _CLEAR * error)


def warn_of_clock_changes(
    table: Table, timeline: Timeline, has_a_day: list[bool]
) -> None:
    """Name the columns whose day jumps by an hour wherever some region's clocks do."""
    days = timeline.timestamps.days
    has_summer_time = len({offset for _, offset in timeline.clock.changes}) > 1
    if days is None or not any(has_a_day) or has_summer_time:
        return
    order = np.argsort(days)
    first, last = (
        np.datetime64(int(day), "D").item().year for day in days[order[[0, -1]]]
    )
    misfits: dict[str, tuple[float, str]] = {}
    for region, starts in _SUMMERS.items():
        dates = [
            f"{year:04}-{start}" for year in range(first, last + 1) for start in starts
        ]
        sundays = np.busday_offset(dates, 0, "forward", "Sun").astype(np.int64)
        for name, values in compress(
            zip(table.names, table.values.T, strict=True), has_a_day
        ):
            misfit = _misfit_once_moved(days[order], values[order], sundays)
            misfits[name] = min(misfits.get(name, (1.0, "")), (misfit, region))
    jumping = {
        name: region for name, (share, region) in misfits.items() if share < _MAX_LEFT
    }
    if jumping:
        warn(
            f"The day of {name_columns(list(jumping))} jumps by an hour where the "
            f"clocks of {next(iter(jumping.values()))} change, so it seems to follow a "
            "local time that these stamps do not. Convert them to the local time zone, "
            "as with .tz_localize('UTC').tz_convert('Europe/Berlin')."
        )


def _misfit_once_moved(days: Array, values: Array, sundays: Array) -> float:
    """Return the share of the change across the Sundays that an hour's move leaves."""
    values, plain, moved = values / magnitude(np.nan_to_num(values)), 0.0, 0.0
    for number, sunday in enumerate(sundays):
        edges = days.searchsorted(sunday + np.array([-1 - _REACH, -1, 1, 1 + _REACH]))
        before, after = (
            _day_of(days[a:b], values[a:b]) for a, b in edges.reshape(2, 2)
        )
        is_going_back = number % 2 == 1  # The Sundays take turns.
        earlier = np.roll(before, 1 if is_going_back else -1)
        is_seen = ~np.isnan(before + after + earlier)
        if is_seen.sum() >= _MIN_HOURS:
            plain += _mismatch(before[is_seen], after[is_seen])
            moved += _mismatch(earlier[is_seen], after[is_seen])
    return moved / plain if plain > _NO_CHANGE else 1.0


def _day_of(days: Array, values: Array) -> Array:
    """Return the mean in each hour; NaN where it has too few values."""
    is_known = ~np.isnan(values)
    hours = np.floor(days[is_known] * 24 + 1e-6).astype(np.int64) % 24
    counts = np.bincount(hours, minlength=24)
    sums = np.bincount(hours, values[is_known], 24)
    return sums / np.where(counts >= _MIN_PER_HOUR, counts, np.nan)


def _mismatch(one: Array, other: Array) -> float:
    """Compare two shapes, whatever their levels and sizes."""
    one, other = ((x - x.mean()) / (x.std() + TINY) for x in (one, other))
    return float(np.mean((one - other) ** 2))
