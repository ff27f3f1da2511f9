"""Periods that are known exactly: those that the user gives, and the calendar's."""

from dataclasses import dataclass

import numpy as np

from .._utils.numerics import Array
from .._utils.series import FINE, MIN_SEPARATION, Sampling

_DRIFT = 0.005  # A fact: the mains seldom strays by a larger share of its frequency.
_N_HARMONICS = 12  # A budget of alpha: the harmonics that are sought from the start.
_CALENDAR_HARMONICS = 12  # A bound: higher ones lie too densely to be told from chance.
OBJECTION = 4.0  # A bound, in standard errors: chance gets so far once in 16,000.
_FARTHEST = 0.75  # A bound, in Fourier bins: a line further off is another sinusoid.


def are_sought(cycles: Array, fundamentals: Array, known: Array) -> Array:
    """Mark the points of a fine grid that lie at a given frequency's harmonics.

    Higher harmonics are sought as lower ones are found: up to twice the highest `known`
    frequency. Each has a narrow band about it, so that a tone which drifts goes whole.
    """
    is_sought = np.zeros(len(cycles), dtype=bool)
    for fundamental in fundamentals:
        highest = max(_N_HARMONICS, 2 * np.rint(known.max(initial=0) / fundamental))
        nearest = fundamental * np.clip(np.rint(cycles / fundamental), 1, highest)
        reach = np.maximum(_DRIFT * nearest, 0.501 / FINE)
        is_sought |= np.abs(cycles - nearest) <= reach
    return is_sought


@dataclass(frozen=True)
class ExactPeriods:
    """Periods at whose harmonics a sinusoid is held, unless the data clearly object."""

    periods: tuple[float, ...] = ()
    n_harmonics: float = _CALENDAR_HARMONICS

    def frequencies(self, cycles: Array, stderrs: Array, sampling: Sampling) -> Array:
        """Return the harmonic at which to hold each frequency; NaN to leave it free.

        Earlier sinusoids have the first claim to a harmonic.
        """
        exact, current = np.full(len(cycles), np.nan), cycles.copy()
        if not self.periods:
            return exact
        fundamentals = sampling.duration / np.array(self.periods)
        nyquist = np.inf if sampling.grid_index is None else sampling.n_steps / 2
        for index, (own, stderr) in enumerate(zip(cycles, stderrs, strict=True)):
            multiples = np.clip(np.rint(own / fundamentals), 1, self.n_harmonics)
            harmonics = multiples * fundamentals
            nearest = harmonics[np.abs(harmonics - own).argmin()]
            reach = min(OBJECTION * stderr + 1e-9 * own, _FARTHEST)
            if np.isclose(nearest, nyquist, rtol=1e-9):
                # Beside it, a frequency trades off almost freely with its amplitude.
                nearest, reach = nyquist, max(reach, 2 * MIN_SEPARATION)
            is_free = np.all(
                np.abs(np.delete(current, index) - nearest) >= MIN_SEPARATION
            )
            if abs(nearest - own) <= reach and nearest <= nyquist and is_free:
                exact[index] = current[index] = nearest
        return exact
