"""Trading days, Easter, business days and holidays."""

import pickle
import sys

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import CycleFeatures, PerGroup
from sklearn_permspec._calendar.effects import easter_sunday
from tests.helpers import NOISE, cycle_remover, cycles, dated, margin, sine, spread_left

DAYS = pd.date_range("2016-01-01", "2020-12-31")
US = holidays.country_holidays("US", years=range(2016, 2022))
IS_HOLIDAY = DAYS.isin(pd.to_datetime(list(US)))
SHOP = dated(np.where(IS_HOLIDAY | (DAYS.day_of_week == 6), 7, 10), DAYS)
LISTED = {"closed": list(US)}


def kinds(fitted):
    return set(fitted.effects_["kind"])


def totals(daily, step):
    days = pd.date_range("1995-01-01", "2016-12-31")
    sums = pd.Series(np.asarray(daily(days), float), days).resample(step).sum()
    return dated(sums, sums.index)


def test_easter_is_dateutils():
    years = np.arange(1583, 4100)
    assert easter_sunday(years).astype("M8[D]").tolist() == [easter(y) for y in years]


@pytest.mark.parametrize("step", ["MS", "ME" if pd.__version__ >= "2.2" else "M", "QS"])
def test_trading_days_are_an_effect_and_no_cycle(step):
    frame = totals(lambda days: 1 + 2 * (days.day_of_week == 5), step)
    fitted = cycle_remover().fit(frame[:"2014"])
    assert fitted.signals_["calendar"].tolist() == ["year"]
    assert kinds(fitted) == {"trading days", "leap day"}
    assert spread_left(fitted, frame["2015":]) < 1.3
    if step != "QS" and fitted.models_[0] == "additive":
        sizes = dict(zip(fitted.effects_["name"], fitted.effects_["size"], strict=True))
        assert sizes["Saturday"] - sizes["Monday"] == pytest.approx(2, abs=0.1)
    assert not kinds(cycle_remover(calendar_effects=False, max_signals=9).fit(frame))


def test_easter_moves_sales_between_march_and_april():
    def daily(days):
        until = (pd.to_datetime([easter(y) for y in days.year]) - days).days
        return 0.2 * ((until > 0) & (until <= 8))

    frame = totals(daily, "MS")
    fitted = cycle_remover().fit(frame[:"2014"])
    assert kinds(fitted) == {"Easter"}
    assert fitted.effects_["size"] == pytest.approx([1.6], abs=0.15)
    assert spread_left(fitted, frame["2015":]) < 1.3


def test_the_last_business_day():
    days = pd.date_range("2015-01-01", "2020-12-31")
    weekdays = days[days.day_of_week < 5].to_series()
    frame = dated(2 * days.isin(weekdays.resample("MS").last()), days)
    fitted = cycle_remover().fit(frame[:"2019"])
    assert (fitted.n_signals_[0], kinds(fitted)) == (0, {"business day"})
    assert spread_left(fitted, frame["2020":]) < 1.3


@pytest.mark.slow
def test_the_lunar_new_year():
    starts = ["2016-02-08", "2017-01-28", "2018-02-16", "2019-02-05", "2020-01-25"]
    is_low = DAYS.isin(np.concatenate([pd.date_range(s, periods=10) for s in starts]))
    frame = dated(10 - 3 * is_low, DAYS)
    assert None not in cycles(frame[:"2019"]).calendars
    fitted = cycle_remover(holidays="CN").fit(frame[:"2019"])
    assert fitted.n_signals_[0] == 0
    assert spread_left(fitted, frame["2020":]) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("given", ["US", LISTED], ids=["country", "mapping"])
def test_a_holiday_on_a_quiet_sunday_is_not_taken_out_twice(given):
    fitted = cycle_remover(holidays=given).fit(SHOP)
    assert fitted.signals_["calendar"].tolist() == ["week"]
    adjusted = fitted.transform(SHOP)[:, 0]
    on_sundays = adjusted[IS_HOLIDAY & (DAYS.day_of_week == 6)]
    assert len(on_sundays) > 1
    assert_allclose(on_sundays, adjusted.mean(), atol=4 * NOISE)
    assert adjusted.std() < 1.3 * NOISE


@pytest.mark.slow
def test_every_way_of_listing_holidays_agrees():
    table = pd.DataFrame({"holiday": "closed", "ds": pd.to_datetime(list(US))})
    texts = {"closed": [str(date) for date in US]}
    expected = cycles(SHOP[:"2017"], holidays=LISTED)
    assert expected.effects["name"].tolist() == ["closed"]
    for given in (table, pl.from_pandas(table), table.to_dict("list"), texts):
        assert_array_equal(
            cycles(SHOP[:"2017"], holidays=given).adjusted, expected.adjusted
        )


def test_prophets_windows_widen_a_holiday():
    fairs = pd.to_datetime(["2016-03-01", "2017-08-09", "2018-05-20", "2019-10-02"])
    is_on = DAYS.isin(np.concatenate([pd.date_range(d, periods=25) for d in fairs]))
    table = pd.DataFrame({"holiday": "fair", "ds": fairs, "upper_window": 24})
    assert cycles(dated(is_on, DAYS), holidays=table).adjusted.std() < 1.3 * NOISE


def test_holidays_act_on_hours_by_the_local_date():
    hours = pd.date_range(
        "2019-01-01", "2019-12-31", freq="h", tz="America/Los_Angeles"
    )
    is_off = hours.tz_localize(None).normalize().isin(pd.to_datetime(list(US)))
    frame = dated(3 * (hours.hour > 8) * ~is_off, hours)
    fitted = cycle_remover(holidays=LISTED).fit(frame[:"2019-10"])
    left = fitted.transform(frame.tz_convert("UTC"))[is_off]
    assert abs(left.mean() - fitted.transform(frame).mean()) < NOISE
    assert left.std() < 0.25 * 3 * np.std(hours.hour > 8)


@pytest.mark.parametrize("step", ["W", "MS"])
def test_weeks_and_months_count_their_holidays(rng, step):
    days = pd.date_range("2005-01-03", "2016-12-31")
    fairs = days[rng.random(len(days)) < 0.02]
    sums = pd.Series(days.isin(fairs), days).resample(step).sum()
    frame = dated(sums, sums.index)
    fitted = cycle_remover(holidays={"fair": fairs}).fit(frame[:"2014"])
    assert fitted.effects_["size"] == pytest.approx([1], abs=0.1)
    assert spread_left(fitted, frame["2015":"2016-06"]) < 1.3


@pytest.mark.slow
def test_effects_hold_through_every_method(monkeypatch):
    past, future = SHOP[:"2019"], SHOP["2020":]
    fitted = cycle_remover(holidays="us").set_output(transform="pandas").fit(past)
    table = pd.concat({"a": past, "b": past}, names=["shop", "day"])
    groups = PerGroup(fitted, "shop").fit(table)
    # A stored estimator carries its dates, whatever becomes of the package.
    monkeypatch.setitem(sys.modules, "holidays", None)
    adjusted = pickle.loads(pickle.dumps(fitted)).transform(future)
    assert adjusted["x"].std() < 1.3 * NOISE
    assert_allclose(fitted.inverse_transform(adjusted), future)
    remove = np.subtract if fitted.models_[0] == "additive" else np.divide
    assert_allclose(remove(future, fitted.reconstruct(future.index)), adjusted)
    assert_allclose(
        groups.transform(pd.concat({"b": future}, names=["shop", "day"])), adjusted
    )
    with pytest.raises(ImportError, match="pip install holidays"):
        fitted.fit(past)


def test_effects_as_features():
    X = pd.DataFrame({"day": DAYS})
    step = CycleFeatures(0.01, time_column="day", output="cycle", random_state=0)
    columns = step.set_params(holidays=LISTED).fit_transform(X, SHOP["x"])
    assert step.get_feature_names_out().tolist() == ["cycle_7", "effect_holiday"]
    assert np.std(SHOP["x"] - columns.sum(axis=1)) < 1.5 * NOISE


def test_rows_beyond_the_listed_dates_bring_a_warning():
    fitted = cycle_remover(holidays=LISTED).fit(SHOP[:"2017"])
    with pytest.warns(UserWarning, match="known from 2016-01-01 to 2021-12-31"):
        fitted.transform(SHOP.shift(800, freq="D"))


def test_years_that_the_package_lacks_bring_a_warning():
    first = holidays.country_holidays("DE").start_year
    days = pd.date_range(str(first - 1), periods=700)
    with pytest.warns(UserWarning, match=f"knows only {first}"):
        cycles(dated(sine(7, 700), days), holidays="DE")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Atlantis", "no country.*ISO 3166"),
        ("US-XX", "no region of US.*'NY'"),
        ({"fair": ["soon"]}, r"holidays\['fair'\]"),
        ({"fair": [20240101]}, "must hold dates"),
        ({"fair": []}, "lists no date"),
        (dict(US), "from each name to its dates"),
        (pd.DataFrame({"name": ["a"], "date": ["2020-01-01"]}), 'columns "holiday"'),
        (["2020-01-01"], "must be a country"),
    ],
)
def test_bad_holidays(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cycles(SHOP, holidays=given)


def test_holidays_need_dates():
    with pytest.raises(ValueError, match="holidays needs dates"):
        cycles(SHOP.to_numpy(), holidays="US")


@pytest.mark.slow
@pytest.mark.parametrize(("step", "n", "given"), [("MS", 96, None), ("D", 400, "US")])
def test_noise_is_seldom_changed(rng, step, n, given):
    frame = pd.DataFrame(
        rng.normal(size=(n, 200)), pd.date_range("2010", None, n, step)
    )
    remover = cycle_remover(alpha=0.05, n_permutations=199, holidays=given)
    changed = np.any(remover.fit_transform(frame) != frame.to_numpy(), axis=0)
    assert changed.mean() < 0.05 + margin(0.05, 200)


def test_a_chance_peak_is_not_blamed_on_the_calendar():
    # Of 200 columns of noise, this one has the tallest peak, at 116 days.
    x = np.random.default_rng(4).normal(size=(400, 200))[:, 99]
    found = cycles(x, times=pd.date_range("2010", periods=400), alpha=0.05)
    assert (found.periods.tolist(), found.calendars) == ([116], [None])


def test_a_leap_day_that_was_never_seen_does_not_stand_in_for_the_season():
    quarters = pd.date_range("1900-01-01", periods=16, freq="QS")
    found = cycles(dated(quarters.month == 1, quarters), alpha=0.05)
    assert (found.calendars, len(found.effects["kind"])) == (["year"], 0)


def test_trading_days_follow_a_change_of_habit():
    def daily(days):
        later = (days - days[0]) / (days[-1] - days[0])
        return 1 + 2 * np.where(days.day_of_week == 5, 1 - later, 0)

    frame = totals(daily, "MS")
    fitted = cycle_remover().fit(frame)
    assert fitted.signals_["calendar"].tolist() == ["year"]
    # With one size for all years, the steps at either end would be 4 times the noise's.
    assert np.diff(fitted.transform(frame)[:, 0]).std() < 1.3 * np.sqrt(2) * NOISE
