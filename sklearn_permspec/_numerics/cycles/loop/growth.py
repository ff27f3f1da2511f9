"""From one account of a series to the next: adding a term, or breaks, and refitting."""

from dataclasses import replace

from ...background.model import Background
from ...limits import DECISIVE, LONG
from ..model.account import Account, Finding
from ..model.scaled import Scaled, likeliest
from ..search.choice import known_periods
from ..search.even import Search
from ..search.holding import hides_a_cycle
from ..search.nesting import is_harmonic
from ..search.scores import CLEAR_SCORE
from ..search.uneven import search_of
from ..search.verdict import Verdict
from ..search.wandering import followed_again
from ..terms.breaks import Breaks, breaks_at, has_sudden_change, more_shifts
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.solver import Block, Fit


def with_best(search: Search, verdict: Verdict) -> Account:
    """Add the likeliest cycle or effect, in place of any that are its harmonics."""
    account, pvalue = search.account, verdict.pvalue
    rival = (verdict.steady_pvalue > pvalue and search.best_by_comb) or search.best
    new, kept = rival.fit.terms[0].block, {}
    for block, finding in zip(account.blocks, account.findings, strict=True):
        if (
            isinstance(new, Harmonics)
            and isinstance(block, Harmonics)
            and is_harmonic(block.candidate, new.candidate, new.catalogue)
        ):
            pvalue = min(pvalue, finding.pvalue)
        else:
            kept[block] = finding
    kept[new] = Finding(pvalue, rival.price, rival.aliases)
    account = replace(account, findings=tuple(kept.values()))
    if isinstance(new, Harmonics) and new.candidate.clock:
        account = replace(account, breaks=Breaks())  # They may be its spikes.
    account = refitted(account, list(kept), rival.fit.background)
    if account.breaks.shifts and not has_sudden_change(
        account.levels, account.scaled.resolution
    ):
        account = replace(account, breaks=Breaks())  # They were the new term's edges.
        account = refitted(account, account.blocks, account.fit.background)
    blocks = [
        followed_again(account, b)
        if isinstance(b, Harmonics) and b.candidate.clock and b is not new
        else b
        for b in account.blocks
    ]
    if blocks != account.blocks:
        return refitted(account, blocks, account.fit.background)
    return account


def with_breaks(search: Search) -> Search:
    """Add any breaks, unless they may be the edges of a cycle yet to be found."""
    account = search.account
    for _ in range(2):  # A large break can hide smaller ones.
        fit, residual = account.fit, account.scaled.unclipped_residual(account.fit)
        shifts = more_shifts(account.breaks, fit, residual, account.scaled.resolution)
        if not shifts or (account is search.account and _holds_a_clear_term(search)):
            break
        residual = account.levels + sum(term.values for term in fit.terms_of(Change))
        breaks = breaks_at([*account.breaks.shifts, *shifts], fit, residual)
        account = replace(account, breaks=breaks)
        account = refitted(account, account.blocks, fit.background)
    return search if account is search.account else search_of(_narrowed(account))


def _holds_a_clear_term(search: Search) -> bool:
    """Tell whether one is beyond doubt. Breaks would fit its edges better still."""
    if search.statistic.observed <= CLEAR_SCORE:
        return False
    rival = search.best.fit
    if any(known.clock for known in known_periods(rival)):
        return True
    if not rival.terms_of(Change):  # Its edges may be there for part of the year.
        rival = search.scaled.with_changes(rival, may_pass=False)
    return rival.deviance + search.best.price + DECISIVE < search.fit.bare_deviance


def _narrowed(account: Account) -> Account:
    """Bound the stretches again, now that they no longer bend a changing shape."""
    fit, known = account.fit, account.breaks
    if not (known.stretches and fit.terms_of(Change) and len(fit.values) < LONG):
        return account
    breaks = breaks_at(list(known.shifts), fit, account.levels)
    if breaks.stretches == known.stretches:
        return account
    return refitted(replace(account, breaks=breaks), account.blocks, fit.background)


def refitted(account: Account, blocks: list[Block], start: Background) -> Account:
    """Fit the findings' blocks afresh, on whichever scale is then likelier."""
    blocks, steadies = [*blocks, *account.breaks.blocks(len(account.fit.values))], {}

    def fitted(scaled: Scaled) -> Fit:
        steadies[scaled] = scaled.fit_steady(blocks, start)
        return scaled.let_change(steadies[scaled])

    scales = sorted(account.scales, key=lambda s: s.is_log != account.scaled.is_log)
    scaled, moving = likeliest(
        [s.with_scales(account.breaks.scales) for s in scales], fitted
    )
    steady = steadies[scaled]
    may_hide = moving is not steady and scaled.record.catalogue.is_even
    is_held = may_hide and hides_a_cycle(scaled, steady, moving)
    # Lean, so that an account that was stored goes on just as one that was not.
    fit = scaled.with_spread(steady if is_held else moving).lean()
    return replace(account, scaled=scaled, fit=fit, is_held=is_held)
