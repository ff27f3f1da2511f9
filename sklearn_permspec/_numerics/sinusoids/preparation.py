"""From an observed series, or a fit's residual, to the values that are permuted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, is_constant, magnitude, root_mean_square
from ..background.noise import WhiteNoise
from ..covariates import orthonormal
from ..options import Options
from ..permutation.ranks import ranks, resolution_of
from ..series import Series
from .fitting import refit
from .least_squares import MIN_SEPARATION
from .model import Fit, Problem, Terms
from .trend import choose_trend
from .whitening import choose_whitener

Trend = int | str | None

# A fact, in cycles per record: the slowest sinusoid that can be told from a trend.
_SLOWEST_WITH_TREND = 1.0


@dataclass(frozen=True)
class Scaling:
    """The series is `level + unit * problem.values`."""

    level: float
    unit: float


def pose_problem(
    series: Series, options: Options, trend: Trend
) -> tuple[Problem, Scaling]:
    """Scale a series that is not constant, and set the rules for fitting it."""
    values, sampling = series.values, series.sampling
    size = magnitude(values)
    scaled = values / size
    level = float(np.median(scaled))
    scaled -= level
    spread = root_mean_square(scaled)
    scaled /= spread

    slowest = _SLOWEST_WITH_TREND if trend else MIN_SEPARATION  # From a level.
    lowest, highest = sampling.band(options.period_range)
    variance = float(np.var(scaled))
    if trend:
        variance *= max(1 - np.corrcoef(sampling.offsets, scaled)[0, 1] ** 2, 1e-16)
    problem = Problem(
        values=scaled,
        sampling=sampling,
        band=(max(lowest, slowest), highest),
        errors=series.errors,
        is_robust=options.is_robust,
        resolution=resolution_of(scaled) if options.is_robust else 0.0,
        amplitude_variance=4 * variance,
        covariates=covariate_axes(series),
    )
    return problem, Scaling(level * size, spread * size)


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


def prepare_series(series: Series, options: Options) -> tuple[Array, float | None]:
    """Return the values for a single test, and the largest sure line's frequency."""
    values, errors = series.values, series.errors
    if is_constant(values):
        return values, None
    if not options.whitens:
        if series.covariates is not None:
            problem, scaling = pose_problem(series, options, None)
            fit = fit_trend(problem, None)
            values = fit.residual * (not is_exact(fit, scaling))
        if errors is not None:
            values = values / magnitude(values)
            values = values - _weighted_median(values, errors)
        return exchangeable_values(values, errors, is_robust=options.is_robust), None
    problem, scaling = pose_problem(series, options, "auto")
    fit = fit_trend(problem, 1)
    if is_exact(fit, scaling):
        return np.zeros(len(values)), None
    duration = series.sampling.duration
    targets = None if options.periods is None else duration / np.array(options.periods)
    whitener, fit = choose_whitener(problem, fit, targets)
    if is_exact(fit, scaling):
        return np.zeros(len(values)), None
    largest = float(whitener.lines[0]) / duration if len(whitener.lines) else None
    return whitener.values_to_permute(problem, fit), largest


def is_exact(fit: Fit, scaling: Scaling) -> bool:
    """Tell whether only rounding is left, be it that of single-precision data."""
    floor = 1e-7 + 1e-15 * abs(scaling.level) / scaling.unit
    return bool(np.sqrt(np.mean(fit.residual**2)) <= floor)


def _weighted_median(values: Array, errors: Array) -> float:
    """Return the median of the real parts, with weights of 1 / error."""
    order = np.argsort(values.real)
    weights = np.cumsum(errors.min() / errors[order])
    return float(values.real[order[np.searchsorted(weights, weights[-1] / 2)]])
