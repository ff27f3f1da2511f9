"""Which period or effect to add, once the test has said that there is one.

The choice minimizes the marginal deviance less twice the log of the prior probability.
`choose_period` makes it, among the leaders of the scan and their relatives. A longer
period always fits at least as well as its parts, so `inner_cycle` and `or_part` then
ask whether a shorter period within the chosen one is a cycle of its own.

A *known* cycle is one that the model holds already. `rest` is a fit with no terms: what
the known ones leave, under a noise model that was fitted without the new cycle.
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
from ..terms.prior import IN_STEP, NEAR, Candidate, PeriodPrior, is_same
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
_MOSTLY = 0.6  # A budget: one with this share is worth a fit, as it may hold the rest.
_HALF_BIN = 0.5  # A fact, in turns over the record: nearer lines cannot be told apart.
_SLIGHT_DRIFT = 0.01  # Tuned, in turns over the record: any flaw buys so much.
_PARTLY_SEEN = 0.7  # Tuned: a cycle with rows in less of it may pass for its half.
_MAX_RULES = 6  # A budget: of calendar rules in one term.
_MORE_HARMONICS = 1.2  # A budget: a smaller rise in their number is not worth a fit.
# Tuned, for a harmonic to begin a cycle of its own: the least share of the power in its
# multiples, and the most that the others may hold, in clear lines or in mean power.
_INNER_SHARE, _OTHER_LINES, _OTHER_POWER = 0.25, 2, 3.0
# A fact, in Fourier bins: the slowest changes of shape look like a line so near.
_SIDE_BANDS = 1.5


@dataclass(frozen=True)
class CandidateFit:
    """One new term's fit, and minus twice the log of its probability beforehand.

    Attributes
    ----------
    replaces_breaks : whether it was fitted to rows that still held the breaks, which
        may be its own spikes.
    """

    fit: Fit
    penalty: float
    aliases: Array = field(default_factory=lambda: np.empty(0))
    replaces_breaks: bool = False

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
    """Return the rule that explains most, and one by one any others beyond doubt.

    This is forward selection on the whitened columns, by Gram-Schmidt steps.
    """
    left = fit.noise_model.innovations(rules.design.matrix.T.toarray())
    # No rule may stand in for a week that is yet to be found.
    weekdays = weekday_of(np.floor(days + 1e-9)) == np.arange(7)[:, None]
    week = orthonormal(fit.noise_model.innovations(weekdays.astype(float)).T)
    left -= left @ week @ week.T
    errors = fit.innovations - fit.innovations @ week @ week.T
    chosen: list[int] = []
    # Among rules that mark the same rows, the first in the table wins.
    bonus = 1 - 1e-9 * np.arange(len(left))
    while len(chosen) < _MAX_RULES:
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
    scaled: ScaledSeries, scan: Scan, fit: Fit, top: CandidateFit, scores: Array
) -> CandidateFit:
    """Return the likeliest cycle, given the top period and the scores without it."""
    prior, known = scaled.space.prior, known_periods(fit)
    margin = abs(scores.max() - SCORE_OFFSET) / 2 + DECISIVE / 2
    leaders = scan.top_candidates(scores, margin)
    if _is_undisputed(top, scan.top_candidate(scores), leaders, known):
        return top
    # The fit's own noise model was fitted with the cycle in, and bends toward it.
    rest = Fit(fit.residual, top.fit.noise_model, [])
    rivals = _with_relatives(prior, leaders, top.candidate, known)
    best = best_of(scaled, rest, known, rivals, top)
    if not prior.is_open:
        return best
    best = _or_freed(scaled, rest, best)
    if inner := inner_cycle(prior, best.fit, known):
        best = best_of(scaled, rest, known, [inner, *prior.listed_beside(inner)])
        best = _or_freed(scaled, rest, best)
    return or_named(scaled, rest, known, best)


def _with_relatives(
    prior: PeriodPrior, leaders: list[Candidate], top: Candidate, known: list[Candidate]
) -> list[Candidate]:
    """Add the listed periods of which a leader may be a harmonic or a side line."""
    rivals = []
    for leader in leaders:
        is_top = prior.drift(leader.period, top.period) < _HALF_BIN
        # The top period has been refined already.
        rivals.append(top if is_top and top.is_free and leader.is_free else leader)
    relatives = [
        listed
        for rival in rivals
        for listed in prior.listed_above(rival) + prior.listed_beside(rival)
        if not any(_divides(listed.period, other.period) for other in known)
    ]
    return rivals + relatives


def _divides(part: float, whole: float) -> bool:
    return is_same(part * round(whole / part), whole)


def _is_new(period: float, known: list[Candidate]) -> bool:
    """Tell whether an estimated period is none of the known ones."""
    return all(abs(period / other.period - 1) > NEAR for other in known)


def _is_known(period: float, known: list[Candidate]) -> bool:
    """Tell whether an exact period is among the known ones."""
    return any(is_same(period, other.period) for other in known)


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
        if not tail_size(term) or prior.n_harmonics(finer) < _MORE_HARMONICS * count:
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
    prior = scaled.space.prior
    if not (prior.is_even and prior.is_open) or prior.is_likely(best.candidate):
        return best
    multiple = dominant_multiple(best.fit.terms_of(Harmonics)[0], _MOSTLY)
    period = best.candidate.period / multiple
    if multiple == 1 or not prior.holds(period):
        return best
    if not _is_new(period, known_periods(fit)):
        return best
    part = replace(prior.free(period), n_harmonics=prior.n_harmonics(best.candidate))
    rest = replace(fit, noise_model=best.fit.noise_model)
    tried = fit_top_candidate(scaled, rest, part)
    return tried if tried.fit.deviance < best.fit.deviance + DECISIVE else best


def fit_near(scaled: ScaledSeries, fit: Fit, period: float) -> CandidateFit:
    """Return the likeliest cycle at about some period."""
    free, known = scaled.space.prior.free(period), known_periods(fit)
    rest = Fit(fit.residual, fit_top_candidate(scaled, fit, free).fit.noise_model, [])
    return or_named(scaled, rest, known, best_of(scaled, rest, known, [free]))


def _is_undisputed(
    top: CandidateFit,
    first: Candidate,
    leaders: list[Candidate],
    known: list[Candidate],
) -> bool:
    """Tell whether the top period is a likely one, and all the leaders are akin to it.

    `first` is the leader with the best score, once the top period is out of the noise.
    """
    [term], own = top.fit.terms_of(Harmonics), top.candidate
    prior = term.block.prior
    if prior.variants(first) != [own] or not prior.is_likely(own):
        return False
    for other in leaders:
        shorter, longer = sorted([other.period, own.period])
        if prior.drift(longer / round(longer / shorter), shorter) > _HALF_BIN:
            return False
    # A period nearby would have to gain more than its search costs.
    is_sharp = gain_by_moving(top.fit, term) < DECISIVE
    return is_sharp and not inner_cycle(prior, top.fit, known)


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
    for _ in range(2):  # First in white noise, and then in what that fit leaves.
        freed = fit_top_candidate(scaled, replace(rest, noise_model=noise), free)
        noise = freed.fit.noise_model
    # In a long record, any flaw of the model buys a slight drift some likelihood.
    is_slight = prior.drift(freed.candidate.period, free.period) < _SLIGHT_DRIFT
    if is_slight or freed.cost >= exact.cost:
        return exact
    if freed.cost < fit_top_candidate(scaled, rest, candidate).cost:
        return freed
    return exact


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
    near += [c for c in above if scaled.space.harmonics(c).coverage < _PARTLY_SEEN]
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
        is_known = _is_known(candidate_fit.candidate.period, known)
        if candidate_fit.fit.deviance >= rest.deviance:
            return is_known, True, candidate_fit.fit.deviance
        return is_known, False, candidate_fit.cost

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
    """Shrink a steady cycle, and refine its period if that is free.

    A free period's probability is its prior density times the width of its likelihood,
    which is Laplace's approximation.
    """
    [candidate], fit = known_periods(fit), shrink(fit)
    if not candidate.is_free:
        return CandidateFit(fit, -2 * math.log(candidate.probability))
    refined, error = refine_periods(fit)
    width = min(math.sqrt(2 * math.pi) * error, 1 / prior.duration)
    fit = fit if refined is fit else shrink(refined)
    return CandidateFit(fit, -2 * math.log(candidate.probability * width))


def is_harmonic(shorter: Term[Harmonics], longer: Term[Harmonics]) -> bool:
    """Tell whether a known cycle turns out to be only a harmonic of a new one."""
    known, new = shorter.block.candidate, longer.block.candidate
    prior = longer.block.prior
    multiple = round(new.period / known.period)
    if abs(multiple / new.period - 1 / known.period) * prior.duration >= IN_STEP:
        return False
    if not prior.is_open or prior.calendar_name(known):
        return False
    if _is_nested(multiple, known.period, prior):
        return False
    if prior.is_even and multiple > 1 and not prior.is_likely(new):
        return not _dominates(shorter, longer)
    return True


def _dominates(term: Term[Harmonics], other: Term[Harmonics]) -> bool:
    own = term.values.var()
    return bool(own > _DOMINANT * (own + other.values.var()))


def common_period(fit: Fit, added: Fit, prior: PeriodPrior) -> float | None:
    """Return a period of which a new cycle and a known one are both low harmonics.

    Not if the known one is so much the larger that it would stay a cycle of its own.
    """
    [own] = added.terms_of(Harmonics)
    new = own.block.candidate
    if new.name or not (prior.is_even and prior.is_open):
        return None
    for term in fit.terms_of(Harmonics):
        known = term.block.candidate
        if known.name or known.phase_model or _dominates(term, own):
            continue
        ratio = Fraction(new.period / known.period).limit_denominator(_NESTED - 1)
        if ratio.denominator == 1 or not 1 < ratio.numerator < _NESTED:
            continue
        period = known.period * ratio.numerator
        n_turns = prior.duration / new.period
        drift = abs(period / ratio.denominator / new.period - 1) * n_turns
        if drift < IN_STEP / 2 and prior.holds(period):
            return period
    return None


def inner_cycle(
    prior: PeriodPrior, fit: Fit, known: list[Candidate]
) -> Candidate | None:
    """Return a new, shorter cycle that this one holds, if it should be counted first.

    A common multiple explains two unrelated cycles at once, and a week explains a day.
    """
    [term] = fit.terms_of(Harmonics)
    candidate = term.block.candidate
    sizes = np.abs(term.coefficients[0]) ** 2 / fit.variance
    powers = sizes * term.block.precisions(fit.noise_model) / 2  # About 1 for noise.
    if listed := _listed_within(prior, candidate, powers, known):
        return listed
    multiple = dominant_multiple(term, _DOMINANT)
    if prior.is_even and multiple > 1 and not prior.is_likely(candidate):
        period = candidate.period / multiple
        is_possible = period >= prior.finest and _is_new(period, known)
        return prior.free(period) if is_possible else None
    for multiple in _tall_harmonics(candidate, powers):
        if _begins_a_cycle(prior, candidate, multiple, sizes, powers):
            period = candidate.period / multiple
            return None if _is_known(period, known) else prior.free(period)
    return None


def _listed_within(
    prior: PeriodPrior, candidate: Candidate, powers: Array, known: list[Candidate]
) -> Candidate | None:
    """Return the calendar's period whose lines are clearest among a cycle's harmonics.

    Each is compared with the harmonics just below its own.
    """
    # A week without its day, or 364 days without a week, needs no further proof.
    is_beside_a_name = not candidate.name and bool(prior.listed_near(candidate.period))
    evidence = {}
    for listed in prior.listed:
        multiple = round(candidate.period / listed.period)
        is_the_day = (listed.name, candidate.name) == ("day", "week")
        if not (is_the_day or prior.calendar_name(listed)):
            continue
        if not _is_nested(multiple, listed.period, prior):
            continue
        drift = prior.drift(candidate.period / multiple, listed.period)
        if drift >= IN_STEP or _is_known(listed.period, known):
            continue
        # Its higher harmonics drift further, until they are no longer these.
        inner = powers[multiple - 1 :: multiple][: int(_HALF_BIN / (drift + 1e-9))]
        own, beside = inner.sum(), powers[multiple - 2 :: multiple][: len(inner)].sum()
        needed = DECISIVE + len(inner)
        if is_beside_a_name and prior.year_around(listed):
            own += beside  # A week that follows the year may be all side lines.
        elif not (is_beside_a_name or is_the_day):
            needed += _NESTED * beside
        if own > needed:
            evidence[listed] = own
    return max(evidence, key=evidence.__getitem__, default=None)


def _tall_harmonics(candidate: Candidate, powers: Array) -> list[int]:
    """Return the three tallest, after the divisor of the tallest that holds most."""
    tallest = (1 + np.argsort(-powers)[:3]).tolist()
    divisors = [d for d in range(2, tallest[0] + 1) if tallest[0] % d == 0]
    if candidate.name or not divisors:
        return list(tallest)
    excesses = {d: (powers[d - 1 :: d] - powers.mean()).sum() for d in divisors}
    base = sorted(divisors, key=excesses.__getitem__)[-1]
    return list(dict.fromkeys([base, *tallest]))


def _begins_a_cycle(
    prior: PeriodPrior, candidate: Candidate, multiple: int, sizes: Array, powers: Array
) -> bool:
    """Tell whether a harmonic towers over those below, and the rest stand apart."""
    period = candidate.period / multiple
    if multiple == 1 or period < prior.finest * (1 - 1e-9):
        return False
    is_inner = np.arange(1, len(powers) + 1) % multiple == 0
    others = powers[~is_inner]
    if prior.is_likely(candidate):  # A season may be strongest in a high harmonic.
        has_no_line = others.max() < DECISIVE + np.log(len(others))
        stands_apart = has_no_line and others.mean() < _OTHER_POWER
    else:
        is_nested = _is_nested(multiple, period, prior) and not candidate.name
        stands_apart = is_nested or np.count_nonzero(others > DECISIVE) <= _OTHER_LINES
    own = multiple - 1
    return bool(
        stands_apart
        and powers[own] > _TOWERING * max(_lower_median(powers[:own]), 1)
        and sizes[own] > _TOWERING * _lower_median(sizes[:own])
        and powers[is_inner].sum() > _INNER_SHARE * powers.sum()
    )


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
    prior, candidate = scaled.space.prior, scan.top_candidate(scores)
    lines = np.concatenate([t.block.frequencies for t in steady.terms_of(Harmonics)])
    if np.abs(lines - 1 / candidate.period).min() * prior.duration < _SIDE_BANDS:
        return False
    gain, wanted = 0.0, steady.deviance - moving.deviance
    for _ in range(2):  # A swelling cycle has a side band on either side.
        top_candidate = fit_top_candidate(scaled, steady, candidate)
        gain += steady.bare_deviance - top_candidate.cost
        if gain > wanted or gain <= wanted / 4:  # Or the other could not make it up.
            break
        steady = Fit(top_candidate.fit.residual, top_candidate.fit.noise_model, [])
        candidate = scan.top_candidate(scan.observed(steady))
    return gain > wanted
