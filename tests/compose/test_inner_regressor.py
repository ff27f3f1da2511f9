"""What the regressor does around the one that it is given, and with bad rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import (
    HuberRegressor,
    Lasso,
    LinearRegression,
    QuantileRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_permspec import CycleAdjustedRegressor
from tests.helpers import cycle_remover, sine

N, SEEN = 700, 400
DAYS = pd.date_range("2022-01-03", periods=N)
PRICE, ERRORS = np.random.default_rng(0).normal(size=(2, N))
X = pd.DataFrame({"price": PRICE}, DAYS)
WEEK = np.array([0, 4, -3, 2, 6, 20, 14])[DAYS.day_of_week]
MEAN = 100 + WEEK + 3 * PRICE
Y = MEAN + ERRORS


def forecast(regressor=None, X=X, y=Y, return_std=False, **params):
    model = CycleAdjustedRegressor(regressor).fit(X[:SEEN], y[:SEEN], **params)
    return model.predict(X[SEEN:], return_std=return_std)


def error(predicted, y=Y):
    return np.sqrt(np.mean((predicted - y[SEEN:]) ** 2))


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_quantile_stays_one(share):
    predicted = forecast(QuantileRegressor(quantile=share, alpha=0, solver="highs"))
    assert np.mean(Y[SEEN:] < predicted) == pytest.approx(share, abs=0.07)


def test_a_robust_regressor_stays_robust(rng):
    spiky = Y + 60 * (rng.random(N) < 0.06)
    assert error(forecast(HuberRegressor(), y=spiky)) < 1.3


@pytest.mark.parametrize(
    ("regressor", "column"),
    [
        (
            make_pipeline(make_column_transformer(("passthrough", ["price"])), Ridge()),
            DAYS.day_name(),
        ),
        (Lasso(0.3), DAYS.day_of_week > 4),
        (None, pd.Categorical(DAYS.day_of_week)),
    ],
    ids=["dropped", "shrunk", "coded"],
)
def test_a_column_that_stands_for_the_week_does_not_lose_it(regressor, column):
    assert error(forecast(regressor, X.assign(day=column))) < 1.3


def test_a_monotonic_constraint_holds():
    inner = HistGradientBoostingRegressor(monotonic_cst=[1], max_iter=20)
    model = CycleAdjustedRegressor(inner).fit(X, Y + 8 * np.cos(3 * PRICE))
    grid = pd.DataFrame({"price": np.linspace(-3, 3, 50)}, DAYS[[-1] * 50])
    assert np.diff(model.predict(grid)).min() >= 0


@pytest.mark.parametrize(
    "make",
    [
        lambda copy: LinearRegression(copy_X=copy),
        lambda copy: make_pipeline(StandardScaler(copy=copy), Ridge()),
    ],
)
def test_a_regressor_may_write_to_its_input(make):
    given = 50 + PRICE[:, None]
    assert_allclose(forecast(make(False), given), forecast(make(True), given))
    assert_allclose(given[:, 0], 50 + PRICE)


@pytest.mark.parametrize(
    ("regressor", "name"),
    [(None, "sample_weight"), (make_pipeline(Ridge()), "ridge__sample_weight")],
)
def test_rows_with_no_weight_have_no_effect(regressor, name):
    is_junk = np.isin(np.arange(N), [*range(100, 130), SEEN - 1])
    weights = {name: 1.0 - is_junk[:SEEN]}
    junk = X.assign(price=np.where(is_junk, 1e6, PRICE)), np.where(is_junk, -1e7, Y)
    assert_allclose(
        forecast(regressor, *junk, **weights), forecast(regressor, **weights)
    )


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [None, Ridge()])
@pytest.mark.parametrize(
    ("row", "value"), [(SEEN - 1, 30), (SEEN - 1, -9999), (90, -9999)]
)
def test_one_bad_row_changes_little(regressor, row, value):
    y = Y + ERRORS[::-1].cumsum() / 3
    clean, usual = forecast(regressor, y=y, return_std=True)
    y[row] = value
    predicted, spread = forecast(regressor, y=y, return_std=True)
    assert np.all(np.abs(predicted - clean) < usual / 2)
    assert_allclose(spread, usual, rtol=0.2)


def test_a_rare_event_that_a_feature_marks_is_no_bad_row():
    is_sale = np.isin(np.arange(N), [100, 300, 500])
    y = Y + 80 * is_sale
    assert error(forecast(Ridge(1e-6), X.assign(sale=is_sale), y), y) < 1.3


@pytest.mark.parametrize("kind", ["proportion", "row number"])
def test_a_feature_beyond_its_range_does_not_explode(rng, kind):
    size = np.where(np.arange(N) < SEEN, rng.uniform(1, 10, N), 40)
    size = size if kind == "proportion" else 20 + np.arange(N)
    y = 50 * size * (1 + WEEK / 40) * (1 + ERRORS / 30)
    ratios = forecast(X=pd.DataFrame({"size": size}, DAYS), y=y) / y[SEEN:]
    assert 1 / 1.5 < ratios.min() < ratios.max() < 1.5


def test_the_spread_of_trees_comes_from_rows_that_they_did_not_see():
    trees = ExtraTreesRegressor(10, random_state=0)
    predicted, spread = forecast(trees, return_std=True)
    assert spread[:30].mean() == pytest.approx(error(predicted), rel=0.25)


def test_whole_degrees_come_back_from_winter():
    hours = pd.date_range("2024-07-01", periods=N, freq="h")
    summer = pd.DataFrame({"heat": np.rint(20 + 5 * sine(24, N) + ERRORS)}, hours)
    fitted = cycle_remover().set_output(transform="pandas").fit(summer)
    winter = (summer - 22).shift(180, freq="D")
    assert_allclose(
        fitted.inverse_transform(fitted.transform(winter)), winter, atol=1e-9
    )


def test_a_forecast_is_bound_only_where_the_data_press():
    bare, rise = X[[]], np.arange(N) / SEEN
    assert forecast(X=bare, y=0.4 + 0.57 * rise + ERRORS / 300).max() > 1.1
    assert forecast(X=bare, y=np.minimum(0.4 + 0.8 * rise + ERRORS / 30, 1)).max() == 1
