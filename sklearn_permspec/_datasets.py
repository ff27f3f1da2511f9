"""Simulated series with known sinusoids."""

from typing import Any

import numpy as np

from ._io.parameters import RandomStateLike, check_integer, draw_seed
from ._utils.numerics import Array


def make_sinusoids(
    n_timepoints: int = 240,
    n_features: int = 1,
    *,
    periods: Any = (12.0,),
    amplitudes: Any = 1.0,
    phases: Any = None,
    noise: float = 1.0,
    degrees_of_freedom: float | None = None,
    autocorrelation: float = 0.0,
    random_state: RandomStateLike = None,
) -> Array:
    """Generate sums of ``amplitude * cos(2 * pi * t / period + phase)`` and noise.

    Parameters
    ----------
    n_timepoints : int, default=240
        The number of rows, at times 0, 1, 2 and so on.
    n_features : int, default=1
        The number of columns. Each has noise of its own.
    periods : array-like of shape (n_signals,), default=(12.0,)
        In rows. Leave it empty for noise alone.
    amplitudes : float or array-like of shape (n_signals,), default=1.0
        One for all the sinusoids, or one for each.
    phases : float or array-like of shape (n_signals,), default=None
        In radians. By default, random and different in each column.
    noise : float, default=1.0
        The scale of the noise: its standard deviation, if it is normal.
    degrees_of_freedom : float, default=None
        If given, the noise is Student's t, and has fat tails.
    autocorrelation : float, default=0.0
        The correlation of neighbouring noise values, which follow an AR(1) process.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same data each time.

    Returns
    -------
    X : ndarray of shape (n_timepoints, n_features)
        One series in each column.

    Examples
    --------
    >>> from sklearn_permspec import make_sinusoids
    >>> make_sinusoids(100, 3, periods=[7, 30], amplitudes=[2, 1]).shape
    (100, 3)
    """
    shape = (
        check_integer(n_timepoints, "n_timepoints", 1),
        check_integer(n_features, "n_features", 1),
    )
    periods = _one_for_each(periods, "periods", np.size(periods))
    amplitudes = _one_for_each(amplitudes, "amplitudes", len(periods))
    if np.any(periods <= 0):
        raise ValueError(f"periods must be positive; got {periods.tolist()}.")
    if not 0 <= noise < np.inf:
        raise ValueError(f"noise must be a finite number of at least 0; got {noise!r}.")
    if not -1 < autocorrelation < 1:
        raise ValueError(
            f"autocorrelation must be in (-1, 1); got {autocorrelation!r}."
        )
    if degrees_of_freedom is not None and not degrees_of_freedom > 0:
        raise ValueError(
            f"degrees_of_freedom must be positive or None; got {degrees_of_freedom!r}."
        )

    rng = np.random.default_rng(draw_seed(random_state))
    if degrees_of_freedom is None:
        X = noise * rng.standard_normal(shape)
    else:
        X = noise * rng.standard_t(degrees_of_freedom, shape)
    if autocorrelation:
        X[1:] *= np.sqrt(1 - autocorrelation**2)
        for row in range(1, len(X)):
            X[row] += autocorrelation * X[row - 1]

    if phases is None:
        phases = rng.uniform(-np.pi, np.pi, (len(periods), n_features))
    else:
        phases = _one_for_each(phases, "phases", len(periods))
    times = np.arange(n_timepoints)[:, None]
    for period, amplitude, phase in zip(periods, amplitudes, phases, strict=True):
        X += amplitude * np.cos(2 * np.pi * times / period + phase)
    return X


def _one_for_each(values: Any, name: str, n_signals: int) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (n_signals,)) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be a finite number, or one for each of the {n_signals} "
            f"periods; got {values!r}."
        )
    return np.broadcast_to(array, n_signals)
