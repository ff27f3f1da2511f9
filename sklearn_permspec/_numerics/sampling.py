"""When a series was observed, and which frequencies those times can show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array

PeriodRange = tuple[float | None, float | None]

MIN_REPEATS = 1.9  # A fact: a cycle must be seen twice, less the odd missing row.

# A bound, in steps: times this close to a regular grid are off it by rounding alone.
_LATTICE_TOLERANCE = 1e-4
# Budgets: grid slots for each observation, by whether the usual gap is one step.
MAX_SLOTS_PER_VALUE = 100
_MAX_SLOTS_PER_SCATTERED_VALUE = 20


@dataclass(frozen=True, eq=False)
class Sampling:
    """Sorted observation times. Replicates repeat a time.

    Attributes
    ----------
    start : the first time.
    duration : the record's length, one step more than its span.
    offsets : each time less `start`, as a share of `duration`.
    slots : each time's place on a regular grid, or None for uneven times.
    n_times : how many of the times are distinct.
    """

    start: float
    duration: float
    offsets: Array
    slots: Array | None
    n_times: int

    @classmethod
    def from_times(cls, times: Array) -> "Sampling":
        """Describe sorted times, two or more of which are distinct."""
        elapsed = times - times[0]
        is_new = np.append(True, np.diff(elapsed) > 0)
        slots, n_times = find_slots(elapsed[is_new]), int(is_new.sum())
        n_steps = n_times if slots is None else int(slots[-1]) + 1
        slots = None if slots is None else slots[np.cumsum(is_new) - 1]
        duration = float(elapsed[-1] / (n_steps - 1) * n_steps)
        offsets = elapsed / duration if slots is None else slots / n_steps
        return cls(float(times[0]), duration, offsets, slots, n_times)

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def n_slots(self) -> int:
        """The length of the regular grid, gaps included."""
        return self.n_times if self.slots is None else int(self.slots[-1]) + 1

    @property
    def step(self) -> float:
        """The time from slot to slot, without the rounding of a division."""
        return float(f"{self.duration / self.n_slots:.14g}")

    @property
    def has_repeats(self) -> bool:
        """Whether some rows share a time."""
        return self.n_times < len(self)

    @property
    def is_complete(self) -> bool:
        """Whether the times are evenly spaced, without gaps or repeats."""
        return self.slots is not None and self.n_slots == self.n_times == len(self)

    @cached_property
    def is_even(self) -> bool:
        """Whether the rows keep one step, but for gaps."""
        if self.slots is None:
            return False
        # Rows that stand alone are another cadence if they cover much of the record.
        gaps = np.diff(self.slots[self.firsts])
        alone = np.minimum(gaps[1:], gaps[:-1])
        return bool(alone[alone > 2].sum() < self.n_slots / 8)

    def off_grid(self) -> "Sampling":
        """Return the same times, as if they lay on no grid."""
        return replace(self, slots=None)

    @cached_property
    def firsts(self) -> Array:
        """The first row at each time."""
        return np.flatnonzero(np.diff(self.offsets, prepend=-1) > 0)

    @cached_property
    def distinct(self) -> "Sampling":
        """The same times, each once."""
        slots = None if self.slots is None else self.slots[self.firsts]
        return replace(self, offsets=self.offsets[self.firsts], slots=slots)

    @property
    def centre(self) -> float:
        """The middle offset. It is a slot, so sines vanish at the Nyquist frequency."""
        return self.n_slots // 2 / self.n_slots

    @cached_property
    def typical_nyquist(self) -> float:
        """Half a cycle for each step: the median step, if the times are uneven."""
        if self.slots is not None:
            return self.n_slots / 2
        return 0.5 / float(np.median(np.diff(self.offsets[self.firsts])))

    @property
    def default_highest(self) -> float:
        """The top of the default band, which tight clusters must not blow up."""
        return min(self.typical_nyquist, MAX_SLOTS_PER_VALUE * self.n_times / 2)

    def band(self, period_range: PeriodRange) -> tuple[float, float]:
        """Return the lowest and highest frequency to search."""
        shortest, longest = period_range
        lowest = 0.0 if longest is None else self.duration / longest
        if shortest is None:
            return lowest, self.default_highest
        highest = self.duration / shortest
        # Only uneven times can tell a frequency above Nyquist from its alias.
        return lowest, highest if self.slots is None else min(highest, self.n_slots / 2)


def find_slots(elapsed: Array) -> Array | None:
    """Place sorted times from zero on a regular grid; None if no dense one fits."""
    gaps = np.diff(elapsed)
    steps = np.rint(gaps / gaps.min())
    n_steps = steps.sum()
    mostly_adjacent = 2 * np.count_nonzero(steps == 1) >= len(steps)
    limit = MAX_SLOTS_PER_VALUE if mostly_adjacent else _MAX_SLOTS_PER_SCATTERED_VALUE
    if n_steps > limit * len(elapsed):
        return None
    slots = np.concatenate([[0], np.cumsum(steps.astype(np.int64))])
    if np.abs(elapsed / (elapsed[-1] / n_steps) - slots).max() > _LATTICE_TOLERANCE:
        return None
    return slots
