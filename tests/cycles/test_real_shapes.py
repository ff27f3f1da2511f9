"""Long dated records: partial cover, shapes that follow the year, slow noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_permspec import CycleFeatures
from tests.helpers import (
    NOISE,
    autoregression,
    cycle_remover,
    cycles,
    dated,
    margin,
    noisy,
    sine,
    spread_left,
)

DAYS = pd.date_range("2015-01-01", "2020-12-31")
WINTER = np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
WEEKEND = DAYS.day_of_week > 4
SEASONAL_WEEKS = {
    "peak in winter": 2 * WEEKEND * np.maximum(WINTER, 0),
    "peak in three months": 1 * WEEKEND * DAYS.month.isin([12, 1, 2]),
    "peak and dip": 2 * (WEEKEND - 2 / 7) * WINTER,
}


def named(fitted):
    return dict(
        zip(*(fitted.signals_[k] for k in ("calendar", "varies_with")), strict=True)
    )


@pytest.mark.parametrize("model", ["additive", "multiplicative"])
def test_trading_hours_keep_the_level_of_the_rows_seen(model):
    times = pd.date_range("2024-01-01", periods=96 * 70, freq="15min")
    times = times[(times.day_of_week < 5) & (times.hour >= 10) & (times.hour < 16)]
    frame = dated(10 + (times.hour + times.minute / 60 - 13) ** 2 / 2, times)
    fitted = cycle_remover(model=model).fit(frame)
    assert named(fitted) == {"day": None}
    assert fitted.transform(frame).mean() == pytest.approx(frame["x"].mean(), abs=0.02)
    assert spread_left(fitted, frame) < 1.3


@pytest.mark.slow
def test_daylight_is_a_day_that_varies_with_the_year():
    times = pd.date_range("2018-01-01", "2021-12-31 23:00", freq="h")
    summer = -np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)
    sun = np.maximum(0.5 * summer - np.cos(2 * np.pi * times.hour.to_numpy() / 24), 0)
    frame = dated(5 * sun, times)
    fitted = cycle_remover().fit(frame[:"2020"])
    assert named(fitted) == {"day": "year", "year": None}
    assert spread_left(fitted, frame["2021":]) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("evolving", ["auto", False])
@pytest.mark.parametrize("case", SEASONAL_WEEKS)
def test_a_week_that_varies_with_the_year_is_counted_once(case, evolving):
    frame = dated(SEASONAL_WEEKS[case], DAYS)
    fitted = cycle_remover(evolving=evolving).fit(frame[:"2019"])
    assert named(fitted)["week"] == "year"
    assert set(named(fitted)) <= {"week", "year"}
    assert spread_left(fitted, frame["2020":]) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("case", ["peak in three months", "peak and dip"])
def test_a_seasonal_week_is_the_week_in_any_noise_and_no_break(rng, case):
    noise = rng.normal(0, NOISE, (len(DAYS), 6))
    X = pd.DataFrame(np.asarray(SEASONAL_WEEKS[case])[:, None] + noise, DAYS)
    fitted = cycle_remover(alpha=0.001).fit(X[:"2019"])
    assert list(fitted.signals_["varies_with"]).count("year") == 6
    assert set(fitted.signals_["calendar"]) <= {"week", "year"}
    assert not len(fitted.breaks_["size"])


def test_the_product_of_two_cycles_is_not_a_third():
    steps = np.arange(1500)
    week, slow = 2.0 * (steps % 7 > 4), sine(45.3, steps)
    found = cycles(noisy(week + slow + 0.05 * week * slow), model="additive")
    assert sorted(found.periods) == pytest.approx([7, 45.3], rel=0.01)


def test_without_dates_the_longer_cycle_is_a_period():
    found = cycles(noisy(SEASONAL_WEEKS["peak and dip"]))
    assert (found.periods.tolist(), found.varies_with) == ([7], [365.25])


@pytest.mark.parametrize("output", ["fourier", "cycle"])
def test_features_carry_the_variation(output):
    X, y = pd.DataFrame(index=DAYS).reset_index(), noisy(SEASONAL_WEEKS["peak and dip"])
    step = CycleFeatures(0.01, time_column="index", output=output, random_state=0)
    model = make_pipeline(step, Ridge()).fit(X[:-366], y[:-366, 0])
    assert np.std(model.predict(X[-366:]) - y[-366:, 0]) < 1.3 * NOISE


def test_summers_alone_give_the_year_and_the_week():
    days = pd.date_range("2012-01-01", "2019-12-31")
    days = days[days.month.isin([6, 7])]
    since = (days - pd.to_datetime(days.year.astype(str) + "-07-04")).days.to_numpy()
    frame = dated(3 * np.exp(-((since / 6) ** 2)) + (days.day_of_week > 4), days)
    fitted = cycle_remover().fit(frame[:"2018"])
    assert set(named(fitted)) == {"year", "week"}
    assert spread_left(fitted, frame["2019":]) < 1.3


@pytest.mark.parametrize(("day", "names"), [(0, {"hour"}), (3, {"hour", "day"})])
def test_a_spike_at_the_top_of_each_hour(day, names):
    times = pd.date_range("2024-01-01 00:20", periods=288 * 10, freq="5min")
    found = cycles(dated((times.minute == 0) + day * sine(288, len(times)), times))
    assert set(found.calendars) == names
    shape = found.shapes[found.calendars.index("hour")]
    assert shape["phases"][np.argmax(shape["latest"])] == 0


@pytest.mark.slow
def test_noise_of_three_time_scales_seldom_holds_a_cycle(rng):
    def noise():
        poles = 1 - 1 / np.array([3, 50, 1500])
        parts = (autoregression(rng, 20_000, p) * np.sqrt(1 - p**2) for p in poles)
        return sum(parts)[-15_000:]

    X = np.column_stack([noise() for _ in range(40)])
    alarms = cycle_remover(alpha=0.05, n_permutations=99).fit(X).n_signals_ > 0
    assert alarms.mean() < 0.05 + margin(0.05, 40)


@pytest.mark.parametrize(("step", "n", "year"), [("D", 500, 365.25), ("MS", 20, 12)])
def test_a_year_seen_once_is_said_to_be_untested(step, n, year):
    frame = dated(sine(year, n), pd.date_range("2020-01-01", periods=n, freq=step))
    found = cycles(frame)
    assert found.untested == ["year"]
    assert "the year could not be tested" in repr(found)
    assert cycle_remover().fit(frame).untested_ == [["year"]]
    assert cycles(frame[: n // 2]).untested == []


@pytest.mark.parametrize(("memory", "share_kept"), [(50, 0), (np.inf, 1)])
def test_a_passing_change_fades_and_a_lasting_one_stays(rng, memory, share_kept):
    t = np.arange(350)
    if np.isfinite(memory):
        sizes = np.repeat(autoregression(rng, 40, 0.3), 50)
        t, sizes[-100:] = np.arange(2000), 3
    else:
        sizes = 3.0 * (t > 200)
    fitted = cycle_remover(model="additive").fit(noisy((5 + sizes) * (t % 5)))
    latest, later = (np.ptp(fitted.reconstruct(t[-5:] + k)) / 4 for k in (0, 3000))
    usual = 5 + sizes.mean()
    assert_allclose(latest, 8, atol=0.7)
    assert_allclose((later - usual) / (latest - usual), share_kept, atol=0.3)


def test_absent_hours_of_counts_bring_a_hint(rng):
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    counts = rng.poisson(np.where(hours.hour > 7, 4, 0.1))
    events = pd.Series(hours.repeat(counts))
    with pytest.warns(UserWarning, match="may be zeros"):
        cycles(events.value_counts())
    # Rows lost at random are gaps.
    gappy = pd.Series(counts + 1, hours).sample(frac=0.7, random_state=0)
    assert cycles(gappy).calendars == ["day"]
