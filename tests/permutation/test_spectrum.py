import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_permspec import find_cycles, permutation_spectrum_test, scaled_intensity
from sklearn_permspec._permutation.engine import _SINGLE_ERROR
from sklearn_permspec._permutation.intensity import Spectrum
from sklearn_permspec._utils.numerics import standardize
from sklearn_permspec._utils.series import Sampling
from tests.helpers import direct_intensities

series = st.tuples(st.integers(0, 2**32), st.integers(4, 200), st.booleans())


def draw(seed, n, is_complex):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, n)
    return rng, x + 1j * rng.normal(size=n) if is_complex else x


@given(series, st.integers(1, 4), st.sampled_from([0, 0.3]))
def test_even_times_match_a_direct_sum(case, oversample, share_missing):
    rng, x = draw(*case)
    times = np.cumsum(np.append([0, 1], 1 + (rng.random(len(x) - 2) < share_missing)))
    frequencies, intensities = scaled_intensity(x, times=times, oversample=oversample)
    assert_allclose(intensities, direct_intensities(x, times, frequencies), atol=1e-10)
    assert_allclose(np.abs(frequencies).min(), 1 / (oversample * (times[-1] + 1)))


@given(series, st.integers(1, 4))
def test_uneven_times_match_a_direct_sum_to_the_stated_tolerance(case, oversample):
    rng, x = draw(*case)
    times = np.cumsum(rng.uniform(0.05, 2, len(x)))
    frequencies, intensities = scaled_intensity(x, times=times, oversample=oversample)
    direct = direct_intensities(x, times, frequencies)
    assert_allclose(intensities, direct, rtol=0, atol=1e-5 * max(direct.max(), 1))


@given(series)
def test_squared_intensities_of_a_complex_series_sum_to_n_less_one(case):
    _, x = draw(*case[:2], True)
    frequencies, intensities = scaled_intensity(x)
    assert np.sum(intensities**2) == pytest.approx(len(x) - 1)
    assert np.all(np.diff(frequencies) > 0)


@pytest.mark.parametrize("n", [60, 365, 1009, 8760, 20_000])
@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("freedom", [1, 30])
def test_single_precision_stays_well_inside_the_margin(rng, n, is_even, freedom):
    times = np.arange(n) + (0 if is_even else rng.uniform(-0.4, 0.4, n))
    sampling = Sampling.from_times(times)
    spectrum = Spectrum(sampling, sampling.band((None, None)), 1)
    block = np.column_stack([standardize(x) for x in rng.standard_t(freedom, (16, n))])
    single, double = spectrum.maxima(block.astype(np.float32)), spectrum.maxima(block)
    assert_allclose(single, double, rtol=_SINGLE_ERROR / 5)


@given(series, st.integers(1, 4), st.floats(0, 0.4), st.sampled_from([0, 0.3]))
def test_awkward_lengths_match_a_direct_sum(case, oversample, low, share_missing):
    rng, x = draw(*case)
    grid_index = np.flatnonzero(rng.random(499) >= share_missing)
    times = np.sort(np.concatenate([[0, 1, 498], rng.choice(grid_index, len(x) - 3)]))
    spectrum = Spectrum(
        Sampling.from_times(times * 1.0),
        (low * 499 / 2, 499 / 2),
        oversample,
        is_complex=case[2],
    )
    single = standardize(x).astype(np.complex64 if case[2] else np.float32)
    expected = direct_intensities(x, times, spectrum.frequencies).max()
    assert spectrum.maxima(single[:, None]) == pytest.approx([expected], rel=1e-5)


@pytest.mark.parametrize("highest", [8191, 8193, 30_001])
def test_a_wide_band_matches_a_direct_sum(rng, highest):
    times, x = np.sort(rng.uniform(0, 100, 40)), rng.normal(size=40)
    spectrum = Spectrum(Sampling.from_times(times), (0, highest), 1)
    direct = direct_intensities(x, times, spectrum.frequencies)
    for precision in (np.float32, np.float64):
        found = spectrum.of(standardize(x).astype(precision))
        assert_allclose(found, direct, rtol=0, atol=1e-5 * direct.max())


@pytest.mark.parametrize("search", [permutation_spectrum_test, find_cycles])
def test_too_many_frequencies_are_refused(rng, search):
    times, x = np.sort(rng.uniform(0, 1000, 40)), rng.normal(size=40)
    with pytest.raises(ValueError, match="the limit at uneven times is 5,000,000"):
        search(x, times=times, period_range=(1e-4, None))
