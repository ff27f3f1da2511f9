"""The scaled intensity of rows that differ in precision.

A few precise rows leave even a regular record effectively uneven, and the plain Fourier
sum then loses power. This is the gain of a weighted least-squares fit of a sinusoid and
a level, as in the generalized Lomb-Scargle periodogram.
"""

import numpy as np
from scipy import fft

from ..arrays import Array, is_constant, magnitude
from ..sampling import Sampling
from .grid import grid_range
from .intensity import column_maxima
from .spreading import spreader_for

# A bound: where the times barely show a sine or a cosine, rounding must not grow.
_RIDGE = 1e-3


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

    def _powers(self, block: Array) -> Array:
        values, weights = (
            fft.rfft(self._spreader.spread(np.ascontiguousarray(part)), axis=0)
            for part in (block.real, block.imag)
        )
        once, twice = self._gains.astype(block.real.dtype)
        sums, means = values[self._modes] * once, weights[self._modes] * once
        # The waves' variance, and how unequally their sine and cosine share it.
        variance = 1 + _RIDGE - np.abs(means) ** 2
        skew = weights[2 * self._modes] * twice - means**2
        gain = variance * np.abs(sums) ** 2 - (skew.conj() * sums**2).real
        return np.asarray(np.maximum(gain, 0) / (variance**2 - np.abs(skew) ** 2))
