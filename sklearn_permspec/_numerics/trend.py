"""Choosing the degree of the trend."""

from dataclasses import replace

import numpy as np

from .fitting import add_sinusoid, refit, tamed_residual
from .model import Fit, Problem
from .noise import overfitting_bias
from .peaks import best_peak, fine_spectrum

# The deviance that each degree must save. They do not depend on alpha, so that every
# alpha follows one path. In white noise a false trend passes about 1 time in 400.
_DEGREE_COSTS = (0.0, 10.0, 17.0, 24.0)
# Between the last two: a parabola beats a full cycle that fits no better.
_SINUSOID_COST = 20.0
# Sinusoids slower than this, in cycles per record, can pass for a polynomial.
_SLOW = 12.0


def choose_trend(problem: Problem, fit: Fit) -> Fit:
    """Give the fit the degree that its residual calls for, up to a cubic."""
    # Each degree is tried against the slow sinusoids only: the rest barely interact.
    slow = fit.terms.select(fit.terms.cycles < _SLOW)
    positions = problem.positions()
    values = tamed_residual(problem, fit) + slow.trend_at(positions)
    for index in range(len(slow.cycles)):
        values += slow.sinusoid_at(index, positions)
    band = (1.0, max(min(_SLOW, problem.sampling.default_highest), 1.0))
    small = replace(problem.plain(values), band=band)

    spare = len(values) - 3 * len(fit.terms.cycles)
    max_degree = min(len(_DEGREE_COSTS) - 1, spare // 4 - 1)
    degree = _best_degree(small, replace(fit, terms=slow), max_degree)
    if degree == fit.terms.degree:
        return fit
    return refit(problem, fit.terms.with_degree(degree), fit.noise)


def _best_degree(problem: Problem, start: Fit, max_degree: int) -> int:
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
        degree = fit.terms.degree
        bias = degree * overfitting_bias(fit.noise, flat.noise, problem.positions())
        return float(max(fit.deviance, exact) + _DEGREE_COSTS[degree] + bias)

    fits = [flat, *map(with_degree, range(1, max_degree)), fullest]
    costs = [cost(fit) for fit in fits]
    # A slow sinusoid not yet found leaks into the polynomial, so let it compete.
    spectrum = fine_spectrum(problem)
    for fit in fits[: int(np.argmin(costs)) + 1] if np.argmin(costs) else []:
        cycles = best_peak(problem, fit, spectrum, fit.noise.whiten(fit.residual))
        if cycles is not None:
            rival = cost(add_sinusoid(problem, fit, cycles)) + _SINUSOID_COST
            costs[fit.terms.degree] = min(costs[fit.terms.degree], rival)
    return int(np.argmin(costs))
