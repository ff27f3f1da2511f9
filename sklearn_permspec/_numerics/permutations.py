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

import numpy as np

from .arrays import Array
from .spectrum import Spectrum

# Sizes in array elements. They decide which permutations a seed gives.
_BLOCK_SIZE = 2**17  # One FFT call: fits the cache.
_MAX_CHUNK_SIZE = 2**23  # One seed, and the longest wait for an interrupt.
_COPIES_SIZE = 2**22
_MAX_COPIES = 128
_MIN_LENGTH_FOR_COPIES = 10

# Ten times the worst error seen in a single-precision statistic.
_SINGLE_ERROR = 2e-5


@dataclass(frozen=True)
class Draws:
    """Single-precision maxima, and double-precision ones at the `redone` places."""

    maxima: Array
    redone: Array
    precise: Array

    @classmethod
    def join(cls, parts: list["Draws"]) -> "Draws":
        """Put consecutive draws together."""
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
    """Row orders by shuffled copies, cut into chunks of rows with a seed each.

    `statistics` are the observed maxima. Draws too close to one of them for single
    precision to rank are redone in double.
    """

    def __init__(
        self,
        values: Array,
        spectrum: Spectrum,
        statistics: Array,
        n_permutations: int,
        seed: tuple[int, ...],
    ) -> None:
        self._spectrum = spectrum
        self._statistics = np.sort(statistics)
        self._seed = seed
        self._length = max(spectrum.length, len(values))
        n_copies, width = _layout(len(values), self._length, n_permutations)
        self._n_rows = math.ceil((n_permutations + 1) / n_copies)
        self._rows_per_block = max(1, _BLOCK_SIZE // (self._length * width))
        self.row_size = n_copies * self._length
        self.size = self._n_rows * self.row_size

        rng = self._generator(0)
        self._copies = np.repeat(values[None], n_copies, axis=0)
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

    def chunks(self) -> Iterator[range]:
        """Yield the rows of each chunk: few at first, so that stopping early pays."""
        most = min(_MAX_CHUNK_SIZE, max(self.size // 16, 8 * _BLOCK_SIZE))
        first = 0
        while first < self._n_rows:
            n_blocks = min(first // 3, most // self.row_size) // self._rows_per_block
            stop = first + max(n_blocks, 1) * self._rows_per_block
            yield range(first, min(stop, self._n_rows))
            first = stop

    def draw(self, rows: range) -> Draws:
        """Compute one chunk."""
        n_copies, n = self._copies.shape
        orders = np.repeat(np.arange(n)[None], len(rows), axis=0)
        shuffled = orders if rows.start else orders[1:]
        self._generator(1 + rows.start).permuted(shuffled, axis=1, out=shuffled)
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
            block = self._copies[copy, orders[row].T]
            precise[first : first + at_once] = self._spectrum.maxima(block)
        return Draws(maxima, redone, precise)

    def _single_maxima(self, orders: Array) -> Array:
        n, width = self._panels[0].shape
        maxima = np.empty((len(orders), len(self._panels), width), dtype=np.float32)
        # A panel at a time, so that it stays in the cache.
        for index, panel in enumerate(self._panels):
            for first in range(0, len(orders), self._rows_per_block):
                rows = slice(first, first + self._rows_per_block)
                block = panel.take(orders[rows].T, axis=0).reshape(n, -1)
                maxima[rows, index] = self._spectrum.maxima(block).reshape(-1, width)
        return maxima

    def _close_calls(self, maxima: Array) -> Array:
        margins = 2 * _margin(self._statistics)
        if len(margins) == 1:
            distances = np.abs(maxima - float(self._statistics[0]))
            return np.flatnonzero(distances <= float(margins[0]))
        n_begun = np.searchsorted(self._statistics - margins, maxima)
        n_ended = np.searchsorted(self._statistics + margins, maxima)
        return np.flatnonzero(n_begun > n_ended)

    def _generator(self, key: int) -> np.random.Generator:
        entropy, *path = self._seed
        sequence = np.random.SeedSequence(entropy, spawn_key=(*path, key))
        return np.random.Generator(np.random.PCG64(sequence))


def _margin(statistic: float | Array) -> Array:
    margin: Array = _SINGLE_ERROR * np.maximum(statistic, 1.0)
    return margin


def _layout(n: int, length: int, n_permutations: int) -> tuple[int, int]:
    """Return how many copies to hold, and how many of them one FFT call takes."""
    # Few values have so few arrangements that a grid's errors have long tails.
    if length > _COPIES_SIZE or n < _MIN_LENGTH_FOR_COPIES:
        return 1, 1
    # The FFT works on four series at a time; a square grid needs the fewest shuffles.
    width = 16 if length <= _BLOCK_SIZE // 16 else 8 if length <= _BLOCK_SIZE else 4
    wanted = min(math.sqrt(n_permutations + 1), _MAX_COPIES, _COPIES_SIZE / n)
    n_copies = width * max(1, round(wanted / width))
    return n_copies, n_copies if length * n_copies <= _BLOCK_SIZE else width
