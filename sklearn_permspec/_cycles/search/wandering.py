"""Whether the next cycle has a stochastic phase, as it does only if far likelier.

Its shape and its phase are fitted in turn, and compared with the best steady cycles.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from ..._utils.numerics import DECISIVE, LONG, Array, standardize
from ..terms.change import Change
from ..terms.folding import folding_for_fit
from ..terms.harmonics import Harmonics
from ..terms.phase import Rows, StochasticPhase, Track, track
from ..terms.prior import Candidate, PeriodPrior
from ..terms.solver import Fit, shrink
from ..terms.state import FAINT, ModelState, SearchSpace
from .comb import Combed, comb_for
from .scan import CLEAR_SCORE, Scan
from .selection import CandidateFit, fit_top_candidate, known_periods

_WANDERS = 0.005 * 2.0 ** np.arange(6)  # In turns a turn. More is an AR(2) resonance.

# Tuned: no wandering cycle keeps to a listed period so long by chance.
_MANY_TURNS = 20
_BRIEF = 5.0  # Tuned, in turns: ringing noise seems to keep its phase up to so long.
_PUNCTUAL = 0.12  # Tuned, in turns: a cycle that strays no more keeps to the calendar.


@dataclass(frozen=True)
class Followed:
    """A stochastic phase, and twice the log likelihoods by which to judge it.

    Attributes
    ----------
    gain, steady_gain : over no cycle at all: of this phase, and of the best steady one.
    penalty : how much more its path claims than that: the cost of choosing it.
    rings : whether it looks like noise that has passed through a resonance.
    """

    phase_model: StochasticPhase
    gain: float
    steady_gain: float
    penalty: float
    rings: bool

    @property
    def candidate(self) -> Candidate:
        """The cycle that keeps to this phase."""
        own = self.phase_model
        return Candidate(own.period, 1.0, rule="own", phase_model=own)


def follow(
    grid_index: Array,
    times: Array,
    values: Array,
    period: float,
    guess: Array | None = None,
) -> Followed | None:
    """Follow a cycle of about so many steps, perhaps from a guess at its turns."""
    plain = Rows.of(grid_index, values, period)
    memory = Shape(plain, _steady(plain, period), period).memory
    rows = plain.less(memory)
    steady = Shape(rows, _steady(rows, period), period)
    n = len(rows.values)
    none = -n * (np.log(np.var(rows.values) + 1e-300) + 1)
    turns = (
        _demodulated(rows, period)
        if guess is None
        else np.interp(rows.grid_index, grid_index, guess)
    )
    first = Shape(rows, turns, period).tracked(rows.grid_index / period, _WANDERS[1:])
    shape = Shape(rows, first.turns, period)
    wanders = _WANDERS
    for round_ in range(4):
        if round_ == 1:  # What a steady phase left had a longer memory than the noise.
            memory = Shape(
                plain, np.interp(grid_index, rows.grid_index, shape.turns), period
            ).memory
            rows = plain.less(memory)
            shape = Shape(rows, shape.turns, period)
        guide = _guide(rows.grid_index, shape.turns)
        found = shape.tracked(guide, wanders)
        shape = Shape(rows, found.turns, period)
        if round_ and 2 * found.likelihood < DECISIVE - n * (
            np.log(steady.variance) + 1
        ):
            break  # It is hopelessly near the steady one.
        wanders = _WANDERS[np.abs(np.log2(_WANDERS / found.wander)) < 1.5]
    if (
        not 0.7
        < (found.turns[-1] - found.turns[0]) * period / np.ptp(rows.grid_index)
        < 1.4
    ):
        return None

    step = (times[-1] - times[0]) / (grid_index[-1] - grid_index[0])
    # Eight knots a turn hold all that the track does.
    knots = np.linspace(
        grid_index[0],
        grid_index[-1],
        min(int(8 * np.ptp(grid_index) / period), 4 * n) + 2,
    )
    smooth = np.polynomial.Polynomial.fit(rows.grid_index, guide, 2)
    phase_model = StochasticPhase(
        times[0] + step * (knots - grid_index[0]),
        smooth(knots) + np.interp(knots, rows.grid_index, found.turns - guide),
        tuple(smooth.deriv()(knots[[0, -1]]) / step),
        _measured_wander(found, guide),
        memory,
        float(np.sqrt(shape.variance / (np.var(rows.values - shape.left) + 1e-300))),
        tuple(
            (float(times[k] + step / 2), float(times[k + 1] - step / 2))
            for k in np.flatnonzero(np.diff(grid_index) > period)
        ),
    )
    rings = phase_model.coherence < _BRIEF and shape.rings(period)
    gain, path = 2 * found.likelihood - none, -n * (np.log(shape.variance) + 1) - none
    steady_gain = -n * (np.log(steady.variance) + 1) - none
    return Followed(phase_model, gain, steady_gain, max(path - gain, 0), rings)


class Shape:
    """The harmonics of some rows on a phase, each shrunk by the noise about it."""

    def __init__(self, rows: Rows, turns: Array, period: float) -> None:
        self.rows, self.turns, n = rows, turns, len(turns)
        folding = folding_for_fit(turns, _n_harmonics(period, n), 0)
        values = rows.values - rows.values.mean()
        # The phases are spread nearly evenly, so a few sweeps give least squares.
        sizes, left = np.zeros((1, _n_harmonics(period, n)), complex), values
        for _ in range(4):
            change = folding.sums(left)
            curve = folding.values(change)
            step = (curve @ left) / (curve @ curve + 1e-300)
            sizes, left = sizes + step * change, left - step * curve
        grid = np.bincount(rows.grid_index - rows.grid_index[0], left)
        powers = np.cumsum(np.abs(fft.rfft(grid)) ** 2) * 4 / n**2
        edges = (np.arange(sizes.size + 1) + 0.5) * len(grid) / period
        edges = np.minimum(edges.astype(np.intp), len(powers) - 1)
        noise = np.diff(powers[edges]) / np.maximum(np.diff(edges), 1)
        sizes *= np.maximum(1 - 2 * noise / (np.abs(sizes) ** 2 + 1e-300), 0.01)
        self.harmonics, self.left = sizes[0], values - folding.values(sizes)
        self.variance = float(np.var(self.left) + 1e-6 * np.var(values) + 1e-300)

    @property
    def memory(self) -> float:
        """The share of what it leaves in a row that the next row keeps."""
        pairs = np.flatnonzero(np.diff(self.rows.grid_index) == 1)
        first, second = self.left[pairs], self.left[pairs + 1]
        is_usable = 2 * len(pairs) >= len(self.left)
        return float(np.clip(first @ second / (first @ first + 1e-300), 0, is_usable))

    def rings(self, period: float) -> bool:
        """Tell whether it is a sinusoid whose size varies as filtered noise's does.

        That has Rayleigh's distribution, whose standard deviation is 0.52 of its mean.
        """
        powers = np.abs(self.harmonics) ** 2
        turned = self.rows.values * np.exp(-2j * np.pi * self.turns)
        sizes = np.abs(signal.fftconvolve(turned, _window(period), "same"))
        return bool(
            powers.max() > 0.95 * powers.sum() and sizes.std() > 0.45 * sizes.mean()
        )

    def tracked(self, guide: Array, wanders: Array) -> Track:
        """Find its phase afresh."""
        return track(self.rows.values, guide, self.harmonics, self.variance, wanders)


def _n_harmonics(period: float, n_rows: int) -> int:
    return int(np.clip(min(period / 2.2, n_rows / 8), 1, 64))


def _steady(rows: Rows, period: float) -> Array:
    """Return the turns of the best steady phase within a tenth of a period."""
    grid = np.bincount(rows.grid_index - rows.grid_index[0], rows.values)
    count = _n_harmonics(period, len(rows.values))
    length = fft.next_fast_len(8 * len(grid), real=True)
    powers = np.abs(fft.rfft(grid, length)) ** 2
    tried = np.arange(0.9 * length / period, 1.1 * length / period, 1 / count)
    bins = np.rint(np.outer(tried, np.arange(1, count + 1))).astype(np.intp)
    best = tried[np.argmax(powers.take(bins, mode="clip").sum(axis=1))]
    return np.asarray(rows.grid_index * best / length)


def _window(period: float) -> Array:
    return np.asarray(signal.windows.hann(int(3 * period) | 1))


def _demodulated(rows: Rows, period: float) -> Array:
    """Return the turns of the first harmonic."""
    places, guide = rows.grid_index - rows.grid_index[0], rows.grid_index / period
    turned = np.zeros(places[-1] + 1, complex)
    turned[places] = rows.values * np.exp(-2j * np.pi * guide)
    smooth = signal.fftconvolve(turned, _window(period), "same")
    return np.asarray(guide + np.unwrap(np.angle(smooth[places])) / (2 * np.pi))


def _guide(grid_index: Array, turns: Array) -> Array:
    """Return a steady phase, or one that drifts steadily if that leaves far less."""
    axes = np.linalg.qr(np.vander(standardize(1.0 * grid_index), 3, increasing=True))[0]
    _, line, bend = np.cumsum(axes * (turns @ axes), axis=1).T
    is_drifting = 20 * np.var(turns - bend) < np.var(turns - line)
    return np.asarray(bend if is_drifting and np.all(np.diff(bend) > 0) else line)


def _measured_wander(found: Track, guide: Array) -> float:
    """Return the step that the turns show, if that is more than the track assumed."""
    # Far from a spike the track only averages, so they are timed at the sharpest phase.
    eighths = np.arange(found.turns[0], found.turns[-1], 1 / 8)
    passed = np.interp(eighths, found.turns, guide)
    steps = passed[8:] - passed[:-8] - 1
    squares = (np.mean(steps[k::8] ** 2) for k in range(min(len(steps), 8)))
    return max(float(np.sqrt(max(squares, default=0))), found.wander / np.sqrt(2))


def may_wander(space: SearchSpace) -> bool:
    """Tell whether the parameters and the times allow a wandering cycle."""
    prior, n = space.prior, space.prior.sampling.n_steps
    lowest, highest = prior.sampling.duration / np.array(
        [prior.longest, prior.shortest]
    )
    is_allowed = space.freedoms.wandering and prior.is_open and prior.is_even
    has_band = max(lowest, 3) * 1.1 <= min(highest, n / 4)
    return bool(is_allowed and has_band and n <= 2 * len(prior.sampling))


def combed(state: ModelState, less: Array | float = 0.0) -> Combed:
    """Score what a model state leaves."""
    fit, prior = state.fit, state.scaled.space.prior
    n, duration = prior.sampling.n_steps, prior.sampling.duration
    lowest, highest = duration / prior.longest, duration / prior.shortest
    comb = comb_for(n, lowest, highest)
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
    if (
        size < FAINT
        and 2 * len(state.levels) > LONG
        and not prior.calendar_name(candidate)
    ):
        return False
    if candidate.name and prior.sampling.duration / candidate.period > _MANY_TURNS:
        return True
    if not (prior.is_likely(candidate) or state.n_cycles):
        return False
    # A phase that wandered would leave side bands about the harmonics.
    left = combed(state, steady.fit.values - steady.fit.residual)
    return bool(left.scores_near(prior.sampling.duration / candidate.period).max() < 0)


def best_followed(
    state: ModelState, steady: CandidateFit | None, comb: Combed
) -> Followed | None:
    """Follow the steady cycle's period and the comb's, and return the likelier."""
    periods = [] if steady is None else [steady.candidate.period]
    if steady is None or comb.score > 0:
        seen = state.scaled.space.prior.sampling.duration / comb.cycles
        periods = [seen, *(p for p in periods if abs(np.log(p / seen)) > 0.1)]
    tried = (followed(state, state.levels, period) for period in periods)
    return max(filter(None, tried), key=lambda one: one.gain, default=None)


def or_wandering(
    state: ModelState, scan: Scan, steady: CandidateFit | None, found: Followed | None
) -> CandidateFit | None:
    """Return a wandering cycle if it plainly beats the steady one, or else that.

    `steady` is None where only the comb has seen anything.
    """
    prior = state.scaled.space.prior
    if not found or found.rings or not is_plain(found, len(state.levels), not steady):
        return steady
    if _keeps_a_listed_period(found.phase_model, prior) or (
        steady and _switches(found.phase_model)
    ):
        return steady
    # Well under a step is only how an edge falls between the rows.
    strays = np.sqrt(found.phase_model.straying) * found.phase_model.period
    if steady and strays < 0.75 * prior.step:
        return steady
    candidate_fit = _fitted(state, found)
    if steady and _cost_with_more(state, scan, steady) < candidate_fit.cost + DECISIVE:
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
    if not 4 <= period / sampling.step <= sampling.n_steps / 3:
        return None
    seen = sampling.grid_index[rows], space.timestamps.times[rows], series[rows]
    found = follow(*seen, period / sampling.step, guess)
    return found if found and space.prior.holds(found.phase_model.period) else None


def is_plain(found: Followed, n_rows: int, is_alone: bool) -> bool:
    """Tell whether a stochastic phase gains more than it could from mere noise."""
    gain = found.gain - found.steady_gain
    # Or else the steady phase has lost most of the cycle.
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


def _switches(phase_model: StochasticPhase) -> bool:
    """Tell whether the rate has just two levels, which are then two cycles."""
    rates = phase_model.rates_by_turn()
    split = 1 + np.abs(np.cumsum(rates - rates.mean())[:-1]).argmax()
    levels = [np.median(part) for part in np.split(rates, [split])]
    misses = np.abs(rates - np.repeat(levels, [split, len(rates) - split]))
    return bool(np.ptp(levels) > max(0.15, 8 * np.quantile(misses, 0.8)))


def _fitted(state: ModelState, found: Followed) -> CandidateFit:
    scaled, fit = state.scaled, state.fit
    term = scaled.space.harmonics(found.candidate).unshrunk(known_periods(fit))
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
