"""What the user may know beforehand: replicates, the period, and each row's error."""

import itertools

import numpy as np
import pytest
from astropy.timeseries import LombScargle
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit
from sklearn import config_context
from sklearn.pipeline import make_pipeline

from sklearn_permspec import (
    PermutationSpectrumTest,
    permutation_spectrum_test,
    scaled_intensity,
)
from tests.helpers import (
    cycles,
    direct_intensities,
    margin,
    remover,
    sine,
)

HOURS = np.repeat(np.arange(0, 48, 4), 3)
ERRORS = np.where(np.random.default_rng(0).random(200) < 0.4, 0.2, 3.0)


def pvalues(X, fit=None, **options):
    test = PermutationSpectrumTest(
        **{"n_permutations": 399, "random_state": 0} | options
    )
    return test.fit(X, **fit or {}).pvalues_


@pytest.mark.slow
@pytest.mark.parametrize("freedom", [2, 100])
@pytest.mark.parametrize("statistic", ["intensity", "rank"])
@pytest.mark.parametrize("known", ["replicates", "periods", "errors", "all"])
def test_the_size_is_alpha(rng, known, statistic, freedom):
    errors = ERRORS[:36] if known in ("errors", "all") else np.ones(36)
    X = 5 + errors[:, None] * rng.standard_t(freedom, (36, 500))
    fit = {"times": HOURS if known in ("replicates", "all") else None, "errors": errors}
    periods = [24, 12] if known in ("periods", "all") else None
    # With one seed the columns share their shuffles, so many are needed.
    found = pvalues(X, fit, periods=periods, statistic=statistic, n_permutations=1999)
    assert abs(np.mean(found <= 0.05) - 0.05) < margin(0.05, 500)


class TestReplicates:
    @pytest.mark.parametrize("jitter", [0, 1])
    def test_the_statistic_sums_over_all_rows(self, rng, jitter):
        times = rng.permutation(HOURS[1:] + jitter * np.sin(HOURS[1:]))
        x = rng.normal(size=35)
        frequencies, intensities = scaled_intensity(x, times=times)
        assert_allclose(
            intensities, direct_intensities(x, times, frequencies), atol=1e-5
        )

    def test_three_have_more_power_than_one(self, rng):
        X = sine(24, HOURS)[:, None] + rng.normal(size=(36, 200))
        one = np.mean(pvalues(X[::3], {"times": HOURS[::3]}) <= 0.05)
        assert np.mean(pvalues(X, {"times": HOURS}) <= 0.05) > one + 0.3

    @pytest.mark.parametrize("options", [{}, {"statistic": "rank"}, {"noise": "ar"}])
    def test_the_removers_take_them(self, rng, options):
        times = rng.choice(300, 700)
        X = (2 * sine(12, times) + rng.normal(size=700))[:, None]
        fitted = remover(**options).fit(X, times=times)
        assert_allclose(fitted.periods_[0], [12], rtol=0.003)
        assert fitted.transform(X, times=times).std() == pytest.approx(1, abs=0.1)
        assert cycles(X, times=times).periods.tolist() == [12]


class TestPeriods:
    @pytest.mark.parametrize("n_permutations", [20_000, 200_000])
    @pytest.mark.parametrize("x", [[3, 1, 4, 1, 5, 9, 2], [3, 1j, 4, 1, 5j, 9, 2]])
    def test_the_pvalue_matches_exact_enumeration(self, x, n_permutations):
        x, frequencies = np.array(x), [1 / 5, 1 / 3.3, -1 / 5, -1 / 3.3]
        every = np.array(
            [
                direct_intensities(np.array(order), np.arange(7), frequencies).max()
                for order in itertools.permutations(x)
            ]
        )
        exact = np.mean(every >= every[0] - 1e-9)
        result = permutation_spectrum_test(
            x, periods=[3.3, 5], n_permutations=n_permutations, random_state=0
        )
        assert result.statistic == pytest.approx(every[0])
        assert abs(result.pvalue - exact) < 2 * margin(exact, n_permutations)

    @pytest.mark.slow
    def test_a_column_gets_the_result_of_the_function(self, rng):
        X = rng.normal(size=(24, 300))
        X[3, 7] = np.nan
        X[:, 8] = 1
        options = {"periods": [12], "n_permutations": 999, "random_state": 0}
        test = PermutationSpectrumTest(n_jobs=2, **options).fit(X)
        for column in (0, 7, 8, 299):
            alone = permutation_spectrum_test(X[:, column], **options)
            assert_array_equal(
                test.results_[column].null_distribution, alone.null_distribution
            )
            assert test.pvalues_[column] == alone.pvalue
        assert test.pvalues_[8] == 1
        early = PermutationSpectrumTest(early_stopping=True, **options).fit(X)
        assert_array_equal(early.get_support(), test.get_support())

    @pytest.mark.parametrize("noise", ["exchangeable", "ar"])
    def test_a_known_period_has_more_power(self, rng, noise):
        X = 0.55 * sine(9.3, 100)[:, None] + rng.normal(size=(100, 60))
        known, searched = (pvalues(X, periods=p, noise=noise) for p in ([9.3], None))
        assert np.mean(known <= 0.05) > np.mean(searched <= 0.05) + 0.2

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"periods": [1]}, "can show periods from 2 to"),
            ({"periods": [1000]}, "unit of time"),
            ({"periods": [7], "period_range": (2, 9)}, "not both"),
        ],
    )
    def test_unsound_requests_are_refused(self, options, message):
        with pytest.raises(ValueError, match=message):
            permutation_spectrum_test(sine(7, 50), **options)

    def test_too_few_permutations_for_the_correction_bring_a_warning(self, rng):
        X = rng.normal(size=(24, 400))
        X[:, 0] += 5 * sine(12, 24)
        with pytest.warns(UserWarning, match="'x0'.*n_permutations to at least"):
            pvalues(X, periods=[12], correction="fdr_bh")


class TestErrors:
    def test_the_peak_and_its_power_are_those_of_lomb_and_scargle(self, rng):
        t = np.arange(200)
        X = 0.3 * sine(12.5, t)[:, None] + ERRORS[:, None] * rng.normal(size=(200, 40))
        test = PermutationSpectrumTest(n_permutations=199, random_state=0)
        assert test.fit(X, errors=ERRORS).get_support().all()
        grid = test.results_[0].frequencies[:-1]
        peaks = [grid[LombScargle(t, x, ERRORS).power(grid).argmax()] for x in X.T]
        assert_allclose(test.peak_frequencies_, peaks)
        assert test.fit(X).get_support().mean() < 0.3

    @pytest.mark.parametrize("jitter", [0, 0.4])
    def test_the_intensities_are_those_of_lomb_and_scargle(self, rng, jitter):
        t, x = np.arange(200) + jitter * rng.random(200), ERRORS * rng.normal(size=200)
        frequencies, heights = scaled_intensity(x, times=t, errors=ERRORS)
        powers = LombScargle(t, x, ERRORS).power(frequencies[:-1], method="slow")
        assert_allclose(heights[:-1] ** 2, powers * 199 / 2, rtol=0.005, atol=1e-5)

    def test_the_fit_is_weighted_least_squares(self, rng):
        def curve(t, level, amplitude, frequency, phase):
            return level + amplitude * np.cos(2 * np.pi * frequency * t + phase)

        t, truth = np.arange(200.0), [3, 0.3, 0.081, 1]
        x = curve(t, *truth) + ERRORS * rng.normal(size=200)
        best, covariance = curve_fit(curve, t, x, truth, sigma=ERRORS)
        signals = remover().fit(x[:, None], errors=ERRORS).signals_
        assert_allclose(signals["amplitude"], best[1], rtol=0.002)
        assert_allclose(signals["amplitude_stderr"], covariance[1, 1] ** 0.5, rtol=0.01)

    @pytest.mark.parametrize("statistic", ["intensity", "rank"])
    @pytest.mark.parametrize("noise", ["exchangeable", "ar"])
    def test_they_combine_with_the_other_options(self, rng, statistic, noise):
        X = (0.3 * sine(12, 200) + ERRORS * rng.normal(size=200))[:, None]
        step = remover(statistic=statistic, noise=noise, oversample=2)
        with config_context(enable_metadata_routing=True):
            make_pipeline(step).fit(X, errors=ERRORS)
        assert_allclose(step.periods_[0], [12], rtol=0.01)
        assert cycles(X, errors=ERRORS).periods.tolist() == [12]

    def test_equal_errors_change_nothing_and_rows_keep_their_own(self, rng):
        X, order = rng.normal(size=(200, 2)), rng.permutation(200)
        assert_array_equal(pvalues(X, {"errors": np.full(200, 7)}), pvalues(X))
        each = np.column_stack([ERRORS, np.ones(200)])
        shuffled = pvalues(X[order], {"times": order, "errors": each[order]})
        assert shuffled.tolist() == [pvalues(X, {"errors": ERRORS})[0], pvalues(X)[1]]

    @pytest.mark.parametrize(
        "errors",
        [
            np.zeros(50),
            -np.ones(50),
            np.full(50, np.nan),
            np.ones(49),
            1.0,
            np.logspace(-99, 99),
        ],
    )
    def test_bad_errors_are_refused(self, errors):
        with pytest.raises(ValueError, match="errors must"):
            permutation_spectrum_test(sine(7, 50), errors=errors)
