"""Many tones, aliases, periods that are known, and the three uses."""

import datetime
import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_permspec import (
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
    SinusoidRemovalDisplay,
    permutation_spectrum_test,
)
from sklearn_permspec._sinusoids import tones as tones_module
from tests.helpers import autoregression, margin, noisy, real_series, remover, sine


def tones(rng, times, frequencies, amplitudes):
    turns = np.outer(times, frequencies) + rng.random(len(frequencies))
    return np.cos(2 * np.pi * turns) @ amplitudes


def many_tones(rng, n, count):
    bins = rng.choice(np.arange(10, n // 2 - 10, 3), count, replace=False)
    frequencies = (bins + rng.random(count)) / n
    amplitudes = np.geomspace(20, 20 / np.sqrt(n), count)
    return rng.normal(tones(rng, np.arange(n), frequencies, amplitudes)), frequencies


def assert_found(fitted, frequencies):
    signals = pd.DataFrame(fitted.signals_).sort_values("frequency")
    assert len(signals) == len(frequencies)
    errors = signals["frequency"] - np.sort(frequencies)
    assert np.all(np.abs(errors) < 4.5 * signals["frequency_stderr"])


def test_sixty_tones_of_mixed_sizes(rng):
    x, frequencies = many_tones(rng, 10_000, 60)
    assert_found(remover().fit(x[:, None]), frequencies)


@pytest.mark.parametrize(
    ("x", "count"),
    [
        (sum(sine(p, 600) for p in np.geomspace(2.3, 31.7, 12)), 12),
        (1.0 * (np.arange(600) % 25 == 0), 12),
        ((300 + sine(17.3, 600)).astype(np.float32), 1),
    ],
)
def test_rounding_is_no_further_sinusoid(x, count):
    fitted = remover(alpha=0.05).fit(x[:, None])
    assert (fitted.n_signals_[0], fitted.stop_reasons_[0]) == (count, "exact_fit")


def test_a_degree_of_0_is_no_trend():
    X = noisy(0.5 * np.arange(84) + 5 * sine(12, 84), 1)
    assert remover(trend=0).fit(X).periods_[0] == pytest.approx([12], abs=0.05)


def test_fitting_in_groups_changes_next_to_nothing(rng, monkeypatch):
    X = many_tones(rng, 3000, 30)[0][:, None]
    whole = remover().fit(X).signals_
    monkeypatch.setattr(tones_module, "_TABLE_SIZE", 1)
    grouped = remover().fit(X).signals_
    errors = whole["frequency_stderr"]
    assert np.all(np.abs(grouped["frequency"] - whole["frequency"]) < errors)
    assert_allclose(grouped["frequency_stderr"], errors, rtol=0.05)


@pytest.mark.slow
def test_memory_changes_no_result_in_a_long_loop(rng, tmp_path):
    X = many_tones(rng, 3000, 12)[0][:, None]
    remover(memory=tmp_path, max_signals=12).fit(X)
    plain, recalled = (remover(alpha=0.4, memory=m).fit(X) for m in (None, tmp_path))
    assert_array_equal(recalled.pvalues_[0], plain.pvalues_[0])
    assert_array_equal(recalled.periods_[0], plain.periods_[0])


def test_too_many_tones_times_rows_are_refused():
    with pytest.raises(ValueError, match="Set max_signals to 10,000 or less"):
        remover(max_signals=10**6).fit(np.zeros((100_000, 1)))


def test_progress_counts_the_sinusoids_of_one_series(capsys):
    remover(verbose=1).fit(noisy(sine(12, 100) + sine(5, 100)))
    assert "sinusoids" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_nightly_aliases_are_not_taken(seed):
    rng = np.random.default_rng(seed)
    nights = rng.choice(50, 17, replace=False)
    times = np.sort((nights[:, None] + rng.uniform(0, 5 / 24, (17, 40))).ravel())
    frequencies = rng.uniform(3, 20, 4)
    x = rng.normal(tones(rng, times, frequencies, [1, 0.7, 0.5, 0.3]), 0.2)
    assert_found(remover().fit(x[:, None], times=times), frequencies)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_stretches_far_apart(seed):
    rng = np.random.default_rng(seed)
    stretch = np.arange(0, 25, 1 / 24)
    times = np.append(stretch, stretch + 525.013) + rng.normal(0, 1e-4, 1200)
    frequencies = np.array([2, 5, 8]) + rng.uniform(-1, 1, 3)
    x = rng.normal(tones(rng, times, frequencies, [1, 0.7, 0.5]), 0.1)
    assert_found(remover().fit(x[:, None], times=times), frequencies)


@pytest.mark.parametrize("noise", ["auto", "exchangeable"])
def test_planets_at_times_of_which_some_are_tied(rng, noise):
    times = np.sort(rng.uniform(0, 7000, 300).round(3))
    times[1::10] = times[::10]
    x = rng.normal(7 * sine(1206, times) + 2.5 * sine(75.8, times), 2)
    fitted = remover(noise=noise).fit(x[:, None], times=times)
    assert_allclose(fitted.periods_[0], [1206, 75.8], rtol=0.02)


def test_a_dense_and_steep_end_makes_no_periods(rng):
    ages = np.append(rng.uniform(0, 0.2, 150), rng.uniform(0.2, 800, 1200))
    x = 20 * sine(100, ages) + 10 * sine(41, ages) + 120 * np.exp(-ages / 0.04)
    fitted = remover(alpha=0.05).fit(rng.normal(x, 3)[:, None], times=ages)
    assert_allclose(fitted.periods_[0], [100, 41], rtol=0.02)


def test_one_turn_of_a_shaft():
    X = noisy(2 * sine(360, np.arange(360) + 40) + sine(20, 360) + 0.5 * sine(7.2, 360))
    assert remover().fit_transform(X).std() < 0.13


class TestKnownPeriods:
    DAYS = pd.date_range("2024-01-01", periods=56)

    @pytest.mark.parametrize("seed", range(3))
    def test_a_dated_week_is_exact(self, seed):
        week = np.array([-3, -2, -2, -1, 1, 9, 2])[self.DAYS.day_of_week]
        x = pd.Series(np.random.default_rng(seed).normal(week, 0.3), self.DAYS)
        past, future = x[:28], x[28:]
        fitted = IterativeSinusoidRemover(random_state=0).fit(past.to_frame())
        assert_allclose(np.sort(fitted.periods_[0]), [7 / 3, 3.5, 7], rtol=1e-12)
        assert not fitted.signals_["frequency_stderr"].any()
        by_means = future - np.tile(past.groupby(past.index.day_of_week).mean(), 4)
        assert fitted.transform(future.to_frame()).std() < 1.5 * by_means.std()

    def test_tides_stay_free_of_the_day(self):
        hours = pd.date_range("2024-01-01", periods=2000, freq="h")
        x = noisy(sine(12.42, 2000) + 0.4 * sine(12, 2000) + 0.2 * sine(23.93, 2000))
        sun, moon, both = np.sort(remover().fit(pd.DataFrame(x, hours)).periods_[0])
        assert sun == pytest.approx(12, rel=1e-12)
        assert (moon, both) == pytest.approx((12.42, 23.93), abs=0.02)

    @pytest.mark.parametrize(
        "options",
        [{}, {"noise": "exchangeable"}, {"statistic": "rank"}, {"shared": True}],
    )
    def test_only_given_periods_and_their_harmonics_go(self, rng, options):
        other = 2 * sine(19.7, 600) * (options != {"noise": "exchangeable"})
        x = sine(12, 600) + 0.7 * sine(4, 600) + other
        X = rng.normal(x[:, None], 0.3, (600, 2))
        fitted = remover(periods=[12, 50], **options)
        left = fitted.fit_transform(X)
        assert_allclose(np.sort(fitted.periods_[0]), [4, 12], rtol=1e-12)
        assert np.std(left[:, 0] - other) < 0.33

    def test_a_given_period_is_still_tested(self, rng):
        assert not remover(periods=[12]).fit(rng.normal(size=(120, 5))).n_signals_.any()

    def test_a_given_period_gives_way_to_the_data(self):
        fitted = remover(periods=[12]).fit(noisy(sine(12.1, 240)))
        assert fitted.periods_[0] == pytest.approx([12.1], abs=0.02)

    def test_hum_that_drifts_goes_whole(self, rng):
        seconds = np.arange(10_000) / 250
        turns = 50.03 * seconds + 0.2 * np.sin(seconds / 5)
        rest = autoregression(rng, 10_000, 0.9)
        X = (rest + 2 * sine(1, turns))[:, None]
        left = remover(periods=[1 / 50]).fit_transform(X, times=seconds)
        assert np.var(left[:, 0] - rest) < 0.01

    @pytest.mark.parametrize(
        "day",
        ["1D", pd.Timedelta("1D"), np.timedelta64(24, "h"), datetime.timedelta(1)],
    )
    def test_durations(self, day):
        hours = pd.date_range("2024-01-01", periods=240, freq="h")
        X = pd.DataFrame(noisy(sine(24, 240) + sine(5, 240)), hours)
        assert remover(periods=[day]).fit(X).periods_[0] == pytest.approx([24])
        test = PermutationSpectrumTest(n_permutations=99, periods=[day]).fit(X)
        assert test.peak_periods_ == pytest.approx([24])
        band = permutation_spectrum_test(X, period_range=("2h", day), n_permutations=99)
        assert band.frequencies[[0, -1]] == pytest.approx([1 / 24, 1 / 2])

    def test_a_period_range_of_one_number_names_arguments_that_exist(self):
        with pytest.raises(ValueError, match="period_range must be") as error:
            remover(period_range=12).fit(noisy(sine(12, 60)))
        assert set(re.findall(r"(\w+)=", str(error.value))) <= set(
            remover().get_params()
        )

    def test_a_period_far_below_the_usual_gap(self, rng):
        times = np.sort(rng.uniform(0, 300, 300))
        X = noisy(sine(10, times) + sine(0.57, times))
        fitted = remover(periods=[10, 0.57]).fit(X, times=times)
        assert_allclose(np.sort(fitted.periods_[0]), [0.57, 10], rtol=1e-9)


def test_the_airlines_growth_goes_from_new_rows_too():
    X = real_series("datasets", "AirPassengers", "value")[:, None]
    left = IterativeSinusoidRemover(random_state=0).fit(X[:115]).transform(X[115:])
    assert abs(left.mean() - X[:115].mean()) < 0.25 * (X[115:].mean() - X[:115].mean())


@pytest.mark.slow
def test_dated_growth_is_no_worse_for_a_remover(rng):
    months = pd.date_range("2000-01", periods=200, freq="MS")
    y = rng.normal(size=200)
    seasons = rng.normal(0, 5, (12, 4))[months.month - 1]
    X = pd.DataFrame(rng.normal(seasons + y[:, None]), months)
    without, with_remover = (
        cross_val_score(
            make_pipeline(*steps, Ridge()), X, y, cv=TimeSeriesSplit(3, gap=3)
        )
        for steps in ([], [IterativeSinusoidRemover(random_state=0)])
    )
    assert with_remover.mean() > without.mean()


def test_the_score_ignores_the_level():
    X = noisy(sine(12, 300))
    fitted = remover().fit(X[:240])
    score = fitted.score(X[240:] + 100, times=np.arange(240, 300))
    assert score == pytest.approx(fitted.score(X[240:]))
    assert score > 0.8
    spoilt = np.where(np.arange(240, 300)[:, None] == 260, -9999, X[240:])
    assert fitted.score(spoilt, times=np.arange(240, 300)) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0, 0.9, 1])
def test_a_plain_grid_search_counts_two_tones(rng, phi):
    def search():
        x = autoregression(rng, 400, phi) + 2 * sine(12.3, 400) + sine(5.1, 400)
        grid = {"alpha": [0.001, 0.05, 0.5]}
        found = GridSearchCV(remover(), grid, cv=TimeSeriesSplit(3)).fit(x[:, None])
        return found.best_score_ > 0 and found.best_estimator_.n_signals_[0] == 2

    assert np.mean([search() for _ in range(8)]) >= 0.9 - margin(0.9, 8)


def test_the_summary_lists_each_column_in_the_dates_units():
    hours = pd.date_range("2024-01-01", periods=480, freq="h")
    x = noisy(2 * sine(24, 480) + sine(12.42, 480) + np.arange(480) / 100)[:, 0]
    X = pd.DataFrame({"level": x, "flat": noisy(np.zeros(480))[:, 0]}, hours)
    table = pd.DataFrame(remover().fit(X).summary())
    assert table["feature"].tolist() == ["level", "level", "level", "flat"]
    assert table["found"].tolist() == ["sinusoid", "sinusoid", "trend", "none"]
    assert table["name"][0] == "1 day"
    assert re.fullmatch(r"12\.4\d* hours", table["name"][1])


@pytest.mark.parametrize("step", ["h", "5min"])
def test_the_labels_of_close_periods_do_not_touch(step):
    x = sum(sine(period, 3000) for period in 12 + 0.11 * np.arange(10))
    X = pd.DataFrame(noisy(x), pd.date_range("2024-01-01", periods=3000, freq=step))
    display = SinusoidRemovalDisplay.from_estimator(remover().fit(X), X)
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in display.axes_[2].texts]
    plt.close(display.figure_)
    assert len(boxes) >= 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
