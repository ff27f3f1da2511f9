"""The periods of sparsely observed variable stars, beside Astropy's periodogram.

The folder holds rr_lyrae.csv.gz, with the columns "star", "day", "magnitude" and
"error", and rr_lyrae_periods.csv, with "star" and "period". A period is right if its
frequency is within one over the record's span of the published one.
"""

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle
from joblib import Parallel, delayed
from simulation import print_row, run_on_folder, timed

from sklearn_permspec import find_cycles

PERIOD_RANGE = (0.2, 1.2)
N_SHUFFLES, N_THINNED = 6, 30


def stars_in(folder):
    truths = pd.read_csv(folder / "rr_lyrae_periods.csv", index_col="star")["period"]
    for star, rows in pd.read_csv(folder / "rr_lyrae.csv.gz").groupby("star"):
        yield truths[star], *(rows[c].to_numpy() for c in ("day", "magnitude", "error"))


def search(days, values, errors, seed=0):
    return find_cycles(
        values, times=days, errors=errors, period_range=PERIOD_RANGE, random_state=seed
    )


def astropy_period(days, values, errors):
    frequencies, powers = LombScargle(days, values, errors).autopower(
        minimum_frequency=1 / PERIOD_RANGE[1], maximum_frequency=1 / PERIOD_RANGE[0]
    )
    return 1 / frequencies[np.argmax(powers)]


def judge(truth, days, values, errors):
    def holds(periods):
        return np.any(np.abs(1 / np.array(periods) - 1 / truth) < 1 / np.ptp(days))

    peer, peer_seconds = timed(astropy_period, days, values, errors)
    found, seconds = timed(search, days, values, errors)
    aliases = found.aliases[0] if found.aliases else []
    return {
        "Astropy is right": holds([peer]),
        "first period is right": holds(found.periods[:1]),
        "or else an alias is": holds(aliases) and not holds(found.periods[:1]),
        "no cycle": not len(found.periods),
        "a second cycle": len(found.periods) > 1,
        "has aliases": bool(aliases),
        "time to Astropy": seconds / peer_seconds,
    }


def periods(folder):
    table = pd.DataFrame([judge(*star) for star in stars_in(folder)])
    print_row(f"{len(table)} stars", "mean", "most")
    for name, column in table.astype(float).items():
        print_row(name, column.mean(), *[column.max()] * name.startswith("time"))


def thinned(folder):
    """Keep so few nights that wrong periods are common enough to judge the aliases."""
    rng, jobs = np.random.default_rng(0), []
    for truth, *columns in list(stars_in(folder)) * N_SHUFFLES:
        rows = np.sort(rng.permutation(len(columns[0]))[:N_THINNED])
        jobs.append(delayed(judge)(truth, *(column[rows] for column in columns)))
    table = pd.DataFrame(Parallel(-1)(jobs)).iloc[:, :-1]
    print_row(f"{len(table)} times {N_THINNED} nights", "mean")
    for name, column in table.items():
        print_row(name, column.mean())


def has_cycle_when_shuffled(seed, days, values, errors):
    order = np.random.default_rng(seed).permutation(len(days))
    return len(search(days, values[order], errors[order], seed).periods) > 0


def alarms(folder):
    stars = [star[1:] for star in stars_in(folder)] * N_SHUFFLES
    jobs = (delayed(has_cycle_when_shuffled)(k, *star) for k, star in enumerate(stars))
    print_row(f"A cycle in {len(stars)} shuffles", np.mean(Parallel(-1)(jobs)))


if __name__ == "__main__":
    run_on_folder(__doc__, periods, thinned, alarms)
