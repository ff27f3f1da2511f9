"""The shapes that a noise model may take.

A free autoregression can imitate any season, and so hide it. The plain family has real
poles only, so it cannot ring. The resonant one has a pair of complex poles, damped
enough to lose their phase many times in the record.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import ClassVar

import numpy as np

from ..arrays import Array
from .arma import Arma
from .decay import Decay

# Bounds, within which a covariance can be factorized.
_MAX_POLE = 0.9995
_MAX_THETA = 0.95
_MAX_ERROR = 1e5
# Tuned: a amplitude that keeps its phase for a sixteenth of the record is not noise
# model,
_MIN_LIFETIMES = 16
# but one with a pole this small always may be.
_SHORT_LIVED = 0.7

# Tuned, in deviance: a resonance must do clearly better than lines to replace them.
RESONANCE_COST = 4.0

# Each is two poles, the moving-average term and the measurement error.
_PLAIN = [
    *((pole, 0, 0, 0) for pole in (0, -0.6, -0.3, 0.3, 0.5, 0.8, 0.99)),
    *((0, 0, theta, 0) for theta in (-0.7, -0.4, 0.4, 0.7)),
    *((pole, 0, 0, error) for pole, error in product((0.8, 0.99), (0.3, 1, 3, 10))),
    *((0.99, 0, theta, 0) for theta in (0.3, 0.6)),
    (0.99, 0, 0, 50),
    (0.999, 0, 0, 500),
    (0.99, 0.5, 0, 0),
    (0.99, 0.3, -0.75, 0),
    *((0.99, 0.8, 0, error) for error in (0, 1, 10)),
    *((0.99, 0.99, 0, error) for error in (0, 1, 10, 100, 1e3, 1e4)),
]
_MEASUREMENT_ALONE = (0, 0, 0, 1e4)


@dataclass(frozen=True, eq=False)
class Family:
    """Shapes as points in a box, with some to start a search from."""

    noise: ClassVar[type[Arma | Decay]] = Arma

    is_resonant: bool
    starts: Array
    lowest: Array
    highest: Array

    def shapes(self, points: Array) -> Array:
        """Map points, shape (k, 4), to the coefficients that `Arma` takes."""
        shapes = np.tanh(points)
        one, other = shapes[:, 0].copy(), shapes[:, 1].copy()
        if self.is_resonant:  # A radius, and the cosine of an angle.
            shapes[:, 0], shapes[:, 1] = 2 * one * other, -(one**2)
        else:
            shapes[:, 0], shapes[:, 1] = one + other, -one * other
        shapes[:, 3] = np.expm1(points[:, 3])
        return shapes


@lru_cache(maxsize=8)
def plain_family(n_steps: int, *, has_errors: bool) -> Family:
    """Return the shapes whose spectrum has no peak between zero and Nyquist."""
    starts = [*_PLAIN, _MEASUREMENT_ALONE] if has_errors else _PLAIN
    lowest = (-_longest_ring(n_steps), 0, -_MAX_THETA, 0)
    # However long the record, one pole must be able to remember all of it.
    highest = (max(_MAX_POLE, 1 - 1 / n_steps), _MAX_POLE, _MAX_THETA, _MAX_ERROR)
    return Family(False, *map(_as_points, (starts, lowest, highest)))


@lru_cache(maxsize=8)
def resonant_family(n_steps: int) -> Family:
    """Return the shapes with one broad peak."""
    longest = _longest_ring(n_steps)
    cosines = np.cos(np.pi * np.linspace(0.25, 0.97, 12) ** 2)
    starts = [(r * longest, c, 0, 0) for r, c in product((0.7, 0.95), cosines)]
    lowest = (0, -_MAX_POLE, -_MAX_THETA, 0)
    highest = (longest, _MAX_POLE, _MAX_THETA, _MAX_ERROR)
    return Family(True, *map(_as_points, (starts, lowest, highest)))


def _longest_ring(n_steps: int) -> float:
    return float(np.clip(1 - _MIN_LIFETIMES / n_steps, _SHORT_LIVED, _MAX_POLE))


def _as_points(values: object) -> Array:
    points = np.array(values, dtype=np.float64)
    points[..., :3] = np.arctanh(points[..., :3])
    points[..., 3] = np.log1p(points[..., 3])
    return points
