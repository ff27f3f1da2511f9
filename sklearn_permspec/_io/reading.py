"""The way in for one series, or for events: values, time axis and checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from .containers import column_of, unwrap
from .hints import check_training_times
from .stamps import read_stamps
from .table import Table, covariate_columns, holds_times, read_series, with_errors
from .timeline import Timeline, find_stamps, find_times, warn_of_labels

# In nanoseconds: round steps, each of which divides a day.
_STEPS = [
    *(count * 10**power for power in range(10) for count in (1, 2, 5)),
    *(
        count * 10**9
        for count in (10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 86400)
    ),
]
_UNITS = [1, 10**3, 10**6, *(count * 10**9 for count in (1, 60, 3600, 86400))]
_STEPS_PER_GAP = 10  # In the mean gap, so that a rhythm of single events shows.
_MAX_STEPS = 50_000  # A budget.


def read_record(
    x: Any, times: Any, time_unit: str | None, errors: Any, covariates: Any = None
) -> tuple[Table, Timeline]:
    """Read one series and its times."""
    table = with_errors(read_series(x), errors)
    if covariates is not None:
        columns = covariate_columns(covariates, len(table.values), table.index)
        table = replace(table, covariates=columns)
    return table, read_timeline(table, times, time_unit)


def read_timeline(table: Table, times: Any, time_unit: str | None) -> Timeline:
    """Read and check the times of the training rows."""
    source, stamps = find_stamps(table, times)
    timeline = Timeline.from_stamps(source, stamps, len(table.values), time_unit)
    if timeline.source in ("index", "rows"):
        warn_of_labels(table.index)
    if stamps is not None and timeline.source != "rows":
        name = getattr(find_times(table, times)[1], "name", None)
        check_training_times(timeline.times, stamps, table.is_blank, name)
    return timeline


def counted_if_events(x: Any, times: Any, *per_value: Any) -> tuple[Any, Any]:
    """Return values and times as they are, or else the events' counts and steps."""
    data = unwrap(x)
    data = column_of(data, 0) if len(data.shape) == 2 and data.shape[1] == 1 else data
    if len(data.shape) != 1 or not holds_times(data):
        return x, times
    if any(given is not None for given in (times, *per_value)):
        raise ValueError(
            "x holds times, so it is taken as events, which have no times=, errors or "
            "covariates. If they are when some values were seen, pass those as x."
        )
    stamps = read_stamps(data, "x")
    assert stamps.nanos is not None
    seconds = stamps.values + (0 if stamps.offsets is None else stamps.offsets)
    midnight = seconds.min() // 86400 * 86400
    if np.ptp(seconds) > 9e9:  # Nanoseconds would overflow.
        ticks, tick, unit = seconds - midnight, 10**9, "s"
    else:
        ticks, tick, unit = (seconds - midnight) * 10**9 + stamps.nanos, 1, "ns"
    span, finest = float(np.ptp(ticks)), int(np.gcd.reduce(ticks - ticks.min()))
    # Single events in most steps of 14 days, say, are a rhythm and not a resolution.
    if len(np.unique(ticks)) == len(ticks) > span / max(finest, 1) / 2:
        finest = max(u // tick for u in _UNITS if u >= tick and finest * tick % u == 0)
    steps = [step // tick for step in _STEPS if step >= tick]
    wanted = span / len(ticks) / _STEPS_PER_GAP
    # A step that the stamps' own does not divide would put a beat into the counts.
    fitting = [s for s in steps if s % max(finest, 1) == 0 and span / s <= _MAX_STEPS]
    fitting = fitting or [
        max(finest, 1) * int(np.ceil(span / max(finest, 1) / _MAX_STEPS) or 1)
    ]
    step = max([s for s in fitting if s <= wanted], default=fitting[0])
    grid_index = ticks // step
    counts = np.bincount(grid_index - grid_index.min())
    starts = (step * (grid_index.min() + np.arange(len(counts)))).astype(f"m8[{unit}]")
    if unit == "ns" and step % 1000 == 0:
        starts = starts.astype("m8[us]")
    origin = midnight.astype("M8[s]" if stamps.kind == "dates" else "m8[s]")
    return counts, origin + starts
