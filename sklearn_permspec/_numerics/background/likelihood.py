"""The restricted likelihood of many shapes of noise at once."""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from .arma import Arma
from .lattice import Lattice
from .shapes import Family

_BATCH_SIZE = 2**18  # Array elements.
MAX_KEPT_SLOTS = 1024  # Shorter series share what depends on their times alone.


def scaled_innovations(
    family: Family, lattice: Lattice, table: Array, points: Array
) -> Array:
    """Return, for each point, errors whose least squares is restricted likelihood.

    `table` holds the trend's terms and last the series.
    """
    at_once = max(_BATCH_SIZE // lattice.n_slots, 1)
    scaled = np.empty((len(points), len(lattice)))
    for first in range(0, len(points), at_once):
        arma = Arma(family.shapes(points[first : first + at_once]), lattice)
        whitened = arma.whiten(table)
        factors = _orthonormalize(whitened, len(table) - 1, arma)
        np.multiply(whitened[-1], factors, out=scaled[first : first + at_once])
    return scaled


def at_starts(family: Family, lattice: Lattice, table: Array) -> Array:
    """Do the same at a family's starts, which all short series at these times share."""
    if lattice.n_slots > MAX_KEPT_SLOTS:
        return scaled_innovations(family, lattice, table, family.starts)
    arma, basis, factors = _starts(family, lattice, table[:-1].tobytes())
    errors = arma.whiten(table[-1:])[0]
    errors -= (errors[:, None] @ basis.transpose(0, 2, 1) @ basis)[:, 0]
    return np.asarray(errors * factors)


@lru_cache(maxsize=4)
def _starts(
    family: Family, lattice: Lattice, trend: bytes
) -> tuple[Arma, Array, Array]:
    arma = Arma(family.shapes(family.starts), lattice)
    terms = arma.whiten(np.frombuffer(trend).reshape(-1, len(lattice)))
    factors = _orthonormalize(terms, len(terms), arma)
    return arma, terms.transpose(1, 0, 2).copy(), factors


def _orthonormalize(whitened: Array, n_terms: int, arma: Arma) -> Array:
    """Take the first terms out of all later ones, by Gram and Schmidt's method.

    Return each shape's factor, which turns least squares into its likelihood.
    """
    volumes = arma.log_determinants[:, None]
    for index in range(n_terms):
        term, later = whitened[index], whitened[index + 1 :]
        lengths = np.sqrt(term[:, None] @ term[..., None])[:, 0]
        term /= lengths
        later -= (later[..., None, :] @ term[..., None])[..., 0] * term
        volumes = volumes + 2 * np.log(lengths)
    return np.asarray(np.exp(volumes / (2 * (whitened.shape[-1] - n_terms))))
