"""What noise="ar" does to a series: before each test, and to its trend at the end."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, root_mean_square
from ..background.bumps import without_bumps
from ..background.model import Background
from ..background.noise import WhiteNoise
from ..permutation.ranks import ranks
from .fitting import refit, tamed_residual
from .least_squares import MIN_SEPARATION
from .model import Fit, Problem, Terms
from .survey import background_of, cost, fit_drift, survey
from .trend import MAX_AUTO_DEGREE

_REACH = 0.5  # About as far as a peak leaks, in bins.
_TREND_COST = 5.0  # In deviance. White noise pays it about 1 time in 400.


@dataclass(frozen=True)
class Whitener:
    """A background, which serves until the lines found with it have been removed.

    Attributes
    ----------
    lines : the frequencies that are beyond doubt and to be tested, largest first.
    untested : the sum of the other lines, which must not leak into the test.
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
        innovations = background.innovations(_ranked(problem, fit) - self.untested)
        return background.weighed(without_bumps(innovations, background.lattice))


def choose_whitener(
    problem: Problem, fit: Fit, targets: Array | None = None
) -> tuple[Whitener, Fit]:
    """Survey a fit's residual, and fit it again under the background found.

    The test will look at the frequencies in `targets`, or else at the whole band.
    """
    rest = problem.plain(_ranked(problem, fit))
    if problem.is_robust:
        rest = replace(rest, amplitude_variance=4.0)
    found = survey(rest, fit.terms)
    degree = fit.terms.degree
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
    return Whitener(background_of(found), lines, untested), fit


def trend_to_remove(problem: Problem, fit: Fit, degree: int | None) -> Fit:
    """Fit a polynomial to what the sinusoids leave; for None, of a clear degree.

    The background's own drift need only match the series from step to step, and may
    stray far from it. This one follows the values, so removing it cannot widen them.
    """
    values = fit.residual + fit.terms.trend_at(problem.positions())
    rest, white = replace(problem, values=values), WhiteNoise(problem.errors)
    if degree is None:
        fullest = refit(rest, Terms.polynomial(MAX_AUTO_DEGREE), white)
        tamed = rest.plain(values - fullest.residual + tamed_residual(rest, fullest))
        costs = [
            cost(tamed, Terms.polynomial(0), fit_drift(tamed, d)) + _TREND_COST * d
            for d in range(MAX_AUTO_DEGREE + 1)
        ]
        degree = int(np.argmin(costs))
    return refit(rest, Terms.polynomial(degree), white)


def _ranked(problem: Problem, fit: Fit) -> Array:
    if not problem.is_robust:
        return fit.residual
    series = ranks(fit.residual, problem.resolution)
    series -= series.mean()
    return np.asarray(series / (root_mean_square(series) or 1.0))
