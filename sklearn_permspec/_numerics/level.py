"""Carrying a series' level, and a damped trend, into later rows.

Simple forecasters, each an exponential mean and a share of a slope, are averaged. At
each horizon they count by how well they have done at that horizon.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import signal, special

from .arrays import Array, magnitude


@dataclass(frozen=True)
class Level:
    """The expected level at some times, and a row's standard deviation about it."""

    times: Array
    means: Array
    spreads: Array

    @classmethod
    def fit(cls, times: Array, values: Array) -> "Level":
        """Forecast values at distinct, ascending times. Among those, it is smooth."""
        seen = slow_level(values)
        span, unit = times[-1] - times[0], magnitude(values)
        n = int(np.clip(round(span / np.median(np.diff(times))), 2, 4 * len(times))) + 1
        step = span / (n - 1)
        series = np.interp(times[0] + step * np.arange(n), times, values / unit)
        horizons = np.unique(np.rint(2 ** np.arange(0, np.log2(50 * n), 0.5)))
        means, variances = _forecast(series, horizons)
        kept = np.unique(np.linspace(0, len(times) - 1, 1000).astype(np.intp))
        spread = min(np.std((values - seen) / unit), np.sqrt(variances[0]))
        return cls(
            np.append(times[kept], times[-1] + step * horizons),
            np.append(seen[kept], unit * means),
            unit * np.append(np.full(len(kept), spread), np.sqrt(variances)),
        )

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the level and the standard deviation."""
        return np.interp(times, self.times, self.means), np.interp(
            times, self.times, self.spreads
        )


def slow_level(values: Array) -> Array:
    """Return a mean of each row's neighbours: as few as foretell it clearly better."""
    n, mean = len(values), values.mean()
    centred = values - mean
    best, cost = 0 * centred, np.log(centred @ centred + 1e-300) - 10 / n
    for width in (n / 4, n / 16, n / 64) if n >= 8 else ():
        window = signal.windows.gaussian(2 * n - 1, max(width, 1))
        window[n - 1] = 0
        sums, weights = (
            signal.fftconvolve(x, window, "same") for x in (centred, np.ones(n))
        )
        own = np.log(np.sum((centred - sums / weights) ** 2) + 1e-300)
        if own < cost:
            best, cost = sums / weights, own
    return np.asarray(mean + best)


def _forecast(series: Array, horizons: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of even rows, some steps after the last."""
    n = len(series)
    origins = np.append(np.arange(n // 4, n - 1, 1 + n // 2000), n - 1)
    # After each origin: the mean, the rows by which that lags, and the slope.
    summaries = [
        _exponential_means(series, 2.0**k)[:, origins]
        for k in range(int(np.log2(n)) + 4)
    ]
    overall, recent = summaries[-1][2], summaries[-5][2]
    trends = (0 * overall, overall / 2, overall, recent / 2)
    tried = [(mean, lag, slope) for (mean, lag, _), slope in product(summaries, trends)]
    levels, lags, slopes = np.array(tried).swapaxes(0, 1)
    priors = np.tile(
        [1, 3, 1, 1], len(summaries)
    )  # Half the slope is the Theta method's.
    forecasts, variances, costs = [], [], None
    for horizon in horizons:
        # The trend is damped over twice the record's length.
        means = levels + slopes * (lags - 2 * n * np.expm1(-horizon / (2 * n)))
        if horizon <= max(n / 3, 1):
            is_known = origins + horizon < n
            errors = series[origins[is_known] + int(horizon)] - means[:, is_known]
            recency = special.softmax(2 * origins[is_known] / n)
            # Errors at one horizon overlap, so they count as only so many.
            n_apart = 0.75 * n / horizon - 1
            own = n_apart / 4 * np.log(errors**2 @ recency + 1e-24)
            costs = own if costs is None else (costs + own) / 2
            weights = special.softmax(np.log(priors) - costs)
            variance, last = (weights @ errors) ** 2 @ recency, horizon
        forecasts.append(weights @ means[:, -1])
        variances.append(variance)
    rising = np.maximum.accumulate(variances)
    # What it has gained by the last horizon that could be tried, it goes on gaining.
    growth = (rising[-1] - rising[0]) * np.maximum(horizons / last - 1, 0)
    return np.array(forecasts), rising * (1 + np.sqrt(horizons) / n) + growth


def _exponential_means(series: Array, memory: float) -> Array:
    """Return each row's exponential mean of the past, its lag, and its slope."""
    rows = np.arange(len(series), dtype=float)
    terms = np.array([rows**0, rows, rows**2, series, rows * series])
    sums = signal.lfilter([1], [1, 1 / memory - 1], terms)
    middle, square, mean, product_ = sums[1:] / sums[0]
    slope = (product_ - middle * mean) / (square - middle**2 + 1e-6)
    return np.array([mean, rows - middle, slope])
