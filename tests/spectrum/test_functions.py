import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import binomtest, rankdata
from statsmodels.datasets import nile

from sklearn_permspec import (
    fisher_g_test,
    make_sinusoids,
    permutation_spectrum_test,
    scaled_intensity,
)
from tests.helpers import autoregression, margin, noisy, sine

T = np.arange(1, 61)
A = (37 * T**3) % 101
NILE = nile.load_pandas().data["volume"].to_numpy()


# From spectrum.test in version 0.1.1 of the R package ts.extend.
@pytest.mark.parametrize(
    ("x", "statistic", "pvalue", "their_draws"),
    [
        (A, 1.8601970827, 0.6888, 10**6),
        (A + 22 * np.sin(2 * np.pi * 0.21 * T), 2.45428964558, 0.0613, 10**6),
        (
            A + 1j * ((53 * T**2) % 103) + 18 * np.exp(-2j * np.pi * 0.2 * T),
            2.72517614595,
            0.0263,
            10**6,
        ),
        (NILE, 3.61097893365, 0.0002, 200_001),
        (np.diff(NILE), 2.26809212832, 0.2262, 10**6),
    ],
)
def test_agrees_with_r(x, statistic, pvalue, their_draws):
    result = permutation_spectrum_test(
        x, n_permutations=200_000, noise="exchangeable", random_state=0
    )
    assert result.statistic == pytest.approx(statistic, abs=1e-9)
    tolerance = np.hypot(margin(pvalue, 200_000), margin(pvalue, their_draws)) + 5e-5
    assert abs(result.n_exceedances / result.n_permutations - pvalue) < tolerance


def test_complex_peak_keeps_its_sign():
    result = permutation_spectrum_test(np.exp(-2j * np.pi * 0.2 * T), random_state=0)
    assert (result.peak_frequency, result.peak_period) == pytest.approx((-0.2, 5))


@pytest.mark.parametrize("x", [A, sine(12, 60), np.ones(9)])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_interval_is_wilsons(x, level):
    result = permutation_spectrum_test(x, n_permutations=500, random_state=0)
    expected = binomtest(result.n_exceedances, 500).proportion_ci(level, "wilson")
    assert result.pvalue_interval(level) == pytest.approx(tuple(expected))
    with pytest.raises(ValueError, match="confidence_level"):
        result.pvalue_interval(95)


def test_repr_is_short():
    x = pd.Series(sine(7, 70), pd.date_range("2020-01-01", periods=70))
    assert repr(permutation_spectrum_test(x)) == (
        "SpectrumTestResult(statistic=5.874, pvalue=0.0001, peak_period=7 (1 week), "
        "time_unit='D', n_permutations=9999, noise='exchangeable')"
    )


@pytest.mark.parametrize("make", [list, tuple, pd.Series, pl.Series, pd.DataFrame])
def test_containers_agree(make):
    expected = permutation_spectrum_test(A, random_state=0)
    result = permutation_spectrum_test(make(A.tolist()), random_state=0)
    assert_array_equal(result.null_distribution, expected.null_distribution)


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_random_state(make):
    first, again, other = (
        permutation_spectrum_test(A, random_state=make(seed)).null_distribution
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_every_permutation_of_a_lone_spike_ties():
    assert permutation_spectrum_test([0] * 16 + [1], noise="exchangeable").pvalue == 1


def test_rank_statistic_is_that_of_the_ranks():
    result = permutation_spectrum_test(A, statistic="rank", random_state=0)
    assert result.statistic == pytest.approx(scaled_intensity(rankdata(A))[1].max())
    warped = permutation_spectrum_test(np.exp(A / 3), statistic="rank", random_state=0)
    assert warped.pvalue == result.pvalue


@pytest.mark.slow
@pytest.mark.parametrize(
    ("freedom", "options", "power"),
    [
        (None, {"noise": "exchangeable"}, 0.7868),  # The paper's Table 1.
        (2, {"noise": "exchangeable"}, 0.4418),
        (None, {}, 0.85),
        (2, {}, 0.8),
        (None, {"statistic": "rank", "oversample": 4}, 0.89),
        (2, {"statistic": "rank", "oversample": 4}, 0.97),
    ],
)
def test_power(rng, freedom, options, power):
    trials, hits = 400, 0
    for _ in range(trials):
        noise = (
            rng.normal(size=240) if freedom is None else rng.standard_t(freedom, 240)
        )
        signal = sine(1 / rng.uniform(0, 0.5), np.arange(1, 241))
        x = noise + 0.4 * signal * np.abs(noise).sum() / np.abs(signal).sum()
        result = permutation_spectrum_test(
            x, n_permutations=399, random_state=rng, **options
        )
        hits += result.pvalue <= 0.05
    assert hits / trials > power - margin(power, trials)
    if options == {"noise": "exchangeable"}:
        assert hits / trials < power + margin(power, trials)


def test_period_range_bounds_the_statistic_and_the_null(rng):
    x = rng.normal(size=120) + 5 * sine(40, 120)
    options = {"noise": "exchangeable", "random_state": 0}
    whole = permutation_spectrum_test(x, **options)
    band = permutation_spectrum_test(x, period_range=(3, 12), **options)
    assert (1 / band.frequencies[[0, -1]]).tolist() == pytest.approx([12, 3])
    assert np.all(band.null_distribution <= whole.null_distribution + 1e-5)
    assert band.null_distribution.mean() < whole.null_distribution.mean()
    assert band.pvalue > 0.5


def test_uneven_times_reach_beyond_the_typical_nyquist_frequency(rng):
    times = np.sort(rng.uniform(0, 300, 150))
    x = noisy(sine(0.73, times))
    result = permutation_spectrum_test(
        x, times=times, period_range=(0.5, None), oversample=4
    )
    assert result.peak_period == pytest.approx(0.73, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("coefficients", [(), (-0.5,), (0.9,), (1.0, -0.5), (1.0,)])
def test_false_alarms_under_autoregressive_noise(rng, coefficients):
    trials = 120
    pvalues = [
        permutation_spectrum_test(
            autoregression(rng, 200, *coefficients),
            noise="ar",
            n_permutations=99,
            random_state=rng,
        ).pvalue
        for _ in range(trials)
    ]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.05 + margin(0.05, trials)


@pytest.mark.parametrize("options", [{"statistic": "rank"}, {"noise": "ar"}])
def test_options_that_need_a_real_series(options):
    with pytest.raises(ValueError, match="need a real series"):
        permutation_spectrum_test(A + 1j, **options)


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 31])
@pytest.mark.parametrize("is_complex", [False, True])
def test_fisher_is_exact_in_normal_noise(rng, n, is_complex):
    trials = 1000
    X = rng.normal(size=(trials, n))
    X = X + 1j * rng.normal(size=X.shape) if is_complex else X
    pvalues = np.array([fisher_g_test(x).pvalue for x in X])
    for alpha in (0.05, 0.5):
        assert abs(np.mean(pvalues <= alpha) - alpha) < margin(alpha, trials)


def test_fisher_edges():
    assert fisher_g_test(np.full(20, 0.1)).pvalue == 1
    assert fisher_g_test(sine(5, 100)).statistic == pytest.approx(1)
    with pytest.raises(ValueError, match="without gaps"):
        fisher_g_test([1, 2, np.nan, 4, 3, 1])
    with pytest.raises(ValueError, match="at least 4"):
        fisher_g_test([1, 2])


def test_make_sinusoids_follows_its_formula():
    X = make_sinusoids(
        50, 2, periods=[7, 20], amplitudes=[2, 1], phases=-np.pi / 2, noise=0
    )
    assert X[:, 1] == pytest.approx(2 * sine(7, 50) + sine(20, 50))


def test_make_sinusoids_noise():
    X = make_sinusoids(
        2, 20_000, periods=[], noise=2, autocorrelation=0.6, random_state=0
    )
    assert np.cov(X) == pytest.approx(4 * np.array([[1, 0.6], [0.6, 1]]), abs=0.15)
    X = make_sinusoids(20_000, periods=[], degrees_of_freedom=1, random_state=0)
    assert abs(np.mean(np.abs(X) > 1) - 0.5) < margin(0.5, 20_000)


@pytest.mark.parametrize(
    "bad",
    [
        {"periods": [0]},
        {"amplitudes": [1, 2]},
        {"noise": -1},
        {"autocorrelation": 1},
        {"degrees_of_freedom": 0},
    ],
)
def test_make_sinusoids_names_a_bad_argument(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_sinusoids(**bad)
