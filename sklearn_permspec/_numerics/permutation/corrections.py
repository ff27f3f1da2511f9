"""Adjusting p-values for the number of columns tested."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


def _holm(ascending: Array) -> Array:
    return np.maximum.accumulate(ascending * np.arange(len(ascending), 0, -1))


def _benjamini_hochberg(ascending: Array) -> Array:
    scaled = ascending * (len(ascending) / np.arange(1, len(ascending) + 1))
    return np.minimum.accumulate(scaled[::-1])[::-1]


CORRECTIONS: dict[str | None, Callable[[Array], Array]] = {
    None: np.copy,
    "holm": _holm,
    "fdr_bh": _benjamini_hochberg,
}


def adjust_pvalues(pvalues: Array, correction: str | None) -> Array:
    """Return the adjusted p-values, in the order given."""
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.minimum(CORRECTIONS[correction](pvalues[order]), 1.0)
    return adjusted
