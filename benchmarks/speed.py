"""Speed and memory, as ratios to peers measured in turn in the same run."""

import argparse
import itertools
import math
import os
import platform
import time
from functools import partial
from importlib.metadata import version

import numpy as np
import peers
from simulation import print_row, sinusoids, spaced_frequencies, time_and_memory
from threadpoolctl import threadpool_limits

from sklearn_permspec import (
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
    make_sinusoids,
    permutation_spectrum_test,
)

# Timed single tests take no seed, so that none reuses the shuffles of the last.
RNG = np.random.default_rng(0)
plain_test = partial(permutation_spectrum_test, noise="exchangeable")


def median_times(*calls, rounds=3):
    """Time the calls in turn, so that a slow spell of the machine hits them all."""
    times = np.empty((rounds, len(calls)))
    for row, (column, call) in itertools.product(range(rounds), enumerate(calls)):
        start = time.perf_counter()
        call()
        times[row, column] = time.perf_counter() - start
    return np.median(times, axis=0)


def fastest(make_call, settings):
    """Return the setting under which a peer does best."""
    return settings[np.argmin(median_times(*map(make_call, settings), rounds=3))]


def tuned_scipy(x):
    few = max(200, 10**6 // len(x))
    settings = list(itertools.product((2**14, 2**16, 2**18), (np.float32, np.float64)))
    best = fastest(lambda s: partial(peers.scipy_test, x, few, *s), settings)
    return lambda series, draws: peers.scipy_test(series, draws, *best)


def ratio(value):
    return f"{value:.1f}" if value < 100 else f"{value:.0f}"


def one_series():
    columns = ("draws/s", "SciPy", "2 cores", "NumPy loop", "FFT floor", "FFT, 2 cores")
    print_row("One series", *columns)
    for n in (60, 240, 1000, 10_000, 365, 499, 1009, 4999, 8760, 53_743):
        x = RNG.standard_normal(n)
        draws = max(9999, 10**8 // n)
        test = partial(plain_test, x, n_permutations=draws)
        # The peers' cost for each draw is constant, so they get fewer.
        one, two, scipy, loop, floor, floor_on_two = median_times(
            test,
            partial(test, n_jobs=2),
            partial(tuned_scipy(x), x, draws // 5),
            partial(peers.numpy_loop, x, draws // 50),
            partial(peers.fft_alone, n, draws),
            partial(peers.fft_on_two_threads, n, draws),
            rounds=7,
        ) * (1, 1, 5, 50, 1, 1)
        ratios = (
            scipy / one,
            scipy / two,
            loop / one,
            one / floor,
            floor / floor_on_two,
        )
        print_row(f"n = {n}", f"{draws / one:.3g}", *map(ratio, ratios))


def next_prime(n):
    return next(
        k for k in itertools.count(n) if all(k % d for d in range(2, math.isqrt(k) + 1))
    )


def any_length():
    """Draw 200 lengths: a third are primes, and a third products of two primes."""
    rng, ratios = np.random.default_rng(0), {}
    for index, n in enumerate(np.exp(rng.uniform(np.log(30), np.log(199_000), 200))):
        factor = next_prime(int(n ** rng.uniform(0.3, 0.5)))
        n = (int(n), next_prime(int(n)), factor * next_prime(int(n / factor)))[
            index % 3
        ]
        x, draws = rng.standard_normal(n), max(999, 10**7 // n)
        few = max(draws // 20, 16)
        ours, *scipy = median_times(
            partial(plain_test, x, n_permutations=draws),
            *(partial(peers.scipy_test, x, few, b, np.float32) for b in (2**16, 2**20)),
            rounds=1 if n > 10_000 else 3,
        )
        ratios[n] = min(scipy) / few / (ours / draws)
    print_row("200 lengths, to SciPy", "least", "at n", "median", "most")
    spread = np.quantile(list(ratios.values()), [0, 0.5, 1])
    print_row(
        "", ratio(spread[0]), min(ratios, key=ratios.get), *map(ratio, spread[1:])
    )
    print_row("Peak MB beyond the imports", "999 draws", "9,999 draws")
    for n in (53_743, 56_317, 87_359, 443 * 449, 199_999, 200_000):
        test = f"permutation_spectrum_test(np.random.rand({n}), n_permutations={{}})"
        print_row(
            f"n = {n}",
            *(round(time_and_memory(test.format(d))[1]) for d in (999, 9999)),
        )


def many_columns():
    X = RNG.standard_normal((500, 300))
    scipy_test = tuned_scipy(X[:, 0])
    full, early, rank = (
        PermutationSpectrumTest(random_state=0, **options)
        for options in ({}, {"early_stopping": True}, {"statistic": "rank"})
    )
    scipy, *ours = median_times(
        lambda: [scipy_test(x, 9999) for x in X.T[:30]],
        *(partial(test.fit, X) for test in (full, early, rank)),
    )
    print_row("500 x 300, against SciPy", "default", "early stop", "rank", "decisions")
    same = np.array_equal(full.get_support(), early.get_support())
    print_row("", *(ratio(10 * scipy / t) for t in ours), "same" if same else "DIFFER")


def short_columns():
    X = make_sinusoids(100, 2000, random_state=0)
    print_row("100 x 2,000", "2 cores to 1")
    for estimator in (PermutationSpectrumTest, IterativeSinusoidRemover):
        fits = (partial(estimator(random_state=0, n_jobs=j).fit, X) for j in (1, 2))
        one, two = median_times(*fits)
        print_row(estimator.__name__, f"{one / two:.2f}")


def uneven_times():
    times, x = np.sort(RNG.uniform(0, 1000, 1000)), RNG.standard_normal(1000)
    print_row("1,000 uneven times", "frequencies", "draws/s", "Astropy", "nifty-ls")
    for oversample in (1, 4):
        test = partial(permutation_spectrum_test, x, times=times, oversample=oversample)
        data = (times, x, test().frequencies)
        method = fastest(
            lambda m, data=data: partial(peers.astropy_bootstrap, *data, 10, m),
            peers.ASTROPY_METHODS,
        )
        nifty_settings = fastest(
            lambda s, data=data: partial(peers.nifty_batches, *data, 512, *s),
            list(itertools.product((32, 128, 512), (np.float32, np.float64))),
        )
        ours, astropy, nifty = median_times(
            test,
            partial(peers.astropy_bootstrap, *data, 200, method),
            partial(peers.nifty_batches, *data, 2048, *nifty_settings),
        ) / (9999, 200, 2048)
        ratios = map(ratio, (astropy / ours, nifty / ours))
        print_row(
            f"oversample = {oversample}", len(data[2]), f"{1 / ours:.3g}", *ratios
        )


MEMORY_SCRIPT = """
X = make_sinusoids({n}, periods=[12.3, 5.1, 77], random_state=0)
{estimator}(n_permutations={draws}, random_state=0).fit(X)
"""


def memory():
    print_row("Peak MB beyond the imports", "test", "remover")
    for n, draws in ((10**6, 499), (100, 2 * 10**6)):
        peaks = []
        for estimator in ("PermutationSpectrumTest", "IterativeSinusoidRemover"):
            script = MEMORY_SCRIPT.format(n=n, draws=draws, estimator=estimator)
            peaks.append(round(time_and_memory(script)[1]))
        print_row(f"n = {n}, {draws} draws", *peaks)


def scaling():
    print_row("Time for ten times the", "test", "remover", "FFT alone")
    steps = {
        "rows, from 100": [(100, 1, 999), (1000, 1, 999)],
        "rows, from 1,000": [(1000, 1, 999), (10**4, 1, 999)],
        "rows, from 10,000": [(10**4, 1, 999), (10**5, 1, 999)],
        "rows, from 100,000": [(10**5, 1, 499), (10**6, 1, 499)],
        "columns, from 20": [(1000, 20, 999), (1000, 200, 999)],
        "permutations, from 9,999": [(1000, 1, 9999), (1000, 1, 99_999)],
    }
    for label, sizes in steps.items():
        ratios = []
        for estimator in (PermutationSpectrumTest, IterativeSinusoidRemover):
            fits = [
                partial(
                    estimator(alpha=0.01, n_permutations=draws, random_state=0).fit,
                    make_sinusoids(n, k, periods=[12.3], amplitudes=2, random_state=0),
                )
                for n, k, draws in sizes
            ]
            small, large = median_times(*fits)
            ratios.append(ratio(large / small))
        small, large = median_times(
            *(partial(peers.fft_alone, n, k * draws) for n, k, draws in sizes)
        )
        print_row(label, *ratios, ratio(large / small))


def twenty_sinusoids():
    n = 8760
    frequencies = spaced_frequencies(RNG, 20, n)
    x = sinusoids(RNG, np.arange(n), frequencies, np.geomspace(10, 0.3, 20))
    x += RNG.standard_normal(n)
    remover = IterativeSinusoidRemover(random_state=0)
    test = partial(permutation_spectrum_test, x, n_permutations=999)
    whole, tests = median_times(
        partial(remover.fit, x[:, None]), lambda: [test() for _ in range(21)]
    )
    print_row("8,760 rows", "sinusoids", "seconds", "to 21 tests")
    print_row("", remover.n_signals_[0], f"{whole:.2f}", f"{whole / tests:.2f}")


if __name__ == "__main__":
    every = (
        one_series,
        any_length,
        many_columns,
        short_columns,
        uneven_times,
        memory,
        scaling,
        twenty_sinusoids,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    print(
        platform.machine(), os.cpu_count(), "cores, Python", platform.python_version()
    )
    print(
        ", ".join(
            f"{p} {version(p)}" for p in ("numpy", "scipy", "astropy", "nifty-ls")
        )
    )
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            print()
            parts[name]()
