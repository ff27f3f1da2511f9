"""Reading times in any of their forms. Text that is not an ISO date needs pandas."""

import datetime
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.numerics import Array
from .containers import (
    cells_of,
    decoded,
    is_missing,
    is_pandas,
    is_wide_integer,
    rows_of,
    unit_of,
    unwrap,
)

_MONTH_NAME = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_RESEMBLES_TIME = re.compile(
    r"^\W*\d+ ?[-/.:] ?\d+|\d+[-/.]\d+[-/.]\d+|^\d{4}[- ]?[qwmh年년]|^q[1-4][- ]?\d\d"
    rf"|\b{_MONTH_NAME}(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\W+\d|\d\W*{_MONTH_NAME}\W*\d"
    r"|^\d+ days?\b|^\d{8}[t ]\d|^\d\d?\W+\w+\W+\d{4}$|^\d+$"
)
_ZONED = re.compile(r"(.*:[\d.]+(?: ?[AP]M)?) ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)")
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.](\d\d?)[-/.]\d")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d{4}")


@dataclass(frozen=True)
class Stamps:
    """Times as given, with no precision lost.

    Attributes
    ----------
    kind : "numbers", "durations" or "dates".
    values : the numbers, or whole seconds. Dates count from 1970, in UTC if zoned.
    nanos : the nanoseconds beyond the whole seconds.
    offsets : local time less UTC, in seconds; None for dates without a zone.
    zone : the zone's name, if it has one.
    day_first : the order of text such as 02.01.2023, if any was read.
    quantity : the unit of numbers that came with one.
    """

    kind: str
    values: Array
    nanos: Array | None = None
    offsets: Array | None = None
    zone: str | None = None
    day_first: bool | None = None
    quantity: str | None = None

    def __len__(self) -> int:
        return len(self.values)

    def describe(self, row: int) -> str:
        """Write one time as the user would."""
        value = self.values[row]
        if self.nanos is None:
            return str(value)
        fraction = f".{self.nanos[row]:09d}".rstrip("0").rstrip(".")
        if self.kind == "durations":
            return f"{value + self.nanos[row] / 1e9:.12g} s"
        local = value if self.offsets is None else value + self.offsets[row]
        text = f"{np.datetime64(int(local), 's')}{fraction}"
        return text.removesuffix("T00:00:00")


def read_stamps(
    times: Any,
    source: str,
    *,
    is_blank: Array | None = None,
    day_first: bool | None = None,
) -> Stamps:
    """Read numbers, dates or durations. `source` names them in errors.

    A row that `is_blank` may lack its time, and is then given its neighbour's.
    """
    if isinstance(times, Stamps):
        return times
    quantity = unit_of(times)
    if hasattr(times, "to_pydatetime") and hasattr(times, "__len__"):
        import pandas as pd

        times = pd.Index(times)
    times = decoded(unwrap(times))
    if is_wide_integer(times):
        raise ValueError(
            f"{source} holds Int128 values beyond 64 bits, which would lose digits. "
            "Subtract the first, and cast to Int64."
        )
    if len(times.shape) != 1 or is_pandas(times, "MultiIndex"):
        raise ValueError(
            f"{source} must be one-dimensional, with one time for each row; got a "
            f"{type(times).__name__} of shape {times.shape}."
        )
    if is_blank is not None and len(times) != len(is_blank):
        raise ValueError(
            f"{source} has {len(times)} entries, but the data have {len(is_blank)} "
            "rows. Give one time for each row."
        )
    is_absent = find_absent(times)
    if is_absent.any():
        may_lack = False if is_blank is None or is_absent.all() else is_blank
        _refuse_missing(is_absent & np.logical_not(may_lack), source)
        present = np.where(is_absent, np.argmin(is_absent), np.arange(len(is_absent)))
        times = rows_of(times, np.maximum.accumulate(present))
    if is_pandas(times, "Series", "Index"):
        return _from_pandas(times, source, day_first)
    zone = getattr(times.dtype, "time_zone", None)
    if zone is not None:
        utc, local = times.dt.convert_time_zone("UTC"), times
        naive = (cells_of(t.dt.replace_time_zone(None)) for t in (utc, local))
        return _zoned(next(naive), next(naive), None if zone[0] in "+-" else zone)
    return replace(_from_array(cells_of(times), source, day_first), quantity=quantity)


def find_absent(times: Any) -> Array:
    """Mark the times that are missing."""
    times = decoded(unwrap(times))
    if isinstance(times, nw.Series) and times.dtype.is_temporal():
        return cells_of(times.is_null())
    if is_pandas(times, "Series", "Index") and (
        times.dtype.kind in "mM" or times.dtype.name.startswith("period")
    ):
        return np.asarray(times.isna())
    cells = cells_of(times)
    if cells.dtype.kind in "fmM":
        return np.asarray(~np.isfinite(cells))
    if cells.dtype.kind in "OUT":
        return np.array([is_missing(item) for item in cells], dtype=bool)
    return np.zeros(len(cells), dtype=bool)


def _from_pandas(times: Any, source: str, day_first: bool | None) -> Stamps:
    import pandas as pd

    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
    zone = getattr(index, "tz", None)
    if zone is None:
        return _from_array(np.asarray(index), source, day_first)
    utc, local = index.tz_convert(None), index.tz_localize(None)
    return _zoned(np.asarray(utc), np.asarray(local), _zone_name(zone))


def _from_array(array: Array, source: str, day_first: bool | None = None) -> Stamps:
    kind = array.dtype.kind
    if kind in "iuf":
        return Stamps("numbers", array.astype(np.float64 if kind == "f" else np.int64))
    if kind in "mM":
        return Stamps("dates" if kind == "M" else "durations", *_split_seconds(array))
    if kind in "OUT":
        return _from_objects(array.tolist(), source, day_first)
    raise TypeError(
        f"{source} must hold numbers, dates or durations; got {array.dtype}."
    )


def _from_objects(items: list[Any], source: str, day_first: bool | None) -> Stamps:
    if all(isinstance(item, str) and item.strip().isdecimal() for item in items):
        items = [int(item) for item in items]
    if all(isinstance(item, datetime.timedelta | np.timedelta64) for item in items):
        # NumPy would drop the nanoseconds of a pandas Timedelta.
        exact = [np.timedelta64(getattr(item, "asm8", item)) for item in items]
        return _from_array(np.array(exact), source)
    if all(isinstance(item, numbers.Integral) for item in items):
        return _from_array(np.array(items, dtype=np.int64), source)
    if all(isinstance(item, numbers.Number) for item in items):
        floats = np.array(items, dtype=np.float64)
        _refuse_missing(np.isinf(floats), source)
        return _from_array(floats, source)

    local, offsets, day_first = read_dates(
        list(map(_as_text, items)), source, day_first
    )
    if all(offset is None for offset in offsets):
        return replace(_from_array(local, source), day_first=day_first)
    if None in offsets:
        raise ValueError(
            f"{source} mixes dates with and without a time zone. Give all of them "
            "a zone, or none."
        )
    zones = {_zone_name(getattr(item, "tzinfo", None)) for item in items}
    utc = local - np.array(offsets, dtype="m8[s]")
    stamps = _zoned(utc, local, zones.pop() if len(zones) == 1 else None)
    return replace(stamps, day_first=day_first)


def _zone_name(zone: Any) -> str | None:
    """Return the name of a zone of zoneinfo or pytz."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _as_text(item: Any) -> str:
    if is_pandas(item, "Period"):
        item = item.to_timestamp()
    return item.isoformat() if isinstance(item, datetime.date) else str(item)


def _zoned(utc: Array, local: Array, zone: str | None) -> Stamps:
    seconds, nanos = _split_seconds(utc)
    return Stamps("dates", seconds, nanos, _split_seconds(local)[0] - seconds, zone)


def _split_seconds(array: Array) -> tuple[Array, Array]:
    # Nanoseconds alone would overflow before 1678 and after 2262.
    seconds = array.astype(f"{array.dtype.kind}8[s]")
    if np.datetime_data(array.dtype)[0] in ("Y", "M"):
        array = seconds
    return seconds.astype(np.int64), (array - seconds).astype("m8[ns]").astype(np.int64)


def _refuse_missing(is_absent: Array, source: str) -> None:
    if is_absent.any():
        raise ValueError(
            f"A time is missing or infinite (NaT, NaN or null) in {source}, first at "
            f"row {int(np.argmax(is_absent))}. Drop such rows, or fill in their times."
        )


def resembles_time(text: str) -> bool:
    """Tell whether a label was meant as a time, be it readable or not."""
    return bool(_RESEMBLES_TIME.search(text.strip().lower()))


def read_dates(
    texts: Sequence[str], source: str, day_first: bool | None
) -> tuple[Array, list[int | None], bool | None]:
    """Return local times, offsets from UTC in seconds, and whether the day is first.

    `day_first` settles dates such as 02.01.2023, where none of the texts does.
    """
    local, offsets = zip(
        *(_split_zone(text.strip().upper()) for text in texts), strict=True
    )
    day_first = _order(local, source, day_first)
    dates = []
    for text, given in zip(local, texts, strict=True):
        try:
            dates.append(_read_date(text, bool(day_first)))
        except ValueError:
            raise ValueError(
                f"Cannot read {given!r} in {source} as a time with a four-digit year. "
                "Drop any row that is not data, or convert the column with "
                "pandas.to_datetime(..., format=...). If the table came from a file, "
                "check read_csv's sep= and skiprows=."
            ) from None
    return np.array(dates), list(offsets), day_first


def _split_zone(text: str) -> tuple[str, int | None]:
    if not (match := _ZONED.fullmatch(text)):
        return text, None
    local, sign, hours, minutes = match.groups("0")
    return local, (-60 if sign == "-" else 60) * (60 * int(hours) + int(minutes))


def _read_date(text: str, day_first: bool) -> np.datetime64:
    if _ISO.fullmatch(text):
        return np.datetime64(text) + np.timedelta64(0, "s")
    import pandas as pd

    if week := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?", text):
        date = pd.Timestamp.fromisocalendar(*map(int, week.groups("1")))
    elif re.fullmatch(r"\d{4}-?Q[1-4]", text):
        date = pd.Period(text, "Q").start_time
    else:
        is_swapped = day_first and bool(_YEAR_LAST.match(text))
        date = pd.to_datetime(text, format="mixed", dayfirst=is_swapped)
    # pandas would guess a missing year, and read 2023/13/01 with its day first.
    month = _YEAR_FIRST.match(text)
    if (
        not re.search(r"\d{4}", text)
        or date.tz
        or (month and int(month[1]) != date.month)
    ):
        raise ValueError(text)
    return np.datetime64(date.to_datetime64())


def _order(texts: Sequence[str], source: str, usual: bool | None) -> bool | None:
    pairs = {
        m.string: (int(m[1]), int(m[2])) for m in map(_YEAR_LAST.match, texts) if m
    }
    by_day, by_month = ([t for t, p in pairs.items() if p[k] > 12] for k in (0, 1))
    if by_day and by_month:
        raise ValueError(
            f"The dates in {source} mix two orders: {by_day[0]!r} has the day first "
            f"and {by_month[0]!r} the month first. Write them all one way."
        )
    if by_day or by_month:
        return bool(by_day)
    doubtful = next((t for t, (one, other) in pairs.items() if one != other), None)
    if usual is None and doubtful:
        raise ValueError(
            f"The dates in {source}, such as {doubtful!r}, are ambiguous: all fit both "
            "day first (day/month/year) and month first (month/day/year). Convert "
            "them with pandas.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return usual
