"""Exact whitening in linear time: x becomes inv(L) x, where L L' is its covariance.

`Arma` serves ARMA(2, 1) noise under measurement error, on a regular grid. Its
autoregressive filter leaves a covariance with two bands beside the diagonal, and so a
banded Cholesky factor. An empty grid point is a value whose measurement error is vast,
so gaps need no code of their own.

`Decay` serves uneven times. The correlation of rows d memories apart is exp(-d) if the
noise is rough, and (1 + d) exp(-d) if it is smooth: the Matérn kernels of order 1/2 and
3/2. A filter of two lags again leaves a banded covariance, but differs from row to row.

References
----------
Ansley (1979), "An algorithm for the exact likelihood of a mixed autoregressive-moving
    average process", Biometrika 66.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from .._utils.numerics import Array
from .._utils.series import MAX_STEPS_PER_VALUE, Sampling

# Bounds: the variance of an empty grid point. The first is about the reciprocal root of
# double precision, so that as little leaks in as is rounded off. The others serve where
# poles near 1 meet long gaps, and rounding breaks the factor.
_VAST = (1e8, 1e5, 1e2)
# A bound, as a share of the mean gap: times closer than this differ by rounding alone.
_TIED = 1e-6
# A bound, in memories: closer rows would cost the smooth filter its precision.
_CLOSEST = 1e-3
# A bound: residuals are scaled to about 1, so any smaller variance is rounding.
_LEAST_VARIANCE = 1e-40


class Noise(Protocol):
    """A correlation structure for the observations of one series."""

    @property
    def log_determinant(self) -> float:
        """That of the covariance matrix, for whitened values of unit variance."""

    def whiten(self, series: Array) -> Array:
        """Map correlated series, time on the last axis, to uncorrelated ones."""


class WhiteNoise:
    """No correlation. The rows' standard `errors` may be known, up to a factor."""

    log_determinant = 0.0  # No fit changes it.

    def __init__(self, errors: Array | None = None) -> None:
        self._errors = None if errors is None else errors / np.median(errors)

    def whiten(self, series: Array) -> Array:
        """Give the rows equal variance."""
        return series if self._errors is None else series / self._errors


WHITE = WhiteNoise()


def deviance(noise: Noise, residual: Array) -> float:
    """Return minus twice the log likelihood of a residual, up to a constant.

    That is n log(s²) + log det(V), with the noise's variance s² at its best value.
    """
    errors = noise.whiten(residual)
    variance = max(float(errors @ errors) / len(errors), _LEAST_VARIANCE)
    return float(len(residual) * np.log(variance) + noise.log_determinant)


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Each observation's place among even steps, some of which may be empty.

    Attributes
    ----------
    step : the length of a step, in the unit of time.
    grid_index : ascending places, from 0.
    variances : each row's measurement variance, with median 1; None if all alike.
    scales : how many times the usual each row's innovation is; None if all alike.
    gaps : at uneven times, the steps from row to row. The grid points then only count
        rows.
    oddness : the part of `scales` that is due to abnormal stretches.
    n_steps : the number of steps, empty ones included.
    """

    step: float
    grid_index: Array
    variances: Array | None = None
    scales: Array | None = None
    gaps: Array | None = None
    oddness: Array | None = None
    n_steps: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_steps", int(self.grid_index[-1]) + 1)

    @classmethod
    def from_sampling(
        cls, sampling: Sampling, errors: Array | None, *, is_even: bool
    ) -> "TimeGrid":
        """Place some times, with their rows' standard errors if known."""
        gaps = np.diff(sampling.offsets) * sampling.duration
        variances = None if errors is None else (errors / np.median(errors)) ** 2
        if is_even:
            return cls(sampling.step, grid_index_for(gaps, sampling.step), variances)
        step = float(np.median(without_ties(gaps)))
        return cls(step, np.arange(len(sampling)), variances, None, gaps / step)

    def __len__(self) -> int:
        return len(self.grid_index)

    @property
    def is_plain(self) -> bool:
        """Whether the steps are even, and the rows alike in precision."""
        return self.gaps is None and self.variances is None

    def head(self, n_rows: int) -> "TimeGrid":
        """Return the first rows."""
        variances = None if self.variances is None else self.variances[:n_rows]
        scales = None if self.scales is None else self.scales[:n_rows]
        gaps = None if self.gaps is None else self.gaps[: n_rows - 1]
        return TimeGrid(self.step, self.grid_index[:n_rows], variances, scales, gaps)

    def spread(self, series: Array) -> Array:
        """Put values, time on the last axis, on the grid, with zeros between."""
        if self.n_steps == len(self.grid_index):
            return series
        grid = np.zeros((*series.shape[:-1], self.n_steps))
        grid.T[self.grid_index] = series.T  # Far quicker than an ellipsis.
        return grid

    def gather(self, grid: Array) -> Array:
        """Keep the grid points that were observed."""
        if self.n_steps == len(self.grid_index):
            return grid
        return grid.take(self.grid_index, -1)


def without_ties(gaps: Array) -> Array:
    """Keep the gaps between distinct times. Only they say how fine the sampling is."""
    return np.asarray(gaps[gaps > _TIED * gaps.mean()])


def grid_index_for(gaps: Array, step: float) -> Array:
    """Return the places of rows that lie these gaps apart. Long gaps are cut."""
    steps = np.clip(np.rint(gaps / step), 1, MAX_STEPS_PER_VALUE).astype(np.int64)
    return np.append(0, np.cumsum(steps))


class Arma:
    """One or several shapes of noise, factorized in a single call.

    A shape is (a1, a2, theta, error): x[t] = a1 x[t-1] + a2 x[t-2] + e[t] + theta
    e[t-1], with unit variance for e, observed under white noise of variance `error`.

    With A the autoregressive filter, A x has a banded covariance L D² L'. So the
    prediction errors are inv(L D) A x, and their standard `deviations` are D. The
    shapes lie end to end in one banded matrix.
    """

    def __init__(self, shapes: Array, time_grid: TimeGrid) -> None:
        self._time_grid = time_grid
        self._filters = np.ones((len(shapes), 3))  # The oldest lag first.
        self._filters[:, :2] = -shapes[:, 1::-1]
        for vast in _VAST:
            bands = _filtered_covariance(shapes, time_grid, vast)
            self._factor, failed = lapack.dpbtrf(
                bands.reshape(-1, 3).T, lower=True, overwrite_ab=True
            )
            if not failed:
                break
        if failed:
            raise np.linalg.LinAlgError("The noise's covariance is singular.")
        self.deviations = time_grid.gather(
            self._factor[0].reshape(len(shapes), -1).copy()
        )
        self._factor[1:] /= self._factor[0]  # A unit diagonal is quicker to solve with.
        scales = time_grid.scales
        self._sizes = self.deviations if scales is None else self.deviations * scales
        self.log_determinants: Array = 2 * np.log(self._sizes).sum(axis=1)

    def whiten(self, series: Array) -> Array:
        """Map shape (k, n) to prediction errors of shape (k, n_shapes, n)."""
        grid = self._time_grid.spread(series)
        lags = np.zeros((len(grid), 3, grid.shape[1]))
        lags[:, 0, 2:], lags[:, 1, 1:], lags[:, 2] = grid[:, :-2], grid[:, :-1], grid
        errors = self._time_grid.gather(self._solve(self._filters @ lags, "N"))
        errors /= self._sizes
        return errors

    def transpose(self, errors: Array) -> Array:
        """Apply the transpose of `whiten`, to shape (k, n_shapes, n)."""
        solved = self._solve(self._time_grid.spread(errors / self._sizes), "T")
        filtered = solved.copy()
        filtered[..., :-1] += self._filters[:, 1:2] * solved[..., 1:]
        filtered[..., :-2] += self._filters[:, :1] * solved[..., 2:]
        return self._time_grid.gather(filtered)

    def whiten_one(self, series: Array) -> Array:
        """Do as `whiten` for one shape and one series, in far fewer calls."""
        time_grid = self._time_grid
        filtered = np.correlate(time_grid.spread(series), self._filters[0], "full")[:-2]
        errors = time_grid.gather(self._solve_one(filtered, 0))
        errors /= self._sizes[0]
        return errors

    def transpose_one(self, errors: Array) -> Array:
        """Apply the transpose of `whiten_one`."""
        time_grid = self._time_grid
        solved = self._solve_one(time_grid.spread(errors / self._sizes[0]), 1)
        return time_grid.gather(
            np.correlate(solved, self._filters[0, ::-1], "full")[2:]
        )

    def _solve_one(self, grid: Array, trans: int) -> Array:
        # Lower, with a unit diagonal, and in place. Keywords would take as long again.
        solved: Array = blas.dtbsv(2, self._factor, grid, 1, 0, 1, trans, 1, 1)
        return solved

    def _solve(self, grids: Array, trans: str) -> Array:
        columns = grids.reshape(len(grids), -1).T
        solved, _ = lapack.dtbtrs(self._factor, columns, "L", trans, "U", True)
        result: Array = solved.T.reshape(grids.shape)
        return result


def _filtered_covariance(shapes: Array, time_grid: TimeGrid, vast: float) -> Array:
    """Return the covariance of the filtered series, shape (n_shapes, n_steps, 3).

    The last axis holds the diagonal and the two bands below it.
    """
    n_steps = time_grid.n_steps
    has_empty_steps = n_steps > len(time_grid)
    # A measurement error that is alike in all rows is quicker to add to three of them.
    is_alike = not has_empty_steps and time_grid.variances is None
    firsts = [
        _first_rows(a1, a2, theta, error if is_alike else 0.0)
        for a1, a2, theta, error in shapes.tolist()
    ]
    counts = np.array([1, 1, max(n_steps - 2, 0)])
    bands = np.array(firsts).reshape(-1, 3, 3).repeat(counts, 1)[:, :n_steps]
    diagonal, first, second = bands[..., 0], bands[..., 1], bands[..., 2]
    if not is_alike:
        a1, a2, _, error = shapes.T[:, :, None]
        errors = np.repeat(vast * (1 + error), n_steps, axis=1)
        rows = time_grid.grid_index if has_empty_steps else slice(None)
        own = 1 if time_grid.variances is None else time_grid.variances
        errors[:, rows] = error * own
        # The filter (1, -a1, -a2) spreads each row's error over the next two.
        diagonal += errors
        diagonal[:, 1:] += a1**2 * errors[:, :-1]
        diagonal[:, 2:] += a2**2 * errors[:, :-2]
        first -= a1 * errors
        first[:, 1:] += a1 * a2 * errors[:, :-1]
        second -= a2 * errors
    first[:, -1:] = second[:, -2:] = 0.0  # Parts each shape from the next.
    return bands


def _first_rows(a1: float, a2: float, theta: float, error: float) -> tuple[float, ...]:
    """Return the bands in three rows. All later rows are like the third.

    From the third on, the filter leaves a moving average. The first two lack the
    predecessors that it would take out, so they need the stationary covariances.
    """
    # Yule and Walker's autocovariances of the autoregression alone, at lags 0 and 1.
    g0 = (1 - a2) / ((1 + a2) * (1 - a2 - a1) * (1 - a2 + a1))
    g1 = a1 * g0 / (1 - a2)
    # The same for the observed series.
    variance = (1 + theta**2) * g0 + 2 * theta * g1 + error
    covariance = (1 + theta**2) * g1 + theta * (g0 + a1 * g1 + a2 * g0)
    first, second = theta + a1 * (a2 - 1) * error, -a2 * error
    return (
        *(variance, covariance - a1 * variance, second),
        *((1 + a1**2) * variance - 2 * a1 * covariance, first, second),
        *(1 + theta**2 + (1 + a1**2 + a2**2) * error, first, second),
    )


class Decay:
    """One or several shapes of noise, with the methods of `Arma`.

    A shape is (memory in steps, variance, 1 if smooth, floor). White noise is added,
    whose variance is 1 in the usual row, and follows the rows' own above the floor.

    The filter is x[t] + one[t] x[t-1] + two[t] x[t-2]. It takes out the curve through
    the last two rows that decays as the kernel does, so what it leaves is correlated
    with those two rows alone. Rough noise needs only the last row.
    """

    def __init__(self, shapes: Array, time_grid: TimeGrid) -> None:
        assert time_grid.gaps is not None
        self._scales = 1.0 if time_grid.scales is None else time_grid.scales
        # The kernel is (1 + slope d) exp(-d): the slope is 1 if smooth, and else 0.
        memory, variance, slope, floor = shapes.T[:, :, None]
        gaps = np.maximum(time_grid.gaps / memory, np.where(slope, _CLOSEST, 0))
        decays = np.exp(-gaps)
        ratios = slope * gaps[:, 1:] / np.maximum(gaps[:, :-1], _CLOSEST)
        one, two, near, far, white = np.zeros((5, len(shapes), len(time_grid)))
        one[:, 2:] = -decays[:, 1:] * (1 + ratios)
        two[:, 2:] = decays[:, 1:] * decays[:, :-1] * ratios
        # Each row's correlation with the last, and for smooth noise the one before.
        near[:, 1:] = (1 + slope * gaps) * decays
        far[:, 2:] = (1 + gaps[:, 1:] + gaps[:, :-1]) * decays[:, 1:] * decays[:, :-1]
        own = 1.0 if time_grid.variances is None else time_grid.variances
        white += (own + floor) / (1 + floor)
        # The covariance of each filtered row with the same two rows, unfiltered.
        before = variance * (near + one + two * _lagged(near)) + one * _lagged(white)
        second = two * _lagged(white, 2)
        bands = np.zeros((*one.shape, 3))
        bands[..., 0] = variance * (1 + one * near + two * far) + white
        bands[..., 0] += one * before + two * second
        bands[:, :-1, 1] = (before + second * _lagged(one))[:, 1:]
        bands[:, :-2, 2] = second[:, 2:]
        self._factor, failed = lapack.dpbtrf(bands.reshape(-1, 3).T, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The noise's covariance is singular.")
        self._one, self._two = one[:, 1:], two[:, 2:]
        self.deviations = self._factor[0].reshape(one.shape)
        self.log_determinants = 2 * np.log(self.deviations * self._scales).sum(axis=1)

    def whiten(self, series: Array) -> Array:
        """Map shape (k, n) to prediction errors of shape (k, n_shapes, n)."""
        series = series[:, None]
        filtered = series.repeat(len(self._one), axis=1)
        filtered[..., 1:] += self._one * series[..., :-1]
        filtered[..., 2:] += self._two * series[..., :-2]
        return self._solve(filtered, "N") / self._scales

    def transpose(self, errors: Array) -> Array:
        """Apply the transpose of `whiten`, to shape (k, n_shapes, n)."""
        solved = self._solve(errors / self._scales, "T")
        filtered = solved.copy()
        filtered[..., :-1] += self._one * solved[..., 1:]
        filtered[..., :-2] += self._two * solved[..., 2:]
        return filtered

    def whiten_one(self, series: Array) -> Array:
        """Do as `whiten` for one shape and one series."""
        return self.whiten(series[None]).ravel()

    def transpose_one(self, errors: Array) -> Array:
        """Apply the transpose of `whiten_one`."""
        return self.transpose(errors[None, None]).ravel()

    def _solve(self, rows: Array, trans: str) -> Array:
        columns = rows.reshape(len(rows), -1).T
        solved, _ = lapack.dtbtrs(self._factor, columns, "L", trans, overwrite_b=True)
        return np.asarray(solved.T.reshape(rows.shape))


def _lagged(table: Array, lag: int = 1) -> Array:
    moved = np.zeros(table.shape)
    moved[:, lag:] = table[:, :-lag]
    return moved
