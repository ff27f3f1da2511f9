"""What a noise model is, and the simplest one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.optimize import leastsq

from ..arrays import Array


class Noise(Protocol):
    """A correlation structure for the observations of one series."""

    n_parameters: int
    # Of the covariance matrix, for whitened values of unit variance.
    log_determinant: float

    def whiten(self, series: Array) -> Array:
        """Map correlated series, time on the last axis, to uncorrelated ones."""


class WhiteNoise:
    """No correlation."""

    n_parameters = 0
    log_determinant = 0.0

    def whiten(self, series: Array) -> Array:
        """Return the series as it is."""
        return series


WHITE = WhiteNoise()


def deviance(noise: Noise, residual: Array) -> float:
    """Return Akaike's criterion for a residual, up to a constant."""
    # Residuals are scaled to about 1, so anything below the floor is rounding.
    errors = noise.whiten(residual)
    variance = max(float(errors @ errors) / len(errors), 1e-40)
    return float(
        len(residual) * np.log(variance)
        + noise.log_determinant
        + 2 * noise.n_parameters
    )


def overfitting_bias(fitted: Noise, rival: Noise, term: Array) -> float:
    """Return the deviance that a fitted term gains by lowering the noise near it.

    Few values fix the noise level at any one frequency, and the term's coefficient
    uses one up. This is restricted maximum likelihood's charge for that, against a
    `rival` noise model fitted without the term.
    """
    near, far = (np.sum(noise.whiten(term) ** 2) + 1e-300 for noise in (fitted, rival))
    return max(float(np.log(near / far)), 0.0)


def maximize_likelihood(
    model: Callable[[Array], Noise], start: Array, residual: Array, n_steps: int
) -> Array:
    """Improve a model's parameters by up to `n_steps` Gauss-Newton steps."""

    def errors(parameters: Array) -> Array:
        # With this factor, least squares is maximum likelihood.
        noise = model(parameters)
        factor = np.exp(noise.log_determinant / (2 * len(residual)))
        scaled: Array = noise.whiten(residual) * factor
        return scaled

    best, *_ = leastsq(
        errors,
        start,
        full_output=True,
        ftol=0.02 / len(residual),
        maxfev=n_steps * (len(start) + 1),
        epsfcn=1e-10,
        factor=1.0,
        diag=np.ones(len(start)),
    )
    return np.asarray(best)
