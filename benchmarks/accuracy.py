"""Size, counts and interval coverage against a known truth, at alpha = 0.05."""

import numpy as np
from simulation import (
    coloured_noise,
    print_row,
    repeat,
    run_parts,
    sinusoids,
    spaced_frequencies,
)

from sklearn_permspec import IterativeSinusoidRemover, permutation_spectrum_test


def false_alarm(rng, kind, n=60):
    x = {
        "t(2)": rng.standard_t(2, n),
        "Cauchy": rng.standard_cauchy(n),
        "tied": rng.integers(0, 3, n),
        "30% missing": np.where(rng.random(n) < 0.3, np.nan, rng.standard_normal(n)),
    }.get(kind, rng.standard_normal(n))
    times = np.cumsum(rng.exponential(size=n)) if kind == "uneven times" else None
    result = permutation_spectrum_test(
        x, times=times, n_permutations=199, noise="exchangeable", random_state=rng
    )
    return result.pvalue <= 0.05


def counted(rng, amplitudes, n=240):
    frequencies = spaced_frequencies(rng, len(amplitudes), n)
    x = sinusoids(rng, np.arange(n), frequencies, amplitudes) + rng.standard_normal(n)
    remover = IterativeSinusoidRemover(random_state=rng).fit(x[:, None])
    return remover.n_signals_[0] == len(amplitudes)


def covered(rng, noise, amplitude, options, n=300):
    """Return whether the sinusoid is found, and whether each interval covers it."""
    [frequency] = spaced_frequencies(rng, 1, n, 0.04, 0.46)
    phase = rng.uniform(-np.pi, np.pi)
    x = amplitude * np.cos(2 * np.pi * frequency * np.arange(n) + phase)
    x += coloured_noise(rng, noise, n)
    remover = IterativeSinusoidRemover(n_permutations=199, random_state=rng, **options)
    signals = remover.fit(x[:, None]).signals_
    errors = {
        "frequency": signals["frequency"] - frequency,
        "amplitude": signals["amplitude"] - amplitude,
        "phase": np.angle(np.exp(1j * (signals["phase"] - phase))),
    }
    is_near = np.abs(errors["frequency"]) < 1 / n
    inside = (np.abs(e) < 1.96 * signals[f"{key}_stderr"] for key, e in errors.items())
    return [is_near.any(), *(np.any(is_near & covers) for covers in inside)]


def size(n_series):
    print_row("n = 60", "size")
    for kind in ("normal", "t(2)", "Cauchy", "tied", "30% missing", "uneven times"):
        print_row(kind, repeat(false_alarm, 10 * n_series, kind).mean())


def counts(n_series):
    print_row("Amplitudes, n = 240", "exact count")
    for amplitudes in ([], [1], [10, 3, 1], [100, 30, 10, 3, 1]):
        print_row(str(amplitudes), repeat(counted, n_series, amplitudes).mean())


def coverage(n_series):
    print_row("95% intervals, n = 300", "found", "frequency", "amplitude", "phase")
    for noise, amplitude, options in (
        ("white", 1, {}),
        ("white", 1, {"statistic": "rank"}),
        ("AR(1), 0.5", 2, {"noise": "ar"}),
        ("AR(1), 0.9", 3, {"noise": "ar"}),
    ):
        found, *rates = repeat(covered, n_series // 2, noise, amplitude, options).mean(
            axis=0
        )
        print_row(
            " ".join([noise, *options.values()]), found, *(r / found for r in rates)
        )


if __name__ == "__main__":
    run_parts(__doc__, 2000, size, counts, coverage)
