"""What the inner regressor is asked to predict, and the level that is carried on.

The level is an average of simple forecasters, each an exponential mean and a share of a
slope. At each horizon they count by how well they have done at that horizon.

References
----------
Assimakopoulos and Nikolopoulos (2000), "The theta model: a decomposition approach to
    forecasting", International Journal of Forecasting 16.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import signal, special

from .._cycles.season import Season
from .._io.containers import cells_of, column_of, unwrap
from .._io.table import n_parameters, names_of, read_covariate
from .._utils.covariates import Covariate
from .._utils.numerics import Array, magnitude

_MAX_PARAMETERS = 200  # A budget.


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


@dataclass(frozen=True)
class Target:
    """The adjusted target, less its slow level and the bends in the covariates' curves.

    Attributes
    ----------
    is_split : whether it lacks those parts. Otherwise it is the adjusted target itself.
    unit : if the cycles are factors, the regressor sees logs times this; else 0.
    origin : added to those logs, so that they are positive as the target was.
    floor : the least value whose log is taken.
    lift : added to what the regressor sees, lest it be negative where `y` never is.
    level : of what the regressor leaves; None until that is known, or if there is none.
    carries : whether that level is added to predictions, or only gives their spread.
    """

    is_split: bool = False
    unit: float = 0.0
    origin: float = 0.0
    floor: float = 0.0
    lift: float = 0.0
    level: Level | None = None
    carries: bool = False

    @classmethod
    def of(cls, adjusted: Array, season: Season | None) -> "Target":
        """Choose the scale of the cycles, in the target's own unit."""
        positive = adjusted[adjusted > 0]
        if season is None or not season.is_multiplicative or not len(positive):
            return cls(True)
        unit, floor = float(positive.mean()), float(np.quantile(positive, 0.02)) / 2
        return cls(True, unit, unit * (1 + 2 * np.log(unit / floor)), floor)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Target":
        """Rebuild it from what `dataclasses.asdict` gives."""
        level: dict[str, Any] = {"level": state["level"] and Level(**state["level"])}
        return cls(**state | level)

    def scaled(self, adjusted: Array) -> Array:
        """Put adjusted values on the regressor's scale."""
        if not self.unit:
            return adjusted
        return self.origin + self.unit * np.log(
            np.maximum(adjusted, self.floor) / self.unit
        )

    def effects(
        self, season: Season | None, covariates: list[Covariate], n_rows: int
    ) -> tuple[Array, Array]:
        """Return the covariates' effect, and the part of it that no line can follow."""
        whole, bends = np.zeros((2, n_rows))
        if season is None or not self.is_split:
            return whole, bends
        by_name = {covariate.name: covariate for covariate in covariates}
        for response in season.responses:
            covariate = by_name[response.name]
            effect = np.nan_to_num(response.values_at(covariate))
            whole += effect
            if response.levels is None:
                bends += np.nan_to_num(effect - response.line_at(covariate.values))
        return whole * (self.unit or 1), bends * (self.unit or 1)

    def lifted(self, seen: Array, y: Array) -> "Target":
        """Keep what the regressor sees within the range of losses such as Poisson's."""
        is_needed = self.is_split and y.min() >= 0 >= seen.min()
        return replace(self, lift=float(y.min() - seen.min()) * is_needed)

    def with_level(self, times: Array, left: Array) -> "Target":
        """Carry on what the regressor has left of the training rows."""
        times, places = np.unique(times, return_inverse=True)
        if len(times) < 3:
            return self
        means = np.bincount(places, left) / np.bincount(places)
        level = Level.fit(times, means)
        # Rows that share a time differ among themselves too.
        within = np.std(left - means[places])
        return replace(
            self, level=replace(level, spreads=np.hypot(level.spreads, within))
        )

    def adjusted(self, scaled: Array) -> Array:
        """Undo `scaled`."""
        if not self.unit:
            return scaled
        return np.asarray(
            self.unit * np.exp(np.minimum((scaled - self.origin) / self.unit, 300))
        )


def slow_part(times: Array, values: Array, is_known: Array) -> Array:
    """Return the slow level in each row, about 0, as the other known rows give it."""
    rows = np.flatnonzero(is_known)
    rows = rows[np.argsort(times[rows], kind="stable")]
    slow = np.zeros(len(values))
    slow[rows] = slow_level(values[rows])
    slow[rows] -= slow[rows].mean()
    return slow


def rows_that_count(weights: Any, n_rows: int) -> Array:
    """Mark the rows whose weight is not 0. The regressor judges the weights' form."""
    cells = None if weights is None else cells_of(unwrap(weights))
    if cells is None or cells.shape != (n_rows,) or not cells.any():
        return np.ones(n_rows, dtype=bool)
    return np.asarray(cells != 0)


def bearable_covariates(
    data: Any, time_position: int | None, is_known: Array
) -> tuple[dict[int, Covariate], bool]:
    """Return by position the columns to fit with the cycles, and whether that is all.

    The simplest come first. Free text, dates and the like are left to the regressor.
    """
    read = {}
    for position, name in enumerate(names_of(data)):
        try:
            if position != time_position:
                read[position] = read_covariate(name, column_of(data, position))
        except (TypeError, ValueError):
            continue
    usable = {
        position: covariate
        for position, covariate in read.items()
        if 10 * n_parameters(covariate) <= max(len(is_known), 10)
        and not np.isnan(covariate.values).all()
    }
    room = min(int(is_known.sum()) // 4, _MAX_PARAMETERS)
    if sum(map(n_parameters, usable.values())) <= room:
        return usable, True
    numbers = {
        j: covariate for j, covariate in usable.items() if covariate.levels is None
    }
    return numbers if len(numbers) <= room else {}, False


def without_gaps(covariate: Covariate) -> Covariate:
    """Fill a covariate's gaps with a usual value, since each row has a target."""
    values = covariate.values
    usual = np.nanquantile(values, 0.5, method="lower")
    return covariate._replace(values=np.where(np.isnan(values), usual, values))


def is_repeated(values: Array, marks: Array) -> Array:
    """Mark the copies of the row before, which stand for a weight and not a time."""
    is_same = (np.diff(values, axis=0) == 0) & (np.diff(marks, axis=0) == 0)
    return np.append(False, is_same[:, 0] & (marks[1:, 0] != 0))
