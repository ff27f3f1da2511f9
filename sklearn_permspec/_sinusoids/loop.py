"""The paper's loop: test the residual, fit one more sinusoid, subtract, and repeat.

References
----------
O'Neill (2020), "The permutation-spectrum test: identifying periodic signals using the
    maximum Fourier intensity".
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._permutation.intensity import Spectrum, WeightedSpectrum
from .._permutation.significance import permutation_pvalue
from .._utils.numerics import Array, is_constant
from .._utils.parallel import Runner
from .._utils.series import Options, Series
from .._utils.storage import StepCache
from .fitting import OVERSAMPLE, add_sinusoid, best_peak, fine_spectrum
from .least_squares import MIN_SEPARATION, Fit, Problem, is_exact
from .model import Curve
from .preparation import (
    Trend,
    choose_null,
    exchangeable_values,
    fit_trend,
    is_weighted,
    leaves_white_noise,
    pose_problem,
    search_spectrum,
)
from .trend import choose_trend, trend_to_remove
from .whitening import Whitener, choose_whitener


@dataclass(frozen=True)
class Rules:
    """When the loop stops, and what it does about a trend."""

    alpha: float
    max_signals: int
    trend: Trend


@dataclass(frozen=True)
class Removal:
    """What the loop found in one series, and under which null hypothesis."""

    curve: Curve
    pvalues: list[float]
    stop_reason: str
    noise: str = "exchangeable"


def remove_sinusoids(
    options: Options,
    rules: Rules,
    cache: StepCache,
    series: Series | None,
    runner: Runner,
) -> Removal | None:
    """Find the trend and the sinusoids of one series; None if it is too short."""
    if series is None:
        return None
    if is_constant(series.values):
        return Removal(Curve.flat(float(series.values[0])), [1.0], "constant")
    if not is_testable(series, rules.trend):
        return None
    cache = cache.given(series.identity, rules.trend)
    noise, problem, start = cache.recall(
        "start", partial(first_fit, series, options, rules.trend)
    )
    options = replace(options, noise=noise)
    spectrum = search_spectrum(problem.sampling, problem.band, problem.errors, options)
    if not len(spectrum.cycles):
        return None
    loop = _Loop(problem, spectrum, options, rules, cache, runner)
    fit, pvalues, reason = loop.run(start)
    key = ("curve", len(fit.terms.cycles), reason == "exact_fit")
    curve = cache.recall(
        key, partial(final_curve, problem, fit, noise, rules.trend, reason)
    )
    return Removal(curve, pvalues, reason, options.noise)


def is_testable(series: Series, trend: Trend) -> bool:
    """Tell whether a series varies, and has more rows than its trend takes."""
    fewest = trend + 3 if isinstance(trend, int) else 0
    return not is_constant(series.values) and series.sampling.n_times >= fewest


def first_fit(
    given: Series, options: Options, trend: Trend
) -> tuple[str, Problem, tuple[Fit, Whitener | None]]:
    """Choose the null hypothesis, and fit the trend under it."""
    series, options = choose_null(given, options)
    if options.whitens and not is_constant(series.values):
        problem = pose_problem(series, options, trend)
        # Every noise model has a slope.
        fit = fit_trend(problem, max(trend, 1) if isinstance(trend, int) else 1)
        whitener, fit = choose_whitener(problem, fit)
        if options.noise == "ar" or not leaves_white_noise(problem, whitener):
            return "ar", problem, (fit, whitener)

    problem = pose_problem(given, options, trend)
    return "exchangeable", problem, (fit_trend(problem, trend), None)


def final_curve(
    problem: Problem, fit: Fit, noise: str, trend: Trend, reason: str
) -> Curve:
    """Settle the trend."""
    final = fit
    if noise == "ar":
        final = trend_to_remove(
            problem, fit, None if trend == "auto" else int(trend or 0)
        )
    elif trend == "auto" and reason != "exact_fit":
        final = fit = choose_trend(problem, fit, is_final=True)
    return Curve.from_fit(problem, final, fit, keeps_line=trend == 1)


def too_short(values: Array) -> Removal:
    """Return the result for a column that cannot be tested."""
    observed = values[~np.isnan(values)]
    level = float(np.sum(observed / len(observed))) if len(observed) else np.nan
    return Removal(Curve.flat(level), [1.0], "too_short")


@dataclass(frozen=True)
class _Loop:
    problem: Problem

    spectrum: Spectrum | WeightedSpectrum
    options: Options
    rules: Rules
    cache: StepCache
    runner: Runner

    def run(self, state: tuple[Fit, Whitener | None]) -> tuple[Fit, list[float], str]:
        """Return the last fit, each test's p-value, and why there were no more."""
        pvalues: list[float] = []
        while not is_exact(self.problem, state[0]):
            fit, n_signals = state[0], len(pvalues)
            pvalue = self.cache.recall(("test", n_signals), partial(self._test, *state))
            pvalues.append(pvalue)
            if pvalue > self.rules.alpha:
                return fit, pvalues, "not_significant"
            if n_signals == self.rules.max_signals:
                return fit, pvalues, "max_signals"
            grown = self.cache.recall(
                ("grown", n_signals), partial(self._grown, *state)
            )
            if grown is None:
                return fit, pvalues, "degrees_of_freedom"
            state = grown
        return state[0], [*pvalues, 1.0], "exact_fit"

    def _test(self, fit: Fit, whitener: Whitener | None) -> float:
        values = values_to_permute(self.problem, fit, whitener)
        step = len(fit.terms.cycles)
        return permutation_pvalue(
            values, self.spectrum, self.options, self.runner, step
        )

    def _grown(
        self, fit: Fit, whitener: Whitener | None
    ) -> tuple[Fit, Whitener | None] | None:
        """Add one sinusoid; None if there is no room for it."""
        problem = self.problem
        if len(fit.terms.vector) + 3 >= problem.sampling.n_times:
            return None
        cycles = (whitener and whitener.next_line(fit)) or _next_peak(
            problem, fit, self.options, values_to_permute(problem, fit, whitener)
        )
        if cycles is None:
            return None
        fit = add_sinusoid(problem, fit, cycles)
        if not whitener:
            return choose_trend(
                problem, fit
            ) if self.rules.trend == "auto" else fit, None
        if whitener.next_line(fit) is None:
            whitener, fit = choose_whitener(problem, fit)
        return fit, whitener


def _next_peak(
    problem: Problem, fit: Fit, options: Options, values: Array
) -> float | None:
    if not is_weighted(problem.errors, options):
        return best_peak(problem, fit, fine_spectrum(problem), values)
    finer = replace(options, oversample=OVERSAMPLE * options.oversample)
    spectrum = search_spectrum(problem.sampling, problem.band, problem.errors, finer)
    heights = spectrum.of(spectrum.standardize(values))
    for cycles in fit.terms.cycles:
        heights[np.abs(spectrum.cycles - cycles) < MIN_SEPARATION] = 0.0
    return float(spectrum.cycles[np.argmax(heights)]) if heights.any() else None


def values_to_permute(problem: Problem, fit: Fit, whitener: Whitener | None) -> Array:
    if whitener:
        return whitener.values_to_permute(problem, fit)
    return exchangeable_values(
        fit.residual,
        problem.errors,
        is_robust=problem.is_robust,
        resolution=problem.resolution,
    )
