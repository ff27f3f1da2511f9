"""Searching a family of shapes, given errors whose least squares is the likelihood."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..limits import MAX_STEPS, PARAMETER_COST
from .shapes import Family

# Maps points, shape (k, 4), to a row of errors for each.
Errors = Callable[[Array], Array]

_NUDGE = 1e-3  # A bound: the step of a finite difference, far above rounding.
_NUDGES = _NUDGE * np.eye(5, 4, -1)
# A fact: residuals are scaled to about 1, so any smaller variance is rounding.
ROUNDING = 1e-24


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
    one call, which SciPy's optimizers cannot do.
    """
    damping = np.array([min(1e-4, 1 / n), 1e-2, 0.3])
    point, owed = start, PARAMETER_COST * np.count_nonzero(start == 0) + behind
    for _ in range(MAX_STEPS):
        errors = errors_at(point + _NUDGES)
        errors[1:] -= errors[0]
        products = errors.dot(errors.T)
        energy = products[0, 0] + n * ROUNDING
        gradient = products[0, 1:] / (_NUDGE * energy)
        is_free = np.where(gradient > 0, point > family.lowest, point < family.highest)
        gradient *= is_free
        curvature = products[1:, 1:] * (is_free & is_free[:, None])
        bends, axes, _ = lapack.dsyev(curvature * (stiffness / (_NUDGE**2 * energy)))
        slopes = gradient.dot(axes)
        if n * slopes.dot(slopes / (bends + damping[0])) < max(owed / 2, 0.5):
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
        if gains[best] < 0.5:
            break
    return point if owed < 0 else start
