"""Turning stamps into numbers, with an origin and a unit that are fixed at fit."""

import datetime
import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from .._numerics.arrays import Array
from .._numerics.sampling import find_slots
from .months import find_monthly_anchor, months_since_1970
from .stamps import Stamps

_HOUR, _DAY = 3600, 86400
_FIXED_UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": _HOUR * 10**9,
    "D": _DAY * 10**9,
    "W": 7 * _DAY * 10**9,
}
# Gregorian means, for dates that are not themselves monthly.
_CALENDAR_UNITS = {"month": 2629746 * 10**9, "year": 31556952 * 10**9}
_UNITS = _FIXED_UNITS | _CALENDAR_UNITS
_UNIT = re.compile(rf"([1-9]\d*)?({'|'.join(_UNITS)})")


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
            return cls(origin=stamps.values.min().item())
        clock = _date_clock(stamps, stamps.nanos)
        return replace(clock, unit=time_unit or clock.unit)

    def read(self, stamps: Stamps) -> Array:
        """Return the times since the origin, as floats in the clock's unit."""
        self._check_kind(stamps)
        if stamps.nanos is None or self.unit is None:
            # Integers are subtracted first: epoch nanoseconds do not fit a float.
            return np.asarray(stamps.values - self.origin, dtype=np.float64)
        seconds = stamps.values
        if self.scale != "elapsed":
            seconds = seconds + self._offsets(stamps)
        unit = nanoseconds_in(self.unit)
        if self.scale == "months":
            months = months_since_1970(seconds, self.anchor, self.slack) - self.origin
            return months / (unit / _CALENDAR_UNITS["month"])
        nanos = (seconds - self.origin) * 1e9 + (stamps.nanos - self.origin_nanos)
        times: Array = nanos / float(unit)
        return times

    def _check_kind(self, stamps: Stamps) -> None:
        if stamps.kind != self.kind:
            raise ValueError(
                f"The estimator was fitted on times that are {self.kind}, but these "
                f"rows have {stamps.kind} for times or index. Give the same kind as "
                "in fit; set_output(transform='pandas') keeps an index through a "
                "pipeline."
            )
        if (stamps.offsets is None) != (self.utc_offset is None):
            raise ValueError(
                "Either the training dates or these have a time zone, but not both. "
                "Use tz_localize to give both a zone, or neither."
            )

    def _offsets(self, stamps: Stamps) -> Array | int:
        """Return the stamps' offsets from UTC in the zone of the training dates."""
        if stamps.offsets is None or self.utc_offset is None:
            return 0
        if self.zone is None or self.zone == stamps.zone:
            # With no named zone, an hour's difference is taken as summer time.
            is_same_zone = np.abs(stamps.offsets - self.utc_offset) <= _HOUR
            if self.zone is not None or is_same_zone.all():
                return stamps.offsets
            return self.utc_offset
        zone = ZoneInfo(self.zone)
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
        instants = (epoch + datetime.timedelta(seconds=int(s)) for s in stamps.values)
        offsets = [instant.astimezone(zone).utcoffset() for instant in instants]
        return np.array(offsets, dtype="m8[s]").astype(np.int64)


def nanoseconds_in(unit: object) -> int:
    """Return the length of a unit such as "D" or "30min"."""
    match = _UNIT.fullmatch(unit) if isinstance(unit, str) else None
    if match is None:
        raise ValueError(
            f"time_unit must be None or one of {', '.join(map(repr, _UNITS))}, with "
            f"an optional multiple as in '30min'; got {unit!r}."
        )
    return int(match[1] or 1) * _UNITS[match[2]]


def _date_clock(stamps: Stamps, nanos: Array) -> Clock:
    order = np.lexsort((nanos, stamps.values))
    seconds, nanos = stamps.values[order], nanos[order]
    local = seconds if stamps.offsets is None else seconds + stamps.offsets[order]
    clock = Clock(
        kind=stamps.kind,
        origin=int(seconds[0]),
        origin_nanos=int(nanos[0]),
        utc_offset=None if stamps.offsets is None else int(local[0] - seconds[0]),
        zone=stamps.zone,
    )
    monthly = find_monthly_anchor(local) if stamps.kind == "dates" else None
    if monthly is not None:
        months = months_since_1970(local, *monthly).astype(np.int64)
        step = int(np.gcd.reduce(np.diff(months))) * _CALENDAR_UNITS["month"]
        return replace(
            clock,
            scale="months",
            origin=int(months[0]),
            unit=_name_unit(step, _CALENDAR_UNITS),
            anchor=monthly[0],
            slack=monthly[1],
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
    gaps = gaps[gaps > 0]
    if not len(gaps) or np.fmod(gaps, gaps.min()).any():
        return "D"
    if find_slots(np.append(0.0, np.cumsum(gaps))) is None:
        return "D"
    return _name_unit(int(gaps.min()), _FIXED_UNITS)


def _name_unit(nanoseconds: int, units: dict[str, int]) -> str:
    name = [name for name, size in units.items() if nanoseconds % size == 0][-1]
    multiple = nanoseconds // units[name]
    return name if multiple == 1 else f"{multiple}{name}"
