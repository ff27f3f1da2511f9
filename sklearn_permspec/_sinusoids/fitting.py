"""Adding a sinusoid: where to start it, and the fit by least squares or Huber's loss.

References
----------
Huber (1981), "Robust Statistics".
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._noise.model import NoiseModel
from .._noise.whitening import WHITE, Noise, deviance
from .._permutation.intensity import Spectrum, grid_range
from .._utils.numerics import DECISIVE, MAX_ROUNDS, Array, standardize
from .least_squares import (
    MIN_SEPARATION,
    Fit,
    Problem,
    Terms,
    amplitude_penalty,
    free_band,
    free_parameters,
    is_at_nyquist,
    minimize,
    normal_equations,
)

_HUBER = 1.345  # A fact: 95% efficient in normal noise.

# Budgets: the grid's points in a Fourier bin, and the aliases that are compared.
OVERSAMPLE = 4
_MAX_ALIASES = 6


def refit(problem: Problem, terms: Terms, noise: Noise) -> Fit:
    """Refine the terms by the problem's loss, starting from those given."""
    if problem.is_robust:
        return _refit_robustly(problem, terms, noise)
    return minimize(problem, terms, noise)


def add_sinusoid(problem: Problem, fit: Fit, cycles: float) -> Fit:
    """Add a sinusoid near a frequency, and refit everything."""
    start = float(np.clip(cycles, *free_band(problem)))
    grown = refit(problem, fit.terms.with_sinusoid(start), fit.noise)
    return _settle_nyquist(problem, grown)


def covariance(problem: Problem, fit: Fit) -> Array:
    """Return the covariance matrix of `fit.terms.vector` under the noise model."""
    errors = fit.noise.whiten(fit.residual)
    if problem.is_robust:
        errors = _influence(problem, errors)
    is_free = free_parameters(problem, fit.terms)
    spare = len(errors) - int(is_free.sum())
    variance = float(errors @ errors) / max(spare, 1)
    matrix = normal_equations(problem, fit.terms, fit.noise, np.inf).products[:-1, :-1]
    matrix = matrix + np.diag(amplitude_penalty(problem, fit.terms, variance))
    free = np.ix_(is_free, is_free)
    # Parameters differ in scale by as much as the amplitudes do.
    norms = np.sqrt(matrix[free].diagonal())
    scales = np.outer(norms, norms)
    result = np.zeros(matrix.shape)
    balanced = matrix[free] / scales + 1e-13 * np.eye(len(norms))
    result[free] = variance * np.linalg.inv(balanced) / scales
    return result


def tamed_residual(problem: Problem, fit: Fit) -> Array:
    """Return a residual on which least squares acts as the problem's loss does."""
    if not problem.is_robust:
        return fit.residual
    weights = problem.weights
    return np.asarray(_influence(problem, fit.residual * weights) / weights)


def _refit_robustly(problem: Problem, terms: Terms, noise: Noise) -> Fit:
    residual = normal_equations(problem, terms, WHITE, np.inf).residual
    fit = Fit(terms, residual, noise)
    clip = _huber_threshold(problem, noise.whiten(residual))
    for round_number in range(MAX_ROUNDS):
        fit = minimize(problem, fit.terms, fit.noise, clip)
        previous, clip = clip, _huber_threshold(problem, noise.whiten(fit.residual))
        if round_number and abs(clip / previous - 1) < 0.02:
            break
    return fit


def robust_std(problem: Problem, errors: Array) -> float:
    """Return a standard deviation about zero that outliers do not sway."""
    std = float(np.median(np.abs(errors)) / special.ndtri(0.75))
    # In counts most errors can be near zero without the others being outliers.
    return max(std, problem.resolution, 1e-30)


def _huber_threshold(problem: Problem, errors: Array) -> float:
    return _HUBER * robust_std(problem, errors)


def _influence(problem: Problem, errors: Array) -> Array:
    clip = _huber_threshold(problem, errors)
    influence: Array = np.clip(errors, -clip, clip) / np.mean(np.abs(errors) <= clip)
    return influence


def _settle_nyquist(problem: Problem, fit: Fit) -> Fit:
    """Hold the fastest sinusoid at the Nyquist frequency, unless the data object.

    Just below that frequency, amplitude and phase trade off almost freely.
    """
    nyquist = problem.sampling.n_steps / 2
    fastest = int(np.argmax(fit.terms.cycles))
    can_reach = problem.sampling.grid_index is not None and problem.band[1] >= nyquist
    if not can_reach or fit.terms.cycles[fastest] < nyquist - 1:
        return fit

    def moved_to(target: float) -> Fit:
        is_moved = np.arange(len(fit.terms.cycles)) == fastest
        terms = replace(
            fit.terms,
            cycles=np.where(is_moved, target, fit.terms.cycles),
            sines=np.where(is_moved, 0.0, fit.terms.sines),
        )
        return refit(problem, terms, fit.noise)

    if not is_at_nyquist(problem, fit.terms)[fastest]:
        free, held = fit, moved_to(nyquist)
    elif np.count_nonzero(fit.terms.cycles > nyquist - 2 * MIN_SEPARATION) == 1:
        free, held = moved_to(max(nyquist - MIN_SEPARATION, free_band(problem)[0])), fit
    else:
        return fit
    if np.mean(held.residual**2) < 1e-20:  # Exact already.
        return held
    # Compared on the same tamed values, so that outliers do not decide.
    tamed = tamed_residual(problem, free)
    tamed_if_held = tamed + held.residual - free.residual
    saved = deviance(free.noise, tamed_if_held) - deviance(free.noise, tamed)
    return held if saved < DECISIVE else free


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
