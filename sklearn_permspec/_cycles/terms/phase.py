"""The stochastic phase of a cycle that runs free, and its hidden Markov model.

A row is shape(guide[t] + offset[t]) plus noise. The guide rises steadily, and the
offset takes a random walk on 128 points of the circle. `track` smooths it by the
forward-backward algorithm, and `filtered` runs forward only, for new rows. In
`likeliest_path` the offset holds still, but may jump, and the cycle may be off.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

from ..._utils.numerics import BATCH_SIZE, DECISIVE, Array

_STATES = 128  # A budget: the mean phase is far finer than these.
_OFFSETS = (np.arange(_STATES) / _STATES + 0.5) % 1 - 0.5
# How fast a random walk on those states loses each Fourier mode.
_DAMPING = 2 * (_STATES * np.sin(np.pi * np.arange(_STATES // 2 + 1) / _STATES)) ** 2

_RESTARTS = 1e-3  # Tuned: the chance in each turn that a cycle stops, or jumps.
_OFF = 0.3  # Tuned: the share of its amplitude below which a cycle is off.
_TAILS = 8.0  # Tuned: Student's degrees of freedom, since turns differ in shape too.


@dataclass(frozen=True, eq=False)
class StochasticPhase:
    """The turns counted up to some times, between which they grow evenly.

    Attributes
    ----------
    rates : the turns in a unit of time, before the first of those and after the last.
    wander : the standard deviation of the phase's step in one turn, in turns.
    memory, noise : for following new rows: the share of a row that the next one keeps,
        and the standard deviation of the rest, over the shape's.
    gaps : the start and end of each stretch, longer than a turn, that had no rows.
    latest, belief, recent : where the forward filter stopped, if rows have been taken
        in since: the time, the chance of each state, and the level's running sums with
        the last row's distance from that level.
    """

    times: Array
    turns: Array
    rates: tuple[float, float]
    wander: float
    memory: float
    noise: float
    gaps: tuple[tuple[float, float], ...] = ()
    latest: float = np.inf
    belief: Array | None = None
    recent: tuple[float, float, float] = (0.0, 0.0, np.nan)

    @property
    def n_turns(self) -> float:
        """The number of turns counted."""
        return float(self.turns[-1] - self.turns[0])

    @property
    def period(self) -> float:
        """The mean length of the turns that were seen."""
        ends = np.reshape(
            [self.times[0], *np.ravel(self.gaps), self.times[-1]], (-1, 2)
        )
        return float(np.diff(ends).sum() / np.diff(self.turns_at(ends)).sum())

    @property
    def straying(self) -> float:
        """The mean squared distance from a steady phase, in turns."""
        steady = np.linspace(self.turns[0], self.turns[-1], len(self.turns))
        return float(np.mean((self.turns - steady) ** 2))

    @property
    def coherence(self) -> float:
        """The turns in which the expected amplitude falls by a factor of e.

        After k turns of a random walk, it has fallen by exp(-2 pi² k wander²).
        """
        # A drift loses the phase too, though no sooner than the rate's spread allows.
        soonest = 1 / (np.sqrt(2) * np.pi * np.std(self.rates_by_turn()) + 1e-300)
        drift = self.n_turns / (12 * np.pi**2 * self.straying + 1e-300)
        return float(min(1 / (2 * np.pi**2 * self.wander**2), max(drift, soonest)))

    @property
    def period_stderr(self) -> float:
        """The standard error of the mean period."""
        return float(self.period * self.wander / np.sqrt(self.n_turns))

    def rates_by_turn(self) -> Array:
        """Return the turns counted in each mean period."""
        return np.diff(
            self.turns_at(np.arange(self.times[0], self.times[-1], self.period))
        )

    def turns_at(self, times: Array) -> Array:
        """Return the turns counted, or else expected."""
        return np.asarray(
            np.interp(times, self.times, self.turns) + self._beyond(times)
        )

    def doubt_at(self, times: Array) -> Array:
        """Return the variance of the phase, in turns. It is 0 where it was followed."""
        beyond = np.abs(self._beyond(times))
        return np.asarray(self.wander**2 * beyond * (1 + beyond / self.n_turns))

    def expected(self, times: Array, n_harmonics: int) -> Array:
        """Return the mean of exp(2 pi i h offset), for each row and harmonic h."""
        numbers, is_later = np.arange(1, n_harmonics + 1), times > self.latest
        doubts = self.doubt_at(times)
        known = np.ones((len(times), n_harmonics), complex)
        if self.belief is not None:
            known[is_later] = self.belief[:-1] @ _waves(n_harmonics)
            doubts[is_later] -= self.doubt_at(np.array(self.latest))
        return np.asarray(known * np.exp(-2 * np.pi**2 * np.outer(doubts, numbers**2)))

    def filtered(
        self, times: Array, values: Array, origin: float, shape: Array, step: float
    ) -> tuple[Array, "StochasticPhase"]:
        """Return the cycle in rows at distinct, ascending times, given no later row.

        The level is an exponential mean over two turns. What it leaves is whitened as
        the training rows were, and so is the shape. Also return the filter's last
        state.
        """
        numbers, period = np.arange(1, len(shape) + 1), self.period
        if self.belief is not None and times[0] > self.latest:
            before, belief, (*sums, last) = self.latest, self.belief, self.recent
        else:
            before, sums, last = times[0], [0.0, 0.0], np.nan
            belief = np.append(_about_zero(self.doubt_at(times[:1]).item()), 0)
        seen = shape * (1 - self.memory * np.exp(-2j * np.pi * numbers * step / period))
        variance = self.noise**2 * float(np.sum(np.abs(seen) ** 2)) / 2 + 1e-300
        kept, terms = np.exp(-step / (2 * period)), [values, np.ones(len(values))]
        totals, _ = signal.lfilter([1], [1, -kept], terms, zi=kept * np.c_[sums])
        values = values - totals[0] / totals[1]
        recent = (*totals[:, -1], values[-1])
        if self.memory:
            follows = np.diff(times, prepend=before) < 1.5 * step
            earlier = np.where(follows, np.append(last, values[:-1]), np.nan)
            values = values - self.memory * earlier
        guide = self.turns_at(np.append(before, times)) - origin
        offsets, belief = _forward(
            values, guide, seen, variance, 1.5 * self.wander, belief
        )
        waves = np.exp(2j * np.pi * np.outer(guide[1:], numbers))
        after = replace(self, latest=times[-1], belief=belief, recent=recent)
        return ((offsets * waves) @ shape).real, after

    def is_new(self, times: Array, step: float) -> Array:
        """Mark the times outside the training rows, or in a gap of more than a turn."""
        edges = [
            self.times[0] - step / 2,
            *np.ravel(self.gaps),
            self.times[-1] + step / 2,
        ]
        return np.asarray(np.searchsorted(edges, times) % 2 == 0)

    def extended(self, times: Array, turns: Array) -> "StochasticPhase":
        """Add what was counted at earlier or later times."""
        times, order = np.unique(np.append(self.times, times), return_index=True)
        return replace(self, times=times, turns=np.append(self.turns, turns)[order])

    def _beyond(self, times: Array) -> Array:
        beyond = times - np.clip(times, self.times[0], self.times[-1])
        return np.asarray(beyond * np.where(beyond < 0, *self.rates))


class Rows(NamedTuple):
    """Values at ascending grid points."""

    grid_index: Array
    values: Array

    @classmethod
    def of(cls, grid_index: Array, values: Array, period: float) -> "Rows":
        """Take out all that is slower than a period of so many grid points."""
        places = grid_index - grid_index[0]
        grid = [np.bincount(places, values - values.mean()), np.bincount(places)]
        window = signal.windows.hann(int(4 * period) | 1)[None]
        sums, weights = signal.fftconvolve(grid, window, "same", axes=1)[:, places]
        values = values - values.mean() - sums / weights
        return cls(grid_index, values)

    def less(self, memory: float) -> "Rows":
        """Keep the rows that follow another, less a share of that one."""
        follows = np.flatnonzero(np.diff(self.grid_index) == 1)
        if 2 * len(follows) < len(self.grid_index):
            return self
        return Rows(
            self.grid_index[follows + 1],
            self.values[follows + 1] - memory * self.values[follows],
        )


class Track(NamedTuple):
    """The expected phase in each row, the likeliest step, and its log likelihood."""

    turns: Array
    wander: float
    likelihood: float


def track(
    values: Array,
    guide: Array,
    shape: Array,
    variance: float,
    wanders: Array,
    first_doubt: float = np.inf,
) -> Track:
    """Find the phase of a shape, which is given by its harmonics.

    `guide` is a rising guess at it, in turns, whose variance in the first row is
    `first_doubt`. `wanders` are the steps to try, in turns a turn.
    """
    # The offset is held for an eighth of a turn, or for up to half of a short one.
    n_parts = np.clip(len(guide) / (np.ptp(guide) + 1e-9) / 6, 2, 8)
    starts = np.flatnonzero(np.diff(np.floor(n_parts * (guide - guide[0])), prepend=-1))
    middles = np.add.reduceat(guide, starts) / np.diff(starts, append=len(guide))
    logs = -_squared_errors(values, guide, shape, starts) / (2 * variance)
    tops = logs.max(axis=1)
    chances = np.exp(logs - tops[:, None]) + 1e-200

    # A step far finer than the states must still be able to leave one.
    variances = np.outer(np.square(wanders), np.diff(middles, prepend=middles[0]))
    usual = np.median(variances[:, 1:] if len(starts) > 1 else variances, axis=1)
    kernels = np.maximum(fft.irfft(np.exp(-np.outer(usual, _DAMPING))), 1e-16)
    moves = np.array([linalg.circulant(kernel) for kernel in kernels])
    is_gap = variances[0] > 4 * usual[0]

    def moved(state: Array, step: int, which: slice) -> Array:
        if not is_gap[step]:
            return np.asarray(state @ moves[which])
        gains = np.exp(-variances[which, step, None, None] * _DAMPING)
        return np.asarray(
            np.maximum(fft.irfft(fft.rfft(state) * gains), _RESTARTS / _STATES)
        )

    # Forward, for every step at once.
    state = np.tile(_about_zero(first_doubt), (len(wanders), 1, 1))
    forward = np.empty((len(starts), *state.shape))
    totals = np.empty((len(starts), len(wanders), 1, 1))
    for step, chance in enumerate(chances):
        state = (moved(state, step, slice(None)) if step else state) * chance
        totals[step] = total = state.sum(axis=2, keepdims=True)
        forward[step] = state = state / total
    likelihoods = np.log(totals).sum(axis=0).ravel()
    best = int(np.argmax(likelihoods))
    # Backward, for the likeliest. The phase is the posterior's circular mean.
    posterior, later = forward[:, best, 0], np.ones((1, 1, _STATES))
    for step in range(len(starts) - 1, 0, -1):
        later = moved(later * chances[step], step, slice(best, best + 1))
        later /= later.sum()
        posterior[step - 1] *= later[0, 0]
    means = np.unwrap(np.angle(posterior @ _waves(1)[:, 0])) / (2 * np.pi)
    return Track(
        np.maximum.accumulate(guide + np.interp(guide, middles, means)),
        float(wanders[best]),
        float(likelihoods[best] + tops.sum() - len(values) / 2 * np.log(variance)),
    )


def switch_cost(n_rows: int) -> float:
    """Return the deviance that a start, a stop or a jump costs: its time and phase."""
    return float(2 * np.log(n_rows * _STATES) + DECISIVE)


def likeliest_path(
    values: Array, guide: Array, shape: Array, variance: float, *, may_jump: bool
) -> Array:
    """Return each row's offset by Viterbi's algorithm, in turns; NaN where off."""
    size = max(int(len(guide) / (np.ptp(guide) + 1e-9) / 2), 3)  # Half a turn.
    starts = np.arange(0, len(guide), size)
    errors = _squared_errors(values, guide, shape, starts)
    if not may_jump:
        errors = errors[:, :1]
    silent = np.add.reduceat(values**2, starts)
    # A cycle that is only weaker for a while is still on.
    silent += (1 - 2 * _OFF) * size * np.sum(np.abs(shape) ** 2) / 2
    costs, price = np.column_stack([errors, silent]) / variance, switch_cost(len(guide))
    # Each state's least cost so far: by staying, or by a switch from the best.
    for before, cost in pairwise(costs):
        cost += np.minimum(before - before.min(), price)
    states = [costs[-1].argmin()]
    for cost in costs[-2::-1]:
        states.append(
            states[-1] if cost[states[-1]] <= cost.min() + price else cost.argmin()
        )
    offsets = np.append(np.arange(errors.shape[1]) / _STATES, np.nan)
    return offsets[states[::-1]].repeat(size)[: len(guide)]


def _squared_errors(values: Array, guide: Array, shape: Array, starts: Array) -> Array:
    """Sum them from each start to the next, at each offset."""
    fine = _STATES * max(8, len(shape) // 16)
    table = np.tile(fft.irfft(np.append(0, shape), fine) * fine / 2, 2)
    shifted = sliding_window_view(table, fine)[:, :: fine // _STATES]
    places, sums = np.rint(guide * fine).astype(np.int64) % fine, []
    for part in np.array_split(
        np.arange(len(starts)), 1 + len(values) * _STATES // BATCH_SIZE
    ):
        if len(part):
            first, stop = np.append(starts, len(values))[[part[0], part[-1] + 1]]
            errors = values[first:stop, None] - shifted[places[first:stop]]
            sums.append(np.add.reduceat(errors**2, starts[part] - first))
    return np.vstack(sums)


def _about_zero(variance: float) -> Array:
    chances = np.exp(-(_OFFSETS**2) / (2 * variance + _STATES**-2.0))
    return np.asarray(chances / chances.sum())


def _waves(n_harmonics: int) -> Array:
    return np.exp(2j * np.pi * np.outer(_OFFSETS, np.arange(1, n_harmonics + 1)))


def _forward(
    values: Array,
    guide: Array,
    shape: Array,
    variance: float,
    wander: float,
    belief: Array,
) -> tuple[Array, Array]:
    """Return each row's posterior mean of exp(2 pi i h offset), and the last belief.

    The last state stands for a cycle that has stopped, and counts as 0. `values` is NaN
    where a row says nothing, and `guide` begins where `belief` held.
    """
    numbers, waves = np.arange(1, len(shape) + 1), _waves(len(shape))
    state, stopped = belief[:-1], belief[-1]
    harmonics = np.empty((len(values), len(shape)), complex)
    for row, turns in enumerate(np.diff(guide)):
        state = np.fft.irfft(
            np.fft.rfft(state) * np.exp(-(wander**2) * turns * _DAMPING)
        )
        # A cycle may stop, or start again in any phase.
        state = np.maximum(state, 0) + _RESTARTS * turns / _STATES
        stopped += _RESTARTS * turns
        if not np.isnan(values[row]):
            turned = shape * np.exp(2j * np.pi * numbers * guide[row + 1])
            errors = values[row] - np.append((waves @ turned).real, 0)
            chances = (1 + errors**2 / (_TAILS * variance)) ** (-(_TAILS + 1) / 2)
            state, stopped = state * chances[:-1], stopped * chances[-1]
        total = state.sum() + stopped
        state, stopped = state / total, stopped / total
        harmonics[row] = state @ waves
    return harmonics, np.append(state, stopped)
