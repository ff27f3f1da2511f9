"""The right period, for shapes that are sharp, sparse, nested or counted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_permspec import IterativeCycleRemover, find_cycles
from tests.helpers import cycles, sine

SHAPES = {
    "square": lambda phase: 1.0 * (phase < 0.5),
    "sawtooth": lambda phase: phase,
    "pulse": lambda phase: 1.0 * (phase < 0.1),
    "triangle": lambda phase: np.abs(2 * phase - 1),
    "duty": lambda phase: 1.0 * (phase < 0.3),
}


def wave(shape, period, n):
    return SHAPES[shape]((np.arange(n) / period + 0.123) % 1)


def tone(period, n, phase=0.0):
    return np.sin(2 * np.pi * np.arange(n) / period + phase)


def periods_of(x, **options):
    return find_cycles(x, random_state=0, **options).periods


def dated(values, step):
    return pd.Series(
        values, pd.date_range("2018-01-01", periods=len(values), freq=step)
    )


def events(seconds, start="2024-01-08"):
    return pd.Timestamp(start) + pd.to_timedelta(np.sort(seconds), "s")


def seconds_of(found):
    unit = found.time_unit if found.time_unit[0].isdigit() else f"1{found.time_unit}"
    return found.periods * pd.Timedelta(unit).total_seconds()


@given(st.sampled_from(list(SHAPES)), st.floats(12, 90), st.floats(4, 15))
def test_the_first_period_is_the_true_one(shape, period, repeats):
    x = wave(shape, period, int(period * repeats))
    x += np.random.default_rng(0).normal(0, 0.03, len(x))
    assert periods_of(x)[0] == pytest.approx(period, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "period", "noise"),
    [
        ("duty", 43, 0),
        ("square", 57.4, 0),
        ("pulse", 57.4, 0),
        ("square", 22.5, 0.03),
        ("triangle", 46.25, 0),
        ("triangle", 19.27, 0.003),
        ("pulse", 51.5, 0),
        ("pulse", 12.5, 0.03),
        ("pulse", 51.5, 0.03),
    ],
)
def test_a_sharp_shape_is_one_cycle(shape, period, noise, rng):
    x = rng.normal(wave(shape, period, 700), noise)
    assert periods_of(x) == pytest.approx([period], rel=0.002)


def test_exact_tones_have_no_common_period():
    found = periods_of(tone(29, 3000) + 0.7 * tone(47, 3000))
    assert found == pytest.approx([29, 47], rel=1e-4)


def test_a_modulated_tone_is_one_cycle_or_has_its_sidebands(rng):
    x = tone(20, 1500) * (1 + 0.6 * tone(180, 1500)) + rng.normal(0, 0.1, 1500)
    found = np.sort(periods_of(x))
    expected = [20] if len(found) == 1 else [18, 20, 22.5]
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_the_first_harmonic_may_be_missing(noise, rng):
    x = sum(tone(83.6 / h, 1200, h) for h in (2, 3, 4)) + rng.normal(0, noise, 1200)
    assert periods_of(x) == pytest.approx([83.6], rel=0.002)


def test_a_step_comes_before_its_stride(rng):
    x = tone(27.3, 1500) + 0.2 * tone(54.6, 1500) + rng.normal(0, 0.2, 1500)
    assert periods_of(x) == pytest.approx([27.3, 54.6], rel=0.002)


@pytest.mark.parametrize(
    ("step", "n", "steps", "places", "name"),
    [
        ("h", 24 * 30, 24, [2], "day"),
        ("D", 7 * 40, 7, [1], "week"),
        ("MS", 12 * 8, 12, [3, 10], "year"),
    ],
)
def test_mostly_zeros(step, n, steps, places, name, rng):
    is_on = np.isin(np.arange(n + steps) % steps, places)
    x = dated(is_on * rng.lognormal(3, 0.5, n + steps), step)
    remover = IterativeCycleRemover(random_state=0).fit(x[:n].to_frame())
    assert remover.signals_["calendar"].tolist() == [name]
    level = remover.transform(x[:n].to_frame()).mean()
    forecast = remover.inverse_transform(pd.DataFrame(level, x.index[n:], [0]))[:, 0]
    assert np.abs(forecast[~is_on[n:]]).max() < 0.02 * forecast.max()


def test_rare_counts_keep_their_amplitude():
    rates = 0.02 + 0.5 * np.isin(np.arange(24 * 60) % 24, [9, 10, 11])
    ratios = []
    for seed in range(5):
        found = find_cycles(dated(np.random.default_rng(seed).poisson(rates), "h"))
        ratios.append(np.std(found.series - found.adjusted) / rates.std())
    assert 0.8 < np.median(ratios) < 1.25


def test_a_spike_may_fall_in_a_neighbouring_row(rng):
    x = rng.normal(10, 1, 96 * 30)
    x[96 * np.arange(30) + rng.integers(40, 43, 30)] += 50
    assert find_cycles(dated(x, "15min"), random_state=0).calendars == ["day"]


def test_a_dip_on_one_date_of_each_year(rng):
    x = dated(rng.normal(100, 3, 6 * 365), "D")
    x[(x.index.month == 8) & (x.index.day == 9)] -= 60
    found = find_cycles(x, random_state=0)
    assert "year" in found.calendars or len(found.effects["name"])


def test_adjusting_narrows_a_share(rng):
    x = 1 / (1 + np.exp(-5 * tone(24, 720) - rng.normal(0, 0.7, 720)))
    assert find_cycles(x, random_state=0).adjusted.std() < x.std() / 2


@pytest.mark.parametrize("n_sessions", [2, 4])
def test_sessions_a_day_apart(n_sessions, rng):
    times = np.add.outer(86400.0 * np.arange(n_sessions), np.arange(500)).ravel()
    x = np.sin(2 * np.pi * times / 31) + rng.normal(0, 0.3, len(times))
    found = find_cycles(x, times=times, random_state=0)
    assert found.periods == pytest.approx([31], rel=0.002)
    assert found.episodes["start"] == pytest.approx(times[::500])
    assert found.adjusted.std() < 0.33


@pytest.mark.parametrize(("minutes", "jitter"), [(23, 3), (13, 3), (60, 0)])
def test_events_at_a_steady_interval(minutes, jitter, rng):
    seconds = rng.normal(60.0 * minutes * np.arange(200), jitter)
    found = find_cycles(events(seconds), random_state=0)
    assert seconds_of(found) == pytest.approx([60 * minutes], rel=1e-3)
    assert np.isinf(found.coherences).all()


@pytest.mark.slow
def test_two_timers_among_random_events(rng):
    timers = [np.arange(7, 20_000, period) for period in (83, 190)]
    seconds = np.concatenate([*timers, rng.uniform(0, 20_000, 200)])
    found = find_cycles(events(rng.normal(seconds, 0.5)), random_state=0)
    assert np.sort(seconds_of(found)) == pytest.approx([83, 190], rel=1e-3)


@pytest.mark.slow
def test_one_event_a_year(rng):
    dates = pd.to_datetime([f"{year}-04-10" for year in range(1995, 2020)])
    dates += pd.to_timedelta(rng.integers(-4, 5, 25), "D")
    assert find_cycles(dates, random_state=0).calendars == ["year"]


def test_events_that_cannot_be_counted():
    stamps = events(600.0 * np.arange(300))
    with pytest.raises(ValueError, match="1970"):
        find_cycles(stamps.insert(0, pd.Timestamp(0)))
    with pytest.raises(ValueError, match="no events"):
        find_cycles(stamps[:0])


def test_events_across_a_change_of_clock(rng):
    stamps = events(rng.normal(1380.0 * np.arange(400), 3), "2024-03-28")
    stamps = stamps.tz_localize("UTC").tz_convert("Europe/Berlin")
    found = find_cycles(stamps, random_state=0)
    assert seconds_of(found) == pytest.approx([1380], rel=1e-3)
    assert np.isinf(found.coherences).all()


@pytest.mark.slow
def test_a_faint_line_makes_no_cycle_of_twice_a_strong_one(rng):
    # The Moon's tides: M2, O1 and M3, which is at one and a half times M2's frequency.
    sizes = {12.4206: 0.38, 25.8193: 0.05, 8.2804: 0.07}
    x = rng.normal(sum(size * sine(p, 4000) for p, size in sizes.items()), 0.05)
    assert sorted(cycles(x).periods) == pytest.approx(sorted(sizes), abs=0.01)


@pytest.mark.parametrize(("period", "n"), [(12, 240), (50, 500)])
def test_a_share_that_nears_zero_is_not_divided_by_it(rng, period, n):
    x = 1 / (1 + np.exp(-rng.normal(8 * sine(period, n), 1)))
    found = cycles(x)
    assert found.periods[0] == pytest.approx(period, rel=0.01)
    # Subtracting the mean at each place leaves the least that any season could.
    best = (x.reshape(-1, period) - x.reshape(-1, period).mean(axis=0)).std()
    assert found.adjusted.std() < 1.3 * best
