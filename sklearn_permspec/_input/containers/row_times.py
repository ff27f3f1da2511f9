"""Where a table's times are: in `times=`, the time column or a pandas index."""

from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from .indexes import times_in
from .stamps import Stamps, find_absent, read_stamps
from .table import Table


def lacks_time(table: Table, times: Any) -> Array:
    """Mark the rows whose time is missing."""
    given = _find_times(table, times)[1]
    return np.zeros(len(table.values), bool) if given is None else find_absent(given)


def _find_times(table: Table, times: Any) -> tuple[str, Any]:
    if times is not None:
        return "times", times
    if table.time_column is not None:
        return "column", table.time_column
    return "index", times_in(table.index)


def find_stamps(
    table: Table, times: Any, day_first: bool | None = None
) -> tuple[str, Stamps | None]:
    """Return where the rows' times are given, and those times if there are any."""
    source, given = _find_times(table, times)
    if given is None:
        return source, None
    name = {"column": "the time column", "index": "the index"}.get(source, source)
    return source, read_stamps(
        given, name, is_blank=table.is_blank, day_first=day_first
    )
