"""What a cycle test saw, kept small enough to store and draw."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..options import Options
from ..permutation.null import Null, threshold_of
from .basis import Basis
from .scan import SCORE_OFFSET, Scan

_N_SLIVERS = 300


@dataclass(frozen=True)
class Evidence:
    """The best score in each sliver of the axis of periods, ascending.

    Attributes
    ----------
    threshold : the score that was needed; infinite if the draws were too few.
    removed : the periods that had been taken out before.
    """

    periods: Array
    scores: Array
    threshold: float
    removed: Array

    @classmethod
    def from_test(
        cls, scan: Scan, scores: Array, null: Null, options: Options, known: list[Basis]
    ) -> "Evidence":
        """Summarize one test."""
        places = np.log(scan.periods / scan.periods.min())
        slivers = np.rint(places / (places.max() or 1) * _N_SLIVERS).astype(np.intp)
        best = np.full(_N_SLIVERS + 1, -np.inf)
        np.maximum.at(best, slivers, scores)
        rows = np.flatnonzero((scores == best[slivers]) & np.isfinite(scores))
        rows = rows[np.unique(slivers[rows], return_index=True)[1]]
        assert options.stop_above is not None
        return cls(
            scan.periods[rows],
            scores[rows] - SCORE_OFFSET,
            threshold_of(null.draws, options.stop_above) - SCORE_OFFSET,
            np.array([basis.candidate.period for basis in known]),
        )
