"""What the cycle remover promises whatever it finds."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_permspec._base.tables import plain
from tests.helpers import autoregression, cycle_remover, cycles, margin, noisy, sine

T = np.arange(144)
SEASON = np.exp(sine(12, T))
NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "AR(-0.6)": lambda rng, n: autoregression(rng, n, -0.6),
    "MA(0.6)": lambda rng, n: np.convolve(rng.normal(size=n + 1), [1, 0.6], "valid"),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "smooth": lambda rng, n: rng.normal(size=n).cumsum().cumsum() + rng.normal(size=n),
    "shift": lambda rng, n: rng.normal(size=n) + 5 * (np.arange(n) > n / 3),
    "growth": lambda rng, n: np.exp(np.arange(n) / n * 3 + rng.normal(0, 0.05, n)),
    "counts": lambda rng, n: rng.poisson(0.3, n),
}


@pytest.mark.slow
def test_false_alarms_hold_their_rate_in_any_background(rng):
    X = np.column_stack([make(rng, 60) for make in NOISES.values() for _ in range(150)])
    alarms = cycle_remover(alpha=0.05, n_permutations=199).fit(X).n_signals_ > 0
    assert alarms.mean() < 0.05 + margin(0.05, len(alarms))
    assert alarms.reshape(-1, 150).mean(axis=1).max() < 0.05 + margin(0.05, 150)


@pytest.mark.slow
def test_one_cycle_is_seldom_counted_twice(rng):
    swells = 1 + np.outer(T / 144, np.arange(60) % 2)
    X = 3 * SEASON[:, None] * swells + rng.normal(size=(144, 60))
    counts = cycle_remover(alpha=0.05).fit(X).n_signals_
    assert counts.min() == 1
    assert np.mean(counts > 1) < 0.05 + margin(0.05, 60)


@pytest.mark.slow
@given(
    seed=st.integers(0, 99),
    n=st.integers(8, 80),
    period=st.floats(2, 20),
    scale=st.sampled_from([1e-150, 1e-3, 1, 1e150]),
    level=st.sampled_from([0, 20]),
    detrend=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:Reached max_signals")
def test_inverse_transform_undoes_transform(seed, n, period, scale, level, detrend):
    walk = np.random.default_rng(seed).normal(size=n).cumsum()
    X = scale * (level + walk + 4 * sine(period, n))[:, None]
    before = X.copy()
    fitted = cycle_remover(detrend=detrend).fit(X)
    restored = fitted.inverse_transform(fitted.transform(X))
    assert_allclose(restored, X, atol=1e-12 * scale)
    assert_array_equal(X, before)
    assert np.all(np.diff(fitted.signals_["strength"]) <= 0)


def test_the_stored_form_is_that_of_asdict_and_shares_no_array(rng):
    x = 3 * SEASON + rng.normal(size=144)
    [season] = cycle_remover().fit(x[:, None])._model().seasons
    stored = plain(season)
    assert_equal(stored, asdict(season))
    assert not np.shares_memory(stored["cycles"][0]["phases"], season.cycles[0].phases)


@pytest.mark.slow
def test_results_depend_neither_on_workers_nor_on_other_columns(rng):
    X = rng.normal(size=(144, 8)) + np.outer(SEASON, np.arange(8) / 8)
    alone = cycle_remover().fit(X)
    for backend in ("threading", "loky"):
        with parallel_config(backend):
            shared = cycle_remover(n_jobs=2).fit(X)
        assert_array_equal(np.hstack(shared.pvalues_), np.hstack(alone.pvalues_))
        assert_array_equal(shared.transform(X), alone.transform(X))
    for x, adjusted in zip(X.T, alone.transform(X).T, strict=True):
        assert_array_equal(cycles(x).adjusted, adjusted)


def test_every_way_of_giving_dates_agrees():
    dates, X = pd.date_range("2000-01", periods=144, freq="MS"), noisy(SEASON)
    expected = cycle_remover().fit_transform(pd.DataFrame(X, dates))
    for library in (pd, pl):
        frame = library.DataFrame({"day": dates.to_numpy()[::-1], "x": X[::-1, 0]})
        actual = cycle_remover(time_column="day").fit_transform(frame)
        assert_allclose(actual[::-1], expected)
    assert_allclose(cycle_remover().fit_transform(X, times=dates), expected)


def test_detrend_keeps_the_level_and_continues_the_slope():
    X = noisy(SEASON + 0.05 * T)
    fitted = cycle_remover(detrend=True, model="additive").fit(X[:120])
    for rows in (X[:120], X[120:]):
        assert_allclose(fitted.transform(rows), X[:120].mean(), atol=0.45)


def test_the_score_measures_the_cycle_and_not_the_trend(rng):
    trend = (T + rng.normal(size=144))[:, None]
    seasonal = trend + 5 * SEASON[:, None]
    assert cycle_remover().fit(trend[:96]).score(trend[96:]) == 0
    fitted = cycle_remover().fit(seasonal[:96])
    assert fitted.score(seasonal[96:]) > 0.9
    assert fitted.score(trend[96:], times=T[96:]) < 0


def test_each_signal_says_in_what_its_amplitude_is():
    X = np.hstack(
        [noisy(T + 5 * sine(12, T)), np.exp(noisy(T / 40 + sine(12, T) / 2, 0.01))]
    )
    signals = cycle_remover().fit(X).signals_
    assert signals["model"].tolist() == ["additive", "multiplicative"]
    assert_allclose(signals["amplitude"], [5, 0.5], rtol=0.05)


def test_stopping_at_max_signals_brings_a_warning():
    with pytest.warns(ConvergenceWarning, match="max_signals=1"):
        found = cycles(noisy(2 * sine(7, 300) + sine(11.3, 300)), max_signals=1)
    assert found.periods.tolist() == [7]


def test_verbose_reports_each_test(capsys):
    cycles(noisy(SEASON), verbose=1)
    assert "permutations" in capsys.readouterr().err
