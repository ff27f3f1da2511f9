"""Exact whitening at uneven times, of noise whose correlation decays with distance.

The correlation of rows x memories apart is exp(-x) if the noise is rough, and
(1 + x) exp(-x) if it is smooth. Either way a filter of two lags leaves a banded
covariance, as at even steps, but the filter differs from row to row.
"""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from .lattice import TimeGrid


class Decay:
    """One or several shapes of noise, with the methods of `Arma`.

    A shape is (memory in steps, variance, 1 if smooth, floor). White noise is added,
    whose variance is 1 in the usual row, and follows the rows' own above the floor.
    """

    def __init__(self, shapes: Array, time_grid: TimeGrid) -> None:
        assert time_grid.gaps is not None
        self._scales = 1.0 if time_grid.scales is None else time_grid.scales
        memory, variance, is_smooth, floor = shapes.T[:, :, None]
        # Closer rows would cost the smooth filter its precision.
        gaps = np.maximum(time_grid.gaps / memory, 1e-3 * is_smooth)
        decays, ratios = np.exp(-gaps), is_smooth * gaps[:, 1:] / gaps[:, :-1]
        one, two, near, far, white = np.zeros((5, len(shapes), len(time_grid)))
        one[:, 2:] = -decays[:, 1:] * (1 + ratios)
        two[:, 2:] = decays[:, 1:] * decays[:, :-1] * ratios
        near[:, 1:] = (1 + is_smooth * gaps) * decays
        far[:, 2:] = (1 + gaps[:, 1:] + gaps[:, :-1]) * decays[:, 1:] * decays[:, :-1]
        own = 1.0 if time_grid.variances is None else time_grid.variances
        white += (own + floor) / (1 + floor)
        # The covariance of each filtered row with the row before it.
        before = variance * (near + one + two * _lagged(near)) + one * _lagged(white)
        second = two * _lagged(white, 2)
        bands = np.zeros((*one.shape, 3))
        bands[..., 0] = variance * (1 + one * near + two * far) + white
        bands[..., 0] += one * before + two * second
        bands[:, :-1, 1] = (before + second * _lagged(one))[:, 1:]
        bands[:, :-2, 2] = second[:, 2:]
        self._factor, failed = lapack.dpbtrf(bands.reshape(-1, 3).T, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The background's covariance is singular.")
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
