"""Counts, shares and events."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import PoissonRegressor

from sklearn_permspec import CycleAdjustedRegressor
from tests.helpers import cycles, margin

HOURS = pd.date_range("2024-01-01", periods=24 * 7 * 16, freq="h")
WORKING = (HOURS.hour >= 9) & (HOURS.hour < 17)


def last_week(y):
    X = pd.DataFrame(index=HOURS)
    model = CycleAdjustedRegressor().fit(X[:-168], y[:-168])
    return model.remover_.signals_["calendar"].tolist(), model.predict(X[-168:])


def test_rare_counts_keep_their_swing(rng):
    is_evening = (HOURS.hour >= 18) & (HOURS.hour < 22)
    rates = np.where(is_evening, 0.45, 0.01)
    names, forecast = last_week(rng.poisson(rates))
    assert names == ["day"]
    swing = forecast[is_evening[-168:]].mean() - forecast[~is_evening[-168:]].mean()
    assert 0.8 < swing / 0.44 < 1.25
    assert forecast.min() >= 0


def test_a_steady_trickle_has_no_cycle_and_no_break(rng):
    found = cycles(rng.poisson(0.1, 1096), times=pd.date_range("2020", periods=1096))
    assert (len(found.periods), len(found.breaks["size"])) == (0, 0)


@pytest.mark.parametrize("kind", ["yes or no", "share"])
def test_forecasts_of_shares_stay_within_0_and_1(rng, kind):
    chances = np.where(WORKING, *((0.85, 0.05) if kind == "yes or no" else (0.5, 0.98)))
    count = 1 if kind == "yes or no" else 20
    _, forecast = last_week(rng.binomial(count, chances) / count)
    assert 0 <= forecast.min() <= forecast.max() <= 1
    assert np.abs(forecast - chances[-168:]).mean() < 0.04


def three_weeks_apart(rng):
    days = 21 * np.sort(rng.choice(34, 30, replace=False)) + rng.integers(-1, 2, 30)
    return np.datetime64("2020-01-06") + days.astype("m8[D]")


@pytest.mark.slow
@pytest.mark.parametrize(
    "contain",
    [
        np.array,
        pd.DatetimeIndex,
        pd.Series,
        pl.Series,
        np.ndarray.tolist,
        lambda d: d - d[0],
    ],
)
def test_dates_alone_are_events(rng, contain):
    found = cycles(contain(three_weeks_apart(rng)))
    assert (found.periods, found.time_unit) == (pytest.approx([21], rel=0.01), "D")
    assert found.series.sum() == 30


def test_a_beacon_among_random_calls(rng):
    beacon = np.cumsum(rng.normal(300, 10, 200))
    seconds = np.append(beacon, rng.uniform(0, beacon[-1], 200)).astype(int)
    found = cycles(
        np.datetime64("2024-01-01T00:00:00") + seconds.astype("m8[s]"), time_unit="s"
    )
    assert found.periods == pytest.approx([300], rel=0.02)


def test_a_column_of_ones_says_how_to_pass_events(rng):
    with pytest.warns(UserWarning, match="pass their dates alone"):
        cycles(pd.Series(1, three_weeks_apart(rng)))


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.02, 0.5, 50])
def test_overdispersed_counts_seldom_hold_a_cycle_or_a_break(rng, mean):
    results = [
        cycles(x, alpha=0.05) for x in rng.poisson(rng.exponential(mean, (80, 500)))
    ]
    for counts in zip(
        *((len(r.periods), len(r.breaks["size"])) for r in results), strict=True
    ):
        assert np.mean(np.array(counts) > 0) < 0.05 + margin(0.05, 80)


@pytest.mark.parametrize(
    ("step", "days"), [("14D", 14), ("MS", 30.4375), ("5min", 1 / 288)]
)
def test_events_like_clockwork(step, days):
    found = cycles(pd.date_range("2015", periods=60, freq=step), time_unit="D")
    assert found.periods == pytest.approx([days])


def test_a_poisson_loss_serves_inside_the_regressor(rng):
    X = pd.DataFrame({"z": rng.normal(size=len(HOURS))}, HOURS)
    y = rng.poisson(1 + 3 * WORKING + np.exp(X["z"] / 2))
    assert (
        CycleAdjustedRegressor(PoissonRegressor(alpha=0)).fit(X, y).score(X, y) > 0.35
    )
