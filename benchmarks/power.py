"""Table 1 of O'Neill (2020): power at alpha = 0.05, beside Fisher's test and ranks.

As in the paper, a sine of random frequency and the noise are scaled to the same sum of
absolute values, and the sine is then multiplied by lambda.
"""

import numpy as np
from simulation import print_row, repeat, run_parts

from sklearn_permspec import PermutationSpectrumTest, fisher_g_test

LAMBDAS = (0.2, 0.4, 0.6, 0.8, 1.0)
PAPER = {
    ("normal", 30): (0.0541, 0.0739, 0.1576, 0.3403, 0.5684),
    ("normal", 60): (0.0579, 0.1486, 0.4496, 0.7682, 0.9201),
    ("normal", 120): (0.0743, 0.3863, 0.8506, 0.9793, 0.9925),
    ("normal", 240): (0.1228, 0.7868, 0.9935, 0.9961, 0.9974),
    ("t(2)", 30): (0.0533, 0.0778, 0.1432, 0.2663, 0.4354),
    ("t(2)", 60): (0.0596, 0.1188, 0.2990, 0.5485, 0.7624),
    ("t(2)", 120): (0.0604, 0.2253, 0.5826, 0.8436, 0.9480),
    ("t(2)", 240): (0.0792, 0.4418, 0.8516, 0.9653, 0.9871),
}
PAPER_SERIES = 10_000
BATCH = 50  # Series in one fit, and so under one seed.


def paper_series(rng, noise, n, strength):
    shape = (n, BATCH)
    X = rng.standard_normal(shape) if noise == "normal" else rng.standard_t(2, shape)
    sines = np.sin(np.outer(np.arange(1, n + 1), rng.uniform(0, np.pi, BATCH)))
    X += strength * sines * np.abs(X).sum(axis=0) / np.abs(sines).sum(axis=0)
    return X


def rejections(rng, noise, n, strength):
    X = paper_series(rng, noise, n, strength)
    common = {"n_permutations": 1999, "early_stopping": True, "random_state": rng}
    common["noise"] = "exchangeable"
    tests = (
        PermutationSpectrumTest(**common),
        PermutationSpectrumTest(statistic="rank", oversample=4, **common),
    )
    fisher = np.mean([fisher_g_test(x).pvalue <= 0.05 for x in X.T])
    return [*(test.fit(X).get_support().mean() for test in tests), fisher]


def standard_errors_apart(ours, paper, n_series):
    variance = ours * (1 - ours) / n_series + paper * (1 - paper) / PAPER_SERIES
    return (ours - paper) / np.sqrt(variance)


def table(n_series):
    print_row(
        "noise, n, lambda", "paper", "default", "rank, x4", "Fisher", "z", "z, rank"
    )
    scores = []
    for (noise, n), powers in PAPER.items():
        for strength, paper in zip((0, *LAMBDAS), (None, *powers), strict=True):
            rates = repeat(rejections, n_series // BATCH, noise, n, strength).mean(
                axis=0
            )
            label = f"{noise}, {n}, {strength}"
            if paper is None:
                print_row(label, "(size)", *rates)
                continue
            scores.append(standard_errors_apart(rates[:2], paper, n_series))
            print_row(
                label,
                *(f"{p:.4f}" for p in (paper, *rates)),
                *(f"{z:+.1f}" for z in scores[-1]),
            )
    default, rank = np.transpose(scores)
    print(
        f"Default less paper, in standard errors: largest {np.abs(default).max():.2f}, "
        f"root mean square {np.sqrt(np.mean(default**2)):.2f}"
    )
    print(f"Rank less paper, in standard errors: lowest {rank.min():+.2f}")


if __name__ == "__main__":
    run_parts(__doc__, PAPER_SERIES, table)
