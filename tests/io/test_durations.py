import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_permspec._io.clock import Clock
from sklearn_permspec._io.durations import durations_as_numbers
from sklearn_permspec._io.stamps import read_stamps


def clock_of(times, time_unit=None):
    return Clock.from_stamps(read_stamps(times, "times"), time_unit)


def dates(step):
    return pd.date_range("2021-01-01", periods=30, freq=step)


HOURS = clock_of(dates("60min"))


@pytest.mark.parametrize(
    "day",
    [
        *("1D", "D", "1d", "24h", "1440min", "1 day", "1 days", " 24.0 hours "),
        np.str_("1D"),
        pd.Timedelta(days=1),
        datetime.timedelta(days=1),
        np.timedelta64(1, "D"),
        np.timedelta64(1440, "m"),
        np.timedelta64(4, "6h"),
        np.timedelta64(86400 * 10**9, "ns"),
    ],
    ids=repr,
)
def test_a_day_is_24_hours_however_it_is_written(day):
    assert durations_as_numbers(day, "periods", HOURS) == 24
    assert durations_as_numbers([day, 12.5], "periods", HOURS) == (24, 12.5)
    assert durations_as_numbers((None, day), "period_range", HOURS) == (None, 24)


@pytest.mark.parametrize(
    "container",
    [pd.to_timedelta, pd.Series, pl.Series, np.array, lambda x: np.array(x, "m8[ns]")],
)
def test_durations_may_come_in_any_container(container):
    given = container([datetime.timedelta(days=1), datetime.timedelta(days=7)])
    assert durations_as_numbers(given, "periods", HOURS) == (24, 168)


@pytest.mark.parametrize(
    ("times", "time_unit", "duration", "expected"),
    [
        (dates("30min"), None, "12.42h", 24.84),
        (dates("30min"), "D", "12h", 0.5),
        (dates("D").tz_localize("Europe/Berlin"), None, "1W", 7),
        (dates("D"), None, "1 year", 365.25),
        (dates("7D"), None, np.timedelta64(1, "Y"), 365.25 / 7),
        (dates("MS"), None, "1 year", 12),
        (dates("MS"), None, "365D", 12),
        (dates("MS"), None, pd.Timedelta(days=91), 3),
        (dates("MS"), "year", "18 months", 1.5),
        (dates("QS"), None, np.timedelta64(12, "M"), 4),
        (dates("10ns"), None, pd.Timedelta(25, "ns"), 2.5),
        (dates("2ms") - dates("2ms")[0], None, "1s", 500),
    ],
)
def test_a_duration_is_read_in_the_unit_of_time(times, time_unit, duration, expected):
    number = durations_as_numbers(duration, "periods", clock_of(times, time_unit))
    assert number == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("given", [None, 7, [7, 365.25], (None, 3), np.array([2.0])])
def test_numbers_are_left_as_they_are(given):
    assert durations_as_numbers(given, "periods", Clock()) is given


@pytest.mark.parametrize(
    "given",
    [
        *("7", "", "weekly", "1M", "1m", "-1D", "2021-01-01"),
        datetime.timedelta(days=-1),
        np.timedelta64("NaT", "s"),
    ],
    ids=repr,
)
def test_what_is_no_duration_is_refused(given):
    with pytest.raises(ValueError, match=r"periods holds .* nor a positive duration"):
        durations_as_numbers([given], "periods", HOURS)


def test_a_duration_needs_dates():
    with pytest.raises(ValueError, match="period_range holds the duration '1D', but"):
        durations_as_numbers(("1D", None), "period_range", clock_of(np.arange(9.0)))


@pytest.mark.parametrize("given", ["1D", "100D", "50W"])
def test_months_refuse_a_duration_that_is_no_whole_number_of_them(given):
    with pytest.raises(ValueError, match="counted in calendar months"):
        durations_as_numbers([given], "periods", clock_of(dates("MS")))
