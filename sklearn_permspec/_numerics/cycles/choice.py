"""Which period to report, once the test has said that there is one."""

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..arrays import Array
from .basis import Basis
from .candidates import Candidate, Search, is_same
from .fit import Fit, Term, shrink, solve
from .problem import Problem
from .scan import SCORE_OFFSET, Scan

# A cycle that repeats this often within a longer one, and is this many steps long, is
# a cycle of its own: the day in a working week. Otherwise it is a harmonic.
_NESTED = 5
# In log probability: beyond what the scan's rough scores could be wrong by.
_DECISIVE = 10.0
# A harmonic with this many times the power of those below it begins a shorter cycle.
_TOWERING = 20.0


@dataclass(frozen=True)
class Rival:
    """One period's fit, and minus twice the log of its probability beforehand."""

    fit: Fit
    price: float

    @property
    def basis(self) -> Basis:
        """The period's terms."""
        return self.fit.terms[0].basis

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        return self.fit.deviance + self.price


def fit_leader(problem: Problem, scan: Scan, fit: Fit, scores: Array) -> Rival:
    """Fit the period that scores best, and the background with that period out."""
    known, [candidate] = [term.basis for term in fit.terms], scan.leaders(scores)[:1]
    term = Term.unshrunk(problem.basis(candidate, is_steady=True), known)
    steady = solve(Fit(fit.residual, fit.background, [term]))
    if candidate.is_free:
        steady, _ = problem.refine_periods(shrink(steady, False))
    background = fit.background.fitted_to(steady.residual)
    return _priced(problem, replace(steady, background=background))


def choose_period(problem: Problem, scan: Scan, fit: Fit, leader: Rival) -> Rival:
    """Return the cycle that best explains what a fit leaves."""
    known = [term.basis for term in fit.terms]
    # The fit's own background was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, leader.fit.background, [])
    scores = scan.observed(replace(fit, background=rest.background))
    leaders = scan.leaders(scores, abs(scores.max() - SCORE_OFFSET) / 2 + _DECISIVE)
    wholes = (c for one in leaders for c in problem.search.listed_above(one))
    leaders += [
        c for c in wholes if c.period not in [b.candidate.period for b in known]
    ]
    best = _best_of(problem, rest, known, leaders)
    if not problem.search.is_open:
        return best
    inner = _inner_cycle(problem.search, best.fit)
    if inner and not any(is_same(inner.period, b.candidate.period) for b in known):
        best = _best_of(problem, rest, known, [inner])
    return _or_freed(problem, rest, known, best)


def harmonics_of(new: Basis, fit: Fit, search: Search) -> list[bool]:
    """Mark the cycles in a fit that turn out to be only harmonics of a new one."""
    return [
        search.is_open and _is_harmonic(term.basis.candidate, new.candidate, search)
        for term in fit.terms
    ]


def is_sideband(new: Basis, known: Basis, search: Search) -> bool:
    """Tell whether a period lies where a slow change in a known shape puts power."""
    distance = np.abs(known.frequencies - new.frequencies[0]).min()
    return bool(distance * search.sampling.duration < 1.5)


def reconsidered(problem: Problem, fit: Fit) -> list[Basis]:
    """Ask again whether each period is exact, now that later cycles are not noise."""
    bases = [term.basis for term in fit.terms]
    for index, term in enumerate(fit.terms[:-1] if problem.search.is_open else []):
        if _may_be_inexact(problem.search, term):
            rest = Fit(fit.residual + term.values, fit.background, [])
            exact = _fit_rival(problem, rest, bases, term.basis.candidate)
            best = _or_freed(problem, rest, bases, exact)
            bases[index] = best.basis if best.basis.candidate.is_free else term.basis
    return bases


def _may_be_inexact(search: Search, term: Term) -> bool:
    """Tell whether a cycle's changing shape could be making up for its period."""
    candidate = term.basis.candidate
    return term.evolves and not (candidate.is_free or search.calendar_name(candidate))


def _or_freed(problem: Problem, rest: Fit, known: list[Basis], exact: Rival) -> Rival:
    if not _may_be_inexact(problem.search, exact.fit.terms[0]):
        return exact
    free = problem.search.free(exact.basis.candidate.period)
    return min(exact, _fit_rival(problem, rest, known, free), key=lambda r: r.cost)


def _best_of(
    problem: Problem, rest: Fit, known: list[Basis], candidates: list[Candidate]
) -> Rival:
    """Compare periods, and the exact ones that an estimated one may stand for."""
    search = problem.search
    rivals = [_fit_rival(problem, rest, known, c) for c in candidates if c.is_free]
    exact = [c for c in candidates if not c.is_free]
    exact += [c for r in rivals for c in search.exact_near(r.basis.candidate.period)]
    variants = dict.fromkeys(v for c in exact for v in search.variants(c))
    others = (_fit_rival(problem, rest, known, variant) for variant in variants)
    return min(chain(rivals, others), key=lambda rival: rival.cost)


def _fit_rival(
    problem: Problem, rest: Fit, known: list[Basis], candidate: Candidate
) -> Rival:
    def fitted(basis: Basis) -> Fit:
        return solve(replace(rest, terms=[Term.unshrunk(basis, known)]))

    if not candidate.is_free:
        fit = shrink(fitted(problem.basis(candidate)), problem.evolving)
        return Rival(fit, -2 * math.log(candidate.weight))
    # Each trial period needs new terms, and steady ones take half the memory.
    steady = _priced(problem, fitted(problem.basis(candidate, is_steady=True)))
    if not problem.evolving:
        return steady
    candidate, price, before = steady.basis.candidate, steady.price, steady.fit.deviance
    del steady
    fit = shrink(fitted(problem.basis(candidate)), problem.evolving)
    # Where the shape wanders so does its phase, and the period is not sharp.
    near = problem.search.exact_near(candidate.period)
    may_be_named = fit.terms[0].evolves and any(c.name for c in near)
    is_blurred = may_be_named and before - fit.deviance > _DECISIVE
    return Rival(fit, math.inf if is_blurred else price)


def _priced(problem: Problem, fit: Fit) -> Rival:
    """Shrink a steady cycle, and refine its period if that is free."""
    candidate, fit = fit.terms[0].basis.candidate, shrink(fit, False)
    if not candidate.is_free:
        return Rival(fit, -2 * math.log(candidate.weight))
    fit, error = problem.refine_periods(fit)
    width = min(math.sqrt(2 * math.pi) * error, 1 / problem.search.sampling.duration)
    return Rival(shrink(fit, False), -2 * math.log(candidate.weight * width))


def _inner_cycle(search: Search, fit: Fit) -> Candidate | None:
    """Return a shorter cycle that this one holds, if it should be counted first.

    A common multiple explains two unrelated cycles at once, and a week explains a day.
    """
    [term] = fit.terms
    candidate = term.basis.candidate
    sizes = np.abs(term.coefficients[0]) ** 2 / fit.variance
    precisions = term.precisions(fit.background)
    powers = sizes * precisions / 2  # About 1 for noise.
    if candidate.name == "week" and powers[6::7].sum() > _DECISIVE + len(powers) / 7:
        for day in search.listed:
            if is_same(7 * day.period, candidate.period):
                return day
    for multiple in (1 + np.argsort(-powers)[:3]).tolist():
        period, below = candidate.period / multiple, slice(multiple - 1)
        if multiple == 1 or period < search.finest * (1 - 1e-9):
            continue
        is_inner = term.basis.harmonics % multiple == 0
        if candidate.name:  # A season may well be strongest in a high harmonic.
            others = powers[~is_inner]
            is_noise = others.max() < _DECISIVE + np.log(len(others))
            stands_apart = is_noise and others.mean() < 3
        else:
            n_others = np.count_nonzero(powers[~is_inner] > _DECISIVE)
            stands_apart = n_others <= 2 or _is_nested(multiple, period, search)
        if (
            stands_apart
            and powers[multiple - 1] > _TOWERING * max(_lower_median(powers[below]), 1)
            and sizes[multiple - 1] > _TOWERING * _lower_median(sizes[below])
            and 4 * powers[is_inner].sum() > powers.sum()
        ):
            return search.free(period)
    return None


def _is_nested(multiple: int, period: float, search: Search) -> bool:
    return min(multiple, period / search.step) >= _NESTED - 1e-6


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _is_harmonic(shorter: Candidate, longer: Candidate, search: Search) -> bool:
    multiple = round(longer.period / shorter.period)
    distance = abs(multiple / longer.period - 1 / shorter.period)
    is_own = _is_nested(multiple, shorter.period, search)
    is_own |= search.calendar_name(shorter) is not None
    return distance * search.sampling.duration < 0.25 and not is_own
