"""What has been found so far, and the step to the next finding.

No step depends on alpha, which only says how many of them are taken.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...background.model import Background
from ...background.shapes import resonant_family
from ...caching import cached_property
from ..model.scaled import Scaled
from ..search.choice import (
    Rival,
    choose_period,
    fit_effect,
    fit_leader,
    reconsidered,
)
from ..search.nesting import is_harmonic
from ..search.scores import SCORE_OFFSET
from ..search.statistic import Statistic
from ..terms.breaks import Breaks, breaks_at, more_shifts
from ..terms.change import Change
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from ..terms.solver import Block, Fit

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
class Account:
    """A fit whose first terms are the findings.

    Attributes
    ----------
    problems : the scales that are still in the running; `problem` is the likeliest.
    is_held : whether the shapes are held steady, so that one more cycle shows.
    """

    scales: tuple[Scaled, ...]
    scaled: Scaled
    fit: Fit
    findings: tuple[Finding, ...] = ()
    breaks: Breaks = field(default_factory=Breaks)
    is_held: bool = False

    @classmethod
    def start(cls, scales: tuple[Scaled, ...]) -> "Account":
        """Fit the background alone."""
        stages = (cls(scales, scaled, scaled.without_terms()) for scaled in scales)
        return min(stages, key=lambda account: account.cost)

    @property
    def blocks(self) -> list[Block]:
        """Those of the findings."""
        return [term.block for term in self.fit.terms[: len(self.findings)]]

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        choices = 2 * np.log(len(self.fit.values)) * self.breaks.n_choices
        prices = sum(finding.price for finding in self.findings)
        return float(self.scaled.cost(self.fit) + prices + choices)

    @cached_property
    def statistic(self) -> Statistic:
        """The test of what is left.

        The background is the null hypothesis's own, fitted with the leader still in,
        since taking out a chance peak would make it look real. But a background can
        swallow a slow cycle whole, so a leader that is beyond doubt is left out.
        """
        top = self._plain.cycle_scores.max(initial=-np.inf)
        is_sparse = self.scaled.record.catalogue.is_sparse and np.isfinite(top)
        if (
            is_sparse or top > SCORE_OFFSET
        ) and self._leader.cost + _BEYOND_DOUBT < self.fit.bare_deviance:
            leader = self._leader.fit
            if is_sparse and not leader.background.wanders:
                return self._statistic_under(self.scaled.under_floor(leader).background)
            return self._without_leader
        return self._plain

    def lean(self) -> "Account":
        """Return a copy that holds none of the arrays which can be computed again."""
        return replace(self, fit=self.fit.lean())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        lean = self.lean()
        return Account, tuple(getattr(lean, name) for name in self.__dataclass_fields__)

    def resonant(self, rival_cost: float) -> "Account":
        """Return it with a background that may ring, in place of the next finding."""
        fit = self.fit
        to_beat = fit.bare_deviance + rival_cost - self.cost
        family = resonant_family(fit.background.lattice.n_slots)
        background = fit.background.fitted_to(fit.residual, family, to_beat)
        return replace(self, fit=replace(fit, background=background))

    def grown(self, pvalue: float) -> "Account":
        """Add the likeliest cycle or effect, and refit everything."""
        rival, catalogue = self._best, self.scaled.record.catalogue
        new, kept = rival.fit.terms[0].block, []
        for block, finding in zip(self.blocks, self.findings, strict=True):
            if (
                isinstance(new, Harmonics)
                and isinstance(block, Harmonics)
                and is_harmonic(block.candidate, new.candidate, catalogue)
            ):
                pvalue = min(pvalue, finding.pvalue)
            else:
                kept.append((block, finding))
        blocks, findings = zip(
            *kept, (new, Finding(pvalue, rival.price, rival.aliases)), strict=True
        )
        account = replace(self, findings=findings).refitted(
            list(blocks), rival.fit.background
        )
        freed: dict[Block, Block] = {**reconsidered(account.scaled, account.fit)}  # type: ignore[dict-item]
        if freed:
            blocks = tuple(freed.get(block, block) for block in account.blocks)
            return account.refitted(list(blocks), account.fit.background)
        return account

    def with_breaks(self, scales: tuple[Scaled, ...]) -> "Account":
        """Add any breaks, unless they may be the edges of a cycle yet to be found."""
        scores, scan = self._plain.cycle_scores, self.scaled.record.scan
        # The short cycles of the calendar come first: they repeat too often for that.
        if scan.best_named(scores, ("hour", "day", "week")) > _CLEAR_SCORE:
            return self
        account = self
        for _ in range(_BREAK_ROUNDS):
            fit, residual = account.fit, account.scaled.unclipped_residual(account.fit)
            shifts = more_shifts(account.breaks, fit, residual)
            if not shifts:
                break
            residual = residual + sum(t.values for t in fit.terms[len(self.findings) :])
            breaks = breaks_at([*account.breaks.shifts, *shifts], fit, residual)
            account = replace(account, scales=scales, breaks=breaks).refitted(
                account.blocks, fit.background
            )
        if account is self:
            return self
        if (
            max([scores.max(initial=0), *self._plain.effect_scores.values()])
            > _CLEAR_SCORE
        ):
            gain = self.fit.bare_deviance - self._best.cost
            steps = account.fit.terms[len(self.findings)].values
            [[first, both], [_, second]] = np.cov(steps, self._best.fit.terms[0].values)
            is_alike = both**2 > _ALIKE * first * second
            if gain > self.cost - account.cost or is_alike:
                return self
        return account._narrowed()

    def _narrowed(self) -> "Account":
        """Bound the stretches again, now that they no longer bend a changing shape."""
        fit, known = self.fit, self.breaks
        if not (known.stretches and fit.terms_of(Change) and len(fit.values) < _CHEAP):
            return self
        steps = fit.terms[len(self.findings)].values
        residual = self.scaled.unclipped_residual(fit) + steps
        breaks = breaks_at(list(known.shifts), fit, residual)
        if breaks.stretches == known.stretches:
            return self
        return replace(self, breaks=breaks).refitted(self.blocks, fit.background)

    def refitted(self, blocks: list[Block], start: Background) -> "Account":
        """Fit the findings' blocks afresh, on whichever scale is then likelier."""
        if self.breaks.shifts:
            blocks = [*blocks, self.breaks.block(len(self.fit.values))]
        scales = [scaled.with_scales(self.breaks.scales) for scaled in self.scales]
        steadies = [(p, p.fit_steady(blocks, start)) for p in scales]
        scaled, steady = min(steadies, key=lambda fit: fit[0].cost(fit[1]))
        if _lacks_a_multiple(scaled, steady):
            return replace(self, scaled=scaled, fit=steady.lean(), is_held=True)
        moving, n = scaled.let_change(steady), len(steady.values)
        fits = [(scaled, steady, moving)]
        # Neither a change of shape nor weaker cycles bring back a scale far behind.
        limit = scaled.cost(steady) + _FAR_BEHIND + n / 2
        to_beat = scaled.cost(moving) + _BEYOND_DOUBT + n / 50
        fits += [
            (other, fit, other.let_change(fit, to_beat))
            for other, fit in steadies
            if other is not scaled and (other.cost(fit) < limit or n < _CHEAP)
        ]
        scaled, steady, moving = min(fits, key=lambda fit: fit[0].cost(fit[2]))
        limit = scaled.cost(moving) + _FAR_BEHIND + n / 50
        alive = tuple(p for p, _, fit in fits if p.cost(fit) < limit or n < _CHEAP)
        is_held = moving is not steady and _hides_a_cycle(scaled, steady, moving)
        # Lean, so that a stage that was stored goes on just as one that was not.
        fit = (steady if is_held else moving).lean()
        return replace(self, scales=alive, scaled=scaled, fit=fit, is_held=is_held)

    @cached_property
    def _plain(self) -> Statistic:
        return self._statistic_under(self.fit.background)

    @cached_property
    def _without_leader(self) -> Statistic:
        return self._statistic_under(self._leader.fit.background)

    @cached_property
    def _leader(self) -> Rival:
        return fit_leader(self.scaled, self.fit, self._plain.cycle_scores)

    @cached_property
    def _best(self) -> Rival:
        # Shapes were held for the week's sake, and their side lines must not win.
        if self.is_held and _lacks_a_multiple(self.scaled, self.fit):
            catalogue = self.scaled.record.catalogue
            if catalogue.calendar_name(self._leader.candidate):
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
                    self.scaled,
                    self.fit,
                    self._leader,
                    self._without_leader.cycle_scores,
                )
            )
        return min(rivals, key=lambda rival: rival.cost)

    def _statistic_under(self, background: Background) -> Statistic:
        record, fit = self.scaled.record, self.fit
        found = [term.block.kind for term in fit.terms_of(Columns)]
        effects = [effect for effect in record.effects if effect.kind not in found]
        if background is not fit.background:
            fit = replace(fit, background=background)
        return Statistic(record.scan, effects, fit)


def _lacks_a_multiple(scaled: Scaled, steady: Fit) -> bool:
    """Tell whether the week is plainly still to be found, beside the day."""
    names = {term.block.candidate.name for term in steady.terms_of(Harmonics)}
    if "day" not in names or "week" in names:
        return False
    scores = scaled.record.scan.observed(steady)
    is_plain = scores.max(initial=0) > _CLEAR_SCORE + _BEYOND_DOUBT
    return is_plain and scaled.record.scan.leaders(scores)[0].name == "week"


def _hides_a_cycle(scaled: Scaled, steady: Fit, moving: Fit) -> bool:
    """Tell whether changing shapes only imitate a steady cycle yet to be found."""
    scores = scaled.record.scan.observed(steady)
    if scores.max(initial=0) < _CLEAR_SCORE:
        return False
    # The slowest changes look just like a period a bin or so away.
    [candidate] = scaled.record.scan.leaders(scores)[:1]
    lines = np.concatenate([t.block.frequencies for t in steady.terms_of(Harmonics)])
    if (
        np.abs(lines - 1 / candidate.period).min()
        * scaled.record.catalogue.sampling.duration
        < 1.5
    ):
        return False
    varying = [
        t.block.cycle.candidate for t in moving.terms_of(Change) if t.block.mix.yearly
    ]
    beside = scaled.record.catalogue.listed_beside(candidate)
    if {c.period for c in beside} & {c.period for c in varying}:
        return False
    leader = fit_leader(scaled, steady, scores)
    return steady.bare_deviance - leader.cost > steady.deviance - moving.deviance
