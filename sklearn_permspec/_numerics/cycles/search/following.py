"""Giving a cycle a stochastic phase, by fitting its shape and its phase in turn."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ...arrays import Array
from ..clocks.own import StochasticPhase
from ..clocks.tracking import Rows, Track, track
from ..terms.folding import folding_for_fit

_WANDERS = 0.005 * 2.0 ** np.arange(6)  # In turns a turn. More is an AR(2) resonance.


@dataclass(frozen=True)
class Followed:
    """A clock, and twice the log likelihoods by which to judge it.

    Attributes
    ----------
    gain, steady_gain : over no cycle at all: of this clock, and of the best steady one.
    penalty : how much more its path claims than that, which is the penalty of choosing
        it.
    """

    phase_model: StochasticPhase
    gain: float
    steady_gain: float
    penalty: float


def follow(
    grid_index: Array,
    times: Array,
    values: Array,
    period: float,
    guess: Array | None = None,
) -> Followed | None:
    """Follow a cycle of about so many grid points, perhaps from a guess at its turns."""
    plain = Rows.of(grid_index, values, period)
    memory = _Shape(plain, _steady(plain, period), period).memory
    rows = plain.less(memory)
    steady = _Shape(rows, _steady(rows, period), period)
    none = -len(rows.values) * (np.log(np.var(rows.values) + 1e-300) + 1)
    turns = (
        _demodulated(rows, period)
        if guess is None
        else np.interp(rows.grid_index, grid_index, guess)
    )
    first = _Shape(rows, turns, period).tracked(rows.grid_index / period, _WANDERS[1:])
    shape = _Shape(rows, first.turns, period)
    wanders = _WANDERS
    for round_ in range(4):
        if round_ == 1:  # What a steady clock left had a longer memory than the noise.
            memory = _Shape(
                plain, np.interp(grid_index, rows.grid_index, shape.turns), period
            ).memory
            rows = plain.less(memory)
            shape = _Shape(rows, shape.turns, period)
        guide = _guide(rows.grid_index, shape.turns)
        found = shape.tracked(guide, wanders)
        shape = _Shape(rows, found.turns, period)
        wanders = _WANDERS[np.abs(np.log2(_WANDERS / found.wander)) < 1.5]
    if (
        not 0.7
        < (found.turns[-1] - found.turns[0]) * period / np.ptp(rows.grid_index)
        < 1.4
    ):
        return None

    n, step = (
        len(rows.values),
        (times[-1] - times[0]) / (grid_index[-1] - grid_index[0]),
    )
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
    gain, path = 2 * found.likelihood - none, -n * (np.log(shape.variance) + 1) - none
    steady_gain = -n * (np.log(steady.variance) + 1) - none
    return Followed(phase_model, gain, steady_gain, max(path - gain, 0))


class _Shape:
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

    def tracked(self, guide: Array, wanders: Array) -> Track:
        """Find its phase afresh."""
        return track(self.rows.values, guide, self.harmonics, self.variance, wanders)


def _n_harmonics(period: float, n_rows: int) -> int:
    return int(np.clip(min(period / 2.2, n_rows / 8), 1, 64))


def _steady(rows: Rows, period: float) -> Array:
    """Return the turns of the best steady clock within a tenth of a period."""
    grid = np.bincount(rows.grid_index - rows.grid_index[0], rows.values)
    count = _n_harmonics(period, len(rows.values))
    length = fft.next_fast_len(8 * len(grid), real=True)
    powers = np.abs(fft.rfft(grid, length)) ** 2
    tried = np.arange(0.9 * length / period, 1.1 * length / period, 1 / count)
    bins = np.rint(np.outer(tried, np.arange(1, count + 1))).astype(np.intp)
    best = tried[np.argmax(powers.take(bins, mode="clip").sum(axis=1))]
    return np.asarray(rows.grid_index * best / length)


def _demodulated(rows: Rows, period: float) -> Array:
    """Return the turns of the first harmonic."""
    places, guide = rows.grid_index - rows.grid_index[0], rows.grid_index / period
    turned = np.zeros(places[-1] + 1, complex)
    turned[places] = rows.values * np.exp(-2j * np.pi * guide)
    smooth = signal.fftconvolve(
        turned, signal.windows.hann(int(3 * period) | 1), "same"
    )
    return np.asarray(guide + np.unwrap(np.angle(smooth[places])) / (2 * np.pi))


def _guide(grid_index: Array, turns: Array) -> Array:
    """Return a steady clock, or one that drifts steadily if that leaves far less."""
    line, bend = (
        np.polynomial.Polynomial.fit(grid_index, turns, k)(grid_index) for k in (1, 2)
    )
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
