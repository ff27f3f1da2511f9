"""A fitted cycle remover's seasons, applied to rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.alerts import warn
from .._input.axis.placement import Placement
from .._input.containers.covariates import read_covariates
from .._input.containers.table import Table
from .._input.holidays import warn_beyond_holidays
from .._numerics.arrays import Array
from .._numerics.cycles.clocks.moments import Moments
from .._numerics.cycles.fitted.anomalies import Gauge, scores_by
from .._numerics.cycles.fitted.diagnostics import is_out_of_phase, share_explained
from .._numerics.cycles.fitted.season import Season


class CycleModel:
    """One season for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.seasons = [Season.from_state(season) for season in state["seasons"]]
        self._detrends, self._holidays = state["detrend"], state.get("holiday_span")
        self._gauges = state.get("gauges", [None] * len(self.seasons))
        noise = np.array([season.noise_level for season in self.seasons])
        swing = np.array([season.swing for season in self.seasons])
        self.placement = Placement.from_state(
            state, noise, swing + self._detrends * noise
        )

    def remove(self, values: Array, moments: Moments) -> Array:
        """Subtract the cycles and effects, or divide by them."""
        for season, column in zip(self.seasons, values.T, strict=True):
            if np.any(np.abs(column[season.is_closed(moments)]) > 0):
                warn(
                    "Some rows are not zero at a time when the training rows always "
                    "were. A factor of 0 cannot be divided out, so they get the value "
                    "of the last open row. Fit again with such rows, or with "
                    "model='additive'."
                )
        columns = self._columns(values, moments)
        return np.column_stack(
            [s.remove(x, moments, self._detrends) for s, x in columns]
        )

    def restore(self, values: Array, moments: Moments) -> Array:
        """Put them back."""
        columns = self._columns(values, moments)
        return np.column_stack(
            [s.restore(x, moments, self._detrends) for s, x in columns]
        )

    def curve_at(self, moments: Moments) -> Array:
        """Return them alone, as offsets or factors."""
        warn_beyond_holidays(self._holidays, moments.days)
        return np.column_stack([s.curve_at(moments, False) for s in self.seasons])

    def scores(self, values: Array, moments: Moments) -> list[float]:
        """Return the share of one-step error removed, where it is defined."""
        columns = self._columns(values, moments)
        shares = (share_explained(season, moments, x) for season, x in columns)
        return [share for share in shares if share is not None]

    def anomaly_scores(self, table: Table, moments: Moments) -> Array:
        """Score each value. An estimator stored without gauges measures these rows."""
        covariates, scores = read_covariates(table), []
        columns = zip(self._gauges, self._columns(table.values, moments), strict=True)
        for state, (season, values) in columns:
            rows = season, moments, values, season.explained(covariates, len(values))
            gauge = Gauge.from_state(state) if state else Gauge.fit(*rows)
            scores.append(scores_by(gauge, *rows))
        return np.column_stack(scores)

    def out_of_phase(self, values: Array, moments: Moments) -> list[bool]:
        """Mark the columns that clearly do not belong at these times."""
        columns = zip(self.seasons, values.T, strict=True)
        return [is_out_of_phase(season, moments, x) for season, x in columns]

    def _columns(
        self, values: Array, moments: Moments
    ) -> Iterator[tuple[Season, Array]]:
        warn_beyond_holidays(self._holidays, moments.days)
        return zip(self.seasons, values.T, strict=True)
