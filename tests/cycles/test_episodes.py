"""Cycles that start, stop, jump or switch."""

import numpy as np
import pandas as pd
import pytest

from sklearn_permspec import CycleAdjustedRegressor, IterativeCycleRemover, find_cycles

T, NOISE = np.arange(1440), 0.2


def sine(turns):
    return np.sin(2 * np.pi * turns)


def found_in(curve, rng, **options):
    return find_cycles(rng.normal(curve, NOISE), random_state=0, **options)


def spans(found):
    return np.column_stack([found.episodes["start"], found.episodes["end"]])


def walk(rng, n=1500, period=28):
    turns = np.cumsum(rng.normal(1, 0.03 * period**0.5, n)) / period
    return 2 * sine(turns) + sine(2 * turns + 0.1)


@pytest.mark.parametrize(
    ("shape", "period"), [(sine, 52), (lambda turns: 3 * (turns % 1), 90)]
)
def test_a_jump_of_phase(shape, period, rng):
    t = np.arange(1700)
    x = rng.normal(shape(t / period + 0.4 * (t >= 800) + 1e-9), NOISE)[:, None]
    remover = IterativeCycleRemover(random_state=0).fit(x[:1440])
    assert remover.periods_[0] == pytest.approx([period], rel=0.005)
    assert remover.episodes_["start"] == pytest.approx([0, 800], abs=8)
    assert remover.transform(x[:1440]).std() < 1.3 * NOISE
    assert remover.transform(x[1440:]).std() < 1.3 * NOISE


def test_a_cycle_in_the_second_quarter(rng):
    curve = sine(T / 31) * (T // 360 == 1)
    found = found_in(curve, rng)
    assert spans(found) == pytest.approx(np.array([[360, 719]]), abs=15)
    assert 360 <= found.turns[0].min() < found.turns[0].max() < 720
    assert "episode" in found.summary()["found"]
    labels = found.plot().series_ax_.get_legend_handles_labels()[1]
    assert any("Episode" in label for label in labels)

    remover = IterativeCycleRemover(random_state=0).fit(found.series[:, None])
    new = rng.normal(0, NOISE, (200, 1))
    assert np.array_equal(remover.transform(new), new)


@pytest.mark.slow
def test_a_period_that_switches(rng):
    found = found_in(np.where(T < 700, sine(T / 18), sine(T / 29)), rng)
    order = np.argsort(found.episodes["period"])
    assert found.episodes["period"][order] == pytest.approx([18, 29], rel=0.005)
    assert spans(found)[order] == pytest.approx(
        np.array([[0, 699], [700, 1439]]), abs=9
    )


def test_a_period_that_lengthens(rng):
    found = found_in(sine(np.cumsum(1 / np.interp(T, [600, 1440], [30, 38]))), rng)
    assert len(found.periods) == 1
    assert found.adjusted.std() < 1.3 * NOISE


def test_a_walk_with_a_pause(rng):
    found = found_in(
        np.concatenate([walk(rng, 500), np.zeros(500), walk(rng, 500)]), rng
    )
    assert found.periods == pytest.approx([28], rel=0.02)
    assert spans(found) == pytest.approx(np.array([[0, 499], [1000, 1499]]), abs=14)
    assert not np.any(np.abs(found.turns[0] - 750) < 240)


def test_a_day_whose_clock_is_moved(rng):
    turns = (T + 3 * (T >= 720)) / 24
    dates = pd.date_range("2023-05-01", periods=len(T), freq="h")
    found = found_in(sine(turns) + 0.5 * sine(2 * turns), rng, times=dates)
    assert found.calendars == ["day"]
    assert len(found.episodes["start"]) == 2
    assert abs(found.episodes["start"][1] - dates[720]) < pd.Timedelta("6h")


@pytest.mark.slow
def test_a_cycle_that_never_pauses_has_one_episode(rng):
    beats = sine(T / 30) + 0.8 * sine(T / 33)
    for curve in (sine(T / 37.3), walk(rng), sine(T / 30) * (1 + T / 500), beats):
        found = found_in(curve, rng)
        assert spans(found).tolist() == [[0, len(curve) - 1]] * len(found.periods)


def test_fixed_shapes_have_one_episode(rng):
    found = found_in(sine(T / 31) * (T < 700), rng, evolving=False, max_signals=20)
    assert len(found.episodes["period"]) == len(found.periods)


@pytest.mark.parametrize(("level", "seed"), [(3, 0), (100, 0), (100, 3)])
def test_counts_that_have_stopped_are_forecast_as_zero(level, seed):
    X = pd.DataFrame(index=pd.date_range("2024", periods=24 * 37, freq="h"))
    y = np.random.default_rng(seed).poisson(
        level * (1 + 0.6 * np.sin(np.arange(len(X)) * np.pi / 12))
    )
    y[24 * 30 :] = 0
    model = CycleAdjustedRegressor().fit(X[:-48], y[:-48])
    assert model.predict(X[-48:]).max() < 0.1 * level


WEEK = np.array([1, 0.9, 0.95, 1.05, 1.2, 1.5, 0.6]) / 1.0286
DAYS = pd.date_range("2020", periods=1095)


@pytest.mark.parametrize("share", [0.25, 0.1])
def test_sales_that_fall_keep_their_week(share, rng):
    level = np.where(np.arange(1095) < 945, 200, 200 * share)
    x = level * np.resize(WEEK, 1095) * rng.lognormal(0, 0.04, 1095)
    found = find_cycles(x, times=DAYS, random_state=0)
    assert found.calendars == ["week"]
    assert len(found.episodes["end"]) == 1
    assert np.log(found.adjusted[945:]).std() < 1.3 * 0.04


@pytest.mark.parametrize(("mean", "is_closed"), [(100, False), (8, False), (100, True)])
def test_weeks_of_zeros_are_a_pause(mean, is_closed, rng):
    x = rng.poisson(mean * np.resize(WEEK, 1095))
    x[500:535] = 0
    if is_closed:
        x[DAYS.day_of_week == 6] = 0
    found = find_cycles(x, times=DAYS, alpha=0.01, random_state=0)
    assert found.calendars == ["week"]
    assert found.episodes["end"][0] == DAYS[499]
    assert found.episodes["start"][1] == DAYS[535]
    assert not found.adjusted[502:535].any()
