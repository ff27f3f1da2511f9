"""The scaled Fourier spectrum of many series at once."""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import fft

from ..arrays import Array, even_length, standardize
from ..sampling import Sampling
from .grid import grid_range
from .spreading import Spreader, spreader_for

# A fact, measured: the sum of prime factors that costs as much, for each doubling.
_SPREADING_COST = 8


class Spectrum:
    """Fourier magnitudes at fixed times, on a fixed grid of frequencies.

    The observed series, and every permutation that comes close to it, go through
    `intensities`. So the test is exact even where the transform is approximate.

    With `is_padded`, the grid is a little finer than asked, to suit the FFT.

    Attributes
    ----------
    length : the length of the FFT.
    tie_tolerance : the relative distance within which two maxima count as equal.
    """

    standardize = staticmethod(standardize)

    def __init__(
        self,
        sampling: Sampling,
        band: tuple[float, float],
        oversample: int,
        *,
        is_complex: bool = False,
        is_padded: bool = False,
    ) -> None:
        self._sampling, self._steps = sampling, sampling.grid_index
        self._is_complex = is_complex
        self._spreader: Spreader | None = None
        self.length = sampling.n_steps * oversample
        self._oversample: float = oversample
        if is_padded and sampling.grid_index is not None:
            self.length = even_length(self.length)
            self._oversample = self.length / sampling.n_steps
        self._grid = grid = grid_range(band, self._oversample)
        self.tie_tolerance = 1e-11
        self._gains: Array | None = None
        if sampling.grid_index is None:
            spreader = spreader_for(sampling, oversample, grid.stop)
            self.length, self.tie_tolerance = spreader.length, 1e-5
            self._use(spreader)
        self._rows = self._modes if is_complex else slice(grid.start, grid.stop)

    @property
    def _modes(self) -> Array:
        modes = np.arange(self._grid.start, self._grid.stop)
        if not self._is_complex:
            return modes
        return np.concatenate([-modes[2 * modes != self.length][::-1], modes])

    @cached_property
    def cycles(self) -> Array:
        """The grid, ascending. Complex series have negative frequencies too."""
        return self._modes / self._oversample

    @property
    def frequencies(self) -> Array:
        """The grid in cycles per unit of time."""
        return self.cycles / self._sampling.duration

    @property
    def workspace(self) -> int:
        """About how many array elements `maxima` needs beside its block."""
        is_spread = (self._quicker or self)._spreader is not None
        return (60 if is_spread else 10) * len(self._sampling)

    def intensities(self, block: Array) -> Array:
        """Map standardized series, shape (n, k), to shape (n_frequencies, k)."""
        if self._spreader is None:
            grid = self._with_gaps(block, self.length)
        else:
            grid = self._spreader.spread(block)
        transform = fft.fft if self._is_complex else fft.rfft
        grid = transform(grid, axis=0, workers=1)
        magnitudes: Array = np.abs(grid[self._rows])
        if self._gains is not None:
            magnitudes *= self._gains.astype(magnitudes.dtype)[:, None]
        return magnitudes

    def of(self, series: Array) -> Array:
        """Return the intensities of one standardized series."""
        return self.intensities(series[:, None])[:, 0]

    def maxima(self, block: Array) -> Array:
        """Return the paper's statistic for each column of the block."""
        quicker = self._quicker if block.real.dtype == np.float32 else None
        return column_maxima((quicker or self).intensities(block))

    @cached_property
    def _quicker(self) -> "Spectrum | None":
        """The same grid by spreading, where large prime factors slow the FFT."""
        if self._spreader is not None or not _is_awkward(self.length):
            return None
        spread = copy.copy(self)
        spread._use(
            spreader_for(self._sampling, int(self._oversample), self._grid.stop)
        )
        return spread

    def _use(self, spreader: Spreader) -> None:
        self._spreader, self._gains = spreader, spreader.gains(self._modes)

    def _with_gaps(self, block: Array, length: int) -> Array:
        grid_index = self._steps
        assert grid_index is not None
        if self._sampling.has_repeats:
            firsts = self._sampling.firsts
            block, grid_index = np.add.reduceat(block, firsts), grid_index[firsts]
        if len(block) == length:
            return block
        if len(block) == self._sampling.n_steps:
            grid = np.zeros((length, block.shape[1]), dtype=block.dtype)
            grid[: len(block)] = block
            return grid
        # Taking rows is several times quicker than assigning them.
        rows = np.full(length, len(block))
        rows[grid_index] = np.arange(len(block))
        return np.vstack([block, 0 * block[:1]]).take(rows, axis=0)


def _is_awkward(length: int) -> bool:
    """Tell whether a length's prime factors cost the FFT more than spreading costs."""
    allowance = _SPREADING_COST * math.log2(length)
    for factor in range(2, int(allowance) + 1):
        while length % factor == 0:
            length //= factor
            allowance -= factor * (factor > 5)
    return length > 1 or allowance < 0


def column_maxima(table: Array) -> Array:
    """Return the largest value in each column."""
    # NumPy reduces a narrow table slowly, so lay several rows side by side first.
    n_rows, width = table.shape
    fold = 512 // width
    if fold > 1 and n_rows > 4 * fold:
        whole = n_rows - n_rows % fold
        folded = table[:whole].reshape(-1, fold * width).max(axis=0)
        table = np.concatenate([folded.reshape(fold, width), table[whole:]])
    maxima: Array = table.max(axis=0)
    return maxima
