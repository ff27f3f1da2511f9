"""The paper's statistic: the maximum of the scaled intensity over frequencies.

    I(f) = |sum((x[t] - mean) * exp(-2 pi i f t))| / (s * sqrt(n))

Here s is the standard deviation of the n values. `Spectrum` computes it on a grid, and
`ListedSpectrum` at given periods. For rows that differ in precision, `WeightedSpectrum`
uses the generalized Lomb-Scargle periodogram: the gain of a weighted least-squares fit
of a sinusoid and a level.

References
----------
O'Neill (2020), "The permutation-spectrum test: identifying periodic signals using the
    maximum Fourier intensity".
Zechmeister and Kürster (2009), Astronomy & Astrophysics 496, 577-584.
"""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import fft

from .._utils.numerics import Array, even_length, is_constant, magnitude, standardize
from .._utils.series import Sampling
from .nufft import Spreader, spreader_for

MAX_GRID_SIZE = 10**8  # A budget, in frequencies.

# A bound: keeps a frequency that lies on the edge of the band but for rounding.
_EDGE_SLACK = 1e-9

# A fact, measured: the sum of prime factors that costs as much, for each doubling.
_SPREADING_COST = 8

# A bound: where the times barely show a sine or a cosine, rounding must not grow.
_RIDGE = 1e-3


def grid_range(band: tuple[float, float], oversample: float) -> range:
    """Return the whole numbers k for which k / oversample lies in the band."""
    lowest, highest = band
    first = max(1, math.ceil(lowest * oversample * (1 - _EDGE_SLACK)))
    return range(first, math.floor(highest * oversample * (1 + _EDGE_SLACK)) + 1)


def grid_size(sampling: Sampling, band: tuple[float, float], oversample: int) -> float:
    """Return the number of grid frequencies of either sign, in the band or below."""
    return oversample * (
        2 * band[1] if sampling.grid_index is None else sampling.n_steps
    )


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
            spreader = spreader_for(sampling, oversample, grid.stop, is_complex)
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
            transform = fft.fft if self._is_complex else fft.rfft
            grid = transform(self._with_gaps(block, self.length), axis=0, workers=1)
        else:
            grid = self._spreader.transform(block)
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
            spreader_for(
                self._sampling, int(self._oversample), self._grid.stop, self._is_complex
            )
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


class ListedSpectrum:
    """Direct sums, in the place of a `Spectrum`. Periods come longest first.

    Attributes
    ----------
    waves : shape (n_frequencies, n). A complex series has negative frequencies too.
    """

    tie_tolerance = 1e-11
    workspace = 0

    standardize = staticmethod(standardize)

    def __init__(
        self, sampling: Sampling, periods: tuple[float, ...], *, is_complex: bool
    ) -> None:
        self.frequencies = 1 / np.array(periods)
        if is_complex:
            self.frequencies = np.append(-self.frequencies[::-1], self.frequencies)
        self.length = len(sampling)
        turns = np.outer(self.frequencies * sampling.duration, sampling.offsets)
        self.waves: Array = np.exp(-2j * np.pi * turns)

    def of(self, series: Array) -> Array:
        """Return the intensities of one standardized series."""
        return np.asarray(np.abs(self.waves @ series))

    intensities = of

    def maxima(self, block: Array) -> Array:
        """Return the largest intensity of each column of the block."""
        if np.iscomplexobj(block):
            return np.asarray(np.abs(self.waves @ block).max(axis=0))
        # In double precision: a long plain sum would round beyond the engine's margin.
        cosines, sines = np.array([self.waves.real, self.waves.imag]) @ block
        return np.asarray(np.sqrt((cosines**2 + sines**2).max(axis=0)))


class WeightedSpectrum:
    """In the place of a `Spectrum`, for a real series.

    Each row is one complex number, its weighted value and its weight, so that a shuffle
    moves both together.
    """

    tie_tolerance = 1e-5

    def __init__(
        self,
        sampling: Sampling,
        band: tuple[float, float],
        oversample: int,
        errors: Array,
    ) -> None:
        self._modes = modes = np.array(grid_range(band, oversample))
        self.cycles = modes / oversample
        self.frequencies = self.cycles / sampling.duration
        self._weights = (errors.min() / errors) ** 2
        self._weights /= self._weights.sum()
        # The weights are needed at twice each frequency too.
        self._spreader = spreader_for(
            sampling, oversample, 2 * modes.max(initial=0) + 1
        )
        self._gains = self._spreader.gains(np.array([modes, 2 * modes]))[..., None]
        self.length, self.workspace = 2 * self._spreader.length, 60 * len(sampling)

    def standardize(self, weighted: Array) -> Array:
        """Scale centred, weighted values, and pair them with the weights."""
        if is_constant(weighted):
            return np.zeros(len(weighted), dtype=complex)
        scaled = weighted / magnitude(weighted)
        scaled *= np.sqrt((len(scaled) - 1) / np.sum(scaled**2 / self._weights))
        return np.asarray(scaled + 1j * self._weights)

    def of(self, series: Array) -> Array:
        """Return the intensities of one standardized series."""
        return np.asarray(np.sqrt(self._powers(series[:, None])[:, 0]))

    def maxima(self, block: Array) -> Array:
        """Return the largest intensity of each column of the block."""
        return np.asarray(np.sqrt(column_maxima(self._powers(block))))

    def intensities(self, block: Array) -> Array:
        """Map standardized series, shape (n, k), to shape (n_frequencies, k)."""
        return np.asarray(np.sqrt(self._powers(block)))

    def _powers(self, block: Array) -> Array:
        values, weights = (
            self._spreader.transform(np.ascontiguousarray(part))
            for part in (block.real, block.imag)
        )
        once, twice = self._gains.astype(block.real.dtype)
        sums, means = values[self._modes] * once, weights[self._modes] * once
        # The waves' variance, and how unequally their sine and cosine share it.
        variance = 1 + _RIDGE - np.abs(means) ** 2
        skew = weights[2 * self._modes] * twice - means**2
        gain = variance * np.abs(sums) ** 2 - (skew.conj() * sums**2).real
        return np.asarray(np.maximum(gain, 0) / (variance**2 - np.abs(skew) ** 2))


class SelectedSpectrum:
    """Some of the frequencies of another spectrum."""

    def __init__(self, whole: Spectrum | WeightedSpectrum, is_selected: Array) -> None:
        self._whole, self._rows = whole, np.flatnonzero(is_selected)
        self.cycles = whole.cycles[self._rows]
        self.frequencies = whole.frequencies[self._rows]
        self.length, self.workspace = whole.length, whole.workspace
        self.tie_tolerance, self.standardize = whole.tie_tolerance, whole.standardize

    def of(self, series: Array) -> Array:
        """Return the intensities of one standardized series."""
        return np.asarray(self._whole.of(series)[self._rows])

    def intensities(self, block: Array) -> Array:
        """Map standardized series, shape (n, k), to shape (n_frequencies, k)."""
        return np.asarray(self._whole.intensities(block)[self._rows])

    def maxima(self, block: Array) -> Array:
        """Return the largest intensity of each column of the block."""
        return column_maxima(self.intensities(block))
