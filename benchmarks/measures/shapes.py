"""The period of any shape: simulations with a known truth, and records of any field."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_permspec import find_cycles

SHAPES = {
    "square": lambda phase: 1.0 * (phase < 0.5),
    "sawtooth": lambda phase: phase,
    "pulse": lambda phase: 1.0 * (phase < 0.1),
    "triangle": lambda phase: np.abs(2 * phase - 1),
    "on-off": lambda phase: 1.0 * (phase < 0.3),
}
NOISES = (0, 0.03, 0.2)


def known_truth(shape, noise, seed):
    """Return a series and its period, which is whole for every other seed."""
    rng = np.random.default_rng([list(SHAPES).index(shape), int(100 * noise), seed])
    period = rng.uniform(12, 90)
    period = period if seed % 2 else round(period)
    phases = (np.arange(int(period * rng.uniform(4, 25))) / period + rng.random()) % 1
    height = 1 if shape == "on-off" else rng.uniform(1, 3)
    return rng.normal(height * SHAPES[shape](phases), noise), period


def judge_truth(shape, noise, seed):
    x, period = known_truth(shape, noise, seed)
    found = find_cycles(x, random_state=0).periods
    return {
        f"{shape}, one right cycle": len(found) == 1
        and abs(found[0] / period - 1) < 0.02
    }


def truth_jobs(setting):
    for case in product(SHAPES, NOISES, range(20)):
        yield partial(judge_truth, *case)


def field_records(folder):
    """Yield each record's file, name, values and period, which is NaN for none."""
    periods = pd.read_csv(folder / "fields" / "periods.csv")
    for file, own in periods.groupby("file"):
        table = pd.read_csv(folder / "fields" / f"{file}.csv.gz").groupby("record")
        for name, period in zip(own["record"], own["period"], strict=True):
            if "organ" not in name:  # Which sounds an octave above its name.
                yield file, name, table.get_group(name)["value"].to_numpy(), period


def judge_field(file, name, x, period):
    result = find_cycles(x, random_state=0)
    found = result.periods
    if np.isnan(period):
        return {f"{file}, no cycle": not len(found)}
    is_right = np.abs(np.concatenate([found, *result.aliases]) / period - 1) < 0.05
    # In a pocket or a bag, the stride may come first.
    is_carried = file == "steps" and ("pocket" in name.lower() or "bag" in name.lower())
    rows = {f"{file}, right": is_right[: None if is_carried else 1].any()}
    return rows | (
        {"speech, a second period": len(found) > 1} if file == "speech" else {}
    )


def field_jobs(setting):
    for record in field_records(setting.folder):
        yield partial(judge_field, *record)


def short_wandering(seed):
    """Return a short series, the period of its wandering cycle, and its kind."""
    rng = np.random.default_rng([7, seed])
    n, wander = rng.choice([48, 72, 96, 144, 300]), rng.choice([0.03, 0.06, 0.1, 0.15])
    kind = ("alone", "beside a season", "near 12")[seed % 3]
    period = 12 if kind == "near 12" else rng.uniform(5, n / 5)
    turns = np.cumsum(rng.normal(1, wander * period**0.5, n)) / period + rng.random()
    cycle = np.exp(rng.choice([0.3, 1, 3, 10]) * np.cos(2 * np.pi * turns))
    noise = lfilter([1], [1, -rng.choice([0, 0.5, 0.9])], rng.normal(size=n))
    x = cycle / cycle.std() + rng.choice([0.1, 0.25, 0.5]) * noise / noise.std()
    if kind == "beside a season":
        x += rng.normal(0, 1.5, 12)[np.arange(n) % 12]
    return x, period, kind


def judge_wandering(seed):
    x, period, kind = short_wandering(seed)
    found = find_cycles(x, random_state=0)
    is_right = np.abs(found.periods / period - 1) < 0.15
    return {
        f"{kind}, found": is_right.any(),
        f"{kind}, called wandering": np.isfinite(found.coherences[is_right]).any(),
    }


def wandering_jobs(setting):
    return (partial(judge_wandering, seed) for seed in range(450))
