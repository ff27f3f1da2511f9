"""Calling a method for each group of a long table, and joining the results."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._input.alerts import Alert, holding_alerts, name_columns, warn
from .._input.containers.frames import interleave
from .._input.containers.unwrap import column_of, divide, unwrap
from .._numerics.arrays import Array
from .._numerics.parallel import Runner

_OPENING = 16  # Warnings that begin with the same so many characters are of one kind.
_PER_ROW = ("y", "times", "errors", "sample_weight")


class Task(NamedTuple):
    """One group's call."""

    key: Any
    estimator: Any
    table: Any
    arguments: dict[str, Any]


def make_tasks(
    groups: dict[Any, Array],
    estimators: list[Any],
    tables: list[Any],
    arguments: dict[str, Any],
) -> list[Task]:
    """Divide among the groups each argument that has an entry for each row."""
    n_rows, each = sum(map(len, groups.values())), {}
    for name, value in arguments.items():
        is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
        if is_sized and not isinstance(value, str | dict) and len(value) == n_rows:
            each[name] = divide(value, list(groups.values()))
        elif name in _PER_ROW and (is_sized or name != "sample_weight"):
            raise ValueError(
                f"{name} has shape {np.shape(value)}, but X has {n_rows} rows. Give "
                "one entry for each row."
            )
        else:
            each[name] = [value] * len(groups)
    return [
        Task(*call, {name: parts[index] for name, parts in each.items()})
        for index, call in enumerate(zip(groups, estimators, tables, strict=True))
    ]


def run_tasks(
    method: str, tasks: list[Task], runner: Runner
) -> tuple[list[Any], list[Any]]:
    """Return the estimators and their results. Each kind of warning comes once."""
    outcomes = runner.map_columns(partial(_call, method), tasks)
    estimators, results, alerts = zip(*outcomes, strict=True)
    kinds: dict[str, tuple[Alert, dict[Any, None]]] = {}
    for task, held in zip(tasks, alerts, strict=True):
        for alert in held:
            kinds.setdefault(alert[0][:_OPENING], (alert, {}))[1][task.key] = None
    for (message, category), keys in kinds.values():
        warn(f"In {name_columns(list(keys), 'group')}: {message}", category)
    return list(estimators), list(results)


def table_order(groups: dict[Any, Array]) -> Array:
    """Return what puts the groups' stacked rows back in the long table's order."""
    return np.argsort(np.concatenate(list(groups.values())))


def gather(
    groups: dict[Any, Array],
    parts: list[Any],
    names: list[list[str]],
    every_name: list[str],
    lacking: float,
) -> dict[str, Any]:
    """Put the groups' named columns back in the long table's order of rows."""
    pieces = []
    for part, own in zip(parts, names, strict=True):
        table = unwrap(part.toarray() if sparse.issparse(part) else part)
        pieces.append({name: column_of(table, j) for j, name in enumerate(own)})
    order = table_order(groups)
    sized = list(zip(pieces, map(len, groups.values()), strict=True))
    return {
        name: interleave(
            [p[name] if name in p else np.full(n, lacking) for p, n in sized], order
        )
        for name in every_name
    }


def _call(method: str, task: Task, runner: Runner) -> tuple[Any, Any, list[Alert]]:
    with holding_alerts() as alerts:
        try:
            result = _apply(method, task)
        except ValueError as error:
            raise ValueError(f"In group {task.key!r}: {error}") from error
    return task.estimator, result, alerts


def _apply(method: str, task: Task) -> Any:
    arguments = dict(task.arguments)
    # By position, since not every estimator calls its target y.
    given = [task.table, *([arguments.pop("y")] if "y" in arguments else [])]
    if method == "fit_transform" and not hasattr(task.estimator, method):
        return task.estimator.fit(*given, **arguments).transform(task.table)
    return getattr(task.estimator, method)(*given, **arguments)
