"""The clock of a cycle that runs free: each turn is a little longer or shorter."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array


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
    """

    times: Array
    turns: Array
    rates: tuple[float, float]
    wander: float
    memory: float
    noise: float
    gaps: tuple[tuple[float, float], ...] = ()

    @property
    def n_turns(self) -> float:
        """How many it has counted."""
        return float(self.turns[-1] - self.turns[0])

    @property
    def period(self) -> float:
        """The mean length of a turn."""
        return float(self.times[-1] - self.times[0]) / self.n_turns

    @property
    def coherence(self) -> float:
        """The number of turns in which the expected amplitude falls by a factor of e."""
        steady = np.linspace(self.turns[0], self.turns[-1], len(self.turns))
        # A drift loses the phase too, however smooth it is.
        drift = 6 * np.mean((self.turns - steady) ** 2) / self.n_turns
        return float(1 / (2 * np.pi**2 * max(self.wander**2, drift)))

    @property
    def period_stderr(self) -> float:
        """That of the mean period."""
        return float(self.period * self.wander / np.sqrt(self.n_turns))

    def turns_at(self, times: Array) -> Array:
        """Return the turns counted, or else expected."""
        return np.asarray(
            np.interp(times, self.times, self.turns) + self._beyond(times)
        )

    def doubt_at(self, times: Array) -> Array:
        """Return the variance of the phase, in turns. It is 0 where it was followed."""
        beyond = np.abs(self._beyond(times))
        return np.asarray(self.wander**2 * beyond * (1 + beyond / self.n_turns))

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
