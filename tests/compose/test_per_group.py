import os
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, TransformerMixin, clone, is_regressor
from sklearn.decomposition import PCA
from sklearn.feature_selection import VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleFeatures,
    PerGroup,
    PermutationSpectrumTest,
)
from tests.helpers import cycle_remover, remover, sine

PERIODS = {"a": 7, "b": 12, "c": 5}


def long_table():
    rng = np.random.default_rng(0)
    parts = []
    for (shop, period), n in zip(PERIODS.items(), (90, 120, 100), strict=True):
        driver = rng.normal(size=n)
        days = pd.date_range("2024-01-01", periods=n)
        columns = {"shop": shop, "day": days, "x": driver + 6 * sine(period, n)}
        parts.append(pd.DataFrame(columns | {"driver": driver}))
    table = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    return table.drop(columns="driver"), table["driver"]


TABLE, DRIVER = long_table()


@pytest.mark.slow
@pytest.mark.parametrize("make", [remover, cycle_remover])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_it_equals_separate_fits(make, n_jobs):
    inner = make(time_column="day")
    fitted = PerGroup(inner, "shop", n_jobs=n_jobs)
    output = fitted.fit_transform(TABLE)
    assert output.index.equals(TABLE.index)
    assert output.equals(fitted.transform(TABLE))
    assert list(output) == ["x"]
    for _, rows in TABLE.groupby("shop"):
        alone = clone(inner).fit_transform(rows.drop(columns="shop"))
        assert_array_equal(output.loc[rows.index], alone)
    signals = pd.DataFrame(fitted.signals_)
    assert signals.set_index("shop")["period"].round().to_dict() == PERIODS
    assert set(signals["time_unit"]) == {"D"}
    assert_allclose(fitted.inverse_transform(TABLE.assign(x=output)), TABLE[["x"]])


def test_every_way_of_giving_groups_and_times_agrees():
    expected = PerGroup(remover(time_column="day"), "shop").fit_transform(TABLE)
    levels = TABLE.assign(region=1).set_index(["region", "shop", "day"])
    fitted = PerGroup(remover(), ["region", "shop"]).fit(levels)
    assert list(fitted.estimators_) == [(1, shop) for shop in PERIODS]
    assert_allclose(fitted.inverse_transform(fitted.transform(levels)), levels)

    days = (TABLE["day"] - TABLE["day"].min()).dt.days
    array = np.column_stack([TABLE["shop"].map(PERIODS), days, TABLE["x"]])
    ordered = TABLE.sort_values("day").reset_index()
    bare = PerGroup(remover(), "shop").fit_transform(ordered[["shop", "x"]])
    by_polars = PerGroup(remover(time_column="day"), "shop")
    for output in (
        fitted.transform(levels),
        by_polars.fit_transform(pl.from_pandas(TABLE)),
    ):
        assert_allclose(np.asarray(output), expected)
    # Without dates, no period is held at the calendar's.
    expected = PerGroup(remover(time_column=0), 0).fit_transform(array)
    for output in (
        PerGroup(remover(), "shop").fit_transform(TABLE[["shop", "x"]], times=days),
        bare.set_axis(ordered["index"]).loc[TABLE.index],
    ):
        assert_allclose(np.asarray(output), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "frame", [TABLE, pl.from_pandas(TABLE)], ids=["pandas", "polars"]
)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_in_a_pipeline_and_a_grid_search(frame, output):
    step = PerGroup(cycle_remover(time_column="day"), "shop").set_output(
        transform=output
    )
    grid = {"pergroup__estimator__alpha": [0.001, 0.01]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(
        make_pipeline(step, Ridge()), grid, cv=folds, error_score="raise"
    )
    assert search.fit(frame, DRIVER.to_numpy()).best_score_ > 0.8
    step = search.best_estimator_[0]
    library = type(frame).__module__ if output == "default" else output
    assert type(step.transform(frame)).__module__.startswith(library.split(".")[0])
    assert step.score(frame) > 0.8


@pytest.mark.parametrize("make", [remover, cycle_remover])
def test_short_groups_pass_through_with_one_warning(make):
    short = TABLE.head(4).assign(shop=["p", "p", "p", "q"])
    table = pd.concat([TABLE, short], ignore_index=True)
    with pytest.warns(UserWarning, match="In groups 'p', 'q': Too few") as caught:
        output = PerGroup(make(time_column="day"), "shop").fit_transform(table)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(output.tail(4), short[["x"]])


def test_a_group_too_short_for_the_range_passes_through():
    step = cycle_remover(time_column="day", period_range=(50, None))
    with pytest.warns(UserWarning, match="In group 'a': A cycle must be seen twice"):
        assert list(PerGroup(step, "shop").fit(TABLE).estimators_) == list(PERIODS)


def test_errors_name_the_group():
    fitted = PerGroup(remover(time_column="day"), "shop").fit(TABLE)
    with pytest.raises(ValueError, match="group 'z', unseen"):
        fitted.transform(TABLE.replace({"shop": {"b": "z"}}))
    with pytest.raises(ValueError, match="has no group"):
        fitted.fit(TABLE.assign(shop=TABLE["shop"].where(TABLE["x"] > 0)))
    with pytest.raises(ValueError, match=r"In group 'b'.*infinity"):
        fitted.fit(TABLE.assign(x=TABLE["x"].where(TABLE["shop"] != "b", np.inf)))
    with pytest.raises(ValueError, match="by='shop' is not a column"):
        fitted.inverse_transform(fitted.transform(TABLE))


def test_columns_that_a_group_lacks_are_filled():
    step = CycleFeatures(0.001, time_column="day", output="cycle", random_state=0)
    labelled = TABLE.assign(x="label")
    features = PerGroup(step, "shop").fit_transform(labelled, TABLE["x"])
    assert list(features) == ["x", "cycle_7", "cycle_12", "cycle_5"]
    assert_array_equal(features["cycle_12"] != 0, TABLE["shop"] == "b")
    assert features["cycle_7"].dtype == float

    test = PermutationSpectrumTest(
        0.001, periods=[7], time_column="day", random_state=0
    )
    with pytest.warns(UserWarning, match="In groups 'b', 'c': No features"):
        kept = PerGroup(test, "shop").fit_transform(TABLE)
    assert_array_equal(kept["x"].notna(), TABLE["shop"] == "a")


class _Witness(StandardScaler):
    def fit(self, X, y=None):
        self.process_ = os.getpid()
        return super().fit(X)


def test_groups_go_to_the_workers():
    with parallel_config("loky"):
        fitted = PerGroup(_Witness(), "shop", n_jobs=2).fit(TABLE[["shop", "x"]])
    assert os.getpid() not in [
        scaler.process_ for scaler in fitted.estimators_.values()
    ]


class _Settings(TransformerMixin, BaseEstimator):
    """It has no get_feature_names_out."""

    def fit(self, X, y=None, sample_weight=None):
        self.config_, self.weights_ = get_config(), sample_weight
        self.filters_ = [(f[0], f[2]) for f in warnings.filters]
        return self

    def transform(self, X):
        return np.asarray(X)[:, [0, 0]]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_see_the_callers_settings(backend):
    with (
        parallel_config(backend),
        config_context(assume_finite=True),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", BytesWarning)
        fitted = PerGroup(_Settings(), "shop", n_jobs=2).fit(TABLE[["shop", "x"]])
    for worker in fitted.estimators_.values():
        assert worker.config_["assume_finite"]
        assert worker.filters_[0] == ("ignore", BytesWarning)


def test_a_transformer_need_not_name_its_columns():
    table = TABLE[["shop", "x"]]
    output = PerGroup(_Settings(), "shop").fit(table).transform(table)
    assert_array_equal(output, table[["x", "x"]])
    doubled = PerGroup(FunctionTransformer(lambda X: 2 * X), "shop").fit_transform(
        table
    )
    assert doubled.equals(2 * table[["x"]])


@pytest.mark.parametrize("is_global", [False, True])
def test_set_output_reaches_the_inner_steps(is_global):
    table = TABLE.iloc[:250].set_index(["shop", "day"])
    step = PerGroup(make_pipeline(StandardScaler(), cycle_remover()), "shop", n_jobs=2)
    step.set_output(transform=None if is_global else "pandas")
    with config_context(transform_output="pandas" if is_global else "default"):
        fitted = clone(step).fit(table)
    assert {k: e[-1].periods_[0].tolist() for k, e in fitted.estimators_.items()} == {
        shop: [period] for shop, period in PERIODS.items()
    }


def test_metadata_is_routed_and_divided():
    table, weights = TABLE[["shop", "x"]], np.arange(len(TABLE))
    with config_context(enable_metadata_routing=True):
        step = PerGroup(_Settings().set_fit_request(sample_weight=True), "shop")
        model = make_pipeline(step, remover(alpha=1e-3, max_signals=50))
        model.fit(table, sample_weight=weights, times=weights)
        with pytest.raises(ValueError, match="not explicitly set"):
            PerGroup(_Settings(), "shop").fit(table, sample_weight=weights)
        days = TABLE["day"].to_numpy()
        for inner in (
            PerGroup(remover(), "shop"),
            PerGroup(remover(), "shop").set_fit_request(times=True),
        ):
            output = make_pipeline(inner, StandardScaler())[:1].fit_transform(
                table, times=days
            )
            assert output["x"].std() < 1.2
    assert_array_equal(step.estimators_["b"].weights_, weights[table["shop"] == "b"])


def test_a_cycle_that_a_group_lacks_is_zero_after_a_pipeline_too():
    steps = make_pipeline(
        CycleFeatures(0.001, time_column="day", random_state=0), StandardScaler()
    )
    features = PerGroup(steps, "shop").fit_transform(TABLE[["shop", "day"]], TABLE["x"])
    assert_array_equal(features["cos_12_1"] != 0, TABLE["shop"] == "b")


@pytest.mark.slow
@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("is_set", [False, True])
@pytest.mark.parametrize("names", [["id", "flag"], ["id", "flag", "size", "zoned"]])
def test_columns_that_pass_through_are_untouched(library, is_set, names):
    table = TABLE.assign(
        id=2**62 + np.arange(len(TABLE)),
        flag=TABLE["x"] > 0,
        size=pd.Categorical(TABLE["shop"], ["c", "b", "a"], ordered=True),
        zoned=TABLE["day"].dt.tz_localize("Asia/Tokyo"),
    )[["shop", "day", *names]]
    frame = table if library == "pandas" else pl.from_pandas(table)
    step = PerGroup(CycleFeatures(time_column="day", random_state=0), "shop")
    output = step.set_output(transform=library if is_set else None).fit_transform(
        frame, TABLE["x"]
    )
    assert output[names].equals(frame[names])
    assert list(output[names].dtypes) == list(frame[names].dtypes)


def test_inverse_transform_returns_the_original_columns_by_name():
    is_a = TABLE["shop"] == "a"
    table = TABLE[["shop"]].assign(u=DRIVER * is_a, v=TABLE["x"] * ~is_a)
    for inner in (PCA(), PCA(1), VarianceThreshold()):
        fitted = PerGroup(inner, "shop").fit(table)
        restored = fitted.inverse_transform(
            fitted.transform(table).assign(shop=table["shop"])
        )
        assert list(restored) == ["u", "v"]
        assert_allclose(restored, table[["u", "v"]], atol=1e-9)


@pytest.mark.parametrize("by", ["period", "time_unit", "feature"])
def test_a_group_may_share_its_name_with_a_column_of_signals(by):
    table = TABLE.rename(columns={"shop": by})
    signals = PerGroup(cycle_remover(time_column="day"), by).fit(table).signals_
    assert dict(zip(signals[f"group_{by}"], signals["period"], strict=True)) == PERIODS


@pytest.mark.parametrize(
    "library", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"]
)
def test_a_panel_is_forecast_in_phase(library):
    past, future = TABLE["day"] < "2024-03-10", TABLE["day"] > "2024-03-13"
    X, y = TABLE[["shop", "day"]].assign(driver=DRIVER), TABLE["x"].to_numpy()
    model = PerGroup(CycleAdjustedRegressor(time_column="day"), "shop")
    assert is_regressor(model)
    assert not hasattr(model, "transform")
    model.fit(library(X[past]), y[past], sample_weight=np.ones(past.sum()))
    score = model.score(library(X[future]), y[future])
    assert score == r2_score(y[future], model.predict(library(X[future]))) > 0.98
    assert set(PERIODS.values()) <= set(model.signals_["period"])


def test_an_object_column_with_none_comes_back_as_it_was():
    notes = pd.Series(["x", None] * 20, dtype=object)
    X = pd.DataFrame({"shop": np.repeat([0, 1], 20), "note": notes, "z": 1.0})
    passed = PerGroup(FunctionTransformer(), "shop").fit_transform(X)
    pd.testing.assert_series_equal(passed["note"], X["note"])
    assert passed["note"][1] is None


@pytest.mark.parametrize("wrap", [lambda step: step, make_pipeline])
def test_set_output_leaves_a_frozen_estimator_as_it_is(wrap):
    X = pd.DataFrame({"shop": list("aabb"), "x": [1.0, 2, 3, 4]})
    scaler = StandardScaler().fit(X[["x"]])
    model = PerGroup(wrap(FrozenEstimator(scaler)), "shop")
    scaled = model.set_output(transform="pandas").fit(X).transform(X)
    assert isinstance(scaler.transform(X[["x"]]), np.ndarray)
    assert_allclose(scaled, scaler.transform(X[["x"]]))
