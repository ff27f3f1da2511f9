"""Where to start a new sinusoid."""

from functools import partial

import numpy as np

from ..arrays import Array, standardize
from ..background.model import NoiseModel
from ..spectrum.grid import grid_range
from ..spectrum.intensity import Spectrum
from .least_squares import MIN_SEPARATION, free_band
from .model import Fit, Problem

# Budgets: the grid's points in a Fourier bin, and the aliases that are compared.
OVERSAMPLE = 4
_MAX_ALIASES = 6


def fine_spectrum(problem: Problem) -> Spectrum:
    """Return a spectrum of the band, fine enough that no peak falls between points."""
    oversample = OVERSAMPLE
    while problem.band[1] > problem.band[0] and not grid_range(
        problem.band, oversample
    ):
        oversample *= 2
    return Spectrum(problem.sampling, problem.band, oversample)


def best_peak(
    problem: Problem,
    fit: Fit,
    spectrum: Spectrum,
    series: Array,
) -> float | None:
    """Return the frequency not yet in the fit that explains most of a whitened series.

    Whitening shrinks slow sinusoids, so of the peaks that are far beyond chance, the
    one that was largest before it comes first.
    """
    heights = spectrum.of(standardize(series).astype(np.float32))
    lowest, highest = free_band(problem)
    for cycles in fit.terms.cycles:
        # Grid points beyond the free band would start at its edge.
        low, high = cycles - MIN_SEPARATION, cycles + MIN_SEPARATION
        ends = [-np.inf if low <= lowest else low, np.inf if high > highest else high]
        heights[slice(*spectrum.cycles.searchsorted(ends))] = 0.0
    if not heights.any():
        return None
    sampling = problem.sampling
    if isinstance(fit.noise, NoiseModel):
        is_clear = heights**2 > 2 * np.log(len(heights)) + 5
        if is_clear.any():
            gains = np.sqrt(fit.noise.precision_at(spectrum.frequencies))
            largest = np.argmax(is_clear * heights / gains)
            heights[gains > 1.1 * gains[largest]] = 0.0
    if sampling.grid_index is not None and sampling.n_times > 0.95 * sampling.n_steps:
        return float(spectrum.cycles[np.argmax(heights)])

    # Many gaps give each peak aliases, and the tallest is not always the true one.
    padded = np.pad(heights, 1)
    is_peak = (heights >= padded[:-2]) & (heights >= padded[2:])
    peaks = np.flatnonzero(is_peak & (heights > 0.3 * heights.max()))
    alternatives = spectrum.cycles[peaks[np.argsort(-heights[peaks])[:_MAX_ALIASES]]]
    explained = partial(_explained, problem, fit, series)
    gains = np.array([explained(cycles) for cycles in alternatives])
    alternatives = alternatives[gains >= 0.85 * gains.max()]
    if len(alternatives) > 1:
        # Half a grid step can cost a peak more than its lead over an alias.
        nearby = alternatives[:, None] + np.linspace(-0.5, 0.5, 7) / OVERSAMPLE
        return float(max(np.clip(nearby.ravel(), *problem.band), key=explained))
    return float(alternatives[0])


def _explained(problem: Problem, fit: Fit, series: Array, cycles: float) -> float:
    [wave] = problem.waves(np.array([cycles]))
    basis = fit.noise.whiten(np.array([np.ones(len(wave)), wave.real, wave.imag]))
    gram = basis @ basis.T
    projections = basis @ (series - series.mean())
    ridge = 1e-6 * np.trace(gram) * np.eye(3)
    return float(projections @ np.linalg.solve(gram + ridge, projections))
