"""The method: test what is left, add the likeliest term, refit, and repeat.

`count_cycles` is the loop. It calls `test`, which scores the residual with
``search/step.py``, and `grow`, which refits the model with ``search/growth.py``.
`Steps` only keeps their results under `memory=`.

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
from .._utils.covariates import Covariates
from .._utils.numerics import DECISIVE
from .._utils.parallel import Runner
from .._utils.series import Options
from .._utils.storage import StepCache
from .fitted.report import season_of
from .fitted.season import Season
from .search.growth import finished, with_breaks, with_term
from .search.scan import CLEAR_SCORE
from .search.statistic import CycleStatistic, Evidence
from .search.step import (
    Workings,
    needs_no_comb,
    propose,
    propose_from_comb,
    scan_of,
    score,
    statistic_to_test,
)
from .search.wandering import SHORT, combed, may_wander
from .terms.state import ModelState, ScaledSeries

_COMB_SHARE = 0.2  # A budget of alpha, where a cycle may wander.
_PILOT_DRAWS = 95  # A budget.
_LEAST_GAIN = 1.0  # A bound, in deviance: less could be rounding, and go on for ever.

Result = TypeVar("Result")


def count_cycles(steps: "Steps", alpha: float, max_signals: int) -> "Count":
    """Add terms to the model of a series for as long as the test rejects."""
    state, workings = steps.first()
    outcomes: list[CycleTest] = []
    counts = {steps.options.least_pvalue: len(state.reported())}
    while True:
        # Whiten what the terms leave, score every period and effect, and compare the
        # best score with those of shuffles.
        number = len(outcomes)
        outcome, workings = steps.test(state, workings, number)
        outcomes.append(outcome)
        if outcome.obstacle or outcome.pvalue > alpha:
            return Count(state, outcome.obstacle or "not_significant", outcomes, counts)
        if state.n_cycles >= max_signals and not state.scaled.space.effects:
            return Count(state, "max_signals", outcomes, counts)

        # Add the likeliest cycle or effect, refit all the terms with the noise model,
        # and look for breaks in what they leave.
        grown, workings = steps.grow(state, workings, outcome, number)
        if grown.n_cycles > max(state.n_cycles, max_signals):
            return Count(state, "max_signals", outcomes, counts)
        has_replaced_others = len(grown.selected) <= len(state.selected)
        if has_replaced_others and grown.cost > state.cost - _LEAST_GAIN:
            return Count(state, "degrees_of_freedom", outcomes, counts)
        state = grown
        counts[max(outcome.pvalue, *counts)] = len(state.reported())


def test(
    state: ModelState, workings: Workings, options: Options, runner: Runner, number: int
) -> tuple["CycleTest", Workings]:
    """Test what a model state leaves. `number` tells the test's draws from others'."""
    if state.is_exact:
        return CycleTest(obstacle="exact_fit"), workings

    # Steady cycles and effects.
    scores = workings.scores or score(state)
    workings = replace(workings, scores=scores)
    statistic = statistic_to_test(state, scores)
    if not np.isfinite(statistic.observed):
        return CycleTest(obstacle="degrees_of_freedom"), workings
    has_comb = may_wander(state.scaled.space)
    share = 1 - _COMB_SHARE if has_comb else 1.0
    null = _shuffled(statistic, _with_share(options, share), runner, number)
    periods = scan_of(state).periods
    evidence = Evidence.from_test(periods, statistic.cycle_scores, state.fit)
    outcome = CycleTest(null, evidence, share)
    if not (has_comb and _comb_could_matter(outcome, options)):
        return outcome, workings
    if needs_no_comb(state, scores):
        return outcome, workings

    # Wandering cycles. Their draws are dear, so they go on only where the comb stands
    # out and gives a cycle.
    comb = combed(state)
    if not comb.stands_out(options, number):
        return outcome, workings
    proposal = propose_from_comb(state, comb, statistic.observed)
    if proposal is None:
        return outcome, workings
    outcome = replace(outcome, comb=comb.null(_for_comb(options), number))
    return outcome, replace(workings, comb_proposal=proposal)


def grow(
    state: ModelState, workings: Workings, outcome: "CycleTest"
) -> tuple[ModelState, Workings]:
    """Add the term that a test has seen, and then any breaks."""
    scores = workings.scores or score(state)
    if outcome.pvalue < outcome.steady_pvalue:
        proposal = workings.comb_proposal or propose_from_comb(
            state, combed(state), statistic_to_test(state, scores).observed
        )
    else:
        proposal = workings.proposal or propose(state, scores)
    assert proposal is not None  # Or else the comb would have had no draws.
    return with_breaks(with_term(state, proposal, outcome.pvalue))


def _shuffled(
    statistic: CycleStatistic, options: Options, runner: Runner, number: int
) -> Null:
    """Draw the statistic of shuffles, unless they are as good as sure to fall short.

    They are if a bound gives the least p-value. That bound is of no use in a short
    record, so a few draws are tried too. A score is about -log(p), so each further unit
    beyond the highest of those is e times rarer.
    """
    total = options.n_permutations
    observed = np.array([max(statistic.observed, 1.0)])  # The engine needs it positive.

    def drawn(options: Options) -> Null:
        values = statistic.values
        return draw_nulls(values, statistic, observed, options, runner, number)[0]

    if statistic.observed > CLEAR_SCORE + math.log(total):
        is_long = len(statistic.values) > SHORT
        if is_long and statistic.tail_bound <= options.least_pvalue:
            return Null.unreached(total)
        pilot = drawn(replace(options, n_permutations=_PILOT_DRAWS, stop_above=None))
        margin = math.log(total / _PILOT_DRAWS) + DECISIVE / 2
        if statistic.observed > pilot.draws.max() + margin:
            return Null.unreached(total)
    return drawn(options)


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
    outcomes: list["CycleTest"]
    counts: dict[float, int]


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
        if self.comb is None:
            return self.steady_pvalue
        return min(self.steady_pvalue, round(self.comb.pvalue / _COMB_SHARE, 15))

    def at(self, options: Options) -> "CycleTest":
        """End the draws where some options would have, and mark their threshold."""
        if self.evidence is None:  # There was an obstacle.
            return self
        steady = _with_share(options, self.share)
        null = self.null.ended(steady)
        evidence = self.evidence.judged(null, steady.stop_above or 1)
        ended = replace(self, null=null, evidence=evidence, comb=None)
        if self.comb and _comb_could_matter(ended, options):
            return replace(ended, comb=self.comb.ended(_for_comb(options)))
        return ended


def _comb_could_matter(steady: CycleTest, options: Options) -> bool:
    """Tell whether the comb's least p-value could matter."""
    least = options.least_pvalue / _COMB_SHARE
    return steady.pvalue > least and (options.stop_above or 1) >= least - 1e-15


def _with_share(options: Options, share: float) -> Options:
    """Scale `n_permutations` by 1 / share, to offset the weighted Bonferroni split."""
    total = math.ceil((options.n_permutations + 1) / share - 1e-9) - 1
    if options.stop_above is None:
        return replace(options, n_permutations=total)
    stop_above = round(options.stop_above * share, 15)
    return replace(options, n_permutations=total, stop_above=stop_above)


def _for_comb(options: Options) -> Options:
    return replace(
        _with_share(options, _COMB_SHARE), n_permutations=options.n_permutations
    )


@dataclass(frozen=True)
class Steps:
    """The steps of one series' loop, each recalled from `cache` if it is there.

    A step's `number` is that of the tests before it.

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

    def first(self) -> tuple[ModelState, Workings]:
        """Fit the noise model, and any breaks."""
        return self._recall("first", 0, lambda: with_breaks(self.start(self.scales)))

    def test(
        self, state: ModelState, workings: Workings, number: int
    ) -> tuple[CycleTest, Workings]:
        """Test what a model state leaves."""
        options = self.cache.options(self.options)
        outcome, found = self._recall(
            "test", number, lambda: test(state, workings, options, self.runner, number)
        )
        return outcome.at(self.options), found

    def grow(
        self, state: ModelState, workings: Workings, outcome: CycleTest, number: int
    ) -> tuple[ModelState, Workings]:
        """Add one term."""
        return self._recall("grow", number, lambda: grow(state, workings, outcome))

    def season(self, state: ModelState, number: int) -> Season:
        """Describe a model state as plain data."""
        return self._recall(
            "season", number, lambda: season_of(finished(state), self.covariates)
        )

    def _recall(self, what: str, number: int, compute: Callable[[], Result]) -> Result:
        return self.cache.recall((self.name, what, number), compute)
