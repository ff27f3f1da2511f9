"""Record the results of some hundreds of seeded fits, or compare them with a record.

A change that should alter no result is checked by recording before it and comparing
after it. The fits are simulated, and cover each estimator, kind of time and option.
"""

import argparse
import pickle
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from simulation import coloured_noise

from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleFeatures,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    find_cycles,
    permutation_spectrum_test,
)

NOISES = ("white", "AR(1), 0.9", "random walk")
SIGNALS = ("none", "tones", "spikes", "wandering", "growing")
TIMES = ("rows", "days", "months", "gaps", "uneven")


def simulated(signal, noise, kind):
    """Return a series, its times and a covariate."""
    rng = np.random.default_rng([SIGNALS.index(signal), NOISES.index(noise)])
    n = {"days": 800, "months": 120}.get(kind, 300)
    t = np.sort(rng.uniform(0, n, n)) if kind == "uneven" else np.arange(n)
    turns = t / 23 + rng.normal(0, 0.015, n).cumsum()
    covariate = rng.normal(size=n)
    x = coloured_noise(rng, noise, n) + covariate / 2
    x += {
        "none": 0,
        "tones": 3 * np.sin(2 * np.pi * t / 12) + 2 * np.sin(2 * np.pi * t / 5.3),
        "spikes": 6.0 * (t % 7 < 1) + 8 * (t > 0.7 * n),
        "wandering": np.exp(2.5 * np.sin(2 * np.pi * turns)),
        "growing": (60 + t / 2) * (1 + 0.2 * np.sin(2 * np.pi * t / 12)),
    }[signal]
    if kind == "gaps":
        x[rng.random(n) < 0.2] = np.nan
    if kind == "days":
        return x, np.datetime64("2020-01-06") + t.astype("m8[D]"), covariate
    if kind == "months":
        return x, np.datetime64("2000-01") + t.astype("m8[M]"), covariate
    return x, t, covariate


def tested(x, times, covariate, **options):
    result = permutation_spectrum_test(
        x, times=times, n_permutations=199, random_state=0, **options
    )
    return result.pvalue, result.intensities, result.null_distribution


def searched(x, times, covariate, has_covariate=False):
    given = covariate if has_covariate else None
    found = find_cycles(x, times=times, covariates=given, random_state=0)
    return found.periods, found.pvalues, found.adjusted, found.anomaly_scores


def removed(x, times, covariate, kind, **options):
    remover = kind(random_state=0, **options).fit(x[:-20, None], times=times[:-20])
    adjusted = remover.transform(x[:, None], times=times)
    return remover.periods_[0], remover.pvalues_[0], adjusted


def forecast(x, times, covariate):
    rows = np.flatnonzero(~np.isnan(x))[:-20]
    X, fitted = covariate[:, None], {"y": x[rows], "times": times[rows]}
    model = CycleAdjustedRegressor().fit(X[rows], **fitted)
    features = CycleFeatures(random_state=0).fit(X[rows], **fitted)
    return model.predict(X, times=times), features.transform(X, times=times)


FITS = {
    "test": (tested, {"noise": "exchangeable"}),
    "test, auto": (tested, {"noise": "auto"}),
    "sinusoids": (removed, {"kind": IterativeSinusoidRemover, "max_signals": 4}),
    "cycles": (searched, {}),
    "cycles, covariate": (searched, {"has_covariate": True}),
    "cycle remover": (removed, {"kind": IterativeCycleRemover, "detrend": True}),
    "forecast": (forecast, {}),
}


def run(name, *case):
    function, options = FITS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*simulated(*case), **options)


def is_same(now, before):
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-6, 1e-6, equal_nan=True)
        for a, b in zip(now, before, strict=True)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="written if absent, else compared")
    parser.add_argument("--only", choices=FITS, nargs="+", default=list(FITS))
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    file, cases = given.file, list(product(given.only, SIGNALS, NOISES, TIMES))
    results = Parallel(given.jobs)(delayed(run)(*case) for case in cases)
    if not file.exists():
        file.write_bytes(pickle.dumps(dict(zip(cases, results, strict=True))))
        return 0
    before = pickle.loads(file.read_bytes())
    pairs = zip(cases, results, strict=True)
    changed = [case for case, now in pairs if not is_same(now, before[case])]
    print(*changed, f"{len(changed)} of {len(cases)} fits changed", sep="\n")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main())
