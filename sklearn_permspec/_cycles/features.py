"""Steady cycles and effects as named columns."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import SeriesEstimator, marked_rows, with_target
from .._calendar.timestamps import Timestamps, year_turns
from .._io.containers import column_of
from .._io.durations import PeriodBounds, Periods
from .._io.frames import contain, library_wanted
from .._io.holidays import warn_beyond_holidays
from .._io.messages import warn
from .._io.parameters import RandomStateLike, check_array_start, check_choice
from .._io.placement import Placement, placement_state
from .._io.table import Table, names_of, read_series, with_errors
from .._io.timeline import lacks_time
from .._utils.numerics import Array
from .fitted.cycle import Cycle
from .fitted.season import Season
from .settings import CycleSearch


def fourier_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    """Return the waves of each firm harmonic, and firm products with the year's."""
    timestamps = season.snapped(timestamps)
    columns: dict[str, Array] = {}
    for cycle in season.cycles:
        turns, is_on = cycle.turns_at(timestamps), cycle.is_on(timestamps.times)
        for harmonic in cycle.cosines:
            for name, wave in _waves(cycle, harmonic, turns):
                columns[name] = np.where(is_on, wave, 0.0)
        for slow, harmonic in cycle.products:
            assert cycle.year is not None
            in_year = year_turns(timestamps, cycle.year, cycle.calendar) % 1
            angles = 2 * np.pi * slow * in_year
            for name, wave in _waves(cycle, harmonic, turns):
                wave = np.where(is_on, wave, 0.0)
                columns[f"{name}_sin_year_{slow}"] = wave * np.sin(angles)
                columns[f"{name}_cos_year_{slow}"] = wave * np.cos(angles)
        if len(cycle.closed):
            columns[f"closed_{cycle.period:g}"] = cycle.is_closed(turns).astype(float)
    return columns | _effect_columns(season, timestamps)


def cycle_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    """Return each cycle's shape, and each kind of effect."""
    timestamps = season.snapped(timestamps)
    return {
        f"cycle_{cycle.period:g}": np.where(
            cycle.is_closed(cycle.turns_at(timestamps)),
            -season.level,
            _as_offsets(season, cycle.values_at(timestamps)),
        )
        for cycle in season.cycles
    } | _effect_columns(season, timestamps)


def _effect_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    return {
        f"effect_{kind.lower().replace(' ', '_')}": _as_offsets(season, values)
        for kind, values in season.effects_at(timestamps).items()
    }


def _as_offsets(season: Season, values: Array) -> Array:
    """Return values in the series' own unit: for a factor, at the mean level."""
    return season.level * np.expm1(values) if season.is_multiplicative else values


def _waves(cycle: Cycle, harmonic: int, turns: Array) -> Iterator[tuple[str, Array]]:
    angles = harmonic * (2 * np.pi * (turns % 1))
    if harmonic in cycle.sines:
        yield f"sin_{cycle.period:g}_{harmonic}", np.sin(angles)
    yield f"cos_{cycle.period:g}_{harmonic}", np.cos(angles)


_OUTPUTS = {"fourier": fourier_columns, "cycle": cycle_columns}


class CycleFeatures(OneToOneFeatureMixin, TransformerMixin, SeriesEstimator):
    """Find the cycles of the target, and add them to the features.

    `fit` searches `y` as :func:`find_cycles` does. `transform` appends columns that
    need only each row's time, and drops the time column. The other columns pass
    through, whatever their type. Shapes are steady, so that no row's own `y` leaks
    into its features.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of each test, and so about the chance of one cycle too many.
    max_signals : int, default=5
        The most cycles to add.
    periods : array-like of float, default=None
        Test only these periods, in the unit of time. By default, search for them.
        With dates, durations such as "1D" will do.
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search. Not with `periods`. With dates,
        durations such as "1D" will do.
    output : {"fourier", "cycle"}, default="fourier"
        A sine and a cosine for each harmonic that is more signal than noise, such as
        "sin_7_2" for the second harmonic of 7; or one column for each cycle, such as
        "cycle_7", with its fitted shape in the unit of `y`. A cycle that varies with
        the year adds products such as "sin_7_1_cos_year_1", or varies in its column.
        Each kind of effect is one column in the unit of `y`, such as "effect_holiday".
    calendar_effects : bool, default=True
        With dates, also test for trading days, the leap day and Easter in months and
        quarters, and for the month's first and last business days and Easter in days.
    holidays : str, mapping or table, default=None
        A country or region such as "US" or "AU-VIC", which needs the `holidays`
        package; a mapping from each name to its dates; or a table with the columns
        "holiday" and "ds". The days around each are tested too. It needs dates.
    n_permutations : int, default=999
        The number of shuffles for each test. They end once p is sure to exceed `alpha`.
    time_column : str or int, default=None
        The name or position of a column that holds the times. It may be the only one.
    time_unit : str, default=None
        The unit of periods, for dates and durations: "s", "min", "h", "D", "W", "month"
        or "year". By default, the sampling step, or a day for uneven dates.
    array_start : "auto" or int, default="auto"
        After `fit`, where rows that carry no times begin, in steps from the first
        training row. With "auto", data that begin with the training rows start at 0,
        and other data follow the last training row.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same result for any `n_jobs`.
    n_jobs : int, default=None
        The number of workers; -1 for all cores.
    verbose : int, default=0
        If positive, show progress.

    Attributes
    ----------
    n_signals_ : int
        The number of cycles in `y`.
    periods_ : ndarray of shape (n_cycles,)
        Their periods, strongest first.
    signals_ : dict of ndarray
        A row for each cycle, ready for ``pandas.DataFrame``: "period", "pvalue",
        "strength", "n_harmonics", "calendar", "varies_with", "aliases", "coherence" and
        "period_stderr". See :class:`CycleResult`.
    effects_ : dict of ndarray
        A row for each effect found: "kind", "name", "size", "pvalue" and "stderr".
    series_names_ : list of str
        The name of each column that passes through.
    time_unit_ : str or None
        The unit of time, such as "D" or "30min"; None for numeric times.
    n_features_in_ : int
        The number of columns seen in `fit`, the time column included.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    See Also
    --------
    IterativeCycleRemover : Take the cycles out of the features instead.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_permspec import CycleFeatures
    >>> X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=140)})
    >>> y = np.random.default_rng(0).normal(5 * (X["day"].dt.day_of_week > 4))
    >>> features = CycleFeatures(time_column="day", output="cycle", random_state=0)
    >>> features.fit(X, y).get_feature_names_out().tolist()
    ['cycle_7']
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        max_signals: int = 5,
        periods: Periods | None = None,
        period_range: PeriodBounds | None = None,
        output: str = "fourier",
        calendar_effects: bool = True,
        holidays: Any = None,
        n_permutations: int = 999,
        time_column: str | int | None = None,
        time_unit: str | None = None,
        array_start: int | str = "auto",
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.max_signals = max_signals
        self.periods = periods
        self.period_range = period_range
        self.output = output
        self.calendar_effects = calendar_effects
        self.holidays = holidays
        self.n_permutations = n_permutations
        self.time_column = time_column
        self.time_unit = time_unit
        self.array_start = array_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = True
        return tags

    def fit(
        self, X: Any, y: Any, *, times: Any = None, errors: Any = None
    ) -> "CycleFeatures":
        """Find the cycles of the target.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            Only its times are searched.
        y : array-like of shape (n_timepoints,)
            The target. NaN is a gap.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps.
            If given here, `transform` needs it too.
        errors : array-like of shape (n_timepoints,), default=None
            The standard error of each value of `y`.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        self._fit(X, y, times, errors)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
    ) -> Any:
        """Fit, and add the features to the training rows.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            As in `fit`.
        y : array-like of shape (n_timepoints,)
            The target.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.
        errors : array-like of shape (n_timepoints,), default=None
            As in `fit`.

        Returns
        -------
        X_new : ndarray of shape (n_timepoints, n_features_out)
            As from `transform`.
        """
        data, timestamps = self._fit(X, y, times, errors)
        return self._with_features(
            data, timestamps, lacks_time(self._rows(data), times)
        )

    def transform(self, X: Any, *, times: Any = None) -> Any:
        """Add the features, and drop the time column.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps
            from `array_start`.

        Returns
        -------
        X_new : ndarray of shape (n_timepoints, n_features_out)
            The features are NaN in a row whose time is missing. With `set_output`, the
            columns that pass through keep their types.
        """
        data = self._unwrap(X)
        rows = self._rows(data)
        is_lacking = lacks_time(rows, times)
        if len(is_lacking) == len(rows.values):
            rows.values[is_lacking] = np.nan
        placement = Placement.from_state(self._state)
        start, has_features = check_array_start(self.array_start), self._state["names"]
        timestamps, _ = placement.locate(rows, times, start, matters=bool(has_features))
        return self._with_features(data, timestamps, is_lacking)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that pass through, then of the features.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. By default, those seen in `fit`, or "x0", "x1" and so on.

        Returns
        -------
        feature_names_out : ndarray of str objects
            One name for each output column.
        """
        check_is_fitted(self)
        passed = self._without_time(super().get_feature_names_out(input_features))
        return np.array([*passed, *self._state["names"]], dtype=object)

    def _fit(self, X: Any, y: Any, times: Any, errors: Any) -> tuple[Any, Timestamps]:
        search = CycleSearch.from_parameters(self.get_params(deep=False))
        output = check_choice(self.output, "output", _OUTPUTS)
        check_array_start(self.array_start)
        with self._all_or_nothing():
            data = self._begin_fit(X)
            rows = self._rows(data)
            target = with_errors(_read_target(y, rows), errors)
            timeline = self._read_timeline(target, times)
            found = search.run(target, timeline)
            [removal] = found.removals
            season = removal.season.steadied()
            self._series_names = list(
                self._without_time(np.array(names_of(data), object))
            )
            self._state: dict[str, Any] = placement_state(timeline, rows.values) | {
                "season": asdict(season),
                "output": output,
                "holiday_span": found.holiday_span,
                "names": list(_OUTPUTS[output](season, timeline.timestamps[:1])),
            }
            self.signals_, self.effects_ = season.table(), season.effect_table()
            self.periods_, self.n_signals_ = self.signals_["period"], len(season.cycles)
            if not (self._state["names"] or self._series_names):
                warn(
                    f"y has no cycle at alpha={search.rules.alpha:g} (p = "
                    f"{removal.last_pvalue:.2g}), and X holds only the time column, so "
                    "no columns are left for the next step. Add a feature to X."
                )
        return data, timeline.timestamps

    def _rows(self, data: Any) -> Table:
        return marked_rows(data, self._time_position)

    def _with_features(
        self, data: Any, timestamps: Timestamps, is_lacking: Array
    ) -> Any:
        season = Season.from_state(self._state["season"])
        warn_beyond_holidays(self._state["holiday_span"], timestamps.days)
        features = _OUTPUTS[self._state["output"]](season, timestamps)
        for feature in features.values():
            feature[is_lacking] = np.nan
        kept = (j for j in range(data.shape[1]) if j != self._time_position)
        columns = [*(column_of(data, j) for j in kept), *features.values()]
        names = self.get_feature_names_out()
        if len(set(names)) < len(names):
            raise ValueError(
                "The output would have two columns of one name. Rename those of X so "
                f"that they differ from each other and from {list(features)[:3]}."
            )
        return contain(
            data, dict(zip(names, columns, strict=True)), library_wanted(self)
        )


def _read_target(y: Any, rows: Table) -> Table:
    if y is None:
        raise ValueError(
            "CycleFeatures requires y to be passed, but the target y is None. To take "
            "the cycles out of X itself, use IterativeCycleRemover."
        )
    values = read_series(y, "y").values
    if np.iscomplexobj(values):
        raise ValueError("Complex data not supported: y must be real.")
    return with_target(rows, values)
