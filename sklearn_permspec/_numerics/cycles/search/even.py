"""The search in rows at even steps, some of which may be empty."""

from dataclasses import replace

import numpy as np

from ...background.model import Background
from ...background.shapes import resonant_family
from ...caching import cached_property
from ..model.account import Account
from ..terms.columns import Columns
from .choice import Rival, choose_period, fit_effect, fit_leader
from .holding import lacks_the_week
from .scan import Scan
from .scores import CLEAR_SCORE, DECISIVE, SCORE_OFFSET
from .statistic import Statistic


class Search:
    """What an account leaves: the test of it, and the likeliest term to add."""

    def __init__(self, account: Account) -> None:
        self.account, self.fit = account, account.fit
        self.scaled, self.record = account.scaled, account.scaled.record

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
        """The scores to test.

        The background is the null hypothesis's own, fitted with the leader still in,
        since taking out a chance peak would make it look real. But a background can
        swallow a slow cycle whole, so a leader that is beyond doubt is left out.
        """
        if (
            self.plain.cycle_scores.max(initial=-np.inf) > SCORE_OFFSET
            and self._leader.cost + DECISIVE < self.fit.bare_deviance
        ):
            return self._without_leader
        return self.plain

    @cached_property
    def best(self) -> Rival:
        """The likeliest cycle or effect."""
        # Shapes were held for the week's sake, and their side lines must not win.
        if (
            self.account.is_held
            and lacks_the_week(self.scan, self.fit)
            and self.record.catalogue.calendar_name(self._leader.candidate)
        ):
            return self._leader
        statistic = self.statistic
        lowest = min(statistic.observed, CLEAR_SCORE)
        rivals = [
            fit_effect(effect, self.fit)
            for effect, score in statistic.effect_scores.items()
            if score >= lowest
        ]
        if statistic.cycle_scores.max(initial=-np.inf) >= lowest:
            rivals.append(self._best_cycle())
        return min(rivals, key=lambda rival: rival.cost)

    def ringing(self, rival_cost: float) -> Account:
        """Return the account with a background that may ring, for the next finding."""
        fit = self.fit
        to_beat = fit.bare_deviance + rival_cost - self.account.cost
        family = resonant_family(fit.background.lattice.n_slots)
        background = fit.background.fitted_to(fit.residual, family, to_beat)
        return replace(self.account, fit=replace(fit, background=background))

    def _best_cycle(self) -> Rival:
        scores = self._without_leader.cycle_scores
        return choose_period(self.scaled, self.scan, self.fit, self._leader, scores)

    @cached_property
    def _without_leader(self) -> Statistic:
        return self._statistic_under(self._leader.fit.background)

    @cached_property
    def _leader(self) -> Rival:
        [candidate, *_] = self.scan.leaders(self.plain.cycle_scores)
        return fit_leader(self.scaled, self.fit, candidate)

    def _statistic_under(self, background: Background) -> Statistic:
        fit = self.fit
        found = [term.block.kind for term in fit.terms_of(Columns)]
        effects = [effect for effect in self.record.effects if effect.kind not in found]
        if background is not fit.background:
            fit = replace(fit, background=background)
        return Statistic(self.scan.under(background), effects, fit)
