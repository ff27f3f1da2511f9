"""Building output that keeps the caller's kind of frame."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn import get_config

from .._numerics.arrays import Array
from .containers import is_frame
from .libraries import is_pandas


def library_of(data: Any) -> str | None:
    """Return the name of the library that an unwrapped frame came from."""
    if not is_frame(data):
        return None
    return "pandas" if is_pandas(data, "DataFrame") else str(data.implementation.value)


def library_wanted(estimator: Any) -> str:
    """Return what `set_output` or the global setting asks of a transformer."""
    # scikit-learn has no public way to ask, and would build the frame from one array.
    own = getattr(estimator, "_sklearn_output_config", {})
    return str(own.get("transform") or get_config()["transform_output"])


def frame_like(data: Any, columns: dict[str, Any]) -> Any:
    """Return arrays or a frame's own columns as a frame of its kind, with its index."""
    if is_pandas(data, "DataFrame"):
        arrays = {name: getattr(c, "array", c) for name, c in columns.items()}
        return type(data)(arrays, index=data.index)
    listed = {
        name: c.tolist() if isinstance(c, np.ndarray) and c.dtype == object else c
        for name, c in columns.items()
    }
    return nw.from_dict(listed, backend=data.implementation).to_native()


def side_by_side(columns: list[Array], n_rows: int) -> Array:
    """Return one array: of objects, if some column is not numeric."""
    if not columns:
        return np.empty((n_rows, 0))
    if all(column.dtype.kind in "biuf" for column in columns):
        return np.column_stack(columns)
    coarser = (c.astype("M8[us]") if c.dtype.kind == "M" else c for c in columns)
    return np.column_stack([column.astype(object) for column in coarser])
