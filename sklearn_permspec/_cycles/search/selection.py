"""Which period or effect to add, once the test has said that there is one.

The choice minimizes the marginal deviance less twice the log of the prior probability.
A shorter period within the chosen one may be a harmonic, or a cycle of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from ..._calendar.effects import RULE
from ..._calendar.rules import weekday_of
from ..._noise.variants import white_noise_model
from ..._utils.covariates import orthonormal
from ..._utils.numerics import DECISIVE, IN_EARNEST, Array
from ..terms.harmonics import Harmonics, tail_size
from ..terms.prior import IN_STEP, Candidate, PeriodPrior, is_same
from ..terms.refinement import gain_by_moving, refine_periods
from ..terms.solver import Columns, Fit, Term, shrink
from ..terms.state import ScaledSeries
from .scan import CLEAR_SCORE, SCORE_OFFSET, Scan

# Tuned: a cycle that repeats this often within a longer one, and is this many steps
# long, is a cycle of its own. Otherwise it is a harmonic.
_NESTED = 5
# Tuned: a harmonic with so many times the power of those below begins a shorter cycle.
_TOWERING = 20.0
# A convention: a shorter period with this share of the power is a cycle of its own.
_DOMINANT = 0.9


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
    """Return the likeliest cycle, given the scores with the top candidate out."""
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


def sharpened(scaled: ScaledSeries, fit: Fit, best: CandidateFit) -> CandidateFit:
    """Fit harmonics past the Nyquist frequency, for as long as they pay.

    At a fractional period the phases fall between the steps. They determine H harmonics
    if no gap between them is over 1 / 2H (Gröchenig, 1993).
    """
    prior = scaled.space.prior
    while best.candidate.is_free and prior.is_even:
        [term] = best.fit.terms_of(Harmonics)
        phases, count = np.sort(term.block.turns % 1), len(term.block.numbers)
        most = 0.5 / np.diff(phases, append=phases[0] + 1).max()
        finer = replace(best.candidate, n_harmonics=int(min(2 * count, most + 1e-3)))
        if not tail_size(term) or prior.n_harmonics(finer) < 1.2 * count:
            break
        tried = fit_top_candidate(
            scaled, replace(fit, noise_model=best.fit.noise_model), finer
        )
        if tried.cost > best.cost - DECISIVE:
            break
        best = tried
    return best


def or_part(scaled: ScaledSeries, fit: Fit, best: CandidateFit) -> CandidateFit:
    """Prefer a part of a period, if its folded harmonics explain the rest as well."""
    prior, period = scaled.space.prior, best.candidate.period
    multiple = dominant_multiple(best.fit.terms_of(Harmonics)[0], 0.6)
    is_new = all(
        abs(period / multiple / c.period - 1) > 0.01 for c in known_periods(fit)
    )
    if (
        multiple == 1
        or prior.is_likely(best.candidate)
        or not (
            prior.is_even
            and prior.is_open
            and is_new
            and prior.holds(period / multiple)
        )
    ):
        return best
    part = replace(
        prior.free(period / multiple), n_harmonics=prior.n_harmonics(best.candidate)
    )
    rest = replace(fit, noise_model=best.fit.noise_model)
    tried = fit_top_candidate(scaled, rest, part)
    return tried if tried.fit.deviance < best.fit.deviance + DECISIVE else best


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
    """Tell whether the top candidate is a likely period, and the rest akin to it."""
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
    """Return the periods of a fit's cycles."""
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


def is_harmonic(shorter: Term[Harmonics], longer: Term[Harmonics]) -> bool:
    """Tell whether a known cycle turns out to be only a harmonic of a new one."""
    known = shorter.block.candidate
    new = longer.block.candidate
    prior = longer.block.prior
    multiple = round(new.period / known.period)
    distance = abs(multiple / new.period - 1 / known.period)
    is_own = _is_nested(multiple, known.period, prior)
    is_own |= prior.calendar_name(known) is not None or not prior.is_open
    if prior.is_even and multiple > 1 and not prior.is_likely(new):
        own, added = shorter.values.var(), longer.values.var()
        is_own |= own > _DOMINANT * (own + added)
    return distance * prior.sampling.duration < IN_STEP and not is_own


def common_period(fit: Fit, new: Candidate, prior: PeriodPrior) -> float | None:
    """Return a period of which a new cycle and a known one are both low harmonics."""
    nameless = [c for c in known_periods(fit) if not (c.name or c.phase_model)]
    n_turns = prior.sampling.duration / new.period
    for known in nameless if prior.is_even and prior.is_open and not new.name else ():
        ratio = Fraction(new.period / known.period).limit_denominator(_NESTED - 1)
        period = known.period * ratio.numerator
        drift = abs(ratio * known.period / new.period - 1) * n_turns
        is_low = ratio.denominator > 1 < ratio.numerator < _NESTED
        if is_low and drift < IN_STEP / 2 and prior.holds(period):
            return period
    return None


def inner_cycle(
    prior: PeriodPrior, fit: Fit, known: list[Candidate]
) -> Candidate | None:
    """Return a new, shorter cycle that this one holds, if it should be counted first.

    A common multiple explains two unrelated cycles at once, and a week explains a day.
    """
    [term] = fit.terms_of(Harmonics)
    candidate, numbers = term.block.candidate, term.block.numbers
    sizes = np.abs(term.coefficients[0]) ** 2 / fit.variance
    powers = sizes * term.block.precisions(fit.noise_model) / 2  # About 1 for noise.
    # A week without its day, or 364 days without a week, needs no further proof.
    is_beside_a_name = not candidate.name and bool(prior.listed_near(candidate.period))
    held = {}
    for listed in prior.listed:
        multiple = round(candidate.period / listed.period)
        drift = abs(multiple / candidate.period - 1 / listed.period)
        drift *= prior.sampling.duration
        is_the_day = (listed.name, candidate.name) == ("day", "week")
        if (
            (is_the_day or prior.calendar_name(listed))
            and _is_nested(multiple, listed.period, prior)
            and drift < IN_STEP
            and not any(is_same(listed.period, other.period) for other in known)
        ):
            # Its higher harmonics drift further, until they are no longer these.
            inner = powers[multiple - 1 :: multiple][: int(0.5 / (drift + 1e-9))]
            beside = powers[multiple - 2 :: multiple][: len(inner)].sum()
            if is_beside_a_name:  # A week that follows the year may be all side lines.
                beside *= -bool(prior.year_around(listed))
            else:
                beside *= _NESTED * (not is_the_day)
            if inner.sum() > DECISIVE + len(inner) + beside:
                held[listed] = inner.sum() - min(beside, 0)
    if held:
        return max(held, key=held.__getitem__)
    multiple = dominant_multiple(term, _DOMINANT)
    if prior.is_even and multiple > 1 and not prior.is_likely(candidate):
        period = candidate.period / multiple
        is_new = all(abs(period / other.period - 1) > 0.01 for other in known)
        return prior.free(period) if is_new and period >= prior.finest else None
    # First the harmonic whose multiples hold most power, and then the tallest.
    tallest = 1 + np.argsort(-powers)[:3]
    divisors = [d for d in range(2, tallest[0] + 1) if tallest[0] % d == 0]
    excesses = {d: (powers[d - 1 :: d] - powers.mean()).sum() for d in divisors}
    base = sorted(divisors, key=excesses.__getitem__)[-1:] * (not candidate.name)
    for multiple in dict.fromkeys([*base, *tallest.tolist()]):
        period, below = candidate.period / multiple, slice(multiple - 1)
        if multiple == 1 or period < prior.finest * (1 - 1e-9):
            continue
        is_inner = numbers % multiple == 0
        n_others = np.count_nonzero(powers[~is_inner] > DECISIVE)
        if prior.is_likely(candidate):  # A season may be strongest in a high harmonic.
            others = powers[~is_inner]
            is_noise = others.max() < DECISIVE + np.log(len(others))
            stands_apart = is_noise and others.mean() < 3
        else:
            is_nested = _is_nested(multiple, period, prior) and not candidate.name
            stands_apart = n_others <= 2 or is_nested
        if (
            stands_apart
            and powers[multiple - 1] > _TOWERING * max(_lower_median(powers[below]), 1)
            and sizes[multiple - 1] > _TOWERING * _lower_median(sizes[below])
            and 4 * powers[is_inner].sum() > powers.sum()
        ):
            is_new = not any(is_same(period, other.period) for other in known)
            return prior.free(period) if is_new else None
    return None


def dominant_multiple(term: Term[Harmonics], share: float) -> int:
    """Return the highest harmonic that holds some share of the power, with its own."""
    sizes = np.abs(term.coefficients[0]) ** 2
    tallest = 1 + int(sizes.argmax())
    divisors = (d for d in range(tallest, 0, -1) if tallest % d == 0)
    return next(d for d in divisors if sizes[d - 1 :: d].sum() >= share * sizes.sum())


def _is_nested(multiple: int, period: float, prior: PeriodPrior) -> bool:
    step = prior.finest / 2 if prior.sampling.grid_index is None else prior.step
    return min(multiple, period / step) >= _NESTED - 1e-6


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def hides_a_cycle(scaled: ScaledSeries, steady: Fit, moving: Fit) -> bool:
    """Tell whether changing shapes only imitate a steady cycle yet to be found."""
    scan = Scan.of(scaled.space)
    scores = scan.observed(steady)
    if scores.max(initial=0) < CLEAR_SCORE:
        return False
    # The slowest changes look just like a period a bin or so away.
    prior, candidate = scaled.space.prior, scan.top_candidate(scores)
    lines = np.concatenate([t.block.frequencies for t in steady.terms_of(Harmonics)])
    if np.abs(lines - 1 / candidate.period).min() * prior.sampling.duration < 1.5:
        return False
    gain, wanted = 0.0, steady.deviance - moving.deviance
    for _ in range(2):  # A swelling cycle has a side band on either side.
        top_candidate = fit_top_candidate(scaled, steady, candidate)
        gain += steady.bare_deviance - top_candidate.cost
        if not wanted / 4 < gain <= wanted:
            break
        steady = Fit(top_candidate.fit.residual, top_candidate.fit.noise_model, [])
        candidate = scan.top_candidate(scan.observed(steady))
    return gain > wanted
