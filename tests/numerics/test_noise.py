import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, solve_triangular
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.arima_process import arma_acovf

from sklearn_permspec._numerics.background.autoregression import (
    Autoregression,
    Autoregressions,
    _burg,
    _find_breaks,
    _levinson,
)
from sklearn_permspec._numerics.background.decay import Decay, Decays
from tests.helpers import autoregression


def assert_whitens(noise, covariance, atol):
    factor = cholesky(covariance, lower=True)
    identity = np.eye(len(covariance))
    exact = solve_triangular(factor, identity, lower=True)
    assert_allclose(noise.whiten(identity).T, exact, atol=atol)
    assert noise.log_determinant == pytest.approx(
        np.linalg.slogdet(covariance)[1], abs=atol
    )


@pytest.mark.parametrize("reflections", [[0.9], [-0.5], [0.7, -0.5], [0.5, 0.2, -0.3]])
@pytest.mark.parametrize("missing", [[], [5, 6, 7, 20, 22]])
def test_autoregression_whitens_like_a_cholesky_factor(reflections, missing):
    reflections, slots = np.array(reflections), np.delete(np.arange(40), missing)
    covariances = arma_acovf(_levinson(reflections, 0)[0], [1], 40)
    noise = Autoregression(reflections, _find_breaks(slots, len(reflections)))
    assert_whitens(noise, covariances[np.abs(slots - slots[:, None])], 1e-8)


def test_decay_whitens_like_a_cholesky_factor(rng):
    times = np.cumsum(rng.exponential(size=30))
    covariance = 0.75 * np.exp(-np.abs(times - times[:, None]) / 3) + 0.25 * np.eye(30)
    assert_whitens(Decay(np.log([3, 1 / 3]), np.diff(times)), covariance, 1e-10)


def test_burg_matches_statsmodels(rng):
    x = autoregression(rng, 500, 1.0, -0.5)
    reflections = _burg(x, np.arange(500), 10)
    expected, _ = burg(x, order=len(reflections), demean=False)
    assert_allclose(-_levinson(reflections, 0)[0][1:], expected, atol=1e-10)


@pytest.mark.parametrize("share_missing", [0, 0.3])
def test_fitted_autoregression_leaves_no_correlation(rng, share_missing):
    slots = np.flatnonzero(np.append(True, rng.random(2999) >= share_missing))
    x = autoregression(rng, 3000, 1.0, -0.5)[slots]
    errors = Autoregressions(slots).fit(x).whiten(x)
    assert abs(errors.var() - 1) < 3.5 * np.sqrt(2 / len(x))
    for lag in (1, 2, 3):
        assert abs(np.mean(errors[lag:] * errors[:-lag])) < 3.5 / np.sqrt(len(x))


def test_fitted_decay_leaves_no_correlation(rng):
    slots = np.sort(rng.choice(40_000, 2000, replace=False))
    x = autoregression(rng, 40_000, 0.99)[slots] + rng.normal(0, 3, 2000)
    errors = Decays(slots / 40_000).fit(x).whiten(x)
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 3.5 / np.sqrt(2000)
