"""Levenberg-Marquardt on all trend, amplitude and frequency parameters at once."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..background.noise import WHITE, Noise
from ..limits import CACHE_SIZE, LONG, MAX_STEPS
from .model import Fit, Problem, Terms

# A bound, in Fourier bins: closer frequencies can cancel each other at any amplitude.
MIN_SEPARATION = 0.25


@dataclass(frozen=True)
class NormalEquations:
    """The curvature, descent direction and loss of the whitened problem at a point."""

    matrix: Array
    gradient: Array
    loss: float
    variance: float
    residual: Array


def minimize(problem: Problem, terms: Terms, noise: Noise, clip: float = np.inf) -> Fit:
    """Refine the terms under a fixed noise model. `clip` is Huber's threshold."""
    here = normal_equations(problem, terms, noise, clip)
    damping = 0.0
    for _ in range(MAX_STEPS):
        penalty = amplitude_penalty(problem, terms, here.variance)
        start = terms.vector
        step, gain = _bounded_step(problem, terms, here, penalty, damping)
        if gain <= problem.tolerance * here.variance + 1e-30:
            break
        trial_terms = terms.with_vector(start + step)
        trial = normal_equations(problem, trial_terms, noise, clip)
        extra_penalty = penalty @ (step * (2 * start + step))
        if trial.loss + extra_penalty <= here.loss:
            terms, here, damping = trial_terms, trial, damping / 10
        elif damping > 1e3:
            break
        else:
            damping = max(10 * damping, 1e-3)
    return Fit(terms, here.residual, noise)


def normal_equations(
    problem: Problem, terms: Terms, noise: Noise, clip: float
) -> NormalEquations:
    """Linearize the curve around its terms, a block of rows at a time."""
    n = len(problem.values)
    size = n
    if noise is WHITE and problem.covariates is None:
        size = max(CACHE_SIZE // len(terms.vector), LONG)
    residual = np.empty(n)
    products, loss = np.zeros((len(terms.vector) + 1,) * 2), 0.0
    for first in range(0, n, size):
        rows = slice(first, first + size)
        table = _derivatives_and_residual(problem, terms, rows)
        residual[rows] = table[-1]
        table = noise.whiten(table)
        if problem.covariates is not None:
            given = noise.whiten(problem.covariates)
            products_of_given = given @ given.T
            # The slight ridge leaves a trend that is among the covariates determined.
            products_of_given *= 1 + 1e-9 * np.eye(len(given))
            shares = np.linalg.solve(products_of_given, given @ table.T).T
            table = table - shares @ given
            residual -= shares[-1] @ problem.covariates
        if clip < np.inf:
            sizes = np.abs(table[-1])
            loss += float(clip * np.maximum(sizes - clip, 0).sum())
            table *= np.sqrt(clip / np.maximum(sizes, clip))
        products += table @ table.T
    squares = float(products[-1, -1])
    variance = min(squares / n, clip**2)
    return NormalEquations(
        products[:-1, :-1], products[-1, :-1], squares + loss, variance, residual
    )


def amplitude_penalty(problem: Problem, terms: Terms, variance: float) -> Array:
    """Return ridge weights, one a parameter, that rule out cancelling amplitudes.

    They amount to a wide normal prior. A well-determined amplitude shrinks by less
    than one part in 2n, and by nothing as the noise vanishes.
    """
    weights = np.zeros(len(terms.trend) + 3 * len(terms.cycles))
    amplitudes = slice(len(terms.trend), len(weights) - len(terms.cycles))
    weights[amplitudes] = variance / problem.amplitude_variance
    return weights


def is_at_nyquist(problem: Problem, terms: Terms) -> Array:
    """Mark the sinusoids held at the Nyquist frequency, where only a cosine exists."""
    sampling = problem.sampling
    at_nyquist: Array = terms.cycles == sampling.n_slots / 2
    return at_nyquist & (sampling.slots is not None)


def free_band(problem: Problem) -> tuple[float, float]:
    """Return the band less the edge where a sinusoid would meet its own alias."""
    lowest, highest = problem.band
    if problem.sampling.slots is not None:
        highest = min(highest, (problem.sampling.n_slots - MIN_SEPARATION) / 2)
    return min(lowest, highest), highest


def free_parameters(problem: Problem, terms: Terms) -> Array:
    """Mark the parameters that the data can determine."""
    can_turn = ~is_at_nyquist(problem, terms)
    has_amplitude = (terms.cosines != 0) | (terms.sines != 0)
    always = np.ones(len(terms.trend) + len(terms.cycles), dtype=bool)
    return np.concatenate([always, can_turn, can_turn & has_amplitude])


def _derivatives_and_residual(problem: Problem, terms: Terms, rows: slice) -> Array:
    """Return one row for each parameter, in `Terms.vector` order, then the residual."""
    positions = problem.positions(rows)
    n_trend, k = len(terms.trend), len(terms.cycles)
    table = np.empty((n_trend + 3 * k + 1, len(positions)))
    table[0] = 1.0
    for d in range(1, n_trend):  # Legendre's recurrence, in twice the position.
        table[d] = (4 * d - 2) / d * positions * table[d - 1]
        if d > 1:
            table[d] -= (d - 1) / d * table[d - 2]
    if k:
        cosines, sines, slopes = table[n_trend:-1].reshape(3, k, -1)
        waves = problem.waves(terms.cycles, rows)
        cosines[:], sines[:] = waves.real, waves.imag
        np.multiply(terms.sines[:, None], cosines, out=slopes)
        slopes -= terms.cosines[:, None] * sines
        slopes *= 2 * np.pi * positions
    n_linear = n_trend + 2 * k
    table[-1] = problem.values[rows] - terms.vector[:n_linear] @ table[:n_linear]
    return table


def _bounded_step(
    problem: Problem,
    terms: Terms,
    here: NormalEquations,
    penalty: Array,
    damping: float,
) -> tuple[Array, float]:
    """Return a step that keeps the frequencies in bounds, and its predicted gain."""
    matrix = here.matrix + np.diag(penalty)
    gradient = here.gradient - penalty * terms.vector
    damped = matrix + np.diag((damping + 1e-13) * matrix.diagonal() + 1e-300)
    if not len(terms.cycles):
        step = np.linalg.solve(damped, gradient)
        return step, float(step @ gradient)
    is_free = free_parameters(problem, terms)
    step = np.zeros(len(gradient))
    frequencies = slice(len(step) - len(terms.cycles), None)
    down, up = _room_to_move(problem, terms.cycles)
    while True:
        # Hold each frequency that overshoots at its bound, and solve for the rest.
        step[is_free] = 0.0
        step[is_free] = np.linalg.solve(
            damped[is_free][:, is_free], (gradient - damped @ step)[is_free]
        )
        allowed = np.clip(step[frequencies], down, up)
        overshoots = allowed != step[frequencies]
        if not (overshoots & is_free[frequencies]).any():
            break
        step[frequencies] = allowed
        is_free[frequencies] &= ~overshoots
    # A step that is cut short can predict a loss, which calls for more damping.
    return step, abs(float(step @ (2 * gradient - matrix @ step)))


def _room_to_move(problem: Problem, cycles: Array) -> tuple[Array, Array]:
    """Return how far each frequency may fall and rise."""
    lowest, highest = free_band(problem)
    distances = cycles - cycles[:, None]
    shares = (np.abs(distances) - MIN_SEPARATION) / 2
    down = shares.min(axis=1, where=distances < 0, initial=problem.max_shift)
    up = shares.min(axis=1, where=distances > 0, initial=problem.max_shift)
    down = np.maximum(np.minimum(down, cycles - lowest), 0)
    up = np.maximum(np.minimum(up, highest - cycles), 0)
    return -down, up
