"""One transformer for each group."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import (
    MetaEstimatorMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
    clone,
)
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from .._estimators.base import StoredEstimator
from .._input.alerts import name_columns
from .._input.checks.parameters import check_runner
from .._input.containers.frames import contain, library_of, library_wanted
from .._input.containers.groups import Grouping
from .._input.containers.table import as_two_dimensional
from .._input.containers.unwrap import native
from .._numerics.arrays import Array
from .._numerics.parallel import Runner
from .group_tasks import gather, make_tasks, run_tasks


def _has(method: str) -> Callable[["PerGroup"], bool]:
    return lambda self: hasattr(self.estimator, method)


class PerGroup(
    MetaEstimatorMixin, OneToOneFeatureMixin, TransformerMixin, StoredEstimator
):
    """Fit one clone of a transformer to each group of a long table.

    Results come in the caller's order of rows, as the same kind of frame, with its
    index and without the `by` columns. Rows should carry their times in a column or
    an index level. Otherwise each group's rows are taken as even steps.

    Parameters
    ----------
    estimator : transformer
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
    signals_ : dict of ndarray
        The groups' tables of signals, stacked, with a column for each `by` and one for
        the group's "time_unit".
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    Notes
    -----
    Where the groups' output columns differ, all are kept. One that a group lacks is
    NaN there, or 0 if the transformer is supervised, as :class:`CycleFeatures` is.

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

    __metadata_request__inverse_transform = {"times": True}  # noqa: RUF012
    __metadata_request__score = {"times": True}  # noqa: RUF012

    def __init__(self, estimator: Any, by: Any, *, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.by = by
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.input_tags.string = True
        tags.target_tags.required = inner.target_tags.required
        return tags

    def fit(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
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

        Returns
        -------
        self : object
            The fitted transformer.
        """
        self._fit("fit", X, y=y, times=times, errors=errors)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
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

        Returns
        -------
        X_new : frame or ndarray of shape (n_rows, n_features_out)
            As from `transform`.
        """
        return self._output(
            *self._fit("fit_transform", X, y=y, times=times, errors=errors)
        )

    def transform(self, X: Any, *, times: Any = None) -> Any:
        """Transform each row by its group's estimator.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        times : array-like of shape (n_rows,), default=None
            Divided among the groups.

        Returns
        -------
        X_new : frame or ndarray of shape (n_rows, n_features_out)
            Without the `by` columns.
        """
        data = self._unwrap(X)
        return self._output(data, *self._apply("transform", data, times=times))

    @available_if(_has("inverse_transform"))
    def inverse_transform(self, X: Any, *, times: Any = None) -> Any:
        """Undo `transform`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Transformed values, with the `by` columns and any time column put back.
            Those that are index levels have never left.
        times : array-like of shape (n_rows,), default=None
            Divided among the groups.

        Returns
        -------
        X_original : frame or ndarray
            Without the `by` columns.
        """
        check_is_fitted(self)
        data = as_two_dimensional(X)
        groups, parts = self._apply("inverse_transform", data, times=times)
        outputs, inputs = self.get_feature_names_out(), self._inner_names(None)
        names = outputs if parts[0].shape[1] == len(outputs) else inputs
        columns = gather(groups, parts, [list(names)] * len(parts), list(names), np.nan)
        return contain(data, columns, library_of(data))

    @available_if(_has("score"))
    def score(self, X: Any, y: Any = None, *, times: Any = None) -> float:
        """Return the mean of the groups' scores, where they are defined.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows of any of the groups seen in `fit`.
        y : array-like of shape (n_rows,), default=None
            Divided among the groups.
        times : array-like of shape (n_rows,), default=None
            Likewise.

        Returns
        -------
        score : float
            Each group counts once.
        """
        _, scores = self._apply("score", self._unwrap(X), y=y, times=times)
        defined = [score for score in scores if not np.isnan(score)]
        return float(np.mean(defined)) if defined else np.nan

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
        each = (
            self._names_out
            if input_features is None
            else self._name_outputs(input_features)
        )
        return np.array(
            list(dict.fromkeys(n for names in each.values() for n in names)), object
        )

    @property
    def signals_(self) -> dict[str, Array]:
        """The groups' tables of signals, stacked."""
        tables = [estimator.signals_ for estimator in self.estimators_.values()]
        counts = [len(table["period"]) for table in tables]
        is_single = len(self._by_names) == 1
        keys = [(key,) if is_single else key for key in self.estimators_]
        labels = dict(zip(self._by_names, zip(*keys, strict=True), strict=True))
        labels["time_unit"] = tuple(e.time_unit_ for e in self.estimators_.values())
        return {
            name: np.repeat(np.fromiter(cells, object), counts)
            for name, cells in labels.items()
        } | {
            name: np.concatenate([table[name] for table in tables])
            for name in tables[0]
        }

    def _fit(
        self, method: str, X: Any, **per_row: Any
    ) -> tuple[Any, dict[Any, Array], list[Any]]:
        if not hasattr(self.estimator, "transform"):
            raise TypeError(f"estimator must be a transformer; got {self.estimator!r}.")
        runner = check_runner(self.n_jobs, 0)
        data = as_two_dimensional(X)
        grouping = Grouping.find(data, self.by)
        groups = grouping.rows(data)
        with self._all_or_nothing():
            validate_data(self, native(data), reset=True, skip_check_array=True)
            clones = [clone(self.estimator) for _ in groups]
            tasks = make_tasks(grouping, data, groups, clones, per_row)
            fitted, results = run_tasks(method, tasks, runner)
            self.estimators_ = dict(zip(groups, fitted, strict=True))
            self._by_names, self._by_columns = (
                grouping.names,
                grouping.positions("column"),
            )
            self._names_out = self._name_outputs(None)
        return data, groups, results

    def _unwrap(self, X: Any) -> Any:
        check_is_fitted(self)
        data = as_two_dimensional(X)
        validate_data(self, native(data), reset=False, skip_check_array=True)
        return data

    def _apply(
        self, method: str, data: Any, **per_row: Any
    ) -> tuple[dict[Any, Array], list[Any]]:
        grouping = Grouping.find(data, self.by)
        groups = grouping.rows(data)
        unseen = [key for key in groups if key not in self.estimators_]
        if unseen:
            raise ValueError(
                f"There is no estimator for {name_columns(unseen, 'group')}, unseen in "
                "fit. Drop those rows, or fit again with them."
            )
        estimators = [self.estimators_[key] for key in groups]
        tasks = make_tasks(grouping, data, groups, estimators, per_row)
        return groups, run_tasks(method, tasks, Runner())[1]

    def _inner_names(self, input_features: Any) -> Array:
        return np.delete(
            super().get_feature_names_out(input_features), self._by_columns
        )

    def _name_outputs(self, input_features: Any) -> dict[Any, list[str]]:
        names = self._inner_names(input_features)
        return {
            key: list(estimator.get_feature_names_out(names))
            for key, estimator in self.estimators_.items()
        }

    def _output(self, data: Any, groups: dict[Any, Array], parts: list[Any]) -> Any:
        lacking = 0.0 if get_tags(self).target_tags.required else np.nan
        names = [self._names_out[key] for key in groups]
        columns = gather(
            groups, parts, names, list(self.get_feature_names_out()), lacking
        )
        return contain(data, columns, library_wanted(self) or library_of(data))
