"""Ratios of time, each to a peer or to another size in the same run."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from simulation import time_and_memory, timed
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.tsa.seasonal import STL

from sklearn_permspec import (
    CycleAdjustedRegressor,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PermutationSpectrumTest,
)

from . import dated, stars
from .business import read_retail
from .competition import series_of

HOURLY = ("bike_dc_users", "melbourne_bourke", "valencia_no2", "valencia_o3")
MONTHS = """
rng = np.random.default_rng(0)
X = rng.normal(0, 2, (12, {k}))[np.arange(96) % 12] + rng.normal(size=(96, {k}))
IterativeCycleRemover(random_state=0).fit(X)
"""
MINUTES = """
t = np.arange({n})
rng = np.random.default_rng(0)
day = np.exp(np.sin(2 * np.pi * t / 1440))
x = day * (1 + 0.5 * (t // 1440 % 7 > 4)) + rng.normal(size={n})
x += rng.normal(0, 0.01, {n}).cumsum()
times = np.datetime64("2020-01-06T00:00") + t.astype("m8[m]")
found = find_cycles(x, times=times, random_state=0)
assert sorted(found.periods)[:2] == [1440, 10080], found
"""
BAND = """
rng = np.random.default_rng(0)
t = np.sort(rng.uniform(0, 1000, 200))
x = rng.normal(2 * np.sin(2 * t))
{search}(x, times=t, period_range=({shortest}, None), random_state=0)
"""


def seconds_to_fit(X, n_jobs=1):
    return timed(IterativeCycleRemover(random_state=0, n_jobs=n_jobs).fit, X)[1]


def ratio_of(ours, theirs):
    """Time two calls in turn, and compare their best, since the machine is shared."""
    first, second = np.min([(ours(), theirs()) for _ in range(3)], axis=0)
    return first / second


def m3_panel(n_rows, count):
    long = [x[:n_rows] for x, _ in series_of("monthly") if len(x) >= n_rows]
    return np.column_stack(long[:count])


def retail_panel(folder):
    table = read_retail(folder, "reported").dropna().to_numpy()
    return np.hstack([table[k : k + 96] for k in range(0, len(table) - 96, 24)])


def panel(name, X):
    def by_stl():
        return timed(lambda: [STL(x, period=12, robust=True).fit() for x in X.T])[1]

    return {
        f"panel of {name}, to robust STL": ratio_of(partial(seconds_to_fit, X), by_stl)
    }


def columns():
    X = np.tile(m3_panel(96, 750), 2)  # About ten seconds on one core.
    seconds_to_fit(X[:, :50], 2)  # Which starts the processes.
    alone, tenths, shared = [], [], []
    for _ in range(3):
        alone.append(seconds_to_fit(X))
        shared.append(seconds_to_fit(X, 2))
        tenths.append(np.mean([seconds_to_fit(X[:, k::10]) for k in range(10)]))
    return {
        "ten times the columns": min(alone) / min(tenths),
        "one core to two, later fits": min(alone) / min(shared),
    }


def choice_of_null(n):
    X = np.random.default_rng(0).normal(size=(n, 100))
    red = lfilter([1], [1, -0.9], X, axis=0)

    def seconds(table, noise):
        return timed(PermutationSpectrumTest(noise=noise).fit, table)[1]

    paper = partial(seconds, X, "exchangeable")
    return {
        f"{name} columns, to the paper's test (worst)": ratio_of(
            partial(seconds, table, "auto"), paper
        )
        for name, table in (("white", X), ("red", red))
    }


def walks():
    X = np.random.default_rng(0).normal(size=(200, 100))
    auto, paper = (IterativeSinusoidRemover(noise=n) for n in ("auto", "exchangeable"))
    ratio = ratio_of(
        lambda: timed(auto.fit, X.cumsum(axis=0))[1], lambda: timed(paper.fit, X)[1]
    )
    return {"random walks, to white columns": ratio}


def band(name):
    few, many = (
        np.array(time_and_memory(BAND.format(search=name, shortest=shortest)))
        for shortest in (0.1, 0.01)
    )
    rows = (f"ten times the band, {name}", f"ten times the band, {name}, memory")
    return dict(zip(rows, many / few, strict=True))


def features():
    rng, days = np.random.default_rng(0), pd.date_range("2015", periods=3000)
    X = pd.DataFrame(rng.normal(size=(3000, 150)), days).rename(columns=str)
    y = rng.normal(X.iloc[:, :5].sum(axis=1) + (days.day_of_week > 4))

    def seconds(count):
        return timed(CycleAdjustedRegressor().fit, X.iloc[:, :count], y)[1]

    return {
        f"{10 * k} features, to {k}": ratio_of(
            partial(seconds, 10 * k), partial(seconds, k)
        )
        for k in (5, 15)
    }


def shared(make):
    rng, name = np.random.default_rng(0), make.__name__
    X = rng.normal(np.sin(np.arange(150) / 2)[:, None], size=(150, 300))

    def seconds(count, shared=True):
        return timed(make(shared=shared, random_state=0).fit, X[:, :count])[1]

    few = partial(seconds, 30)
    return {
        f"{name}, shared to alone": ratio_of(few, partial(few, False)),
        f"{name}, ten times the shared columns": ratio_of(partial(seconds, 300), few),
    }


def long_columns(folder):
    x = dated.load(folder, "valencia_o3").to_numpy()
    X = np.column_stack([np.roll(x, 1000 * k)[:15_000] for k in range(30)])
    ratio = ratio_of(partial(seconds_to_fit, X), partial(seconds_to_fit, X, 2))
    return {"one core to two, long columns": ratio}


def columns_memory():
    few, many = (time_and_memory(MONTHS.format(k=k))[1] for k in (200, 2000))
    return {"ten times the columns, memory": many / few}


def rows():
    small, large = (
        np.array(time_and_memory(MINUTES.format(n=n))) for n in (10**5, 10**6)
    )
    names = ("ten times the rows", "ten times the rows, memory")
    return dict(zip(names, large / small, strict=True))


def hours(folder, name):
    past, future = dated.split(dated.load(folder, name))
    ratio = ratio_of(
        partial(seconds_to_fit, past.to_frame()),
        lambda: timed(dated.by_mstl, past, future)[1],
    )
    return {"years of hours, to MSTL (geometric)": ratio}


def ragged(folder):
    rng = np.random.default_rng(0)
    taxi, ozone = (dated.load(folder, name) for name in ("nyc_taxi", "valencia_o3"))
    shop = taxi.between_time("08:00", "17:00")
    shop = shop[(rng.random(367) > 0.05)[shop.index.day_of_year]]
    shop.index += pd.to_timedelta(rng.integers(-420, 421, len(shop)), "s")
    gappy = ozone[(rng.random(len(ozone)) > 0.2)[np.arange(len(ozone)) // 3]]
    cases = {
        "late stamps in opening hours": (shop, taxi),
        "a fifth missing": (gappy, ozone),
    }
    return {
        f"{name}, to a tidy record": ratio_of(
            partial(seconds_to_fit, odd.to_frame()),
            partial(seconds_to_fit, whole.iloc[: len(odd)].to_frame()),
        )
        for name, (odd, whole) in cases.items()
    }


def star(one):
    ratio = ratio_of(lambda: timed(one.search)[1], lambda: timed(one.astropy_period)[1])
    kind = "binaries" if one.kind in stars.BINARIES else one.kind
    return {f"{kind}, to Astropy (median)": ratio}


def grid():
    X, alphas = m3_panel(120, 20), [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]

    def search(alphas, memory=None):
        remover = IterativeCycleRemover(memory=memory, random_state=0)
        folds = TimeSeriesSplit(3, test_size=12)
        return timed(GridSearchCV(remover, {"alpha": alphas}, cv=folds).fit, X)[1]

    def with_memory():
        with tempfile.TemporaryDirectory() as folder:
            return search(alphas, folder)

    largest = partial(search, alphas[-1:])
    return {
        "eight alphas, to the largest": ratio_of(partial(search, alphas), largest),
        "eight alphas with memory, to the largest": ratio_of(with_memory, largest),
    }


def jobs(setting):
    yield partial(panel, "M3", m3_panel(96, 200))
    yield from (grid, columns, columns_memory, rows)
    yield from (walks, features)
    yield from (partial(band, n) for n in ("permutation_spectrum_test", "find_cycles"))
    for make in (IterativeSinusoidRemover, IterativeCycleRemover):
        yield partial(shared, make)
    for n in (60, 240, 1000):
        yield partial(choice_of_null, n)
    if folder := setting.folder:
        yield partial(panel, "retail", retail_panel(folder))
        yield from (partial(hours, folder, name) for name in HOURLY)
        yield from (partial(ragged, folder), partial(long_columns, folder))
        some = [*list(stars.surveyed(folder))[::3], *list(stars.sparse(folder))[::10]]
        yield from (partial(star, one) for one in some if one.kind != "M")
