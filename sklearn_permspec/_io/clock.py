"""Turning stamps into numbers, with an origin and a unit that are fixed at fit.

Monthly stamps fall at about the same place in each month. The `anchor` is the
earliest such place, in seconds from the month's start, or negative from its end. The
`slack` is how much later they may fall, as the last business day does.
"""

import datetime
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from .._calendar.timestamps import Calendar, Timestamps, calendar_for
from .._utils.numerics import Array
from .._utils.series import find_grid_index
from .messages import CALENDAR_UNITS, FIXED_UNITS, name_unit, nanoseconds_in
from .stamps import Stamps

_HOUR, _DAY = 3600, 86400
_QUARTER_HOUR = 900  # A fact: clocks change only at a multiple of this.
_MAX_SLACK = 7 * _DAY  # A fact: enough for "the third Friday".
_SHORTEST_MONTH = 28 * _DAY  # A fact.
_ROUNDING = 1e-9  # A bound, in months.


@dataclass(frozen=True)
class Clock:
    """The map from stamps to times. Its fields are plain values, for pickling.

    Attributes
    ----------
    kind : the kind of stamp it reads.
    origin, origin_nanos : the first training time.
    scale : "elapsed" time, the local "wall" clock, or calendar "months".
    utc_offset, zone : those of the first training time; None without a zone.
    anchor, slack : where in its month a monthly stamp falls, in seconds.
    changes : the instant and the new offset at the first and last training time, and
        at each clock change between.
    day_first, quantity : as in the training times' `Stamps`.
    """

    kind: str = "numbers"
    origin: int | float = 0
    origin_nanos: int = 0
    scale: str = "elapsed"
    unit: str | None = None
    utc_offset: int | None = None
    zone: str | None = None
    anchor: int = 0
    slack: int = 0
    changes: tuple[tuple[int, int], ...] = ()
    day_first: bool | None = None
    quantity: str | None = None

    @classmethod
    def from_stamps(cls, stamps: Stamps, time_unit: str | None) -> "Clock":
        """Choose the origin, the scale and the unit for some training times."""
        if time_unit is not None:
            nanoseconds_in(time_unit)
        if stamps.nanos is None:
            if time_unit is not None:
                raise ValueError(
                    f"time_unit={time_unit!r} needs dates or durations, but the times "
                    "are numbers or row counts, which keep their own unit. Pass dates, "
                    "or leave time_unit=None."
                )
            return cls(origin=stamps.values.min().item(), quantity=stamps.quantity)
        clock = _date_clock(stamps, stamps.nanos)
        return replace(clock, unit=time_unit or clock.unit, day_first=stamps.day_first)

    def read(self, stamps: Stamps) -> Array:
        """Return the times since the origin, as floats in the clock's unit."""
        self._check_kind(stamps)
        if stamps.nanos is None or self.unit is None:
            # Integers are subtracted first: epoch nanoseconds do not fit a float.
            return np.asarray(stamps.values - self.origin, dtype=np.float64)
        seconds = stamps.values
        if self.scale != "elapsed":
            seconds = seconds + self._offsets(seconds, stamps)
        unit = nanoseconds_in(self.unit)
        if self.scale == "months":
            months = months_since_1970(seconds, self.anchor, self.slack) - self.origin
            return months / (unit / CALENDAR_UNITS["month"])
        nanos = (seconds - self.origin) * 1e9 + (stamps.nanos - self.origin_nanos)
        times: Array = nanos / float(unit)
        return times

    def timestamps(self, times: Array, stamps: Stamps | None = None) -> Timestamps:
        """Add the wall clock's reading to times, and to the stamps they came from."""
        if self.kind != "dates":
            return Timestamps(times)
        elapsed = times * (nanoseconds_in(self.unit) / 1e9)
        if self.scale == "months":
            months = self.origin + elapsed / (CALENDAR_UNITS["month"] / 1e9)
            return Timestamps(times, seconds_at(months, self.anchor) / _DAY)
        seconds = self.origin + self.origin_nanos / 1e9 + elapsed
        if self.scale == "elapsed":
            seconds += self._offsets(np.rint(seconds).astype(np.int64), stamps)
        return Timestamps(times, seconds / _DAY)

    def as_given(self, timestamps: Timestamps) -> Array:
        """Return local dates, or numbers from their own zero."""
        if timestamps.days is not None:
            microseconds = np.rint(timestamps.days * (_DAY * 1e6)).astype(np.int64)
            return np.asarray(microseconds, dtype="M8[us]")
        unit = 1.0 if self.unit is None else nanoseconds_in(self.unit) / 1e9
        return np.asarray(
            timestamps.times + (self.origin + self.origin_nanos / 1e9) / unit
        )

    def calendar(self) -> Calendar | None:
        """Return the calendar's periods in this clock's unit; None without dates."""
        if self.kind != "dates":
            return None
        unit = nanoseconds_in(self.unit)
        return calendar_for(
            unit / FIXED_UNITS["D"],
            counts_months=self.scale == "months",
            in_months=unit % CALENDAR_UNITS["month"] == 0,
        )

    def _check_kind(self, stamps: Stamps) -> None:
        if stamps.kind != self.kind:
            raise ValueError(
                f"The estimator was fitted on times that are {self.kind}, but these "
                f"rows have {stamps.kind} for times or index. Give the same kind as "
                "in fit; set_output(transform='pandas') keeps an index through a "
                "pipeline."
            )
        if self.quantity and stamps.quantity not in (None, self.quantity):
            raise ValueError(
                f"The estimator was fitted on times in {self.quantity}, but these are "
                f"in {stamps.quantity}. Convert them with .to({self.quantity!r})."
            )
        if (stamps.offsets is None) != (self.utc_offset is None):
            raise ValueError(
                "Either the training dates or these have a time zone, but not both. "
                "Use tz_localize to give both a zone, or neither."
            )

    def _offsets(self, utc: Array, stamps: Stamps | None) -> Array | int:
        """Return the offsets from UTC at some instants, in the training dates' zone."""
        if self.utc_offset is None:
            return 0
        if self.zone is not None:
            return self._offsets_in_zone(self.zone, utc, stamps)
        return self._offsets_as_seen(self.utc_offset, utc, stamps)

    def _offsets_in_zone(self, zone: str, utc: Array, stamps: Stamps | None) -> Array:
        if stamps is not None and stamps.zone == zone and stamps.offsets is not None:
            offsets = stamps.offsets
        else:
            offsets = _zone_offsets(utc, zone)
        if self.scale != "wall":
            return offsets
        return offsets - _skipped(utc, utc + offsets, self.origin % _DAY, zone)

    def _offsets_as_seen(self, first: int, utc: Array, stamps: Stamps | None) -> Array:
        """Go by the training dates' own offsets, where their zone has no name."""
        own = None if stamps is None else stamps.offsets
        starts, seen = np.array(self.changes or [(0, first)]).T
        offsets: Array = seen[np.maximum(np.searchsorted(starts, utc, "right") - 1, 0)]
        # An hour's difference is taken as summer time, unless the rows have merely been
        # converted to UTC.
        if own is not None and np.all(np.abs(own - first) <= _HOUR):
            is_converted = not own.any() and seen.all()
            is_known = np.zeros(len(utc), dtype=bool)
            if self.changes:
                is_known = (utc >= starts[0]) & (utc <= starts[-1])
            if not is_converted:
                offsets = np.where(is_known, offsets, own)
        if self.scale != "elapsed":  # Such stamps keep their time of day.
            usual = (self.anchor if self.scale == "months" else self.origin) % _DAY
            miss = (usual - utc - offsets + _DAY // 2) % _DAY - _DAY // 2
            offsets = offsets + np.where(np.abs(miss) == _HOUR, miss, 0)
        return offsets


def _zone_offsets(utc: Array, name: str) -> Array:
    """Return local time less UTC, in seconds, at some instants in a named zone."""
    zone = ZoneInfo(name)
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    quarters, which = np.unique(utc // _QUARTER_HOUR, return_inverse=True)
    instants = (epoch + datetime.timedelta(minutes=15 * int(q)) for q in quarters)
    offsets = [instant.astimezone(zone).utcoffset() for instant in instants]
    return np.array(offsets, dtype="m8[s]").astype(np.int64)[which]


def _skipped(utc: Array, local: Array, usual: float, zone: str) -> Array:
    """Return how late each stamp is because the clocks jumped over its time of day."""
    late = (local - usual) % _DAY
    rows = np.flatnonzero((late > 0) & (late <= _HOUR))
    jumps = np.zeros(len(utc), dtype=np.int64)
    jumps[rows] = (local - utc)[rows] - _zone_offsets(utc[rows] - _HOUR, zone)
    return np.where(jumps > 0, late, 0)


def _date_clock(stamps: Stamps, nanos: Array) -> Clock:
    """Choose the scale on which dates are most regular: months, wall clock or UTC."""
    order = np.lexsort((nanos, stamps.values))
    is_new = (np.diff(stamps.values[order]) > 0) | (np.diff(nanos[order]) > 0)
    order = order[np.append(True, is_new)]
    seconds, nanos = stamps.values[order], nanos[order]
    local = seconds if stamps.offsets is None else seconds + stamps.offsets[order]
    clock = Clock(
        kind=stamps.kind,
        origin=int(seconds[0]),
        origin_nanos=int(nanos[0]),
        utc_offset=None if stamps.offsets is None else int(local[0] - seconds[0]),
        zone=stamps.zone,
    )
    if stamps.offsets is not None:
        offsets = local - seconds
        rows = [0, *(1 + np.flatnonzero(np.diff(offsets))), -1]
        clock = replace(
            clock, changes=tuple((int(seconds[r]), int(offsets[r])) for r in rows)
        )
    monthly = find_monthly_anchor(local) if stamps.kind == "dates" else None
    if monthly is not None:
        months = months_since_1970(local, *monthly).astype(np.int64)
        step = int(np.gcd.reduce(np.diff(months))) * CALENDAR_UNITS["month"]
        return replace(
            clock,
            scale="months",
            origin=int(months[0]),
            unit=name_unit(step, CALENDAR_UNITS),
            anchor=monthly[0],
            slack=monthly[1],
        )
    if stamps.zone is not None and np.diff(seconds).min(initial=_DAY) >= _DAY - _HOUR:
        times_of_day, counts = np.unique(local % _DAY, return_counts=True)
        local = local - _skipped(
            seconds, local, times_of_day[np.argmax(counts)], stamps.zone
        )
    if stamps.offsets is not None and _follows_wall_clock(seconds, local):
        seconds = local
        clock = replace(clock, scale="wall", origin=int(local[0]))
    return replace(clock, unit=_step_or_day(np.diff(seconds) * 1e9 + np.diff(nanos)))


def _follows_wall_clock(utc: Array, local: Array) -> bool:
    """Tell whether sorted dates are more regular in local time than in UTC."""
    if len(utc) < 2 or np.any(np.diff(local) <= 0):
        return False
    local_step, utc_step = (np.gcd.reduce(np.diff(times)) for times in (local, utc))
    if local_step != utc_step:
        return bool(local_step > max(utc_step, _HOUR))
    # No clock change has been seen yet. Daily data are local unless at midnight UTC.
    return bool(local_step % _DAY == 0 and (local[0] % _DAY == 0 or utc[0] % _DAY != 0))


def _step_or_day(gaps: Array) -> str:
    """Name the unit of time, given the nanoseconds from each date to the next."""
    gaps = gaps[gaps > 0]
    if not len(gaps) or np.fmod(gaps, gaps.min()).any():
        return "D"
    if find_grid_index(np.append(0.0, np.cumsum(gaps))) is None:
        return "D"
    return name_unit(int(gaps.min()), FIXED_UNITS)


def find_monthly_anchor(seconds: Array) -> tuple[int, int] | None:
    """Return the anchor and slack of sorted dates, or None if they are not monthly."""
    gaps = np.diff(seconds)
    if not len(gaps) or gaps.min() < _SHORTEST_MONTH - _MAX_SLACK:
        return None
    months = _month_of(seconds)
    from_start, from_end = seconds - _start_of(months), seconds - _start_of(months + 1)
    # An anchor must exist in every month, February included.
    usable = [p for p in (from_start, from_end) if abs(p.min()) < _SHORTEST_MONTH]
    if not usable or np.any(np.diff(months) == 0):
        return None
    places = min(usable, key=lambda p: int(np.ptp(p)))
    slack = int(np.ptp(places))
    is_fixed_step = slack > 0 and np.ptp(gaps) == 0  # Such as every 30 days.
    if slack >= _MAX_SLACK or is_fixed_step:
        return None
    return int(places.min()), slack


def months_since_1970(seconds: Array, anchor: int, slack: int) -> Array:
    """Count anchors passed, with a fraction for dates that fall between two."""
    months = _month_of(seconds)
    months = np.where(seconds < _anchor_in(months, anchor), months - 1, months)
    late = _anchor_in(months, anchor) + slack
    following = _anchor_in(months + 1, anchor)
    return np.asarray(months + np.maximum(seconds - late, 0) / (following - late))


def seconds_at(months: Array, anchor: int) -> Array:
    """Undo `months_since_1970`, but for the slack."""
    whole = np.floor(months + _ROUNDING).astype(np.int64)
    start, stop = _anchor_in(whole, anchor), _anchor_in(whole + 1, anchor)
    return np.asarray(start + np.maximum(months - whole, 0) * (stop - start))


def _anchor_in(months: Array, anchor: int) -> Array:
    """Return the second at which each month has its anchor."""
    if anchor < 0:  # It counts back from the next month's start.
        return _start_of(months + 1) + anchor
    return _start_of(months) + anchor


def _month_of(seconds: Array) -> Array:
    return seconds.astype("M8[s]").astype("M8[M]").astype(np.int64)


def _start_of(months: Array) -> Array:
    return months.astype("M8[M]").astype("M8[s]").astype(np.int64)
