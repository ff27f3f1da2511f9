"""One series on one scale, and the fits that are made to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, magnitude, root_mean_square
from ...background.bands import white_background
from ...background.lattice import Lattice
from ...background.model import Background
from ...background.outliers import outlying_parts, without_outliers
from ...limits import IN_EARNEST, MAX_ROUNDS
from ...series import Series
from ..terms.change import Change
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from ..terms.refinement import refine_periods
from ..terms.solver import Block, Fit, Term, shrink, solve
from ..terms.spread import Spread
from .record import Record


@dataclass(frozen=True, eq=False)
class Scaled:
    """A series, or its log, scaled to about 1.

    Attributes
    ----------
    unit : the scaled values times this are the series or its log, less a level.
    level : the series' mean.
    log_jacobian : what makes likelihoods on the two scales comparable.
    given : the block of the covariates, which is in every fit, if there are any.
    resolution : the step between whole numbers on this scale; 0 for other values.
    """

    values: Array
    unit: float
    level: float
    is_log: bool
    log_jacobian: float
    record: Record
    lattice: Lattice
    given: list[Columns]
    resolution: float

    @classmethod
    def pose(
        cls, series: Series, record: Record, given: list[Columns], *, is_log: bool
    ) -> "Scaled":
        """Scale a series."""
        values = series.values
        size = magnitude(values)
        centred = np.log(values) - np.log(size) if is_log else values / size
        slope = -float(centred.mean()) if is_log else 0.0  # Of the log, on average.
        centred -= np.median(centred)
        spread = root_mean_square(centred) or 1.0
        log_jacobian = (len(values) - 2) * (slope - np.log(spread))
        errors, lattice = series.errors, record.lattice
        if errors is not None:
            errors = errors / (values if is_log else size)
            variances = (errors / np.median(errors)).astype(np.float32) ** 2
            lattice = replace(lattice, variances=variances.astype(np.float64))
        return cls(
            # Rounded, so that no decision can turn on the last bits that a unit leaves.
            np.rint(centred / spread * 2**26) / 2**26,
            spread if is_log else spread * size,
            size * float(np.mean(values / size)),
            is_log,
            log_jacobian,
            record,
            lattice,
            given,
            (not is_log and not np.any(values % 1)) / (spread * size),
        )

    def with_scales(self, scales: Array | None) -> "Scaled":
        """Let abnormal rows be noisier than the rest."""
        if scales is self.lattice.scales:
            return self
        lattice = replace(self.lattice, scales=scales, oddness=scales)
        return replace(self, lattice=lattice)

    def without_terms(self) -> Fit:
        """Fit the background, and any covariates."""
        offsets = self.record.catalogue.sampling.offsets
        trend = np.array([np.ones(len(self.values)), offsets - 0.5])
        start = white_background(self.lattice, trend)
        if self.given:
            return self.fit_steady([], start)
        background, values = without_outliers(start, self.values, self.resolution)
        return Fit(values, background, [])

    def cost(self, fit: Fit) -> float:
        """Return a deviance by which fits on either scale can be compared."""
        return fit.deviance - 2 * self.log_jacobian

    def unclipped_residual(self, fit: Fit) -> Array:
        """Return what a fit leaves, with the outliers at their full size."""
        return np.asarray(self.values - fit.values + fit.residual)

    def fit_steady(self, blocks: Sequence[Block], background: Background) -> Fit:
        """Fit some blocks, with every shape fixed, and the background with them."""
        if background.lattice is not self.lattice:
            background = replace(background, lattice=self.lattice)
        cycles = [block.candidate for block in blocks if isinstance(block, Harmonics)]
        terms: list[Term[Block]] = []
        for block in (*blocks, *self.given):
            if isinstance(block, Columns):
                terms.append(block.unshrunk(background))
                continue
            assert isinstance(block, Harmonics)
            terms.append(block.unshrunk(cycles))
        return self._settle(shrink(self.first_fit(Fit(self.values, background, terms))))

    def first_fit(self, unshrunk: Fit) -> Fit:
        """Fit terms that are still zero, and whose sizes are unknown."""
        cycles = (term.block for term in unshrunk.terms_of(Harmonics))
        if self.record.catalogue.is_even and all(c.coverage == 1 for c in cycles):
            return solve(unshrunk)
        # Harmonics that gaps confuse would grow to cancel each other, and the sizes
        # estimated from them would be far too large.
        return shrink(shrink(unshrunk))

    def let_change(self, steady: Fit) -> Fit:
        """Let the shapes change, or return the same fit if none does."""
        moving = self.with_changes(steady)
        return steady if moving is steady else self._settle(moving, explores=True)

    def imitating(self, fit: Fit) -> Fit:
        """Fit this scale's values roughly, from another's background and priors."""
        background = fit.background
        if background.lattice.variances is not None:
            background = replace(background, lattice=self.lattice)
        fit = solve(Fit(self.values, background, fit.terms))
        parts = outlying_parts(background, fit.residual, self.resolution)
        # A trend that is straight on one scale is curved on the other, and a shape
        # that is steady on one grows on the other.
        background = background.fitted_to(fit.noise - parts)
        return shrink(Fit(self.values - parts, background, fit.terms))

    def with_changes(self, fit: Fit, *, may_pass: bool = True) -> Fit:
        """Give each cycle the change of shape that suits it best, if any."""
        before = {term.block.cycle: term for term in fit.terms_of(Change)}
        changes = [
            before[cycle].block.resized(before[cycle].coefficients, fit, explores=True)
            if cycle in before
            else self.record.change(cycle).resized(
                None, fit, explores=True, may_pass=may_pass
            )
            for cycle in (term.block for term in fit.terms_of(Harmonics))
        ]
        if not (before or any(changes)):
            return fit
        others = [term for term in fit.terms if not isinstance(term.block, Change)]
        return solve(replace(fit, terms=[*others, *filter(None, changes)]))

    def with_spread(self, fit: Fit) -> Fit:
        """Weigh the rows if their noise plainly differs in size, as for counts."""
        cycles = [term.block for term in fit.terms_of(Harmonics)]
        lattice = fit.background.lattice
        if self.is_log or not (cycles and lattice.is_plain):
            return fit
        shortest = min(cycles, key=lambda cycle: cycle.candidate.period)
        about = fit.values - fit.residual, shortest.turns
        spread = Spread.fit(fit.innovations, *about, shortest.whole_slots)
        sizes = spread.sizes(*about)
        sizes = np.maximum(sizes / root_mean_square(sizes), 1 / 3)
        sizes /= root_mean_square(sizes)
        if -2 * np.log(sizes).mean() < IN_EARNEST:
            return fit
        scales = sizes if lattice.scales is None else sizes * lattice.scales
        background = replace(fit.background, lattice=replace(lattice, scales=scales))
        # The terms keep their priors, which are ratios to their sampling variances.
        gain = float(np.mean(sizes**-2))
        terms = [
            t if isinstance(t.block, Columns) else replace(t, ratios=t.ratios * gain)
            for t in fit.terms
        ]
        parts = outlying_parts(
            background, self.unclipped_residual(fit), self.resolution
        )
        return solve(Fit(self.values - parts, background, terms))

    def without_gross_outliers(self, fit: Fit) -> Fit:
        """Keep them from bending the shapes at all, once nothing is left to test."""
        if not fit.terms or np.array_equal(fit.values, self.values):
            return fit
        residual = self.unclipped_residual(fit)
        parts = outlying_parts(
            fit.background, residual, self.resolution, drops_gross=True
        )
        return solve(replace(fit, values=self.values - parts))

    def _settle(self, fit: Fit, *, explores: bool = False) -> Fit:
        for round_ in range(MAX_ROUNDS):
            before = fit.deviance
            residual = self.unclipped_residual(fit)
            parts = outlying_parts(fit.background, residual, self.resolution)
            background = fit.background.fitted_to(
                residual - parts + fit.noise - fit.residual
            )
            fit = Fit(self.values - parts, background, fit.terms)
            # The first mix suited a bent background.
            if explores and not round_ and _has_choices(fit):
                fit = self.with_changes(fit)
            fit = shrink(fit)
            if not explores:
                fit, _ = refine_periods(fit)
            if abs(before - fit.deviance) < 2 + len(residual) / 500:
                break
        return fit


def likeliest(
    scales: Sequence[Scaled], fitted: Callable[[Scaled], Fit]
) -> tuple[Scaled, Fit]:
    """Fit the first scale, and another only if it comes near on the first's terms."""
    scaled, fit = scales[0], fitted(scales[0])
    for other in scales[1:]:
        behind = other.cost(other.imitating(fit)) - scaled.cost(fit)
        if behind < IN_EARNEST * len(fit.values):
            rival = fitted(other)
            if other.cost(rival) < scaled.cost(fit):
                return other, rival
    return scaled, fit


def _has_choices(fit: Fit) -> bool:
    """Tell whether any cycle might change otherwise than it does."""
    changes = [term.block for term in fit.terms_of(Change)]
    is_open = any(change.has_choice for change in changes)
    return is_open or len(changes) < len(fit.terms_of(Harmonics))
