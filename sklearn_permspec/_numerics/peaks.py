"""Where to start a new sinusoid."""

import numpy as np

from .arrays import Array, standardize
from .least_squares import MIN_SEPARATION, free_band
from .model import Fit, Problem
from .spectrum import Spectrum, grid_range

OVERSAMPLE = 4
_MAX_RIVALS = 6


def fine_spectrum(problem: Problem) -> Spectrum:
    """Return a spectrum of the band, fine enough that no peak falls between points."""
    oversample = OVERSAMPLE
    while problem.band[1] > problem.band[0] and not grid_range(
        problem.band, oversample
    ):
        oversample *= 2
    return Spectrum(problem.sampling, problem.band, oversample)


def open_heights(
    problem: Problem, fit: Fit, spectrum: Spectrum, series: Array
) -> Array:
    """Return the series' intensities, zeroed where the fit already has a sinusoid."""
    heights = spectrum.of(standardize(series).astype(np.float32))
    starts = np.clip(spectrum.cycles, *free_band(problem))
    for cycles in fit.terms.cycles:
        first, stop = starts.searchsorted(
            [cycles - MIN_SEPARATION, cycles + MIN_SEPARATION]
        )
        heights[first:stop] = 0.0
    return heights


def best_peak(
    problem: Problem, fit: Fit, spectrum: Spectrum, series: Array
) -> float | None:
    """Return the frequency that explains most of a whitened series, if any is open."""
    heights = open_heights(problem, fit, spectrum, series)
    if not heights.any():
        return None
    if problem.sampling.is_complete:
        return float(spectrum.cycles[np.argmax(heights)])
    # Gaps give each peak aliases, and the tallest is not always the true one.
    padded = np.pad(heights, 1)
    is_rival = (heights >= padded[:-2]) & (heights >= padded[2:])
    rivals = np.flatnonzero(is_rival & (heights > 0.6 * heights.max()))
    rivals = rivals[np.argsort(-heights[rivals])[:_MAX_RIVALS]]
    if len(rivals) == 1:
        return float(spectrum.cycles[rivals[0]])
    # Half a grid step can cost a peak more than its lead over an alias.
    trials = spectrum.cycles[rivals, None] + np.array([0, -1, 1]) / (3 * OVERSAMPLE)
    trials = np.clip(trials.ravel(), *problem.band)
    return float(max(trials, key=lambda c: _explained(problem, fit, series, c)))


def _explained(problem: Problem, fit: Fit, series: Array, cycles: float) -> float:
    angles = 2 * np.pi * cycles * problem.positions()
    basis = fit.noise.whiten(
        np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    )
    gram = basis @ basis.T
    projections = basis @ (series - series.mean())
    ridge = 1e-6 * np.trace(gram) * np.eye(3)
    return float(projections @ np.linalg.solve(gram + ridge, projections))
