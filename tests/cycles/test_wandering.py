"""Cycles that keep no clock, and noise that might pass for them."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter

from sklearn_permspec._cycles.terms.phase import track
from sklearn_permspec._cycles.terms.prior import PeriodPrior
from sklearn_permspec._utils.series import Sampling
from tests.helpers import (
    NOISE,
    autoregression,
    cycle_remover,
    cycles,
    margin,
    noisy,
    real_series,
    sine,
    spread_left,
)


def free_run(rng, period, n_turns, spread=0.05):
    """Return the turns counted in each row, and the row in which each turn starts."""
    starts = np.append(0, np.cumsum(period * rng.normal(1, spread, n_turns)))
    return np.interp(np.arange(int(starts[-1])), starts, np.arange(n_turns + 1)), starts


def spikes(rng, n_turns):
    turns, starts = free_run(rng, 80, n_turns)
    peaks = starts[:-1] + 40
    gaps = np.subtract.outer(np.arange(len(turns)), peaks)
    return 3 * np.exp(-(gaps**2) / 8).sum(axis=1), peaks


@pytest.mark.parametrize("missing", [0, 0.1])
def test_spikes_at_uneven_intervals(rng, missing):
    signal, peaks = spikes(rng, 25)
    x = noisy(signal)[:, 0]
    x[(rng.random(len(x)) < missing)[np.arange(len(x)) // 3]] = np.nan
    found = cycles(x)
    assert found.periods == pytest.approx([80], rel=0.03)
    assert_allclose(found.turns[0], peaks, atol=2)
    assert not len(found.breaks["size"])
    assert np.nanstd(found.adjusted) < 1.3 * NOISE
    # Steps of 0.05 turns lose the phase in 20 turns, and leave the mean 1% in doubt.
    assert 10 < found.coherences[0] < 40
    assert found.period_stderrs == pytest.approx([0.8], rel=0.4)
    assert "wanders" in repr(found)


@pytest.mark.slow
def test_a_period_that_drifts():
    found = cycles(noisy(np.cumsum(1 / np.linspace(50, 38, 2000)) % 1 * 2))
    assert found.periods == pytest.approx([44], rel=0.02)
    assert found.adjusted.std() < 1.3 * NOISE


def test_a_free_running_day_is_not_the_calendars(rng):
    hours = np.arange(432) / 2
    onsets = np.cumsum(rng.normal(22.5, 1, 11)) - 30
    since = hours - onsets[onsets.searchsorted(hours) - 1]
    counts = rng.poisson(np.where(since < 9, 40, 3))
    found = cycles(counts, times=pd.date_range("2024", periods=432, freq="30min"))
    assert found.periods / 2 == pytest.approx([22.5], rel=0.03)
    assert found.calendars == [None]


def test_a_steady_cycle_beside_a_wandering_one(rng):
    turns, _ = free_run(rng, 60, 40, 0.07)
    found = cycles(noisy(sine(17.3, len(turns)) + np.exp(sine(1, turns))))
    order = np.argsort(found.periods)
    assert found.periods[order] == pytest.approx([17.3, 60], rel=0.03)
    assert np.isfinite(found.coherences[order]).tolist() == [False, True]


@pytest.mark.parametrize("dates", [None, pd.date_range("2010", periods=144, freq="MS")])
def test_a_peak_that_comes_early_or_late_keeps_the_year(rng, dates):
    peaks = 12 * np.arange(-1, 13) + 6 + rng.integers(-1, 2, 14)
    sales = np.exp(-(np.subtract.outer(np.arange(144), peaks) ** 2) / 4).sum(axis=1)
    found = cycles(noisy(10 + 3 * sales), times=dates)
    assert (found.periods.tolist(), found.coherences.tolist()) == ([12], [np.inf])


def test_close_tones_stay_steady():
    found = cycles(noisy(sine(29, 600) + 0.7 * sine(24.3, 600)))
    assert found.periods == pytest.approx([29, 24.3], rel=0.002)
    assert np.isinf(found.coherences).all()


def test_a_square_wave_seen_four_times():
    found = cycles(
        noisy(
            gaussian_filter1d(np.sign(sine(30, np.arange(120) + 0.5)), 1.5, mode="wrap")
        )
    )
    assert found.periods.tolist() == [30]
    assert np.ptp(found.components["trend"]) < 0.2


def test_a_slow_cycle_is_as_believable_in_fine_steps_as_in_coarse_ones():
    def octave_weight(n):
        prior = PeriodPrior(Sampling.from_times(np.arange(n)), None, (None, None), None)
        return quad(lambda f: prior.free_density(1 / f), 4 / n, 8 / n)[0]

    # An even spread over frequency would give a hundredth.
    assert octave_weight(100_000) > octave_weight(1000) / 3


def test_the_trend_traces_no_cycle_that_was_not_found():
    found = cycles(noisy(sine(30, 120)), periods=[7])
    assert abs(np.corrcoef(found.components["trend"], sine(30, 120))[0, 1]) < 0.5


@pytest.mark.parametrize("noise", [NOISE, 1])
def test_a_customary_period_is_taken_only_within_its_error(noise):
    found = cycles(noisy(sine(1030, 5150), noise))
    assert found.periods == pytest.approx([1030], abs=10 * noise)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filter_", "n"),
    [
        (butter(4, 0.3), 150),
        (butter(8, 0.5), 400),
        (butter(6, 0.2), 100),
        (butter(4, 0.2, "high"), 400),
        ((np.ones(12), 1), 100),
        (([1], [1, -1, 0.5]), 48),
    ],
    ids=[
        "low-pass",
        "cliff",
        "very smooth",
        "high-pass",
        "moving average",
        "brief ringing",
    ],
)
def test_filtered_noise_seldom_holds_a_cycle(rng, filter_, n):
    series = lfilter(*filter_, rng.normal(size=(300, n + 100)))[:, 100:]
    alarms = [len(cycles(x, alpha=0.05).periods) > 0 for x in series]
    assert np.mean(alarms) < 0.05 + margin(0.05, 300)


@pytest.mark.slow
def test_a_steady_cycle_is_seldom_called_wandering(rng):
    def wanders():
        x = np.exp(sine(rng.uniform(8, 40), 400)) + autoregression(rng, 400, 0.5)
        return np.isfinite(cycles(x).coherences).any()

    assert np.mean([wanders() for _ in range(50)]) < 0.02 + margin(0.02, 50)


@pytest.mark.slow
def test_new_rows_are_followed_and_the_expected_value_fades(rng):
    X = noisy(spikes(rng, 45)[0])
    fitted = cycle_remover(wandering="auto")
    assert_array_equal(fitted.fit_transform(X[:2000]), fitted.transform(X[:2000]))
    fitted = pickle.loads(pickle.dumps(fitted))
    assert spread_left(fitted, X[2000:]) < 1.5
    assert fitted.score(X[2000:]) > 0.5
    assert np.ptp(fitted.reconstruct(np.arange(1900, 2000))) > 2.5
    assert np.ptp(fitted.reconstruct(np.arange(20000, 20100))) < 0.01
    assert np.isinf(cycle_remover(wandering=False).fit(X).signals_["coherence"]).all()


def test_the_sunspot_cycle():
    found = cycles(real_series("datasets", "sunspot.year", "value"))
    assert found.periods[0] == pytest.approx(11, rel=0.03)


def test_a_steady_cycle_has_turns_too():
    days = pd.date_range("2024-01-01", periods=70)
    found = cycles(noisy(1.0 * (days.day_of_week == 5)), times=days)
    assert_array_equal(found.turns[0], days[days.day_of_week == 5])
    assert found.period_stderrs.tolist() == [0]


def test_the_tracks_likelihood_is_the_sum_over_all_paths(rng):
    # The track rounds phases to a thousandth of a turn, and its steps are not normal.
    values, guide, offsets = rng.normal(size=4), np.arange(4) / 4, np.arange(128) / 128
    found = track(values, guide, np.ones(1), 0.5, np.array([0.2]))
    errors = (values[:, None] - np.cos(2 * np.pi * (guide[:, None] + offsets))) ** 2
    first, second = np.exp(-errors.reshape(2, 2, -1).sum(axis=1))
    total = 0
    for one, other in itertools.product(range(128), repeat=2):
        steps = (other - one) / 128 + np.arange(-2, 3)
        chance = np.exp(-(steps**2) / 0.04).sum() / np.sqrt(0.04 * np.pi) / 128
        total += first[one] * chance * second[other] / 128
    assert found.likelihood == pytest.approx(np.log(total) - 2 * np.log(0.5), abs=0.01)
