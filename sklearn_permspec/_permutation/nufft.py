"""The non-uniform FFT: Fourier sums at uneven times, or of awkward lengths.

Each value is shared among a few grid points by a Kaiser-Bessel kernel. The FFT of
the grid, divided by the kernel's own transform, is then the direct sum to about six
digits. The sharing is one sparse matrix, built once for all permutations.

References
----------
Beatty, Nishimura and Pauly (2005), "Rapid gridding reconstruction with a minimal
    oversampling ratio", IEEE Transactions on Medical Imaging 24.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft, sparse, special

from .._utils.numerics import BATCH_SIZE, CACHE_SIZE, Array
from .._utils.series import Sampling

# Budgets, for six digits: the grid points that share a value, and their density.
_WIDTH = 8
_UPSAMPLING = 1.5
_SHAPE = 0.98 * np.pi * _WIDTH * (1 - 0.5 / _UPSAMPLING)


class Spreader:
    """Prepares the sums of values * exp(-2 pi i k phases) for all |k| < n_modes."""

    def __init__(self, phases: Array, n_modes: int) -> None:
        wanted = max(int(2 * _UPSAMPLING * n_modes), 2 * _WIDTH)
        self.length: int = fft.next_fast_len(wanted, real=True)
        self._phases = phases
        self._matrices: dict[type, sparse.csc_array] = {}

    def spread(self, block: Array) -> Array:
        """Map values, shape (n, k), to the grid, shape (length, k)."""
        precision = block.real.dtype.type
        if precision not in self._matrices:
            self._matrices[precision] = self._matrix(precision)
        grid: Array = self._matrices[precision] @ block
        return grid

    def _matrix(self, precision: type) -> sparse.csc_array:
        n = len(self._phases)
        index = np.int32 if max(n * _WIDTH, self.length) < 2**31 else np.int64
        weights: Array = np.empty((n, _WIDTH), precision)
        points: Array = np.empty((n, _WIDTH), index)
        places = self._phases * self.length
        for k in range(_WIDTH):  # A column at a time, to save memory.
            nearby = np.ceil(places - _WIDTH / 2) + k
            distances = (nearby - places) / (_WIDTH / 2)
            kernel = special.i0(_SHAPE * np.sqrt(np.maximum(1 - distances**2, 0)))
            weights[:, k] = kernel / special.i0(_SHAPE)
            points[:, k] = nearby % self.length
        starts = np.arange(0, weights.size + 1, _WIDTH, dtype=index)
        parts = (weights.ravel(), points.ravel(), starts)
        return sparse.csc_array(parts, shape=(self.length, n))

    def gains(self, modes: Array) -> Array:
        """Return the factors that undo the kernel's damping of these modes."""
        root = np.sqrt(_SHAPE**2 - (np.pi * _WIDTH * modes / self.length) ** 2)
        gains: Array = special.i0(_SHAPE) * root / (_WIDTH * np.sinh(root))
        return gains


# Columns that were observed together, and the steps of one fit, share their matrices.
_SPREADERS: WeakKeyDictionary[Sampling, dict[tuple[int, int], Spreader]] = (
    WeakKeyDictionary()
)


def spreader_for(sampling: Sampling, oversample: int, n_modes: int) -> Spreader:
    """Return the spreader for a grid `oversample` times finer than the Fourier one."""
    known, key = _SPREADERS.setdefault(sampling, {}), (oversample, n_modes)
    if key not in known:
        known[key] = Spreader(sampling.offsets / oversample, n_modes)
    return known[key]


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
