"""The non-uniform FFT: Fourier sums at uneven times, or of awkward lengths.

Each value is shared among a few grid points by a Kaiser-Bessel kernel. The FFT of
the grid, divided by the kernel's own transform, is then the direct sum to about six
digits. The sharing is one sparse matrix, built once for all permutations.

A band that is wide beside the rows is taken in segments, each shifted to frequency 0.
Their FFTs fit in the cache, so time grows only in step with the band.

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
_SEGMENT = 4096  # A budget, in modes.
_SHAPE = 0.98 * np.pi * _WIDTH * (1 - 0.5 / _UPSAMPLING)


class Spreader:
    """Gives the sums of values * exp(-2 pi i k phases) for all |k| < n_modes."""

    def __init__(self, phases: Array, n_modes: int, is_complex: bool) -> None:
        self._phases, self._is_complex = phases, is_complex
        count = n_modes // max(_SEGMENT, 8 * len(phases))
        self._is_whole = is_complex or count < 2
        self._half = half = -(-n_modes // (2 * max(count, 1)))
        self._middles = [0] if self._is_whole else range(half, n_modes + half, 2 * half)
        wanted = int(2 * _UPSAMPLING * (n_modes if self._is_whole else half))
        self._size: int = fft.next_fast_len(max(wanted, 2 * _WIDTH), real=True)
        self.length = self._size * (1 if self._is_whole else 2 * len(self._middles))
        self._matrices: dict[type, list[sparse.csc_array]] = {}

    def transform(self, block: Array) -> Array:
        """Map values, shape (n, k), to a row for each mode, still to take `gains`."""
        precision, half = block.real.dtype.type, self._half
        if precision not in self._matrices:
            self._matrices[precision] = self._spreading(precision)
        matrices = self._matrices[precision]
        if self._is_whole:
            transform = fft.fft if self._is_complex else fft.rfft
            return np.asarray(transform(matrices[0] @ block, axis=0))
        block = block.astype(matrices[0].dtype)
        sums = np.empty((len(matrices), 2 * half, block.shape[1]), block.dtype)
        for segment, matrix in zip(sums, matrices, strict=True):
            grid = fft.fft(matrix @ block, axis=0, overwrite_x=True)
            segment[:half], segment[half:] = grid[-half:], grid[:half]
        return sums.reshape(-1, block.shape[1])

    def _spreading(self, precision: type) -> list[sparse.csc_array]:
        n = len(self._phases)
        index = np.int32 if max(n * _WIDTH, self._size) < 2**31 else np.int64
        weights: Array = np.empty((n, _WIDTH), precision)
        points: Array = np.empty((n, _WIDTH), index)
        places = self._phases * self._size
        for k in range(_WIDTH):  # A column at a time, to save memory.
            nearby = np.ceil(places - _WIDTH / 2) + k
            distances = (nearby - places) / (_WIDTH / 2)
            kernel = special.i0(_SHAPE * np.sqrt(np.maximum(1 - distances**2, 0)))
            weights[:, k] = kernel / special.i0(_SHAPE)
            points[:, k] = nearby % self._size
        starts, matrices = np.arange(0, weights.size + 1, _WIDTH, dtype=index), []
        for middle in self._middles:
            cells = weights
            if middle:
                shift = np.exp(-2j * np.pi * middle * self._phases)[:, None]
                cells = (weights * shift).astype(
                    np.promote_types(precision, np.complex64)
                )
            parts = cells.ravel(), points.ravel(), starts
            matrices.append(sparse.csc_array(parts, shape=(self._size, n)))
        return matrices

    def gains(self, modes: Array) -> Array:
        """Return the factors that undo the kernel's damping of these modes."""
        if not self._is_whole:
            modes = modes % (2 * self._half) - self._half
        root = np.sqrt(_SHAPE**2 - (np.pi * _WIDTH * modes / self._size) ** 2)
        gains: Array = special.i0(_SHAPE) * root / (_WIDTH * np.sinh(root))
        return gains


# Columns that were observed together, and the steps of one fit, share their matrices.
_SPREADERS: WeakKeyDictionary[Sampling, dict[tuple[int, ...], Spreader]] = (
    WeakKeyDictionary()
)


def spreader_for(
    sampling: Sampling, oversample: int, n_modes: int, is_complex: bool = False
) -> Spreader:
    """Return the spreader for a grid `oversample` times finer than the Fourier one."""
    known, key = _SPREADERS.setdefault(sampling, {}), (oversample, n_modes, is_complex)
    if key not in known:
        known[key] = Spreader(sampling.offsets / oversample, n_modes, is_complex)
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
