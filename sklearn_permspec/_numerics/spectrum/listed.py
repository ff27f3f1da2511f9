"""The scaled Fourier sums at a few given periods."""

import numpy as np

from ..arrays import Array, standardize
from ..sampling import Sampling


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

    def maxima(self, block: Array) -> Array:
        """Return the largest intensity of each column of the block."""
        if np.iscomplexobj(block):
            return np.asarray(np.abs(self.waves @ block).max(axis=0))
        # In double precision: a long plain sum would round beyond the engine's margin.
        cosines, sines = np.array([self.waves.real, self.waves.imag]) @ block
        return np.asarray(np.sqrt((cosines**2 + sines**2).max(axis=0)))
