"""Training times that can be read, but probably do not mean what they say."""

import math
import re

import numpy as np

from ..._numerics.arrays import Array
from ..alerts import warn
from ..containers.stamps import Stamps

# A few rows may stretch the span of all the others by this factor, and no more.
_MAX_STRETCH = 20
_HOUR, _DAY = 3600, 86400
# By the number of digits after the year: each field's width and its largest value.
_MONTH_TO_SECOND = ((2, 12), (2, 31), (2, 24), (2, 59), (2, 59))
_PACKINGS = {1: ((1, 4),), 2: ((2, 53),), 3: ((3, 366),)} | {
    2 * count: _MONTH_TO_SECOND[:count] for count in range(2, 6)
}


def check_training_times(
    times: Array, stamps: Stamps, is_blank: Array, name: object
) -> None:
    """Refuse stray times, and warn of repeated dates, or of dates as numbers."""
    distinct, firsts = np.unique(times, return_index=True)
    _refuse_strays(distinct, firsts, stamps)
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
    # From 1954 to 2119.
    return is_date and not is_julian and 20_000 < values.min() <= values.max() < 80_000


def _refuse_strays(ordered: Array, rows: Array, stamps: Stamps) -> None:
    n_outer = math.ceil(len(ordered) / 100)
    if len(ordered) < 10:
        return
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
    is_rare = np.all(np.diff(hours) > 300 * 24)
    return bool(is_fine and is_rare and np.all((hours + 1) % 24 <= 4))


def _are_packed_dates(values: Array) -> bool:
    """Tell whether numbers read as YYYYMMDD, YYYYWW or the like, with false gaps."""
    if len(values) < 10 or np.any(values % 1) or not 1e4 < values.min() < 1e14:
        return False
    fields = _PACKINGS.get(len(str(int(values.min()))) - 4)
    if fields is None or np.ptp(values // 10 ** fields[-1][0]) == 0:
        return False
    for place, (width, largest) in reversed(list(enumerate(fields))):
        values, field = np.divmod(values, 10**width)
        # Months and days count from 1, and so do quarters and weeks.
        if field.max() > largest or field.min() < (place < 2):
            return False
    return bool(values.min() >= 1600 and values.max() <= 2300)
