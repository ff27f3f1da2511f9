"""From a series to the values that are permuted, under the null that suits it.

For noise="auto": The values are turned into normal scores z, which makes both checks
free of their distribution. With S the running sum of z, the noise is taken to be
dependent if

    |sum(z[t] z[t+1])| / sqrt(n) > 1.64, or sum(S ** 2) / n ** 2 > 0.46.

The first sees autocorrelation at lag 1. The second, the KPSS statistic with no lag
correction, sees trends and level shifts.

References
----------
Kwiatkowski, Phillips, Schmidt and Shin (1992), "Testing the null hypothesis of
stationarity against the alternative of a unit root", Journal of Econometrics 54.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._noise.slow import slow_powers
from .._noise.whitening import WhiteNoise
from .._permutation.intensity import Spectrum, WeightedSpectrum
from .._permutation.significance import ranks, resolution_of
from .._utils.covariates import orthonormal
from .._utils.numerics import (
    PARAMETER_COST,
    Array,
    is_constant,
    magnitude,
    root_mean_square,
    standardize,
)
from .._utils.series import MIN_AR, MIN_REPEATS, Options, Sampling, Series
from .fitting import refit
from .least_squares import MIN_SEPARATION, Fit, Problem, Terms, is_exact
from .trend import choose_trend
from .whitening import Whitener, choose_whitener

Trend = int | str | None

# A fact, in cycles per record: the slowest sinusoid that can be told from a trend.
_SLOWEST_WITH_TREND = 1.0

# Facts: the two-sided 10% point of the normal distribution, and KPSS's 5% point.
_MAX_CORRELATION, _MAX_KPSS = 1.64, 0.46

_STRONG = 0.35  # Tuned: a share of the variance that mild autocorrelation seldom gives.


def pose_problem(series: Series, options: Options, trend: Trend) -> Problem:
    """Scale a series that is not constant, and set the rules for fitting it."""
    values, sampling = series.values, series.sampling
    size = magnitude(values)
    scaled = values / size
    level = float(np.median(scaled))
    scaled -= level
    std = root_mean_square(scaled)
    scaled /= std

    slowest = _SLOWEST_WITH_TREND if trend else MIN_SEPARATION  # From a level.
    lowest, highest = sampling.band(options.period_range)
    variance = float(np.var(scaled))
    if trend:
        variance *= max(1 - np.corrcoef(sampling.offsets, scaled)[0, 1] ** 2, 1e-16)
    return Problem(
        values=scaled,
        sampling=sampling,
        band=(max(lowest, slowest), highest),
        errors=series.errors,
        is_robust=options.is_robust,
        resolution=resolution_of(scaled) if options.is_robust else 0.0,
        amplitude_variance=4 * variance,
        level=level * size,
        unit=std * size,
        covariates=covariate_axes(series),
    )


def covariate_axes(series: Series) -> Array | None:
    """Return centred, orthonormal rows that span a series' covariates, if any vary."""
    if series.covariates is None:
        return None
    axes = orthonormal(series.covariates - series.covariates.mean(axis=0)).T
    return axes if len(axes) else None


def fit_trend(problem: Problem, trend: Trend) -> Fit:
    """Fit the trend alone."""
    terms = Terms.polynomial(trend if isinstance(trend, int) else 0)
    fit = refit(problem, terms, WhiteNoise(problem.errors))
    return choose_trend(problem, fit) if trend == "auto" else fit


def exchangeable_values(
    residual: Array, errors: Array | None, *, is_robust: bool, resolution: float = 0.0
) -> Array:
    """Rank and weigh a residual, as far as either is asked for.

    The Fourier sum of the result weighs each row by 1 / error², and shuffling it moves
    a value together with its error.
    """
    if errors is None:
        return ranks(residual, resolution) if is_robust else residual
    noise = WhiteNoise(errors)
    scores, level = noise.whiten(residual), noise.whiten(np.ones(len(residual)))
    if is_robust:
        scores = ranks(scores) - (len(scores) + 1) / 2
    return noise.whiten(scores - level * (scores @ level) / (level @ level))


class Prepared(NamedTuple):
    """The values for a single test, and its settings.

    Attributes
    ----------
    largest_line : the frequency of the largest sinusoid that is beyond doubt.
    floor : the least intensities to report, where whitening may hide a given period.
    """

    values: Array
    options: Options
    largest_line: float | None = None
    floor: Array | float = 0.0


def choose_null(series: Series, options: Options) -> tuple[Series, Options]:
    """Settle noise="auto" by a first look, and average replicates for "ar"."""
    if options.noise == "auto":
        can_whiten = np.isrealobj(series.values) and series.sampling.n_times >= MIN_AR
        if not can_whiten or looks_independent(series.averaged()):
            return series, replace(options, noise="exchangeable")
    return series.averaged() if options.whitens else series, options


def prepare_series(given: Series, options: Options) -> Prepared:
    """Return what a single test permutes, under the null that suits the series."""
    series, options = choose_null(given, options)
    plain = replace(options, noise="exchangeable")
    if not options.whitens or is_constant(series.values):
        return Prepared(_unwhitened(given, options), plain)
    problem, duration = pose_problem(series, options, "auto"), series.sampling.duration
    fit = fit_trend(problem, 1)
    targets = None if options.periods is None else duration / np.array(options.periods)
    whitener, fit = choose_whitener(problem, fit, targets)
    if options.noise == "auto" and leaves_white_noise(problem, whitener):
        return Prepared(_unwhitened(given, options), plain)
    values = whitener.values_to_permute(problem, fit) * (not is_exact(problem, fit))
    largest = float(whitener.lines[0]) / duration if len(whitener.lines) else None
    floor: Array | float = 0.0
    if targets is not None and values.any():
        seen = fit.residual + fit.terms.trend_at(problem.positions())
        floor = np.sqrt(slow_powers(series.sampling, seen, targets))
    return Prepared(values, replace(options, noise="ar"), largest, floor)


def leaves_white_noise(problem: Problem, whitener: Whitener) -> bool:
    """Take a second look, since several strong sinusoids pass for correlated noise."""
    remainder = whitener.remainder
    is_exact_ = is_exact(
        problem, Fit(Terms.polynomial(0), remainder - remainder.mean())
    )
    return bool(len(whitener.lines)) and (
        is_exact_
        or is_white(remainder * problem.weights, resolution_of(problem.values))
    )


def _unwhitened(series: Series, options: Options) -> Array:
    values, errors = series.values, series.errors
    if is_constant(values):
        return values
    if series.covariates is not None:
        problem = pose_problem(series, options, None)
        fit = fit_trend(problem, None)
        values = fit.residual * (not is_exact(problem, fit))
    if errors is not None:
        values = values / magnitude(values)
        values = values - _weighted_median(values, errors)
    return exchangeable_values(values, errors, is_robust=options.is_robust)


def _weighted_median(values: Array, errors: Array) -> float:
    """Return the median of the real parts, with weights of 1 / error."""
    order = np.argsort(values.real)
    weights = np.cumsum(errors.min() / errors[order])
    return float(values.real[order[np.searchsorted(weights, weights[-1] / 2)]])


def looks_independent(series: Series) -> bool:
    """Judge a series, with its covariates and its tallest sinusoid taken out."""
    if is_constant(series.values):
        return True
    values, sampling = standardize(series.values), series.sampling
    weights = np.ones(len(values)) if series.errors is None else 1 / series.errors
    weights = weights / weights.max()
    known = np.ones((len(values), 1))
    if series.covariates is not None:
        known = np.hstack([known, series.covariates])
    raw, resolution = _weighted_residual(values, known, weights), resolution_of(values)
    spectrum = _fine_spectrum(sampling)
    heights, is_fast = spectrum.of(raw * weights), spectrum.cycles >= MIN_REPEATS

    def without(cycles: float) -> Array:
        angles = 2 * np.pi * cycles * sampling.offsets
        waves = np.column_stack([known, np.cos(angles), np.sin(angles)])
        return _weighted_residual(values, waves, weights)

    fast = spectrum.cycles[np.argmax(heights * is_fast)]
    if _kpss(_normal_scores(raw, resolution)) <= _MAX_KPSS and is_white(
        without(fast), resolution
    ):
        return True
    # A slow sinusoid fails those checks too. It must be strong, and clearly beat
    # a straight line and any step.
    tallest = spectrum.cycles[np.argmax(heights * (spectrum.cycles <= 3))]
    left = min(
        map(without, np.maximum(tallest + np.array([-0.25, 0, 0.25]), 1)), key=np.var
    )
    counts = np.arange(1, len(raw))
    step = np.max(np.cumsum(raw)[:-1] ** 2 * len(raw) / counts / counts[::-1])
    line = _weighted_residual(sampling.offsets, known, weights)
    alternative = max(step, (raw @ line) ** 2 / (line @ line + 1e-300))
    explained = raw @ raw - left @ left
    bar = max(alternative + PARAMETER_COST * np.var(left), _STRONG * raw @ raw)
    return explained > bar and is_white(left, resolution)


def is_white(residual: Array, resolution: float) -> bool:
    """Tell whether a residual passes both checks."""
    scores = _normal_scores(residual, resolution)
    # Centring gives independent values a correlation of -1 / n.
    correlation = abs(scores[1:] @ scores[:-1] + 1) / np.sqrt(len(scores))
    return bool(correlation <= _MAX_CORRELATION and _kpss(scores) <= _MAX_KPSS)


@lru_cache(maxsize=1)  # The columns of a table share their times.
def _fine_spectrum(sampling: Sampling) -> Spectrum:
    band = (1.0, sampling.default_highest)
    return Spectrum(sampling, band, 4, is_padded=True)


def _weighted_residual(values: Array, columns: Array, weights: Array) -> Array:
    axes = orthonormal(columns * weights[:, None])
    return np.asarray(values * weights - axes @ (values * weights @ axes))


def _normal_scores(values: Array, resolution: float) -> Array:
    """Return van der Waerden's scores, with mean 0 and variance 1. Ties share one."""
    scores = special.ndtri(ranks(values.round(12), resolution) / (len(values) + 1))
    scores -= scores.sum() / len(scores)
    return np.asarray(scores / np.sqrt(scores @ scores / len(scores) + 1e-300))


def _kpss(scores: Array) -> float:
    sums = np.cumsum(scores)
    return float(sums @ sums) / len(scores) ** 2


def is_weighted(errors: Array | None, options: Options) -> bool:
    """Tell whether the spectrum must weigh the rows, as whitening would have done."""
    return errors is not None and not options.whitens


def search_spectrum(
    sampling: Sampling,
    band: tuple[float, float],
    errors: Array | None,
    options: Options,
) -> Spectrum | WeightedSpectrum:
    """Return the spectrum of a real series over a band."""
    if errors is None or not is_weighted(errors, options):
        return Spectrum(sampling, band, options.oversample)
    return WeightedSpectrum(sampling, band, options.oversample, errors)
