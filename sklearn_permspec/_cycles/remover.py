"""The cycle remover."""

import copy
from itertools import chain
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.history import History, admitted
from .._base.remover import BaseRemover
from .._base.tables import Summary, plain, stacked
from .._calendar.timestamps import Timestamps
from .._io.clock import Clock
from .._io.durations import PeriodBounds, Periods
from .._io.messages import holding_alerts
from .._io.parameters import RandomStateLike, check_choice
from .._io.placement import seen_up_to, with_recent
from .._io.table import Table, read_covariates
from .._io.timeline import Timeline
from .._utils.covariates import Covariate
from .._utils.numerics import Array
from .finder import Removal
from .fitted.model import CycleModel, break_table, episode_table
from .fitted.season import amplitudes_and_peaks
from .settings import CycleSearch, Found
from .summary import Findings, summary_of


class IterativeCycleRemover(BaseRemover):
    """Find the cycles in each column, and take them out: seasonal adjustment.

    A cycle is a period with all its harmonics, so it may have any shape. For each
    column: test the residual; stop if p > `alpha`; otherwise add the likeliest cycle or
    calendar effect, refit them all, and repeat. Trends, breaks, autocorrelation and
    outliers are allowed for, and stay in the output.
    Rows are times and each column is one series. NaN is a gap, and stays NaN.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of each test, and so about the chance of one cycle too many.
    max_signals : int, default=5
        The most cycles to fit in one column.
    periods : array-like of float, default=None
        Test only these periods, in the unit of time. By default, search for them.
        With dates, durations such as "1D" will do.
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search. Not with `periods`. With dates,
        durations will do here too.
    model : {"auto", "additive", "multiplicative"}, default="auto"
        Whether cycles are offsets, or factors that need data of 0 or more. "auto"
        chooses the better fit, for each column.
    evolving : "auto" or bool, default="auto"
        Whether a cycle's shape may change slowly. On later rows, a lasting change stays
        and a passing one fades. "auto" allows it where the likelihood favours it.
        False also allows only one episode.
    wandering : "auto" or False, default="auto"
        "auto" also tests for cycles whose turns differ in length, as heartbeats do, and
        lets the data choose the clock. False looks for steady cycles only.
        `transform` follows such a cycle through new rows with a forward filter, so no
        row's result depends on a later row. `reconstruct` and `inverse_transform` give
        its expected value, which fades beyond the training rows.
    calendar_effects : bool, default=True
        With dates, also test for trading days, the leap day and Easter in months and
        quarters, and for the month's first and last business days and Easter in days.
    holidays : str, mapping or table, default=None
        A country or region such as "US" or "AU-VIC", which needs the `holidays`
        package; a mapping from each name to its dates; or a table with the columns
        "holiday" and "ds". The days around each are tested too. It needs dates.
    detrend : bool, default=False
        Take out a smooth trend too, and keep the level. Outside the training span, the
        trend continues as a line.
    n_permutations : int, default=999
        The number of shuffles for each test. They end once p is sure to exceed `alpha`.
    shared : bool, default=False
        Test the columns together, for periods that they share. Each has its own size
        and phase, which are shrunk toward the others'. `memory` is then not used.
    covariates : str, int or list of those, default=None
        The names or positions of columns that may explain the series. They are not
        searched, and pass through as they are. Their effect is allowed for, as curves,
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
        warning. Fewer than four bring one too, unless `partial_fit` keeps the count.
    memory : str, path or joblib.Memory, default=None
        A folder in which fits that differ only in `alpha` or `max_signals` share their
        work. With an integer `random_state`, it changes no result.
    random_state : int, RandomState, Generator or None, default=None
        With an integer, a column's result depends neither on `n_jobs` nor, unless
        `shared`, on the other columns.
    n_jobs : int, default=None
        The number of workers; -1 for all cores. Processes share out the columns, and
        threads one series' permutations, unless :class:`joblib.parallel_config` says
        otherwise.
    verbose : int, default=0
        If positive, show progress.

    Attributes
    ----------
    n_signals_ : ndarray of shape (n_series,)
        The number of cycles in each column but the time column.
    periods_ : list of ndarray
        For each series, their periods, strongest first.
    pvalues_ : list of ndarray
        For each series, their p-values, and last that of the test that ended it.
    stop_reasons_ : ndarray of shape (n_series,)
        "not_significant", "max_signals", "exact_fit" (only rounding is left),
        "degrees_of_freedom" (no period is left to test), "constant" or "too_short".
    models_ : ndarray of shape (n_series,)
        "additive" or "multiplicative".
    signals_ : dict of ndarray
        A row for each cycle, ready for ``pandas.DataFrame``: "feature", "period",
        "pvalue", "strength", "n_harmonics", "calendar", "varies_with", "aliases",
        "coherence", "period_stderr", "amplitude" and "peak", as in
        :class:`CycleResult`; and "model", which says whether the amplitude is in the
        column's unit ("additive") or relative ("multiplicative").
    effects_ : dict of ndarray
        A row for each effect removed: "feature", "kind", "name", "size", "pvalue" and
        "stderr". Covariates have rows too.
    breaks_ : dict of ndarray
        A row for each level shift or abnormal stretch: "feature", "start", "end" and
        "size".
    episodes_ : dict of ndarray
        A row for each stretch in which a cycle runs in one phase: "feature", "period",
        "start" and "end". New rows continue the last, unless the cycle has stopped.
    untested_ : list of list of str
        For each series, the calendar cycles that it shows once but not twice.
    alpha_path_ : list of dict
        For each series, the "alpha" at which each "n_signals" is reached, up to the
        fitted one. Between those values, alpha changes no count.
    shapes_ : list of list of dict
        For each cycle of each series: its "period", "calendar" and "strength", and its
        "first" and "latest" shape, as offsets or factors, at some "phases" from 0 to 1.
        "lower" and "upper" are a pointwise 95% band about the latest.
        Phase 0 is the first row, or midnight, Monday, the 1st or January. One that
        varies with the year has twelve more shapes, "by_month".
    evidence_ : list of list of dict
        For each test of each series: "periods", their "scores", the "threshold" that
        was needed, and the periods that had been "removed".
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
    find_cycles : The same search for one series.
    IterativeSinusoidRemover : Count steady sinusoids instead.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_permspec import IterativeCycleRemover
    >>> walk = np.random.default_rng(0).normal(size=96).cumsum()
    >>> X = (walk + 8 * (np.arange(96) % 12 == 11))[:, None]
    >>> remover = IterativeCycleRemover(random_state=0).fit(X)
    >>> remover.periods_[0].tolist()
    [12.0]
    >>> [round(np.diff(x, axis=0).std()) for x in (X, remover.transform(X))]
    [3, 1]
    """

    signals_: dict[str, Array]

    __metadata_request__partial_fit = {"times": True}  # noqa: RUF012

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        max_signals: int = 5,
        periods: Periods | None = None,
        period_range: PeriodBounds | None = None,
        model: str = "auto",
        evolving: bool | str = "auto",
        wandering: bool | str = "auto",
        calendar_effects: bool = True,
        holidays: Any = None,
        detrend: bool = False,
        n_permutations: int = 999,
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
        self.periods = periods
        self.period_range = period_range
        self.model = model
        self.evolving = evolving
        self.wandering = wandering
        self.calendar_effects = calendar_effects
        self.holidays = holidays
        self.detrend = detrend
        self.n_permutations = n_permutations
        self.shared = shared
        self.covariates = covariates
        self.time_column = time_column
        self.time_unit = time_unit
        self.array_start = array_start
        self.memory = memory
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def partial_fit(
        self, X: Any, y: Any = None, *, times: Any = None
    ) -> "IterativeCycleRemover":
        """Take in later rows, at a cost that does not grow. The first call is `fit`.

        The level, a wandering phase and the size of the errors move, and shapes change
        at the rate that `fit` learned. A closed day may open, and a stopped cycle start
        again. No new cycle is sought. A call that fails changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`. A value no later than its column's last is
            skipped, with a warning unless it was seen before. Rows with no times follow
            the last row seen.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        self : object
            The updated remover.
        """
        if not hasattr(self, "_state"):
            self.fit(X, times=times)
            self._state = seen_up_to(self._state, self._model().placement.timeline.end)
            return self
        table, model = self._read(X), self._build_model()
        timestamps, is_bare = model.placement.locate_stream(table, times)
        covariates = read_covariates(table)
        # A row with a gap in a covariate is a gap, so it may be sent again.
        has_gap = np.isnan(sum(c.values for c in covariates) + timestamps.times)
        histories, values = admitted(
            self._state["histories"],
            timestamps.times,
            np.where(has_gap[:, None], np.nan, table.values),
            model.placement.mean_step,
            self._series_names,
        )
        latest = max(history.latest for history in histories)
        if is_bare:  # Then even a blank row is a step.
            latest = max(timestamps.times[-1], model.placement.timeline.end)
        with self._all_or_nothing():
            self._take_in(model, values, timestamps, covariates)
            state = self._state | {"histories": plain(histories)}
            self._state = seen_up_to(state, latest)
            if is_bare and timestamps.times[-1] == latest:
                with holding_alerts():  # They are for `transform` to give.
                    left = self._build_model().remove(table.values, timestamps)
                self._state = with_recent(self._state, table.values, left)
        return self

    def anomaly_scores(self, X: Any, *, times: Any = None) -> Array:
        """Measure how far each value is from what is expected, given the local level.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`: the training rows, or others.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        scores : ndarray of shape (n_timepoints, n_series)
            Signed, and about standard normal on ordinary rows, at any place in a cycle
            and for counts too. NaN at gaps. A row later than all seen is compared with
            its forecast from the rows before it, and any other with its neighbours.
        """
        table, model, located = self._read_and_locate(X, times)
        assert isinstance(model, CycleModel)
        return model.anomaly_scores(table, located.timestamps)

    def summary(self) -> Summary:
        """List what was found in each column, in a person's units.

        Returns
        -------
        summary : dict of list of str
            It prints as a table, and is ready for ``pandas.DataFrame``. A cycle's size
            is that of its latest shape.
        """
        check_is_fitted(self)
        model = self._build_model()
        tables = [
            summary_of(self._findings(model, j)) for j in range(len(model.seasons))
        ]
        return Summary.of_columns(self._series_names, tables)

    def _findings(self, model: CycleModel, column: int) -> Findings:
        season, timeline = model.seasons[column], model.placement.timeline
        cycles, effects = season.table(self.shapes_[column]), season.effect_table()
        components = {k: effects["size"][effects["kind"] == k] for k in effects["kind"]}
        for cycle, shape in zip(season.cycles, self.shapes_[column], strict=True):
            components[cycle.calendar or f"{cycle.period:g}"] = shape["latest"]
        times = timeline.clock.as_given(timeline.timestamps)
        return Findings(
            periods=cycles["period"],
            pvalues=cycles["pvalue"],
            strengths=cycles["strength"],
            period_stderrs=cycles["period_stderr"],
            coherences=cycles["coherence"],
            calendars=list(cycles["calendar"]),
            varies_with=list(cycles["varies_with"]),
            aliases=list(cycles["aliases"]),
            effects=effects,
            breaks=break_table(season, timeline.clock),
            episodes=episode_table(season, timeline.clock),
            components=components,
            untested=self.untested_[column],
            model=season.model,
            last_pvalue=self.pvalues_[column][-1],
            n_permutations=self.n_permutations,
            time_unit=self.time_unit_,
            span=times.max() - times.min(),
        )

    def _check_parameters(self) -> CycleSearch:
        check_choice(self.detrend, "detrend", (False, True))
        return CycleSearch.from_parameters(self.get_params(deep=False))

    def _find(self, settings: CycleSearch, table: Table, timeline: Timeline) -> Found:
        return settings.run(table, timeline)

    def _store(self, found: Found, timeline: Timeline) -> None:
        self._state = {
            "seasons": [plain(removal.season) for removal in found.removals],
            "detrend": bool(self.detrend),
            "looks_ahead": False,
            "holiday_span": found.holiday_span,
            "anomaly_scales": [
                plain(removal.anomaly_scale) for removal in found.removals
            ],
        }
        self._publish(found.removals, timeline.clock)

    def _store_rows(self, values: Array, timeline: Timeline) -> Array:
        histories = [History.of(timeline.times, column) for column in values.T]
        self._state["histories"] = plain(histories)
        return super()._store_rows(values, timeline)

    def _take_in(
        self,
        model: CycleModel,
        values: Array,
        timestamps: Timestamps,
        covariates: list[Covariate],
    ) -> Array:
        """Follow the new rows, and return each as those before it adjust it."""
        changed, adjusted = model.updated(values, timestamps, covariates)
        self._state = self._state | changed
        seasons, clock = self._build_model().seasons, model.placement.timeline.clock
        self.shapes_ = [season.shapes() for season in seasons]
        self.signals_ = self.signals_ | amplitudes_and_peaks([*chain(*self.shapes_)])
        if any(len(cycle.edges) for season in seasons for cycle in season.cycles):
            episodes = [episode_table(season, clock) for season in seasons]
            self.episodes_ = stacked(self._series_names, episodes)
        return adjusted

    def _build_model(self) -> CycleModel:
        return CycleModel(self._state)

    def _publish(self, removals: list[Removal], clock: Clock) -> None:
        seasons, names = [removal.season for removal in removals], self._series_names
        self.shapes_ = [season.shapes() for season in seasons]
        tables = [s.table(own) for s, own in zip(seasons, self.shapes_, strict=True)]
        self.n_signals_ = np.array([len(table["period"]) for table in tables])
        self.periods_ = [table["period"] for table in tables]
        self.pvalues_ = [
            np.append(table["pvalue"], removal.last_pvalue)
            for table, removal in zip(tables, removals, strict=True)
        ]
        self.stop_reasons_ = np.array([r.stop_reason for r in removals], dtype=object)
        self.models_ = np.array([r.season.model for r in removals], dtype=object)
        self.signals_ = stacked(names, tables)
        self.effects_ = stacked(names, [season.effect_table() for season in seasons])
        self.breaks_ = stacked(names, [break_table(s, clock) for s in seasons])
        self.episodes_ = stacked(names, [episode_table(s, clock) for s in seasons])
        self.untested_ = [list(removal.untested) for removal in removals]
        self.alpha_path_ = [removal.path for removal in removals]
        self.evidence_ = [list(map(plain, removal.evidence)) for removal in removals]


def taken_in(
    remover: IterativeCycleRemover,
    values: Array,
    timestamps: Timestamps,
    covariates: list[Covariate],
) -> tuple[IterativeCycleRemover, Array]:
    """Return a copy that has followed some new rows, and those rows adjusted in turn.

    It is `partial_fit` for a meta-estimator, which has placed and sifted the rows.
    """
    later = copy.copy(remover)
    return later, later._take_in(later._build_model(), values, timestamps, covariates)
