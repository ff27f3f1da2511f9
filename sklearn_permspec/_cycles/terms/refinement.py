"""Gauss-Newton steps for a free period, and the standard errors of a fit."""

from dataclasses import replace

import numpy as np

from ..._utils.numerics import MAX_ROUNDS, Array
from .change import Change
from .harmonics import Harmonics, tail_size
from .prior import IN_STEP
from .solver import Columns, Fit, Term, solve

_NEAR_ENOUGH = 0.2  # A budget, in standard errors: a shorter step is not taken.
_LEAST_DOUBT = 0.1  # Tuned: a harmonic that was shrunk away may yet be there.


def refine_periods(fit: Fit) -> tuple[Fit, float]:
    """Move the free periods of steady cycles by Gauss-Newton steps.

    Also return the standard error of the last one's frequency.
    """
    error = 0.0
    for term in fit.terms_of(Harmonics):
        if not term.block.candidate.is_free or term.block.candidate.edges:
            continue
        index = [other.block for other in fit.terms].index(term.block)
        for _ in range(MAX_ROUNDS):
            [current] = replace(fit, terms=[fit.terms[index]]).terms_of(Harmonics)
            moved, error = _moved(fit, current)
            if moved is None:
                break
            terms = [*fit.terms[:index], moved, *fit.terms[index + 1 :]]
            fit = solve(replace(fit, terms=terms))
    return fit, error


def gain_by_moving(fit: Fit, term: Term[Harmonics]) -> float:
    """Return about how much deviance a cycle would save, were its period free."""
    shift, error = newton_step(fit, term)
    return (shift / error) ** 2


def period_stderr(fit: Fit, term: Term[Harmonics]) -> float:
    """Return the root mean square error of a cycle's period, be it free or not."""
    candidate = term.block.candidate
    if candidate.phase_model:
        return candidate.phase_model.period_stderr
    shift, error = newton_step(fit, term)
    # A change in its shape can imitate the slowest mode's worth of a drift in phase.
    changes = (t for t in fit.terms_of(Change) if t.block.cycle is term.block)
    sizes = np.abs(term.block.numbers * term.coefficients[0]) ** 2 + 1e-300
    blur = sum(np.average(t.ratios.max(axis=0), weights=sizes) for t in changes)
    error = min(np.hypot(shift, error * np.sqrt(1 + blur)), 1 / candidate.period)
    return float(np.hypot(error * candidate.period**2, _timing_error(term)))


def _timing_error(term: Term[Harmonics]) -> float:
    """Return the error that a sharp shape's period has, however faint the noise.

    An edge may lie anywhere between two rows, so each turn is timed with a uniform
    error of one step. The period is the slope of a line through those times.
    """
    prior, period = term.block.prior, term.block.candidate.period
    if not (prior.is_even and tail_size(term)):
        return 0.0
    turns = term.block.timestamps.times / period
    n_turns = len(turns) * prior.step / period
    return float(prior.step / np.sqrt(12 * n_turns * turns.var()))


def newton_step(fit: Fit, term: Term[Harmonics]) -> tuple[float, float]:
    """Return how far the frequency would move, and its standard error.

    Both come from regressing the whitened residual on the cycle's derivative with
    respect to its frequency: its slope, times the time from its episode's middle.
    """
    block, times = term.block, term.block.timestamps.times
    speeds = block.values(2j * np.pi * block.numbers * term.coefficients)
    episodes = np.searchsorted(block.candidate.edges, times)
    middles = np.bincount(episodes, times) / np.maximum(np.bincount(episodes), 1)
    slope = fit.noise_model.innovations((times - middles[episodes]) * speeds)
    information = float(slope @ slope) + 1e-300
    shift = float(slope @ fit.innovations) / information
    return shift, float(np.sqrt(fit.variance / information))


def _moved(fit: Fit, term: Term[Harmonics]) -> tuple[Term[Harmonics] | None, float]:
    """Return the term at a better period, or None if it is there already."""
    block, prior = term.block, term.block.prior
    shift, error = newton_step(fit, term)
    reach = IN_STEP / prior.duration
    frequency = 1 / block.candidate.period
    wanted = frequency + np.clip(shift, -reach, reach)
    shift = float(np.clip(wanted, 1 / prior.longest, 1 / prior.finest)) - frequency
    if abs(shift) < _NEAR_ENOUGH * error:
        return None, error
    moved = block.with_period(1 / (frequency + shift))
    middle = float(block.timestamps.times.mean() - block.timestamps.times[0])
    coefficients = term.coefficients * np.exp(
        -2j * np.pi * block.numbers * shift * middle
    )
    return replace(term, block=moved, coefficients=coefficients), error


def harmonic_variances(fit: Fit, term: Term[Harmonics]) -> Array:
    """Return the variance of each harmonic's cosine and sine, at the record's end."""
    block = term.block
    noise = fit.variance * block.excess_noise(fit)
    return np.asarray(noise / block.precisions(fit.noise_model) * doubts(fit, term))


def doubts(fit: Fit, term: Term[Harmonics]) -> Array:
    """Return those variances, over the ones of a steady shape with no prior."""
    shares = np.maximum(term.ratios[0] / (1 + term.ratios[0]), _LEAST_DOUBT)
    shares = np.where(term.block.is_own, shares, 0.0)
    for change in fit.terms_of(Change):
        if change.block.cycle is term.block:
            shares = shares + change.block.at_the_end() ** 2 @ (
                change.ratios / (1 + change.ratios)
            )
    return np.asarray(shares)


def column_errors(fit: Fit, term: Term[Columns]) -> Array:
    """Return a root of the covariance of the columns' coefficients.

    What the cycles could explain as well is no evidence for the columns.
    """
    # A size that was shrunk toward 0 is no surer for that, if it is truly there.
    biases = term.block.sizes(np.diag(term.coefficients.real / (1 + term.ratios)))
    term = term.block.in_doubt(fit.noise_model)
    block, noise_model, count = term.block, fit.noise_model, len(term.ratios)
    information = np.diag(1 + 1 / term.ratios)
    cycles = [other for other in fit.terms if not isinstance(other.block, Columns)]
    if cycles and count:
        curves = map(block.values, np.eye(count))
        gradients = (
            noise_model.transpose(noise_model.innovations(curve)) for curve in curves
        )
        weights = [
            np.sqrt(c.ratios / (1 + c.ratios) / c.block.precisions(noise_model))
            for c in cycles
        ]
        pairs = list(zip(cycles, weights, strict=True))
        shared = np.array(
            [
                np.concatenate([(c.block.sums(p) * w).ravel() for c, w in pairs])
                for p in gradients
            ]
        )
        information -= (shared @ shared.conj().T).real
    energies, turned = np.linalg.eigh(information)
    # The harmonics are only nearly orthogonal, and the prior alone says this much.
    energies = np.maximum(energies, (turned**2).T @ (1 / term.ratios))
    roots = block.sizes(turned * np.sqrt(fit.variance / energies))
    return np.hstack([roots, biases])
