import tracemalloc

import numpy as np
import pytest

from sklearn_permspec import (
    CycleFeatures,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
    make_sinusoids,
    permutation_spectrum_test,
    scaled_intensity,
)

X = make_sinusoids(50, 2, random_state=0)
BAD = {
    "alpha": [5, 0, np.nan, "0.05", True],
    "n_permutations": [0, 99.5, 10**8 + 1, None],
    "statistic": ["ranks", None, ["rank"]],
    "oversample": [0, 1.5],
    "noise": ["red"],
    "period_range": [
        7,
        (9, 3),
        (-1, 5),
        (1, 2, 3),
        ("a", None),
        (0.1, 1.5),
        (60, None),
    ],
    "time_column": ["when", 2, 1.0],
    "time_unit": ["fortnight", 1],
    "random_state": [-1, "seed"],
    "n_jobs": [0, 1.5],
    "verbose": [-1],
    "correction": ["bonferroni"],
    "shared": ["yes", None],
    "keep": ["some"],
    "early_stopping": ["yes"],
    "max_signals": [-1, None],
    "trend": ["linear", -1, True, 1.5],
    "periods": [[], [0], ["week"], [[7]], [np.nan]],
    "model": ["log"],
    "evolving": ["yes", None],
    "calendar_effects": ["auto"],
    "holidays": ["US", 3],
    "memory": [3],
    "covariates": ["price", [5], [[0]]],
    "wandering": ["yes", None],
    "detrend": ["auto"],
    "output": ["dummies"],
    "array_start": [None, 0.5],
}


@pytest.mark.parametrize(
    "kind",
    [
        PermutationSpectrumTest,
        IterativeSinusoidRemover,
        IterativeCycleRemover,
        CycleFeatures,
    ],
)
def test_every_bad_parameter_is_named(kind):
    for name in kind().get_params():
        for value in BAD[name]:
            with pytest.raises((ValueError, TypeError), match=name):
                kind(**{name: value}).fit(X, X[:, 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda x: permutation_spectrum_test(x, n_permutations=10**9),
        lambda x: permutation_spectrum_test(x, oversample=10**7),
        lambda x: scaled_intensity(x, oversample=10**30),
        lambda x: permutation_spectrum_test(
            x, times=np.sqrt(np.arange(50) + 9), period_range=(1e-9, None)
        ),
    ],
)
def test_limits_refuse_before_allocating(call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"100,?000,?000|5,000,000"):
            call(X[:, 0])
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
