import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_permspec import CycleAdjustedRegressor, PerGroup
from tests.helpers import NOISE, autoregression, cycle_remover, noisy, remover, sine

DAYS = pd.date_range("2024-01-01", periods=210)
PRICE = np.random.default_rng(1).normal(size=210)
Y = noisy(20 + 5 * sine(7, 210) + 0.2 * PRICE)[:, 0]
COLUMNS = {"day": DAYS.to_numpy(), "price": PRICE}
LAYOUTS = {
    "index": (pd.DataFrame({"price": PRICE}, DAYS), None),
    "row numbers": (pd.DataFrame({"price": PRICE}), None),
    "pandas column": (pd.DataFrame(COLUMNS), "day"),
    "polars column": (pl.DataFrame(COLUMNS), "day"),
    "array column": (np.column_stack([PRICE, np.arange(210)]), 1),
}


def rows(X, which):
    return X.iloc[which] if isinstance(X, pd.DataFrame) else X[which]


@pytest.mark.parametrize("make", [cycle_remover, remover])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_predictions_are_in_phase_wherever_their_rows_lie(rng, layout, make):
    X, column = LAYOUTS[layout]
    model = CycleAdjustedRegressor(remover=make(), time_column=column)
    model.fit(rows(X, np.arange(150)), Y[:150])
    for which in (
        np.arange(153, 210),
        np.arange(150),
        np.arange(20),
        rng.permutation(210),
    ):
        assert np.std(model.predict(rows(X, which)) - Y[which]) < 1.5 * NOISE
    assert model.regressor_.n_features_in_ == 1


def test_bare_rows_are_the_training_rows_or_follow_them():
    model = CycleAdjustedRegressor().fit(PRICE[:150, None], Y[:150])
    for part in (slice(150), slice(150, None)):
        assert np.std(model.predict(PRICE[part, None]) - Y[part]) < 1.5 * NOISE


@pytest.mark.parametrize(
    ("X", "column"),
    [(pd.DataFrame(index=DAYS), None), (pl.DataFrame({"day": DAYS}), "day")],
)
def test_the_times_may_be_all_there_is(X, column):
    assert CycleAdjustedRegressor(time_column=column).fit(X, Y).score(X, Y) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    "folds", [TimeSeriesSplit(3, gap=3), KFold(3, shuffle=True, random_state=0)]
)
@pytest.mark.parametrize("given", [None, cycle_remover()], ids=["default", "given"])
def test_a_grid_search_over_alpha(folds, given):
    model, grid = (
        CycleAdjustedRegressor(remover=given),
        {"remover__alpha": [0.001, 0.05]},
    )
    search = GridSearchCV(model, grid, cv=folds, error_score="raise")
    assert search.fit(LAYOUTS["index"][0], Y).best_score_ > 0.99


def test_weights_reach_the_regressor(rng):
    X, weights = LAYOUTS["index"][0], rng.exponential(size=210)
    model = CycleAdjustedRegressor(Ridge(50), level=False).fit(
        X, Y, sample_weight=weights
    )
    adjusted = model.remover_.transform(Y[:, None], times=DAYS)[:, 0]
    assert_allclose(model.regressor_.coef_, Ridge(50).fit(X, adjusted, weights).coef_)


def test_times_are_routed():
    folds, X = KFold(3, shuffle=True, random_state=0), PRICE[:, None]
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(
            CycleAdjustedRegressor(), X, Y, cv=folds, params={"times": DAYS}
        )
    assert scores.min() > 0.99


def test_errors_name_the_remedy():
    with pytest.raises(ValueError, match="need them too"):
        CycleAdjustedRegressor().fit(PRICE[:, None], Y, times=DAYS).predict(
            PRICE[:, None]
        )
    with pytest.raises(ValueError, match="Give time_column to CycleAdjustedRegressor"):
        CycleAdjustedRegressor(remover=remover(time_column="day")).fit(
            pd.DataFrame(COLUMNS), Y
        )
    with pytest.raises(TypeError, match="remover must be"):
        CycleAdjustedRegressor(remover=Ridge()).fit(PRICE[:, None], Y)


YEARS = pd.date_range("2019-01-01", periods=1461)


def forecast_error(X, y, n_held, regressor=None):
    model = CycleAdjustedRegressor(regressor).fit(X[:-n_held], y[:-n_held])
    return model, np.sqrt(np.mean((model.predict(X[-n_held:]) - y[-n_held:]) ** 2))


@pytest.mark.parametrize("own_year", [0, 10])
def test_a_seasonal_feature_keeps_its_slope(rng, own_year):
    heat = 12 + 10 * sine(365.25, 1461) + 2 * autoregression(rng, 1461, 0.7)
    y = noisy(100 + 2 * heat + own_year * sine(365.25, 1461) + 5 * sine(7, 1461), 1)[
        :, 0
    ]
    model, error = forecast_error(pd.DataFrame({"heat": heat}, YEARS), y, 200)
    assert model.regressor_.coef_ == pytest.approx([2], abs=0.05)
    assert error < 1.3


def test_discounts_that_mostly_run_at_weekends(rng):
    is_weekend = YEARS.day_of_week > 4
    X = pd.DataFrame({"on": rng.random(1461) < np.where(is_weekend, 0.7, 0.05)}, YEARS)
    model, error = forecast_error(
        X, noisy(100 + 10 * is_weekend + 25 * X["on"].to_numpy(), 1)[:, 0], 200
    )
    assert model.regressor_.coef_ == pytest.approx([25], abs=0.5)
    assert error < 1.3


def test_text_reaches_a_pipeline_untouched(rng):
    X = pd.DataFrame(
        {"shop": rng.choice(["a", "b"], 210), "note": map(str, range(210))}, DAYS
    )
    inner = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["shop"])), Ridge(0.01)
    )
    y = noisy(5 * sine(7, 210) + 3 * (X["shop"] == "a").to_numpy())[:, 0]
    assert forecast_error(X, y, 50, inner)[1] < 1.3 * NOISE


def test_growth_is_carried_on(rng):
    X = pd.DataFrame(index=pd.date_range("2010", periods=132, freq="MS"))
    y = 1.1 ** (np.arange(132) / 12) * (5 + sine(12, 132)) * rng.normal(1, 0.01, 132)
    model = CycleAdjustedRegressor().fit(X[:120], y[:120])
    assert_allclose(model.predict(X[120:]), y[120:], rtol=0.06)
    assert np.all(
        model.set_params(level=False).fit(X[:120], y[:120]).predict(X[120:])
        < 0.7 * y[120:]
    )


def test_forecasts_are_at_the_level_of_a_late_shift():
    y = noisy(50 + 5 * sine(7, 1461) + 20 * (np.arange(1461) >= 1461 - 120), 1)[:, 0]
    assert forecast_error(pd.DataFrame(index=YEARS), y, 60)[1] < 1.5


def test_the_spread_of_a_random_walk_grows_as_the_root_of_the_horizon(rng):
    X, y = pd.DataFrame(index=YEARS), rng.normal(size=1361).cumsum()
    _, spread = (
        CycleAdjustedRegressor().fit(X[:1361], y).predict(X[1361:], return_std=True)
    )
    assert np.all(np.diff(spread) >= 0)
    assert_allclose(spread[[0, 15]], [1, 4], rtol=0.25)


def test_a_reset_index_is_named():
    X = LAYOUTS["index"][0]
    with pytest.raises(ValueError, match="times"):
        CycleAdjustedRegressor().fit(X, Y).predict(X.reset_index(drop=True))
    model = CycleAdjustedRegressor().fit(X.set_axis(np.arange(210) + 1003), Y)
    with pytest.warns(UserWarning, match="reset_index"):
        model.predict(X.reset_index(drop=True))


def test_permuting_rows_with_no_times_brings_a_warning():
    model = CycleAdjustedRegressor().fit(PRICE[:, None], Y)
    with pytest.warns(UserWarning, match="permutation_importance"):
        permutation_importance(model, PRICE[:, None], Y, n_repeats=1, random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize("request_", ["w", False, True, None])
def test_the_regressors_request_for_weights_is_honoured(rng, request_):
    X, weights = LAYOUTS["index"][0], rng.exponential(size=210)
    given = {} if request_ is False else {"sample_weight": weights}
    expected = CycleAdjustedRegressor(Ridge(50)).fit(X, Y, **given).regressor_.coef_
    with config_context(enable_metadata_routing=True):
        model = CycleAdjustedRegressor(
            Ridge(50).set_fit_request(sample_weight=request_)
        )
        model.fit(X, Y, **{"w" if request_ == "w" else "sample_weight": weights})
    assert_allclose(model.regressor_.coef_, expected)


def test_a_default_remover_takes_parameters():
    model = CycleAdjustedRegressor(remover=remover())
    model.set_params(remover=None, remover__alpha=0.01)
    assert repr(model.remover) == repr(cycle_remover())


PANEL = {"shop": np.repeat(["a", "b"], 210), "day": np.tile(DAYS, 2)}


@pytest.mark.parametrize(
    ("X", "column"),
    [
        (pd.DataFrame(PANEL), "day"),
        (pl.DataFrame(PANEL), "day"),
        (pd.DataFrame(PANEL).set_index("day"), None),
        (pd.DataFrame(PANEL).set_index(["shop", "day"]), None),
    ],
)
def test_groups_and_times_may_be_all_there_is(X, column):
    y = np.append(Y, 2 * Y)
    model = PerGroup(CycleAdjustedRegressor(time_column=column), "shop").fit(X, y)
    assert model.score(X, y) > 0.99
    assert np.shape(model.predict(X, return_std=True)) == (2, 420)


def test_frames_reach_a_regressor_behind_a_scaler_in_each_group():
    X = pd.DataFrame(PANEL | {"price": np.tile(PRICE, 2)}).set_index("day")
    inner, y = make_pipeline(StandardScaler(), CycleAdjustedRegressor()), np.tile(Y, 2)
    model = PerGroup(inner, "shop").set_output(transform="pandas").fit(X, y)
    assert model.score(X[3:100], y[3:100]) > 0.99
