"""The regressor's training rows: which count, and which features join the cycles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._io.containers import cells_of, column_of, divide, rows_of, unwrap
from .._io.table import by_name, n_parameters, names_of, read_covariate
from .._noise.outliers import are_rare, gross_errors
from .._utils.covariates import MAX_PARAMETERS, Covariate
from .._utils.numerics import Array

_N_BLOCKS = 20  # Tuned: of rows in time order, which take turns to be held out.
# Budgets, in rows for each parameter: of one covariate, and of all together.
_ROWS_FOR_ONE = 10
_ROWS_FOR_ALL = 4


@dataclass(frozen=True)
class TrainingRows:
    """The rows that count: all but those with no weight, or with a code for a gap.

    Attributes
    ----------
    given, kept : the target in all the rows, and where those that count are.
    data, weights, params : their features, weights and fit parameters.
    covariates, has_all : by position, the features that are fitted with the cycles;
        and whether those are all that could be.
    is_timed : marks the rows that each stand for a time, and not for a weight.
    """

    given: Array
    kept: Array
    data: Any
    weights: Array
    params: dict[str, Any]
    covariates: dict[int, Covariate]
    has_all: bool
    is_timed: Array

    @classmethod
    def of(
        cls,
        data: Any,
        values: Array,
        params: dict[str, Any],
        time_position: int | None,
        marks: Array | None,
    ) -> "TrainingRows":
        """Choose them. Rows with no times come with `marks`, which tell them apart."""
        n_rows, weights = len(values), _row_weights(params, len(values))
        kept = np.flatnonzero(weights)
        kept = kept[~_is_code(values[kept, 0])]
        data, params = rows_of(data, kept), _params_for(params, kept, n_rows)
        covariates, has_all = _bearable_covariates(data, time_position)
        is_timed = np.ones(len(kept), dtype=bool)
        if marks is not None and not has_all:
            is_timed = ~_is_repeated(values, marks)[kept]
        given, weights = values[:, 0], weights[kept]
        return cls(given, kept, data, weights, params, covariates, has_all, is_timed)

    @property
    def y(self) -> Array:
        """Their target."""
        return np.asarray(self.given[self.kept])

    def as_series(self, values: Array) -> Array:
        """Put a value for each of them in a column of all the rows, with gaps."""
        series = np.full((len(self.given), 1), np.nan)
        series[self.kept[self.is_timed], 0] = values[self.is_timed]
        return series

    def covariates_beside(self) -> dict[str, Covariate]:
        """Return the covariates by name, for all the rows."""
        return by_name(
            (c.name, _in_rows(c, self.kept, len(self.given)))
            for c in self.covariates.values()
        )


def _is_code(y: Array) -> Array:
    """Mark rare, gross negative values, such as -9999, among positive ones."""
    return np.asarray((y < 0) & (gross_errors(y) < 0) & are_rare(y < 0))


def _row_weights(params: dict[str, Any], n_rows: int) -> Array:
    """Return the weights for any step. The regressor itself judges their form."""
    weights = np.ones(n_rows)
    for name, given in params.items():
        if name.endswith("sample_weight") and given is not None:
            cells = cells_of(unwrap(given))
            if cells.shape == (n_rows,) and cells.any():
                weights = weights * np.abs(cells)
    return weights


def _params_for(params: dict[str, Any], rows: Array, n_rows: int) -> dict[str, Any]:
    """Take some rows of each parameter that has an entry for every row."""
    return {
        name: divide(value, [rows])[0]
        if hasattr(value, "__len__")
        and not isinstance(value, str | dict)
        and unwrap(value).shape[:1] == (n_rows,)
        else value
        for name, value in params.items()
    }


def held_out_error(
    regressor: Any, X: Any, y: Array, times: Array, params: dict[str, Any]
) -> float:
    """Return the standard deviation of two-fold errors; 0 if the rows are too few."""
    blocks = times.argsort(kind="stable").argsort() * _N_BLOCKS // len(y)
    predictions = np.empty(len(y))
    for fold in range(2):
        fitted, held = (np.flatnonzero(blocks % 2 == k) for k in (fold, 1 - fold))
        past, new = divide(X, [fitted, held])
        try:
            model = clone(regressor).fit(
                past, y[fitted], **_params_for(params, fitted, len(y))
            )
            predictions[held] = np.ravel(model.predict(new))
        except ValueError:  # As for a category that only the other fold has.
            return 0.0
    return float(np.std(y - predictions))


def _bearable_covariates(
    data: Any, time_position: int | None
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
        if n_parameters(covariate) <= max(data.shape[0] / _ROWS_FOR_ONE, 1)
        and not np.isnan(covariate.values).all()
    }
    room = min(data.shape[0] // _ROWS_FOR_ALL, MAX_PARAMETERS)
    if sum(map(n_parameters, usable.values())) <= room:
        return usable, True
    numbers = {
        j: covariate for j, covariate in usable.items() if covariate.levels is None
    }
    return numbers if len(numbers) <= room else {}, False


def _in_rows(covariate: Covariate, rows: Array, n_rows: int) -> Covariate:
    """Spread a covariate over some rows, in which a gap gets the median."""
    values = np.full(n_rows, np.nan)
    usual = np.nanquantile(covariate.values, 0.5, method="lower")
    values[rows] = np.nan_to_num(covariate.values, nan=usual)
    return covariate._replace(values=values)


def _is_repeated(values: Array, marks: Array) -> Array:
    """Mark the copies of the row before, which stand for a weight and not a time."""
    is_same = (np.diff(values, axis=0) == 0) & (np.diff(marks, axis=0) == 0)
    return np.append(False, is_same[:, 0] & (marks[1:, 0] != 0))
