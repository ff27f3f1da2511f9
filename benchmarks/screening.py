"""Replicates, known periods, row errors and panels, at alpha = 0.05."""

import time
import warnings

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle
from scipy import stats
from simulation import print_row, repeat, run_parts
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests

from sklearn_permspec import (
    IterativeSinusoidRemover,
    PerGroup,
    PermutationSpectrumTest,
    permutation_spectrum_test,
)

FREEDOMS = {"normal": 1e6, "t(2)": 2}


def mixed_errors(rng, n):
    return np.where(rng.random(n) < 0.4, 0.2, 3.0)


def alarm(rng, known, noise):
    x, errors = rng.standard_t(FREEDOMS[noise], 36), mixed_errors(rng, 36)
    options = {
        "replicates": {"times": np.arange(36) // 3},
        "periods": {"periods": [12, 7.3]},
        "errors": {"errors": errors},
    }[known]
    x *= options.get("errors", 1)
    result = permutation_spectrum_test(
        x, n_permutations=199, random_state=rng, **options
    )
    return result.pvalue <= 0.05


def size(n_series):
    print_row("Size, n = 36", *FREEDOMS)
    for known in ("replicates", "periods", "errors"):
        print_row(
            known, *(repeat(alarm, 10 * n_series, known, f).mean() for f in FREEDOMS)
        )


def found_with_errors(rng, amplitude, n):
    times, errors = np.sort(rng.uniform(0, n, n)), mixed_errors(rng, n)
    x = amplitude * np.sin(2 * np.pi * (times / rng.uniform(3, 20) + rng.random()))
    x += errors * rng.standard_normal(n)
    options = {
        "times": times,
        "oversample": 5,
        "n_permutations": 999,
        "random_state": rng,
    }
    ours = permutation_spectrum_test(x, errors=errors, **options)
    peer, grid = LombScargle(times, x, errors), ours.frequencies
    chance = peer.false_alarm_probability(
        peer.power(grid).max(), minimum_frequency=grid[0], maximum_frequency=grid[-1]
    )
    plain = permutation_spectrum_test(x, **options)
    return ours.pvalue <= 0.05, chance <= 0.05, plain.pvalue <= 0.05


def errors(n_series):
    print_row("Found; errors 0.2 and 3", "errors=", "Astropy", "no errors")
    for amplitude, n in ((0, 100), (0.15, 100), (0.3, 100), (0.3, 60), (0.15, 200)):
        hits = repeat(found_with_errors, n_series, amplitude, n)
        print_row(f"amplitude {amplitude}, n = {n}", *hits.mean(axis=0))


def cosinor(X, period):
    angles = 2 * np.pi * np.arange(len(X)) / period
    basis = np.column_stack([np.ones(len(X)), np.cos(angles), np.sin(angles)])
    left, whole = np.linalg.lstsq(basis, X, rcond=None)[1], len(X) * X.var(axis=0)
    pvalues = stats.f.sf((whole - left) / 2 / (left / (len(X) - 3)), 2, len(X) - 3)
    return multipletests(pvalues, method="fdr_bh")[0]


def screen(_):
    rng, is_true = np.random.default_rng(0), np.arange(10_000) < 2000
    waves = np.sin(2 * np.pi * (np.arange(24)[:, None] / 12 + rng.random(10_000)))
    print_row("2,000 of 10,000, FDR 0.05", "true found", "false share", "seconds")
    for noise, freedom in FREEDOMS.items():
        X = 1.5 * waves * is_true + rng.standard_t(freedom, waves.shape)
        for label, options in {
            "cosinor": None,
            "periods=[12]": {"periods": [12]},
            "with ranks": {"periods": [12], "statistic": "rank"},
            "all periods": {},
        }.items():
            test = PermutationSpectrumTest(
                correction="fdr_bh", random_state=0, **options or {}
            )
            start = time.perf_counter()
            kept = cosinor(X, 12) if options is None else test.fit(X).get_support()
            seconds = time.perf_counter() - start
            false = (kept & ~is_true).sum() / max(kept.sum(), 1)
            print_row(f"{noise}, {label}", (kept & is_true).sum(), false, seconds)


def groups(n_series):
    rng = np.random.default_rng(0)
    lengths = rng.integers(30, 150, n_series)
    t = np.concatenate([np.arange(n) for n in lengths])
    table = pd.DataFrame({"id": np.repeat(np.arange(n_series), lengths), "t": t})
    table["x"] = 2 * np.sin(2 * np.pi * t / 7) + rng.standard_normal(len(t))
    table = table.sample(frac=1, random_state=0)
    parts = [part.drop(columns="id") for _, part in table.groupby("id")]
    remover = IterativeSinusoidRemover(time_column="t", random_state=0)

    start = time.perf_counter()
    apart = np.vstack([clone(remover).fit_transform(part) for part in parts])
    seconds = time.perf_counter() - start
    rows = np.concatenate([part.index for part in parts])
    print_row(f"{n_series} groups, to separate fits", "time", "results")
    for n_jobs in (1, 2):
        start = time.perf_counter()
        output = PerGroup(remover, "id", n_jobs=n_jobs).fit_transform(table)
        share = (time.perf_counter() - start) / seconds
        is_same = np.array_equal(output.loc[rows], apart)
        print_row(f"n_jobs={n_jobs}", share, "same" if is_same else "DIFFER")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts(__doc__, 1000, size, errors, screen, groups)
