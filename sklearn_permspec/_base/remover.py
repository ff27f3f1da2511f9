"""What the two removers share: placing rows in time, and the methods that need it."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import check_is_fitted

from .._calendar.timestamps import Timestamps
from .._io.containers import cells_of
from .._io.frames import side_by_side
from .._io.messages import warn
from .._io.parameters import check_array_start
from .._io.placement import Located, Match, Move, Placement, placement_state
from .._io.table import Table, as_two_dimensional, read_table
from .._io.timeline import Timeline
from .._utils.covariates import Covariate
from .._utils.digest import Digest
from .._utils.numerics import Array
from .estimator import SeriesEstimator

Remover = TypeVar("Remover", bound="BaseRemover")

# Where each remover's last `transform` moved its rows, for `inverse_transform` to undo.
# That is no part of the fit, so it is neither an attribute nor stored.
_last_moves: "WeakKeyDictionary[BaseRemover, Move]" = WeakKeyDictionary()


class Model(Protocol):
    """What a remover has found, applied to values of shape (n_rows, n_series)."""

    placement: Placement
    is_empty: bool

    def remove(self, values: Array, timestamps: Timestamps) -> Array:
        """Take it out."""

    def restore(self, values: Array, timestamps: Timestamps) -> Array:
        """Put it back."""

    def curve_at(self, timestamps: Timestamps) -> Array:
        """Evaluate it."""

    def scores(self, values: Array, timestamps: Timestamps) -> list[float]:
        """Score each column that has enough values."""

    def matches(self, values: Array, grid: Timestamps) -> Iterator[Match]:
        """Yield each column that has a curve, with that curve at other times."""


class BaseRemover(OneToOneFeatureMixin, TransformerMixin, SeriesEstimator):
    """A transformer that takes periodic signals out of each column."""

    __metadata_request__inverse_transform = {"times": True}  # noqa: RUF012
    # A pipeline passes sample_weight=None, which its last step must know of.
    __metadata_request__score = {"times": True, "sample_weight": None}  # noqa: RUF012

    array_start: int | str
    max_signals: int
    stop_reasons_: Array
    _state: dict[str, Any]

    @abstractmethod
    def _check_parameters(self) -> Any:
        """Return the parameters, checked, in the form that `_find` takes."""

    @abstractmethod
    def _find(self, settings: Any, table: Table, timeline: Timeline) -> Any:
        """Search the columns, and return what `_store` takes."""

    @abstractmethod
    def _store(self, found: Any, timeline: Timeline) -> None:
        """Set `_state` and the public attributes."""

    @abstractmethod
    def _build_model(self) -> Model:
        """Rebuild the model from `_state`."""

    def fit(
        self: Remover, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
    ) -> Remover:
        """Find the signals in every column.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps.
            If given here, the other methods need it too.
        errors : array-like, default=None
            The standard error of each row, or of each value. Rows count by 1 / error².

        Returns
        -------
        self : object
            The fitted remover.
        """
        self._fit(X, times, errors)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
    ) -> Any:
        """Fit, and return what is left of the training rows.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.
        errors : array-like, default=None
            As in `fit`.

        Returns
        -------
        residual : ndarray of shape (n_timepoints, n_series)
            As from `transform`.
        """
        return self._output(*self._fit(X, times, errors))

    def transform(self, X: Any, *, times: Any = None) -> Any:
        """Take out what was found, at each row's time.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column` or a pandas index. Rows with
            neither are even steps, which `array_start` places.

        Returns
        -------
        residual : ndarray of shape (n_timepoints, n_series)
            Each column keeps its level. Where nothing was found, it is unchanged.
        """
        table, model, (timestamps, fits, is_moved) = self._read_and_locate(X, times)
        values = model.remove(table.values, timestamps) if fits else table.values.copy()
        _last_moves.pop(self, None)
        if is_moved:
            _last_moves[self] = Move(Digest.of(values), timestamps)
        return self._output(table, values)

    def inverse_transform(self, X: Any, *, times: Any = None) -> Array:
        """Put back what `transform` takes out.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_series)
            Residuals. After a fit with `time_column`, either put that column back in
            its place or pass `times`.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        X_original : ndarray of shape (n_timepoints, n_series)
            The series, without any time column.
        """
        model = self._model()
        data, count = as_two_dimensional(X), len(self._series_names) + len(self._passed)
        position, passed = self._time_position, self._passed
        if data.shape[1] == count:
            position, passed = None, self._passed_out
        if data.shape[1] not in (self.n_features_in_, count):
            raise ValueError(
                f"X has {data.shape[1]} features, but {type(self).__name__} is "
                f"expecting {count} features as input."
            )
        self._check_order(data, [position, *passed])
        table = read_table(data, position, passed)
        start = check_array_start(self.array_start)
        timestamps = model.placement.locate_residuals(
            table, times, start, _last_moves.get(self), matters=not model.is_empty
        )
        restored = list(model.restore(table.values, timestamps).T)
        for place, column in zip(
            self._passed_out, table.covariates.values(), strict=True
        ):
            restored.insert(place, cells_of(column))
        return side_by_side(restored, data.shape[0])

    def reconstruct(self, times: Any, *, elapsed: bool = False) -> Array:
        """Evaluate what was found, at any times.

        Parameters
        ----------
        times : array-like of shape (n_times,)
            Of the kind seen in `fit`; row numbers, if it saw none.
        elapsed : bool, default=False
            If True, `times` are numbers such as `locate` returns.

        Returns
        -------
        curve : ndarray of shape (n_times, n_series)
            For sinusoids, their sum with the level and the trend. For cycles, their
            offsets, or their factors in a multiplicative column.
        """
        model = self._model()
        return model.curve_at(model.placement.timeline.read(times, is_elapsed=elapsed))

    def locate(self, X: Any, *, times: Any = None, as_dates: bool = False) -> Array:
        """Return the time that `transform` gives each row.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.
        as_dates : bool, default=False
            Give the times as `fit` saw them: local dates, or numbers from their own
            zero.

        Returns
        -------
        times : ndarray of shape (n_timepoints,)
            By default, since the earliest training row, in `time_unit_`.
        """
        _, model, (timestamps, _, _) = self._read_and_locate(X, times, warns=False)
        if as_dates:
            return model.placement.timeline.clock.as_given(timestamps)
        return timestamps.times.copy()

    def score(self, X: Any, y: Any = None, *, times: Any = None) -> float:
        """Measure how much of the data is explained, on average over the columns.

        It is the share of the one-step error variance that removal takes away, so it
        ignores the level, where R² would mostly measure the trend. It is 0 if nothing
        was found, and lower for each signal that does not pay on these rows.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        score : float
            At most 1. Gaps, and columns with fewer than two values, are left out.
        """
        table, model, (timestamps, fits, _) = self._read_and_locate(X, times)
        if not fits:
            return 0.0
        scores = model.scores(table.values, timestamps)
        if not scores:
            warn(
                "A score needs at least two values in some column.",
                UndefinedMetricWarning,
            )
            return np.nan
        return float(np.mean(scores))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns: all but the time column.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. By default, those seen in `fit`, or "x0", "x1" and so on.

        Returns
        -------
        feature_names_out : ndarray of str objects
            One name for each series.
        """
        return self._without_time(super().get_feature_names_out(input_features))

    def _fit(
        self, X: Any, times: Any, errors: Any, beside: dict[str, Any] | None = None
    ) -> tuple[Table, Array]:
        """Fit, and return the residuals. Covariates `beside` X are not needed again."""
        check_array_start(self.array_start)
        settings = self._check_parameters()
        with self._all_or_nothing():
            table, timeline = self._read_training(X, times, errors)
            table = replace(table, covariates=table.covariates | (beside or {}))
            found = self._find(settings, table, timeline)
            self._store(found, timeline)
            residuals = self._store_rows(table.values, timeline)
        _last_moves.pop(self, None)
        return table, residuals

    def _store_rows(self, values: Array, timeline: Timeline) -> Array:
        """Store how to know the rows and their residuals again, and return those."""
        self._state |= placement_state(timeline, values)
        residuals = self._build_model().remove(values, timeline.timestamps)
        self._state |= placement_state(timeline, values, residuals)
        return residuals

    def _model(self) -> Model:
        check_is_fitted(self)
        return self._build_model()

    def _read_and_locate(
        self, X: Any, times: Any, *, warns: bool = True
    ) -> tuple[Table, Model, Located]:
        table, model = self._read(X), self._model()
        start, matters = (
            check_array_start(self.array_start),
            warns and not model.is_empty,
        )
        located = model.placement.locate_by_values(
            table, times, start, model.matches, matters=matters
        )
        return table, model, located


def fit_beside(
    remover: BaseRemover, X: Any, times: Any, covariates: dict[str, Covariate]
) -> None:
    """Fit a remover with covariates that are not in X, and that it will not ask for."""
    remover._fit(X, times, None, covariates)


def model_of(remover: BaseRemover) -> Model:
    """Return what a fitted remover has found, for a meta-estimator to apply."""
    return remover._model()
