"""The null distribution: collecting the draws in parallel, and stopping early.

If b of m draws reach the observed statistic, the p-value is (b + 1) / (m + 1). For
short series at given periods the waves are shuffled instead, once for all the series at
the same times, whose draws are then one matrix product.

References
----------
Phipson and Smyth (2010), "Permutation p-values should never be zero".
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from .._utils.numerics import BATCH_SIZE, CACHE_SIZE, Array
from .._utils.parallel import Runner
from .._utils.series import Options
from .engine import Draws, PermutationGrid, Statistic, permutations_of
from .intensity import ListedSpectrum

# A budget, in array elements: the longest wait for an interrupt. joblib looks for
# results every 10 ms, which eats the gain of sharing out less work than this.
_CHUNK_SIZE = 2**24

# A budget, in complex array elements. It decides which permutations a seed gives.
_MAX_SIZE = 2**21


@dataclass(frozen=True)
class Null:
    """One statistic's null draws, and for each a bit: whether it reaches it."""

    draws: Array
    reached: Array
    n_spared: int = 0

    @classmethod
    def counted(cls, draws: Array, is_reached: Array, options: Options) -> "Null":
        """Count the draws that reach the statistic, for as long as they are needed."""
        return cls(draws, np.packbits(is_reached)).ended(options)

    @classmethod
    def unreached(cls, n_draws: int) -> "Null":
        """Stand for draws that are sure to fall short, without making them."""
        return cls(np.empty(0), np.empty(0, np.uint8), n_draws)

    def ended(self, options: Options) -> "Null":
        """End on the deciding draw, which hides how the work happened to be divided."""
        is_reached = np.unpackbits(self.reached, count=len(self.draws))
        count = options.deciding_draw(is_reached)
        if count is None:
            return self
        return Null(self.draws[:count].copy(), np.packbits(is_reached[:count]))

    @property
    def n_exceedances(self) -> int:
        """How many draws reach the statistic."""
        return int(np.count_nonzero(np.unpackbits(self.reached)))

    @property
    def pvalue(self) -> float:
        """The share of the draws and the series itself that reach the statistic."""
        return (self.n_exceedances + 1) / (len(self.draws) + self.n_spared + 1)


def draw_nulls(
    values: Array,
    spectrum: Statistic,
    statistics: Array,
    options: Options,
    runner: Runner,
    step: int,
) -> list[Null]:
    """Compare each statistic with the same permutations of standardized `values`."""
    total = options.n_permutations
    if not values.any():  # Every permutation of a constant series ties.
        return [Null(np.zeros(total), np.packbits(np.ones(total, dtype=bool)))]
    grid = PermutationGrid(values, spectrum, statistics, total, (options.seed, step))
    thresholds = statistics * (1 - spectrum.tie_tolerance)
    collected = _collect(grid, thresholds.max(), options, runner)
    nulls = []
    for statistic, threshold in zip(statistics, thresholds, strict=True):
        # Taking only its own close calls keeps a result independent of other columns.
        draws = collected.near(statistic)
        nulls.append(Null.counted(draws, draws >= threshold, options))
    return nulls


def threshold_of(draws: Array, alpha: float) -> float:
    """Return the height that a statistic must exceed for p to be at most alpha."""
    n_allowed = min(int(alpha * (len(draws) + 1) + 1e-9), len(draws))
    if n_allowed == 0:
        return math.inf
    return float(np.partition(draws, -n_allowed)[-n_allowed])


def _collect(
    grid: PermutationGrid, threshold: float, options: Options, runner: Runner
) -> Draws:
    """Draw until the grid ends, or enough draws have reached the threshold."""
    parts: list[Draws] = []
    total, limit = options.n_permutations, options.exceedance_limit
    n_drawn = n_reached = 0
    is_decided = False
    in_parallel = runner.n_workers > 1 and grid.n_rows * grid.row_size > _CHUNK_SIZE

    def tasks() -> Iterator[range]:
        first = 0
        while first < grid.n_rows and not is_decided:
            size = float(_CHUNK_SIZE)
            if in_parallel:  # Tasks shrink, so that the workers end together.
                left = (grid.n_rows - first) * grid.row_size
                size = np.clip(left / (2 * runner.n_workers), size / 16, 4 * size)
            if limit <= total:
                expected = (limit - n_reached) * (n_drawn + 1) / (n_reached + 1)
                if options.counts_cycles:  # Most such tests end within a few draws.
                    expected = min(expected, 4 * n_drawn + 1)
                size = min(size, expected / grid.n_copies * grid.row_size)
            count = _whole_blocks(grid, size)
            if grid.rows_per_call == grid.rows_per_block:  # No copy is made anew.
                count = min(count, math.ceil(max(size, CACHE_SIZE) / grid.row_size))
            stop = min(first + count, grid.n_rows)
            yield range(first, stop)
            first = stop

    def drawn() -> Iterator[Draws]:
        work, left = grid.draw, tasks()
        if options.counts_cycles:  # Most end sooner than workers could start.
            yield from map(work, islice(left, 2))
        if not is_decided:
            yield from (
                runner.map(work, left, "threads") if in_parallel else map(work, left)
            )

    with runner.progress(total, "permutations") as advance:
        for part in drawn():
            parts.append(part)
            advance(len(part.maxima))
            n_drawn += len(part.maxima)
            if limit <= total:
                n_reached += int(np.count_nonzero(part.near() >= threshold))
                is_decided = n_reached >= limit
                if options.counts_cycles and n_reached:
                    is_reached = Draws.join(parts).near() >= threshold
                    is_decided = options.deciding_draw(is_reached) is not None
    return Draws.join(parts)


def _whole_blocks(grid: PermutationGrid, size: float) -> int:
    """Return the number of rows in the fewest blocks that hold `size` elements."""
    return grid.rows_per_call * math.ceil(size / grid.row_size / grid.rows_per_call)


def can_project(spectrum: ListedSpectrum, options: Options) -> bool:
    """Tell whether all the shuffled waves fit in a little memory, for a real series."""
    is_real = spectrum.frequencies[0] > 0
    return is_real and spectrum.waves.size * options.n_permutations <= _MAX_SIZE


def projected_nulls(
    series: Sequence[Array],
    statistics: Array,
    spectrum: ListedSpectrum,
    options: Options,
) -> Iterator[Null]:
    """Yield the null of each standardized series."""
    total, n = options.n_permutations, spectrum.length
    shuffled = _shuffled_waves(spectrum, total, options.seed)
    thresholds = statistics * (1 - spectrum.tie_tolerance) - 1e-14
    at_once = max(BATCH_SIZE * n // shuffled.size, 1)
    for first in range(0, len(series), at_once):
        part = slice(first, first + at_once)
        sums = np.array(series[part]) @ shuffled.reshape(n, -1)
        squares = np.square(sums, out=sums).reshape(len(sums), 2, -1, total)
        for (cosines, sines), threshold in zip(squares, thresholds[part], strict=True):
            draws = np.sqrt((cosines + sines).max(axis=0))
            # Rounding hides that the product's last bit depends on its neighbours.
            stored = draws.astype(np.float32).astype(np.float64)
            yield Null.counted(stored, draws >= threshold, options)


@lru_cache(maxsize=1)
def _shuffled_waves(spectrum: ListedSpectrum, total: int, seed: int) -> Array:
    """Return shape (n, 2, n_frequencies, total): the real and the imaginary parts."""
    orders = permutations_of(
        spectrum.length, range(1, total + 1), total + 1, (seed, 0, 3)
    )
    waves = np.array([spectrum.waves.real, spectrum.waves.imag])
    return np.ascontiguousarray(np.moveaxis(waves[:, :, orders], -1, 0))
