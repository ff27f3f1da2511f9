import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_permspec import (
    PermutationSpectrumTest,
    make_sinusoids,
    permutation_spectrum_test,
)
from sklearn_permspec._permutation.engine import PermutationGrid
from tests.helpers import noisy, sine


def selector(**options):
    return PermutationSpectrumTest(
        **{"random_state": 0, "n_permutations": 999, **options}
    )


@pytest.fixture
def frame(rng):
    return pd.DataFrame(
        {
            "noise": rng.normal(size=140),
            "day": pd.date_range("2020-01-01", periods=140),
            "weekly": noisy(sine(7, 140))[:, 0],
        }
    )


@pytest.mark.parametrize(
    ("keep", "names"),
    [("periodic", ["weekly"]), ("aperiodic", ["noise"]), ("all", ["noise", "weekly"])],
)
def test_keep(frame, keep, names):
    test = selector(alpha=0.001, keep=keep, time_column="day").set_output(
        transform="pandas"
    )
    pd.testing.assert_frame_equal(test.fit_transform(frame), frame[names])
    assert frame.columns[test.get_support()].tolist() == names
    assert (test.peak_periods_[1], test.time_unit_) == (7, "D")


def test_selecting_nothing_warns(frame):
    with pytest.warns(UserWarning, match="No features were selected"):
        assert selector(alpha=0.001).fit_transform(frame[["noise"]]).shape == (140, 0)


@pytest.mark.parametrize(
    "options",
    [{}, {"statistic": "rank"}, {"statistic": "rank", "oversample": 2, "noise": "ar"}],
)
def test_each_column_gets_the_functions_result(rng, options):
    X = rng.normal(size=(60, 12))
    X[:, 1] = X[:, 1].round()
    X[7, 2:4] = np.nan
    for x, result in zip(X.T, selector(**options).fit(X).results_, strict=True):
        alone = permutation_spectrum_test(
            x, n_permutations=999, random_state=0, **options
        )
        assert (result.statistic, result.pvalue) == (alone.statistic, alone.pvalue)
        assert_array_equal(result.null_distribution, alone.null_distribution)


def test_rank_columns_share_one_null(rng, monkeypatch):
    drawn, original = [], PermutationGrid.draw

    def counted(self, rows):
        drawn.append(original(self, rows))
        return drawn[-1]

    monkeypatch.setattr(PermutationGrid, "draw", counted)
    selector(statistic="rank", noise="exchangeable").fit(rng.normal(size=(100, 30)))
    assert sum(len(draws.maxima) for draws in drawn) == 999


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["intensity", "rank"])
@pytest.mark.parametrize("correction", [None, "holm", "fdr_bh"])
def test_early_stopping_changes_no_decision(statistic, correction):
    X = make_sinusoids(500, 40, periods=[12.3], amplitudes=0.25, random_state=0)
    options = {"statistic": statistic, "correction": correction, "n_permutations": 1999}
    full, early = (selector(early_stopping=e, **options).fit(X) for e in (False, True))
    assert_array_equal(early.get_support(), full.get_support())
    assert 0 < full.get_support().sum() < 40
    for whole, part in zip(full.results_, early.results_, strict=True):
        assert_array_equal(
            part.null_distribution, whole.null_distribution[: part.n_permutations]
        )
        assert (part.pvalue <= 0.05) == (whole.pvalue <= 0.05)
        assert whole.pvalue > 0.05 or part.n_permutations == 1999
        assert whole.pvalue < 0.3 or part.n_permutations < 1000


def test_correction_decides_the_selection():
    X = make_sinusoids(100, 30, amplitudes=0.7, random_state=0)
    plain, holm = (selector(correction=c).fit(X) for c in (None, "holm"))
    assert_array_equal(plain.pvalues_, holm.pvalues_)
    assert_array_equal(holm.get_support(), holm.adjusted_pvalues_ <= 0.05)
    assert holm.get_support().sum() < plain.get_support().sum()


def test_holm_warns_when_it_needs_more_permutations(rng):
    with pytest.warns(UserWarning, match="among 10 columns.*at least 199"):
        selector(correction="holm", n_permutations=99).fit(rng.normal(size=(20, 10)))


def test_constant_column():
    X = np.hstack([np.full((120, 1), 0.1), noisy(sine(12, 120))])
    test = selector().fit(X)
    assert test.pvalues_.tolist() == [1, 0.001]
    assert test.peak_periods_.tolist() == [np.inf, 12]
    assert (test.scores_[0], test.peak_frequencies_[0]) == (0, 0)


def test_an_early_stopped_fit_cannot_select_at_a_larger_alpha(rng):
    X = rng.normal(size=(50, 20))
    test = PermutationSpectrumTest(early_stopping=True, random_state=0).fit(X)
    full = PermutationSpectrumTest(alpha=0.01, random_state=0).fit(X)
    assert (
        test.set_params(alpha=0.01).get_support().tolist()
        == full.get_support().tolist()
    )
    with pytest.raises(ValueError, match=r"stopped early.*Fit again"):
        test.set_params(alpha=0.5).transform(X)


def test_inverse_transform_keeps_the_gaps_that_transform_passes():
    X = np.column_stack([np.sin(np.arange(50)), np.eye(50)[0]])
    X[4, 0] = np.nan
    test = PermutationSpectrumTest(random_state=0).fit(X)
    np.testing.assert_array_equal(test.inverse_transform(test.transform(X)), X * [1, 0])
