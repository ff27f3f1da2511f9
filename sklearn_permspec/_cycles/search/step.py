"""One step of the search: score what a model state leaves, and propose a term.

The functions come in the order in which they run.

1. `score` whitens the residual, and scores every period and calendar effect.
2. `statistic_to_test` lowers those scores where another kind of noise explains them,
   and raises that of rare dips at even intervals, by their own chance. The loop
   compares the best with those of shuffles. It then tests for the broad lines, or
   comb, of a wandering cycle too, unless `needs_no_comb`.
3. If that test rejects, `propose` fits the leading periods and effects, and returns the
   likeliest. If only the test for a wandering cycle does, `propose_from_comb` serves.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._calendar.effects import RULE
from ..._noise.family import RESONANCE_COST, resonant_family
from ..._noise.model import NoiseModel
from ..._utils.numerics import DECISIVE
from ..terms.harmonics import Harmonics
from ..terms.solver import Columns
from ..terms.state import ModelState
from .comb import Combed
from .dips import Lattice, find_lattice, or_on_lattice
from .lines import LineScan, best_free_cycle, with_absorbed_power
from .scan import CLEAR_SCORE, SCORE_OFFSET, Scan
from .selection import (
    CandidateFit,
    choose_period,
    common_period,
    fit_effect,
    fit_near,
    fit_top_candidate,
    or_part,
    sharpened,
)
from .statistic import CycleStatistic
from .wandering import (
    SHORT,
    best_followed,
    combed,
    is_settled,
    is_steady_season,
    may_wander,
    or_wandering,
)

_OUTWEIGHS = 0.5  # Tuned, in deviance a row: a line that gains so much is no noise.
# A budget: a score is about -log(p), so a lower one's p-value is over 0.14 as it is.
_SUGGESTIVE = SCORE_OFFSET + 2
_MAX_RULE_TERMS = 3  # A budget: each term of calendar rules names only a few.


@dataclass(frozen=True)
class Scores:
    """The scores of one residual, and what was fitted on the way to them.

    Attributes
    ----------
    leading : the scores by which to choose a term.
    top : the fit of the period that scores highest; None if it was not needed.
    without_top : the scores under that fit's noise model; None likewise.
    lattice : rare dips or spikes at even intervals, if there are any.
    """

    leading: CycleStatistic
    top: CandidateFit | None = None
    without_top: CycleStatistic | None = None
    lattice: Lattice | None = None

    @property
    def lattice_score(self) -> float:
        """The lattice's surprise, on the scale of the other scores."""
        return SCORE_OFFSET + self.lattice.surprise if self.lattice else -np.inf


@dataclass(frozen=True)
class Workings:
    """What one function has worked out about a model state, and hands to the next.

    Each is None until it has been needed. Together they take hundreds of bytes a row,
    so they are not stored with a step under `memory=`.
    """

    scores: Scores | None = None
    proposal: CandidateFit | None = None
    comb_proposal: CandidateFit | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Workings, ()


def score(state: ModelState) -> Scores:
    """Score every period and effect in what a model state leaves."""
    return replace(_scanned(state), lattice=find_lattice(state))


def _scanned(state: ModelState) -> Scores:
    """Score the periods by their harmonic sums, and the effects by their columns.

    The noise model is the null hypothesis's own, fitted with the top period still in,
    since taking out a chance peak would make it look real. But a noise model can
    swallow a slow cycle whole. So a period that is beyond doubt is left out of it,
    unless its own lines then pass for a seasonal MA term or for loud neighbours.
    """
    fit = state.fit
    plain = statistic_under(state, fit.noise_model)
    if not state.scaled.space.prior.is_even:
        return Scores(with_absorbed_power(state, plain))
    if plain.best_cycle_score <= SCORE_OFFSET:
        return Scores(plain)
    top = _fit_top(state, plain)
    if top.cost + DECISIVE >= fit.bare_deviance:
        return Scores(plain, top)
    without_top = statistic_under(state, top.fit.noise_model)
    leading = plain if plain.observed > without_top.observed else without_top
    return Scores(leading, top, without_top)


def statistic_to_test(state: ModelState, scores: Scores) -> CycleStatistic:
    """Return the scores to test, with the lattice's among them."""
    statistic = _allowing_for_other_noise(state, scores)
    if scores.lattice is None:
        return statistic
    raised = statistic.cycle_scores.copy()
    row = np.abs(scan_of(state).periods - scores.lattice.period).argmin()
    raised[row] = max(raised[row], scores.lattice_score)
    return statistic.with_cycle_scores(raised)


def _allowing_for_other_noise(state: ModelState, scores: Scores) -> CycleStatistic:
    """Score under smoothed, lobed or ringing noise, where there are signs of it.

    Judging every peak so would lose short seasons, and cycles whose lines are broad.
    """
    statistic, top, fit = scores.leading, scores.top, state.fit
    if top is None or statistic.observed < _SUGGESTIVE:
        return statistic
    gain = max(fit.bare_deviance - top.cost, 0)
    if fit.noise_model.is_too_rough:  # The noise has been smoothed.
        return statistic.judged()
    # A line that outweighs the noise leaks, and so makes a lobe of its own.
    if gain >= _OUTWEIGHS * len(fit.values):
        return statistic
    # A narrow band of noise would echo from turn to turn, as a wandering cycle does.
    if gain > DECISIVE and is_steady_season(top):
        return statistic
    if scan_of(state).lobes_gain(fit) > gain + 1:
        return statistic.judged()
    return _allowing_for_resonance(state, statistic, gain)


def needs_no_comb(state: ModelState, scores: Scores) -> bool:
    """Tell from the steady scores that a short, seasonal record has no wandering cycle.

    Either the top period is the season, and keeps its phase. Or a cycle is out already,
    and no period scores as the best in mere noise does. In so few turns a phase cannot
    stray far enough to hide a cycle that well.
    """
    if len(state.fit.values) > SHORT:
        return False
    if scores.top is None:
        return state.n_cycles > 0
    return scores.leading.observed > _SUGGESTIVE and is_steady_season(scores.top)


def propose(state: ModelState, scores: Scores) -> CandidateFit:
    """Return the likeliest term: an effect, a steady cycle or a wandering one."""
    if scores.lattice and scores.lattice_score > scores.leading.observed:
        is_alone = scores.leading.observed < _SUGGESTIVE
        return or_on_lattice(state, scores.lattice, None, is_alone=is_alone)
    steady = _best_steady(state, scores)
    if scores.lattice and _disputes(state, scores.lattice, steady):
        steady = or_on_lattice(state, scores.lattice, steady, is_alone=False)
    if not may_wander(state.scaled.space) or is_settled(state, steady):
        return steady
    found = best_followed(state, steady, combed(state))
    return or_wandering(state, scan_of(state), steady, found) or steady


def propose_from_comb(
    state: ModelState, comb: Combed, steady_score: float
) -> CandidateFit | None:
    """Return the cycle that the comb alone has seen, if there is one.

    Known cycles' side lines make combs too, as does a rhythm in the noise's size. Where
    it may be either, the cycle must plainly wander. Elsewhere a steady one will do, if
    it explains something.
    """
    fit = state.fit
    found = best_followed(state, None, comb)
    if found and found.rings:
        return None
    wandering = or_wandering(state, scan_of(state), None, found)
    if wandering or comb.is_of_sizes or fit.terms_of(Harmonics):
        return wandering
    if steady_score > _SUGGESTIVE:  # The steady test can speak for it.
        return None
    period = state.scaled.space.prior.sampling.duration / comb.cycles
    steady = fit_near(state.scaled, fit, period)
    return steady if steady.fit.deviance + DECISIVE < fit.bare_deviance else None


def scan_of(state: ModelState) -> Scan:
    """Return the periodogram of harmonic sums that suits a model state's times."""
    space = state.scaled.space
    return Scan.of(space) if space.prior.is_even else LineScan.of(space)


def statistic_under(state: ModelState, noise_model: NoiseModel) -> CycleStatistic:
    """Score the residual as some noise model whitens it."""
    fit = state.fit
    found = [term.block.kind for term in fit.terms_of(Columns)]
    effects = [
        effect
        for effect in state.scaled.space.effects
        if found.count(effect.kind) < (_MAX_RULE_TERMS if effect.kind == RULE else 1)
    ]
    if noise_model is not fit.noise_model:
        fit = replace(fit, noise_model=noise_model)
    return CycleStatistic(scan_of(state).under(noise_model), effects, fit)


def _fit_top(state: ModelState, statistic: CycleStatistic) -> CandidateFit:
    candidate = scan_of(state).top_candidate(statistic.cycle_scores)
    return fit_top_candidate(state.scaled, state.fit, candidate)


def _allowing_for_resonance(
    state: ModelState, statistic: CycleStatistic, top_gain: float
) -> CycleStatistic:
    """Score under AR(2) noise that rings, if that gains more than the top period."""
    fit = state.fit
    family = resonant_family(fit.noise_model.time_grid.n_steps)
    to_beat = fit.bare_deviance - top_gain - RESONANCE_COST
    resonance = fit.noise_model.fitted_to(fit.residual, family, to_beat)
    if replace(fit, noise_model=resonance).bare_deviance > to_beat:
        return statistic
    # What would ring for longer than any noise model may is a cycle after all.
    if resonance.point[0] >= family.highest[0] and top_gain > DECISIVE:
        return statistic
    # A resonance may excuse a peak, but its steep sides must not make one.
    excused = statistic_under(state, resonance)
    return excused if excused.observed < statistic.observed else statistic


def _disputes(state: ModelState, lattice: Lattice, steady: CandidateFit) -> bool:
    """Tell whether a nameless cycle would miss some of the events on a lattice."""
    prior = state.scaled.space.prior
    if not steady.fit.terms_of(Harmonics) or prior.is_likely(steady.candidate):
        return False
    missed_by = prior.drift(steady.candidate.period, lattice.period) * lattice.period
    return missed_by > prior.step


def _best_steady(state: ModelState, scores: Scores) -> CandidateFit:
    """Fit each effect or cycle that scores highest or is clear, and take the best."""
    leading, days = scores.leading, state.scaled.space.timestamps.days
    lowest = min(leading.observed, CLEAR_SCORE)
    fits = [
        fit_effect(effect, state.fit, days)
        for effect, effect_score in leading.effect_scores.items()
        if effect_score >= lowest and days is not None
    ]
    if leading.best_cycle_score >= lowest:
        fits.append(_best_cycle(state, scores))
    return min(fits, key=lambda candidate_fit: candidate_fit.cost)


def _best_cycle(state: ModelState, scores: Scores) -> CandidateFit:
    """Choose among the top period, its rivals, its parts and its multiples."""
    scaled, fit, scan = state.scaled, state.fit, scan_of(state)
    prior = scaled.space.prior
    if not prior.is_even and scan.top_candidate(scores.leading.cycle_scores).is_free:
        return best_free_cycle(state)
    top = scores.top or _fit_top(state, scores.leading)
    without_top = scores.without_top or statistic_under(state, top.fit.noise_model)
    best = choose_period(scaled, scan, fit, top, without_top.cycle_scores)
    best = or_part(scaled, fit, best)
    if common := common_period(fit, best.fit, prior):
        best = fit_near(scaled, fit, common)
    return sharpened(scaled, fit, best)
