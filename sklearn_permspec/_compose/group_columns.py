"""Which columns go into a group's transformer, and which come out."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from .._estimators.remover import BaseRemover
from .._input.containers.frames import is_copy, library_of
from .._input.containers.table import names_of
from .._input.containers.unwrap import column_of, columns_of, is_frame, native, unwrap
from .._spectrum.selector import PermutationSpectrumTest


def with_output(estimator: Any, data: Any, wanted: str | None) -> Any:
    """Return a clone whose steps pass frames along, if frames are wanted and it can."""
    settings = estimator.get_params()
    is_sparse = any(k.endswith("sparse_output") and v for k, v in settings.items())
    if wanted is None or is_sparse or not hasattr(estimator, "set_output"):
        return clone(estimator)
    # The table's own kind of frame loses nothing: only pandas has an index.
    library = library_of(data) if library_of(data) in ("pandas", "polars") else wanted
    try:
        return clone(estimator).set_output(transform=library)
    except ValueError:  # Some step has no set_output.
        return clone(estimator)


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
