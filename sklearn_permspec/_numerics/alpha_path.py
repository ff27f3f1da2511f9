"""The count of signals at every alpha up to the fitted one."""

from collections.abc import Iterable

import numpy as np

from .arrays import Array


def alpha_path(counts: Iterable[tuple[float, int]]) -> dict[str, Array]:
    """List where each count is reached, given the counts at ascending alphas."""
    rows: list[tuple[float, int]] = []
    for alpha, count in counts:
        before = rows[-1][1] if rows else 0
        reached = [count] if count < before else range(before + 1, count + 1)
        rows += [(alpha, n_signals) for n_signals in reached]
    return {
        "alpha": np.array([alpha for alpha, _ in rows], dtype=np.float64),
        "n_signals": np.array([count for _, count in rows], dtype=np.int64),
    }


def path_of_tests(pvalues: Iterable[float]) -> dict[str, Array]:
    """Return the path of a loop in which each of these tests added one signal."""
    needed = np.maximum.accumulate(np.array(list(pvalues), dtype=np.float64))
    return alpha_path(zip(needed.tolist(), range(1, len(needed) + 1), strict=True))
