"""Broad bumps that a long record's spectrum keeps after whitening."""

import numpy as np
from scipy import fft

from ..arrays import Array
from .lattice import Lattice

_BINS = 64  # A median over so many Fourier bins is blind to lines.
_CLEAR = 3.0  # Standard errors.


def local_levels(powers: Array, oversample: float) -> Array:
    """Return how far the noise near each frequency exceeds the typical; else 1.

    No short formula follows every rise and fall in a real spectrum, and given enough
    rows each rise would pass for a signal.
    """
    width = round(_BINS * oversample)
    if len(powers) < 3 * width:
        return np.ones(len(powers))
    hop = width // 4
    medians = np.median(
        np.lib.stride_tricks.sliding_window_view(powers, width)[::hop], 1
    )
    typical = max(float(np.median(powers)), float(powers.mean()) * np.log(2), 1e-300)
    # The log of an exponential's median has a standard error of 1 / (log 2 root n).
    limit = np.exp(_CLEAR / (np.log(2) * np.sqrt(2 * _BINS)))
    levels = np.where(medians > limit * typical, medians / typical, 1.0)
    return np.interp(
        np.arange(len(powers)), np.arange(len(levels)) * hop + width / 2, levels
    )


def without_bumps(innovations: Array, lattice: Lattice) -> Array:
    """Filter the broad bumps out of a whitened series."""
    transform = fft.rfft(lattice.spread(innovations))
    levels = local_levels(np.abs(transform) ** 2, lattice.n_slots / len(lattice))
    if levels.max() == 1:
        return innovations
    return lattice.gather(fft.irfft(transform / np.sqrt(levels), lattice.n_slots))
