"""Powers by direct sums, which beat the FFT where rows are few and frequencies many."""

import numpy as np

from ..arrays import Array
from ..limits import BATCH_SIZE, CACHE_SIZE


class DirectSums:
    """The waves of evenly spaced frequencies, in single precision.

    Parameters
    ----------
    phases : each row's phase at the first grid frequency, in turns.
    modes : the grid frequencies wanted, as multiples of the first.
    """

    def __init__(self, phases: Array, modes: range) -> None:
        self._size = size = CACHE_SIZE // len(phases)  # Frequencies at a time.
        fine = np.exp(2j * np.pi * np.outer(np.arange(size), phases))
        waves = (
            np.exp(2j * np.pi * first * phases) * fine[: modes.stop - first]
            for first in modes[::size]
        )
        self._chunks = [np.vstack([w.real, w.imag]).astype(np.float32) for w in waves]

    @classmethod
    def if_quicker(cls, phases: Array, modes: Array) -> "DirectSums | None":
        """Prepare consecutive modes, if the rows are few and the waves fit in 64 MB."""
        if len(phases) > 150 or not 0 < len(phases) * len(modes) <= 16 * BATCH_SIZE:
            return None
        return cls(phases, range(modes[0], modes[-1] + 1))

    def largest_scores(self, block: Array, slopes: Array, offsets: Array) -> Array:
        """Return each column's best score, which is linear in a squared Fourier sum."""
        largest = np.full(block.shape[1], -np.inf, block.dtype)
        for index, chunk in enumerate(self._chunks):
            own = slice(index * self._size, (index + 1) * self._size)
            squares = chunk @ block
            scores, sines = np.split(np.square(squares, out=squares), 2)
            scores += sines
            scores *= slopes[own]
            scores += offsets[own]
            np.maximum(largest, scores.max(axis=0), out=largest)
        return largest
