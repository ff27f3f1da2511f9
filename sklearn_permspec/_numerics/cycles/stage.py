"""What has been found so far, and the step to the next finding.

No step depends on alpha, which only says how many of them are taken.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..background.model import Background
from ..background.shapes import resonant_family
from ..caching import cached_property
from .breaks import Breaks, breaks_at, more_shifts
from .change import Change
from .choice import (
    Rival,
    choose_period,
    fit_effect,
    fit_leader,
    reconsidered,
)
from .columns import Columns
from .fit import Block, Fit
from .harmonics import Harmonics
from .nesting import is_harmonic
from .problem import Problem
from .scores import SCORE_OFFSET
from .statistic import Statistic

_BEYOND_DOUBT = 9.2  # In deviance: odds of 100 to 1.
_CLEAR_SCORE = SCORE_OFFSET + _BEYOND_DOUBT / 2
_FAR_BEHIND = 50.0
_CHEAP = 1000  # With fewer rows, no refit is skipped to save time.
_BREAK_ROUNDS = 3
_ALIKE = 0.8  # Shifts are a cycle's edges if that has this share of their variance.


@dataclass(frozen=True)
class Finding:
    """About one cycle or effect: its test's p-value, and its period's price."""

    pvalue: float
    price: float
    aliases: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Stage:
    """A fit whose first terms are the findings.

    Attributes
    ----------
    problems : the scales that are still in the running; `problem` is the likeliest.
    is_held : whether the shapes are held steady, so that one more cycle shows.
    """

    problems: tuple[Problem, ...]
    problem: Problem
    fit: Fit
    findings: tuple[Finding, ...] = ()
    breaks: Breaks = field(default_factory=Breaks)
    is_held: bool = False

    @classmethod
    def start(cls, problems: tuple[Problem, ...]) -> "Stage":
        """Fit the background alone."""
        stages = (
            cls(problems, problem, problem.without_terms()) for problem in problems
        )
        return min(stages, key=lambda stage: stage.cost)

    @property
    def blocks(self) -> list[Block]:
        """Those of the findings."""
        return [term.block for term in self.fit.terms[: len(self.findings)]]

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        choices = 2 * np.log(len(self.fit.values)) * self.breaks.n_choices
        prices = sum(finding.price for finding in self.findings)
        return float(self.problem.cost(self.fit) + prices + choices)

    @cached_property
    def statistic(self) -> Statistic:
        """The test of what is left.

        The background is the null hypothesis's own, fitted with the leader still in,
        since taking out a chance peak would make it look real. But a background can
        swallow a slow cycle whole, so a leader that is beyond doubt is left out.
        """
        top = self._plain.cycle_scores.max(initial=-np.inf)
        is_sparse = self.problem.layout.search.is_sparse and np.isfinite(top)
        if (
            is_sparse or top > SCORE_OFFSET
        ) and self._leader.cost + _BEYOND_DOUBT < self.fit.bare_deviance:
            leader = self._leader.fit
            if is_sparse and not leader.background.wanders:
                return self._statistic_under(
                    self.problem.under_floor(leader).background
                )
            return self._without_leader
        return self._plain

    def lean(self) -> "Stage":
        """Return a copy that holds none of the arrays which can be computed again."""
        return replace(self, fit=self.fit.lean())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        lean = self.lean()
        return Stage, tuple(getattr(lean, name) for name in self.__dataclass_fields__)

    def resonant(self, rival_cost: float) -> "Stage":
        """Return it with a background that may ring, in place of the next finding."""
        fit = self.fit
        to_beat = fit.bare_deviance + rival_cost - self.cost
        family = resonant_family(fit.background.lattice.n_slots)
        background = fit.background.fitted_to(fit.residual, family, to_beat)
        return replace(self, fit=replace(fit, background=background))

    def grown(self, pvalue: float) -> "Stage":
        """Add the likeliest cycle or effect, and refit everything."""
        rival, search = self._best, self.problem.layout.search
        new, kept = rival.fit.terms[0].block, []
        for block, finding in zip(self.blocks, self.findings, strict=True):
            if (
                isinstance(new, Harmonics)
                and isinstance(block, Harmonics)
                and is_harmonic(block.candidate, new.candidate, search)
            ):
                pvalue = min(pvalue, finding.pvalue)
            else:
                kept.append((block, finding))
        blocks, findings = zip(
            *kept, (new, Finding(pvalue, rival.price, rival.aliases)), strict=True
        )
        stage = replace(self, findings=findings).refitted(
            list(blocks), rival.fit.background
        )
        freed: dict[Block, Block] = {**reconsidered(stage.problem, stage.fit)}  # type: ignore[dict-item]
        if freed:
            blocks = tuple(freed.get(block, block) for block in stage.blocks)
            return stage.refitted(list(blocks), stage.fit.background)
        return stage

    def with_breaks(self, scales: tuple[Problem, ...]) -> "Stage":
        """Add any breaks, unless they may be the edges of a cycle yet to be found."""
        scores, scan = self._plain.cycle_scores, self.problem.layout.scan
        # The short cycles of the calendar come first: they repeat too often for that.
        if scan.best_named(scores, ("hour", "day", "week")) > _CLEAR_SCORE:
            return self
        stage = self
        for _ in range(_BREAK_ROUNDS):
            fit, residual = stage.fit, stage.problem.unclipped_residual(stage.fit)
            shifts = more_shifts(stage.breaks, fit, residual)
            if not shifts:
                break
            residual = residual + sum(t.values for t in fit.terms[len(self.findings) :])
            breaks = breaks_at([*stage.breaks.shifts, *shifts], fit, residual)
            stage = replace(stage, problems=scales, breaks=breaks).refitted(
                stage.blocks, fit.background
            )
        if stage is self:
            return self
        if (
            max([scores.max(initial=0), *self._plain.effect_scores.values()])
            > _CLEAR_SCORE
        ):
            gain = self.fit.bare_deviance - self._best.cost
            steps = stage.fit.terms[len(self.findings)].values
            [[first, both], [_, second]] = np.cov(steps, self._best.fit.terms[0].values)
            is_alike = both**2 > _ALIKE * first * second
            if gain > self.cost - stage.cost or is_alike:
                return self
        return stage._narrowed()

    def _narrowed(self) -> "Stage":
        """Bound the stretches again, now that they no longer bend a changing shape."""
        fit, known = self.fit, self.breaks
        if not (known.stretches and fit.terms_of(Change) and len(fit.values) < _CHEAP):
            return self
        steps = fit.terms[len(self.findings)].values
        residual = self.problem.unclipped_residual(fit) + steps
        breaks = breaks_at(list(known.shifts), fit, residual)
        if breaks.stretches == known.stretches:
            return self
        return replace(self, breaks=breaks).refitted(self.blocks, fit.background)

    def refitted(self, blocks: list[Block], start: Background) -> "Stage":
        """Fit the findings' blocks afresh, on whichever scale is then likelier."""
        if self.breaks.shifts:
            blocks = [*blocks, self.breaks.block(len(self.fit.values))]
        problems = [
            problem.with_scales(self.breaks.scales) for problem in self.problems
        ]
        steadies = [(p, p.fit_steady(blocks, start)) for p in problems]
        problem, steady = min(steadies, key=lambda fit: fit[0].cost(fit[1]))
        if _lacks_a_multiple(problem, steady):
            return replace(self, problem=problem, fit=steady.lean(), is_held=True)
        moving, n = problem.let_change(steady), len(steady.values)
        fits = [(problem, steady, moving)]
        # Neither a change of shape nor weaker cycles bring back a scale far behind.
        limit = problem.cost(steady) + _FAR_BEHIND + n / 2
        to_beat = problem.cost(moving) + _BEYOND_DOUBT + n / 50
        fits += [
            (other, fit, other.let_change(fit, to_beat))
            for other, fit in steadies
            if other is not problem and (other.cost(fit) < limit or n < _CHEAP)
        ]
        problem, steady, moving = min(fits, key=lambda fit: fit[0].cost(fit[2]))
        limit = problem.cost(moving) + _FAR_BEHIND + n / 50
        alive = tuple(p for p, _, fit in fits if p.cost(fit) < limit or n < _CHEAP)
        is_held = moving is not steady and _hides_a_cycle(problem, steady, moving)
        # Lean, so that a stage that was stored goes on just as one that was not.
        fit = (steady if is_held else moving).lean()
        return replace(self, problems=alive, problem=problem, fit=fit, is_held=is_held)

    @cached_property
    def _plain(self) -> Statistic:
        return self._statistic_under(self.fit.background)

    @cached_property
    def _without_leader(self) -> Statistic:
        return self._statistic_under(self._leader.fit.background)

    @cached_property
    def _leader(self) -> Rival:
        return fit_leader(self.problem, self.fit, self._plain.cycle_scores)

    @cached_property
    def _best(self) -> Rival:
        # Shapes were held for the week's sake, and their side lines must not win.
        if self.is_held and _lacks_a_multiple(self.problem, self.fit):
            search = self.problem.layout.search
            if search.calendar_name(self._leader.candidate):
                return self._leader
        statistic = self.statistic
        lowest = min(statistic.observed, _CLEAR_SCORE)
        rivals = [
            fit_effect(effect, self.fit)
            for effect, score in statistic.effect_scores.items()
            if score >= lowest
        ]
        if statistic.cycle_scores.max(initial=-np.inf) >= lowest:
            rivals.append(
                choose_period(
                    self.problem,
                    self.fit,
                    self._leader,
                    self._without_leader.cycle_scores,
                )
            )
        return min(rivals, key=lambda rival: rival.cost)

    def _statistic_under(self, background: Background) -> Statistic:
        layout, fit = self.problem.layout, self.fit
        found = [term.block.kind for term in fit.terms_of(Columns)]
        effects = [effect for effect in layout.effects if effect.kind not in found]
        if background is not fit.background:
            fit = replace(fit, background=background)
        return Statistic(layout.scan, effects, fit)


def _lacks_a_multiple(problem: Problem, steady: Fit) -> bool:
    """Tell whether the week is plainly still to be found, beside the day."""
    names = {term.block.candidate.name for term in steady.terms_of(Harmonics)}
    if "day" not in names or "week" in names:
        return False
    scores = problem.layout.scan.observed(steady)
    is_plain = scores.max(initial=0) > _CLEAR_SCORE + _BEYOND_DOUBT
    return is_plain and problem.layout.scan.leaders(scores)[0].name == "week"


def _hides_a_cycle(problem: Problem, steady: Fit, moving: Fit) -> bool:
    """Tell whether changing shapes only imitate a steady cycle yet to be found."""
    scores = problem.layout.scan.observed(steady)
    if scores.max(initial=0) < _CLEAR_SCORE:
        return False
    # The slowest changes look just like a period a bin or so away.
    [candidate] = problem.layout.scan.leaders(scores)[:1]
    lines = np.concatenate([t.block.frequencies for t in steady.terms_of(Harmonics)])
    if (
        np.abs(lines - 1 / candidate.period).min()
        * problem.layout.search.sampling.duration
        < 1.5
    ):
        return False
    varying = [
        t.block.cycle.candidate for t in moving.terms_of(Change) if t.block.mix.yearly
    ]
    beside = problem.layout.search.listed_beside(candidate)
    if {c.period for c in beside} & {c.period for c in varying}:
        return False
    leader = fit_leader(problem, steady, scores)
    return steady.bare_deviance - leader.cost > steady.deviance - moving.deviance
