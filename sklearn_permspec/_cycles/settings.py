"""The checked parameters of a search for cycles, and its run on a table."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._calendar.effects import CalendarRegressors
from .._calendar.timestamps import CALENDAR_DAYS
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
    with_periods,
)
from .._io.searchable import searchable_series, warn_of_stops
from .._io.table import Table, checked_covariates
from .._io.timeline import Timeline
from .._utils.parallel import Runner
from .._utils.series import Options
from .._utils.storage import StepCache
from .finder import CycleFinder, CycleRules, Removal
from .terms.state import Freedoms


@dataclass(frozen=True)
class Found:
    """Each column's result, and the days beyond which holidays are unknown."""

    removals: list[Removal]
    holiday_span: tuple[float, float] | None


@dataclass(frozen=True)
class CycleSearch:
    """The checked parameters of a search for cycles."""

    options: Options
    rules: CycleRules
    has_calendar: bool
    holidays: Any
    periods: Any
    period_range: Any
    runner: Runner
    cache: StepCache

    @classmethod
    def from_parameters(cls, given: dict[str, Any]) -> "CycleSearch":
        """Check the parameters, which are named as `IterativeCycleRemover`'s."""

        def choice(name: str, *choices: object) -> Any:
            """Check one that a caller may lack. The first choice then stands for it."""
            return check_choice(given.get(name, choices[0]), name, choices)

        evolving = choice("evolving", "auto", True, False)
        rules = CycleRules(
            alpha=check_alpha(given["alpha"]),
            max_signals=check_integer(given["max_signals"], "max_signals", 0),
            model=choice("model", "auto", "additive", "multiplicative"),
            is_shared=choice("shared", False, True),
            freedoms=Freedoms(
                evolving if evolving == "auto" else bool(evolving),
                bool(choice("wandering", False, "auto")),
            ),
        )
        options = check_options(
            n_permutations=given["n_permutations"],
            random_state=given["random_state"],
        )
        warn_if_powerless(rules.alpha, options.n_permutations)
        is_seeded = given["random_state"] is not None
        return cls(
            replace(options, counts_cycles=True, stop_above=rules.alpha),
            rules,
            bool(choice("calendar_effects", True, False)),
            given["holidays"],
            given["periods"],
            given["period_range"],
            check_runner(given["n_jobs"], given["verbose"]),
            StepCache.of(given.get("memory"), options, is_seeded=is_seeded),
        )

    def run(self, table: Table, timeline: Timeline) -> Found:
        """Find the cycles of each column, and warn of what could not be done."""
        options = with_periods(
            self.options, self.periods, self.period_range, timeline.clock
        )
        rules, timestamps = self.rules, timeline.timestamps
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
            round(step / CALENDAR_DAYS["month"]) if is_monthly else 0,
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
