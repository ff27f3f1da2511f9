"""From one account of a series to the next: adding a term, or breaks, and refitting."""

from dataclasses import replace

import numpy as np

from ...background.model import Background
from ..model.account import Account, Finding
from ..model.scaled import Scaled
from ..search.choice import reconsidered
from ..search.even import Search
from ..search.holding import hides_a_cycle, lacks_the_week
from ..search.nesting import is_harmonic
from ..search.scores import CLEAR_SCORE, DECISIVE
from ..search.uneven import search_of
from ..terms.breaks import Breaks, breaks_at, more_shifts
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.solver import Block

_FAR_BEHIND = 50.0
_CHEAP = 1000  # With fewer rows, no refit is skipped to save time.
_ALIKE = 0.8  # Shifts are a cycle's edges if that has this share of their variance.


def with_best(search: Search, pvalue: float) -> Account:
    """Add the likeliest cycle or effect, in place of any that are its harmonics."""
    account, rival = search.account, search.best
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
    account = refitted(account, list(kept), rival.fit.background)
    if account.breaks.shifts and not more_shifts(Breaks(), account.fit, account.levels):
        account = replace(account, breaks=Breaks())  # They were the new term's edges.
        account = refitted(account, account.blocks, account.fit.background)
    if freed := reconsidered(account.scaled, account.fit):
        blocks = [freed.get(block, block) for block in account.blocks]
        return refitted(account, blocks, account.fit.background)
    return account


def with_breaks(search: Search, scales: tuple[Scaled, ...]) -> Search:
    """Add any breaks, unless they may be the edges of a cycle yet to be found."""
    before, scores = search.account, search.plain.cycle_scores
    # The short cycles of the calendar come first: they repeat too often for that.
    if search.scan.best_named(scores, ("hour", "day", "week")) > CLEAR_SCORE:
        return search
    account, count = before, len(before.findings)
    for _ in range(3):  # A large break can hide smaller ones.
        fit, residual = account.fit, account.scaled.unclipped_residual(account.fit)
        shifts = more_shifts(account.breaks, fit, residual)
        if not shifts:
            break
        residual = residual + sum(term.values for term in fit.terms[count:])
        breaks = breaks_at([*account.breaks.shifts, *shifts], fit, residual)
        account = replace(account, scales=scales, breaks=breaks)
        account = refitted(account, account.blocks, fit.background)
    if account is before:
        return search
    if search.plain.observed > CLEAR_SCORE:
        gain, cycle = (
            before.fit.bare_deviance - search.best.cost,
            search.best.fit.terms[0],
        )
        [[first, both], [_, second]] = np.cov(
            account.fit.terms[count].values, cycle.values
        )
        if gain > before.cost - account.cost or both**2 > _ALIKE * first * second:
            return search
    return search_of(_narrowed(account))


def _narrowed(account: Account) -> Account:
    """Bound the stretches again, now that they no longer bend a changing shape."""
    fit, known = account.fit, account.breaks
    if not (known.stretches and fit.terms_of(Change) and len(fit.values) < _CHEAP):
        return account
    breaks = breaks_at(list(known.shifts), fit, account.levels)
    if breaks.stretches == known.stretches:
        return account
    return refitted(replace(account, breaks=breaks), account.blocks, fit.background)


def refitted(account: Account, blocks: list[Block], start: Background) -> Account:
    """Fit the findings' blocks afresh, on whichever scale is then likelier."""
    scan, n = search_of(account).scan, len(account.fit.values)
    blocks = [*blocks, *account.breaks.blocks(n)]
    scales = [scaled.with_scales(account.breaks.scales) for scaled in account.scales]
    steadies = [(scaled, scaled.fit_steady(blocks, start)) for scaled in scales]
    scaled, steady = min(steadies, key=lambda fit: fit[0].cost(fit[1]))
    if lacks_the_week(scan, steady):
        return replace(account, scaled=scaled, fit=steady.lean(), is_held=True)
    moving = scaled.let_change(steady)
    fits = [(scaled, steady, moving)]
    # Neither a change of shape nor weaker cycles bring back a scale far behind.
    limit = scaled.cost(steady) + _FAR_BEHIND + n / 2
    to_beat = scaled.cost(moving) + DECISIVE + n / 50
    fits += [
        (other, fit, other.let_change(fit, to_beat))
        for other, fit in steadies
        if other is not scaled and (other.cost(fit) < limit or n < _CHEAP)
    ]
    scaled, steady, moving = min(fits, key=lambda fit: fit[0].cost(fit[2]))
    limit = scaled.cost(moving) + _FAR_BEHIND + n / 50
    alive = tuple(s for s, _, fit in fits if s.cost(fit) < limit or n < _CHEAP)
    may_hide = moving is not steady and scaled.record.catalogue.is_even
    is_held = may_hide and hides_a_cycle(scaled, scan, steady, moving)
    # Lean, so that an account that was stored goes on just as one that was not.
    fit = (steady if is_held else moving).lean()
    return replace(account, scales=alive, scaled=scaled, fit=fit, is_held=is_held)
