"""Looking past the default band, where uneven times can tell a peak from its alias."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import standardize
from ..limits import LONG
from ..sampling import Sampling
from ..series import Series
from .intensity import Spectrum

# Budgets, which keep the look far cheaper than a test. A peak loses at most 1.3%.
_REACH = 6
_OVERSAMPLE = 8


def peak_beyond_band(series: Series) -> float | None:
    """Return a period too short for the default band, if its peak is the tallest."""
    sampling = series.sampling
    if sampling.grid_index is not None or sampling.offsets[:LONG][-1] == 0:
        return None
    spectrum, edge = _wide_spectrum(sampling)
    values = standardize(series.values[:LONG].real)
    powers = spectrum.of(values.astype(np.float32)) ** 2
    chance = np.log(len(powers)) + 4
    if powers[edge:].max(initial=0) <= max(
        1.02 * powers[:edge].max(initial=0) + 2, chance
    ):
        return None
    return float(1 / spectrum.frequencies[np.argmax(powers)])


@lru_cache(maxsize=1)
def _wide_spectrum(sampling: Sampling) -> tuple[Spectrum, int]:
    """Return a spectrum of the first rows, and where the default band ends on it."""
    head = Sampling.from_times(sampling.offsets[:LONG] * sampling.duration)
    highest = sampling.default_highest * head.duration / sampling.duration
    uneven = replace(head, grid_index=None)
    spectrum = Spectrum(uneven, (0, _REACH * min(highest, 2 * len(head))), _OVERSAMPLE)
    return spectrum, int(spectrum.cycles.searchsorted(highest, "right"))
