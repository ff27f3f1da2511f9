"""No signal in noise of any spectrum, and a signal in spite of it, by default."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.seasonal import STL

from sklearn_permspec import (
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
    permutation_spectrum_test,
)
from tests.helpers import autoregression, margin, real_series, remover, sine


def pvalue(x, **options):
    options = {"n_permutations": 199, "random_state": 0} | options
    return permutation_spectrum_test(x, **options).pvalue


def share_found(columns, times=None, errors=None, **options):
    test = PermutationSpectrumTest(n_permutations=499, random_state=0, **options)
    test.fit(np.column_stack(columns), times=times, errors=errors)
    return test.get_support().mean()


def assert_about_alpha(rate, n_series):
    assert rate < 0.05 + margin(0.05, n_series)


def filtered(x, kind, edges):
    sections = signal.butter(4, edges, kind, output="sos")
    return signal.sosfiltfilt(sections, x)[200:-200]


def pink(rng, n):
    sums = np.fft.rfft(rng.normal(size=4 * n))
    return np.fft.irfft(sums / np.sqrt(np.arange(1, 2 * n + 2)))[:n]


def price(rng, n):
    return pd.Series(100 * np.exp(0.01 * rng.standard_t(4, n).cumsum()))


def band_passed(rng, floor):
    x = filtered(pink(rng, 3400), "band", [0.04, 0.3])
    return x + rng.normal(0, floor * x.std(), len(x))


NOISES = {
    "a price's rolling mean": lambda rng: price(rng, 300).rolling(10).mean(),
    "a price's change over 12": lambda rng: price(rng, 300).diff(12),
    "what STL leaves": lambda rng: STL(rng.normal(3 * sine(12, 240)), 12).fit().resid,
    "band-passed 1/f": lambda rng: band_passed(rng, 0),
    "band-passed 1/f on a floor": lambda rng: band_passed(rng, 0.01),
    "low-passed": lambda rng: filtered(rng.normal(size=600), "low", 0.2),
    "lag 2": lambda rng: autoregression(rng, 200, 0, 0.4),
    "a walk of 15 values": lambda rng: rng.normal(size=15).cumsum(),
}


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_noise_of_any_spectrum_holds_no_signal(rng, noise):
    assert_about_alpha(share_found([NOISES[noise](rng) for _ in range(60)]), 60)


@pytest.mark.slow
@pytest.mark.parametrize(
    "option", ["gaps", "weekdays", "uneven", "errors", "rank", "periods"]
)
def test_smoothed_noise_holds_no_signal_under_any_option(rng, option):
    columns = [
        np.convolve(rng.normal(size=1207), np.ones(8), "valid") for _ in range(50)
    ]
    rows = {
        "gaps": np.flatnonzero(rng.random(300) > 0.1),
        "weekdays": np.flatnonzero(np.arange(300) % 7 < 5),
        "uneven": np.sort(rng.choice(1200, 300, replace=False)),
    }.get(option, np.arange(300))
    options = {
        "uneven": {"times": rows + rng.uniform(0, 0.1, len(rows))},
        "errors": {"errors": rng.uniform(1, 3, 300)},
        "rank": {"statistic": "rank"},
        "periods": {"periods": [24, 5.3]},
    }.get(option, {"times": rows})
    assert_about_alpha(share_found([x[rows] for x in columns], **options), 50)


@pytest.mark.slow
@pytest.mark.parametrize("is_common", [False, True])
def test_smoothed_columns_share_no_signal(rng, is_common):
    def shared_pvalue():
        X = rng.normal(size=(127, 6)) + 2 * is_common * rng.normal(size=(127, 1))
        smooth = signal.lfilter(np.ones(8), 1, X, axis=0)[7:]
        return pvalue(smooth, shared=True, n_permutations=99, random_state=rng)

    assert_about_alpha(np.mean([shared_pvalue() <= 0.05 for _ in range(50)]), 50)


def test_a_carrier_in_band_limited_counts_is_one_sinusoid(rng):
    noise = 30 * filtered(rng.normal(size=4400), "band", [0.2, 0.6])
    x = np.rint(noise + 20 * sine(4.7, 4000))
    assert remover().fit(x[:, None]).periods_[0] == pytest.approx([4.7], rel=1e-3)


@pytest.mark.parametrize("edge", [0.05, 0.15, 0.4])
def test_hum_and_its_harmonic_in_low_passed_noise_are_two(rng, edge):
    noise = filtered(rng.normal(size=4400), "low", edge)
    x = noise + 0.5 * sine(20, 4000) + 0.25 * sine(10, 4000)
    periods = remover().fit(x[:, None]).periods_[0]
    assert periods == pytest.approx([20, 10], rel=1e-3)


def test_a_strong_tone_elsewhere_does_not_leak_into_a_given_period(rng):
    columns = [rng.normal(5 * sine(21.7, 300)) for _ in range(20)]
    assert_about_alpha(share_found(columns, periods=[24]), 20)


def complex_noise(rng, n):
    return autoregression(rng, n, 0.8) + 1j * autoregression(rng, n, 0.8)


@pytest.mark.slow
def test_complex_red_noise_holds_no_signal(rng):
    pvalues = [pvalue(complex_noise(rng, 200), random_state=rng) for _ in range(80)]
    assert_about_alpha(np.mean(np.array(pvalues) <= 0.05), 80)


@pytest.mark.parametrize("frequency", [-0.2, 0.2])
def test_a_tone_in_complex_red_noise_keeps_its_sign(rng, frequency):
    x = complex_noise(rng, 200) + np.exp(2j * np.pi * frequency * np.arange(200))
    result = permutation_spectrum_test(x, n_permutations=999, random_state=0)
    assert (result.pvalue, result.noise) == (0.001, "ar")
    assert result.peak_frequency == pytest.approx(frequency)


T = np.arange(500)
HUGE = {
    "a first residual": 200.0 * (T == 0),
    "a sentinel": 9.97e36 * (T == 77),
    "sentinels in 4%": -999.0 * (37 * T**3 % 503 < 20),
    "a decaying pulse": 100 * np.exp(-np.abs(T - 150) / 6) * (T >= 150),
    "two narrow bumps": 60 * np.exp(-((T - 120) ** 2) / 8)
    + 80 * np.exp(-((T - 333) ** 2) / 8),
    "an outlier on a trend": 0.5 * T + 100.0 * (T == 200),
}


@pytest.mark.parametrize("huge", HUGE)
def test_a_few_huge_values_hide_no_tone(rng, huge):
    x = rng.normal(sine(7, T) + HUGE[huge])
    assert pvalue(x) == 0.005
    fitted = remover().fit(x[:, None])
    assert fitted.periods_[0] == pytest.approx([7], rel=0.002)
    assert fitted.amplitudes_[0] == pytest.approx([1], abs=0.25)


@pytest.mark.parametrize("n", [300, 1000])
def test_spikes_that_recur_are_a_signal(rng, n):
    t = np.arange(n)
    assert pvalue(rng.normal(30 * (t % 50 == 7))) == 0.005
    assert pvalue(1.0 * (t % 60 == 7)) == 0.005


def test_spikes_that_recur_are_removed_whole(rng):
    X = rng.normal(30.0 * (np.arange(1000) % 50 == 7))[:, None]
    fitted = remover()
    assert fitted.fit_transform(X).std() < 1.1
    assert fitted.n_signals_[0] == 25


def test_a_square_wave_of_three_turns_is_a_signal(rng):
    assert pvalue(rng.normal(np.sign(sine(100, np.arange(300) + 30)), 0.05)) <= 0.01


def test_two_turns_in_much_noise(rng):
    assert share_found([rng.normal(sine(365.25, 730)) for _ in range(12)]) == 1


def test_a_given_period_is_not_hidden_by_its_own_harmonics(rng):
    def gene():
        peak = np.exp(2.5 * sine(24, np.arange(48) + rng.uniform(0, 24)))
        return peak * rng.lognormal(0, 0.3, 48)

    assert share_found([gene() for _ in range(20)], periods=[24]) >= 0.9


def test_replicates_at_a_few_times_tell_a_rhythm_from_a_drift(rng):
    hours = np.repeat(np.arange(0, 48, 4), 3)
    scatter = rng.normal(size=(36, 100))
    test = PermutationSpectrumTest(periods=[24], n_permutations=999, random_state=0)
    test.fit(scatter + 2 * np.sin(2 * np.pi * hours / 24)[:, None], times=hours)
    assert np.mean(test.pvalues_ == 0.001) > 0.99 - margin(0.99, 100)
    test.fit(scatter + hours[:, None] / 10, times=hours)
    assert np.mean(test.noise_ == "ar") > 0.95 - margin(0.95, 100)


def test_a_year_that_falls_between_two_bins():
    deaths = real_series("datasets", "ldeaths", "value")
    windows = [deaths[start : start + 30] for start in range(0, 43, 2)]
    assert share_found(windows) >= 0.9


@pytest.mark.parametrize(
    ("shape", "jitter"),
    [
        (lambda turns: np.exp(60 * (sine(1, turns) - 1)), 0.04),
        (lambda turns: sine(1, turns) + sine(0.5, turns), 0.06),
        (lambda turns: np.abs(sine(2, turns)) ** 3, 0.03),
    ],
    ids=["heartbeat", "pulse", "walk"],
)
def test_a_rhythm_that_wanders_is_a_signal(rng, shape, jitter):
    def record():
        beats = np.cumsum(60 * (1 + jitter * autoregression(rng, 40, 0.5)))
        x = shape(np.interp(np.arange(100, 1600), beats, np.arange(40)))
        return x + 0.02 * autoregression(rng, 1500, 0.95)

    assert share_found([record() for _ in range(6)]) == 1


def test_the_airline_passengers_have_a_year():
    passengers = real_series("datasets", "AirPassengers", "value")
    result = permutation_spectrum_test(passengers, random_state=0)
    assert (result.pvalue, result.peak_period) == (0.0001, 12)


def test_the_removers_first_test_is_the_test(rng):
    X = np.column_stack([autoregression(rng, 120, phi) for phi in (0, 0, 0.5, 0.9, 1)])
    options = {"n_permutations": 999, "random_state": 0}
    firsts = [p[0] for p in IterativeSinusoidRemover(**options).fit(X).pvalues_]
    pvalues = PermutationSpectrumTest(**options).fit(X).pvalues_
    # The remover leaves out the half cycle, which is a trend to it.
    assert firsts == pytest.approx(pvalues, abs=0.02)


@given(
    n=st.integers(12, 90),
    kind=st.sampled_from(["walk", "counts", "cauchy", "line", "step", "sparse"]),
    scale=st.sampled_from([1e-150, 1.0, 1e150]),
    options=st.sampled_from(
        [{}, {"noise": "ar"}, {"statistic": "rank"}, {"periods": [2, 6]}]
    ),
    has_gaps=st.booleans(),
)
def test_any_series_gets_a_pvalue_that_ignores_its_unit(
    n, kind, scale, options, has_gaps
):
    rng = np.random.default_rng(n)
    x = {
        "walk": rng.normal(size=n).cumsum(),
        "counts": 1.0 * rng.poisson(0.5, n),
        "cauchy": rng.standard_cauchy(n),
        "line": np.arange(float(n)),
        "step": 1.0 * (np.arange(n) > n / 3),
        "sparse": 1.0 * (np.arange(n) == 3),
    }[kind]
    times = np.arange(n) + has_gaps * (np.arange(n) // 5)
    unit = 2.0 ** np.rint(np.log2(scale))
    plain, scaled = (pvalue(v, times=times, **options) for v in (x, unit * x))
    assert 0 < plain == scaled <= 1
