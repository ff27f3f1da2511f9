"""Whether a series' noise looks independent, so that the exact test can be kept.

The values become normal scores z, which frees both checks of their distribution.

- At each lag L, the squared autocorrelation times the number of pairs is about
  chi-squared with one degree of freedom. Its limit rises with log L, so that most of
  the suspicion falls on short lags, where most dependence is.
- With S the running sum of z, sum(S²) / n² is the KPSS statistic with no correction for
  lags. It sees trends and shifts in level.

A sinusoid is correlated at every lag, so the tallest is first cut down to the height of
a peak of noise. Subtracting all of it would hide the very dependence that made it tall.
About a quarter of independent series fail one check or the other.

References
----------
Kwiatkowski, Phillips, Schmidt and Shin (1992), "Testing the null hypothesis of
    stationarity against the alternative of a unit root", Journal of Econometrics 54.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from .._permutation.intensity import Spectrum
from .._permutation.significance import ranks, resolution_of
from .._utils.covariates import orthonormal
from .._utils.numerics import TINY, Array, is_constant, standardize
from .._utils.series import FINE, MIN_AR, MIN_REPEATS, Sampling, Series

# Facts: the 10% point of chi-squared with one degree of freedom, and KPSS's 5% point.
_FIRST_LIMIT, _MAX_KPSS = 2.7, 0.46
# A budget: the later lags together fail about as often as the first does.
_LIMIT_GROWTH = 2.5
_KEPT = 4.0  # Tuned, in the noise's power: about that of its own tallest peak.
_FITS = 0.05  # A fact: the usual level, for the test of lack of fit.
_STRONG = 15.0  # A bound, in the noise's power: more than chance gives.


def looks_independent(series: Series, *, is_all_searched: bool = True) -> bool:
    """Judge a series without replicates, beyond its covariates and tallest sinusoid.

    If only some periods will be searched, a strong sinusoid counts as dependence, since
    it may lie elsewhere and leak into them.
    """
    if is_constant(series.values):
        return True
    values, sampling = standardize(series.values), series.sampling
    weights, known = series.weights, _known_columns(series)
    residual, resolution = _residual(values, known, weights), resolution_of(values.real)
    if _kpss(_normal_scores(residual, resolution)) > _MAX_KPSS:
        return False

    cycles, height = _tallest_peak(residual * weights, sampling)
    waves = _waves(cycles, sampling)
    if height**2 > _STRONG:
        if not is_all_searched:
            return False
        # So much is subtracted that the grid's step would show.
        waves = np.hstack([waves, waves * sampling.offsets[:, None]])
    rest = _residual(values, np.hstack([known, waves]), weights)
    wave = residual - rest
    kept = 2 * _KEPT * np.var(rest) / (np.vdot(wave, wave).real + TINY)
    scores = _normal_scores(rest + np.sqrt(min(kept, 1)) * wave, resolution)
    return _kpss(scores) <= _MAX_KPSS and _is_uncorrelated(scores)


def is_sinusoid_and_scatter(series: Series) -> bool:
    """Tell whether a few times' means are as near a sinusoid as their replicates allow.

    This is the F test for lack of fit. So few means fail the other checks by chance,
    and are then too few to show their noise's spectrum.
    """
    sampling = series.sampling
    if not (sampling.n_times < MIN_AR and len(sampling) >= 2 * sampling.n_times):
        return False
    values, means = standardize(series.values), series.averaged()
    cycles, _ = _tallest_peak(standardize(means.values), means.sampling)

    def sum_of_squares(columns: Array) -> float:
        design = np.hstack([_known_columns(series), columns])
        return float(np.linalg.norm(_residual(values, design, series.weights)) ** 2)

    indicators = sampling.offsets[:, None] == sampling.offsets[sampling.firsts]
    pure_error = sum_of_squares(indicators)
    lack_of_fit = sum_of_squares(_waves(cycles, sampling)) - pure_error
    # Degrees of freedom. The level and the sinusoid take three.
    between, within = sampling.n_times - 3, len(values) - sampling.n_times
    ratio = lack_of_fit / between / (pure_error / within + TINY)
    return bool(special.fdtrc(between, within, max(ratio, 0)) > _FITS)


def _known_columns(series: Series) -> Array:
    """Return a column of ones, and any covariates."""
    ones = np.ones((len(series.values), 1))
    return ones if series.covariates is None else np.hstack([ones, series.covariates])


def _tallest_peak(values: Array, sampling: Sampling) -> tuple[float, float]:
    """Return the frequency and the height of the tallest peak that is seen twice."""
    spectrum = _fine_spectrum(sampling, np.iscomplexobj(values))
    heights = spectrum.of(values)
    heights[np.abs(spectrum.cycles) < MIN_REPEATS] = 0
    return float(spectrum.cycles[heights.argmax()]), float(heights.max())


def _waves(cycles: float, sampling: Sampling) -> Array:
    angles = 2 * np.pi * cycles * sampling.offsets
    return np.column_stack([np.cos(angles), np.sin(angles)])


@lru_cache(maxsize=1)  # The columns of a table share their times.
def _fine_spectrum(sampling: Sampling, is_complex: bool) -> Spectrum:
    """Return a fine grid over the default band."""
    band = (1.0, max(sampling.default_highest, 2.0))
    return Spectrum(sampling, band, FINE, is_complex=is_complex)


def _residual(values: Array, columns: Array, weights: Array) -> Array:
    """Return what weighted least squares on some columns leaves, times the weights."""
    axes = orthonormal(columns * weights[:, None])
    return np.asarray(values * weights - axes @ (values * weights @ axes))


def _normal_scores(values: Array, resolution: float) -> Array:
    """Return van der Waerden's scores, with mean 0 and variance 1. Ties share one."""
    if np.iscomplexobj(values):
        real, imaginary = (_normal_scores(v, 0.0) for v in (values.real, values.imag))
        return np.asarray((real + 1j * imaginary) / np.sqrt(2))
    scores = special.ndtri(ranks(values.round(12), resolution) / (len(values) + 1))
    scores -= scores.sum() / len(scores)
    return np.asarray(scores / np.sqrt(scores @ scores / len(scores) + TINY))


def _kpss(scores: Array) -> float:
    sums = np.cumsum(scores)
    return float(np.vdot(sums, sums).real) / len(scores) ** 2


def _is_uncorrelated(scores: Array) -> bool:
    """Check each lag up to a third of the rows."""
    n = len(scores)
    lags = np.arange(1, n // 3 + 1)
    powers = np.abs(fft.fft(scores, fft.next_fast_len(n + len(lags)))) ** 2
    # Centring gives independent values a correlation of -1 / n.
    products = fft.ifft(powers)[lags] + (n - lags) / n
    limits = _FIRST_LIMIT + _LIMIT_GROWTH * np.log(lags)
    return bool(np.all(np.abs(products) ** 2 <= limits * (n - lags)))
