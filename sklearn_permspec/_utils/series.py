"""One column as a series in time order, and the settings of its test.

Frequencies are in cycles per record wherever a name says `cycles` or `band`, so that
one unit is one Fourier bin and no result depends on the unit of time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .numerics import Array

PeriodRange = tuple[float | None, float | None]

MIN_REPEATS = 1.9  # A fact: a cycle must be seen twice, less the odd missing row.
# A bound, in Fourier bins: closer frequencies can cancel each other at any amplitude.
MIN_SEPARATION = 0.25
FINE = 4  # A budget: the points in a Fourier bin, so that no peak falls between them.

# A bound, in steps: times this close to a regular grid are off it by rounding alone.
_GRID_TOLERANCE = 1e-4
# Budgets: grid points for each observation, by whether the usual gap is one step.
MAX_STEPS_PER_VALUE = 100
_MAX_STEPS_PER_SCATTERED_VALUE = 20

_MAX_SESSIONS = 8  # Tuned: more can show a cycle that is longer than any of them.
MIN_AR = 20  # Tuned: the fewest values to which a noise model is fitted.
MIN_CHECKED = 12  # A bound: fewer values have too few ordinates to show a spectrum.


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
        """The grid's step, without the rounding of a division."""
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

    @property
    def seams(self) -> Array:
        """The first row after each gap, if the record is a few sessions far apart."""
        gaps = np.diff(self.offsets)
        is_long = gaps > len(gaps) * np.median(gaps)
        seams = 1 + np.flatnonzero(is_long)
        lengths = np.diff([0, *seams, len(self)])
        is_few = len(seams) < _MAX_SESSIONS and lengths.min() >= 2 * MIN_AR
        return seams if is_few and gaps[is_long].sum() > 0.9 else seams[:0]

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
        """The middle offset: on the grid, so sines vanish at the Nyquist frequency."""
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


def are_apart(cycles: Array, others: Array, distance: float) -> Array:
    """Mark the ascending frequencies that are a distance or more from all others."""
    size = len(cycles) + 1
    begun = np.bincount(cycles.searchsorted(others - distance, "right"), minlength=size)
    ended = np.bincount(cycles.searchsorted(others + distance), minlength=size)
    return np.asarray(np.cumsum(begun - ended)[:-1] == 0)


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


@dataclass(frozen=True)
class Series:
    """The observed values of one column, in time order.

    Attributes
    ----------
    rows : where in the table each value came from.
    errors : their standard errors, up to a factor; None if all are alike.
    covariates : their columns, with a row for each value, if there are any.
    """

    values: Array
    sampling: Sampling
    rows: Array
    errors: Array | None = None
    covariates: Array | None = None

    @property
    def identity(self) -> tuple[object, ...]:
        """All that a fit to it depends on, without anything that is cached."""
        times = self.sampling.start, self.sampling.duration, self.sampling.offsets
        return self.values, self.errors, self.covariates, *times

    def where(self, is_kept: Array, times: Array, min_length: int) -> "Series | None":
        """Return some rows, given the table's times; None if they are too few."""
        if np.count_nonzero(is_kept) < min_length:
            return None
        rows, errors = self.rows[is_kept], self.errors
        sampling = Sampling.from_times(times[rows])
        errors = None if errors is None else errors[is_kept]
        covariates = None if self.covariates is None else self.covariates[is_kept]
        return Series(self.values[is_kept], sampling, rows, errors, covariates)

    @property
    def weights(self) -> Array:
        """Each row's 1 / error, scaled so that the largest is 1."""
        if self.errors is None:
            return np.ones(len(self.values))
        return np.asarray(self.errors.min() / self.errors)

    def averaged(self) -> "Series":
        """Return one value for each time: the weighted mean of its replicates."""
        if not self.sampling.has_repeats:
            return self
        firsts, weights = self.sampling.firsts, self.weights**2
        totals = np.add.reduceat(weights, firsts)
        shares = weights / np.repeat(totals, np.diff(firsts, append=len(weights)))
        return Series(
            np.add.reduceat(shares * self.values, firsts),
            self.sampling.distinct,
            self.rows[firsts],
            totals**-0.5 if np.ptp(totals) else None,
            None
            if self.covariates is None
            else np.add.reduceat(shares[:, None] * self.covariates, firsts),
        )


def split_columns(
    table: Array,
    errors: Array | None,
    times: Array,
    describe: Callable[[Array], Sampling | None],
    covariates: Array | None,
) -> list[Series | None]:
    """Return each column without its gaps, or None where `describe` gives None.

    Columns with the same gaps share one `Sampling`.
    """
    order = np.arange(len(times))
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times, kind="stable")
        table, times = table[order], times[order]
    samplings: dict[bytes, tuple[Sampling | None, Array]] = {}
    columns: list[Series | None] = []
    for index, column in enumerate(table.T):
        is_observed = ~np.isnan(column)
        key = np.packbits(is_observed).tobytes()
        if key not in samplings:
            samplings[key] = describe(times[is_observed]), order[is_observed]
        sampling, rows = samplings[key]
        if sampling is None:
            columns.append(None)
            continue
        values = column if len(rows) == len(column) else column[is_observed]
        own = (
            None
            if errors is None or not np.ptp(errors[rows, index])
            else errors[rows, index]
        )
        columns.append(
            Series(
                values,
                sampling,
                rows,
                own,
                None if covariates is None else covariates[rows],
            )
        )
    return columns


@dataclass(frozen=True)
class Options:
    """Checked test settings. The defaults are the paper's test."""

    n_permutations: int = 9999
    statistic: str = "intensity"
    oversample: int = 1
    noise: str = "exchangeable"
    period_range: PeriodRange = (None, None)
    periods: tuple[float, ...] | None = None
    counts_cycles: bool = False
    pulls_in: bool = True  # Huge values, unless the noise is "exchangeable".
    seed: int = 0
    # Draws end once the p-value is sure to exceed this.
    stop_above: float | None = None

    @property
    def is_robust(self) -> bool:
        """Whether outliers must sway neither the test nor the fit."""
        return self.statistic == "rank"

    @property
    def whitens(self) -> bool:
        """Whether the noise may be autocorrelated."""
        return self.noise != "exchangeable"

    @property
    def least_pvalue(self) -> float:
        """The p-value of a statistic that no draw reaches."""
        return 1 / (self.n_permutations + 1)

    @property
    def exceedance_limit(self) -> int:
        """How many draws must reach the statistic for drawing to stop early."""
        total = self.n_permutations + 1
        if self.stop_above is None:
            return total
        count = max(int(self.stop_above * total) - 1, 1)
        while (count + 1) / total <= self.stop_above:
            count += 1
        return count

    def deciding_draw(self, is_reached: Array) -> int | None:
        """Return after how many of some draws the p-value is sure to be too large.

        For cycles, whose draws are dear, it is enough that a p-value of `stop_above`
        would give so many exceedances only once in 10,000 runs.
        """
        if self.stop_above is None or not is_reached.any():
            return None
        places = 1 + np.flatnonzero(is_reached)[: self.exceedance_limit]
        counts = np.arange(1, len(places) + 1)
        is_deciding = counts >= self.exceedance_limit
        if self.counts_cycles:
            chances = special.betainc(counts, places - counts + 1, self.stop_above)
            is_deciding |= (chances < 1e-4) & (places >= 20)
        return int(places[is_deciding][0]) if is_deciding.any() else None

    @property
    def min_length(self) -> int:
        """The fewest observations that can be tested."""
        if self.counts_cycles:
            return 8
        return MIN_CHECKED if self.noise == "ar" else 4
