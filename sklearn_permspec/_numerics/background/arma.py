"""Exact whitening of ARMA(2, 1) noise under measurement error, with or without gaps.

The autoregressive filter leaves a covariance with two bands beside its diagonal, whose
Cholesky factor gives the prediction errors in linear time. An empty grid point is a
value whose measurement error is vast, so gaps need no code of their own.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array
from .lattice import TimeGrid

# Facts: about the reciprocal root of double precision, so that as little leaks in as is
# rounded off. The others serve where poles near 1 meet long gaps, and rounding breaks
# the factor.
_VAST = (1e8, 1e5, 1e2)


class Arma:
    """One or several shapes of noise, factorized in a single call.

    A shape is (a1, a2, theta, error): x[t] = a1 x[t-1] + a2 x[t-2] + e[t] + theta
    e[t-1], with unit variance for e, observed under white noise of variance `error`.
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
            raise np.linalg.LinAlgError("The background's covariance is singular.")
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
    """Return the diagonal and the two bands below it, shape (n_shapes, n_slots, 3)."""
    is_alike = time_grid.n_steps == len(time_grid) and time_grid.variances is None
    firsts = [
        _first_rows(a1, a2, theta, error * is_alike)
        for a1, a2, theta, error in shapes.tolist()
    ]
    counts = np.array([1, 1, max(time_grid.n_steps - 2, 0)])
    bands = np.array(firsts).reshape(-1, 3, 3).repeat(counts, 1)[:, : time_grid.n_steps]
    diagonal, first, second = bands[..., 0], bands[..., 1], bands[..., 2]
    if not is_alike:
        a1, a2, _, error = shapes.T[:, :, None]
        errors = np.repeat(vast * (1 + error), time_grid.n_steps, axis=1)
        rows = (
            slice(None) if time_grid.n_steps == len(time_grid) else time_grid.grid_index
        )
        errors[:, rows] = error * (
            1 if time_grid.variances is None else time_grid.variances
        )
        diagonal += errors
        diagonal[:, 1:] += a1**2 * errors[:, :-1]
        diagonal[:, 2:] += a2**2 * errors[:, :-2]
        first -= a1 * errors
        first[:, 1:] += a1 * a2 * errors[:, :-1]
        second -= a2 * errors
    first[:, -1:] = second[:, -2:] = 0.0  # Parts each shape from the next.
    return bands


def _first_rows(a1: float, a2: float, theta: float, error: float) -> tuple[float, ...]:
    """Return the bands in three rows. All later rows are like the third."""
    # The first two lack the predecessors that the filter would take out.
    g0 = (1 - a2) / ((1 + a2) * (1 - a2 - a1) * (1 - a2 + a1))
    g1 = a1 * g0 / (1 - a2)
    variance = (1 + theta**2) * g0 + 2 * theta * g1 + error
    covariance = (1 + theta**2) * g1 + theta * (g0 + a1 * g1 + a2 * g0)
    first, second = theta + a1 * (a2 - 1) * error, -a2 * error
    return (
        *(variance, covariance - a1 * variance, second),
        *((1 + a1**2) * variance - 2 * a1 * covariance, first, second),
        *(1 + theta**2 + (1 + a1**2 + a2**2) * error, first, second),
    )
