"""Noise whose size follows the expected value, or the place in a cycle, or both."""

import math
from dataclasses import dataclass

import numpy as np

from .._utils.numerics import ENOUGH_ROWS, Array

# Budgets, in bins: the hours of a day, and enough to trace a smooth curve.
_MAX_PLACES = 24
_MAX_RANKS = 8
_MAX_SQUARE = 25  # A bound: no outlier counts for more than five standard deviations.


@dataclass(frozen=True)
class VarianceModel:
    """The log variance, as a sum of two curves through even or equally full bins.

    Attributes
    ----------
    expected, by_expected : some expected values, and the part that follows those.
    by_place : the part that follows the place, at the middles of even bins.
    """

    expected: Array
    by_expected: Array
    by_place: Array

    @classmethod
    def fit(
        cls, errors: Array, expected: Array, turns: Array, n_places: int
    ) -> "VarianceModel":
        """Give each bin its own size, as far as the bins clearly differ."""
        n = len(errors)
        squares = errors**2 + (1e-12 * errors.dot(errors) / n + 1e-300)
        # No few rows may set the first guess, by which the outliers are then known.
        usual = np.minimum(squares, np.sort(squares)[-min(3 + n // 200, n)]).mean()
        n_places = max(min(n_places, n // ENOUGH_ROWS, _MAX_PLACES), 1)
        places = _bins(turns, n_places)
        count = max(min(n // (4 * ENOUGH_ROWS), _MAX_RANKS), 1)
        edges = np.sort(expected)[np.arange(1, count) * n // count]
        ranks = np.unique(edges.searchsorted(expected, "right"), return_inverse=True)[1]
        middles = np.bincount(ranks, expected) / np.bincount(ranks)
        of_expected, of_place = usual, np.ones(n)
        for _ in range(2):
            tamed = np.minimum(squares, _MAX_SQUARE * of_expected * of_place)
            by_expected = _log_means(tamed / of_place, ranks, len(middles))
            of_expected = np.exp(np.interp(expected, middles, by_expected))
            by_place = _log_means(tamed / of_expected, places, n_places)
            of_place = np.exp(by_place)[places]
        return cls(middles, by_expected, by_place)

    @property
    def usual_size(self) -> float:
        """The geometric mean of the standard deviations, over the bins."""
        parts = self.by_expected, self.by_place
        return math.exp(sum(part.sum() / len(part) for part in parts) / 2)

    def places(self, turns: Array) -> Array:
        """Return the bin of each place."""
        return _bins(turns, len(self.by_place))

    def sizes(self, expected: Array, turns: Array | None) -> Array:
        """Return each row's standard deviation; with no turns, at a usual place."""
        logs = np.interp(expected, self.expected, self.by_expected)
        if turns is None:
            return np.asarray(np.exp((logs + self.by_place.mean()) / 2))
        return np.asarray(np.exp((logs + self.by_place[self.places(turns)]) / 2))


def _bins(turns: Array, count: int) -> Array:
    return np.asarray(np.floor(turns * count + 1e-6).astype(np.int64) % count)


def _log_means(squares: Array, bins: Array, count: int) -> Array:
    """Return each bin's log mean, shrunk toward the rest by James and Stein's rule."""
    n = len(squares)
    counts, mean = np.bincount(bins, minlength=count), float(squares.sum()) / n
    # One row's worth of the whole keeps a bin of zeros from seeming exact.
    worths = counts + 1.0
    means = (np.bincount(bins, squares, count) + mean) / worths
    ratios = squares / means[bins] - 1
    doubts = ratios.dot(ratios) / n / worths
    logs = np.log(means / mean)
    variance = max((logs**2 - doubts).dot(counts) / n, 0)
    return np.asarray(math.log(mean) + logs * variance / (variance + doubts + 1e-12))
