"""Choosing a period where the times are so sparse that harmonics are not orthogonal.

Summing a periodogram over harmonics then counts the same power many times. So the
tallest peaks, and twice their periods, are each refined by a joint fit of harmonics.
"""

import numpy as np

from ...arrays import Array
from ...background.search import ROUNDING
from ..model.record import Record
from ..terms.solver import Fit

_HARMONICS = np.arange(1, 7)
_SIZES = np.tile(
    _HARMONICS**-1.5, 2
)  # Beforehand: between a sawtooth's and a triangle's.
_RATIOS = 10.0 ** np.arange(1, 6)  # Of signal to noise, in the first harmonic.
_PEAKS_BY_ROWS = 5000  # More rows leave fewer rivals, and make each dearer.
_MIN_PEAKS, _MAX_PEAKS = 5, 50
_ABOUT_AS_WELL = 12.0  # In deviance.
_MAX_ALIASES = 5


def rank_periods(record: Record, fit: Fit) -> tuple[Array, Array]:
    """Return the likeliest distinct periods for a residual, and their deviances."""
    catalogue, spectrum = record.catalogue, record.scan.spectrum
    heights, frequencies = spectrum.of(fit.values_to_permute), spectrum.frequencies
    band = (1 / catalogue.longest, 1 / catalogue.shortest)
    padded = np.pad(heights * (frequencies >= band[0]) * (frequencies <= band[1]), 1)
    peaks = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
    count = np.clip(_PEAKS_BY_ROWS // len(fit.values), _MIN_PEAKS, _MAX_PEAKS)
    tried = frequencies[peaks[np.argsort(-heights[peaks])[:count]]]
    tried = np.append(tried, tried[tried / 2 >= band[0]] / 2)
    if not len(tried):
        return tried, tried
    whitening = fit.background.innovations(np.eye(len(fit.values)))
    bin_width, rows = 1 / catalogue.sampling.duration, np.arange(len(tried))
    for steps in (np.linspace(-0.3, 0.3, 7), np.linspace(-0.06, 0.06, 5)):
        grid = np.clip(tried[:, None] + bin_width * steps, *band)
        costs = _deviances(grid, record.moments.times, whitening, fit)
        best = costs.argmin(axis=1)
        tried, deviances = grid[rows, best], costs[rows, best]
    order = np.argsort(deviances)
    is_near = np.abs(tried[order] - tried[order, None]) < bin_width
    order = order[~np.tril(is_near, -1).any(axis=1)]
    return 1 / tried[order], deviances[order]


def aliases_of(period: float, ranked: tuple[Array, Array], duration: float) -> Array:
    """Return the other periods that fit about as well as one that was chosen."""
    periods, deviances = ranked
    is_own = np.abs(1 / periods - 1 / period) * duration < 1
    if not is_own.any():
        return np.empty(0)
    is_close = deviances < deviances[is_own].min() + _ABOUT_AS_WELL
    return np.asarray(periods[is_close & ~is_own][:_MAX_ALIASES])


def _deviances(frequencies: Array, times: Array, whitening: Array, fit: Fit) -> Array:
    """Return minus twice the log likelihood, averaged over the harmonics' sizes."""
    first = np.exp(2j * np.pi * frequencies.reshape(-1, 1, 1) * (times - times[0]))
    waves = np.cumprod(np.repeat(first, len(_HARMONICS), axis=1), axis=1)
    columns = np.concatenate([waves.real, waves.imag], axis=1) * _SIZES[:, None]
    columns = (columns.reshape(-1, len(times)) @ whitening).reshape(columns.shape)
    columns /= np.sqrt(np.sum(whitening**2) / 2)
    energies, turned = np.linalg.eigh(columns @ columns.transpose(0, 2, 1))
    sums = np.einsum("fkm,fk->fm", turned, columns @ fit.innovations)
    ratios = _RATIOS[:, None, None]
    spreads = 1 + ratios * np.maximum(energies, 0)
    total = fit.innovations @ fit.innovations
    left = np.maximum(total - (ratios * sums**2 / spreads).sum(axis=2), ROUNDING)
    costs = fit.n_free * np.log(left) + np.log(spreads).sum(axis=2)
    return np.asarray(costs.min(axis=0).reshape(frequencies.shape))
