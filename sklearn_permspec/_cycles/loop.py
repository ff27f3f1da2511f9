"""The method: test what is left, add the likeliest term, refit, and repeat.

No step depends on alpha, which only says how many are taken. Where a cycle may wander,
the test is a weighted Bonferroni pair: four fifths of alpha for steady cycles and
effects, and one fifth for the comb.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from .._permutation.null import Null, draw_nulls
from .._permutation.significance import NEVER
from .._utils.covariates import Covariates
from .._utils.parallel import Runner
from .._utils.series import Options
from .._utils.storage import StepCache
from .fitted.report import season_of
from .fitted.season import Season
from .search.growth import finished, with_best, with_breaks
from .search.statistic import Evidence
from .search.step import Search, search_of
from .search.wandering import may_wander
from .terms.state import ModelState, ScaledSeries

_COMB_SHARE = 0.2  # A budget of alpha, where a cycle may wander.

Result = TypeVar("Result")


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
        """The p-value of the steady cycles and effects, given their share of alpha."""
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
    share = 1 - _COMB_SHARE * may_wander(search.space)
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
        share < 1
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
    """Scale `n_permutations` by 1 / share, to offset the weighted Bonferroni split."""
    total = math.ceil((options.n_permutations + 1) / share - 1e-9) - 1
    stop_above = options.stop_above and round(options.stop_above * share, 15)
    return replace(options, n_permutations=total, stop_above=stop_above)


def _for_comb(options: Options) -> Options:
    return replace(
        _with_share(options, _COMB_SHARE), n_permutations=options.n_permutations
    )


@dataclass(frozen=True)
class Steps:
    """What all the steps share. A step's `number` is that of the tests before it.

    Attributes
    ----------
    name : tells it from other runs in the cache.
    start : makes the first model state.
    """

    name: object
    scales: tuple[ScaledSeries, ...]
    start: Callable[[tuple[ScaledSeries, ...]], ModelState]
    options: Options
    runner: Runner
    cache: StepCache
    covariates: Covariates

    def first(self) -> Search:
        """Fit the noise model, and any breaks."""
        return self._recall(
            "first",
            0,
            lambda: with_breaks(search_of(self.start(self.scales))),
        )

    def test(self, search: Search, number: int) -> CycleTest:
        """Test what a model state leaves."""
        options = self.cache.options(self.options)
        outcome = self._recall(
            "test", number, lambda: run_test(search, options, self.runner, number)
        )
        return outcome if outcome.obstacle else outcome.at(self.options)

    def grown(self, search: Search, outcome: CycleTest, number: int) -> Search:
        """Add one term."""

        def grow() -> Search:
            is_by_comb = outcome.pvalue < outcome.steady_pvalue
            state = with_best(search, outcome.pvalue, is_by_comb=is_by_comb)
            search.forget()
            return with_breaks(search_of(state))

        return self._recall("grown", number, grow)

    def season(self, state: ModelState, number: int) -> Season:
        """Describe a model state as plain data."""
        return self._recall(
            "season",
            number,
            lambda: season_of(finished(state), self.covariates),
        )

    def _recall(self, what: str, number: int, compute: Callable[[], Result]) -> Result:
        return self.cache.recall((self.name, what, number), compute)


@dataclass(frozen=True)
class Count:
    """The last model state, and why there was no other.

    Attributes
    ----------
    outcomes : those of all the tests.
    counts : the number of cycles to report, by the least alpha that gives it.
    """

    state: ModelState
    reason: str
    outcomes: list[CycleTest]
    counts: dict[float, int]


def count_cycles(run: Steps, alpha: float, max_signals: int) -> Count:
    """Add terms to a model state of a series for as long as the test rejects."""
    search, outcomes = run.first(), list[CycleTest]()
    counts = {run.options.least_pvalue: len(search.state.reported())}

    def ended(reason: str) -> Count:
        return Count(search.state, reason, outcomes, counts)

    while True:
        # Whiten what the terms leave, score every period and effect, and compare the
        # best score with those of shuffles.
        number, before = len(outcomes), search.state
        outcomes.append(outcome := run.test(search, number))
        if outcome.obstacle or outcome.pvalue > alpha:
            return ended(outcome.obstacle or "not_significant")
        if before.n_cycles >= max_signals and not search.space.effects:
            return ended("max_signals")

        # Add the likeliest cycle or effect, refit all the terms with the noise model,
        # and look for breaks in what they leave.
        grown = run.grown(search, outcome, number)
        after = grown.state
        if after.n_cycles > max(before.n_cycles, max_signals):
            return ended("max_signals")
        # A cycle that replaces others must do better, or the loop might never end.
        if len(after.selected) <= len(before.selected) and after.cost > before.cost - 1:
            return ended("degrees_of_freedom")
        search, counts[max(outcome.pvalue, *counts)] = grown, len(after.reported())
