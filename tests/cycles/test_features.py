import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sklearn_permspec import CycleFeatures
from tests.helpers import noisy, sine

T = np.arange(280)
DAYS = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=280)})
SEASON = 3 * sine(7, T + 1) + sine(3.5, T)
Y = noisy(SEASON)[:, 0]


def features(**options):
    return CycleFeatures(**{"alpha": 0.01, "random_state": 0, **options})


def test_the_columns_are_what_their_names_say():
    step = (
        features(time_column="day")
        .set_output(transform="pandas")
        .fit(DAYS[:200], Y[:200])
    )
    output = step.transform(DAYS[200:])
    assert list(output)[:4] == ["sin_7_1", "cos_7_1", "sin_7_2", "cos_7_2"]
    assert_allclose(output["sin_7_2"], sine(3.5, T[200:]), atol=1e-9)
    assert output.index.equals(DAYS.index[200:])


def test_the_cycle_output_is_the_steady_shape():
    y = noisy((0.5 + T / 280) * SEASON)[:, 0]
    [shape] = features(time_column="day", output="cycle").fit_transform(DAYS, y).T
    assert_allclose(shape[7:], shape[:-7], atol=1e-9)
    assert_allclose(shape, SEASON, atol=0.1)


def test_a_factor_comes_in_the_unit_of_the_target(rng):
    level = 100 * np.exp(T / 100)
    y = level * (1 + 0.1 * SEASON) * rng.lognormal(0, 0.01, 280)
    [shape] = features(time_column="day", output="cycle").fit_transform(DAYS, y).T
    assert_allclose(shape, 0.1 * SEASON * level.mean(), atol=0.01 * level.mean())


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_other_columns_pass_through_whatever_their_type(library):
    columns = {"word": ["a", "b"] * 140, "count": T, "flag": T > 9}
    frame = library.DataFrame(columns | {"day": DAYS["day"].to_numpy()})
    step = features(time_column="day").fit(frame, Y)
    assert step.transform(frame)[1, :3].tolist() == ["b", 1, False]
    output = step.set_output(transform=library.__name__).transform(frame)
    assert output[list(columns)].equals(frame[list(columns)])
    other = step.set_output(
        transform="polars" if library is pd else "pandas"
    ).transform(frame)
    assert other["count"].to_numpy().dtype == T.dtype
    assert list(output.columns) == step.get_feature_names_out().tolist()


def test_a_calendar_cycle_gets_a_basis_that_follows_the_calendar():
    days = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=1500)})
    y = noisy(10.0 * (days["day"].dt.day == 1).to_numpy())[:, 0]
    model = make_pipeline(features(time_column="day"), LinearRegression())
    assert model.fit(days[:1100], y[:1100]).score(days[1100:], y[1100:]) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["column", "index", "bare"])
@pytest.mark.parametrize("output", ["fourier", "cycle"])
def test_a_grid_search_over_alpha_predicts_the_season(rng, layout, output):
    driver = rng.normal(size=(280, 1))
    X = {
        "column": DAYS.assign(driver=driver),
        "index": pd.DataFrame(driver, DAYS["day"]),
        "bare": driver,
    }[layout]
    step = features(time_column="day" if layout == "column" else None, output=output)
    grid = {"cyclefeatures__alpha": [0.001, 0.05]}
    search = GridSearchCV(make_pipeline(step, Ridge()), grid, cv=TimeSeriesSplit(2))
    y = Y + driver[:, 0]
    assert search.fit(X, y).best_score_ > 0.98
    assert search.score(X, y) > 0.98


def test_no_cycle_adds_no_column_and_says_so_if_none_is_left(rng):
    y, X = rng.normal(size=(2, 280, 1))
    assert_array_equal(features().fit_transform(X, y), X)
    with pytest.warns(UserWarning, match="y has no cycle.*no columns are left"):
        assert features(time_column="day").fit_transform(DAYS, y).shape == (280, 0)


@pytest.mark.parametrize(
    ("y", "message"),
    [(None, "requires y"), (Y[:9], "y has 9"), (np.ones((280, 2)), "y must be one")],
)
def test_bad_targets(y, message):
    with pytest.raises(ValueError, match=message):
        features(time_column="day").fit(DAYS, y)
