"""A search's selected terms as plain data. Tables are dicts of arrays, for a DataFrame."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from .._input.axis.clock import Clock
from .._numerics.arrays import Array
from .._numerics.cycles.fitted.season import Season

Columns = dict[str, Array]


def break_table(season: Season, clock: Clock) -> Columns:
    """List the breaks, with their times as given. One that lasts has no end."""
    starts, ends, sizes = np.reshape(season.breaks, (-1, 3)).T
    first, last = (
        clock.as_given(clock.timestamps(np.nan_to_num(t))) for t in (starts, ends)
    )
    last[np.isnan(ends)] = "NaT" if last.dtype.kind == "M" else np.nan
    return {"start": first, "end": last, "size": season.in_units(sizes)}


def plain(value: Any) -> Any:
    """Do as `dataclasses.asdict`, whose deep copies would hold up a wide table."""
    if isinstance(value, np.ndarray):
        return np.array(value)
    if isinstance(value, list):
        return list(map(plain, value))
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    return {k: plain(v) for k, v in value.items()} if isinstance(value, dict) else value


def stacked(names: Sequence[str], tables: Sequence[Columns]) -> Columns:
    """Put each series' table below the last, under a column of their names."""
    counts = [len(next(iter(table.values()))) for table in tables]
    return {"feature": np.repeat(np.array(names, dtype=object), counts)} | {
        key: np.concatenate([table[key] for table in tables]) for key in tables[0]
    }
