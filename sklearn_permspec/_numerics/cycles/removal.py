"""The loop: test the residual, fit one more cycle, subtract, repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress

import numpy as np

from ..arrays import Array, is_constant
from ..background.model import Background
from ..background.shapes import RESONANCE_COST, resonant_family
from ..options import Options
from ..parallel import Runner
from ..permutation.null import draw_nulls
from ..series import Series
from .basis import Basis
from .calendar import Moments
from .candidates import Calendar, Search
from .choice import (
    Rival,
    choose_period,
    fit_leader,
    harmonics_of,
    is_sideband,
    reconsidered,
)
from .curve import Season
from .evidence import Evidence
from .fit import Fit
from .problem import Problem
from .scan import SCORE_OFFSET, Scan

_BEYOND_DOUBT = 9.2  # In deviance: odds of 100 to 1.
_FAR_BEHIND = 50.0
_EXACT = 1e-6  # Of the series: single precision leaves about a tenth of this.


@dataclass(frozen=True)
class Rules:
    """When the loop stops, and what a cycle may be."""

    alpha: float
    max_signals: int
    model: str = "auto"
    evolving: bool | str = "auto"


@dataclass(frozen=True)
class Removal:
    """What the loop found in one series.

    Attributes
    ----------
    last_pvalue : that of the test that ended it.
    evidence : what each test saw.
    untested : the given periods that the record cannot show.
    """

    season: Season
    last_pvalue: float
    stop_reason: str
    evidence: tuple[Evidence, ...] = ()
    untested: tuple[float, ...] = ()


def remove_cycles(
    options: Options,
    rules: Rules,
    moments: Moments,
    calendar: Calendar | None,
    series: Series | None,
    runner: Runner,
) -> Removal:
    """Find the cycles of one series; None stands for one that is too short."""
    nothing = Season.empty(is_multiplicative=rules.model == "multiplicative")
    if series is None:
        return Removal(nothing, 1.0, "too_short")
    if is_constant(series.values):
        return Removal(nothing, 1.0, "constant")
    search = Search(series.sampling, calendar, options.period_range, options.periods)
    untested = tuple(p for p in options.periods or () if not search.holds(p))
    if not (search.listed or (search.is_open and search.shortest < search.longest)):
        return Removal(nothing, 1.0, "degrees_of_freedom", untested=untested)
    scales = [rules.model == "multiplicative"]
    if rules.model == "auto" and series.values.min() > 0:
        scales.append(True)
    own = moments[series.rows]
    problems = [
        Problem.pose(series, own, search, is_log=is_log, evolving=rules.evolving)
        for is_log in scales
    ]
    return replace(_Loop(problems, options, rules, runner).run(), untested=untested)


@dataclass(frozen=True)
class _Stage:
    """The cycles found so far.

    Attributes
    ----------
    pvalues, prices : for each of the fit's terms, its test's and its period's.
    seen : what the tests so far saw.
    """

    problem: Problem
    fit: Fit
    pvalues: tuple[float, ...] = ()
    prices: tuple[float, ...] = ()
    seen: tuple[Evidence, ...] = ()

    @property
    def cost(self) -> float:
        return self.problem.cost(self.fit) + sum(self.prices)

    def lean(self) -> "_Stage":
        """Return a copy that holds none of the arrays which can be computed again."""
        fit = self.fit
        terms = [replace(term) for term in fit.terms]
        return replace(
            self, fit=replace(fit, background=replace(fit.background), terms=terms)
        )


class _Loop:
    def __init__(
        self, problems: list[Problem], options: Options, rules: Rules, runner: Runner
    ) -> None:
        self._problems, self._options = problems, options
        self._rules, self._runner = rules, runner
        self._scan = Scan(problems[0].search)

    def run(self) -> Removal:
        """Count cycles over a plain background, unless resonance is likelier."""
        starts = (
            _Stage(problem, problem.without_cycles()) for problem in self._problems
        )
        stages, pvalue, reason = self._count(min(starts, key=lambda stage: stage.cost))
        ringing = min(
            (_resonant(s.lean()) for s in stages[:-1]),
            key=lambda s: s.cost,
            default=None,
        )
        if ringing and ringing.cost + RESONANCE_COST < stages[-1].cost:
            stages, pvalue, reason = self._count(ringing)
        last = stages[-1]
        season = Season.from_fit(last.problem, last.fit, last.pvalues)
        return Removal(season, pvalue, reason, last.seen)

    def _count(self, stage: _Stage) -> tuple[list[_Stage], float, str]:
        """Return each stage in turn, the last p-value, and why it was the last."""
        stages: list[_Stage] = []
        while stage.fit.variance > _EXACT**2:
            scores = self._scan.observed(stage.fit)
            if not np.isfinite(scores).any():
                return [*stages, stage], 1.0, "degrees_of_freedom"
            leader = cache(
                partial(fit_leader, stage.problem, self._scan, stage.fit, scores)
            )
            pvalue, evidence = self._test(stage, scores, leader)
            tested = replace(stage, seen=(*stage.seen, evidence))
            if pvalue > self._rules.alpha:
                return [*stages, tested], pvalue, "not_significant"
            if len(stage.pvalues) >= self._rules.max_signals:
                return [*stages, tested], pvalue, "max_signals"
            best = choose_period(stage.problem, self._scan, stage.fit, leader())
            del leader
            grown = self._with_cycle(tested, best, pvalue)
            # A cycle that replaces others must do better, or the loop might never end.
            if len(grown.pvalues) <= len(stage.pvalues) and grown.cost > stage.cost - 1:
                return [*stages, tested], pvalue, "degrees_of_freedom"
            stages.append(stage.lean())
            stage = grown
            del tested, best  # In a long record, each holds a hundred bytes a row.
        return [*stages, stage], 1.0, "exact_fit"

    def _test(
        self, stage: _Stage, scores: Array, leader: Callable[[], Rival]
    ) -> tuple[float, Evidence]:
        """Compare the best score with those of the innovations, shuffled.

        The background is the null hypothesis's own, fitted with the leader still in,
        since taking out a chance peak would make it look real. But a background can
        swallow a slow cycle whole, so a leader that is beyond doubt is left out.
        """
        fit = stage.fit
        if (
            scores.max() > SCORE_OFFSET
            and leader().cost + _BEYOND_DOUBT < fit.bare_deviance
        ):
            fit = replace(fit, background=leader().fit.background)
            scores = self._scan.observed(fit)
        statistic = np.maximum(scores.max(keepdims=True), 1.0)
        values, step = fit.values_to_permute, len(stage.seen)
        [null] = draw_nulls(
            values, self._scan, statistic, self._options, self._runner, step
        )
        known = [term.basis for term in fit.terms]
        return null.pvalue, Evidence.from_test(
            self._scan, scores, null, self._options, known
        )

    def _with_cycle(self, stage: _Stage, new: Rival, pvalue: float) -> _Stage:
        """Add a cycle and refit everything, on whichever scale is then likelier."""
        is_absorbed = harmonics_of(new.basis, stage.fit, stage.problem.search)
        is_kept = [not absorbed for absorbed in is_absorbed]
        bases = [
            *(term.basis for term in compress(stage.fit.terms, is_kept)),
            new.basis,
        ]
        problem, fit = self._refit(bases, new.fit.background)
        bases = reconsidered(problem, fit)
        if bases != [term.basis for term in fit.terms]:
            problem, fit = self._refit(bases, fit.background)
        pvalue = min([pvalue, *compress(stage.pvalues, is_absorbed)])
        pvalues = (*compress(stage.pvalues, is_kept), pvalue)
        prices = (*compress(stage.prices, is_kept), new.price)
        return _Stage(problem, fit, pvalues, prices, stage.seen)

    def _refit(self, bases: list[Basis], start: Background) -> tuple[Problem, Fit]:
        steadies = [(p, p.fit_steady(bases, start)) for p in self._problems]
        fits = [(p, steady, p.let_evolve(steady)) for p, steady in steadies]
        problem, steady, moving = min(fits, key=lambda fit: fit[0].cost(fit[2]))
        # Weaker cycles will not bring back a scale that is far behind.
        limit = problem.cost(moving) + _FAR_BEHIND + len(problem.values) / 50
        self._problems = [p for p, _, fit in fits if p.cost(fit) < limit]
        if moving is not steady and self._rules.max_signals > len(bases):
            # A changing shape can also absorb a steady cycle that is yet to be found.
            scores = self._scan.observed(steady)
            if scores.max() > SCORE_OFFSET + _BEYOND_DOUBT / 2:
                leader = fit_leader(problem, self._scan, steady, scores)
                gain = steady.bare_deviance - leader.cost
                if gain > steady.deviance - moving.deviance and not any(
                    is_sideband(leader.basis, basis, problem.search) for basis in bases
                ):
                    return problem, steady
        return problem, moving


def _resonant(stage: _Stage) -> _Stage:
    fit = stage.fit
    family = resonant_family(fit.background.lattice.n_slots)
    background = fit.background.fitted_to(fit.residual, family)
    return replace(stage, fit=replace(fit, background=background))
