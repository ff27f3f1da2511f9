"""The default test in noise of many spectra: false signals, power and real rhythms."""

from functools import partial

import numpy as np
import pandas as pd
from power import LAMBDAS, PAPER, paper_series
from scipy import ndimage, signal

from sklearn_permspec import IterativeSinusoidRemover, PermutationSpectrumTest

from . import science, shapes
from .competition import SEASONS, seasonal_pvalue, series_of

BATCH = 50
MARGIN = 300  # Rows that a filter takes to settle, at each end.


def recursive(moving, poles=()):
    return partial(signal.lfilter, moving, [1, *np.negative(poles)], axis=0)


def butterworth(kind, edges):
    sections = signal.butter(4, edges, kind, output="sos")
    return partial(signal.sosfiltfilt, sections, axis=0)


def pink(white):
    sums = np.fft.rfft(white, 4 * len(white), axis=0)
    sums /= np.sqrt(np.arange(1, len(sums) + 1))[:, None]
    return np.fft.irfft(sums, axis=0)[: len(white)]


def garch(white):
    values, variances = white.copy(), np.ones(white.shape[1])
    for row in values:
        row *= np.sqrt(variances)
        variances = 0.05 + 0.8 * variances + 0.15 * row**2
    return values


# Each makes noise of a table of normal white noise.
FILTERS = {
    "white": np.copy,
    "GARCH": garch,
    "AR 0.2": recursive([1], [0.2]),
    "AR 0.5": recursive([1], [0.5]),
    "AR 0.9": recursive([1], [0.9]),
    "AR -0.5": recursive([1], [-0.5]),
    "random walk": recursive([1], [1]),
    "1/f": pink,
    "differenced": recursive([1, -1]),
    "two states": lambda white: np.cumsum(white > 1.2816, axis=0) % 2.0,
    "broad resonance": recursive([1], [0.9, -0.5]),
    "lag 2, 0.4": recursive([1], [0, 0.4]),
    "lag 2, -0.4": recursive([1], [0, -0.4]),
    "change over 12": recursive([1, *[0] * 11, -1]),
    "rolling mean of 5": recursive(np.ones(5)),
    "rolling mean of 12": recursive(np.ones(12)),
    "low-pass 0.2": butterworth("low", 0.2),
    "low-pass 0.7": butterworth("low", 0.7),
    "high-pass 0.1": butterworth("high", 0.1),
    "band-pass": butterworth("band", [0.1, 0.4]),
}
KINDS = [*FILTERS, "Student's t, 2", "growing variance", "correlated counts"]
OTHER_FILTERS = {
    "Savitzky-Golay": partial(
        signal.savgol_filter, window_length=11, polyorder=3, axis=0
    ),
    "Gaussian": partial(ndimage.gaussian_filter1d, sigma=2, axis=0),
    "rolling median": partial(ndimage.median_filter, size=(9, 1)),
    "windowed sinc": recursive(signal.firwin(31, 0.3)),
    "Chebyshev": partial(
        signal.sosfilt, signal.cheby1(5, 1, 0.4, output="sos"), axis=0
    ),
    "band-stop": butterworth("bandstop", [0.2, 0.5]),
    "low-pass 0.05": butterworth("low", 0.05),
    "a walk's rolling mean": recursive(np.ones(10), [1]),
    "AR 0.5, change over 7": recursive([1, *[0] * 6, -1], [0.5]),
    "an echo after 5": recursive([1, 0, 0, 0, 0, 0.6]),
}
# The kinds whose spectrum is known, so that a tone can be given a set strength.
POLES = {"white": 0, "AR 0.5": 0.5, "AR 0.9": 0.9, "random walk": 1}


def noise(kind, rng, n):
    if kind == "Student's t, 2":
        return rng.standard_t(2, (n, BATCH))
    if kind == "growing variance":
        return rng.normal(0, np.geomspace(1, np.exp(3), n)[:, None], (n, BATCH))
    if kind == "correlated counts":
        return 1.0 * rng.poisson(np.exp(0.4 * noise("AR 0.9", rng, n) - 1))
    white = rng.normal(size=(n + 2 * MARGIN, BATCH))
    return (FILTERS | OTHER_FILTERS)[kind](white)[MARGIN:-MARGIN]


def pvalues(X, seed=0, n_permutations=999, **options):
    test = PermutationSpectrumTest(
        n_permutations=n_permutations, early_stopping=True, random_state=seed, **options
    )
    return test.fit(X).pvalues_


def false_signals(kind, n):
    number = [*KINDS, *OTHER_FILTERS].index(kind)
    rng, group = np.random.default_rng([n, number]), "23 noises"
    found = np.array([pvalues(noise(kind, rng, n), rng) for _ in range(2)])
    if kind in OTHER_FILTERS:
        group = "10 other filters"
    rows = {
        f"{group}, {n} rows": np.mean(found <= 0.05),
        f"{group}, {n} rows (worst)": np.mean(found <= 0.05),
        f"{group}, at alpha = 0.01": np.mean(found <= 0.01),
        f"{group}, at alpha = 0.001": np.mean(found <= 0.001),
    }
    if kind in KINDS:
        remover = IterativeSinusoidRemover(max_signals=0, random_state=rng)
        firsts = np.concatenate(remover.fit(noise(kind, rng, n)).pvalues_)
        rows[f"the remover's first step, {n} rows"] = np.mean(firsts <= 0.05)
        by_paper = pvalues(noise(kind, rng, n), rng, noise="exchangeable")
        rows[f"the paper's test, {n} rows"] = np.mean(by_paper <= 0.05)
    return rows


def faint_tone(kind, n):
    """Add a tone whose periodogram is 2.2 log(10 n) times the noise's."""
    rng = np.random.default_rng([n, KINDS.index(kind), 1])
    frequencies = np.exp(rng.uniform(np.log(6), np.log(n / 2 - 1), BATCH)) / n
    if kind == "1/f":
        levels = 1 / (frequencies * 4 * (n + 2 * MARGIN))
    else:
        levels = np.abs(1 - POLES[kind] * np.exp(2j * np.pi * frequencies)) ** -2
    amplitudes = np.sqrt(4 * 2.2 * np.log(10 * n) * levels / n)
    turns = np.outer(np.arange(n), frequencies) + rng.random(BATCH)
    X = noise(kind, rng, n) + amplitudes * np.sin(2 * np.pi * turns)
    return {"a faint tone found": np.mean(pvalues(X, rng) <= 0.05)}


def table_1(distribution, n, strength, paper):
    rng = np.random.default_rng([n, int(10 * strength)])
    found = [
        pvalues(paper_series(rng, distribution, n, strength), rng, 499)
        for _ in range(4)
    ]
    return {
        f"power on Table 1, {distribution}": np.mean(np.array(found) <= 0.05),
        f"power on Table 1, {distribution}, the paper's": paper,
    }


def has_signal(name, x):
    return {name: pvalues(np.asarray(x)[:, None])[0] <= 0.05}


def simulated_jobs(setting):
    for n in (60, 120, 1000):
        yield from (
            partial(false_signals, kind, n) for kind in [*KINDS, *OTHER_FILTERS]
        )
        yield from (partial(faint_tone, kind, n) for kind in [*POLES, "1/f"])
    for (distribution, n), powers in PAPER.items():
        for strength, paper in zip(LAMBDAS, powers, strict=True):
            yield partial(table_1, distribution, n, strength, paper)
    for kind in ("monthly", "quarterly"):
        for x, _ in series_of(kind):
            if seasonal_pvalue(x, SEASONS[kind]) < 0.001:
                yield partial(has_signal, f"a signal in M3's {kind} seasons", x)


def real_jobs(setting):
    for _, rows, _ in science.records(setting.folder, "no_cycle"):
        x = pd.Series(rows["value"].to_numpy()[:1000])
        yield partial(has_signal, "no cycle, after a rolling mean", x.rolling(7).mean())
        yield partial(has_signal, "no cycle, after a change over 12", x.diff(12))
    rhythm = partial(has_signal, "a signal in heartbeats, pulses, steps, speech")
    for file in ("heartbeats", "pulse"):
        for _, rows, _ in science.records(setting.folder, file):
            yield partial(rhythm, rows["value"])
    for file, _, x, _ in shapes.field_records(setting.folder):
        if file in ("steps", "speech"):
            yield partial(rhythm, x)
