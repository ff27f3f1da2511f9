"""How far a fitted curve can be trusted beyond the record. Times are in records."""

from dataclasses import replace

import numpy as np

from ..background.noise import WhiteNoise
from ..options import MIN_AR
from .fitting import tamed_residual
from .least_squares import minimize
from .model import Fit, Problem
from .trend import trend_significance

# Tuned, in standard errors: a slope is pinned down in any noise, or in white noise.
_PINNED, _PINNED_IF_WHITE = 15.0, 6.0
_RATIO_PER_RECORD = (
    16.0  # Tuned: a trend of so many times the noise's variance lasts one.
)
_MIN_CYCLES = 4.0  # Tuned: three quarters of a record cannot fix a slower sinusoid.
_KEPT = 0.7  # Tuned: steady sinusoids keep more of their amplitude than this.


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
