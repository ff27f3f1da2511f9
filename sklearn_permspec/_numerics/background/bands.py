"""The noise model of a long record, fitted to sums that do not grow with its rows.

The series is whitened by the noise model so far, which keeps slow power from leaking.
Its periodogram is averaged over narrow bands, and Whittle's likelihood of those
averages picks the next noise model.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from ..arrays import Array, even_length
from ..limits import LONG, MAX_ROUNDS
from .lattice import TimeGrid
from .model import NoiseModel
from .search import best_start, refine
from .shapes import Family
from .uneven import UnevenNoiseModel

_N_BANDS = 128  # A budget: so many are even in frequency, and as many in octaves.


class WhittleNoiseModel(NoiseModel):
    """It whitens exactly, as any other. Only its shape is found more cheaply."""

    def fitted_to(
        self, series: Array, family: Family | None = None, to_beat: float = np.inf
    ) -> "WhittleNoiseModel":
        """Return the shape that suits a series best: by default, in the same family."""
        family, n, current = family or self.family, self.n_free, self
        length = even_length(self.time_grid.n_steps)
        firsts, counts, turns = _bands(length)
        for _ in range(MAX_ROUNDS):
            grid = self.time_grid.spread(current.innovations(series))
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
        time_grid = self.time_grid
        if len(time_grid) < 0.95 * time_grid.n_steps:
            return super().precision_at(frequencies)
        weight = (
            len(time_grid) if time_grid.scales is None else np.sum(time_grid.scales**-2)
        )
        turns = frequencies * time_grid.step
        folded = np.maximum(np.abs(turns - np.rint(turns)), 1.5 / time_grid.n_steps)
        return np.asarray(weight / 2 / _density(self.shape[None], folded)[0])


def white_noise_model(time_grid: TimeGrid, trend: Array) -> NoiseModel:
    """Return the noise model to start from, of the kind that suits the times."""
    # Gaps blur the bands, but only the right shape whitens the rows that are there.
    is_long = np.count_nonzero(np.diff(time_grid.grid_index) == 1) >= max(
        LONG, 0.8 * len(time_grid)
    )
    kind = WhittleNoiseModel if is_long and time_grid.is_plain else NoiseModel
    if time_grid.gaps is not None:
        kind = UnevenNoiseModel
    return kind.white(time_grid, trend)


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
