"""The power of a sinusoid that is seen only a few times.

Noise that is fitted with such a sinusoid in becomes a random walk, and whitening then
hides it. The likelihood ratio does not, since the noise is fitted twice:

    LR = min D(noise, trend) - min D(noise, trend, sinusoid),

where D is the deviance, and each minimum is over the starting points of the noise
families and over polynomial trends. Few ordinates lie near k cycles per record to show
the noise there, which inflates LR. In simulations of AR(1) noise and random walks, LR /
(1 + 1 / k) has about the tail of chi-squared with two degrees of freedom.
"""

import numpy as np
from numpy.polynomial import legendre

from .._utils.numerics import ENOUGH_ROWS, PARAMETER_COST, Array
from .._utils.series import Sampling
from .family import ROUNDING, Factors, plain_family, resonant_family
from .whitening import TimeGrid

SLOW = 6.0  # Tuned, in cycles per record: whitening serves faster sinusoids as well.
_MAX_BLOCKS = 96  # A budget: slow sinusoids show in the means of so many blocks.
# Tuned: the variance of second differences over that of first ones, which is 2 for a
# random walk. The family lacks any noise that is much smoother, and LR would be too
# high.
_ROUGH = 1.0
_DEGREES = np.array([0, 1, 3, 6])  # A budget: lest a smooth trend pass for a sinusoid.


def slow_powers(sampling: Sampling, series: Array, cycles: Array) -> Array:
    """Return the power that would be as surprising in white noise; 0 if not slow."""
    is_slow, powers = (cycles >= 1) & (cycles <= SLOW), np.zeros(len(cycles))
    size = -(-sampling.n_steps // _MAX_BLOCKS)
    blocks = np.floor(sampling.offsets * sampling.n_steps / size + 1e-9).astype(
        np.int64
    )
    grid_index, starts, counts = np.unique(blocks, True, False, True)
    if not is_slow.any() or len(grid_index) < 2 * ENOUGH_ROWS:
        return powers
    n = len(grid_index)
    times, means = np.add.reduceat([sampling.offsets, series], starts, axis=1) / counts
    if np.var(np.diff(means, 2)) < _ROUGH * np.var(np.diff(means)):
        return powers
    trend = legendre.legvander(2 * times - 1, _DEGREES[-1]).T
    grid = TimeGrid(1.0, grid_index)
    families = (
        plain_family(grid.n_steps, has_errors=False),
        resonant_family(grid.n_steps),
    )
    factors = [Factors(family, family.starts, grid, trend[:1]) for family in families]
    costs = np.concatenate([one.log_determinants for one in factors])
    costs += PARAMETER_COST * np.vstack([f.starts != 0 for f in families]).sum(axis=1)

    def deviance(*columns: Array) -> float:
        rows = np.vstack([*columns, trend, means])
        table = np.hstack([one.noise.whiten(rows) for one in factors])
        # The last column of R holds what each earlier column explains, and the rest.
        shares = np.linalg.qr(table.transpose(1, 2, 0))[1][:, ::-1, -1] ** 2
        left = shares.cumsum(axis=1)[:, _DEGREES[-1] - _DEGREES] + ROUNDING
        return float(
            np.min((n - 1) * np.log(left) + costs[:, None] + 2 * np.log(n) * _DEGREES)
        )

    without = deviance()
    for index in np.flatnonzero(is_slow):
        angles = 2 * np.pi * cycles[index] * times
        gain = (without - deviance(np.cos(angles), np.sin(angles))) / (
            1 + 1 / cycles[index]
        )
        powers[index] = -len(series) / 2 * np.expm1(-max(gain, 0) / len(series))
    return powers
