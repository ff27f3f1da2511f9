"""The way in: through the containers, the time axis and the checks, once each."""

from dataclasses import replace
from typing import Any

from .axis.timeline import Timeline
from .checks.oddities import check_training_times
from .containers.covariates import covariate_columns
from .containers.indexes import warn_of_labels
from .containers.row_times import find_stamps, find_times
from .containers.table import Table, read_series, with_errors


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
