"""The test of what an account leaves: its best score, against those of shuffles."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...options import Options
from ...parallel import Runner
from ...permutation.null import Null, draw_nulls
from ...permutation.significance import NEVER
from .even import Search
from .evidence import Evidence


@dataclass(frozen=True)
class Verdict:
    """A test's draws and what it saw, or else the obstacle to making it."""

    null: Null = field(default_factory=lambda: Null.unreached(0))
    evidence: Evidence | None = None
    obstacle: str = ""

    @property
    def pvalue(self) -> float:
        """The chance of so high a score, were nothing left but noise."""
        return self.null.pvalue

    def at(self, options: Options) -> "Verdict":
        """End the draws where some options would have, and mark their threshold."""
        null = self.null.ended(options)
        evidence = self.evidence and self.evidence.judged(null, options.stop_above or 1)
        return replace(self, null=null, evidence=evidence)


def verdict_on(
    search: Search, options: Options, runner: Runner, number: int
) -> Verdict:
    """Make a test. Its `number` tells it from others with the same seed."""
    if search.fit.is_exact:
        return Verdict(obstacle="exact_fit")
    statistic, total = search.statistic, options.n_permutations
    if not np.isfinite(statistic.observed):
        return Verdict(obstacle="degrees_of_freedom")
    evidence = Evidence.from_test(
        search.scan.periods, statistic.cycle_scores, search.fit
    )
    if statistic.tail_bound * total < NEVER:
        return Verdict(Null.unreached(total), evidence)
    observed = np.array([max(statistic.observed, 1.0)])
    [null] = draw_nulls(statistic.values, statistic, observed, options, runner, number)
    return Verdict(null, evidence)
