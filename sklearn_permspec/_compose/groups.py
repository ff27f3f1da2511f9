"""Calling a method for each group of a long table."""

import copy
import os
import warnings
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.estimator import StoredEstimator
from .._io.containers import (
    divide,
)
from .._io.frames import labelled_as
from .._io.messages import Alert, holding_alerts, name_columns, warn
from .._utils.numerics import Array
from .._utils.parallel import Runner

# A bound: warnings that begin with the same so many characters are of one kind.
_OPENING = 16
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
        if hasattr(value, "__array__") and not hasattr(value, "shape"):
            value = np.asarray(value)
        is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
        if is_sized and not isinstance(value, str | dict) and len(value) == n_rows:
            each[name] = [*map(labelled_as, tables, divide(value, [*groups.values()]))]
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
    caller = os.getpid(), list(warnings.filters)
    outcomes = runner.map_columns(partial(_call, method, caller), tasks)
    estimators, results, alerts = zip(*outcomes, strict=True)
    kinds: dict[str, tuple[Alert, dict[Any, None]]] = {}
    for task, held in zip(tasks, alerts, strict=True):
        for alert in held:
            kinds.setdefault(alert[0][:_OPENING], (alert, {}))[1][task.key] = None
    for (message, category), keys in kinds.values():
        warn(f"In {name_columns(list(keys), 'group')}: {message}", category)
    return list(estimators), list(results)


def spare(estimator: Any) -> Any:
    """Return a copy whose `partial_fit` leaves the estimator as it is."""
    if isinstance(estimator, StoredEstimator):  # It replaces its state whole.
        return copy.copy(estimator)
    return copy.deepcopy(estimator)


def _call(
    method: str, caller: tuple[int, list[Any]], task: Task, runner: Runner
) -> tuple[Any, Any, list[Alert]]:
    with holding_alerts() as alerts, ExitStack() as stack:
        if os.getpid() != caller[0]:  # Before 1.7, scikit-learn sends no filters along.
            stack.enter_context(warnings.catch_warnings())
            warnings.filters = list(caller[1])
        try:
            result = _apply(method, task)
        except ValueError as error:
            raise ValueError(f"In group {task.key!r}: {error}") from error
    return task.estimator, result, alerts


def _apply(method: str, task: Task) -> Any:
    arguments = dict(task.arguments)
    # By position, since not every estimator calls its target y.
    given = [task.table]
    if "y" in arguments or method in ("fit", "fit_transform"):  # As in a pipeline.
        given.append(arguments.pop("y", None))
    if method == "fit_transform" and not hasattr(task.estimator, method):
        return task.estimator.fit(*given, **arguments).transform(task.table)
    return getattr(task.estimator, method)(*given, **arguments)
