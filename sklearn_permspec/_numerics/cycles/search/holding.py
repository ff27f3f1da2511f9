"""When shapes must be held steady, since a change in them would hide another cycle."""

import numpy as np

from ..model.scaled import ScaledSeries
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit
from .choice import fit_top_candidate
from .scan import Scan
from .scores import CLEAR_SCORE


def hides_a_cycle(scaled: ScaledSeries, steady: Fit, moving: Fit) -> bool:
    """Tell whether changing shapes only imitate a steady cycle yet to be found."""
    scan = Scan.of(scaled.space)
    scores = scan.observed(steady)
    if scores.max(initial=0) < CLEAR_SCORE:
        return False
    # The slowest changes look just like a period a bin or so away.
    prior, candidate = scaled.space.prior, scan.top_candidate(scores)
    lines = np.concatenate([t.block.frequencies for t in steady.terms_of(Harmonics)])
    if np.abs(lines - 1 / candidate.period).min() * prior.sampling.duration < 1.5:
        return False
    top_candidate = fit_top_candidate(scaled, steady, candidate)
    return steady.bare_deviance - top_candidate.cost > steady.deviance - moving.deviance
