"""Single values that the noise model cannot explain."""

import numpy as np

from ..arrays import Array
from ..limits import MAX_ROUNDS
from .model import NoiseModel

OUTLYING = 4.0  # Tuned, in standard deviations: normal noise passes it once in 16,000.
_RARE = 0.02  # Tuned: anything commoner is part of the series, as spikes of counts are.


def outlying_parts(
    noise_model: NoiseModel,
    series: Array,
    resolution: float,
    *,
    drops_gross: bool = False,
) -> Array:
    """Return how far each value lies beyond the limit of what its neighbours predict.

    What stays within the limit can still count as evidence, should an outlier recur.
    With `drops_gross`, nothing stays of one that is twice the limit. The limit is
    wider by twice the `resolution` of whole numbers, since a rare count is no outlier.
    """
    parts, precision = np.zeros(len(series)), noise_model.row_precisions
    errors = noise_model.innovations(series)
    root = np.sqrt(precision)
    for _ in range(MAX_ROUNDS):
        weighed = noise_model.transpose(errors)
        shares = _shares_beyond_limit(np.abs(weighed) / root, 2 * resolution * root)
        if not np.count_nonzero(shares):
            break
        if drops_gross:
            shares[shares > 0.5] = 1
        moves = shares * weighed / precision
        change = noise_model.innovations(moves)
        # The precisions are rough, so go no further than fits best.
        step = min(moves @ weighed / (change @ change), 1)
        parts, errors = parts + step * moves, errors - step * change
        if shares.max() < 0.25:
            break
    return parts


def _shares_beyond_limit(sizes: Array, slack: Array) -> Array:
    n = len(sizes)
    n_common = n - max(int(_RARE * n), 3)  # An outlier disturbs both its neighbours.
    common = np.partition(sizes, n_common)[:n_common]
    # Normal noise would lose about this share of its variance with those rows.
    kept = (n_common / n) ** 5
    limit = OUTLYING * (common.dot(common) / n_common / kept) ** 0.5 + slack
    if not np.count_nonzero(sizes > limit):
        return np.zeros(n)
    padded = np.concatenate([[0.0], sizes, [0.0]])
    is_outlier = (sizes > limit) & (sizes >= np.maximum(padded[:-2], padded[2:]))
    return np.asarray(is_outlier * (1 - limit / (sizes + 1e-300)))


def without_outliers(
    noise_model: NoiseModel, series: Array, resolution: float
) -> tuple[NoiseModel, Array]:
    """Fit the noise model, pulling in the values that would distort it."""
    noise_model, before = noise_model.fitted_to(series), np.zeros(len(series))
    for _ in range(MAX_ROUNDS):
        parts = outlying_parts(noise_model, series, resolution)
        if not parts.any():
            break
        moved = np.sum(noise_model.whiten(parts - before) ** 2)
        if moved <= 0.01 * np.sum(noise_model.innovations(series - before) ** 2):
            break
        noise_model, before = noise_model.fitted_to(series - parts), parts
    return noise_model, series - parts
