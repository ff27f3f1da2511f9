"""Periods that are known exactly: those that the user gives, and the calendar's."""

import numpy as np

from .._utils.numerics import Array
from .._utils.series import FINE, MIN_SEPARATION

_DRIFT = 0.005  # A fact: the mains seldom strays by a larger share of its frequency.
_N_HARMONICS = 12  # A budget of alpha: the harmonics that are sought from the start.
CALENDAR_HARMONICS = 12  # A bound: higher ones lie too densely to be told from chance.
_OBJECTION = 4.0  # A bound, in standard errors: chance gets so far once in 16,000.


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


def exact_frequencies(
    cycles: Array, stderrs: Array, fundamentals: Array, n_harmonics: float
) -> Array:
    """Return the harmonic at which to hold each frequency; NaN if the data object.

    Earlier sinusoids have the first claim to a harmonic.
    """
    exact, current = np.full(len(cycles), np.nan), cycles.copy()
    for index, (own, stderr) in enumerate(zip(cycles, stderrs, strict=True)):
        harmonics = fundamentals * np.clip(np.rint(own / fundamentals), 1, n_harmonics)
        nearest = harmonics[np.abs(harmonics - own).argmin()]
        # A whole Fourier bin away, it would be another sinusoid.
        is_near = abs(nearest - own) <= min(_OBJECTION * stderr + 1e-9 * own, 0.75)
        others = np.delete(current, index)
        if is_near and np.all(np.abs(others - nearest) >= MIN_SEPARATION):
            exact[index] = current[index] = nearest
    return exact
