"""Counts of events in which a step with no event has no row."""

import numpy as np

from ..._numerics.series import Series
from ..alerts import name_columns, warn

_MIN_ABSENT = 0.02  # A share of the steps.
_CLEAR = 4.0  # Standard errors.


def warn_of_absent_zeros(columns: dict[str, Series], n_rows: int) -> None:
    """Name the columns whose absent rows look like zeros, and not like gaps."""
    names = [
        n for n, s in columns.items() if len(s.values) == n_rows and _lacks_zeros(s)
    ]
    if names:
        warn(
            f"The counts in {name_columns(names)} are never 0, and rows are absent "
            "where they are low, as after value_counts(). Absent rows are taken as "
            "gaps, but may be zeros. If so, put them in, as with .asfreq(step, "
            "fill_value=0)."
        )


def warn_of_events(columns: dict[str, Series]) -> None:
    """Name the columns that only say that something happened at each time."""
    names = [
        name
        for name, series in columns.items()
        if np.all(series.values == 1) and not series.sampling.is_complete
    ]
    if names:
        warn(
            f"Every value of {name_columns(names)} is 1, so it has no cycle. If the "
            "rows are events, pass their dates alone, as in find_cycles(dates)."
        )


def _lacks_zeros(series: Series) -> bool:
    values, grid_index = series.values, series.sampling.grid_index
    if (
        grid_index is None
        or np.iscomplexobj(values)
        or values.min() != 1
        or np.any(values % 1)
    ):
        return False
    has_gap = np.diff(grid_index) > 1
    is_beside = np.append(has_gap, False) | np.append(False, has_gap)
    if has_gap.sum() < _MIN_ABSENT * len(values):
        return False
    is_one = values == 1
    # Counts so low that 1 is the commonest could not have avoided 0.
    if np.mean(is_one) >= 0.5:
        return bool(values.max() > 2)
    if is_beside.all():
        return False
    excess = is_one[is_beside].mean() - is_one[~is_beside].mean()
    error = is_one.std() * np.sqrt(1 / is_beside.sum() + 1 / np.sum(~is_beside))
    return bool(excess > _CLEAR * error)
