"""A search's findings as tables: dicts of arrays, ready for a DataFrame."""

from collections.abc import Sequence

import numpy as np

from .._input.axis.clock import Clock
from .._numerics.arrays import Array
from .._numerics.cycles.fitted.season import Season

Columns = dict[str, Array]


def break_table(season: Season, clock: Clock) -> Columns:
    """List the breaks, with their times as given. One that lasts has no end."""
    starts, ends, sizes = np.reshape(season.breaks, (-1, 3)).T
    first, last = (
        clock.as_given(clock.moments(np.nan_to_num(t))) for t in (starts, ends)
    )
    last[np.isnan(ends)] = "NaT" if last.dtype.kind == "M" else np.nan
    return {"start": first, "end": last, "size": season.in_units(sizes)}


def stacked(names: Sequence[str], tables: Sequence[Columns]) -> Columns:
    """Put each series' table below the last, under a column of their names."""
    counts = [len(next(iter(table.values()))) for table in tables]
    return {"feature": np.repeat(np.array(names, dtype=object), counts)} | {
        key: np.concatenate([table[key] for table in tables]) for key in tables[0]
    }
