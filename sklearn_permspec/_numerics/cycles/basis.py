"""One cycle's terms: each harmonic, in each slow way in which it may change."""

import copy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .calendar import Moments, turns_at
from .candidates import Candidate, Search
from .folding import Folding, between_knots

_MAX_KNOTS = 128
_TURNS_PER_KNOT = 2


class Basis:
    """Maps coefficients of shape (n_modes, n_harmonics) to the rows of a series.

    The first mode is the steady shape. The others are the independent ways in which a
    random walk can move it, slowest first. All are orthonormal over the rows.

    Attributes
    ----------
    origin : the first row's place in the cycle, from which turns are counted.
    modes : the value of each mode at each knot, shape (n_knots, n_modes).
    profile : the walk's variance in each mode but the steady one; the first is 1.
    degrees : for each harmonic, 2; or 1 at the Nyquist frequency, which has no sine.
    """

    def __init__(
        self, candidate: Candidate, search: Search, moments: Moments, *, evolves: bool
    ) -> None:
        self.candidate = candidate
        self.harmonics = np.arange(1, search.n_harmonics(candidate) + 1)
        self.span = (float(moments.times[0]), float(moments.times[-1]))
        n_turns = search.sampling.duration / candidate.period
        wanted = (
            min(n_turns, len(moments) / (2 * len(self.harmonics))) / _TURNS_PER_KNOT
        )
        n_knots = min(int(wanted) + 1, _MAX_KNOTS) if evolves else 1
        places = knot_places(moments.times, self.span, n_knots)
        self.modes, self.profile = _walk_modes(places, n_knots)

        self._place_rows(search, moments)

    def with_period(self, period: float, search: Search, moments: Moments) -> "Basis":
        """Return the same harmonics and modes at a period nearby."""
        moved = copy.copy(self)
        moved.candidate = replace(self.candidate, period=period)
        moved._place_rows(search, moments)
        return moved

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        return self._folding.values(self.modes @ coefficients)

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        sums: Array = self.modes.T @ self._folding.sums(series)
        return sums

    def _place_rows(self, search: Search, moments: Moments) -> None:
        period, rule = self.candidate.period, self.candidate.rule
        turns, steps = turns_at(moments, rule, period), period / search.step
        self.origin = float(turns[0] % 1)
        self.whole_slots = 31 if rule.startswith("month") else round(steps)
        shape = (len(self.modes), len(self.harmonics))
        places = knot_places(moments.times, self.span, shape[0])
        self._folding = Folding(turns - self.origin, places, shape, self.whole_slots)
        self.frequencies = self.harmonics / period
        is_nyquist = np.abs(2 * self.harmonics - steps) < 1e-6
        self.degrees = 2.0 - (is_nyquist & (search.sampling.slots is not None))


def knot_places(times: Array, span: tuple[float, float], n_knots: int) -> Array:
    """Place times among even knots. Outside the span, the nearest shape holds."""
    return np.interp(times, span, (0, n_knots - 1))


def _walk_modes(places: Array, n_knots: int) -> tuple[Array, Array]:
    if n_knots == 1:
        return np.ones((1, 1)), np.empty(0)
    knots, later = between_knots(places, n_knots)
    own = np.bincount(knots, (1 - later) ** 2, n_knots)
    own += np.bincount(knots + 1, later**2, n_knots)
    shared = np.diag(np.bincount(knots, later * (1 - later), n_knots - 1), 1)
    # The small addition ties down a knot that lies in a gap.
    products = (np.diag(own + 1e-6) + shared + shared.T) / len(places)
    steps = np.diff(np.eye(n_knots), axis=0)
    # SciPy's generalized eigh would wake a second pool of BLAS threads beside NumPy's.
    undo = np.linalg.inv(np.linalg.cholesky(products)).T
    roughness, turned = np.linalg.eigh((steps @ undo).T @ (steps @ undo))
    modes = undo @ turned
    modes[:, 0] = 1.0
    return modes, roughness[1] / roughness[1:]
