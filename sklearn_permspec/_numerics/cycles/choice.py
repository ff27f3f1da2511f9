"""Which period or effect to add, once the test has said that there is one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from .candidates import Candidate, Search, is_same
from .change import Change
from .columns import Columns
from .fit import Fit, shrink
from .harmonics import Harmonics
from .nesting import inner_cycle
from .problem import Problem
from .refinement import gain_by_moving, refine_periods
from .scores import DECISIVE, SCORE_OFFSET
from .sparse import aliases_of, rank_periods

# The share of the noise that a nameless period must take beyond its named neighbour.
_IN_EARNEST = 0.1


@dataclass(frozen=True)
class Rival:
    """One new term's fit, and minus twice the log of its probability beforehand."""

    fit: Fit
    price: float
    aliases: Array = field(default_factory=lambda: np.empty(0))

    @property
    def candidate(self) -> Candidate:
        """Its period, if it is a cycle."""
        return self.fit.terms_of(Harmonics)[0].block.candidate

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        return self.fit.deviance + self.price


def fit_leader(problem: Problem, fit: Fit, scores: Array) -> Rival:
    """Fit the period that scores best, and the background with that period out."""
    layout = problem.layout
    if layout.search.is_sparse:
        fit = problem.under_floor(fit)
        scores = layout.scan.observed(fit)
    [candidate] = layout.scan.leaders(scores)[:1]
    if layout.search.is_sparse and candidate.is_free:
        periods, _ = rank_periods(layout, fit)
        candidate = layout.search.free(float(periods[0])) if len(periods) else candidate
    term = layout.harmonics(layout.search.variants(candidate)[0]).unshrunk(_known(fit))
    steady = problem.first_fit(Fit(fit.residual, fit.background, [term]))
    if candidate.is_free:
        steady, _ = refine_periods(shrink(steady))
    background = fit.background.fitted_to(steady.residual)
    return _priced(problem.layout.search, replace(steady, background=background))


def fit_effect(effect: Columns, fit: Fit) -> Rival:
    """Fit one kind of effect, and the background with that effect out."""
    term = effect.unshrunk(fit.background)
    first = shrink(Fit(fit.residual, fit.background, [term]))
    background = fit.background.fitted_to(first.residual)
    return Rival(shrink(replace(first, background=background)), 0.0)


def choose_period(problem: Problem, fit: Fit, leader: Rival, scores: Array) -> Rival:
    """Return the likeliest cycle, given the scores under the leader's background."""
    layout, search, known = problem.layout, problem.layout.search, _known(fit)
    # The fit's own background was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, leader.fit.background, [])
    margin = abs(scores.max() - SCORE_OFFSET) / 2 + DECISIVE
    leaders = layout.scan.leaders(scores, margin)
    if _is_unrivalled(leader, layout.scan.leaders(scores)[0], leaders, known):
        return leader
    if search.is_sparse and leader.candidate.is_free:
        leaders = [leader.candidate, *(c for c in leaders if not c.is_free)]
    leaders += [
        c
        for one in leaders
        for c in search.listed_above(one) + search.listed_beside(one)
        if not any(
            is_same(c.period * round(k.period / c.period), k.period) for k in known
        )
    ]
    best = _best_of(problem, rest, known, leaders)
    if best.cost > rest.deviance and not best.candidate.name:
        # The likelihood favours none, so what the test saw stands.
        best = _best_of(problem, rest, known, [leader.candidate])
    if not search.is_open:
        return best
    inner = inner_cycle(search, best.fit, known)
    if inner:
        best = _best_of(problem, rest, known, [inner, *search.listed_beside(inner)])
    best = _or_named(problem, rest, known, _or_freed(problem, rest, known, best))
    if not search.may_alias:
        return best
    ranked = rank_periods(layout, problem.under_floor(fit) if search.is_sparse else fit)
    aliases = aliases_of(best.candidate.period, ranked, search.sampling.duration)
    return replace(best, aliases=aliases)


def reconsidered(problem: Problem, fit: Fit) -> dict[Harmonics, Harmonics]:
    """Ask again whether each period is exact, now that later cycles are not noise."""
    known, freed = _known(fit), {}
    for change in fit.terms_of(Change):
        cycle = change.block.cycle
        if cycle.candidate != known[-1] and _may_be_inexact(cycle):
            [term] = [term for term in fit.terms if term.block is cycle]
            rest = Fit(fit.residual + term.values + change.values, fit.background, [])
            exact = _fit_rival(problem, rest, known, cycle.candidate)
            best = _or_freed(problem, rest, known, exact)
            if best is not exact:
                freed[cycle] = best.fit.terms_of(Harmonics)[0].block
    return freed


def _is_unrivalled(
    leader: Rival, top: Candidate, leaders: list[Candidate], known: list[Candidate]
) -> bool:
    """Tell whether the leader is a named period, and all the rest only its echoes."""
    [term], own = leader.fit.terms_of(Harmonics), leader.candidate
    search = term.block.search
    if search.variants(top) != [own] or not own.name or search.may_alias:
        return False
    for other in leaders:
        ratio = max(other.period / own.period, own.period / other.period)
        drift = abs(ratio - round(ratio)) / max(other.period, own.period)
        if drift * search.sampling.duration > 0.5:
            return False
    # A period nearby would have to gain more than its search costs.
    is_sharp = gain_by_moving(leader.fit, term) < DECISIVE
    return is_sharp and not inner_cycle(search, leader.fit, known)


def _known(fit: Fit) -> list[Candidate]:
    return [term.block.candidate for term in fit.terms_of(Harmonics)]


def _may_be_inexact(cycle: Harmonics) -> bool:
    """Tell whether a change in a cycle's shape could be making up for its period."""
    candidate, search = cycle.candidate, cycle.search
    return search.is_open and not (candidate.is_free or search.calendar_name(candidate))


def _or_freed(
    problem: Problem, rest: Fit, known: list[Candidate], exact: Rival
) -> Rival:
    changes = exact.fit.terms_of(Change)
    if not (changes and _may_be_inexact(changes[0].block.cycle)):
        return exact
    free = problem.layout.search.free(exact.candidate.period)
    return min(exact, _fit_rival(problem, rest, known, free), key=lambda r: r.cost)


def _or_named(
    problem: Problem, rest: Fit, known: list[Candidate], best: Rival
) -> Rival:
    """Prefer a calendar period to a nameless neighbour that is no better in earnest.

    In a long record, any flaw of the model buys a neighbour some likelihood.
    """
    search, periods = problem.layout.search, [other.period for other in known]
    near = search.listed_near(best.candidate.period)
    # Where only part of a day is seen, half a day may fit those hours just as well.
    above = search.listed_above(best.candidate)
    near += [c for c in above if problem.layout.harmonics(c).coverage < 0.7]
    named = [c for c in near if search.calendar_name(c) and c.period not in periods]
    if best.candidate.name or not named:
        return best
    rival = _best_of(problem, rest, known, named)
    margin = min(_IN_EARNEST * len(rest.values), (rest.deviance - best.cost) / 2)
    return rival if rival.cost < best.cost + margin else best


def _best_of(
    problem: Problem, rest: Fit, known: list[Candidate], candidates: list[Candidate]
) -> Rival:
    """Compare periods, and the exact ones that an estimated one may stand for."""
    search = problem.layout.search

    # One at a time, since each takes hundreds of bytes a row.
    def rivals() -> Iterator[Rival]:
        exact = [c for c in candidates if not c.is_free]
        for free in (c for c in candidates if c.is_free):
            rival = _fit_rival(problem, rest, known, free)
            exact += search.exact_near(rival.candidate.period)
            yield rival
            del rival
        for variant in dict.fromkeys(v for c in exact for v in search.variants(c)):
            yield _fit_rival(problem, rest, known, variant)

    return min(rivals(), key=lambda rival: rival.cost)


def _fit_rival(
    problem: Problem, rest: Fit, known: list[Candidate], candidate: Candidate
) -> Rival:
    search = problem.layout.search
    term = problem.layout.harmonics(candidate).unshrunk(known)
    steady = _priced(search, problem.first_fit(replace(rest, terms=[term])))
    fit = problem.with_changes(steady.fit, may_pass=False)
    if any(change.block.mix.yearly for change in fit.terms_of(Change)):
        fit = shrink(fit)  # Its strongest lines had passed for noise beside the rest.
    # Where the shape wanders so does its phase, and the period is not sharp.
    is_blurred = (
        candidate.is_free
        and steady.fit.deviance - fit.deviance > DECISIVE
        and search.listed_near(steady.candidate.period)
    )
    return Rival(fit, math.inf if is_blurred else steady.price)


def _priced(search: Search, fit: Fit) -> Rival:
    """Shrink a steady cycle, and refine its period if that is free."""
    [candidate], fit = _known(fit), shrink(fit)
    if not candidate.is_free:
        return Rival(fit, -2 * math.log(candidate.weight))
    refined, error = refine_periods(fit)
    width = min(math.sqrt(2 * math.pi) * error, 1 / search.sampling.duration)
    fit = fit if refined is fit else shrink(refined)
    return Rival(fit, -2 * math.log(candidate.weight * width))
