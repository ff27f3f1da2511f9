"""What a noise model is, and the simplest one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.optimize import leastsq

from .arrays import Array


class Noise(Protocol):
    """A correlation structure for the observations of one series."""

    n_parameters: int
    # Of the covariance matrix, for whitened values of unit variance.
    log_determinant: float

    def whiten(self, series: Array) -> Array:
        """Map correlated series, time on the last axis, to uncorrelated ones."""


class NoiseFamily(Protocol):
    """Fits noise models to residuals that share their times."""

    def fit(self, residual: Array, *, simplest: bool = False) -> Noise:
        """Return the best model; if `simplest`, one that cannot imitate a sinusoid."""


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
    variance = max(float(np.mean(noise.whiten(residual) ** 2)), 1e-40)
    return float(
        len(residual) * np.log(variance)
        + noise.log_determinant
        + 2 * noise.n_parameters
    )


def maximize_likelihood(
    model: Callable[[Array], Noise], start: Array, residual: Array, n_steps: int
) -> Noise:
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
    return model(best)
