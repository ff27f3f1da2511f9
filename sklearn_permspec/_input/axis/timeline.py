"""What time is a row? Every function and estimator asks here.

In order: `times=`, the time column, a pandas index, and failing those, even steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.cycles.clocks.moments import Timestamps
from ..._numerics.sampling import find_grid_index
from ..containers.row_times import find_stamps
from ..containers.stamps import Stamps, read_stamps
from ..containers.table import Table
from .clock import Clock

REMEDIES = (
    "Pass times=, set time_column, or keep a pandas index that holds the times, which "
    "in a pipeline takes set_output(transform='pandas')"
)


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

    @cached_property
    def step(self) -> float | None:
        """The time from row to row, if the training rows rose in even steps."""
        if len(self.times) < 2 or np.any(np.diff(self.times) <= 0):
            return 1.0 if self.source == "rows" else None
        grid_index = find_grid_index(self.times)
        return None if grid_index is None else float(self.times[-1] / grid_index[-1])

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
        # One gap is what a fold of cross-validation leaves.
        if self.step is None or np.sum(np.diff(self.times) > 1.5 * self.step) > 1:
            raise ValueError(
                "These rows carry no times, and none can be assumed, because the "
                f"training rows were not in even, rising steps. {REMEDIES}."
            )
        if isinstance(array_start, str):
            array_start = 0 if stride else round(self.times[-1] / self.step) + 1
        return self.clock.timestamps((array_start + np.arange(n_rows)) * self.step)


def _is_default_index(stamps: Stamps) -> bool:
    is_integer = stamps.kind == "numbers" and stamps.values.dtype.kind == "i"
    return is_integer and np.array_equal(stamps.values, np.arange(len(stamps)))
