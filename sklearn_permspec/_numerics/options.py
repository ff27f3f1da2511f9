"""The settings of a test, which travel together."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Array
from .sampling import PeriodRange

MIN_AR = 20  # Tuned: the fewest values to which a noise model is fitted.


@dataclass(frozen=True)
class Options:
    """Checked test settings. The defaults are the paper's test."""

    n_permutations: int = 9999
    statistic: str = "intensity"
    oversample: int = 1
    noise: str = "exchangeable"
    period_range: PeriodRange = (None, None)
    periods: tuple[float, ...] | None = None
    counts_cycles: bool = False
    seed: int = 0
    # Draws end once the p-value is sure to exceed this.
    stop_above: float | None = None

    @property
    def is_robust(self) -> bool:
        """Whether outliers must sway neither the test nor the fit."""
        return self.statistic == "rank"

    @property
    def whitens(self) -> bool:
        """Whether the noise may be autocorrelated."""
        return self.noise != "exchangeable"

    @property
    def least_pvalue(self) -> float:
        """That of a statistic which no draw reaches."""
        return 1 / (self.n_permutations + 1)

    @property
    def exceedance_limit(self) -> int:
        """How many draws must reach the statistic for drawing to stop early."""
        total = self.n_permutations + 1
        if self.stop_above is None:
            return total
        count = max(int(self.stop_above * total) - 1, 1)
        while (count + 1) / total <= self.stop_above:
            count += 1
        return count

    def deciding_draw(self, is_reached: Array) -> int | None:
        """Return after how many of some draws the p-value is sure to be too large.

        For cycles, whose draws are dear, it is enough that a p-value of `stop_above`
        would give so many exceedances only once in 10,000 runs.
        """
        places = 1 + np.flatnonzero(is_reached)[: self.exceedance_limit]
        if not len(places):
            return None
        counts = np.arange(1, len(places) + 1)
        is_deciding = counts >= self.exceedance_limit
        if self.counts_cycles and self.stop_above is not None:
            chances = special.betainc(counts, places - counts + 1, self.stop_above)
            is_deciding |= (chances < 1e-4) & (places >= 20)
        return int(places[is_deciding][0]) if is_deciding.any() else None

    @property
    def min_length(self) -> int:
        """The fewest observations that can be tested."""
        return 8 if self.counts_cycles else MIN_AR if self.noise == "ar" else 4
