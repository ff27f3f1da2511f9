"""What a noise model of four numbers can misjudge: the local level of the spectrum.

The level at each frequency is taken to be uncertain: inverse gamma, with a shape that
says how well the bands of the whitened spectrum agree. A peak then counts by how far
it stands above its neighbours, however few they are. Where the bands agree, the shape
is infinite and nothing changes.

A moving average, or a change over a year, leaves regular lobes instead. Those are an MA
term at lag L, whose spectrum is 1 - d cos(2 pi L f).
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, special

from .._utils.numerics import DECISIVE, Array, even_length
from .whitening import TimeGrid

# Tuned: neighbours lie within this factor in frequency, and this many Fourier bins.
_FACTOR, _BINS = 2.5, 32
_LINE = 5.0  # Tuned: an ordinate of so many times the level is a line, and is clipped.
_KEPT = 1 - np.exp(-_LINE)  # The share of the noise that clipping leaves.
_SHAPES = 2.0 ** np.arange(-1, 9)[:, None]
_NEAREST = 3  # Tuned, in Fourier bins: a lobe or a cliff shows within so few.
_VAGUE = 0.25  # Tuned: a shape that stands for no knowledge.
_SURE = 1e9  # A bound: a shape that stands for infinity.
_CLEAR = 3.0  # Tuned: the log likelihood by which the bands must differ.

_DEEPEST = 0.9  # Tuned: some power always leaks into the dips.


@dataclass(frozen=True)
class Neighbours:
    """For each ordinate: the shape and the scale of its level, given its neighbours."""

    shapes: Array
    scales: Array

    @classmethod
    def of(cls, powers: Array, oversample: float) -> "Neighbours | None":
        """Describe powers that average 1, from one grid step up; None if all agree."""
        n_bins = int(len(powers) / oversample + 1e-9)
        if n_bins < 2 * _BINS:  # The noise model can follow so short a spectrum.
            return None
        shape, levels = _agreement(whole_bins(powers, oversample))
        n_slow = n_bins // _BINS
        # Only so many ordinates are in doubt, and these are their neighbours too.
        n_all = len(powers)
        if shape is None:
            powers = powers[: round(_FACTOR * n_slow * oversample)]
        steps = np.arange(1.0, len(powers) + 1)
        # However well the bands agree, the slowest bins are too few to have had a say.
        slow = np.where(steps <= n_slow * oversample, steps / oversample, _SURE)
        prior = np.minimum(np.maximum(slow, 1), shape or _SURE)
        levels = levels[np.clip(steps / oversample - 1, 0, n_bins - 1).astype(np.intp)]
        found = cls._within(_BINS, powers, oversample, prior, levels)
        rest = np.full(n_all - len(powers), _SURE)
        return cls(np.append(found.shapes, rest), np.append(found.scales, rest))

    @classmethod
    def nearest(cls, powers: Array, oversample: float) -> "Neighbours":
        """Describe each ordinate by its few nearest neighbours, and little else."""
        levels = np.full(len(powers), 4.0)
        if wide := cls.of(powers, oversample):
            levels *= wide.levels
        return cls._within(_NEAREST, powers, oversample, _VAGUE, levels)

    @classmethod
    def _within(
        cls,
        bins: int,
        powers: Array,
        oversample: float,
        prior: Array | float,
        levels: Array | float,
    ) -> "Neighbours":
        steps = np.arange(1.0, len(powers) + 1)
        edges = [
            np.maximum(steps / _FACTOR, steps - bins * oversample),
            steps - oversample,
            steps + oversample - 1,
            np.minimum(steps * _FACTOR, steps + bins * oversample),
        ]
        # The level and the slope took the power below one cycle in the record.
        low, below, above, high = np.rint(
            np.clip(edges, min(oversample - 1, len(powers)), len(powers))
        ).astype(np.intp)
        low, high = np.minimum(low, below), np.maximum(high, above)
        shapes = prior + (below - low + high - above) / oversample
        for _ in range(2):
            totals = np.append(0, np.cumsum(np.minimum(powers, _LINE * levels)))
            sums = totals[below] - totals[low] + totals[high] - totals[above]
            scales = prior + sums / (oversample * _KEPT)
            levels = scales / shapes
        return cls(shapes, scales)

    @property
    def levels(self) -> Array:
        """The noise's power at each ordinate."""
        return np.asarray(self.scales / self.shapes)

    def standardize(self, powers: Array) -> Array:
        """Return powers that would be as surprising, were the level known to be 1."""
        # None may gain: quiet neighbours can be the hole that a fitted term has left.
        return np.asarray(
            np.minimum(self.shapes * np.log1p(powers / self.scales), powers)
        )


def excess_noise(innovations: Array, time_grid: TimeGrid) -> Array | None:
    """Return how many times the noise exceeds the noise model's, from frequency 0 up.

    The frequencies divide half a turn in each step evenly. None stands for all ones.
    """
    if len(time_grid) <= 8 * _BINS:  # The noise model can follow so short a spectrum.
        return None
    length = even_length(time_grid.n_steps)
    powers = np.abs(fft.rfft(time_grid.spread(innovations), length)[1:]) ** 2
    found = Neighbours.of(powers / (powers.mean() + 1e-300), 1)
    if found is None:
        return None
    return np.asarray(np.maximum(np.append(found.levels[0], found.levels), 1))


def lobes_gain(powers: Array, oversample: float) -> float:
    """Return the log likelihood by which the nearest neighbours foretell powers better.

    They do where the spectrum has cliffs or lobes, as that of smoothed noise has.
    """
    whole = whole_bins(powers, oversample)
    if len(whole) < _BINS:
        return -np.inf
    wide, near = Neighbours.of(whole, 1), Neighbours.nearest(whole, 1)
    # A dead band must not decide it, though more neighbours are surer of its depth.
    usual = np.maximum(wide.levels if wide else 1.0, near.levels.min())
    return _surprise(whole, usual) - _surprise(whole, near.levels)


def whole_bins(powers: Array, oversample: float) -> Array:
    """Return the powers of a finer grid that are nearest the Fourier frequencies."""
    numbers = np.arange(1, int(len(powers) / oversample + 1e-9) + 1)
    places = np.rint(numbers * oversample).astype(np.intp) - 1
    return np.asarray(powers.take(places, mode="clip"))


def _surprise(powers: Array, levels: Array) -> float:
    """Return minus the log likelihood of powers, in which no line counts for much."""
    return float(np.sum(np.log(levels) + np.minimum(powers / levels, _LINE)))


def _agreement(powers: Array) -> tuple[float | None, Array]:
    """Return the shape of the levels' distribution, and a rough level in each bin."""
    octaves, narrow = _bands(len(powers))
    table = np.append(powers, np.inf)[narrow.members()]
    table.sort(axis=1)
    medians = table[np.arange(len(table)), (narrow.counts - 1) // 2] / np.log(2)
    rough = medians.repeat(narrow.counts)
    ordered = np.sort(rough)
    middle = (ordered[(len(rough) - 1) // 2] + ordered[len(rough) // 2]) / 2
    rough = np.maximum(rough, middle)
    clipped = np.minimum(powers, _LINE * rough)
    clipped /= clipped.sum() / len(clipped) + 1e-300
    # Octaves show a slope or a slow excess, and narrower bands show a bump.
    shapes = [octaves.shape(clipped)]
    if len(powers) > 4 * _BINS:
        shapes.append(narrow.shape(clipped))
    return min(filter(None, shapes), default=None), rough


class _Bands:
    """A division of the Fourier bins. No band counts for more than a neighbourhood."""

    def __init__(self, starts: Array, n_bins: int) -> None:
        self._starts, self._n_bins = starts, n_bins
        self.counts = np.diff(starts, append=n_bins)
        self._worths = worths = np.minimum(self.counts, 2 * _BINS)
        self._fixed = (
            special.gammaln(_SHAPES + worths)
            - special.gammaln(_SHAPES)
            - worths * np.log(_SHAPES)
        ).sum(axis=1)

    def members(self) -> Array:
        """Return each band's bins, in a row filled up with the bin after the last."""
        places = np.arange(self.counts.max(), dtype=np.int32)
        is_own = places < self.counts[:, None]
        return np.where(is_own, self._starts[:, None] + places, self._n_bins)

    def shape(self, powers: Array) -> float | None:
        """Return the likeliest shape for their levels; None if they agree."""
        sums = np.add.reduceat(powers, self._starts) * self._worths / self.counts
        losses = (_SHAPES + self._worths) * np.log1p(sums / _SHAPES) - sums
        gains = self._fixed - losses.sum(axis=1)
        return float(_SHAPES[gains.argmax(), 0]) if gains.max() > _CLEAR else None


@lru_cache(maxsize=4)
def _bands(n_bins: int) -> tuple[_Bands, _Bands]:
    """Return the octaves, and the same cut to the width of a neighbourhood."""
    width = 2 * _BINS
    doublings = 2 ** np.arange(int(np.log2(n_bins)) + 1) - 1
    narrow = np.append(
        doublings[doublings < width - 1], np.arange(width - 1, n_bins, width)
    )
    return _Bands(doublings, n_bins), _Bands(narrow, n_bins)


@dataclass(frozen=True)
class SeasonalMA:
    """A ripple in a whitened spectrum.

    Attributes
    ----------
    lag : in steps.
    depth : that of its dips, as a share of the mean power.
    gain : in log likelihood, over a level spectrum.
    """

    lag: int
    depth: float
    gain: float = 0.0

    @classmethod
    def detect(cls, innovations: Array, time_grid: TimeGrid) -> "SeasonalMA | None":
        """Return the plainest one, if Whittle's likelihood leaves no doubt of it."""
        length = even_length(time_grid.n_steps)
        powers = np.abs(fft.rfft(time_grid.spread(innovations), length)) ** 2
        middle = np.partition(powers, len(powers) // 2)[len(powers) // 2]
        powers = np.minimum(powers, _LINE * middle / math.log(2)) + 1e-300
        covariances = fft.irfft(powers)[: max(length // 4, 3)]
        lag = int(covariances[2:].argmin()) + 2
        depth = -2 * float(covariances[lag] / covariances[0])
        seasonal_ma = cls(lag, min(max(depth, 0.0), _DEEPEST))
        levels = seasonal_ma.levels(fft.rfftfreq(length))
        gain = len(powers) * math.log(powers.sum() / powers.dot(1 / levels))
        gain -= np.log(levels).sum() + math.log(len(covariances))
        return replace(seasonal_ma, gain=gain) if 2 * gain > DECISIVE else None

    def levels(self, turns: Array) -> Array:
        """Return the noise's power at some frequencies, in turns a step."""
        return np.asarray(1 - self.depth * np.cos(2 * np.pi * self.lag * turns))

    def undone(self, series: Array) -> Array:
        """Level the lobes of a series without gaps, less the line between its ends."""
        n, length = len(series), even_length(len(series))
        transform = fft.rfft(series - np.linspace(series[0], series[-1], n), length)
        transform /= np.sqrt(self.levels(fft.rfftfreq(length)))
        return np.asarray(fft.irfft(transform, length)[:n])
