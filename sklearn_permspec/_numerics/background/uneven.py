"""The noise model at exact, uneven times."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array
from .decay import Decay
from .lattice import TimeGrid
from .model import NoiseModel
from .shapes import Family


class DecayFamily(Family):
    """A point is the log memory, the log of 1 + variance, the kind and a log floor."""

    noise = Decay

    def shapes(self, points: Array) -> Array:
        """Map points, shape (k, 4), to the coefficients that `Decay` takes."""
        shapes = np.exp(points)
        shapes[:, 1] -= 1
        shapes[:, 2] = points[:, 2] > 0.5
        # Smooth noise with a longer memory would be all trend.
        longest = np.exp(self.highest[0]) / 20 ** shapes[:, 2]
        shapes[:, 0] = np.minimum(shapes[:, 0], longest)
        return shapes


class UnevenNoiseModel(NoiseModel):
    """It knows no spectrum but its own, since a peak's neighbours are its aliases."""

    @classmethod
    def white(cls, time_grid: TimeGrid, trend: Array) -> NoiseModel:
        """Return the noise model to start from."""
        assert time_grid.gaps is not None
        shortest, span = np.log(
            [np.quantile(time_grid.gaps, 0.05), time_grid.gaps.sum()]
        )
        memories = np.linspace(shortest, span - 1, 6)
        starts = [(0, 0, 0, 0), *product(memories, (0.1, 1, 4), (0, 1), [0])]
        floor = 0 if time_grid.variances is None else 6
        lowest, highest = (shortest, 0, 0, -floor), (span + np.log(10), 9, 1, floor)
        family = DecayFamily(False, *map(np.array, (starts, lowest, highest)))
        return cls(time_grid, trend, family, np.zeros(4))

    @cached_property
    def shape(self) -> Array:
        """The coefficients of like noise at even steps, as `Arma` takes them."""
        memory, variance, is_smooth, _ = self.family.shapes(self.point[None])[0]
        pole = min(np.exp(-1 / memory), 0.9995) * (variance > 0)
        shocks = variance * (1 - pole**2) ** (1 + 2 * is_smooth) / (1 + is_smooth)
        error = min(1 / shocks, 1e5) if pole else 0.0
        return np.array([pole * (1 + is_smooth), -is_smooth * pole**2, 0, error])

    def without_memory(self) -> "UnevenNoiseModel":
        """Return the white part alone."""
        return replace(self, point=self.point * (0, 0, 0, 1))

    @property
    def white_variances(self) -> Array:
        """Those of the white part, in each row."""
        own, floor = self.time_grid.variances, np.exp(self.point[3])
        return (
            np.ones(len(self.time_grid)) if own is None else (own + floor) / (1 + floor)
        )

    def with_white_variances(self, variances: Array) -> "UnevenNoiseModel":
        """Let the white part have just these."""
        point = np.append(self.point[:3], -50)
        return replace(
            self, time_grid=replace(self.time_grid, variances=variances), point=point
        )

    def weighed(self, innovations: Array) -> Array:
        """Return them as they are: the scan weighs each shuffle afresh."""
        return innovations

    def excess_noise(self, innovations: Array) -> None:
        """Return nothing."""

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        places = np.log(np.abs(frequencies) * self.time_grid.step + 1e-300)
        return np.asarray(np.exp(np.interp(places, *self._probed)))

    @cached_property
    def _probed(self) -> tuple[Array, Array]:
        gaps = self.time_grid.gaps
        assert gaps is not None
        turns = np.geomspace(1.5 / gaps.sum(), 3 / np.quantile(gaps, 0.1), 16)
        waves = np.exp(2j * np.pi * np.outer(turns, np.append(0, gaps.cumsum())))
        energies = (self.whiten(np.vstack([waves.real, waves.imag])) ** 2).sum(axis=1)
        logs = np.log(energies.reshape(2, -1).mean(axis=0))
        # It only rises, but for a probe at which the times themselves repeat.
        return np.log(turns), np.maximum.accumulate(logs)
