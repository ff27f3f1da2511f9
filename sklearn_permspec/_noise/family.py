"""The families of noise models, and the search for the best in one.

A free autoregression can imitate any season, and so hide it. The plain family has real
poles only, so it cannot ring. The resonant one has a pair of complex poles, damped
enough to lose their phase many times in the record.

Searches keep coming back to the same few models. So short series that share their
times, as a panel's do, share the Cholesky factors too, which changes no result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from .._utils.numerics import BATCH_SIZE, LONG, MAX_STEPS, PARAMETER_COST, Array
from .whitening import Arma, Decay, TimeGrid

# Bounds, within which a covariance can be factorized.
MAX_POLE = 0.9995
_MAX_THETA = 0.95
MAX_ERROR = 1e5
# Tuned: a swing that keeps its phase for a sixteenth of the record is not noise,
_MIN_LIFETIMES = 16
# but one with a pole this small always may be.
_SHORT_LIVED = 0.7

# Tuned, in deviance: a resonance must do clearly better than lines to replace them.
RESONANCE_COST = 4.0

# Starts for a search: two poles, the moving-average term and the measurement error.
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

# Starts for a resonance: its radius as a share of the largest, and its angle.
_RADII = (0.7, 0.95)
_ANGLES = np.pi * np.linspace(0.25, 0.97, 12) ** 2

# Budgets: where the spectrum is probed, in turns a step. The probes are even in their
# logarithm up to `_SLOW`, and even beyond.
_SLOW = 0.1
_SLOW_SHARES = np.linspace(0, 1, 9)
_FAST = np.linspace(0.15, 0.5, 7)
# A bound, in turns of the record: any slower wave cannot be told from the trend.
FEWEST_TURNS = 1.5

# Maps points, shape (k, 4), to a row of errors for each.
Errors = Callable[[Array], Array]

_NUDGE = 1e-3  # A bound: the step of a finite difference, far above rounding.
_NUDGES = _NUDGE * np.eye(5, 4, -1)  # None, and then one along each axis.
# Budgets: the dampings of the steps that are tried at once, and a gain in deviance
# that is not worth another step.
_DAMPINGS = (1e-4, 1e-2, 0.3)
_NEGLIGIBLE = 0.5
# A fact: residuals are scaled to about 1, so any smaller variance is rounding.
ROUNDING = 1e-24


@dataclass(frozen=True, eq=False)
class Family:
    """Shapes as points in a box, with some to start a search from.

    A point holds the inverse tanh of two poles and of the moving-average term, and the
    log of 1 + the measurement error. So white noise is at 0, and steps shrink near 1.
    """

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
    highest = (max(MAX_POLE, 1 - 1 / n_steps), MAX_POLE, _MAX_THETA, MAX_ERROR)
    return Family(False, *map(_as_points, (starts, lowest, highest)))


@lru_cache(maxsize=8)
def resonant_family(n_steps: int) -> Family:
    """Return the shapes with one broad peak."""
    longest = _longest_ring(n_steps)
    starts = [(r * longest, c, 0, 0) for r, c in product(_RADII, np.cos(_ANGLES))]
    lowest = (0, -MAX_POLE, -_MAX_THETA, 0)
    highest = (longest, MAX_POLE, _MAX_THETA, MAX_ERROR)
    return Family(True, *map(_as_points, (starts, lowest, highest)))


def _longest_ring(n_steps: int) -> float:
    """Return the largest radius of a pole that swings. Its lifetime is 1 / (1 - r)."""
    return float(np.clip(1 - _MIN_LIFETIMES / n_steps, _SHORT_LIVED, MAX_POLE))


def _as_points(values: object) -> Array:
    points = np.array(values, dtype=np.float64)
    points[..., :3] = np.arctanh(points[..., :3])
    points[..., 3] = np.log1p(points[..., 3])
    return points


class Factors:
    """One or several shapes, ready to whiten any series at the regular grid's times.

    Attributes
    ----------
    bases : of the whitened trend, orthonormal, with shape (n_shapes, n_terms, n).
    log_determinants : the log determinants of the covariance and of the terms'
        products, summed.
    """

    def __init__(
        self, family: Family, points: Array, time_grid: TimeGrid, trend: Array
    ) -> None:
        self.noise = family.noise(family.shapes(points), time_grid)
        self._time_grid = time_grid
        terms = self.noise.whiten(trend)
        self.log_determinants = self.noise.log_determinants
        for index, term in enumerate(terms):  # Gram and Schmidt.
            lengths = np.sqrt(term[:, None] @ term[..., None])[:, 0]
            term /= lengths
            later = terms[index + 1 :]
            if len(later):
                later -= (later[..., None, :] @ term[..., None])[..., 0] * term
            self.log_determinants = self.log_determinants + 2 * np.log(lengths[:, 0])
        self.bases = terms.transpose(1, 0, 2)
        n_free = max(len(time_grid) - len(trend), 1)
        self._penalties = np.exp(self.log_determinants / (2 * n_free))[:, None]

    def scaled_innovations(self, series: Array) -> Array:
        """Return each shape's errors, whose least squares is restricted likelihood.

        The deviance is (n - p) log(r'r) + log det. Multiplying r by the root of
        det^(1 / (n - p)) moves the second term into the first.
        """
        errors, bases = self.noise.whiten(series[None])[0], self.bases
        errors -= (errors[:, None] @ bases.transpose(0, 2, 1) @ bases)[:, 0]
        errors *= self._penalties
        return np.asarray(errors)

    @cached_property
    def probed(self) -> tuple[Array, Array]:
        """The logs of a few frequencies, and of the first shape's precisions there."""
        grid_index, n_steps = self._time_grid.grid_index, self._time_grid.n_steps
        slowest = min(FEWEST_TURNS / n_steps, _SLOW / 2)
        turns = np.append(slowest ** (1 - _SLOW_SHARES) * _SLOW**_SLOW_SHARES, _FAST)
        at_once = max(BATCH_SIZE // n_steps, 1)
        # An eighth of a turn late, a wave has its usual energy at Nyquist too.
        phases = (
            turns[first : first + at_once, None] * grid_index + 1 / 8
            for first in range(0, len(turns), at_once)
        )
        # Single precision is ample within one turn, and ten times as quick.
        waves = (
            np.cos((2 * np.pi * (p - np.rint(p))).astype(np.float32)) for p in phases
        )
        energies = [(self.noise.whiten(wave)[:, 0] ** 2).sum(axis=1) for wave in waves]
        return np.log(turns), np.log(np.concatenate(energies))


def factorize(
    family: Family, points: Array, time_grid: TimeGrid, trend: Array
) -> Factors:
    """Return the factors, from store if the series is short and its steps are even."""
    if time_grid.n_steps > LONG or time_grid.gaps is not None:
        return Factors(family, points, time_grid, trend)
    return _kept(family, points.tobytes(), time_grid, trend.tobytes())


def scaled_innovations(
    family: Family, time_grid: TimeGrid, trend: Array, series: Array, points: Array
) -> Array:
    """Do as `Factors.scaled_innovations`, for as many shapes at a time as fit."""
    at_once = max(BATCH_SIZE // time_grid.n_steps, 1)
    parts = (
        points[first : first + at_once] for first in range(0, len(points), at_once)
    )
    factors = (factorize(family, part, time_grid, trend) for part in parts)
    return np.concatenate([one.scaled_innovations(series) for one in factors])


@lru_cache(maxsize=128)
def _kept(family: Family, points: bytes, time_grid: TimeGrid, trend: bytes) -> Factors:
    """Factorize, given the arrays as bytes so that they can be a cache's key."""
    terms = np.frombuffer(trend).reshape(-1, len(time_grid))
    return Factors(family, np.frombuffer(points).reshape(-1, 4), time_grid, terms)


def best_start(points: Array, errors: Array, n_free: int) -> tuple[Array, float]:
    """Return the point with the least of Akaike's criterion, and that criterion."""
    costs = n_free * np.log(np.einsum("sn,sn->s", errors, errors) / n_free + ROUNDING)
    costs += PARAMETER_COST * (points != 0).sum(axis=1)
    best = costs.argmin()
    return points[best], float(costs[best])


def refine(
    family: Family,
    start: Array,
    errors_at: Errors,
    n: int,
    *,
    behind: float = 0,
    stiffness: float = 1,
) -> Array:
    """Free all four parameters, if that pays for them and for what it is `behind`.

    This is Levenberg and Marquardt's method with each batch of trials factorized in
    one call, which SciPy's optimizers cannot do. With e the errors and J their
    Jacobian, a step is -inv(J'J / e'e + damping) J'e / e'e. `stiffness` multiplies J'J.
    """
    damping = np.array([min(_DAMPINGS[0], 1 / n), *_DAMPINGS[1:]])
    # The deviance that must be gained for the new point to be the better one.
    point, owed = start, PARAMETER_COST * np.count_nonzero(start == 0) + behind
    for _ in range(MAX_STEPS):
        errors = errors_at(point + _NUDGES)
        errors[1:] -= errors[0]  # The errors, and then the Jacobian times the nudge.
        products = errors.dot(errors.T)
        energy = products[0, 0] + n * ROUNDING
        gradient = products[0, 1:] / (_NUDGE * energy)
        # A parameter is held where it would leave the box.
        is_free = np.where(gradient > 0, point > family.lowest, point < family.highest)
        gradient = np.where(is_free, gradient, 0.0)
        curvature = np.where(is_free & is_free[:, None], products[1:, 1:], 0.0)
        bends, axes, _ = lapack.dsyev(curvature * (stiffness / (_NUDGE**2 * energy)))
        slopes = gradient.dot(axes)
        expected_gain = n * slopes.dot(slopes / (bends + damping[0]))
        if expected_gain < max(owed / 2, _NEGLIGIBLE):
            break
        steps = -(slopes / (bends + damping[:, None])).dot(axes.T)
        steps[:, gradient == 0] = 0  # Rounding alone must not free a parameter.
        trials = np.minimum(np.maximum(point + steps, family.lowest), family.highest)
        errors = errors_at(trials)
        gains = n * np.log(
            energy / (np.einsum("sn,sn->s", errors, errors) + n * ROUNDING)
        )
        best = gains.argmax()
        if gains[best] > 0:
            point, owed = trials[best], owed - gains[best]
        if gains[best] < _NEGLIGIBLE:
            break
    return point if owed < 0 else start
