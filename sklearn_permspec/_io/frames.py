"""Frames on the way out, and in and out of groups, whose columns keep their types.

A column is a NumPy array, or a series that is still in its own library's hands.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import sklearn
from sklearn.utils.validation import validate_data

from .._utils.numerics import Array
from .containers import (
    cells_of,
    column_of,
    columns_of,
    decoded,
    index_of,
    is_frame,
    is_missing,
    is_pandas,
    labels_of,
    native,
    rows_of,
)
from .table import find_column
from .timeline import is_row_numbers

# Earlier versions find a frame's names through `__dataframe__`, which polars 2 lacks.
_SKLEARN_USES_NARWHALS = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)


@dataclass(frozen=True)
class _Header:
    """A frame's shape and names, in the interchange protocol."""

    shape: tuple[int, int]
    names: list[str]

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[str]:
        return self.names


def validate_columns(estimator: Any, data: Any, *, reset: bool) -> None:
    """Record the number and names of an unwrapped table's columns, or check them."""
    described = native(data)
    if isinstance(data, nw.DataFrame) and not _SKLEARN_USES_NARWHALS:
        described = _Header(data.shape, data.columns)
    validate_data(estimator, described, reset=reset, skip_check_array=True)


def library_of(data: Any) -> str | None:
    """Return the name of the library that an unwrapped frame or series came from."""
    if is_pandas(data, "DataFrame", "Series"):
        return "pandas"
    is_wrapped = is_frame(data) or isinstance(data, nw.Series)
    return str(data.implementation.value) if is_wrapped else None


def library_wanted(estimator: Any) -> str | None:
    """Return the library that `set_output` or the global setting asks for, if any."""
    # scikit-learn has no public way to ask, and would build the frame from one array.
    own = getattr(estimator, "_sklearn_output_config", {})
    wanted = str(own.get("transform") or sklearn.get_config()["transform_output"])
    return None if wanted == "default" else wanted


def with_index(values: Array, index: Any, estimator: Any) -> Any:
    """Return values with their index if pandas is wanted, whatever it came from."""
    if index is None or library_wanted(estimator) != "pandas":
        return values
    import pandas as pd

    return pd.DataFrame(values, index)


def labelled_as(table: Any, part: Any) -> Any:
    """Give an argument its table's index, for steps that align the two."""
    are_labelled = is_pandas(table, "DataFrame") and is_pandas(
        part, "Series", "DataFrame"
    )
    return part.set_axis(table.index) if are_labelled else part


def contain(data: Any, columns: dict[str, Any], library: str | None) -> Any:
    """Join columns for a table's rows: as a frame, or for None, as an array."""
    if library is None:
        return side_by_side(list(map(cells_of, columns.values())), data.shape[0])
    if library == "pandas":
        import pandas as pd

        index = index_of(data)
        index = range(data.shape[0]) if index is None else index
        kept = {name: _for_pandas(column) for name, column in columns.items()}
        for name, column in columns.items():
            # Left to infer, pandas would make text of objects, and NaN of their None.
            if _holds_objects(column):
                kept[name] = pd.Series(kept[name], index, object)
        return pd.DataFrame(kept, index)
    backend: Any = library
    listed = {name: _for_narwhals(column, library) for name, column in columns.items()}
    return nw.from_dict(listed, backend=backend).to_native()


def interleave(pieces: list[Any], order: Array) -> Any:
    """Join a column's pieces and reorder it, in their own library if they agree."""
    kinds = {(library_of(piece), str(piece.dtype)) for piece in pieces}
    if len(kinds) == 1 and library_of(pieces[0]) == "pandas":
        import pandas as pd

        return rows_of(pd.concat(pieces, ignore_index=True), order)
    if len(kinds) == 1 and library_of(pieces[0]):
        return rows_of(nw.concat([piece.to_frame() for piece in pieces])[:, 0], order)
    column = np.concatenate(list(map(cells_of, pieces)))[order]
    # Floats that shared an array with text get their type back.
    is_float = column.dtype == object and all(isinstance(c, float) for c in column)
    return column.astype(np.float64) if is_float else column


def is_copy(copy: Array, column: Any) -> bool:
    """Tell whether an array holds just what a column becomes when put in an array."""
    cells = cells_of(column)
    if copy.dtype != object:
        is_numeric = cells.dtype.kind in "biuf" and copy.dtype.kind in "biuf"
        return is_numeric and np.array_equal(
            cells.astype(np.result_type(cells, copy)), copy, equal_nan=True
        )
    pairs = (map(_none_if_missing, x) for x in (copy, _as_objects(cells)))
    return all(one == other for one, other in zip(*pairs, strict=True))


def _none_if_missing(cell: Any) -> Any:
    return None if not isinstance(cell, str) and is_missing(cell) else cell


def side_by_side(columns: list[Array], n_rows: int) -> Array:
    """Return one array: of objects, if some column is not numeric."""
    if not columns:
        return np.empty((n_rows, 0))
    if all(column.dtype.kind in "biuf" for column in columns):
        return np.column_stack(columns)
    return np.column_stack(list(map(_as_objects, columns)))


def _as_objects(cells: Array) -> Array:
    kind = cells.dtype.kind  # Nanoseconds would become integers.
    return (cells.astype(f"{kind}8[us]") if kind in "mM" else cells).astype(object)


def _holds_objects(column: Any) -> bool:
    return is_pandas(column, "Series") and column.dtype == object


def _for_pandas(column: Any) -> Any:
    if isinstance(column, nw.Series):
        column = decoded(column)  # Arrow would give a dictionary's nulls some value.
        if column.null_count() and (
            column.dtype.is_integer() or column.dtype == nw.Boolean
        ):
            import pandas as pd

            return pd.array(column.to_list())  # Floats would lose digits.
        with suppress(ImportError):  # It may need pyarrow.
            return column.to_pandas().array
    return column.array if is_pandas(column, "Series") else cells_of(column)


def _for_narwhals(column: Any, library: str) -> Any:
    if library_of(column) == library:
        return native(column)
    if library == "polars" and library_of(column):
        # Mixed objects, or no pyarrow.
        with suppress(ImportError, TypeError, ValueError):
            return nw.from_native(column, series_only=True).to_polars()
    cells = cells_of(column)
    if cells.dtype.kind in "mM" and np.datetime_data(cells.dtype)[0] in ("s", "m", "h"):
        return cells.astype(f"{cells.dtype.kind}8[ms]")
    if cells.dtype != object:
        return cells
    return list(map(_none_if_missing, cells))


@dataclass(frozen=True)
class Grouping:
    """Where a table says which group each row is in.

    Attributes
    ----------
    names : a name for each part of the key.
    places : for each part, ("column", position) or ("level", position).
    """

    names: list[str]
    places: list[tuple[str, int]]

    @classmethod
    def find(cls, data: Any, by: object) -> "Grouping":
        """Look for columns, and failing those, for index levels."""
        parts = list(by) if isinstance(by, list | tuple) else [by]
        if not parts:
            raise ValueError(
                "by must name at least one column or index level; got none."
            )
        levels = list(data.index.names) if is_pandas(data, "DataFrame") else []
        places = [
            ("level", levels.index(part))
            if isinstance(part, str) and part in levels and part not in labels_of(data)
            else ("column", find_column(data, part, "by"))
            for part in parts
        ]
        return cls(
            [part if isinstance(part, str) else f"x{part}" for part in parts], places
        )

    def positions(self, kind: str) -> list[int]:
        """Return those of the key's columns, or of its levels."""
        return [position for where, position in self.places if where == kind]

    def rows(self, data: Any) -> dict[Any, Array]:
        """Return each group's rows. A key of several parts is a tuple."""
        parts = [_cells_at(data, *place) for place in self.places]
        found: dict[Any, list[int]] = {}
        for row, key in enumerate(zip(*parts, strict=True)):
            found.setdefault(key, []).append(row)
        keys = list(found)
        for key in keys:
            if any(map(is_missing, key)):
                raise ValueError(
                    f"Row {found[key][0]} has no group: its {', '.join(self.names)} is "
                    "missing (NaN or None). Drop such rows, or fill in their group."
                )
        with suppress(TypeError):  # Keys of mixed types stay in order of appearance.
            keys = sorted(keys)
        return {key if len(key) > 1 else key[0]: np.array(found[key]) for key in keys}

    def split(self, data: Any, groups: dict[Any, Array]) -> list[Any]:
        """Return each group's table, without the key."""
        columns, levels = self.positions("column"), self.positions("level")
        rest = columns_of(data, [j for j in range(data.shape[1]) if j not in columns])
        if not is_pandas(rest, "DataFrame"):
            if not rest.shape[1]:  # With no index either, it would lose its rows.
                rest = np.zeros((data.shape[0], 1))
            return [native(rows_of(rest, rows)) for rows in groups.values()]
        if levels:
            rest = rest.reset_index(levels, drop=True)
        parts = [rest.take(rows) for rows in groups.values()]
        if is_row_numbers(rest.index):  # The long table's are not a group's times.
            for part in parts:
                part.index = range(len(part))
        return parts


def _cells_at(data: Any, where: str, position: int) -> list[Any]:
    """Return a column or an index level as Python objects."""
    if where == "column":
        column = column_of(data, position)
    else:
        column = data.index.get_level_values(position)
    cells: list[Any] = (
        column.to_list() if hasattr(column, "to_list") else cells_of(column).tolist()
    )
    return cells
