"""The test of what a model state leaves: its best score, against those of shuffles."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...options import Options
from ...parallel import Runner
from ...permutation.null import Null, draw_nulls
from ...permutation.significance import NEVER
from .even import Search
from .evidence import Evidence

_COMB_SHARE = 0.2  # A budget of alpha, where a cycle may wander.


@dataclass(frozen=True)
class CycleTest:
    """A test's draws and what it saw, or else the obstacle to making it.

    Attributes
    ----------
    share : that of alpha which the steady cycles and the effects have.
    comb : the draws for a wandering cycle, which has the rest, if they were needed.
    """

    null: Null = field(default_factory=lambda: Null.unreached(0))
    evidence: Evidence | None = None
    share: float = 1.0
    comb: Null | None = None
    obstacle: str = ""

    @property
    def steady_pvalue(self) -> float:
        """That of the steady cycles and the effects, allowing for their share."""
        return min(round(self.null.pvalue / self.share, 15), 1.0)

    @property
    def pvalue(self) -> float:
        """The chance of so high a score, were nothing left but noise."""
        other = round(self.comb.pvalue / _COMB_SHARE, 15) if self.comb else 1.0
        return min(self.steady_pvalue, other)

    def at(self, options: Options) -> "CycleTest":
        """End the draws where some options would have, and mark their threshold."""
        steady = _with_share(options, self.share)
        null = self.null.ended(steady)
        evidence = self.evidence and self.evidence.judged(null, steady.stop_above or 1)
        ended = replace(self, null=null, evidence=evidence, comb=None)
        if self.comb and _needs_comb(ended, options):
            return replace(ended, comb=self.comb.ended(_for_comb(options)))
        return ended


def run_test(
    search: Search, options: Options, runner: Runner, number: int
) -> CycleTest:
    """Make a test. Its `number` tells it from others with the same seed."""
    if search.fit.is_exact:
        return CycleTest(obstacle="exact_fit")
    statistic = search.tested
    if not np.isfinite(statistic.observed):
        return CycleTest(obstacle="degrees_of_freedom")
    share = 1 - _COMB_SHARE * (search.comb is not None)
    steady = _with_share(options, share)
    null = Null.unreached(steady.n_permutations)
    if statistic.tail_bound * steady.n_permutations >= NEVER:
        observed = np.array([max(statistic.observed, 1.0)])
        [null] = draw_nulls(
            statistic.values, statistic, observed, steady, runner, number
        )
    evidence = Evidence.from_test(
        search.scan.periods, statistic.cycle_scores, search.fit
    )
    outcome = CycleTest(null, evidence, share)
    # Its draws are dear, so they go on only where it stands out and gives a cycle.
    if (
        search.comb
        and _needs_comb(outcome, options)
        and search.comb.stands_out(options, number)
        and search.best_by_comb
    ):
        return replace(outcome, comb=search.comb.null(_for_comb(options), number))
    return outcome


def _needs_comb(steady: CycleTest, options: Options) -> bool:
    """Tell whether the comb's least p-value could matter."""
    least = options.least_pvalue / _COMB_SHARE
    return steady.pvalue > least and (options.stop_above or 1) >= least - 1e-15


def _with_share(options: Options, share: float) -> Options:
    """Draw enough more that a share of alpha leaves the least p-value as it was."""
    total = math.ceil((options.n_permutations + 1) / share - 1e-9) - 1
    stop_above = options.stop_above and round(options.stop_above * share, 15)
    return replace(options, n_permutations=total, stop_above=stop_above)


def _for_comb(options: Options) -> Options:
    return replace(
        _with_share(options, _COMB_SHARE), n_permutations=options.n_permutations
    )
