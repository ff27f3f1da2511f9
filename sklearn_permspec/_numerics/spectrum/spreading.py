"""Fourier sums at uneven times, by spreading values onto a regular grid.

Each value is shared among a few grid points by a Kaiser-Bessel kernel. The FFT of
the grid, divided by the kernel's own transform, is then the direct sum to about six
digits. The sharing is one sparse matrix, built once for all permutations.
"""

import numpy as np
from scipy import fft, sparse, special

from ..arrays import Array

_WIDTH = 8
_UPSAMPLING = 1.5
_SHAPE = 0.98 * np.pi * _WIDTH * (1 - 0.5 / _UPSAMPLING)


class Spreader:
    """Prepares the sums of values * exp(-2 pi i k phases) for all |k| < n_modes."""

    def __init__(self, phases: Array, n_modes: int) -> None:
        wanted = max(int(2 * _UPSAMPLING * n_modes), 2 * _WIDTH)
        self.length: int = fft.next_fast_len(wanted, real=True)
        places = phases[:, None] * self.length
        points = np.ceil(places - _WIDTH / 2) + np.arange(_WIDTH)
        distances = (points - places) / (_WIDTH / 2)
        weights = special.i0(_SHAPE * np.sqrt(np.maximum(1 - distances**2, 0)))
        self._double = sparse.csc_matrix(
            (
                weights.ravel() / special.i0(_SHAPE),
                points.astype(np.int64).ravel() % self.length,
                np.arange(0, weights.size + 1, _WIDTH),
            ),
            shape=(self.length, len(phases)),
        ).tocsr()
        self._single = self._double.astype(np.float32)

    def spread(self, block: Array) -> Array:
        """Map values, shape (n, k), to the grid, shape (length, k)."""
        is_single = block.real.dtype == np.float32
        grid: Array = (self._single if is_single else self._double) @ block
        return grid

    def gains(self, modes: Array) -> Array:
        """Return the factors that undo the kernel's damping of these modes."""
        root = np.sqrt(_SHAPE**2 - (np.pi * _WIDTH * modes / self.length) ** 2)
        gains: Array = special.i0(_SHAPE) * root / (_WIDTH * np.sinh(root))
        return gains
