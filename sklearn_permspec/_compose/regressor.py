"""A regressor beside the target's cycles and its level."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    column_or_1d,
)

from .._base.estimator import StoredEstimator, marked_rows, with_target
from .._base.history import History, admitted
from .._base.remover import BaseRemover, Model, fit_beside, model_of
from .._base.tables import plain
from .._cycles.fitted.model import CycleModel
from .._cycles.fitted.season import Season
from .._cycles.remover import IterativeCycleRemover, taken_in
from .._io.containers import cells_of, column_of, columns_of, native, unwrap
from .._io.frames import validate_columns
from .._io.messages import holding_alerts
from .._io.parameters import check_choice
from .._io.placement import FeaturePlacement, seen_up_to
from .._io.table import (
    as_two_dimensional,
    find_time_column,
    read_covariate,
)
from .._utils.covariates import Covariate
from .._utils.numerics import Array
from .rows import TrainingRows, held_out_error
from .target import Target, slow_and_stray, slow_level

_CYCLES_ALONE = {
    "model": "additive",
    "wandering": False,
    "calendar_effects": False,
    "holidays": None,
    "detrend": False,
    "verbose": 0,
}
_FIT_AGAIN = (
    "{} needs a fit to three times or more, by this version of sklearn-permspec. Fit "
    "the regressor again."
)


class CycleAdjustedRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Forecast from the target's cycles, its level, and a regressor on the features.

    The cycles are fitted with the features as covariates. The regressor then predicts
    what the cycles and a slow level leave, and what it leaves in turn is carried into
    later rows. Each row's time is read from `X`, so predictions are in phase after a
    gap, on the training rows and in any order.

    Parameters
    ----------
    regressor : regressor, default=None
        It sees the columns of `X` as they came, but for `time_column`; if `X` holds
        nothing else, it sees one constant column. It alone decides how predictions
        depend on them. By default, ``LinearRegression()`` with a smooth curve added for
        each feature, in logs if the cycles are factors.
    remover : IterativeCycleRemover or IterativeSinusoidRemover, default=None
        Fitted to the target. By default, ``IterativeCycleRemover(random_state=0)``.
    level : bool, default=True
        Take a slow level out of the regressor's target, and carry it with a damped
        trend into the rows predicted.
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

    remover_: Any
    _history: dict[str, Any]
    _state: dict[str, Any] | None  # Where the training rows lay, if they had no times.

    __metadata_request__fit = {"sample_weight": True, "errors": False}  # noqa: RUF012
    __metadata_request__partial_fit = {"times": True}  # noqa: RUF012
    __metadata_request__predict = {"times": True}  # noqa: RUF012
    __metadata_request__score = {"times": True}  # noqa: RUF012

    def __init__(
        self,
        regressor: Any = None,
        *,
        remover: Any = None,
        level: bool = True,
        time_column: str | int | None = None,
    ) -> None:
        self.regressor = regressor
        self.remover = remover
        self.level = level
        self.time_column = time_column

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self._part("regressor"))
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        return tags

    def get_metadata_routing(self) -> MetadataRouter:
        """Return what it requests itself, and what the regressor does.

        Returns
        -------
        routing : MetadataRouter
            A regressor that says nothing of `sample_weight` gets it.
        """
        requests = get_routing_for_object(self._part("regressor"))  # A copy.
        own = self._get_metadata_request().fit.requests["sample_weight"]
        asked = requests.fit.requests if isinstance(requests, MetadataRequest) else {}
        if "sample_weight" in asked and (
            asked["sample_weight"] is None or own is not True
        ):
            requests.fit.add_request(param="sample_weight", alias=own)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(regressor=requests, method_mapping=mapping)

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
                setattr(self, name, params.pop(name, getattr(self, name)))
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
            For the regressor. Rows with a weight of 0 are gaps.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times, if `X` lacks them. The other methods then need it too.
        **params : dict
            For the regressor's `fit`.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        remover = self._checked_remover()
        check_choice(self.level, "level", (True, False))
        params = self._routed(sample_weight, params)
        with self._all_or_nothing():
            rows, given = self._read_training(X, y, times, params)
            elapsed = self._fit_remover(remover, rows, given)
            target, left = self._fit_regressor(rows, given, elapsed)
            left = left - self._fit_second_remover(rows, given, left)
            self._target = plain(self._with_level(target, rows, elapsed, left))
        return self

    def partial_fit(
        self, X: Any, y: Any, *, times: Any = None
    ) -> "CycleAdjustedRegressor":
        """Take in later rows, at a cost that does not grow. The first call is `fit`.

        The level moves, and the remover takes the rows in too. The regressor stays as
        it is. A call that fails changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`. Rows no later than the last one seen are
            skipped, with a warning unless they were seen before. Rows with no times
            follow that one.
        y : array-like of shape (n_timepoints,)
            The target.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.

        Returns
        -------
        self : object
            The updated regressor.
        """
        if not hasattr(self, "regressor_"):
            self.fit(X, y, times=times)
            if self._state is not None:
                self._state = seen_up_to(self._state, History(**self._history).latest)
            return self
        data, target = self._unwrap(X, reset=False), Target.from_state(self._target)
        rows, model = marked_rows(data, self._time_position), model_of(self.remover_)
        values = with_target(rows, self._read_target(y)).values
        if len(model.placement.timeline.times) < 3:
            raise ValueError(_FIT_AGAIN.format("partial_fit"))
        given = self._placement().times_of_stream(rows, times)
        timestamps = model.placement.timeline.read(given, is_elapsed=False)
        [history], new = admitted(
            [self._history], timestamps.times, values, model.placement.mean_step, ["y"]
        )
        covariates, season = self._read_covariates(data), _season_of(model)
        expected, beyond = self._from_features(data, given, target, season, covariates)
        remover = self.remover_
        if season is None:
            adjusted = model.remove(new, timestamps)
        else:
            remover, adjusted = taken_in(remover, new, timestamps, covariates)
        left = target.for_stream(season).scaled(adjusted[:, 0], beyond) - expected
        is_new = ~np.isnan(left)
        if is_new.any():
            target = target.updated(
                timestamps.times[is_new], left[is_new], values[is_new, 0]
            )
        self.remover_, self._target = remover, plain(target)
        self._history = plain(history)
        if self._state is not None:
            self._state = seen_up_to(self._state, history.latest)
        return self

    def predict(self, X: Any, *, times: Any = None, return_std: bool = False) -> Any:
        """Predict each row from its features and its time.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.
        return_std : bool, default=False
            Also return each prediction's standard deviation.

        Returns
        -------
        y : ndarray of shape (n_timepoints,)
            The predictions. They stop at 0 or 1 if the training rows press against
            that.
        y_std : ndarray of shape (n_timepoints,)
            With `return_std`: the error at each horizon, on training rows that a copy
            of the regressor did not see.
        """
        check_is_fitted(self)
        data = self._unwrap(X, reset=False)
        target, model = Target.from_state(self._target), model_of(self.remover_)
        given = self._placement().times_of(
            marked_rows(data, self._time_position),
            times,
            self.remover_.array_start,
            matters=target.carries or bool(self.remover_.n_signals_[0]),
            is_numeric=self.remover_.time_unit_ is None,
        )
        season = _season_of(model)
        timestamps = model.placement.timeline.read(given, is_elapsed=False)
        if return_std and target.level is None:
            raise ValueError(_FIT_AGAIN.format("return_std"))
        covariates = self._read_covariates(data) if target.is_split else []
        scaled, beyond = self._from_features(data, given, target, season, covariates)
        level, std = target.carried(timestamps.times)
        scaled = scaled + level

        def restored(values: Array) -> Array:
            adjusted = target.adjusted(values, beyond)[:, None]
            return np.ravel(model.restore(adjusted, timestamps))

        y = np.clip(restored(scaled), *target.bounds)
        if not return_std:
            return y
        if season is None or not season.is_multiplicative:
            return y, std
        return y, (restored(scaled + std) - restored(scaled - std)) / 2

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

    def _routed(self, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters of the regressor's `fit`."""
        if sample_weight is not None:
            params = params | {"sample_weight": sample_weight}
        if not (params and get_config()["enable_metadata_routing"]):
            return params
        return dict(process_routing(self, "fit", **params)["regressor"]["fit"])

    def _read_training(
        self, X: Any, y: Any, times: Any, params: dict[str, Any]
    ) -> tuple[TrainingRows, Any]:
        """Return the rows that count, and the times of all, for the remover."""
        data = self._unwrap(X, reset=True)
        self._time_position = find_time_column(data, self.time_column)
        marked = marked_rows(data, self._time_position)
        values = with_target(marked, self._read_target(y)).values
        placement, given = FeaturePlacement.fit(marked, times)
        self._source, self._state = placement.source, placement.state
        marks = None if placement.state is None else marked.values
        return TrainingRows.of(data, values, params, self._time_position, marks), given

    def _fit_remover(self, remover: Any, rows: TrainingRows, given: Any) -> Array:
        """Fit the cycles with the features, and return the rows' elapsed times."""
        fit_beside(remover, rows.as_series(rows.y), given, rows.covariates_beside())
        self.remover_ = remover
        self._covariates = {j: column.name for j, column in rows.covariates.items()}
        elapsed = model_of(remover).placement.timeline.times
        self._history = plain(History.of(elapsed, rows.given))
        return np.asarray(elapsed[rows.kept])

    def _fit_regressor(
        self, rows: TrainingRows, given: Any, elapsed: Array
    ) -> tuple[Target, Array]:
        """Fit the regressor, and return what it leaves of the rows, with their level.

        A level that was fitted without some of the features would take from them, so
        there is one only if all of them were fitted with the cycles.
        """
        adjusted = self.remover_.transform(rows.given[:, None], times=given)
        adjusted = np.asarray(adjusted)[rows.kept, 0]
        season = _season_of(model_of(self.remover_))
        covariates, n_rows = self._read_covariates(rows.data), len(rows.y)
        target, (slow, stray) = Target(), np.zeros((2, n_rows))
        if rows.has_all:
            if self.regressor is None:
                target = Target.split(adjusted[elapsed.argsort()], season)
            rest = target.unexplained(adjusted, season, covariates)
            slow, stray = slow_and_stray(elapsed, rest)
        whole = target.scaled(adjusted) - target.bends(season, covariates, n_rows)[0]
        seen = whole - stray - slow if self.level else whole - stray
        target = target.suited_to(seen, rows.y)
        regressor, seen = self._part("regressor"), seen + target.lift

        self.regressor_ = clone(regressor).fit(
            self._features(rows.data), seen.copy(), **rows.params
        )
        predicted = np.ravel(self.regressor_.predict(self._features(rows.data)))
        if self.regressor is not None:  # It may overfit, as a line hardly can.
            features = self._features(rows.data)
            unseen = held_out_error(regressor, features, seen, elapsed, rows.params)
            excess = max(unseen**2 - np.var(seen - predicted), 0) ** 0.5
            target = replace(target, excess=excess)
        return target, whole + target.lift - predicted

    def _fit_second_remover(self, rows: TrainingRows, given: Any, left: Array) -> Array:
        """Find cycles in what the regressor left, and return them in the rows.

        A column that stood for a cycle may have been ignored, or taken for a number.
        """
        self._second_remover = None
        may_miss = any(
            column.levels or self.regressor is not None
            for column in rows.covariates.values()
        )
        if may_miss and isinstance(self.remover_, IterativeCycleRemover):
            second = clone(self.remover_).set_params(**_CYCLES_ALONE)
            # It looks at the same rows again, so it takes only what is beyond doubt.
            second.alpha = min(second.alpha, 2 / (second.n_permutations + 1))
            with holding_alerts():  # The first has said what there is to say.
                second.fit(rows.as_series(left), times=given)
            if second.n_signals_[0]:
                self._second_remover = second
        return np.asarray(self._second_curve(given)[rows.kept])

    def _with_level(
        self, target: Target, rows: TrainingRows, elapsed: Array, left: Array
    ) -> Target:
        elapsed, left, weights = (
            x[rows.is_timed] for x in (elapsed, left, rows.weights)
        )
        # Rows with no times may be in no order, unless they plainly keep a level.
        is_ordered = self._state is None or np.ptp(slow_level(left)) > 0
        target = target.with_level(elapsed, left, weights, rows.y)
        return replace(target, carries=bool(self.level and is_ordered))

    def _second_curve(self, given: Any) -> Array:
        second = self._second_remover
        return np.ravel(second.reconstruct(given)) if second else np.zeros(len(given))

    def _from_features(
        self,
        data: Any,
        given: Any,
        target: Target,
        season: Season | None,
        covariates: list[Covariate],
    ) -> tuple[Array, Array]:
        """Return a scaled forecast with no level, and its part beyond the range."""
        scaled = np.ravel(self.regressor_.predict(self._features(data)))
        bends, beyond = target.bends(season, covariates, len(scaled))
        return scaled + bends - target.lift + self._second_curve(given), beyond

    def _read_covariates(self, data: Any) -> list[Covariate]:
        return [
            read_covariate(n, column_of(data, j)) for j, n in self._covariates.items()
        ]

    def _part(self, name: str) -> Any:
        part = getattr(self, name)
        if part is not None:
            return part
        if name == "regressor":
            return LinearRegression()
        return IterativeCycleRemover(random_state=0)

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
        if remover.get_params()["covariates"] is not None:
            raise ValueError(
                "The remover has covariates, but gets all the columns of X as those. "
                "Leave covariates=None."
            )
        return clone(remover).set_params(time_column=None)

    def _unwrap(self, X: Any, *, reset: bool) -> Any:
        data = as_two_dimensional(X, needs_column=False)
        validate_columns(self, data, reset=reset)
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
        if not kept:
            return np.zeros((data.shape[0], 1))
        # A regressor may write to it.
        return copy.deepcopy(native(columns_of(data, kept)))

    def _placement(self) -> FeaturePlacement:
        return FeaturePlacement(self._source, self._state)


def _season_of(model: Model) -> Season | None:
    """Return the target's season, if the remover is one of cycles."""
    return model.seasons[0] if isinstance(model, CycleModel) else None
