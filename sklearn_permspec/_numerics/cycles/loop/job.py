"""From one series to its cycles: which rows and scales to try, and what was found."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...alpha_path import alpha_path
from ...arrays import Array, is_constant
from ...covariates import Covariates
from ...effects.agenda import Agenda
from ...limits import CACHE_SIZE
from ...memory import Ledger
from ...options import Options
from ...parallel import Runner
from ...sampling import Sampling
from ...series import Series
from ..clocks.catalogue import Calendar, Catalogue
from ..clocks.grid import Grid
from ..clocks.moments import Moments
from ..fitted.anomalies import Gauge
from ..fitted.season import Season, support_of
from ..model.account import Account, Finding
from ..model.record import Freedoms, Record
from ..model.scaled import Scaled
from ..search.evidence import Evidence
from ..search.verdict import Verdict
from ..terms.closures import Closure, foreign_zeros
from ..terms.columns import covariate_block
from .growth import refitted
from .method import count_cycles
from .run import Run

# A budget: short series at the same times share a record, even from fit to fit.
_MAX_SHARED = 4
_shared: dict[object, Record] = {}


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
    gauge : what its ordinary rows are like.
    """

    season: Season
    last_pvalue: float
    stop_reason: str
    evidence: tuple[Evidence, ...] = ()
    path: dict[str, Array] = field(default_factory=lambda: alpha_path([]))
    unseen: tuple[float, ...] = ()
    untested: tuple[str, ...] = ()
    gauge: Gauge | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """What all the columns of a table share."""

    options: Options
    rules: Rules
    moments: Moments
    calendar: Calendar | None
    agenda: Agenda
    covariates: Covariates

    @cached_property
    def setting(self) -> str:
        """A digest of all that a record depends on, but for the times."""
        options, agenda = self.options, self.agenda
        parts = (
            options.period_range,
            options.periods,
            self.calendar,
            self.rules.freedoms,
        )
        dates = [(name, days.tolist()) for name, days in agenda.holidays.items()]
        text = repr((parts, replace(agenda, holidays={}), dates))
        return hashlib.sha256(text.encode()).hexdigest()

    def remove_cycles(
        self, ledger: Ledger, series: Series | None, runner: Runner
    ) -> Removal:
        """Find the cycles of one series; None stands for one that is too short."""
        nothing = Season.empty(is_multiplicative=self.rules.model == "multiplicative")
        if series is None:
            return Removal(nothing, 1.0, "too_short")
        removal, ledger = (
            Removal(nothing, 1.0, "constant"),
            ledger.given(series.identity, series.rows),
        )
        if not is_constant(series.values):
            removal = self._searched(series, nothing, ledger, runner)
        key = ("gauge", len(removal.evidence), len(removal.season.cycles))
        gauge = ledger.recall(key, partial(self._gauge, removal.season, series))
        return replace(removal, gauge=gauge)

    def _searched(
        self, series: Series, nothing: Season, ledger: Ledger, runner: Runner
    ) -> Removal:
        record = self._record_of(series)
        catalogue = record.catalogue
        removal = Removal(nothing, 1.0, "degrees_of_freedom")
        if catalogue.is_possible:
            found = self._with_zeros(series, record, ledger, runner)
            removal = found or removal
        unseen = tuple(p for p in self.options.periods or () if not catalogue.holds(p))
        season = replace(removal.season, support=support_of(series.values))
        untested = tuple(catalogue.untested)
        return replace(removal, season=season, unseen=unseen, untested=untested)

    def _gauge(self, season: Season, series: Series) -> Gauge | None:
        given = [basis.covariate for basis in self.covariates.bases]
        explained = season.explained(given, len(self.moments))[series.rows]
        return Gauge.fit(season, self.moments[series.rows], series.values, explained)

    def _with_zeros(
        self, series: Series, record: Record, ledger: Ledger, runner: Runner
    ) -> Removal | None:
        """Count on the scales that the values allow, with foreign zeros as gaps."""
        model, lowest = self.rules.model, series.values.min()
        scales = {"auto": (False, True), "additive": (False,)}.get(model, (True,))
        run = partial(self._run, ledger=ledger, runner=runner)
        if lowest > 0 or model == "additive":
            return self._removal(run(series, record, scales))
        closures = None
        if lowest == 0:
            closures = foreign_zeros(series.values, record.moments, record.catalogue)
        plain = run(series, record, (False,))
        if closures is None and model == "auto":
            return self._removal(plain)
        positive = series.where(
            series.values > 0, self.moments.times, self.options.min_length
        )
        own = positive and self._record_of(positive)
        if not (positive and own and own.catalogue.is_possible):
            return (self._removal(plain)) if model == "auto" else None
        if not closures:
            return self._removal(run(positive, own, scales))
        # A closure is a cycle whose factor is 0 in places, and is tested as any other.
        verdict = plain.test((plain.first()), 0)
        pvalue = verdict.pvalue
        if pvalue > self.rules.alpha or len(closures) > self.rules.max_signals:
            reason = "not_significant" if pvalue > self.rules.alpha else "max_signals"
            season = Season.empty(is_multiplicative=model != "auto")
            return Removal(season, pvalue, reason, _evidence_of([verdict]))
        first = partial(_with_closures, closures, pvalue)
        found = self._removal(run(positive, own, (True,), first=first))
        return replace(
            found,
            season=found.season.closed_at(closures),
            evidence=_evidence_of([verdict]) + found.evidence,
            path=found.path | {"alpha": np.maximum(found.path["alpha"], pvalue)},
        )

    def _run(
        self,
        series: Series,
        record: Record,
        scales: tuple[bool, ...],
        *,
        ledger: Ledger,
        runner: Runner,
        first: Callable[[tuple[Scaled, ...]], Account] = Account.start,
    ) -> Run:
        given = []
        if series.covariates is not None:
            given = [covariate_block(self.covariates, series.covariates)]
        posed = tuple(
            Scaled.pose(series, record, given, is_log=is_log) for is_log in scales
        )
        name = (first == Account.start, len(series.values))
        return Run(name, posed, first, self.options, runner, ledger, self.covariates)

    def _removal(self, run: Run) -> Removal:
        count = count_cycles(run, self.rules.alpha, self.rules.max_signals)
        return Removal(
            (run.season(count.account, len(count.verdicts))),
            count.verdicts[-1].pvalue,
            count.reason,
            _evidence_of(count.verdicts),
            alpha_path(count.counts.items()),
        )

    def _grid_of(self, sampling: Sampling, moments: Moments) -> Grid | None:
        """Return the slots of uneven times, unless a period sought is too short."""
        if sampling.is_even:
            return None
        grid = Grid.of(
            moments.times, 1 / self.calendar.periods["day"] if self.calendar else 0
        )
        shortest = min(self.options.periods or [self.options.period_range[0] or np.inf])
        return grid if grid and shortest > 1.99 * grid.step else None

    def _record_of(self, series: Series) -> Record:
        options, moments = self.options, self.moments[series.rows]
        key = None
        if len(moments) * _MAX_SHARED <= CACHE_SIZE:
            days = None if moments.days is None else moments.days.tobytes()
            key = (self.setting, moments.times.tobytes(), days)
        record = _shared.get(key)
        if record is None:
            sampling, grid = series.sampling, self._grid_of(series.sampling, moments)
            if grid:
                sampling = Sampling.from_times(grid.slotted(moments).times)
            # A clock's stamp may come late, where a number says when a value was seen.
            grid = grid if self.calendar else None
            moments = grid.slotted(moments) if grid else moments
            catalogue = Catalogue(
                sampling, self.calendar, options.period_range, options.periods
            )
            record = Record(catalogue, moments, self.agenda, self.rules.freedoms, grid)
            if len(_shared) >= _MAX_SHARED:
                _shared.clear()
            if key and catalogue.is_even:  # Whose scan may be large.
                _shared[key] = record
        return record


def _evidence_of(verdicts: list[Verdict]) -> tuple[Evidence, ...]:
    return tuple(verdict.evidence for verdict in verdicts if verdict.evidence)


def _with_closures(
    closures: list[Closure], pvalue: float, scales: tuple[Scaled, ...]
) -> Account:
    account = Account.start(scales)
    account = replace(account, findings=(Finding(pvalue, 0.0),) * len(closures))
    blocks = [account.scaled.record.harmonics(c.candidate) for c in closures]
    return refitted(account, [*blocks], account.fit.background)
