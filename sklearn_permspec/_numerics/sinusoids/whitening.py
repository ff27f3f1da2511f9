"""Whitening a series for the test, so that sinusoids neither hide nor appear.

A noise model fitted to the series as it is absorbs the sinusoids. One fitted with the
tallest peak removed is too low just there, and makes chance peaks look real. So every
likely sinusoid is taken out, the noise is fitted to the rest, and each sinusoid goes
back in only as strongly as its likelihood ratio warrants: that is, against a noise
model that was free to absorb it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..background.noise import Noise
from .evidence import sinusoid_evidence, thin_drift
from .fitting import add_sinusoid, refit
from .model import Fit, Problem, Terms
from .peaks import best_peak, fine_spectrum
from .suspects import is_apart, take_out_suspects

# In deviance, above what the tallest chance peak typically saves. A sinusoid past the
# first stays out of the noise model; one past the second (p < 1e-4) goes back whole.
_LIKELY = 8.0
_CERTAIN = 22.0
# The deviance that refining a frequency off the test's grid may gain by chance.
_OFF_GRID_GAIN = 5.0


@dataclass(frozen=True)
class Whitened:
    """The series to test, its noise model, and its best-supported frequency."""

    series: Array
    noise: Noise
    cycles: float | None


def whiten(problem: Problem, degree: int, oversample: int) -> Whitened:
    """Whiten a least-squares problem's values about a trend of the given degree."""
    # Sinusoids outside the band distort the noise model just as much.
    highest = max(problem.band[1], problem.sampling.default_highest)
    wide = replace(problem, band=(min(problem.band[0], 1.0), highest))
    chance = 2 * np.log(max(highest, 2.0))
    suspects = take_out_suspects(wide, Terms.polynomial(degree))
    fit = refit(wide, suspects.terms, suspects.noise)
    fit = thin_drift(wide, fit, chance + _LIKELY)
    errors = fit.noise.whiten(fit.residual)
    tallest = best_peak(problem, fit, fine_spectrum(problem), errors)
    if tallest is not None and is_apart(np.array(tallest), fit.terms.cycles):
        fit = add_sinusoid(wide, fit, tallest)

    fit, evidence = _keep_likely(wide, fit, problem.band, chance + _LIKELY)
    is_tested = _reaches_band(fit, problem.band)
    is_certain = is_tested & (evidence >= chance + _CERTAIN)
    errors = fit.noise.whiten(fit.residual)
    series = errors.copy()
    for index in np.flatnonzero(is_tested).tolist():
        sinusoid = fit.noise.whiten(fit.terms.sinusoid_at(index, problem.positions()))
        if not is_certain[index]:
            steps = fit.terms.cycles[index] * oversample
            off_grid = (steps - np.rint(steps)) / oversample
            warranted = _warranted_energy(errors, evidence[index], off_grid)
            sinusoid *= np.sqrt(min(1.0, warranted / (sinusoid @ sinusoid + 1e-300)))
        series += sinusoid

    if not is_tested.any():
        return Whitened(series, fit.noise, None)
    # Among sinusoids that are beyond doubt, the largest matters most.
    merit = np.where(is_tested, evidence, -1.0)
    if is_certain.any():
        merit = is_certain * fit.terms.amplitudes
    return Whitened(series, fit.noise, float(fit.terms.cycles[np.argmax(merit)]))


def _warranted_energy(errors: Array, evidence: float, off_grid: float) -> float:
    """Return the energy of a sinusoid that has this evidence in white noise.

    One that lies `off_grid` bins from the test's grid may make up what it loses there.
    """
    plain = np.expm1(evidence / len(errors))
    made_up = (
        np.expm1((evidence - _OFF_GRID_GAIN) / len(errors)) / np.sinc(off_grid) ** 2
    )
    return float((errors @ errors) * max(plain, made_up))


def _reaches_band(fit: Fit, band: tuple[float, float]) -> Array:
    distances = np.abs(fit.terms.cycles - np.clip(fit.terms.cycles, *band))
    reaches: Array = distances < 0.5  # About as far as a peak leaks, in bins.
    return reaches


def _keep_likely(
    problem: Problem, fit: Fit, band: tuple[float, float], threshold: float
) -> tuple[Fit, Array]:
    """Return the weak sinusoids to the noise, but for the best one in the band."""
    while True:
        indices = range(len(fit.terms.cycles))
        evidence = np.array([sinusoid_evidence(problem, fit, i) for i in indices])
        keep = evidence > threshold
        candidates = np.flatnonzero(_reaches_band(fit, band))
        if len(candidates):
            keep[candidates[np.argmax(evidence[candidates])]] = True
        if keep.all():
            return fit, evidence
        fit = refit(problem, fit.terms.select(keep), fit.noise)
