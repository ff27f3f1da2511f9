"""When a series was observed, and which frequencies those times can show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array

PeriodRange = tuple[float | None, float | None]

MIN_REPEATS = 1.9  # A fact: a cycle must be seen twice, less the odd missing row.

# A bound, in steps: times this close to a regular grid are off it by rounding alone.
_GRID_TOLERANCE = 1e-4
# Budgets: grid points for each observation, by whether the usual gap is one step.
MAX_STEPS_PER_VALUE = 100
_MAX_STEPS_PER_SCATTERED_VALUE = 20


@dataclass(frozen=True, eq=False)
class Sampling:
    """Sorted observation times. Replicates repeat a time.

    Attributes
    ----------
    start : the first time.
    duration : the record's length, one step more than its span.
    offsets : each time less `start`, as a share of `duration`.
    grid_index : each time's place on a regular grid, or None for uneven times.
    n_times : how many of the times are distinct.
    """

    start: float
    duration: float
    offsets: Array
    grid_index: Array | None
    n_times: int

    @classmethod
    def from_times(cls, times: Array) -> "Sampling":
        """Describe sorted times, two or more of which are distinct."""
        elapsed = times - times[0]
        is_new = np.append(True, np.diff(elapsed) > 0)
        grid_index, n_times = find_grid_index(elapsed[is_new]), int(is_new.sum())
        n_steps = n_times if grid_index is None else int(grid_index[-1]) + 1
        grid_index = None if grid_index is None else grid_index[np.cumsum(is_new) - 1]
        duration = float(elapsed[-1] / (n_steps - 1) * n_steps)
        offsets = elapsed / duration if grid_index is None else grid_index / n_steps
        return cls(float(times[0]), duration, offsets, grid_index, n_times)

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def n_steps(self) -> int:
        """The length of the regular grid, gaps included."""
        return self.n_times if self.grid_index is None else int(self.grid_index[-1]) + 1

    @property
    def step(self) -> float:
        """The time from grid point to grid point, without the rounding of a division."""
        return float(f"{self.duration / self.n_steps:.14g}")

    @property
    def has_repeats(self) -> bool:
        """Whether some rows share a time."""
        return self.n_times < len(self)

    @property
    def is_complete(self) -> bool:
        """Whether the times are evenly spaced, without gaps or repeats."""
        return self.grid_index is not None and self.n_steps == self.n_times == len(self)

    @cached_property
    def is_even(self) -> bool:
        """Whether the rows keep one step, but for gaps."""
        if self.grid_index is None:
            return False
        # Rows that stand alone are another cadence if they cover much of the record.
        gaps = np.diff(self.grid_index[self.firsts])
        alone = np.minimum(gaps[1:], gaps[:-1])
        return bool(alone[alone > 2].sum() < self.n_steps / 8)

    def off_grid(self) -> "Sampling":
        """Return the same times, as if they lay on no grid."""
        return replace(self, grid_index=None)

    @cached_property
    def firsts(self) -> Array:
        """The first row at each time."""
        return np.flatnonzero(np.diff(self.offsets, prepend=-1) > 0)

    @cached_property
    def distinct(self) -> "Sampling":
        """The same times, each once."""
        grid_index = None if self.grid_index is None else self.grid_index[self.firsts]
        return replace(self, offsets=self.offsets[self.firsts], grid_index=grid_index)

    @property
    def centre(self) -> float:
        """The middle offset. It is a grid point, so sines vanish at the Nyquist frequency."""
        return self.n_steps // 2 / self.n_steps

    @cached_property
    def typical_nyquist(self) -> float:
        """Half a cycle for each step: the median step, if the times are uneven."""
        if self.grid_index is not None:
            return self.n_steps / 2
        return 0.5 / float(np.median(np.diff(self.offsets[self.firsts])))

    @property
    def default_highest(self) -> float:
        """The top of the default band, which tight clusters must not blow up."""
        return min(self.typical_nyquist, MAX_STEPS_PER_VALUE * self.n_times / 2)

    def band(self, period_range: PeriodRange) -> tuple[float, float]:
        """Return the lowest and highest frequency to search."""
        shortest, longest = period_range
        lowest = 0.0 if longest is None else self.duration / longest
        if shortest is None:
            return lowest, self.default_highest
        highest = self.duration / shortest
        # Only uneven times can tell a frequency above Nyquist from its alias.
        return lowest, highest if self.grid_index is None else min(
            highest, self.n_steps / 2
        )


def find_grid_index(elapsed: Array) -> Array | None:
    """Place sorted times from zero on a regular grid; None if no dense one fits."""
    gaps = np.diff(elapsed)
    steps = np.rint(gaps / gaps.min())
    n_steps = steps.sum()
    mostly_adjacent = 2 * np.count_nonzero(steps == 1) >= len(steps)
    limit = MAX_STEPS_PER_VALUE if mostly_adjacent else _MAX_STEPS_PER_SCATTERED_VALUE
    if n_steps > limit * len(elapsed):
        return None
    grid_index = np.concatenate([[0], np.cumsum(steps.astype(np.int64))])
    if np.abs(elapsed / (elapsed[-1] / n_steps) - grid_index).max() > _GRID_TOLERANCE:
        return None
    return grid_index
