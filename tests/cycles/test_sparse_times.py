"""A few dozen nights in some years, with many cycles between one and the next."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_permspec._numerics.cycles.clocks.catalogue import Search
from sklearn_permspec._numerics.cycles.search.scan import LineScan
from sklearn_permspec._numerics.sampling import Sampling
from tests.helpers import cycles, margin

RANGE = (0.2, 1.2)


def nights(rng, n=55, spread=0.08):
    days = rng.choice(np.add.outer(365 * np.arange(3), np.arange(90)).ravel(), n, False)
    return np.sort(days + rng.normal(0, spread, n))


def sawtooth(turns):
    return np.interp(turns % 1, [0, 0.15, 1], [1, 0, 1])


def test_a_sawtooth_is_found_though_its_errors_are_far_too_small(rng):
    n_right = 0
    for period in rng.uniform(0.3, 0.8, 12):
        times = nights(rng)
        x = sawtooth(times / period) + rng.normal(0, 0.05, 55)
        errors = 10 ** rng.uniform(-4, -2, 55)
        found = cycles(
            x, times=times, errors=errors, period_range=RANGE, n_permutations=199
        )
        n_right += np.any(
            np.abs(1 / found.periods[:1] - 1 / period) < 1 / np.ptp(times)
        )
    assert n_right >= 11


def test_times_that_cannot_tell_periods_apart_give_aliases(rng):
    times = nights(rng, spread=0.002)
    x = np.sin(2 * np.pi * times / 0.6) + rng.normal(0, 0.2, 55)
    found = cycles(x, times=times, period_range=RANGE)
    frequencies = 1 / np.array([found.periods[0], *found.aliases[0]])
    assert np.abs(frequencies - 1 / 0.6).min() < 1e-3
    # A whole number of cycles a day away, or half of that.
    assert_allclose(6 * frequencies, np.rint(6 * frequencies), atol=0.02)
    assert "aliases: period" in repr(found)


def test_visits_on_scattered_days(rng):
    days = np.sort(rng.choice(900, 70, replace=False))
    x = sawtooth(days / 9.3) + rng.normal(0, 0.05, 70)
    found = cycles(
        x, times=np.datetime64("2020-01-01") + days, time_unit="D", period_range=(3, 50)
    )
    assert found.periods == pytest.approx([9.3], abs=0.01)


def test_noise_seldom_holds_a_cycle(rng):
    def has_cycle():
        errors = rng.lognormal(0, 0.7, 40)
        options = {"period_range": (0.8, 3), "alpha": 0.05, "n_permutations": 99}
        return (
            len(
                cycles(
                    rng.normal(0, errors),
                    times=nights(rng, 40),
                    errors=errors,
                    **options,
                ).periods
            )
            > 0
        )

    assert np.mean([has_cycle() for _ in range(50)]) < 0.05 + margin(0.05, 50)


def test_direct_sums_give_the_statistic_of_the_fft(rng):
    times = nights(rng)
    scan = LineScan(Search(Sampling.from_times(times - times[0]), None, (0.5, 5), None))
    block = rng.normal(size=(55, 20)) / 55**0.5
    assert_allclose(
        scan.maxima(block.astype(np.float32)), scan.maxima(block), rtol=1e-5
    )
