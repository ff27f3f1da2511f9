"""One estimator for each group of a long table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import (
    MetaEstimatorMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
    is_regressor,
)
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import StoredEstimator
from .._io.frames import Grouping, contain, library_of, library_wanted, validate_columns
from .._io.messages import name_columns
from .._io.parameters import check_choice, check_runner
from .._io.table import as_two_dimensional
from .._utils.numerics import Array
from .._utils.parallel import Runner
from .groups import Task, make_tasks, run_tasks, spare
from .outputs import (
    gather,
    lacking_value,
    names_out,
    own_columns,
    stacked_by_group,
    table_order,
    with_originals,
    with_output,
)

_METHODS = (
    "fit",
    "fit_transform",
    "partial_fit",
    "transform",
    "inverse_transform",
    "predict",
    "score",
)


def _has(method: str) -> Callable[["PerGroup"], bool]:
    return lambda self: hasattr(self.estimator, method)


class PerGroup(
    MetaEstimatorMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
    StoredEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Fit one clone of a transformer or a regressor to each group of a long table.

    Results come in the caller's order of rows. A transformer's come as the same kind of
    frame, with its index and without the `by` columns. Rows should carry their times in
    a column or an index level. Otherwise each group's rows are taken as even steps.

    Parameters
    ----------
    estimator : transformer or regressor
        Such as ``IterativeCycleRemover(time_column="date")``. It sees each group's rows
        without the `by` columns and levels.
    by : str, int or list of those
        The columns, or the names of index levels, that say which group a row is in.
    n_jobs : int, default=None
        The number of groups to fit at once; -1 for all cores.

    Attributes
    ----------
    estimators_ : dict
        The fitted clone for each group. With several `by`, keys are tuples.
    signals_, effects_, breaks_, episodes_ : dict of ndarray
        The groups' tables, stacked, with a column for each `by` and one for the group's
        "time_unit". A `by` whose name is taken, such as "period", is "group_period".
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    Notes
    -----
    Where the groups' output columns differ, all are kept. One that a group lacks is
    NaN there, or 0 if some step is supervised, as :class:`CycleFeatures` is.

    Further keyword arguments go to the estimator: with metadata routing on, those that
    it requests. Any with an entry for each row is divided among the groups.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_permspec import IterativeCycleRemover, PerGroup
    >>> t = np.tile(np.arange(84), 2)
    >>> X = pd.DataFrame({"shop": np.repeat(["a", "b"], 84), "t": t})
    >>> X["sales"] = t % np.repeat([7, 12], 84) + np.random.default_rng(0).random(168)
    >>> remover = IterativeCycleRemover(time_column="t", random_state=0)
    >>> signals = PerGroup(remover, by="shop").fit(X).signals_
    >>> signals["shop"].tolist(), signals["period"].tolist()
    (['a', 'b'], [7.0, 12.0])
    """

    estimators_: dict[Any, Any]

    __metadata_request__inverse_transform = {"times": True}  # noqa: RUF012
    __metadata_request__score = {"times": True}  # noqa: RUF012

    def __init__(self, estimator: Any, by: Any, *, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.by = by
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
            tags.target_tags = inner.target_tags
            if inner.estimator_type == "regressor":
                tags.estimator_type = "regressor"
                tags.regressor_tags = inner.regressor_tags
        if not hasattr(self.estimator, "transform"):
            tags.transformer_tags = None
        return tags

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        times: Any = None,
        errors: Any = None,
        **params: Any,
    ) -> "PerGroup":
        """Fit each group.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The long table, with its rows in any order.
        y : array-like of shape (n_rows,), default=None
            Divided among the groups.
        times : array-like of shape (n_rows,), default=None
            Likewise.
        errors : array-like, default=None
            Likewise.
        **params : dict
            For the estimator.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit("fit", X, y, params | {"times": times, "errors": errors})
        return self

    @available_if(_has("partial_fit"))
    def partial_fit(
        self, X: Any, y: Any = None, *, times: Any = None, **params: Any
    ) -> "PerGroup":
        """Let each group's estimator take in its later rows. The first call is `fit`.

        If it fails for any group, none has changed.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        y : array-like of shape (n_rows,), default=None
            As in `fit`.
        times : array-like of shape (n_rows,), default=None
            As in `fit`.
        **params : dict
            As in `fit`.

        Returns
        -------
        self : object
            The updated estimator.
        """
        params |= {"times": times}
        if not hasattr(self, "estimators_"):
            self._fit("partial_fit", X, y, params)
            return self
        arguments = self._routed("partial_fit", params) | _given(y=y)
        tasks = self._tasks("partial_fit", self._unwrap(X), arguments)[1]
        tasks = [task._replace(estimator=spare(task.estimator)) for task in tasks]
        updated, _ = run_tasks("partial_fit", tasks, Runner())
        keys = (task.key for task in tasks)
        self.estimators_ = self.estimators_ | dict(zip(keys, updated, strict=True))
        return self

    @available_if(_has("transform"))
    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        times: Any = None,
        errors: Any = None,
        **params: Any,
    ) -> Any:
        """Fit and transform each group.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            As in `fit`.
        y : array-like of shape (n_rows,), default=None
            As in `fit`.
        times : array-like of shape (n_rows,), default=None
            As in `fit`.
        errors : array-like, default=None
            As in `fit`.
        **params : dict
            As in `fit`.

        Returns
        -------
        X_new : frame or ndarray of shape (n_rows, n_features_out)
            As from `transform`.
        """
        params |= {"times": times, "errors": errors}
        return self._output(*self._fit("fit_transform", X, y, params))

    @available_if(_has("transform"))
    def transform(self, X: Any, *, times: Any = None, **params: Any) -> Any:
        """Transform each row by its group's estimator.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        times : array-like of shape (n_rows,), default=None
            Divided among the groups.
        **params : dict
            For the estimator.

        Returns
        -------
        X_new : frame or ndarray of shape (n_rows, n_features_out)
            Without the `by` columns.
        """
        data = self._unwrap(X)
        arguments = self._routed("transform", params | {"times": times})
        return self._output(data, *self._apply("transform", data, arguments))

    @available_if(_has("inverse_transform"))
    def inverse_transform(self, X: Any, *, times: Any = None, **params: Any) -> Any:
        """Undo `transform`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Transformed values, with the `by` columns and any time column put back.
            Those that are index levels have never left.
        times : array-like of shape (n_rows,), default=None
            Divided among the groups.
        **params : dict
            For the estimator.

        Returns
        -------
        X_original : frame or ndarray
            Without the `by` columns.
        """
        check_is_fitted(self)
        data, method = as_two_dimensional(X), "inverse_transform"
        groups, parts = self._apply(
            method, data, self._routed(method, params | {"times": times})
        )
        names = list(self._inner_names(None))
        if parts[0].shape[1] != len(names):  # A remover drops its time column for good.
            names = list(self.get_feature_names_out())
        columns = gather(groups, parts, [names] * len(parts), names, np.nan)
        return contain(data, columns, library_of(data))

    @available_if(_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Predict each row by its group's estimator.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        **params : dict
            For the estimator.

        Returns
        -------
        y : ndarray of shape (n_rows,)
            In the order of the rows.
        """
        return self._predict(X, self._routed("predict", params))

    @available_if(_has("score"))
    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        times: Any = None,
        **params: Any,
    ) -> float:
        """Return a regressor's R² over all rows, or else the groups' mean score.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        y : array-like of shape (n_rows,), default=None
            Divided among the groups.
        sample_weight : array-like of shape (n_rows,), default=None
            Likewise.
        times : array-like of shape (n_rows,), default=None
            Likewise.
        **params : dict
            For the estimator.

        Returns
        -------
        score : float
            In a mean, each group whose score is defined counts once.
        """
        params |= {"sample_weight": sample_weight, "times": times}
        arguments = self._routed("score", params)
        if is_regressor(self):
            weights = arguments.pop("sample_weight", None)
            return float(
                r2_score(y, self._predict(X, arguments), sample_weight=weights)
            )
        _, scores = self._apply("score", self._unwrap(X), arguments | _given(y=y))
        defined = [score for score in scores if not np.isnan(score)]
        return float(np.mean(defined)) if defined else np.nan

    @available_if(_has("transform"))
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. By default, those seen in `fit`, or "x0", "x1" and so on.

        Returns
        -------
        feature_names_out : ndarray of str objects
            Every name that any group's estimator gives.
        """
        check_is_fitted(self)
        each = list(self._names_out.values())
        if input_features is not None:
            inputs = self._inner_names(input_features)
            pairs = zip(self.estimators_.values(), each, strict=True)
            each = [names_out(estimator, inputs) or seen for estimator, seen in pairs]
        return np.array(list(dict.fromkeys(n for names in each for n in names)), object)

    def set_output(self, *, transform: str | None = None) -> "PerGroup":
        """Choose the kind of output. From the next fit, inner steps pass frames too.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            By default, the kind of the input. None changes nothing.

        Returns
        -------
        self : object
            The estimator.
        """
        if check_choice(transform, "transform", (None, "default", "pandas", "polars")):
            self._sklearn_output_config = {"transform": transform}  # `clone` keeps it.
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return what the estimator requests.

        Returns
        -------
        routing : MetadataRouter
            Each method goes to the estimator's method of the same name.
        """
        router, mapping = MetadataRouter(owner=type(self).__name__), MethodMapping()
        for method in _METHODS:
            mapping.add(caller=method, callee=method)
        if hasattr(self, "_metadata_request"):  # Only after a call of set_*_request.
            router.add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    @property
    def signals_(self) -> dict[str, Array]:
        """The groups' tables of signals, stacked."""
        return self._stacked("signals_")

    @property
    def effects_(self) -> dict[str, Array]:
        """The groups' tables of effects, stacked."""
        return self._stacked("effects_")

    @property
    def breaks_(self) -> dict[str, Array]:
        """The groups' tables of breaks, stacked."""
        return self._stacked("breaks_")

    @property
    def episodes_(self) -> dict[str, Array]:
        """The groups' tables of episodes, stacked."""
        return self._stacked("episodes_")

    def _stacked(self, attribute: str) -> dict[str, Array]:
        return stacked_by_group(self.estimators_, self._by_names, attribute)

    def _routed(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        given = _given(**params)
        if not (given and get_config()["enable_metadata_routing"]):
            return given
        return dict(process_routing(self, method, **given)["estimator"][method])

    def _fit(
        self, method: str, X: Any, y: Any, params: dict[str, Any]
    ) -> tuple[Any, dict[Any, Array], list[Any]]:
        if not (hasattr(self, "transform") or hasattr(self, "predict")):
            raise TypeError(
                "estimator must be a transformer or a regressor; got "
                f"{self.estimator!r}."
            )
        if y is None and get_tags(self).target_tags.required:
            raise ValueError(
                "PerGroup requires y to be passed, but the target y is None."
            )
        runner = check_runner(self.n_jobs, 0)
        data = as_two_dimensional(X, needs_column=False)
        grouping = Grouping.find(data, self.by)
        groups = grouping.rows(data)
        arguments = self._routed(method, params) | _given(y=y)
        wanted = library_wanted(self)
        with self._all_or_nothing():
            validate_columns(self, data, reset=True)
            clones = [with_output(self.estimator, data, wanted) for _ in groups]
            tables = grouping.split(data, groups)
            fitted, results = run_tasks(
                method, make_tasks(groups, clones, tables, arguments), runner
            )
            self.estimators_ = dict(zip(groups, fitted, strict=True))
            self._by_names = grouping.names
            self._by_columns = grouping.positions("column")
            self._names_out: dict[Any, list[str]] = {}
            if hasattr(self, "transform"):
                self._name_outputs(
                    tables, results if method == "fit_transform" else None
                )
        return data, groups, results

    def _name_outputs(self, tables: list[Any], outputs: list[Any] | None) -> None:
        inputs = self._inner_names(None)
        for index, (key, estimator) in enumerate(self.estimators_.items()):
            names = names_out(estimator, inputs)
            if names is None:
                output = (
                    outputs[index] if outputs else estimator.transform(tables[index])
                )
                names = names_out(estimator, inputs, output)
            assert names is not None
            self._names_out[key] = names

    def _unwrap(self, X: Any) -> Any:
        check_is_fitted(self)
        data = as_two_dimensional(X, needs_column=False)
        validate_columns(self, data, reset=False)
        return data

    def _apply(
        self, method: str, data: Any, arguments: dict[str, Any]
    ) -> tuple[dict[Any, Array], list[Any]]:
        groups, tasks = self._tasks(method, data, arguments)
        return groups, run_tasks(method, tasks, Runner())[1]

    def _tasks(
        self, method: str, data: Any, arguments: dict[str, Any]
    ) -> tuple[dict[Any, Array], list[Task]]:
        grouping = Grouping.find(data, self.by)
        groups = grouping.rows(data)
        unseen = [key for key in groups if key not in self.estimators_]
        if unseen:
            raise ValueError(
                f"There is no estimator for {name_columns(unseen, 'group')}, unseen in "
                "fit. Drop those rows, or fit again with them."
            )
        tables = grouping.split(data, groups)
        if method == "inverse_transform":
            every = list(self.get_feature_names_out())
            pairs = zip(tables, groups, strict=True)
            tables = [
                own_columns(table, self._names_out[key], every) for table, key in pairs
            ]
        estimators = [self.estimators_[key] for key in groups]
        return groups, make_tasks(groups, estimators, tables, arguments)

    def _predict(self, X: Any, arguments: dict[str, Any]) -> Any:
        groups, parts = self._apply("predict", self._unwrap(X), arguments)
        order = table_order(groups)
        if isinstance(parts[0], tuple):  # As with return_std.
            return tuple(
                np.concatenate(each)[order] for each in zip(*parts, strict=True)
            )
        return np.concatenate(parts)[order]

    def _inner_names(self, input_features: Any) -> Array:
        return np.delete(
            super().get_feature_names_out(input_features), self._by_columns
        )

    def _output(self, data: Any, groups: dict[Any, Array], parts: list[Any]) -> Any:
        names = [self._names_out[key] for key in groups]
        every = self.get_feature_names_out()
        columns = gather(
            groups, parts, names, list(every), lacking_value(self.estimator)
        )
        columns = with_originals(columns, data, self.estimator)
        return contain(data, columns, library_wanted(self) or library_of(data))


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
