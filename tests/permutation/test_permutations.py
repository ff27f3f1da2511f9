import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_permspec import permutation_spectrum_test
from sklearn_permspec._permutation import engine as permutations
from tests.helpers import margin


def enumerate_null(x, times, frequencies):
    arrangements = np.array(list(itertools.permutations(x - x.mean())))
    sums = arrangements @ np.exp(-2j * np.pi * np.outer(times, frequencies))
    return np.abs(sums).max(axis=1) / (np.sqrt(len(x)) * x.std(ddof=1))


@pytest.mark.parametrize(
    ("x", "times"),
    [
        ([3.0, 1, 4, 1.5], range(4)),
        ([3.0, 1, 4, 1.5, 9, 2], range(6)),
        ([0.0, 1, 1, 0, 0, 1, 2], range(7)),
        ([2.0, 7, 1, 8, 2.5, 8.5, 1.2, 30], range(8)),
        ([1j, 2, -1 + 1j, 0.5, 3j, -2], range(6)),
        ([3.0, 1, 4, 1.5, 9, 2], [0, 1, 2, 5, 6, 8]),
        ([3.0, 1, 4, 1.5, 9, 2], [0, 0.7, 2.1, 3.3, 3.9, 5.5]),
    ],
)
def test_null_agrees_with_full_enumeration(x, times):
    x, times, draws = np.array(x), np.array(times), 50_000
    result = permutation_spectrum_test(
        x, times=times, n_permutations=draws, random_state=0
    )
    exact = enumerate_null(x, times, result.frequencies)
    for level in (*np.quantile(exact, [0.2, 0.5, 0.9], method="lower"), exact[0]):
        share = np.mean(exact >= level - 1e-5)
        drawn = np.mean(result.null_distribution >= level - 1e-5)
        assert abs(drawn - share) <= margin(share, draws)
    assert abs(result.pvalue - share) <= margin(share, draws) + 1 / draws


def test_reused_shuffles_agree_with_full_enumeration():
    # Long enough for the engine to hold copies, with few enough orders to list.
    n, draws = 18, 50_000
    ones = np.array(list(itertools.combinations(range(n), 5)))
    series = np.eye(n)[ones].sum(axis=1)
    exact = np.abs(np.fft.rfft(series)[:, 1:]).max(axis=1)
    for row in (100, 2000, 5000):
        share = np.mean(exact >= exact[row] - 1e-9)
        result = permutation_spectrum_test(
            series[row], n_permutations=draws, noise="exchangeable", random_state=0
        )
        assert abs(result.n_exceedances / draws - share) <= margin(share, draws)


NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "tied": lambda rng, n: rng.integers(0, 3, n),
    "30% missing": lambda rng, n: np.where(
        rng.random(n) < 0.3, np.nan, rng.normal(size=n)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", [*NOISES, "uneven", "rank"])
def test_size(rng, case):
    trials, pvalues = 1500, []
    for _ in range(trials):
        result = permutation_spectrum_test(
            NOISES.get(case, NOISES["t(2)"])(rng, 40),
            times=np.cumsum(rng.exponential(size=40)) if case == "uneven" else None,
            statistic="rank" if case == "rank" else "intensity",
            n_permutations=39,
            noise="exchangeable",
            random_state=rng,
        )
        pvalues.append(result.pvalue)
    for alpha in (0.05, 0.5):
        assert abs(np.mean(np.array(pvalues) <= alpha) - alpha) < margin(alpha, trials)


def test_reusing_shuffles_leaves_the_variance_binomial(rng):
    x, trials = rng.normal(size=30), 500
    counts = [
        permutation_spectrum_test(
            x, n_permutations=999, random_state=seed
        ).n_exceedances
        for seed in range(trials)
    ]
    rate = np.mean(counts) / 999
    ratio = np.var(counts, ddof=1) / (999 * rate * (1 - rate))
    assert abs(ratio - 1) < 3.5 * np.sqrt(2 / trials)


@pytest.mark.parametrize("draws", [1, 2, 15, 16, 17, 999, 5000])
def test_exactly_the_draws_asked_for_are_made(rng, draws):
    result = permutation_spectrum_test(rng.normal(size=300), n_permutations=draws)
    assert len(result.null_distribution) == result.n_permutations == draws
    assert result.pvalue == (result.n_exceedances + 1) / (draws + 1)


@pytest.mark.parametrize("n", [12, 365, 3000])
def test_result_is_that_of_double_precision_throughout(rng, monkeypatch, n):
    x = rng.integers(0, 2, n)
    fast = permutation_spectrum_test(x, n_permutations=1000, random_state=0)
    monkeypatch.setattr(permutations, "_SINGLE_ERROR", np.inf)
    slow = permutation_spectrum_test(x, n_permutations=1000, random_state=0)
    assert fast.n_exceedances == slow.n_exceedances
    assert_allclose(fast.null_distribution, slow.null_distribution, rtol=2e-6)


def test_copies_that_are_not_kept_give_the_same_draws(monkeypatch, rng):
    x = rng.normal(size=5000)
    kept = permutation_spectrum_test(x, n_permutations=999, random_state=0)
    monkeypatch.setattr(permutations, "_KEPT_SIZE", 0)
    remade = permutation_spectrum_test(x, n_permutations=999, random_state=0, n_jobs=2)
    assert np.array_equal(remade.null_distribution, kept.null_distribution)
