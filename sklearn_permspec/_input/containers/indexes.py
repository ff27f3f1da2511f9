"""Whether a pandas index holds times, or only labels."""

from typing import Any

import numpy as np

from ..alerts import warn
from .libraries import is_missing, is_pandas
from .text_dates import resembles_time

# Dropping rows, as cross-validation does, leaves more of them adjacent than this.
_ADJACENT = 0.4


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
    is_number = all(
        str(item).replace(".", "", 1).lstrip("-").isdecimal() for item in distinct[:9]
    )
    return not is_number and times_in(distinct) is not None
