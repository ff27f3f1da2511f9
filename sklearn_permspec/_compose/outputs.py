"""Naming the groups' outputs, and joining them in the long table's order."""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

from .._base.remover import BaseRemover
from .._io.containers import (
    column_of,
    columns_of,
    is_frame,
    native,
    unwrap,
)
from .._io.frames import interleave, is_copy, library_of
from .._io.table import names_of
from .._spectrum.selector import PermutationSpectrumTest
from .._utils.numerics import Array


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


def stacked_by_group(
    estimators: dict[Any, Any], by_names: list[str], attribute: str
) -> dict[str, Array]:
    """Stack a table of each group's remover, under columns that name the group."""
    removers: list[Any] = [getattr(e, "remover_", e) for e in estimators.values()]
    tables = [getattr(remover, attribute) for remover in removers]
    counts = [len(next(iter(table.values()))) for table in tables]
    keys = [(key,) if len(by_names) == 1 else key for key in estimators]
    taken = {*tables[0], "time_unit"}
    names = [f"group_{name}" if name in taken else name for name in by_names]
    labels = dict(zip(names, zip(*keys, strict=True), strict=True))
    labels["time_unit"] = tuple(remover.time_unit_ for remover in removers)
    stacked = {
        name: np.repeat(np.fromiter(cells, object), counts)
        for name, cells in labels.items()
    }
    for name in tables[0]:
        stacked[name] = np.concatenate([table[name] for table in tables])
    return stacked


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
