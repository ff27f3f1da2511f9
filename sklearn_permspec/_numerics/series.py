"""Splitting a table with gaps into series in time order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .sampling import Sampling


@dataclass(frozen=True)
class Series:
    """The observed values of one column, in time order."""

    values: Array
    sampling: Sampling


def split_columns(
    table: Array, times: Array, describe: Callable[[Array], Sampling | None]
) -> list[Series | None]:
    """Return each column without its gaps, or None where `describe` gives None.

    Columns with the same gaps share one `Sampling`.
    """
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times)
        table, times = table[order], times[order]
    samplings: dict[bytes, Sampling | None] = {}
    columns: list[Series | None] = []
    for column in table.T:
        is_observed = ~np.isnan(column)
        key = np.packbits(is_observed).tobytes()
        if key not in samplings:
            samplings[key] = describe(times[is_observed])
        sampling = samplings[key]
        values = column if is_observed.all() else column[is_observed]
        columns.append(None if sampling is None else Series(values, sampling))
    return columns
