"""A fitted sinusoid remover's curves, applied to rows."""

from typing import Any

import numpy as np

from .._input.axis.placement import Placement
from .._numerics.arrays import Array, is_constant, root_mean_square
from .._numerics.cycles.clocks.moments import Moments
from .._numerics.sinusoids.curve import Curve
from .._numerics.sinusoids.diagnostics import is_out_of_phase


class SinusoidModel:
    """One curve for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._curves = curves = [Curve(**fields) for fields in state["curves"]]
        noise = np.array([curve.noise_level for curve in curves])
        swing = np.array([c.amplitude.sum() + np.abs(c.trend).sum() for c in curves])
        self.placement = Placement.from_state(state, noise, swing)

    def remove(self, values: Array, moments: Moments) -> Array:
        """Subtract the trends and sinusoids."""
        return np.asarray(values - self._variation_at(moments))

    def restore(self, values: Array, moments: Moments) -> Array:
        """Add them back."""
        return np.asarray(values + self._variation_at(moments))

    def curve_at(self, moments: Moments) -> Array:
        """Return them with the levels added."""
        return self.restore(np.array([c.level for c in self._curves]), moments)

    def scores(self, values: Array, moments: Moments) -> list[float]:
        """Return the R² of each curve for which it is defined."""
        scores = []
        for column, fitted in zip(values.T, self.curve_at(moments).T, strict=True):
            is_known = ~np.isnan(column - fitted)
            column, fitted = column[is_known], fitted[is_known]
            if len(column) < 2:
                continue
            if is_constant(column):
                # scikit-learn's convention: 1 if matched, and otherwise 0.
                scores.append(float(is_constant(np.append(column, fitted))))
            else:
                spread = root_mean_square(column - np.sum(column / len(column)))
                scores.append(1 - (root_mean_square(column - fitted) / spread) ** 2)
        return scores

    def out_of_phase(self, values: Array, moments: Moments) -> list[bool]:
        """Mark the columns that clearly do not belong at these times."""
        columns = zip(self._curves, values.T, strict=True)
        return [is_out_of_phase(curve, moments.times, x) for curve, x in columns]

    def _variation_at(self, moments: Moments) -> Array:
        return np.column_stack([c.variation_at(moments.times) for c in self._curves])
