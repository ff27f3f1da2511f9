"""Building output frames whose columns keep their types."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn import get_config

from ..._numerics.arrays import Array
from .libraries import is_pandas
from .unwrap import cells_of, index_of, is_frame, native


def library_of(data: Any) -> str | None:
    """Return the name of the library that an unwrapped frame came from."""
    if not is_frame(data):
        return None
    return "pandas" if is_pandas(data, "DataFrame") else str(data.implementation.value)


def library_wanted(estimator: Any) -> str | None:
    """Return the library that `set_output` or the global setting asks for, if any."""
    # scikit-learn has no public way to ask, and would build the frame from one array.
    own = getattr(estimator, "_sklearn_output_config", {})
    wanted = str(own.get("transform") or get_config()["transform_output"])
    return None if wanted == "default" else wanted


def contain(data: Any, columns: dict[str, Any], library: str | None) -> Any:
    """Join arrays and a table's own columns: as a frame, or for None, as an array."""
    if library is None or library != library_of(data):
        columns = {name: cells_of(column) for name, column in columns.items()}
    if library is None:
        return _side_by_side(list(columns.values()), data.shape[0])
    if library == "pandas":
        import pandas as pd

        arrays = {name: getattr(c, "array", c) for name, c in columns.items()}
        index = index_of(data)
        return pd.DataFrame(arrays, range(data.shape[0]) if index is None else index)
    backend: Any = library
    listed = {
        name: c.tolist()
        if isinstance(c, np.ndarray) and c.dtype == object
        else native(c)
        for name, c in columns.items()
    }
    return nw.from_dict(listed, backend=backend).to_native()


def _side_by_side(columns: list[Array], n_rows: int) -> Array:
    """Return one array: of objects, if some column is not numeric."""
    if not columns:
        return np.empty((n_rows, 0))
    if all(column.dtype.kind in "biuf" for column in columns):
        return np.column_stack(columns)
    coarser = (c.astype("M8[us]") if c.dtype.kind == "M" else c for c in columns)
    return np.column_stack([column.astype(object) for column in coarser])
