"""Shapes of noise, factorized beside a trend.

Searches keep coming back to the same few shapes. So short series that share their
times, as a panel's do, share the factors too, which changes no result.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array
from ..limits import BATCH_SIZE, LONG
from .lattice import TimeGrid
from .shapes import Family

# Where the spectrum is probed: up to a tenth of a turn in each step, and beyond.
_SLOW = np.linspace(0, 1, 9)
_FAST = np.linspace(0.15, 0.5, 7)


class Factors:
    """One or several shapes, ready to whiten any series at the regular grid's times.

    Attributes
    ----------
    bases : of the whitened trend, orthonormal, with shape (n_shapes, n_terms, n).
    log_determinants : the log determinants of the covariance and of the terms'
        products, summed.
    """

    def __init__(
        self, family: Family, points: Array, time_grid: TimeGrid, trend: Array
    ) -> None:
        self.noise = family.noise(family.shapes(points), time_grid)
        self._time_grid = time_grid
        terms, self.log_determinants = (
            self.noise.whiten(trend),
            self.noise.log_determinants,
        )
        for index, term in enumerate(terms):  # Gram and Schmidt.
            lengths = np.sqrt(term[:, None] @ term[..., None])[:, 0]
            term /= lengths
            later = terms[index + 1 :]
            if len(later):
                later -= (later[..., None, :] @ term[..., None])[..., 0] * term
            self.log_determinants = self.log_determinants + 2 * np.log(lengths[:, 0])
        self.bases = terms.transpose(1, 0, 2)

    def scaled_innovations(self, series: Array) -> Array:
        """Return each shape's errors, whose least squares is restricted likelihood."""
        errors, bases = self.noise.whiten(series[None])[0], self.bases
        errors -= (errors[:, None] @ bases.transpose(0, 2, 1) @ bases)[:, 0]
        errors *= self._penalties
        return np.asarray(errors)

    @cached_property
    def _penalties(self) -> Array:
        _, n_terms, n = self.bases.shape
        return np.asarray(np.exp(self.log_determinants / (2 * (n - n_terms)))[:, None])

    @cached_property
    def probed(self) -> tuple[Array, Array]:
        """The logs of a few frequencies, and of the first shape's precisions there."""
        grid_index, n_steps = self._time_grid.grid_index, self._time_grid.n_steps
        turns = np.append(min(1.5 / n_steps, 0.05) ** (1 - _SLOW) * 0.1**_SLOW, _FAST)
        at_once = max(BATCH_SIZE // n_steps, 1)
        phases = (
            turns[first : first + at_once, None] * grid_index + 1 / 8
            for first in range(0, len(turns), at_once)
        )
        # Single precision is ample within one turn, and ten times as quick.
        waves = (
            np.cos((2 * np.pi * (p - np.rint(p))).astype(np.float32)) for p in phases
        )
        energies = [(self.noise.whiten(wave)[:, 0] ** 2).sum(axis=1) for wave in waves]
        return np.log(turns), np.log(np.concatenate(energies))


def factorize(
    family: Family, points: Array, time_grid: TimeGrid, trend: Array
) -> Factors:
    """Return the factors, from store if the series is short and its steps are even."""
    if time_grid.n_steps > LONG or time_grid.gaps is not None:
        return Factors(family, points, time_grid, trend)
    return _kept(family, points.tobytes(), time_grid, trend.tobytes())


def scaled_innovations(
    family: Family, time_grid: TimeGrid, trend: Array, series: Array, points: Array
) -> Array:
    """Do as `Factors.scaled_innovations`, for as many shapes at a time as fit."""
    at_once = max(BATCH_SIZE // time_grid.n_steps, 1)
    parts = (
        points[first : first + at_once] for first in range(0, len(points), at_once)
    )
    factors = (factorize(family, part, time_grid, trend) for part in parts)
    return np.concatenate([one.scaled_innovations(series) for one in factors])


@lru_cache(maxsize=128)
def _kept(family: Family, points: bytes, time_grid: TimeGrid, trend: bytes) -> Factors:
    terms = np.frombuffer(trend).reshape(-1, len(time_grid))
    return Factors(family, np.frombuffer(points).reshape(-1, 4), time_grid, terms)
