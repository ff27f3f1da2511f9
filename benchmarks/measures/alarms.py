"""How often find_cycles reports what is not there, in simulated series."""

import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import butter, lfilter, windows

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
SMOOTHED = {
    "Butterworth 4, 0.3": filtered(*butter(4, 0.3)),
    "Butterworth 2, 0.1": filtered(*butter(2, 0.1)),
    "Butterworth 8, 0.5": filtered(*butter(8, 0.5)),
    "Butterworth 6, 0.2": filtered(*butter(6, 0.2)),
    "high-pass": filtered(*butter(4, 0.2, "high")),
    "Gaussian window": filtered(windows.gaussian(25, 3), [1]),
    "moving average of 5": filtered(np.ones(5), [1]),
    "moving average of 12": filtered(np.ones(12), [1]),
}
# The step and the number of rows.
DATED = {"months": ("MS", 144), "quarters": ("QS", 60), "days": ("D", 1100)}
DATED_BACKGROUNDS = ("white", "t(2)", "AR(1), 0.5", "random walk")


def in_noise(rng, name, n):
    found = find_cycles(BACKGROUNDS[name](rng, n), random_state=rng)
    pvalue = found.pvalues.min(initial=1)
    return {
        name: pvalue <= 0.05,
        f"all of those, n = {n}": pvalue <= 0.05,
        "all of those, at alpha 0.01": pvalue <= 0.01,
    }


def in_smoothed_noise(rng, name, n):
    found = find_cycles(SMOOTHED[name](rng, n), random_state=rng)
    return {f"{name}, n = {n}": len(found.periods) > 0}


def in_hours(rng, name, n):
    hours = np.datetime64("2020-01-01T00") + np.arange(n).astype("m8[h]")
    found = find_cycles(LONG_BACKGROUNDS[name](rng, n), times=hours, random_state=rng)
    return {f"hours, {name}": len(found.periods) > 0}


def in_counts(rng, mean, dispersion):
    rates = mean * rng.gamma(1 / dispersion, dispersion, 1000) if dispersion else mean
    days = pd.date_range("2020", periods=1000)
    found = find_cycles(rng.poisson(rates, 1000), times=days, random_state=rng)
    return {
        f"counts of mean {mean}": len(found.periods) > 0,
        f"counts of mean {mean}, a break": len(found.breaks["size"]) > 0,
    }


def changes_dated_noise(rng, name, rows, holidays):
    step, n = DATED[rows]
    x = pd.Series(BACKGROUNDS[name](rng, n), pd.date_range("2005", None, n, step))
    found = find_cycles(x, holidays=holidays, random_state=rng)
    label = f"anything removed, {rows}" + (", holidays" if holidays else "")
    return {label: not np.array_equal(found.adjusted, x)}


def beside_a_cycle(rng, kind, period, n):
    first, last = rng.normal(0, 2, (2, period))[:, np.arange(n) % period]
    season = first if kind == "steady" else first + (last - first) * ramp(n)
    found = find_cycles(season + BACKGROUNDS["AR(1), 0.5"](rng, n), random_state=rng)
    return {f"a second cycle beside one, {kind}": len(found.periods) > 1}


def called_wandering(rng, name, n):
    turns = np.arange(n) / rng.uniform(6, n / 6)
    x = rng.uniform(1, 4) * np.exp(np.sin(2 * np.pi * turns)) + BACKGROUNDS[name](
        rng, n
    )
    coherences = getattr(find_cycles(x, random_state=rng), "coherences", [])
    return {"a steady cycle called wandering": np.isfinite(coherences).any()}


def in_ringing_noise(rng, coherence):
    radius = np.exp(-1 / (20 * coherence))
    x = filtered([1], [1, -2 * radius * np.cos(np.pi / 10), radius**2])(rng, 1000)
    has_cycle = len(find_cycles(x, random_state=rng).periods) > 0
    return {f"noise that rings for {coherence} turns": has_cycle}


def in_another_unit(rng, name, n):
    x = BACKGROUNDS[name](rng, n) + rng.normal(0, 1, 12)[np.arange(n) % 12] + 30
    one, other = (find_cycles(x * unit, random_state=0) for unit in (1, 10))
    is_same = np.allclose(one.adjusted * 10, other.adjusted, rtol=1e-6)
    return {"another answer in another unit": not is_same}


def seeded(trial, number, *settings):
    key = zlib.crc32(repr((trial.__name__, settings)).encode())
    return trial(np.random.default_rng([key, number]), *settings)


def jobs(setting):
    cells = [
        *((100, in_noise, name, n) for name in BACKGROUNDS for n in LENGTHS),
        *((100, in_smoothed_noise, name, n) for name in SMOOTHED for n in (100, 400)),
        *((100, in_hours, name, 1500) for name in LONG_BACKGROUNDS),
        *((20, in_hours, name, 15000) for name in LONG_BACKGROUNDS),
        *((100, in_counts, m, d) for m in (0.02, 0.2, 2, 50) for d in (0, 1)),
        *(
            (50, changes_dated_noise, name, rows, holidays)
            for rows in DATED
            for holidays in (None, "US")
            for name in DATED_BACKGROUNDS
        ),
        *(
            (20, beside_a_cycle, kind, period, n)
            for kind in ("steady", "evolving")
            for period in (4, 12, 17)
            for n in LENGTHS
        ),
        *((10, in_another_unit, name, n) for name in BACKGROUNDS for n in LENGTHS[:2]),
        *(
            (25, called_wandering, name, n)
            for name in DATED_BACKGROUNDS
            for n in (144, 600)
        ),
        *((40, in_ringing_noise, coherence) for coherence in (0.5, 1, 2, 4)),
    ]
    for count, trial, *settings in cells:
        yield from (partial(seeded, trial, k, *settings) for k in range(count))
