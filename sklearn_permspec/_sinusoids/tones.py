"""Fitting many sinusoids at a cost in step with their number.

Sinusoids more than a few Fourier bins apart hardly interact, unless the times make one
an alias of the other. How far two overlap is told by the spectral window,

    W(d) = |mean(exp(2 pi i d t))|,

at their distance d. So a new one is fitted with its neighbours only, and all are fitted
together once, at the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from .._lines.periodogram import grid_for, polynomial_rows
from .._noise.whitening import Noise
from .._utils.covariates import orthonormal
from .._utils.numerics import Array
from .._utils.series import MIN_SEPARATION
from .fitting import add_sinusoid, refit, standard_errors
from .least_squares import CurveFit, Problem, Terms, free_band, normal_equations

# Budgets: the sinusoids that move with a new one, and the aliases tried on each side.
_MAX_NEIGHBOURS = 7
_MAX_ALIASES = 8
# Budgets: the distance in bins, and the overlap, beyond which a sinusoid stays as it
# is.
_NEAR, _OVERLAPPING = 2.5, 0.15
_ALIASED = 0.3  # A fact: without gaps, the window's side lobes are lower than this.
_TABLE_SIZE = 2**23  # A budget, in array elements: of the derivatives in one joint fit.
# Budgets, in noise variances: the gain at which a fit ends. In the loop that is so much
# for each row, up to a limit. In the last fit of many sinusoids it is so much for each.
_ROUGH_TOLERANCE, _ROUGHEST = 1e-4, 4.0
_TOLERANCE_EACH = 0.04


@dataclass(frozen=True, eq=False)
class Window:
    """The spectral window of some times, and the distances of its aliases."""

    distances: Array
    overlaps: Array
    aliases: Array

    @classmethod
    def of(cls, problem: Problem) -> "Window":
        """Compute it for a problem's times and weights."""
        grid = grid_for(problem.sampling, problem.band[1])
        weights = problem.weights**2
        overlaps = np.sqrt(grid.sums(weights / weights.sum()))
        peaks, _ = signal.find_peaks(overlaps, height=_ALIASED)
        tallest = peaks[np.argsort(-overlaps[peaks])[:_MAX_ALIASES]]
        aliases = [grid.peak_at(overlaps, place) for place in tallest]
        return cls(grid.cycles, overlaps, np.array(aliases))

    def neighbours(self, known: Array, cycles: float) -> Array:
        """Return the places of the sinusoids to refit with a new one: all, if few."""
        if len(known) <= _MAX_NEIGHBOURS:
            return np.arange(len(known))
        distances = np.abs(known - cycles)
        overlaps = np.interp(distances, self.distances, self.overlaps)
        overlaps = np.where(distances < _NEAR, 1 + _NEAR - distances, overlaps)
        closest = np.argsort(-overlaps)[:_MAX_NEIGHBOURS]
        return np.sort(closest[overlaps[closest] > _OVERLAPPING])


@dataclass(frozen=True, eq=False)
class Tones:
    """A fit, and the sum of its sinusoids at the rows."""

    fit: CurveFit
    total: Array

    @classmethod
    def of(cls, problem: Problem, fit: CurveFit) -> "Tones":
        """Add up a fit's sinusoids."""
        return cls(fit, problem.sinusoids(fit.terms))

    @property
    def cycles(self) -> Array:
        """The frequencies, in order of discovery."""
        return self.fit.terms.cycles

    def part(self, problem: Problem, places: Array) -> tuple[Problem, Terms]:
        """Return the problem of the trend and some sinusoids, the rest being held."""
        terms = self.fit.terms.select(places)
        others = self.total - problem.sinusoids(terms)
        return replace(problem, values=problem.values - others), terms

    def with_part(
        self, problem: Problem, part: Problem, places: Array, fit: CurveFit
    ) -> "Tones":
        """Take in the fit of a part. Any sinusoid beyond `places` is a new one."""
        terms = self.fit.terms
        if len(fit.terms.cycles) > len(places):
            places = np.append(places, len(terms.cycles))
            terms = terms.with_sinusoid(0.0)
        total = problem.values - part.values + problem.sinusoids(fit.terms)
        return Tones(replace(fit, terms=terms.updated(places, fit.terms)), total)


def _rough(problem: Problem) -> Problem:
    tolerance = min(_ROUGH_TOLERANCE * len(problem.values), _ROUGHEST)
    return replace(problem, tolerance=tolerance)


def with_tone(problem: Problem, tones: Tones, cycles: float, window: Window) -> Tones:
    """Add a sinusoid near a frequency, and refit its neighbours and the trend."""
    places = window.neighbours(tones.cycles, cycles)
    part, terms = tones.part(_rough(problem), places)
    fit = add_sinusoid(part, replace(tones.fit, terms=terms), cycles)
    # The new one first. An earlier choice may look different now that it is in.
    for index in reversed(range(len(fit.terms.cycles)) if len(window.aliases) else []):
        fit = _at_best_alias(part, fit, index, window.aliases)
    return tones.with_part(problem, part, places, fit)


def without_misfit(
    problem: Problem, tones: Tones, cycles: float, window: Window
) -> Tones | None:
    """Refit the neighbours of a peak if it is mostly their misfit; otherwise None.

    They were fitted while later sinusoids were still in the series, which leaves a
    little of them behind. That is no new signal.
    """
    if not np.any(np.abs(tones.cycles - cycles) < _NEAR):
        return None
    places = window.neighbours(tones.cycles, cycles)
    part, terms = tones.part(_rough(problem), places)
    grown = terms.with_sinusoid(cycles)
    products = normal_equations(part, grown, tones.fit.noise, np.inf).products

    def gain(parameters: Array) -> float:
        gradient, matrix = products[-1, parameters], products[parameters][:, parameters]
        return float(gradient @ np.linalg.lstsq(matrix, gradient, rcond=1e-12)[0])

    cosines, sines, frequencies = grown.places_of_sinusoids
    old = np.concatenate([cosines[:-1], sines[:-1], frequencies[:-1]])
    if gain(old) < gain(np.array([cosines[-1], sines[-1]])) / 2:
        return None
    return tones.with_part(problem, part, places, refit(part, terms, tones.fit.noise))


def _at_best_alias(
    problem: Problem, fit: CurveFit, index: int, aliases: Array
) -> CurveFit:
    """Move one sinusoid to whichever of its aliases fits best, if any fits better."""
    terms = fit.terms
    is_own = np.arange(len(terms.cycles)) == index
    others, (lowest, highest) = terms.cycles[~is_own], free_band(problem)
    candidates = np.abs(terms.cycles[index] + np.append(aliases, -aliases))
    is_free = np.all(np.abs(candidates[:, None] - others) > MIN_SEPARATION, axis=1)
    candidates = candidates[is_free & (candidates >= lowest) & (candidates <= highest)]

    def columns(cycles: Array) -> Array:
        """Span some sinusoids and small changes in their frequencies, whitened."""
        waves = problem.waves(cycles)
        waves = np.vstack([waves, waves * problem.positions()])
        return fit.noise.whiten(np.vstack([waves.real, waves.imag]))

    held = [fit.noise.whiten(polynomial_rows(problem.sampling, terms.degree))]
    if len(others):
        held.append(columns(others))
    axes = orthonormal(np.vstack(held).T)
    values = fit.noise.whiten(fit.residual + problem.sinusoids(terms.select(is_own)))

    def explained(cycles: float) -> float:
        own = columns(np.array([cycles]))
        own = own - own @ axes @ axes.T
        gradient = own @ values
        return float(gradient @ np.linalg.lstsq(own @ own.T, gradient, rcond=1e-9)[0])

    best = max([terms.cycles[index], *candidates], key=explained)
    if best == terms.cycles[index]:
        return fit
    start = Terms(terms.trend, np.array([best]), np.zeros(1), np.zeros(1))
    moved = refit(problem, terms.updated(np.array([index]), start), fit.noise)
    return moved if moved.deviance < fit.deviance else fit


def fitted_together(
    problem: Problem, tones: Tones, noise: Noise
) -> tuple[Tones, Array]:
    """Refit all the sinusoids. Also return their `standard_errors`, one in a column."""
    count = len(tones.cycles)
    errors = np.empty((3, count))
    most = max(_TABLE_SIZE // (3 * len(problem.values)), _MAX_NEIGHBOURS + 1)
    groups = list(_groups(tones.cycles, most))
    if len(groups) > 1:  # Each is fitted again, once the others have been.
        groups = groups + groups
    for places in groups:
        part, terms = tones.part(problem, places)
        if count > _MAX_NEIGHBOURS + 1:
            part = replace(part, tolerance=_TOLERANCE_EACH * len(places))
        fit = refit(part, terms, noise)
        errors[:, places] = standard_errors(part, fit, 3 * (count - len(places)))
        tones = tones.with_part(problem, part, places, fit)
    return tones, errors


def _groups(cycles: Array, most: int) -> Iterator[Array]:
    """Divide frequencies at wide gaps, if all would not fit in memory at once."""
    order = np.argsort(cycles)
    while len(order) > most:
        gaps = np.diff(cycles[order[most // 2 : most + 1]])
        count = most // 2 + 1 + int(gaps.argmax())
        yield order[:count]
        order = order[count:]
    yield order
