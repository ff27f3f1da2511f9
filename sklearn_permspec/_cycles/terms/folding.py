"""From a cycle's harmonics to its value in each row, and back, in linear time.

The harmonics are turned into a table with a row for each of a few knots in time and a
column for each bin of the cycle. Each row of data then reads its value off the table.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..._utils.numerics import CACHE_SIZE, Array

# Budgets: cubic interpolation is then right to 5 parts in 10,000 for the highest
# harmonic, and to 1 in 100 million for the first.
_BINS_PER_HARMONIC = 16
_MIN_BINS = 256


@dataclass(frozen=True)
class Knots:
    """For each row, the few knots that it lies between, and their weights."""

    count: int
    indices: Array
    weights: Array

    @classmethod
    def along(cls, times: Array, span: tuple[float, float], count: int) -> "Knots":
        """Divide a span evenly. Outside it, the nearest knot holds."""
        if count == 1:
            return cls(1, np.zeros((len(times), 1), np.int32), np.ones((len(times), 1)))
        places = np.interp(times, span, (0, count - 1))
        before = np.minimum(places.astype(np.int32), count - 2)
        later = places - before
        return cls(
            count,
            np.column_stack([before, before + 1]),
            np.column_stack([1 - later, later]),
        )

    @classmethod
    def around(cls, turns: Array, count: int) -> "Knots":
        """Divide a circle evenly. One more knot repeats the first."""
        return cls.along(turns % 1, (0, 1), count + 1)

    def __add__(self, other: "Knots") -> "Knots":
        return Knots(
            self.count + other.count,
            np.hstack([self.indices, other.indices + np.int32(self.count)]),
            np.hstack([self.weights, other.weights]),
        )

    def only(self, rows: Array | slice) -> "Knots":
        """Give all other rows no weight."""
        weights = np.zeros(self.weights.shape)
        weights[rows] = self.weights[rows]
        return Knots(self.count, self.indices, weights)

    def averages(self) -> tuple[Array, Array]:
        """Average the weights' products over the rows, and the weights themselves."""
        count, indices, weights = self.count, self.indices, self.weights
        products = sum(
            np.bincount(
                (count * index[:, None] + indices).ravel(),
                (weight[:, None] * weights).ravel(),
                count**2,
            )
            for index, weight in zip(indices.T, weights.T, strict=True)
        )
        means = np.bincount(indices.ravel(), weights.ravel(), count)
        return np.reshape(products, (count, count)) / len(indices), means / len(indices)


class Folding:
    """The linear map from coefficients, shape (n_knots, n_harmonics), to rows.

    A row's value is the real part of the sum of `coefficient * exp(2 pi i h turns)`,
    with the coefficients interpolated between the knots, if there are several.

    Parameters
    ----------
    whole_steps : a number of bins on which the rows may fall exactly.
    room : how many such bins to allow, though the harmonics need fewer.
    """

    def __init__(
        self,
        turns: Array,
        n_harmonics: int,
        whole_steps: int,
        knots: Knots | None = None,
        room: int = 0,
    ) -> None:
        self._n_knots, self._n_harmonics = knots.count if knots else 1, n_harmonics
        self._n_bins, bins, weights = _read_off(turns, n_harmonics, whole_steps, room)
        if knots is not None:
            bins = knots.indices[:, :, None] * np.int32(self._n_bins) + bins[:, None]
            weights = knots.weights[:, :, None] * weights[:, None]
        width = int(np.prod(bins.shape[1:]))
        starts = np.arange(0, bins.size + 1, width, dtype=np.int32)
        self._matrix = sparse.csr_array(
            (weights.ravel(), bins.ravel(), starts),
            shape=(len(turns), self._n_knots * self._n_bins),
        )

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self._matrix.T

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        spectrum = np.zeros((self._n_knots, self._n_bins // 2 + 1), dtype=complex)
        spectrum[:, 1 : self._n_harmonics + 1] = coefficients * (self._n_bins / 2)
        values: Array = self._matrix @ fft.irfft(spectrum, self._n_bins).ravel()
        return values

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        table = (self._transposed @ series).reshape(self._n_knots, self._n_bins)
        sums: Array = fft.rfft(table)[:, 1 : self._n_harmonics + 1]
        return sums


class DenseFolding:
    """The same map as one matrix, which takes a short series far fewer calls."""

    def __init__(self, turns: Array, n_harmonics: int, knots: Knots | None) -> None:
        self._shape = (knots.count if knots else 1, n_harmonics)
        first = np.exp(-2j * np.pi * turns)[:, None]
        waves = first.repeat(n_harmonics, axis=1).cumprod(axis=1)
        if knots is not None:
            shares = np.zeros((len(turns), knots.count))
            rows = np.arange(len(turns))[:, None]
            np.add.at(shares, (rows, knots.indices), knots.weights)
            waves = (shares[:, :, None] * waves[:, None]).reshape(len(turns), -1)
        self._matrix = waves.view(np.float64)

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        pairs = np.ascontiguousarray(coefficients, dtype=complex).view(np.float64)
        values: Array = self._matrix.dot(pairs.ravel())
        return values

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        sums: Array = series.dot(self._matrix).view(complex).reshape(self._shape)
        return sums


def folding_for_fit(
    turns: Array, n_harmonics: int, whole_steps: int, knots: Knots | None = None
) -> Folding | DenseFolding:
    """Return whichever is cheaper to apply many times."""
    n_knots = knots.count if knots else 1
    if len(turns) * n_harmonics * n_knots <= CACHE_SIZE:
        return DenseFolding(turns, n_harmonics, knots)
    # Interpolation takes four cells for each row, which in a long record is the more.
    return Folding(turns, n_harmonics, whole_steps, knots, 2 * len(turns) // n_knots)


def _read_off(
    turns: Array, n_harmonics: int, whole_steps: int, room: int
) -> tuple[int, Array, Array]:
    """Return the number of bins, and each row's bins and their weights."""
    n_bins = fft.next_fast_len(max(_BINS_PER_HARMONIC * n_harmonics, _MIN_BINS), True)
    if n_harmonics < whole_steps <= max(n_bins, room):
        # Doubled, so that the highest harmonic is not the table's own Nyquist.
        places = turns * whole_steps
        nearest = np.rint(places)
        if np.abs(places - nearest).max(initial=0.0) < 1e-6:
            bins = (2 * (nearest % whole_steps)).astype(np.int32)[:, None]
            return 2 * whole_steps, bins, np.ones(bins.shape)
    before, x = np.divmod(turns % 1 * n_bins, 1)
    bins = (
        before.astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)
    ) % n_bins
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = [inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)]
    return n_bins, bins, np.column_stack(weights)
