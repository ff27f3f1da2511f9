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

_MONTH = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_REST_OF_MONTH = "UARY|RUARY|CH|IL|E|Y|UST|TEMBER|T|OBER|EMBER"
_WEEKDAY = "(MON|TUES?|WED(NES)?|THU(RS?)?|FRI|SAT(UR)?|SUN)(DAY)?"
_RESEMBLES_TIME = re.compile(
    rf"""
    ^\d+$                                       # 2023
    | ^\W*\d+[ ]?[-/.:][ ]?\d+                  # 01/2023, 10:30
    | \d+[-/.]\d+[-/.]\d+                       # Tue 02.01.23
    | \b\d\d?[ ]\d\d?[ ]\d{{4}}\b               # 02 01 2023
    | ^\d{{8}}[T ]\d                            # 20230102T06
    | ^\d{{4}}[- ]?[QWMH年년] | ^Q[1-4][- ]?\d\d  # 2023Q1, Q1 2023
    | \b({_MONTH})({_REST_OF_MONTH})?\W+\d      # January 2
    | \d\W*({_MONTH})\W*\d                      # 02JAN2023
    | ^\d\d?\W+\w+\W+\d{{4}}$                   # 2 janvier 2023
    | ^\d+[ ]DAYS?\b                            # 3 days
    """,
    re.VERBOSE,
)
_ZONED = re.compile(r"(.*:[\d.]+(?: ?[AP]M)?) ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)")
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?")
_QUARTER = re.compile(r"(\d{4})-?Q([1-4])")
# What a date can do without: its weekday, the "th" of 4th, and the "uary" of January.
_NEEDLESS = re.compile(
    rf"\b{_WEEKDAY}\b\W*|(?<=\d)(ST|ND|RD|TH)\b|(?<={_MONTH})({_REST_OF_MONTH})?\b\.?"
)
# Each in turn gives a date's fields their strptime codes.
_FIELD_CODES = (
    (_MONTH, "%b"),
    (r"(?<=:\d\d:\d\d[.,])\d+", "%f"),
    (r"\d\d?:\d\d:\d\d", "%H:%M:%S"),
    (r"\d\d?:\d\d", "%H:%M"),
    (r"(?<![-/.\d])\d\d?(?= ?[AP]M)", "%H"),
    (r"%H(\S*? ?)[AP]M", r"%I\1%p"),
    (r"^\d{8}", "%Y%m%d"),
    (r"(?<=%d[T ])\d{6}$", "%H%M%S"),
    (r"(?<=%d[T ])\d{4}$", "%H%M"),
    (r"(?<=%d[T ])\d{2}$", "%H"),
    (r"(?<!\d)\d{4}(?!\d)", "%Y"),
)
_DAY_OR_MONTH = re.compile(r"(?<!\d)\d\d?(?!\d)")
_ONLY_FIELDS = re.compile(r"(%[A-Za-z?]|[-/.,:' T]|AT|OF)+")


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
        times = _with_neighbours_times(times, is_absent, is_blank, source)
    if is_pandas(times, "Series", "Index"):
        return _from_pandas(times, source, day_first)
    zone = getattr(times.dtype, "time_zone", None)
    if zone is not None:
        utc = times.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        local = times.dt.replace_time_zone(None)
        name = None if zone.startswith(("+", "-")) else zone
        return _zoned(cells_of(utc), cells_of(local), name)
    return replace(_from_array(cells_of(times), source, day_first), quantity=quantity)


def _with_neighbours_times(
    times: Any, is_absent: Array, is_blank: Array | None, source: str
) -> Any:
    """Give blank rows the last time before them, or else the first. Refuse others."""
    if is_blank is None or is_absent.all():
        _refuse_missing(is_absent, source)
    else:
        _refuse_missing(is_absent & ~is_blank, source)
    first = np.argmin(is_absent)
    rows = np.where(is_absent, first, np.arange(len(is_absent)))
    return rows_of(times, np.maximum.accumulate(rows))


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
    return bool(_RESEMBLES_TIME.search(text.strip().upper()))


def read_dates(
    texts: Sequence[str], source: str, day_first: bool | None
) -> tuple[Array, list[int | None], bool | None]:
    """Return local times, offsets from UTC in seconds, and whether the day is first.

    A column is in ISO 8601, or else all in the format of its first date. `day_first`
    settles dates such as 02.01.2023, where none of the texts does.
    """
    local, offsets = zip(
        *(_split_zone(text.strip().upper()) for text in texts), strict=True
    )
    if all(
        _ISO.fullmatch(t) or _WEEK.fullmatch(t) or _QUARTER.fullmatch(t) for t in local
    ):
        readings = [np.array([_iso_date(text) for text in local])]
    else:
        readings = _readings([_NEEDLESS.sub("", text).strip() for text in local])
    is_unread = np.isnat(readings).all(axis=0)
    if is_unread.any():
        raise ValueError(
            f"Cannot read {texts[int(is_unread.argmax())]!r} in {source} as a date "
            "with a four-digit year, in one format for the whole column. Drop any row "
            "that is not data, or convert the column with pandas.to_datetime(..., "
            "format=...). If the table came from a file, check read_csv's sep= and "
            "skiprows=."
        )
    if len(readings) == 1:
        return readings[0], list(offsets), day_first
    by_day, by_month = readings
    day_first = _is_day_first(by_day, by_month, texts, source, day_first)
    return by_day if day_first else by_month, list(offsets), day_first


def _split_zone(text: str) -> tuple[str, int | None]:
    if not (match := _ZONED.fullmatch(text)):
        return text, None
    local, sign, hours, minutes = match.groups("0")
    seconds = 3600 * int(hours) + 60 * int(minutes)
    return local, -seconds if sign == "-" else seconds


def _iso_date(text: str) -> np.datetime64:
    """Read a date, or the start of a week or a quarter; NaT if there is no such day."""
    try:
        if week := _WEEK.fullmatch(text):
            text = str(datetime.date.fromisocalendar(*map(int, week.groups("1"))))
        elif quarter := _QUARTER.fullmatch(text):
            text = f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}"
        return np.datetime64(text) + np.timedelta64(0, "s")
    except ValueError:
        return np.datetime64("NaT", "s")


def _readings(texts: list[str]) -> list[Array]:
    """Read a column in each format that its first date may have; NaT if one fails."""
    import pandas as pd

    formats = _formats_of(texts[0])
    if not formats:
        return [np.full(len(texts), np.datetime64("NaT", "s"))]
    return [
        pd.to_datetime(texts, format=f, errors="coerce").to_numpy() for f in formats
    ]


def _formats_of(text: str) -> list[str]:
    """Return a date's format; or two, if the day may come first or the month; or none.

    pandas can guess a format too, but warns as it does, and parses each row on its own
    where it fails.
    """
    layout = text
    for field, code in _FIELD_CODES:
        layout = re.sub(field, code, layout, count=1)
    layout = _DAY_OR_MONTH.sub("%?", layout)
    if not _ONLY_FIELDS.fullmatch(layout) or layout == "%Y.%?":  # A decimal year.
        return []
    match "".join(re.findall("%([Ymdb?])", layout)):
        case "Ymd" | "Yb" | "bY":  # The order of the date's fields says what "%?" are.
            orders = [""]
        case "Y?" | "?Y":
            orders = ["m"]
        case "Yb?" | "b?Y" | "?bY":
            orders = ["d"]
        case "Y??":
            orders = ["md"]
        case "??Y":
            orders = ["dm", "md"]
        case _:
            orders = []
    return [layout.replace("?", "{}").format(*order) for order in orders]


def _is_day_first(
    by_day: Array,
    by_month: Array,
    texts: Sequence[str],
    source: str,
    usual: bool | None,
) -> bool | None:
    """Choose between a column's two readings, or refuse if they leave it open."""
    needs_day_first, needs_month_first = np.isnat(by_month), np.isnat(by_day)
    if needs_day_first.any() and needs_month_first.any():
        raise ValueError(
            f"The dates in {source} mix two orders: "
            f"{texts[int(needs_day_first.argmax())]!r} has the day first and "
            f"{texts[int(needs_month_first.argmax())]!r} the month first. Write them "
            "all one way."
        )
    if needs_day_first.any() or needs_month_first.any():
        return bool(needs_day_first.any())
    is_doubtful = by_day != by_month
    if usual is None and is_doubtful.any():
        raise ValueError(
            f"The dates in {source}, such as {texts[int(is_doubtful.argmax())]!r}, are "
            "ambiguous: all fit both day first (day/month/year) and month first "
            "(month/day/year). Convert them with pandas.to_datetime(..., "
            "dayfirst=True) or dayfirst=False."
        )
    return usual
