"""From one model state to the next: adding a term or breaks, and refitting.

The last state may change from offsets to factors, or back. The likelihood judges one
step ahead, and mostly by the shape of the noise. A long record can also show which
scale leaves less about its running mean, which is what a user sees.
"""

from dataclasses import replace
from itertools import product
from typing import Any, TypeGuard

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._noise.model import NoiseModel
from ..._utils.numerics import DECISIVE, LONG, Array
from ..terms.breaks import Breaks, breaks_at, has_sudden_change, more_shifts
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.phase import switch_cost
from ..terms.solver import Block, Columns, Fit, Term
from ..terms.state import ModelState, ScaledSeries, SelectedTerm, likeliest
from .episodes import in_episodes
from .scan import CLEAR_SCORE
from .selection import CandidateFit, hides_a_cycle, is_harmonic
from .step import Workings, propose, score
from .wandering import followed_again

_MIN_TURNS = 7  # A fact: a week of days. The running mean spans so many short turns.
# Tuned: factors must do so much better, as they magnify what strikes at a quiet time.
_CLEARLY = 0.9
# A bound: where factors are right, offsets leave no less. If they leave this share, in
# a record of any length, the least factors only magnify the noise.
_MAGNIFIES = 0.5
# A budget: a change with less of a cycle's variance is not searched for episodes.
_UNSTEADY = 0.04
_MINOR = 0.1  # Nor is a nameless cycle with less of another's.


def with_term(state: ModelState, proposal: CandidateFit, pvalue: float) -> ModelState:
    """Add a cycle or an effect, in place of any that are its harmonics, and refit."""
    new = proposal.fit.terms[0].block
    kept = dict(zip(state.blocks, state.selected, strict=True))
    pairs = product(state.fit.terms_of(Harmonics), proposal.fit.terms_of(Harmonics))
    for known, added in pairs:
        if is_harmonic(known, added):
            pvalue = min(pvalue, kept.pop(known.block).pvalue)
    kept[new] = SelectedTerm(pvalue, proposal.penalty, proposal.aliases)
    state = replace(state, selected=tuple(kept.values()))
    if proposal.replaces_breaks:
        state = replace(state, breaks=Breaks())
    state = refitted(state, list(kept), proposal.fit.noise_model)
    state = _without_idle_breaks(state)
    if isinstance(new, Harmonics):
        state = _with_episodes(state)
    return _with_phases_followed_again(state)


def _wanders(block: Block) -> TypeGuard[Harmonics]:
    return isinstance(block, Harmonics) and block.candidate.phase_model is not None


def _without_idle_breaks(state: ModelState) -> ModelState:
    """Drop the breaks, if they turn out to have been the new term's edges."""
    resolution = state.scaled.resolution
    if not state.breaks.shifts or has_sudden_change(state.levels, resolution):
        return state
    state = replace(state, breaks=Breaks())
    return refitted(state, state.blocks, state.fit.noise_model)


def _with_episodes(state: ModelState) -> ModelState:
    """Try the new cycle in episodes, and then earlier ones, whose own it had hidden."""
    places = [k for k, block in enumerate(state.blocks) if isinstance(block, Harmonics)]
    for index in reversed(places):
        divided = _or_in_episodes(state, index)
        if divided is state:
            break
        state = divided
    return state


def _with_phases_followed_again(state: ModelState) -> ModelState:
    """Track each earlier wandering cycle afresh, now that one more term is out."""
    *earlier, newest = state.blocks
    blocks = [followed_again(state, b) if _wanders(b) else b for b in earlier]
    if blocks == earlier:
        return state
    return refitted(state, [*blocks, newest], state.fit.noise_model)


def _or_in_episodes(state: ModelState, index: int) -> ModelState:
    """Divide a cycle into episodes, if they explain most of how it changes."""
    space = state.scaled.space
    if not (space.prior.is_even and (space.freedoms.evolving or space.seams)):
        return state
    term = state.fit.terms[index]
    assert isinstance(term.block, Harmonics)
    own = term.block.candidate
    largest = max(other.values.var() for other in state.fit.terms_of(Harmonics))
    is_minor = not (own.name or space.seams) and term.values.var() < _MINOR * largest
    if own.edges or is_minor:
        return state
    moving = _moving(state)
    steady, change = _sizes(moving, index)
    # A pause of two turns in k makes a change of about 2 / k of the variance.
    least = max(_UNSTEADY, own.period / space.prior.duration)
    if not (space.seams or own.phase_model or change > least * steady):
        return state
    best = None if space.seams else moving
    cycle = moving.blocks[index]
    assert isinstance(cycle, Harmonics)
    for new, penalty in in_episodes(moving, cycle):
        blocks, selected = state.blocks, list(state.selected)
        penalty += len(new.edges) * switch_cost(len(state.fit.values))
        blocks[index] = space.harmonics(new)
        selected[index] = replace(selected[index], penalty=penalty)
        tried = replace(state, selected=tuple(selected))
        tried = _moving(refitted(tried, blocks, state.fit.noise_model))
        is_steadier = own.phase_model or _sizes(tried, index)[1] < change / 2
        if not best or (is_steadier and tried.cost < best.cost):
            best = tried
    return best if best and best is not moving else state


def _moving(state: ModelState) -> ModelState:
    fit = state.scaled.let_change(state.fit) if state.is_held else state.fit
    return replace(state, fit=fit, is_held=False)


def _sizes(state: ModelState, index: int) -> tuple[float, float]:
    """Return the variances of a cycle's steady shape, and of its change."""
    term, changes = state.fit.terms[index], state.fit.terms_of(Change)
    own = (t.values.var() for t in changes if t.block.cycle is term.block)
    return float(term.values.var()), float(sum(own))


def with_breaks(state: ModelState) -> tuple[ModelState, Workings]:
    """Add any breaks, unless they may be the edges of a term yet to be added.

    In that case, also hand on the scores and the proposal that showed the term.
    """
    shifts = _new_shifts(state)
    if not shifts:
        return state, Workings()
    scores = score(state)
    if max(scores.leading.observed, scores.lattice_score) > CLEAR_SCORE:
        proposal = propose(state, scores)
        if _is_beyond_doubt(state, proposal):
            return state, Workings(scores, proposal)
    state = _with_shifts(state, shifts)
    if shifts := _new_shifts(state):  # A large break can hide smaller ones.
        state = _with_shifts(state, shifts)
    return _narrowed(state), Workings()


def _new_shifts(state: ModelState) -> list[int]:
    residual = state.scaled.unclipped_residual(state.fit)
    return more_shifts(state.breaks, state.fit, residual, state.scaled.resolution)


def _with_shifts(state: ModelState, shifts: list[int]) -> ModelState:
    fit = state.fit
    residual = state.levels + sum(term.values for term in fit.terms_of(Change))
    breaks = breaks_at([*state.breaks.shifts, *shifts], fit, residual)
    return refitted(replace(state, breaks=breaks), state.blocks, fit.noise_model)


def _is_beyond_doubt(state: ModelState, proposal: CandidateFit) -> bool:
    """Tell whether a term is clear, though breaks would fit its edges better still."""
    if proposal.replaces_breaks:
        return True
    fit = proposal.fit
    if not fit.terms_of(Change):  # Its edges may come and go.
        fit = state.scaled.with_changes(fit, may_pass=False)
    return fit.deviance + proposal.penalty + DECISIVE < state.fit.bare_deviance


def _narrowed(state: ModelState) -> ModelState:
    """Bound the stretches again, now that they no longer bend a changing shape."""
    fit, known = state.fit, state.breaks
    if not (known.stretches and fit.terms_of(Change) and len(fit.values) < LONG):
        return state
    breaks = breaks_at(list(known.shifts), fit, state.levels)
    if breaks.stretches == known.stretches:
        return state
    return refitted(replace(state, breaks=breaks), state.blocks, fit.noise_model)


def refitted(state: ModelState, blocks: list[Block], start: NoiseModel) -> ModelState:
    """Fit the selected terms' blocks afresh, on whichever scale is then likelier."""
    blocks, steadies = [*blocks, *state.breaks.blocks(len(state.fit.values))], {}

    def fitted(scaled: ScaledSeries) -> Fit:
        steadies[scaled] = scaled.fit_steady(blocks, start)
        return scaled.let_change(steadies[scaled])

    # The present scale first.
    scales = sorted(state.scales, key=lambda s: s.is_log != state.scaled.is_log)
    scaled, moving = likeliest(
        [s.with_scales(state.breaks.scales) for s in scales], fitted
    )
    steady = steadies[scaled]
    may_hide = moving is not steady and scaled.space.prior.is_even
    is_held = may_hide and hides_a_cycle(scaled, steady, moving)
    # Lean, so that a model state that was stored goes on just as one that was not.
    fit = scaled.with_variance_model(steady if is_held else moving).lean()
    return replace(state, scaled=scaled, fit=fit, is_held=is_held)


def finished(state: ModelState) -> ModelState:
    """Return the model state to report, with its shapes free to change."""
    scaled, fit = _final_fit(state.lean())
    return replace(state, scaled=scaled, fit=scaled.without_gross_outliers(fit))


def _final_fit(state: ModelState) -> tuple[ScaledSeries, Fit]:
    """Take the other scale, if the adjusted series is then plainly steadier."""
    scaled, fit = state.scaled, state.fit
    periods = [term.block.candidate.period for term in fit.terms_of(Harmonics)]
    n, duration = len(fit.values), scaled.space.prior.duration
    others = [other for other in state.scales if other.is_log != scaled.is_log]
    width = n * _MIN_TURNS * min(periods, default=np.inf) / duration
    # The share of its spread that the other scale must leave at most, if it is tried.
    bar, removed = None, _selected_terms
    if n >= LONG and width < n:
        bar = 1.0 if scaled.is_log else _CLEARLY
    elif periods and scaled.is_log:
        # The covariates' part is no noise, and may cancel most of a cycle.
        removed = _selected_and_covariate_terms
        if _factors(scaled, removed(state, fit)).min() < _MAGNIFIES:
            bar = _MAGNIFIES
    # A running mean says nothing where the turns are shorter than the gaps.
    if others and bar and width >= _MIN_TURNS:
        other = others[0].with_scales(state.breaks.scales)
        blocks = state.blocks + state.breaks.blocks(n)
        alternative = other.fit_steady(blocks, fit.noise_model)
        rows = round(min(width, n))
        ours = _std_about_running_mean(state, scaled, removed(state, fit), rows)
        terms = removed(state, alternative)
        if _std_about_running_mean(state, other, terms, rows) < bar * ours:
            return other, other.let_change(alternative)
    return scaled, scaled.let_change(fit) if state.is_held else fit


def _selected_terms(state: ModelState, fit: Fit) -> list[Term[Any]]:
    return list(fit.terms[: len(state.selected)])


def _selected_and_covariate_terms(state: ModelState, fit: Fit) -> list[Term[Any]]:
    given = [term for term in fit.terms_of(Columns) if term.block.kind == "covariate"]
    return _selected_terms(state, fit) + given


def _factors(scaled: ScaledSeries, terms: list[Term[Any]]) -> Array:
    """Return the factors of some terms of a fit to the logs. They average 1."""
    curve = np.asarray(sum(term.values for term in terms))
    factors = np.maximum(np.exp(scaled.unit * (curve - curve.max())), 1e-100)
    return np.asarray(factors / factors.mean())


def _std_about_running_mean(
    state: ModelState, scaled: ScaledSeries, terms: list[Term[Any]], width: int
) -> float:
    """Return how far the series is from its running mean, once some terms are gone."""
    [additive] = [scale for scale in state.scales if not scale.is_log]
    # Scaled as the additive fit is, but with its level.
    series = additive.values - additive.values.mean() + additive.level / additive.unit
    if scaled.is_log:
        adjusted = series / _factors(scaled, terms)
    else:
        adjusted = series - sum(term.values for term in terms)
    spread = np.std(adjusted - uniform_filter1d(adjusted, width))
    # New rows are further, by the noise that the terms have fitted.
    taken = sum(term.n_parameters for term in terms)
    return float(spread / (1 - taken / len(series)) ** 2)
