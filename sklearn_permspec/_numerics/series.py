"""Splitting a table with gaps into series in time order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .sampling import Sampling


@dataclass(frozen=True)
class Series:
    """The observed values of one column, in time order.

    Attributes
    ----------
    rows : where in the table each value came from.
    errors : their standard errors, if known.
    """

    values: Array
    sampling: Sampling
    rows: Array
    errors: Array | None = None


def split_columns(
    table: Array, times: Array, describe: Callable[[Array], Sampling | None]
) -> list[Series | None]:
    """Return each column without its gaps, or None where `describe` gives None.

    Columns with the same gaps share one `Sampling`.
    """
    order = np.arange(len(times))
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times)
        table, times = table[order], times[order]
    samplings: dict[bytes, tuple[Sampling | None, Array]] = {}
    columns: list[Series | None] = []
    for column in table.T:
        is_observed = ~np.isnan(column)
        key = np.packbits(is_observed).tobytes()
        if key not in samplings:
            samplings[key] = describe(times[is_observed]), order[is_observed]
        sampling, rows = samplings[key]
        values = column if is_observed.all() else column[is_observed]
        columns.append(None if sampling is None else Series(values, sampling, rows))
    return columns
