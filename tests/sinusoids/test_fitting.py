import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit, least_squares

from sklearn_permspec import make_sinusoids
from tests.helpers import autoregression, margin, remover, sine


def two_sinusoids(t, level, slope, *parameters):
    f, a, phase = np.reshape(parameters, (3, 2))
    return level + slope * t + np.cos(2 * np.pi * np.outer(t, f) + phase) @ a


TRUTH = [5, 0.01, 1 / 12.3, 1 / 11, 3, 1, 0.5, -2]


def estimates(fitted, suffix=""):
    keys = ("frequency", "amplitude", "phase")
    return np.concatenate([fitted.signals_[key + suffix] for key in keys])


@pytest.mark.parametrize("is_even", [True, False])
def test_estimates_and_errors_match_scipy_curve_fit(rng, is_even):
    t = np.arange(300.0) if is_even else np.append(0, np.sort(rng.uniform(0, 300, 299)))
    x = two_sinusoids(t, *TRUTH) + rng.normal(0, 0.5, 300)
    fitted = remover(trend=1, noise="exchangeable").fit(x[:, None], times=t)
    best, covariance = curve_fit(two_sinusoids, t, x, TRUTH)
    errors = np.sqrt(covariance.diagonal())[2:]
    assert np.all(np.abs(estimates(fitted) - best[2:]) < 0.05 * errors)
    assert_allclose(estimates(fitted, "_stderr"), errors, rtol=0.01)
    assert_allclose(fitted.reconstruct(t)[:, 0], two_sinusoids(t, *best), atol=0.01)


def test_robust_fit_matches_scipy_huber(rng):
    t = np.arange(300.0)
    x = two_sinusoids(t, *TRUTH) + 0.3 * rng.standard_cauchy(300)
    fitted = remover(trend=1, statistic="rank").fit(x[:, None])
    clip = 1.345 * 1.4826 * np.median(np.abs(x - fitted.reconstruct(t)[:, 0]))
    best = least_squares(
        lambda p: two_sinusoids(t, *p) - x,
        TRUTH,
        loss="huber",
        f_scale=clip,
        x_scale="jac",
    ).x
    assert np.all(
        np.abs(estimates(fitted) - best[2:]) < 0.1 * estimates(fitted, "_stderr")
    )


def test_amplitude_error_is_near_its_textbook_value():
    X = make_sinusoids(500, periods=[12.3], noise=0.5, random_state=0)
    [error] = remover().fit(X).signals_["amplitude_stderr"]
    assert error == pytest.approx(0.5 * np.sqrt(2 / 500), rel=3.5 / np.sqrt(2 * 500))


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "phi"), [("exchangeable", 0), ("ar", 0.7)])
def test_intervals_cover_the_truth(rng, noise, phi):
    trials = 150
    X = np.column_stack(
        [5 * sine(21.3, 200) + autoregression(rng, 200, phi) for _ in range(trials)]
    )
    signals = remover(noise=noise, alpha=0.01, n_permutations=99).fit(X).signals_
    is_first = np.unique(signals["feature"], return_index=True)[1]
    for key, truth in (
        ("frequency", 1 / 21.3),
        ("amplitude", 5),
        ("phase", -np.pi / 2),
    ):
        covers = np.abs(signals[key] - truth) < 1.96 * signals[f"{key}_stderr"]
        assert abs(covers[is_first].sum() / trials - 0.95) < margin(0.95, trials)
