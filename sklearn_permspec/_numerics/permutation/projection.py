"""Null draws for short series at given periods, by shuffling the waves instead.

The shuffled waves serve every series observed at the same times, whose draws are then
one matrix product.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..limits import BATCH_SIZE
from ..options import Options
from ..spectrum.listed import ListedSpectrum
from .null import Null
from .shuffles import permutations_of

# A budget, in complex array elements. It decides which permutations a seed gives.
_MAX_SIZE = 2**21


def can_project(spectrum: ListedSpectrum, options: Options) -> bool:
    """Tell whether all the shuffled waves fit in a little memory, for a real series."""
    is_real = spectrum.frequencies[0] > 0
    return is_real and spectrum.waves.size * options.n_permutations <= _MAX_SIZE


def projected_nulls(
    series: Sequence[Array],
    statistics: Array,
    spectrum: ListedSpectrum,
    options: Options,
) -> Iterator[Null]:
    """Yield the null of each standardized series."""
    total, n = options.n_permutations, spectrum.length
    shuffled = _shuffled_waves(spectrum, total, options.seed)
    thresholds = statistics * (1 - spectrum.tie_tolerance) - 1e-14
    at_once = max(BATCH_SIZE * n // shuffled.size, 1)
    for first in range(0, len(series), at_once):
        part = slice(first, first + at_once)
        sums = np.array(series[part]) @ shuffled.reshape(n, -1)
        squares = np.square(sums, out=sums).reshape(len(sums), 2, -1, total)
        for (cosines, sines), threshold in zip(squares, thresholds[part], strict=True):
            draws = np.sqrt((cosines + sines).max(axis=0))
            # Rounding hides that the product's last bit depends on its neighbours.
            stored = draws.astype(np.float32).astype(np.float64)
            yield Null.counted(stored, draws >= threshold, options)


@lru_cache(maxsize=1)
def _shuffled_waves(spectrum: ListedSpectrum, total: int, seed: int) -> Array:
    """Return shape (n, 2, n_frequencies, total): the real and the imaginary parts."""
    orders = permutations_of(
        spectrum.length, range(1, total + 1), total + 1, (seed, 0, 3)
    )
    waves = np.array([spectrum.waves.real, spectrum.waves.imag])
    return np.ascontiguousarray(np.moveaxis(waves[:, :, orders], -1, 0))
