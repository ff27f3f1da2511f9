"""Choosing the background for noise="ar", so that sinusoids neither hide nor appear.

A background fitted with the tallest peak taken out makes a chance peak look real. One
fitted with strong sinusoids left in swallows them. So each account of the series, be
it steady lines, a steep drift or a resonance, pays for its parameters, and the
background is that of the cheapest.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..background.lattice import Lattice
from ..background.model import Background
from ..background.noise import WHITE
from ..background.search import ROUNDING
from ..background.shapes import RESONANCE_COST, Family, resonant_family
from ..background.uneven import UnevenBackground
from ..limits import LONG, PARAMETER_COST
from ..sampling import MIN_REPEATS
from .fitting import add_sinusoid
from .least_squares import MIN_SEPARATION, minimize
from .model import Fit, Problem, Terms
from .peaks import best_peak, fine_spectrum

_LINE_COST = 7.0  # Tuned, in deviance: the odds against each line.
_MAX_HARMONIC = 6  # Tuned: a line at a higher multiple of another is there by chance.
# Budgets of work. Harmonics, or odd and even degrees, may pay only together.
_PATIENCE = 3
_MAX_LINES = 12
_DEGREES = (1, 2, 3, 5, 8, 12, 18, 27)
_TOLERANCE = 0.1


def survey(problem: Problem, known: Terms) -> Fit:
    """Fit the lines that are beyond doubt, beside the terms already `known`."""
    degree = known.degree
    # Lines outside the band distort a background just as much.
    highest = max(problem.band[1], problem.sampling.default_highest)
    band = (min(problem.band[0], 1.0), highest)
    wide = replace(problem, band=band, tolerance=_TOLERANCE)
    price = cache(partial(cost, wide, known))
    simplest = fit_drift(wide, degree)
    best = _cheapest(simplest, _lines(wide, simplest), price)

    def or_from(start: Fit, *, is_raw: bool = False) -> Fit:
        # Among more lines than are surveyed, the background is provisional anyway.
        if len(best.terms.cycles) == _MAX_LINES and price(start) > price(best):
            return best
        other = _cheapest(start, _lines(wide, start, is_raw=is_raw), price)
        return min(best, other, key=price)

    if background_of(simplest).wanders or background_of(best).wanders:
        # A slow cycle may be lost in such a background, and show in the raw spectrum.
        best = or_from(simplest, is_raw=True)
        steep = _cheapest(simplest, _steeper(wide, degree), price)
        best = best if steep is simplest else or_from(steep)
    if not problem.sampling.is_even:  # Few rows are near enough to ring.
        return best
    family = resonant_family(background_of(best).lattice.n_slots)
    return or_from(fit_drift(wide, best.terms.degree, family))


def fit_drift(problem: Problem, degree: int, family: Family | None = None) -> Fit:
    """Fit a polynomial and a background, which by default cannot ring."""
    sampling = problem.sampling
    lattice = Lattice.from_sampling(sampling, problem.errors, is_even=sampling.is_even)
    trend = legendre.legvander(2 * problem.positions(), degree).T
    white = (Background if sampling.is_even else UnevenBackground).white(lattice, trend)
    fit = minimize(problem, Terms.polynomial(degree), white)
    return minimize(problem, fit.terms, _reshaped(white, fit.residual, family))


def cost(problem: Problem, known: Terms, fit: Fit) -> float:
    """Return about minus twice the log of a fit's probability, given the data.

    A term's size is not known beforehand, so the more sharply the data fix it, the
    more it pays. A harmonic took no search, and what is `known` is common to the fits
    compared.
    """
    background, terms = background_of(fit), fit.terms
    errors = background.innovations(fit.residual)
    variance = errors @ errors / len(errors) + ROUNDING
    total = background.deviance(float(errors @ errors))
    total += RESONANCE_COST * background.family.is_resonant

    paid = slice(known.degree + 1, None)
    precisions = np.sum(background.whiten(background.trend)[paid] ** 2, axis=1)
    sizes = terms.trend[paid] ** 2 + variance / precisions
    total += np.sum(np.log(sizes) + PARAMETER_COST)
    for index, cycles in enumerate(terms.cycles):
        precision = background.precision_at(cycles / problem.sampling.duration)
        energy = terms.amplitudes[index] ** 2 * precision / variance
        chance = _harmonic_chance(cycles, np.append(known.cycles, terms.cycles[:index]))
        if chance < 1:
            total += 2 * np.log1p(energy / 2) + max(_LINE_COST + 3 * np.log(chance), 0)
        else:
            total += 3 * np.log1p(energy / 3) + _search_cost(problem) + _LINE_COST
    return float(total)


def background_of(fit: Fit) -> Background:
    """Return the background of a fit that was made here."""
    assert isinstance(fit.noise, Background)
    return fit.noise


def _cheapest(best: Fit, fuller: Iterator[Fit], price: Callable[[Fit], float]) -> Fit:
    n_worse = 0
    for fit in fuller:
        best, n_worse = (fit, 0) if price(fit) < price(best) else (best, n_worse + 1)
        if n_worse == _PATIENCE:
            break
    return best


def _steeper(problem: Problem, degree: int) -> Iterator[Fit]:
    degrees = (d for d in _DEGREES if degree < d <= len(problem.values) / 6)
    return (fit_drift(problem, d) for d in degrees)


def _lines(problem: Problem, fit: Fit, *, is_raw: bool = False) -> Iterator[Fit]:
    spectrum = fine_spectrum(problem)
    for _ in range(min(_MAX_LINES, len(problem.values) // 10)):
        background = background_of(fit)
        if is_raw:
            fit = minimize(problem, fit.terms, WHITE)
        cycles = best_peak(problem, fit, spectrum, fit.noise.whiten(fit.residual))
        if cycles is None:
            return
        grown = add_sinusoid(problem, fit, cycles)
        if fit.deviance - grown.deviance < _search_cost(problem) + 2:
            return
        fit = replace(grown, noise=_reshaped(background, grown.residual))
        yield fit


def _reshaped(
    background: Background, residual: Array, family: Family | None = None
) -> Background:
    """Fit the noise. In a long record, what the drift's bends took is negligible."""
    terms = background.trend[: 2 if len(residual) > LONG else None]
    fitted = replace(background, trend=terms).fitted_to(residual, family)
    return replace(fitted, trend=background.trend)


def _search_cost(problem: Problem) -> float:
    """Return about the deviance that the tallest chance peak saves."""
    return float(2 * np.log(max(problem.band[1], 2.0)))


def _harmonic_chance(cycles: float, others: Array) -> float:
    """Return how likely chance was to make this a multiple or a divisor of another.

    It is 1 if it is neither. With no repeat to match, harmonics can trace anything.
    """
    low, high = np.minimum(cycles, others), np.maximum(cycles, others)
    multiples = np.rint(high / low)
    reach = MIN_SEPARATION * np.sqrt(multiples)
    is_close = (np.abs(high - multiples * low) < reach) & (low > MIN_REPEATS)
    is_close &= (multiples > 1) & (multiples <= _MAX_HARMONIC)
    return float(np.min(2 * reach / low, where=is_close, initial=1.0))
