"""Whether a series' noise looks independent, so that the paper's test applies.

The values are turned into normal scores z, which makes both checks free of their
distribution. With S the running sum of z, the noise is taken to be dependent if

    |sum(z[t] z[t+1])| / sqrt(n) > 1.64, or sum(S ** 2) / n ** 2 > 0.46.

The first sees autocorrelation at lag 1. The second, the KPSS statistic with no lag
correction, sees trends and level shifts.

References
----------
Kwiatkowski, Phillips, Schmidt and Shin (1992), "Testing the null hypothesis of
stationarity against the alternative of a unit root", Journal of Econometrics 54.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Array, is_constant, standardize
from ..covariates import orthonormal
from ..permutation.ranks import ranks, resolution_of
from ..sampling import MIN_REPEATS, Sampling
from ..series import Series
from ..spectrum.intensity import Spectrum

# Facts: the two-sided 10% point of the normal distribution, and KPSS's 5% point.
_MAX_CORRELATION, _MAX_KPSS = 1.64, 0.46


def looks_independent(series: Series) -> bool:
    """Judge a series, with its covariates and its tallest sinusoid taken out."""
    if is_constant(series.values):
        return True
    values, sampling = standardize(series.values), series.sampling
    weights = np.ones(len(values)) if series.errors is None else 1 / series.errors
    weights = weights / weights.max()
    known = np.ones((len(values), 1))
    if series.covariates is not None:
        known = np.hstack([known, series.covariates])
    raw, resolution = _residual(values, known, weights), resolution_of(values)
    spectrum = _fine_spectrum(sampling)
    cycles = spectrum.cycles[np.argmax(spectrum.of(raw * weights))]
    angles = 2 * np.pi * cycles * sampling.offsets
    waves = np.column_stack([known, np.cos(angles), np.sin(angles)])
    return _kpss(_normal_scores(raw, resolution)) <= _MAX_KPSS and is_white(
        _residual(values, waves, weights), resolution
    )


def is_white(residual: Array, resolution: float) -> bool:
    """Tell whether a residual passes both checks."""
    scores = _normal_scores(residual, resolution)
    # Centring gives independent values a correlation of -1 / n.
    correlation = abs(scores[1:] @ scores[:-1] + 1) / np.sqrt(len(scores))
    return bool(correlation <= _MAX_CORRELATION and _kpss(scores) <= _MAX_KPSS)


@lru_cache(maxsize=1)  # The columns of a table share their times.
def _fine_spectrum(sampling: Sampling) -> Spectrum:
    band = (MIN_REPEATS, sampling.default_highest)
    return Spectrum(sampling, band, 4, is_padded=True)


def _residual(values: Array, columns: Array, weights: Array) -> Array:
    axes = orthonormal(columns * weights[:, None])
    return np.asarray(values * weights - axes @ (values * weights @ axes))


def _normal_scores(values: Array, resolution: float) -> Array:
    """Return van der Waerden's scores, with mean 0 and variance 1. Ties share one."""
    scores = special.ndtri(ranks(values.round(12), resolution) / (len(values) + 1))
    scores -= scores.sum() / len(scores)
    return np.asarray(scores / np.sqrt(scores @ scores / len(scores) + 1e-300))


def _kpss(scores: Array) -> float:
    sums = np.cumsum(scores)
    return float(sums @ sums) / len(scores) ** 2
