"""What the estimators share: reading input, and fitting all or nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._input.parameters import RandomStateLike, check_options
from ._input.table import Table, as_two_dimensional, find_time_column, read_table
from ._input.timeline import Timeline
from ._numerics.arrays import Array
from ._numerics.options import Options
from ._numerics.sampling import PeriodRange

# Raise this, and migrate in __setstate__, whenever the fitted state changes shape.
FORMAT_VERSION = 1


class SeriesEstimator(BaseEstimator):
    """An estimator whose rows are times and whose columns are series."""

    # With metadata routing on, `times` arrives without a call to set_*_request.
    __metadata_request__fit = {"times": True}  # noqa: RUF012
    __metadata_request__transform = {"times": True}  # noqa: RUF012

    n_permutations: int
    statistic: str
    oversample: int
    noise: str
    period_range: PeriodRange | None
    time_column: str | int | None
    time_unit: str | None
    random_state: RandomStateLike

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved by a later sklearn-permspec. "
                "Upgrade the package to load it."
            )
        super().__setstate__(state)

    @property
    def series_names_(self) -> list[str]:
        """The name of each column but the time column, or "x0", "x1" and so on."""
        return list(self._series_names)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore the previous fit, or none, if this one fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _check_options(self) -> Options:
        return check_options(
            n_permutations=self.n_permutations,
            statistic=self.statistic,
            oversample=self.oversample,
            noise=self.noise,
            period_range=self.period_range,
            periods=None,
            random_state=self.random_state,
        )

    def _read_training(self, X: Any, times: Any) -> tuple[Table, Timeline]:
        data = as_two_dimensional(X)
        validate_data(self, data, reset=True, skip_check_array=True)
        self._time_position = find_time_column(data, self.time_column)
        table = read_table(data, self._time_position)
        timeline = Timeline.from_table(table, times, self.time_unit)
        self.time_unit_ = timeline.clock.unit
        self._series_names = table.names
        self._format_version = FORMAT_VERSION
        return table, timeline

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        data = as_two_dimensional(X)
        validate_data(self, data, reset=False, skip_check_array=True)
        table = read_table(data, self._time_position)
        self._check_order(table)
        return table

    def _check_order(self, table: Table) -> None:
        """Refuse moved columns. scikit-learn checks only names that are strings."""
        names = self._series_names
        if table.names != names and set(table.names) == set(names):
            raise ValueError(
                f"The columns must be in the order of fit: {names[:10]}; got "
                f"{table.names[:10]}."
            )

    def _without_time(self, names: Array) -> Array:
        position = self._time_position
        return names if position is None else np.delete(names, position)
