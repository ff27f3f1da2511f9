"""Whatever holds the data, as a pandas object, a narwhals object or an array.

A container that carries a mask or a time axis is honoured here, or refused by name. No
library is imported to recognize its objects. Astropy's `Time` is read on its own scale,
since converting that may need the network.
"""

import numbers
import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.numerics import Array

_CARRIED = ("mask", "times", "time", "time_index", "index", "coords", "colnames")

_UNIX_EPOCH = 2440587.5  # As a Julian date.
_MICROS = 10**6


def is_from(candidate: object, module_name: str, *class_names: str) -> bool:
    """Tell whether the object is one of a module's named classes."""
    module = sys.modules.get(module_name)
    return module is not None and isinstance(
        candidate, tuple(getattr(module, name) for name in class_names)
    )


def is_pandas(candidate: object, *class_names: str) -> bool:
    """Tell whether the object is one of the named pandas classes."""
    return is_from(candidate, "pandas", *class_names)


def is_missing(item: object) -> bool:
    """Tell whether a Python object stands for a missing value."""
    pandas = sys.modules.get("pandas")
    if item is None or (pandas is not None and item is pandas.NA):
        return True
    return not item.strip() if isinstance(item, str) else bool(item != item)


def is_integer(value: object) -> bool:
    """Tell whether a value is an integer and not a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def unwrap(data: Any) -> Any:
    """Return a pandas or narwhals frame or series, or else an array, perhaps masked."""
    if type(data) is np.ndarray or is_pandas(data, "DataFrame", "Series", "Index"):
        return data
    if isinstance(data, nw.DataFrame | nw.Series):
        return data
    if np.ma.isMaskedArray(data):
        return np.ma.MaskedArray(np.asarray(data), np.ma.getmaskarray(data))
    if is_from(data, "xarray", "DataArray"):
        return _from_xarray(data)
    if is_from(data, "astropy.time", "Time", "TimeDelta"):
        whole, part = (cells_of(unwrap(days)) for days in (data.jd1, data.jd2))
        return stamps_of(
            data, whole, part, is_date=is_from(data, "astropy.time", "Time")
        )
    if is_from(data, "astropy.utils.masked", "Masked"):
        return np.ma.MaskedArray(np.asarray(data.unmasked), data.mask)
    if is_from(data, "pyarrow", "Array", "RecordBatch"):
        import pyarrow

        is_array = isinstance(data, pyarrow.Array)
        data = pyarrow.chunked_array([data]) if is_array else pyarrow.table(data)
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return wrapped
    _refuse_unknown(data, is_lazy=isinstance(wrapped, nw.LazyFrame))
    return _as_array(data)


def is_frame(data: Any) -> bool:
    """Tell whether something unwrapped has named columns."""
    return is_pandas(data, "DataFrame") or isinstance(data, nw.DataFrame)


def native(data: Any) -> Any:
    """Return something unwrapped in the form that scikit-learn knows."""
    return nw.to_native(data, pass_through=True)


def labels_of(data: Any) -> list[Any]:
    """Return the columns' labels; none for an array."""
    return list(data.columns) if is_frame(data) else []


def index_of(data: Any) -> Any:
    """Return the pandas index, or None."""
    if isinstance(data, nw.DataFrame | nw.Series):
        return nw.maybe_get_index(data)
    return data.index if is_pandas(data, "DataFrame", "Series") else None


def column_of(data: Any, position: int) -> Any:
    """Return one column."""
    return data.iloc[:, position] if is_pandas(data, "DataFrame") else data[:, position]


def columns_of(data: Any, positions: list[int]) -> Any:
    """Return some columns."""
    if is_pandas(data, "DataFrame"):
        return data.iloc[:, positions]
    return data[:, positions]


def rows_of(data: Any, rows: Array | slice) -> Any:
    """Return some rows."""
    return data.iloc[rows] if is_pandas(data, "DataFrame", "Series") else data[rows]


def divide(data: Any, parts: list[Array]) -> list[Any]:
    """Return some sets of rows of anything, in a form that loses nothing."""
    if unit_of(data) is not None:
        return [data[rows] for rows in parts]
    unwrapped = unwrap(data)
    return [native(rows_of(unwrapped, rows)) for rows in parts]


def unit_of(data: Any) -> str | None:
    """Return the name of the Astropy unit that some numbers came with."""
    is_astropy = is_from(data, "astropy.units", "Quantity") or is_from(
        data, "astropy.table", "Column"
    )
    return str(data.unit) if is_astropy and data.unit is not None else None


def decoded(column: Any) -> Any:
    """Return a column with values for its codes, and plain integers if they fit."""
    if is_pandas(column, "Series", "Index") and _is_dictionary(
        getattr(column.dtype, "pyarrow_dtype", None)
    ):
        return column.astype(type(column.dtype)(column.dtype.pyarrow_dtype.value_type))
    if not isinstance(column, nw.Series):
        return column
    own = native(column)
    if _is_dictionary(getattr(own, "type", None)):
        return nw.from_native(own.cast(own.type.value_type), series_only=True)
    if is_wide_integer(column):
        lowest, highest = column.min() or 0, column.max() or 0  # None if all are null.
        if max(-lowest, highest) < 2**63:
            return column.cast(nw.Int64)
    return column


def is_wide_integer(column: Any) -> bool:
    """Tell whether a column holds integers of 128 bits."""
    if not isinstance(column, nw.Series):
        return False
    return str(getattr(native(column), "dtype", "")).endswith("Int128")


def _is_dictionary(kind: Any) -> bool:
    return is_from(kind, "pyarrow", "DictionaryType")


def cells_of(column: Any) -> Array:
    """Return a column as a plain array, with NaN or None where it is masked."""
    column = decoded(column)
    if isinstance(column, nw.Series):
        if is_wide_integer(column):  # NumPy has no such type.
            column = column.cast(nw.Float64)
        return np.asarray(column.to_numpy())
    array = np.asarray(column)
    if not np.ma.is_masked(column):
        return array
    blank = array.dtype.type("NaT") if array.dtype.kind in "mM" else np.nan
    array = array.astype(object) if array.dtype.kind in "US" else array
    return np.where(np.ma.getmaskarray(column), blank, array)


def _as_array(data: Any) -> Array:
    is_listed = isinstance(data, list | tuple)
    has_masks = is_listed and any(np.ma.isMaskedArray(item) for item in data)
    try:
        array: Array = np.ma.stack(data) if has_masks else np.asarray(data)
    except ValueError as error:
        raise ValueError(
            "The rows differ in length. Give each row one value for each column, with "
            "NaN for a gap."
        ) from error
    # One text cell in a list must not turn the numbers beside it into text.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def _from_xarray(data: Any) -> Any:
    if data.ndim not in (1, 2):
        return data.to_numpy()
    rows = data.dims[0]
    times = [c for c in data.coords.values() if c.ndim == 1 and c.dtype.kind in "mM"]
    along = [coordinate for coordinate in times if coordinate.dims == (rows,)]
    if not along and (times or "time" in data.dims[1:]):
        raise ValueError(
            f"Rows must be times, but this xarray.DataArray has dimensions "
            f"{data.dims}. Use .transpose({data.dims[1]!r}, ...)."
        )
    if along and rows not in (coordinate.name for coordinate in along):
        data = data.swap_dims({rows: along[0].name})
    return data.to_pandas()


def _refuse_unknown(data: Any, *, is_lazy: bool) -> None:
    kind = type(data)
    name = f"{kind.__module__.split('.')[0]}.{kind.__name__}"
    if is_lazy:
        raise TypeError(f"A {name} is lazy. Call .collect() or .compute() on it first.")
    if is_pandas(data, "Timestamp") or hasattr(data, "to_pydatetime"):
        return
    for attribute in _CARRIED:
        carried = getattr(data, attribute, None)
        if carried is not None and not callable(carried):
            raise TypeError(
                f"A {name} is not supported, since its .{attribute} would be ignored. "
                "Convert it to pandas, or pass its values, with NaN for gaps, and its "
                "times as times=."
            )


def stamps_of(time: Any, whole: Array, part: Array, *, is_date: bool) -> Array:
    """Return dates or durations, given the two parts of their Julian days."""
    is_absent = np.isnan(whole + part)
    origin = _UNIX_EPOCH if is_date else 0.0
    whole = np.where(is_absent, origin, whole)
    part = np.where(is_absent, 0.0, part)
    if is_date and time.scale == "utc":
        micros = _utc_micros(whole, part, ~is_absent)
    else:
        days = (whole - origin, part)
        micros = np.rint(np.multiply(days, 86400 * _MICROS)).astype(np.int64).sum(0)
    stamps = np.asarray(micros).astype("M8[us]" if is_date else "m8[us]")
    return np.ma.MaskedArray(stamps, is_absent)


def _utc_micros(whole: Array, part: Array, is_known: Array) -> Array:
    """Count by the clock or with the leap seconds, whichever gives evener steps."""
    from erfa import ufunc  # Astropy's own dependency. Its ufuncs do not warn.

    year, month, day, clock, _ = ufunc.d2dtf(b"UTC", 6, whole, part)
    months = np.asarray((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    seconds = ((days * 24 + clock["h"]) * 60 + clock["m"]) * 60 + clock["s"]
    by_clock = np.asarray(seconds * _MICROS + clock["f"])
    if np.ndim(by_clock) != 1 or not is_known.any():
        return by_clock
    leaps = np.rint(ufunc.dat(year, month, day, 0.0)[0]).astype(np.int64)
    elapsed = by_clock + (leaps - leaps[is_known].min()) * _MICROS

    def unevenness(micros: Array) -> int:
        gaps = np.diff(np.sort(micros[is_known]))
        n_lengths = len(np.unique(gaps))
        return n_lengths + 1 if np.any(gaps == 0) else n_lengths  # A tie is worse.

    return min(by_clock, elapsed, key=unevenness)
