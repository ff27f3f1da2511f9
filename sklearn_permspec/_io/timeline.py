"""What time is a row? Every function and estimator asks here.

In order: `times=`, the time column, a pandas index, and failing those, even steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._calendar.timestamps import Timestamps
from .._utils.numerics import Array
from .._utils.series import find_grid_index
from .clock import Clock
from .containers import is_missing, is_pandas
from .messages import warn
from .stamps import Stamps, find_absent, read_stamps, resembles_time
from .table import Table

REMEDIES = (
    "Pass times=, set time_column, or keep a pandas index that holds the times, which "
    "in a pipeline takes set_output(transform='pandas')"
)

# A bound: dropping rows, as cross-validation does, leaves more of them adjacent.
_ADJACENT = 0.4
_LABELS_LOOKED_AT = 9  # A budget.


@dataclass(frozen=True)
class Timeline:
    """The training rows' times, and how later rows are placed beside them.

    Attributes
    ----------
    source : where the times came from: "times", "column", "index" or "rows".
    times : the training times, in the order of the rows, with the earliest at 0.
    latest : the last time that `partial_fit` has taken in, if any.
    """

    source: str
    clock: Clock
    times: Array
    latest: float = 0.0

    @classmethod
    def from_stamps(
        cls, source: str, stamps: Stamps | None, n_rows: int, time_unit: str | None
    ) -> "Timeline":
        """Put the training rows on an axis: in even steps, if they carry no times."""
        if stamps is None or (source == "index" and _is_default_index(stamps)):
            source, stamps = "rows", Stamps("numbers", np.arange(n_rows))
        clock = Clock.from_stamps(stamps, time_unit)
        return cls(source, clock, clock.read(stamps))

    @cached_property
    def timestamps(self) -> Timestamps:
        """When the training rows were."""
        return self.clock.timestamps(self.times)

    @property
    def step(self) -> float | None:
        """The time from row to row, if the training rows rose in even steps."""
        if len(self.times) < 2 or np.any(np.diff(self.times) <= 0):
            return 1.0 if self.source == "rows" else None
        grid_index = find_grid_index(self.times)
        return None if grid_index is None else float(self.times[-1] / grid_index[-1])

    @property
    def end(self) -> float:
        """The last time seen."""
        return max(self.latest, float(self.times.max()))

    def read(self, times: Any, *, is_elapsed: bool) -> Timestamps:
        """Read times of the training kind, or numbers since the first of those."""
        stamps = read_stamps(times, "times", day_first=self.clock.day_first)
        if is_elapsed:
            return self.clock.timestamps(Clock().read(stamps))
        return self.clock.timestamps(self.clock.read(stamps), stamps)

    def locate(self, table: Table, times: Any) -> tuple[Timestamps | None, bool]:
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
        source, stamps = find_stamps(table, times, self.clock.day_first)
        if stamps is None:
            return None, True
        is_default = source == "index" and _is_default_index(stamps)
        if is_default and self.source == "rows":
            return None, True
        return self.clock.timestamps(self.clock.read(stamps), stamps), is_default

    def assume(self, n_rows: int, array_start: int | str, stride: int) -> Timestamps:
        """Place rows that carry no times. They may be each `stride`-th training row."""
        if array_start == "auto" and stride and n_rows <= len(self.times):
            return self.clock.timestamps(self.times[::stride][:n_rows])
        if self.source == "column":
            raise ValueError(
                "The estimator was fitted with time_column, but these rows lack that "
                "column. Put it back in its place, or pass times=."
            )
        step = self.step
        # One gap is what a fold of cross-validation leaves.
        if step is None or np.count_nonzero(np.diff(self.times) > 1.5 * step) > 1:
            raise ValueError(
                "These rows carry no times, and none can be assumed, because the "
                f"training rows were not in even, rising steps. {REMEDIES}."
            )
        if isinstance(array_start, str):
            array_start = 0 if stride else round(self.end / step) + 1
        return self.clock.timestamps((array_start + np.arange(n_rows)) * step)


def _is_default_index(stamps: Stamps) -> bool:
    is_integer = stamps.kind == "numbers" and stamps.values.dtype.kind == "i"
    return is_integer and np.array_equal(stamps.values, np.arange(len(stamps)))


def lacks_time(table: Table, times: Any) -> Array:
    """Mark the rows whose time is missing."""
    given = find_times(table, times)[1]
    return np.zeros(len(table.values), bool) if given is None else find_absent(given)


def find_times(table: Table, times: Any) -> tuple[str, Any]:
    """Return where the rows' times are, and those times as given or None."""
    if times is not None:
        return "times", times
    if table.time_column is not None:
        return "column", table.time_column
    return "index", times_in(table.index)


def find_stamps(
    table: Table, times: Any, day_first: bool | None = None
) -> tuple[str, Stamps | None]:
    """Return where the rows' times are given, and those times if there are any."""
    source, given = find_times(table, times)
    if given is None:
        return source, None
    name = {"column": "the time column", "index": "the index"}.get(source, source)
    return source, read_stamps(
        given, name, is_blank=table.is_blank, day_first=day_first
    )


def counts_rows(index: Any) -> bool:
    """Tell whether an index is 0, 1, 2 and so on, which says nothing of time."""
    is_integer = index.dtype.kind in "iu"
    return is_integer and np.array_equal(np.asarray(index), np.arange(len(index)))


def times_in(index: Any) -> Any:
    """Return the index or the level that holds the times; None if there is none."""
    if is_pandas(index, "MultiIndex"):
        return _times_in_levels(index)
    if is_pandas(index, "CategoricalIndex"):
        index = np.asarray(index)
    if index is None or index.dtype.kind == "b" or is_pandas(index, "IntervalIndex"):
        return None
    if index.dtype.kind in "OU" and not is_pandas(index, "PeriodIndex"):
        labels = [item for item in index if not is_missing(item)]
        if all(isinstance(label, str | tuple) for label in labels):
            texts = (label for label in labels if isinstance(label, str))
            return index if any(map(resembles_time, texts)) else None
    return index


def is_row_numbers(index: Any) -> bool:
    """Tell whether an index is of the kind that pandas makes up: unnamed integers."""
    return index is not None and index.name is None and index.dtype.kind in "iu"


def warn_of_labels(index: Any) -> None:
    """Warn if the training rows' index may well be misread."""
    if is_pandas(index, "MultiIndex"):
        first, last = index.get_level_values(0), index.get_level_values(-1)
        is_panel = first.nunique() > 1 and times_in(first) is None
        if is_panel and last.dtype.kind in "iuf" and last.has_duplicates:
            warn(
                "The index looks like that of a panel, but its rows are taken as one "
                "series in even steps. To fit each group apart, use PerGroup."
            )
    elif is_row_numbers(index) and len(index) > 2:
        steps = np.diff(np.asarray(index, dtype=np.int64))
        if steps.min() < 1 or np.mean(steps == 1) < _ADJACENT:
            warn(
                f"The unnamed integer index ({index[0]}, {index[1]}, {index[2]}, ...) "
                "is read as the rows' times. If it is only left over from filtering or "
                "sorting, call reset_index(drop=True), or give the real times. If it "
                "does hold the times, name it, as with rename_axis('time')."
            )


def _times_in_levels(index: Any) -> Any:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    varying = [level for level in levels if level.nunique() > 1]
    dated = [level for level in levels if _holds_dates(level)]
    if len(varying) > 1 and dated:
        raise ValueError(
            f"The MultiIndex {list(index.names)} holds several series at once. Fit "
            "each apart with PerGroup(estimator, by=level), or unstack the other "
            "levels so that rows are times and columns are series."
        )
    if len(varying) == 1 and (_holds_dates(varying[0]) or varying[0] is levels[-1]):
        return times_in(varying[0])
    return dated[-1] if dated and not varying else None


def _holds_dates(level: Any) -> bool:
    distinct = level.dropna().unique()
    labels = map(str, distinct[:_LABELS_LOOKED_AT])
    is_number = all(text.replace(".", "", 1).lstrip("-").isdecimal() for text in labels)
    return not is_number and times_in(distinct) is not None
