"""Rows that are far from their neighbours."""

import numpy as np
from scipy.ndimage import median_filter

from .._utils.numerics import Array

GROSS = 6.0  # Tuned, in standard deviations: heavy tails seldom reach so far.
# Facts, in rows: medians that outvote two in a row, and five. The second serves where
# outliers are frequent, since a few in a row are then no new level either.
_WIDTHS = (5, 11)


def running_median(values: Array, width: int) -> Array:
    """Return the median of an odd number of rows about each."""
    # In one dimension, SciPy 1.15 writes out of bounds (scipy#22586).
    return np.asarray(median_filter(values[None], (1, width), mode="mirror")[0])


def gross_errors(values: Array) -> Array:
    """Return how far each gross outlier is from its neighbours, and 0 for the rest."""
    errors = np.zeros(len(values))
    if len(values) < 2 * _WIDTHS[0]:
        return errors
    for width in _WIDTHS:
        distances = values - running_median(values, width)
        # For normal noise, this quantile is about one standard deviation.
        ranks = np.arange(len(values))
        usual = np.interp(0.8 * ranks[-1], ranks, np.sort(np.abs(distances))) or np.inf
        errors = np.where(np.abs(distances) > GROSS * usual, distances, 0.0)
        if are_rare(errors):
            break
    return errors


def are_rare(marks: Array) -> bool:
    """Tell whether some rows are too few to belong to the series' distribution."""
    return bool(np.count_nonzero(marks) <= 2 + len(marks) // 500)
