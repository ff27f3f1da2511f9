"""Where a table's times are: in `times=`, the time column or a pandas index."""

from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from .indexes import times_in
from .stamps import Stamps, find_absent, read_stamps
from .table import Table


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
