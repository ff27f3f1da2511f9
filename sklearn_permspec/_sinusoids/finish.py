"""From the loop's last fit to the stored curve: one joint fit, then the trend."""

from dataclasses import replace

import numpy as np

from .._lines.evidence import spectra_of
from .._lines.huge_values import about_a_trend
from .._noise.whitening import Noise, WhiteNoise
from .._utils.numerics import TINY, Array
from .fitting import tamed_residual
from .least_squares import Problem, is_at_nyquist, is_exact
from .model import Curve
from .periods import OBJECTION, ExactPeriods
from .tones import Tones, fitted_together
from .trend import MAX_AUTO_DEGREE, Trend, choose_trend, trend_to_remove

_WANDERING = 0.1  # Tuned, in Fourier bins: how far that moves a season's line.


def final_curve(
    raw: Problem,
    tamed: Problem,
    tones: Tones,
    null: str,
    trend: Trend,
    exact: ExactPeriods,
) -> Curve:
    """Fit all the sinusoids together, and settle the trend.

    `tamed` has its huge values pulled in, and `null` is that of the last test.
    """
    degree = trend if isinstance(trend, int) else 0
    is_whole = tamed.covariates is raw.covariates and is_exact(tamed, tones.fit)
    is_correlated = null == "ar" and not is_whole
    if not is_correlated and trend == "auto":
        white = replace(tones.fit, noise=WhiteNoise(tamed.errors))
        tones = choose_trend(tamed, replace(tones, fit=white), is_final=True)
    noise, variances, inflations = _noise_at_tones(tamed, tones, degree, is_correlated)
    if exact.periods:
        tamed, tones = _held(tamed, tones, variances, exact)

    tones, stderrs = fitted_together(tamed, tones, noise)
    problem = tamed
    if is_correlated:
        # Pulling in an innovation moves all later rows, so the trend must see the raw
        # ones.
        rest = about_a_trend(raw.series(raw.values - tones.total), MAX_AUTO_DEGREE)
        problem = replace(raw, values=rest + tones.total, held=tamed.held)
        tones = trend_to_remove(problem, tones, None if trend == "auto" else degree)
    elif null == "ar" and trend != "auto":  # Less the slope that the tests allowed for.
        tones = trend_to_remove(problem, tones, degree)
    return Curve.from_fit(
        problem, tones.fit, stderrs * inflations, keeps_line=trend == 1
    )


def _noise_at_tones(
    problem: Problem, tones: Tones, degree: int, is_correlated: bool
) -> tuple[Noise, Array, Array]:
    """Return the noise to fit under, and two things about the noise at each sinusoid.

    Those are the variance of its cosine's coefficient, and how many times its standard
    errors exceed what the fit's rough noise model says.
    """
    residual, cycles = tamed_residual(problem, tones.fit), tones.cycles
    weights = problem.weights
    white = 2 * np.mean((residual * weights) ** 2) / (weights @ weights)
    if not is_correlated or not len(cycles):
        ones = np.ones(len(cycles))
        return WhiteNoise(problem.errors), white * ones, ones
    spectra = spectra_of(problem.series(residual).averaged(), cycles, max(degree, 1))
    variances = spectra.amplitude_variances(cycles)
    if problem.sampling.has_repeats:
        return WhiteNoise(problem.errors), variances, np.sqrt(variances / white)
    noise, innovations = (
        spectra.periodogram.prewhitener,
        spectra.periodogram.innovations,
    )
    spare = max(len(residual) - len(tones.fit.terms.vector), 1)
    energies = noise.precision_at(cycles / problem.sampling.duration)
    modelled = innovations @ innovations / spare / energies
    if not problem.sampling.is_even:  # A fit takes from the level at its aliases too.
        variances = np.maximum(variances, modelled)
    return noise, variances, np.sqrt(variances / modelled)


def _held(
    problem: Problem,
    tones: Tones,
    variances: Array,
    exact: ExactPeriods,
) -> tuple[Problem, Tones]:
    """Move sinusoids to exact harmonics where the data allow, and hold them there."""
    sampling, terms = problem.sampling, tones.fit.terms
    # A lone sinusoid's standard error. Neighbours raise it, so this errs toward
    # freedom.
    lever = 2 * np.pi * np.std(sampling.offsets)
    stderrs = np.sqrt(variances) / (lever * terms.amplitudes + TINY)
    # Real seasons wander a little, which a long record shows beyond doubt. That is no
    # objection while holding the frequency leaves less misfit than there is noise.
    unnoticed = np.sqrt(2 * np.var(tones.fit.residual)) / (
        lever * terms.amplitudes + TINY
    )
    stderrs = np.maximum(stderrs, np.minimum(unnoticed, _WANDERING) / OBJECTION)
    cycles = exact.frequencies(terms.cycles, stderrs, sampling)
    is_held = (cycles >= problem.band[0]) & (cycles <= problem.band[1])
    terms = replace(terms, cycles=np.where(is_held, cycles, terms.cycles))
    terms = replace(
        terms, sines=np.where(is_at_nyquist(problem, terms), 0, terms.sines)
    )
    problem = replace(problem, held=np.append(problem.held, cycles[is_held]))
    return problem, Tones.of(problem, replace(tones.fit, terms=terms))
