"""What the inner regressor predicts, and how a forecast is made from that."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal

from .._cycles.fitted.anomalies import HALF_A_COUNT
from .._cycles.fitted.season import Season
from .._cycles.fitted.stream import NOTHING
from .._noise.level import RUN, Level, reach_of
from .._noise.outliers import are_rare, gross_errors
from .._utils.covariates import Covariate
from .._utils.numerics import DECISIVE, Array, magnitude

_N_PAST = 1000  # A budget: the training times at which the level is stored.
_MAX_LOG = 300  # A bound: forecasts and their squares stay finite.
# Tuned: the share of the rows that press against a bound, and of the range, in which
# they do. So many may lie near the floor of the logs, too.
_PRESSING = 0.02


@dataclass(frozen=True)
class Target:
    """The adjusted target less its slow level, and how a forecast is made from that.

    Attributes
    ----------
    is_split : whether it lacks the bends in the covariates' curves too. Only the
        default regressor's may, or be in logs.
    unit : if it is in logs, they are multiplied by this; else 0.
    origin : added to those logs, so that they are positive as the target was.
    floor : the least training value whose log is taken.
    lift : added to what the regressor sees, lest it be negative where `y` never is.
    level : the filter of what the regressor leaves; None until that is known, or if
        there is none.
    path : that level in the training rows and as last forecast, as `Forecast`'s fields.
    scatter : that of rows about the level which the filter does not see: among those
        that share a time, and from frequent spikes.
    carries : whether that level is added to predictions, or only gives their spread.
    excess : the error that the regressor makes only on rows that it has not seen.
    bounds : those of a forecast.
    is_straight : whether a rise beyond the training rows, in a feature or in time, adds
        to `y` and not to its log.
    """

    is_split: bool = False
    unit: float = 0.0
    origin: float = 0.0
    floor: float = 0.0
    lift: float = 0.0
    level: Level | None = None
    path: tuple[Array, Array, Array] | None = None
    scatter: float = 0.0
    carries: bool = False
    excess: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    is_straight: bool = False

    @classmethod
    def split(cls, adjusted: Array, season: Season | None) -> "Target":
        """Choose the scale of the cycles, in the target's own unit. Rows ascend."""
        if season is None or not season.is_multiplicative:
            return cls(True)
        if adjusted[-RUN:].max() <= 0:
            return cls()  # It has stopped, which no log can say.
        positive = adjusted[adjusted > 0]
        unit, floor = (
            float(positive.mean()),
            float(np.quantile(positive, _PRESSING)) / 2,
        )
        # The origin lifts even the floor's log well above 0.
        origin = unit * (1 + 2 * np.log(unit / floor))
        return cls(True, unit, origin, floor, is_straight=True)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Target":
        """Rebuild it from plain data."""
        level = Level(**state["level"]) if state["level"] else None
        return replace(cls(**state), level=level)

    def with_level(
        self, times: Array, rows: Array, weights: Array, y: Array
    ) -> "Target":
        """Fit the level of some rows, less their mean. Among them, it is smooth."""
        times, places = np.unique(times, return_inverse=True)
        if len(times) < 3:
            return self
        unit = magnitude(rows)
        values = np.bincount(places, rows / unit) / np.bincount(places)
        gross = gross_errors(values)
        scatter = np.var(rows / unit - values[places])
        if not are_rare(gross):
            scatter += gross.var()
        values -= gross
        values -= np.average(values[places], weights=weights)
        level = Level.fit(times, unit * values, np.ones(len(times)), reach_of(y))

        slow = slow_level(values)
        kept = np.unique(np.linspace(0, len(times) - 1, _N_PAST).astype(np.intp))
        variance = min(np.var(values - slow), (level.forecast().spreads[0] / unit) ** 2)
        spreads = np.full(len(kept), unit * np.sqrt(variance + scatter))
        past = times[kept], unit * slow[kept], spreads
        target = replace(self, path=past, scatter=unit * float(np.sqrt(scatter)))
        return target._with_forecast(level, len(kept))

    def updated(self, times: Array, rows: Array, y: Array) -> "Target":
        """Take in what the regressor leaves of some new rows, whose target is `y`.

        A bound goes once a row beyond it is believed.
        """
        if self.level is None or self.path is None:
            return self
        level, (low, high) = replace(self.level), self.bounds
        n_past = int(self.path[0].searchsorted(level.latest, "right"))
        times, places = np.unique(times, return_inverse=True)
        rows, y = (np.bincount(places, x) / np.bincount(places) for x in (rows, y))
        for time, value, seen in zip(times, rows, y, strict=True):
            if level.take(time, value):
                low = -np.inf if seen < low else low
                high = np.inf if seen > high else high
        return replace(self, bounds=(low, high))._with_forecast(level, n_past)

    def _with_forecast(self, level: Level, n_past: int) -> "Target":
        assert self.path is not None
        times, means, spreads = level.forecast()
        ahead = times, means, np.hypot(spreads, self.scatter)
        times, means, spreads = (
            np.append(old[:n_past], new)
            for old, new in zip(self.path, ahead, strict=True)
        )
        return replace(self, level=level, path=(times, means, spreads))

    def for_stream(self, season: Season | None) -> "Target":
        """Lower the floor for new rows, since a level may fall to any depth."""
        is_count = season is not None and season.support == "counts"
        return replace(self, floor=HALF_A_COUNT if is_count else NOTHING * self.unit)

    def scaled(self, adjusted: Array, beyond: Array | float = 0.0) -> Array:
        """Put adjusted values on the regressor's scale. `beyond` stays out of logs."""
        if not self.unit:
            return adjusted
        logs = np.log(np.maximum(adjusted - beyond, self.floor) / self.unit)
        return np.asarray(self.origin + self.unit * logs + beyond)

    def adjusted(self, scaled: Array, beyond: Array) -> Array:
        """Undo `scaled`."""
        if not self.unit:
            return scaled
        logs = np.minimum((scaled - beyond - self.origin) / self.unit, _MAX_LOG)
        return np.asarray(self.unit * np.exp(logs) + beyond)

    def carried(self, times: Array) -> tuple[Array, Array]:
        """Return the level to add at some times, and the standard deviation."""
        zeros = np.zeros(len(times))
        if self.level is None or self.path is None:
            return zeros, zeros
        knots, *curves = self.path
        means, spreads = (np.interp(times, knots, curve) for curve in curves)
        spreads = np.hypot(spreads, self.excess)
        if not self.carries:  # Then it is missed by its whole size.
            return zeros, np.hypot(spreads, means)
        if self.is_straight:
            latest = self.level.latest
            start = np.interp(latest + self.level.step, knots, curves[0])
            rise = np.where(times > latest, np.maximum(means - start, 0), 0.0)
            means += self.unit * np.log1p(rise / self.unit) - rise
        return means, spreads

    def bends(
        self, season: Season | None, covariates: list[Covariate], n_rows: int
    ) -> tuple[Array, Array]:
        """Return the effect that no line can follow, and the gain beyond the range."""
        bends, beyond = np.zeros((2, n_rows))
        by_name = {covariate.name: covariate for covariate in covariates}
        if season is None or not self.is_split:
            return bends, beyond
        for response in season.responses:
            if response.levels is not None:
                continue
            covariate = by_name[response.name]
            line = response.line_at(covariate.values)
            bends += np.nan_to_num(response.values_at(covariate) - line)
            if self.is_straight:
                inside = np.clip(covariate.values, *response.grid[[0, -1]])
                beyond += np.nan_to_num(line - response.line_at(inside))
        return bends * (self.unit or 1), np.maximum(beyond, 0) * self.unit

    def unexplained(
        self, adjusted: Array, season: Season | None, covariates: list[Covariate]
    ) -> Array:
        """Return `scaled`, less the covariates' effect."""
        if season is None:
            return adjusted
        effect = np.nan_to_num(season.explained(covariates, len(adjusted)))
        if season.is_multiplicative and not self.unit:
            return np.asarray(adjusted * season.in_units(-effect))
        return np.asarray(self.scaled(adjusted) - effect * (self.unit or 1))

    def suited_to(self, seen: Array, y: Array) -> "Target":
        """Keep `seen` in the range of losses such as Poisson's, and find the bounds.

        A forecast is bound by 0 or 1 only where the data press against that.
        """
        if y.min() < 0:
            return self

        def presses(bound: float) -> bool:
            is_near = abs(y - bound) <= _PRESSING * np.ptp(y)
            return bool(is_near.sum() > 1 + int(_PRESSING * len(y)))

        lift = float(y.min() - seen.min()) if seen.min() <= 0 else 0.0
        low = 0 if presses(0) else -np.inf
        high = 1 if y.max() <= 1 and presses(1) else np.inf
        return replace(self, lift=lift, bounds=(low, high))


def slow_level(values: Array) -> Array:
    """Return a mean of each row's neighbours: as few as foretell it clearly better.

    Gaussian windows of three widths compete with the plain mean, by leaving one out.
    """
    n, mean = len(values), values.mean()
    centred = values - mean
    best, cost = np.zeros(n), np.log(centred @ centred + 1e-300) - DECISIVE / n
    widths = (n / 4, n / 16, n / 64) if n >= 8 else ()
    for width in widths:
        window = signal.windows.gaussian(2 * n - 1, max(width, 1))
        window[n - 1] = 0
        sums, weights = (
            signal.fftconvolve(x, window, "same") for x in (centred, np.ones(n))
        )
        own = np.log(np.sum((centred - sums / weights) ** 2) + 1e-300)
        if own < cost:
            best, cost = sums / weights, own
    return np.asarray(mean + best)


def slow_and_stray(times: Array, values: Array) -> tuple[Array, Array]:
    """Return each row's slow level, about 0, and any rare, gross error in it."""
    rows = np.argsort(times, kind="stable")
    slow, gross = np.zeros((2, len(values)))
    gross[rows] = gross_errors(values[rows])
    slow[rows] = slow_level((values - gross)[rows])
    slow[rows] -= slow[rows].mean()
    return slow, gross if are_rare(gross) else np.zeros(len(values))
