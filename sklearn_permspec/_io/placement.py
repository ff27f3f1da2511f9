"""Placing rows beside the training rows, even when they carry no times.

Such rows are taken to be the training rows if a digest says so, and otherwise to follow
them. Their values can overrule that: each offset from the training rows is scored by
the deviance of what the fitted curves would leave there, summed over the columns.
"""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from .._calendar.timestamps import Timestamps
from .._utils.numerics import DECISIVE, Array, magnitude
from .clock import Clock
from .messages import warn
from .table import Table
from .timeline import Timeline

N_DIGESTED_ROWS = 256  # A budget.
_ENOUGH_ROWS = 4  # Tuned: fewer rows would fit somewhere, however anomalous they were.
_PRIOR_ROWS = 4  # Tuned: the training noise counts as so many rows.


class Match(NamedTuple):
    """One column's rows, and the curve that they should follow, on one scale.

    Attributes
    ----------
    noise : the standard deviation of the training rows about the curve.
    has_level : whether the curve gives the rows' level too.
    """

    values: Array
    curve: Array
    noise: float
    has_level: bool


@dataclass(frozen=True)
class Digest:
    """Hashes by which a table's first rows are known again, though not stored.

    Attributes
    ----------
    steps : for each column, the size to which its values are rounded first.
    hashes : the stride of each sample of the rows, by its hash.
    """

    steps: Array
    hashes: dict[str, int]

    @classmethod
    def of(cls, values: Array) -> "Digest":
        """Hash the first 2, 4, 8 and so on rows, and the whole table if it is short."""
        head = np.ma.masked_invalid(values[:N_DIGESTED_ROWS])
        unit = magnitude(head.filled(0))
        steps = unit * np.ma.filled((head / unit).std(axis=0), 0) / 256
        digest = cls(np.where(steps > 0, steps, unit), {})
        # TransformedTargetRegressor checks the inverse on every so many rows.
        stride = max(len(values) // 10, 1)
        digest.hashes[digest._hash(values[::stride])] = stride
        for count in (*2 ** np.arange(1, 9), len(values)):
            # Rows that are all alike could be any rows.
            if count >= len(values) or np.ma.ptp(head[:count], axis=0).any():
                digest.hashes[digest._hash(values[:count])] = 1
        return digest

    def stride_of(self, values: Array, n_training: int) -> int:
        """Return k if these are every k-th training row from the first; else 0."""
        shown = min(len(values), n_training)
        counts = (shown, 2 ** int(np.log2(shown)))
        strides = (self.hashes.get(self._hash(values[:count]), 0) for count in counts)
        return next(filter(None, strides), 0)

    def _hash(self, values: Array) -> str:
        with np.errstate(over="ignore"):
            rounded = np.rint(values[:N_DIGESTED_ROWS] / self.steps) + 0.0
        cells = np.nan_to_num(rounded, nan=0.5).tobytes()
        return hashlib.sha256(cells).hexdigest()[:16]


@dataclass(frozen=True)
class Placement:
    """The training times, and digests of the training rows and of their residuals."""

    timeline: Timeline
    rows: Digest
    residuals: Digest

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Placement":
        """Rebuild it from an estimator's plain state."""
        stored = state["timeline"]
        timeline = Timeline(**stored | {"clock": Clock(**stored["clock"])})
        return cls(timeline, *(Digest(**digest) for digest in state["digests"]))

    def locate(
        self,
        table: Table,
        times: Any,
        array_start: int | str,
        matches: Callable[[Array, Timestamps], Iterable[Match]] | None = None,
    ) -> tuple[Timestamps, bool]:
        """Return when some data rows were, and whether the fitted curves suit them."""
        timeline, n_rows = self.timeline, len(table.values)
        timestamps, is_doubtful = timeline.locate(table, times)
        if timestamps is None:
            stride = self.rows.stride_of(table.values, len(timeline.times))
            timestamps = timeline.assume(n_rows, array_start, stride)
            is_doubtful = array_start == "auto" and not stride
        if not (is_doubtful and matches and timeline.step and n_rows >= _ENOUGH_ROWS):
            return timestamps, True
        # From before the record to as far again beyond it.
        n_steps = round(timeline.times.max() / timeline.step) + 1
        grid_index = np.arange(-n_rows - n_steps // 2, 2 * n_steps + n_rows)
        grid_index += round(timeline.end / timeline.step) + 1 - n_steps
        grid = timeline.clock.timestamps(grid_index * timeline.step)
        assumed = np.abs(grid.times[: 1 - n_rows] - timestamps.times[0]).argmin()
        first = _likeliest_offset(matches(table.values, grid), int(assumed))
        if first is None or first == assumed:
            return timestamps, first is not None
        return grid[first : first + n_rows], True

    def locate_residuals(
        self, table: Table, times: Any, array_start: int | str, *, matters: bool
    ) -> Timestamps:
        """Return when some residuals were. They hold nothing to be placed by."""
        timeline = self.timeline
        timestamps, _ = timeline.locate(table, times)
        if timestamps is not None:
            return timestamps
        stride = self.residuals.stride_of(table.values, len(timeline.times))
        timestamps = timeline.assume(len(table.values), array_start, stride)
        if stride or array_start != "auto":
            return timestamps
        if timeline.source == "index":
            warn(
                "These residuals have lost their index, so they are taken to follow "
                "the training rows directly. Pass times=, or call "
                "set_output(transform='pandas') so that transform keeps the index."
            )
        elif len(table.values) == len(timeline.times) and matters:
            warn(
                "These rows carry no times, so they are taken to follow the training "
                "rows. They are just as many, though: if they are predictions for the "
                "training rows, as from a TransformedTargetRegressor, the result is "
                "out of phase. Then pass times=, or set array_start=0 on the fitted "
                "remover."
            )
        return timestamps


def placement_state(
    timeline: Timeline, values: Array, residuals: Array | None = None
) -> dict[str, Any]:
    """Return what an estimator must store to place rows later."""
    tables = (values, values if residuals is None else residuals)
    return {
        "timeline": asdict(timeline),
        "digests": [asdict(Digest.of(table)) for table in tables],
    }


def seen_up_to(state: dict[str, Any], latest: float) -> dict[str, Any]:
    """Return that state, in which rows with no times now follow a later time."""
    return state | {"timeline": state["timeline"] | {"latest": float(latest)}}


def _likeliest_offset(matches: Iterable[Match], assumed: int) -> int | None:
    """Return where along the curves the rows begin; None if they fit best without."""
    deviances, without = np.zeros(1), 0.0
    for values, curve, noise, has_level in matches:
        if np.count_nonzero(~np.isnan(np.diff(values))) < _ENOUGH_ROWS - 1:
            continue
        # Against a curve so much larger than the noise, the sums would be rounding.
        unit = max(noise, 1e-5 * float(np.ptp(curve)))
        values = (values - curve[assumed]) / unit
        curve = (curve - curve[assumed]) / unit
        own, levels = _deviances(values, curve)
        # A level strays far more often than a phase does, so its law has fat tails.
        strays = 6 * has_level * np.log1p(levels**2)
        deviances = deviances + own + strays
        without += _deviances(values, np.zeros(len(values)))[0][0] + strays[assumed]
    if len(deviances) == 1:
        return assumed
    costs = deviances + 2 * np.log(len(deviances)) + DECISIVE
    # Among offsets that are whole periods apart, the nearest to the assumed one.
    costs += 1e-3 * np.abs(np.arange(len(costs)) - assumed) / len(costs)
    costs[assumed] = deviances[assumed]
    return None if without + DECISIVE < costs.min() else int(costs.argmin())


def _deviances(values: Array, curve: Array) -> tuple[Array, Array]:
    """Return the deviance at each offset as AR(1) noise about a level, and that level.

    With variance v, and variance d from row to row, the innovations' is d - d² / 4v.
    """
    n = np.count_nonzero(~np.isnan(values))
    levels, variances = _sliding_variances(values, curve)
    _, steps = _sliding_variances(np.diff(values), np.diff(curve))
    steps = np.minimum(steps, 2 * variances)
    innovations = steps - steps**2 / (4 * variances)
    return (n + _PRIOR_ROWS - 2) * np.log(_PRIOR_ROWS + n * innovations), levels


def _sliding_variances(values: Array, curve: Array) -> tuple[Array, Array]:
    """Return the mean and variance of the values less each stretch of the curve."""
    weights = ~np.isnan(values) / np.count_nonzero(~np.isnan(values))
    centred = np.nan_to_num(values - np.nanmean(values))
    means, squares, products = (
        signal.correlate(long, short, "valid", "fft")
        for long, short in (
            (curve, weights),
            (curve**2, weights),
            (curve, weights * centred),
        )
    )
    variances = weights @ centred**2 - 2 * products + squares - means**2
    return np.nanmean(values) - means, np.maximum(variances, 1e-12)
