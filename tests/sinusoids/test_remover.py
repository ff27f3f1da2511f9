import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning

from sklearn_permspec import PermutationSpectrumTest, make_sinusoids
from tests.helpers import margin, noisy, remover, sine

EVERY_OPTION = [{}, {"statistic": "rank"}, {"noise": "ar"}, {"oversample": 4}]


@pytest.mark.slow
@pytest.mark.parametrize("amplitudes", [[], [1], [10, 3, 1], [100, 30, 10, 3, 1]])
def test_count_is_usually_exact(rng, amplitudes):
    trials, hits = 100, 0
    for _ in range(trials):
        bins = rng.choice(np.arange(3, 117, 3), len(amplitudes), replace=False)
        periods = 240 / (bins + rng.random(len(bins)))
        X = make_sinusoids(
            240, periods=periods, amplitudes=amplitudes, random_state=rng
        )
        hits += remover(alpha=0.05, random_state=rng).fit(X).n_signals_[0] == len(bins)
    assert hits / trials > 0.95 - margin(0.95, trials)


def test_attributes_describe_the_curve():
    X = 7 + make_sinusoids(
        200, 2, periods=[12.3, 5.1], amplitudes=[3, 1], random_state=0
    )
    fitted = remover().fit(pd.DataFrame(X, columns=["a", "b"]))
    t = np.arange(200)
    removed = X - fitted.transform(pd.DataFrame(X, columns=["a", "b"]))
    for j in range(2):
        angles = 2 * np.pi * np.outer(t, fitted.frequencies_[j]) + fitted.phases_[j]
        assert_allclose(
            removed[:, j], np.cos(angles) @ fitted.amplitudes_[j], atol=1e-12
        )
        assert_allclose(fitted.periods_[j], [12.3, 5.1], rtol=0.01)
        assert len(fitted.pvalues_[j]) == 3
    assert_allclose(fitted.reconstruct(t) - removed, 7, atol=3.5 / np.sqrt(200))
    signals = pd.DataFrame(fitted.signals_)
    assert signals["feature"].tolist() == ["a", "a", "b", "b"]
    assert signals["pvalue"].tolist() == [0.001] * 4
    assert fitted.stop_reasons_.tolist() == ["not_significant"] * 2


def test_nothing_found_means_nothing_changed(rng):
    X = rng.normal(5, 1, (100, 3))
    assert_array_equal(remover().fit_transform(X), X)


def test_score_is_the_charged_share_of_one_step_variance_without_the_gaps():
    def one_step_variance(x):
        x = x[~np.isnan(x)] - np.nanmean(x)
        pole = max(x[1:] @ x[:-1] / (x[:-1] @ x[:-1]), 0)
        return np.var(x[1:] - pole * x[:-1])

    X = make_sinusoids(200, 2, amplitudes=2, random_state=0)
    X[5, 0] = np.nan
    fitted = remover().fit(X)
    pairs = zip(X.T, fitted.transform(X).T, strict=True)
    ratios = [one_step_variance(after) / one_step_variance(x) for x, after in pairs]
    expected = 1 - np.mean(ratios) * np.exp(4 / 200)
    assert fitted.score(X) == pytest.approx(expected, abs=0.005)
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(fitted.score(X[:1], times=[0]))


@pytest.mark.parametrize("options", EVERY_OPTION)
def test_smaller_alpha_stops_earlier_on_the_same_path(options):
    X = make_sinusoids(150, periods=[9.3, 4.1], amplitudes=[2, 0.6], random_state=0)
    paths = [
        remover(alpha=alpha, **options).fit(X).pvalues_[0]
        for alpha in (0.001, 0.05, 0.3, 0.6)
    ]
    for shorter, longer in itertools.pairwise(paths):
        assert_array_equal(shorter, longer[: len(shorter)])


def test_a_column_does_not_depend_on_the_others():
    X = make_sinusoids(150, 5, periods=[9.3], random_state=0)
    together = remover(alpha=0.05).fit(X)
    alone = remover(alpha=0.05).fit(X[:, [3]])
    assert_array_equal(together.pvalues_[3], alone.pvalues_[0])
    assert_array_equal(together.transform(X)[:, [3]], alone.transform(X[:, [3]]))


def test_max_signals_warns_only_if_more_remain():
    X = noisy(3 * sine(12.3, 200) + sine(5.1, 200))
    assert remover(max_signals=2).fit(X).stop_reasons_[0] == "not_significant"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The residual")
        with pytest.warns(ConvergenceWarning, match="max_signals=1"):
            assert remover(max_signals=1).fit(X).n_signals_[0] == 1


@pytest.mark.parametrize("options", EVERY_OPTION)
class TestDegenerateData:
    def test_constant_beside_periodic(self, options):
        periodic = noisy(sine(12, 120))
        X = np.hstack([np.full((120, 1), 0.1), periodic])
        fitted = remover(**options).fit(X)
        assert fitted.n_signals_.tolist() == [0, 1]
        assert fitted.pvalues_[0].tolist() == [1]
        expected = np.hstack([X[:, :1], remover(**options).fit_transform(periodic)])
        assert_array_equal(fitted.transform(X), expected)
        assert 0.45 < fitted.score(X) <= 0.5  # The constant column scores 0.

    @pytest.mark.parametrize("n", [64, 65])
    @pytest.mark.parametrize("scale", [0, 0.1])
    def test_alternating(self, options, n, scale):
        fitted = remover(**options).fit(noisy(3 * (-1.0) ** np.arange(n), scale))
        assert fitted.frequencies_[0].tolist() == [0.5]
        assert fitted.amplitudes_[0][0] == pytest.approx(3, abs=0.05)

    @pytest.mark.parametrize("dtype", [np.float64, np.float32])
    def test_no_noise(self, options, dtype):
        fitted = remover(alpha=0.05, **options).fit(
            sine(12.3, 200).astype(dtype)[:, None]
        )
        assert_allclose(fitted.periods_[0], [12.3], rtol=1e-7)
        assert (fitted.stop_reasons_[0], fitted.trend_degrees_[0]) == ("exact_fit", 0)

    def test_half_way_between_bins(self, options):
        fitted = remover(**options).fit(noisy(10 * sine(200 / 10.5, 200)))
        assert_allclose(fitted.periods_[0], [200 / 10.5], rtol=1e-3)

    def test_pair_two_bins_apart(self, options):
        fitted = remover(**options).fit(noisy(sine(10, 200) + sine(1 / 0.11, 200)))
        assert_allclose(np.sort(fitted.frequencies_[0]), [0.1, 0.11], atol=2e-4)

    @pytest.mark.slow
    @pytest.mark.parametrize("bins", [0.01, 0.1, 0.3])
    @pytest.mark.parametrize("sign", [1, -1])
    def test_close_pair_has_no_cancelling_amplitudes(self, options, bins, sign):
        x = sine(10, 200) + sign * sine(1 / (0.1 + bins / 200), 200)
        assert remover(**options).fit(noisy(x)).amplitudes_[0].max(initial=0) < 2.1

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore:Reached max_signals")
    @pytest.mark.parametrize(("n", "alpha"), [(4, 1), (10, 1), (24, 1), (200, 0.05)])
    def test_sawtooth_ends(self, options, n, alpha):
        n = max(n, 20) if "noise" in options else n
        X = noisy(np.arange(n) % 17.3, 0.01)
        fitted = remover(alpha=alpha, max_signals=8, **options).fit(X)
        assert fitted.n_signals_[0] <= min(8, (n - 1) / 3)
        assert fitted.amplitudes_[0].max(initial=0) < 2 * np.ptp(X)
        assert np.isfinite(fitted.transform(X)).all()

    @pytest.mark.slow
    @pytest.mark.parametrize(("factor", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
    def test_scale_and_level(self, options, factor, shift):
        X = noisy(sine(12.3, 200), 1)
        moved = X * factor + shift
        plain, other = (remover(**options).fit(data) for data in (X, moved))
        assert_array_equal(other.pvalues_[0], plain.pvalues_[0])
        assert_allclose(other.periods_[0], plain.periods_[0], rtol=1e-6)
        assert other.score(moved) == pytest.approx(plain.score(X), rel=1e-5)
        weak = noisy(0.3 * sine(12.3, 200), 1)
        both = np.hstack([weak, weak * factor + shift])
        test = PermutationSpectrumTest(random_state=0, **options).fit(both)
        assert test.pvalues_[0] == test.pvalues_[1]


@pytest.mark.parametrize("statistic", ["intensity", "rank"])
def test_lone_spike(statistic):
    fitted = remover(alpha=0.05, statistic=statistic).fit(np.eye(17)[:, -1:])
    assert fitted.pvalues_[0].tolist() == [1]


@pytest.mark.parametrize("make", [remover, PermutationSpectrumTest])
def test_too_few_permutations_warn(make):
    with pytest.warns(UserWarning, match="Nothing can be detected.*at least 999"):
        make(alpha=0.001, n_permutations=99).fit(noisy(np.zeros(50)))


def test_a_sinusoid_just_below_nyquist_is_not_held_there():
    fitted = remover().fit(noisy(sine(1 / 0.4975, 200)))
    assert_allclose(fitted.frequencies_[0], [0.4975], atol=3e-4)
