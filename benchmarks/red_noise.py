"""False alarms and counts with noise="ar", at alpha = 0.05."""

import numpy as np
from simulation import (
    NOISES,
    coloured_noise,
    noise_gain,
    print_row,
    repeat,
    run_parts,
    sinusoids,
    spaced_frequencies,
)

from sklearn_permspec import IterativeSinusoidRemover, permutation_spectrum_test

LENGTHS = (200, 1000)


def alarm(rng, x, **options):
    # The remover's first test is this one. Few permutations leave the size as it is.
    result = permutation_spectrum_test(
        x, noise="ar", n_permutations=199, random_state=rng, **options
    )
    return result.pvalue <= 0.05


def count(rng, x):
    remover = IterativeSinusoidRemover(noise="ar", random_state=rng)
    return remover.fit(x[:, None]).n_signals_[0]


def false_alarm(rng, noise, n):
    return alarm(rng, coloured_noise(rng, noise, n))


def awkward_false_alarm(rng, noise, kind):
    x = coloured_noise(rng, noise, 200)
    if kind == "30% gone":
        x[rng.random(200) < 0.3] = np.nan
    elif kind == "weekdays":
        x[np.arange(200) % 7 > 4] = np.nan
    elif kind == "n = 40":
        x = x[:40]
    elif kind == "outliers":
        x += (rng.random(200) < 0.03) * rng.normal(0, 10 * x.std(), 200)
        return alarm(rng, x, statistic="rank")
    return alarm(rng, x, oversample=4 if kind == "oversample" else 1)


def smooth_false_alarm(rng, n, error):
    drift = np.cumsum(np.cumsum(rng.standard_normal(n)))
    return alarm(rng, drift + error * rng.standard_normal(n))


def slow_cycle_found(rng, n, cycles):
    frequencies = cycles * np.arange(1, 4) / n
    signal = sinusoids(rng, np.arange(n), frequencies, [4, 2, 1.5])
    return alarm(rng, signal + coloured_noise(rng, "AR(1), 0.5", n))


def uneven_false_alarm(rng, decay_time, error):
    times = np.cumsum(rng.exponential(size=300))
    x = rng.standard_normal(300)
    for i, carried in enumerate(np.exp(-np.diff(times) / decay_time), start=1):
        x[i] = carried * x[i - 1] + np.sqrt(1 - carried**2) * x[i]
    return alarm(rng, x + error * rng.standard_normal(300), times=times)


def with_lines(rng, noise, n, frequencies, strength):
    """Add sinusoids that each stand equally clear of the noise around them."""
    amplitudes = [strength * noise_gain(noise, f) for f in frequencies]
    signal = sinusoids(rng, np.arange(n), frequencies, amplitudes)
    return signal + coloured_noise(rng, noise, n)


def two_counted(rng, noise, n):
    frequencies = spaced_frequencies(rng, 2, n, 0.04, 0.46)
    return count(rng, with_lines(rng, noise, n, frequencies, 1.5)) == 2


def lines_counted(rng, noise, n, kind):
    if kind == "weekly spike":
        spike = 10.0 * (np.arange(n) % 7 == 0)
        return count(rng, spike + coloured_noise(rng, noise, n)) == 3
    frequencies = spaced_frequencies(rng, 5, n, 0.04, 0.46)
    if kind == "pair":
        frequencies = frequencies[0] + np.array([0, 2 / n])
    return count(rng, with_lines(rng, noise, n, frequencies, 3.0)) == len(frequencies)


def alarms(n_series):
    print_row("False alarms", *(f"n = {n}" for n in LENGTHS))
    for noise in NOISES:
        trials = (repeat(false_alarm, n_series, noise, n) for n in LENGTHS)
        print_row(noise, *(alarms.mean() for alarms in trials))


def awkward(n_series):
    kinds = ("oversample", "outliers", "30% gone", "weekdays", "n = 40")
    print_row("False alarms, n = 200", *kinds)
    for noise in ("white", "AR(1), 0.9", "AR(2), 1.0, -0.5", "random walk"):
        trials = (repeat(awkward_false_alarm, n_series // 4, noise, k) for k in kinds)
        print_row(noise, *(alarms.mean() for alarms in trials))
    print_row("Uneven times, n = 300", "no error", "error 0.5")
    for decay in (2, 10, 1000):
        trials = (repeat(uneven_false_alarm, n_series // 4, decay, e) for e in (0, 0.5))
        print_row(f"decay time {decay}", *(alarms.mean() for alarms in trials))


def slow(n_series):
    errors = (0, 3, 30)
    print_row("False alarms, smooth drift", *(f"error {e}" for e in errors))
    for n in LENGTHS:
        trials = (repeat(smooth_false_alarm, n_series // 2, n, e) for e in errors)
        print_row(f"n = {n}", *(alarms.mean() for alarms in trials))
    repeats = (2, 3, 4)
    print_row("Slow cycle found", *(f"{cycles} cycles" for cycles in repeats))
    for n in (50, 100, 500):
        trials = (repeat(slow_cycle_found, n_series // 10, n, c) for c in repeats)
        print_row(f"n = {n}", *(hits.mean() for hits in trials))


def counts(n_series):
    print_row("Two counted exactly", *(f"n = {n}" for n in LENGTHS))
    for noise in NOISES:
        trials = (repeat(two_counted, n_series // 5, noise, n) for n in LENGTHS)
        print_row(noise, *(hits.mean() for hits in trials))


def lines(n_series):
    kinds = ("five", "pair", "weekly spike")
    print_row("Counted exactly, n = 200", *kinds)
    for noise in ("white", "AR(1), 0.9"):
        trials = (repeat(lines_counted, n_series // 10, noise, 200, k) for k in kinds)
        print_row(noise, *(hits.mean() for hits in trials))


if __name__ == "__main__":
    run_parts(__doc__, 1000, alarms, awkward, slow, counts, lines)
