"""Ranks that stay meaningful when a curve is subtracted from tied data."""

import numpy as np

from ..arrays import Array


def resolution_of(values: Array) -> float:
    """Return the smallest step between distinct values, or 0 if none is tied."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min()) if 1 < len(distinct) < len(values) else 0.0


def ranks(values: Array, resolution: float = 0.0) -> Array:
    """Return mid-ranks, counting values within `resolution` as partly tied.

    Subtracting a sinusoid from counts breaks their ties in the sinusoid's own order.
    Plain ranks would magnify that into a signal, however small the sinusoid was.
    """
    # Below this, the running sums would be all rounding.
    if resolution <= 1e-9 * np.abs(values).max():
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        return np.asarray((counts.cumsum() - (counts - 1) / 2)[places])
    scaled = values / resolution
    ordered = np.sort(scaled)
    totals = np.concatenate([[0.0], np.cumsum(ordered)])
    first = np.searchsorted(ordered, scaled - 1, side="right")
    stop = np.searchsorted(ordered, scaled + 1, side="left")
    # The sum, over all others, of the difference clipped to [-1, 1].
    near = (stop - first) * scaled - (totals[stop] - totals[first])
    smoothed: Array = (first - (len(values) - stop) + near + len(values) + 1) / 2
    return smoothed
