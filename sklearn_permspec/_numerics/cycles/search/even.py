"""The search in rows at even steps, some of which may be empty."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...background.model import NoiseModel
from ...background.shapes import RESONANCE_COST, resonant_family
from ...effects.agenda import RULE
from ...limits import DECISIVE
from ..model.account import ModelState
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from .choice import CandidateFit, choose_period, fit_effect, fit_near, fit_top_candidate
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
    """What a model state leaves: the test of it, and the likeliest term to add."""

    def __init__(self, state: ModelState) -> None:
        self.state, self.fit = state, state.fit
        self.scaled, self.space = state.scaled, state.scaled.space

    def __reduce__(self) -> tuple[type, tuple[ModelState]]:
        return type(self), (self.state.lean(),)

    def forget(self) -> None:
        """Drop what can be computed again, which is hundreds of bytes a row."""
        self.__dict__ = vars(type(self)(self.state.lean()))

    @cached_property
    def scan(self) -> Scan:
        """It scores the periods."""
        return Scan.of(self.space)

    @cached_property
    def plain(self) -> Statistic:
        """The scores under the model state's own noise model."""
        return self._statistic_under(self.fit.noise_model)

    @cached_property
    def statistic(self) -> Statistic:
        """The scores by which to choose.

        The noise model is the null hypothesis's own, fitted with the top candidate
        still in, since taking out a chance peak would make it look real. But a noise
        model can swallow a slow cycle whole, so a top candidate that is beyond doubt is
        left out, unless its own lines then pass for a seasonal MA term or for loud
        neighbours.
        """
        if (
            self.plain.cycle_scores.max(initial=-np.inf) > SCORE_OFFSET
            and self.top_candidate.cost + DECISIVE < self.fit.bare_deviance
        ):
            return max(
                self._without_top_candidate, self.plain, key=lambda s: s.observed
            )
        return self.plain

    @cached_property
    def tested(self) -> Statistic:
        """The scores to test: under other noise, if that beats the top candidate."""
        if self.plain.cycle_scores.max(initial=-np.inf) <= SCORE_OFFSET:
            return self.plain
        fit, gain = self.fit, max(self.fit.bare_deviance - self.top_candidate.cost, 0)
        is_smoothed = fit.noise_model.is_too_rough
        # A line that outweighs the noise leaks, and so makes a lobe of its own.
        if gain / len(fit.values) >= (
            _OUTWEIGHS_SMOOTHED if is_smoothed else _OUTWEIGHS
        ):
            return self.statistic
        if is_smoothed or self.scan.lobes_gain(fit) > gain + 1:
            return self.statistic.made_wary()
        return self._allowing_for_resonance(gain)

    @cached_property
    def comb(self) -> Combed | None:
        """The scores of cycles that wander, if any may."""
        return combed(self.state)

    @cached_property
    def best(self) -> CandidateFit:
        """The likeliest term, once the steady test has seen one."""
        steady = self.best_steady
        if self.comb is None or is_settled(self.state, steady):
            return steady
        return or_wandering(self.state, self.scan, steady, self.comb) or steady

    @cached_property
    def best_by_comb(self) -> CandidateFit | None:
        """The cycle that the comb alone has seen.

        Known cycles' side lines make combs too, as does a rhythm in the noise's size.
        Where it may be either, the cycle must plainly wander. Elsewhere a steady one
        will do, if it explains something.
        """
        assert self.comb is not None
        candidate_fit = or_wandering(self.state, self.scan, None, self.comb)
        if candidate_fit or self.comb.is_of_sizes or self.fit.terms_of(Harmonics):
            return candidate_fit
        if self.tested.observed > SCORE_OFFSET + 2:  # The steady test can speak for it.
            return None
        period = self.space.prior.sampling.duration / self.comb.cycles
        candidate_fit = fit_near(self.scaled, self.fit, period)
        return (
            candidate_fit
            if candidate_fit.fit.deviance + DECISIVE < self.fit.bare_deviance
            else None
        )

    @cached_property
    def best_steady(self) -> CandidateFit:
        """The likeliest steady cycle or effect."""
        statistic = self.statistic
        lowest, days = min(statistic.observed, CLEAR_SCORE), self.space.timestamps.days
        candidate_fits = [
            fit_effect(effect, self.fit, days)
            for effect, score in statistic.effect_scores.items()
            if score >= lowest and days is not None
        ]
        if statistic.cycle_scores.max(initial=-np.inf) >= lowest:
            candidate_fits.append(self._best_cycle())
        return min(candidate_fits, key=lambda candidate_fit: candidate_fit.cost)

    def _allowing_for_resonance(self, top_candidates_gain: float) -> Statistic:
        fit, statistic = self.fit, self.statistic
        if statistic.observed < SCORE_OFFSET + 1:  # Its p-value is a third already.
            return statistic
        family = resonant_family(fit.noise_model.time_grid.n_steps)
        to_beat = fit.bare_deviance - top_candidates_gain - RESONANCE_COST
        resonance = fit.noise_model.fitted_to(fit.residual, family, to_beat)
        if replace(fit, noise_model=resonance).bare_deviance > to_beat:
            return statistic
        # What would ring for longer than any noise model may is a cycle after all.
        if resonance.point[0] >= family.highest[0] and top_candidates_gain > DECISIVE:
            return statistic
        # A resonance may excuse a peak, but its steep sides must not make one.
        return min(
            statistic, self._statistic_under(resonance), key=lambda s: s.observed
        )

    def _best_cycle(self) -> CandidateFit:
        scores = self._without_top_candidate.cycle_scores
        return choose_period(
            self.scaled, self.scan, self.fit, self.top_candidate, scores
        )

    @cached_property
    def _without_top_candidate(self) -> Statistic:
        return self._statistic_under(self.top_candidate.fit.noise_model)

    @cached_property
    def top_candidate(self) -> CandidateFit:
        """The fit of the period that scores highest."""
        candidate = self.scan.top_candidate(self.plain.cycle_scores)
        return fit_top_candidate(self.scaled, self.fit, candidate)

    def _statistic_under(self, noise_model: NoiseModel) -> Statistic:
        fit = self.fit
        found = [term.block.kind for term in fit.terms_of(Columns)]
        # Each selected term of rules names only a few, so there may be more.
        effects = [
            effect
            for effect in self.space.effects
            if found.count(effect.kind) < (3 if effect.kind == RULE else 1)
        ]
        if noise_model is not fit.noise_model:
            fit = replace(fit, noise_model=noise_model)
        return Statistic(self.scan.under(noise_model), effects, fit)
