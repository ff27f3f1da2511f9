"""What time is a row? Every function and estimator asks here.

In order: `times=`, the time column, a pandas index, and failing those, even steps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .._numerics.cycles.calendar import Moments
from .._numerics.sampling import find_slots
from .alerts import warn
from .clock import Clock
from .stamps import Stamps, read_index, read_stamps
from .table import Table

REMEDIES = "Pass times=, set time_column, or keep a pandas index that holds the times"

# A few rows may stretch the span of all the others by this factor, and no more.
_MAX_STRETCH = 20


@dataclass(frozen=True)
class Timeline:
    """The training rows' times, and how later rows are placed beside them.

    Attributes
    ----------
    source : where the times came from: "times", "column", "index" or "rows".
    times : the training times, in the order of the rows, with the earliest at 0.
    """

    source: str
    clock: Clock
    times: Array

    @classmethod
    def from_table(cls, table: Table, times: Any, time_unit: str | None) -> "Timeline":
        """Read and check the times of the training rows."""
        source, stamps = _find_stamps(table, times)
        if stamps is None or (source == "index" and _is_default_index(stamps)):
            source, stamps = "rows", Stamps("numbers", np.arange(len(table.values)))
        clock = Clock.from_stamps(stamps, time_unit)
        timeline = cls(source, clock, clock.read(stamps))
        if source != "rows":
            _check_training_times(timeline.times, stamps)
        return timeline

    @property
    def moments(self) -> Moments:
        """When the training rows were."""
        return self.clock.moments(self.times)

    def read(self, times: Any, *, is_elapsed: bool) -> Moments:
        """Read times of the training kind, or numbers since the first of those."""
        stamps = read_stamps(times, "times")
        if is_elapsed:
            return self.clock.moments(Clock().read(stamps))
        return self.clock.moments(self.clock.read(stamps), stamps)

    def locate(self, table: Table, times: Any) -> tuple[Moments | None, bool]:
        """Return the rows' times, or None if they carry none; and whether in doubt."""
        if self.source == "times" and times is None:
            raise ValueError(
                "The estimator was fitted with times=, so this call needs times= too. "
                "Pipelines and scorers drop it unless metadata routing is on "
                "(sklearn.set_config(enable_metadata_routing=True)); time_column or a "
                "pandas index travels with the rows by itself."
            )
        if self.source == "column" and times is None and table.time_column is None:
            return None, True
        source, stamps = _find_stamps(table, times)
        if stamps is None:
            return None, True
        is_default = source == "index" and _is_default_index(stamps)
        if is_default and self.source == "rows":
            return None, True
        is_doubtful = source == "index" and (is_default or self.source != "index")
        return self.clock.moments(self.clock.read(stamps), stamps), is_doubtful

    def assume(self, n_rows: int, array_start: int | str, stride: int) -> Moments:
        """Place rows that carry no times. They may be each `stride`-th training row."""
        if array_start == "auto" and stride and n_rows <= len(self.times):
            return self.clock.moments(self.times[::stride][:n_rows])
        if self.source == "column":
            raise ValueError(
                "The estimator was fitted with time_column, but these rows lack that "
                "column. Put it back in its place, or pass times=."
            )
        n_training = len(self.times)
        if self.source != "rows" and not _is_evenly_rising(self.times):
            raise ValueError(
                "These rows carry no times, and none can be assumed, because the "
                f"training rows were not in even, rising steps. {REMEDIES}."
            )
        if isinstance(array_start, str):
            array_start = 0 if stride else n_training
        step = self.times[-1] / (n_training - 1) if n_training > 1 else 1.0
        return self.clock.moments((array_start + np.arange(n_rows)) * step)


def _find_stamps(table: Table, times: Any) -> tuple[str, Stamps | None]:
    if times is not None:
        stamps = read_stamps(times, "times")
        if len(stamps) != len(table.values):
            raise ValueError(
                f"times has {len(stamps)} entries, but the data have "
                f"{len(table.values)} rows. Give one time for each row."
            )
        return "times", stamps
    if table.time_column is not None:
        return "column", read_stamps(table.time_column, "the time column")
    return "index", None if table.index is None else read_index(table.index)


def _is_default_index(stamps: Stamps) -> bool:
    is_integer = stamps.kind == "numbers" and stamps.values.dtype.kind == "i"
    return is_integer and np.array_equal(stamps.values, np.arange(len(stamps)))


def _is_evenly_rising(times: Array) -> bool:
    if len(times) < 2 or np.any(np.diff(times) <= 0):
        return False
    slots = find_slots(times)
    return slots is not None and bool(slots[-1] == len(times) - 1)


def _check_training_times(times: Array, stamps: Stamps) -> None:
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    repeats = np.flatnonzero(np.diff(ordered) == 0)
    if len(repeats):
        raise ValueError(
            f"The time {stamps.describe(order[repeats[0]])} is repeated. Each row "
            "needs a time of its own: pivot a panel to one column for each series, or "
            "average the rows that share a time."
        )
    n_outer = math.ceil(len(times) / 100)
    if len(times) >= 10:
        start, end = ordered[n_outer], ordered[-1 - n_outer]
        if ordered[-1] > _MAX_STRETCH * (end - start):
            first, last, early, late = (
                stamps.describe(order[i]) for i in (0, -1, n_outer, -1 - n_outer)
            )
            raise ValueError(
                f"The times span {first} to {last}, but nearly all lie between {early} "
                f"and {late}. Drop or correct the stray ones."
            )
    if stamps.kind == "numbers" and _are_packed_dates(stamps.values):
        warn(
            f"The times look like dates written as numbers ({stamps.describe(0)}). "
            "They are taken as plain numbers, which jump at each new month or year. "
            "Convert them with pandas.to_datetime(..., format=...)."
        )


def _are_packed_dates(values: Array) -> bool:
    """Tell whether numbers read as YYYYMMDD or YYYYMM, and so have false gaps."""
    if len(values) < 10 or np.any(values % 1) or np.ptp(values // 100) == 0:
        return False
    if values.min() > 1e7:
        if np.any((values % 100 < 1) | (values % 100 > 31)):
            return False
        values = values // 100
    years, months = np.divmod(values, 100)
    return bool(
        np.all((years >= 1600) & (years <= 2300) & (months >= 1) & (months <= 12))
    )
