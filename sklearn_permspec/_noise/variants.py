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

from .._utils.numerics import LONG, MAX_ROUNDS, TINY, Array, even_length
from .family import FEWEST_TURNS, MAX_ERROR, MAX_POLE, Family, best_start, refine
from .model import NoiseModel
from .whitening import Decay, TimeGrid, without_ties

_N_BANDS = 128  # A budget: so many are even in frequency, and as many in octaves.
# A budget, in the log of the density: under a smaller change, leakage does not matter.
_SMALL_CHANGE = 3
# Bounds: the share of rows that must follow on without a gap for bands to be sharp,
_ADJACENT = 0.8
# and the share of steps that must be seen for the density to give a sinusoid's energy.
_NEARLY_COMPLETE = 0.95

# Bounds on uneven noise. Its longest memory is so many spans, or if it is smooth so
# many times shorter, since it would then be all trend.
_MAX_SPANS = 10
_SMOOTH_IS_SHORTER = 20
_MAX_LOG_VARIANCE = 9
_MAX_LOG_FLOOR = 6
_NO_LOG_FLOOR = -50
# Budgets: the starts of a search, from a gap that is short by this quantile,
_SHORT_GAP = 0.05
_N_MEMORIES = 6
_LOG_VARIANCES = (0.1, 1, 4)
# and the probes of a spectrum, up to so many turns in a gap that is short by this one.
_N_PROBES = 16
_PROBED_TURNS = 3
_PROBED_GAP = 0.1


class DecayFamily(Family):
    """A point is the log memory, the log of 1 + variance, the kind and a log floor."""

    noise = Decay

    def shapes(self, points: Array) -> Array:
        """Map points, shape (k, 4), to the coefficients that `Decay` takes."""
        shapes = np.exp(points)
        shapes[:, 1] -= 1
        is_smooth = points[:, 2] > 0.5  # The kind is 0 or 1, but for a nudge.
        shapes[:, 2] = is_smooth
        longest = np.exp(self.highest[0]) / np.where(is_smooth, _SMOOTH_IS_SHORTER, 1)
        shapes[:, 0] = np.minimum(shapes[:, 0], longest)
        return shapes


class UnevenNoiseModel(NoiseModel):
    """It knows no spectrum but its own, since a peak's neighbours are its aliases."""

    @classmethod
    def white(cls, time_grid: TimeGrid, trend: Array) -> NoiseModel:
        """Return the noise model to start from."""
        assert time_grid.gaps is not None
        gaps = without_ties(time_grid.gaps)
        shortest, span = np.log([np.quantile(gaps, _SHORT_GAP), gaps.sum()])
        memories = np.linspace(shortest, span - 1, _N_MEMORIES)
        floor = 0 if time_grid.variances is None else _MAX_LOG_FLOOR
        # The given errors may be all of the scatter, some of it, or next to none.
        white = [(0, 0, 0, level) for level in {0, floor / 3, floor}]
        starts = [*sorted(white), *product(memories, _LOG_VARIANCES, (0, 1), [0])]
        lowest = (shortest, 0, 0, -floor)
        highest = (span + np.log(_MAX_SPANS), _MAX_LOG_VARIANCE, 1, floor)
        family = DecayFamily(False, *map(np.array, (starts, lowest, highest)))
        return cls(time_grid, trend, family, np.zeros(4))

    @property
    def shape(self) -> Array:
        """The coefficients of like noise at even steps, as `Arma` takes them.

        Rough noise has one pole, and smooth noise a double one. Their shocks have unit
        variance there, so the white part's is the reciprocal of theirs here.
        """
        memory, variance, is_smooth, _ = self.family.shapes(self.point[None])[0]
        pole = min(np.exp(-1 / memory), MAX_POLE)
        if variance <= 0 or pole == 0:
            return np.zeros(4)
        if is_smooth:
            lags, shocks = (2 * pole, -(pole**2)), variance * (1 - pole**2) ** 3 / 2
        else:
            lags, shocks = (pole, 0), variance * (1 - pole**2)
        return np.array([*lags, 0, min(1 / shocks, MAX_ERROR)])

    def without_memory(self) -> "UnevenNoiseModel":
        """Return the white part alone."""
        return replace(self, point=np.array([0, 0, 0, self.point[3]]))

    @property
    def white_variances(self) -> Array:
        """The variance of the white part, in each row."""
        own, floor = self.time_grid.variances, np.exp(self.point[3])
        if own is None:
            return np.ones(len(self.time_grid))
        return np.asarray((own + floor) / (1 + floor))

    def with_white_variances(self, variances: Array) -> "UnevenNoiseModel":
        """Let the white part have just these."""
        point = np.append(self.point[:3], _NO_LOG_FLOOR)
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
        places = np.log(np.abs(frequencies) * self.time_grid.step + TINY)
        return np.asarray(np.exp(np.interp(places, *self._probed)))

    @cached_property
    def _probed(self) -> tuple[Array, Array]:
        """The logs of a few frequencies, and of the precisions there."""
        gaps = self.time_grid.gaps
        assert gaps is not None
        short_gap = np.quantile(without_ties(gaps), _PROBED_GAP)
        slowest, fastest = FEWEST_TURNS / gaps.sum(), _PROBED_TURNS / short_gap
        turns = np.geomspace(slowest, fastest, _N_PROBES)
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
            # Undo the whitening, to get the power of the series itself in each band.
            powers = sums / length**2 * _density(current.shape[None], turns)[0] * n
            errors = partial(
                _whittle_errors, family, powers, counts / counts.sum(), turns
            )
            is_own = family is current.family
            starts = family.starts
            if is_own:
                starts = np.vstack([current.point, starts])
            # A band's error is the root of a power, which hides half of the curvature.
            start, _ = best_start(starts, errors(starts), n)
            point = refine(family, start, errors, n, stiffness=2)
            if is_own and np.array_equal(point, current.point):
                break
            before = current.shape
            current = replace(current, family=family, point=point)
            old, new = _density(np.array([before, current.shape]), turns)
            if np.ptp(np.log(old / new)) < _SMALL_CHANGE:
                break
        return current

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        time_grid = self.time_grid
        if len(time_grid) < _NEARLY_COMPLETE * time_grid.n_steps:
            return super().precision_at(frequencies)
        # A unit sinusoid has an energy of 1/2 in each row, before it is whitened.
        scales = time_grid.scales
        weight = len(time_grid) if scales is None else np.sum(scales**-2)
        turns = frequencies * time_grid.step
        slowest = FEWEST_TURNS / time_grid.n_steps
        folded = np.maximum(np.abs(turns - np.rint(turns)), slowest)
        return np.asarray(weight / 2 / _density(self.shape[None], folded)[0])


def white_noise_model(time_grid: TimeGrid, trend: Array) -> NoiseModel:
    """Return the noise model to start from, of the kind that suits the times."""
    if time_grid.gaps is not None:
        return UnevenNoiseModel.white(time_grid, trend)
    # Gaps blur the bands, but only the right shape whitens the rows that are there.
    n_adjacent = np.count_nonzero(np.diff(time_grid.grid_index) == 1)
    if time_grid.is_plain and n_adjacent >= max(LONG, _ADJACENT * len(time_grid)):
        return WhittleNoiseModel.white(time_grid, trend)
    return NoiseModel.white(time_grid, trend)


def _density(shapes: Array, turns: Array) -> Array:
    """Return each shape's spectral density at some frequencies, in turns a step.

    That is |1 + theta z|² / |1 - a1 z - a2 z²|² + error, at z = exp(2 pi i turns).
    """
    a1, a2, theta, error = shapes.T[:, :, None]
    s = 4 * np.sin(np.pi * turns) ** 2  # |1 - z|², in which no digits are lost.
    poles = (1 - a1 - a2) ** 2 + s * (a1 * (1 - a2) + 4 * a2 - a2 * s)
    return np.asarray(((1 + theta) ** 2 - theta * s) / poles + error)


def _whittle_errors(
    family: Family, powers: Array, shares: Array, turns: Array, points: Array
) -> Array:
    """Return, for each point, errors whose least squares is Whittle's likelihood.

    With the noise's variance at its best, that is sum(I / S) times the geometric mean
    of S. The bands count in that mean by their `shares` of the Fourier bins.
    """
    densities = _density(family.shapes(points), turns)
    geometric_means = np.exp(np.log(densities) @ shares)[:, None]
    return np.asarray(np.sqrt(powers / densities * geometric_means))


@lru_cache(maxsize=4)
def _bands(length: int) -> tuple[Array, Array, Array]:
    """Return each band's first Fourier bin, its number of bins, and its frequency."""
    n_bins = length // 2
    slow = np.geomspace(1, n_bins, _N_BANDS, endpoint=False)
    even = np.linspace(1, n_bins, _N_BANDS, endpoint=False)
    firsts = np.unique(np.append(slow, even).astype(np.intp))
    counts = np.diff(firsts, append=n_bins + 1)
    return firsts, counts, (firsts + (counts - 1) / 2) / length
