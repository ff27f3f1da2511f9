"""The sinusoid remover."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.remover import BaseRemover
from .._base.tables import Summary, SummaryRow, path_of_tests, pvalue_cell, range_cell
from .._io.durations import PeriodBounds, Periods
from .._io.messages import describe_period
from .._io.parameters import (
    RandomStateLike,
    check_alpha,
    check_choice,
    check_integer,
    check_keyword_or_integer,
    check_runner,
    warn_if_powerless,
    with_periods,
)
from .._io.searchable import MAX_FREQUENCIES, searchable_series, warn_of_stops
from .._io.table import Table
from .._io.timeline import Timeline
from .._utils.numerics import Array
from .._utils.parallel import Runner
from .._utils.series import Options
from .._utils.storage import StepCache
from .loop import SinusoidRemoval, SinusoidRules, remove_sinusoids, too_short
from .model import Curve, SinusoidModel
from .periods import ExactPeriods
from .shared import remove_shared_sinusoids

_MAX_DEGREE = 20
_MAX_WORK = 10**9  # A budget, in sinusoids times rows: some minutes.


class _Settings(NamedTuple):
    """The parameters, checked."""

    rules: SinusoidRules
    options: Options
    runner: Runner
    is_shared: bool


class IterativeSinusoidRemover(BaseRemover):
    """Count the sinusoids in each column, and subtract them.

    For each column: test the residual; stop if p > `alpha`; otherwise add a sinusoid
    at the peak, refit it with its neighbours, and repeat. Last, all are fitted
    together. With dates, a period that is the calendar's to within its error is taken
    as exact. Rows are times and each column is one series. NaN is a gap, and stays NaN.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of each test, and so about the chance of one sinusoid too many.
    max_signals : int, default=200
        The most sinusoids to fit in one column. Times the rows, it may be 10**9 at
        most.
    n_permutations : int, default=999
        The number of shuffles for each test, at most 10**8.
    statistic : {"intensity", "rank"}, default="intensity"
        With "rank", test the ranks and fit with Huber's loss, which resists outliers.
    oversample : "auto" or int, default="auto"
        Search a grid this many times finer than the Fourier frequencies. "auto" is 2,
        or 1 with ``noise="exchangeable"``.
    noise : {"auto", "exchangeable", "ar"}, default="auto"
        The null hypothesis. "exchangeable" is the paper's: the order of the values does
        not matter. "ar" allows a trend, and any noise whose spectrum has no sharp peak;
        its p-value is approximate. "auto" takes the first where the noise looks
        independent at every lag, and the second elsewhere. Both "auto" and "ar" pull in
        a few huge values first, unless they recur.
    period_range : (shortest, longest), default=None
        The periods to search: numbers in the unit of time, None for no limit or, with
        dates, durations such as "1D".
    periods : list of numbers or durations, default=None
        Seek only these periods and their harmonics. Each is still tested, and keeps its
        exact period unless the data clearly object. One that drifts a little, as the
        mains does, is removed whole. Not with `period_range`.
    trend : "auto", int or None, default="auto"
        The degree of a polynomial fitted with the sinusoids; None for a constant only.
        "auto" takes a clear drift slower than one cycle per record as a trend, of
        degree 3 at most. Beyond the training rows, its slope goes on as far as the
        record supports it. With 1, the line goes on whole.
    shared : bool, default=False
        Test the columns together, for periods that they share. Each has its own size
        and phase, which are shrunk toward the others'. `memory` is then not used.
    covariates : str, int or list of those, default=None
        The names or positions of columns that may explain the series. They are not
        searched, and pass through as they are. Their effect is allowed for, linearly,
        but not removed. A row with a gap in one is a gap for the fit.
    time_column : str or int, default=None
        The name or position of a column that holds the times. It is not tested, and is
        dropped from the output.
    time_unit : str, default=None
        The unit of periods, for dates and durations: "s", "min", "h", "D", "W", "month"
        or "year". By default, the sampling step, or a day for uneven dates.
    array_start : "auto" or int, default="auto"
        After `fit`, where rows that carry no times begin, in steps from the first
        training row. With "auto", they follow the training rows unless their values
        clearly place them elsewhere. Rows that fit nowhere pass through, with a
        warning.
    memory : str, path or joblib.Memory, default=None
        A folder in which fits that differ only in `alpha` or `max_signals` share their
        work. With an integer `random_state`, it changes no result.
    random_state : int, RandomState, Generator or None, default=None
        With an integer, a column's result depends neither on `n_jobs` nor, unless
        `shared`, on the other columns, and its count never falls as `alpha` grows.
    n_jobs : int, default=None
        The number of workers; -1 for all cores. Processes share out the columns, and
        threads one series' permutations, unless :class:`joblib.parallel_config` says
        otherwise.
    verbose : int, default=0
        If positive, show progress.

    Attributes
    ----------
    n_signals_ : ndarray of shape (n_series,)
        The number of sinusoids in each column but the time column.
    frequencies_ : list of ndarray
        For each series, in order of discovery, the f of each
        ``A * cos(2 * pi * f * (t - t0) + phase)``. t0 is the earliest training time.
    periods_ : list of ndarray
        Their reciprocals.
    amplitudes_ : list of ndarray
        Each A.
    phases_ : list of ndarray
        Each phase, in radians from -pi to pi.
    pvalues_ : list of ndarray
        For each series, the p-value of each test: one more than it has sinusoids.
    stop_reasons_ : ndarray of shape (n_series,)
        "not_significant", "max_signals", "exact_fit" (only rounding is left),
        "degrees_of_freedom" (no room for another sinusoid), "constant" or "too_short".
    trend_degrees_ : ndarray of shape (n_series,)
        The degree of each trend; 0 for none.
    signals_ : dict of ndarray
        A row for each sinusoid, ready for ``pandas.DataFrame``: "feature", "frequency",
        "period", "amplitude", "phase", "pvalue", "frequency_stderr", "amplitude_stderr"
        and "phase_stderr".
    alpha_path_ : list of dict
        For each series, the "alpha" at which each "n_signals" is reached, up to the
        fitted one. Between those values, alpha changes no count.
    noise_ : ndarray of shape (n_series,)
        The null hypothesis of each one's last test: "exchangeable" or "ar".
    series_names_ : list of str
        The name of each series.
    time_unit_ : str or None
        The unit of time, such as "D" or "30min"; None for numeric times.
    n_features_in_ : int
        The number of columns seen in `fit`, the time column included.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    See Also
    --------
    PermutationSpectrumTest : Test each column once, and select by the result.

    Examples
    --------
    >>> from sklearn_permspec import IterativeSinusoidRemover, make_sinusoids
    >>> X = make_sinusoids(240, periods=[12.3, 5], amplitudes=[3, 1], random_state=0)
    >>> remover = IterativeSinusoidRemover(random_state=0).fit(X)
    >>> remover.periods_[0].round(1).tolist()
    [12.3, 5.0]
    >>> print(f"{X.std():.1f} {remover.transform(X).std():.1f}")
    2.5 1.0
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        max_signals: int = 200,
        n_permutations: int = 999,
        statistic: str = "intensity",
        oversample: int | str = "auto",
        noise: str = "auto",
        period_range: PeriodBounds | None = None,
        periods: Periods | None = None,
        trend: int | str | None = "auto",
        shared: bool = False,
        covariates: Any = None,
        time_column: str | int | None = None,
        time_unit: str | None = None,
        array_start: int | str = "auto",
        memory: Any = None,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.max_signals = max_signals
        self.n_permutations = n_permutations
        self.statistic = statistic
        self.oversample = oversample
        self.noise = noise
        self.period_range = period_range
        self.periods = periods
        self.trend = trend
        self.shared = shared
        self.covariates = covariates
        self.time_column = time_column
        self.time_unit = time_unit
        self.array_start = array_start
        self.memory = memory
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def summary(self) -> Summary:
        """List what was found in each column, in a person's units.

        Returns
        -------
        summary : dict of list of str
            It prints as a table, and is ready for ``pandas.DataFrame``.
        """
        check_is_fitted(self)
        curves = self._build_model().curves
        tables = [
            Summary.from_rows(list(self._summary_rows(curve, pvalues)))
            for curve, pvalues in zip(curves, self.pvalues_, strict=True)
        ]
        return Summary.of_columns(self._series_names, tables)

    def _summary_rows(self, curve: Curve, pvalues: Array) -> Iterator[SummaryRow]:
        cells = [pvalue_cell(pvalue, self.n_permutations) for pvalue in pvalues]
        for k, frequency in enumerate(curve.frequency):
            share = curve.frequency_stderr[k] / frequency
            note = f"period ± {100 * share:.2g}%" if share else "period taken as exact"
            yield SummaryRow(
                "sinusoid",
                describe_period(1 / frequency, self.time_unit_),
                cells[k],
                range_cell(-curve.amplitude[k], curve.amplitude[k]),
                f"{note}; tested in all columns together" if self.shared else note,
            )
        if not len(curve.frequency):
            yield SummaryRow("none", "no sinusoid", cells[-1])
        if len(curve.trend) > 1:
            first, last = curve.trend_at(np.array(curve.span))
            name = f"degree {len(curve.trend) - 1}"
            yield SummaryRow("trend", name, size=range_cell(first, last))

    def _check_parameters(self) -> _Settings:
        rules = SinusoidRules(
            alpha=check_alpha(self.alpha),
            max_signals=check_integer(self.max_signals, "max_signals", 0),
            trend=check_keyword_or_integer(
                self.trend, "trend", ("auto", None), 0, _MAX_DEGREE
            ),
        )
        options = self._check_options()
        runner = check_runner(self.n_jobs, self.verbose)
        is_shared = bool(check_choice(self.shared, "shared", (False, True)))
        warn_if_powerless(rules.alpha, options.n_permutations)
        return _Settings(rules, options, runner, is_shared)

    def _find(
        self, settings: _Settings, table: Table, timeline: Timeline
    ) -> list[SinusoidRemoval]:
        rules, options, runner, is_shared = settings
        _refuse_too_much_work(rules.max_signals, len(table.values))
        options = with_periods(options, self.periods, self.period_range, timeline.clock)
        cache = StepCache.of(
            self.memory, options, is_seeded=self.random_state is not None
        )
        rules = replace(rules, exact=_exact_periods(options, timeline))

        _refuse_too_many_turns(options.periods, timeline)
        columns = searchable_series(table, timeline, options)
        if is_shared:
            found = remove_shared_sinusoids(
                options, rules, columns, timeline.times, runner
            )
        else:
            alone = partial(remove_sinusoids, options, rules, cache)
            found = runner.map_columns(alone, columns)
        removals = [
            r or too_short(x) for r, x in zip(found, table.values.T, strict=True)
        ]
        stop_reasons = [removal.stop_reason for removal in removals]
        warn_of_stops(table.names, stop_reasons, options, rules.max_signals)
        return removals

    def _store(self, found: list[SinusoidRemoval], timeline: Timeline) -> None:
        self._state = {"curves": [asdict(removal.curve) for removal in found]}
        self._publish(found)

    def _build_model(self) -> SinusoidModel:
        return SinusoidModel(self._state)

    def _publish(self, removals: list[SinusoidRemoval]) -> None:
        curves = [removal.curve for removal in removals]
        self.n_signals_ = np.array([len(curve.frequency) for curve in curves])
        self.frequencies_ = [curve.frequency for curve in curves]
        self.periods_ = [1 / curve.frequency for curve in curves]
        self.amplitudes_ = [curve.amplitude for curve in curves]
        self.phases_ = [curve.phase for curve in curves]
        self.pvalues_ = [np.array(removal.pvalues) for removal in removals]
        self.alpha_path_ = [path_of_tests(pvalues[:-1]) for pvalues in self.pvalues_]
        self.stop_reasons_ = np.array([r.stop_reason for r in removals], dtype=object)
        self.noise_ = np.array([r.noise for r in removals], dtype=object)
        self.trend_degrees_ = np.array([len(curve.trend) - 1 for curve in curves])
        self.signals_ = {
            "feature": np.repeat(
                np.array(self._series_names, dtype=object), self.n_signals_
            ),
            "frequency": np.concatenate(self.frequencies_),
            "period": np.concatenate(self.periods_),
            "amplitude": np.concatenate(self.amplitudes_),
            "phase": np.concatenate(self.phases_),
            "pvalue": np.concatenate([pvalues[:-1] for pvalues in self.pvalues_]),
        }
        for key in ("frequency_stderr", "amplitude_stderr", "phase_stderr"):
            self.signals_[key] = np.concatenate(
                [getattr(curve, key) for curve in curves]
            )


def _exact_periods(options: Options, timeline: Timeline) -> ExactPeriods:
    """Return the periods that were given or, with dates, those of the calendar."""
    calendar = timeline.clock.calendar()
    if options.periods:
        return ExactPeriods(options.periods, n_harmonics=np.inf)
    if calendar is None:
        return ExactPeriods()
    names = ("year",) if calendar.counts_months else ("day", "week", "year")
    return ExactPeriods(tuple(calendar.periods[name] for name in names))


def _refuse_too_much_work(max_signals: int, n_rows: int) -> None:
    if min(max_signals, n_rows // 3) * n_rows > _MAX_WORK:
        raise ValueError(
            f"max_signals={max_signals:,} times {n_rows:,} rows is over the limit of "
            f"{_MAX_WORK:,}. Set max_signals to {_MAX_WORK // n_rows:,} or less, or "
            "fit fewer rows."
        )


def _refuse_too_many_turns(
    periods: tuple[float, ...] | None, timeline: Timeline
) -> None:
    span = float(np.ptp(timeline.times))
    if periods and span / min(periods) > MAX_FREQUENCIES:
        raise ValueError(
            f"periods holds {min(periods):.6g}, which repeats over {MAX_FREQUENCIES:,} "
            f"times in a span of {span:.6g}. Check time_unit, or fit fewer rows."
        )
