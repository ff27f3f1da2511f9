"""The calendar's other rules, and the `holidays` package's."""

import threading
import warnings

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_permspec._calendar.rules import Days, _is_thursday_of_week
from sklearn_permspec._io.holidays import read_holidays
from tests.helpers import cycle_remover, cycles, dated, sine, spread_left

DAYS = pd.date_range("2015-01-01", "2020-12-31")
NUMBERS = DAYS.to_numpy().astype("M8[D]").astype(np.int64)


def fitted_to(signal, dates, n_held=366, **options):
    """Fit all but the last rows, which must then be noise alone."""
    frame = dated(signal, dates)
    fitted = cycle_remover(**options).fit(frame[:-n_held])
    assert spread_left(fitted, frame[-n_held:]) < 1.3
    return fitted


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        ("second Tuesday", pd.date_range("2015", "2021", freq="WOM-2TUE")),
        (
            "last Friday",
            pd.date_range("2015", "2021", freq=pd.offsets.LastWeekOfMonth(weekday=4)),
        ),
        (
            "fifth working day",
            pd.date_range("2015", "2021", freq="BMS") + pd.offsets.BDay(4),
        ),
    ],
)
def test_a_rule_is_named(name, dates):
    fitted = fitted_to(3 * DAYS.isin(dates) + 1.0 * (DAYS.day_of_week > 4), DAYS)
    assert fitted.signals_["calendar"].tolist() == ["week"]
    assert fitted.effects_["name"].tolist() == [name]
    assert fitted.effects_["kind"].tolist() == ["calendar rule"]
    assert fitted.effects_["size"] == pytest.approx([3], abs=0.06)


def test_paydays_that_move_off_the_weekend():
    due = DAYS[DAYS.day.isin([10, 25])]
    fitted = fitted_to(3.0 * DAYS.isin(due.map(pd.offsets.BDay().rollback)), DAYS)
    assert fitted.n_signals_[0] == 0
    assert fitted.effects_["name"].tolist() == [
        f"the {day}th, or the working day before" for day in (10, 25)
    ]


def test_the_working_week_comes_from_the_data_or_the_calendar():
    firsts = pd.offsets.CustomBusinessMonthBegin(weekmask="Sat Sun Mon Tue Wed")
    marks = DAYS.isin(pd.date_range("2015", "2021", freq=firsts))
    fitted = fitted_to(3 * marks - 1.0 * DAYS.day_of_week.isin([3, 4]), DAYS)
    assert fitted.effects_["name"].tolist() == [
        "first working day (Thursday and Friday off)"
    ]
    assert read_holidays("IL", NUMBERS).weekend == (4, 5)


@pytest.mark.parametrize("label", ["left", "right"])
def test_weekly_totals_that_hold_a_day_of_the_month(label):
    weeks = (
        pd.Series(3.0 * (DAYS.day == 20), DAYS)
        .resample("W-MON" if label == "left" else "W", label=label, closed=label)
        .sum()[1:-1]
    )
    fitted = fitted_to(weeks, weeks.index, 52)
    assert fitted.n_signals_[0] == 0
    assert fitted.effects_["name"][0].startswith("the 20th of the month")


def test_an_iso_week_written_as_text():
    weeks = pd.date_range("2008-01-07", periods=680, freq="7D")
    fitted = fitted_to(
        3.0 * (weeks.isocalendar().week == 12), weeks.strftime("%G-W%V"), 104
    )
    assert fitted.time_unit_ == "W"
    assert fitted.effects_["name"][0].startswith("ISO week 12")
    is_marked = _is_thursday_of_week(53, Days(NUMBERS))
    assert_array_equal(
        is_marked, (DAYS.isocalendar().week == 53) & (DAYS.day_of_week == 3)
    )


def test_balances_that_depend_on_the_months_last_weekday():
    ends = pd.date_range("2005-01-01", periods=192, freq="MS") + pd.offsets.MonthEnd()
    by_weekday = np.array([0, -0.3, -0.5, 0.2, 1.5, 1, 0.8])[ends.day_of_week]
    fitted = fitted_to(2 * sine(12, 192) + by_weekday, ends, 36)
    assert fitted.signals_["calendar"].tolist() == ["year"]
    assert "ends on a Friday" in fitted.effects_["name"]


def test_a_month_long_holiday_that_comes_earlier_each_year():
    starts = pd.Timestamp("2004-10-15") + pd.to_timedelta(
        np.rint(354.37 * np.arange(18)), "D"
    )
    table = pd.DataFrame({"holiday": "fast", "ds": starts, "upper_window": 29})
    days = pd.DatetimeIndex(
        np.add.outer(starts.to_numpy(), np.arange(30).astype("m8[D]")).ravel()
    )
    counts = pd.Series(0.1, days).resample("MS").sum()["2005":"2020"]
    assert fitted_to(counts, counts.index, 24, holidays=table).n_signals_[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes", [[2, -2], np.linspace(3, 0, 30)], ids=["pair", "fading"]
)
def test_each_day_of_a_window_has_its_effect(rng, sizes):
    starts = 30 + 180 * np.arange(12) + rng.integers(0, 100, 12)
    table = {
        "holiday": ["sale"] * 12,
        "ds": DAYS[starts],
        "upper_window": len(sizes) - 1,
    }
    signal = np.convolve(np.isin(np.arange(len(DAYS)), starts), sizes)[: len(DAYS)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The holidays are known")
        fitted_to(signal, DAYS, holidays=table)


def test_holidays_that_come_once_count_in_months():
    months = pd.date_range("2005", periods=144, freq="MS")
    rows = [14, 40, 55, 81, 118]
    found = cycles(
        dated(2.0 * np.isin(np.arange(144), rows), months),
        holidays={f"event {row}": [months[row]] for row in rows},
    )
    assert found.effects["size"] == pytest.approx([2] * 5, abs=0.4)


def test_a_prior_scale_is_said_to_be_unused():
    with pytest.warns(UserWarning, match="prior_scale"):
        read_holidays(
            {"holiday": ["a"], "ds": ["2016-01-01"], "prior_scale": [1]}, NUMBERS
        )


def test_threads_leave_the_warning_filters_alone(monkeypatch):
    monkeypatch.delattr(warnings, "catch_warnings")
    found = []
    threads = [
        threading.Thread(target=lambda: found.append(read_holidays("GB", NUMBERS)))
        for _ in range(2)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    monkeypatch.undo()
    assert len(found) == 2


def test_estimated_dates_keep_their_name_in_any_language():
    for calendar in (holidays.MY(language="ms_MY"), holidays.AE(language="ar")):
        mark = calendar.tr(calendar.estimated_label).replace("%s", "").strip(" ()")
        assert not any(mark in name for name in read_holidays(calendar, NUMBERS).dates)


def test_every_sunday_is_no_holiday():
    class Sundays(holidays.HolidayBase):
        def _populate(self, year):
            for day in pd.date_range(f"{year}", f"{year}-12-31", freq="W"):
                self[day.date()] = "Sunday"
            self[f"{year}-06-06"] = "National Day"

    assert list(read_holidays(Sundays(), NUMBERS).dates) == ["National Day"]


def test_a_market_has_its_calendar():
    assert "Good Friday" in read_holidays("NYSE", NUMBERS).dates


@pytest.mark.parametrize(
    ("calendar", "days"),
    [
        (holidays.US() + holidays.DE(), NUMBERS - 365 * 28),
        (holidays.US(years=[2015, 2020], expand=False), NUMBERS),
    ],
    ids=["sum", "fixed years"],
)
def test_a_calendar_that_lacks_some_years_says_so(calendar, days):
    with pytest.warns(UserWarning, match="holidays package knows"):
        read_holidays(calendar, days)


UTC = pd.date_range("2023-01-01", periods=24 * 365, freq="h", tz="UTC")


@pytest.mark.parametrize("stamps", [UTC, UTC.tz_localize(None) + pd.Timedelta(hours=1)])
def test_local_hours_in_stamps_without_summer_time_bring_a_warning(stamps):
    hours = UTC.tz_convert("Europe/Berlin").hour
    with pytest.warns(UserWarning, match="local time zone"):
        cycle_remover().fit(dated(3.0 * ((hours >= 9) & (hours < 18)), stamps))


def test_a_day_that_follows_the_sun_brings_none():
    summer = -np.cos(2 * np.pi * UTC.day_of_year.to_numpy() / 365)
    sun = np.maximum(0.5 * summer - np.cos(2 * np.pi * UTC.hour.to_numpy() / 24), 0)
    assert cycle_remover().fit(dated(sun, UTC)).signals_["calendar"][0] == "day"
