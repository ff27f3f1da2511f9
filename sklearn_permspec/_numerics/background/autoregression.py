"""Autoregressive noise on a regular grid, with or without gaps."""

import copy
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .noise import WHITE, Noise, maximize_likelihood

# Beyond this ratio of variance to innovation variance, the equations are singular.
_MAX_PREDICTABILITY = 1e10
# Burg's method sees only unbroken runs. Below this share it needs polishing.
_ENOUGH_RUNS = 0.7
_MAX_POLISHED_ORDER = 8


@dataclass(frozen=True)
class _Breaks:
    """The rows whose recent past is incomplete, and what each has instead.

    Attributes
    ----------
    rows : the rows just after the start or a gap.
    sources : for each of them, its earlier rows and last itself.
    pattern_of_row : which pattern of gaps each of them has.
    lags : for each pattern, the lags between its sources; -1 before the start.
    """

    rows: Array
    sources: Array
    pattern_of_row: Array
    lags: Array


class Autoregression:
    """Whitens by predicting each value from the last few that were observed."""

    def __init__(self, reflections: Array, breaks: _Breaks) -> None:
        self.n_parameters = len(reflections)
        self._breaks = breaks
        self._filter, covariances = _levinson(reflections, int(breaks.lags.max()))
        # Lag -1 picks the appended zero: a row before the start predicts nothing.
        matrices = np.append(covariances, 0.0)[breaks.lags]
        size = matrices.shape[1]
        matrices[:, range(size), range(size)] = covariances[0] * (1 + 1e-13)
        last = np.zeros((len(matrices), size, 1))
        last[:, -1] = 1.0
        # The last column of a precision matrix holds the prediction error's weights.
        precisions = np.linalg.solve(matrices, last)[breaks.pattern_of_row, :, 0]
        own = np.abs(precisions[:, -1:])
        self._weights = precisions / np.sqrt(own)
        self.log_determinant = -float(np.log(own).sum())

    def whiten(self, series: Array) -> Array:
        """Return the prediction errors, scaled to equal variance."""
        # Filtering all series end to end spoils only rows that are replaced below.
        whitened = np.convolve(series.ravel(), self._filter)[: series.size]
        whitened = whitened.reshape(series.shape)
        whitened[..., self._breaks.rows] = np.einsum(
            "...rk,rk->...r", series[..., self._breaks.sources], self._weights
        )
        return whitened


class Autoregressions:
    """Autoregressions fitted by Burg's method, with the order chosen by AIC."""

    def __init__(self, slots: Array) -> None:
        self._slots = slots
        self._max_order = int(min(10 * np.log10(len(slots)), len(slots) / 8))
        self._breaks: dict[int, _Breaks] = {}

    def up_to(self, order: int) -> "Autoregressions":
        """Return the autoregressions of at most this order."""
        fewer = copy.copy(self)
        fewer._max_order = min(order, self._max_order)
        return fewer

    def fit(self, residual: Array) -> Noise:
        """Return the best autoregression."""
        reflections = _burg(residual, self._slots, self._max_order)
        order = len(reflections)
        if order == 0:
            return WHITE
        if order not in self._breaks:
            self._breaks[order] = _find_breaks(self._slots, order)
        breaks = self._breaks[order]
        share_unbroken = 1 - len(breaks.rows) / len(residual)
        if share_unbroken >= _ENOUGH_RUNS or order > _MAX_POLISHED_ORDER:
            return Autoregression(reflections, breaks)

        def model(angles: Array) -> Noise:
            return Autoregression(_keep_stable(np.tanh(angles)), breaks)

        return model(maximize_likelihood(model, np.arctanh(reflections), residual, 2))


def _burg(residual: Array, slots: Array, max_order: int) -> Array:
    """Return the reflection coefficients, estimated from the unbroken runs."""
    forward = np.zeros(slots[-1] + 1)
    forward[slots] = residual
    backward = forward
    is_unbroken = np.zeros(len(forward), dtype=bool)
    is_unbroken[slots] = True
    has_gaps = len(forward) > len(slots)
    reflections, counts = [], []
    for _ in range(max_order):
        forward, backward = forward[1:], backward[:-1]
        count = len(forward)
        if has_gaps:
            is_unbroken = is_unbroken[1:] & is_unbroken[:-1]
            forward, backward = forward * is_unbroken, backward * is_unbroken
            count = int(np.count_nonzero(is_unbroken))
        energy = forward @ forward + backward @ backward
        if count < max(10, len(slots) / 10) or energy == 0:
            break
        reflection = 2 * (forward @ backward) / energy
        forward, backward = (
            forward - reflection * backward,
            backward - reflection * forward,
        )
        reflections.append(reflection)
        counts.append(count)
    stable = _keep_stable(np.array(reflections))
    criterion = np.cumsum(np.array(counts) * np.log1p(-(stable**2)) + 2)
    return stable[: np.argmin(np.append(0.0, criterion))]


def _keep_stable(reflections: Array) -> Array:
    """Shrink the reflections that would make the series exactly predictable."""
    floor = 1 / _MAX_PREDICTABILITY
    unexplained = np.cumprod(1 - np.minimum(reflections**2, 1.0))
    if unexplained.min(initial=1.0) >= floor:
        return reflections
    unexplained = np.maximum(np.append(1.0, unexplained), floor)
    shrunk: Array = np.sqrt(1 - unexplained[1:] / unexplained[:-1])
    return np.copysign(shrunk, reflections)


def _levinson(reflections: Array, max_lag: int) -> tuple[Array, Array]:
    """Return the whitening filter, and the autocovariances for unit innovations."""
    order = len(reflections)
    covariances = np.zeros(max(max_lag, order) + 1)
    covariances[0] = variance = 1 / np.prod(1 - reflections**2)
    weights = np.zeros(order)  # Of lags 1, 2, ...
    for k, reflection in enumerate(reflections):
        covariances[k + 1] = reflection * variance + weights[:k] @ covariances[k:0:-1]
        weights[:k] -= reflection * weights[:k][::-1]
        weights[k] = reflection
        variance *= 1 - reflection**2
    whitening = np.append(1.0, -weights)
    if max_lag > order:
        # Imported late: scipy.signal is slow to load, and only gaps need it.
        from scipy.signal import lfilter

        impulse = np.zeros(max_lag)
        impulse[:order] = np.convolve(covariances[1 : order + 1], whitening)[:order]
        covariances[1:] = lfilter([1.0], whitening, impulse)
    return whitening, covariances


def _find_breaks(slots: Array, order: int) -> _Breaks:
    is_broken = np.ones(len(slots), dtype=bool)
    is_broken[order:] = slots[order:] - slots[:-order] > order
    rows = np.flatnonzero(is_broken)
    # Across a gap, values further back than the order still carry information.
    memory = order if order in (1, len(rows)) else order + 4
    sources = rows[:, None] + np.arange(-memory, 1)
    ages = np.where(sources < 0, -1, slots[rows, None] - slots[np.maximum(sources, 0)])
    patterns, pattern_of_row = np.unique(ages, axis=0, return_inverse=True)
    lags = np.abs(patterns[:, :, None] - patterns[:, None, :])
    lags[(patterns[:, :, None] < 0) | (patterns[:, None, :] < 0)] = -1
    return _Breaks(rows, np.maximum(sources, 0), pattern_of_row.ravel(), lags)
