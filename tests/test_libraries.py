"""Agreement with what the libraries around this one document."""

from collections import defaultdict

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.metadata_routing import MetadataRouter
from threadpoolctl import threadpool_info

from sklearn_permspec import CycleAdjustedRegressor, PerGroup, permutation_spectrum_test
from sklearn_permspec._io.containers import unwrap
from sklearn_permspec._io.frames import validate_columns
from sklearn_permspec._io.holidays import _knows, read_holidays
from sklearn_permspec._noise.outliers import running_median
from tests.helpers import NOISE, cycle_remover, cycles, dated, sine, spread_left

DAYS = pd.date_range("2024-01-01", periods=140)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 12])
def test_a_running_median_wider_than_its_rows(rng, n):
    """SciPy 1.15.2 would abort on these, were they passed in one dimension."""
    x = rng.normal(size=n)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, 5, "reflect"), 11)
    assert_array_equal(running_median(x, 11), np.median(windows, axis=1))


def test_threadpoolctl_finds_blas():
    assert any(pool["user_api"] == "blas" for pool in threadpool_info())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "first"), [("AE", 2017), ("MY-03", 2017), ("CN", 2017), ("AE", 2020)]
)
def test_the_last_working_day_is_the_calendars_own(code, first):
    calendar = holidays.country_holidays(code[:2], subdiv=code[3:] or None)
    days = pd.date_range(str(first), f"{first + 4}-12-31")
    is_off = np.array([calendar.is_weekend(d) for d in days])
    is_off &= [not calendar.is_working_day(d) for d in days]
    lasts = days[~is_off].to_series().groupby(days[~is_off].to_period("M")).max()
    frame = dated(20 - 3 * is_off + 2 * days.isin(lasts), days)
    fitted = cycle_remover(holidays=code).fit(frame[:-365])
    assert spread_left(fitted, frame[-365:]) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("code", ["IN", "NP", "XNSE", "XBOM", "MU"])
def test_holidays_end_where_their_lunar_table_does(code):
    markets = holidays.list_supported_financial()
    if code.startswith("X") and code not in markets:
        pytest.skip("This version of the holidays package lacks that market.")
    days = np.arange("2035-06", "2036-06", dtype="M8[D]").astype(float)
    with pytest.warns(UserWarning, match="to 2035 in full, and not 2036"):
        last = read_holidays(code, days).span[1]
    assert np.datetime64(last, "D") == np.datetime64("2035-12-31")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Requested Holidays are available")
def test_every_calendar_that_loses_feasts_after_2035_is_known_to():
    makers = {
        **dict.fromkeys(
            holidays.list_supported_countries(False), holidays.country_holidays
        ),
        **dict.fromkeys(
            holidays.list_supported_financial(False), holidays.financial_holidays
        ),
    }
    for code, make in makers.items():
        calendar = make(code, observed=False, years=range(2031, 2041))
        years = defaultdict(set)
        for date in calendar:
            for name in calendar.get_list(date):
                years[name].add(date.year)
        if set(range(2031, 2036)) in years.values():
            assert _knows(calendar, 2035), code
            assert not _knows(calendar, 2036), code


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_covariates_in_another_order_are_refused_whatever_their_resolution(rng, zone):
    x = pd.Series(rng.normal(size=140), DAYS.tz_localize(zone))
    heat = x.set_axis(x.index.as_unit("s"))
    heat = heat.tz_convert("Asia/Tokyo") if zone else heat
    assert cycles(x + sine(7, 140), covariates=heat).periods.tolist() == [7]
    with pytest.raises(ValueError, match="another index"):
        cycles(x, covariates=heat[::-1])


def test_two_covariates_with_one_name_are_refused(rng):
    table = pd.DataFrame(rng.normal(size=(140, 3)), DAYS, ["x", "heat", "heat"])
    with pytest.raises(ValueError, match="Two covariates are named 'heat'"):
        cycles(table["x"], covariates=table["heat"])
    with pytest.raises(ValueError, match=r"heat"):
        cycle_remover(covariates=[1, 2]).fit(table)


def test_integer_ids_act_by_level_as_text_does(rng):
    ids, times = np.repeat(np.arange(12), 8), np.tile(np.arange(0, 24, 3), 12)
    x = 10 * rng.normal(size=12)[ids] + sine(24, times) + rng.normal(size=96)
    by_number, by_name = (
        permutation_spectrum_test(
            x, times=times, periods=[24], covariates=given, random_state=0
        )
        for given in (ids, np.char.add("s", ids.astype(str)))
    )
    assert by_number.pvalue < 0.001
    assert by_number.statistic == pytest.approx(by_name.statistic)


def test_none_is_a_level_but_a_gap_in_a_number(rng):
    is_on = rng.random(140) < 0.15
    x = rng.normal(sine(7, 140) + 5 * is_on, NOISE)
    found = cycles(x, covariates={"offer": np.where(is_on, "sale", None)})
    assert found.periods.tolist() == [7]
    assert np.std(found.components["remainder"]) < 1.3 * NOISE
    with pytest.raises(ValueError, match="'discount' has most gaps"):
        cycles(x, covariates={"discount": np.where(is_on, 0.2, np.nan)})


@pytest.mark.parametrize("n_levels", [30_000, 3000])
@pytest.mark.parametrize("search", [cycles, permutation_spectrum_test])
def test_too_many_levels_are_refused(rng, search, n_levels):
    ids = (np.arange(30_000) % n_levels).astype(str)
    with pytest.raises(ValueError, match=r"too many covariates.*drop 'order'"):
        search(rng.normal(size=30_000), covariates={"order": ids})


class LessTarget(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        self.gap_ = X["x"].sub(y).mean(skipna=False)
        return self

    def transform(self, X):
        return X - self.gap_


@pytest.mark.parametrize("by_level", [False, True])
def test_a_groups_target_stays_aligned(by_level):
    table = pd.DataFrame({"shop": list("abab"), "x": [1.0, 2, 3, 4]})
    table = table.set_index("shop", append=True) if by_level else table
    fitted = PerGroup(LessTarget(), "shop").fit(table, table["x"] - 1)
    assert [each.gap_ for each in fitted.estimators_.values()] == [1, 1]


def test_a_gap_filled_with_empty_text_stays_filled():
    table = pd.DataFrame({"shop": list("aabb"), "note": ["x", np.nan, np.nan, "y"]})
    imputer = SimpleImputer(strategy="constant", fill_value="")
    filled = PerGroup(imputer, "shop").fit_transform(table)
    assert filled["note"].tolist() == ["x", "", "", "y"]


def test_polars_names_are_checked_without_the_interchange_protocol(monkeypatch):
    """polars 2 lacks it, and before 1.9 scikit-learn knows no other way to names."""
    monkeypatch.delattr(pl.DataFrame, "__dataframe__", raising=False)
    table, estimator = pl.DataFrame({"a": [1.0], "b": [2.0]}), BaseEstimator()
    validate_columns(estimator, unwrap(table), reset=True)
    assert estimator.feature_names_in_.tolist() == ["a", "b"]
    validate_columns(estimator, unwrap(table), reset=False)
    with pytest.raises(ValueError, match="same order as they were in fit"):
        validate_columns(estimator, unwrap(table.select("b", "a")), reset=False)


def test_a_polars_table_of_groups_alone(rng):
    table, times = pl.DataFrame({"shop": ["a", "b"] * 140}), DAYS.repeat(2)
    y = rng.normal(sine(7, np.arange(280) // 2), NOISE)
    model = PerGroup(CycleAdjustedRegressor(), "shop")
    model.fit(table[:200], y[:200], times=times[:200])
    assert np.std(model.predict(table[200:], times=times[200:]) - y[200:]) < 1.3 * NOISE


@pytest.mark.skipif(
    not hasattr(GridSearchCV, "_check_scorers_accept_sample_weight"),
    reason="This scikit-learn weighs no scores without routing.",
)
def test_a_grid_search_weighs_the_scores(rng):
    X = pd.DataFrame({"shop": ["a", "b"] * 50, "x": rng.normal(size=100)})
    y, weights, rows = rng.normal(X["x"]), rng.exponential(size=100), np.arange(100)
    folds = [(rows[:60], rows[60:])]
    search = GridSearchCV(
        PerGroup(Ridge(), "shop"), {"estimator__alpha": [1]}, cv=folds
    )
    search.fit(X, y, sample_weight=weights)
    model = PerGroup(Ridge(), "shop").fit(X[:60], y[:60], sample_weight=weights[:60])
    expected = r2_score(y[60:], model.predict(X[60:]), sample_weight=weights[60:])
    assert search.best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("cells", [["a", None, "b", "a"], [7, None, 9, 7]])
def test_nulls_of_an_arrow_dictionary_stay_nulls(rng, cells):
    kinds = pa.array(cells * 25).dictionary_encode()
    table = pa.table({"shop": ["a"] * 100, "x": rng.normal(size=100), "kind": kinds})
    step = cycle_remover(covariates=["kind"])
    for each, given in ((step, table.drop(["shop"])), (PerGroup(step, "shop"), table)):
        column = each.set_output(transform="pandas").fit_transform(given)["kind"]
        assert [None if pd.isna(cell) else cell for cell in column] == cells * 25


@pytest.fixture
def priced(rng):
    X = pd.DataFrame({"price": rng.normal(size=140)}, DAYS)
    return X, rng.normal(X["price"] + sine(7, 140))


def test_the_regressor_honours_a_refusal_of_weights(rng, priced):
    weights = rng.exponential(size=140)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler(with_mean=False, with_std=False)
        model = CycleAdjustedRegressor().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler.set_fit_request(sample_weight=True), model)
        pipeline.set_output(transform="pandas").fit(*priced, sample_weight=weights)
    plain = CycleAdjustedRegressor().fit(*priced)
    assert_allclose(model.regressor_.coef_, plain.regressor_.coef_)


@pytest.mark.parametrize("is_routed", [False, True])
def test_the_regressor_refuses_errors(priced, is_routed):
    with config_context(enable_metadata_routing=is_routed):
        for model in (
            CycleAdjustedRegressor(),
            make_pipeline(CycleAdjustedRegressor()),
        ):
            with pytest.raises((TypeError, ValueError), match="errors"):
                model.fit(*priced, errors=np.ones(140))


def test_a_routed_pipeline_that_ends_in_a_remover_has_a_score():
    frame = dated(sine(7, 140), DAYS)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), cycle_remover()).fit(frame)
        assert pipeline.score(frame) > 0.5


def test_the_regressor_has_a_router_with_routing_off():
    assert isinstance(CycleAdjustedRegressor().get_metadata_routing(), MetadataRouter)
