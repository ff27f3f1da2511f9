"""The way from a table to its cycles, which the function and both estimators take."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._input.alerts import name_columns, warn
from .._input.axis.timeline import Timeline
from .._input.checks.parameters import (
    check_choice,
    check_integer,
    check_options,
    check_probability,
    warn_if_powerless,
)
from .._input.checks.searchable import searchable_series, warn_of_stops
from .._input.containers.table import Table
from .._numerics.cycles.removal import Removal, Rules, remove_cycles
from .._numerics.options import Options
from .._numerics.parallel import Runner

# Roughly how long one series holds the interpreter's lock.
_PYTHON_SECONDS = 0.02


def check_cycle_settings(
    *,
    alpha: Any,
    max_signals: Any,
    periods: Any,
    period_range: Any,
    n_permutations: Any,
    random_state: Any,
    model: Any = "auto",
    evolving: Any = "auto",
) -> tuple[Options, Rules]:
    """Check the parameters of a search for cycles."""
    check_choice(evolving, "evolving", ("auto", True, False))
    rules = Rules(
        alpha=check_probability(alpha, "alpha"),
        max_signals=check_integer(max_signals, "max_signals", 0),
        model=check_choice(model, "model", ("auto", "additive", "multiplicative")),
        evolving=evolving if evolving == "auto" else bool(evolving),
    )
    options = check_options(
        n_permutations=n_permutations,
        period_range=period_range,
        periods=periods,
        random_state=random_state,
    )
    warn_if_powerless(rules.alpha, options.n_permutations)
    return replace(options, counts_cycles=True, stop_above=rules.alpha), rules


def search_columns(
    table: Table, timeline: Timeline, options: Options, rules: Rules, runner: Runner
) -> list[Removal]:
    """Find the cycles of each column, and warn of what could not be done."""
    if rules.model == "multiplicative":
        _refuse_non_positive(table)
    columns = searchable_series(table, timeline, options)
    calendar = timeline.clock.calendar()
    work = partial(remove_cycles, options, rules, timeline.moments, calendar)
    removals = runner.map_series(
        work, columns, python_seconds=_PYTHON_SECONDS, n_rows=len(table.values)
    )

    reasons = [removal.stop_reason for removal in removals]
    warn_of_stops(table.names, reasons, options, rules.max_signals)
    untested = {
        n: r.untested for n, r in zip(table.names, removals, strict=True) if r.untested
    }
    if untested:
        periods = sorted({period for some in untested.values() for period in some})
        unit = timeline.clock.unit or "that of the times"
        warn(
            f"periods={periods} were not tested in {name_columns(list(untested))}. A "
            "cycle must last two steps or more, and be seen twice. Check that the "
            f"periods are in the unit of time ({unit})."
        )
    return removals


def _refuse_non_positive(table: Table) -> None:
    is_wrong = table.values <= 0
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"model='multiplicative' needs positive values, but column "
            f"{table.names[column]!r} has {table.values[row, column]:g} at row {row}. "
            "Use model='auto' or 'additive', or replace such values with NaN."
        )
