import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import (
    NOISE,
    cycle_remover,
    cycles,
    dated,
    margin,
    noisy,
    sine,
    spread_left,
)

DAYS = pd.date_range("2017-01-01", "2022-12-31")
WEEK = np.array([0.9, 0.8, 0.9, 1.0, 1.1, 1.4, 0.9])[DAYS.day_of_week]


def growing(factors, days=DAYS):
    level = 100 * np.exp(np.linspace(0, 1.5, len(days)))
    noise = np.random.default_rng(0).lognormal(0, 0.02, len(days))
    return pd.DataFrame({"x": level * factors * noise}, days), level


def test_an_abnormal_stretch_does_not_bend_the_cycles():
    normal = 9 + 3 * (WEEK - 1) + sine(365.25, len(DAYS))
    is_odd = (DAYS >= "2020-03-15") & (DAYS < "2020-10-15")
    frame = dated(np.where(is_odd, 3 - 0.8 * (DAYS.day_of_week > 4), normal), DAYS)
    fitted = cycle_remover().fit(frame[:"2021"])
    assert set(fitted.signals_["calendar"]) == {"week", "year"}
    assert spread_left(fitted, frame["2022":]) < 1.3
    [row] = pd.DataFrame(fitted.breaks_).itertuples()
    assert abs(row.start - pd.Timestamp("2020-03-15")).days <= 2
    assert abs(row.end - pd.Timestamp("2020-10-14")).days <= 2
    # It stays in the adjusted series.
    assert fitted.transform(frame[is_odd]).mean() < 4


@pytest.mark.slow
def test_the_odd_week_of_a_stretch_is_no_cycle_of_its_own(rng):
    is_odd = (DAYS >= "2020-03-15") & (DAYS < "2020-10-15")
    normal = 9 + 3 * (WEEK - 1) + sine(365.25, len(DAYS))
    x = np.where(is_odd, 3 - 0.8 * (DAYS.day_of_week > 4), normal)
    X = pd.DataFrame(x[:, None] + rng.normal(0, NOISE, (len(x), 6)), DAYS)
    fitted = cycle_remover().fit(X[:"2021"])
    assert list(fitted.signals_["calendar"]) == ["year", "week"] * 6


@pytest.mark.parametrize("season", [0, 1])
def test_a_level_shift_is_reported(season):
    t = np.arange(120)
    found = cycles(noisy(season * sine(12, t) - 2 * (t >= 70)))
    assert found.breaks["start"].tolist() == [70]
    assert np.isnan(found.breaks["end"]).all()
    assert found.breaks["size"] == pytest.approx([-2], abs=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_rise_is_not_dated_at_the_dip_before_it(seed):
    t = np.arange(400)
    level = np.select([t < 200, t < 220], [0, -2], 3)
    wild = np.random.default_rng(seed).normal(0, 0.8, 400) * ((t >= 200) & (t < 240))
    found = cycles(noisy(sine(12, t) + level + wild))
    assert found.breaks["start"] == pytest.approx([220], abs=1)
    assert found.breaks["size"] == pytest.approx([3], abs=0.15)


@pytest.mark.slow
def test_noise_seldom_holds_a_break(rng):
    X = np.hstack([rng.standard_t(3, (120, 50)), rng.normal(size=(120, 50)).cumsum(0)])
    assert len(set(cycle_remover().fit(X).breaks_["feature"])) <= 5


def test_the_edges_of_a_square_wave_are_no_breaks():
    found = cycles(noisy(np.sign(sine(93.3, 400))))
    assert_allclose(found.periods, [93.3], rtol=0.005)
    assert not len(found.breaks["size"])


@pytest.mark.slow
def test_the_edges_of_a_sawtooth_are_no_breaks(rng):
    t = np.arange(240)[:, None]
    X = (t + 7) % 48 / 2 * (1 + t / 240) + rng.normal(0, 0.5, (240, 6)).cumsum(0)
    assert [p[:1].tolist() for p in cycle_remover().fit(X).periods_] == [[48]] * 6


@pytest.mark.slow
def test_a_plateau_seen_twice_is_mostly_no_echo(rng):
    t = np.arange(130)[:, None]
    plateaus = 40 * ((t + 20) % 52 < 16) * (0.5 + t / 130)
    X = 10 + t / 7 + plateaus + rng.normal(0, 0.5, (130, 50)).cumsum(0)
    periods = cycle_remover(wandering=False).fit(X).periods_
    found = [np.any(np.abs(p - 52) < 0.5) for p in periods]
    assert np.mean(found) > 0.73 - margin(0.73, 50)


def test_zeros_before_a_launch_stay_zeros():
    frame, level = growing(WEEK * (np.arange(len(DAYS)) >= 200))
    found = cycles(frame)
    assert (found.model, found.calendars) == ("multiplicative", ["week"])
    assert_array_equal(found.adjusted[:200], 0)
    assert np.std(found.adjusted[200:] / level[200:]) < 1.3 * 0.02


@pytest.mark.parametrize("week", [WEEK, 1], ids=["busy Saturdays", "all else alike"])
@pytest.mark.parametrize("has_dates", [True, False])
def test_a_shop_that_is_closed_on_mondays(week, has_dates):
    is_open = DAYS.day_of_week > 0
    frame, level = growing(week * is_open)
    X = frame if has_dates else frame.reset_index(drop=True)
    fitted = cycle_remover().set_output(transform="pandas").fit(X[:-364])
    assert (fitted.models_[0], fitted.periods_[0].tolist()) == ("multiplicative", [7])
    adjusted = fitted.transform(X[-364:])
    assert np.std(adjusted["x"] / level[-364:]) < 1.3 * 0.02
    assert_allclose(fitted.inverse_transform(adjusted), X[-364:])
    forecast = fitted.inverse_transform(0 * adjusted + 400)[:, 0]
    assert_array_equal(forecast > 0, is_open[-364:])
    assert np.isfinite(fitted.transform(X[~is_open][:1])).all(axis=None)
    with pytest.warns(UserWarning, match="not zero at a time when"):
        fitted.transform(X[-364:] + 1)
    assert np.count_nonzero(fitted.shapes_[0][0]["latest"] == 0) == 1


def test_one_zero_does_not_make_a_series_additive():
    months = pd.date_range("2005-01-01", periods=144, freq="MS")
    frame, _ = growing((1 + 0.3 * sine(12, 144)) * (np.arange(144) != 50), months)
    for model in ("auto", "multiplicative"):
        found = cycles(frame, model=model)
        assert (found.model, found.adjusted[50]) == ("multiplicative", 0)


def test_a_meter_that_rolls_over():
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    total = np.cumsum(
        1 + 0.5 * sine(24, len(hours)) + noisy(np.zeros(len(hours)))[:, 0]
    )
    found = cycles(pd.Series((total + 99_200) % 100_000, hours))
    assert found.calendars == ["day"]
    assert len(found.breaks["size"]) == 1
    steps = np.diff(found.adjusted)
    assert np.std(steps[steps > -100]) < 1.3 * NOISE


@pytest.mark.slow
def test_a_gross_outlier_does_not_reach_the_same_month_of_other_years(rng):
    t, rows = np.arange(120), np.arange(40, 80, 2)
    X = noisy(rng.normal(size=12)[t % 12]).repeat(len(rows), axis=1)
    wild = X + 20 * NOISE * (t[:, None] == rows)
    clean, bent = (
        cycle_remover(model="additive").fit(x).transform(X) for x in (X, wild)
    )
    # Pulled in to 4 standard deviations, it would move the ten years' mean by 0.4.
    assert abs(np.mean((clean - bent)[rows + 12, np.arange(len(rows))])) < 0.15 * NOISE


def test_a_drifting_season_does_not_start_a_stretch_early():
    months = pd.date_range("1995-01-01", "2021-02-01", freq="MS")
    december = (months.month == 12) * np.linspace(6, 2, len(months))
    slump = np.zeros(len(months))
    slump[months.get_loc("2020-03-01") :][:4] = -5, -9, -6, -3
    found = cycles(dated(december + slump, months))
    assert found.calendars == ["year"]
    assert pd.DatetimeIndex(found.breaks["start"]).tolist() == [pd.Timestamp("2020-03")]


def test_a_series_that_is_closed_in_all_but_one_month(rng):
    x = np.where(np.arange(600) % 12 == 3, rng.lognormal(3, 0.1, 600), 0)
    assert 12 in cycles(x).periods
