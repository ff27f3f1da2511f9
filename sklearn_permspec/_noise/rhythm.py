"""A rhythm whose lines are too broad for any one of them to be a peak.

A heartbeat's period wanders, which smears each harmonic over a band about a multiple of
its frequency. Those bands are the teeth of a comb, and the noise shows only in the
troughs between them. So each tooth's mean power is divided by that of the greater
trough beside it, which is about 1 or less in any smooth spectrum. Each ratio becomes a
normal score z, and the first H teeth together score

    surprise = -log P(Z > sum(z) / sqrt(H)).

Noise has mild bumps of its own, which a long record would show beyond doubt. They are
allowed for as a variance that no length of record reduces.

References
----------
Wilson and Hilferty (1931), "The distribution of chi-square", Proceedings of the
    National Academy of Sciences 17, 684-688.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.numerics import Array

# Budgets: the teeth of a comb, and the step between combs in log frequency.
_N_TEETH = 6
_STEP = 0.02
# Tuned: the half widths of a tooth and of a trough, as shares of the teeth's spacing.
_TOOTH, _TROUGH = 0.12, 0.2
# Tuned: the mean and the variance of the log ratio that noise may have of its own.
_OWN_MEAN, _OWN_VARIANCE = 0.25, 0.25
_MOST_KNOWN = 6  # A budget: more sinusoids would trace a rhythm, but not foretell it.
_FEWEST_CYCLES = 4.0  # A bound: with fewer, a trough is narrower than its leakage.


class Rhythm(NamedTuple):
    """The most surprising comb, and the place of the tallest power in its teeth."""

    surprise: float
    peak: int


def strongest_rhythm(
    cycles: Array, powers: Array, width: float, known: Array
) -> Rhythm:
    """Score every comb of a finely sampled periodogram, and return the best.

    Frequencies are in cycles per record, and an independent ordinate takes `width` of
    them. A comb that holds several `known` sinusoids has been counted, and is left out.
    """
    # A faster rhythm has few harmonics, and would be confused with ringing noise.
    slowest, fastest = _FEWEST_CYCLES * width, cycles[-1] / 4
    spacings = np.exp(np.arange(np.log(slowest), np.log(fastest), _STEP))[:, None]
    spacings = spacings[
        _is_in_teeth(known / spacings, _N_TEETH).sum(axis=1) < _MOST_KNOWN
    ]
    if not len(spacings):
        return Rhythm(0.0, 0)

    totals = np.cumsum(powers[::-1])[::-1]
    edges = cycles - (cycles[1] - cycles[0]) / 2

    def mean_about(multiples: Array, reach: float) -> Array:
        low = np.interp(spacings * (multiples - reach), edges, totals)
        high = np.interp(spacings * (multiples + reach), edges, totals)
        return np.asarray((low - high) / reach)

    harmonics = np.arange(1, _N_TEETH + 1)
    troughs = mean_about(np.arange(_N_TEETH + 1) + 0.5, _TROUGH)
    greater = np.maximum(troughs[:, :-1], troughs[:, 1:]) + 1e-200
    scores = _normal_scores(
        mean_about(harmonics, _TOOTH) / greater,
        np.maximum(2 * _TOOTH * spacings / width, 1),
        2 * _TROUGH * spacings / width,
    )
    combined = scores.cumsum(axis=1) / np.sqrt(harmonics)
    combined[spacings * (harmonics + 0.5 + _TROUGH) > cycles[-1]] = -np.inf

    row, column = np.unravel_index(combined.argmax(), combined.shape)
    is_tooth = _is_in_teeth(cycles / spacings[row], int(harmonics[column]))
    peak = int(np.argmax(np.where(is_tooth, powers, 0)))
    return Rhythm(float(-special.log_ndtr(-combined[row, column])), peak)


def _is_in_teeth(multiples: Array, n_teeth: int) -> Array:
    nearest = np.clip(np.rint(multiples), 1, n_teeth)
    return np.asarray(np.abs(multiples - nearest) <= _TOOTH)


def _normal_scores(ratios: Array, n_above: Array, n_below: Array) -> Array:
    """Standardize ratios of the means of so many exponential ordinates.

    The cube root of such a mean is nearly normal, with the variance 1 / (9 n).
    """
    roots = np.cbrt(ratios / np.exp(_OWN_MEAN))
    above = (1 / n_above + _OWN_VARIANCE / 2) / 9
    below = (1 / n_below + _OWN_VARIANCE / 2) / 9
    difference = (1 - below) * roots - (1 - above)
    return np.asarray(difference / np.sqrt(below * roots**2 + above))
