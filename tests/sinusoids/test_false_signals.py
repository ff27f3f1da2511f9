"""Trends, autocorrelation, outliers and bands: what must not count as a signal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers import autoregression, margin, noisy, remover, sine

T = np.arange(200)
MODELS = [
    {"noise": "exchangeable"},
    {"noise": "ar"},
    {"statistic": "rank"},
    {"noise": "ar", "statistic": "rank", "oversample": 4},
]


@pytest.mark.parametrize("options", MODELS)
class TestTrend:
    @pytest.mark.parametrize("amplitude", [0, 1])
    def test_line(self, options, amplitude):
        fitted = remover(**options).fit(noisy(0.05 * T + amplitude * sine(12, T), 1))
        assert (fitted.n_signals_[0], fitted.trend_degrees_[0]) == (amplitude, 1)

    @pytest.mark.slow
    @pytest.mark.parametrize("degree", [1, 2, 3])
    @pytest.mark.parametrize("scale", [0, 0.1])
    def test_polynomial(self, options, degree, scale):
        fitted = remover(**options).fit(noisy(5 * (T / 100 - 0.9) ** degree, scale))
        assert (fitted.n_signals_[0], fitted.trend_degrees_[0]) == (0, degree)

    @pytest.mark.parametrize("cycles", [1.3, 2.3])
    def test_slow_sinusoid(self, options, cycles):
        fitted = remover(**options).fit(noisy(sine(200 / cycles, T)))
        assert_allclose(fitted.periods_[0], [200 / cycles], rtol=0.02)
        assert fitted.trend_degrees_[0] == 0


def test_half_a_cycle_is_a_trend():
    fitted = remover().fit(noisy(sine(400, T)))
    assert (fitted.n_signals_[0], fitted.trend_degrees_[0]) == (0, 2)


def test_without_a_trend_a_slow_cycle_is_a_sinusoid():
    fitted = remover(trend=None, noise="exchangeable").fit(noisy(sine(300, T)))
    assert_allclose(fitted.periods_[0], [300], rtol=0.1)


def test_fixed_degree_is_least_squares_and_keeps_the_level():
    X = noisy(3 + 1e-4 * T**2)
    fitted = remover(trend=2).fit(X)
    polynomial = np.polynomial.Polynomial.fit(T, X[:, 0], 2)
    assert_allclose(fitted.reconstruct(T)[:, 0], polynomial(T), atol=1e-8)
    assert fitted.transform(X).mean() == pytest.approx(X.mean())


def test_a_line_that_is_asked_for_goes_on(rng):
    X = autoregression(rng, 200, 1.0)[:, None]
    line = np.polynomial.Polynomial.fit(T, X[:, 0], 1)
    times = np.array([-100, 300])
    assert_allclose(remover(trend=1).fit(X).reconstruct(times)[:, 0], line(times))


@pytest.mark.filterwarnings("ignore:Reached max_signals")
def test_autocorrelation_is_a_signal_only_to_the_papers_test(rng):
    X = autoregression(rng, 500, 0.8)[:, None]
    assert remover(noise="exchangeable").fit(X).n_signals_[0] > 0
    assert remover().fit(X).n_signals_[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("freedom", [1, 30])
def test_white_noise_is_quiet_and_has_few_trends(rng, freedom):
    fitted = remover(alpha=0.01, n_permutations=99).fit(
        rng.standard_t(freedom, (100, 200))
    )
    assert np.mean(fitted.trend_degrees_ > 0) < 0.003 + margin(0.003, 200)


@pytest.mark.parametrize("options", MODELS[:2])
def test_period_range(options):
    X = noisy(5 * sine(100, 700) + sine(7, 700))
    fitted = remover(alpha=0.01, period_range=(2, 50), **options).fit(X)
    assert_allclose(fitted.periods_[0], [7], rtol=1e-3)
    assert fitted.trend_degrees_[0] == 0


@pytest.mark.parametrize("phi", [0, 0.7])
@pytest.mark.parametrize(
    ("signal", "periods"),
    [
        (
            4 * sum(sine(p, 300) for p in (3.1, 4.3, 6.7, 9.1, 17)),
            [3.1, 4.3, 6.7, 9.1, 17],
        ),
        (4 * (sine(300 / 50.3, 300) + sine(300 / 52.3, 300)), [300 / 52.3, 300 / 50.3]),
        (10 * (np.arange(300) % 7 == 0), [7 / 3, 3.5, 7]),
    ],
    ids=["five", "pair", "weekly spike"],
)
def test_strong_lines_do_not_hide_in_the_noise_model(rng, signal, periods, phi):
    X = (signal + autoregression(rng, 300, phi))[:, None]
    assert_allclose(np.sort(remover(noise="ar").fit(X).periods_[0]), periods, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["intensity", "rank"])
@pytest.mark.parametrize("sampling", ["gaps", "weekdays", "jitter", "uneven"])
def test_options_combine_with_any_sampling(rng, statistic, sampling):
    days = np.arange(500)
    times = {
        "gaps": days[rng.random(500) > 0.3],
        "weekdays": days[days % 7 < 5],
        "jitter": days + rng.integers(0, 20, 500) / 101,
        "uneven": np.sort(rng.choice(50_500, 400, replace=False)) / 101,
    }[sampling]
    wandering = (
        autoregression(rng, 50_500, 0.998)[np.rint(times * 101).astype(int)] / 16
    )
    X = (wandering + 0.02 * times + 2 * sine(9.3, times) + sine(4.1, times))[:, None]
    options = {"noise": "ar", "oversample": 2, "period_range": (3, 100)}
    fitted = remover(statistic=statistic, **options).fit(X, times=times)
    assert_allclose(fitted.periods_[0], [9.3, 4.1], rtol=0.005)


@pytest.mark.parametrize("noise", ["exchangeable", "ar"])
@pytest.mark.parametrize("size", [50, 1e9])
def test_outliers_do_not_sway_the_robust_fit(noise, size):
    X = noisy(sine(12.3, T))
    X[[0, 40, 41, 120, 199]] = size
    fitted = remover(statistic="rank", noise=noise).fit(X)
    assert_allclose(fitted.amplitudes_[0], [1], atol=0.05)
    assert fitted.trend_degrees_[0] == 0


@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_breaking_ties_makes_no_signals(rng, kind):
    rate = 0.3 + 0.25 * sine(12.3, 1000)
    x = rng.random(1000) < rate if kind == "binary" else rng.poisson(2 * rate)
    assert_allclose(
        remover(statistic="rank").fit(x[:, None]).periods_[0], [12.3], rtol=0.01
    )


def test_a_random_walk_keeps_its_mean_as_its_level(rng):
    X = autoregression(rng, 300, 1.0)[:, None]
    fitted = remover(noise="ar", trend=None).fit(X)
    assert fitted.reconstruct([0])[0, 0] == pytest.approx(X.mean())


@pytest.mark.parametrize("seed", [37, 89, 129, 255, 286, 295])
def test_a_smooth_drift_is_not_traced_by_slow_sinusoids(seed):
    # In each of these, four or more slow sinusoids fit the drift closely.
    rng = np.random.default_rng([77, seed])
    x = rng.normal(size=200).cumsum().cumsum() + rng.normal(0, 3, 200)
    assert remover(noise="ar", alpha=0.01).fit(x[:, None]).n_signals_[0] == 0


@pytest.mark.parametrize("statistic", ["intensity", "rank"])
@pytest.mark.parametrize("phase", range(3))
def test_two_years_of_a_cycle_with_harmonics_are_no_drift(rng, statistic, phase):
    days = np.arange(730) + 100 * phase
    x = 4 * sine(365, days) + 2 * sine(365 / 2, days + 30) + 1.5 * sine(365 / 3, days)
    X = (x + 0.2 * autoregression(rng, 730, 0.5))[:, None]
    fitted = remover(noise="ar", statistic=statistic, oversample=4).fit(X)
    assert_allclose(fitted.periods_[0], 365 / np.arange(1, 4), rtol=0.02)


def test_steep_growth_holds_no_sinusoid():
    X = noisy(np.exp(T / 20))
    fitted = remover(noise="ar", alpha=0.05).fit(X)
    assert fitted.n_signals_[0] == 0
    assert fitted.score(X) >= 0


@pytest.mark.parametrize("n", [120, 500])
@pytest.mark.parametrize("shift", [1, 5])
def test_a_level_shift_is_no_sinusoid(n, shift):
    X = noisy(sine(12, n) + shift * (np.arange(n) > 0.6 * n))
    assert_allclose(remover().fit(X).periods_[0], [12], rtol=0.02)


CURVES = {
    "growth": lambda u, rate: np.exp(rate * u),
    "decay": lambda u, rate: np.exp(-rate * u),
    "saturation": lambda u, rate: np.tanh(rate * (u - 0.4)),
    "power": lambda u, rate: u**rate,
    "bump": lambda u, rate: np.exp(-((rate * (u - 0.3)) ** 2)),
    "step": lambda u, rate: 1.0 * (u > 1 / (1 + rate)),
}


@pytest.mark.slow
@settings(max_examples=40)
@given(
    curve=st.sampled_from(list(CURVES)),
    rate=st.floats(1, 20),
    n=st.integers(20, 200),
    noise=st.sampled_from([0, 1e-5, 1e-3, 0.1]),
    amplitude=st.sampled_from([0, 0.01, 1]),
    options=st.sampled_from(MODELS),
    trend=st.sampled_from(["auto", None, 2]),
)
@pytest.mark.filterwarnings("ignore:Reached max_signals")
def test_removal_never_widens_a_series(
    curve, rate, n, noise, amplitude, options, trend
):
    x = CURVES[curve](np.arange(n) / n, rate)
    X = noisy(x / x.std() + amplitude * sine(7.3, n), noise)
    fitted = remover(
        alpha=0.05, n_permutations=99, max_signals=6, trend=trend, **options
    )
    assert fitted.fit_transform(X).std() < 1.1 * X.std()
