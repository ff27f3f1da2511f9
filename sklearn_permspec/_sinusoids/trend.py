"""The trend's degree, and how far a fitted curve can be trusted beyond the record."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from .._noise.whitening import Noise, WhiteNoise
from .._utils.series import MIN_AR, MIN_REPEATS
from .fitting import add_sinusoid, best_peak, fine_spectrum, refit, tamed_residual
from .least_squares import Fit, Problem, Terms, is_exact, minimize
from .whitening import noise_model_of

# Tuned: the deviance that each degree must save. They do not depend on alpha, so that
# every alpha follows one path. In white noise a false trend passes 1 time in 400.
_DEGREE_COSTS = (0.0, 10.0, 17.0, 24.0)
MAX_AUTO_DEGREE = len(_DEGREE_COSTS) - 1
# Tuned, between the last two: a parabola beats a full cycle that fits no better.
_SINUSOID_COST = 20.5
_SLOW = 12.0  # Tuned, in cycles per record: slower sinusoids can pass for a polynomial.

# Tuned, in standard errors under correlated noise: a clear slope, and a clear bend.
_CLEAR = (4.0, 6.0)
_PLAIN_SHARE = 0.8  # Tuned: of the variance. One random walk in seven has such a line.

# Tuned, in standard errors: a slope is pinned down in any noise, or in white noise.
_PINNED, _PINNED_IF_WHITE = 15.0, 6.0
# Tuned: a trend of so many times the noise's variance lasts for one more record.
_RATIO_PER_RECORD = 16.0
_MIN_CYCLES = 4.0  # Tuned: three quarters of a record cannot fix a slower sinusoid.
_KEPT = 0.7  # Tuned: steady sinusoids keep more of their amplitude than this.


def choose_trend(problem: Problem, fit: Fit, *, is_final: bool = False) -> Fit:
    """Give the fit the degree that its residual calls for, up to a cubic.

    Until the final fit, a drift is left alone if a sinusoid describes it better.
    """
    # Each degree is tried against the slow sinusoids only: the rest barely interact.
    slow = fit.terms.select(fit.terms.cycles < _SLOW)
    positions = problem.positions()
    values = fit.residual + slow.trend_at(positions) + slow.sinusoids_at(positions)
    band = (1.0, max(min(_SLOW, problem.sampling.default_highest), 1.0))
    small = replace(problem, values=values, band=band)

    spare = len(values) - 3 * len(fit.terms.cycles)
    max_degree = max(min(MAX_AUTO_DEGREE, spare // 4 - 1), 0)
    if problem.is_robust:
        # Outliers are judged against the fullest curve, lest the trend itself be cut.
        fullest = refit(small, slow.with_degree(max_degree), fit.noise)
        small = small.plain(values - fullest.residual + tamed_residual(small, fullest))
    # No polynomial can trace as many cycles as its degree.
    alternatives = (min(MAX_AUTO_DEGREE, band[1]), band[1]) if is_final else band
    degree = _best_degree(small, replace(fit, terms=slow), max_degree, alternatives)
    if degree == fit.terms.degree:
        return fit
    return refit(problem, fit.terms.with_degree(degree), fit.noise)


def _best_degree(
    problem: Problem, start: Fit, max_degree: int, alternative_band: tuple[float, float]
) -> int:
    if max_degree < 1:
        return 0

    def with_degree(degree: int) -> Fit:
        return refit(problem, start.terms.with_degree(degree), start.noise)

    flat, fullest = with_degree(0), with_degree(max_degree)
    if flat.deviance - fullest.deviance < _DEGREE_COSTS[1]:
        return 0

    def cost(fit: Fit) -> float:
        # Two curves that are both exact are equally good.
        exact = len(fit.residual) * np.log(1e-15 * np.var(problem.values) + 1e-300)
        return float(max(fit.deviance, exact) + _DEGREE_COSTS[fit.terms.degree])

    fits = [flat, *map(with_degree, range(1, max_degree)), fullest]
    costs = [cost(fit) for fit in fits]
    best = int(np.argmin(costs))
    if best == 0:
        return 0
    # A sinusoid that is not in the fit leaks into the polynomial, so let one compete.
    spectrum = fine_spectrum(replace(problem, band=alternative_band))
    for degree, fit in enumerate(fits[: best + 1]):
        cycles = best_peak(problem, fit, spectrum, fit.noise.whiten(fit.residual))
        if cycles is not None:
            alternative = add_sinusoid(problem, fit, cycles)
            if alternative.terms.cycles[-1] >= alternative_band[0]:
                costs[degree] = min(costs[degree], cost(alternative) + _SINUSOID_COST)
    return int(np.argmin(costs))


def trend_to_remove(problem: Problem, fit: Fit, degree: int | None) -> Fit:
    """Refit the slow part of a curve to the values; for None, with a clear degree.

    Under correlated noise, a trend need only match the series from step to step, and
    may stray far from it, as may a sinusoid so slow that the trend can cancel it.
    Fitted to the values instead, they cannot widen the series.
    """
    terms, positions = fit.terms, problem.positions()
    is_slow = terms.cycles < max(MIN_REPEATS, terms.degree / 2)
    slow, white = terms.select(is_slow), WhiteNoise(problem.errors)
    values = fit.residual + terms.trend_at(positions) + slow.sinusoids_at(positions)
    rest = replace(problem, values=values, max_shift=0.0)
    slow = Terms(np.zeros(1), slow.cycles, 0 * slow.cycles, 0 * slow.cycles)
    degrees = range(len(_DEGREE_COSTS)) if degree is None else [degree]
    fits = [refit(rest, slow.with_degree(d), white) for d in degrees]
    drift = fits[_clear_degree(rest, fits) if degree is None else 0]
    cosines, sines = terms.cosines.copy(), terms.sines.copy()
    cosines[is_slow], sines[is_slow] = drift.terms.cosines, drift.terms.sines
    return replace(drift, terms=Terms(drift.terms.trend, terms.cycles, cosines, sines))


def _clear_degree(problem: Problem, fits: list[Fit]) -> int:
    """Return the highest degree that the noise is unlikely to have made.

    A line that holds most of the variance is taken too. It may be a random walk's, but
    it is what people mean by a trend.
    """
    for degree in range(len(fits) - 1, 0, -1):
        if is_exact(problem, fits[degree - 1]):
            continue
        fit, bar = fits[degree], _CLEAR[degree > 1]
        # What is far below the bar under AR(1) noise needs no better model.
        left = np.var(fit.residual)
        saved = np.var(fit.residual - fits[degree - 1].residual)
        steps = np.var(np.diff(fit.residual))
        is_far = len(fit.residual) * saved * steps < (bar * left) ** 2
        if (problem.is_robust or not is_far) and trend_significance(problem, fit) > bar:
            return degree
    flat, line = (np.var(tamed_residual(problem, fit)) for fit in fits[:2])
    return int(line < (1 - _PLAIN_SHARE) * flat)


def trend_significance(problem: Problem, fit: Fit, noise: Noise | None = None) -> float:
    """Return the trend's last coefficient over its standard error.

    By default that is under the noise model of the fit's own residual.
    """
    noise = noise or noise_model_of(problem, fit)
    basis = legendre.legvander(2 * problem.positions(), fit.terms.degree).T
    terms, residual = noise.whiten(basis), noise.whiten(tamed_residual(problem, fit))
    inverse = np.linalg.pinv(terms.T)
    errors = residual - inverse @ residual @ terms
    size = fit.terms.trend[-1] + inverse[-1] @ residual
    return float(abs(size) / (np.linalg.norm(inverse[-1]) * errors.std() + 1e-300))


def trend_memory(problem: Problem, fit: Fit) -> float:
    """Return how long the trend's last value lasts; infinity if its line goes on.

    Only a straight line that the record pins down goes on. Any other trend may be the
    noise's own, which would return to the level: the sooner, the less it explains.
    """
    if fit.terms.degree == 1:
        clear = trend_significance(problem, fit)
        plain = trend_significance(problem, fit, WhiteNoise(problem.errors))
        is_white = len(fit.residual) >= MIN_AR and clear > 0.6 * plain
        if min(clear, plain) > (_PINNED_IF_WHITE if is_white else _PINNED):
            return np.inf
    explained = np.var(fit.terms.trend_at(problem.positions()))
    noise = np.var(tamed_residual(problem, fit)) + 1e-30
    return float(explained / noise / _RATIO_PER_RECORD + 1e-30)


def phase_memory(problem: Problem, fit: Fit) -> float:
    """Return the time in which the sinusoids lose their phase, which may be infinite.

    They are fitted again to the first three quarters, and tried on the last. A rhythm
    that wanders is traced well by a cluster of sinusoids, but not foretold by it.
    """
    terms, positions = fit.terms, problem.positions()
    fast = terms.select(terms.cycles >= _MIN_CYCLES).with_degree(0)
    is_late = problem.sampling.offsets > 0.75
    if not len(fast.cycles) or not 0.1 < is_late.mean() < 0.5:
        return np.inf
    values = tamed_residual(problem, fit) + fast.sinusoids_at(positions)
    rough = replace(problem.plain(values), tolerance=0.1)
    early = minimize(rough, fast, WhiteNoise((1 + 1e3 * is_late) / problem.weights))
    forecast = early.terms.sinusoids_at(positions[is_late])
    forecast -= forecast.mean()
    kept = forecast @ values[is_late] / (forecast @ forecast + 1e-300)
    # The forecast's own error, at the end of its lever, is about thrice the noise's.
    doubt = (
        3 * np.std(tamed_residual(problem, fit)) / (np.linalg.norm(forecast) + 1e-30)
    )
    if kept > min(_KEPT, 1 - 2 * doubt):
        return np.inf
    return float(-1 / 8 / np.log(max(kept, 0.01)))
