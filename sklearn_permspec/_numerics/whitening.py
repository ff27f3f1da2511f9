"""Whitening a series for the test, so that sinusoids neither hide nor appear.

A noise model fitted to the series as it is absorbs the sinusoids. One fitted with the
tallest peak removed is too low just there, and makes chance peaks look real. So every
likely sinusoid is taken out, the noise is fitted to the rest, and each sinusoid goes
back in only as strongly as its likelihood ratio warrants: that is, against a noise
model that was free to absorb it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .decay import Decays
from .fitting import refit
from .least_squares import free_band, minimize
from .model import Fit, Problem, Terms
from .noise import Noise, NoiseFamily, overfitting_bias
from .peaks import OVERSAMPLE, best_peak, fine_spectrum, open_heights

_MAX_SUSPECTS = 12
_BACKGROUND_BINS = 24
# In deviance, above what the tallest chance peak typically saves. A sinusoid past the
# first stays out of the noise model; one past the second (p < 1e-4) goes back whole.
_LIKELY = 8.0
_CERTAIN = 22.0
# Enough to imitate a narrow bump. A long autoregression can imitate a true sinusoid.
_EXTRA_ORDER = 6
_SLOW_SHARE = 0.05


@dataclass(frozen=True)
class Whitened:
    """The series to test, its noise model, and its best-supported frequency."""

    series: Array
    noise: Noise
    cycles: float | None


def whiten(problem: Problem, degree: int) -> Whitened:
    """Whiten a least-squares problem's values about a trend of the given degree."""
    sampling = problem.sampling
    # Sinusoids outside the band distort the noise model just as much.
    wide_band = (
        min(problem.band[0], 1.0),
        max(problem.band[1], sampling.default_highest),
    )
    wide = replace(problem, band=wide_band)
    fit = _take_out_suspects(wide, Terms.polynomial(degree))
    fit = refit(wide, fit.terms, fit.noise)
    tallest = best_peak(
        problem, fit, fine_spectrum(problem), fit.noise.whiten(fit.residual)
    )
    if tallest is not None:
        start = float(np.clip(tallest, *free_band(wide)))
        fit = refit(wide, fit.terms.with_sinusoid(start), fit.noise)

    chance = 2 * np.log(max(wide_band[1], 2.0))
    while True:
        evidence = np.array([_evidence(wide, fit, i) for i in range(len(fit.terms.cycles))])
        # Leakage reaches about half a bin into the band.
        in_band = (
            np.abs(fit.terms.cycles - np.clip(fit.terms.cycles, *problem.band)) < 0.5
        )
        keep = evidence > chance + _LIKELY
        best = (
            int(np.argmax(np.where(in_band, evidence, -1))) if in_band.any() else None
        )
        if best is not None:
            keep[best] = True
        if keep.all():
            break
        fit = refit(wide, fit.terms.select(keep), fit.noise)

    errors = fit.noise.whiten(fit.residual)
    series = errors.copy()
    for index in np.flatnonzero(in_band):
        sinusoid = fit.noise.whiten(fit.terms.sinusoid_at(index, problem.positions()))
        if evidence[index] < chance + _CERTAIN:
            # In white noise, a sinusoid of this energy would have the same evidence.
            warranted = (errors @ errors) * np.expm1(evidence[index] / len(errors))
            sinusoid *= np.sqrt(min(1.0, warranted / max(sinusoid @ sinusoid, 1e-300)))
        series += sinusoid
    # Among sinusoids that are beyond doubt, the largest matters most.
    is_certain = in_band & (evidence >= chance + _CERTAIN)
    if is_certain.any():
        best = int(np.argmax(is_certain * np.hypot(fit.terms.cosines, fit.terms.sines)))
    return Whitened(series, fit.noise, None if best is None else fit.terms.cycles[best])


def _take_out_suspects(problem: Problem, terms: Terms) -> Fit:
    """Fit each narrow peak that stands clear of the spectrum around it."""
    assert problem.noise_family is not None
    spectrum = fine_spectrum(problem)
    threshold = np.log(max(problem.band[1], 2.0)) + 4
    # A first-order model flattens the spectrum, but cannot imitate a sinusoid.
    simplest = problem.noise_family.up_to(1)
    fit = minimize(problem, terms, simplest.fit(problem.values))
    for _ in range(min(_MAX_SUSPECTS, len(problem.values) // 10)):
        if np.mean(fit.residual**2) < 1e-16:
            break
        powers = (
            open_heights(problem, fit, spectrum, fit.noise.whiten(fit.residual)) ** 2
        )
        prominence = powers / _background(powers)
        if prominence.max() < threshold:
            break
        # The tallest of them, since the others may be its leakage.
        tallest = np.argmax(powers * (prominence >= threshold))
        start = float(np.clip(spectrum.cycles[tallest], *free_band(problem)))
        fit = minimize(problem, fit.terms.with_sinusoid(start), fit.noise)
        fit = replace(fit, noise=simplest.fit(fit.residual))
    return fit


def _background(powers: Array) -> Array:
    """Estimate the mean power near each frequency from running medians."""
    width = min(_BACKGROUND_BINS * OVERSAMPLE, len(powers))
    hop = max(width // 4, 1)
    windows = np.lib.stride_tricks.sliding_window_view(powers, width)[::hop]
    centres = np.arange(len(windows)) * hop + width / 2
    medians = np.interp(np.arange(len(powers)), centres, np.median(windows, axis=1))
    background: Array = medians / np.log(2) + 1e-30
    return background


def _evidence(problem: Problem, fit: Fit, index: int) -> float:
    """Return the deviance lost by leaving one sinusoid to the noise model."""
    assert problem.noise_family is not None
    sinusoid = fit.terms.sinusoid_at(index, problem.positions())
    left_in = problem.plain(fit.residual + sinusoid)
    polynomial = Terms.polynomial(fit.terms.degree)

    def loss_against(family: NoiseFamily, n_uncharged: int) -> float:
        rival = refit(replace(left_in, noise_family=family), polynomial, fit.noise)
        extra = min(rival.noise.n_parameters, n_uncharged) - fit.noise.n_parameters
        bias = overfitting_bias(fit.noise, rival.noise, sinusoid)
        return max(rival.deviance - 2 * max(extra, 0) - fit.deviance - 2 * bias, 0.0)

    order = fit.noise.n_parameters + _EXTRA_ORDER
    loss = loss_against(problem.noise_family.up_to(order), 0)
    if fit.terms.cycles[index] < _SLOW_SHARE * len(sinusoid):
        # Slow wandering under white noise needs a long autoregression, and is too
        # common to be charged for its parameters.
        loss = min(loss, loss_against(Decays(problem.sampling.offsets), 2))
    return loss
