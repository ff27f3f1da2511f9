"""Generalized least squares on a few lines, real or complex."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._utils.numerics import Array
from .periodogram import (
    Prewhitener,
    whitened,
)


class Regression(NamedTuple):
    """Generalized least squares on a background and some groups of rows.

    Attributes
    ----------
    sizes, covariances : the coefficients of each group, and their covariance matrix for
        whitened noise of variance 1.
    residual : the values less the groups, with the background left in.
    """

    sizes: list[Array]
    covariances: list[Array]
    residual: Array

    @classmethod
    def of(
        cls, values: Array, background: Array, groups: list[Array], noise: Prewhitener
    ) -> "Regression":
        table = np.vstack([background, *groups, values])
        white = whitened(noise, table)
        products = white.conj() @ white.T
        # The slight ridge keeps rows that the times cannot tell apart determined.
        ridge = np.diag(1e-10 * products.diagonal()[:-1] + 1e-100)
        inverse = np.linalg.inv(products[:-1, :-1] + ridge)
        sizes, first = inverse @ products[:-1, -1], len(background)
        edges = first + np.cumsum([0, *map(len, groups)])
        places = [slice(start, stop) for start, stop in pairwise(edges)]
        return cls(
            [sizes[own] for own in places],
            [inverse[own, own] for own in places],
            values - sizes[first:] @ table[first:-1],
        )

    def powers(self) -> Array:
        """Return the whitened energy that each group alone explains, for each row."""
        pairs = zip(self.sizes, self.covariances, strict=True)
        return np.array(
            [abs(np.vdot(b, np.linalg.solve(c, b))) / len(b) for b, c in pairs]
        )


def by_phase(waves: Array, sizes: Array) -> Array:
    """Return the derivative of a fitted line by its phase."""
    if np.iscomplexobj(waves):
        return np.asarray(1j * sizes @ waves)
    if len(waves) == 1:  # At the Nyquist frequency, it has none.
        return np.zeros(waves.shape[1])
    return np.asarray(sizes[1] * waves[0] - sizes[0] * waves[1])
