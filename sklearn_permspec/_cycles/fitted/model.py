"""Fitted seasons, applied to rows: removal, scores, components and breaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.tables import ColumnTable, plain
from ..._calendar.timestamps import Timestamps
from ..._io.clock import Clock
from ..._io.holidays import warn_beyond_holidays
from ..._io.messages import warn
from ..._io.placement import Match, Placement
from ..._io.table import Table, read_covariates
from ..._noise.trend import with_trend
from ..._noise.whitening import Arma, TimeGrid, grid_index_for
from ..._utils.numerics import Array, magnitude
from .anomalies import AnomalyScale, scores_by
from .season import Season


class CycleModel:
    """One season for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.seasons = [Season.from_state(season) for season in state["seasons"]]
        self._detrends, self._holidays = state["detrend"], state["holiday_span"]
        self._anomaly_scales = state["anomaly_scales"]
        self._looks_ahead = state["looks_ahead"]
        self.placement = Placement.from_state(state)
        self.is_empty = not (self._detrends or any(s.amplitude for s in self.seasons))

    def remove(self, values: Array, timestamps: Timestamps) -> Array:
        """Subtract the cycles and effects, or divide by them."""
        for season, column in zip(self.seasons, values.T, strict=True):
            if np.any(np.abs(column[season.is_closed(timestamps)]) > 0):
                warn(
                    "Some rows are not zero at a time when the training rows always "
                    "were. A factor of 0 cannot be divided out, so they get the value "
                    "of the last open row. Fit again with such rows, or with "
                    "model='additive'."
                )
        columns = self._columns(values, timestamps)
        return np.column_stack(
            [
                s.remove(x, timestamps, self._detrends, self._looks_ahead)
                for s, x in columns
            ]
        )

    def restore(self, values: Array, timestamps: Timestamps) -> Array:
        """Put them back."""
        columns = self._columns(values, timestamps)
        return np.column_stack(
            [s.restore(x, timestamps, self._detrends) for s, x in columns]
        )

    def curve_at(self, timestamps: Timestamps) -> Array:
        """Return them alone, as offsets or factors."""
        warn_beyond_holidays(self._holidays, timestamps.days)
        return np.column_stack([s.curve_at(timestamps, False) for s in self.seasons])

    def scores(self, values: Array, timestamps: Timestamps) -> list[float]:
        """Return the share of one-step error removed, where it is defined."""
        columns = self._columns(values, timestamps)
        shares = (share_explained(season, timestamps, x) for season, x in columns)
        return [share for share in shares if share is not None]

    def anomaly_scores(self, table: Table, timestamps: Timestamps) -> Array:
        """Score each value. With no stored scale model, one is fitted to these rows."""
        covariates, scores = read_covariates(table), []
        columns = zip(
            self._anomaly_scales, self._columns(table.values, timestamps), strict=True
        )
        for state, (season, values) in columns:
            rows = season, timestamps, values, season.explained(covariates, len(values))
            anomaly_scale = (
                AnomalyScale.from_state(state) if state else AnomalyScale.fit(*rows)
            )
            scores.append(scores_by(anomaly_scale, *rows))
        return np.column_stack(scores)

    def updated(
        self, table: Table, timestamps: Timestamps
    ) -> tuple[dict[str, Any], Array]:
        """Return the changed state, and each row as those before it adjust it."""
        covariates = read_covariates(table)
        adjusted = self.remove(table.values, timestamps)
        seasons, scales = list(self.seasons), list(self._anomaly_scales)
        for j, (season, values) in enumerate(
            zip(self.seasons, table.values.T, strict=True)
        ):
            if scales[j]:
                scale, seasons[j], (shapes, level) = AnomalyScale.from_state(
                    scales[j]
                ).updated(
                    season,
                    timestamps,
                    values,
                    season.explained(covariates, len(values)),
                )
                scales[j] = plain(scale)
                back = season.in_units(-shapes - level * self._detrends)
                combine = np.multiply if season.is_multiplicative else np.add
                adjusted[:, j] = combine(adjusted[:, j], back)
        return {"seasons": plain(seasons), "anomaly_scales": scales}, adjusted

    def matches(self, values: Array, grid: Timestamps) -> Iterator[Match]:
        """Yield each column that has a curve, with that curve at other times.

        A wandering cycle finds its own phase, so it says nothing of the offset.
        """
        for season, column in zip(self.seasons, values.T, strict=True):
            if any(cycle.phase_model for cycle in season.cycles):
                continue
            curve, noise = season.curve_at(grid, self._detrends), season.noise_level
            if not np.ptp(curve):
                continue
            if season.is_multiplicative:  # The floor keeps the zeros of closed days.
                ratios = (column / season.level, curve)
                column, curve = (np.log(np.maximum(x, 0.01)) for x in ratios)
                yield Match(column, curve, noise / season.level, self._detrends)
            else:
                yield Match(column - season.level, curve, noise, self._detrends)

    def _columns(
        self, values: Array, timestamps: Timestamps
    ) -> Iterator[tuple[Season, Array]]:
        warn_beyond_holidays(self._holidays, timestamps.days)
        return zip(self.seasons, values.T, strict=True)


@dataclass(frozen=True)
class _Rows:
    """Usable rows in time order, on the season's scale and less its slope."""

    timestamps: Timestamps
    values: Array
    arma: Arma

    @classmethod
    def of(
        cls, season: Season, timestamps: Timestamps, values: Array
    ) -> "_Rows | None":
        rows = np.flatnonzero(
            values > 0 if season.is_multiplicative else ~np.isnan(values)
        )
        if len(rows) < 2:
            return None
        rows = rows[np.argsort(timestamps.times[rows], kind="stable")]
        timestamps, values = timestamps[rows], values[rows]
        values = np.log(values) if season.is_multiplicative else values
        values = (
            values - values[0] - season.slope * (timestamps.times - timestamps.times[0])
        )
        grid_index = grid_index_for(np.diff(timestamps.times), season.noise_step)
        time_grid = TimeGrid(season.noise_step, grid_index)
        return cls(timestamps, values, Arma(season.noise_shape[None], time_grid))

    def energies(self, curves: list[Array]) -> Array:
        """Sum the squared one-step errors: as they are, then less each curve."""
        series = self.values - np.array([np.zeros(len(self.values)), *curves])
        table = np.vstack([np.ones(len(self.values)), series / magnitude(series)])
        level, *errors = self.arma.whiten(table)[:, 0]
        errors -= np.outer(errors @ level / (level @ level), level)
        return np.asarray(np.sum(np.square(errors), axis=1) + 1e-20)


def share_explained(
    season: Season, timestamps: Timestamps, values: Array
) -> float | None:
    """Return the share of the one-step error variance that the cycles take away."""
    rows = _Rows.of(season, timestamps, values)
    if rows is None:
        return None
    before, after = rows.energies(
        [season.following(values, timestamps).values_at(rows.timestamps)]
    )
    return float(1 - after / before)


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


def break_table(season: Season, clock: Clock) -> ColumnTable:
    """List the breaks, with their times as given. One that lasts has no end."""
    starts, ends, sizes = np.reshape(season.breaks, (-1, 3)).T
    first, last = (
        clock.as_given(clock.timestamps(np.nan_to_num(t))) for t in (starts, ends)
    )
    last[np.isnan(ends)] = "NaT" if last.dtype.kind == "M" else np.nan
    return {"start": first, "end": last, "size": season.in_units(sizes)}


def episode_table(season: Season, clock: Clock) -> ColumnTable:
    """List each cycle's episodes, with their times as given."""
    rows = [
        (c.period, *ends)
        for c in season.cycles
        for ends in c.episodes(season.noise_step)
    ]
    periods, *ends = np.reshape(rows, (-1, 3)).T
    first, last = (clock.as_given(clock.timestamps(times)) for times in ends)
    return {"period": periods, "start": first, "end": last}
