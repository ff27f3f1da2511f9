"""The loop: test the residual, fit one more sinusoid, subtract, repeat."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, is_constant
from ..options import Options
from ..parallel import Runner
from ..permutation.significance import permutation_pvalue
from ..series import Series
from ..spectrum.intensity import Spectrum
from ..spectrum.weighted import WeightedSpectrum
from .curve import Curve
from .diagnostics import is_wandering
from .fitting import add_sinusoid
from .least_squares import MIN_SEPARATION
from .model import Fit, Problem
from .peaks import OVERSAMPLE, best_peak, fine_spectrum
from .preparation import (
    Scaling,
    Trend,
    exchangeable_values,
    fit_trend,
    is_exact,
    pose_problem,
)
from .trend import choose_trend
from .whitening import Whitener, choose_whitener, drift_to_remove


@dataclass(frozen=True)
class Rules:
    """When the loop stops, and what it does about a trend."""

    alpha: float
    max_signals: int
    trend: Trend


@dataclass(frozen=True)
class Removal:
    """What the loop found in one series, and whether the residual belies the null."""

    curve: Curve
    pvalues: list[float]
    stop_reason: str
    is_wandering: bool = False


def remove_from_columns(
    table: Array,
    columns: list[Series | None],
    options: Options,
    rules: Rules,
    runner: Runner,
) -> list[Removal]:
    """Run the loop on each of a table's columns; None stands for one too short."""
    found = iter(
        runner.map_series(
            partial(_remove_sinusoids, options, rules),
            [series for series in columns if series],
            python_seconds=2 * options.python_seconds,
            n_rows=len(table),
        )
    )
    return [
        next(found) if series else _too_short(values)
        for series, values in zip(columns, table.T, strict=True)
    ]


def _remove_sinusoids(
    options: Options, rules: Rules, series: Series, runner: Runner
) -> Removal:
    """Find the trend and the sinusoids of one series."""
    if is_constant(series.values):
        return Removal(Curve.flat(float(series.values[0])), [1.0], "constant")
    problem, scaling = pose_problem(series, options, rules.trend)
    spectrum = _spectrum_for(problem, options, options.oversample)
    degree = rules.trend if isinstance(rules.trend, int) else 0
    if not len(spectrum.cycles) or series.sampling.n_times < degree + 3:
        return _too_short(series.values)

    fit, pvalues, reason = _loop(problem, scaling, spectrum, options, rules, runner)
    is_auto = rules.trend == "auto"
    if options.whitens:
        final = drift_to_remove(problem, fit, None if is_auto else degree)
        return Removal(Curve.from_fit(problem, final, fit, scaling), pvalues, reason)
    if is_auto and reason != "exact_fit":
        fit = choose_trend(problem, fit, is_final=True)
    is_belied = reason != "exact_fit" and is_wandering(problem, fit)
    return Removal(
        Curve.from_fit(problem, fit, fit, scaling), pvalues, reason, is_belied
    )


def _too_short(values: Array) -> Removal:
    """Return the result for a column that cannot be tested."""
    observed = values[~np.isnan(values)]
    level = float(np.sum(observed / len(observed))) if len(observed) else np.nan
    return Removal(Curve.flat(level), [1.0], "too_short")


def _loop(
    problem: Problem,
    scaling: Scaling,
    spectrum: Spectrum | WeightedSpectrum,
    options: Options,
    rules: Rules,
    runner: Runner,
) -> tuple[Fit, list[float], str]:
    trend = rules.trend
    if options.whitens:  # Every background has a slope.
        trend = max(trend, 1) if isinstance(trend, int) else 1
    fit = fit_trend(problem, trend)
    pvalues: list[float] = []
    whitener = None
    while not is_exact(fit, scaling):
        n_signals = len(fit.terms.cycles)
        if options.whitens and whitener is None:
            whitener, fit = choose_whitener(problem, fit)
            continue
        values = _values_to_permute(problem, fit, whitener)
        pvalues.append(permutation_pvalue(values, spectrum, options, runner, n_signals))
        if pvalues[-1] > rules.alpha:
            return fit, pvalues, "not_significant"
        if n_signals == rules.max_signals:
            return fit, pvalues, "max_signals"
        if len(fit.terms.vector) + 3 >= problem.sampling.n_times:
            return fit, pvalues, "degrees_of_freedom"

        cycles = whitener and whitener.next_line(fit)
        cycles = cycles or _next_peak(problem, fit, options, values)
        if cycles is None:
            return fit, pvalues, "degrees_of_freedom"
        fit = add_sinusoid(problem, fit, cycles)
        if whitener:
            whitener = whitener if whitener.serves(problem, fit) else None
        elif rules.trend == "auto":
            fit = choose_trend(problem, fit)
    return fit, [*pvalues, 1.0], "exact_fit"


def _spectrum_for(
    problem: Problem, options: Options, oversample: int
) -> Spectrum | WeightedSpectrum:
    if problem.errors is None or options.whitens:
        return Spectrum(problem.sampling, problem.band, oversample)
    return WeightedSpectrum(problem.sampling, problem.band, oversample, problem.errors)


def _next_peak(
    problem: Problem, fit: Fit, options: Options, values: Array
) -> float | None:
    if problem.errors is None or options.whitens:
        return best_peak(problem, fit, fine_spectrum(problem), values)
    spectrum = _spectrum_for(problem, options, OVERSAMPLE * options.oversample)
    heights = spectrum.of(spectrum.standardize(values))
    for cycles in fit.terms.cycles:
        heights[np.abs(spectrum.cycles - cycles) < MIN_SEPARATION] = 0.0
    return float(spectrum.cycles[np.argmax(heights)]) if heights.any() else None


def _values_to_permute(problem: Problem, fit: Fit, whitener: Whitener | None) -> Array:
    if whitener:
        return whitener.values_to_permute(problem, fit)
    return exchangeable_values(
        fit.residual,
        problem.errors,
        is_robust=problem.is_robust,
        resolution=problem.resolution,
    )
