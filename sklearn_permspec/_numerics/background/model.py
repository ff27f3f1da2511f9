"""A background: a trend and correlated noise, chosen by restricted likelihood."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..caching import cached_property
from .arma import Arma
from .lattice import Lattice
from .likelihood import MAX_KEPT_SLOTS, at_starts, scaled_innovations
from .search import ROUNDING, best_start, refine
from .shapes import Family, plain_family

_ROWS_TO_START = 4096  # They bound the work of a search.
# Where the spectrum is probed: up to a tenth of a turn in each step, and beyond.
_SLOW = np.linspace(0, 1, 9)
_FAST = np.linspace(0.15, 0.5, 7)


@dataclass(frozen=True, eq=False)
class Background:
    """Noise of one shape, about a trend whose coefficients are free.

    Attributes
    ----------
    trend : the trend's terms, one in each row.
    point : the shape's place in its `family`.
    """

    lattice: Lattice
    trend: Array
    family: Family
    point: Array

    @classmethod
    def white(cls, lattice: Lattice, trend: Array) -> "Background":
        """Return the background to start from."""
        family = plain_family(lattice.n_slots, has_errors=lattice.variances is not None)
        return cls(lattice, trend, family, np.zeros(4))

    @cached_property
    def shape(self) -> Array:
        """The coefficients of the noise."""
        shape: Array = self.family.shapes(self.point[None])[0]
        return shape

    @property
    def wanders(self) -> bool:
        """Whether the noise has a memory of more than a step or two."""
        return bool(self.shape[:2].sum() > 0.5)

    @property
    def log_determinant(self) -> float:
        """That of the noise's covariance matrix."""
        return float(self._arma.log_determinants[0])

    @property
    def n_free(self) -> int:
        """The degrees of freedom that the trend leaves."""
        return len(self.lattice) - len(self.trend)

    def whiten(self, series: Array) -> Array:
        """Return the noise's prediction errors, for series with time last."""
        if series.ndim == 1:
            return self._arma.whiten_one(series)
        rows = series.reshape(-1, series.shape[-1])
        return self._arma.whiten(rows).reshape(series.shape)

    def innovations(self, series: Array) -> Array:
        """Whiten, and take out the trend that fits best."""
        errors, basis = self.whiten(series), self._whitened_trend[0]
        errors -= errors.dot(basis).dot(basis.T)
        return errors

    def weighed(self, innovations: Array) -> Array:
        """Let each row count by its precision, if the rows' errors are known."""
        if self.lattice.variances is None:
            return innovations
        return np.asarray(innovations / self._arma.deviations[0])

    def trend_coefficients(self, series: Array) -> Array:
        """Return those of the trend that fits a series best."""
        terms = self.whiten(self.trend).T
        return np.linalg.lstsq(terms, self.whiten(series), rcond=None)[0]

    def transpose(self, innovations: Array) -> Array:
        """Turn a series' innovations into the series times the inverse covariance."""
        if innovations.ndim == 1:
            return self._arma.transpose_one(innovations)
        rows = innovations.reshape(-1, 1, innovations.shape[-1])
        return self._arma.transpose(rows).reshape(innovations.shape)

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        probes, logs = self._probed
        turns = frequencies * self.lattice.step
        folded = np.abs(turns - np.rint(turns))
        return np.asarray(np.exp(np.interp(np.log(folded + 1e-300), probes, logs)))

    def deviance(self, energy: float) -> float:
        """Return Akaike's criterion, given the sum of the squared innovations."""
        fit = self.n_free * np.log(energy / self.n_free + ROUNDING)
        volume = self.log_determinant + self._whitened_trend[1]
        return float(fit + volume + 2 * np.count_nonzero(self.point))

    def fitted_to(
        self, series: Array, family: Family | None = None, to_beat: float = np.inf
    ) -> "Background":
        """Return the shape that suits a series best: by default, in the same family.

        The search may give up once the deviance `to_beat` is out of reach.
        """
        family = family or self.family
        table = np.concatenate([self.trend, series[None]])
        errors = partial(scaled_innovations, family, self.lattice, table)
        start, cost = self._start(family, table)
        if family is self.family:
            own = self.innovations(series)
            if (own_cost := self.deviance(own @ own)) < cost:
                start, cost = self.point, own_cost
        refined = refine(family, start, errors, len(series), debt=cost - to_beat)
        if family is self.family and np.array_equal(refined, self.point):
            return self
        return Background(self.lattice, self.trend, family, refined)

    def _start(self, family: Family, table: Array) -> tuple[Array, float]:
        """Return the best of a family's starts, and its deviance."""
        if table.shape[1] <= _ROWS_TO_START:
            errors = at_starts(family, self.lattice, table)
            return best_start(family.starts, errors, self.n_free)
        head = table[[0, -1], :_ROWS_TO_START]
        errors = at_starts(family, self.lattice.head(_ROWS_TO_START), head)
        best, _ = best_start(family.starts, errors, _ROWS_TO_START - 1)
        starts = np.array([best, best, best, family.starts[-1]])
        # The head can show neither a very long memory nor a very faint walk.
        starts[1, 0], starts[2] = family.highest[0], family.highest * (1, 0, 0, 1)
        errors = scaled_innovations(family, self.lattice, table, starts)
        return best_start(starts, errors, self.n_free)

    @cached_property
    def _arma(self) -> Arma:
        return Arma(self.shape[None], self.lattice)

    @cached_property
    def _probed(self) -> tuple[Array, Array]:
        """The logs of a few frequencies and of their smoothly varying precisions."""
        lattice = self.lattice
        if lattice.n_slots <= MAX_KEPT_SLOTS:
            turns, waves = _kept_probes(lattice)
            return np.log(turns), np.log((self.whiten(waves) ** 2).sum(axis=1))
        turns = _probe_turns(lattice)
        energies = [(self.whiten(_waves(t, lattice)) ** 2).sum() for t in turns]
        return np.log(turns), np.log(energies)

    @cached_property
    def _whitened_trend(self) -> tuple[Array, float]:
        """An orthonormal basis, and the log determinant of the terms' products."""
        # NumPy's QR spends far longer on its checks than on a short series.
        packed, scales, *_ = lapack.dgeqrf(self.whiten(self.trend).T)
        volume = 2 * float(np.log(np.abs(packed.diagonal())).sum())
        return lapack.dorgqr(packed, scales)[0], volume


def _probe_turns(lattice: Lattice) -> Array:
    slowest = min(1.5 / lattice.n_slots, 0.05)
    return np.append(slowest ** (1 - _SLOW) * 0.1**_SLOW, _FAST)


def _waves(turns: Array, lattice: Lattice) -> Array:
    return np.asarray(np.cos(2 * np.pi * turns * lattice.slots + np.pi / 4))


@lru_cache(maxsize=4)
def _kept_probes(lattice: Lattice) -> tuple[Array, Array]:
    turns = _probe_turns(lattice)
    return turns, _waves(turns[:, None], lattice)
