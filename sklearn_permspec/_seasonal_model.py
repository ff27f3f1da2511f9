"""A fitted remover's curves and time axis, applied to new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._input.alerts import name_columns, warn
from ._input.clock import Clock
from ._input.table import Table
from ._input.timeline import REMEDIES, Timeline
from ._numerics.arrays import EPSILON, Array, is_constant, root_mean_square
from ._numerics.sinusoids.curve import Curve
from ._numerics.sinusoids.diagnostics import is_out_of_phase

_N_REMEMBERED_ROWS = 1000
# With this many values, a loose match cannot be chance.
_ENOUGH_TO_RECOGNIZE = 8


@dataclass(frozen=True)
class SeasonalModel:
    """One curve for each series. Estimators store it as `dataclasses.asdict` gives it.

    `first_rows` are the first training rows, by which bare arrays are recognized.
    """

    timeline: Timeline
    curves: list[Curve]
    first_rows: Array

    @classmethod
    def from_fit(
        cls, timeline: Timeline, curves: list[Curve], table: Table
    ) -> "SeasonalModel":
        """Gather the result of a fit."""
        return cls(timeline, curves, table.values[:_N_REMEMBERED_ROWS].copy())

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "SeasonalModel":
        """Rebuild the model from its plain form."""
        stored = state["timeline"]
        timeline = Timeline(stored["source"], Clock(**stored["clock"]), stored["times"])
        curves = [Curve(**fields) for fields in state["curves"]]
        return cls(timeline, curves, state["first_rows"])

    def variation_at(self, times: Array) -> Array:
        """Return the trends and sinusoids, shape (n_times, n_series)."""
        return np.column_stack([curve.variation_at(times) for curve in self.curves])

    def curve_at(self, times: Array) -> Array:
        """Return the same with the levels added."""
        levels = [curve.level for curve in self.curves]
        return np.asarray(self.variation_at(times) + levels)

    def locate(self, table: Table, times: Any, array_start: int | str) -> Array:
        """Return the times of data rows, and warn if assumed ones are clearly wrong."""
        located, is_doubtful = self.timeline.locate(table, times)
        if located is None:
            is_training = self._begins_with(table.values, self.first_rows)
            located = self.timeline.assume(len(table.values), array_start, is_training)
            if (
                is_training
                and array_start == "auto"
                and len(located) <= len(self.first_rows)
            ):
                return located
        if is_doubtful:
            self._check_phases(table, located)
        return located

    def locate_residuals(
        self, table: Table, times: Any, array_start: int | str
    ) -> Array:
        """Return the times of residual rows, which have no phase to check."""
        located, _ = self.timeline.locate(table, times)
        if located is not None:
            return located
        first_times = self.timeline.times[: len(self.first_rows)]
        residuals = self.first_rows - self.variation_at(first_times)
        is_training = self._begins_with(table.values, residuals)
        located = self.timeline.assume(len(table.values), array_start, is_training)
        if (
            self.timeline.source == "index"
            and array_start == "auto"
            and not is_training
        ):
            warn(
                "These residuals have lost their index, so they are taken to follow "
                "the training rows directly. Pass times=, or call "
                "set_output(transform='pandas') so that transform keeps the index."
            )
        return located

    def r_squared(self, values: Array, times: Array) -> list[float]:
        """Return the R² of each curve for which it is defined."""
        scores = []
        for column, fitted in zip(values.T, self.curve_at(times).T, strict=True):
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

    def _begins_with(self, values: Array, known: Array) -> bool:
        """Tell whether the rows that both have are the same, up to rounding."""
        values, known = values[: len(known)], known[: len(values)]
        is_compared = ~np.isnan(values - known)
        if not is_compared.any():
            return bool(np.array_equal(np.isnan(values), np.isnan(known)))
        noise = np.array([curve.noise_level for curve in self.curves])
        swing = np.array(
            [c.amplitude.sum() + np.abs(c.trend).sum() for c in self.curves]
        )
        tolerance = 1e-6 * (noise + swing) + 4 * EPSILON * np.abs(known)
        if is_compared.sum(axis=0).max() >= _ENOUGH_TO_RECOGNIZE:
            tolerance += 0.1 * noise
        else:
            tolerance += np.minimum(1e-7 * np.abs(known), 1e-3 * noise)
        return bool(np.all(np.abs(values - known) <= tolerance, where=is_compared))

    def _check_phases(self, table: Table, times: Array) -> None:
        columns = zip(table.names, self.curves, table.values.T, strict=True)
        names = [name for name, curve, x in columns if is_out_of_phase(curve, times, x)]
        if names:
            warn(
                f"The rows were assumed to start {times[0]:g} after the first training "
                f"time, but there {name_columns(names)} would be out of phase with the "
                "fitted sinusoids, so subtracting them would add a cycle. "
                f"{REMEDIES}; or set array_start."
            )
