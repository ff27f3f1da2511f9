"""Reading times in any of their many forms."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .libraries import is_missing, is_pandas, is_polars

_ISO_DATE = re.compile(
    r"(?P<local>\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d+)?)?)?)?)?)"
    r"(?: ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?))?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_RESEMBLES_TIME = re.compile(
    rf"^\W*\d+ ?[-/.:] ?\d+|\d+[-/.]\d+[-/.]\d+|^\d{{4}}[- ]?[QWMH]\d|^Q[1-4][- ]?\d\d"
    rf"|\b{_MONTH}\W+\d|\d\W*{_MONTH}\W*\d|^\d+ days?\b|^\d{{8}}[T ]\d|^\d{{4}}[年년]",
    re.IGNORECASE,
)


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
    """

    kind: str
    values: Array
    nanos: Array | None = None
    offsets: Array | None = None
    zone: str | None = None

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


def read_stamps(times: Any, source: str) -> Stamps:
    """Read numbers, dates or durations. `source` names them in errors."""
    if is_pandas(times, "Series", "Index") or hasattr(times, "to_pydatetime"):
        if hasattr(times, "__len__"):
            return _from_pandas(times, source)
    elif is_polars(times, "Series"):
        return _from_polars(times, source)
    if np.ma.is_masked(times):
        _refuse_missing(np.ma.getmaskarray(times), source)
    return _from_array(np.asarray(times), source)


def read_index(index: Any) -> Stamps | None:
    """Read a pandas index, or return None if it holds labels rather than times."""
    if is_pandas(index, "MultiIndex"):
        for level in index.levels:
            stamps = read_index(level)
            if stamps is not None and stamps.kind != "numbers":
                raise ValueError(
                    "The index is a MultiIndex with a level of times. Rows must be "
                    "times and columns series: unstack the other levels, or pass "
                    "that level as times=."
                )
        return None
    if is_pandas(index, "CategoricalIndex"):
        index = np.asarray(index)
    if index.dtype.kind == "b" or is_pandas(index, "IntervalIndex"):
        return None
    if index.dtype.kind in "OU" and not is_pandas(index, "PeriodIndex"):
        labels = [item for item in index if not is_missing(item)]
        if all(isinstance(label, str | tuple) for label in labels):
            texts = [label.strip() for label in labels if isinstance(label, str)]
            if not any(
                text.isdecimal() or _RESEMBLES_TIME.search(text) for text in texts
            ):
                return None
    return read_stamps(index, "the index")


def _from_pandas(times: Any, source: str) -> Stamps:
    import pandas as pd

    index = pd.Index(times)
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{source} must be one-dimensional, but is a MultiIndex.")
    _refuse_missing(np.asarray(index.isna()), source)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
    zone = getattr(index, "tz", None)
    if zone is None:
        return _from_array(np.asarray(index), source)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    utc, local = index.tz_convert(None), index.tz_localize(None)
    return _zoned(np.asarray(utc), np.asarray(local), name)


def _from_polars(times: Any, source: str) -> Stamps:
    _refuse_missing(times.is_null().to_numpy(), source)
    zone = getattr(times.dtype, "time_zone", None)
    if zone is None:
        return _from_array(times.to_numpy(), source)
    return _zoned(times.to_numpy(), times.dt.replace_time_zone(None).to_numpy(), zone)


def _from_array(array: Array, source: str) -> Stamps:
    if array.ndim != 1:
        raise ValueError(
            f"{source} must be one-dimensional, with one time for each row; got shape "
            f"{array.shape}."
        )
    kind = array.dtype.kind
    if kind in "iu":
        return Stamps("numbers", array.astype(np.int64))
    if kind == "f":
        _refuse_missing(~np.isfinite(array), source)
        return Stamps("numbers", array.astype(np.float64))
    if kind in "mM":
        _refuse_missing(np.isnat(array), source)
        return Stamps("dates" if kind == "M" else "durations", *_split_seconds(array))
    if kind in "OUT":
        return _from_objects(array.tolist(), source)
    raise TypeError(
        f"{source} must hold numbers, dates or durations; got {array.dtype}."
    )


def _from_objects(items: list[Any], source: str) -> Stamps:
    _refuse_missing(np.array([is_missing(item) for item in items]), source)
    if all(isinstance(item, str) and item.strip().isdecimal() for item in items):
        items = [int(item) for item in items]
    if all(isinstance(item, numbers.Integral) for item in items):
        return _from_array(np.array(items, dtype=np.int64), source)
    if all(isinstance(item, numbers.Number) for item in items):
        return _from_array(np.array(items, dtype=np.float64), source)
    if all(isinstance(item, datetime.timedelta) for item in items):
        return _from_array(np.array(items, dtype="m8[us]"), source)

    dates, offsets = zip(*(_read_date(item, source) for item in items), strict=True)
    local = np.array(dates)
    if all(offset is None for offset in offsets):
        return _from_array(local, source)
    if None in offsets:
        raise ValueError(
            f"{source} mixes dates with and without a time zone. Give all of them "
            "a zone, or none."
        )
    zones = {getattr(getattr(item, "tzinfo", None), "key", None) for item in items}
    utc = local - np.array(offsets, dtype="m8[s]")
    return _zoned(utc, local, zones.pop() if len(zones) == 1 else None)


def _read_date(item: Any, source: str) -> tuple[np.datetime64, int | None]:
    """Return the local time and its offset from UTC in seconds, if it has one."""
    if is_pandas(item, "Period"):
        item = item.to_timestamp()
    is_date = isinstance(item, datetime.date)
    text = item.isoformat() if is_date else str(item).strip()
    match = _ISO_DATE.fullmatch(text)
    try:
        date = np.datetime64(match["local"] if match else "unreadable")
    except ValueError:
        match = None
    # Without a time of day, what looks like a zone is part of some other format.
    if match is None or (match["zone"] and len(match["local"]) <= len("2020-04-03")):
        raise ValueError(
            f"Cannot read {item!r} in {source} as a time. Text must be an ISO date, "
            "such as '2020-04-03' or '2020-04-03 12:30', since other formats can be "
            "ambiguous. Convert it with pandas.to_datetime(..., format=...)."
        )
    if match["zone"] is None:
        return date, None
    digits = re.sub(r"\D", "", match["zone"]).ljust(4, "0")
    sign = -1 if match["zone"].startswith("-") else 1
    return date, sign * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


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
