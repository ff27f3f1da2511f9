"""Which period or effect to add, once the test has said that there is one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...background.bands import white_background
from ...covariates import orthonormal
from ...effects.agenda import RULE
from ...effects.design import weekday_of
from ...limits import DECISIVE, IN_EARNEST
from ..clocks.catalogue import Candidate, Catalogue, is_same
from ..model.scaled import Scaled
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from ..terms.refinement import gain_by_moving, refine_periods
from ..terms.solver import Fit, shrink
from .nesting import inner_cycle
from .scan import Scan
from .scores import SCORE_OFFSET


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


def fit_leader(scaled: Scaled, fit: Fit, candidate: Candidate) -> Rival:
    """Fit one period, and the background with that period out."""
    record = scaled.record
    term = record.harmonics(record.catalogue.variants(candidate)[0]).unshrunk(
        known_periods(fit)
    )
    steady = scaled.first_fit(Fit(fit.residual, fit.background, [term]))
    if candidate.is_free:
        steady, _ = refine_periods(shrink(steady))
    background = fit.background.fitted_to(steady.residual)
    return _priced(scaled.record.catalogue, replace(steady, background=background))


def fit_effect(effect: Columns, fit: Fit, days: Array) -> Rival:
    """Fit one kind of effect, and the background with that effect out."""
    price, count = 0.0, len(effect.design.labels)
    if effect.kind == RULE and effect.design.groups.max():
        effect = Columns(RULE, effect.design.only(_clear_rules(effect, fit, days)))
        price = 2 * math.log(count) * len(effect.design.labels)
    term = effect.unshrunk(fit.background)
    first = shrink(Fit(fit.residual, fit.background, [term]))
    background = fit.background.fitted_to(first.residual)
    return Rival(shrink(replace(first, background=background)), price)


def _clear_rules(rules: Columns, fit: Fit, days: Array) -> Array:
    """Return the rule that explains most, and one by one any others beyond doubt."""
    left = fit.background.innovations(rules.design.matrix.T.toarray())
    # No rule may stand in for a week that is yet to be found.
    weekdays = weekday_of(np.floor(days + 1e-9)) == np.arange(7)[:, None]
    week = orthonormal(fit.background.innovations(1.0 * weekdays).T)
    left -= left @ week @ week.T
    errors = fit.innovations - fit.innovations @ week @ week.T
    chosen: list[int] = []
    # Among rules that mark the same rows, the first in the table wins.
    bonus = 1 - 1e-9 * np.arange(len(left))
    while len(chosen) < 6:
        energies = np.einsum("kn,kn->k", left, left) + 1e-6
        gains = (left @ errors) ** 2 / energies * bonus / np.mean(errors**2)
        best = int(np.argmax(gains))
        if chosen and gains[best] < 2 * (math.log(len(left)) + DECISIVE):
            break
        chosen.append(best)
        axis = left[best] / np.sqrt(energies[best])
        errors -= (errors @ axis) * axis
        left -= np.outer(left @ axis, axis)
    return np.sort(chosen)


def choose_period(
    scaled: Scaled, scan: Scan, fit: Fit, leader: Rival, scores: Array
) -> Rival:
    """Return the likeliest cycle, given the scores under the leader's background."""
    catalogue, known = scaled.record.catalogue, known_periods(fit)
    # The fit's own background was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, leader.fit.background, [])
    margin = abs(scores.max() - SCORE_OFFSET) / 2 + DECISIVE / 2
    leaders = scan.leaders(scores, margin)
    if _is_unrivalled(leader, scan.leader(scores), leaders, known):
        return leader
    if leader.candidate.is_free:  # Its period is refined already.
        near = 0.5 / catalogue.sampling.duration
        leaders = [
            leader.candidate
            if c.is_free and abs(1 / c.period - 1 / leader.candidate.period) < near
            else c
            for c in leaders
        ]
    leaders += [
        c
        for one in leaders
        for c in catalogue.listed_above(one) + catalogue.listed_beside(one)
        if not any(
            is_same(c.period * round(k.period / c.period), k.period) for k in known
        )
    ]
    best = best_of(scaled, rest, known, leaders, leader)
    if not catalogue.is_open:
        return best
    best = _or_freed(scaled, rest, best)
    if inner := inner_cycle(catalogue, best.fit, known):
        best = best_of(scaled, rest, known, [inner, *catalogue.listed_beside(inner)])
        best = _or_freed(scaled, rest, best)
    return or_named(scaled, rest, known, best)


def fit_near(scaled: Scaled, fit: Fit, period: float) -> Rival:
    """Return the likeliest cycle at about some period."""
    free, known = scaled.record.catalogue.free(period), known_periods(fit)
    rest = Fit(fit.residual, fit_leader(scaled, fit, free).fit.background, [])
    return or_named(scaled, rest, known, best_of(scaled, rest, known, [free]))


def _is_unrivalled(
    leader: Rival, top: Candidate, leaders: list[Candidate], known: list[Candidate]
) -> bool:
    """Tell whether the leader is a likely period, and the rest only its relations."""
    [term], own = leader.fit.terms_of(Harmonics), leader.candidate
    catalogue = term.block.catalogue
    if catalogue.variants(top) != [own] or not catalogue.is_likely(own):
        return False
    for other in leaders:
        ratio = max(other.period / own.period, own.period / other.period)
        drift = abs(ratio - round(ratio)) / max(other.period, own.period)
        if drift * catalogue.sampling.duration > 0.5:
            return False
    # A period nearby would have to gain more than its search costs.
    is_sharp = gain_by_moving(leader.fit, term) < DECISIVE
    return is_sharp and not inner_cycle(catalogue, leader.fit, known)


def known_periods(fit: Fit) -> list[Candidate]:
    """Return those of a fit's cycles."""
    return [term.block.candidate for term in fit.terms_of(Harmonics)]


def _or_freed(scaled: Scaled, rest: Fit, exact: Rival) -> Rival:
    """Free a whole period or a rare custom, if the background was making up for it."""
    catalogue, candidate = scaled.record.catalogue, exact.candidate
    if candidate.is_free or catalogue.is_likely(candidate):
        return exact
    free = catalogue.free(candidate.period)
    noise = white_background(rest.background.lattice, rest.background.trend)
    for _ in range(2):
        freed = fit_leader(scaled, replace(rest, background=noise), free)
        noise = freed.fit.background
    # In a long record, any flaw of the model buys a slight drift some likelihood.
    drift = abs(1 / freed.candidate.period - 1 / free.period)
    if drift * catalogue.sampling.duration < 0.01 or freed.cost >= exact.cost:
        return exact
    return freed if freed.cost < fit_leader(scaled, rest, candidate).cost else exact


def or_named(scaled: Scaled, rest: Fit, known: list[Candidate], best: Rival) -> Rival:
    """Prefer a calendar period to a nameless neighbour that is no better in earnest.

    In a long record, any flaw of the model buys a neighbour some likelihood.
    """
    catalogue, periods = scaled.record.catalogue, [other.period for other in known]
    near = catalogue.listed_near(best.candidate.period)
    # Where only part of a day is seen, half a day may fit those hours just as well.
    above = catalogue.listed_above(best.candidate)
    near += [c for c in above if scaled.record.harmonics(c).coverage < 0.7]
    named = [c for c in near if catalogue.calendar_name(c) and c.period not in periods]
    if best.candidate.name or not named:
        return best
    rival = best_of(scaled, rest, known, named)
    margin = min(IN_EARNEST * len(rest.values), (rest.deviance - best.cost) / 2)
    return rival if rival.cost < best.cost + margin else best


def best_of(
    scaled: Scaled,
    rest: Fit,
    known: list[Candidate],
    candidates: list[Candidate],
    leader: Rival | None = None,
) -> Rival:
    """Compare periods, and the exact ones that an estimated one may stand for."""
    catalogue = scaled.record.catalogue

    def fitted(candidate: Candidate) -> Rival:
        if leader and leader.candidate == candidate:
            return _with_changes(scaled, leader)
        term = scaled.record.harmonics(candidate).unshrunk(known)
        first = scaled.first_fit(Fit(rest.values, rest.background, [term]))
        return _with_changes(scaled, _priced(catalogue, first))

    # One at a time, since each takes hundreds of bytes a row.
    def rivals() -> Iterator[Rival]:
        exact = [c for c in candidates if not c.is_free]
        for free in (c for c in candidates if c.is_free):
            rival = fitted(free)
            exact += catalogue.exact_near(rival.candidate.period)
            yield rival
            del rival
        for variant in dict.fromkeys(v for c in exact for v in catalogue.variants(c)):
            yield fitted(variant)

    def rank(rival: Rival) -> tuple[bool, bool, float]:
        # However likely beforehand, it must be new, and explain some of what was seen.
        is_known = any(is_same(rival.candidate.period, k.period) for k in known)
        is_idle = rival.fit.deviance >= rest.deviance
        return is_known, is_idle, rival.fit.deviance if is_idle else rival.cost

    return min(rivals(), key=rank)


def _with_changes(scaled: Scaled, steady: Rival) -> Rival:
    """Keep a listed period whose shape changes from losing to a steady neighbour."""
    candidate = steady.candidate
    if not scaled.record.catalogue.listed_near(candidate.period):
        return steady
    fit = scaled.with_changes(steady.fit, may_pass=False)
    # Where the shape wanders so does its phase, and the period is not sharp.
    is_blurred = candidate.is_free and steady.fit.deviance - fit.deviance > DECISIVE
    return Rival(fit, math.inf if is_blurred else steady.price)


def _priced(catalogue: Catalogue, fit: Fit) -> Rival:
    """Shrink a steady cycle, and refine its period if that is free."""
    [candidate], fit = known_periods(fit), shrink(fit)
    if not candidate.is_free:
        return Rival(fit, -2 * math.log(candidate.weight))
    refined, error = refine_periods(fit)
    width = min(math.sqrt(2 * math.pi) * error, 1 / catalogue.sampling.duration)
    fit = fit if refined is fit else shrink(refined)
    return Rival(fit, -2 * math.log(candidate.weight * width))
