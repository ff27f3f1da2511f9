"""Calling a method for each group of a long table, and joining the results."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._input.alerts import Alert, holding_alerts, name_columns, warn
from .._input.containers.groups import Grouping
from .._input.containers.unwrap import cells_of, column_of, native, rows_of, unwrap
from .._numerics.arrays import Array
from .._numerics.parallel import Runner

# Roughly how long one group holds the interpreter's lock.
_PYTHON_SECONDS = 0.02
_OPENING = 16  # Warnings that begin with the same so many characters are of one kind.


class Task(NamedTuple):
    """One group's call."""

    key: Any
    estimator: Any
    table: Any
    arguments: dict[str, Any]


def make_tasks(
    grouping: Grouping,
    data: Any,
    groups: dict[Any, Array],
    estimators: list[Any],
    per_row: dict[str, Any],
) -> list[Task]:
    """Divide a table among its groups, with each argument that is not None."""
    given = {name: unwrap(rows) for name, rows in per_row.items() if rows is not None}
    for name, rows in given.items():
        if rows.shape[:1] != data.shape[:1]:
            raise ValueError(
                f"{name} has shape {rows.shape}, but X has {data.shape[0]} rows. Give "
                "one entry for each row."
            )
    parts = zip(groups.items(), estimators, grouping.split(data, groups), strict=True)
    return [
        Task(
            key,
            estimator,
            table,
            {n: native(rows_of(v, rows)) for n, v in given.items()},
        )
        for (key, rows), estimator, table in parts
    ]


def run_tasks(
    method: str, tasks: list[Task], runner: Runner
) -> tuple[list[Any], list[Any]]:
    """Return the estimators and their results. Each kind of warning comes once."""
    outcomes = runner.map_series(
        partial(_call, method),
        tasks,
        python_seconds=_PYTHON_SECONDS,
        n_rows=max(task.table.shape[0] for task in tasks),
        is_divisible=False,
    )
    estimators, results, alerts = zip(*outcomes, strict=True)
    kinds: dict[str, tuple[Alert, dict[Any, None]]] = {}
    for task, held in zip(tasks, alerts, strict=True):
        for alert in held:
            kinds.setdefault(alert[0][:_OPENING], (alert, {}))[1][task.key] = None
    for (message, category), keys in kinds.values():
        warn(f"In {name_columns(list(keys), 'group')}: {message}", category)
    return list(estimators), list(results)


def gather(
    groups: dict[Any, Array],
    parts: list[Any],
    names: list[list[str]],
    every_name: list[str],
    lacking: float,
) -> dict[str, Array]:
    """Put the groups' named columns back in the long table's order of rows."""
    pieces = []
    for part, own in zip(parts, names, strict=True):
        table = unwrap(part.toarray() if sparse.issparse(part) else part)
        pieces.append({n: cells_of(column_of(table, j)) for j, n in enumerate(own)})
    order = np.argsort(np.concatenate(list(groups.values())))
    sized = list(zip(pieces, map(len, groups.values()), strict=True))
    return {
        name: _tightened(
            np.concatenate(
                [p[name] if name in p else np.full(n, lacking) for p, n in sized]
            )
        )[order]
        for name in every_name
    }


def _tightened(column: Array) -> Array:
    """Give back their type to floats that shared an array with text."""
    is_float = column.dtype == object and all(isinstance(c, float) for c in column)
    return column.astype(np.float64) if is_float else column


def _call(method: str, task: Task, runner: Runner) -> tuple[Any, Any, list[Alert]]:
    runner.cancellation.check()
    with holding_alerts() as alerts:
        try:
            result = getattr(task.estimator, method)(task.table, **task.arguments)
        except ValueError as error:
            raise ValueError(f"In group {task.key!r}: {error}") from error
    return task.estimator, result, alerts
