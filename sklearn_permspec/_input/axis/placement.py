"""Placing rows beside the training rows, even when they carry no times."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..._numerics.arrays import EPSILON, Array
from ..._numerics.cycles.clocks.moments import Moments
from ..alerts import warn
from ..containers.table import Table
from .clock import Clock
from .timeline import REMEDIES, Timeline

N_REMEMBERED_ROWS = 1000
# With this many values, a loose match cannot be chance.
_ENOUGH_TO_RECOGNIZE = 8


@dataclass(frozen=True)
class Placement:
    """The training times, and the first training rows, by which arrays are recognized.

    Attributes
    ----------
    noise, swing : for each column, the size of its noise and of what is removed.
    """

    timeline: Timeline
    first_rows: Array
    noise: Array
    swing: Array

    @classmethod
    def from_state(
        cls, state: dict[str, Any], noise: Array, swing: Array
    ) -> "Placement":
        """Rebuild it from an estimator's plain state."""
        stored = state["timeline"]
        timeline = Timeline(stored["source"], Clock(**stored["clock"]), stored["times"])
        return cls(timeline, state["first_rows"], noise, swing)

    def locate(
        self, table: Table, times: Any, array_start: int | str
    ) -> tuple[Moments, bool]:
        """Return when some data rows were, and whether that is in doubt."""
        moments, is_doubtful = self.timeline.locate(table, times)
        if moments is not None:
            return moments, is_doubtful
        n_rows = len(table.values)
        stride = self._stride(table.values, self.first_rows)
        is_training = stride > 0 and array_start == "auto"
        if is_training and self.swing.any() and self._may_be_chance(table.values):
            warn(
                "These rows equal the first training rows and are taken to be them, "
                f"but that could be chance. If they are later rows: {REMEDIES}; or "
                "set array_start."
            )
        is_sure = is_training and n_rows <= len(self.first_rows)
        return self.timeline.assume(n_rows, array_start, stride), not is_sure

    def locate_residuals(
        self,
        table: Table,
        times: Any,
        array_start: int | str,
        remove: Callable[[Array, Moments], Array],
    ) -> Moments:
        """Return when some rows were, given how they came from data rows."""
        timeline = self.timeline
        moments, _ = timeline.locate(table, times)
        if moments is not None:
            return moments
        first = timeline.assume(len(self.first_rows), "auto", 1)
        stride = self._stride(table.values, remove(self.first_rows, first))
        moments = timeline.assume(len(table.values), array_start, stride)
        if stride or array_start != "auto":
            return moments
        if timeline.source == "index":
            warn(
                "These residuals have lost their index, so they are taken to follow "
                "the training rows directly. Pass times=, or call "
                "set_output(transform='pandas') so that transform keeps the index."
            )
        elif len(table.values) == len(timeline.times) and self.swing.any():
            warn(
                "These rows carry no times, so they are taken to follow the training "
                "rows. They are just as many, though: if they are predictions for the "
                "training rows, as from a TransformedTargetRegressor, the result is "
                "out of phase. Then pass times=, or set array_start=0 on the fitted "
                "remover."
            )
        return moments

    def _stride(self, values: Array, known: Array) -> int:
        """Return k if the values are every k-th training row from the first, else 0."""
        if self._begins_with(values, known):
            return 1
        n_rows, n_training = len(values), len(self.timeline.times)
        if n_rows < _ENOUGH_TO_RECOGNIZE:
            return 0
        # Such a sample is how TransformedTargetRegressor checks the inverse.
        strides = range(-(-n_training // n_rows), (n_training - 1) // (n_rows - 1) + 1)
        preferred = sorted(strides, key=lambda k: k != n_training // 10)
        return next((k for k in preferred if self._begins_with(values, known[::k])), 0)

    def _may_be_chance(self, values: Array) -> bool:
        known = self.first_rows
        if len(values) == len(self.timeline.times):
            return False
        shifts = range(
            1, len(known) - len(values) if len(values) < _ENOUGH_TO_RECOGNIZE else 2
        )
        return len(values) == 1 or any(
            np.array_equal(values[: len(known) - k], known[k : k + len(values)])
            for k in shifts
        )

    def _begins_with(self, values: Array, known: Array) -> bool:
        """Tell whether the rows that both have are the same, up to rounding."""
        values, known = values[: len(known)], known[: len(values)]
        is_compared = ~np.isnan(values - known)
        if not is_compared.any():
            return bool(np.array_equal(np.isnan(values), np.isnan(known)))
        tolerance = 1e-6 * (self.noise + self.swing) + 4 * EPSILON * np.abs(known)
        if is_compared.sum(axis=0).max() >= _ENOUGH_TO_RECOGNIZE:
            tolerance += 0.1 * self.noise
        else:
            tolerance += np.minimum(1e-7 * np.abs(known), 1e-3 * self.noise)
        return bool(np.all(np.abs(values - known) <= tolerance, where=is_compared))


def placement_state(timeline: Timeline, table: Table) -> dict[str, Any]:
    """Return what an estimator must store to place rows later."""
    return {
        "timeline": asdict(timeline),
        "first_rows": table.values[:N_REMEMBERED_ROWS].copy(),
    }
