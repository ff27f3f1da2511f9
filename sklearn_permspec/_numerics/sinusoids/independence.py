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
from ..limits import PARAMETER_COST
from ..permutation.ranks import ranks, resolution_of
from ..sampling import MIN_REPEATS, Sampling
from ..series import Series
from ..spectrum.intensity import Spectrum

# Facts: the two-sided 10% point of the normal distribution, and KPSS's 5% point.
_MAX_CORRELATION, _MAX_KPSS = 1.64, 0.46


_STRONG = 0.35  # Tuned: a share of the variance that mild autocorrelation seldom gives.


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
    heights, is_fast = spectrum.of(raw * weights), spectrum.cycles >= MIN_REPEATS

    def without(cycles: float) -> Array:
        angles = 2 * np.pi * cycles * sampling.offsets
        waves = np.column_stack([known, np.cos(angles), np.sin(angles)])
        return _residual(values, waves, weights)

    fast = spectrum.cycles[np.argmax(heights * is_fast)]
    if _kpss(_normal_scores(raw, resolution)) <= _MAX_KPSS and is_white(
        without(fast), resolution
    ):
        return True
    # A slow sinusoid fails those checks too. It must be strong, and clearly beat
    # a straight line and any step.
    tallest = spectrum.cycles[np.argmax(heights * (spectrum.cycles <= 3))]
    left = min(
        map(without, np.maximum(tallest + np.array([-0.25, 0, 0.25]), 1)), key=np.var
    )
    counts = np.arange(1, len(raw))
    step = np.max(np.cumsum(raw)[:-1] ** 2 * len(raw) / counts / counts[::-1])
    line = _residual(sampling.offsets, known, weights)
    alternative = max(step, (raw @ line) ** 2 / (line @ line + 1e-300))
    explained = raw @ raw - left @ left
    bar = max(alternative + PARAMETER_COST * np.var(left), _STRONG * raw @ raw)
    return explained > bar and is_white(left, resolution)


def is_white(residual: Array, resolution: float) -> bool:
    """Tell whether a residual passes both checks."""
    scores = _normal_scores(residual, resolution)
    # Centring gives independent values a correlation of -1 / n.
    correlation = abs(scores[1:] @ scores[:-1] + 1) / np.sqrt(len(scores))
    return bool(correlation <= _MAX_CORRELATION and _kpss(scores) <= _MAX_KPSS)


@lru_cache(maxsize=1)  # The columns of a table share their times.
def _fine_spectrum(sampling: Sampling) -> Spectrum:
    band = (1.0, sampling.default_highest)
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
