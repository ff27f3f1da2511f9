"""The noise models behind noise="ar", and which of them a series' times allow."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..sampling import Sampling
from .autoregression import Autoregressions
from .decay import Decays
from .noise import WHITE, Noise, deviance


class _InSeries:
    """One whitening after another."""

    def __init__(self, first: Noise, second: Noise) -> None:
        self._first, self._second = first, second
        self.n_parameters = first.n_parameters + second.n_parameters
        self.log_determinant = first.log_determinant + second.log_determinant

    def whiten(self, series: Array) -> Array:
        return self._second.whiten(self._first.whiten(series))


@dataclass(frozen=True)
class CorrelatedNoise:
    """An autoregression, a decay model, or the one after the other.

    No short autoregression describes slow wandering under measurement error: it would
    leave the slowest frequencies looking like signals. The decay model does.
    """

    decays: Decays
    autoregressions: Autoregressions | None

    @classmethod
    def for_sampling(cls, sampling: Sampling) -> "CorrelatedNoise":
        """Allow autoregressions if enough rows are one step apart, jitter aside."""
        decays = Decays(sampling.offsets)
        if sampling.slots is not None:
            steps = np.diff(sampling.slots)
        else:
            gaps = np.diff(sampling.offsets)
            gaps = gaps / np.median(gaps)
            steps = np.maximum(np.rint(gaps), 1)
            if np.mean(np.abs(gaps - steps) < 0.35) < 0.9 or steps.mean() > 100:
                return cls(decays, None)
        if np.count_nonzero(steps == 1) < max(10, len(steps) / 3):
            return cls(decays, None)
        slots = np.append(0, np.cumsum(steps.astype(np.int64)))
        return cls(decays, Autoregressions(slots))

    def up_to(self, order: int) -> "CorrelatedNoise":
        """Return the models whose autoregression has at most this order."""
        if self.autoregressions is None:
            return self
        return replace(self, autoregressions=self.autoregressions.up_to(order))

    def fit(self, residual: Array) -> Noise:
        """Return the model that Akaike's criterion prefers."""
        decay = self.decays.fit(residual)
        if self.autoregressions is None:
            return decay
        models = [self.autoregressions.fit(residual)]
        if decay is not WHITE:
            rest = self.autoregressions.fit(decay.whiten(residual))
            models.append(_InSeries(decay, rest))
        return min(models, key=lambda noise: deviance(noise, residual))
