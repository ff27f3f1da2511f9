"""Fitted seasons, applied to rows: removal, scores, components and breaks."""

from collections.abc import Iterator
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
from ..._utils.covariates import Covariate
from ..._utils.numerics import Array, magnitude
from .anomalies import AnomalyScale, scores_by
from .season import Season
from .stream import followed

# A bound: the least factor that is matched, so that closed days keep their place.
_LEAST_FACTOR = 0.01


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
        adjusted = []
        for season, column in self._columns(values, timestamps):
            if np.any(np.abs(column[season.is_closed(timestamps)]) > 0):
                warn(
                    "Some rows are not zero at a time when the training rows always "
                    "were. A factor of 0 cannot be divided out, so they get the value "
                    "of the last open row. Let partial_fit take in three such rows, or "
                    "fit again with them or with model='additive'."
                )
            adjusted.append(
                season.remove(column, timestamps, self._detrends, self._looks_ahead)
            )
        return np.column_stack(adjusted)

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
        shares = [
            share_explained(season, timestamps, column, self._scores_ahead(j))
            for j, (season, column) in enumerate(self._columns(values, timestamps))
        ]
        return [share for share in shares if share is not None]

    def anomaly_scores(self, table: Table, timestamps: Timestamps) -> Array:
        """Score new rows by a forecast, and the others in hindsight."""
        covariates, scores = read_covariates(table), np.empty(table.values.shape)
        for j, (season, values) in enumerate(self._columns(table.values, timestamps)):
            explained = season.explained(covariates, len(values))
            scale, is_new = self._scale(j), np.zeros(len(values), dtype=bool)
            if scale is not None and scale.level is not None:
                is_new = season.snapped(timestamps).times > scale.anchor.time
            if is_new.any():
                new = timestamps[is_new], values[is_new], explained[is_new]
                scores[is_new, j] = followed(season, scale, *new).scores
            if not is_new.all():
                old = timestamps[~is_new], values[~is_new], explained[~is_new]
                scores[~is_new, j] = self._in_hindsight(j, *old)
        return scores

    def updated(
        self, values: Array, timestamps: Timestamps, covariates: list[Covariate]
    ) -> tuple[dict[str, Any], Array]:
        """Return the changed state, and each new row as those before it adjust it.

        Other rows must be NaN. A closed row says nothing, and so comes back as NaN.
        """
        seasons, scales, adjusted = [], [], []
        for j, (season, column) in enumerate(self._columns(values, timestamps)):
            if season.is_multiplicative and np.any(column < 0):
                warn(
                    "Some values are negative, in a column whose cycles are factors, "
                    "so they count as 0. If they are right, fit again with them."
                )
            explained = season.explained(covariates, len(column))
            after = followed(season, self._scale(j), timestamps, column, explained)
            curve = after.curve
            if self._detrends:
                curve = curve + season.drift.values_at(timestamps.times) + after.moved
            if season.is_multiplicative:
                adjusted.append(column / season.in_units(curve))
            else:
                adjusted.append(column - curve)
            seasons.append(plain(after.season))
            scales.append(plain(after.scale))
        changed = {"seasons": seasons, "anomaly_scales": scales, "looks_ahead": False}
        return changed, np.column_stack(adjusted)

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
            if season.is_multiplicative:
                ratios = (column / season.level, curve)
                column, curve = (np.log(np.maximum(x, _LEAST_FACTOR)) for x in ratios)
                yield Match(column, curve, season.noise_on_scale, self._detrends)
            else:
                yield Match(column - season.level, curve, noise, self._detrends)

    def _scale(self, j: int) -> AnomalyScale | None:
        state = self._anomaly_scales[j]
        return AnomalyScale.from_state(state) if state else None

    def _scores_ahead(self, j: int) -> bool:
        """Tell whether a column was stored before scores had a filter for new rows."""
        state = self._anomaly_scales[j]
        return state is None or state["level"] is None

    def _in_hindsight(
        self, j: int, timestamps: Timestamps, values: Array, explained: Array
    ) -> Array:
        """With no stored scale, one is fitted to these rows."""
        ahead = self._scores_ahead(j)
        surprises, season = self.seasons[j].following(values, timestamps, ahead)
        rows = season, timestamps, values, explained + surprises
        return scores_by(self._scale(j) or AnomalyScale.fit(*rows), *rows)

    def _columns(
        self, values: Array, timestamps: Timestamps
    ) -> Iterator[tuple[Season, Array]]:
        warn_beyond_holidays(self._holidays, timestamps.days)
        return zip(self.seasons, values.T, strict=True)


def share_explained(
    season: Season, timestamps: Timestamps, values: Array, looks_ahead: bool = False
) -> float | None:
    """Return the share of the one-step error variance that the cycles take away.

    The errors are those of the fitted noise model, about the level that suits it best.
    """
    rows = np.flatnonzero(season.is_usable(values))
    if len(rows) < 2:
        return None
    surprises, followed_season = season.following(values, timestamps, looks_ahead)
    rows = rows[np.argsort(timestamps.times[rows], kind="stable")]
    curve = followed_season.values_at(timestamps[rows]) + surprises[rows]
    times, scaled = timestamps.times[rows], season.on_scale(values[rows])
    scaled = scaled - scaled[0] - season.slope * (times - times[0])
    series = np.array([scaled, scaled - curve])

    step = season.noise_step
    time_grid = TimeGrid(step, grid_index_for(np.diff(times), step))
    table = np.vstack([np.ones(len(rows)), series / magnitude(series)])
    level, *errors = Arma(season.noise_shape[None], time_grid).whiten(table)[:, 0]
    errors -= np.outer(errors @ level / (level @ level), level)
    before, after = np.sum(np.square(errors), axis=1) + 1e-20  # Never 0 over 0.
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
        parts[f"{name} (covariate)" if is_taken else name] = season.in_units(effect)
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
