"""How a cycle's shape changes: for good, for a while, or along the year.

Each harmonic's departure from its mean is a Gaussian process in time. Its covariance
mixes a random walk, a walk that is pulled back, and a pattern that recurs each year.

References
----------
Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning".
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._calendar.timestamps import year_turns
from ..._noise.model import NoiseModel
from ..._utils.numerics import PARAMETER_COST, Array
from .folding import Knots, folding_for_fit
from .harmonics import Harmonics, Sizes, estimate_sizes
from .solver import Fit, Term

_MAX_KNOTS = 64  # A budget.
_TURNS_PER_KNOT = 2  # Tuned: closer knots fit noise, and wider ones miss changes.
_SMOOTHNESS = 1.25  # Tuned, of a lasting change: 1 is a random walk, 2 its running sum.
_STRAYING = 0.4  # Tuned: harmonics differ less in how fast they change than in size.
YEAR_KNOTS = 73  # A budget: five days apart. One more closes the circle.
_YEARLY_COST = 7.0  # Tuned, in log likelihood: what a yearly part must gain.
# Budgets: the mixes to try. Of the lasting and the passing variance, of the passing
# part's corner, and of the yearly variance.
_WALKS = ((1, 0), (0, 1), (3, 1), (30, 1))
_CORNERS = (2, 6, 20, 60)
_YEARLY = (0, 1, 10, 100, 1000)


class Mix(NamedTuple):
    """The variance of each part in its slowest mode, and how its spectrum falls.

    Attributes
    ----------
    corner : the number of the mode at which the passing part has half its variance.
    """

    lasting: float = 1.0
    passing: float = 0.0
    corner: float = 6.0
    yearly: float = 0.0

    def neighbours(self, n_modes: int, has_year: bool) -> Iterator["Mix"]:
        """Yield the mixes that differ in one respect."""
        if n_modes > Mix().corner:
            yield from (self._replace(lasting=a, passing=b) for a, b in _WALKS)
            if self.passing:
                corners = (corner for corner in _CORNERS if corner <= 2 * n_modes)
                yield from (self._replace(corner=corner) for corner in corners)
        if has_year:
            if self.lasting or self.passing:
                yield from (self._replace(yearly=share) for share in _YEARLY)
            yield Mix(lasting=0, yearly=1)


class Change:
    """Maps coefficients, shape (n_modes, n_harmonics), to a departure in each row.

    The modes are the independent ways in which the `mix` can move a harmonic. They are
    orthonormal over the rows and average zero. Each blends the *plain* modes: the
    walk's own, slowest first, and then the year's cosines and sines.

    Attributes
    ----------
    span : the times of the first and the last knot.
    year : its length in the unit of time; None if the shape may not vary with it.
    """

    def __init__(self, cycle: Harmonics, evolving: bool | str) -> None:
        self.cycle, self.degrees = cycle, cycle.degrees
        self._is_forced = evolving is True
        times, prior = cycle.timestamps.times, cycle.prior
        self.span = (float(times[0]), float(times[-1]))
        self.year = prior.year_around(cycle.candidate)
        n_turns = prior.duration / cycle.candidate.period
        wanted = min(n_turns, len(times) / (2 * len(cycle.numbers))) / _TURNS_PER_KNOT
        # A cycle that is known only by a few dips has no shape between them to change.
        may_evolve = evolving and not cycle.candidate.width
        self.n_knots = min(int(wanted) + 1, _MAX_KNOTS) if may_evolve else 1
        self.mix = Mix() if self.n_knots > 1 else Mix(lasting=0.0, yearly=1.0)
        self.is_possible = self.n_knots > 1 or self.year is not None
        self._modes = np.empty((0, 0))
        if not self.is_possible:
            return
        knots = Knots.along(times, self.span, self.n_knots)
        if self.year is not None:
            knots += Knots.around(
                year_turns(cycle.timestamps, self.year, cycle.candidate.name),
                YEAR_KNOTS,
            )
        on = Knots(knots.count, knots.indices[cycle.is_on], knots.weights[cycle.is_on])
        self._plain, self._roughness, self._products = _plain_modes(on, self.n_knots)
        self._folding = folding_for_fit(
            cycle.turns, len(cycle.numbers), cycle.whole_steps, knots.only(cycle.is_on)
        )
        self._blends: dict[Mix, tuple[Array, Array]] = {}

    def beside(self, cycle: Harmonics) -> "Change":
        """Return it for the same cycle, whose own harmonics may now be fewer."""
        moved = copy.copy(self)
        moved.cycle = cycle
        return moved

    def values(self, coefficients: Array) -> Array:
        """Evaluate the departure in each row."""
        return self._folding.values(_real_product(self._modes, coefficients))

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        return _real_product(self._modes.T, self._folding.sums(series))

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return the inverse sampling variance of each harmonic's coefficients."""
        return self.cycle.precisions(noise_model)

    def resized(
        self,
        coefficients: Array | None,
        fit: Fit,
        *,
        explores: bool = False,
        may_pass: bool = True,
    ) -> "Term[Change] | None":
        """Estimate how much each harmonic changes, and perhaps the mix too.

        `seen` holds the plain modes' coefficients as least squares would have them. A
        mix's merit is their marginal likelihood, less its cost. With `explores`, the
        mix moves to its best neighbour until there is none better.
        """
        own, precisions = self.cycle.is_own, self.precisions(fit.noise_model)
        if not (self.is_possible and own.any()):
            return None
        seen = (
            _real_product(self._plain.T, self._folding.sums(fit.gradient)) / precisions
        )
        if coefficients is not None:
            seen += _real_product(
                self._products.dot(self._blend(self.mix)[0]), coefficients
            )
        precisions = precisions / self.cycle.excess_noise(fit)
        scores = (seen * np.sqrt(precisions / fit.variance))[:, own]
        about = [x[own] for x in (self.degrees, self.cycle.numbers, precisions)]
        tried: dict[Mix, Sizes] = {}

        def merit(mix: Mix) -> float:
            if mix not in tried:
                blend, profile = self._blend(mix)
                powers = np.abs(_real_product(blend.T, scores)) ** 2
                tried[mix] = estimate_sizes(powers, profile, *about, straying=_STRAYING)
            return tried[mix].evidence - _cost_of(mix)

        def climb(mix: Mix, has_year: bool) -> Mix:
            while True:
                others = mix.neighbours(self.n_knots - 1 if may_pass else 0, has_year)
                before, mix = mix, max([mix, *others], key=merit)
                if mix == before:
                    return mix

        mix = self.mix
        if explores:
            # A year seen once looks like any drift, so it must beat the best of those.
            mix = climb(Mix(), False) if self.n_knots > 1 else mix
            mix = climb(mix, self.year is not None)
        if merit(mix) <= 0 and not (self._is_forced and self.n_knots > 1):
            return None
        block, (blend, profile) = copy.copy(self), self._blend(mix)
        block.mix, block._modes = mix, self._plain.dot(blend)
        ratios = np.zeros((len(profile), len(own)))
        ratios[:, own] = np.outer(profile, tried[mix].ratios)
        if coefficients is None or mix != self.mix:
            coefficients = _real_product(blend.T, seen) * ratios / (1 + ratios)
        absorbed = self.degrees / precisions * ratios / (1 + ratios)
        prior_penalty = tried[mix].prior_penalty + _cost_of(mix)
        return Term(block, coefficients, ratios, prior_penalty, absorbed)

    def parts(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return the harmonics at each knot, their passing part, and by the year."""
        n, plain = self.n_knots, self._blend(self.mix)[0] @ coefficients
        lasting, passing = self._walk_variances(self.mix)
        shares = passing / (lasting + passing + 1e-300)
        at_knots = self._plain @ plain
        passing = self._plain[:n, : n - 1] @ (shares[:, None] * plain[: n - 1])
        return at_knots[:n], passing, at_knots[n:]

    def at_the_end(self) -> Array:
        """Return each mode's value at the last knot."""
        return np.asarray(self._modes[self.n_knots - 1])

    @property
    def has_choice(self) -> bool:
        """Whether the record is long enough to tell one mix from another."""
        return any(self.mix.neighbours(self.n_knots - 1, self.year is not None))

    @property
    def memory(self) -> float:
        """The time in which the passing part falls by a factor of e."""
        return (self.span[1] - self.span[0]) / (np.pi * self.mix.corner)

    def yearly_ratios(self, ratios: Array) -> Array:
        """Return signal over noise, for each harmonic of the year by each of these."""
        blend, profile = self._blend(self.mix)
        variances = (blend**2 @ profile)[self.n_knots - 1 :]
        return np.outer(variances[: len(variances) // 2], ratios.max(axis=0))

    def _walk_variances(self, mix: Mix) -> tuple[Array, Array]:
        """Return the lasting and the passing part's variance in each of its modes."""
        reversion = mix.corner**2
        passing = mix.passing * (1 + reversion) / (self._roughness + reversion)
        return mix.lasting / self._roughness**_SMOOTHNESS, passing

    def _blend(self, mix: Mix) -> tuple[Array, Array]:
        """Return the modes in terms of the plain ones, and their variances."""
        if mix not in self._blends:
            walk = np.add(*self._walk_variances(mix))
            n_plain = len(self._products)
            if mix.yearly:
                numbers = np.tile(np.arange(1.0, 1 + (n_plain - len(walk)) // 2), 2)
                sizes = np.sqrt(np.append(walk, mix.yearly / numbers**2))
                profile, turned = np.linalg.eigh(
                    sizes * self._products * sizes[:, None]
                )
                is_kept = profile > 1e-10 * profile[-1]
                profile = profile[is_kept]
                blend = sizes[:, None] * turned[:, is_kept] / np.sqrt(profile)
            else:
                profile, blend = walk, np.eye(n_plain, len(walk))
            self._blends[mix] = blend, profile / profile.max()
        return self._blends[mix]


def _cost_of(mix: Mix) -> float:
    """Return a mix's log penalty. A passing part has a size and a corner."""
    cost = PARAMETER_COST if mix.passing else 0.0
    return cost + _YEARLY_COST if mix.yearly else cost


def _real_product(matrix: Array, table: Array) -> Array:
    """Multiply a complex table by a real matrix, without making that complex."""
    pairs = np.ascontiguousarray(table, dtype=complex).view(np.float64)
    return np.asarray(matrix.dot(pairs).view(complex))


def _plain_modes(knots: Knots, n_knots: int) -> tuple[Array, Array, Array]:
    """Return their values at the knots, the walk's roughness, and their products.

    The walk's modes are the eigenvectors of the squared steps between knots, against
    the mean square over the rows. At even rows they are cosines, as in the DCT.
    """
    products, means = knots.averages()
    modes, roughness = np.zeros((knots.count, n_knots - 1)), np.ones(0)
    if n_knots > 1:
        # The small addition ties down a knot that lies in a gap.
        own = products[:n_knots, :n_knots] + 1e-9 * np.eye(n_knots)
        steps = np.diff(np.eye(n_knots), axis=0)
        # SciPy's generalized eigh would wake a second pool of BLAS threads.
        undo = np.linalg.inv(np.linalg.cholesky(own)).T
        roughness, turned = np.linalg.eigh((steps @ undo).T @ (steps @ undo))
        modes[:n_knots], roughness = undo @ turned[:, 1:], roughness[1:] / roughness[1]
    if knots.count > n_knots:
        # Straight lines between knots can trace a wave that is three knots long.
        turns = np.outer(np.arange(YEAR_KNOTS + 1), np.arange(1, YEAR_KNOTS / 3))
        angles = 2 * np.pi * turns / YEAR_KNOTS
        waves = np.sqrt(2) * np.hstack([np.cos(angles), np.sin(angles)])
        waves -= means[n_knots:] @ waves
        modes = np.hstack([modes, np.pad(waves, [(n_knots, 0), (0, 0)])])
    return modes, roughness, modes.T @ products @ modes
