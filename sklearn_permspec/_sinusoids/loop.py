"""The paper's loop: test the residual, fit one more sinusoid, subtract, and repeat.

Each test chooses its null hypothesis as a single test of that residual would. Nothing
depends on alpha but where the loop stops.

References
----------
O'Neill (2020), "The permutation-spectrum test: identifying periodic signals using the
    maximum Fourier intensity".
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._lines.evidence import LineEvidence, clear_line
from .._lines.huge_values import about_a_trend
from .._lines.periodogram import Spectra
from .._lines.trials import REACH, Question
from .._noise.whitening import WhiteNoise
from .._permutation.intensity import SelectedSpectrum, Spectrum, WeightedSpectrum
from .._permutation.significance import KeptDraws, intensities_of, normal_scores
from .._utils.numerics import MAX_ROUNDS, Array, is_constant
from .._utils.parallel import Runner
from .._utils.series import FINE, Options, Series
from .._utils.storage import StepCache
from .finish import final_curve
from .fitting import fine_oversample, tallest_peak
from .least_squares import Problem, is_exact
from .model import Curve
from .periods import ExactPeriods, are_sought
from .preparation import (
    Judged,
    exact_spectrum,
    exchangeable_values,
    if_independent,
    weigh_series,
)
from .tones import Tones, Window, fitted_together, with_tone, without_misfit
from .trend import Trend, choose_trend, fit_trend


@dataclass(frozen=True)
class SinusoidRules:
    """When the loop stops, what it does about a trend, and which periods it holds."""

    alpha: float
    max_signals: int
    trend: Trend
    exact: ExactPeriods = ExactPeriods()  # noqa: RUF009


@dataclass(frozen=True)
class SinusoidRemoval:
    """What the loop found in one series, and the null hypothesis of its last test."""

    curve: Curve
    pvalues: list[float]
    stop_reason: str
    noise: str = "exchangeable"


@dataclass(frozen=True, eq=False)
class _State:
    """What one step of the loop hands to the next.

    Attributes
    ----------
    problem : that of the series with its huge values pulled in, and with any lines that
        are beyond doubt but not yet in the fit set aside.
    noise : the null hypothesis of the last test.
    spectra : the last estimate of correlated noise, which serves while lines are clear.
    keeps_huge : whether huge values have proved to be part of a signal.
    """

    problem: Problem
    tones: Tones
    noise: str = "exchangeable"
    spectra: Spectra | None = None
    draws: KeptDraws = KeptDraws()  # noqa: RUF009
    keeps_huge: bool = False


@dataclass(frozen=True, eq=False)
class _Peak:
    """A residual's tallest peak: where it is, how tall, and what to shuffle for it."""

    cycles: float | None
    statistic: float
    values: Array
    spectrum: Spectrum | WeightedSpectrum | SelectedSpectrum


def remove_sinusoids(
    options: Options,
    rules: SinusoidRules,
    cache: StepCache,
    series: Series | None,
    runner: Runner,
) -> SinusoidRemoval | None:
    """Find the trend and the sinusoids of one series; None if it is too short."""
    if series is None:
        return None
    if is_constant(series.values):
        return SinusoidRemoval(Curve.flat(float(series.values[0])), [1.0], "constant")
    if not is_testable(series, rules.trend):
        return None
    problem = Problem.pose(series, options, has_trend=bool(rules.trend))
    loop = _Loop(problem, options, rules.trend, replace(runner, verbose=False))
    if not len(loop.searched(np.empty(0), "exchangeable").cycles):
        return None
    cache = cache.given(series.identity, rules.trend, rules.exact)

    state, pvalues, reason = cache.recall("start", loop.start), list[float](), None
    with runner.progress(rules.max_signals, "sinusoids") as advance:
        while reason is None:
            count = len(pvalues)
            state, pvalue, peak = cache.recall(
                ("test", count), partial(loop.test, state)
            )
            pvalues.append(pvalue)
            reason = loop.reason_to_stop(state, pvalue, peak, rules)
            if reason is None and peak is not None:
                state = cache.recall(("add", count), partial(loop.add, state, peak))
                advance(1)

    def finish() -> Curve:
        tamed, tones = state.problem, state.tones
        return final_curve(problem, tamed, tones, state.noise, rules.trend, rules.exact)

    curve = cache.recall(("curve", count), finish)
    return SinusoidRemoval(curve, pvalues, reason, state.noise)


def is_testable(series: Series, trend: Trend) -> bool:
    """Tell whether a series varies, and has more rows than its trend takes."""
    fewest = trend + 3 if isinstance(trend, int) else 0
    return not is_constant(series.values) and series.sampling.n_times >= fewest


def too_short(values: Array) -> SinusoidRemoval:
    """Return the result for a column that cannot be tested."""
    observed = values[~np.isnan(values)]
    level = float(np.sum(observed / len(observed))) if len(observed) else np.nan
    return SinusoidRemoval(Curve.flat(level), [1.0], "too_short")


def tamed_problem(
    problem: Problem, options: Options, trend: Trend
) -> tuple[Problem, Trend]:
    """Return the problem to start from, with huge values pulled in, and its trend."""
    if not options.whitens:
        return problem, trend
    degree = trend if isinstance(trend, int) else 0
    if not options.is_robust:
        tamed = about_a_trend(problem.series(problem.values), max(degree, 1))
        problem = replace(problem, values=tamed)
    return problem, degree


def residual_to_test(
    problem: Problem, tones: Tones, options: Options, trend: Trend
) -> Series:
    """Return the series less its sinusoids, and less a trend that is taken for granted.

    Otherwise the trend stays in, since a random walk less its trend can look white.
    """
    values = problem.values - tones.total
    if (isinstance(trend, int) and trend > 0) or not options.whitens:
        values = values - tones.fit.terms.trend_at(problem.positions())
    return problem.series(values)


class _Loop:
    """The steps for one series. `raw` is its problem with nothing pulled in."""

    def __init__(
        self, problem: Problem, options: Options, trend: Trend, runner: Runner
    ) -> None:
        self.raw, self.options, self.runner = problem, options, runner
        self.trend, self.degree = trend, trend if isinstance(trend, int) else 0
        sampling, band = problem.sampling, problem.band
        fine = fine_oversample(band)
        oversample = (
            max(FINE, options.oversample) if options.periods else options.oversample
        )
        self.fine = exact_spectrum(sampling, band, problem.errors, fine)
        self.spectra = {
            "exchangeable": exact_spectrum(sampling, band, problem.errors, oversample),
            "ar": Spectrum(sampling.distinct, band, oversample),
        }
        self.window = Window.of(problem)
        if options.periods:  # Which leave no alias to choose.
            self.window = replace(self.window, aliases=np.empty(0))

    def start(self) -> _State:
        """Fit the trend alone. In correlated noise, its degree is chosen at the end."""
        problem, trend = tamed_problem(self.raw, self.options, self.trend)
        return _State(problem, Tones.of(problem, fit_trend(problem, trend)))

    def test(self, state: _State) -> tuple[_State, float, float | None]:
        """Return the residual's p-value, and the frequency of its peak."""
        for attempt in range(MAX_ROUNDS):
            if self.is_exact(state):
                return state, 1.0, None
            state, peak = self._peak(state)
            if peak.cycles is None:
                break
            mended = without_misfit(
                state.problem, state.tones, peak.cycles, self.window
            )
            if mended is None:
                break
            if attempt:  # With next to no noise, even distant sinusoids interact.
                mended, _ = fitted_together(state.problem, mended, mended.fit.noise)
            state = replace(state, tones=mended)
        step = len(state.tones.cycles)
        pvalue, draws = state.draws.pvalue(
            peak.values, peak.statistic, peak.spectrum, self.options, self.runner, step
        )
        return replace(state, draws=draws), pvalue, peak.cycles

    def is_exact(self, state: _State) -> bool:
        """Tell whether only rounding is left of the raw series."""
        problem = self.raw
        trend = state.tones.fit.terms.trend_at(problem.positions())
        residual = problem.values - state.tones.total - trend
        if problem.covariates is not None:
            residual -= (problem.covariates @ residual) @ problem.covariates
        return is_exact(problem, replace(state.tones.fit, residual=residual))

    def reason_to_stop(
        self, state: _State, pvalue: float, peak: float | None, rules: SinusoidRules
    ) -> str | None:
        """Return why no sinusoid is added after a test; None if one is."""
        terms = state.tones.fit.terms
        if self.is_exact(state):
            return "exact_fit"
        if pvalue > rules.alpha:
            return "not_significant"
        if len(terms.cycles) == rules.max_signals:
            return "max_signals"
        if peak is None or len(terms.vector) + 3 >= self.raw.sampling.n_times:
            return "degrees_of_freedom"
        return None

    def add(self, state: _State, cycles: float) -> _State:
        """Fit one more sinusoid."""
        tones = with_tone(state.problem, state.tones, cycles, self.window)
        if self.trend == "auto" and not self.options.whitens:
            tones = choose_trend(state.problem, tones)
        return replace(state, tones=tones)

    def searched(
        self, known: Array, noise: str
    ) -> Spectrum | WeightedSpectrum | SelectedSpectrum:
        """Return the spectrum to test: the band's, or that of the given periods."""
        spectrum = self.spectra[noise]
        if not self.options.periods:
            return spectrum
        fundamentals = self.raw.sampling.duration / np.array(self.options.periods)
        return SelectedSpectrum(
            spectrum, are_sought(spectrum.cycles, fundamentals, known)
        )

    def _peak(self, state: _State) -> tuple[_State, _Peak]:
        """Choose the null hypothesis, and find the tallest peak under it."""
        known = state.tones.cycles
        options = replace(self.options, pulls_in=not state.keeps_huge)
        searched = self.searched(known, "ar").cycles
        question = Question(searched, known, max(self.degree, 1), state.spectra)

        # While lines are clear, the last step's noise and pulled-in values serve.
        tamed = residual_to_test(state.problem, state.tones, options, self.trend)
        evidence = clear_line(tamed.averaged(), question)
        if evidence is not None:
            problem = replace(state.problem, covariates=self.raw.covariates)
            return replace(state, problem=problem), self._correlated_peak(
                evidence, known
            )

        residual = residual_to_test(self.raw, state.tones, options, self.trend)
        independent = if_independent(residual, options)
        if independent is not None:
            state = self._under(state, "exchangeable", residual, independent.values)
            return state, self._exchangeable_peak(independent, known)

        judged = weigh_series(
            residual.averaged(), question, options, self.raw.resolution
        )
        state = self._under_correlated_noise(state, residual, judged, question)
        return state, self._correlated_peak(judged.evidence, known)

    def _under_correlated_noise(
        self, state: _State, residual: Series, judged: Judged, question: Question
    ) -> _State:
        """Prepare the next fit and the next test, after one in correlated noise."""
        evidence, has_repeats = judged.evidence, residual.sampling.has_repeats
        if self.options.is_robust:  # Huber's loss will tame the fit.
            tamed = residual.values
        elif has_repeats:  # The test saw only their means.
            tamed = about_a_trend(residual, 1)
        else:
            tamed = judged.series.values
        state = self._under(state, "ar", residual, tamed, evidence.spectra)

        # The spectra serve again only if they are those of the fit's own residual.
        has_unsearched = np.any(question.distances(evidence.others) > REACH)
        is_own = not (self.options.is_robust or has_repeats or has_unsearched)
        return replace(
            state,
            problem=state.problem.beside(evidence.others, question.known),
            spectra=evidence.spectra if is_own else None,
            keeps_huge=state.keeps_huge or judged.keeps_huge,
        )

    def _under(
        self,
        state: _State,
        noise: str,
        residual: Series,
        tamed: Array,
        spectra: Spectra | None = None,
    ) -> _State:
        """Let later fits use a test's noise, and its residual as that tamed it."""
        problem, fit = self.raw, state.tones.fit
        if not np.array_equal(tamed, residual.values):
            problem = replace(problem, values=problem.values - residual.values + tamed)
        if self.options.whitens:
            degree = self.degree if spectra is None else max(self.degree, 1)
            fit = replace(fit, terms=fit.terms.with_degree(degree))
        if spectra is None or problem.sampling.has_repeats:
            fit = replace(fit, noise=WhiteNoise(problem.errors))
        else:
            fit = replace(fit, noise=spectra.periodogram.prewhitener)
        tones = replace(state.tones, fit=fit)
        return replace(
            state, problem=problem, tones=tones, noise=noise, spectra=spectra
        )

    def _exchangeable_peak(self, residual: Series, known: Array) -> _Peak:
        values = exchangeable_values(residual, self.options, self.raw.resolution)
        spectrum = self.searched(known, "exchangeable")
        standardized = spectrum.standardize(values)
        fine = spectrum if self.options.periods else self.fine
        cycles = tallest_peak(self.raw, fine.cycles, fine.of(standardized), known)
        return _Peak(
            cycles, float(spectrum.of(standardized).max()), standardized, spectrum
        )

    def _correlated_peak(self, evidence: LineEvidence, known: Array) -> _Peak:
        n = self.raw.sampling.n_times
        statistic = float(intensities_of(evidence.surprises.max(), n))
        return _Peak(
            evidence.line, statistic, normal_scores(n), self.searched(known, "ar")
        )
