"""Single values that the background cannot explain."""

import numpy as np

from ..arrays import Array
from .model import Background

_LIMIT = 4.0  # In standard deviations: normal noise passes it once in 16,000 values.
_RARE = 0.02  # Anything commoner is part of the series, as the spikes of counts are.


def outlying_parts(background: Background, series: Array) -> Array:
    """Return how far each value lies beyond the limit of what its neighbours predict.

    What stays within the limit can still count as evidence, should an outlier recur.
    """
    n, variances = len(series), background.lattice.variances
    weighed = background.transpose(background.innovations(series))
    # A middling row's diagonal element of the inverse covariance stands for them all.
    precision: Array | float = float(
        np.sum(background.whiten(np.eye(1, n, n // 2)) ** 2)
    )
    if variances is not None:
        extra = background.shape[3] * (variances - variances[n // 2])
        precision = 1 / np.maximum(
            1 / precision + extra, background.shape[3] * variances
        )
    sizes = np.abs(weighed) / np.sqrt(precision)
    n_common = n - max(int(_RARE * n), 3)  # An outlier disturbs both its neighbours.
    common = np.partition(sizes, n_common)[:n_common]
    # Normal noise would lose about this share of its variance with those rows.
    kept = (n_common / n) ** 5
    limit = _LIMIT * np.sqrt(np.mean(common**2) / kept)
    padded = np.concatenate([[0.0], sizes, [0.0]])
    is_outlier = (sizes > limit) & (sizes >= np.maximum(padded[:-2], padded[2:]))
    shares = is_outlier * (1 - limit / (sizes + 1e-300))
    parts: Array = shares * weighed / precision
    return parts


def without_outliers(background: Background, series: Array) -> tuple[Background, Array]:
    """Fit the background, pulling in the values that would distort it."""
    background = background.fitted_to(series)
    for _ in range(3):
        parts = outlying_parts(background, series)
        if np.sum(background.whiten(parts) ** 2) < 0.01 * np.sum(
            background.innovations(series) ** 2
        ):
            return background, series - parts
        series = series - parts
        background = background.fitted_to(series)
    return background, series
