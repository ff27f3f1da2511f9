"""From a table to its cycles: the parameters, and the rows and scales to search."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import joblib
import numpy as np

from .._base.tables import alpha_path
from .._calendar.effects import CalendarRegressors
from .._calendar.timestamps import CALENDAR_DAYS, Calendar, Grid, Timestamps
from .._io.hints import warn_of_clock_changes
from .._io.holidays import Holidays, read_holidays
from .._io.messages import describe_period, name_columns, warn
from .._io.parameters import (
    check_alpha,
    check_choice,
    check_integer,
    check_options,
    check_runner,
    warn_if_powerless,
)
from .._io.searchable import searchable_series, warn_of_stops
from .._io.table import Table, checked_covariates
from .._io.timeline import Timeline
from .._noise.pooled import Panel
from .._utils.covariates import Covariates
from .._utils.numerics import CACHE_SIZE, Array, is_constant
from .._utils.parallel import Runner
from .._utils.series import Options, Sampling, Series
from .._utils.storage import StepCache
from .anomalies import AnomalyScale
from .breaks import Closure, foreign_zeros
from .episodes import standstill
from .growth import refitted
from .loop import Count, CycleTest, Steps, count_cycles
from .prior import PeriodPrior
from .report import season_of
from .season import Season, support_of
from .shared import SharedLoop
from .solver import covariate_block
from .state import Freedoms, ModelState, ScaledSeries, SearchSpace, SelectedTerm
from .statistic import Evidence

# Whether to take logs, for each model.
_SCALES = {"auto": (False, True), "additive": (False,), "multiplicative": (True,)}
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
    is_shared: bool = False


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
    seams: tuple[float, ...] = ()  # Where sessions were joined, if they were.

    @cached_property
    def setting(self) -> str:
        """A digest of all that a record depends on, but for the times."""
        periods = self.options.period_range, self.options.periods
        parts = periods, self.calendar, self.rules.freedoms, vars(self.regressors)
        return str(joblib.hash(parts))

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
            search = self._joined if self._has_sessions(series) else self._paused
            removal = search(series, nothing, cache, runner)
        key = ("anomaly scale", len(removal.evidence), len(removal.season.cycles))
        anomaly_scale = cache.recall(
            key, partial(self._anomaly_scale, removal.season, series)
        )
        return replace(removal, anomaly_scale=anomaly_scale)

    def remove_shared_cycles(
        self, columns: list[Series | None], runner: Runner
    ) -> list[Removal]:
        """Find the cycles that the series share. Any that cannot take part go alone."""
        alone = partial(self.remove_cycles, StepCache(), runner=runner)
        pooled = {j: s for j, s in enumerate(columns) if s and self._can_pool(s)}
        if len(pooled) < 2:
            return list(map(alone, columns))
        panel = Panel.of([*pooled.values()], self.timestamps.times)
        rows = np.unique(self.timestamps.times, return_index=True)
        rows = rows[1][rows[0].searchsorted(panel.times)]
        space = self._space_of(Series(0 * panel.times, panel.sampling, rows))
        panel = replace(panel, sampling=space.prior.sampling)
        states = runner.map_columns(self._first_state, [*pooled.values()])
        loop = SharedLoop(panel, space, self.options, runner)
        counts = loop.count(states, self.rules.alpha, self.rules.max_signals)
        removals = runner.map_columns(
            self._shared_removal, [*zip(pooled.values(), counts, strict=True)]
        )
        found = dict(zip(pooled, removals, strict=True))
        return [found.get(j) or alone(series) for j, series in enumerate(columns)]

    def _can_pool(self, series: Series) -> bool:
        has_scale = self.rules.model != "multiplicative" or series.values.min() > 0
        return (
            has_scale
            and not is_constant(series.values)
            and self._space_of(series).prior.is_possible
        )

    def _first_state(self, series: Series, runner: Runner) -> ModelState:
        scales = _SCALES[self.rules.model] if series.values.min() > 0 else (False,)
        run = self._run(
            series, self._space_of(series), scales, cache=StepCache(), runner=runner
        )
        return ModelState.start(run.scales)

    def _shared_removal(self, found: tuple[Series, Count], runner: Runner) -> Removal:
        series, count = found
        removal = _removal_of(season_of(count.state, self.covariates), count)
        removal = self._described(removal, series, count.state.scaled.space.prior)
        return replace(
            removal, anomaly_scale=self._anomaly_scale(removal.season, series)
        )

    def _has_sessions(self, series: Series) -> bool:
        """Tell whether it is a few sessions, too short to show the calendar's day."""
        times, seams = self.timestamps.times[series.rows], series.sampling.seams
        if not len(seams) or self.options.periods:
            return False
        longest = max(map(np.ptp, np.split(times, seams)))
        return not self.calendar or longest < self.calendar.periods["day"]

    def _joined(
        self, series: Series, nothing: Season, cache: StepCache, runner: Runner
    ) -> Removal:
        """Search sessions end to end, each in its own phase, and part them again."""
        times, seams = self.timestamps.times[series.rows], series.sampling.seams
        step = np.median(np.diff(times))
        cuts = np.append(0, np.cumsum(times[seams] - times[seams - 1] - step))
        joined = self.timestamps.times
        joined = joined - cuts[times[seams].searchsorted(joined, "right")]
        finder = replace(
            self,
            rules=replace(self.rules, freedoms=Freedoms(evolving=False)),
            timestamps=Timestamps(joined, None),
            calendar=None,
            regressors=CalendarRegressors(),
            seams=tuple(joined[series.rows][seams]),
        )
        series = replace(series, sampling=Sampling.from_times(joined[series.rows]))
        removal = finder._searched(series, nothing, cache, runner)
        edges = np.array(finder.seams) - step / 2
        return replace(removal, season=removal.season.parted(edges, cuts, times))

    def _paused(
        self, series: Series, nothing: Season, cache: StepCache, runner: Runner
    ) -> Removal:
        """Search with any standstill as a gap, and turn the cycles off in it."""
        sampling, times = series.sampling, self.timestamps.times
        rows = (
            self.rules.freedoms.evolving
            and sampling.is_even
            and standstill(series.values)
        )
        if rows:
            is_kept = np.ones(len(sampling), dtype=bool)
            is_kept[rows] = False
            active = series.where(is_kept, times, self.options.min_length)
            assert active is not None
            if not is_constant(active.values):
                removal = self._searched(active, nothing, cache, runner)
                bounds = np.concatenate([[-np.inf], times[series.rows], [np.inf]])
                start, end = bounds[
                    [rows.start, rows.stop + 1]
                ] + sampling.step * np.array([0.5, -0.5])
                cycles = [c.paused(start, end) for c in removal.season.cycles]
                return replace(removal, season=replace(removal.season, cycles=cycles))
        return self._searched(series, nothing, cache, runner)

    def _searched(
        self, series: Series, nothing: Season, cache: StepCache, runner: Runner
    ) -> Removal:
        space = self._space_of(series)
        prior = space.prior
        removal = Removal(nothing, 1.0, "degrees_of_freedom")
        if prior.is_possible:
            found = self._with_zeros(series, space, cache, runner)
            removal = found or removal
        return self._described(removal, series, prior)

    def _described(
        self, removal: Removal, series: Series, prior: PeriodPrior
    ) -> Removal:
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
        scales = _SCALES[model]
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
        own = positive and self._space_of(positive, may_snap=bool(space.grid))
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
        return _removal_of(run.season(count.state, len(count.outcomes)), count)

    def _grid_of(self, sampling: Sampling, timestamps: Timestamps) -> Grid | None:
        """Return the grid of uneven times, unless a period sought is too short."""
        if sampling.is_even:
            return None
        grid = Grid.of(
            timestamps.times, 1 / self.calendar.periods["day"] if self.calendar else 0
        )
        shortest = min(self.options.periods or [self.options.period_range[0] or np.inf])
        return grid if grid and shortest > 1.99 * grid.step else None

    def _space_of(self, series: Series, *, may_snap: bool = True) -> SearchSpace:
        options, timestamps = self.options, self.timestamps[series.rows]
        key = None
        if len(timestamps) * _MAX_SHARED <= CACHE_SIZE:
            days = None if timestamps.days is None else timestamps.days.tobytes()
            key = (self.setting, self.seams, may_snap, timestamps.times.tobytes(), days)
        space = _shared.get(key)
        if space is None:
            sampling = series.sampling
            grid = self._grid_of(sampling, timestamps) if may_snap else None
            if grid:
                sampling = Sampling.from_times(grid.snapped(timestamps).times)
            # A clock's stamp may come late, where a number says when a value was seen.
            grid = grid if self.calendar else None
            timestamps = grid.snapped(timestamps) if grid else timestamps
            prior = PeriodPrior(
                sampling, self.calendar, options.period_range, options.periods
            )
            space = SearchSpace(
                prior,
                timestamps,
                self.regressors,
                self.rules.freedoms,
                grid,
                timestamps.times.searchsorted(self.seams).tolist(),
            )
            if len(_shared) >= _MAX_SHARED:
                _shared.clear()
            if key and prior.is_even:  # Whose scan may be large.
                _shared[key] = space
        return space


def _removal_of(season: Season, count: Count) -> Removal:
    last, evidence = count.outcomes[-1].pvalue, _evidence_of(count.outcomes)
    return Removal(
        season, last, count.reason, evidence, alpha_path(count.counts.items())
    )


def _evidence_of(outcomes: list[CycleTest]) -> tuple[Evidence, ...]:
    return tuple(outcome.evidence for outcome in outcomes if outcome.evidence)


def _with_closures(
    closures: list[Closure], pvalue: float, scales: tuple[ScaledSeries, ...]
) -> ModelState:
    state = ModelState.start(scales)
    state = replace(state, selected=(SelectedTerm(pvalue, 0.0),) * len(closures))
    blocks = [state.scaled.space.harmonics(c.candidate) for c in closures]
    return refitted(state, [*blocks], state.fit.noise_model)


@dataclass(frozen=True)
class Found:
    """Each column's result, and the days beyond which holidays are unknown."""

    removals: list[Removal]
    holiday_span: tuple[float, float] | None


@dataclass(frozen=True)
class CycleSearch:
    """The checked parameters of a search for cycles."""

    options: Options
    rules: Rules
    has_calendar: bool
    holidays: Any
    runner: Runner
    cache: StepCache

    @classmethod
    def from_parameters(cls, given: dict[str, Any]) -> "CycleSearch":
        """Check the parameters, which are named as `IterativeCycleRemover`'s."""
        evolving, model = (given.get(name, "auto") for name in ("evolving", "model"))
        check_choice(evolving, "evolving", ("auto", True, False))
        rules = Rules(
            alpha=check_alpha(given["alpha"]),
            max_signals=check_integer(given["max_signals"], "max_signals", 0),
            model=check_choice(model, "model", ("auto", "additive", "multiplicative")),
            is_shared=check_choice(given.get("shared", False), "shared", (False, True)),
            freedoms=Freedoms(
                evolving if evolving == "auto" else bool(evolving),
                bool(
                    check_choice(
                        given.get("wandering", False), "wandering", ("auto", False)
                    )
                ),
            ),
        )
        options = check_options(
            n_permutations=given["n_permutations"],
            period_range=given["period_range"],
            periods=given["periods"],
            random_state=given["random_state"],
        )
        warn_if_powerless(rules.alpha, options.n_permutations)
        return cls(
            replace(options, counts_cycles=True, stop_above=rules.alpha),
            rules,
            bool(
                check_choice(
                    given["calendar_effects"], "calendar_effects", (True, False)
                )
            ),
            given["holidays"],
            check_runner(given["n_jobs"], given["verbose"]),
            StepCache.of(
                given.get("memory"),
                options,
                is_seeded=given["random_state"] is not None,
            ),
        )

    def run(self, table: Table, timeline: Timeline) -> Found:
        """Find the cycles of each column, and warn of what could not be done."""
        options, rules, timestamps = self.options, self.rules, timeline.timestamps
        if rules.model == "multiplicative":
            _refuse_negative(table)
        holidays = read_holidays(self.holidays, timestamps.days)
        columns = searchable_series(table, timeline, options)
        calendar = timeline.clock.calendar()
        covariates, _ = checked_covariates(table, options)
        regressors = self._regressors(timeline, holidays)
        finder = CycleFinder(
            options, rules, timestamps, calendar, regressors, covariates
        )
        cache = self.cache.given(
            timestamps, finder.setting, rules.model, covariates.bases
        )
        if rules.is_shared:
            removals = finder.remove_shared_cycles(columns, self.runner)
        else:
            alone = partial(finder.remove_cycles, cache)
            removals = self.runner.map_columns(alone, columns)
        reasons = [removal.stop_reason for removal in removals]
        warn_of_stops(table.names, reasons, options, rules.max_signals)
        _warn_of_unseen(table.names, removals, timeline.clock.unit)
        has_a_day = [
            any(c.calendar == "day" for c in r.season.cycles) for r in removals
        ]
        warn_of_clock_changes(table, timeline, has_a_day)
        if holidays is None or timestamps.days is None:
            return Found(removals, None)
        days = np.floor([*holidays.span, timestamps.days.min(), timestamps.days.max()])
        return Found(removals, (float(days.min()), float(days.max())))

    def _regressors(
        self, timeline: Timeline, holidays: Holidays | None
    ) -> CalendarRegressors:
        days = timeline.timestamps.days
        if days is None or np.ptp(days) == 0:
            return CalendarRegressors()
        # The shortest usual gap, since rows may be missing.
        step = float(np.quantile(np.diff(np.unique(days)), 0.25, method="lower"))
        is_monthly = timeline.clock.scale == "months"
        # A row lasts several days only if all are that far apart. Others are visits.
        is_span = step < 1 or not np.any(
            np.diff(np.unique(np.rint(days - days[0]))) % round(step)
        )
        return CalendarRegressors(
            self.has_calendar,
            holidays.dates if holidays else {},
            round(step / CALENDAR_DAYS["month"]) * is_monthly,
            step if is_span else 1.0,
            *((holidays.weekend, holidays.swapped) if holidays else ()),
        )


def _warn_of_unseen(
    names: list[str], removals: list[Removal], unit: str | None
) -> None:
    unseen = {n: r.unseen for n, r in zip(names, removals, strict=True) if r.unseen}
    if unseen:
        periods = sorted({period for some in unseen.values() for period in some})
        words = ", ".join(describe_period(period, unit) for period in periods)
        warn(
            f"periods={periods} were not tested in {name_columns(list(unseen))}. A "
            "cycle must last two steps or more, and be seen twice. Check that the "
            "periods are in the unit of time"
            + ("." if unit is None else f": they were read as {words}.")
        )


def _refuse_negative(table: Table) -> None:
    is_wrong = table.values < 0
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"model='multiplicative' needs positive values or zeros, but column "
            f"{table.names[column]!r} has {table.values[row, column]:g} at row {row}. "
            "Use model='auto' or 'additive', or replace such values with NaN."
        )
