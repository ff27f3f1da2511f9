"""The level that a regressor leaves, forecast with its standard deviation.

It is an average of simple forecasters, each an exponential mean and a share of a slope.
At each horizon they count by how well they have done at that horizon. Each keeps five
running sums, so a new row costs the same however many came before.

References
----------
Assimakopoulos and Nikolopoulos (2000), "The theta model: a decomposition approach to
    forecasting", International Journal of Forecasting 16.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, special

from .._noise.outliers import are_rare, believed, gross_errors
from .._utils.numerics import Array, magnitude

_PRIORS = (1, 3, 1, 1)  # Tuned, for each trend. Half the slope is the Theta method's.


@dataclass(frozen=True)
class Level:
    """The expected level at some times, and a row's standard deviation about it.

    Attributes
    ----------
    latest, step, unit : the last time seen, and the units of time and value below.
    horizons, reaches : the last of `times` in steps since then, and as damped.
    sums, weights : each memory's running sums, and each forecaster's weight by horizon.
    run : how many of the last rows had gross errors, with their sign.
    """

    times: Array
    means: Array
    spreads: Array
    latest: float = 0.0
    step: float = 1.0
    unit: float = 1.0
    horizons: Array | None = None
    reaches: Array | None = None
    sums: Array | None = None
    weights: Array | None = None
    run: int = 0

    @classmethod
    def fit(cls, times: Array, rows: Array, weights: Array) -> "Level | None":
        """Forecast some rows, less their mean. Among them, the level is smooth."""
        times, places = np.unique(times, return_inverse=True)
        if len(times) < 3:
            return None
        unit = magnitude(rows)
        values = np.bincount(places, rows / unit) / np.bincount(places)
        gross = gross_errors(values)
        # Rows that share a time differ among themselves too, and so do frequent spikes.
        rest = np.var(rows / unit - values[places]) + gross.var() * (
            not are_rare(gross)
        )
        values -= gross
        values -= np.average(values[places], weights=weights)
        seen, span = slow_level(values), times[-1] - times[0]
        n = int(np.clip(round(span / np.median(np.diff(times))), 2, 4 * len(times))) + 1
        series = np.interp(np.linspace(times[0], times[-1], n), times, values)
        horizons = np.unique(np.rint(2 ** np.arange(0, np.log2(50 * n), 0.5)))
        # The trend is damped over twice the record's length.
        reaches = -2 * n * np.expm1(-horizons / (2 * n))
        sums, mix, variances = _backtest(series, horizons, reaches)
        kept = np.unique(np.linspace(0, len(times) - 1, 1000).astype(np.intp))
        inside = np.full(len(kept), min(np.var(values - seen), variances[0]))
        return cls(
            np.append(times[kept], horizons),
            np.append(unit * seen[kept], horizons),
            unit * np.sqrt(np.append(inside, variances) + rest),
            step=span / (n - 1),
            unit=unit,
            horizons=horizons,
            reaches=reaches,
            weights=mix,
        )._from(times[-1], sums, int(np.sign(gross[-1])))

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the level and the standard deviation."""
        means, spreads = (
            np.interp(times, self.times, x) for x in (self.means, self.spreads)
        )
        return means, spreads

    def updated(self, times: Array, rows: Array) -> "Level":
        """Take in the rows that are later than the last one seen."""
        level, (times, places) = self, np.unique(times, return_inverse=True)
        values = np.bincount(places, rows) / np.bincount(places)
        for time, value in zip(times, values, strict=True):
            if time <= level.latest or np.isnan(value) or level.sums is None:
                continue
            mean, spread = level.at(time)
            error, run = believed(value - mean, float(spread), level.run)
            sums = _moved_on(level.sums, (time - level.latest) / self.step)
            sums[[0, 3]] += [[1], [(mean + error) / self.unit]]
            level = level._from(time, sums, run)
        return level

    def _from(self, latest: float, sums: Array, run: int) -> "Level":
        assert self.horizons is not None
        assert self.reaches is not None
        levels, lags, slopes = _forecasters(sums)
        tried = levels + slopes * (lags + self.reaches[:, None])
        past = slice(-len(self.horizons))
        return replace(
            self,
            times=np.append(self.times[past], latest + self.step * self.horizons),
            means=np.append(
                self.means[past], self.unit * (tried * self.weights).sum(1)
            ),
            latest=float(latest),
            sums=sums,
            run=run,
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


def _backtest(
    series: Array, horizons: Array, reaches: Array
) -> tuple[Array, Array, Array]:
    """Return the last sums of even rows, and each horizon's weights and variance."""
    n = len(series)
    origins = np.append(np.arange(n // 4, n - 1, 1 + n // 2000), n - 1)
    rows = np.arange(1.0 - n, 1)
    terms = np.array([rows**0, rows, rows**2, series, rows * series])
    decays = _decays(int(np.log2(n)) + 4)
    sums = np.stack(
        [signal.lfilter([1], [1, -d], terms)[:, origins] for d in decays], 1
    )
    levels, lags, slopes = _forecasters(sums, rows[origins])
    priors, mixes, variances, costs = np.tile(_PRIORS, len(decays)), [], [], None
    for horizon, reach in zip(horizons, reaches, strict=True):
        if horizon <= max(n / 3, 1):
            is_known = origins + horizon < n
            means = (levels + slopes * (lags + reach))[:, is_known]
            errors = series[origins[is_known] + int(horizon)] - means
            recency = special.softmax(2 * origins[is_known] / n)
            # Errors at one horizon overlap, so they count as only so many.
            n_apart = 0.75 * n / horizon - 1
            own = n_apart / 4 * np.log(errors**2 @ recency + 1e-24)
            costs = own if costs is None else (costs + own) / 2
            weights = special.softmax(np.log(priors) - costs)
            variance, last = (weights @ errors) ** 2 @ recency, horizon
        mixes.append(weights)
        variances.append(variance)
    rising = np.maximum.accumulate(variances)
    # What it has gained by the last horizon that could be tried, it goes on gaining.
    growth = (rising[-1] - rising[0]) * np.maximum(horizons / last - 1, 0)
    return sums[..., -1], np.array(mixes), rising * (1 + np.sqrt(horizons) / n) + growth


def _decays(count: int) -> Array:
    """Return those of memories of 1, 2, 4 and so on steps."""
    return 1 - 0.5 ** np.arange(count)


def _moved_on(sums: Array, steps: float) -> Array:
    """Let the sums of 1, t, t², y and t y decay, and count t from a later time."""
    ones, t, square, y, product = sums * _decays(sums.shape[1]) ** steps
    square = square - 2 * steps * t + steps**2 * ones
    return np.array([ones, t - steps * ones, square, y, product - steps * y])


def _forecasters(sums: Array, now: Array | float = 0.0) -> tuple[Array, Array, Array]:
    """Return each one's mean, the steps by which that lags, and its slope."""
    middle, square, mean, product = sums[1:] / sums[0]
    slopes = (product - middle * mean) / (square - middle**2 + 1e-6)
    trends = [0 * slopes[-1], slopes[-1] / 2, slopes[-1], slopes[-5] / 2]
    means, lags = (np.repeat(x, len(trends), axis=0) for x in (mean, now - middle))
    return means, lags, np.concatenate([trends] * len(mean))
