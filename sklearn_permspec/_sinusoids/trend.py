"""The trend's degree, and how far a fitted curve can be trusted beyond the record."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._lines.periodogram import polynomial_rows
from .._noise.independence import looks_independent
from .._noise.whitening import WhiteNoise
from .._permutation.intensity import Spectrum
from .._utils.numerics import TINY, Array, standardize
from .._utils.series import MIN_REPEATS
from .fitting import add_sinusoid, fine_oversample, refit, tallest_peak, tamed_residual
from .least_squares import CurveFit, Problem, Terms, is_exact, minimize
from .tones import Tones

Trend = int | str | None

# Tuned: the deviance that each degree must save. They do not depend on alpha, so that
# every alpha follows one path. In white noise a false trend passes 1 time in 400.
_DEGREE_COSTS = (0.0, 10.0, 17.0, 24.0)
MAX_AUTO_DEGREE = len(_DEGREE_COSTS) - 1
# Tuned, between the last two: a parabola beats a full cycle that fits no better.
_SINUSOID_COST = 20.5
_SLOW = 12.0  # Tuned, in cycles per record: slower sinusoids can pass for a polynomial.

# Tuned, in standard errors that allow for a random walk: a clear slope, a clear bend,
# and a slope of which half goes on beyond the record.
_CLEAR_SLOPE, _CLEAR_BEND, _HALF_LASTING = 4.0, 6.0, 2.5
_PLAIN_SHARE = 0.6  # Tuned: of the variance. One random walk in three has such a line.
# Budgets: the slowest cosines, which show the noise that a trend competes with, and the
# powers of white noise that are tried beside a walk's power of 1 in the slowest.
_N_COSINES = 16
_WHITE_POWERS = (0.0, 0.003, 0.03, 0.3, 10.0)
# Tuned: a trend of so many times the noise's variance lasts for one more record.
_RATIO_PER_RECORD = 16.0
_MIN_CYCLES = 4.0  # Tuned: three quarters of a record cannot fix a slower sinusoid.
_MOST_TRIED = 8  # A budget: the largest sinusoids speak for all.
_KEPT = 0.7  # Tuned: steady sinusoids keep more of their amplitude than this.


def fit_trend(problem: Problem, trend: Trend) -> CurveFit:
    """Fit the trend alone, in independent noise."""
    terms = Terms.polynomial(trend if isinstance(trend, int) else 0)
    fit = refit(problem, terms, WhiteNoise(problem.errors))
    if trend == "auto":
        return choose_trend(problem, Tones.of(problem, fit)).fit
    return fit


def choose_trend(problem: Problem, tones: Tones, *, is_final: bool = False) -> Tones:
    """Give a fit in independent noise the degree that it calls for, up to a cubic.

    Until the final fit, a drift is left alone if a sinusoid describes it better.
    """
    # Each degree is tried against the slow sinusoids only: the rest barely interact.
    places, fit = np.flatnonzero(tones.cycles < _SLOW), tones.fit
    part, slow = tones.part(problem, places)
    band = (1.0, max(min(_SLOW, problem.sampling.default_highest), 1.0))
    small = replace(part, band=band)

    spare = len(problem.values) - 3 * len(tones.cycles)
    max_degree = max(min(MAX_AUTO_DEGREE, spare // 4 - 1), 0)
    if problem.is_robust:
        # Outliers are judged against the fullest curve, lest the trend itself be cut.
        fullest = refit(small, slow.with_degree(max_degree), fit.noise)
        tamed = small.values - fullest.residual + tamed_residual(small, fullest)
        small = small.plain(tamed)
    alternatives = band
    if is_final:  # No polynomial can trace as many cycles as its degree.
        alternatives = (min(MAX_AUTO_DEGREE, band[1]), band[1])
    degree = _best_degree(small, replace(fit, terms=slow), max_degree, alternatives)
    if degree == fit.terms.degree:
        return tones
    fit = refit(part, slow.with_degree(degree), fit.noise)
    return tones.with_part(problem, part, places, fit)


def _best_degree(
    problem: Problem,
    start: CurveFit,
    max_degree: int,
    alternative_band: tuple[float, float],
) -> int:
    if max_degree < 1:
        return 0

    def with_degree(degree: int) -> CurveFit:
        return refit(problem, start.terms.with_degree(degree), start.noise)

    flat, fullest = with_degree(0), with_degree(max_degree)
    if flat.deviance - fullest.deviance < _DEGREE_COSTS[1]:
        return 0

    def cost(fit: CurveFit) -> float:
        # Two curves that are both exact are equally good.
        exact = len(fit.residual) * np.log(1e-15 * np.var(problem.values) + 1e-300)
        return float(max(fit.deviance, exact) + _DEGREE_COSTS[fit.terms.degree])

    fits = [flat, *map(with_degree, range(1, max_degree)), fullest]
    costs = [cost(fit) for fit in fits]
    best = int(np.argmin(costs))
    if best == 0:
        return 0
    # A sinusoid that is not in the fit leaks into the polynomial, so let one compete.
    spectrum = Spectrum(
        problem.sampling, alternative_band, fine_oversample(alternative_band)
    )
    for degree, fit in enumerate(fits[: best + 1]):
        heights = spectrum.of(standardize(fit.noise.whiten(fit.residual)))
        cycles = tallest_peak(problem, spectrum.cycles, heights, fit.terms.cycles)
        if cycles is not None:
            alternative = add_sinusoid(problem, fit, cycles)
            if alternative.terms.cycles[-1] >= alternative_band[0]:
                costs[degree] = min(costs[degree], cost(alternative) + _SINUSOID_COST)
    return int(np.argmin(costs))


def trend_to_remove(problem: Problem, tones: Tones, degree: int | None) -> Tones:
    """Refit the slow part of a curve to the values; for None, with a clear degree.

    Under correlated noise, a trend need only match the series from step to step, and
    may stray far from it, as may a sinusoid so slow that the trend can cancel it.
    Fitted to the values instead, they cannot widen the series.
    """
    slowest = max(MIN_REPEATS, (degree or 1) / 2)
    places, white = np.flatnonzero(tones.cycles < slowest), WhiteNoise(problem.errors)
    part, slow = tones.part(replace(problem, held=tones.cycles), places)
    slow = Terms(np.zeros(1), slow.cycles, 0 * slow.cycles, 0 * slow.cycles)
    degrees = range(len(_DEGREE_COSTS)) if degree is None else [degree]
    fits = [refit(part, slow.with_degree(d), white) for d in degrees]
    chosen = fits[_clear_degree(part, fits) if degree is None else 0]
    return tones.with_part(problem, part, places, chosen)


def _clear_degree(problem: Problem, fits: list[CurveFit]) -> int:
    """Return the highest degree that the noise is unlikely to have made.

    A line that holds most of the variance is taken too. It may be a random walk's, but
    it is what people mean by a trend.
    """
    for degree in range(len(fits) - 1, 0, -1):
        bar = _CLEAR_SLOPE if degree == 1 else _CLEAR_BEND
        is_needed = not is_exact(problem, fits[degree - 1])
        if is_needed and trend_significance(problem, fits[degree], degree) > bar:
            return degree
    flat, line = (tamed_residual(problem, fit) for fit in fits[:2])
    if np.var(line) < (1 - _PLAIN_SHARE) * np.var(flat):
        return 1
    # Independent noise about a line needs no allowance for a random walk.
    is_worth_it = fits[0].deviance - fits[1].deviance > _DEGREE_COSTS[2]
    return int(is_worth_it and looks_independent(problem.series(line).averaged()))


def trend_significance(problem: Problem, fit: CurveFit, degree: int) -> float:
    """Return the last coefficient of a polynomial trend, over its standard error.

    Only the slowest noise can imitate a trend, so the series is reduced to its slowest
    cosines. The j-th has the variance 1 / j² under a random walk, plus a constant under
    white noise. The estimate and its variance are averaged over that constant, by
    restricted likelihood. Müller and Watson (2008) use such cosines in "Testing models
    of low-frequency variability", Econometrica 76.
    """
    sampling, weights = problem.sampling, problem.weights
    count = min(_N_COSINES, sampling.n_times // 2)
    if count < degree + 2:
        return 0.0
    places = sampling.offsets + 0.5 / sampling.n_steps
    cosines = np.cos(np.pi * np.outer(places, np.arange(count + 1)))
    axes = np.linalg.qr(cosines * weights[:, None])[0][:, 1:].T * weights
    slow = axes @ _trend_and_noise(problem, fit)
    design = axes @ polynomial_rows(sampling, degree)[1:].T

    estimates, variances, deviances = [], [], []
    for white in _WHITE_POWERS:
        precisions = 1 / (np.arange(1.0, count + 1) ** -2 + white)
        information = design.T * precisions @ design
        covariance = np.linalg.pinv(information)
        sizes = covariance @ (design.T * precisions @ slow)
        scale = precisions @ (slow - design @ sizes) ** 2 / (count - degree) + TINY
        estimates.append(sizes[-1])
        variances.append(scale * covariance[-1, -1])
        log_determinant = np.linalg.slogdet(information)[1] - np.log(precisions).sum()
        deviances.append((count - degree) * np.log(scale) + log_determinant)
    chances = special.softmax(-np.array(deviances) / 2)
    return float(abs(chances @ estimates) / np.sqrt(chances @ variances + TINY))


def _trend_and_noise(problem: Problem, fit: CurveFit) -> Array:
    return np.asarray(
        tamed_residual(problem, fit) + fit.terms.trend_at(problem.positions())
    )


def lasting_line(problem: Problem, fit: CurveFit) -> tuple[float, float]:
    """Return the slope of the record's straight line, and the share that goes on.

    That share is t⁴ / (t⁴ + c⁴), for a slope of t standard errors. So a slope that a
    random walk could have made hardly goes on, and one that is beyond doubt goes on
    whole.
    """
    if fit.terms.degree == 0:
        return 0.0, 0.0
    values = _trend_and_noise(problem, fit)
    slope = np.polyfit(problem.positions(), values, 1, w=problem.weights)[0]
    ratio = min(trend_significance(problem, fit, 1) / _HALF_LASTING, 1e4) ** 4
    return float(slope), ratio / (1 + ratio)


def trend_memory(problem: Problem, fit: CurveFit) -> float:
    """Return how long the rest of the trend's last value lasts, in records.

    It may be the noise's own, which would return to the level: the sooner, the less it
    explains.
    """
    explained = np.var(fit.terms.trend_at(problem.positions()))
    noise = np.var(tamed_residual(problem, fit)) + 1e-30
    return float(explained / noise / _RATIO_PER_RECORD + 1e-30)


def phase_memory(problem: Problem, fit: CurveFit) -> float:
    """Return the time in which the sinusoids lose their phase, which may be infinite.

    They are fitted again to the first three quarters, and tried on the last. A rhythm
    that wanders is traced well by a cluster of sinusoids, but not foretold by it.
    """
    terms = fit.terms
    fast = terms.select(terms.cycles >= _MIN_CYCLES).with_degree(0)
    is_late = problem.sampling.offsets > 0.75
    if not len(fast.cycles) or not 0.1 < is_late.mean() < 0.5:
        return np.inf
    values = tamed_residual(problem, fit) + problem.sinusoids(fast)
    fast = fast.select(np.argsort(-fast.amplitudes)[:_MOST_TRIED])
    rough = replace(problem.plain(values), tolerance=0.1)
    early = minimize(rough, fast, WhiteNoise((1 + 1e3 * is_late) / problem.weights))
    forecast = problem.sinusoids(early.terms)[is_late]
    forecast -= forecast.mean()
    kept = forecast @ values[is_late] / (forecast @ forecast + 1e-300)
    # The forecast's own error, at the end of its lever, is about thrice the noise's.
    doubt = (
        3 * np.std(tamed_residual(problem, fit)) / (np.linalg.norm(forecast) + 1e-30)
    )
    if kept > min(_KEPT, 1 - 2 * doubt):
        return np.inf
    return float(-1 / 8 / np.log(max(kept, 0.01)))
