"""The way in for one series, or for events: values, time axis and checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.numerics import Array
from .containers import column_of, unwrap
from .hints import check_training_times, refuse_strays
from .stamps import Stamps, read_stamps
from .table import (
    Table,
    as_two_dimensional,
    covariate_columns,
    holds_times,
    read_series,
    read_table,
    with_errors,
)
from .timeline import Timeline, find_stamps, find_times, warn_of_labels

_SECOND = 10**9  # In nanoseconds, as the steps and units are.
_HOUR, _DAY = 3600, 86400
# Round steps, each of which divides a day.
_STEPS = [
    *(count * 10**power for power in range(10) for count in (1, 2, 5)),
    *(n * _SECOND for n in (10, 15, 30, 60, 120, 300, 600, 900, 1800, _HOUR, _DAY)),
]
_UNITS = [1, 10**3, 10**6, *(count * _SECOND for count in (1, 60, _HOUR, _DAY))]
_MAX_SECONDS = 9e9  # A bound: a longer span would overflow in nanoseconds.
# Budgets: steps in the mean gap, so that a rhythm of single events shows; how many
# times more there may be, to divide the events' own interval; and steps in all.
_STEPS_PER_GAP = 10
_MAX_FINER = 5
_MAX_STEPS = 50_000
_IN_PLACE = 0.8  # A convention: a mean resultant length.


def read_record(
    x: Any,
    times: Any,
    time_unit: str | None,
    errors: Any,
    covariates: Any = None,
    *,
    is_table: bool = False,
) -> tuple[Table, Timeline]:
    """Read one series, or a table of them, and the times."""
    is_table = is_table and len(unwrap(x).shape) != 1
    table = read_table(as_two_dimensional(x), None) if is_table else read_series(x)
    table = with_errors(table, errors)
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
    if not len(data):
        raise ValueError("x holds no events, so there is nothing to search.")
    return _count_events(read_stamps(data, "x"))


def _count_events(stamps: Stamps) -> tuple[Array, Stamps]:
    """Return the number of events in each of some even steps, and when those begin."""
    assert stamps.nanos is not None
    distinct, firsts = np.unique(stamps.values, return_index=True)
    refuse_strays(distinct - distinct[0], firsts, stamps)
    offsets = np.zeros_like(stamps.values) if stamps.offsets is None else stamps.offsets
    # A timer keeps to UTC. Events that are days apart are counted in local days.
    is_local = np.ptp(distinct) > _STEPS_PER_GAP * _HOUR * len(stamps)
    seconds = stamps.values + (offsets if is_local else offsets[0])
    midnight = seconds.min() // _DAY * _DAY
    if np.ptp(seconds) > _MAX_SECONDS:
        ticks, tick = seconds - midnight, _SECOND
    else:
        ticks, tick = (seconds - midnight) * _SECOND + stamps.nanos, 1

    step = _step_for(ticks, tick)
    # Events that keep to one part of a step must not straddle its edge.
    place, shift = _mean_place(ticks, step), 0
    if abs(place) > _IN_PLACE and step * tick < _HOUR * _SECOND:
        shift = int(step * (0.5 - np.angle(place) / (2 * np.pi)))
    grid_index = (ticks + shift) // step
    counts = np.bincount(grid_index - grid_index.min())

    starts = step * (grid_index.min() + np.arange(len(counts)))
    whole, nanos = np.divmod(starts, _SECOND // tick)
    grid = replace(stamps, values=midnight + whole, nanos=nanos * tick)
    if is_local or stamps.offsets is None:
        return counts, replace(grid, offsets=None, zone=None)
    # Each step has the offset from UTC of the last event before it.
    values = grid.values - offsets[0]
    before = np.maximum(distinct.searchsorted(values, "right") - 1, 0)
    return counts, replace(grid, values=values, offsets=offsets[firsts[before]])


def _step_for(ticks: Array, tick: int) -> int:
    """Return a round step in which to count, in ticks of so many nanoseconds."""
    span, finest = float(np.ptp(ticks)), _resolution(ticks, tick)
    wanted = span / len(ticks) / _STEPS_PER_GAP
    # A step that the stamps' own does not divide would put a beat into the counts.
    steps = [step // tick for step in _STEPS if step >= tick]
    fitting = [s for s in steps if s % finest == 0 and span / s <= _MAX_STEPS]
    if not fitting:
        fitting = [finest * max(int(np.ceil(span / finest / _MAX_STEPS)), 1)]
    short = [s for s in fitting if s <= wanted]
    # A step that divides the events' own interval leaves no beat at all.
    near = [s for s in short if s > wanted / _MAX_FINER]
    dividing = [s for s in near if abs(_mean_place(ticks, s)) > _IN_PLACE]
    return max(dividing or short, default=fitting[0])


def _resolution(ticks: Array, tick: int) -> int:
    """Return the number of ticks to which the events' times were rounded."""
    common = int(np.gcd.reduce(ticks - ticks.min()))
    n_steps = float(np.ptp(ticks)) / max(common, 1)
    are_single = len(np.unique(ticks)) == len(ticks)
    if not (are_single and len(ticks) > n_steps / 2):
        return max(common, 1)
    # Single events in most steps of 14 days, say, are a rhythm and not a resolution.
    interval = common * tick
    units = [
        unit for unit in _UNITS if tick <= unit <= interval and interval % unit == 0
    ]
    if len(ticks) > n_steps:  # So are single events in every hour.
        units = [unit for unit in units if unit < interval]
    return max(units, default=tick) // tick


def _mean_place(ticks: Array, step: int) -> complex:
    """Return the circular mean of the events' places within a step."""
    return complex(np.exp(2j * np.pi * (ticks % step / step)).mean())
