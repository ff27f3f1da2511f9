"""Noise at uneven times, whose correlation decays with the time between rows."""

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from .arrays import Array
from .noise import WHITE, Noise, deviance, maximize_likelihood


class Decay:
    """A continuous-time AR(1) process plus white measurement error.

    `parameters` are the log of the decay time, in the unit of `gaps`, and the logit
    of the error's share of the variance.
    """

    n_parameters = 2

    def __init__(self, parameters: Array, gaps: Array) -> None:
        log_time, logit_error = np.clip(parameters, -20, 20)
        error = expit(logit_error)
        # Less its decayed predecessor, a value is correlated with its neighbours only.
        self._carried = np.exp(-gaps / np.exp(log_time))
        fresh = -np.expm1(-2 * gaps / np.exp(log_time))
        variances = np.append(1.0, (1 - error) * fresh + error * (1 + self._carried**2))
        variances, below, _ = lapack.dpttrf(variances, -error * self._carried)
        self._factor = np.array([np.ones(len(variances)), np.append(below, 0.0)])
        self._deviations = np.sqrt(variances)
        self.log_determinant = float(np.log(variances).sum())

    def whiten(self, series: Array) -> Array:
        """Return the prediction errors, scaled to equal variance."""
        differences = np.array(series, ndmin=2)
        differences[:, 1:] -= self._carried * series[..., :-1]
        errors, _ = lapack.dtbtrs(self._factor, differences.T, uplo="L", diag="U")
        whitened: Array = errors.T.reshape(series.shape) / self._deviations
        return whitened


class Decays:
    """Decay models fitted by maximum likelihood, or white noise if AIC prefers it."""

    def __init__(self, offsets: Array) -> None:
        gaps = np.diff(offsets)
        self._gaps = gaps / np.median(gaps)
        log_times = np.linspace(-0.5, np.log(self._gaps.sum()), 5)
        self._starts = [np.array([t, error]) for t in log_times for error in (-3, 0.5)]

    def up_to(self, order: int) -> "Decays":
        """Return the same models, which are all of order 1."""
        return self

    def fit(self, residual: Array) -> Noise:
        """Return the best model."""
        start = min(self._starts, key=lambda p: deviance(self._model(p), residual))
        best = maximize_likelihood(self._model, start, residual, n_steps=10)
        return min((WHITE, best), key=lambda noise: deviance(noise, residual))

    def _model(self, parameters: Array) -> Noise:
        return Decay(parameters, self._gaps)
