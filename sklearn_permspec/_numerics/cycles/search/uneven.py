"""The search at uneven times, where one line shows at many frequencies."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...background.model import NoiseModel
from ...background.uneven import UnevenNoiseModel
from ...limits import PARAMETER_COST
from ...spectrum.direct import DirectSums
from ...spectrum.intensity import column_maxima
from ..clocks.catalogue import PeriodPrior
from ..model.account import ModelState
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit
from .choice import CandidateFit, best_of, fit_top_candidate, known_periods, or_named
from .even import Search
from .ranking import choose_frequency
from .scan import Scan
from .shape_fit import ShapeFit
from .statistic import Statistic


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
        """Return those of each standardized column, at each frequency."""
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
        """It scores the periods."""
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
                penalty = self.state.selected[
                    self.state.blocks.index(term.block)
                ].penalty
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
