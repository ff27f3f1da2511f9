"""From one model state of a series to the next: adding a term, or breaks, and refitting."""

from dataclasses import replace

from ...background.model import NoiseModel
from ...limits import DECISIVE, LONG
from ..model.account import ModelState, SelectedTerm
from ..model.scaled import ScaledSeries, likeliest
from ..search.choice import known_periods
from ..search.even import Search
from ..search.holding import hides_a_cycle
from ..search.nesting import is_harmonic
from ..search.scores import CLEAR_SCORE
from ..search.uneven import search_of
from ..search.verdict import CycleTest
from ..search.wandering import followed_again
from ..terms.breaks import Breaks, breaks_at, has_sudden_change, more_shifts
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.solver import Block, Fit


def with_best(search: Search, outcome: CycleTest) -> ModelState:
    """Add the likeliest cycle or effect, in place of any that are its harmonics."""
    state, pvalue = search.state, outcome.pvalue
    candidate_fit = (
        outcome.steady_pvalue > pvalue and search.best_by_comb
    ) or search.best
    new, kept = candidate_fit.fit.terms[0].block, {}
    for block, selected_term in zip(state.blocks, state.selected, strict=True):
        if (
            isinstance(new, Harmonics)
            and isinstance(block, Harmonics)
            and is_harmonic(block.candidate, new.candidate, new.prior)
        ):
            pvalue = min(pvalue, selected_term.pvalue)
        else:
            kept[block] = selected_term
    kept[new] = SelectedTerm(pvalue, candidate_fit.penalty, candidate_fit.aliases)
    state = replace(state, selected=tuple(kept.values()))
    if isinstance(new, Harmonics) and new.candidate.phase_model:
        state = replace(state, breaks=Breaks())  # They may be its spikes.
    state = refitted(state, list(kept), candidate_fit.fit.noise_model)
    if state.breaks.shifts and not has_sudden_change(
        state.levels, state.scaled.resolution
    ):
        state = replace(state, breaks=Breaks())  # They were the new term's edges.
        state = refitted(state, state.blocks, state.fit.noise_model)
    blocks = [
        followed_again(state, b)
        if isinstance(b, Harmonics) and b.candidate.phase_model and b is not new
        else b
        for b in state.blocks
    ]
    if blocks != state.blocks:
        return refitted(state, blocks, state.fit.noise_model)
    return state


def with_breaks(search: Search) -> Search:
    """Add any breaks, unless they may be the edges of a cycle yet to be found."""
    state = search.state
    for _ in range(2):  # A large break can hide smaller ones.
        fit, residual = state.fit, state.scaled.unclipped_residual(state.fit)
        shifts = more_shifts(state.breaks, fit, residual, state.scaled.resolution)
        if not shifts or (state is search.state and _holds_a_clear_term(search)):
            break
        residual = state.levels + sum(term.values for term in fit.terms_of(Change))
        breaks = breaks_at([*state.breaks.shifts, *shifts], fit, residual)
        state = replace(state, breaks=breaks)
        state = refitted(state, state.blocks, fit.noise_model)
    return search if state is search.state else search_of(_narrowed(state))


def _holds_a_clear_term(search: Search) -> bool:
    """Tell whether one is beyond doubt. Breaks would fit its edges better still."""
    if search.statistic.observed <= CLEAR_SCORE:
        return False
    candidate_fit = search.best.fit
    if any(known.phase_model for known in known_periods(candidate_fit)):
        return True
    if not candidate_fit.terms_of(
        Change
    ):  # Its edges may be there for part of the year.
        candidate_fit = search.scaled.with_changes(candidate_fit, may_pass=False)
    return (
        candidate_fit.deviance + search.best.penalty + DECISIVE
        < search.fit.bare_deviance
    )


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
