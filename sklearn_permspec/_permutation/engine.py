"""The permutation engine: maxima of the spectrum over shuffles of a series.

Shuffling costs several times more than the FFT, so shuffles are reused. The engine
holds L shuffled copies of the series and reorders them all by each of R row orders:
R * L draws for R + L shuffles. Every draw is uniform and any two are independent.
The first copy and the first row order are the identity, which makes the series itself
one cell of an exchangeable grid, and the p-value exact.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from .._utils.numerics import Array

# Budgets, in array elements: of one FFT call, which fits the cache, and of the copies.
# They decide which permutations a seed gives.
_BLOCK_SIZE = 2**17
_COPIES_SIZE = 2**24
# Facts: the FFT takes four series at a time, and large powers of two collide in cache.
_COPY_COUNTS = (4, 8, 16, 24, 48, 72, 96, 120)
_MIN_LENGTH_FOR_COPIES = 10  # Tuned: fewer values give a grid's errors long tails.
# Budgets of memory, which change no result.
_KEPT_SIZE = 11 * 2**20
_ROWS_PER_SHUFFLE = 10

# A bound: ten times the worst error seen in a single-precision statistic.
_SINGLE_ERROR = 2e-5

Seed = tuple[int, ...]

# A budget, in array elements. It decides which permutations a seed gives.
_STRETCH_SIZE = 2**15


class Statistic(Protocol):
    """A maximum over frequencies or periods, computed for many series at once."""

    # About how many array elements one series takes.
    length: int
    # The relative distance within which two maxima count as equal.
    tie_tolerance: float

    @property
    def workspace(self) -> int:
        """About how many more it holds or needs, in single precision."""

    def maxima(self, block: Array) -> Array:
        """Map standardized series, shape (n, k), to their k positive statistics."""


@dataclass(frozen=True)
class Draws:
    """Single-precision maxima, and double-precision ones at the `redone` places."""

    maxima: Array
    redone: Array
    precise: Array

    @classmethod
    def join(cls, parts: list["Draws"]) -> "Draws":
        """Put consecutive draws together."""
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0] + [len(part.maxima) for part in parts[:-1]])
        return cls(
            np.concatenate([part.maxima for part in parts]),
            np.concatenate([p.redone + s for p, s in zip(parts, starts, strict=True)]),
            np.concatenate([part.precise for part in parts]),
        )

    def near(self, statistic: float | None = None) -> Array:
        """Return the maxima, precise near one observed statistic or near them all."""
        draws = self.maxima.astype(np.float64)
        own: Array | slice = slice(None)
        if statistic is not None:
            own = np.abs(draws[self.redone] - statistic) <= _margin(statistic)
        draws[self.redone[own]] = self.precise[own]
        return draws


class PermutationGrid:
    """Row orders by shuffled copies: one draw in each cell, but for the first.

    `statistics` are the observed maxima. Draws too close to one of them for single
    precision to rank are redone in double.
    """

    def __init__(
        self,
        values: Array,
        spectrum: Statistic,
        statistics: Array,
        n_permutations: int,
        seed: Seed,
    ) -> None:
        self._spectrum = spectrum
        self._statistics = np.sort(statistics)
        self._values = values
        self._seed = seed
        self._length = max(spectrum.length, len(values))
        self.n_copies, width = _layout(len(values), self._length, n_permutations)
        self.n_rows = math.ceil((n_permutations + 1) / self.n_copies)
        self.rows_per_block = max(1, _BLOCK_SIZE // (self._length * width))
        self.row_size = self.n_copies * self._length

        # Once glibc has freed an array this large, it keeps each block's memory for the
        # next, instead of returning it and faulting it in again.
        np.empty(32 * _BLOCK_SIZE, dtype=np.float32)
        self._single = values.astype(
            np.complex64 if np.iscomplexobj(values) else np.float32
        )
        self._width = width
        room = (_KEPT_SIZE - spectrum.workspace) // (len(values) * width)
        if len(values) > 2 * _BLOCK_SIZE:  # Such series need more than the copies do.
            room = self.n_copies
        n_kept = min(max(room, 0), self.n_copies // width)
        self._panels = [self._panel(index) for index in range(n_kept)]
        # Copies that are not kept are shuffled again for each call of `draw`.
        is_whole = n_kept * width == self.n_copies
        self.rows_per_call = self.rows_per_block * (
            1 if is_whole else _ROWS_PER_SHUFFLE
        )
        # The first cell is the series itself. Choosing the spare cells uniformly
        # keeps the rest exchangeable with it.
        n_cells = self.n_rows * self.n_copies
        n_spare = n_cells - 1 - n_permutations
        self._unused = first_and_random_cells(n_cells, n_spare, (*seed, 1))

    def draw(self, rows: range) -> Draws:
        """Compute some rows. Fewer than `rows_per_call` cost more for each."""
        n_copies, n = self.n_copies, len(self._values)
        orders = permutations_of(n, rows, self.n_rows, (*self._seed, 2))
        maxima = self._single_maxima(orders).ravel()

        first_cell = rows.start * n_copies
        start, stop = self._unused.searchsorted([first_cell, rows.stop * n_copies])
        unused = self._unused[start:stop] - first_cell
        if len(unused):
            maxima = np.delete(maxima, unused)
        redone = self._close_calls(maxima)
        precise = np.empty(len(redone))
        at_once = max(1, _BLOCK_SIZE // self._length)
        for first in range(0, len(redone), at_once):
            draws = redone[first : first + at_once]
            n_skipped = (unused - np.arange(len(unused))).searchsorted(draws, "right")
            row, copy = np.divmod(draws + n_skipped, n_copies)
            precise[first : first + at_once] = self._double_maxima(orders[row], copy)
        return Draws(maxima, redone, precise)

    def _copy_orders(self, first: int, count: int) -> Array:
        copies = range(first, first + count)
        return permutations_of(
            len(self._values), copies, self.n_copies, (*self._seed, 0)
        )

    def _double_maxima(self, orders: Array, copies: Array) -> Array:
        # Close calls are rare, so their copies are shuffled again rather than stored.
        distinct, which = np.unique(copies, return_inverse=True)
        shuffles = np.concatenate([self._copy_orders(c, 1) for c in distinct.tolist()])
        return self._spectrum.maxima(self._values[shuffles[which, orders.T]])

    def _panel(self, index: int) -> Array:
        """Return some copies side by side, shape (n, width)."""
        n, width = len(self._single), self._width
        panel, step = np.empty((n, width), self._single.dtype), max(_BLOCK_SIZE // n, 1)
        for first in range(0, width, step):
            orders = self._copy_orders(index * width + first, min(step, width - first))
            panel[:, first : first + step] = self._single[orders].T
        return panel

    def _single_maxima(self, orders: Array) -> Array:
        n, width = len(self._single), self._width
        maxima = np.empty(
            (len(orders), self.n_copies // width, width), dtype=np.float32
        )
        # A panel at a time, so that it stays in the cache.
        for index in range(self.n_copies // width):
            is_kept = index < len(self._panels)
            panel = self._panels[index] if is_kept else self._panel(index)
            for first in range(0, len(orders), self.rows_per_block):
                rows = slice(first, first + self.rows_per_block)
                block = panel.take(orders[rows].T, axis=0).reshape(n, -1)
                maxima[rows, index] = self._spectrum.maxima(block).reshape(-1, width)
            del panel, block  # Before the next are made.
        return maxima

    def _close_calls(self, maxima: Array) -> Array:
        margins = 2 * _margin(self._statistics)
        if len(margins) == 1:
            distances = np.abs(maxima - float(self._statistics[0]))
            return np.flatnonzero(distances <= float(margins[0]))
        n_begun = np.searchsorted(self._statistics - margins, maxima)
        n_ended = np.searchsorted(self._statistics + margins, maxima)
        return np.flatnonzero(n_begun > n_ended)


def _margin(statistic: float | Array) -> Array:
    margin: Array = _SINGLE_ERROR * np.maximum(statistic, 1.0)
    return margin


def _layout(n: int, length: int, n_permutations: int) -> tuple[int, int]:
    """Return how many copies to hold, and how many of them one FFT call takes."""
    if 4 * length > _COPIES_SIZE or n < _MIN_LENGTH_FOR_COPIES:
        return 1, 1
    # A square grid needs the fewest shuffles.
    wanted = min(math.sqrt(n_permutations + 1), _COPIES_SIZE / n)
    n_copies = min(_COPY_COUNTS, key=lambda count: abs(math.log(count / wanted)))
    narrowest = min(8 if length <= 2 * _BLOCK_SIZE else 4, n_copies)
    widths = [w for w in _COPY_COUNTS if n_copies % w == 0]
    return n_copies, max(
        (w for w in widths if w * length <= 2 * _BLOCK_SIZE), default=narrowest
    )


def permutations_of(n: int, rows: range, total: int, seed: Seed) -> Array:
    """Return some of `total` permutations, one in each row. Row 0 is the identity."""
    step = max(1, _STRETCH_SIZE // n)
    # Columns of one length use the same permutations, so small sets of them are kept.
    make = _kept_stretch if n <= _STRETCH_SIZE else _stretch
    orders = np.empty((len(rows), n), dtype=np.intp if step > 1 else np.int32)
    for start in range(rows.start - rows.start % step, rows.stop, step):
        stretch = make(n, start, min(step, total - start), seed)
        first, stop = max(start, rows.start), min(start + step, rows.stop)
        orders[first - rows.start : stop - rows.start] = stretch[
            first - start : stop - start
        ]
    return orders


@lru_cache(maxsize=32)
def first_and_random_cells(n_cells: int, count: int, seed: Seed) -> Array:
    """Return 0 and `count` other cells, chosen uniformly, in ascending order."""
    others = 1 + _generator(seed).choice(n_cells - 1, count, replace=False)
    return np.sort(np.append(others, 0))


def _stretch(n: int, start: int, count: int, seed: Seed) -> Array:
    orders = np.repeat(np.arange(n)[None], count, axis=0)
    shuffled = orders if start else orders[1:]
    _generator((*seed, start)).permuted(shuffled, axis=1, out=shuffled)
    return orders


_kept_stretch = lru_cache(maxsize=32)(_stretch)


def _generator(seed: Seed) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed[0], spawn_key=seed[1:])
    return np.random.Generator(np.random.PCG64(sequence))
