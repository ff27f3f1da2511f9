"""From a column to its cycles: which rows and scales to search.

An ordinary series goes from `CycleFinder.remove_cycles` to `CycleFinder._search`, which
runs the loop. Three kinds need a step before that: a few short sessions are joined end
to end, a pause becomes a gap, and so do zeros that are no part of the series.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import joblib
import numpy as np

from .._base.tables import alpha_path
from .._calendar.effects import CalendarRegressors
from .._calendar.timestamps import Calendar, Grid, Timestamps
from .._noise.pooled import Panel
from .._utils.covariates import Covariates
from .._utils.numerics import CACHE_SIZE, Array, is_constant
from .._utils.parallel import Runner
from .._utils.series import Options, Sampling, Series
from .._utils.storage import StepCache
from .fitted.anomalies import AnomalyScale
from .fitted.report import season_of
from .fitted.season import Season, support_of
from .loop import Count, CycleTest, Steps, count_cycles
from .search.episodes import standstill
from .search.growth import refitted
from .search.statistic import Evidence
from .shared import SharedLoop
from .terms.breaks import Closure, foreign_zeros, shutdowns
from .terms.prior import PeriodPrior
from .terms.solver import covariate_block
from .terms.state import Freedoms, ModelState, ScaledSeries, SearchSpace, SelectedTerm

# Whether to take logs, for each model.
_SCALES = {"auto": (False, True), "additive": (False,), "multiplicative": (True,)}
# A budget: short series at the same times share a space, even from fit to fit.
_MAX_SHARED = 4
_shared: dict[object, SearchSpace] = {}
_TWO_STEPS = 1.99  # A fact: the shortest period that a grid shows, less rounding.


@dataclass(frozen=True)
class CycleRules:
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


@dataclass(eq=False)
class CycleFinder:
    """What all the columns of a table share."""

    options: Options
    rules: CycleRules
    timestamps: Timestamps
    calendar: Calendar | None
    regressors: CalendarRegressors
    covariates: Covariates
    seams: tuple[float, ...] = ()  # Where sessions were joined, if they were.

    def __post_init__(self) -> None:
        periods = self.options.period_range, self.options.periods
        parts = periods, self.calendar, self.rules.freedoms, vars(self.regressors)
        # A digest of all that a search space depends on, but for the times.
        self.setting = str(joblib.hash(parts))

    def remove_cycles(
        self, cache: StepCache, series: Series | None, runner: Runner
    ) -> Removal:
        """Find the cycles of one series; None stands for one that is too short."""
        if series is None:
            return self._nothing("too_short")
        cache = cache.given(series.identity, series.rows)
        if is_constant(series.values):
            removal = self._nothing("constant")
        elif self._has_sessions(series):
            removal = self._search_sessions(series, cache, runner)
        elif pauses := self._pauses_in(series):
            removal = self._search_around(pauses, series, cache, runner)
        else:
            removal = self._search(series, cache, runner)
        key = ("anomaly scale", len(removal.evidence), len(removal.season.cycles))
        anomaly_scale = cache.recall(
            key, partial(self._anomaly_scale, removal.season, series)
        )
        return replace(removal, anomaly_scale=anomaly_scale)

    def _search(self, series: Series, cache: StepCache, runner: Runner) -> Removal:
        """List the periods that the times allow, and run the loop on each scale."""
        space, model = self._space_of(series), self.rules.model
        if not space.prior.is_possible:
            removal = self._nothing("degrees_of_freedom")
        elif series.values.min() > 0 or model == "additive":
            steps = self._steps(series, space, _SCALES[model], cache, runner)
            removal = self._run_loop(steps)
        else:
            removal = self._search_with_zeros(series, space, cache, runner)
        return self._described(removal, series, space.prior)

    def _steps(
        self,
        series: Series,
        space: SearchSpace,
        scales: tuple[bool, ...],
        cache: StepCache,
        runner: Runner,
        start: Callable[[tuple[ScaledSeries, ...]], ModelState] = ModelState.start,
    ) -> Steps:
        posed = self._posed(series, space, scales)
        name = (start == ModelState.start, len(series.values))
        return Steps(name, posed, start, self.options, runner, cache, self.covariates)

    def _posed(
        self, series: Series, space: SearchSpace, scales: tuple[bool, ...]
    ) -> tuple[ScaledSeries, ...]:
        given = []
        if series.covariates is not None:
            given = [covariate_block(self.covariates, series.covariates)]
        return tuple(
            ScaledSeries.pose(series, space, given, is_log=is_log) for is_log in scales
        )

    def _run_loop(self, steps: Steps) -> Removal:
        count = count_cycles(steps, self.rules.alpha, self.rules.max_signals)
        return _removal_of(steps.season(count.state, len(count.outcomes)), count)

    def _nothing(self, reason: str) -> Removal:
        is_multiplicative = self.rules.model == "multiplicative"
        return Removal(Season.empty(is_multiplicative=is_multiplicative), 1.0, reason)

    def _described(
        self, removal: Removal, series: Series, prior: PeriodPrior
    ) -> Removal:
        """Add the values that the series can take, and what could not be tested."""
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

    # The periods to search.

    def _space_of(self, series: Series, *, may_snap: bool = True) -> SearchSpace:
        """Return the search space. A small one at even times is made only once."""
        timestamps = self.timestamps[series.rows]
        if len(timestamps) * _MAX_SHARED > CACHE_SIZE:
            return self._new_space(series.sampling, timestamps, may_snap)
        days = None if timestamps.days is None else timestamps.days.tobytes()
        key = (self.setting, self.seams, may_snap, timestamps.times.tobytes(), days)
        space = _shared.get(key)
        if space is None:
            space = self._new_space(series.sampling, timestamps, may_snap)
            if len(_shared) >= _MAX_SHARED:
                _shared.clear()
            if space.prior.is_even:  # Any other's scan may be large.
                _shared[key] = space
        return space

    def _new_space(
        self, sampling: Sampling, timestamps: Timestamps, may_snap: bool
    ) -> SearchSpace:
        options = self.options
        grid = self._grid_of(sampling, timestamps) if may_snap else None
        if grid:
            snapped = grid.snapped(timestamps)
            sampling = Sampling.from_times(snapped.times)
            # A clock's stamp may come late, where a number says when a value was seen.
            if self.calendar:
                timestamps = snapped
            else:
                grid = None
        prior = PeriodPrior(
            sampling, self.calendar, options.period_range, options.periods
        )
        seams = timestamps.times.searchsorted(self.seams).tolist()
        return SearchSpace(
            prior, timestamps, self.regressors, self.rules.freedoms, grid, seams
        )

    def _grid_of(self, sampling: Sampling, timestamps: Timestamps) -> Grid | None:
        """Return the grid of uneven times, unless a period sought is too short."""
        if sampling.is_even:
            return None
        days_in_a_unit = 1 / self.calendar.periods["day"] if self.calendar else 0
        grid = Grid.of(timestamps.times, days_in_a_unit)
        shortest = min(self.options.periods or [self.options.period_range[0] or np.inf])
        return grid if grid and shortest > _TWO_STEPS * grid.step else None

    # Special case: sessions.

    def _has_sessions(self, series: Series) -> bool:
        """Tell whether it is a few sessions, too short to show the calendar's day."""
        times, seams = self.timestamps.times[series.rows], series.sampling.seams
        if not len(seams) or self.options.periods:
            return False
        longest = max(map(np.ptp, np.split(times, seams)))
        return not self.calendar or longest < self.calendar.periods["day"]

    def _search_sessions(
        self, series: Series, cache: StepCache, runner: Runner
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
        removal = finder._search(series, cache, runner)
        edges = np.array(finder.seams) - step / 2
        return replace(removal, season=removal.season.parted(edges, cuts, times))

    # Special case: pauses.

    def _pauses_in(self, series: Series) -> list[slice]:
        """Return the runs of rows in which all cycles seem off, if the others vary."""
        values = series.values
        if not (self.rules.freedoms.evolving and series.sampling.is_even):
            return []
        pauses = []
        if values.min() == 0:
            space = self._space_of(series)
            pauses = shutdowns(values, space.timestamps, space.prior)
        if not pauses and (quiet := standstill(values)):
            pauses = [quiet]
        return [] if is_constant(values[_outside(pauses, len(values))]) else pauses

    def _search_around(
        self, pauses: list[slice], series: Series, cache: StepCache, runner: Runner
    ) -> Removal:
        """Search with the pauses as gaps, and turn the cycles off in them."""
        times, step = self.timestamps.times, series.sampling.step
        is_kept = _outside(pauses, len(series.values))
        active = series.where(is_kept, times, self.options.min_length)
        if active is None:
            return self._search(series, cache, runner)
        removal = self._search(active, cache, runner)
        idle = self.timestamps[series.rows[~is_kept]]
        if _goes_on(removal.season, series.values[~is_kept], idle):
            return self._search(series, cache, runner)
        cycles = removal.season.cycles
        bounds = np.concatenate([[-np.inf], times[series.rows], [np.inf]])
        for pause in pauses:
            start, end = (
                bounds[pause.start] + step / 2,
                bounds[pause.stop + 1] - step / 2,
            )
            cycles = [cycle.paused(start, end) for cycle in cycles]
        return replace(removal, season=replace(removal.season, cycles=cycles))

    # Special case: zeros or negative values, which have no log.

    def _search_with_zeros(
        self, series: Series, space: SearchSpace, cache: StepCache, runner: Runner
    ) -> Removal:
        """Search additively, or else with the zeros as gaps if they are foreign."""
        model = self.rules.model
        additive = self._steps(series, space, (False,), cache, runner)
        closures = None
        if series.values.min() == 0:
            closures = foreign_zeros(series.values, space.timestamps, space.prior)
        if closures is None and model == "auto":
            return self._run_loop(additive)

        positive = series.where(
            series.values > 0, self.timestamps.times, self.options.min_length
        )
        own_space = None
        if positive is not None:
            own_space = self._space_of(positive, may_snap=space.grid is not None)
        if positive is None or own_space is None or not own_space.prior.is_possible:
            if model == "auto":
                return self._run_loop(additive)
            return self._nothing("degrees_of_freedom")
        if not closures:
            steps = self._steps(positive, own_space, _SCALES[model], cache, runner)
            return self._run_loop(steps)

        # A closure is a cycle whose factor is 0 in places, and is tested as any other.
        outcome, _ = additive.test(*additive.first(), 0)
        pvalue, evidence = outcome.pvalue, _evidence_of([outcome])
        if pvalue > self.rules.alpha or len(closures) > self.rules.max_signals:
            reason = "not_significant" if pvalue > self.rules.alpha else "max_signals"
            return replace(self._nothing(reason), last_pvalue=pvalue, evidence=evidence)
        start = partial(_with_closures, closures, pvalue)
        steps = self._steps(positive, own_space, (True,), cache, runner, start)
        found = self._run_loop(steps)
        return replace(
            found,
            season=found.season.closed_at(closures),
            evidence=evidence + found.evidence,
            path=found.path | {"alpha": np.maximum(found.path["alpha"], pvalue)},
        )

    # With `shared=True`.

    def remove_shared_cycles(
        self, columns: list[Series | None], runner: Runner
    ) -> list[Removal]:
        """Find the cycles that the series share. Any that cannot take part go alone."""
        alone = partial(self.remove_cycles, StepCache(), runner=runner)
        pooled = {j: s for j, s in enumerate(columns) if s and self._can_pool(s)}
        if len(pooled) < 2:
            return list(map(alone, columns))
        panel = Panel.of([*pooled.values()], self.timestamps.times)
        times, firsts = np.unique(self.timestamps.times, return_index=True)
        rows = firsts[times.searchsorted(panel.times)]
        space = self._space_of(Series(np.zeros(len(rows)), panel.sampling, rows))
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
        return ModelState.start(self._posed(series, self._space_of(series), scales))

    def _shared_removal(self, found: tuple[Series, Count], runner: Runner) -> Removal:
        series, count = found
        removal = _removal_of(season_of(count.state, self.covariates), count)
        removal = self._described(removal, series, count.state.scaled.space.prior)
        return replace(
            removal, anomaly_scale=self._anomaly_scale(removal.season, series)
        )


def _outside(pauses: list[slice], n_rows: int) -> Array:
    is_kept = np.ones(n_rows, dtype=bool)
    for pause in pauses:
        is_kept[pause] = False
    return is_kept


def _goes_on(season: Season, values: Array, timestamps: Timestamps) -> bool:
    """Tell whether rows are quiet only since their level is low.

    They are then nearer to the season's factors times that level than to the level.
    """
    if values.min() < 0 or season.level <= 0:
        return False
    curve = season.in_units(season.values_at(timestamps))
    factors = curve if season.is_multiplicative else 1 + curve / season.level
    return bool(np.var(values - values.mean() * factors) < np.var(values))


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
