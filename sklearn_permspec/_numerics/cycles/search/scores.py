"""One scale for sums of powers, over a period's harmonics or an effect's columns.

A score is about minus the log of the sum's p-value in normal noise, once its share of
alpha is allowed for. The scaling only spreads the power. The p-value comes from
permuting, whatever the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ...arrays import Array
from ...limits import DECISIVE

# Facts: the usual alphas. Scores are linear in the sums, and exact at these two.
_ANCHORS = (0.05, 0.005)
SCORE_OFFSET = 20.0  # A bound: the engine takes statistics to be positive.
CLEAR_SCORE = SCORE_OFFSET + DECISIVE / 2


@dataclass(frozen=True)
class Scaling:
    """For each sort of sum: its number of powers, how many there are, and its line."""

    sizes: Array
    counts: Array
    slopes: Array
    offsets: Array

    @classmethod
    def of(cls, sizes: Array, weights: Array, n_rows: int) -> tuple["Scaling", Array]:
        """Scale sums that have some shares of alpha. Also return each one's sort."""
        distinct, which, counts = np.unique(
            sizes + 1j * weights, return_inverse=True, return_counts=True
        )
        half, sizes = (n_rows - 1) / 2, distinct.real
        levels = np.outer(_ANCHORS, distinct.imag)
        # Not `special.betaincinv`: in SciPy 1.10 it is silently wrong for many rows.
        low, high = half * stats.beta.isf(levels, sizes, half - sizes)
        slopes = np.log(_ANCHORS[0] / _ANCHORS[1]) / (high - low)
        offsets = SCORE_OFFSET - np.log(_ANCHORS[0]) - slopes * low
        return cls(sizes, counts, slopes, offsets), which

    def tail_bound(
        self, score: float, variance: float, overlap: Array | float = 1.0
    ) -> float:
        """Bound the chance of a score by Chernoff's inequality, in normal noise.

        At worst, a sum's powers are copies of `overlap` times fewer independent ones.
        """
        needed = (score - self.offsets) / (self.slopes * variance * self.sizes)
        needed = np.maximum(needed, 1)
        rates = self.sizes / overlap * (needed - 1 - np.log(needed))
        return float(self.counts @ np.exp(-rates))


def normal_cover(values: Array) -> float:
    """Return the variance of a normal sample that is more spread than these values.

    Their shuffles are then averages of such samples, so by Jensen's inequality
    Chernoff's bound for normal noise holds for them too. The values are standardized.
    """
    n = len(values)
    # Blom's approximation of the expected order statistics.
    expected = special.ndtri((np.arange(1, n) - 0.375) / (n + 0.25))
    return float(n * np.max(np.cumsum(np.sort(values)[:-1]) / np.cumsum(expected)) ** 2)
