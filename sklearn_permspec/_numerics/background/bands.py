"""The background of a long record, fitted to sums that do not grow with its rows.

The series is whitened by the background so far, which keeps slow power from leaking.
Its periodogram is averaged over narrow bands, and Whittle's likelihood of those
averages picks the next background.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from ..arrays import Array, even_length
from ..limits import LONG, MAX_ROUNDS
from .lattice import Lattice
from .model import Background
from .search import best_start, refine
from .shapes import Family
from .uneven import UnevenBackground

_N_BANDS = 128  # A budget: so many are even in frequency, and as many in octaves.


class BandBackground(Background):
    """It whitens exactly, as any other. Only its shape is found more cheaply."""

    def fitted_to(
        self, series: Array, family: Family | None = None, to_beat: float = np.inf
    ) -> "BandBackground":
        """Return the shape that suits a series best: by default, in the same family."""
        family, n, current = family or self.family, self.n_free, self
        length = even_length(self.lattice.n_slots)
        firsts, counts, turns = _bands(length)
        for _ in range(MAX_ROUNDS):
            grid = self.lattice.spread(current.innovations(series))
            sums = np.add.reduceat(np.abs(fft.rfft(grid, length)) ** 2, firsts)
            powers = sums / length**2 * _density(current.shape[None], turns)[0] * n
            errors = partial(
                _whittle_errors, family, powers, counts / counts.sum(), turns
            )
            is_own = family is current.family
            starts = (
                np.vstack([current.point, family.starts]) if is_own else family.starts
            )
            # A band's error is the root of a power, which hides half of the curvature.
            start, _ = best_start(starts, errors(starts), n)
            point = refine(family, start, errors, n, stiffness=2)
            if is_own and np.array_equal(point, current.point):
                break
            before = current.shape
            current = replace(current, family=family, point=point)
            ratios = np.divide(*_density(np.array([before, current.shape]), turns))
            if np.ptp(np.log(ratios)) < 3:  # Too small a change for leakage to matter.
                break
        return current

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        lattice = self.lattice
        if len(lattice) < 0.95 * lattice.n_slots:
            return super().precision_at(frequencies)
        weight = len(lattice) if lattice.scales is None else np.sum(lattice.scales**-2)
        turns = frequencies * lattice.step
        folded = np.maximum(np.abs(turns - np.rint(turns)), 1.5 / lattice.n_slots)
        return np.asarray(weight / 2 / _density(self.shape[None], folded)[0])


def white_background(lattice: Lattice, trend: Array) -> Background:
    """Return the background to start from, of the kind that suits the times."""
    # Gaps blur the bands, but only the right shape whitens the rows that are there.
    is_long = np.count_nonzero(np.diff(lattice.slots) == 1) >= max(
        LONG, 0.8 * len(lattice)
    )
    kind = BandBackground if is_long and lattice.is_plain else Background
    if lattice.gaps is not None:
        kind = UnevenBackground
    return kind.white(lattice, trend)


def _density(shapes: Array, turns: Array) -> Array:
    """Return each shape's spectral density at some frequencies, in turns a step."""
    a1, a2, theta, error = shapes.T[:, :, None]
    z = np.exp(-2j * np.pi * turns)
    return np.asarray(np.abs((1 + theta * z) / (1 - (a1 + a2 * z) * z)) ** 2 + error)


def _whittle_errors(
    family: Family, powers: Array, shares: Array, turns: Array, points: Array
) -> Array:
    """Return, for each point, errors whose least squares is Whittle's likelihood."""
    densities = _density(family.shapes(points), turns)
    return np.asarray(
        np.sqrt(powers / densities * np.exp(np.log(densities) @ shares)[:, None])
    )


@lru_cache(maxsize=4)
def _bands(length: int) -> tuple[Array, Array, Array]:
    """Return each band's first Fourier bin, its number of bins, and its frequency."""
    n_bins = length // 2
    slow = np.geomspace(1, n_bins, _N_BANDS, endpoint=False)
    even = np.linspace(1, n_bins, _N_BANDS, endpoint=False)
    firsts = np.unique(np.append(slow, even).astype(np.intp))
    counts = np.diff(firsts, append=n_bins + 1)
    return firsts, counts, (firsts + (counts - 1) / 2) / length
