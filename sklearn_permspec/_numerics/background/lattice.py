"""The even steps on which a noise model is modelled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..sampling import MAX_STEPS_PER_VALUE, Sampling


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Each observation's place among even steps, some of which may be empty.

    Attributes
    ----------
    step : the length of a step, in the unit of time.
    grid_index : ascending places, from 0.
    variances : each row's measurement variance, with median 1; None if all alike.
    scales : how many times the usual each row's innovation is; None if all alike.
    gaps : at uneven times, the steps from row to row. The grid points then only count
        rows.
    oddness : the part of `scales` that is due to abnormal stretches.
    """

    step: float
    grid_index: Array
    variances: Array | None = None
    scales: Array | None = None
    gaps: Array | None = None
    oddness: Array | None = None

    @classmethod
    def from_sampling(
        cls, sampling: Sampling, errors: Array | None, *, is_even: bool
    ) -> "TimeGrid":
        """Place some times, with their rows' standard errors if known."""
        gaps = np.diff(sampling.offsets) * sampling.duration
        variances = None if errors is None else (errors / np.median(errors)) ** 2
        if is_even:
            return cls(sampling.step, grid_index_for(gaps, sampling.step), variances)
        step = float(np.median(gaps))
        return cls(step, np.arange(len(sampling)), variances, None, gaps / step)

    def __len__(self) -> int:
        return len(self.grid_index)

    @cached_property
    def n_steps(self) -> int:
        """The number of steps, empty ones included."""
        return int(self.grid_index[-1]) + 1

    @property
    def is_plain(self) -> bool:
        """Whether the steps are even, and the rows alike in precision."""
        return self.gaps is None and self.variances is None

    def head(self, n_rows: int) -> "TimeGrid":
        """Return the first rows."""
        variances = None if self.variances is None else self.variances[:n_rows]
        scales = None if self.scales is None else self.scales[:n_rows]
        gaps = None if self.gaps is None else self.gaps[: n_rows - 1]
        return TimeGrid(self.step, self.grid_index[:n_rows], variances, scales, gaps)

    def spread(self, series: Array) -> Array:
        """Put values, time on the last axis, in their grid points, with zeros between."""
        if self.n_steps == len(self.grid_index):
            return series
        grid = np.zeros((*series.shape[:-1], self.n_steps))
        grid.T[self.grid_index] = series.T  # Far quicker than an ellipsis.
        return grid

    def gather(self, grid: Array) -> Array:
        """Keep the grid points that were observed."""
        return (
            grid
            if self.n_steps == len(self.grid_index)
            else grid.take(self.grid_index, -1)
        )


def grid_index_for(gaps: Array, step: float) -> Array:
    """Return the places of rows that lie these gaps apart. Long gaps are cut."""
    steps = np.clip(np.rint(gaps / step), 1, MAX_STEPS_PER_VALUE).astype(np.int64)
    return np.append(0, np.cumsum(steps))
