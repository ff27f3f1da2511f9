"""A regressor beside the target's cycles and its level."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from .._base.estimator import StoredEstimator, marked_rows, with_target
from .._base.remover import BaseRemover
from .._cycles.model import CycleModel
from .._cycles.remover import IterativeCycleRemover
from .._cycles.season import BOUNDS, Season
from .._io.containers import cells_of, column_of, columns_of, native, unwrap
from .._io.messages import warn
from .._io.parameters import check_choice
from .._io.placement import Placement, placement_state
from .._io.table import Table, as_two_dimensional, find_time_column, read_covariate
from .._io.timeline import REMEDIES, Timeline, counts_rows, find_times, warn_of_labels
from .._utils.numerics import Array
from .target import (
    Target,
    bearable_covariates,
    is_repeated,
    rows_that_count,
    slow_level,
    slow_part,
    without_gaps,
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
        By default, ``LinearRegression()``. It sees the columns of `X` as they came, but
        for `time_column`; if `X` holds nothing else, it sees one constant column.
    remover : IterativeCycleRemover or IterativeSinusoidRemover, default=None
        Fitted to the target. By default, ``IterativeCycleRemover(random_state=0)``.
    level : bool, default=True
        Carry the level and a damped trend into the rows predicted. The regressor's
        target then also lacks the bends in the covariates' curves, and is in logs,
        scaled to the unit of `y`, if the cycles are factors. With False, it is just
        the adjusted target.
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
        regressor = self._part("regressor")
        requests = getattr(get_routing_for_object(regressor), "fit", None)
        if getattr(requests, "requests", {}).get("sample_weight", False) is None:
            regressor = clone(regressor).set_fit_request(sample_weight=True)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(regressor=regressor, method_mapping=mapping)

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
            For the regressor. Rows with a weight of 0 are gaps for all the rest.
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
        has_level = check_choice(self.level, "level", (True, False))
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params) if params else None
            params = dict(routed["regressor"]["fit"]) if routed else {}
        with self._all_or_nothing():
            data = self._unwrap(X, reset=True)
            self._time_position = find_time_column(data, self.time_column)
            rows = marked_rows(data, self._time_position)
            values = with_target(rows, self._read_target(y)).values
            given = self._fit_times(rows, times)
            is_known = rows_that_count(params.get("sample_weight"), len(values))
            covariates, is_all = bearable_covariates(
                data, self._time_position, is_known
            )
            if not is_all and self._state is not None:
                is_known &= ~is_repeated(values, rows.values)
            self._covariates = {j: column.name for j, column in covariates.items()}
            beside = {c.name: without_gaps(c) for c in covariates.values()}
            remover._fit(
                np.where(is_known[:, None], values, np.nan), given, None, beside
            )
            self.remover_ = remover
            adjusted = np.asarray(remover.transform(values, times=given))[:, 0]

            # A level that was fitted without some of the features would take from them.
            target, season = Target(), self._season()
            if has_level and is_all:
                target = Target.of(adjusted, season)
            whole, bends = target.effects(season, [*covariates.values()], len(values))
            scaled, elapsed = target.scaled(adjusted), self._elapsed(given)
            slow = slow_part(elapsed, scaled - whole, is_known) * target.is_split
            features = self._features(data)
            target = target.lifted(scaled - bends - slow, values)
            seen = scaled - bends - slow + target.lift
            self.regressor_ = regressor.fit(features, seen, **params)

            left = (seen + slow - np.ravel(self.regressor_.predict(features)))[is_known]
            # Rows with no times may be in no order, unless they plainly keep a level.
            is_ordered = self._state is None or np.ptp(slow_level(left)) > 0
            target = replace(target, carries=bool(has_level and is_ordered))
            self._target = asdict(target.with_level(elapsed[is_known], left))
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
            The predictions. Those of counts are never negative, and those of shares lie
            from 0 to 1.
        y_std : ndarray of shape (n_timepoints,)
            With `return_std`: the error that the training rows show at each horizon.
        """
        check_is_fitted(self)
        data = self._unwrap(X, reset=False)
        scaled = np.ravel(self.regressor_.predict(self._features(data)))
        given = self._times(marked_rows(data, self._time_position), times)
        target, season = Target.from_state(self._target), self._season()
        if return_std and target.level is None:
            raise ValueError(
                "return_std needs a fit to three times or more, by this version of "
                "sklearn-permspec. Fit the regressor again."
            )
        if target.is_split:
            names = self._covariates.items()
            covariates = [read_covariate(name, column_of(data, j)) for j, name in names]
            scaled = scaled + target.effects(season, covariates, len(scaled))[1]
        level, std = target.level.at(self._elapsed(given)) if target.level else (0, 0)
        scaled = scaled - target.lift + level * target.carries

        def restored(values: Array) -> Array:
            adjusted = target.adjusted(values)[:, None]
            return np.asarray(self.remover_.inverse_transform(adjusted, times=given))[
                :, 0
            ]

        y = np.clip(restored(scaled), *BOUNDS[season.support if season else "any"])
        if not return_std:
            return y
        # A level that is not carried is missed by its whole size.
        std = np.hypot(std, level * (not target.carries))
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
        if remover.get_params()["covariates"] is not None:
            raise ValueError(
                "The remover has covariates, but gets all the columns of X as those. "
                "Leave covariates=None."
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

    def _season(self) -> Season | None:
        model = self.remover_._model()
        return model.seasons[0] if isinstance(model, CycleModel) else None

    def _elapsed(self, given: Any) -> Array:
        timeline = self.remover_._model().placement.timeline
        return np.asarray(timeline.read(given, is_elapsed=False).times)

    def _fit_times(self, rows: Table, times: Any) -> Any:
        self._source, given = find_times(rows, times)
        self._state = None
        if self._source == "index":
            warn_of_labels(rows.index)
        if given is None or (self._source == "index" and counts_rows(given)):
            timeline = Timeline.from_stamps("rows", None, len(rows.values), None)
            self._state, given = placement_state(timeline, rows.values), timeline.times
        return given

    def _times(self, rows: Table, times: Any) -> Any:
        source, given = find_times(rows, times)
        is_bare = given is None or (source == "index" and counts_rows(given))
        matters = self.remover_.n_signals_[0] or self._target["carries"]
        if self._state is not None:
            placement = Placement.from_state(self._state)
            located = placement.locate(rows, times, self.remover_.array_start)[0].times
            is_as_many = len(located) == len(placement.timeline.times)
            if (
                matters
                and is_bare
                and is_as_many
                and located[0] > 0
                and self.remover_.array_start == "auto"
            ):
                warn(
                    "These rows carry no times, so they are taken to follow the "
                    "training rows. They are just as many, though: if they are those "
                    "rows with a column changed, as in permutation_importance, they "
                    f"are out of phase, and every column seems to matter. {REMEDIES}."
                )
            return located
        if given is None or (self._source == "times" and times is None):
            raise ValueError(
                f"The training rows had times, so these need them too. {REMEDIES}, as "
                "in fit."
            )
        if (
            matters
            and is_bare
            and self._source == "index"
            and self.remover_.time_unit_ is None
        ):
            warn(
                "The training rows' index was read as their times, and this one counts "
                "from 0, as after reset_index. It is read as times too, so the "
                f"predictions may be out of phase. {REMEDIES}."
            )
        return given
