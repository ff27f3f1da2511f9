"""Hashes by which rows are known again, though they are not stored."""

import hashlib
from dataclasses import dataclass

import numpy as np

from .numerics import Array, magnitude

N_EXAMINED = 1024  # A budget, in rows: enough to see that a year of days repeats.
_N_HASHED = 256  # A budget, in rows.
_RESOLUTION = 256  # A bound: values are rounded to so many parts of their spread.
_COINCIDENCE = 1e-4  # A budget: the chance that other rows pass for those hashed.


@dataclass(frozen=True)
class Digest:
    """The hashes of a table's first rows.

    Attributes
    ----------
    steps : for each column, the size to which its values are rounded first.
    hashes : the stride of each sample of the rows, by its hash.
    whole : the hash of the table, which counts only for rows that are just as many.
    tie_rate : the chance that one row equals another.
    """

    steps: Array
    hashes: dict[str, int]
    whole: str = ""
    tie_rate: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Digest":
        """Hash the first 2, 4, 8 and so on rows, as far as they could be no others.

        Small counts may come again by chance, and a weekday is sure to.
        """
        head = np.ma.masked_invalid(values[:_N_HASHED])
        unit = magnitude(head.filled(0))
        steps = unit * np.ma.filled((head / unit).std(axis=0), 0) / _RESOLUTION
        steps = np.where(steps > 0, steps, unit)
        labels = _labels(values[:N_EXAMINED])
        digest = cls(steps, {}, _rounded_hash(values, steps), _tie_rate(labels))
        # TransformedTargetRegressor checks the inverse on every so many rows.
        stride = len(values) // 10
        if stride > 1 and digest.is_telling(len(values[::stride])):
            digest.hashes[_rounded_hash(values[::stride], steps)] = stride
        n_recurring = _longest_recurrence(labels)
        for count in (*2 ** np.arange(1, 9), len(values)):
            n_hashed = min(count, len(values), _N_HASHED)
            if n_hashed > n_recurring and digest.is_telling(n_hashed):
                digest.hashes[_rounded_hash(values[:count], steps)] = 1
        return digest

    def is_telling(self, n_rows: int) -> bool:
        """Tell whether so many rows would hardly equal as many others by chance."""
        return bool(self.tie_rate**n_rows < _COINCIDENCE)

    def stride_of(self, values: Array, n_training: int) -> int:
        """Return k if these are every k-th training row from the first; else 0."""
        shown = min(len(values), n_training)
        for count in (shown, 2 ** int(np.log2(shown))):
            found = _rounded_hash(values[:count], self.steps)
            if found in self.hashes:
                return self.hashes[found]
            if found == self.whole and len(values) == n_training:
                return 1
        return 0


def exact_hash(values: Array) -> str:
    """Hash all of a table, to the precision of float32."""
    fractions, exponents = np.frexp(np.nan_to_num(values, nan=np.pi) + 0.0)
    return _hash(fractions.astype(np.float32).tobytes() + exponents.tobytes())


def _rounded_hash(values: Array, steps: Array) -> str:
    with np.errstate(over="ignore"):
        rounded = np.rint(values[:_N_HASHED] / steps) + 0.0  # The sum turns -0 into 0.
    return _hash(np.nan_to_num(rounded, nan=0.5).tobytes())


def _hash(cells: bytes) -> str:
    return hashlib.sha256(cells).hexdigest()[:16]


def _labels(values: Array) -> Array:
    """Give each row a number, which equal rows share."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in values])


def _tie_rate(labels: Array) -> float:
    """Return the share of equal pairs: among all rows, or among neighbours if more."""
    if len(labels) < 2:
        return 0.0
    counts = np.bincount(labels)
    among_all = counts @ (counts - 1) / (len(labels) * (len(labels) - 1))
    return float(max(among_all, np.mean(np.diff(labels) == 0)))


def _longest_recurrence(labels: Array) -> float:
    """Return how many of the first rows come again later; inf if all repeat in turn."""
    longest = 0
    for start in np.flatnonzero(labels == labels[0])[1:]:
        differences = np.flatnonzero(labels[start:] != labels[:-start])
        if not len(differences) and 2 * start <= len(labels):
            return np.inf
        longest = max(
            longest, differences[0] if len(differences) else len(labels) - start
        )
    return longest
