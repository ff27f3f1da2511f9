"""From a cycle's harmonics to its value in each row, and back, in linear time.

The harmonics are turned into a table with a row for each of a few knots in time and a
column for each slot of the cycle. Each row of data then reads its value off the table.
"""

import numpy as np
from scipy import fft, sparse

from ..arrays import Array

# Cubic interpolation is then right to 5 parts in 10,000 for the highest harmonic, and
# to 1 in 100 million for the first.
_SLOTS_PER_HARMONIC = 16
_MIN_SLOTS = 256


class Folding:
    """The linear map from coefficients, shape (n_knots, n_harmonics), to rows.

    A row's value is the real part of the sum of `coefficient * exp(2 pi i h turns)`,
    with the coefficients interpolated between the knots.

    Parameters
    ----------
    places : each row's place among the knots, from 0 to `n_knots - 1`.
    whole_slots : a number of slots on which the rows may fall exactly.
    """

    def __init__(
        self, turns: Array, places: Array, shape: tuple[int, int], whole_slots: int
    ) -> None:
        self._n_knots, self._n_harmonics = shape
        self._n_slots, slots, weights = _read_off(turns, self._n_harmonics, whole_slots)
        if self._n_knots > 1:
            knots, later = between_knots(places, self._n_knots)
            slots += (knots * self._n_slots).astype(np.int32)[:, None]
            slots = np.hstack([slots, slots + np.int32(self._n_slots)])
            weights = np.column_stack([1 - later, later])[:, :, None] * weights[:, None]
        starts = np.arange(0, slots.size + 1, slots.shape[1], dtype=np.int32)
        self._matrix = sparse.csr_array(
            (weights.ravel(), slots.ravel(), starts),
            shape=(len(turns), self._n_knots * self._n_slots),
        )
        self._transposed = self._matrix.T

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        spectrum = np.zeros((self._n_knots, self._n_slots // 2 + 1), dtype=complex)
        spectrum[:, 1 : self._n_harmonics + 1] = coefficients * (self._n_slots / 2)
        values: Array = self._matrix @ fft.irfft(spectrum, self._n_slots).ravel()
        return values

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        table = (self._transposed @ series).reshape(self._n_knots, self._n_slots)
        sums: Array = fft.rfft(table)[:, 1 : self._n_harmonics + 1]
        return sums


def between_knots(places: Array, n_knots: int) -> tuple[Array, Array]:
    """Return the knot before each place, and how far it is toward the next."""
    knots = np.minimum(places.astype(np.int64), n_knots - 2)
    return knots, places - knots


def _read_off(
    turns: Array, n_harmonics: int, whole_slots: int
) -> tuple[int, Array, Array]:
    """Return the number of slots, and each row's slots and their weights."""
    n_slots = fft.next_fast_len(
        max(_SLOTS_PER_HARMONIC * n_harmonics, _MIN_SLOTS), True
    )
    if n_harmonics < whole_slots <= n_slots:
        # Doubled, so that the highest harmonic is not the table's own Nyquist.
        places = turns * whole_slots
        nearest = np.rint(places)
        if np.abs(places - nearest).max(initial=0.0) < 1e-6:
            slots = (2 * (nearest % whole_slots)).astype(np.int32)[:, None]
            return 2 * whole_slots, slots, np.ones(slots.shape)
    before, x = np.divmod(turns % 1 * n_slots, 1)
    slots = (
        before.astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)
    ) % n_slots
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = [inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)]
    return n_slots, slots, np.column_stack(weights)
