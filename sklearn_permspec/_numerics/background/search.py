"""Searching a family of shapes, given errors whose least squares is the likelihood."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..limits import MAX_STEPS, PARAMETER_COST
from .shapes import Family

# Maps points, shape (k, 4), to a row of errors for each.
Errors = Callable[[Array], Array]

_NUDGE = 1e-3  # A bound: the step of a finite difference, far above rounding.
_NUDGES, _IDENTITY = _NUDGE * np.eye(5, 4, -1), np.eye(4)
# A fact: residuals are scaled to about 1, so any smaller variance is rounding.
ROUNDING = 1e-24


def best_start(points: Array, errors: Array, n_free: int) -> tuple[Array, float]:
    """Return the point with the least of Akaike's criterion, and that criterion."""
    costs = n_free * np.log(np.einsum("sn,sn->s", errors, errors) / n_free + ROUNDING)
    costs += PARAMETER_COST * (points != 0).sum(axis=1)
    return points[costs.argmin()], float(costs.min())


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
    one call, which SciPy's optimizers cannot do.
    """
    damping = np.array([min(1e-4, 1 / n), 1e-2, 0.3])[:, None, None] * _IDENTITY
    point, owed = start, PARAMETER_COST * np.count_nonzero(start == 0) + behind
    for _ in range(MAX_STEPS):
        errors = errors_at(point + _NUDGES)
        errors[1:] -= errors[0]
        energy = errors[0] @ errors[0] + n * ROUNDING
        slopes = errors[1:] @ errors.T / (_NUDGE * energy)
        gradient, curvature = slopes[:, 0], stiffness * slopes[:, 1:] / _NUDGE
        is_free = np.where(gradient > 0, point > family.lowest, point < family.highest)
        gradient, curvature = gradient * is_free, curvature * is_free * is_free[:, None]
        steps = -np.linalg.inv(curvature + damping) @ gradient
        if -n * (steps[0] @ gradient) < max(owed / 2, 0.5):
            break
        trials = np.minimum(np.maximum(point + steps, family.lowest), family.highest)
        errors = errors_at(trials)
        gains = n * np.log(
            energy / (np.einsum("sn,sn->s", errors, errors) + n * ROUNDING)
        )
        best = gains.argmax()
        if gains[best] > 0:
            point, owed = trials[best], owed - gains[best]
        if gains[best] < 0.5:
            break
    return point if owed < 0 else start
