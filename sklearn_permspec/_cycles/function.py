"""The search for cycles, for one series."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._io.durations import PeriodBounds, Periods
from .._io.parameters import RandomStateLike
from .._io.reading import counted_if_events, read_record
from .._io.table import read_covariates
from .fitted.anomalies import scores_by
from .fitted.model import break_table, components_of, episode_table
from .result import CycleResult
from .settings import CycleSearch


def find_cycles(
    x: Any,
    *,
    times: Any = None,
    time_unit: str | None = None,
    errors: Any = None,
    alpha: float = 0.05,
    max_signals: int = 5,
    periods: Periods | None = None,
    period_range: PeriodBounds | None = None,
    model: str = "auto",
    evolving: bool | str = "auto",
    wandering: bool | str = "auto",
    calendar_effects: bool = True,
    holidays: Any = None,
    covariates: Any = None,
    n_permutations: int = 999,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> CycleResult:
    """Find the cycles in a raw series.

    A cycle is a period with all its harmonics, so it may have any shape. The series
    may have a trend, autocorrelation, outliers and gaps. With dates, the hour, the day,
    the week, the month and the year are tried first, and follow the calendar.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        Real values. NaN is a gap, which keeps its place in time. Dates or durations
        alone are events, which are counted on a grid fine enough for them.
    times : array-like of shape (n_timepoints,), default=None
        Numbers, dates or durations, in any order. By default, the index of a pandas
        Series, or else even steps. Rows that share a time are replicates.
    time_unit : str, default=None
        The unit of periods, for dates and durations: "s", "min", "h", "D", "W", "month"
        or "year". By default, the sampling step, or a day for uneven dates.
    errors : array-like of shape (n_timepoints,), default=None
        Each row's standard error. Rows count by 1 / error².
    alpha : float, default=0.05
        The level of each test, and so about the chance of one cycle too many.
    max_signals : int, default=5
        The most cycles to report.
    periods : array-like of float, default=None
        Test only these periods, in the unit of time. By default, search for them.
        With dates, durations such as "1D" will do.
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search. Not with `periods`. With dates,
        durations will do here too.
    model : {"auto", "additive", "multiplicative"}, default="auto"
        Whether cycles are offsets, or factors that need data of 0 or more. "auto"
        chooses the better fit.
    evolving : "auto" or bool, default="auto"
        Whether a cycle's shape may change slowly. "auto" allows it where the
        likelihood favours it. False also allows only one episode.
    wandering : "auto" or False, default="auto"
        "auto" also tests for cycles whose turns differ in length, as heartbeats do, and
        lets the data choose the clock. False looks for steady cycles only.
    calendar_effects : bool, default=True
        With dates, also test for trading days, the leap day and Easter in months and
        quarters, and for the month's first and last business days and Easter in days.
    holidays : str, mapping or table, default=None
        A country or region such as "US" or "AU-VIC", which needs the `holidays`
        package; a mapping from each name to its dates; or a table with the columns
        "holiday" and "ds". The days around each are tested too. It needs dates.
    covariates : table or array of shape (n_timepoints, n_covariates), default=None
        Columns that may explain the series: is there a cycle beyond them? Each acts
        through a smooth curve, or by its levels if it has few. A row with a gap in one
        is a gap.
    n_permutations : int, default=999
        The number of shuffles for each test. They end once p is sure to exceed `alpha`.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same result for any `n_jobs` and any joblib backend.
    n_jobs : int, default=None
        The number of workers; -1 for all cores.
    verbose : int, default=0
        If positive, show progress.

    Returns
    -------
    result : CycleResult
        The cycles, strongest first, the effects and breaks, and the adjusted series.

    See Also
    --------
    IterativeCycleRemover : The same for each column of a table, and for new rows.
    permutation_spectrum_test : Test for a steady sinusoid instead.

    Examples
    --------
    >>> from statsmodels.datasets import co2
    >>> from sklearn_permspec import find_cycles
    >>> find_cycles(co2.load_pandas().data, random_state=0).periods.round(2).tolist()
    [52.18]
    """
    search = CycleSearch.from_parameters(locals())
    x, times = counted_if_events(x, times, errors, covariates)
    table, timeline = read_record(x, times, time_unit, errors, covariates)
    [removal] = search.run(table, timeline).removals

    season, series, timestamps = removal.season, table.values[:, 0], timeline.timestamps
    found, clock = season.table(), timeline.clock
    responses = season.responses_to(read_covariates(table))
    explained = sum(responses.values(), np.zeros(len(series)))
    ascending = timestamps[np.argsort(timestamps.times, kind="stable")]
    return CycleResult(
        periods=found["period"],
        pvalues=found["pvalue"],
        strengths=found["strength"],
        n_harmonics=found["n_harmonics"],
        calendars=found["calendar"].tolist(),
        model=season.model,
        time_unit=clock.unit,
        last_pvalue=removal.last_pvalue,
        n_permutations=search.options.n_permutations,
        times=clock.as_given(timestamps),
        series=series.copy(),
        adjusted=season.remove(series, timestamps, False),
        shapes=season.shapes(),
        evidence=list(map(asdict, removal.evidence)),
        varies_with=found["varies_with"].tolist(),
        aliases=found["aliases"].tolist(),
        untested=list(removal.untested),
        effects=season.effect_table(),
        breaks=break_table(season, clock),
        components=components_of(season, timestamps, series, responses),
        errors=None if table.errors is None else table.errors[:, 0].copy(),
        name=table.label,
        anomaly_scores=scores_by(
            removal.anomaly_scale, season, timestamps, series, explained
        ),
        episodes=episode_table(season, clock),
        amplitudes=found["amplitude"],
        peaks=found["peak"],
        coherences=found["coherence"],
        period_stderrs=found["period_stderr"],
        turns=[
            clock.as_given(clock.timestamps(c.peaks(ascending))) for c in season.cycles
        ],
    )
