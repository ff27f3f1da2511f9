"""Placing rows beside the training rows, even when they carry no times.

Such rows are the training rows, or those last taken in, if a digest says so. Otherwise
they are taken to follow. Their values can overrule that: each offset from the training
rows is scored by the deviance of what the fitted curves would leave there, summed over
the columns.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from .._calendar.timestamps import Timestamps
from .._utils.digest import Digest, exact_hash
from .._utils.numerics import DECISIVE, Array
from .clock import Clock
from .messages import warn
from .table import Table
from .timeline import REMEDIES, Timeline, counts_rows, find_times, warn_of_labels

# Tuned: fewer rows would fit somewhere, however anomalous they were. The training noise
# counts as so many rows, too.
_ENOUGH_ROWS = 4
_LEVEL_TAILS = 5  # Tuned: Student's degrees of freedom for a level, which strays far.
_ROUNDING = 1e-5  # A bound: noise under this share of a curve is lost in the sums.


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


Matcher = Callable[[Array, Timestamps], Iterable[Match]]


class Located(NamedTuple):
    """When some rows were.

    Attributes
    ----------
    fits : whether the fitted curves suit them there, or else nowhere.
    is_moved : whether their values overruled what was assumed.
    """

    timestamps: Timestamps
    fits: bool = True
    is_moved: bool = False


class Move(NamedTuple):
    """Rows that their values moved: a digest of their residuals, and their times."""

    residuals: Digest
    timestamps: Timestamps


@dataclass(frozen=True)
class Placement:
    """The training times, and the means to know rows again.

    Attributes
    ----------
    rows, residuals : digests of the training rows, and of what `transform` leaves.
    recent : the same two hashes, of the rows with no times that were last taken in.
    """

    timeline: Timeline
    rows: Digest
    residuals: Digest
    recent: tuple[str, str] = ("", "")

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Placement":
        """Rebuild it from an estimator's plain state."""
        stored = state["timeline"]
        timeline = Timeline(**stored | {"clock": Clock(**stored["clock"])})
        rows, residuals = (Digest(**digest) for digest in state["digests"])
        return cls(timeline, rows, residuals, state.get("recent", ("", "")))

    @property
    def mean_step(self) -> float:
        """The mean time from one training row to the next."""
        times = self.timeline.times
        return float(times.max() / max(len(times) - 1, 1)) or 1.0

    def locate(
        self, table: Table, times: Any, array_start: int | str, *, matters: bool = False
    ) -> tuple[Timestamps, bool]:
        """Return when some rows were, and whether that is only assumed.

        If their place `matters`, warn where it cannot be checked.
        """
        timeline, values = self.timeline, table.values
        timestamps, is_doubtful = timeline.locate(table, times)
        if timestamps is not None:
            return timestamps, is_doubtful
        is_auto = array_start == "auto"
        if is_auto and self._is_recent(values, self.recent[0], warns=matters):
            return self._last_rows(len(values)), False
        stride = self._stride_of(values, self.rows, is_stream=timeline.latest > 0)
        timestamps = timeline.assume(len(values), array_start, stride)
        is_assumed = is_auto and not stride
        is_few = len(values) < min(_ENOUGH_ROWS, len(timeline.times))
        if matters and is_assumed and is_few and not timeline.latest:
            warn(
                "These rows carry no times, and so few cannot be placed by their "
                "values. Every such call is taken to follow the training rows "
                f"directly, unless partial_fit takes each row in. {REMEDIES}."
            )
        return timestamps, is_assumed

    def locate_by_values(
        self,
        table: Table,
        times: Any,
        array_start: int | str,
        matcher: Matcher,
        *,
        matters: bool,
    ) -> Located:
        """Do as `locate`, and let the rows' values overrule an assumption."""
        timeline, n_rows = self.timeline, len(table.values)
        timestamps, is_assumed = self.locate(table, times, array_start, matters=matters)
        if not is_assumed or n_rows < _ENOUGH_ROWS or not timeline.step:
            return Located(timestamps)
        # From before the record to as far again beyond it.
        n_steps = round(timeline.times.max() / timeline.step) + 1
        grid_index = np.arange(-n_rows - n_steps // 2, 2 * n_steps + n_rows)
        grid_index += round(timeline.end / timeline.step) + 1 - n_steps
        grid = timeline.clock.timestamps(grid_index * timeline.step)
        assumed = np.abs(grid.times[: 1 - n_rows] - timestamps.times[0]).argmin()
        first = _likeliest_offset(matcher(table.values, grid), int(assumed))
        if first is None:
            warn(
                "These rows carry no times, and what was fitted suits them at no "
                f"offset from the training rows, so nothing is removed. {REMEDIES}."
            )
            return Located(timestamps, fits=False)
        if first == assumed:
            return Located(timestamps)
        return Located(grid[first : first + n_rows], is_moved=True)

    def locate_stream(self, table: Table, times: Any) -> tuple[Timestamps, bool]:
        """Return when some rows to take in were, and whether they carry no times."""
        timestamps, _ = self.timeline.locate(table, times)
        if timestamps is not None:
            return timestamps, False
        stride = self._stride_of(table.values, self.rows, is_stream=True)
        return self.timeline.assume(len(table.values), "auto", stride), True

    def locate_residuals(
        self,
        table: Table,
        times: Any,
        array_start: int | str,
        move: Move | None,
        *,
        matters: bool,
    ) -> Timestamps:
        """Return when some residuals were. They hold nothing to be placed by.

        `move` is that of the last rows transformed, if their values moved them.
        """
        timeline, values = self.timeline, table.values
        timestamps, is_doubtful = timeline.locate(table, times)
        is_auto = array_start == "auto"
        if is_doubtful and move and len(values) == len(move.timestamps):
            if move.residuals.stride_of(values, len(values)) == 1:
                return move.timestamps
            warn(
                "These rows carry no times, so they are taken to follow the training "
                "rows. The last call of transform had as many rows, though, and placed "
                "them elsewhere by their values. Pass times=, as locate gives them."
            )
        if timestamps is not None:
            return timestamps
        if is_auto and self._is_recent(values, self.recent[1], warns=False):
            return self._last_rows(len(values))
        stride = self._stride_of(values, self.residuals, is_stream=timeline.latest > 0)
        timestamps = timeline.assume(len(values), array_start, stride)
        if stride or not is_auto:
            return timestamps
        if timeline.source == "index":
            warn(
                "These residuals have lost their index, so they are taken to follow "
                "the training rows directly. Pass times=, or call "
                "set_output(transform='pandas') so that transform keeps the index."
            )
        elif len(values) == len(timeline.times) and matters:
            warn(
                "These rows carry no times, so they are taken to follow the training "
                "rows. They are just as many, though: if they are predictions for the "
                "training rows, as from a TransformedTargetRegressor, the result is "
                "out of phase. Then pass times=, or set array_start=0 on the fitted "
                "remover."
            )
        return timestamps

    def _stride_of(self, values: Array, digest: Digest, *, is_stream: bool) -> int:
        """In a stream, a few rows that equal the first training rows are a chance."""
        if is_stream and len(values) < _ENOUGH_ROWS:
            return 0
        return digest.stride_of(values, len(self.timeline.times))

    def _is_recent(self, values: Array, recent: str, *, warns: bool) -> bool:
        if not recent or exact_hash(values) != recent:
            return False
        if self.rows.is_telling(len(values)):
            return True
        if warns:
            warn(
                "These rows carry no times, and equal those last taken in. That could "
                "be chance, so they are taken to follow those. Call partial_fit last, "
                "or give times."
            )
        return False

    def _last_rows(self, n_rows: int) -> Timestamps:
        timeline = self.timeline
        assert timeline.step is not None
        first = round(timeline.end / timeline.step) + 1 - n_rows
        return timeline.assume(n_rows, first, 0)


@dataclass(frozen=True)
class FeaturePlacement:
    """The times of a table of features, as a remover of the target is given them.

    Attributes
    ----------
    source : where the training times were: "times", "column" or "index".
    state : if there were none, that of a `Placement` of the features.
    """

    source: str
    state: dict[str, Any] | None

    @classmethod
    def fit(cls, rows: Table, times: Any) -> tuple["FeaturePlacement", Any]:
        """Also return the training rows' times: as given, or else their numbers."""
        source, given = find_times(rows, times)
        if source == "index":
            warn_of_labels(rows.index)
        if not _is_bare(source, given):
            return cls(source, None), given
        timeline = Timeline.from_stamps("rows", None, len(rows.values), None)
        return cls(source, placement_state(timeline, rows.values)), timeline.times

    def times_of(
        self,
        rows: Table,
        times: Any,
        array_start: int | str,
        *,
        matters: bool,
        is_numeric: bool,
    ) -> Any:
        """Return the times of rows to predict. `is_numeric` if they are no dates."""
        is_bare = _is_bare(*find_times(rows, times))
        if self.state is None:
            given = self._given(rows, times)
            if matters and is_bare and is_numeric and self.source == "index":
                warn(
                    "The training rows' index was read as their times, and this one "
                    "counts from 0, as after reset_index. It is read as times too, so "
                    f"the predictions may be out of phase. {REMEDIES}."
                )
            return given
        placement = Placement.from_state(self.state)
        found, is_assumed = placement.locate(rows, times, array_start, matters=matters)
        is_as_many = len(found) == len(placement.timeline.times)
        if matters and is_bare and is_assumed and is_as_many:
            warn(
                "These rows carry no times, so they are taken to follow the training "
                "rows. They are just as many, though: if they are those rows with a "
                "column changed, as in permutation_importance, they are out of phase, "
                f"and every column seems to matter. {REMEDIES}."
            )
        return found.times

    def times_of_stream(self, rows: Table, times: Any) -> Any:
        """Return the times of rows to take in."""
        if self.state is None:
            return self._given(rows, times)
        return Placement.from_state(self.state).locate_stream(rows, times)[0].times

    def _given(self, rows: Table, times: Any) -> Any:
        given = find_times(rows, times)[1]
        if given is None or (self.source == "times" and times is None):
            raise ValueError(
                f"The training rows had times, so these need them too. {REMEDIES}, as "
                "in fit."
            )
        return given


def placement_state(
    timeline: Timeline, values: Array, residuals: Array | None = None
) -> dict[str, Any]:
    """Return what an estimator must store to place rows later."""
    rows = Digest.of(values)
    left = rows if residuals is None else Digest.of(residuals)
    return {"timeline": asdict(timeline), "digests": [asdict(rows), asdict(left)]}


def seen_up_to(state: dict[str, Any], latest: float) -> dict[str, Any]:
    """Return that state, in which rows with no times now follow a later time."""
    timeline = state["timeline"] | {"latest": float(latest)}
    return state | {"timeline": timeline, "recent": ("", "")}


def with_recent(state: dict[str, Any], values: Array, left: Array) -> dict[str, Any]:
    """Return that state, which knows the last rows again, and their residuals."""
    return state | {"recent": (exact_hash(values), exact_hash(left))}


def _is_bare(source: str, given: Any) -> bool:
    return given is None or (source == "index" and counts_rows(given))


def _likeliest_offset(matches: Iterable[Match], assumed: int) -> int | None:
    """Return where along the curves the rows begin; None if they fit best without.

    Only their shape can move them. Their level may have shifted, so it just chooses
    among the offsets once they are moved.
    """
    deviances, strays, without = np.zeros(1), np.zeros(1), 0.0
    for values, curve, noise, has_level in matches:
        if np.count_nonzero(~np.isnan(np.diff(values))) < _ENOUGH_ROWS - 1:
            continue
        unit = max(noise, _ROUNDING * float(np.ptp(curve)))
        values = (values - curve[assumed]) / unit
        curve = (curve - curve[assumed]) / unit
        own, levels = _deviances(values, curve)
        deviances = deviances + own
        if has_level:
            strays = strays + (_LEVEL_TAILS + 1) * np.log1p(levels**2)
        without += _deviances(values, np.zeros(len(values)))[0][0]
    if len(deviances) == 1:
        return assumed
    # Another offset pays for the choice among them all.
    others = deviances + 2 * np.log(len(deviances)) + DECISIVE
    if without + DECISIVE < min(others.min(), deviances[assumed]):
        return None
    is_better = others < deviances[assumed]
    if not is_better.any():
        return assumed
    # This only breaks ties: among offsets whole periods apart, the nearest wins.
    distances = 1e-3 * np.abs(np.arange(len(others)) - assumed) / len(others)
    return int(np.where(is_better, others + strays + distances, np.inf).argmin())


def _deviances(values: Array, curve: Array) -> tuple[Array, Array]:
    """Return the deviance at each offset as AR(1) noise about a level, and that level.

    With variance v, and variance d from row to row, the innovations' is d - d² / 4v.
    """
    n = np.count_nonzero(~np.isnan(values))
    levels, variances = _sliding_variances(values, curve)
    _, steps = _sliding_variances(np.diff(values), np.diff(curve))
    steps = np.minimum(steps, 2 * variances)
    innovations = steps - steps**2 / (4 * variances)
    return (n + _ENOUGH_ROWS - 2) * np.log(_ENOUGH_ROWS + n * innovations), levels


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
