"""Reading the user's data as float columns, with their errors and covariates."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.covariates import MAX_PARAMETERS, NO_LEVEL, Covariate, Covariates
from .._utils.numerics import Array, is_constant
from .._utils.series import Options
from .containers import (
    cells_of,
    column_of,
    decoded,
    index_of,
    is_frame,
    is_integer,
    is_missing,
    is_pandas,
    labels_of,
    rows_of,
    unwrap,
)

READ_CSV = (
    "If the table came from a file, check read_csv's sep=, decimal= and skiprows=."
)
_MAX_ERROR_RATIO = 1e12  # A bound: beyond it, weights are lost in rounding.
_CELLS_LOOKED_AT = 5  # A budget.
# A convention: whole numbers are ids if there are so many, each with so many rows.
_MIN_IDS = 3
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.+Z-]+)?")


@dataclass(frozen=True)
class Table:
    """Series side by side. `values` may be the caller's own array: never write to it.

    Attributes
    ----------
    values : shape (n_timepoints, n_series), with NaN for gaps.
    names : a name for each series, for messages.
    time_column : the time column as given, if there is one.
    index : the pandas index, if there is one.
    errors : each value's standard error, if known.
    label : the name that a single series came with, if any.
    covariates : their columns by name, as given.
    """

    values: Array
    names: list[str]
    time_column: Any = None
    index: Any = None
    errors: Array | None = None
    label: str | None = None
    covariates: dict[str, Any] = field(default_factory=dict)

    @property
    def is_blank(self) -> Array:
        """Marks the rows that hold no value."""
        return np.asarray(np.isnan(self.values).all(axis=1))


def as_two_dimensional(X: Any, *, needs_column: bool = True) -> Any:
    """Unwrap a frame or an array, or refuse its shape. An index alone may be enough."""
    _refuse_sparse(X)
    X = unwrap(X)
    if len(X.shape) > 2:
        raise ValueError(
            f"Expected a 2D array with a series in each column, got shape {X.shape}. "
            "If each row is a series, as in classification, see the recipe for "
            "FunctionTransformer on the manual's page 'Many series'."
        )
    if len(X.shape) != 2:
        raise ValueError(
            f"Expected a 2D array of shape (n_timepoints, n_features), got shape "
            f"{X.shape}. Reshape your data with array.reshape(-1, 1) or "
            "series.to_frame(), or search one series with find_cycles or "
            "permutation_spectrum_test."
        )
    n_rows, n_columns = X.shape
    if n_rows == 0 or (n_columns == 0 and (needs_column or index_of(X) is None)):
        what = "sample" if n_rows == 0 else "feature"
        raise ValueError(
            f"Found array with 0 {what}(s) (shape={X.shape}) while a minimum of 1 is "
            f"required. {READ_CSV}"
        )
    return X


def find_column(X: Any, column: object, parameter: str) -> int:
    """Return the position of a column that a parameter gives by name or position."""
    labels, n_columns = labels_of(X), X.shape[1]
    if not (isinstance(column, str) or is_integer(column)):
        raise TypeError(f"{parameter} must be a name or a position; got {column!r}.")
    named: int | None = labels.index(column) if column in labels else None
    if isinstance(column, str):
        if named is not None:
            return named
        found = f"its columns are {labels[:10]}" if labels else "an array has no names"
        raise ValueError(
            f"{parameter}={column!r} is not a column of X: {found}. Give a column's "
            f"name or position. {READ_CSV}"
        )
    number = int(column)  # type: ignore[call-overload]
    if not -n_columns <= number < n_columns:
        if named is not None:
            return named
        raise ValueError(
            f"{parameter}={column} is out of range: X has {n_columns} columns."
        )
    if named not in (None, number % n_columns):
        raise ValueError(
            f"{parameter}={column} is ambiguous: that is the label of one column and "
            f"the position of another, in {labels[:10]}. Give the columns text names, "
            "or count from the end with a negative position."
        )
    return int(number % n_columns)


def find_time_column(X: Any, time_column: object) -> int | None:
    """Return the time column's position, if there is one."""
    return None if time_column is None else find_column(X, time_column, "time_column")


def find_covariates(X: Any, covariates: Any, time_position: int | None) -> list[int]:
    """Return the positions of the columns that an estimator's `covariates` names."""
    if covariates is None:
        return []
    if len(getattr(covariates, "shape", ())) > 1:
        raise TypeError(
            "For an estimator, covariates takes the names or positions of columns of "
            "X, and not their values. Put the columns in X, and name them."
        )
    names = [covariates] if np.ndim(covariates) == 0 else list(covariates)
    positions = sorted({find_column(X, name, "covariates") for name in names})
    if time_position in positions:
        raise ValueError(
            "covariates includes the time column. Leave it out: a trend is allowed for."
        )
    return positions


def names_of(X: Any) -> list[str]:
    """Return each column's name, or else "x0", "x1" and so on."""
    return list(map(str, labels_of(X))) or [f"x{j}" for j in range(X.shape[1])]


def read_table(X: Any, time_position: int | None, passed: Sequence[int] = ()) -> Table:
    """Read the result of `as_two_dimensional` as real series, and covariates."""
    positions = [j for j in range(X.shape[1]) if j != time_position and j not in passed]
    if not positions:
        what = "covariates" if passed else "the time column"
        raise ValueError(
            f"X holds only {what}. Add the series to be tested. {READ_CSV}"
        )
    every_name = names_of(X)
    names = [every_name[j] for j in positions]
    if not is_frame(X) and X.dtype.kind in "biuf":
        values = as_floats(X if len(positions) == X.shape[1] else X[:, positions], "X")
    else:
        columns = [
            as_floats(column_of(X, j), f"Column {name!r}")
            for j, name in zip(positions, names, strict=True)
        ]
        values = np.array(columns).T
    if np.iscomplexobj(values):
        raise ValueError(
            "Complex data not supported by the estimators. Test a complex series with "
            "permutation_spectrum_test."
        )
    refuse_infinities(values, [f"Column {name!r}" for name in names])
    time_column = None if time_position is None else column_of(X, time_position)
    covariates = by_name((every_name[j], column_of(X, j)) for j in passed)
    return Table(values, names, time_column, index_of(X), covariates=covariates)


def read_series(x: Any, name: str = "x") -> Table:
    """Read one real or complex series."""
    _refuse_sparse(x)
    x = unwrap(x)
    if len(x.shape) == 2 and x.shape[1] == 1:
        x = column_of(x, 0)
    if len(x.shape) != 1 or x.shape[0] == 0:
        raise ValueError(
            f"{name} must be one series with at least one value; got shape {x.shape}. "
            "Pass one column, with its times as times=. Whole tables go to the "
            f"estimators, or to permutation_spectrum_test with shared=True. {READ_CSV}"
        )
    values = as_floats(x, name)[:, None]
    refuse_infinities(values, [name])
    label = getattr(x, "name", None)
    label = label if isinstance(label, str) and label else None
    return Table(values, [name], index=index_of(x), label=label)


def with_errors(table: Table, errors: Any) -> Table:
    """Add the standard errors: one for each row, or one for each value."""
    if errors is None:
        return table
    given, (n_rows, n_series) = unwrap(errors), table.values.shape
    if given.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_series)):
        raise ValueError(
            f"errors must have shape ({n_rows},) or ({n_rows}, {n_series}), with a "
            f"standard error for each row or each value; got shape {given.shape}."
        )
    is_column = len(given.shape) == 1
    read = read_series(given, "errors") if is_column else read_table(given, None)
    sizes = np.broadcast_to(read.values, table.values.shape)
    is_wrong = ~(sizes > 0) & ~np.isnan(table.values)
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"errors must be positive wherever there is a value; got "
            f"{sizes[row, column]:g} at row {row}. To leave a row out, set its value "
            "to NaN."
        )
    used = sizes[~np.isnan(table.values)]
    if used.size and used.max() / _MAX_ERROR_RATIO > used.min():
        raise ValueError(
            f"errors must lie within a factor of {_MAX_ERROR_RATIO:g} of each other; "
            f"got {used.min():g} and {used.max():g}. To leave a row out, set its value "
            "to NaN."
        )
    return replace(table, errors=sizes)


def _refuse_sparse(data: Any) -> None:
    if sparse.issparse(data):
        raise TypeError(
            "Sparse input is not supported, since a zero is a value here. Convert it "
            "with X.toarray()."
        )


def as_floats(data: Any, label: str) -> Array:
    """Read a column of numbers. `label` names it in errors."""
    data = decoded(data)
    if is_pandas(data, "Series") and data.dtype.kind in "biuf":
        data = data.astype(np.float64) if isinstance(data.dtype, np.dtype) else data
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    array = cells_of(data)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "c":
        return array.astype(np.complex128, copy=False)

    items = [np.nan if is_missing(item) else item for item in array.astype(object)]
    if array.dtype.kind in "mM" or any(_is_time(item) for item in items):
        raise ValueError(
            f"{label} holds times, not numbers. If they are the rows' times, name it "
            "in time_column or pass it as times=; otherwise drop it."
        )
    texts = [item for item in items if isinstance(item, str | bytes)]
    if texts:
        culprit = next((text for text in texts if not _is_number(text)), texts[0])
        raise ValueError(
            f"{label} holds text, such as {culprit!r}. Convert it to numbers (see "
            "pandas.to_numeric), drop it, or name it in time_column if it holds dates. "
            f"If it names groups, use PerGroup. {READ_CSV}"
        )
    is_complex = any(isinstance(item, complex) for item in items)
    try:
        return np.array(items, dtype=np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must hold numbers only: {error}") from error


def holds_times(column: Any) -> bool:
    """Tell whether a column holds dates or durations, as such or as text."""
    cells = cells_of(rows_of(column, slice(_CELLS_LOOKED_AT)))
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "mM"
    known = [cell for cell in cells if not is_missing(cell)]
    return bool(known) and all(
        _is_time(cell) or (isinstance(cell, str) and bool(_ISO_DATE.fullmatch(cell)))
        for cell in known
    )


def _is_time(item: object) -> bool:
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64)
    return isinstance(item, kinds) or is_pandas(item, "Period")


def _is_number(text: str | bytes) -> bool:
    """Tell whether some text is a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def refuse_infinities(values: Array, labels: list[str]) -> None:
    """Name the first column that holds one."""
    is_infinite = np.isinf(values)
    if is_infinite.any():
        row, column = np.argwhere(is_infinite)[0]
        raise ValueError(
            f"{labels[column]} holds infinity, first at row {row}. Replace it with NaN "
            "to treat it as a gap."
        )


def by_name(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Gather covariates, which must differ in name."""
    columns: dict[str, Any] = {}
    for name, column in pairs:
        if columns.setdefault(name, column) is not column:
            raise ValueError(f"Two covariates are named {name!r}. Rename one of them.")
    return columns


def covariate_columns(covariates: Any, n_rows: int, index: Any) -> dict[str, Any]:
    """Split a function's `covariates` into named columns."""
    if isinstance(covariates, dict):
        columns = by_name((str(name), unwrap(c)) for name, c in covariates.items())
    else:
        data = unwrap(covariates)
        name = getattr(data, "name", None) if len(data.shape) == 1 else None
        columns = {str(name or "x0"): data}
        if len(data.shape) == 2:
            columns = by_name(
                (n, column_of(data, j)) for j, n in enumerate(names_of(data))
            )
    for column in columns.values():
        if tuple(column.shape) != (n_rows,):
            raise ValueError(
                f"covariates must be a table or an array with a row for each of the "
                f"{n_rows} values; got a column of shape {tuple(column.shape)}."
            )
        own = index_of(column)
        if index is None or own is None or own.dtype.kind != index.dtype.kind:
            continue
        if not (own.equals(index) or list(own) == list(index)):
            raise ValueError(
                "covariates has another index than x, and rows are matched by "
                "position. Align them, as with covariates.reindex(x.index)."
            )
    return columns


def read_covariates(table: Table) -> list[Covariate]:
    """Read those of a table, some of which may have been read already."""
    return [
        column if isinstance(column, Covariate) else read_covariate(name, column)
        for name, column in table.covariates.items()
    ]


def read_covariate(name: str, column: Any) -> Covariate:
    """Read one column: by its levels, if it holds categories or text."""
    cells = cells_of(column)
    is_coded = is_pandas(column, "Series") and column.dtype.name == "category"
    if is_coded or (
        cells.dtype.kind in "OUS" and any(isinstance(c, str | bytes) for c in cells)
    ):
        levels, codes = np.unique(list(map(_label, cells)), return_inverse=True)
        return Covariate(name, codes.astype(np.float64), levels.tolist())
    label = f"The covariate {name!r}"
    values = as_floats(column, label)
    if np.iscomplexobj(values):
        raise ValueError(f"Complex data not supported: {label.lower()} must be real.")
    refuse_infinities(values[:, None], [label])
    return Covariate(name, values)


def _label(cell: object) -> str:
    """Write a level alike whether or not a gap has made floats of the integers."""
    if is_missing(cell):
        return NO_LEVEL
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def n_parameters(covariate: Covariate) -> int:
    """Return the fewest numbers that its effect takes."""
    return 1 if covariate.levels is None else len(covariate.levels) - 1


def checked_covariates(table: Table, options: Options) -> tuple[Covariates, Array]:
    """Return a table's covariates, and its values with a gap wherever one has a gap."""
    given = read_covariates(table)
    if not given:
        return Covariates(()), table.values
    if np.iscomplexobj(table.values):
        raise ValueError(
            "covariates need a real series, and this one is complex. Test its real and "
            "imaginary parts apart."
        )
    gaps = np.isnan([covariate.values for covariate in given])
    is_whole, n_seen = gaps.sum(axis=0) == 0, np.count_nonzero(~table.is_blank)
    n_rows = int(np.count_nonzero(is_whole & ~table.is_blank))
    if 2 * n_rows < n_seen:
        worst = given[gaps[:, ~table.is_blank].sum(axis=1).argmax()].name
        raise ValueError(
            f"A row with a gap in a covariate is left out, and that leaves {n_rows} of "
            f"{n_seen} rows. The covariate {worst!r} has most gaps. Fill them, as with "
            ".fillna(0) if they mean none, or drop it."
        )
    room = min(n_rows // 2, MAX_PARAMETERS)
    if not options.counts_cycles:  # The test and sinusoids have no curves.
        coded = list(map(_by_level_if_ids, given))
        given = coded if sum(map(n_parameters, coded)) <= room else given
    given = [c for c in given if not is_constant(c.values[~np.isnan(c.values)])]
    if (count := sum(map(n_parameters, given))) > room:
        raise ValueError(
            f"There are too many covariates for the rows: they take {count} "
            f"parameters, one for each number or level, and {n_rows} rows have no gap "
            f"in any. Keep at most half as many as those rows, and {MAX_PARAMETERS} in "
            f"all: merge rare levels, or drop {max(given, key=n_parameters).name!r}."
        )
    rows_for_curves = n_rows if options.counts_cycles else 0
    covariates = Covariates.of(given, table.values, rows_for_curves)
    return covariates, np.where(is_whole[:, None], table.values, np.nan)


def _by_level_if_ids(covariate: Covariate) -> Covariate:
    """Take whole numbers as levels if each has several rows, as a subject's id has."""
    seen = covariate.values[~np.isnan(covariate.values)]
    ids, counts = np.unique(seen, return_counts=True)
    if covariate.levels or np.any(ids % 1):
        return covariate
    if len(ids) < _MIN_IDS or np.median(counts) < _MIN_IDS:
        return covariate
    is_gap = np.isnan(covariate.values)
    codes = np.where(is_gap, np.nan, ids.searchsorted(covariate.values))
    return Covariate(covariate.name, codes, list(map(_label, ids)))
