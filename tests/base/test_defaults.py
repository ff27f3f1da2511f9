"""With no arguments: real kinds of noise, new rows, bare rows, and what is stored."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleFeatures,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
    permutation_spectrum_test,
)
from tests.helpers import (
    NOISE,
    autoregression,
    cycle_remover,
    margin,
    noisy,
    remover,
    sine,
)

both = pytest.mark.parametrize("make", [remover, cycle_remover])
T = np.arange(400)
X = noisy(sine(12, T) + 0.5 * sine(6, T))


@pytest.mark.slow
def test_random_walks_hold_no_signal(rng):
    walks = rng.normal(size=(150, 150)).cumsum(axis=0)
    test = PermutationSpectrumTest(n_permutations=199, random_state=0).fit(walks)
    fitted = IterativeSinusoidRemover(n_permutations=199, random_state=0).fit(walks)
    for alarms in (test.get_support(), fitted.n_signals_ > 0):
        assert alarms.mean() < 0.05 + margin(0.05, 150)
    assert {*test.noise_, *fitted.noise_} == {"ar"}
    assert "noise='ar'" in repr(test.results_[0])


def test_independent_noise_gets_the_papers_test_draw_for_draw(rng):
    white = rng.uniform(-2, 2, (80, 200))  # Which has no huge values.
    auto, paper = (
        PermutationSpectrumTest(
            n_permutations=99, oversample=2, noise=noise, random_state=0
        ).fit(white)
        for noise in ("auto", "exchangeable")
    )
    is_plain = auto.noise_ == "exchangeable"
    assert is_plain.mean() > 0.7 - margin(0.7, 200)
    for j in np.flatnonzero(is_plain):
        ours, theirs = (t.results_[j].null_distribution for t in (auto, paper))
        assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_several_strong_tones_are_not_taken_for_correlated_noise(rng):
    tones = 5 * (sine(40, 240) + sine(23, 240) + sine(15.3, 240))
    fitted = remover().fit(tones[:, None] + rng.normal(size=(240, 20)))
    assert np.mean(fitted.noise_ == "exchangeable") > 0.8 - margin(0.8, 20)
    assert set(fitted.n_signals_) == {3}


@pytest.mark.parametrize(
    ("x", "noise"),
    [
        (np.arange(11.0) ** 2, "exchangeable"),
        (np.arange(12.0) ** 2, "ar"),
        (np.arange(50) * (1 + 1j), "ar"),
    ],
)
def test_all_but_the_shortest_series_are_checked(x, noise):
    assert permutation_spectrum_test(x, n_permutations=9).noise == noise


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0.5, 0.9])
def test_a_given_period_that_is_seen_twice_in_red_noise(rng, phi):
    noise = np.column_stack([autoregression(rng, 48, phi) for _ in range(100)])
    test = PermutationSpectrumTest(periods=[24], n_permutations=199, random_state=0)
    assert test.fit(noise).get_support().mean() < 0.06 + margin(0.06, 100)
    found = test.fit(noise + 5 * phi * sine(24, 48)[:, None]).get_support()
    assert found.mean() > 0.9 - margin(0.9, 100)


def test_a_slow_drift_is_not_carried_away_on_new_rows(rng):
    humidity = 50 + np.column_stack(
        [autoregression(rng, 3000, 0.998) for _ in range(12)]
    )
    adjusted = remover(alpha=0.05).fit(humidity[:2000]).transform(humidity[2000:])
    reach = np.ptp(humidity, axis=0) / 4
    assert np.all(adjusted > humidity.min(axis=0) - reach)
    assert np.all(adjusted < humidity.max(axis=0) + reach)


@pytest.mark.parametrize("slope", [0.002, 0.05])
def test_a_straight_trend_and_a_sinusoid_go_from_new_rows_too(slope):
    data = noisy(slope * T + sine(12.3, T))
    fitted = remover().fit(data[:300])
    assert (fitted.n_signals_[0], fitted.trend_degrees_[0]) == (1, 1)
    errors = fitted.transform(data[300:]) - data[:300].mean()
    assert np.sqrt(np.mean(errors**2)) < 1.3 * NOISE


def test_a_curved_trend_goes_on_no_faster_than_its_line():
    data = noisy((T / 100) ** 3)
    last, later = remover().fit(data).reconstruct([399, 499])[:, 0]
    assert last == pytest.approx(3.99**3, rel=0.01)
    assert 0 < later - last <= 100 * np.polyfit(T, data[:, 0], 1)[0]


def test_a_sinusoid_fades_as_its_phase_becomes_unknown():
    fitted = remover().fit(noisy(sine(12.3, T), 1))
    [error], [amplitude] = fitted.signals_["frequency_stderr"], fitted.amplitudes_[0]
    far = 200 + 1 / (2 * np.pi * error) + np.linspace(-6, 6, 50)
    height = np.ptp(fitted.reconstruct(far)) / 2
    assert height == pytest.approx(amplitude * np.exp(-0.5), rel=0.05)


@both
@pytest.mark.parametrize("rows", [slice(31, 90), slice(305, 340), slice(393, 400)])
def test_bare_rows_are_placed_by_their_values(make, rows):
    assert make().fit(X[:300]).transform(X[rows]).std() < 1.5 * NOISE


def test_bare_rows_find_their_place_on_a_trend():
    data = X + T[:, None] / 50
    fitted = remover().fit(data[:300])
    assert_allclose(fitted.locate(data[101:160]), T[101:160])


@pytest.mark.slow
@pytest.mark.parametrize("fold", [slice(80, 160), slice(160, 245), slice(240, 330)])
def test_a_bare_middle_fold(fold):
    joined, dated = np.delete(X, fold, axis=0), pd.DataFrame(X).drop(T[fold])
    for fitted in (cycle_remover().fit(joined), remover().fit(dated)):
        assert fitted.transform(X[fold]).std() < 1.3 * NOISE
    # Joining the other folds puts a jump in the phase, which sinusoids only trace.
    assert remover(alpha=0.05).fit(joined).transform(X[fold]).std() < X.std() / 2


@both
@pytest.mark.parametrize("rows", [noisy(np.zeros(60)), X[np.argsort(X[:, 0] % 0.01)]])
def test_rows_that_fit_nowhere_pass_through(make, rows):
    fitted = make().fit(X[:300])
    with pytest.warns(UserWarning, match="nothing is removed.*set_output"):
        assert_array_equal(fitted.transform(rows), rows)


@pytest.mark.slow
@both
def test_a_scaler_that_drops_the_dates_costs_little(rng, make):
    y = rng.normal(size=400)
    seasons = np.column_stack(
        [3 * sine(12, T + 2 * k) + k * sine(6, T) for k in range(3)]
    )
    frame = pd.DataFrame(
        seasons * [1, 2, -1] + y[:, None] + rng.normal(size=(400, 3)),
        pd.date_range("1980", periods=400, freq="MS"),
    )

    def score(*steps, output="default"):
        model = make_pipeline(StandardScaler(), *steps, Ridge())
        return cross_val_score(model.set_output(transform=output), frame, y).mean()

    without, dated = score(), score(make(), output="pandas")
    assert score(make()) > without + (dated - without) / 2


@pytest.fixture
def heartbeat(rng):
    beats = np.cumsum(rng.normal(60, 2.5, 40))
    turns = np.interp(np.arange(100, 1900), beats, np.arange(40))
    return noisy(np.exp(8 * (sine(1, turns) - 1)) + 0.2 * sine(1, turns + 0.4), 0.03)


def test_a_heartbeat_is_one_cycle_and_goes_from_new_rows(heartbeat):
    fitted = IterativeCycleRemover(random_state=0).fit(heartbeat[:1200])
    assert_allclose(fitted.periods_[0], [60], rtol=0.03)
    assert fitted.transform(heartbeat[1200:]).var() < 0.1 * heartbeat.var()


@pytest.mark.filterwarnings("ignore:These rows carry no times, and so few")
def test_no_new_row_depends_on_a_later_one(heartbeat):
    fitted = cycle_remover().fit(heartbeat[:1200])
    whole = fitted.transform(heartbeat[1200:])
    for count in (1, 30, 200):
        assert_allclose(fitted.transform(heartbeat[1200:][:count]), whole[:count])


def test_a_heartbeat_that_stops_is_not_subtracted(heartbeat):
    flat = noisy(np.zeros(600), 0.03)
    assert cycle_remover().fit(heartbeat[:1200]).transform(flat)[120:].std() < 0.04


def test_a_heartbeat_is_followed_through_a_gap_in_the_training_rows(heartbeat):
    frame = pd.DataFrame(heartbeat)
    fitted = cycle_remover().fit(frame.drop(range(700, 1100)))
    assert fitted.transform(frame[700:1100]).var() < 0.1 * heartbeat.var()


@pytest.mark.parametrize(
    "estimator",
    [
        PermutationSpectrumTest(n_permutations=99),
        remover(),
        cycle_remover(),
        cycle_remover(covariates=1),
        CycleFeatures(),
        CycleAdjustedRegressor(),
    ],
    ids=repr,
)
def test_no_training_value_is_stored(rng, estimator):
    data = np.hstack([X, rng.normal(size=(400, 1))])
    y = data.sum(axis=1)
    stored = pickle.dumps(estimator.fit(data, y))
    assert not any(value.tobytes() in stored for value in (*data.ravel(), *y))


def test_harmonics_seen_twice_are_not_taken_for_a_random_walk(rng):
    def pvalue():
        turns = np.outer(np.arange(100) / 50, [1, 2, 3]) + rng.random(3)
        x = np.sin(2 * np.pi * turns) @ [4, 2, 1.5] + autoregression(rng, 100, 0.5)
        return permutation_spectrum_test(x, n_permutations=99, random_state=0).pvalue

    assert np.mean([pvalue() <= 0.05 for _ in range(15)]) >= 0.8
