"""Cycles that pause, on real records, and cycles that never do, in simulations."""

from functools import partial

import numpy as np

from sklearn_permspec import find_cycles

from .science import records
from .shapes import field_records


def judge_pause(kind, x, period):
    """Put quiet noise in place of the middle third."""
    x, start, stop = x.astype(float), len(x) // 3, 2 * len(x) // 3
    quiet = np.random.default_rng(0).normal(size=stop - start)
    x[start:stop] = np.median(x) + 0.05 * x.std() * quiet
    found = find_cycles(x, random_state=0)
    # A walk may be found by its stride, as it may without a pause.
    periods = np.concatenate([found.periods[:1], *found.aliases[:1]])
    is_right = np.any(np.abs(periods / period - 1) < 0.05)
    turns = np.concatenate([[], *found.turns])
    is_quiet = not np.any((turns > start + period) & (turns < stop - period))
    return {f"{kind}, right and no turn in the pause": is_right and is_quiet}


def pause_jobs(setting):
    for name, rows, period in records(setting.folder, "heartbeats"):
        if name.startswith("10s"):
            yield partial(judge_pause, "heartbeats", rows["value"].to_numpy(), period)
    for file, _, x, period in field_records(setting.folder):
        if file == "steps":
            yield partial(judge_pause, "walks", x, period)


def judge_unbroken(wander, seed):
    rng = np.random.default_rng([int(1000 * wander), seed])
    period, n = rng.uniform(12, 60), rng.integers(400, 1500)
    turns = np.cumsum(rng.normal(1, wander * period**0.5, n)) / period
    x = np.sin(2 * np.pi * turns) + rng.random() * np.sin(4 * np.pi * turns + seed)
    found = find_cycles(rng.normal(x, rng.choice([0.1, 0.3, 1])), random_state=0)
    name = "a wandering cycle" if wander else "a steady cycle"
    return {
        f"{name}, a second episode": len(found.episodes["end"]) > len(found.periods)
    }


def unbroken_jobs(setting):
    for wander in (0, 0.01, 0.02, 0.04, 0.08):
        for seed in range(30):
            yield partial(judge_unbroken, wander, seed)
