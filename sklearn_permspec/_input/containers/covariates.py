"""Reading covariates, which may be numbers, booleans, categories or text."""

from typing import Any

import numpy as np

from ..._numerics.covariates import Covariate
from .libraries import is_missing, is_pandas
from .table import Table, as_floats, names_of, refuse_infinities
from .unwrap import cells_of, column_of, index_of, unwrap


def covariate_columns(covariates: Any, n_rows: int, index: Any) -> dict[str, Any]:
    """Split a function's `covariates` into named columns."""
    if isinstance(covariates, dict):
        columns = {str(name): unwrap(column) for name, column in covariates.items()}
    else:
        data = unwrap(covariates)
        name = getattr(data, "name", None) if len(data.shape) == 1 else None
        columns = {str(name or "x0"): data}
        if len(data.shape) == 2:
            columns = {n: column_of(data, j) for j, n in enumerate(names_of(data))}
    for column in columns.values():
        if tuple(column.shape) != (n_rows,):
            raise ValueError(
                f"covariates must be a table or an array with a row for each of the "
                f"{n_rows} values; got a column of shape {tuple(column.shape)}."
            )
        own = index_of(column)
        is_labelled = index is not None and own is not None and own.dtype == index.dtype
        if is_labelled and not own.equals(index):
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
        is_known = ~np.array([is_missing(cell) for cell in cells.tolist()])
        levels, codes = np.unique(
            list(map(_label, cells[is_known])), return_inverse=True
        )
        values = np.full(len(cells), np.nan)
        values[is_known] = codes
        return Covariate(name, values, levels.tolist())
    label = f"The covariate {name!r}"
    values = as_floats(column, label)
    if np.iscomplexobj(values):
        raise ValueError(f"Complex data not supported: {label.lower()} must be real.")
    refuse_infinities(values[:, None], [label])
    return Covariate(name, values)


def _label(cell: object) -> str:
    """Write a level alike whether or not a gap has made floats of the integers."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
