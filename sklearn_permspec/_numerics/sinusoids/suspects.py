"""Finding the likely sinusoids before any noise model can absorb them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from .fitting import add_sinusoid
from .least_squares import minimize
from .model import Fit, Problem, Terms
from .peaks import OVERSAMPLE, best_peak, fine_spectrum

# With fewer cycles than this in the record, a sinusoid resembles a smooth drift.
FEW_CYCLES = 3.5

_MAX_SUSPECTS = 12
_BACKGROUND_BINS = 24


def take_out_suspects(problem: Problem, terms: Terms) -> Fit:
    """Fit each narrow peak that stands clear of the spectrum around it."""
    assert problem.noise_family is not None
    spectrum = fine_spectrum(problem)
    # The decay model flattens a red spectrum, but cannot imitate a sinusoid.
    decays = problem.noise_family.decays
    noise_held = replace(problem, noise_family=None)
    fit = minimize(problem, terms, decays.fit(problem.values))
    for _ in range(min(_MAX_SUSPECTS, len(problem.values) // 10)):
        if np.mean(fit.residual**2) < 1e-16:
            break
        errors = fit.noise.whiten(fit.residual)
        is_allowed = partial(_is_suspect, spectrum.cycles, fit.terms.cycles)
        cycles = best_peak(problem, fit, spectrum, errors, is_allowed)
        if cycles is None:
            break
        fit = add_sinusoid(noise_held, fit, cycles)
        fit = replace(fit, noise=decays.fit(fit.residual))
    return fit


def _is_suspect(grid: Array, taken: Array, heights: Array) -> Array:
    powers = heights.astype(np.float64) ** 2
    # Against a known background, noise would pass in about one series in fifty.
    threshold = (np.log(max(grid[-1], 2.0)) + 4) * _background(powers)
    return np.asarray((powers > threshold) & is_apart(grid, taken))


def is_apart(grid: Array, taken: Array) -> Array:
    """Mark where one more sinusoid would not join a cluster.

    A cluster can mimic a drift or a bump, and then each member makes the others seem
    indispensable. A true neighbour is found once the first has been subtracted.
    """
    is_free = grid >= (FEW_CYCLES if np.any(taken < FEW_CYCLES) else 0)
    for cycles in taken:
        is_free &= np.abs(grid - cycles) >= 1
    return is_free


def _background(powers: Array) -> Array:
    """Estimate the mean power near each frequency from running medians."""
    width = min(_BACKGROUND_BINS * OVERSAMPLE, len(powers))
    hop = max(width // 4, 1)
    windows = np.lib.stride_tricks.sliding_window_view(powers, width)[::hop]
    centres = np.arange(len(windows)) * hop + width / 2
    medians = np.interp(np.arange(len(powers)), centres, np.median(windows, axis=1))
    background: Array = medians / np.log(2) + 1e-30
    return background
