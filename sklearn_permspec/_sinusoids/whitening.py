"""The noise model for noise="ar", chosen so that sinusoids neither hide nor appear.

Noise that is fitted with the tallest peak taken out makes a chance peak look real, and
noise that is fitted with strong sinusoids left in swallows them. So the cycle search,
held to one harmonic, says whether the tallest peak is beyond doubt. Each such line is
subtracted, and the noise model is that search's own for what remains.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._calendar.effects import CalendarRegressors
from .._calendar.timestamps import Timestamps
from .._cycles.search.scan import CLEAR_SCORE, SCORE_OFFSET
from .._cycles.search.statistic import CycleStatistic
from .._cycles.search.step import score, statistic_to_test, statistic_under
from .._cycles.terms.prior import PeriodPrior
from .._cycles.terms.state import Freedoms, ModelState, ScaledSeries, SearchSpace
from .._noise.family import RESONANCE_COST, resonant_family
from .._noise.local import without_bumps
from .._noise.model import NoiseModel
from .._noise.slow import SLOW
from .._noise.whitening import WhiteNoise
from .._permutation.significance import ranks
from .._utils.numerics import Array
from .._utils.series import Sampling, Series
from .fitting import add_sinusoid, best_peak, fine_spectrum, refit
from .least_squares import MIN_SEPARATION, Fit, Problem, is_exact

_REACH = 0.5  # A fact, in bins: about as far as a peak leaks.
_MAX_LINES = 12  # A budget: the lines that are subtracted for one noise model.

# Tuned, in deviance: the odds against a slow line, and more if it barely repeats.
_LINE_COST, _UNREPEATED_COST = 12.0, 6.0
# Budgets: the slow lines that are tried together, and the polynomials that compete.
_LINES_AT_ONCE = 4
_DEGREES = (2, 3, 6, 12, 18)


class Search:
    """The cycle search's view of a residual."""

    def __init__(self, state: ModelState) -> None:
        self.state, self.fit = state, state.fit
        self.scaled, self.space = state.scaled, state.scaled.space

    @cached_property
    def plain(self) -> CycleStatistic:
        """The scores under the model state's own noise model."""
        return statistic_under(self.state, self.fit.noise_model)

    @cached_property
    def tested(self) -> CycleStatistic:
        """The scores to test."""
        return statistic_to_test(self.state, score(self.state))


@dataclass(frozen=True)
class Whitener:
    """A noise model, which serves until the lines found with it have been removed.

    Attributes
    ----------
    lines : the frequencies that are beyond doubt and to be tested, largest first.
    untested : what the test must not see: the other lines, and for ranks the outliers'
        excess.
    remainder : what all the lines leave of the series, with its trend.
    """

    noise_model: NoiseModel
    lines: Array
    untested: Array
    remainder: Array

    def next_line(self, fit: Fit) -> float | None:
        """Return the largest line that a fit does not hold yet."""
        taken = fit.terms.cycles
        lacking = (c for c in self.lines if np.all(np.abs(taken - c) >= MIN_SEPARATION))
        return next(map(float, lacking), None)

    def values_to_permute(self, problem: Problem, fit: Fit) -> Array:
        """Whiten a fit's residual, and rank it if the test is of ranks."""
        noise_model = self.noise_model
        innovations = noise_model.innovations(fit.residual - self.untested)
        values = noise_model.weighed(without_bumps(innovations, noise_model.time_grid))
        if not problem.is_robust:
            return values
        if self.next_line(fit):  # The noise is not what will decide this test.
            return ranks(values, problem.resolution)
        # Ranking changes the weight of outliers, and with it the noise's colour.
        ranked = Fit(fit.terms, ranks(values, problem.resolution) / len(values))
        return _search_in(replace(problem, errors=None), ranked).tested.values


def choose_whitener(
    problem: Problem, fit: Fit, targets: Array | None = None
) -> tuple[Whitener, Fit]:
    """Choose the noise model for a fit's residual, and fit again under that.

    The test will look at the frequencies in `targets`, or else at the whole band.
    """
    # Lines outside the band distort a noise model just as much.
    highest = max(problem.band[1], problem.sampling.default_highest)
    wide = replace(problem, band=(min(problem.band[0], 1.0), highest), tolerance=0.1)
    full, search = fit, _search_in(wide, fit)
    most = len(fit.terms.cycles) + min(_MAX_LINES, len(problem.values) // 10)
    while len(full.terms.cycles) < most and not is_exact(problem, full):
        grown = _with_clear_line(wide, full, search) or _with_slow_part(
            wide, full, search
        )
        if grown is None:
            break
        full, search = grown, _search_in(wide, grown)

    n_known, positions = len(fit.terms.cycles), problem.positions()
    new = full.terms.select(np.arange(len(full.terms.cycles)) >= n_known)
    nearest = (
        np.clip(new.cycles, *problem.band)[None]
        if targets is None
        else targets[:, None]
    )
    is_tested = np.abs(new.cycles - nearest).min(axis=0) < _REACH
    lines = new.cycles[is_tested][np.argsort(-new.amplitudes[is_tested])]
    untested = new.select(~is_tested).sinusoids_at(positions)
    if problem.is_robust:
        untested += full.residual - search.scaled.unit * search.fit.values
    noise_model = _noise_under_test(search)
    remainder = full.residual + full.terms.trend_at(positions)
    return (
        Whitener(noise_model, lines, untested, remainder),
        refit(problem, fit.terms.with_degree(full.terms.degree), noise_model),
    )


def _with_clear_line(problem: Problem, fit: Fit, search: Search) -> Fit | None:
    """Add a sinusoid that is beyond doubt, unless it may be part of a drift."""
    if _has_no_clear_peak(search) or search.tested.observed <= CLEAR_SCORE:
        return None
    fit = replace(fit, noise=search.tested.fit.noise_model)
    whitened = search.tested.values
    cycles = best_peak(problem, fit, fine_spectrum(problem), whitened)
    if cycles is None:
        return None
    is_slow = cycles <= SLOW and search.fit.noise_model.wanders
    return (is_slow and _with_slow_part(problem, fit, search)) or add_sinusoid(
        problem, fit, cycles
    )


def _with_slow_part(problem: Problem, fit: Fit, search: Search) -> Fit | None:
    """Add a few sinusoids or a polynomial, if they beat the noise that absorbed them.

    They are fitted under white noise, and judged by the penalized deviance under their
    own noise model. Harmonics may pay only together.
    """
    if not search.fit.noise_model.wanders:
        return None
    n, white = len(problem.values), WhiteNoise(problem.errors)
    problem = replace(problem, tolerance=1.0)
    slow = fine_spectrum(
        replace(problem, band=(problem.band[0], min(2 * SLOW, problem.band[1])))
    )
    lines = [refit(problem, fit.terms, white)]
    for _ in range(min(_LINES_AT_ONCE, n // 10)):
        last = lines[-1]
        cycles = best_peak(problem, last, slow, last.residual)
        if cycles is None or (
            len(lines) > 1 and last.deviance > lines[-2].deviance - n / 3
        ):
            break
        lines.append(add_sinusoid(problem, last, cycles))
    degrees = [d for d in _DEGREES if fit.terms.degree < d <= n / 6]
    drifts = [refit(problem, fit.terms.with_degree(d), white) for d in degrees]

    def penalty(one: Fit) -> float:
        cycles = one.terms.cycles
        multiples = cycles / cycles.min(initial=np.inf)
        # A harmonic of the slowest takes no search.
        is_harmonic = (multiples > 1.5) & (
            np.abs(multiples - np.rint(multiples)) < 0.15
        )
        odds = _LINE_COST * ~(is_harmonic & (cycles > 1.6 * multiples))
        odds += _UNREPEATED_COST * (cycles < 1.6)
        return float(np.sum(odds + 2 * np.log(n)) + 1.5 * np.log(n) * one.terms.degree)

    def rough_cost(one: Fit) -> float:  # Under AR(1) noise, which takes no search.
        variance, steps = np.var(one.residual), np.var(np.diff(one.residual))
        steps = min(steps, 2 * variance)
        innovations = steps - steps**2 / (4 * variance + 1e-30)
        return float(n * np.log(innovations + 1e-14) + penalty(one))

    def cost(one: Fit) -> float:
        if is_exact(problem, one):
            return penalty(one) - 100 * n
        own = search if one is fit else _search_in(problem, one)
        deviance = own.fit.deviance
        return float(deviance + 2 * (n - 2) * np.log(own.scaled.unit) + penalty(one))

    finalists = (min([fit, *path], key=rough_cost) for path in (lines[1:], drifts))
    best = min(dict.fromkeys([fit, *finalists]), key=cost)
    return None if best is fit else best


def _has_no_clear_peak(search: Search) -> bool:
    """Tell whether the tallest peak's p-value is over a third, so it needs no fit."""
    return search.space.prior.is_even and search.plain.observed < SCORE_OFFSET + 1


def _noise_under_test(search: Search) -> NoiseModel:
    """Return the search's noise model, or a resonance if that explains its lobes."""
    tested = search.plain if _has_no_clear_peak(search) else search.tested
    fit = tested.fit
    # The search tries one only against a tall peak that is no lobe.
    if not search.space.prior.is_even or (
        tested.observed > SCORE_OFFSET + 1 and not tested.is_wary
    ):
        return fit.noise_model
    family = resonant_family(fit.noise_model.time_grid.n_steps)
    to_beat = fit.bare_deviance - RESONANCE_COST
    resonance = fit.noise_model.fitted_to(fit.residual, family, to_beat)
    is_better = replace(fit, noise_model=resonance).bare_deviance < to_beat
    return resonance if is_better else fit.noise_model


def noise_model_of(problem: Problem, fit: Fit) -> NoiseModel:
    """Return the noise model of a fit's residual, taken to hold no sinusoid."""
    return _search_in(problem, fit).fit.noise_model


def _search_in(problem: Problem, fit: Fit) -> Search:
    residual, sampling = fit.residual, problem.sampling
    if problem.is_robust:  # However gross, an outlier must not set the scale.
        low, high = np.quantile(residual, [0.05, 0.95])
        residual = np.clip(residual, 2 * low - high, 2 * high - low)
    series = Series(residual, sampling, np.arange(len(sampling)), problem.errors)
    space = _space(sampling, max(problem.band[1], sampling.default_highest))
    return Search(
        ModelState.start((ScaledSeries.pose(series, space, [], is_log=False),))
    )


@lru_cache(maxsize=1)  # The columns of a table share their times.
def _space(sampling: Sampling, highest: float) -> SearchSpace:
    period_range = (sampling.duration / highest, None)
    prior = PeriodPrior(sampling, None, period_range, None, is_sinusoidal=True)
    timestamps = Timestamps(sampling.offsets * sampling.duration)
    return SearchSpace(
        prior, timestamps, CalendarRegressors(), Freedoms(False, False), None
    )
