"""What a cycle test saw, kept small enough to store and draw."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...limits import MAX_SHOWN
from ...permutation.null import Null, threshold_of
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit
from .scores import SCORE_OFFSET


@dataclass(frozen=True)
class Evidence:
    """The best score in each sliver of the axis of periods, ascending.

    Attributes
    ----------
    threshold : the score that was needed.
    removed : the periods that had been taken out before.
    """

    periods: Array
    scores: Array
    threshold: float
    removed: Array

    @classmethod
    def from_test(cls, periods: Array, scores: Array, fit: Fit) -> "Evidence":
        """Summarize one test, but for its threshold."""
        known, places = fit.terms_of(Harmonics), np.log(periods / periods.min())
        slivers = np.rint(places / (places.max() or 1) * MAX_SHOWN).astype(np.intp)
        best = np.full(MAX_SHOWN + 1, -np.inf)
        np.maximum.at(best, slivers, scores)
        rows = np.flatnonzero((scores == best[slivers]) & np.isfinite(scores))
        rows = rows[np.unique(slivers[rows], return_index=True)[1]]
        removed = np.array([term.block.candidate.period for term in known])
        return cls(periods[rows], scores[rows] - SCORE_OFFSET, np.inf, removed)

    def judged(self, null: Null, alpha: float) -> "Evidence":
        """Add the threshold: that of normal noise, if few draws were needed."""
        if alpha * (len(null.draws) + 1) < 1:
            return replace(self, threshold=-float(np.log(alpha)))
        return replace(self, threshold=threshold_of(null.draws, alpha) - SCORE_OFFSET)
