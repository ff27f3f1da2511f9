"""From a series to what is tested, under the null hypothesis that suits it.

Where the noise looks independent, the values themselves are shuffled, and the test is
exact. Elsewhere each frequency's surprise, from `weigh_lines`, is compared with
shuffles of white noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._lines.evidence import LineEvidence, spectra_of, weigh_lines
from .._lines.huge_values import (
    Tamed,
    ranked_innovations,
    without_huge_innovations,
    without_huge_values,
)
from .._lines.periodogram import pole_of
from .._lines.trials import SWAYING, Question
from .._noise.independence import is_sinusoid_and_scatter, looks_independent
from .._noise.whitening import WhiteNoise
from .._permutation.intensity import Spectrum, WeightedSpectrum
from .._permutation.significance import ranks
from .._utils.numerics import Array, is_constant, magnitude, standardize
from .._utils.series import MIN_CHECKED, Options, Sampling, Series
from .fitting import refit
from .least_squares import Problem, Terms, is_exact


def if_independent(series: Series, options: Options) -> Series | None:
    """Return the series for the exact test; None if its noise may be correlated."""
    if options.noise == "exchangeable" or is_constant(series.values):
        return series
    if options.noise == "ar":
        return None
    tamed = without_huge_values(series) if options.pulls_in else Tamed(series.values)
    pulled_in = replace(series, values=tamed.values)
    is_all_searched = not options.periods and options.period_range == (None, None)
    if series.sampling.n_times >= MIN_CHECKED:
        if tamed.recurrence is not None:
            return None
        if not (
            looks_independent(pulled_in.averaged(), is_all_searched=is_all_searched)
            or is_sinusoid_and_scatter(pulled_in)
        ):
            return None
    return series if options.is_robust else pulled_in


def exchangeable_values(
    series: Series, options: Options, resolution: float = 0.0
) -> Array:
    """Return what the exact test shuffles: a residual, ranked and weighed as asked.

    With errors, the Fourier sum of the result weighs each row by 1 / error², and a
    shuffle moves a value together with its error. `resolution` is as in `ranks`.
    """
    values, errors = series.values, series.errors
    if is_constant(values):
        return values
    if series.covariates is not None:
        problem = Problem.pose(series, options, has_trend=False)
        fit = refit(problem, Terms.polynomial(0), WhiteNoise(errors))
        if is_exact(problem, fit):
            return np.zeros(len(values))
        values = fit.residual * problem.unit
    if errors is None:
        return ranks(values, resolution) if options.is_robust else values
    values = values / magnitude(values)
    noise = WhiteNoise(errors)
    scores = noise.whiten(values - _weighted_median(values, errors))
    if options.is_robust:
        scores = ranks(scores) - (len(scores) + 1) / 2
    level = noise.whiten(np.ones(len(values)))
    return noise.whiten(scores - level * (scores @ level) / (level @ level))


def _weighted_median(values: Array, errors: Array) -> float:
    """Return the median of the real parts, with weights of 1 / error."""
    order = np.argsort(values.real)
    weights = np.cumsum(errors.min() / errors[order])
    return float(values.real[order[np.searchsorted(weights, weights[-1] / 2)]])


class Judged(NamedTuple):
    """The evidence for lines in a series.

    Attributes
    ----------
    series : as it was judged, with huge values pulled in or ranked.
    keeps_huge : whether its huge values are part of a signal.
    """

    evidence: LineEvidence
    series: Series
    keeps_huge: bool


def weigh_series(
    series: Series, question: Question, options: Options, resolution: float = 0.0
) -> Judged:
    """Judge a series without replicates, in noise of any spectrum.

    Ranks, and the pulling in of huge values, can erase the few edges of a square wave.
    So a line that is beyond doubt without them counts too.
    """
    tamed = (
        without_huge_innovations(series) if options.pulls_in else Tamed(series.values)
    )
    first, second = replace(series, values=tamed.values), series
    if options.is_robust:
        first, second = ranked_innovations(series, resolution), first
    evidence = weigh_lines(first, question, tamed.recurrence)
    if not evidence.is_clear and _may_have_lost_a_line(first.values, second.values):
        other = weigh_lines(second, question)
        if other.is_clear:
            return Judged(other, second, keeps_huge=not options.is_robust)
    return Judged(evidence, first, keeps_huge=tamed.recurrence is not None)


def _may_have_lost_a_line(changed: Array, original: Array) -> bool:
    """Tell whether the values changed much, or drift so that small changes add up."""
    if changed is original:
        return False
    one, other = standardize(changed), standardize(original)
    is_alike = abs(np.vdot(one, other)) ** 2 > 1 - SWAYING
    return not is_alike or pole_of(other) > 1 - SWAYING


def pooled_values(
    series: Series, options: Options, known: Array, resolution: float = 0.0
) -> tuple[Array, str]:
    """Return a series as white noise, to be pooled with others, and the null used.

    Sinusoids at the `known` frequencies have been subtracted from it.
    """
    independent = if_independent(series, options)
    if independent is not None:
        return exchangeable_values(independent, options, resolution), "exchangeable"
    if options.is_robust:
        series = ranked_innovations(series, resolution)
    else:
        series = replace(series, values=without_huge_innovations(series).values)
    return spectra_of(series, known).flattened(), "ar"


def exact_spectrum(
    sampling: Sampling, band: tuple[float, float], errors: Array | None, oversample: int
) -> Spectrum | WeightedSpectrum:
    """Return the exact test's spectrum of a real series over a band."""
    if errors is None:
        return Spectrum(sampling, band, oversample)
    return WeightedSpectrum(sampling, band, oversample, errors)
