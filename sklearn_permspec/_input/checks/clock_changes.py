"""A day that follows a wall clock with summer time, under stamps that do not."""

from itertools import compress

import numpy as np

from ..._numerics.arrays import Array, magnitude
from ..alerts import name_columns, warn
from ..axis.timeline import Timeline
from ..containers.table import Table

# Clocks go forward, and then back, on the first Sunday from these days of the year.
_SUMMERS = {
    "Europe": ("03-25", "10-25"),
    "North America": ("03-08", "11-01"),
    "south-eastern Australia": ("10-01", "04-01"),
    "New Zealand": ("09-24", "04-01"),
}
_REACH = 14  # Days on either side: too few for the sun to move by an hour.


def warn_of_clock_changes(
    table: Table, timeline: Timeline, has_a_day: list[bool]
) -> None:
    """Name the columns whose day jumps by an hour wherever some region's clocks do."""
    days, clock = timeline.timestamps.days, timeline.clock
    if days is None or not any(has_a_day) or len({o for _, o in clock.changes}) > 1:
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
    # Chance gives 24 hours so small a share about once in 500 times.
    jumping = {name: region for name, (share, region) in misfits.items() if share < 0.3}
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
        earlier = np.roll(before, 1 if number % 2 else -1)
        is_seen = ~np.isnan(before + after + earlier)
        if is_seen.sum() >= 20:
            plain += _mismatch(before[is_seen], after[is_seen])
            moved += _mismatch(earlier[is_seen], after[is_seen])
    return moved / plain if plain > 1e-6 else 1.0


def _day_of(days: Array, values: Array) -> Array:
    """Return the mean in each hour; NaN where it has too few values."""
    is_known = ~np.isnan(values)
    hours = np.floor(days[is_known] * 24 + 1e-6).astype(np.int64) % 24
    counts = np.bincount(hours, minlength=24)
    return np.bincount(hours, values[is_known], 24) / np.where(
        counts >= 5, counts, np.nan
    )


def _mismatch(one: Array, other: Array) -> float:
    """Compare two shapes, whatever their levels and sizes."""
    one, other = ((x - x.mean()) / (x.std() + 1e-300) for x in (one, other))
    return float(np.mean((one - other) ** 2))
