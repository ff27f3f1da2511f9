"""What noise="ar" does to a series: before each test, and to its trend at the end."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..background.model import Background
from ..background.neighbours import without_bumps
from ..background.noise import WhiteNoise
from ..background.outliers import OUTLYING
from ..permutation.ranks import ranks
from ..sampling import MIN_REPEATS
from .fitting import refit, robust_spread, tamed_residual
from .least_squares import MIN_SEPARATION
from .model import Fit, Problem, Terms
from .survey import background_of, cost, fit_drift, survey
from .trend import MAX_AUTO_DEGREE

_REACH = 0.5  # A fact, in bins: about as far as a peak leaks.
_TREND_COST = 5.0  # Tuned, in deviance: white noise pays it about 1 time in 400.


@dataclass(frozen=True)
class Whitener:
    """A background, which serves until the lines found with it have been removed.

    Attributes
    ----------
    lines : the frequencies that are beyond doubt and to be tested, largest first.
    untested : what the test must not see: the other lines, and what ranking took.
    """

    background: Background
    lines: Array
    untested: Array

    def next_line(self, fit: Fit) -> float | None:
        """Return the largest line that a fit does not hold yet."""
        taken = fit.terms.cycles
        lacking = (c for c in self.lines if np.all(np.abs(taken - c) >= MIN_SEPARATION))
        return next(map(float, lacking), None)

    def serves(self, problem: Problem, fit: Fit) -> bool:
        """Tell whether it suits a fuller fit too. Ranks change with each removal."""
        return not problem.is_robust and self.next_line(fit) is not None

    def values_to_permute(self, problem: Problem, fit: Fit) -> Array:
        """Whiten a fit's residual."""
        background = self.background
        innovations = background.innovations(fit.residual - self.untested)
        return background.weighed(without_bumps(innovations, background.lattice))


def choose_whitener(
    problem: Problem, fit: Fit, targets: Array | None = None
) -> tuple[Whitener, Fit]:
    """Survey a fit's residual, and fit it again under the background found.

    The test will look at the frequencies in `targets`, or else at the whole band.
    """
    rest = _ranked(problem, fit) if problem.is_robust else problem.plain(fit.residual)
    found, degree = survey(rest, fit.terms), fit.terms.degree
    fit = refit(problem, fit.terms.with_degree(found.terms.degree), found.noise)
    if problem.is_robust and found.terms.degree > degree:  # The ranks have changed.
        return choose_whitener(problem, fit, targets)
    cycles = found.terms.cycles
    nearest = (
        np.clip(cycles, *problem.band)[None] if targets is None else targets[:, None]
    )
    is_tested = np.abs(cycles - nearest).min(axis=0) < _REACH
    tested = found.terms.select(is_tested)
    lines = tested.cycles[np.argsort(-tested.amplitudes)]
    untested = found.terms.select(~is_tested).sinusoids_at(problem.positions())
    if problem.is_robust:
        untested += fit.residual - rest.values
    return Whitener(background_of(found), lines, untested), fit


def drift_to_remove(problem: Problem, fit: Fit, degree: int | None) -> Fit:
    """Refit the slow part of a curve to the values; for None, with a clear degree.

    The background's own drift need only match the series from step to step, and may
    stray far from it, as may a sinusoid so slow that this drift can cancel it. Fitted
    to the values instead, they cannot widen the series.
    """
    terms, positions = fit.terms, problem.positions()
    is_slow = terms.cycles < max(MIN_REPEATS, terms.degree / 2)
    slow, white = terms.select(is_slow), WhiteNoise(problem.errors)
    values = fit.residual + terms.trend_at(positions) + slow.sinusoids_at(positions)
    rest = replace(problem, values=values, max_shift=0.0)
    slow = replace(
        slow, trend=np.zeros(1), cosines=0 * slow.cycles, sines=0 * slow.cycles
    )
    if degree is None:
        fullest = refit(rest, slow.with_degree(MAX_AUTO_DEGREE), white)
        tamed = tamed_residual(rest, fullest) + fullest.terms.trend_at(positions)
        degree = _clear_degree(rest.plain(tamed))
    drift = refit(rest, slow.with_degree(degree), white)
    cosines, sines = terms.cosines.copy(), terms.sines.copy()
    cosines[is_slow], sines[is_slow] = drift.terms.cosines, drift.terms.sines
    return replace(drift, terms=Terms(drift.terms.trend, terms.cycles, cosines, sines))


def _clear_degree(problem: Problem) -> int:
    costs = [
        cost(problem, Terms.polynomial(0), fit_drift(problem, d)) + _TREND_COST * d
        for d in range(MAX_AUTO_DEGREE + 1)
    ]
    return int(np.argmin(costs))


def _ranked(problem: Problem, fit: Fit) -> Problem:
    """Rank the noise in a residual. Ranking a strong line too would bend it."""
    weights = problem.weights
    unit = OUTLYING * robust_spread(problem, weights * fit.residual)
    fenced = np.clip(weights * fit.residual / unit, -1, 1) / weights
    sure = survey(_rescaled(problem, fenced), fit.terms)
    lines = unit * sure.terms.sinusoids_at(problem.positions())
    noise = weights * (fit.residual - lines)
    scores = np.sqrt(12) * (ranks(noise, problem.resolution) / len(noise) - 0.5)
    series = lines + scores * robust_spread(problem, noise) / weights
    return _rescaled(problem, series / unit)


def _rescaled(problem: Problem, values: Array) -> Problem:
    return replace(problem.plain(values), amplitude_variance=1.0)
