"""Seasons as they come: shaped, growing, changing, and on a wandering level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import (
    NOISE,
    autoregression,
    cycle_remover,
    cycles,
    margin,
    noisy,
    sine,
)


def test_a_growing_season_is_multiplicative_and_leaves_no_swing(rng):
    t = np.arange(168)
    growth = np.exp(t / 100)
    X = (growth * (1 + 0.3 * sine(12, t)) * rng.lognormal(0, 0.01, 168))[:, None]
    fitted = cycle_remover().fit(X[:144])
    assert (fitted.periods_[0].tolist(), fitted.models_[0]) == ([12], "multiplicative")
    adjusted = np.vstack([fitted.transform(X[:144]), fitted.transform(X[144:])])
    for rows in (slice(24), slice(120, 144), slice(144, None)):
        assert np.std(adjusted[rows, 0] / growth[rows]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("n", [48, 144])
def test_a_steady_season_on_exponential_growth_is_additive(rng, n):
    # The trend alone favours logs, on which the season would have to shrink.
    t = np.arange(n)[:, None]
    season = 6 * (np.sin(2 * np.pi * t / 12) + (t % 12 == 3))
    X = 15 * np.exp(t / n) + season + rng.normal(size=(n, 20))
    share = np.mean(cycle_remover().fit(X).models_ == "additive")
    assert share > 0.9 - margin(0.9, 20)


@pytest.mark.parametrize("seed", [19, 35, 146])
def test_a_large_swing_that_grows_among_outliers_is_no_ringing_noise(seed):
    # In these, the outliers blur the steady period, so that ringing fits better.
    rng, t = np.random.default_rng(seed), np.arange(400)
    x = 14 * sine(16.38, t) * (0.5 + t / 400) + 0.7 * autoregression(rng, 400, 0.7)
    x[rng.integers(0, 400, 5)] += 40
    assert cycle_remover().fit(x[:, None]).periods_[0] == pytest.approx([16.38], 0.01)


def test_a_spike_on_a_random_walk(rng):
    x = rng.normal(size=96).cumsum() + 8 * (np.arange(96) % 12 == 11)
    assert cycles(x).periods.tolist() == [12]


@pytest.mark.parametrize(
    ("signal", "periods"),
    [
        (sine(12, 120) + 2 * sine(6, 120), [12]),
        (np.arange(120) % 10 / 5, [10]),
        (sine(9.6, 120), [9.6]),
        (sine(7, 300) + sine(11.3, 300), [7, 11.3]),
        (sine(12, 120) + 5 * (np.arange(120) > 70), [12]),
    ],
    ids=["strong harmonic", "sawtooth", "fractional", "unrelated", "level shift"],
)
def test_each_cycle_is_counted_once(signal, periods):
    found = np.sort(cycles(noisy(signal)).periods)
    assert_allclose(found, periods, rtol=0.002)
    assert_array_equal(found % 1 == 0, np.array(periods) % 1 == 0)


def test_a_changing_pattern_has_no_echoes_and_new_rows_get_the_late_one():
    early, late = np.array([2, 0, -2, 0]), np.array([-1, 2, 1, -2])
    t = np.arange(100)
    fitted = cycle_remover().fit(
        noisy(early[t % 4] * (1 - t / 99) + late[t % 4] * t / 99)
    )
    assert fitted.periods_[0].tolist() == [4]
    assert_allclose(fitted.reconstruct(100 + t[:8])[:, 0], late[t[:8] % 4], atol=0.3)
    assert_allclose(fitted.reconstruct(t[:8] - 8)[:, 0], early[t[:8] % 4], atol=0.3)


def test_a_steady_shape_can_be_asked_for():
    t = np.arange(100)
    fitted = cycle_remover(evolving=False, periods=[4]).fit(
        noisy((1 + t / 50) * sine(4, t))
    )
    assert_allclose(fitted.reconstruct(t[:4]), fitted.reconstruct(t[-4:]))


def test_an_outlier_stays_in_its_own_row():
    X = noisy(10 + sine(12, 72))
    X[30] *= 10
    fitted = cycle_remover().fit(X)
    assert fitted.periods_[0].tolist() == [12]
    adjusted = fitted.transform(X)[:, 0]
    assert adjusted[30] > 80
    assert_allclose(np.delete(adjusted, 30), 10, atol=4 * NOISE)


def test_counts_with_many_zeros_are_additive(rng):
    rates = np.array([0.1, 0.1, 0.2, 0.2, 0.5, 2, 1.5])
    found = cycles(rng.poisson(np.tile(rates, 30)))
    assert (found.periods.tolist(), found.model) == ([7], "additive")


def test_gaps_and_uneven_times_give_the_same_period(rng):
    def season(t):
        return noisy(sine(12, t) + 0.5 * sine(6, t + 1) + 0.01 * t)

    X = season(np.arange(144))
    X[rng.random(144) < 0.2] = np.nan
    found = cycles(X)
    assert found.periods.tolist() == [12]
    assert_array_equal(np.isnan(found.adjusted), np.isnan(X[:, 0]))
    times = rng.uniform(0, 144, 144)
    assert_allclose(cycles(season(times), times=times).periods, [12], rtol=0.002)


@pytest.mark.parametrize("x", [np.full(50, 3.0), np.arange(50.0), np.arange(1.0, 51)])
def test_no_cycle_leaves_the_values_unchanged(x):
    fitted = cycle_remover().fit(x[:, None])
    assert fitted.n_signals_[0] == 0
    assert_array_equal(fitted.transform(x[:, None])[:, 0], x)


def test_five_rows_pass_through():
    X = np.array([[1.0], [5], [2], [7], [3]])
    with pytest.warns(UserWarning, match="Too few values"):
        assert_array_equal(cycle_remover().fit_transform(X), X)


def test_factors_apply_to_zeros_and_negatives():
    t = np.arange(96)
    fitted = cycle_remover(model="multiplicative").fit(noisy(10 + 3 * sine(12, t)))
    new, times = np.array([[0.0], [-4], [8]]), [99, 100, 101]
    assert_allclose(fitted.transform(new, times=times), new / fitted.reconstruct(times))


def test_the_multiplicative_model_refuses_negative_values():
    with pytest.raises(ValueError, match=r"needs positive values.*row 7"):
        cycles(sine(12, 96), model="multiplicative")


def test_only_the_given_periods_are_tested():
    x = noisy(sine(7, 300) + sine(11.3, 300), 1)
    assert cycles(x, periods=[11.3, 5]).periods.tolist() == [11.3]
    assert_allclose(cycles(x, period_range=(9, 20)).periods, [11.3], rtol=0.01)
    with pytest.warns(UserWarning, match=r"periods=\[365.0\] were not tested"):
        assert cycles(x, periods=[7, 365]).periods.tolist() == [7]
    with pytest.warns(UserWarning, match="were not tested"):
        assert len(cycles(x, periods=[365]).periods) == 0


def test_a_range_of_periods_that_never_repeat_is_refused():
    with pytest.raises(ValueError, match="seen twice"):
        cycles(noisy(sine(7, 100)), period_range=(60, 90))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [21, 43, 61, 84])
def test_a_slow_change_of_shape_is_not_a_second_cycle_beside_the_first(seed):
    # In each of these, a period a fraction of a bin away fits as well as the change.
    rng, t = np.random.default_rng(seed), np.arange(1000)
    first, last = rng.normal(0, 2, (2, 4))[:, t % 4]
    x = first + (last - first) * t / 1000 + autoregression(rng, 1000, 0.5)
    assert cycles(x).periods.tolist() == [4]
