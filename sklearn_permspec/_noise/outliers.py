"""Rows that are far from their neighbours: in a whole series, and as they arrive."""

import numpy as np
from scipy.ndimage import median_filter

from .._utils.numerics import Array

GROSS = 6.0  # Tuned, in standard deviations: heavy tails seldom reach so far.


def running_median(values: Array, width: int) -> Array:
    """Return the median of an odd number of rows about each."""
    # In one dimension, SciPy 1.15 writes out of bounds (scipy#22586).
    return np.asarray(median_filter(values[None], (1, width), mode="mirror")[0])


def gross_errors(values: Array) -> Array:
    """Return how far each gross outlier is from its neighbours, and 0 for the rest."""
    errors = 0 * values
    # Where they are frequent, a few in a row are no new level either.
    for width in (5, 11) if len(values) >= 10 else ():
        distances = values - running_median(values, width)
        # For normal noise, this quantile is about one standard deviation.
        usual = np.quantile(np.abs(distances), 0.8) or np.inf
        errors = np.where(np.abs(distances) > GROSS * usual, distances, 0.0)
        if are_rare(errors):
            break
    return errors


def are_rare(marks: Array) -> bool:
    """Tell whether some rows are too few to belong to the series' distribution."""
    return bool(np.count_nonzero(marks) <= 2 + len(marks) // 500)


def believed(error: float, size: float, run: int) -> tuple[float, int]:
    """Ignore a new row's gross error, until it is the third in a row of its sign.

    `run` counts those before it, with their sign. Also return the count after it.
    """
    if abs(error) <= GROSS * size:
        return error, 0
    run = run * (run * error > 0) + (1 if error > 0 else -1)
    return error * (abs(run) > 2), int(run)
