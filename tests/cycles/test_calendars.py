"""Cycles that follow the calendar and the wall clock, and cycles within cycles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import NOISE, cycle_remover, cycles, dated, sine


@pytest.mark.parametrize("day", ["is_month_start", "is_month_end"])
def test_a_day_of_the_month(day):
    dates = pd.date_range("2019-01-01", "2023-06-30")
    frame = dated(10 * getattr(dates, day), dates)
    fitted = cycle_remover().fit(frame[:"2022"])
    assert fitted.signals_["calendar"].tolist() == ["month"]
    assert fitted.transform(frame["2023":]).std() < 1.3 * NOISE


def test_office_hours_follow_the_local_clock():
    dates = pd.date_range("2022-01-01", "2023-04-15", freq="h", tz="Europe/Berlin")
    frame = dated(5 * ((dates.hour >= 8) & (dates.hour < 18)), dates)
    fitted = cycle_remover().fit(frame[:"2022"])
    assert fitted.periods_[0].tolist() == [24]
    for rows in (frame, frame.tz_convert("UTC")):
        adjusted = fitted.transform(rows)
        assert np.abs(adjusted - adjusted.mean()).max() < 5 * NOISE


@pytest.mark.parametrize("has_dates", [True, False])
class TestWithAndWithoutDates:
    def periods(self, frame, has_dates):
        return np.sort(cycles(frame if has_dates else frame.to_numpy()).periods)

    def test_the_day_within_the_week(self, has_dates):
        dates = pd.date_range("2022-01-03", periods=24 * 70, freq="h")
        day = np.exp(sine(24, dates.hour))
        frame = dated(day * np.where(dates.day_of_week > 4, 0.5, 1), dates)
        assert self.periods(frame, has_dates).tolist() == [24, 168]

    @pytest.mark.slow
    def test_the_week_within_the_year(self, has_dates):
        dates = pd.date_range("2015-01-01", "2020-12-31")
        year = np.exp(sine(365.25, len(dates)))
        frame = dated(year + (dates.day_of_week > 4), dates)
        assert self.periods(frame, has_dates).tolist() == [7, 365.25]

    def test_a_year_is_no_whole_number_of_weeks(self, has_dates):
        dates = pd.date_range("2015-01-04", periods=261, freq="W")
        frame = dated(np.exp(sine(365.25 / 7, 261)), dates)
        assert_allclose(self.periods(frame, has_dates), [365.25 / 7])


def test_business_days_have_a_week_of_seven():
    dates = pd.bdate_range("2021-01-01", periods=260)
    found = cycles(dated(dates.day_of_week == 4, dates))
    assert (found.periods.tolist(), found.time_unit) == ([7], "D")
    assert found.calendars == ["week"]
    [shape] = found.shapes
    assert shape["phases"][np.argmax(shape["latest"])] == pytest.approx(4 / 7)


def test_a_monthly_shape_starts_in_january():
    dates = pd.period_range("2001-05", periods=96, freq="M")
    found = cycles(dated(dates.month == 12, dates))
    assert np.argmax(found.shapes[0]["latest"]) == 11
    assert repr(found).startswith("CycleResult(1 year, p ≤ 0.001, strength 0.")


def test_a_record_past_the_size_limit_is_refused():
    times = np.append(np.arange(10**5), np.arange(10**5) + 6 * 10**6)
    with pytest.raises(ValueError, match="limit for cycles is 5,000,000"):
        cycles(np.arange(len(times)) % 7, times=times)


@pytest.mark.slow
def test_a_week_that_shows_only_beside_the_days_harmonics_is_the_week(rng):
    # A wandering level hides its first harmonics, and most of the rest are noise.
    t = np.arange(20_000)
    x = np.exp(sine(288, t)) * (1 + 0.5 * (t // 288 % 7 > 4)) + rng.normal(size=len(t))
    x += rng.normal(0, 0.03, len(t)).cumsum()
    found = cycles(x, times=np.datetime64("2020-01-06T00:00") + 5 * t)
    assert found.calendars == ["day", "week"]
