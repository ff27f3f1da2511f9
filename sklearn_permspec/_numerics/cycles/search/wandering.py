"""Whether the next cycle keeps a stochastic phase, as it does only if far likelier."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...limits import DECISIVE
from ..clocks.catalogue import Candidate, PeriodPrior
from ..clocks.own import StochasticPhase
from ..model.account import ModelState
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit, shrink
from .choice import CandidateFit, fit_top_candidate, known_periods
from .comb import Combed, comb_for
from .following import Followed, follow
from .scan import Scan
from .scores import CLEAR_SCORE

# Tuned: no wandering clock keeps to a listed period so long by chance.
_MANY_TURNS = 20
_PUNCTUAL = 0.12  # Tuned, in turns: a cycle that strays no more keeps to the calendar.


def combed(state: ModelState, less: Array | float = 0.0) -> Combed | None:
    """Score what a model state leaves; None if no cycle in it may wander."""
    fit, space = state.fit, state.scaled.space
    prior, grid_index = space.prior, space.prior.sampling.grid_index
    if not (space.freedoms.wandering and prior.is_open and prior.is_even):
        return None
    assert grid_index is not None
    n, duration = prior.sampling.n_steps, prior.sampling.duration
    lowest, highest = duration / prior.longest, duration / prior.shortest
    if n > 2 * len(grid_index) or max(lowest, 3) * 1.1 > min(highest, n / 4):
        return None
    comb = comb_for(n, lowest, highest)
    is_known = np.zeros(len(comb.bins), dtype=bool)
    for term in fit.terms_of(Harmonics):
        harmonics = comb.bins * term.block.candidate.period / duration
        nearest = np.maximum(np.rint(harmonics), 1)
        is_firm = np.isin(nearest, term.block.numbers[term.ratios[0] >= 1])
        is_known |= is_firm & (np.abs(harmonics - nearest) < 0.25)
    series = state.levels + fit.noise - fit.residual - less
    series = np.interp(np.arange(n), grid_index, series)
    # A seasonal MA term may excuse a comb, but one that fits only roughly must not make
    # one.
    views = [series, fit.seasonal_ma.undone(series)] if fit.seasonal_ma else [series]
    return min((Combed(comb, v, is_known) for v in views), key=lambda one: one.score)


def is_settled(state: ModelState, steady: CandidateFit) -> bool:
    """Tell whether a term is an effect, or keeps so well to a listed period."""
    if not steady.fit.terms_of(Harmonics):
        return True
    prior, candidate = state.scaled.space.prior, steady.candidate
    if candidate.name and prior.sampling.duration / candidate.period > _MANY_TURNS:
        return True
    if not prior.is_likely(candidate):
        return False
    # A phase that wandered would leave side bands about the harmonics.
    left = combed(state, steady.fit.values - steady.fit.residual)
    return left is None or left.score < 0


def or_wandering(
    state: ModelState, scan: Scan, steady: CandidateFit | None, comb: Combed
) -> CandidateFit | None:
    """Return a wandering cycle if it plainly beats the steady one, or else that.

    `steady` is None where only the comb has seen anything.
    """
    prior = state.scaled.space.prior
    periods = [] if steady is None else [steady.candidate.period]
    if steady is None or comb.score > DECISIVE / 2:
        seen = prior.sampling.duration / comb.cycles
        periods = [seen, *(p for p in periods if abs(np.log(p / seen)) > 0.1)]
    tried = (_followed(state, state.levels, period) for period in periods)
    found = max(filter(None, tried), key=lambda one: one.gain, default=None)
    if found is None or not _is_plain(found, len(state.levels), steady is None):
        return steady
    if _keeps_a_listed_period(found.phase_model, prior):
        return steady
    candidate_fit = _fitted(state, found)
    if steady and _cost_with_more(state, scan, steady) < candidate_fit.cost + DECISIVE:
        return steady
    return candidate_fit


def followed_again(state: ModelState, cycle: Harmonics) -> Harmonics:
    """Follow a wandering cycle afresh, now that the other terms are out."""
    fit = state.fit
    own = [t for t in fit.terms_of(Change) if t.block.cycle is cycle]
    parts = (term.values for term in fit.terms if term.block is cycle or term in own)
    series = state.scaled.unclipped_residual(fit) + sum(parts)
    found = _followed(state, series, cycle.candidate.period, cycle.turns)
    return (
        state.scaled.space.harmonics(_candidate(found.phase_model)) if found else cycle
    )


def _followed(
    state: ModelState, series: Array, period: float, guess: Array | None = None
) -> Followed | None:
    space = state.scaled.space
    sampling = space.prior.sampling
    assert sampling.grid_index is not None
    if not 4 <= period / sampling.step <= sampling.n_steps / 3:
        return None
    times = space.timestamps.times
    found = follow(sampling.grid_index, times, series, period / sampling.step, guess)
    return found if found and space.prior.holds(found.phase_model.period) else None


def _candidate(phase_model: StochasticPhase) -> Candidate:
    return Candidate(phase_model.period, 1.0, rule="own", phase_model=phase_model)


def _is_plain(found: Followed, n_rows: int, is_alone: bool) -> bool:
    """Tell whether a clock gains more than a free phase can gain from mere noise."""
    gain = found.gain - found.steady_gain
    # Or else the steady clock has lost most of the cycle.
    return gain > DECISIVE + min(n_rows / 5, found.steady_gain / (2 if is_alone else 1))


def _keeps_a_listed_period(phase_model: StochasticPhase, prior: PeriodPrior) -> bool:
    """Tell whether the turns only come early or late, by a calendar or a custom."""
    for listed in prior.listed:
        is_dated = prior.calendar_name(listed) is not None
        ratio = listed.period / phase_model.period
        if is_dated and not 1 / 6.5 < ratio < 4.5:
            continue
        # With dates, half a day or three weeks are kept by the calendar too.
        kept = listed.period
        if is_dated:
            kept = kept / round(ratio) if ratio > 1 else kept * round(1 / ratio)
        offsets = phase_model.turns - phase_model.times / kept
        # A rare custom, such as 144, is often matched for a few turns by chance.
        is_likely = prior.is_likely(listed) or phase_model.n_turns > _MANY_TURNS
        if is_likely and np.std(offsets) < _PUNCTUAL:
            return True
    return False


def _fitted(state: ModelState, found: Followed) -> CandidateFit:
    scaled, fit = state.scaled, state.fit
    term = scaled.space.harmonics(_candidate(found.phase_model)).unshrunk(
        known_periods(fit)
    )
    first = scaled.first_fit(Fit(state.levels, fit.noise_model, [term]))
    noise_model = fit.noise_model.fitted_to(first.residual)
    rough = shrink(replace(first, noise_model=noise_model))
    penalty = found.penalty + 2 * np.log(len(fit.values))
    return CandidateFit(scaled.with_changes(rough, may_pass=False), penalty)


def _cost_with_more(state: ModelState, scan: Scan, steady: CandidateFit) -> float:
    """Return the cost of a steady cycle with the next few. Close tones beat."""
    scaled, best = state.scaled, np.inf
    # On the same values as the wandering cycle, whose spikes are no outliers.
    rest, paid = Fit(state.levels, steady.fit.noise_model, []), 0.0
    candidate = steady.candidate
    for _ in range(4):
        top_candidate = fit_top_candidate(scaled, rest, candidate)
        moving = scaled.with_changes(top_candidate.fit, may_pass=False)
        cost = paid + moving.deviance + top_candidate.penalty
        if cost > best + DECISIVE:
            break
        best = min(best, cost)
        paid += top_candidate.cost - top_candidate.fit.bare_deviance
        rest = Fit(top_candidate.fit.residual, top_candidate.fit.noise_model, [])
        scores = scan.observed(rest)
        if scores.max(initial=0) < CLEAR_SCORE:
            break
        candidate = scan.top_candidate(scores)
    return float(best)
