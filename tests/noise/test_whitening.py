import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, solve_triangular
from statsmodels.tsa.arima_process import arma_acovf

from sklearn_permspec._noise.family import plain_family, resonant_family
from sklearn_permspec._noise.local import SeasonalMA
from sklearn_permspec._noise.model import NoiseModel, outlying_parts
from sklearn_permspec._noise.variants import UnevenNoiseModel, WhittleNoiseModel
from sklearn_permspec._noise.whitening import Arma, Decay, TimeGrid
from sklearn_permspec._utils.series import Sampling
from tests.helpers import autoregression, sine


@pytest.mark.parametrize(
    "shape", [(0.9, 0, 0, 0), (-0.5, 0, 0.4, 2), (1.0, -0.5, -0.3, 0.5)]
)
@pytest.mark.parametrize("missing", [[], [5, 6, 7, 20, 22]])
@pytest.mark.parametrize("has_errors", [False, True])
def test_whitening_is_that_of_a_cholesky_factor(rng, shape, missing, has_errors):
    a1, a2, theta, error = shape
    grid_index = np.delete(np.arange(40), missing)
    variances = rng.uniform(0.2, 3, len(grid_index)) if has_errors else None
    covariance = arma_acovf([1, -a1, -a2], [1, theta], 40)[
        abs(grid_index - grid_index[:, None])
    ]
    covariance += error * np.eye(len(grid_index)) * (variances if has_errors else 1)
    identity = np.eye(len(grid_index))
    exact = solve_triangular(cholesky(covariance, lower=True), identity, lower=True)

    arma = Arma(np.array([shape], dtype=float), TimeGrid(1.0, grid_index, variances))
    assert_allclose(arma.whiten(identity)[:, 0].T, exact, atol=1e-6)
    assert_allclose(arma.transpose(identity[:, None])[:, 0], exact, atol=1e-6)
    x = rng.normal(size=len(grid_index))
    assert_allclose(arma.whiten_one(x), exact @ x, atol=1e-5)
    assert_allclose(arma.transpose_one(x), x @ exact, atol=1e-5)
    assert arma.log_determinants[0] == pytest.approx(
        np.linalg.slogdet(covariance)[1], abs=1e-5
    )


def uneven_grid(times):
    return TimeGrid.from_sampling(Sampling.from_times(times), None, is_even=False)


@pytest.mark.parametrize("is_smooth", [False, True])
@pytest.mark.parametrize("apart", [0, 1e-12, 0.1])
def test_uneven_whitening_is_that_of_the_matern_kernel(rng, is_smooth, apart):
    visits = rng.uniform(0.5, 4, 20).cumsum()
    times = np.sort(np.concatenate([visits, visits[::2] + apart, visits[::4] - apart]))
    time_grid, memory, variance = uneven_grid(times), 3.0, 2.0
    distances = abs(times - times[:, None]) / memory
    kernel = np.exp(-distances) * (1 + distances if is_smooth else 1)
    identity = np.eye(len(times))
    covariance = variance * kernel + identity
    exact = solve_triangular(cholesky(covariance, lower=True), identity, lower=True)

    shape = [memory / time_grid.step, variance, is_smooth, 0]
    decay = Decay(np.array([shape]), time_grid)
    # Smooth noise takes tied rows to be a thousandth of its memory apart.
    tolerance = 2e-3 if is_smooth and apart < 0.1 else 1e-9
    assert_allclose(decay.whiten(identity)[:, 0].T, exact, atol=tolerance)
    assert_allclose(decay.transpose(identity[:, None])[:, 0], exact, atol=tolerance)


@pytest.mark.parametrize("n_repeats", [2, 5])
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_uneven_noise_is_fitted_where_most_times_are_tied(rng, n_repeats, apart):
    visits = rng.exponential(size=200).cumsum()
    times = (visits[:, None] + apart * np.arange(n_repeats)).ravel()
    kernel = np.exp(-abs(visits - visits[:, None]) / 5)
    slow = 2 * cholesky(kernel, lower=True) @ rng.normal(size=200)
    x = slow.repeat(n_repeats) + rng.normal(size=len(times))

    time_grid = uneven_grid(times)
    assert time_grid.step == pytest.approx(np.median(np.diff(visits)))
    fitted = UnevenNoiseModel.white(time_grid, np.ones((1, len(x)))).fitted_to(x)
    errors = fitted.innovations(x)
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 3.5 / len(x) ** 0.5
    slower, faster = fitted.precision_at(np.array([0.02, 0.5]))
    assert 0 < slower < faster / 5


@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize("case", ["an abnormal stretch", "few precise rows"])
def test_outliers_are_pulled_in_and_never_flung_out(rng, is_even, case):
    rows = np.arange(200)
    scales, variances = np.where(abs(rows - 100) < 30, 20.0, 1), np.ones(200)
    if case == "few precise rows":
        scales, variances = None, np.where(rows % 16, 1, 1e-6)
    gaps = None if is_even else rng.exponential(size=199)
    kind = NoiseModel if is_even else UnevenNoiseModel
    white = kind.white(TimeGrid(1.0, rows, variances, scales, gaps), np.ones((1, 200)))
    for point, row in itertools.product(white.family.starts, (0, 80, 128, 160)):
        x = rng.normal(size=200) + 1e4 * (rows == row)
        parts = outlying_parts(replace(white, point=point), x, 0)
        assert np.abs(x - parts).max() <= x[row] / (2 if row == 160 else 1)


@pytest.mark.parametrize(("lag", "share"), [(5, 1), (12, 1), (30, 0.4)])
def test_an_echo_is_heard_at_its_lag_and_undone(rng, lag, share):
    shocks, time_grid = rng.normal(size=2000 + lag), TimeGrid(1.0, np.arange(2000))
    x = shocks[lag:] - share * shocks[:-lag]
    seasonal_ma = SeasonalMA.detect(x, time_grid)
    assert seasonal_ma.lag == lag
    assert seasonal_ma.depth == pytest.approx(2 * share / (1 + share**2), abs=0.15)
    left = np.diff(seasonal_ma.undone(x))
    assert abs(np.corrcoef(left[lag:], left[:-lag])[0, 1]) < 0.25
    # A sinusoid is opposed to itself half a turn later, but that is no echo.
    assert SeasonalMA.detect(shocks[lag:] + sine(2 * lag, 2000), time_grid) is None


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_a_plain_shape_has_real_poles(shares):
    family = plain_family(200, has_errors=False)
    point = family.lowest + np.array(shares) * (family.highest - family.lowest)
    a1, a2, *_ = family.shapes(point[None])[0]
    assert a1**2 + 4 * a2 > -1e-12


@pytest.mark.parametrize("share_missing", [0, 0.3])
@pytest.mark.parametrize("coefficients", [(0.9,), (-0.6,), (1.0, -0.5)])
def test_a_fitted_background_leaves_no_correlation(rng, share_missing, coefficients):
    grid_index = np.flatnonzero(np.append(True, rng.random(2999) >= share_missing))
    x = autoregression(rng, 3000, *coefficients)[grid_index]
    family = resonant_family(3000) if len(coefficients) == 2 else None
    start = NoiseModel.white(TimeGrid(1.0, grid_index), np.ones((1, len(x))))
    errors = start.fitted_to(x, family).innovations(x)
    for lag in (1, 2, 3):
        assert abs(np.corrcoef(errors[lag:], errors[:-lag])[0, 1]) < 3.5 / len(x) ** 0.5


@pytest.mark.parametrize("coefficients", [(0.9,), (-0.6,), (1.0,), (1.9, -0.9)])
def test_a_fit_to_bands_is_as_likely_as_the_exact_one(rng, coefficients):
    grid_index = np.flatnonzero(np.append(True, rng.random(2999) >= 0.01))
    x = (autoregression(rng, 3000, *coefficients) + rng.normal(size=3000))[grid_index]
    about, x = (
        (
            TimeGrid(1.0, grid_index),
            np.array([0 * grid_index + 1.0, grid_index / 3000]),
        ),
        x / x.std(),
    )
    exact, quick = (
        k.white(*about).fitted_to(x) for k in (NoiseModel, WhittleNoiseModel)
    )
    deviances = [b.deviance(np.sum(b.innovations(x) ** 2)) for b in (exact, quick)]
    assert deviances[1] < deviances[0] + 6
    probes = np.array([0.01, 0.1, 0.4])
    assert_allclose(
        quick.precision_at(probes), NoiseModel.precision_at(quick, probes), rtol=0.1
    )
