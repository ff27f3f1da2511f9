"""Whether the next cycle has a stochastic phase, as it does only if far likelier.

`combed` and `is_settled` say whether to look. `best_followed` fits a shape and a phase
in turn, and `or_wandering` compares the result with the best steady cycles.
"""

from dataclasses import replace

import numpy as np

from ..._utils.numerics import DECISIVE, LONG, Array
from ..terms.change import Change
from ..terms.harmonics import Harmonics
from ..terms.phase import StochasticPhase
from ..terms.prior import Candidate, PeriodPrior
from ..terms.solver import Fit, shrink
from ..terms.state import FAINT, ModelState, SearchSpace
from .comb import MIN_STEPS, MIN_TURNS, Combed, comb_for
from .following import NEARBY, Followed, follow
from .scan import CLEAR_SCORE, Scan
from .selection import CandidateFit, fit_top_candidate, known_periods

# Tuned: no wandering cycle keeps to a listed period so long by chance.
_MANY_TURNS = 20
_PUNCTUAL = 0.12  # Tuned, in turns: a cycle that strays no more keeps to the calendar.
_PLAIN_GAIN = 0.2  # Tuned, in deviance a row: more than following mere noise gains.
_LEAST_STRAY = 0.75  # Tuned, in steps: less is only how an edge falls between the rows.
# Facts: the calendar also keeps a period's parts to a quarter, and up to six of it.
_MAX_PART, _MAX_MULTIPLE = 4, 6
# Tuned: two rates are two cycles if they differ by this share, and by so many times the
# scatter about them.
_SWITCH_SHARE, _SWITCH_SCATTERS = 0.15, 8.0
SHORT = LONG // 2  # A budget, in rows: below, a comb costs as much as a fit.
_MAX_RIVALS = 4  # A budget: the steady cycles that compete together.


def may_wander(space: SearchSpace) -> bool:
    """Tell whether the parameters and the times allow a wandering cycle."""
    prior, n = space.prior, space.prior.sampling.n_steps
    if not (space.freedoms.wandering and prior.is_open and prior.is_even):
        return False
    lowest = max(prior.duration / prior.longest, MIN_TURNS)
    highest = min(prior.duration / prior.shortest, n / MIN_STEPS)
    is_mostly_seen = n <= 2 * len(prior.sampling)
    return is_mostly_seen and lowest * (1 + NEARBY) <= highest


def combed(state: ModelState, less: Array | float = 0.0) -> Combed:
    """Score what a model state leaves, `less` any cycle that is yet to be added."""
    fit, prior = state.fit, state.scaled.space.prior
    n, duration = prior.sampling.n_steps, prior.duration
    lowest, highest = duration / prior.longest, duration / prior.shortest
    comb = comb_for(n, lowest, highest)
    # A known cycle's firm lines, and a quarter of the way to the next, are no teeth.
    is_known = np.zeros(len(comb.bins), dtype=bool)
    for term in fit.terms_of(Harmonics):
        harmonics = comb.bins * term.block.candidate.period / duration
        nearest = np.maximum(np.rint(harmonics), 1)
        is_firm = np.isin(nearest, term.block.numbers[term.ratios[0] >= 1])
        is_known |= is_firm & (np.abs(harmonics - nearest) < 0.25)
    series = state.levels + fit.noise - fit.residual - less
    series = np.interp(np.arange(n), n * prior.sampling.offsets, series)
    # A seasonal MA term may excuse a comb, but a rough one must not make one.
    views = [series, fit.seasonal_ma.undone(series)] if fit.seasonal_ma else [series]
    return min((Combed(comb, v, is_known) for v in views), key=lambda one: one.score)


def is_settled(state: ModelState, steady: CandidateFit) -> bool:
    """Tell whether a term is an effect, or a cycle with no sign of wandering."""
    if not steady.fit.terms_of(Harmonics):
        return True
    prior, candidate = state.scaled.space.prior, steady.candidate
    # A customary period may be a faint hum beside the cycle that matters.
    size = steady.fit.terms[0].values.var() / state.levels.var()
    is_long = len(state.fit.values) > SHORT
    if size < FAINT and is_long and not prior.calendar_name(candidate):
        return False
    if candidate.name and prior.duration / candidate.period > _MANY_TURNS:
        return True
    if not (prior.is_likely(candidate) or state.n_cycles):
        return False
    if is_steady_season(steady):
        return True
    # A phase that wandered would leave side bands about the harmonics.
    left = combed(state, steady.fit.values - steady.fit.residual)
    return bool(left.scores_near(prior.duration / candidate.period).max() < 0)


def is_steady_season(steady: CandidateFit) -> bool:
    """Tell cheaply whether a short record's cycle is a likely one that keeps its phase.

    A phase that wandered would make each turn of the residual resemble the last. So the
    autocorrelation at that lag must be under its standard error.
    """
    [term], fit = steady.fit.terms_of(Harmonics), steady.fit
    if len(fit.values) > SHORT or not term.block.prior.is_likely(steady.candidate):
        return False
    time_grid = fit.noise_model.time_grid
    errors = time_grid.spread(fit.innovations)
    lag = round(steady.candidate.period / time_grid.step)
    return bool(errors[lag:] @ errors[:-lag] < errors @ errors / np.sqrt(len(errors)))


def best_followed(
    state: ModelState, steady: CandidateFit | None, comb: Combed
) -> Followed | None:
    """Follow the steady cycle's period and the comb's, and return the likelier."""
    periods = [] if steady is None else [steady.candidate.period]
    if steady is None or comb.score > 0:
        seen = state.scaled.space.prior.duration / comb.cycles
        periods = [seen, *(p for p in periods if abs(np.log(p / seen)) > NEARBY)]
    tried = (followed(state, state.levels, period) for period in periods)
    return max(filter(None, tried), key=lambda one: one.gain, default=None)


def or_wandering(
    state: ModelState, scan: Scan, steady: CandidateFit | None, found: Followed | None
) -> CandidateFit | None:
    """Return a wandering cycle if it plainly beats the steady one, or else that.

    `steady` is None where only the comb has seen anything.
    """
    prior = state.scaled.space.prior
    if found is None or found.rings:
        return steady
    if not is_plain(found, len(state.levels), is_alone=steady is None):
        return steady
    if _keeps_step(found.phase_model, prior, known_periods(state.fit)):
        return steady
    if steady is None:
        return _fitted(state, found)
    strays = np.sqrt(found.phase_model.straying) * found.phase_model.period
    if _switches(found.phase_model) or strays < _LEAST_STRAY * prior.step:
        return steady
    candidate_fit = _fitted(state, found)
    if _cost_with_more(state, scan, steady) < candidate_fit.cost + DECISIVE:
        return steady
    return candidate_fit


def own_part(state: ModelState, cycle: Harmonics) -> Array:
    """Return a cycle with all that the other terms leave."""
    fit = state.fit
    own = [t for t in fit.terms_of(Change) if t.block.cycle is cycle]
    parts = (term.values for term in fit.terms if term.block is cycle or term in own)
    return np.asarray(state.scaled.unclipped_residual(fit) + sum(parts))


def followed_again(state: ModelState, cycle: Harmonics) -> Harmonics:
    """Follow a wandering cycle afresh, now that the other terms are out."""
    own, rows = cycle.candidate, cycle.is_on
    series = own_part(state, cycle)
    if found := followed(state, series, own.period, cycle.turns[rows], rows):
        again = replace(found.candidate, edges=own.edges, shifts=own.shifts)
        return state.scaled.space.harmonics(again)
    return cycle


def followed(
    state: ModelState,
    series: Array,
    period: float,
    guess: Array | None = None,
    rows: Array | slice = slice(None),
) -> Followed | None:
    """Follow a cycle through some rows, if its period allows."""
    space = state.scaled.space
    sampling = space.prior.sampling
    assert sampling.grid_index is not None
    if not MIN_STEPS <= period / sampling.step <= sampling.n_steps / MIN_TURNS:
        return None
    seen = sampling.grid_index[rows], space.timestamps.times[rows], series[rows]
    found = follow(*seen, period / sampling.step, guess)
    return found if found and space.prior.holds(found.phase_model.period) else None


def is_plain(found: Followed, n_rows: int, *, is_alone: bool = False) -> bool:
    """Tell whether a stochastic phase gains more than it could from mere noise.

    It must gain much in each row, or else the steady phase must have lost half of the
    cycle. A third will do if it `is_alone`: if the steady test has seen nothing.
    """
    gain = found.gain - found.steady_gain
    lost = found.steady_gain / 2 if is_alone else found.steady_gain
    return gain > DECISIVE + min(_PLAIN_GAIN * n_rows, lost)


def _keeps_step(
    phase_model: StochasticPhase, prior: PeriodPrior, known: list[Candidate]
) -> bool:
    """Tell whether the turns only come early or late, by a clock of some other kind.

    That may be the calendar, a custom, or a known cycle whose own turns come so.
    """
    # A rare custom, such as 144, is often matched for a few turns by chance.
    has_many_turns = phase_model.n_turns > _MANY_TURNS
    listed = [c for c in prior.listed if has_many_turns or prior.is_likely(c)]
    for clock in (*listed, *known):
        kept, ratio = clock.period, clock.period / phase_model.period
        # Half a day or three weeks are kept by the calendar too.
        if clock in known or prior.calendar_name(clock):
            if round(ratio) > _MAX_PART or round(1 / ratio) > _MAX_MULTIPLE:
                continue
            kept = kept / round(ratio) if ratio > 1 else kept * round(1 / ratio)
        if np.std(phase_model.turns - phase_model.times / kept) < _PUNCTUAL:
            return True
    return False


def _switches(phase_model: StochasticPhase) -> bool:
    """Tell whether the rate has just two levels, which are then two cycles."""
    rates = phase_model.rates_by_turn()
    split = 1 + np.abs(np.cumsum(rates - rates.mean())[:-1]).argmax()
    levels = [np.median(part) for part in np.split(rates, [split])]
    misses = np.abs(rates - np.repeat(levels, [split, len(rates) - split]))
    scatter = np.quantile(misses, 0.8)  # The turns at the switch have neither rate.
    return bool(np.ptp(levels) > max(_SWITCH_SHARE, _SWITCH_SCATTERS * scatter))


def _fitted(state: ModelState, found: Followed) -> CandidateFit:
    """Fit a shape on the phase that was followed, and the noise model with it out."""
    scaled, fit = state.scaled, state.fit
    term = scaled.space.harmonics(found.candidate).unshrunk(known_periods(fit))
    first = scaled.first_fit(Fit(state.levels, fit.noise_model, [term]))
    noise_model = fit.noise_model.fitted_to(first.residual)
    rough = shrink(replace(first, noise_model=noise_model))
    penalty = found.penalty + 2 * np.log(len(fit.values))
    moving = scaled.with_changes(rough, may_pass=False)
    return CandidateFit(moving, penalty, replaces_breaks=True)


def _cost_with_more(state: ModelState, scan: Scan, steady: CandidateFit) -> float:
    """Return the cost of a steady cycle with the next few. Close tones beat."""
    scaled, best = state.scaled, np.inf
    # On the same values as the wandering cycle, whose spikes are no outliers.
    rest, paid = Fit(state.levels, steady.fit.noise_model, []), 0.0
    candidate = steady.candidate
    for _ in range(_MAX_RIVALS):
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
