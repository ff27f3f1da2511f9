"""Splitting a table with gaps into series in time order."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .options import Options
from .sampling import Sampling
from .spectrum import MAX_GRID_SIZE, grid_range, grid_size


@dataclass(frozen=True)
class Series:
    """The observed values of one column, in time order."""

    values: Array
    sampling: Sampling


def split_columns(table: Array, times: Array, options: Options) -> list[Series | None]:
    """Return each column without its gaps, or None if it is too short to test.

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
            samplings[key] = _testable_sampling(times[is_observed], options)
        sampling = samplings[key]
        values = column if is_observed.all() else column[is_observed]
        columns.append(None if sampling is None else Series(values, sampling))
    return columns


def _testable_sampling(times: Array, options: Options) -> Sampling | None:
    if len(times) < options.min_length:
        return None
    sampling = Sampling.from_times(times)
    band = sampling.band(options.period_range)
    size = grid_size(sampling, band, options.oversample)
    if size > MAX_GRID_SIZE:
        raise ValueError(
            f"The frequency grid would have {size:.3g} points, for a span of "
            f"{times[-1] - times[0]:.6g} and oversample={options.oversample}; the "
            f"limit is {MAX_GRID_SIZE:,}. Lower oversample, raise the lower end of "
            "period_range (for uneven times), or average the data over longer steps."
        )
    return sampling if grid_range(band, options.oversample) else None
