"""How far a peak stands above its noise, against spectra that are known."""

import numpy as np
import pytest

from sklearn_permspec._noise.peaks import _sums_beside, noise_spectrum
from sklearn_permspec._noise.rhythm import strongest_rhythm
from tests.helpers import margin

FREQUENCIES = np.arange(1, 300) / 600
ONES = np.ones(299)
SPECTRA = {
    "white": ONES,
    "red": 1 / (1.81 - 1.8 * np.cos(2 * np.pi * FREQUENCIES)),
    "lobed": 1.05 - np.cos(24 * np.pi * FREQUENCIES),
    "a cliff": np.where(FREQUENCIES < 0.23, 1, 1e-5),
}


@pytest.mark.parametrize("shape", SPECTRA)
def test_noise_is_no_more_surprising_than_it_should_be(rng, shape):
    truth, surprises = SPECTRA[shape], []
    for _ in range(20):
        seen, fresh = rng.exponential(truth, (2, 299))
        surprises += [
            *noise_spectrum(FREQUENCIES, seen, ONES).surprise(FREQUENCIES, fresh)
        ]
    for level in (3, 5):
        chance = np.exp(-level)
        rate = np.mean(np.array(surprises) > level)
        assert chance / 4 < rate < chance + margin(chance, len(surprises))


def test_lines_hardly_raise_the_level(rng):
    powers = rng.exponential(ONES)
    powers[5::40] = 1e4
    levels = noise_spectrum(FREQUENCIES, powers, ONES).level_at(FREQUENCIES)
    assert np.median(levels) == pytest.approx(1, abs=0.3)


def test_an_ordinate_without_weight_has_no_say(rng):
    powers, weights = rng.exponential(ONES), np.where(np.arange(299) % 9, 1, 1e-9)
    low, high = (
        noise_spectrum(FREQUENCIES, np.where(weights < 1, other, powers), weights)
        for other in (1e-3, 1e3)
    )
    assert high.level_at(FREQUENCIES) == pytest.approx(low.level_at(FREQUENCIES), 1e-4)


@pytest.mark.parametrize("width", [1, 4, 30])
def test_sums_beside_match_slices(rng, width):
    values = rng.random(20)
    [before, _], [after, _] = _sums_beside(np.array([values, values]), [width, 5])
    assert before == pytest.approx(
        [values[max(k - width, 0) : k].sum() for k in range(20)]
    )
    assert after == pytest.approx(
        [values[k + 1 : k + 1 + width].sum() for k in range(20)]
    )


def test_a_comb_that_has_been_traced_counts_no_more(rng):
    cycles = np.arange(3, 2000) / 4
    is_tooth = np.abs(cycles / 30 - np.rint(cycles / 30)) < 0.1
    powers = rng.exponential(np.where(is_tooth, 30, 1))
    found = strongest_rhythm(cycles, powers, 1.0, np.empty(0))
    assert found.surprise > 30
    assert is_tooth[found.peak]
    flat = strongest_rhythm(
        cycles, rng.exponential(np.ones(len(cycles))), 1.0, np.empty(0)
    )
    assert flat.surprise < 5
    known = np.outer(30.0 * np.arange(1, 7), [0.99, 0.995, 1, 1.003, 1.007, 1.01])
    assert strongest_rhythm(cycles, powers, 1.0, known.ravel()).surprise < 10
