"""A fitted sinusoid remover's curves, applied to rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.axis.placement import Match, Placement
from .._numerics.arrays import Array, is_constant, root_mean_square
from .._numerics.cycles.clocks.moments import Timestamps
from .._numerics.sinusoids.curve import Curve


class SinusoidModel:
    """One curve for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._curves = [Curve(**fields) for fields in state["curves"]]
        self.placement = Placement.from_state(state)
        self.is_empty = all(curve.is_flat for curve in self._curves)

    def remove(self, values: Array, timestamps: Timestamps) -> Array:
        """Subtract the trends and sinusoids."""
        return np.asarray(values - self._variation_at(timestamps))

    def restore(self, values: Array, timestamps: Timestamps) -> Array:
        """Add them back."""
        return np.asarray(values + self._variation_at(timestamps))

    def curve_at(self, timestamps: Timestamps) -> Array:
        """Return them with the levels added."""
        return self.restore(np.array([c.level for c in self._curves]), timestamps)

    def scores(self, values: Array, timestamps: Timestamps) -> list[float]:
        """Return the R² of each curve for which it is defined."""
        scores = []
        for column, fitted in zip(values.T, self.curve_at(timestamps).T, strict=True):
            is_known = ~np.isnan(column - fitted)
            column, fitted = column[is_known], fitted[is_known]
            if len(column) < 2:
                continue
            if is_constant(column):
                # scikit-learn's convention: 1 if matched, and otherwise 0.
                scores.append(float(is_constant(np.append(column, fitted))))
            else:
                std = root_mean_square(column - np.sum(column / len(column)))
                scores.append(1 - (root_mean_square(column - fitted) / std) ** 2)
        return scores

    def matches(self, values: Array, grid: Timestamps) -> Iterator[Match]:
        """Yield each column that has a curve, with that curve at other times."""
        for curve, column in zip(self._curves, values.T, strict=True):
            if not curve.is_flat:
                expected = curve.variation_at(grid.times)
                yield Match(column - curve.level, expected, curve.noise_level, True)

    def _variation_at(self, timestamps: Timestamps) -> Array:
        return np.column_stack([c.variation_at(timestamps.times) for c in self._curves])
