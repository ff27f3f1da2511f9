"""How much better sinusoids explain a series than a noise model free to absorb them."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..background.noise import overfitting_bias
from .fitting import refit
from .least_squares import is_at_nyquist
from .model import Fit, Problem, Terms
from .suspects import FEW_CYCLES

# Enough to imitate a narrow bump. A long autoregression can imitate a true sinusoid.
_EXTRA_ORDER = 6
# Beyond this the rival noise rings for the whole record, which is a signal by any name.
_MAX_BIAS = 2.0
_SLOW = 0.05  # Cycles for each observation.
_HARMONIC_TOLERANCE = 0.25  # In bins.


def sinusoid_evidence(problem: Problem, fit: Fit, index: int) -> float:
    """Return the deviance lost by leaving one sinusoid to the noise model."""
    sinusoid = fit.terms.sinusoid_at(index, problem.positions())
    cycles, degree = fit.terms.cycles[index], fit.terms.degree
    if cycles < FEW_CYCLES:
        # Any smooth drift looks like a slow sinusoid, so it must also beat a polynomial
        # with as many parameters.
        degree += 3
    rival = _fit_as_noise(problem, fit, sinusoid, degree)
    n_coefficients = 1 if is_at_nyquist(problem, fit.terms)[index] else 2
    loss = rival.deviance - fit.deviance
    bias = overfitting_bias(fit.noise, rival.noise, sinusoid)
    loss -= n_coefficients * min(bias, _MAX_BIAS)
    if cycles < _SLOW * len(sinusoid):
        # Slow wandering is too common to be charged for its two parameters.
        loss -= 2 * max(min(rival.noise.n_parameters, 2) - fit.noise.n_parameters, 0)
    return max(loss, 0.0)


def thin_drift(problem: Problem, fit: Fit, threshold: float) -> Fit:
    """Keep only the largest of a run of slow sinusoids that is weak as a whole.

    Enough of them can trace any smooth drift. Each then seems certain, since the
    others leave the noise model nothing to work with.
    """
    terms = fit.terms
    order = np.argsort(terms.cycles)
    # The run starts beside the trend, and ends at a gap of over an octave.
    previous = np.append(0, terms.cycles[order])[:-1]
    is_linked = terms.cycles[order] < previous + np.maximum(FEW_CYCLES, previous)
    run = order[np.logical_and.accumulate(is_linked)]
    if len(run) < 2:
        return fit
    sinusoids = [terms.sinusoid_at(index, problem.positions()) for index in run]
    rival = _fit_as_noise(problem, fit, np.sum(sinusoids, axis=0), terms.degree)
    bias = sum(overfitting_bias(fit.noise, rival.noise, one) for one in sinusoids)
    evidence = rival.deviance - fit.deviance - 3 * bias  # Three parameters each.
    # Harmonics took no search, and a drift would seldom hit on them all.
    n_searched = 1 if _are_harmonics(terms.cycles[run]) else len(run)
    if evidence >= threshold * n_searched:
        return fit
    largest = run[np.argmax(terms.amplitudes[run])]
    keep = np.ones(len(order), dtype=bool)
    keep[run] = run == largest
    return refit(problem, terms.select(keep), rival.noise)


def _are_harmonics(cycles: Array) -> bool:
    """Tell whether ascending frequencies are distinct multiples of the first."""
    multiples = np.rint(cycles / cycles[0])
    fundamental = (cycles @ multiples) / (multiples @ multiples)
    if fundamental < 2 - _HARMONIC_TOLERANCE:
        return False  # With no repeat to match, harmonics can trace anything.
    is_close = np.abs(cycles - multiples * fundamental) < _HARMONIC_TOLERANCE
    return bool(is_close.all() and np.diff(multiples).all())


def _fit_as_noise(problem: Problem, fit: Fit, part: Array, degree: int) -> Fit:
    """Fit a polynomial and noise to the residual with a part of the curve put back."""
    assert problem.noise_family is not None
    family = problem.noise_family.up_to(fit.noise.n_parameters + _EXTRA_ORDER)
    left_in = replace(problem, values=fit.residual + part, noise_family=family)
    return refit(left_in, Terms.polynomial(degree), fit.noise)
