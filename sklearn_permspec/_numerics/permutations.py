"""The permutation engine: maxima of the spectrum over shuffles of a series.

Shuffling costs several times more than the FFT, so shuffles are reused. The engine
holds L shuffled copies of the series and reorders them all by each of R row orders:
R * L draws for R + L shuffles. Every draw is uniform and any two are independent.
The first copy and the first row order are the identity, which makes the series itself
one cell of an exchangeable grid, and the p-value exact.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array
from .parallel import Cancellation, Runner
from .spectrum import Spectrum

# Sizes in array elements. They decide which permutations a seed gives.
_BLOCK_SIZE = 2**17  # One FFT call: fits the cache.
_COPIES_SIZE = 2**22  # All the copies together.
_MAX_COPIES = 128
# Tasks only group blocks, so their size changes no result.
_MIN_TASK_SIZE = 2**21
_MAX_TASK_SIZE = 2**26

# Ten times the worst error seen in a single-precision statistic.
_SINGLE_ERROR = 2e-5


@dataclass(frozen=True)
class Null:
    """One statistic's null draws, and how many of them reach it."""

    draws: Array
    n_exceedances: int


@dataclass(frozen=True)
class _Chunk:
    """Single-precision maxima, and double-precision ones at the `redone` places."""

    maxima: Array
    redone: Array
    precise: Array

    def for_statistic(self, statistic: float) -> Array:
        # Taking only its own close calls keeps a result independent of other columns.
        draws = self.maxima.astype(np.float64)
        is_own = np.abs(draws[self.redone] - statistic) <= _margin(statistic)
        draws[self.redone[is_own]] = self.precise[is_own]
        return draws


def draw_nulls(
    values: Array,
    spectrum: Spectrum,
    statistics: Array,
    *,
    n_permutations: int,
    seed: tuple[int, ...],
    stop_above: float | None,
    runner: Runner,
) -> list[Null]:
    """Compare each statistic with the same permutations of standardized `values`.

    A statistic's draws end once its p-value is sure to exceed `stop_above`.
    """
    grid = _Grid(values, spectrum, n_permutations, seed)
    thresholds = statistics * (1 - spectrum.tie_tolerance)
    counts = np.zeros(len(statistics), dtype=np.int64)
    n_draws = np.zeros(len(statistics), dtype=np.int64)
    is_open = np.ones(len(statistics), dtype=bool)
    chunks: list[_Chunk] = []

    def tasks() -> Iterator[range]:
        for task in grid.tasks(runner.n_workers):
            if not is_open.any():
                return
            yield task

    work = partial(grid.draw, np.sort(statistics), runner.cancellation)
    is_divisible = grid.n_chunks * grid.chunk_size > _MIN_TASK_SIZE
    with runner.progress(n_permutations, "permutations") as advance:
        for batch in runner.map(work, tasks(), in_parallel=is_divisible):
            for chunk in batch:
                chunks.append(chunk)
                advance(len(chunk.maxima))
                if stop_above is None:
                    continue
                maxima = chunk.maxima.astype(np.float64)
                maxima[chunk.redone] = chunk.precise
                n_below = np.searchsorted(np.sort(maxima), thresholds)
                counts += len(maxima) - n_below
                n_draws += is_open * len(maxima)
                is_open &= (counts + 1) / (n_permutations + 1) <= stop_above

    whole = _join(chunks)
    nulls = []
    for statistic, threshold, size in zip(statistics, thresholds, n_draws, strict=True):
        draws = whole.for_statistic(statistic)
        if stop_above is not None:
            draws = draws[:size].copy()
        nulls.append(Null(draws, int(np.count_nonzero(draws >= threshold))))
    return nulls


def _margin(statistic: float | Array) -> Array:
    margin: Array = _SINGLE_ERROR * np.maximum(statistic, 1.0)
    return margin


def _join(chunks: list[_Chunk]) -> _Chunk:
    starts = np.cumsum([0] + [len(chunk.maxima) for chunk in chunks[:-1]])
    return _Chunk(
        np.concatenate([chunk.maxima for chunk in chunks]),
        np.concatenate([c.redone + s for c, s in zip(chunks, starts, strict=True)]),
        np.concatenate([chunk.precise for chunk in chunks]),
    )


class _Grid:
    """Row orders by shuffled copies, cut into chunks of rows with a seed each."""

    def __init__(
        self,
        values: Array,
        spectrum: Spectrum,
        n_permutations: int,
        seed: tuple[int, ...],
    ) -> None:
        self._spectrum = spectrum
        self._seed = seed
        length = max(spectrum.length, len(values))
        n_copies, width = _layout(len(values), length, n_permutations)
        self._n_rows = math.ceil((n_permutations + 1) / n_copies)
        self._rows_per_chunk = max(1, _BLOCK_SIZE // (length * n_copies))
        self._columns_per_redo = max(1, _BLOCK_SIZE // length)
        self.n_chunks = math.ceil(self._n_rows / self._rows_per_chunk)
        self.chunk_size = self._rows_per_chunk * n_copies * length

        rng = self._generator(0)
        self._copies = np.tile(values, (n_copies, 1))
        rng.permuted(self._copies[1:], axis=1, out=self._copies[1:])
        single = np.complex64 if np.iscomplexobj(values) else np.float32
        self._panels = [
            np.ascontiguousarray(self._copies[first : first + width].T, dtype=single)
            for first in range(0, n_copies, width)
        ]
        # The first cell is the series itself. Choosing the spare cells uniformly
        # keeps the rest exchangeable with it.
        n_others = self._n_rows * n_copies - 1
        spare = 1 + rng.choice(n_others, n_others - n_permutations, replace=False)
        self._unused = np.sort(np.append(spare, 0))

    def tasks(self, n_workers: int) -> Iterator[range]:
        """Group the chunks so that workers stay busy and are seldom interrupted."""
        size = self.n_chunks * self.chunk_size // (8 * n_workers)
        size = min(max(size, _MIN_TASK_SIZE), _MAX_TASK_SIZE)
        step = 1 if n_workers == 1 else max(1, size // self.chunk_size)
        for first in range(0, self.n_chunks, step):
            yield range(first, min(first + step, self.n_chunks))

    def draw(
        self, statistics: Array, cancellation: Cancellation, task: range
    ) -> list[_Chunk]:
        """Compute the chunks of one task, given the sorted observed statistics."""
        chunks = []
        for index in task:
            cancellation.check()
            chunks.append(self._draw_chunk(index, statistics))
        return chunks

    def _draw_chunk(self, index: int, statistics: Array) -> _Chunk:
        n_copies, n = self._copies.shape
        first_row = index * self._rows_per_chunk
        n_rows = min(self._rows_per_chunk, self._n_rows - first_row)
        orders = np.tile(np.arange(n), (n_rows, 1))
        shuffled = orders[1:] if index == 0 else orders
        self._generator(1 + index).permuted(shuffled, axis=1, out=shuffled)

        by_time = np.ascontiguousarray(orders.T)
        blocks = (panel.take(by_time, axis=0).reshape(n, -1) for panel in self._panels)
        maxima = np.hstack(
            [self._spectrum.maxima(block).reshape(n_rows, -1) for block in blocks]
        ).ravel()

        cells = np.arange(len(maxima))
        first_cell = first_row * n_copies
        start, stop = self._unused.searchsorted([first_cell, first_cell + len(cells)])
        if stop > start:
            cells = np.delete(cells, self._unused[start:stop] - first_cell)
            maxima = maxima[cells]

        redone = _close_calls(maxima, statistics)
        precise = np.empty(len(redone))
        for first in range(0, len(redone), self._columns_per_redo):
            part = slice(first, first + self._columns_per_redo)
            rows, copies = np.divmod(cells[redone[part]], n_copies)
            precise[part] = self._spectrum.maxima(
                self._copies[copies, by_time[:, rows]]
            )
        return _Chunk(maxima, redone, precise)

    def _generator(self, key: int) -> np.random.Generator:
        entropy, *path = self._seed
        return np.random.default_rng(
            np.random.SeedSequence(entropy, spawn_key=(*path, key))
        )


def _layout(n: int, length: int, n_permutations: int) -> tuple[int, int]:
    """Return how many copies to hold, and how many of them one FFT call takes."""
    # The FFT works on four series at a time; a square grid needs fewest shuffles.
    if length > _COPIES_SIZE:
        return 1, 1
    width = 16 if length <= _BLOCK_SIZE // 4 else 4
    wanted = min(math.sqrt(n_permutations + 1), _MAX_COPIES, _COPIES_SIZE / n)
    n_copies = width * max(1, round(wanted / width))
    return n_copies, n_copies if length * n_copies <= 2 * _BLOCK_SIZE else width


def _close_calls(maxima: Array, statistics: Array) -> Array:
    """Find the draws that single precision cannot rank against the statistics."""
    margins = 2 * _margin(statistics)
    n_begun = np.searchsorted(statistics - margins, maxima)
    n_ended = np.searchsorted(statistics + margins, maxima)
    return np.flatnonzero(n_begun > n_ended)
