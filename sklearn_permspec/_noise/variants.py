"""The noise model's two variants: for uneven times, and for long records.

A long record is whitened by the noise model so far, which keeps slow power from
leaking. Its periodogram I is averaged over narrow bands, and the next model is that
whose spectral density S minimizes Whittle's approximation, sum(log S + I / S).
"""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np
from scipy import fft

from .._utils.numerics import LONG, MAX_ROUNDS, Array, even_length
from .family import Family, best_start, refine
from .model import NoiseModel
from .whitening import Decay, TimeGrid, without_ties

_N_BANDS = 128  # A budget: so many are even in frequency, and as many in octaves.


class DecayFamily(Family):
    """A point is the log memory, the log of 1 + variance, the kind and a log floor."""

    noise = Decay

    def shapes(self, points: Array) -> Array:
        """Map points, shape (k, 4), to the coefficients that `Decay` takes."""
        shapes = np.exp(points)
        shapes[:, 1] -= 1
        shapes[:, 2] = points[:, 2] > 0.5
        # Smooth noise with a longer memory would be all trend.
        longest = np.exp(self.highest[0]) / 20 ** shapes[:, 2]
        shapes[:, 0] = np.minimum(shapes[:, 0], longest)
        return shapes


class UnevenNoiseModel(NoiseModel):
    """It knows no spectrum but its own, since a peak's neighbours are its aliases."""

    @classmethod
    def white(cls, time_grid: TimeGrid, trend: Array) -> NoiseModel:
        """Return the noise model to start from."""
        assert time_grid.gaps is not None
        gaps = without_ties(time_grid.gaps)
        shortest, span = np.log([np.quantile(gaps, 0.05), gaps.sum()])
        memories = np.linspace(shortest, span - 1, 6)
        floor = 0 if time_grid.variances is None else 6
        # The given errors may be all of the scatter, some of it, or next to none.
        white = [(0, 0, 0, level) for level in {0, floor / 3, floor}]
        starts = [*sorted(white), *product(memories, (0.1, 1, 4), (0, 1), [0])]
        lowest, highest = (shortest, 0, 0, -floor), (span + np.log(10), 9, 1, floor)
        family = DecayFamily(False, *map(np.array, (starts, lowest, highest)))
        return cls(time_grid, trend, family, np.zeros(4))

    @cached_property
    def shape(self) -> Array:
        """The coefficients of like noise at even steps, as `Arma` takes them."""
        memory, variance, is_smooth, _ = self.family.shapes(self.point[None])[0]
        pole = min(np.exp(-1 / memory), 0.9995) * (variance > 0)
        shocks = variance * (1 - pole**2) ** (1 + 2 * is_smooth) / (1 + is_smooth)
        error = min(1 / shocks, 1e5) if pole else 0.0
        return np.array([pole * (1 + is_smooth), -is_smooth * pole**2, 0, error])

    def without_memory(self) -> "UnevenNoiseModel":
        """Return the white part alone."""
        return replace(self, point=self.point * (0, 0, 0, 1))

    @property
    def white_variances(self) -> Array:
        """The variance of the white part, in each row."""
        own, floor = self.time_grid.variances, np.exp(self.point[3])
        return (
            np.ones(len(self.time_grid)) if own is None else (own + floor) / (1 + floor)
        )

    def with_white_variances(self, variances: Array) -> "UnevenNoiseModel":
        """Let the white part have just these."""
        point = np.append(self.point[:3], -50)
        return replace(
            self, time_grid=replace(self.time_grid, variances=variances), point=point
        )

    def weighed(self, innovations: Array) -> Array:
        """Return them as they are: the scan weighs each shuffle afresh."""
        return innovations

    def excess_noise(self, innovations: Array) -> None:
        """Return nothing."""

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        places = np.log(np.abs(frequencies) * self.time_grid.step + 1e-300)
        return np.asarray(np.exp(np.interp(places, *self._probed)))

    @cached_property
    def _probed(self) -> tuple[Array, Array]:
        gaps = self.time_grid.gaps
        assert gaps is not None
        short_gap = np.quantile(without_ties(gaps), 0.1)
        turns = np.geomspace(1.5 / gaps.sum(), 3 / short_gap, 16)
        waves = np.exp(2j * np.pi * np.outer(turns, np.append(0, gaps.cumsum())))
        energies = (self.whiten(np.vstack([waves.real, waves.imag])) ** 2).sum(axis=1)
        logs = np.log(energies.reshape(2, -1).mean(axis=0))
        # It only rises, but for a probe at which the times themselves repeat.
        return np.log(turns), np.maximum.accumulate(logs)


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
    s = 4 * np.sin(np.pi * turns) ** 2  # In which poles near 1 lose no digits.
    poles = (1 - a1 - a2) ** 2 + s * (a1 * (1 - a2) + 4 * a2 - a2 * s)
    return np.asarray(((1 + theta) ** 2 - theta * s) / poles + error)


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
