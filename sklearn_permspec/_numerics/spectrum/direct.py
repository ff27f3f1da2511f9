"""Powers by direct sums, which beat the FFT where rows are few and frequencies many."""

import numpy as np

from ..arrays import Array

MAX_ROWS = 150
MAX_SIZE = 2**23  # Rows times frequencies, at 8 bytes each.
_CHUNK = 512  # Frequencies at a time, so that their sums stay in the cache.


class DirectSums:
    """The waves of evenly spaced frequencies, in single precision.

    Parameters
    ----------
    phases : each row's phase at the first grid frequency, in turns.
    modes : the grid frequencies wanted, as multiples of the first.
    """

    def __init__(self, phases: Array, modes: range) -> None:
        fine = np.exp(2j * np.pi * np.outer(np.arange(_CHUNK), phases))
        waves = (
            np.exp(2j * np.pi * first * phases) * fine[: modes.stop - first]
            for first in modes[::_CHUNK]
        )
        self._chunks = [np.vstack([w.real, w.imag]).astype(np.float32) for w in waves]

    def largest_powers(self, block: Array) -> Array:
        """Return the largest squared Fourier sum of each column."""
        largest = np.zeros(block.shape[1], block.dtype)
        for chunk in self._chunks:
            squares, half = chunk @ block, len(chunk) // 2
            np.square(squares, out=squares)
            squares[:half] += squares[half:]
            np.maximum(largest, squares[:half].max(axis=0), out=largest)
        return largest
