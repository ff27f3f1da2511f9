"""The level of an adjusted series: forecast, and learned anew from each row.

It is a weighted average of simple forecasters. Each is an exponentially weighted mean
with a memory of 1, 2, 4 or more steps, carried forward by a share of a slope:

    forecast(h) = mean + slope * (the mean's lag + h, damped)

The slopes come from exponentially weighted least squares, so five running sums for each
memory are all that is kept of the past.

Each horizon has its own weights, and its own error variance. `fit` finds them by a
backtest. From then on each horizon holds a trial forecast, against which every new row
is measured, and older evidence is discounted. That is dynamic model averaging.

A gross error is ignored, but the third in a row is believed. If the three agree they
are a step, at which the level starts anew.

References
----------
Assimakopoulos and Nikolopoulos (2000), "The theta model: a decomposition approach to
    forecasting", International Journal of Forecasting 16.
Raftery, Kárný and Ettler (2010), "Online prediction under model uncertainty via dynamic
    model averaging", Technometrics 52.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from .._utils.numerics import DECISIVE, ENOUGH_ROWS, PARAMETER_COST, Array, magnitude
from .outliers import GROSS

# Tuned: the prior odds of no slope, half the record's (the Theta method), all of it,
# and half that of the later rows.
_TREND_ODDS = (1, 3, 1, 1)
_WHOLE_TREND = 2  # Its place among those.
# Tuned: the rows over which weights and variances forget, at a horizon of one step.
MEMORY = 100
# Tuned: the gross errors in a row that are a change, and no accident.
RUN = 3
# Tuned, in standard deviations: no error counts as larger in a variance or a shape.
CLIP = 3.0
_SAME_STEP = 1e-6  # A bound: steps that differ by less differ by rounding.
_MAX_ORIGINS = 2000  # A budget: of the backtest.
_MAX_FILL = 4  # A budget: the steps of the backtest's grid for each row.
_REACH = 50  # A bound, in record lengths: by then the damped trend has long ended.
_ROUNDING = 1e-24  # A bound: a variance this small is rounding, in squared units.
_UNKNOWN = 1e12  # A bound, in units: a spread beside which no error stands out.
_LARGEST = 1e100  # A bound, in units: squares stay finite.


class Forecast(NamedTuple):
    """The level at some times, and a row's standard deviation about it."""

    times: Array
    means: Array
    spreads: Array


@dataclass
class Level:
    """The filter's state. `take` replaces its arrays, and never writes to them.

    Attributes
    ----------
    latest : the time of the last row that was believed.
    step, unit : the units of time and of value, in all that follows.
    length : the steps in the training record. The trend is damped over twice as many.
    sums : those of 1, t, t², y and t y, for each memory. t is 0 at `latest`.
    log_weights, variances : each forecaster's weight, and the variance of their
        average, at each horizon that the record could try.
    trials, ages : the intercepts and slopes of each horizon's trial forecast, and the
        steps since it was made. The first is always the newest.
    n_rows : those from which the variances were learned.
    reach : no smaller error is gross. It is 0 but in a series of rare events.
    held : the errors of the last rows, as far as all were gross.
    """

    latest: float
    step: float
    unit: float
    length: int
    sums: Array
    log_weights: Array
    variances: Array
    trials: Array
    ages: Array
    n_rows: int
    reach: float = 0.0
    held: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        self._horizons = tried_horizons(self.length)
        # Errors far ahead overlap, so it takes more rows to learn from them.
        self._rates = 1 / np.sqrt(self._horizons)
        self._kept = 1 - self._rates[:, None] / MEMORY
        self._pull = (1 - self._kept) * _log_priors(self.sums.shape[1])
        # Half the log likelihood, as in the backtest, shared among a trial's rows.
        self._shares = CLIP**2 / 4 / self._horizons[:, None]
        # A trial of horizon h is judged 1 to 2h - 1 steps ahead, and so h on average.
        self._lives = np.append(0, 2 * self._horizons[1:] - 1 - _SAME_STEP)
        self._weights = _normalized(self.log_weights)
        self._next = (self.trials[:, 0] @ self._weights[0]).tolist()

    @classmethod
    def fit(cls, times: Array, values: Array, sizes: Array, reach: float) -> "Level":
        """Backtest rows with no gross errors, at three or more distinct, rising times.

        `sizes` are their standard deviations, over that of a usual row.
        """
        span, unit = times[-1] - times[0], magnitude(values)
        n_steps = round(span / np.median(np.diff(times)))
        n_steps = int(np.clip(n_steps, 2, _MAX_FILL * len(times)))
        grid, step = np.linspace(times[0], times[-1], n_steps + 1, retstep=True)
        nearest = np.rint(np.interp(grid, times, np.arange(len(times)))).astype(np.intp)
        is_seen = np.abs(times[nearest] - grid) <= step / 2
        sums, log_weights, variances = _backtest(
            values[nearest] / unit, sizes[nearest], is_seen, reach / unit
        )
        level = cls.of(times[-1], step, unit, len(grid), sums, log_weights, variances)
        level.reach = reach / unit
        return level

    @classmethod
    def of(
        cls,
        latest: float,
        step: float,
        unit: float,
        length: int,
        sums: Array,
        log_weights: Array,
        variances: Array,
    ) -> "Level":
        """Begin the trials of a filter whose sums and weights are known."""
        trials = np.repeat(_lines(sums)[:, None], len(variances), axis=1)
        ages = np.zeros(len(variances))
        scales = float(latest), float(step), unit, length
        return cls(*scales, sums, log_weights, variances, trials, ages, n_rows=length)

    @classmethod
    def flat(
        cls, latest: float, step: float, length: int, mean: float, spread: float
    ) -> "Level":
        """Begin where only a level and the spread about it are known."""
        unit, length = magnitude(np.array([mean, spread])), max(length, 3)
        rows = np.ones(min(length, MEMORY))
        sums = _running_sums(rows * mean / unit, rows, length, np.array([-1]))[..., 0]
        count = len(tried_horizons(length))
        log_weights = np.tile(_log_priors(sums.shape[1]), (count, 1))
        variances = np.full(count, (spread / unit) ** 2)
        level = cls.of(latest, step, unit, length, sums, log_weights, variances)
        level.n_rows = ENOUGH_ROWS
        return level

    @property
    def now(self) -> float:
        """The level at the last row."""
        return float(self.unit * self._next[0])

    def forecast(self) -> Forecast:
        """Return the forecast at rising horizons, between which it is straight."""
        horizons = _horizons(_REACH * self.length)
        intercepts, slopes = self.trials[:, 0]
        weights = self._weights
        # Beyond the last horizon that was tried, its weights go on.
        which = np.minimum(np.arange(len(horizons)), len(weights) - 1)
        means = (weights @ intercepts)[which]
        means += (weights @ slopes)[which] * _damped(horizons, self.length)
        return Forecast(
            self.latest + self.step * horizons,
            self.unit * means,
            self.unit * np.sqrt(self._variance(horizons)),
        )

    def errors(self, values: Array, sizes: Array) -> Array:
        """Return the errors that it would make in some rows, from the second on."""
        origins, values = np.arange(len(values) - 1), values / self.unit
        sums = _running_sums(values, sizes, self.length, origins)
        intercepts, slopes = self._weights[0] @ _lines(
            sums, origins + 1.0 - len(values)
        )
        return np.asarray(self.unit * (values[1:] - intercepts - slopes) / sizes[1:])

    def expect(self, time: float) -> tuple[float, float]:
        """Return the next row's forecast, and its standard deviation if it is usual."""
        mean, spread = self._expect(self._steps_to(time))
        return self.unit * mean, self.unit * spread

    def over(self, duration: float) -> tuple[float, float]:
        """Return the level by a memory about so long, and the rows' spread about it.

        That is too slow to follow a cycle of such a period.
        """
        steps, n_memories = duration / self.step, self.sums.shape[1]
        memory = min(max(round(math.log2(steps)), 0), n_memories - 1)
        mean = self.trials[0, 0, memory * len(_TREND_ODDS) + _WHOLE_TREND]
        variance = self.variances[: self._horizons.searchsorted(steps) + 1].max()
        return self.unit * mean, self.unit * math.sqrt(variance)

    def take(self, time: float, value: float, size: float = 1.0) -> bool:
        """Take in the next row, and tell whether it was believed.

        `size` is its standard deviation, over that of a usual row.
        """
        steps = self._steps_to(float(time))
        mean, spread = self._expect(steps)
        value = min(max(float(value) / self.unit, -_LARGEST), _LARGEST)
        error = value - mean
        if steps > max(self.length / 3, ENOUGH_ROWS):
            # After a gap beyond every trial, the old level says nothing.
            self._restart(time, value, 1)
            return True
        limit = max(GROSS * size * spread, self.reach)
        held = (*self.held, error)[-RUN:] if abs(error) > limit else ()
        is_believed = len(held) in (0, RUN)
        is_step = len(self.held) < len(held) == RUN and max(held) - min(held) < limit
        if len(held) == RUN and min(held) < 0 < max(held):  # The noise has grown.
            self.n_rows = min(self.n_rows, ENOUGH_ROWS)
        self._learn(steps, value, size, is_believed=is_believed and not is_step)
        self.held = held
        if is_step:
            self._restart(time, mean + sum(held) / RUN, RUN)
        elif is_believed:
            self._add(time, steps, value, size)
        return is_believed

    def _steps_to(self, time: float) -> float:
        """Count an earlier time as the next, since the last one was mistyped."""
        return (time - self.latest) / self.step if time >= self.latest else 1.0

    def _expect(self, steps: float) -> tuple[float, float]:
        (intercept, slope), variance = self._next, self.variances[0]
        if steps > 1 + _SAME_STEP:
            which = min(
                int(self._horizons.searchsorted(steps)), len(self._horizons) - 1
            )
            intercept, slope = self.trials[:, 0] @ self._weights[which]
            variance = self._variance(steps)
        mean = intercept + slope * float(_damped(steps, self.length))
        spread = math.sqrt(variance + _ROUNDING)
        if self.n_rows < RUN:  # So few errors say nothing of their size.
            return float(mean), max(spread, 1.0) * _UNKNOWN
        return float(mean), spread * max(ENOUGH_ROWS / self.n_rows, 1)

    def _variance(self, steps: Array | float) -> Array:
        """Interpolate. What it gains over the horizons tried, it goes on gaining."""
        horizons, rising = self._horizons, np.maximum.accumulate(self.variances)
        growth = (rising[-1] - rising[0]) * np.maximum(steps / horizons[-1] - 1, 0)
        # The weights were chosen on the errors that they are judged by.
        optimism = 1 + np.sqrt(steps) / self.length
        return np.asarray(np.interp(steps, horizons, rising) * optimism + growth)

    def _learn(
        self, steps: float, value: float, size: float, *, is_believed: bool
    ) -> None:
        """Measure each horizon's trial against a row, for its variance and weights."""
        errors = value - self.trials[0]
        errors -= self.trials[1] * _damped(self.ages + steps, self.length)[:, None]
        squares = (np.einsum("hf,hf->h", errors, self._weights) / size) ** 2
        most = CLIP**2 * self.variances
        if self.variances[0] > _ROUNDING and self.n_rows >= RUN:  # Else none is known.
            squares = np.minimum(squares, most + self.reach**2)
        if is_believed:
            self.n_rows = min(self.n_rows + 1, MEMORY)
        rates = self._rates / (self.n_rows if is_believed else MEMORY)
        self.variances = self.variances + rates * (squares - self.variances)
        if not is_believed:
            return
        # The errors' law is Student's. The weights fade toward their priors, and none
        # falls so far behind that it could not come back.
        scales = CLIP**2 * size**2 * self.variances + _ROUNDING
        costs = self._shares * np.log1p(errors * errors / scales[:, None])
        logs = self._kept * self.log_weights + self._pull - costs
        self._weigh(logs - logs.max(axis=1, keepdims=True), -DECISIVE)

    def _weigh(self, log_weights: Array, least: float) -> None:
        self.log_weights = np.maximum(log_weights, least)
        self._weights = _normalized(self.log_weights)

    def _add(self, time: float, steps: float, value: float, size: float) -> None:
        """Put a row in the sums, and renew the trials that have run their course."""
        sums = _moved_on(self.sums, steps)
        sums[0] += 1 / size**2
        sums[3] += value / size**2
        self.sums, self.ages = sums, self.ages + steps
        self._renew(time, self.ages >= self._lives)

    def _renew(self, time: float, is_over: Array) -> None:
        """Forecast from the sums as they stand, and begin some trials with that."""
        lines = _lines(self.sums)
        self.trials = np.where(is_over[:, None], lines[:, None], self.trials)
        self.ages = np.where(is_over, 0.0, self.ages)
        self.latest, self._next = float(time), (lines @ self._weights[0]).tolist()

    def _restart(self, time: float, value: float, n_rows: int) -> None:
        """Begin every mean anew, with so many rows at a value. The slopes are kept.

        That is least squares with a term for the step.
        """
        ones, t, square, y, product = self.sums
        weights = np.minimum(n_rows, 2.0 ** np.arange(len(ones)))
        square, product = square - t * t / ones, product - t * y / ones
        self.sums = np.array([weights, 0 * t, square, weights * value, product])
        self.n_rows, self.held = min(self.n_rows, ENOUGH_ROWS), ()
        self._weigh(self.log_weights, -PARAMETER_COST)  # Old steps favoured the quick.
        self._renew(time, np.ones(len(self.ages), dtype=bool))


def reach_of(values: Array) -> float:
    """Return how large an error is ordinary, if most values are the least; else 0."""
    is_intermittent = 2 * np.count_nonzero(values == values.min()) > len(values)
    return float(2 * np.ptp(values)) if is_intermittent else 0.0


@cache
def tried_horizons(length: int) -> Array:
    """Return the horizons, in steps, that a record so long can try."""
    horizons = _horizons(_REACH * length)
    return np.asarray(horizons[horizons <= max(length / 3, 1)])


@cache
def _horizons(limit: int) -> Array:
    """Return whole numbers from 1, about two to each doubling."""
    return np.unique(np.rint(2 ** np.arange(0, np.log2(limit), 0.5)))


def _damped(steps: Array | float, length: int) -> Array:
    """Return how many steps of slope are added in so many steps."""
    return np.asarray(-2 * length * np.expm1(-steps / (2 * length)))


@cache
def _log_priors(n_memories: int) -> Array:
    return np.asarray(np.log(np.tile(_TREND_ODDS, n_memories) / max(_TREND_ODDS)))


def _normalized(log_weights: Array) -> Array:
    """Return weights that sum to 1, from logs of which the largest is 0."""
    weights = np.exp(log_weights)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _backtest(
    series: Array, sizes: Array, is_seen: Array, reach: float
) -> tuple[Array, Array, Array]:
    """Forecast even rows from many origins in their last three quarters.

    Return the last sums, and each horizon's log weights and variance. A forecaster
    costs half of its Gaussian log likelihood, since all are rough and much alike. Each
    horizon shares that cost with those before it.
    """
    n = len(series)
    origins = np.append(np.arange(n // 4, n - 1, 1 + n // _MAX_ORIGINS), n - 1)
    sums = _running_sums(series, sizes, n, origins)
    intercepts, slopes = _lines(sums, origins + 1.0 - n)
    horizons = tried_horizons(n)

    # The axes are the horizon, the forecaster and the origin.
    targets = origins + horizons.astype(np.intp)[:, None]
    is_known, targets = targets < n, np.minimum(targets, n - 1)
    errors = series[targets][:, None] - intercepts
    errors -= _damped(horizons, n)[:, None, None] * slopes
    scales = np.where(is_known, sizes[targets] ** -2, 0.0)
    # The latest origins count e² times the earliest. Rows that fill a gap hardly count.
    trust = np.where(is_seen, 1.0, _ROUNDING)
    shares = np.where(
        is_known, np.exp(2 * origins / n) * trust[origins] * trust[targets], 0
    )
    shares /= shares.sum(axis=1, keepdims=True)

    mean_squares = (errors**2 @ (shares * scales)[:, :, None])[..., 0]
    n_apart = 0.75 * n / horizons - 1  # The errors that do not overlap.
    costs = n_apart[:, None] / 4 * np.log(mean_squares + _ROUNDING)
    for k in range(1, len(horizons)):
        costs[k] = (costs[k - 1] + costs[k]) / 2
    log_weights = _log_priors(sums.shape[1]) - costs
    log_weights -= log_weights.max(axis=1, keepdims=True)

    squares = (_normalized(log_weights)[:, None] @ errors)[:, 0] ** 2 * scales
    # A step or two must not set the variance. In normal noise, this is six deviations.
    ranks = len(origins) - 1 - is_known.sum(axis=1, keepdims=True) // 20
    most = CLIP**2 * np.take_along_axis(np.sort(squares), ranks, axis=1) + reach**2
    return (
        sums[..., -1].copy(),
        log_weights,
        np.sum(np.minimum(squares, most) * shares, axis=1),
    )


def _running_sums(series: Array, sizes: Array, length: int, origins: Array) -> Array:
    """Return the sums at each origin, with t = 0 at the end of the series.

    The longest memory is 4 to 8 times the record's `length`, and so hardly decays.
    """
    t = np.arange(1.0 - len(series), 1)
    terms = np.array([np.ones(len(t)), t, t**2, series, t * series]) / sizes**2
    decays = _decays(int(np.log2(length)) + 4)
    each = [
        signal.lfilter([1.0], [1.0, -decay], terms).take(origins, axis=1)
        for decay in decays
    ]
    return np.array(each).swapaxes(0, 1)


@cache
def _decays(count: int) -> Array:
    """Return those of memories of 1, 2, 4 and so on steps."""
    return 1 - 0.5 ** np.arange(count)


def _moved_on(sums: Array, steps: float) -> Array:
    """Let the sums decay, and count t from a later time."""
    ones, t, square, y, product = sums * _decays(sums.shape[1]) ** steps
    square = square - 2 * steps * t + steps**2 * ones
    return np.array([ones, t - steps * ones, square, y, product - steps * y])


def _lines(sums: Array, now: Array | float = 0.0) -> Array:
    """Return each forecaster's intercept at t = `now`, and its slope."""
    middle, square, mean, product = sums[1:] / sums[0]
    # The small term gives a memory of one row a slope of 0.
    fitted = (product - middle * mean) / (square - middle**2 + 1e-6)
    whole, later = fitted[-1], fitted[-5]  # The second has a sixteenth of the memory.
    trends = np.array([0 * whole, whole / 2, whole, later / 2])
    lines = np.empty((2, len(mean), *trends.shape))
    lines[0] = mean[:, None] + trends * (now - middle)[:, None]
    lines[1] = trends
    return lines.reshape(2, -1, *whole.shape)
