"""Which of a regressor's features, and rows, the search for cycles can use."""

from typing import Any

import numpy as np

from .._input.checks.covariates import n_parameters
from .._input.containers.covariates import read_covariate
from .._input.containers.table import names_of
from .._input.containers.unwrap import cells_of, column_of, unwrap
from .._numerics.arrays import Array
from .._numerics.covariates import Covariate

_MAX_PARAMETERS = 200  # A budget.


def rows_that_count(weights: Any, n_rows: int) -> Array:
    """Mark the rows whose weight is not 0. The regressor judges the weights' form."""
    cells = None if weights is None else cells_of(unwrap(weights))
    if cells is None or cells.shape != (n_rows,) or not cells.any():
        return np.ones(n_rows, dtype=bool)
    return np.asarray(cells != 0)


def bearable_covariates(
    data: Any, time_position: int | None, is_known: Array
) -> tuple[dict[int, Covariate], bool]:
    """Return by position the columns to fit with the cycles, and whether that is all.

    The simplest come first. Free text, dates and the like are left to the regressor.
    """
    read = {}
    for position, name in enumerate(names_of(data)):
        try:
            if position != time_position:
                read[position] = read_covariate(name, column_of(data, position))
        except (TypeError, ValueError):
            continue
    usable = {
        position: covariate
        for position, covariate in read.items()
        if 10 * n_parameters(covariate) <= max(len(is_known), 10)
        and not np.isnan(covariate.values).all()
    }
    room = min(int(is_known.sum()) // 4, _MAX_PARAMETERS)
    if sum(map(n_parameters, usable.values())) <= room:
        return usable, True
    numbers = {
        j: covariate for j, covariate in usable.items() if covariate.levels is None
    }
    return numbers if len(numbers) <= room else {}, False


def without_gaps(covariate: Covariate) -> Covariate:
    """Fill a covariate's gaps with a usual value, since each row has a target."""
    values = covariate.values
    usual = np.nanquantile(values, 0.5, method="lower")
    return covariate._replace(values=np.where(np.isnan(values), usual, values))


def is_repeated(values: Array, marks: Array) -> Array:
    """Mark the copies of the row before, which stand for a weight and not a time."""
    is_same = (np.diff(values, axis=0) == 0) & (np.diff(marks, axis=0) == 0)
    return np.append(False, is_same[:, 0] & (marks[1:, 0] != 0))
