"""What a noise model is, and the simplest one."""

from typing import Protocol

import numpy as np

from ..arrays import Array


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
    """Return minus twice the log likelihood of a residual, up to a constant."""
    # Residuals are scaled to about 1, so anything below the floor is rounding.
    errors = noise.whiten(residual)
    variance = max(float(errors @ errors) / len(errors), 1e-40)
    return float(len(residual) * np.log(variance) + noise.log_determinant)
