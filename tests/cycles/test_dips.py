"""Rare dips and events at even intervals."""

import numpy as np
import pandas as pd
import pytest

from sklearn_permspec import find_cycles
from tests.helpers import cycles, margin, sine


def dips(times, period, first, width):
    return np.where((times - first) % period < width, -1.0, 0.0)


@pytest.mark.parametrize(
    ("n", "period"),
    [(300, 109), (2000, 700), pytest.param(3000, 918.6, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_three_dips_or_spikes_give_their_period(rng, n, period, sign):
    curve = 10 * sign * dips(np.arange(n), period, 40, 6)
    found = find_cycles(rng.normal(curve), random_state=0)
    # The first and the last are each timed to a row, and are two turns apart.
    assert found.periods == pytest.approx([period], abs=0.5)
    assert found.adjusted.std() < 1.1


@pytest.mark.slow
def test_three_dips_at_random_times_seldom_give_one(rng):
    def has_cycle():
        x = rng.normal(size=600)
        x[rng.choice(594, (3, 1)) + np.arange(6)] -= 10
        return len(find_cycles(x, random_state=0).periods) > 0

    assert np.mean([has_cycle() for _ in range(100)]) < 0.05 + margin(0.05, 100)


@pytest.mark.slow
@pytest.mark.parametrize("period", [9.0709, 11.6583])
def test_transits_give_neither_half_nor_twice_their_period(rng, period):
    days = 0.02043 * np.arange(3600)
    curve = 12 * dips(days, period, 1, 0.11) + 5 * dips(days, 24.6, 9, 0.14)
    found = cycles(rng.normal(curve) + rng.normal(0, 0.1, 3600).cumsum(), times=days)
    assert found.periods[0] == pytest.approx(period, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("period", [3.91089, 2.78484, 4.82917])
def test_dips_in_two_stretches_a_year_apart(rng, period):
    days = np.append(np.arange(1300), 365 * 48 + np.arange(1300)) / 48
    found = cycles(rng.normal(6 * dips(days, period, 1, 0.1)), times=days)
    [estimate], [stderr] = found.periods, found.period_stderrs
    assert abs(estimate - period) < 3.5 * stderr < 0.001


@pytest.mark.parametrize("n_years", [6, pytest.param(30, marks=pytest.mark.slow)])
def test_an_event_each_new_year_is_one_cycle(n_years):
    found = cycles(pd.date_range("1971", periods=n_years, freq="YS"), alpha=0.05)
    assert found.calendars == ["year"]


@pytest.mark.slow
@pytest.mark.parametrize("count", [40, 100, 300])
def test_events_that_come_a_little_early_or_late_are_one_cycle(rng, count):
    seconds = np.rint(35 * 60 * np.arange(count) + rng.normal(0, 20, count))
    events = pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s")
    found = cycles(events, time_unit="min")
    assert found.periods == pytest.approx([35], abs=0.05)


def test_five_clean_turns_keep_their_fraction(rng):
    found = cycles(rng.normal(sine(11.8, 59), 0.02))
    assert found.periods == pytest.approx([11.8], abs=0.02)


@pytest.mark.slow
def test_a_cycle_whose_every_ninth_peak_is_tall_comes_first(rng):
    # As of a bearing with nine balls, one of which is worn.
    t = np.arange(6000)
    curve = 3 * sine(28.57, t) - 12 * dips(t, 9 * 28.57, 5, 4)
    assert np.isclose(cycles(rng.normal(curve, 0.3)).periods, 28.57, atol=0.02).any()
