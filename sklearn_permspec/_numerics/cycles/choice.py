"""Which period or effect to add, once the test has said that there is one."""

import math
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from ..arrays import Array
from .candidates import Candidate, Search, is_same
from .change import Change
from .columns import Columns
from .fit import Fit, shrink
from .harmonics import Harmonics
from .problem import Problem
from .refinement import gain_by_moving, refine_periods
from .scores import SCORE_OFFSET
from .sparse import aliases_of, rank_periods

# A cycle that repeats this often within a longer one, and is this many steps long, is
# a cycle of its own. Otherwise it is a harmonic.
_NESTED = 5
# In log probability: beyond what the scan's rough scores could be wrong by.
_DECISIVE = 10.0
# A harmonic with this many times the power of those below it begins a shorter cycle.
_TOWERING = 20.0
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
    """Return the cycle that best explains a residual, scored under its leader's noise."""
    layout, search, known = problem.layout, problem.layout.search, _known(fit)
    # The fit's own background was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, leader.fit.background, [])
    margin = abs(scores.max() - SCORE_OFFSET) / 2 + _DECISIVE
    leaders = layout.scan.leaders(scores, margin)
    if _is_unrivalled(leader, layout.scan.leaders(scores)[0], leaders, known):
        return leader
    if search.is_sparse and leader.candidate.is_free:
        leaders = [leader.candidate, *(c for c in leaders if not c.is_free)]
    leaders += [
        c
        for one in leaders
        for c in search.listed_above(one) + search.listed_beside(one)
        if c.period not in [other.period for other in known]
    ]
    best = _best_of(problem, rest, known, leaders)
    if best.cost > rest.deviance and not best.candidate.name:
        # The likelihood favours none, so what the test saw stands.
        best = _best_of(problem, rest, known, [leader.candidate])
    if not search.is_open:
        return best
    inner = _inner_cycle(search, best.fit, known)
    if inner:
        best = _best_of(problem, rest, known, [inner, *search.listed_beside(inner)])
    best = _or_named(problem, rest, known, _or_freed(problem, rest, known, best))
    if not search.may_alias:
        return best
    ranked = rank_periods(layout, problem.under_floor(fit) if search.is_sparse else fit)
    aliases = aliases_of(best.candidate.period, ranked, search.sampling.duration)
    return replace(best, aliases=aliases)


def is_harmonic(shorter: Candidate, longer: Candidate, search: Search) -> bool:
    """Tell whether a known cycle turns out to be only a harmonic of a new one."""
    multiple = round(longer.period / shorter.period)
    distance = abs(multiple / longer.period - 1 / shorter.period)
    is_own = _is_nested(multiple, shorter.period, search)
    is_own |= search.calendar_name(shorter) is not None or not search.is_open
    return distance * search.sampling.duration < 0.25 and not is_own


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
    is_sharp = gain_by_moving(leader.fit, term) < _DECISIVE
    return is_sharp and not _inner_cycle(search, leader.fit, known)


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
    rivals = [_fit_rival(problem, rest, known, c) for c in candidates if c.is_free]
    exact = [c for c in candidates if not c.is_free]
    exact += [c for rival in rivals for c in search.exact_near(rival.candidate.period)]
    variants = dict.fromkeys(v for c in exact for v in search.variants(c))
    others = (_fit_rival(problem, rest, known, variant) for variant in variants)
    return min(chain(rivals, others), key=lambda rival: rival.cost)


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
        and steady.fit.deviance - fit.deviance > _DECISIVE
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


def _inner_cycle(search: Search, fit: Fit, known: list[Candidate]) -> Candidate | None:
    """Return a new, shorter cycle that this one holds, if it should be counted first.

    A common multiple explains two unrelated cycles at once, and a week explains a day.
    """
    [term] = fit.terms_of(Harmonics)
    candidate, numbers = term.block.candidate, term.block.numbers
    sizes = np.abs(term.coefficients[0]) ** 2 / fit.variance
    powers = sizes * term.block.precisions(fit.background) / 2  # About 1 for noise.
    # A week without its day, or 364 days without a week, needs no further proof.
    is_beside_a_name = not candidate.name and bool(search.listed_near(candidate.period))
    held = {}
    for listed in search.listed:
        multiple = round(candidate.period / listed.period)
        drift = abs(multiple / candidate.period - 1 / listed.period)
        is_the_day = (listed.name, candidate.name) == ("day", "week")
        if (
            (is_the_day or search.calendar_name(listed))
            and _is_nested(multiple, listed.period, search)
            and drift * search.sampling.duration < 0.25
            and not any(is_same(listed.period, other.period) for other in known)
        ):
            inner = powers[multiple - 1 :: multiple]
            beside = powers[multiple - 2 :: multiple][: len(inner)].sum()
            beside *= _NESTED * (not (is_the_day or is_beside_a_name))
            if inner.sum() > _DECISIVE + len(inner) + beside:
                held[listed] = inner.sum()
    if held:
        return max(held, key=held.__getitem__)
    for multiple in (1 + np.argsort(-powers)[:3]).tolist():
        period, below = candidate.period / multiple, slice(multiple - 1)
        if multiple == 1 or period < search.finest * (1 - 1e-9):
            continue
        is_inner = numbers % multiple == 0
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
            is_new = not any(is_same(period, other.period) for other in known)
            return search.free(period) if is_new else None
    return None


def _is_nested(multiple: int, period: float, search: Search) -> bool:
    step = search.finest / 2 if search.sampling.slots is None else search.step
    return min(multiple, period / step) >= _NESTED - 1e-6


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])
