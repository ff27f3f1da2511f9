"""A fitted cycle remover's seasons, applied to rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.alerts import warn
from .._input.axis.placement import Match, Placement
from .._input.containers.covariates import read_covariates
from .._input.containers.table import Table
from .._input.holidays import warn_beyond_holidays
from .._numerics.arrays import Array
from .._numerics.cycles.clocks.moments import Timestamps
from .._numerics.cycles.fitted.anomalies import AnomalyScale, scores_by
from .._numerics.cycles.fitted.diagnostics import share_explained
from .._numerics.cycles.fitted.season import Season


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
        """Score each value. An estimator stored without anomaly scales measures these rows."""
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
