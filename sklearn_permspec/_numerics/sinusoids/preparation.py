"""From an observed series, or a fit's residual, to the values that are permuted."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, is_constant, magnitude, root_mean_square
from ..background.correlated import CorrelatedNoise
from ..background.noise import WHITE
from ..options import Options
from ..permutation.ranks import ranks, resolution_of
from ..sampling import Sampling
from .fitting import refit
from .model import Fit, Problem, Terms
from .trend import choose_trend
from .whitening import Whitened, whiten

Trend = int | str | None

# In cycles per record: the slowest sinusoid that can be told from a trend or a level.
_SLOWEST_WITH_TREND = 1.0
_SLOWEST_WITHOUT_TREND = 0.25


@dataclass(frozen=True)
class Scaling:
    """The series is `level + unit * problem.values`."""

    level: float
    unit: float


def pose_problem(
    values: Array, sampling: Sampling, options: Options, trend: Trend
) -> tuple[Problem, Scaling]:
    """Scale a series that is not constant, and set the rules for fitting it."""
    size = magnitude(values)
    scaled = values / size
    level = float(np.median(scaled))
    scaled -= level
    spread = root_mean_square(scaled)
    scaled /= spread

    slowest = _SLOWEST_WITH_TREND if trend else _SLOWEST_WITHOUT_TREND
    lowest, highest = sampling.band(options.period_range)
    variance = float(np.var(scaled))
    if trend:
        variance *= max(1 - np.corrcoef(sampling.offsets, scaled)[0, 1] ** 2, 1e-16)
    noise_family = CorrelatedNoise.for_sampling(sampling) if options.whitens else None
    problem = Problem(
        values=scaled,
        sampling=sampling,
        band=(max(lowest, slowest), highest),
        noise_family=noise_family,
        is_robust=options.is_robust,
        resolution=resolution_of(scaled) if options.is_robust else 0.0,
        amplitude_variance=4 * variance,
    )
    return problem, Scaling(level * size, spread * size)


def fit_trend(problem: Problem, trend: Trend) -> Fit:
    """Fit the trend alone."""
    fit = refit(problem, Terms.polynomial(trend if isinstance(trend, int) else 0))
    return choose_trend(problem, fit) if trend == "auto" else fit


def prepare_residual(problem: Problem, fit: Fit, oversample: int) -> Whitened:
    """Rank, then whiten, a fit's residual, as far as the problem asks for either."""
    series = fit.residual
    if problem.is_robust:
        series = ranks(series, problem.resolution)
    if problem.noise_family is None:
        return Whitened(series, WHITE, None)
    series = series - series.mean()
    series /= root_mean_square(series)
    scaled = replace(problem.plain(series), amplitude_variance=4.0)
    return whiten(scaled, fit.terms.degree, oversample)


def prepare_series(values: Array, sampling: Sampling, options: Options) -> Array:
    """Return the values to permute for a single test of a series."""
    if is_constant(values):
        return values
    if not options.whitens:
        return ranks(values) if options.is_robust else values
    # No autoregression describes a drift, so that goes first.
    problem, scaling = pose_problem(values, sampling, options, "auto")
    fit = fit_trend(problem, "auto")
    if is_exact(fit, scaling):
        return np.zeros(len(values))
    return prepare_residual(problem, fit, options.oversample).series


def is_exact(fit: Fit, scaling: Scaling) -> bool:
    """Tell whether only rounding is left, be it that of single-precision data."""
    floor = 1e-7 + 1e-15 * abs(scaling.level) / scaling.unit
    return bool(np.sqrt(np.mean(fit.residual**2)) <= floor)
