"""Whether the next cycle keeps a clock of its own, as it does only if far likelier."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...limits import DECISIVE
from ..clocks.catalogue import Candidate, Catalogue
from ..clocks.own import OwnClock
from ..model.account import Account
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit, shrink
from .choice import Rival, fit_leader, known_periods
from .comb import Combed, comb_for
from .following import Followed, follow
from .scan import Scan
from .scores import CLEAR_SCORE

# Tuned: no wandering clock keeps to a listed period so long by chance.
_MANY_TURNS = 20
_PUNCTUAL = 0.12  # Tuned, in turns: a cycle that strays no more keeps to the calendar.


def combed(account: Account, less: Array | float = 0.0) -> Combed | None:
    """Score what an account leaves; None if no cycle in it may wander."""
    fit, record = account.fit, account.scaled.record
    catalogue, slots = record.catalogue, record.catalogue.sampling.slots
    if not (record.freedoms.wandering and catalogue.is_open and catalogue.is_even):
        return None
    assert slots is not None
    n, duration = catalogue.sampling.n_slots, catalogue.sampling.duration
    lowest, highest = duration / catalogue.longest, duration / catalogue.shortest
    if n > 2 * len(slots) or max(lowest, 3) * 1.1 > min(highest, n / 4):
        return None
    comb = comb_for(n, lowest, highest)
    is_known = np.zeros(len(comb.bins), dtype=bool)
    for term in fit.terms_of(Harmonics):
        harmonics = comb.bins * term.block.candidate.period / duration
        nearest = np.maximum(np.rint(harmonics), 1)
        is_firm = np.isin(nearest, term.block.numbers[term.ratios[0] >= 1])
        is_known |= is_firm & (np.abs(harmonics - nearest) < 0.25)
    series = account.levels + fit.noise - fit.residual - less
    series = np.interp(np.arange(n), slots, series)
    # An echo may excuse a comb, but one that fits only roughly must not make one.
    views = [series, fit.echo.undone(series)] if fit.echo else [series]
    return min((Combed(comb, v, is_known) for v in views), key=lambda one: one.score)


def is_settled(account: Account, steady: Rival) -> bool:
    """Tell whether a term is an effect, or keeps so well to a listed period."""
    if not steady.fit.terms_of(Harmonics):
        return True
    catalogue, candidate = account.scaled.record.catalogue, steady.candidate
    if candidate.name and catalogue.sampling.duration / candidate.period > _MANY_TURNS:
        return True
    if not catalogue.is_likely(candidate):
        return False
    # A phase that wandered would leave side bands about the harmonics.
    left = combed(account, steady.fit.values - steady.fit.residual)
    return left is None or left.score < 0


def or_wandering(
    account: Account, scan: Scan, steady: Rival | None, comb: Combed
) -> Rival | None:
    """Return a wandering cycle if it plainly beats the steady one, or else that.

    `steady` is None where only the comb has seen anything.
    """
    catalogue = account.scaled.record.catalogue
    periods = [] if steady is None else [steady.candidate.period]
    if steady is None or comb.score > DECISIVE / 2:
        seen = catalogue.sampling.duration / comb.cycles
        periods = [seen, *(p for p in periods if abs(np.log(p / seen)) > 0.1)]
    tried = (_followed(account, account.levels, period) for period in periods)
    found = max(filter(None, tried), key=lambda one: one.gain, default=None)
    if found is None or not _is_plain(found, len(account.levels), steady is None):
        return steady
    if _keeps_a_listed_period(found.clock, catalogue):
        return steady
    rival = _fitted(account, found)
    if steady and _cost_with_more(account, scan, steady) < rival.cost + DECISIVE:
        return steady
    return rival


def followed_again(account: Account, cycle: Harmonics) -> Harmonics:
    """Follow a wandering cycle afresh, now that the other terms are out."""
    fit = account.fit
    own = [t for t in fit.terms_of(Change) if t.block.cycle is cycle]
    parts = (term.values for term in fit.terms if term.block is cycle or term in own)
    series = account.scaled.unclipped_residual(fit) + sum(parts)
    found = _followed(account, series, cycle.candidate.period, cycle.turns)
    return account.scaled.record.harmonics(_candidate(found.clock)) if found else cycle


def _followed(
    account: Account, series: Array, period: float, guess: Array | None = None
) -> Followed | None:
    record = account.scaled.record
    sampling = record.catalogue.sampling
    assert sampling.slots is not None
    if not 4 <= period / sampling.step <= sampling.n_slots / 3:
        return None
    times = record.moments.times
    found = follow(sampling.slots, times, series, period / sampling.step, guess)
    return found if found and record.catalogue.holds(found.clock.period) else None


def _candidate(clock: OwnClock) -> Candidate:
    return Candidate(clock.period, 1.0, rule="own", clock=clock)


def _is_plain(found: Followed, n_rows: int, is_alone: bool) -> bool:
    """Tell whether a clock gains more than a free phase can gain from mere noise."""
    gain = found.gain - found.steady_gain
    # Or else the steady clock has lost most of the cycle.
    return gain > DECISIVE + min(n_rows / 5, found.steady_gain / (2 if is_alone else 1))


def _keeps_a_listed_period(clock: OwnClock, catalogue: Catalogue) -> bool:
    """Tell whether the turns only come early or late, by a calendar or a custom."""
    for listed in catalogue.listed:
        is_dated = catalogue.calendar_name(listed) is not None
        ratio = listed.period / clock.period
        if is_dated and not 1 / 6.5 < ratio < 4.5:
            continue
        # With dates, half a day or three weeks are kept by the calendar too.
        kept = listed.period
        if is_dated:
            kept = kept / round(ratio) if ratio > 1 else kept * round(1 / ratio)
        offsets = clock.turns - clock.times / kept
        # A rare custom, such as 144, is often matched for a few turns by chance.
        is_likely = catalogue.is_likely(listed) or clock.n_turns > _MANY_TURNS
        if is_likely and np.std(offsets) < _PUNCTUAL:
            return True
    return False


def _fitted(account: Account, found: Followed) -> Rival:
    scaled, fit = account.scaled, account.fit
    term = scaled.record.harmonics(_candidate(found.clock)).unshrunk(known_periods(fit))
    first = scaled.first_fit(Fit(account.levels, fit.background, [term]))
    background = fit.background.fitted_to(first.residual)
    rough = shrink(replace(first, background=background))
    price = found.price + 2 * np.log(len(fit.values))
    return Rival(scaled.with_changes(rough, may_pass=False), price)


def _cost_with_more(account: Account, scan: Scan, steady: Rival) -> float:
    """Return the cost of a steady cycle with the next few. Close tones beat."""
    scaled, best = account.scaled, np.inf
    # On the same values as the wandering cycle, whose spikes are no outliers.
    rest, paid = Fit(account.levels, steady.fit.background, []), 0.0
    candidate = steady.candidate
    for _ in range(4):
        leader = fit_leader(scaled, rest, candidate)
        moving = scaled.with_changes(leader.fit, may_pass=False)
        cost = paid + moving.deviance + leader.price
        if cost > best + DECISIVE:
            break
        best = min(best, cost)
        paid += leader.cost - leader.fit.bare_deviance
        rest = Fit(leader.fit.residual, leader.fit.background, [])
        scores = scan.observed(rest)
        if scores.max(initial=0) < CLEAR_SCORE:
            break
        candidate = scan.leader(scores)
    return float(best)
