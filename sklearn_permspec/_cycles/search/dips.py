"""Rare dips or spikes that come at even intervals, as a planet's transits do.

A few narrow events spread their power over more harmonics than the scan sums, and the
fit takes them for outliers or for breaks. Their times show the period all the same.
So the events are found first, and then the *lattice*, a + m P for whole m, that the
most of them lie on.

If N events fell at random, the expected number of lattices with k of them, each within
a window w of its place, and with K places in the record, would be about

    C(N, k) (k - 2)! (w / span) ** (k - 2) C(K, k).

The first and the last fix the lattice over their span, and the rest must fall on it.
That number serves as the p-value.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._noise.model import OUTLYING
from ..._utils.numerics import MAX_ROUNDS, Array
from ..terms.harmonics import Harmonics
from ..terms.prior import IN_STEP
from ..terms.solver import Fit
from ..terms.state import ModelState
from .comb import MIN_TURNS
from .selection import (
    CandidateFit,
    best_of,
    fit_top_candidate,
    inner_cycle,
    known_periods,
    or_named,
)

# Budgets: the level is followed in so many blocks, of at least so many rows. An event
# that fills over half of a block is part of the level.
_N_BLOCKS, _MIN_BLOCK = 20, 24
# Budgets: the scan sees more events than these. Each of the largest few starts a
# lattice with each of the next few in time.
_MAX_EVENTS, _N_ANCHORS, _N_FOLLOWERS = 200, 6, 3
_MIN_SHARE = 2 / 3  # A bound on the places that have an event: half a period has half.
# Tuned: the least share of the largest event's size that another must have to count,
# and of those that count that a lattice must hold.
_SMALLEST = 1 / 3
_MEDIAN_SIZE = float(special.ndtri(0.75))  # A fact: of a standard normal value.


@dataclass(frozen=True)
class Lattice:
    """Events at even intervals.

    Attributes
    ----------
    period, width : the interval and the length of an event, in the unit of time.
    surprise : minus the log of its p-value.
    """

    period: float
    width: float
    surprise: float


class _Events(NamedTuple):
    """Runs of outlying rows: each one's middle in steps, its signed sum, its rows."""

    times: Array
    sizes: Array
    widths: Array


def find_lattice(state: ModelState) -> Lattice | None:
    """Return the most surprising one among the rows that a fit has set aside."""
    scaled, prior = state.scaled, state.scaled.space.prior
    has_outliers = not np.array_equal(state.fit.values, scaled.values)
    if not (prior.is_even and prior.is_open and (has_outliers or state.breaks.shifts)):
        return None
    steps = prior.sampling.grid_index
    assert steps is not None
    heights = _standard_scores(state.levels, scaled.resolution)
    events = _events(steps, heights)
    if not MIN_TURNS <= len(events.times) <= _MAX_EVENTS:
        return None
    found = [
        one
        for one in _lattices(events, steps, prior.step)
        if _is_new(state, one.period)
    ]
    return max(found, key=lambda lattice: lattice.surprise, default=None)


def or_on_lattice(
    state: ModelState, lattice: Lattice, steady: CandidateFit | None, *, is_alone: bool
) -> CandidateFit:
    """Return the lattice's cycle, unless a steady one does better on the same rows.

    The events are no outliers here, and the noise model is fitted with them out. If
    the lattice `is_alone`, unseen by the scan, its cycle is nothing but the events.
    """
    scaled, known = state.scaled, known_periods(state.fit)
    free = scaled.space.prior.free(lattice.period)
    noise_model = replace(
        state.fit.noise_model, time_grid=scaled.with_scales(None).time_grid
    )
    top = fit_top_candidate(scaled, Fit(state.levels, noise_model, []), free)
    rest = Fit(state.levels, top.fit.noise_model, [])
    best = or_named(scaled, rest, known, best_of(scaled, rest, known, [free]))
    # The largest events may be only some of those that a shorter cycle makes.
    if steady and inner_cycle(scaled.space.prior, best.fit, known):
        return steady
    if steady and fit_top_candidate(scaled, rest, steady.candidate).cost < best.cost:
        return steady
    if is_alone:
        best = fit_top_candidate(
            scaled, rest, replace(best.candidate, width=lattice.width)
        )
    return CandidateFit(best.fit, best.penalty, replaces_breaks=True)


def _is_new(state: ModelState, period: float) -> bool:
    """Tell whether a period is searched, and is no multiple of a known cycle's."""
    prior = state.scaled.space.prior
    for term in state.fit.terms_of(Harmonics):
        known = term.block.candidate.period
        if prior.drift(period / max(round(period / known), 1), known) < IN_STEP:
            return False
    return prior.holds(period)


def _standard_scores(series: Array, resolution: float) -> Array:
    """Return each row's distance from a robust level, in robust standard deviations."""
    n = len(series)
    size = min(max(n // _N_BLOCKS, _MIN_BLOCK), n)
    starts = np.linspace(0, n - size, math.ceil(n / size)).astype(np.intp)
    medians = np.median(series[starts[:, None] + np.arange(size)], axis=1)
    errors = series - np.interp(np.arange(n), starts + (size - 1) / 2, medians)
    std = max(np.median(np.abs(errors)) / _MEDIAN_SIZE, resolution / 2, 1e-6)
    return np.asarray(errors / std)


def _events(steps: Array, heights: Array) -> _Events:
    """Find the runs of outlying rows of one sign. One ordinary row ends no run."""
    rows = np.flatnonzero(np.abs(heights) > OUTLYING)
    steps, heights = steps[rows], heights[rows]
    is_apart = np.diff(steps, prepend=-np.inf) > 2
    is_first = is_apart | (np.diff(np.sign(heights), prepend=0) != 0)
    which = np.cumsum(is_first) - 1
    sizes = np.bincount(which, heights)
    return _Events(
        np.bincount(which, heights * steps) / sizes, sizes, np.bincount(which)
    )


def _lattices(events: _Events, steps: Array, step: float) -> list[Lattice]:
    """Return the surprising lattices through the largest events."""
    found, is_used = [], np.zeros(len(events.times), dtype=bool)
    for anchor in np.argsort(-np.abs(events.sizes))[:_N_ANCHORS]:
        relative = events.sizes / events.sizes[anchor]
        alike = np.flatnonzero(relative > _SMALLEST)
        n_rivals = int(np.count_nonzero(np.abs(relative) > _SMALLEST))
        # An event is timed to a step, or to a part of its width if its edges are soft.
        tolerance = max(1.0, events.widths[anchor] / 4)
        first = int(alike.searchsorted(anchor))
        for second in range(first + 1, min(first + 1 + _N_FOLLOWERS, len(alike))):
            if is_used[anchor] and is_used[alike[second]]:
                continue
            chosen, turns = _grown(events.times[alike], first, second, tolerance)
            members = alike[chosen]
            period, surprise = _judged(steps, events.times[members], turns, n_rivals)
            if surprise > 0:
                is_used[members] = True
                width = float(np.median(events.widths[members]))
                found.append(Lattice(period * step, width * step, surprise))
    return found


def _grown(
    times: Array, first: int, second: int, tolerance: float
) -> tuple[Array, Array]:
    """Return the events on the lattice that two of them start, and each one's turn.

    A line through those so far foretells the others, the less precisely the further
    they are. So it grows from the nearest outward.
    """
    members, turns = np.array([first, second]), np.array([0.0, 1.0])
    for _ in range(MAX_ROUNDS):
        period, origin = np.polyfit(turns, times[members], 1)
        nearest = np.rint((times - origin) / period)
        misses = np.abs(times - origin - period * nearest)
        spread = np.sum((turns - turns.mean()) ** 2)
        levers = 1 / len(turns) + (nearest - turns.mean()) ** 2 / spread
        is_new = (misses < tolerance * np.sqrt(1 + levers)) & ~np.isin(nearest, turns)
        if not is_new.any():
            break
        # First those that are foretold at least half as precisely as the best.
        new = np.flatnonzero(is_new & (1 + levers <= 4 * (1 + levers[is_new].min())))
        new = new[np.unique(nearest[new], return_index=True)[1]]
        members, turns = np.append(members, new), np.append(turns, nearest[new])
    return members, turns


def _judged(
    steps: Array, times: Array, turns: Array, n_events: int
) -> tuple[float, float]:
    """Return the period of some events on a lattice, and the module's surprise."""
    count = len(times)
    # Among many events, some fall in step wherever the noise has a rhythm in its size.
    if count < max(MIN_TURNS, _SMALLEST * n_events):
        return 0.0, 0.0
    period, origin = np.polyfit(turns, times, 1)
    places = np.arange(steps[0] + (origin - steps[0]) % period, steps[-1], period)
    n_places = max(int(np.isin(np.rint(places), steps).sum()), count)
    if count < _MIN_SHARE * n_places:
        return 0.0, 0.0
    window = 1 + np.ptp(times - period * turns)
    # The events could have fallen only where there are rows.
    span = np.ptp(steps.searchsorted(times)) + 1
    log_expected = (
        _log_choices(n_events, count)
        + math.lgamma(count - 1)
        + (count - 2) * math.log(window / span)
        + _log_choices(n_places, count)
    )
    return float(period), -log_expected


def _log_choices(n: int, k: int) -> float:
    return math.log(math.comb(n, k))
