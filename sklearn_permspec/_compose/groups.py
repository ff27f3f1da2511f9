"""Calling a method for each group of a long table, and joining the results."""

import copy
import os
import warnings
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

from .._base.estimator import StoredEstimator
from .._base.remover import BaseRemover
from .._io.containers import (
    column_of,
    columns_of,
    divide,
    is_frame,
    native,
    unwrap,
)
from .._io.frames import interleave, is_copy, labelled_as, library_of
from .._io.messages import Alert, holding_alerts, name_columns, warn
from .._io.table import names_of
from .._spectrum.selector import PermutationSpectrumTest
from .._utils.numerics import Array
from .._utils.parallel import Runner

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


def with_output(estimator: Any, data: Any, wanted: str | None) -> Any:
    """Return a clone whose steps pass frames along, if frames are wanted and it can."""
    settings = estimator.get_params()
    is_sparse = any(k.endswith("sparse_output") and v for k, v in settings.items())
    if wanted is None or is_sparse or not hasattr(estimator, "set_output"):
        return clone(estimator)
    # The table's own kind of frame loses nothing: only pandas has an index.
    library = library_of(data) if library_of(data) in ("pandas", "polars") else wanted
    # The clone of a frozen estimator is the caller's own, and its `set_output` returns
    # what it wraps.
    own = copy.deepcopy(clone(estimator))
    try:
        own.set_output(transform=library)
    except ValueError:  # Some step has no set_output.
        return clone(estimator)
    return own


def names_out(estimator: Any, inputs: Any, output: Any = None) -> list[str] | None:
    """Return the names that a transformer gives, or else that its output shows."""
    try:
        return list(estimator.get_feature_names_out(inputs))
    except AttributeError:
        if output is None:
            return None
    if output.shape[1] == len(inputs) and not hasattr(output, "columns"):
        return list(inputs)
    if hasattr(output, "columns"):
        return names_of(unwrap(output))
    return [f"{type(estimator).__name__.lower()}{j}" for j in range(output.shape[1])]


def lacking_value(estimator: Any) -> float:
    """Return what stands for a column that a group lacks: 0 for an unused feature."""
    parts = (estimator, *estimator.get_params().values())
    is_supervised = any(
        hasattr(part, "__sklearn_tags__")
        and not isinstance(part, type)
        and get_tags(part).target_tags.required
        for part in parts
    )
    return 0.0 if is_supervised else np.nan


def with_originals(
    columns: dict[str, Any], data: Any, estimator: Any
) -> dict[str, Any]:
    """Use the caller's own columns for those that only passed through an array."""
    last = estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator
    if not is_frame(data) or isinstance(last, BaseRemover | PermutationSpectrumTest):
        return columns  # Those always return floats.
    positions = {name: j for j, name in enumerate(names_of(data))}
    kept = {}
    for name, column in columns.items():
        position = positions.get(name, positions.get(str(name).partition("__")[2]))
        if position is not None and isinstance(column, np.ndarray):
            original = column_of(data, position)
            if is_copy(column, original):
                kept[name] = original
    return columns | kept


def own_columns(table: Any, own: list[str], every: list[str]) -> Any:
    """Drop from a group's transformed rows the columns that only other groups have."""
    data, foreign = unwrap(table), set(every) - set(own)
    is_named = is_frame(data) and set(every) <= set(names_of(data))
    if own == every or not (is_named or data.shape[1] == len(every)):
        return table
    names = names_of(data) if is_named else every
    kept = [j for j, name in enumerate(names) if name not in foreign]
    # Among themselves, its own columns take the order that it gave them.
    ordered = iter(names.index(name) for name in own)
    return native(
        columns_of(data, [next(ordered) if names[j] in own else j for j in kept])
    )
