"""From one series to its cycles: which rows and scales to try, and what was found."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...alpha_path import alpha_path
from ...arrays import Array, is_constant
from ...covariates import Covariates
from ...effects.agenda import CalendarRegressors
from ...limits import CACHE_SIZE
from ...memory import StepCache
from ...options import Options
from ...parallel import Runner
from ...sampling import Sampling
from ...series import Series
from ..clocks.catalogue import Calendar, PeriodPrior
from ..clocks.grid import Grid
from ..clocks.moments import Timestamps
from ..fitted.anomalies import AnomalyScale
from ..fitted.season import Season, support_of
from ..model.account import ModelState, SelectedTerm
from ..model.record import Freedoms, SearchSpace
from ..model.scaled import ScaledSeries
from ..search.evidence import Evidence
from ..search.verdict import CycleTest
from ..terms.closures import Closure, foreign_zeros
from ..terms.columns import covariate_block
from .growth import refitted
from .method import count_cycles
from .run import Steps

# A budget: short series at the same times share a record, even from fit to fit.
_MAX_SHARED = 4
_shared: dict[object, SearchSpace] = {}


@dataclass(frozen=True)
class Rules:
    """When the loop stops, and what a cycle may be."""

    alpha: float
    max_signals: int
    model: str = "auto"
    freedoms: Freedoms = field(default_factory=Freedoms)


@dataclass(frozen=True)
class Removal:
    """What the loop found in one series.

    Attributes
    ----------
    last_pvalue : that of the test that ended it.
    evidence : what each test saw.
    unseen : the given periods that the record cannot show.
    untested : the calendar cycles that it shows once, but not twice.
    anomaly_scale : what its ordinary rows are like.
    """

    season: Season
    last_pvalue: float
    stop_reason: str
    evidence: tuple[Evidence, ...] = ()
    path: dict[str, Array] = field(default_factory=lambda: alpha_path([]))
    unseen: tuple[float, ...] = ()
    untested: tuple[str, ...] = ()
    anomaly_scale: AnomalyScale | None = None


@dataclass(frozen=True, eq=False)
class CycleFinder:
    """What all the columns of a table share."""

    options: Options
    rules: Rules
    timestamps: Timestamps
    calendar: Calendar | None
    regressors: CalendarRegressors
    covariates: Covariates

    @cached_property
    def setting(self) -> str:
        """A digest of all that a record depends on, but for the times."""
        options, regressors = self.options, self.regressors
        parts = (
            options.period_range,
            options.periods,
            self.calendar,
            self.rules.freedoms,
        )
        dates = [(name, days.tolist()) for name, days in regressors.holidays.items()]
        text = repr((parts, replace(regressors, holidays={}), dates))
        return hashlib.sha256(text.encode()).hexdigest()

    def remove_cycles(
        self, cache: StepCache, series: Series | None, runner: Runner
    ) -> Removal:
        """Find the cycles of one series; None stands for one that is too short."""
        nothing = Season.empty(is_multiplicative=self.rules.model == "multiplicative")
        if series is None:
            return Removal(nothing, 1.0, "too_short")
        removal, cache = (
            Removal(nothing, 1.0, "constant"),
            cache.given(series.identity, series.rows),
        )
        if not is_constant(series.values):
            removal = self._searched(series, nothing, cache, runner)
        key = ("anomaly scale", len(removal.evidence), len(removal.season.cycles))
        anomaly_scale = cache.recall(
            key, partial(self._anomaly_scale, removal.season, series)
        )
        return replace(removal, anomaly_scale=anomaly_scale)

    def _searched(
        self, series: Series, nothing: Season, cache: StepCache, runner: Runner
    ) -> Removal:
        space = self._space_of(series)
        prior = space.prior
        removal = Removal(nothing, 1.0, "degrees_of_freedom")
        if prior.is_possible:
            found = self._with_zeros(series, space, cache, runner)
            removal = found or removal
        unseen = tuple(p for p in self.options.periods or () if not prior.holds(p))
        season = replace(removal.season, support=support_of(series.values))
        untested = tuple(prior.untested)
        return replace(removal, season=season, unseen=unseen, untested=untested)

    def _anomaly_scale(self, season: Season, series: Series) -> AnomalyScale | None:
        given = [basis.covariate for basis in self.covariates.bases]
        explained = season.explained(given, len(self.timestamps))[series.rows]
        return AnomalyScale.fit(
            season, self.timestamps[series.rows], series.values, explained
        )

    def _with_zeros(
        self, series: Series, space: SearchSpace, cache: StepCache, runner: Runner
    ) -> Removal | None:
        """Count on the scales that the values allow, with foreign zeros as gaps."""
        model, lowest = self.rules.model, series.values.min()
        scales = {"auto": (False, True), "additive": (False,)}.get(model, (True,))
        run = partial(self._run, cache=cache, runner=runner)
        if lowest > 0 or model == "additive":
            return self._removal(run(series, space, scales))
        closures = None
        if lowest == 0:
            closures = foreign_zeros(series.values, space.timestamps, space.prior)
        plain = run(series, space, (False,))
        if closures is None and model == "auto":
            return self._removal(plain)
        positive = series.where(
            series.values > 0, self.timestamps.times, self.options.min_length
        )
        own = positive and self._space_of(positive)
        if not (positive and own and own.prior.is_possible):
            return (self._removal(plain)) if model == "auto" else None
        if not closures:
            return self._removal(run(positive, own, scales))
        # A closure is a cycle whose factor is 0 in places, and is tested as any other.
        outcome = plain.test((plain.first()), 0)
        pvalue = outcome.pvalue
        if pvalue > self.rules.alpha or len(closures) > self.rules.max_signals:
            reason = "not_significant" if pvalue > self.rules.alpha else "max_signals"
            season = Season.empty(is_multiplicative=model != "auto")
            return Removal(season, pvalue, reason, _evidence_of([outcome]))
        first = partial(_with_closures, closures, pvalue)
        found = self._removal(run(positive, own, (True,), first=first))
        return replace(
            found,
            season=found.season.closed_at(closures),
            evidence=_evidence_of([outcome]) + found.evidence,
            path=found.path | {"alpha": np.maximum(found.path["alpha"], pvalue)},
        )

    def _run(
        self,
        series: Series,
        space: SearchSpace,
        scales: tuple[bool, ...],
        *,
        cache: StepCache,
        runner: Runner,
        first: Callable[[tuple[ScaledSeries, ...]], ModelState] = ModelState.start,
    ) -> Steps:
        given = []
        if series.covariates is not None:
            given = [covariate_block(self.covariates, series.covariates)]
        posed = tuple(
            ScaledSeries.pose(series, space, given, is_log=is_log) for is_log in scales
        )
        name = (first == ModelState.start, len(series.values))
        return Steps(name, posed, first, self.options, runner, cache, self.covariates)

    def _removal(self, run: Steps) -> Removal:
        count = count_cycles(run, self.rules.alpha, self.rules.max_signals)
        return Removal(
            (run.season(count.state, len(count.outcomes))),
            count.outcomes[-1].pvalue,
            count.reason,
            _evidence_of(count.outcomes),
            alpha_path(count.counts.items()),
        )

    def _grid_of(self, sampling: Sampling, timestamps: Timestamps) -> Grid | None:
        """Return the grid points of uneven times, unless a period sought is too short."""
        if sampling.is_even:
            return None
        grid = Grid.of(
            timestamps.times, 1 / self.calendar.periods["day"] if self.calendar else 0
        )
        shortest = min(self.options.periods or [self.options.period_range[0] or np.inf])
        return grid if grid and shortest > 1.99 * grid.step else None

    def _space_of(self, series: Series) -> SearchSpace:
        options, timestamps = self.options, self.timestamps[series.rows]
        key = None
        if len(timestamps) * _MAX_SHARED <= CACHE_SIZE:
            days = None if timestamps.days is None else timestamps.days.tobytes()
            key = (self.setting, timestamps.times.tobytes(), days)
        space = _shared.get(key)
        if space is None:
            sampling, grid = series.sampling, self._grid_of(series.sampling, timestamps)
            if grid:
                sampling = Sampling.from_times(grid.snapped(timestamps).times)
            # A clock's stamp may come late, where a number says when a value was seen.
            grid = grid if self.calendar else None
            timestamps = grid.snapped(timestamps) if grid else timestamps
            prior = PeriodPrior(
                sampling, self.calendar, options.period_range, options.periods
            )
            space = SearchSpace(
                prior, timestamps, self.regressors, self.rules.freedoms, grid
            )
            if len(_shared) >= _MAX_SHARED:
                _shared.clear()
            if key and prior.is_even:  # Whose scan may be large.
                _shared[key] = space
        return space


def _evidence_of(outcomes: list[CycleTest]) -> tuple[Evidence, ...]:
    return tuple(outcome.evidence for outcome in outcomes if outcome.evidence)


def _with_closures(
    closures: list[Closure], pvalue: float, scales: tuple[ScaledSeries, ...]
) -> ModelState:
    state = ModelState.start(scales)
    state = replace(state, selected=(SelectedTerm(pvalue, 0.0),) * len(closures))
    blocks = [state.scaled.space.harmonics(c.candidate) for c in closures]
    return refitted(state, [*blocks], state.fit.noise_model)
