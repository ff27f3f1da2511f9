"""What the simulation scripts share: series, repetition and tables."""

import argparse
import subprocess
import sys
import time
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter

# Each is (moving-average terms, autoregressive terms), for unit normal innovations.
NOISES = {
    "white": ([1], [1]),
    "AR(1), -0.5": ([1], [1, 0.5]),
    "AR(1), 0.5": ([1], [1, -0.5]),
    "AR(1), 0.9": ([1], [1, -0.9]),
    "AR(2), 1.0, -0.5": ([1], [1, -1.0, 0.5]),
    "AR(2), 1.3, -0.8": ([1], [1, -1.3, 0.8]),
    "ARMA(1, 1), 0.7, 0.4": ([1, 0.4], [1, -0.7]),
    "ARMA(1, 1), 0.9, -0.6": ([1, -0.6], [1, -0.9]),
    "random walk": ([1], [1, -1]),
    # The spectrum of a random walk plus white noise of twice the steps' size.
    "walk under noise": ([1, -0.61], [1, -1]),
}


def coloured_noise(rng, name, n):
    return lfilter(*NOISES[name], rng.standard_normal(n + 200))[200:]


def noise_gain(name, frequency):
    """Return how much stronger than white noise this noise is at a frequency."""
    moving, recursive = NOISES[name]
    z = np.exp(-2j * np.pi * frequency)
    return abs(np.polyval(moving[::-1], z) / np.polyval(recursive[::-1], z))


def spaced_frequencies(rng, count, n, low=None, high=None):
    """Draw off-grid frequencies two bins or more from each other and the ends."""
    while True:
        frequencies = rng.uniform(low or 2 / n, high or 0.5 - 2 / n, count)
        if np.all(np.diff(np.sort(frequencies)) >= 2 / n):
            return frequencies


def sinusoids(rng, times, frequencies, amplitudes):
    phases = rng.uniform(-np.pi, np.pi, len(frequencies))
    return np.cos(2 * np.pi * np.outer(times, frequencies) + phases) @ amplitudes


def repeat(trial, n_series, *settings):
    """Return trial(rng, *settings) for many streams, seeded by the settings alone."""
    key = zlib.crc32(repr((trial.__name__, settings)).encode())

    def run(indices):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return [trial(np.random.default_rng([key, i]), *settings) for i in indices]

    parts = np.array_split(np.arange(n_series), 8)
    results = Parallel(n_jobs=-1)(delayed(run)(part) for part in parts)
    return np.array([result for part in results for result in part])


MEASURED = """
import resource, time
import numpy as np
from sklearn_permspec import *
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, start = peak(), time.perf_counter()
{code}
print(time.perf_counter() - start, peak() - before)
"""


def time_and_memory(code, **options):
    """Run some code in a new process. Return its seconds, and its MB beyond imports."""
    # A child starts with its parent's peak, so a small shell comes between.
    command = [
        "sh",
        "-c",
        '"$0" -c "$1"; :',
        sys.executable,
        MEASURED.format(code=code),
    ]
    seconds, size = map(float, subprocess.check_output(command, **options).split()[-2:])
    return seconds, size / (1e6 if sys.platform == "darwin" else 1e3 / 1.024)


def run_parts(description, n_series, *functions):
    """Run the parts of a script that the command line asks for."""
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--series", type=int, default=n_series, help="scales each cell")
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.series)
        print()


def timed(call, *arguments, **options):
    """Return a call's result and its seconds."""
    start = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - start


def print_row(label, *cells):
    texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"{label:<28}" + "".join(f"{text:>13}" for text in texts), flush=True)
