"""A series as its trend, cycles, effects and remainder."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...background.drift import Drift
from ..clocks.moments import Timestamps
from .season import Season

_MAX_PIECES = 48  # A budget: of the trend that is shown.


def components_of(
    season: Season, timestamps: Timestamps, series: Array, responses: dict[str, Array]
) -> dict[str, Array]:
    """Split a series by a season that was fitted to it, and its covariates' effects."""
    timestamps = season.snapped(timestamps)
    parts = {
        cycle.calendar or f"{cycle.period:g}": np.where(
            cycle.is_closed(cycle.turns_at(timestamps)),
            0.0,
            season.in_units(cycle.values_at(timestamps)),
        )
        for cycle in season.cycles
    } | {kind: season.in_units(x) for kind, x in season.effects_at(timestamps).items()}
    for name, effect in responses.items():
        is_taken = name in (*parts, "trend", "remainder")
        parts[name + " (covariate)" * is_taken] = season.in_units(effect)
    # Where no cycle was found, the trend must not trace one either.
    span = float(np.ptp(timestamps.times))
    longest = max((cycle.period for cycle in season.cycles), default=span / 2)
    return with_trend(
        parts,
        series,
        timestamps.times,
        season.is_multiplicative,
        season.breaks,
        longest,
    )


def with_trend(
    parts: dict[str, Array],
    series: Array,
    times: Array,
    is_multiplicative: bool,
    breaks: Iterable[tuple[float, float, float]],
    longest: float,
) -> dict[str, Array]:
    """Add the remainder, and a trend: the breaks, and all slower than a cycle."""
    table = np.reshape(list(parts.values()), (-1, len(series)))
    if not is_multiplicative:
        adjusted = series - table.sum(axis=0)
        trend = _trend(times, adjusted, breaks, longest)
        return {"trend": trend, **parts, "remainder": adjusted - trend}
    factors = table.prod(axis=0)
    is_open = factors > 0
    adjusted = series / np.where(is_open, factors, np.nan)
    logs = np.log(np.where(adjusted > 0, adjusted, np.nan))
    trend = np.exp(_trend(times, logs, breaks, longest))
    remainder = np.where(is_open | np.isnan(series), adjusted / trend, 1.0)
    return {"trend": trend, **parts, "remainder": remainder}


def _trend(
    times: Array,
    values: Array,
    breaks: Iterable[tuple[float, float, float]],
    longest: float,
) -> Array:
    levels, is_abnormal = np.zeros(len(times)), np.zeros(len(times), dtype=bool)
    for start, end, size in breaks:
        is_within = (times >= start) & ~(times > end)
        levels += size * is_within
        is_abnormal |= is_within & ~np.isnan(end)
    return np.asarray(
        levels + _smooth(times, np.where(is_abnormal, np.nan, values - levels), longest)
    )


def _smooth(times: Array, values: Array, longest: float) -> Array:
    """Fit a spline. Outside the values that are known, it stays level."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    level = np.sum(values[rows] / max(len(rows), 1))
    if not len(rows) or times[rows[0]] == times[rows[-1]]:
        return np.full(len(times), level)
    drift = Drift.fit(times[rows], values[rows] - level, longest, _MAX_PIECES)
    return np.asarray(level + drift.values_at(np.clip(times, *drift.span)))
