"""Scores and proposals at uneven times, where each line has many aliases.

No spectrum is smooth enough there to show a cliff or a lobe, so the noise model alone
says how tall a peak may be by chance.
"""

import copy
from dataclasses import replace

import numpy as np

from ..._noise.model import NoiseModel
from ..._noise.variants import UnevenNoiseModel
from ..._permutation.intensity import column_maxima
from ..._permutation.nufft import DirectSums
from ..._utils.numerics import PARAMETER_COST, Array
from ..terms.harmonics import Harmonics
from ..terms.prior import NEAR, PeriodPrior
from ..terms.solver import Fit
from ..terms.state import ModelState
from .scan import Scan
from .selection import CandidateFit, best_of, fit_top_candidate, known_periods, or_named
from .statistic import CycleStatistic
from .uneven import ShapeFit, choose_frequency

# Budgets: a rough shape has so many harmonics, and their sizes fall from these knees.
_ROUGH_HARMONICS, _ROUGH_KNEES = 4, (0.5, 2)
_SLOW_BEAT = 30  # Tuned, in turns: a side line that beats more slowly is a modulation.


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
        starts = self._matrix.indptr[self._n_exact]
        bins = self._matrix.indices[starts:]
        self._band = slice(bins[0], bins[-1] + 1) if len(bins) else slice(0)
        self._direct = None
        if not self._n_exact:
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
        if self._n_exact:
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


def with_absorbed_power(state: ModelState, plain: CycleStatistic) -> CycleStatistic:
    """Let a peak also count by the power that the noise model has absorbed.

    The two likeliest peaks, under that model and under white noise, are each fitted
    with a noise model of their own. A gain G in deviance, among n degrees of freedom,
    is as surprising as the power n (1 - exp(-G / n)) / 2 in white noise.
    """
    space, fit = state.scaled.space, state.fit
    has_periods = np.isfinite(plain.cycle_scores).any()
    if not (space.prior.is_open and has_periods) or plain.is_beyond_shuffles:
        return plain
    scan, scores, n = LineScan.of(space), plain.cycle_scores.copy(), fit.n_free
    times = space.timestamps.times - space.timestamps.times[0]
    for row in {int(np.argmax(scores)), _tallest_in_white_noise(state)}:
        gain = max(_gain(fit, times, 1 / scan.periods[row]), 0)
        power = -n / 2 * np.expm1(-gain / n)
        scores[row] = max(scores[row], scan.score_of(power, row))
    return plain.with_cycle_scores(scores)


def best_free_cycle(state: ModelState) -> CandidateFit:
    """Return the likeliest cycle, where the top period is not an exact one."""
    scaled, fit, space = state.scaled, state.fit, state.scaled.space
    prior = space.prior
    found = choose_frequency(
        prior,
        space.timestamps.times,
        scaled.unclipped_residual(fit),
        _noise_model_of(fit),
        1 / LineScan.of(space).periods[_tallest_in_white_noise(state)],
    )
    if modulated := _modulated(state, found.frequency):
        return modulated
    free = replace(prior.free(1 / found.frequency), n_harmonics=found.n_harmonics)
    fit = replace(fit, values=scaled.values, noise_model=found.noise_model)
    best, known = fit_top_candidate(scaled, fit, free), known_periods(fit)
    if exact := prior.exact_near(free.period) + prior.listed_above(free):
        rest = Fit(fit.residual, best.fit.noise_model, [])
        best = best_of(scaled, rest, known, [free, *exact])
        best = or_named(scaled, rest, known, best)
    if np.isclose(best.candidate.period, free.period, rtol=NEAR):
        return replace(best, aliases=found.aliases)
    return best


def _noise_model_of(fit: Fit) -> UnevenNoiseModel:
    assert isinstance(fit.noise_model, UnevenNoiseModel)
    return fit.noise_model


def _tallest_in_white_noise(state: ModelState) -> int:
    """Return the row of the scan that would score highest, had the noise no memory."""
    white = _noise_model_of(state.fit).without_memory()
    scan = LineScan.of(state.scaled.space).under(white)
    return int(np.argmax(scan.observed(replace(state.fit, noise_model=white))))


def _gain(fit: Fit, times: Array, frequency: float) -> float:
    """Return the deviance that a cycle saves, once the noise model is refitted.

    It pays for that refit and for its shape, so that chance gains no more than it would
    from a sinusoid.
    """
    noise_model = _noise_model_of(fit)
    shape = ShapeFit.of(
        times, fit.residual, noise_model, frequency, _ROUGH_HARMONICS, _ROUGH_KNEES
    ).moved()
    noise_model = noise_model.fitted_to(fit.residual - shape.curve)
    shape = shape.moved(noise_model)
    first = shape.spreads[0] ** 2 * noise_model.precision_at(np.array(frequency))
    refit = PARAMETER_COST * len(noise_model.point)
    return fit.bare_deviance - shape.cost + 2 * float(np.log1p(first)) - refit


def _modulated(state: ModelState, frequency: float) -> CandidateFit | None:
    """Return a known cycle that swells and fades, if this is its side line."""
    fit, space = state.fit, state.scaled.space
    for term in fit.terms_of(Harmonics):
        known = term.block.candidate
        beat = np.abs(term.block.frequencies[:_ROUGH_HARMONICS] - frequency).min()
        if known.is_free and not known.beat and beat * known.period < 1 / _SLOW_BEAT:
            duration = space.prior.sampling.duration
            block = space.harmonics(replace(known, beat=min(1 / beat, duration)))
            penalty = state.selected[state.blocks.index(term.block)].penalty
            side_lines = Fit(fit.residual, fit.noise_model, [block.unshrunk([])])
            return CandidateFit(side_lines, penalty)
    return None
