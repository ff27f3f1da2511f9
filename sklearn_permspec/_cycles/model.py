"""A fitted cycle remover's seasons, applied to rows."""

from typing import Any

import numpy as np

from .._input.axis.placement import Placement
from .._numerics.arrays import Array
from .._numerics.cycles.calendar import Moments
from .._numerics.cycles.curve import Season
from .._numerics.cycles.diagnostics import is_out_of_phase, share_explained


class CycleModel:
    """One season for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.seasons = [Season.from_state(season) for season in state["seasons"]]
        self._detrends = state["detrend"]
        noise = np.array([season.noise_level for season in self.seasons])
        swing = np.array(
            [
                season.swing + self._detrends * season.noise_level
                for season in self.seasons
            ]
        )
        self.placement = Placement.from_state(state, noise, swing)

    def remove(self, values: Array, moments: Moments) -> Array:
        """Subtract the cycles, or divide by them."""
        return self._apply(values, moments, np.subtract, np.divide)

    def restore(self, values: Array, moments: Moments) -> Array:
        """Put them back."""
        return self._apply(values, moments, np.add, np.multiply)

    def curve_at(self, moments: Moments) -> Array:
        """Return the cycles alone, as offsets or factors."""
        return np.column_stack([s.effect_at(moments, False) for s in self.seasons])

    def scores(self, values: Array, moments: Moments) -> list[float]:
        """Return the share of one-step error removed, where it is defined."""
        columns = zip(self.seasons, values.T, strict=True)
        shares = (share_explained(season, moments, x) for season, x in columns)
        return [share for share in shares if share is not None]

    def out_of_phase(self, values: Array, moments: Moments) -> list[bool]:
        """Mark the columns that clearly do not belong at these times."""
        columns = zip(self.seasons, values.T, strict=True)
        return [is_out_of_phase(season, moments, x) for season, x in columns]

    def _apply(
        self,
        values: Array,
        moments: Moments,
        additive: np.ufunc,
        multiplicative: np.ufunc,
    ) -> Array:
        result = np.empty(values.shape)
        for index, season in enumerate(self.seasons):
            combine = multiplicative if season.is_multiplicative else additive
            effect = season.effect_at(moments, self._detrends)
            combine(values[:, index], effect, out=result[:, index])
        return result
