"""The periods of variable stars, beside Astropy's periodogram."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle

from sklearn_permspec import find_cycles

from .science import records

BINARIES = ("EC", "ESD", "ED")
RANGES = dict.fromkeys(BINARIES, (0.2, 50)) | {"M": (30, 1000)}
N_THINNED = 30


class Star(NamedTuple):
    kind: str
    period: float
    days: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    @property
    def period_range(self):
        return RANGES.get(self.kind, (0.2, 1.2))

    def search(self):
        options = {"period_range": self.period_range, "random_state": 0}
        return find_cycles(self.values, times=self.days, errors=self.errors, **options)

    def astropy_period(self, n_terms=1):
        periodogram = LombScargle(self.days, self.values, self.errors, nterms=n_terms)
        highest, lowest = 1 / np.array(self.period_range)
        frequencies, powers = periodogram.autopower(
            minimum_frequency=lowest, maximum_frequency=highest
        )
        return 1 / frequencies[np.argmax(powers)]

    def is_among(self, periods):
        periods = np.array(periods, dtype=float)
        if self.kind == "M":
            return np.any(np.abs(periods / self.period - 1) <= 0.05)
        if self.kind == "RRAB":  # Its catalogue's periods are rounded.
            return np.any(np.abs(periods - self.period) <= 0.006)
        return np.any(np.abs(1 / periods - 1 / self.period) < 1 / np.ptp(self.days))


def surveyed(folder):
    for name, rows, period in records(folder, "light_curves"):
        columns = (rows[c].to_numpy() for c in ("time", "value", "error"))
        yield Star(name.split(":")[0], period, *columns)


def sparse(folder):
    truths = pd.read_csv(folder / "rr_lyrae_periods.csv", index_col="star")["period"]
    for star, rows in pd.read_csv(folder / "rr_lyrae.csv.gz").groupby("star"):
        columns = (rows[c].to_numpy() for c in ("day", "magnitude", "error"))
        yield Star("SDSS", truths[star], *columns)


def thinned(folder):
    """Keep so few nights that wrong periods are common enough to judge the aliases."""
    rng = np.random.default_rng(0)
    for star in sparse(folder):
        rows = np.sort(rng.permutation(len(star.days))[:N_THINNED])
        yield Star("SDSS, 30 nights", star.period, *(c[rows] for c in star[2:]))


def judge(star, has_peers):
    found, kind = star.search(), star.kind
    group = "binaries" if kind in BINARIES else kind
    listed = [*found.periods[:1], *(found.aliases[0] if found.aliases else [])]
    rows = {
        f"{kind}, right first": star.is_among(found.periods[:1]),
        f"{group}, first or an alias": star.is_among(listed),
        f"{group}, a second cycle": len(found.periods) > 1,
    }
    for n_terms in (1, 4)[: has_peers * (1 + (not kind.startswith("SDSS")))]:
        is_right = star.is_among([star.astropy_period(n_terms)])
        rows[f"{kind}, right by Astropy, {n_terms} terms"] = is_right
    return rows


def jobs(setting):
    for source in (surveyed, sparse, thinned):
        for star in source(setting.folder):
            yield partial(judge, star, setting.has_peers)


def correlated(kernel, memory):
    def draw(rng, star):
        covariance = kernel(np.abs(np.subtract.outer(star.days, star.days)) / memory)
        factor = np.linalg.cholesky(covariance + 1e-8 * np.eye(len(covariance)))
        return 5 * np.median(star.errors) * factor @ rng.normal(size=len(factor))

    return draw


NOISES = {
    "white": lambda rng, star: 0,
    "smooth": correlated(lambda x: np.exp(-(x**2) / 2), 50),
    **{
        f"damped walk of {m} days": correlated(lambda x: np.exp(-x), m)
        for m in (1, 30, 300)
    },
}


def has_cycle(star, name, seed):
    rng = np.random.default_rng(seed)
    values = 12 + NOISES[name](rng, star) + rng.normal(0, star.errors)
    return {name: len(star._replace(values=values).search().periods) > 0}


def has_cycle_if_shuffled(star, seed):
    rows = np.random.default_rng(seed).permutation(len(star.days))
    shuffled = star._replace(values=star.values[rows], errors=star.errors[rows])
    return {"shuffled RR Lyrae": len(shuffled.search().periods) > 0}


def alarm_jobs(setting):
    for seed, star in enumerate(list(sparse(setting.folder)) * 3):
        yield partial(has_cycle_if_shuffled, star, seed)
    stars = [*surveyed(setting.folder), *list(sparse(setting.folder))[::2]]
    for k, name in enumerate(NOISES):
        for number, star in enumerate(stars):
            yield partial(has_cycle, star, name, [k, number])
