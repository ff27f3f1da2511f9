"""With no arguments: false signals, counts, harm, bare rows."""

from functools import partial

import numpy as np
import pandas as pd
from simulation import coloured_noise, sinusoids, spaced_frequencies
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_permspec import (
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
)

from . import dated, science
from .business import read_retail
from .competition import series_of

N_ROWS = 1000
BATCH = 50
REMOVERS = {"sinusoids": IterativeSinusoidRemover, "cycles": IterativeCycleRemover}


def pink_noise(rng, n):
    transform = np.fft.rfft(rng.standard_normal(4 * n))
    return np.fft.irfft(transform / np.sqrt(np.arange(1, 2 * n + 2)))[:n]


NOISES = {
    "white": lambda rng, n: rng.standard_normal(n),
    "AR(1), 0.5": lambda rng, n: coloured_noise(rng, "AR(1), 0.5", n),
    "AR(1), 0.9": lambda rng, n: coloured_noise(rng, "AR(1), 0.9", n),
    "AR(1), -0.5": lambda rng, n: coloured_noise(rng, "AR(1), -0.5", n),
    "1/f": pink_noise,
    "random walk": lambda rng, n: coloured_noise(rng, "random walk", n),
    "trend": lambda rng, n: rng.normal(np.linspace(0, rng.uniform(1, 5), n)),
    "level shift": lambda rng, n: rng.normal(
        rng.uniform(1, 4) * (np.arange(n) > rng.uniform(0.2, 0.8) * n)
    ),
}


def found_in(X, label, seed=0):
    remover = IterativeSinusoidRemover(random_state=seed).fit(X)
    test = PermutationSpectrumTest(n_permutations=999, random_state=seed).fit(X)
    return {
        f"a sinusoid in {label}": np.mean(remover.n_signals_ > 0),
        f"kept by the test, {label}": test.get_support().mean(),
    }


def false_alarms(noise, n, seed):
    rng = np.random.default_rng([n, seed])
    X = np.column_stack([NOISES[noise](rng, n) for _ in range(BATCH)])
    return found_in(X, noise, seed)


def counted(amplitudes, seed, n=240):
    rng = np.random.default_rng([len(amplitudes), seed])
    X = rng.standard_normal((n, BATCH))
    for x in X.T:
        frequencies = spaced_frequencies(rng, len(amplitudes), n)
        x += sinusoids(rng, np.arange(n), frequencies, amplitudes)
    counts = IterativeSinusoidRemover(random_state=seed).fit(X).n_signals_
    return {f"amplitudes {amplitudes} counted": np.mean(counts == len(amplitudes))}


def harm(x):
    """Compare the held-out rows' distance from the training mean, adjusted and raw."""
    past, future = np.split(
        np.asarray(x, float)[:N_ROWS, None], [min(len(x), N_ROWS) * 3 // 4]
    )
    rows = {}
    for name, kind in REMOVERS.items():
        adjusted = kind(random_state=0).fit(past).transform(future)
        after, before = (
            np.nanmean((values - np.nanmean(past)) ** 2)
            for values in (adjusted, future)
        )
        ratio = np.sqrt(after / before)
        rows |= {
            f"harm by {name} over 1.1": ratio > 1.1,
            f"harm by {name} (worst)": ratio,
            f"harm by {name} (geometric)": ratio,
        }
    return rows


def held_out_variance(x):
    past, future = np.split(x[:, None], [len(x) * 3 // 4])
    remover = IterativeCycleRemover(random_state=0).fit(past)
    return {
        "variance left in new heartbeats and pulses (median)": remover.transform(
            future
        ).var()
        / future.var()
    }


def bare_rows(folder, target):
    """Predict an adjusted retail series' growth from four that are not adjusted."""
    reported, adjusted = (
        np.log(read_retail(folder, kind).dropna()[:"2019"]).diff().dropna()
        for kind in ("reported", "adjusted")
    )
    X = reported.iloc[:, (target + 3 * np.arange(4)) % reported.shape[1]]
    y, rows = adjusted.iloc[:, target], {}

    def score(*steps, output="default"):
        model = make_pipeline(StandardScaler(), *steps, Ridge())
        return cross_val_score(model.set_output(transform=output), X, y).mean()

    without = score()
    for name, kind in REMOVERS.items():
        bare, with_dates = (
            score(kind(random_state=0), output=output)
            for output in ("default", "pandas")
        )
        rows |= {
            f"R2 gained by {name}, bare rows": bare - without,
            f"R2 gained by {name}, with dates": with_dates - without,
            f"R2 lost by {name} on bare rows (worst)": min(without, with_dates) - bare,
        }
    return rows


def genes(folder):
    table = pd.read_csv(folder / "fields" / "genes.csv.gz")
    X = table.pivot(index="time", columns="record", values="value")
    test = PermutationSpectrumTest(periods=[24], random_state=0).fit(X)
    return {"liver genes found with periods=[24]": test.get_support().mean()}


def simulated_jobs(setting):
    for noise in NOISES:
        for n in (60, 240):
            yield from (partial(false_alarms, noise, n, seed) for seed in range(4))
    for amplitudes in ([], [1], [1, 1], [10, 3, 1], [1] * 5, [100, 30, 10, 3, 1]):
        yield from (partial(counted, amplitudes, seed) for seed in range(4))


def real_series(folder):
    for path in sorted((folder / "dated").glob("*.csv.gz")):
        yield dated.load(folder, path.name.removesuffix(".csv.gz")).to_numpy()
    for file, step in (("no_cycle", 2), ("classics", 1), ("pulse", 4), ("flies", 4)):
        for _, rows, _ in list(science.records(folder, file))[::step]:
            yield rows["value"].to_numpy()
    for kind, step in (("monthly", 40), ("quarterly", 50), ("yearly", 60)):
        yield from (np.append(*parts) for parts in series_of(kind)[::step])


def real_jobs(setting):
    folder = setting.folder
    for _, rows, _ in science.records(folder, "no_cycle"):
        yield partial(
            found_in, rows[["value"]].to_numpy()[:N_ROWS], "a real series with no cycle"
        )
    yield partial(genes, folder)
    yield from (partial(harm, x) for x in real_series(folder))
    yield from (partial(bare_rows, folder, target) for target in (0, 2, 7))
    for file in ("heartbeats", "pulse"):
        for _, rows, _ in science.records(folder, file):
            yield partial(held_out_variance, rows["value"].to_numpy())
