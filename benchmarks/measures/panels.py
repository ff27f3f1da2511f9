"""shared=True, on simulated tables and on three real panels."""

import time
from functools import partial

import numpy as np
import pandas as pd

from sklearn_permspec import (
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    permutation_spectrum_test,
)

N_RUNS = 200
# The rows that are used, and those of them that are held out.
PANELS = {"hospital": (48, 12), "trips": (20, 4), "shops": (48, 12)}


def judge_week(seed):
    rng = np.random.default_rng(seed)
    week, days = rng.normal(size=7), pd.date_range("2024", periods=70)
    week = np.tile(0.3 * (week - week.mean()) / week.std(), 10)[:, None]
    X = pd.DataFrame(week + rng.normal(size=(70, 20)), days).rename(columns=str)
    remover = IterativeCycleRemover(shared=True, random_state=seed).fit(X)
    return {
        "a faint week, found": all(7 in periods for periods in remover.periods_),
        "a faint week, left": np.std(remover.reconstruct(days) - week) / 0.3,
    }


def judge_tones(seed):
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform([0.03, 0.22], [0.2, 0.47])
    turns = np.arange(150)[:, None, None] * frequencies + rng.random((30, 2))
    X = 0.3 * np.sin(2 * np.pi * turns).sum(axis=2) + rng.normal(size=(150, 30))
    remover = IterativeSinusoidRemover(shared=True, random_state=seed).fit(X)
    return {"two faint tones, counted": np.all(remover.n_signals_ == 2)}


def judge_noise(kind, seed):
    rng = np.random.default_rng(seed)
    n, size = rng.choice([60, 120, 240]), rng.choice([0.1, 0.3, 1])
    X, common = rng.normal(size=(n, 20)), rng.normal(size=(n, 1))
    X = {
        "shared white noise": X + 2 * size * common,
        "a shared walk": X + size * common.cumsum(axis=0),
        "their own walks": X + size * rng.normal(size=X.shape).cumsum(axis=0),
    }[kind]
    given = {"shared": True, "random_state": seed}
    test = permutation_spectrum_test(X, n_permutations=199, **given)
    rows = {f"alarms in {kind}, test": test.pvalue <= 0.05}
    for name, make in (
        ("sinusoids", IterativeSinusoidRemover),
        ("cycles", IterativeCycleRemover),
    ):
        rows[f"alarms in {kind}, {name}"] = make(**given).fit(X).n_signals_.any()
    return rows


def simulated_jobs(setting):
    for seed in range(N_RUNS):
        yield partial(judge_week, seed)
        yield partial(judge_tones, seed)
        for kind in ("shared white noise", "a shared walk", "their own walks"):
            yield partial(judge_noise, kind, seed)


def read_panel(folder, name):
    n_rows, n_held = PANELS[name]
    path = folder / "panels" / f"{name}.csv.gz"
    table = pd.read_csv(path, index_col="time", parse_dates=True)[-n_rows:]
    table = table.loc[:, (table > 0).all()].iloc[:, :150]
    return table[:-n_held], table[-n_held:]


def judge_panel(folder, name):
    (past, future), spreads, seconds = read_panel(folder, name), [], []
    for shared in (True, False):
        start = time.perf_counter()
        remover = IterativeCycleRemover(shared=shared, random_state=0).fit(past)
        seconds.append(time.perf_counter() - start)
        ratios = remover.transform(future).std(axis=0) / future.to_numpy().std(axis=0)
        spreads.append(np.exp(np.log(ratios).mean()))
    return {
        f"{name}, spread left": spreads[0],
        f"{name}, spread to that without": spreads[0] / spreads[1],
        f"{name}, time to that without": seconds[0] / seconds[1],
    }


def real_jobs(setting):
    for name in PANELS:
        yield partial(judge_panel, setting.folder, name)
