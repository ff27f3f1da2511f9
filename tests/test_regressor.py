import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TimeSeriesSplit,
    cross_val_score,
)

from sklearn_permspec import CycleAdjustedRegressor
from tests.helpers import NOISE, cycle_remover, noisy, remover, sine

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
    model = CycleAdjustedRegressor(Ridge(50)).fit(X, Y, sample_weight=weights)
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
