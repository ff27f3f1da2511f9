"""Adding a sinusoid: where to start it, and the fit by least squares or Huber's loss.

References
----------
Huber (1981), "Robust Statistics".
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._noise.whitening import WHITE, Noise, deviance
from .._permutation.intensity import grid_range
from .._utils.numerics import DECISIVE, MAX_ROUNDS, Array
from .._utils.series import FINE, MIN_SEPARATION, are_apart
from .least_squares import (
    CurveFit,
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


def refit(problem: Problem, terms: Terms, noise: Noise) -> CurveFit:
    """Refine the terms by the problem's loss, starting from those given."""
    if problem.is_robust:
        return _refit_robustly(problem, terms, noise)
    return minimize(problem, terms, noise)


def add_sinusoid(problem: Problem, fit: CurveFit, cycles: float) -> CurveFit:
    """Add a sinusoid near a frequency, and refit everything."""
    start = float(np.clip(cycles, *free_band(problem)))
    grown = refit(problem, fit.terms.with_sinusoid(start), fit.noise)
    return _settle_nyquist(problem, grown)


def standard_errors(problem: Problem, fit: CurveFit, n_others: int = 0) -> Array:
    """Return those of each sinusoid's frequency, amplitude, and phase at time 0.

    They come from the curvature of the loss, under the fit's noise model. `n_others`
    counts the parameters that were fitted apart from it.
    """
    terms, sampling = fit.terms, problem.sampling
    errors = np.empty((3, len(terms.cycles)))
    if not len(terms.cycles):
        return errors
    matrix = _covariance(problem, fit, n_others)
    lever = sampling.start / sampling.duration + sampling.centre
    for index, own in enumerate(terms.places_of_sinusoids.T):
        cosine, sine = terms.cosines[index], terms.sines[index]
        amplitude = max(np.hypot(cosine, sine), 1e-100)
        gradients = np.array(
            [
                [0.0, 0.0, 1.0],
                [cosine / amplitude, sine / amplitude, 0.0],
                [sine / amplitude**2, -cosine / amplitude**2, -2 * np.pi * lever],
            ]
        )
        variances = np.diag(gradients @ matrix[np.ix_(own, own)] @ gradients.T)
        errors[:, index] = np.sqrt(np.abs(variances))
    return errors


def _covariance(problem: Problem, fit: CurveFit, n_others: int) -> Array:
    """Return the covariance matrix of `fit.terms.vector`."""
    errors, products = fit.noise.whiten(fit.residual), fit.products
    if problem.is_robust:
        errors = _influence(problem, errors)
    if problem.is_robust or products is None:
        products = normal_equations(problem, fit.terms, fit.noise, np.inf).products
    is_free = free_parameters(problem, fit.terms)
    spare = len(errors) - int(is_free.sum()) - n_others
    variance = float(errors @ errors) / max(spare, 1)
    matrix = products[:-1, :-1] + np.diag(
        amplitude_penalty(problem, fit.terms, variance)
    )
    free = np.ix_(is_free, is_free)
    # Parameters differ in scale by as much as the amplitudes do.
    norms = np.sqrt(matrix[free].diagonal())
    scales = np.outer(norms, norms)
    result = np.zeros(matrix.shape)
    balanced = matrix[free] / scales + 1e-13 * np.eye(len(norms))
    result[free] = variance * np.linalg.inv(balanced) / scales
    return result


def tamed_residual(problem: Problem, fit: CurveFit) -> Array:
    """Return a residual on which least squares acts as the problem's loss does."""
    if not problem.is_robust:
        return fit.residual
    weights = problem.weights
    return np.asarray(_influence(problem, fit.residual * weights) / weights)


def _refit_robustly(problem: Problem, terms: Terms, noise: Noise) -> CurveFit:
    residual = normal_equations(problem, terms, WHITE, np.inf).residual
    fit = CurveFit(terms, residual, noise)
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


def _settle_nyquist(problem: Problem, fit: CurveFit) -> CurveFit:
    """Hold the fastest sinusoid at the Nyquist frequency, unless the data object.

    Just below that frequency, amplitude and phase trade off almost freely.
    """
    nyquist = problem.sampling.n_steps / 2
    fastest = int(np.argmax(fit.terms.cycles))
    can_reach = problem.sampling.grid_index is not None and problem.band[1] >= nyquist
    if not can_reach or fit.terms.cycles[fastest] < nyquist - 1:
        return fit

    def moved_to(target: float) -> CurveFit:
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


def fine_oversample(band: tuple[float, float]) -> int:
    """Return a fineness of grid at which no peak in the band falls between points."""
    oversample = FINE
    while band[1] > band[0] and not grid_range(band, oversample):
        oversample *= 2
    return oversample


def tallest_peak(
    problem: Problem, cycles: Array, heights: Array, known: Array
) -> float | None:
    """Return the frequency of the greatest height, apart from the `known` ones."""
    lowest, highest = free_band(problem)
    # A frequency beyond the free band would start at its edge.
    is_open = are_apart(np.clip(cycles, lowest, highest), known, MIN_SEPARATION)
    heights = np.where(is_open, heights, 0)
    return float(cycles[heights.argmax()]) if heights.any() else None
