"""Signs that an assumption is false. Each stays quiet unless the evidence is clear."""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtrc

from ..arrays import Array, standardize
from ..limits import ALARMING, CACHE_SIZE
from .curve import Curve
from .fitting import tamed_residual
from .model import Fit, Problem

_N_LAGS = 3  # A budget: of Ljung and Box's test.
_MAX_PHASE_ERROR = 0.25  # A bound, in radians: leaves a quarter of the amplitude.


def is_wandering(problem: Problem, fit: Fit) -> bool:
    """Tell whether what was taken for white noise is correlated, or shifts in level."""
    errors = fit.noise.whiten(tamed_residual(problem, fit))
    if len(errors) < 20:
        return False
    # Two outliers side by side are neither.
    series = standardize(np.clip(errors, *np.quantile(errors, [0.05, 0.95])))
    return _is_autocorrelated(series) or _is_shifted(problem, fit, series)


def _is_autocorrelated(series: Array) -> bool:
    """Tell whether Ljung and Box's test is sure of a correlation that matters."""
    n, lags = len(series), np.arange(1, _N_LAGS + 1)
    correlations = np.array([series[lag:] @ series[:-lag] for lag in lags])
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    return bool(np.abs(correlations).max() > 0.1 and chdtrc(_N_LAGS, statistic) < 1e-4)


def _is_shifted(problem: Problem, fit: Fit, series: Array) -> bool:
    """Tell whether a step adds much to a curve whose sinusoids may be tracing it."""
    rows = slice(None, None, 1 + len(series) // CACHE_SIZE)
    weights = problem.weights[rows]
    positions, series = problem.positions(rows), standardize(series[rows])
    waves = np.exp(2j * np.pi * np.outer(fit.terms.cycles, positions))
    trend = legendre.legvander(2 * positions, fit.terms.degree).T
    turning = positions * (fit.terms.sines + 1j * fit.terms.cosines)[:, None] * waves
    terms = weights * np.vstack([trend, waves.real, waves.imag, turning.real])
    basis = np.linalg.qr(terms.T)[0]
    sums = np.cumsum(weights * (series - basis @ (series @ basis)))
    traced = np.cumsum(weights[:, None] * basis, axis=0)
    variances = np.cumsum(weights**2) - np.einsum("nk,nk->n", traced, traced)
    return bool(np.any(len(series) * sums**2 > ALARMING**2 * (variances + 1e-6)))


def is_out_of_phase(curve: Curve, times: Array, values: Array) -> bool:
    """Tell whether values at these times clearly disagree with the curve's phases."""
    is_observed = ~np.isnan(values)
    # A barely detected sinusoid may be chance, and then has no phase to keep.
    is_firm = curve.amplitude > 6 * curve.amplitude_stderr
    if not is_firm.any() or not is_observed.any():
        return False
    times, values = times[is_observed], values[is_observed]
    unit = curve.amplitude.max()
    amplitudes = curve.amplitude / unit
    detrended = (values - curve.level - curve.trend_at(times)) / unit
    residual = (values - curve.level - curve.variation_at(times)) / unit
    noise = max(curve.noise_level / unit, 1e-6)
    # How far each phase may have wandered through the error in its frequency.
    reach = np.abs(times - curve.centre).max()
    wander = np.hypot(
        2 * np.pi * curve.frequency_stderr * reach,
        curve.amplitude_stderr / curve.amplitude,
    )

    if len(times) < 2 * len(amplitudes) + 4:
        # Too few rows to fit a phase: look for values in range but far off the curve.
        limit = ALARMING * np.hypot(noise, np.linalg.norm(amplitudes * wander))
        is_far = np.abs(residual) > max(limit, _MAX_PHASE_ERROR)
        is_in_range = np.abs(detrended) < amplitudes.sum() + 3 * noise
        return bool(np.mean(is_far & is_in_range) >= 0.5)

    shifts, errors = _fitted_shifts(curve, times, residual, noise)
    gains = 1 + shifts / amplitudes
    is_turned = (np.abs(np.angle(gains)) > _MAX_PHASE_ERROR) | (np.abs(gains) < 0.3)
    # The distance to the nearest gain that is in phase and not much faded.
    distances = np.abs(gains - np.maximum(gains.real, 1.0))
    uncertainty = np.hypot(errors / amplitudes, wander)
    return bool(np.any(is_firm & is_turned & (distances > ALARMING * uncertainty)))


def _fitted_shifts(
    curve: Curve, times: Array, residual: Array, noise: float
) -> tuple[Array, Array]:
    """Return what is left at each frequency, as a complex amplitude, and its error."""
    k = len(curve.frequency)
    angles = np.array([curve.angles_at(index, times) for index in range(k)])
    basis = np.vstack([np.cos(angles), np.sin(angles), np.ones(len(times))])
    inverse = np.linalg.inv(basis @ basis.T + 1e-9 * len(times) * np.eye(2 * k + 1))
    fitted = inverse @ (basis @ residual)
    left = residual - fitted @ basis
    spread = max(noise, np.sqrt(left @ left / (len(times) - 2 * k - 1)))
    # Correlated noise is stronger at some frequencies, as the fit's own errors show.
    white_stderr = noise * curve.amplitude.max() * np.sqrt(2 / curve.n_observations)
    colour = np.maximum(curve.amplitude_stderr / white_stderr, 1.0)
    variances = inverse.diagonal()
    errors = spread * colour * np.sqrt(np.maximum(variances[:k], variances[k:-1]))
    return fitted[:k] + 1j * fitted[k:-1], errors
