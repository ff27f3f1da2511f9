"""Reading the user's data as float columns, with whatever says when each row was."""

import datetime
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.arrays import Array
from .libraries import is_frame, is_missing, is_pandas, is_polars


@dataclass(frozen=True)
class Table:
    """Series side by side. `values` may be the caller's own array: never write to it.

    Attributes
    ----------
    values : shape (n_timepoints, n_series), with NaN for gaps.
    names : a name for each series, for messages.
    time_column : the time column as given, if there is one.
    index : the pandas index, if there is one.
    """

    values: Array
    names: list[str]
    time_column: Any = None
    index: Any = None


def as_two_dimensional(X: Any) -> Any:
    """Return a frame as it is and anything else as an array, or refuse its shape."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, since a zero is a value here. Convert it "
            "with X.toarray()."
        )
    if not is_frame(X):
        X = _as_array(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"Expected a 2D array of shape (n_timepoints, n_features), got shape "
            f"{X.shape}. Reshape your data with array.reshape(-1, 1) or "
            "series.to_frame(), or test one series with permutation_spectrum_test."
        )
    for size, what in zip(X.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"Found array with 0 {what}(s) (shape={X.shape}) while a minimum of 1 "
                "is required."
            )
    return X


def find_time_column(X: Any, time_column: object) -> int | None:
    """Return the position of a column given by name or position."""
    if time_column is None:
        return None
    names = list(X.columns) if is_frame(X) else []
    n_columns = X.shape[1]
    if isinstance(time_column, str) and time_column in names:
        position = names.index(time_column)
    elif isinstance(time_column, str):
        found = f"its columns are {names[:10]}" if names else "an array has no names"
        raise ValueError(
            f"time_column={time_column!r} is not a column of X: {found}. Give a "
            "column's name or position."
        )
    elif isinstance(time_column, bool) or not isinstance(time_column, numbers.Integral):
        raise TypeError(
            f"time_column must be a name, a position or None; got {time_column!r}."
        )
    elif -n_columns <= int(time_column) < n_columns:
        position = int(time_column) % n_columns
    else:
        raise ValueError(
            f"time_column={time_column} is out of range: X has {n_columns} columns."
        )
    if n_columns == 1:
        raise ValueError(
            "X holds only the time column. Add the series to be tested, or check the "
            "separator with which it was read."
        )
    return position


def read_table(X: Any, time_position: int | None) -> Table:
    """Read the result of `as_two_dimensional` as real series."""
    positions = [j for j in range(X.shape[1]) if j != time_position]
    labels = list(X.columns) if is_frame(X) else []
    names = [str(labels[j]) if labels else f"x{j}" for j in positions]
    if not is_frame(X) and X.dtype.kind in "biuf":
        values = _as_floats(X if time_position is None else X[:, positions], "X")
    else:
        columns = [
            _as_floats(_column(X, j), f"Column {name!r}")
            for j, name in zip(positions, names, strict=True)
        ]
        values = np.array(columns).T
    if np.iscomplexobj(values):
        raise ValueError(
            "Complex data not supported by the estimators. Test a complex series with "
            "permutation_spectrum_test."
        )
    _refuse_infinities(values, [f"Column {name!r}" for name in names])
    time_column = None if time_position is None else _column(X, time_position)
    return Table(values, names, time_column, _index_of(X))


def read_series(x: Any) -> Table:
    """Read one real or complex series."""
    if sparse.issparse(x) or is_frame(x):
        x = as_two_dimensional(x)
    elif not (is_pandas(x, "Series") or is_polars(x, "Series")):
        x = _as_array(x)
    if len(x.shape) == 2 and x.shape[1] == 1:
        x = _column(x, 0)
    if len(x.shape) != 1 or x.shape[0] == 0:
        raise ValueError(
            f"x must be one series with at least one value; got shape {x.shape}. Test "
            "several columns with PermutationSpectrumTest."
        )
    values = _as_floats(x, "x")[:, None]
    _refuse_infinities(values, ["x"])
    return Table(values, ["x"], index=_index_of(x))


def _as_array(data: Any) -> Array:
    if np.ma.isMaskedArray(data):
        masked: Array = data
        return masked
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            "The rows differ in length. Give each row one value for each column, with "
            "NaN for a gap."
        ) from error
    # One text cell in a list must not turn the numbers beside it into text.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def _index_of(data: Any) -> Any:
    return data.index if is_pandas(data, "DataFrame", "Series") else None


def _column(X: Any, position: int) -> Any:
    if is_pandas(X, "DataFrame"):
        return X.iloc[:, position]
    return X.to_series(position) if is_polars(X, "DataFrame") else X[:, position]


def _as_floats(data: Any, label: str) -> Array:
    if is_pandas(data, "Series") and data.dtype.kind in "biuf":
        data = data.astype(np.float64) if isinstance(data.dtype, np.dtype) else data
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    array = np.asarray(data)
    if np.ma.is_masked(data) and array.dtype.kind in "biufcO":
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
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
            "pandas.to_numeric), drop it, or name it in time_column if it holds dates."
        )
    is_complex = any(isinstance(item, complex) for item in items)
    try:
        return np.array(items, dtype=np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must hold numbers only: {error}") from error


def _is_time(item: object) -> bool:
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64)
    return isinstance(item, kinds) or is_pandas(item, "Period")


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _refuse_infinities(values: Array, labels: list[str]) -> None:
    is_infinite = np.isinf(values)
    if is_infinite.any():
        row, column = np.argwhere(is_infinite)[0]
        raise ValueError(
            f"{labels[column]} holds infinity, first at row {row}. Replace it with NaN "
            "to treat it as a gap."
        )
