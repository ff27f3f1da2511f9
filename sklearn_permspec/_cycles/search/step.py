"""One step of the search: the statistic to test, and the best term to add.

`Search.tested` is the first, and `Search.best` the second. They share their scores and
fits, which are therefore cached. `UnevenSearch` does the same at uneven times.
"""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._calendar.effects import RULE
from ..._noise.family import RESONANCE_COST, resonant_family
from ..._noise.model import NoiseModel
from ..._noise.variants import UnevenNoiseModel
from ..._permutation.intensity import column_maxima
from ..._permutation.nufft import DirectSums
from ..._utils.numerics import DECISIVE, PARAMETER_COST, Array
from ..terms.harmonics import Harmonics
from ..terms.prior import PeriodPrior
from ..terms.solver import Columns, Fit
from ..terms.state import ModelState
from .comb import Combed
from .scan import CLEAR_SCORE, SCORE_OFFSET, Scan
from .selection import (
    CandidateFit,
    best_of,
    choose_period,
    common_period,
    fit_effect,
    fit_near,
    fit_top_candidate,
    known_periods,
    or_named,
    or_part,
    sharpened,
)
from .statistic import Statistic
from .uneven import ShapeFit, choose_frequency
from .wandering import best_followed, combed, is_settled, may_wander, or_wandering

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
        """The harmonic-sum periodogram over the candidate periods."""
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
    def comb(self) -> Combed:
        """The scores of cycles that wander."""
        return combed(self.state)

    @cached_property
    def best(self) -> CandidateFit:
        """The likeliest term, once the steady test has seen one."""
        steady = self.best_steady
        if not may_wander(self.space) or is_settled(self.state, steady):
            return steady
        found = best_followed(self.state, steady, self.comb)
        return or_wandering(self.state, self.scan, steady, found) or steady

    @cached_property
    def best_by_comb(self) -> CandidateFit | None:
        """The cycle that the comb alone has seen.

        Known cycles' side lines make combs too, as does a rhythm in the noise's size.
        Where it may be either, the cycle must plainly wander. Elsewhere a steady one
        will do, if it explains something.
        """
        found = best_followed(self.state, None, self.comb)
        if found and found.rings:
            return None
        candidate_fit = or_wandering(self.state, self.scan, None, found)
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
        best = choose_period(
            self.scaled, self.scan, self.fit, self.top_candidate, scores
        )
        best = or_part(self.scaled, self.fit, best)
        if common := common_period(self.fit, best.candidate, self.space.prior):
            best = fit_near(self.scaled, self.fit, common)
        return sharpened(self.scaled, self.fit, best)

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


class LineScan(Scan):
    """Scores a free period by its first harmonic: a sum would count each alias.

    The power is that of the likelihood: of the series times the inverse covariance,
    over a unit sinusoid's whitened energy.
    """

    _counts = (1,)
    _noise_model: NoiseModel
    _gains: Array

    def __init__(self, prior: PeriodPrior) -> None:
        super().__init__(prior)
        self._first = int(np.count_nonzero(self._owners >= 0))
        starts = self._matrix.indptr[self._first]
        bins = self._matrix.indices[starts:]
        self._band = slice(bins[0], bins[-1] + 1) if len(bins) else slice(0)
        self._direct = None
        if not self._first:
            phases = prior.sampling.offsets * self.spectrum.cycles[0]
            self._direct = DirectSums.if_quicker(phases, 1 + bins)
        if self._direct:
            self.length = 8 * len(phases)  # So that many shuffles come at once.

    def under(self, noise_model: NoiseModel) -> "LineScan":
        """Return the scan of innovations that some noise model has left."""
        scan, frequencies = copy.copy(self), self.spectrum.frequencies
        gains = len(noise_model.time_grid) / 2 / noise_model.precision_at(frequencies)
        scan._noise_model, scan._gains = noise_model, gains.astype(np.float32)[:, None]
        return scan

    def powers(self, block: Array) -> Array:
        """Return the periodogram of each standardized column."""
        powers = super().powers(self._gradients(block))
        powers *= self._gains
        return powers

    def maxima(self, block: Array) -> Array:
        """Return the statistic of each standardized column."""
        if self._first:
            return super().maxima(block)
        slopes = self._gains[self._band] * self._matrix.data[:, None]
        offsets, gradients = self._offsets[:, None], self._gradients(block)
        if self._direct and block.dtype == np.float32:
            return self._direct.largest_scores(gradients, slopes, offsets)
        scores = super().powers(gradients)[self._band]
        scores *= slopes
        scores += offsets
        return column_maxima(scores)

    def score_of(self, power: float, row: int) -> float:
        """Return a row's score, were that its power."""
        slope = self._matrix.data[self._matrix.indptr[row]]
        return float(slope * power + self._offsets[row])

    def _gradients(self, block: Array) -> Array:
        noise_model = self._noise_model
        gradients = noise_model.transpose(
            noise_model.detrended(block.T.astype(np.float64))
        )
        return np.ascontiguousarray(gradients.T, dtype=block.dtype)

    def _levelled(self, powers: Array, fit: Fit) -> Array:
        return powers  # A peak's neighbours are its own aliases.


class UnevenSearch(Search):
    """The noise model is fitted without the cycle, which else would look real."""

    @cached_property
    def scan(self) -> LineScan:
        """The harmonic-sum periodogram over the candidate periods."""
        return LineScan.of(self.space)

    @cached_property
    def statistic(self) -> Statistic:
        """The scores to test. A peak also counts by what the noise model swallowed."""
        statistic, fit, n = copy.copy(self.plain), self.fit, self.fit.n_free
        if not self.space.prior.is_open or statistic.is_beyond_shuffles:
            return statistic
        scores = statistic.cycle_scores = statistic.cycle_scores.copy()
        rows = {int(np.argmax(scores)), self._raw_peak}
        for row in rows if np.isfinite(scores).any() else ():
            frequency, times = 1 / self.scan.periods[row], self.space.timestamps.times
            gain = max(_gain(fit, self._noise_model, times - times[0], frequency), 0)
            power = -n / 2 * np.expm1(-gain / n)
            scores[row] = max(scores[row], self.scan.score_of(power, row))
        return statistic

    @cached_property
    def tested(self) -> Statistic:
        """The same scores: no spectrum is smooth enough here to show a cliff."""
        return self.statistic

    @property
    def _noise_model(self) -> UnevenNoiseModel:
        assert isinstance(self.fit.noise_model, UnevenNoiseModel)
        return self.fit.noise_model

    @cached_property
    def top_candidate(self) -> CandidateFit:
        """The fit of the period that scores highest."""
        candidate = self.scan.top_candidate(self.statistic.cycle_scores)
        return fit_top_candidate(self.scaled, self.fit, candidate)

    @cached_property
    def _raw_peak(self) -> int:
        white = replace(self.fit, noise_model=self._noise_model.without_memory())
        return int(np.argmax(self.scan.under(white.noise_model).observed(white)))

    def _modulated(self, frequency: float) -> CandidateFit | None:
        """Return a known cycle that swells and fades, if this is its side line."""
        for term in self.fit.terms_of(Harmonics):
            known = term.block.candidate
            beat = np.abs(term.block.frequencies[:4] - frequency).min()
            if known.is_free and not known.beat and beat * known.period < 1 / 30:
                duration = self.space.prior.sampling.duration
                block = self.space.harmonics(
                    replace(known, beat=min(1 / beat, duration))
                )
                place = self.state.blocks.index(term.block)
                penalty = self.state.selected[place].penalty
                fit = Fit(self.fit.residual, self.fit.noise_model, [block.unshrunk([])])
                return CandidateFit(fit, penalty)
        return None

    def _best_cycle(self) -> CandidateFit:
        scaled, fit, prior = self.scaled, self.fit, self.space.prior
        if not self.scan.top_candidate(self.statistic.cycle_scores).is_free:
            return super()._best_cycle()
        found = choose_frequency(
            prior,
            self.space.timestamps.times,
            scaled.unclipped_residual(fit),
            self._noise_model,
            1 / self.scan.periods[self._raw_peak],
        )
        if modulated := self._modulated(found.frequency):
            return modulated
        free = replace(prior.free(1 / found.frequency), n_harmonics=found.n_harmonics)
        fit = replace(fit, values=scaled.values, noise_model=found.noise_model)
        best, known = fit_top_candidate(scaled, fit, free), known_periods(fit)
        if exact := prior.exact_near(free.period) + prior.listed_above(free):
            rest = Fit(fit.residual, best.fit.noise_model, [])
            best = or_named(
                scaled, rest, known, best_of(scaled, rest, known, [free, *exact])
            )
        is_same = np.isclose(best.candidate.period, free.period, rtol=0.01)
        return replace(best, aliases=found.aliases) if is_same else best


def _gain(
    fit: Fit, noise_model: UnevenNoiseModel, times: Array, frequency: float
) -> float:
    """Return the deviance that a cycle saves, once the noise model is refitted.

    It pays for that refit and for its shape, so that chance gains no more than it would
    from a sinusoid.
    """
    shape = ShapeFit.of(
        times, fit.residual, noise_model, frequency, 4, (0.5, 2)
    ).moved()
    noise_model = noise_model.fitted_to(fit.residual - shape.curve)
    shape = shape.moved(noise_model)
    first = shape.spreads[0] ** 2 * noise_model.precision_at(np.array(frequency))
    refit = PARAMETER_COST * len(noise_model.point)
    return fit.bare_deviance - shape.cost + 2 * float(np.log1p(first)) - refit


def search_of(state: ModelState) -> Search:
    """Return the search that suits the model state's times."""
    is_even = state.scaled.space.prior.is_even
    return (Search if is_even else UnevenSearch)(state)
