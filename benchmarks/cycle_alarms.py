"""How often find_cycles reports a cycle that is not there."""

import numpy as np
from scipy.signal import lfilter
from simulation import print_row, repeat, run_parts

from sklearn_permspec import find_cycles

LENGTHS = (48, 144, 1000)


def filtered(moving, recursive):
    return lambda rng, n: lfilter(moving, recursive, rng.normal(size=n + 200))[200:]


def ramp(n):
    return np.arange(n) / n


BACKGROUNDS = {
    "white": lambda rng, n: rng.normal(size=n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    **{f"AR(1), {phi}": filtered([1], [1, -phi]) for phi in (-0.6, 0.5, 0.9)},
    **{f"MA(1), {theta}": filtered([1, theta], [1]) for theta in (-0.6, 0.6)},
    "AR(2), 1.0, -0.5": filtered([1], [1, -1.0, 0.5]),
    "random walk": filtered([1], [1, -1]),
    "walk under noise": lambda rng, n: (
        rng.normal(size=n).cumsum() + rng.normal(0, 2, n)
    ),
    "smooth trend": lambda rng, n: (
        rng.normal(0, 0.1, n).cumsum().cumsum() + rng.normal(size=n)
    ),
    "level shift": lambda rng, n: (
        rng.normal(size=n) + 5 * (ramp(n) > rng.uniform(0.2, 0.8))
    ),
    "growth": lambda rng, n: np.exp(3 * ramp(n) + rng.normal(0, 0.05, n)),
    "growth, added noise": lambda rng, n: 10 * np.exp(3 * ramp(n)) + rng.normal(size=n),
    "sparse counts": lambda rng, n: rng.poisson(0.3, n),
}


def first_pvalue(rng, background, n):
    found = find_cycles(BACKGROUNDS[background](rng, n), random_state=rng)
    return found.pvalues.min() if len(found.periods) else 1.0


def counted_twice(rng, kind, period, n):
    first, last = rng.normal(0, 2, (2, period))[:, np.arange(n) % period]
    season = first if kind == "steady" else first + (last - first) * ramp(n)
    x = season + BACKGROUNDS["AR(1), 0.5"](rng, n)
    return len(find_cycles(x, random_state=rng).periods) > 1


def alarms(n_series):
    print_row("alpha, n", *(f"{alpha}, {n}" for alpha in (0.05, 0.01) for n in LENGTHS))
    for name in BACKGROUNDS:
        pvalues = [repeat(first_pvalue, n_series, name, n) for n in LENGTHS]
        print_row(name, *(np.mean(p <= a) for a in (0.05, 0.01) for p in pvalues))


def echoes(n_series):
    print_row("A second cycle beside one", *(f"n = {n}" for n in LENGTHS))
    for kind in ("steady", "evolving"):
        for period in (4, 12, 17):
            trials = (
                repeat(counted_twice, n_series // 5, kind, period, n) for n in LENGTHS
            )
            print_row(f"{kind}, period {period}", *(t.mean() for t in trials))


if __name__ == "__main__":
    run_parts(__doc__, 1000, alarms, echoes)
