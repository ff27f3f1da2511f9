"""The model state of one series: the terms selected so far, on the likeliest scale.

`SearchSpace` holds what depends on the times alone, `ScaledSeries` the series or its
log, and `ModelState` a fit to that.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._calendar.effects import CalendarRegressors
from ..._calendar.timestamps import Grid, Timestamps
from ..._noise.model import NoiseModel, outlying_parts, without_outliers
from ..._noise.variance import VarianceModel
from ..._noise.variants import white_noise_model
from ..._noise.whitening import TimeGrid
from ..._utils.numerics import (
    BATCH_SIZE,
    IN_EARNEST,
    MAX_ROUNDS,
    PARAMETER_COST,
    Array,
    magnitude,
    root_mean_square,
)
from ..._utils.series import Series
from .breaks import Breaks
from .change import Change
from .harmonics import Harmonics
from .prior import Candidate, PeriodPrior
from .refinement import refine_periods
from .solver import Block, Columns, Fit, Term, shrink, solve

Part = TypeVar("Part")

_MAX_KEPT = 64  # A budget: the blocks that are kept, if the rows are few.

# Tuned, of a wandering cycle's variance: its turns differ from each other by as much.
FAINT = 0.01
# Tuned: outliers on one date are no outliers if they come in so many years, and unless
# there are so many such dates that they are more likely the month's.
_MIN_YEARS, _MAX_DATES = 3, 5
_QUIETEST = 1 / 3  # A bound on a row's noise, over the usual, lest a few rows rule.
_ROWS_TO_A_UNIT = 500  # A budget: a fit is settled to a unit of deviance in so many.


class Freedoms(NamedTuple):
    """Whether a cycle's shape may change, and whether its phase may wander."""

    evolving: bool | str = "auto"
    wandering: bool = False


class SearchSpace:
    """The periods to search at some times, and the blocks of columns for them."""

    def __init__(
        self,
        prior: PeriodPrior,
        timestamps: Timestamps,
        regressors: CalendarRegressors,
        freedoms: Freedoms,
        grid: Grid | None,
        seams: Sequence[int] = (),
    ) -> None:
        self.seams = list(seams)  # The first row of each session but the first.
        self.prior, self.timestamps = prior, timestamps
        self.regressors, self.freedoms, self.grid = regressors, freedoms, grid
        # The noise model's steps, for rows without errors.
        self.time_grid = TimeGrid.from_sampling(
            prior.sampling, None, is_even=prior.is_even
        )
        self.scan: Any = None  # The search keeps its own here.
        self._kept: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return SearchSpace, (
            self.prior,
            self.timestamps,
            self.regressors,
            self.freedoms,
            self.grid,
            self.seams,
        )

    @cached_property
    def effects(self) -> list[Columns]:
        """Each kind of effect that these rows can show."""
        days, regressors = self.timestamps.days, self.regressors
        if days is None:
            return []
        blocks = (
            Columns(kind, regressors.design(kind, days)) for kind in regressors.kinds
        )
        return [
            block for block in blocks if regressors.can_test(block.kind, block.design)
        ]

    def recurring(self, is_marked: Array) -> Array:
        """Keep the marks that fall on one date in three years or more, and in all."""
        years = [c for c in self.prior.listed if self.prior.calendar_name(c) == "year"]
        if not years or np.count_nonzero(is_marked) < _MIN_YEARS:
            return np.zeros(len(is_marked), dtype=bool)
        year = self.prior.variants(years[0])[0]
        turns = np.rint(year.turns_at(self.timestamps) % 1 * 1e6)
        _, dates, counts = np.unique(turns, return_inverse=True, return_counts=True)
        recurs = np.bincount(dates, is_marked) >= np.maximum(counts, _MIN_YEARS)
        # Many such dates, or a few among many marks, are more likely the month's.
        if recurs.sum() > _MAX_DATES or 2 * counts[recurs].sum() <= is_marked.sum():
            return np.zeros(len(is_marked), dtype=bool)
        return np.asarray(recurs[dates])

    def harmonics(self, candidate: Candidate) -> Harmonics:
        """Return the block of a steady cycle."""
        return self._keep(
            candidate, lambda: Harmonics(candidate, self.prior, self.timestamps)
        )

    def change(self, cycle: Harmonics) -> Change:
        """Return the block of a cycle's change in shape."""
        key = (cycle.candidate, len(cycle.numbers))
        change = self._keep(key, lambda: Change(cycle, self.freedoms.evolving))
        return change.beside(cycle)

    def _keep(self, key: Hashable, make: Callable[[], Part]) -> Part:
        # Moved to the end, so that the first is the one used longest ago.
        part: Part = self._kept.pop(key, None) or make()
        self._kept[key] = part
        room = min(BATCH_SIZE // (2 * len(self.timestamps)), _MAX_KEPT)
        for stale in list(self._kept)[: max(len(self._kept) - room, 0)]:
            self._kept.pop(stale, None)
        return part


@dataclass(frozen=True, eq=False)
class ScaledSeries:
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
    space: SearchSpace
    time_grid: TimeGrid
    given: list[Columns]
    resolution: float

    @classmethod
    def pose(
        cls, series: Series, space: SearchSpace, given: list[Columns], *, is_log: bool
    ) -> "ScaledSeries":
        """Centre and scale a series, or its log.

        The Jacobian is that of the n - 2 values which a level and a slope leave free.
        """
        values = series.values
        size = magnitude(values)
        centred = np.log(values) - np.log(size) if is_log else values / size
        slope = -float(centred.mean()) if is_log else 0.0  # Of the log, on average.
        centred -= np.median(centred)
        std = root_mean_square(centred) or 1.0
        log_jacobian = (len(values) - 2) * (slope - np.log(std))
        errors, time_grid = series.errors, space.time_grid
        if errors is not None:
            errors = errors / (values if is_log else size)
            variances = (errors / np.median(errors)).astype(np.float32) ** 2
            time_grid = replace(time_grid, variances=variances.astype(np.float64))
        is_whole = not is_log and not np.any(values % 1)
        return cls(
            # Rounded, so that no decision can turn on the last bits that a unit leaves.
            np.rint(centred / std * 2**26) / 2**26,
            std if is_log else std * size,
            size * float(np.mean(values / size)),
            is_log,
            log_jacobian,
            space,
            time_grid,
            given,
            1 / (std * size) if is_whole else 0.0,
        )

    def with_scales(self, scales: Array | None) -> "ScaledSeries":
        """Let abnormal rows be noisier than the rest."""
        if scales is self.time_grid.scales:
            return self
        time_grid = replace(self.time_grid, scales=scales, oddness=scales)
        return replace(self, time_grid=time_grid)

    def without_terms(self) -> Fit:
        """Fit the noise model, and any covariates."""
        offsets = self.space.prior.sampling.offsets
        trend = np.array([np.ones(len(self.values)), offsets - 0.5])
        start = white_noise_model(self.time_grid, trend)
        if self.given:
            return self.fit_steady([], start)
        noise_model, values = without_outliers(start, self.values, self.resolution)
        is_kept = self.space.recurring(values != self.values)
        return Fit(np.where(is_kept, self.values, values), noise_model, [])

    def outliers(
        self, noise_model: NoiseModel, series: Array, *, drops_gross: bool = False
    ) -> Array:
        """Return the outlying parts, but for any on one date of every year."""
        parts = outlying_parts(
            noise_model, series, self.resolution, drops_gross=drops_gross
        )
        return np.where(self.space.recurring(parts != 0), 0.0, parts)

    def cost(self, fit: Fit) -> float:
        """Return a deviance by which fits on either scale can be compared."""
        return fit.deviance - 2 * self.log_jacobian

    def unclipped_residual(self, fit: Fit) -> Array:
        """Return what a fit leaves, with the outliers at their full size."""
        return np.asarray(self.values - fit.values + fit.residual)

    def fit_steady(self, blocks: Sequence[Block], noise_model: NoiseModel) -> Fit:
        """Fit some blocks, with every shape fixed, and the noise model with them."""
        if noise_model.time_grid is not self.time_grid:
            noise_model = replace(noise_model, time_grid=self.time_grid)
        cycles = [block.candidate for block in blocks if isinstance(block, Harmonics)]
        terms: list[Term[Block]] = []
        for block in (*blocks, *self.given):
            if isinstance(block, Columns):
                terms.append(block.unshrunk(noise_model))
                continue
            assert isinstance(block, Harmonics)
            terms.append(block.unshrunk(cycles))
        return self._settle(
            shrink(self.first_fit(Fit(self.values, noise_model, terms)))
        )

    def first_fit(self, unshrunk: Fit) -> Fit:
        """Fit terms that are still zero, and whose sizes are unknown."""
        cycles = (term.block for term in unshrunk.terms_of(Harmonics))
        if self.space.prior.is_even and all(c.coverage == 1 for c in cycles):
            return solve(unshrunk)
        # Harmonics that gaps confuse would grow to cancel each other, and the sizes
        # estimated from them would be far too large.
        return shrink(shrink(unshrunk))

    def let_change(self, steady: Fit) -> Fit:
        """Let the shapes change, or return the same fit if none does."""
        moving = self.with_changes(steady)
        return steady if moving is steady else self._settle(moving, explores=True)

    def imitating(self, fit: Fit) -> Fit:
        """Fit this scale's values roughly, from another's noise model and priors."""
        noise_model = fit.noise_model
        if noise_model.time_grid.variances is not None:
            noise_model = replace(noise_model, time_grid=self.time_grid)
        fit = solve(Fit(self.values, noise_model, fit.terms))
        parts = self.outliers(noise_model, fit.residual)
        # A trend that is straight on one scale is curved on the other, and a shape
        # that is steady on one grows on the other.
        noise_model = noise_model.fitted_to(fit.noise - parts)
        return shrink(Fit(self.values - parts, noise_model, fit.terms))

    def with_changes(self, fit: Fit, *, may_pass: bool = True) -> Fit:
        """Give each cycle the change of shape that suits it best, if any."""
        before = {term.block.cycle: term for term in fit.terms_of(Change)}
        changes = []
        for cycle in (term.block for term in fit.terms_of(Harmonics)):
            if known := before.get(cycle):
                change = known.block.resized(known.coefficients, fit, explores=True)
            else:
                block = self.space.change(cycle)
                change = block.resized(None, fit, explores=True, may_pass=may_pass)
            changes.append(change)
        if not (before or any(changes)):
            return fit
        others = [term for term in fit.terms if not isinstance(term.block, Change)]
        return solve(replace(fit, terms=[*others, *filter(None, changes)]))

    def with_variance_model(self, fit: Fit) -> Fit:
        """Weigh the rows if their noise plainly differs in size, as for counts."""
        cycles = [term.block for term in fit.terms_of(Harmonics)]
        time_grid = fit.noise_model.time_grid
        if self.is_log or not (cycles and time_grid.is_plain):
            return fit
        shortest = min(cycles, key=lambda cycle: cycle.candidate.period)
        about = fit.values - fit.residual, shortest.turns
        model = VarianceModel.fit(fit.innovations, *about, shortest.whole_steps)
        sizes = model.sizes(*about)
        sizes = np.maximum(sizes / root_mean_square(sizes), _QUIETEST)
        sizes /= root_mean_square(sizes)
        gain_in_a_row = -2 * np.log(sizes).mean()
        if gain_in_a_row < IN_EARNEST:
            return fit
        scales = sizes if time_grid.scales is None else sizes * time_grid.scales
        noise_model = replace(
            fit.noise_model, time_grid=replace(time_grid, scales=scales)
        )
        # The terms keep their priors, which are ratios to their sampling variances.
        gain = float(np.mean(sizes**-2))
        terms = [
            t if isinstance(t.block, Columns) else replace(t, ratios=t.ratios * gain)
            for t in fit.terms
        ]
        parts = self.outliers(noise_model, self.unclipped_residual(fit))
        return solve(Fit(self.values - parts, noise_model, terms))

    def without_gross_outliers(self, fit: Fit) -> Fit:
        """Keep them from bending the shapes at all, once nothing is left to test."""
        if not fit.terms or np.array_equal(fit.values, self.values):
            return fit
        residual = self.unclipped_residual(fit)
        parts = self.outliers(fit.noise_model, residual, drops_gross=True)
        return solve(replace(fit, values=self.values - parts))

    def _settle(self, fit: Fit, *, explores: bool = False) -> Fit:
        """Fit the outliers, the noise, the priors and the periods in turn."""
        for round_ in range(MAX_ROUNDS):
            before = fit.deviance
            residual = self.unclipped_residual(fit)
            parts = self.outliers(fit.noise_model, residual)
            noise_model = fit.noise_model.fitted_to(
                residual - parts + fit.noise - fit.residual
            )
            fit = Fit(self.values - parts, noise_model, fit.terms)
            # The first mix suited a bent noise model.
            if explores and round_ == 0 and _has_choices(fit):
                fit = self.with_changes(fit)
            fit = shrink(fit)
            if not explores:
                fit, _ = refine_periods(fit)
            if (
                abs(before - fit.deviance)
                < PARAMETER_COST + len(residual) / _ROWS_TO_A_UNIT
            ):
                break
        return fit


def likeliest(
    scales: Sequence[ScaledSeries], fitted: Callable[[ScaledSeries], Fit]
) -> tuple[ScaledSeries, Fit]:
    """Fit the first scale, and another only if it comes near on the first's terms."""
    scaled, fit = scales[0], fitted(scales[0])
    for other in scales[1:]:
        behind = other.cost(other.imitating(fit)) - scaled.cost(fit)
        if behind < IN_EARNEST * len(fit.values):
            alternative = fitted(other)
            if other.cost(alternative) < scaled.cost(fit):
                return other, alternative
    return scaled, fit


def _has_choices(fit: Fit) -> bool:
    """Tell whether any cycle might change otherwise than it does."""
    changes = [term.block for term in fit.terms_of(Change)]
    is_open = any(change.has_choice for change in changes)
    return is_open or len(changes) < len(fit.terms_of(Harmonics))


@dataclass(frozen=True)
class SelectedTerm:
    """About one cycle or effect: its test's p-value, and its period's penalty."""

    pvalue: float
    penalty: float
    aliases: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class ModelState:
    """A fit whose first terms are the selected terms.

    Attributes
    ----------
    scales : those that the values allow; `scaled` is the likeliest.
    is_held : whether the shapes are held steady, so that one more cycle shows.
    """

    scales: tuple[ScaledSeries, ...]
    scaled: ScaledSeries
    fit: Fit
    selected: tuple[SelectedTerm, ...] = ()
    breaks: Breaks = field(default_factory=Breaks)
    is_held: bool = False

    @classmethod
    def start(cls, scales: tuple[ScaledSeries, ...]) -> "ModelState":
        """Fit the noise model alone, on the likeliest scale."""
        states = (cls(scales, scaled, scaled.without_terms()) for scaled in scales)
        return min(states, key=lambda state: state.cost)

    @property
    def blocks(self) -> list[Block]:
        """The blocks of the selected terms."""
        return [term.block for term in self.fit.terms[: len(self.selected)]]

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        choices = 2 * np.log(len(self.fit.values)) * self.breaks.n_choices
        penalties = sum(selected_term.penalty for selected_term in self.selected)
        return float(self.scaled.cost(self.fit) + penalties + choices)

    @property
    def n_cycles(self) -> int:
        """The number of cycles fitted."""
        return len(self.fit.terms_of(Harmonics))

    def reported(self) -> list[Term[Harmonics]]:
        """Return the cycles to report. The rest are fitted only so as not to mislead.

        Those are the ones outside the range, and any that are faint beside a cycle
        that runs free, and whose turns differ.
        """
        cycles, holds = self.fit.terms_of(Harmonics), self.scaled.space.prior.holds
        changing = [term.block.cycle for term in self.fit.terms_of(Change)]
        loose = (
            term.values.var()
            for term in cycles
            if term.block.candidate.phase_model
            or (term.block in changing and not term.block.candidate.name)
        )
        least = FAINT * max(loose, default=0)
        return [
            term
            for term in cycles
            if (term.block.candidate.name or holds(term.block.candidate.period))
            and term.values.var() >= least
        ]

    @property
    def is_exact(self) -> bool:
        """Whether only rounding is left: the arithmetic's, or that to whole numbers."""
        return self.fit.is_exact or np.ptp(self.levels) < self.scaled.resolution / 2

    @property
    def levels(self) -> Array:
        """What the terms leave, with the outliers and the shifts still in."""
        residual = self.scaled.unclipped_residual(self.fit)
        if not self.breaks.shifts:
            return residual
        shifts = self.fit.terms[len(self.selected)]  # They follow the selected terms.
        return np.asarray(residual + shifts.values)

    def lean(self) -> "ModelState":
        """Return a copy that holds none of the arrays which can be computed again."""
        return replace(self, fit=self.fit.lean())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.lean())
