"""shared=True: the columns are tested together."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import permutation_spectrum_test
from tests.helpers import cycle_remover, direct_intensities, margin, remover, sine

DAYS = pd.date_range("2024-01-01", periods=140)
WEEK = np.array([-1, -0.8, -0.5, 0, 0.3, 2, 0])[DAYS.day_of_week, None]
REMOVERS = pytest.mark.parametrize("make", [remover, cycle_remover])


def tones(rng, size=0.3, n_series=30):
    turns = np.arange(140)[:, None] / 9.3 + rng.random(n_series)
    truth = size * np.sin(2 * np.pi * turns)
    return truth, rng.normal(truth)


def test_the_statistic_is_the_root_mean_square_of_the_papers(rng):
    _, X = tones(rng)
    result = permutation_spectrum_test(X, shared=True, noise="exchangeable")
    each = [direct_intensities(x, np.arange(140), result.frequencies) for x in X.T]
    assert_allclose(result.intensities, np.mean(np.square(each), axis=0) ** 0.5, 0.01)
    assert result.n_series == 30
    assert result.pvalue < 0.001


def test_copies_of_a_series_are_no_more_evidence_than_one(rng):
    x = rng.normal(0.35 * sine(10, 100))
    options = {"noise": "exchangeable", "random_state": 0}
    alone = permutation_spectrum_test(x, **options).pvalue
    copies = permutation_spectrum_test(np.outer(x, [1, -2, 3]), shared=True, **options)
    assert copies.pvalue == pytest.approx(alone, abs=margin(alone, 5000))


@pytest.mark.slow
@pytest.mark.parametrize("is_walk", [False, True])
def test_shared_noise_is_no_cycle(rng, is_walk):
    def pvalue():
        common = rng.normal(size=(80, 1))
        X = rng.normal(common.cumsum(axis=0) / 3 if is_walk else common, size=(80, 8))
        return permutation_spectrum_test(X, shared=True, n_permutations=99).pvalue

    np.random.seed(0)
    rate = np.mean([pvalue() <= 0.05 for _ in range(200)])
    assert rate < 0.05 + margin(0.05, 200)


def test_a_week_too_faint_for_any_one_column(rng):
    X = pd.DataFrame(rng.normal(0.3 * WEEK, size=(140, 20)), DAYS)
    fitted = cycle_remover(shared=True).fit(X)
    assert [periods.tolist() for periods in fitted.periods_] == [[7]] * 20
    assert np.std(fitted.reconstruct(DAYS) - 0.3 * WEEK) < 0.3 * np.std(0.3 * WEEK)
    assert set(fitted.signals_["peak"].round()) == {5}  # Saturday.
    assert cycle_remover().fit(X).n_signals_.mean() < 0.5


@pytest.mark.slow
@REMOVERS
def test_each_column_has_its_own_phase_gaps_unit_and_noise(rng, make):
    truth, X = tones(rng, 0.6, 16)
    X[:, :4] += rng.normal(0, 0.3, (140, 4)).cumsum(axis=0)
    X[rng.random(X.shape) < 0.1], X[:50, 5] = np.nan, np.nan
    units = 10.0 ** rng.integers(-6, 7, 16)
    plain, scaled = (make(shared=True).fit(x) for x in (X, X * units))
    assert np.concatenate(plain.periods_) == pytest.approx([9.3] * 16, rel=0.01)
    assert_allclose(scaled.transform(X * units) / units, plain.transform(X), atol=1e-3)
    assert np.nanstd((X - plain.transform(X) - truth)[:, 4:]) < 0.4 * truth.std()


@REMOVERS
def test_a_column_that_lacks_the_cycle_is_left_nearly_as_it_is(rng, make):
    X = rng.normal(sine(7, 140)[:, None] * (np.arange(12) > 1))
    removed = (X - make(shared=True).fit_transform(X)).std(axis=0)
    assert removed[:2].max() < 0.1
    assert removed[2:].min() > 0.55


@REMOVERS
def test_constant_and_short_columns_pass_through(rng, make):
    _, X = tones(rng, 1, 6)
    X[:, 0], X[3:, 1] = 4, np.nan
    with pytest.warns(UserWarning, match="Too few values"):
        fitted = make(shared=True).fit(X)
    assert fitted.n_signals_.tolist() == [0, 0, 1, 1, 1, 1]
    assert_array_equal(fitted.transform(X)[:, :2], X[:, :2])


@pytest.mark.slow
@REMOVERS
def test_neither_workers_nor_pickling_change_a_result(rng, make):
    _, X = tones(rng, 0.6, 8)
    one, two = (make(shared=True, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert_array_equal(pickle.loads(pickle.dumps(two)).transform(X), one.transform(X))


def test_the_pooled_spectrum_is_labelled_as_such(rng):
    display = permutation_spectrum_test(tones(rng)[1], shared=True).plot()
    assert "30 series" in display.ax_.get_ylabel() + display.ax_.get_title("left")


def test_three_dimensions_are_pointed_to_the_recipe():
    with pytest.raises(ValueError, match=r"FunctionTransformer.*Many series"):
        cycle_remover().fit(np.zeros((5, 1, 20)))
