"""From an observed series, or a fit's residual, to the values that are permuted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, is_constant, magnitude, root_mean_square
from ..background.noise import WhiteNoise
from ..background.slow import slow_powers
from ..covariates import orthonormal
from ..options import MIN_AR, Options
from ..permutation.ranks import ranks, resolution_of
from ..series import Series
from .fitting import refit
from .independence import is_white, looks_independent
from .least_squares import MIN_SEPARATION
from .model import Fit, Problem, Terms, is_exact
from .trend import choose_trend
from .whitening import Whitener, choose_whitener

Trend = int | str | None

# A fact, in cycles per record: the slowest sinusoid that can be told from a trend.
_SLOWEST_WITH_TREND = 1.0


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
