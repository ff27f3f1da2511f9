"""Following a cycle whose phase wanders: its shape and its phase are fitted in turn.

Given the phase of each row, `Shape` is a regression on harmonics. Given the shape, the
phase is the posterior mean of the hidden Markov model in ``terms/phase.py``. Periods
are in steps here, and the rows have lost their level and their memory of one step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ..._utils.numerics import DECISIVE, Array, standardize
from ..terms.folding import folding_for_fit
from ..terms.phase import Rows, StochasticPhase, Track, track
from ..terms.prior import Candidate

# A budget of steps, in turns a turn. More is an AR(2) resonance.
_WANDERS = 0.005 * 2.0 ** np.arange(6)
_ROUNDS = 4  # A budget: of the shape and the phase, and of sweeps for one shape.
_KNOTS_IN_A_TURN = 8  # A fact: they hold all that the track does.
_MAX_HARMONICS = 64  # A budget.
NEARBY = 0.1  # A budget: periods within this share of a guess are searched with it.
_SAME_CYCLE = (0.7, 1.4)  # A bound on the rate, over the guess: half an octave.
_BRIEF = 5.0  # Tuned, in turns: ringing noise seems to keep its phase up to so long.
# Tuned: ringing noise has this share of its power in one harmonic, and its amplitude
# varies by this share of its mean. Rayleigh's distribution has 0.52.
_PURE, _RAYLEIGH = 0.95, 0.45
_DRIFTING = 20.0  # Tuned: a rate drifts if that leaves so many times less variance.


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
    none = _deviance(rows, np.var(rows.values) + 1e-300)

    # A rough track, from the first harmonic alone or from the guess.
    if guess is None:
        turns = _demodulated(rows, period)
    else:
        turns = np.interp(rows.grid_index, grid_index, guess)
    first = Shape(rows, turns, period).tracked(rows.grid_index / period, _WANDERS[1:])

    shape, wanders = Shape(rows, first.turns, period), _WANDERS
    for round_ in range(_ROUNDS):
        if round_ == 1:  # What a steady phase left had a longer memory than the noise.
            turns = np.interp(grid_index, rows.grid_index, shape.turns)
            memory = Shape(plain, turns, period).memory
            rows = plain.less(memory)
            shape = Shape(rows, shape.turns, period)
        guide = _guide(rows.grid_index, shape.turns)
        found = shape.tracked(guide, wanders)
        shape = Shape(rows, found.turns, period)
        if round_ > 0 and steady.deviance + 2 * found.likelihood < DECISIVE:
            break  # It is hopelessly near the steady one.
        # Next time, only the likeliest step and its two neighbours.
        wanders = _WANDERS[np.abs(np.log2(_WANDERS / found.wander)) < 1.5]
    rate = (found.turns[-1] - found.turns[0]) / np.ptp(rows.grid_index)
    if not _SAME_CYCLE[0] < rate * period < _SAME_CYCLE[1]:
        return None

    step = (times[-1] - times[0]) / (grid_index[-1] - grid_index[0])
    count = min(int(_KNOTS_IN_A_TURN * np.ptp(grid_index) / period), 4 * len(guide))
    knots = np.linspace(grid_index[0], grid_index[-1], count + 2)
    smooth = np.polynomial.Polynomial.fit(rows.grid_index, guide, 2)
    phase_model = StochasticPhase(
        times=times[0] + step * (knots - grid_index[0]),
        turns=smooth(knots) + np.interp(knots, rows.grid_index, found.turns - guide),
        rates=tuple(smooth.deriv()(knots[[0, -1]]) / step),
        wander=_measured_wander(found, guide),
        memory=memory,
        noise=float(
            np.sqrt(shape.variance / (np.var(rows.values - shape.left) + 1e-300))
        ),
        gaps=tuple(
            (float(times[k] + step / 2), float(times[k + 1] - step / 2))
            for k in np.flatnonzero(np.diff(grid_index) > period)
        ),
    )
    gain, path_gain = none + 2 * found.likelihood, none - shape.deviance
    rings = phase_model.coherence < _BRIEF and shape.rings(period)
    penalty = max(path_gain - gain, 0)
    return Followed(phase_model, gain, none - steady.deviance, penalty, rings)


def _deviance(rows: Rows, variance: float) -> float:
    """Return minus twice the normal log likelihood, at the likeliest variance."""
    return float(len(rows.values) * (np.log(variance) + 1))


class Shape:
    """The harmonics of some rows on a phase, each shrunk by the noise about it.

    Attributes
    ----------
    left, variance : what it leaves of the rows, and the variance of that.
    """

    def __init__(self, rows: Rows, turns: Array, period: float) -> None:
        self.rows, self.turns, n = rows, turns, len(turns)
        folding = folding_for_fit(turns, _n_harmonics(period, n), 0)
        values = rows.values - rows.values.mean()
        # The phases are spread nearly evenly, so a few sweeps give least squares.
        sizes, left = np.zeros((1, _n_harmonics(period, n)), complex), values
        for _ in range(_ROUNDS):
            change = folding.sums(left)
            curve = folding.values(change)
            step = (curve @ left) / (curve @ curve + 1e-300)
            sizes, left = sizes + step * change, left - step * curve
        # A Wiener filter, with the residual's mean power in each harmonic's band.
        grid = np.bincount(rows.grid_index - rows.grid_index[0], left)
        powers = np.cumsum(np.abs(fft.rfft(grid)) ** 2) * 4 / n**2
        edges = (np.arange(sizes.size + 1) + 0.5) * len(grid) / period
        edges = np.minimum(edges.astype(np.intp), len(powers) - 1)
        noise = np.diff(powers[edges]) / np.maximum(np.diff(edges), 1)
        sizes *= np.maximum(1 - 2 * noise / (np.abs(sizes) ** 2 + 1e-300), 0.01)
        self.harmonics, self.left = sizes[0], values - folding.values(sizes)
        self.variance = float(np.var(self.left) + 1e-6 * np.var(values) + 1e-300)

    @property
    def deviance(self) -> float:
        """That of what it leaves, as if the phase were known."""
        return _deviance(self.rows, self.variance)

    @property
    def memory(self) -> float:
        """The share of what it leaves in a row that the next row keeps."""
        pairs = np.flatnonzero(np.diff(self.rows.grid_index) == 1)
        if 2 * len(pairs) < len(self.left):
            return 0.0
        first, second = self.left[pairs], self.left[pairs + 1]
        return float(np.clip(first @ second / (first @ first + 1e-300), 0, 1))

    def rings(self, period: float) -> bool:
        """Tell whether it is a sinusoid whose size varies as filtered noise's does."""
        powers = np.abs(self.harmonics) ** 2
        turned = self.rows.values * np.exp(-2j * np.pi * self.turns)
        sizes = np.abs(signal.fftconvolve(turned, _window(period), "same"))
        is_sinusoid = powers.max() > _PURE * powers.sum()
        return bool(is_sinusoid and sizes.std() > _RAYLEIGH * sizes.mean())

    def tracked(self, guide: Array, wanders: Array) -> Track:
        """Find its phase afresh."""
        return track(self.rows.values, guide, self.harmonics, self.variance, wanders)


def _n_harmonics(period: float, n_rows: int) -> int:
    """Keep them below the Nyquist frequency, with four rows to each coefficient."""
    most = min(period / (2 * (1 + NEARBY)), n_rows / 8)
    return int(np.clip(most, 1, _MAX_HARMONICS))


def _steady(rows: Rows, period: float) -> Array:
    """Return the turns of the best steady phase near a period, by harmonic sums."""
    grid = np.bincount(rows.grid_index - rows.grid_index[0], rows.values)
    count = _n_harmonics(period, len(rows.values))
    length = fft.next_fast_len(8 * len(grid), real=True)
    powers = np.abs(fft.rfft(grid, length)) ** 2
    tried = np.arange(
        (1 - NEARBY) * length / period, (1 + NEARBY) * length / period, 1 / count
    )
    bins = np.rint(np.outer(tried, np.arange(1, count + 1))).astype(np.intp)
    best = tried[np.argmax(powers.take(bins, mode="clip").sum(axis=1))]
    return np.asarray(rows.grid_index * best / length)


def _window(period: float) -> Array:
    return np.asarray(signal.windows.hann(int(3 * period) | 1))


def _demodulated(rows: Rows, period: float) -> Array:
    """Return the turns of the first harmonic, by complex demodulation."""
    places, guide = rows.grid_index - rows.grid_index[0], rows.grid_index / period
    turned = np.zeros(places[-1] + 1, complex)
    turned[places] = rows.values * np.exp(-2j * np.pi * guide)
    smooth = signal.fftconvolve(turned, _window(period), "same")
    return np.asarray(guide + np.unwrap(np.angle(smooth[places])) / (2 * np.pi))


def _guide(grid_index: Array, turns: Array) -> Array:
    """Return a steady phase, or one that drifts steadily if that leaves far less."""
    axes = np.linalg.qr(
        np.vander(standardize(grid_index.astype(float)), 3, increasing=True)
    )[0]
    _, line, bend = np.cumsum(axes * (turns @ axes), axis=1).T
    is_drifting = _DRIFTING * np.var(turns - bend) < np.var(turns - line)
    return np.asarray(bend if is_drifting and np.all(np.diff(bend) > 0) else line)


def _measured_wander(found: Track, guide: Array) -> float:
    """Return the step that the turns show, if that is more than the track assumed."""
    # Far from a spike the track only averages, so they are timed at the sharpest phase.
    eighths = np.arange(found.turns[0], found.turns[-1], 1 / 8)
    passed = np.interp(eighths, found.turns, guide)
    steps = passed[8:] - passed[:-8] - 1
    squares = (np.mean(steps[k::8] ** 2) for k in range(min(len(steps), 8)))
    return max(float(np.sqrt(max(squares, default=0))), found.wander / np.sqrt(2))
