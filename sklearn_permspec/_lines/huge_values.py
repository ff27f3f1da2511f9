"""Pulling in a few huge values, which would otherwise pass for the noise's size.

A value is huge if it lies over four robust standard deviations from what is expected.
It is moved in to that limit, or less far if over a twentieth of the values would move.
Huge values that recur at even intervals are a signal, so those stay as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .._noise.model import OUTLYING
from .._noise.rhythm import Rhythm, strongest_rhythm
from .._permutation.significance import ranks
from .._utils.numerics import Array, magnitude
from .._utils.series import Series
from .periodogram import background_rows, grid_for, pole_of

_MOST = 0.05  # Tuned: the largest share of the values that counts as a few.
_FEWEST_TO_RECUR = 4  # A fact: three are often evenly spaced by chance.
_RECURRING = 4.0  # Tuned, in log probability: chance gives so tall a peak 1 time in 50.
_N_SLOW = 32  # A budget: the ordinates that show how much the events cluster.
_ROUNDS = 3  # A budget: each round of a fit shrinks the huge values' sway many times.


class Tamed(NamedTuple):
    """Values with the huge ones pulled in.

    Attributes
    ----------
    values : the very array that was given, if none was moved.
    recurrence : the rhythm of huge values that were left in because they recur.
    """

    values: Array
    recurrence: Rhythm | None = None


class _Innovations(NamedTuple):
    """A series as `expected` plus AR(1) noise, whose errors have relative `sizes`."""

    expected: Array
    pole: float
    errors: Array
    sizes: Array

    def series_with(self, errors: Array) -> Array:
        """Return the values that other errors would have made."""
        return np.asarray(self.expected + signal.lfilter([1], [1, -self.pole], errors))


def without_huge_values(series: Series) -> Tamed:
    """Pull in values that are far from the median, or from the covariates' fit.

    Unless they recur, the result does not depend on the order of the rows, so a
    permutation test of it is still exact.
    """
    expected = _robust_fit(series, 0)
    deviations = series.values - expected
    return _tamed(series, _Innovations(expected, 0.0, deviations, _row_sizes(series)))


def without_huge_innovations(series: Series) -> Tamed:
    """Pull in values that are far from what a line and the value before foretell.

    That finds outliers in noise that drifts, and shifts in level too.
    """
    # An outlier makes two innovations huge, so the plain ones are pulled in first.
    expected = _robust_fit(series, 1)
    deviations = series.values - expected
    plain = _tamed(series, _Innovations(expected, 0.0, deviations, _row_sizes(series)))
    if plain.recurrence is not None:
        return plain
    series = replace(series, values=plain.values)
    return _tamed(series, _innovations(series, expected))


def ranked_innovations(series: Series, resolution: float) -> Series:
    """Rebuild a series from its innovations' ranks. `resolution` is as in `ranks`."""
    found = _innovations(series, _robust_fit(series, 1))
    scores = ranks(found.errors / found.sizes, resolution) / len(found.errors)
    errors = (scores - scores.mean()) * found.sizes
    return replace(series, values=found.series_with(errors) - found.expected)


def about_a_trend(series: Series, degree: int) -> Array:
    """Pull in values that are far from a polynomial, whether or not they recur."""
    expected = _robust_fit(series, degree)
    deviations = series.values - expected
    pulled = clipped(deviations, _row_sizes(series))
    return series.values if pulled is deviations else np.asarray(expected + pulled)


def _innovations(series: Series, expected: Array) -> _Innovations:
    """Describe what a line leaves as AR(1) noise, or as white if the rows differ."""
    deviations, sizes = series.values - expected, _row_sizes(series)
    steps = series.sampling.grid_index
    if steps is None or series.errors is not None:
        return _Innovations(expected, 0.0, deviations, sizes)
    pole = pole_of(clipped(deviations, sizes))
    # The first row has none before it, and a row after a gap may have moved further.
    stationary = 1 / np.sqrt(1 - pole**2)
    sizes = np.minimum(1 + pole * (np.diff(steps, prepend=-1) - 1), stationary)
    sizes[0] = stationary
    return _Innovations(
        expected, pole, signal.lfilter([1, -pole], 1, deviations), sizes
    )


def _row_sizes(series: Series) -> Array:
    if series.errors is None:
        return np.ones(len(series.values))
    return np.asarray(series.errors / series.errors.min())


def _robust_fit(series: Series, degree: int) -> Array:
    """Fit a polynomial and the covariates, so that huge values hardly sway them."""
    values, sizes = series.values, _row_sizes(series)
    fitted = np.full(len(values), _median(values))
    if series.covariates is None and degree == 0:
        return fitted
    rows = background_rows(series, degree)
    if series.covariates is not None:  # They may explain the huge values.
        fitted = (rows @ values) @ rows
    for _ in range(_ROUNDS):
        fitted = fitted + (rows @ clipped(values - fitted, sizes)) @ rows
    return fitted


def _median(values: Array) -> complex:
    if np.iscomplexobj(values):
        return complex(np.median(values.real), np.median(values.imag))
    return float(np.median(values))


def clipped(deviations: Array, sizes: Array) -> Array:
    """Pull in the huge ones among deviations, given each row's relative size."""
    distances = np.abs(deviations) / sizes
    ordered = np.sort(distances)
    # Where most values are tied, as rare counts are, the others give the scale.
    others = ordered[ordered > 0] if ordered[len(ordered) // 2] == 0 else ordered
    if not len(others):
        return deviations
    std = others[len(others) // 2] / special.ndtri(0.75)
    limit = max(OUTLYING * std, ordered[-1 - int(_MOST * len(ordered))])
    if ordered[-1] <= limit:
        return deviations
    return np.asarray(deviations * (limit / np.maximum(distances, limit)))


def _tamed(series: Series, innovations: _Innovations) -> Tamed:
    """Rebuild a series with its huge innovations pulled in, unless they recur."""
    pulled = clipped(innovations.errors, innovations.sizes)
    if pulled is innovations.errors:
        return Tamed(series.values)
    recurrence = _recurrence(series, innovations.errors - pulled)
    if recurrence is not None:
        return Tamed(series.values, recurrence)
    return Tamed(innovations.series_with(pulled))


def _recurrence(series: Series, excess: Array) -> Rhythm | None:
    """Return the rhythm of the huge values of the prevailing sign, if they have one."""
    excess = excess.real / magnitude(excess)
    events = np.sqrt(np.maximum(excess * np.sign(excess.sum()), 0))
    if np.count_nonzero(np.diff(events > 0, prepend=False)) < 2 * _FEWEST_TO_RECUR - 1:
        return None
    grid = grid_for(series.sampling, 0.0)
    events -= events.mean()
    powers = grid.sums(events) / (events @ events)
    rhythm = strongest_rhythm(grid.cycles, powers, grid.cell_width, np.empty(0))
    # Events that skip some turns leave no deep troughs, but still a sharp peak.
    is_fast = grid.cycles >= _FEWEST_TO_RECUR
    sharp = powers[is_fast].max(initial=0) / max(
        np.mean(powers[: _N_SLOW * grid.cell_size]), 1
    )
    if max(rhythm.surprise, sharp) > np.log(grid.n_cells) + _RECURRING:
        return rhythm
    return None
