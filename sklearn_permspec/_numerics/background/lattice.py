"""The even steps on which a background is modelled."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..sampling import Sampling

# In steps. A longer gap is shortened to this, which bounds the work.
_MAX_GAP = 100
# Uneven times are rounded to steps this much finer than their median gap.
_STEPS_PER_GAP = 3
_MAX_JITTER = 0.35  # Of a step: nine gaps in ten stay within it if times are even.


@dataclass(frozen=True, eq=False)
class Lattice:
    """Each observation's place among even steps, some of which may be empty.

    Attributes
    ----------
    step : the length of a step, in the unit of time.
    slots : ascending places, from 0.
    variances : each row's measurement variance, with median 1; None if all alike.
    scales : how many times the usual each row's innovation is; None if all alike.
    """

    step: float
    slots: Array
    variances: Array | None = None
    scales: Array | None = None

    @classmethod
    def from_sampling(cls, sampling: Sampling, errors: Array | None) -> "Lattice":
        """Choose the step for some times, with their rows' standard errors if known."""
        gaps = np.diff(sampling.offsets) * sampling.duration
        step = float(np.median(gaps))
        if np.mean(np.abs(gaps / step - np.rint(gaps / step)) < _MAX_JITTER) < 0.9:
            step /= _STEPS_PER_GAP
        if sampling.slots is not None:
            step = max(step / _STEPS_PER_GAP, sampling.step)
            step = sampling.step * round(step / sampling.step)
        variances = None if errors is None else (errors / np.median(errors)) ** 2
        return cls(step, slots_for(gaps, step), variances)

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def n_slots(self) -> int:
        """The number of steps, empty ones included."""
        return int(self.slots[-1]) + 1

    def head(self, n_rows: int) -> "Lattice":
        """Return the first rows."""
        variances = None if self.variances is None else self.variances[:n_rows]
        scales = None if self.scales is None else self.scales[:n_rows]
        return Lattice(self.step, self.slots[:n_rows], variances, scales)

    def spread(self, series: Array) -> Array:
        """Put values, time on the last axis, in their slots, with zeros between."""
        if self.n_slots == len(self.slots):
            return series
        grid = np.zeros((*series.shape[:-1], self.n_slots))
        grid[..., self.slots] = series
        return grid

    def gather(self, grid: Array) -> Array:
        """Keep the slots that were observed."""
        return grid if self.n_slots == len(self.slots) else grid[..., self.slots]


def slots_for(gaps: Array, step: float) -> Array:
    """Return the places of rows that lie these gaps apart."""
    steps = np.clip(np.rint(gaps / step), 1, _MAX_GAP).astype(np.int64)
    return np.append(0, np.cumsum(steps))
