"""What the estimators share: reading input, and fitting all or nothing."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._io.containers import cells_of, column_of, index_of, rows_of
from .._io.frames import contain, library_wanted, validate_columns, with_index
from .._io.parameters import RandomStateLike, check_options
from .._io.reading import read_timeline
from .._io.table import (
    Table,
    as_two_dimensional,
    find_covariates,
    find_time_column,
    names_of,
    read_table,
    with_errors,
)
from .._io.timeline import Timeline
from .._utils.digest import N_EXAMINED
from .._utils.numerics import Array
from .._utils.series import Options
from .._utils.storage import FORMAT_VERSION, Stored


class StoredEstimator(Stored, BaseEstimator):
    """An estimator whose fitted state is whole, and carries its format."""

    # With metadata routing on, `times` and `errors` arrive without set_*_request.
    __metadata_request__fit = {"times": True, "errors": True}  # noqa: RUF012
    __metadata_request__transform = {"times": True}  # noqa: RUF012

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore the previous fit, or none, if this one fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
            self._format_version = FORMAT_VERSION
        except BaseException:
            self.__dict__ = before
            raise


class SeriesEstimator(StoredEstimator):
    """An estimator whose rows are times and whose columns are series."""

    n_permutations: int
    statistic: str
    oversample: int | str
    noise: str
    time_column: str | int | None
    time_unit: str | None
    random_state: RandomStateLike

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def series_names_(self) -> list[str]:
        """The name of each series, or "x0", "x1" and so on."""
        return list(self._series_names)

    def _check_options(self) -> Options:
        return check_options(
            n_permutations=self.n_permutations,
            statistic=self.statistic,
            oversample=self.oversample,
            noise=self.noise,
            random_state=self.random_state,
        )

    def _read_training(self, X: Any, times: Any, errors: Any) -> tuple[Table, Timeline]:
        data = self._begin_fit(X)
        table = with_errors(read_table(data, self._time_position, self._passed), errors)
        self._series_names = table.names
        return table, self._read_timeline(table, times)

    def _begin_fit(self, X: Any) -> Any:
        data = as_two_dimensional(X)
        validate_columns(self, data, reset=True)
        self._time_position = find_time_column(data, self.time_column)
        covariates = getattr(self, "covariates", None)
        self._passed = find_covariates(data, covariates, self._time_position)
        return data

    def _read_timeline(self, table: Table, times: Any) -> Timeline:
        timeline = read_timeline(table, times, self.time_unit)
        self.time_unit_ = timeline.clock.unit
        return timeline

    def _unwrap(self, X: Any) -> Any:
        """Return later rows, once their columns are known to be those of fit."""
        check_is_fitted(self)
        data = as_two_dimensional(X)
        validate_columns(self, data, reset=False)
        self._check_order(data, [self._time_position, *self._passed])
        return data

    def _read(self, X: Any) -> Table:
        return read_table(self._unwrap(X), self._time_position, self._passed)

    def _check_order(self, data: Any, others: list[int | None]) -> None:
        """Refuse moved columns. scikit-learn checks only names that are strings."""
        labels, names = names_of(data), self._series_names
        series = [label for j, label in enumerate(labels) if j not in others]
        if series != names and set(labels) >= set(names):
            raise ValueError(
                f"The columns must be in the order of fit, where the series were "
                f"{names[:10]}; got {labels[:10]}."
            )

    @property
    def _passed_out(self) -> list[int]:
        """The covariates' positions, once the time column is dropped."""
        time = np.inf if self._time_position is None else self._time_position
        return [j - int(j > time) for j in self._passed]

    def _output(self, table: Table, values: Array, is_kept: Array | None = None) -> Any:
        """Return some series' values, with the covariates in their places between."""
        if not self._passed:
            kept = values if is_kept is None else values[:, is_kept]
            return with_index(kept, table.index, self)
        columns = list(zip(table.names, values.T, strict=True))
        for place, item in zip(self._passed_out, table.covariates.items(), strict=True):
            columns.insert(place, item)
        dropped = () if is_kept is None else set(compress(table.names, ~is_kept))
        named = {name: column for name, column in columns if name not in dropped}
        return contain(
            next(iter(table.covariates.values())), named, library_wanted(self)
        )

    def _without_time(self, names: Array) -> Array:
        position = self._time_position
        return names if position is None else np.delete(names, position)


def marked_rows(data: Any, time_position: int | None) -> Table:
    """Return X's times, and marks by which its first rows can be known again."""
    head, marks = rows_of(data, slice(N_EXAMINED)), np.zeros((data.shape[0], 1))
    if time_position is None and data.shape[1]:
        columns = (cells_of(column_of(head, j)) for j in range(data.shape[1]))
        rows = zip(*(_comparable(column) for column in columns), strict=True)
        marks[: head.shape[0], 0] = [zlib.crc32(repr(row).encode()) for row in rows]
    times = None if time_position is None else column_of(data, time_position)
    return Table(marks, ["y"], times, index_of(data))


def with_target(rows: Table, values: Array) -> Table:
    """Put the target in the place of the marks."""
    if len(values) != len(rows.values):
        raise ValueError(
            f"X has {len(rows.values)} rows and y has {len(values)}. Give one target "
            "for each row."
        )
    return replace(rows, values=values)


def _comparable(column: Array) -> list[Any]:
    """Return cells that print alike whatever their numeric type."""
    is_numeric = column.dtype.kind in "biuf"
    with np.errstate(over="ignore"):
        cells: list[Any] = (
            column.astype(np.float32) if is_numeric else column
        ).tolist()
    return cells
