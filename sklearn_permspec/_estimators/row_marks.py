"""For estimators that search the target: when X's rows were, and what the target is."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.axis.placement import N_DIGESTED_ROWS
from .._input.containers.table import Table
from .._input.containers.unwrap import cells_of, column_of, index_of, rows_of
from .._numerics.arrays import Array


def marked_rows(data: Any, time_position: int | None) -> Table:
    """Return X's times, and marks by which its first rows can be known again."""
    head, marks = rows_of(data, slice(N_DIGESTED_ROWS)), np.zeros((data.shape[0], 1))
    if time_position is None and data.shape[1]:
        columns = (cells_of(column_of(head, j)) for j in range(data.shape[1]))
        rows = zip(*(_comparable(column) for column in columns), strict=True)
        marks[: head.shape[0], 0] = [zlib.crc32(repr(row).encode()) for row in rows]
    times = None if time_position is None else column_of(data, time_position)
    return Table(marks, ["y"], times, index_of(data))


def with_target(rows: Table, values: Array) -> Table:
    """Put the target in the place of the marks."""
    if len(values) != len(rows.values):
        raise ValueError(
            f"X has {len(rows.values)} rows and y has {len(values)}. Give one target "
            "for each row."
        )
    return replace(rows, values=values)


def _comparable(column: Array) -> list[Any]:
    """Return cells that print alike whatever their numeric type."""
    is_numeric = column.dtype.kind in "biuf"
    with np.errstate(over="ignore"):
        cells: list[Any] = (
            column.astype(np.float32) if is_numeric else column
        ).tolist()
    return cells
