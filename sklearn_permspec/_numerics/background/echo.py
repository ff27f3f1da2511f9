"""Noise that takes back each shock some steps later, and so has lobes.

A moving average does that once it is whitened, and so does a change over a year.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..arrays import Array, even_length
from ..limits import DECISIVE
from .lattice import TimeGrid
from .neighbours import LINE

_DEEPEST = 0.9  # Tuned: some power always leaks into the dips.


@dataclass(frozen=True)
class SeasonalMA:
    """A ripple in a whitened spectrum.

    Attributes
    ----------
    lag : in steps.
    depth : that of its dips, as a share of the mean power.
    gain : in log likelihood, over a level spectrum.
    """

    lag: int
    depth: float
    gain: float = 0.0

    @classmethod
    def detect(cls, innovations: Array, time_grid: TimeGrid) -> "SeasonalMA | None":
        """Return the plainest one, if Whittle's likelihood leaves no doubt of it."""
        length = even_length(time_grid.n_steps)
        powers = np.abs(fft.rfft(time_grid.spread(innovations), length)) ** 2
        middle = np.partition(powers, len(powers) // 2)[len(powers) // 2]
        powers = np.minimum(powers, LINE * middle / math.log(2)) + 1e-300
        covariances = fft.irfft(powers)[: max(length // 4, 3)]
        lag = int(covariances[2:].argmin()) + 2
        depth = -2 * float(covariances[lag] / covariances[0])
        seasonal_ma = cls(lag, min(max(depth, 0.0), _DEEPEST))
        levels = seasonal_ma.levels(fft.rfftfreq(length))
        gain = len(powers) * math.log(powers.sum() / powers.dot(1 / levels))
        gain -= np.log(levels).sum() + math.log(len(covariances))
        return replace(seasonal_ma, gain=gain) if 2 * gain > DECISIVE else None

    def levels(self, turns: Array) -> Array:
        """Return the noise's power at some frequencies, in turns a step."""
        return np.asarray(1 - self.depth * np.cos(2 * np.pi * self.lag * turns))

    def undone(self, series: Array) -> Array:
        """Level the lobes of a series without gaps, less the line between its ends."""
        n, length = len(series), even_length(len(series))
        transform = fft.rfft(series - np.linspace(series[0], series[-1], n), length)
        transform /= np.sqrt(self.levels(fft.rfftfreq(length)))
        return np.asarray(fft.irfft(transform, length)[:n])
