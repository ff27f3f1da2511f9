"""A regressor for the adjusted target, whose predictions get their cycles back."""

from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from .._cycles.remover import IterativeCycleRemover
from .._estimators.base import StoredEstimator
from .._estimators.remover import BaseRemover
from .._estimators.row_marks import marked_rows, with_target
from .._input.axis.placement import Placement, placement_state
from .._input.axis.timeline import REMEDIES, Timeline
from .._input.containers.indexes import warn_of_labels
from .._input.containers.row_times import counts_rows, find_times
from .._input.containers.table import Table, as_two_dimensional, find_time_column
from .._input.containers.unwrap import cells_of, columns_of, native, unwrap
from .._numerics.arrays import Array


class CycleAdjustedRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Regress on the target with its cycles out, and put them back in each prediction.

    Each row's time is read from `X`, so predictions are in phase after a gap, on the
    training rows and in any order.

    Parameters
    ----------
    regressor : regressor, default=None
        Fitted to the adjusted target. By default, ``LinearRegression()``. It does not
        see `time_column`; if `X` holds nothing else, it sees one constant column.
    remover : IterativeCycleRemover or IterativeSinusoidRemover, default=None
        Fitted to the target. By default, ``IterativeCycleRemover(random_state=0)``.
    time_column : str or int, default=None
        The name or position of a column that holds the times. By default, a pandas
        index. Rows with neither follow the training rows, unless they begin with them.

    Attributes
    ----------
    regressor_ : regressor
        The fitted clone.
    remover_ : IterativeCycleRemover or IterativeSinusoidRemover
        The fitted clone. Its methods need ``times=``.
    n_features_in_ : int
        The number of columns seen in `fit`, the time column included.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    See Also
    --------
    CycleFeatures : Give the regressor the cycles as columns instead.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_permspec import CycleAdjustedRegressor
    >>> X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=140)})
    >>> y = np.random.default_rng(0).normal(20 + 8 * (X["day"].dt.day_of_week > 4), 0.2)
    >>> model = CycleAdjustedRegressor(time_column="day").fit(X[:100], y[:100])
    >>> model.predict(X[108:112]).round().tolist()
    [20.0, 20.0, 28.0, 28.0]
    """

    __metadata_request__fit = {"times": True, "sample_weight": True}  # noqa: RUF012
    __metadata_request__predict = {"times": True}  # noqa: RUF012
    __metadata_request__score = {"times": True}  # noqa: RUF012

    def __init__(
        self,
        regressor: Any = None,
        *,
        remover: Any = None,
        time_column: str | int | None = None,
    ) -> None:
        self.regressor = regressor
        self.remover = remover
        self.time_column = time_column

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self._part("regressor"))
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        return tags

    def set_params(self, **params: Any) -> "CycleAdjustedRegressor":
        """Set parameters, those of the default regressor and remover among them.

        Parameters
        ----------
        **params : dict
            Such as ``remover__alpha=0.01``.

        Returns
        -------
        self : object
            The estimator.
        """
        for name in ("regressor", "remover"):
            if any(key.startswith(f"{name}__") for key in params):
                setattr(self, name, self._part(name))
        super().set_params(**params)
        return self

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        times: Any = None,
        **params: Any,
    ) -> "CycleAdjustedRegressor":
        """Fit the remover to the target, and the regressor to what is left.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            The features, with the rows' times.
        y : array-like of shape (n_timepoints,)
            The target. Drop the rows where it is missing: their times leave the gap.
        sample_weight : array-like of shape (n_timepoints,), default=None
            For the regressor.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times, if `X` lacks them. The other methods then need it too.
        **params : dict
            For the regressor's `fit`.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        regressor, remover = clone(self._part("regressor")), self._checked_remover()
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        with self._all_or_nothing():
            data = self._unwrap(X, reset=True)
            self._time_position = find_time_column(data, self.time_column)
            rows = marked_rows(data, self._time_position)
            target = with_target(rows, self._read_target(y)).values
            self._source, given = find_times(rows, times)
            self._state = None
            if self._source == "index":
                warn_of_labels(rows.index)
            if given is None or (self._source == "index" and counts_rows(given)):
                timeline = Timeline.from_stamps("rows", None, len(target), None)
                self._state, given = placement_state(timeline, rows), timeline.times
            adjusted = np.asarray(remover.fit_transform(target, times=given))[:, 0]
            self.remover_ = remover
            self.regressor_ = regressor.fit(self._features(data), adjusted, **params)
        return self

    def predict(self, X: Any, *, times: Any = None) -> Array:
        """Predict the adjusted target, and put the cycles back at each row's time.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.

        Returns
        -------
        y : ndarray of shape (n_timepoints,)
            The predictions.
        """
        check_is_fitted(self)
        data = self._unwrap(X, reset=False)
        adjusted = np.reshape(self.regressor_.predict(self._features(data)), (-1, 1))
        given = self._times(marked_rows(data, self._time_position), times)
        return np.asarray(self.remover_.inverse_transform(adjusted, times=given))[:, 0]

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None
    ) -> float:
        """Return the R² of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            As in `predict`.
        y : array-like of shape (n_timepoints,)
            The true target.
        sample_weight : array-like of shape (n_timepoints,), default=None
            How much each row counts.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.

        Returns
        -------
        score : float
            At most 1.
        """
        return float(
            r2_score(y, self.predict(X, times=times), sample_weight=sample_weight)
        )

    def _part(self, name: str) -> Any:
        part = getattr(self, name)
        if part is not None:
            return part
        return (
            LinearRegression()
            if name == "regressor"
            else IterativeCycleRemover(random_state=0)
        )

    def _checked_remover(self) -> Any:
        remover = self._part("remover")
        if not isinstance(remover, BaseRemover):
            raise TypeError(
                "remover must be None, an IterativeCycleRemover or an "
                f"IterativeSinusoidRemover; got {remover!r}."
            )
        if remover.time_column not in (None, self.time_column):
            raise ValueError(
                f"The remover has time_column={remover.time_column!r}, but sees only "
                "y. Give time_column to CycleAdjustedRegressor instead."
            )
        return clone(remover).set_params(time_column=None)

    def _unwrap(self, X: Any, *, reset: bool) -> Any:
        data = as_two_dimensional(X, needs_column=False)
        validate_data(self, native(data), reset=reset, skip_check_array=True)
        return data

    def _read_target(self, y: Any) -> Array:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        values = column_or_1d(cells_of(unwrap(y)), warn=True)
        return np.asarray(
            check_array(values[:, None], dtype=np.float64, input_name="y")
        )

    def _features(self, data: Any) -> Any:
        kept = [j for j in range(data.shape[1]) if j != self._time_position]
        return native(columns_of(data, kept)) if kept else np.zeros((data.shape[0], 1))

    def _times(self, rows: Table, times: Any) -> Any:
        if self._state is not None:
            swing = np.full(1, 1e-9 * self.remover_.n_signals_[0])
            placement = Placement.from_state(self._state, np.zeros(1), swing)
            return placement.locate(rows, times, self.remover_.array_start)[0].times
        given = find_times(rows, times)[1]
        if given is None or (self._source == "times" and times is None):
            raise ValueError(
                f"The training rows had times, so these need them too. {REMEDIES}, as "
                "in fit."
            )
        return given
