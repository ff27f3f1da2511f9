"""Which period or effect to add, once the test has said that there is one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...background.bands import white_noise_model
from ...covariates import orthonormal
from ...effects.agenda import RULE
from ...effects.design import weekday_of
from ...limits import DECISIVE, IN_EARNEST
from ..clocks.catalogue import Candidate, PeriodPrior, is_same
from ..model.scaled import ScaledSeries
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from ..terms.refinement import gain_by_moving, refine_periods
from ..terms.solver import Fit, shrink
from .nesting import inner_cycle
from .scan import Scan
from .scores import SCORE_OFFSET


@dataclass(frozen=True)
class CandidateFit:
    """One new term's fit, and minus twice the log of its probability beforehand."""

    fit: Fit
    penalty: float
    aliases: Array = field(default_factory=lambda: np.empty(0))

    @property
    def candidate(self) -> Candidate:
        """Its period, if it is a cycle."""
        return self.fit.terms_of(Harmonics)[0].block.candidate

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        return self.fit.deviance + self.penalty


def fit_top_candidate(
    scaled: ScaledSeries, fit: Fit, candidate: Candidate
) -> CandidateFit:
    """Fit one period, and the noise model with that period out."""
    space = scaled.space
    term = space.harmonics(space.prior.variants(candidate)[0]).unshrunk(
        known_periods(fit)
    )
    steady = scaled.first_fit(Fit(fit.residual, fit.noise_model, [term]))
    if candidate.is_free:
        steady, _ = refine_periods(shrink(steady))
    noise_model = fit.noise_model.fitted_to(steady.residual)
    return _penalized(scaled.space.prior, replace(steady, noise_model=noise_model))


def fit_effect(effect: Columns, fit: Fit, days: Array) -> CandidateFit:
    """Fit one kind of effect, and the noise model with that effect out."""
    penalty, count = 0.0, len(effect.design.labels)
    if effect.kind == RULE and effect.design.groups.max():
        effect = Columns(RULE, effect.design.only(_clear_rules(effect, fit, days)))
        penalty = 2 * math.log(count) * len(effect.design.labels)
    term = effect.unshrunk(fit.noise_model)
    first = shrink(Fit(fit.residual, fit.noise_model, [term]))
    noise_model = fit.noise_model.fitted_to(first.residual)
    return CandidateFit(shrink(replace(first, noise_model=noise_model)), penalty)


def _clear_rules(rules: Columns, fit: Fit, days: Array) -> Array:
    """Return the rule that explains most, and one by one any others beyond doubt."""
    left = fit.noise_model.innovations(rules.design.matrix.T.toarray())
    # No rule may stand in for a week that is yet to be found.
    weekdays = weekday_of(np.floor(days + 1e-9)) == np.arange(7)[:, None]
    week = orthonormal(fit.noise_model.innovations(1.0 * weekdays).T)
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
    scaled: ScaledSeries,
    scan: Scan,
    fit: Fit,
    top_candidate: CandidateFit,
    scores: Array,
) -> CandidateFit:
    """Return the likeliest cycle, given the scores under the top candidate's noise model."""
    prior, known = scaled.space.prior, known_periods(fit)
    # The fit's own noise model was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, top_candidate.fit.noise_model, [])
    margin = abs(scores.max() - SCORE_OFFSET) / 2 + DECISIVE / 2
    top_candidates = scan.top_candidates(scores, margin)
    if _is_undisputed(top_candidate, scan.top_candidate(scores), top_candidates, known):
        return top_candidate
    if top_candidate.candidate.is_free:  # Its period is refined already.
        near = 0.5 / prior.sampling.duration
        top_candidates = [
            top_candidate.candidate
            if c.is_free
            and abs(1 / c.period - 1 / top_candidate.candidate.period) < near
            else c
            for c in top_candidates
        ]
    top_candidates += [
        c
        for one in top_candidates
        for c in prior.listed_above(one) + prior.listed_beside(one)
        if not any(
            is_same(c.period * round(k.period / c.period), k.period) for k in known
        )
    ]
    best = best_of(scaled, rest, known, top_candidates, top_candidate)
    if not prior.is_open:
        return best
    best = _or_freed(scaled, rest, best)
    if inner := inner_cycle(prior, best.fit, known):
        best = best_of(scaled, rest, known, [inner, *prior.listed_beside(inner)])
        best = _or_freed(scaled, rest, best)
    return or_named(scaled, rest, known, best)


def fit_near(scaled: ScaledSeries, fit: Fit, period: float) -> CandidateFit:
    """Return the likeliest cycle at about some period."""
    free, known = scaled.space.prior.free(period), known_periods(fit)
    rest = Fit(fit.residual, fit_top_candidate(scaled, fit, free).fit.noise_model, [])
    return or_named(scaled, rest, known, best_of(scaled, rest, known, [free]))


def _is_undisputed(
    top_candidate: CandidateFit,
    top: Candidate,
    top_candidates: list[Candidate],
    known: list[Candidate],
) -> bool:
    """Tell whether the top candidate is a likely period, and the rest only its relations."""
    [term], own = top_candidate.fit.terms_of(Harmonics), top_candidate.candidate
    prior = term.block.prior
    if prior.variants(top) != [own] or not prior.is_likely(own):
        return False
    for other in top_candidates:
        ratio = max(other.period / own.period, own.period / other.period)
        drift = abs(ratio - round(ratio)) / max(other.period, own.period)
        if drift * prior.sampling.duration > 0.5:
            return False
    # A period nearby would have to gain more than its search costs.
    is_sharp = gain_by_moving(top_candidate.fit, term) < DECISIVE
    return is_sharp and not inner_cycle(prior, top_candidate.fit, known)


def known_periods(fit: Fit) -> list[Candidate]:
    """Return those of a fit's cycles."""
    return [term.block.candidate for term in fit.terms_of(Harmonics)]


def _or_freed(scaled: ScaledSeries, rest: Fit, exact: CandidateFit) -> CandidateFit:
    """Free a whole period or a rare custom, if the noise model was making up for it."""
    prior, candidate = scaled.space.prior, exact.candidate
    if candidate.is_free or prior.is_likely(candidate):
        return exact
    free = prior.free(candidate.period)
    noise = white_noise_model(rest.noise_model.time_grid, rest.noise_model.trend)
    for _ in range(2):
        freed = fit_top_candidate(scaled, replace(rest, noise_model=noise), free)
        noise = freed.fit.noise_model
    # In a long record, any flaw of the model buys a slight drift some likelihood.
    drift = abs(1 / freed.candidate.period - 1 / free.period)
    if drift * prior.sampling.duration < 0.01 or freed.cost >= exact.cost:
        return exact
    return (
        freed if freed.cost < fit_top_candidate(scaled, rest, candidate).cost else exact
    )


def or_named(
    scaled: ScaledSeries, rest: Fit, known: list[Candidate], best: CandidateFit
) -> CandidateFit:
    """Prefer a calendar period to a nameless neighbour that is no better in earnest.

    In a long record, any flaw of the model buys a neighbour some likelihood.
    """
    prior, periods = scaled.space.prior, [other.period for other in known]
    near = prior.listed_near(best.candidate.period)
    # Where only part of a day is seen, half a day may fit those hours just as well.
    above = prior.listed_above(best.candidate)
    near += [c for c in above if scaled.space.harmonics(c).coverage < 0.7]
    named = [c for c in near if prior.calendar_name(c) and c.period not in periods]
    if best.candidate.name or not named:
        return best
    candidate_fit = best_of(scaled, rest, known, named)
    margin = min(IN_EARNEST * len(rest.values), (rest.deviance - best.cost) / 2)
    return candidate_fit if candidate_fit.cost < best.cost + margin else best


def best_of(
    scaled: ScaledSeries,
    rest: Fit,
    known: list[Candidate],
    candidates: list[Candidate],
    top_candidate: CandidateFit | None = None,
) -> CandidateFit:
    """Compare periods, and the exact ones that an estimated one may stand for."""
    prior = scaled.space.prior

    def fitted(candidate: Candidate) -> CandidateFit:
        if top_candidate and top_candidate.candidate == candidate:
            return _with_changes(scaled, top_candidate)
        term = scaled.space.harmonics(candidate).unshrunk(known)
        first = scaled.first_fit(Fit(rest.values, rest.noise_model, [term]))
        return _with_changes(scaled, _penalized(prior, first))

    # One at a time, since each takes hundreds of bytes a row.
    def candidate_fits() -> Iterator[CandidateFit]:
        exact = [c for c in candidates if not c.is_free]
        for free in (c for c in candidates if c.is_free):
            candidate_fit = fitted(free)
            exact += prior.exact_near(candidate_fit.candidate.period)
            yield candidate_fit
            del candidate_fit
        for variant in dict.fromkeys(v for c in exact for v in prior.variants(c)):
            yield fitted(variant)

    def rank(candidate_fit: CandidateFit) -> tuple[bool, bool, float]:
        # However likely beforehand, it must be new, and explain some of what was seen.
        is_known = any(is_same(candidate_fit.candidate.period, k.period) for k in known)
        is_idle = candidate_fit.fit.deviance >= rest.deviance
        return (
            is_known,
            is_idle,
            candidate_fit.fit.deviance if is_idle else candidate_fit.cost,
        )

    return min(candidate_fits(), key=rank)


def _with_changes(scaled: ScaledSeries, steady: CandidateFit) -> CandidateFit:
    """Keep a listed period whose shape changes from losing to a steady neighbour."""
    candidate = steady.candidate
    if not scaled.space.prior.listed_near(candidate.period):
        return steady
    fit = scaled.with_changes(steady.fit, may_pass=False)
    # Where the shape wanders so does its phase, and the period is not sharp.
    is_blurred = candidate.is_free and steady.fit.deviance - fit.deviance > DECISIVE
    return CandidateFit(fit, math.inf if is_blurred else steady.penalty)


def _penalized(prior: PeriodPrior, fit: Fit) -> CandidateFit:
    """Shrink a steady cycle, and refine its period if that is free."""
    [candidate], fit = known_periods(fit), shrink(fit)
    if not candidate.is_free:
        return CandidateFit(fit, -2 * math.log(candidate.probability))
    refined, error = refine_periods(fit)
    width = min(math.sqrt(2 * math.pi) * error, 1 / prior.sampling.duration)
    fit = fit if refined is fit else shrink(refined)
    return CandidateFit(fit, -2 * math.log(candidate.probability * width))
