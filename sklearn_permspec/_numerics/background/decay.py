"""Noise whose correlation decays with the time between rows, even or uneven."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from ..arrays import Array
from .noise import WHITE, Noise, deviance, maximize_likelihood


class Decay:
    """A continuous-time AR(1) process plus white measurement error.

    `parameters` are the log of the decay time, in the unit of `gaps`, and the logit
    of the error's share of the variance.
    """

    n_parameters = 2

    def __init__(self, parameters: Array, gaps: Array) -> None:
        rate = math.exp(-min(max(parameters[0], -20), 20))
        error = expit(min(max(parameters[1], -20), 20))
        # Less its decayed predecessor, a value is correlated with its neighbours only.
        lost = -np.expm1(-rate * gaps)
        self._carried = 1 - lost
        variances = np.ones(len(gaps) + 1)
        variances[1:] = 2 * error + (1 - 2 * error) * lost * (2 - lost)
        variances, self._below, _ = lapack.dpttrf(variances, -error * self._carried)
        self._deviations = np.sqrt(variances)
        self.log_determinant = float(np.log(variances).sum())

    def whiten(self, series: Array) -> Array:
        """Return the prediction errors, scaled to equal variance."""
        differences = np.array(series, ndmin=2)
        differences[:, 1:] -= self._carried * series[..., :-1]
        # The Cholesky factor is passed as an LU factorization whose U is diagonal.
        n = len(self._deviations)
        zeros, no_pivots = np.zeros(n - 1), np.arange(1, n + 1, dtype=np.int32)
        factors = (self._below, self._deviations, zeros, zeros[1:], no_pivots)
        errors, _ = lapack.dgttrs(*factors, differences.T, overwrite_b=True)
        whitened: Array = errors.T.reshape(series.shape)
        return whitened


class Decays:
    """Decay models fitted by maximum likelihood, or white noise if AIC prefers it."""

    def __init__(self, offsets: Array) -> None:
        gaps = np.diff(offsets)
        self._gaps = gaps / np.median(gaps)
        longest = np.log(self._gaps.sum())
        starts = [(0, -3), (0.4 * longest, 0), (0.8 * longest, 2), (longest, -3)]
        self._starts = [np.array(start, dtype=float) for start in starts]
        self._latest = self._starts[0]

    def fit(self, residual: Array) -> Noise:
        """Return the best model."""
        # One series' residuals differ little from fit to fit.
        starts = (self._latest, *self._starts)
        start = min(starts, key=lambda p: deviance(self._model(p), residual))
        best = maximize_likelihood(self._model, start, residual, n_steps=10)
        noise = self._model(best)
        if deviance(noise, residual) >= deviance(WHITE, residual):
            return WHITE
        # Further out, the likelihood is too flat to start from.
        self._latest = np.clip(best, [-1, -6], [self._starts[-1][0] + 1, 5])
        return noise

    def _model(self, parameters: Array) -> Noise:
        return Decay(parameters, self._gaps)
