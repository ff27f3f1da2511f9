"""Fisher's distribution, corrections and ranks, each against an outside source."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import rankdata
from statsmodels.stats.multitest import multipletests

from sklearn_permspec import permutation_spectrum_test
from sklearn_permspec._permutation.significance import ranks, resolution_of, tail_bound
from sklearn_permspec._spectrum.functions import fisher_pvalue
from sklearn_permspec._spectrum.screening import adjust_pvalues
from sklearn_permspec._utils.numerics import standardize
from tests.helpers import remover


@pytest.mark.parametrize("m", [2, 5, 30, 400])
@pytest.mark.parametrize("multiple", [1.01, 1.9, 2.4, 3, 6, 20])
def test_fisher_matches_exact_rational_arithmetic(m, multiple):
    g = Fraction(min(round(multiple / m * 2**16), 2**16), 2**16)
    exact = sum(
        (-1) ** (j - 1) * math.comb(m, j) * (1 - j * g) ** (m - 1)
        for j in range(1, int(1 / g) + 1)
    )
    assert fisher_pvalue(float(g), m) == pytest.approx(float(exact), rel=1e-13, abs=0)


@pytest.mark.parametrize("shift", [-3.5, -1, 0, 5, 20])
def test_fisher_tends_to_the_gumbel_limit(shift):
    m = 10**7
    limit = -math.expm1(-math.exp(-shift))
    assert fisher_pvalue((math.log(m) + shift) / m, m) == pytest.approx(limit, rel=1e-3)


@pytest.mark.slow
@settings(max_examples=10)  # statsmodels collects garbage on every call.
@given(st.lists(st.floats(1e-4, 1), min_size=1, max_size=20))
@pytest.mark.parametrize("method", ["holm", "fdr_bh"])
def test_corrections_match_statsmodels(method, pvalues):
    pvalues = np.array(pvalues)
    assert_allclose(
        adjust_pvalues(pvalues, method),
        multipletests(pvalues, 0.05, method, is_sorted=False)[1],
    )


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=40))
def test_smoothed_ranks_of_raw_data_are_mid_ranks(integers):
    values = 0.3 * np.array(integers)
    assert_allclose(ranks(values, resolution_of(values)), rankdata(values))


def test_smoothed_ranks_match_their_definition(rng):
    values = rng.normal(size=50)
    signs = np.clip((values[:, None] - values) / 0.4, -1, 1)
    assert_allclose(ranks(values, 0.4), (signs.sum(axis=1) + 51) / 2)


@pytest.mark.parametrize("x", [np.arange(8.0), np.eye(8)[0], np.arange(8) % 2 * 1.0])
def test_the_tail_bound_holds_over_all_permutations(x):
    values = standardize(x)
    every = np.array(list(itertools.permutations(values)))
    sums = np.sort(np.abs(every @ np.exp(-2j * np.pi * np.arange(8) / 8)))
    for rank in range(0, len(sums), 1000):
        assert np.mean(sums >= sums[rank]) <= tail_bound(values, sums[rank], 1)


def test_skipping_hopeless_draws_changes_no_pvalue():
    x = np.sin(np.arange(2000)) + np.random.default_rng(0).normal(size=2000)
    result = permutation_spectrum_test(x, n_permutations=999, random_state=0)
    assert tail_bound(standardize(x), result.statistic, 1000) < 1e-20
    assert remover().fit(x[:, None]).pvalues_[0][0] == result.pvalue
