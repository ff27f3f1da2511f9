"""The scaled Fourier spectrum of many series at once."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from ..arrays import Array
from ..sampling import Sampling
from .grid import grid_range
from .spreading import Spreader
from .staged import staged_transform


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

    def __init__(
        self,
        sampling: Sampling,
        band: tuple[float, float],
        oversample: int,
        *,
        is_complex: bool = False,
        is_padded: bool = False,
    ) -> None:
        self._slots = sampling.slots
        self._is_complex = is_complex
        self._spreader: Spreader | None = None
        self.length = sampling.n_slots * oversample
        self._oversample: float = oversample
        if is_padded and sampling.slots is not None:
            self.length = 2 * fft.next_fast_len(math.ceil(self.length / 2), real=True)
            self._oversample = self.length / sampling.n_slots
        self._grid = grid = grid_range(band, self._oversample)
        if sampling.slots is None:
            self._spreader = Spreader(sampling.offsets / oversample, grid.stop)
            self.length = self._spreader.length
            self.tie_tolerance = 1e-5
        else:
            self.tie_tolerance = 1e-11

        self._duration = sampling.duration
        self._gains = (
            None if self._spreader is None else self._spreader.gains(self._modes)
        )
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
        return self.cycles / self._duration

    def intensities(self, block: Array) -> Array:
        """Map standardized series, shape (n, k), to shape (n_frequencies, k)."""
        if self._spreader is None:
            grid = self._with_gaps(block, self.length)
        else:
            grid = self._spreader.spread(block)
        transform = fft.fft if self._is_complex else fft.rfft
        magnitudes: Array = np.abs(transform(grid, axis=0, workers=1)[self._rows])
        if self._gains is not None:
            magnitudes *= self._gains.astype(magnitudes.dtype)[:, None]
        return magnitudes

    def of(self, series: Array) -> Array:
        """Return the intensities of one standardized series."""
        return self.intensities(series[:, None])[:, 0]

    def maxima(self, block: Array) -> Array:
        """Return the paper's statistic for each column of the block."""
        if block.dtype == np.float32 and self._slots is not None:
            n_slots = int(self._slots[-1]) + 1
            staged = staged_transform(n_slots, self.length // n_slots, self._grid)
            if staged is not None:
                powers = staged.powers(self._with_gaps(block, n_slots))
                return np.asarray(np.sqrt(column_maxima(powers)))
        return column_maxima(self.intensities(block))

    def _with_gaps(self, block: Array, length: int) -> Array:
        if len(block) == length:
            return block
        grid = np.zeros((length, block.shape[1]), dtype=block.dtype)
        grid[self._slots] = block
        return grid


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
