"""The search in rows at even steps, some of which may be empty."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...background.model import Background
from ...background.shapes import RESONANCE_COST, resonant_family
from ...effects.agenda import RULE
from ...limits import DECISIVE
from ..model.account import Account
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from .choice import Rival, choose_period, fit_effect, fit_leader, fit_near
from .comb import Combed
from .scan import Scan
from .scores import CLEAR_SCORE, SCORE_OFFSET
from .statistic import Statistic
from .wandering import combed, is_settled, or_wandering

# Tuned, in deviance a row: a line that gains so much outweighs the noise. Smoothed
# noise has so few live frequencies that any one of them weighs more.
_OUTWEIGHS = 0.5
_OUTWEIGHS_SMOOTHED = 2.0


class Search:
    """What an account leaves: the test of it, and the likeliest term to add."""

    def __init__(self, account: Account) -> None:
        self.account, self.fit = account, account.fit
        self.scaled, self.record = account.scaled, account.scaled.record

    def __reduce__(self) -> tuple[type, tuple[Account]]:
        return type(self), (self.account.lean(),)

    def forget(self) -> None:
        """Drop what can be computed again, which is hundreds of bytes a row."""
        self.__dict__ = vars(type(self)(self.account.lean()))

    @cached_property
    def scan(self) -> Scan:
        """It scores the periods."""
        return Scan.of(self.record)

    @cached_property
    def plain(self) -> Statistic:
        """The scores under the account's own background."""
        return self._statistic_under(self.fit.background)

    @cached_property
    def statistic(self) -> Statistic:
        """The scores by which to choose.

        The background is the null hypothesis's own, fitted with the leader still in,
        since taking out a chance peak would make it look real. But a background can
        swallow a slow cycle whole, so a leader that is beyond doubt is left out,
        unless its own lines then pass for an echo or for loud neighbours.
        """
        if (
            self.plain.cycle_scores.max(initial=-np.inf) > SCORE_OFFSET
            and self.leader.cost + DECISIVE < self.fit.bare_deviance
        ):
            return max(self._without_leader, self.plain, key=lambda s: s.observed)
        return self.plain

    @cached_property
    def tested(self) -> Statistic:
        """The scores to test: under other noise, if that beats the leader."""
        if self.plain.cycle_scores.max(initial=-np.inf) <= SCORE_OFFSET:
            return self.plain
        fit, gain = self.fit, max(self.fit.bare_deviance - self.leader.cost, 0)
        is_smoothed = fit.background.is_too_rough
        # A line that outweighs the noise leaks, and so makes a lobe of its own.
        if gain / len(fit.values) >= (
            _OUTWEIGHS_SMOOTHED if is_smoothed else _OUTWEIGHS
        ):
            return self.statistic
        if is_smoothed or self.scan.lobes_gain(fit) > gain + 1:
            return self.statistic.made_wary()
        return self._allowing_for_ringing(gain)

    @cached_property
    def comb(self) -> Combed | None:
        """The scores of cycles that wander, if any may."""
        return combed(self.account)

    @cached_property
    def best(self) -> Rival:
        """The likeliest term, once the steady test has seen one."""
        steady = self.best_steady
        if self.comb is None or is_settled(self.account, steady):
            return steady
        return or_wandering(self.account, self.scan, steady, self.comb) or steady

    @cached_property
    def best_by_comb(self) -> Rival | None:
        """The cycle that the comb alone has seen.

        Known cycles' side lines make combs too, as does a rhythm in the noise's size.
        Where it may be either, the cycle must plainly wander. Elsewhere a steady one
        will do, if it explains something.
        """
        assert self.comb is not None
        rival = or_wandering(self.account, self.scan, None, self.comb)
        if rival or self.comb.is_of_sizes or self.fit.terms_of(Harmonics):
            return rival
        if self.tested.observed > SCORE_OFFSET + 2:  # The steady test can speak for it.
            return None
        period = self.record.catalogue.sampling.duration / self.comb.cycles
        rival = fit_near(self.scaled, self.fit, period)
        return rival if rival.fit.deviance + DECISIVE < self.fit.bare_deviance else None

    @cached_property
    def best_steady(self) -> Rival:
        """The likeliest steady cycle or effect."""
        statistic = self.statistic
        lowest, days = min(statistic.observed, CLEAR_SCORE), self.record.moments.days
        rivals = [
            fit_effect(effect, self.fit, days)
            for effect, score in statistic.effect_scores.items()
            if score >= lowest and days is not None
        ]
        if statistic.cycle_scores.max(initial=-np.inf) >= lowest:
            rivals.append(self._best_cycle())
        return min(rivals, key=lambda rival: rival.cost)

    def _allowing_for_ringing(self, leaders_gain: float) -> Statistic:
        fit, statistic = self.fit, self.statistic
        if statistic.observed < SCORE_OFFSET + 1:  # Its p-value is a third already.
            return statistic
        family = resonant_family(fit.background.lattice.n_slots)
        to_beat = fit.bare_deviance - leaders_gain - RESONANCE_COST
        ringing = fit.background.fitted_to(fit.residual, family, to_beat)
        if replace(fit, background=ringing).bare_deviance > to_beat:
            return statistic
        # What would ring for longer than any background may is a cycle after all.
        if ringing.point[0] >= family.highest[0] and leaders_gain > DECISIVE:
            return statistic
        # Ringing may excuse a peak, but its steep sides must not make one.
        return min(statistic, self._statistic_under(ringing), key=lambda s: s.observed)

    def _best_cycle(self) -> Rival:
        scores = self._without_leader.cycle_scores
        return choose_period(self.scaled, self.scan, self.fit, self.leader, scores)

    @cached_property
    def _without_leader(self) -> Statistic:
        return self._statistic_under(self.leader.fit.background)

    @cached_property
    def leader(self) -> Rival:
        """The fit of the period that scores highest."""
        candidate = self.scan.leader(self.plain.cycle_scores)
        return fit_leader(self.scaled, self.fit, candidate)

    def _statistic_under(self, background: Background) -> Statistic:
        fit = self.fit
        found = [term.block.kind for term in fit.terms_of(Columns)]
        # Each finding of rules names only a few, so there may be more.
        effects = [
            effect
            for effect in self.record.effects
            if found.count(effect.kind) < (3 if effect.kind == RULE else 1)
        ]
        if background is not fit.background:
            fit = replace(fit, background=background)
        return Statistic(self.scan.under(background), effects, fit)
