"""The search for cycles, for one series."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._input.checks.parameters import RandomStateLike, check_runner
from .._input.reading import read_record
from .._numerics.sampling import PeriodRange
from .result import CycleResult
from .search import check_cycle_settings, search_columns


def find_cycles(
    x: Any,
    *,
    times: Any = None,
    time_unit: str | None = None,
    errors: Any = None,
    alpha: float = 0.05,
    max_signals: int = 5,
    periods: Any = None,
    period_range: PeriodRange | None = None,
    model: str = "auto",
    evolving: bool | str = "auto",
    n_permutations: int = 999,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> CycleResult:
    """Find the cycles in a raw series.

    A cycle is a period with all its harmonics, so it may have any shape. The series
    may have a trend, autocorrelation, outliers and gaps. With dates, the day, the week,
    the month and the year are tried first, and follow the calendar.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        Real values. NaN is a gap, which keeps its place in time.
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
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search. Not with `periods`.
    model : {"auto", "additive", "multiplicative"}, default="auto"
        Whether cycles are offsets, or factors that need positive data. "auto" chooses
        by likelihood.
    evolving : "auto" or bool, default="auto"
        Whether a cycle's shape may change slowly. "auto" allows it where the
        likelihood favours it.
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
        The cycles, strongest first, and the series without them.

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
    options, rules = check_cycle_settings(
        alpha=alpha,
        max_signals=max_signals,
        periods=periods,
        period_range=period_range,
        n_permutations=n_permutations,
        random_state=random_state,
        model=model,
        evolving=evolving,
    )
    runner = check_runner(n_jobs, verbose)
    table, timeline = read_record(x, times, time_unit, errors)
    [removal] = search_columns(table, timeline, options, rules, runner)

    season, series, moments = removal.season, table.values[:, 0], timeline.moments
    found = season.table()
    take_out = np.divide if season.is_multiplicative else np.subtract
    return CycleResult(
        periods=found["period"],
        pvalues=found["pvalue"],
        strengths=found["strength"],
        n_harmonics=found["n_harmonics"],
        calendars=found["calendar"].tolist(),
        model=season.model,
        time_unit=timeline.clock.unit,
        last_pvalue=removal.last_pvalue,
        n_permutations=options.n_permutations,
        times=timeline.clock.as_given(moments),
        series=series.copy(),
        adjusted=take_out(series, season.effect_at(moments, False)),
        shapes=season.shapes(),
        evidence=list(map(asdict, removal.evidence)),
    )
