"""Uneven times: nights in some years, bursts, changes of cadence and late stamps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from sklearn_permspec import permutation_spectrum_test
from sklearn_permspec._noise.variants import UnevenNoiseModel
from sklearn_permspec._noise.whitening import Decay, TimeGrid
from sklearn_permspec._permutation.nufft import DirectSums
from sklearn_permspec._utils.series import Sampling
from tests.helpers import cycle_remover, cycles, dated, margin, sine, spread_left

RANGE = (0.2, 1.2)


def nights(rng, n=55, spread=0.08):
    days = rng.choice(np.add.outer(365 * np.arange(3), np.arange(90)).ravel(), n, False)
    return np.sort(days + rng.normal(0, spread, n))


def sawtooth(turns):
    return np.interp(turns % 1, [0, 0.15, 1], [1, 0, 1])


@pytest.mark.slow
def test_a_sawtooth_is_found_though_its_errors_are_far_too_small(rng):
    n_right = 0
    for period in rng.uniform(0.3, 0.8, 12):
        times = nights(rng)
        x = sawtooth(times / period) + rng.normal(0, 0.05, 55)
        errors = 10 ** rng.uniform(-4, -2, 55)
        found = cycles(
            x, times=times, errors=errors, period_range=RANGE, n_permutations=199
        )
        n_right += np.any(
            np.abs(1 / found.periods[:1] - 1 / period) < 1 / np.ptp(times)
        )
    assert n_right >= 11


def test_times_that_cannot_tell_periods_apart_give_aliases(rng):
    times = nights(rng, spread=0.002)
    x = np.sin(2 * np.pi * times / 0.6) + rng.normal(0, 0.2, 55)
    found = cycles(x, times=times, period_range=RANGE)
    frequencies = 1 / np.array([found.periods[0], *found.aliases[0]])
    assert np.abs(frequencies - 1 / 0.6).min() < 1e-3
    # A whole number of cycles a day away, or half of that.
    assert_allclose(6 * frequencies, np.rint(6 * frequencies), atol=0.02)
    assert "aliases: period" in repr(found)


def test_visits_on_scattered_days(rng):
    days = np.sort(rng.choice(900, 70, replace=False))
    x = sawtooth(days / 9.3) + rng.normal(0, 0.05, 70)
    found = cycles(
        x,
        times=np.datetime64("2020-01-01") + days.astype("m8[D]"),
        time_unit="D",
        period_range=(3, 50),
    )
    assert found.periods == pytest.approx([9.3], abs=0.01)


@pytest.mark.slow
def test_noise_seldom_holds_a_cycle(rng):
    def has_cycle():
        errors = rng.lognormal(0, 0.7, 40)
        options = {"period_range": (0.8, 3), "alpha": 0.05, "n_permutations": 99}
        return (
            len(
                cycles(
                    rng.normal(0, errors),
                    times=nights(rng, 40),
                    errors=errors,
                    **options,
                ).periods
            )
            > 0
        )

    assert np.mean([has_cycle() for _ in range(50)]) < 0.05 + margin(0.05, 50)


def test_direct_sums_give_the_largest_score(rng):
    phases, modes = rng.random(55), np.arange(3, 1200)
    block, (slopes, offsets) = rng.normal(size=(55, 20)), rng.random((2, len(modes), 1))
    powers = np.abs(np.exp(2j * np.pi * np.outer(modes, phases)) @ block) ** 2
    sums = DirectSums.if_quicker(phases, modes)
    assert_allclose(
        sums.largest_scores(block.astype("f"), slopes, 50 * offsets),
        (slopes * powers + 50 * offsets).max(0),
        rtol=1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("short_noise", [1, 3], ids=["alike", "noisier"])
def test_a_change_of_cadence_gives_one_period(rng, short_noise):
    minutes = np.append(np.arange(0, 14400, 20), 14400 + np.arange(4320))
    errors = np.where(minutes < 14400, 1, short_noise)
    x = sine(137.3, minutes) + rng.normal(0, errors)
    found = cycles(x, times=minutes, errors=errors if short_noise > 1 else None)
    assert found.periods == pytest.approx([137.3], abs=0.15)


def slipping_minutes(rng, n):
    """Return stamps five minutes apart, which skip some and now and then slip."""
    chances = [0.7, 0.17, 0.08, 0.02, 0.02, 0.01]
    return np.cumsum(rng.choice([5, 10, 15, 4, 6, 1], n, p=chances))


def test_a_cadence_does_not_hide_the_noise_between_its_aliases(rng):
    minutes = slipping_minutes(rng, 800)
    time_grid = TimeGrid.from_sampling(
        Sampling.from_times(1.0 * minutes), None, is_even=False
    )
    white = UnevenNoiseModel.white(time_grid, np.ones((1, 800)))
    noise_model = replace(white, point=np.array([3.0, 1.0, 1.0, 0.0]))
    frequencies = np.array([0.05, 0.27, 0.33, 0.45, 0.49])
    waves = np.cos(2 * np.pi * frequencies[:, None] * minutes + 1)
    energies = (noise_model.whiten(waves) ** 2).sum(axis=1)
    assert_allclose(noise_model.precision_at(frequencies), energies, rtol=0.15)


def test_the_period_that_is_added_is_the_one_that_the_test_saw(rng):
    # The background swallows the day, so that a faint hour leads until it is refitted.
    for _ in range(4):
        minutes = slipping_minutes(rng, 800)
        x = sine(1440, minutes) + 0.25 * sine(60, minutes) + rng.normal(size=800)
        times = np.datetime64("2020-01-01T00:00") + minutes.astype("m8[m]")
        found = cycles(x, times=times, time_unit="min", n_permutations=199)
        first, second, *_ = found.evidence
        seen = first["periods"][first["scores"].argmax()]
        assert second["removed"] == pytest.approx([seen], rel=0.1)


def seasons_with_bursts(rng):
    days = rng.choice(
        np.add.outer(365 * np.arange(8), np.arange(200)).ravel(), 200, False
    )
    bursts = np.add.outer(days[:25], rng.uniform(0, 1 / 24, 5)).ravel()
    return np.sort(np.append(days[25:] + rng.normal(0, 0.1, 175), bursts))


def mira(rng, days):
    knots = np.arange(-280, 3300, 280)
    size, lag = (
        CubicSpline(knots, rng.normal(0, s, len(knots)))(days) for s in (0.15, 10)
    )
    return (1 + size) * sine(280, days + lag) + rng.normal(0, 0.02, len(days))


def test_a_large_swing_that_differs_from_turn_to_turn(rng):
    for _ in range(3):
        days = seasons_with_bursts(rng)
        options = {
            "times": days,
            "errors": np.full(300, 0.02),
            "period_range": (30, 1000),
        }
        x = mira(rng, days)
        assert cycles(x, **options).periods[0] == pytest.approx(280, rel=0.03)
        test = permutation_spectrum_test(
            x, noise="ar", oversample=4, n_permutations=199, random_state=0, **options
        )
        assert test.pvalue <= 0.01
        assert test.peak_period == pytest.approx(280, rel=0.03)


def eclipses(rng, second_depth):
    days = np.sort(rng.uniform(0, 1000, 500))
    dips = (
        np.maximum(1 - np.abs((days / 2.713 - at) % 1 - 0.5) / 0.02, 0)
        for at in (0, 0.5)
    )
    x = -next(dips) - second_depth * next(dips) + rng.normal(0, 0.02, 500)
    return cycles(x, times=days, period_range=(0.5, 20))


def test_two_unequal_dips_are_one_turn(rng):
    assert eclipses(rng, 0.5).periods == pytest.approx([2.713], abs=1e-3)


def test_two_equal_dips_give_the_half_and_the_whole(rng):
    found = eclipses(rng, 1)
    [period] = found.periods
    assert sorted([period, found.aliases[0][0]]) == pytest.approx(
        [1.3565, 2.713], abs=1e-3
    )


def test_a_shape_that_swells_and_fades_is_counted_once(rng):
    days = np.sort(rng.uniform(0, 1500, 400))
    x = (1 + 0.3 * sine(41, days)) * (np.exp(sine(0.57, days)) - 1.3) + rng.normal(
        0, 0.1, 400
    )
    found = cycles(x, times=days, period_range=RANGE)
    assert found.periods == pytest.approx([0.57], abs=1e-4)
    assert found.varies_with[0] == pytest.approx(41, rel=0.02)


@pytest.mark.parametrize("is_smooth", [0, 1])
def test_whitening_at_exact_times_inverts_the_covariance(rng, is_smooth):
    times = np.sort(np.append(rng.uniform(0, 100, 30), rng.uniform(50, 50.5, 5)))
    errors = rng.lognormal(0, 0.5, 35)
    time_grid = TimeGrid.from_sampling(
        Sampling.from_times(times), errors, is_even=False
    )
    x = np.abs(np.subtract.outer(times, times)) / time_grid.step / 2
    covariance = (
        7 * (1 + is_smooth * x) * np.exp(-x) + np.diag(time_grid.variances + 3) / 4
    )
    noise = Decay(np.array([[2, 7, is_smooth, 3]]), time_grid)
    assert_allclose(
        noise.transpose(noise.whiten(covariance))[:, 0], np.eye(35), atol=1e-7
    )
    assert_allclose(noise.log_determinants, np.linalg.slogdet(covariance)[1])


def test_a_late_stamp_counts_in_its_slot(rng):
    grid_index = pd.date_range("2024", periods=48 * 40, freq="30min")
    late = grid_index + pd.to_timedelta(rng.integers(0, 420, len(grid_index)), "s")
    frame = dated(5.0 * (grid_index.hour == 9), late)
    fitted = cycle_remover().fit(frame[:1500])
    assert fitted.signals_["calendar"].tolist() == ["day"]
    assert spread_left(fitted, frame[1500:]) < 1.3
