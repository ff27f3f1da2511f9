"""How often find_cycles reports a cycle that is not there."""

import numpy as np
import pandas as pd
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


def three_time_scales(rng, n):
    poles = 1 - 1 / np.array([3, 50, 1500])
    shocks = rng.normal(size=(3, n + 8000)) * np.sqrt(1 - poles**2)[:, None]
    return sum(lfilter([1], [1, -p], e) for p, e in zip(poles, shocks, strict=True))[
        -n:
    ]


def pink(rng, n):
    """Return a part of a longer series, so that its ends do not meet."""
    transform = np.fft.rfft(rng.normal(size=4 * n))
    return np.fft.irfft(transform / np.sqrt(1 + np.arange(len(transform))))[:n]


def with_scale(scale):
    return lambda rng, n: lfilter([1], [1, -0.5], scale(rng, n) * rng.normal(size=n))


def volatility(pole, size):
    steps = filtered([size * np.sqrt(1 - pole**2)], [1, -pole])
    return lambda rng, n: np.exp(steps(rng, n))


LONG_BACKGROUNDS = {
    "three time scales": three_time_scales,
    "1/f": pink,
    "variance grows": with_scale(lambda rng, n: 10 ** ramp(n)),
    "variance jumps": with_scale(lambda rng, n: 1 + 4 * (ramp(n) > 0.8)),
    "variance wanders": with_scale(volatility(0.99, 0.7)),
    "bursts": with_scale(volatility(0.9, 1.0)),
    "variance has a day": with_scale(lambda rng, n: 1 + 3 * (np.arange(n) % 24 > 16)),
}
# The step and the number of rows.
DATED = {"months": ("MS", 144), "quarters": ("QS", 60), "days": ("D", 1100)}


def has_cycle(rng, background, n):
    hours = np.datetime64("2020-01-01T00") + np.arange(n)
    x = LONG_BACKGROUNDS[background](rng, n)
    return len(find_cycles(x, times=hours, random_state=rng).periods) > 0


def is_changed(rng, background, rows, holidays):
    step, n = DATED[rows]
    x = pd.Series(BACKGROUNDS[background](rng, n), pd.date_range("2005", None, n, step))
    found = find_cycles(x, holidays=holidays, random_state=rng)
    return not np.array_equal(found.adjusted, x)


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


def long_noise(n_series):
    print_row("A cycle in hourly noise", "n = 1500", "n = 15000")
    for name in LONG_BACKGROUNDS:
        print_row(
            name,
            *(repeat(has_cycle, n_series // 2, name, n).mean() for n in (1500, 15000)),
        )


def dated_noise(n_series):
    cells = [(rows, holidays) for rows in DATED for holidays in (None, "US")]
    print_row(
        "Changed at all", *(f"{rows} {holidays or ''}" for rows, holidays in cells)
    )
    for name in ("white", "t(2)", "AR(1), 0.5", "random walk"):
        print_row(
            name, *(repeat(is_changed, n_series // 2, name, *c).mean() for c in cells)
        )


def echoes(n_series):
    print_row("A second cycle beside one", *(f"n = {n}" for n in LENGTHS))
    for kind in ("steady", "evolving"):
        for period in (4, 12, 17):
            trials = (
                repeat(counted_twice, n_series // 5, kind, period, n) for n in LENGTHS
            )
            print_row(f"{kind}, period {period}", *(t.mean() for t in trials))


if __name__ == "__main__":
    run_parts(__doc__, 1000, alarms, long_noise, dated_noise, echoes)
