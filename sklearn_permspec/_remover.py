"""The sinusoid remover. Pickles refer to the class by this module's name."""

from dataclasses import asdict
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.utils.validation import check_is_fitted

from ._base import SeriesEstimator
from ._input.alerts import name_columns, warn
from ._input.clock import Clock
from ._input.parameters import (
    RandomStateLike,
    check_integer,
    check_keyword_or_integer,
    check_probability,
    check_runner,
    warn_if_powerless,
)
from ._input.searchable import searchable_series, warn_of_short_columns
from ._input.stamps import read_stamps
from ._input.table import Table, as_two_dimensional, read_table
from ._numerics.arrays import Array
from ._numerics.options import Options
from ._numerics.sampling import PeriodRange
from ._numerics.sinusoids.removal import Removal, Rules, remove_from_columns
from ._seasonal_model import SeasonalModel

_MAX_DEGREE = 20


class IterativeSinusoidRemover(OneToOneFeatureMixin, TransformerMixin, SeriesEstimator):
    """Count the sinusoids in each column, and subtract them.

    For each column: test the residual; stop if p > `alpha`; otherwise add a sinusoid
    at the peak, refit all frequencies, amplitudes and phases together, and repeat.
    Rows are times and each column is one series. NaN is a gap, and stays NaN.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of each test, and so about the chance of one sinusoid too many.
    max_signals : int, default=20
        The most sinusoids to fit in one column.
    n_permutations : int, default=999
        The number of shuffles for each test, at most 10**8.
    statistic : {"intensity", "rank"}, default="intensity"
        With "rank", test the ranks and fit with Huber's loss, which resists outliers.
    oversample : int, default=1
        Test on a grid this many times finer than the Fourier frequencies.
    noise : {"exchangeable", "ar"}, default="exchangeable"
        Use "ar" for autocorrelated series, whose wandering the default would count as
        sinusoids. The p-values are then approximate.
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search and fit, in the unit of time.
    trend : "auto", int or None, default="auto"
        The degree of a polynomial fitted with the sinusoids; None for a constant only.
        "auto" takes a clear drift slower than one cycle per record as a trend, of
        degree 3 at most. Outside the training span a trend continues as a line.
    time_column : str or int, default=None
        The name or position of a column that holds the times. It is not tested, and is
        dropped from the output.
    time_unit : str, default=None
        The unit of periods, for dates and durations: "s", "min", "h", "D", "W", "month"
        or "year". By default, the sampling step, or a day for uneven dates.
    array_start : "auto" or int, default="auto"
        After `fit`, where rows that carry no times begin, in steps from the first
        training row. With "auto", data that begin with the training rows start at 0,
        and other data follow the last training row.
    random_state : int, RandomState, Generator or None, default=None
        With an integer, a column's result depends neither on the other columns nor on
        `n_jobs`, and its count never falls as `alpha` grows.
    n_jobs : int, default=None
        The number of workers; -1 for all cores. They are threads unless
        :class:`joblib.parallel_config` chooses another backend.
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

    __metadata_request__inverse_transform = {"times": True}  # noqa: RUF012
    __metadata_request__score = {"times": True}  # noqa: RUF012

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        max_signals: int = 20,
        n_permutations: int = 999,
        statistic: str = "intensity",
        oversample: int = 1,
        noise: str = "exchangeable",
        period_range: PeriodRange | None = None,
        trend: int | str | None = "auto",
        time_column: str | int | None = None,
        time_unit: str | None = None,
        array_start: int | str = "auto",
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
        self.trend = trend
        self.time_column = time_column
        self.time_unit = time_unit
        self.array_start = array_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, *, times: Any = None
    ) -> "IterativeSinusoidRemover":
        """Find the trend and the sinusoids of every column.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps.
            If given here, the other methods need it too.

        Returns
        -------
        self : object
            The fitted remover.
        """
        self._fit(X, times)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, times: Any = None) -> Array:
        """Fit, and return the training rows' residual.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.

        Returns
        -------
        residual : ndarray of shape (n_timepoints, n_series)
            As from `transform`.
        """
        values, model = self._fit(X, times)
        return values - model.variation_at(model.timeline.times)

    def transform(self, X: Any, *, times: Any = None) -> Array:
        """Subtract the sinusoids and the trend at each row's time.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps
            from `array_start`.

        Returns
        -------
        residual : ndarray of shape (n_timepoints, n_series)
            Each column keeps its level. Where nothing was found, it is unchanged.
        """
        table, model, located = self._read_and_locate(X, times)
        return table.values - model.variation_at(located)

    def inverse_transform(self, X: Any, *, times: Any = None) -> Array:
        """Add the sinusoids and the trend back.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_series)
            Residuals. After a fit with `time_column`, either put that column back in
            its place or pass `times`.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        X_original : ndarray of shape (n_timepoints, n_series)
            The series, without any time column.
        """
        model = self._model()
        data, names = as_two_dimensional(X), self._series_names
        if data.shape[1] == self.n_features_in_:
            table = read_table(data, self._time_position)
        elif data.shape[1] == len(names):
            table = read_table(data, None)
        else:
            raise ValueError(
                f"X has {data.shape[1]} features, but {type(self).__name__} is "
                f"expecting {len(names)} features as input."
            )
        if table.names != names and set(table.names) == set(names):
            raise ValueError(f"The columns must be in the order of fit: {names}.")
        located = model.locate_residuals(table, times, self._check_array_start())
        return table.values + model.variation_at(located)

    def reconstruct(self, times: Any, *, elapsed: bool = False) -> Array:
        """Evaluate the fitted curve, level included.

        Parameters
        ----------
        times : array-like of shape (n_times,)
            Of the kind seen in `fit`; row numbers, if it saw none.
        elapsed : bool, default=False
            If True, `times` are numbers such as `locate` returns.

        Returns
        -------
        curve : ndarray of shape (n_times, n_series)
            The level, the trend and the sinusoids.
        """
        model = self._model()
        clock = Clock() if elapsed else model.timeline.clock
        return model.curve_at(clock.read(read_stamps(times, "times")))

    def locate(self, X: Any, *, times: Any = None) -> Array:
        """Return the time that `transform` gives each row.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        elapsed : ndarray of shape (n_timepoints,)
            The time since the earliest training row, in `time_unit_`.
        """
        return self._read_and_locate(X, times)[2].copy()

    def score(self, X: Any, y: Any = None, *, times: Any = None) -> float:
        """Return the R² of the fitted curve, averaged over the columns.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`, at any times.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `transform`.

        Returns
        -------
        score : float
            At most 1. Gaps, and columns with fewer than two values, are left out.
        """
        table, model, located = self._read_and_locate(X, times)
        scores = model.r_squared(table.values, located)
        if not scores:
            warn("R² needs at least two values in some column.", UndefinedMetricWarning)
            return np.nan
        return float(np.mean(scores))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns: all but the time column.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. By default, those seen in `fit`, or "x0", "x1" and so on.

        Returns
        -------
        feature_names_out : ndarray of str objects
            One name for each series.
        """
        names: Array = super().get_feature_names_out(input_features)
        return (
            names
            if self._time_position is None
            else np.delete(names, self._time_position)
        )

    def _fit(self, X: Any, times: Any) -> tuple[Array, SeasonalModel]:
        rules = Rules(
            alpha=check_probability(self.alpha, "alpha"),
            max_signals=check_integer(self.max_signals, "max_signals", 0),
            trend=check_keyword_or_integer(
                self.trend, "trend", ("auto", None), 0, _MAX_DEGREE
            ),
        )
        self._check_array_start()
        options = self._check_options()
        runner = check_runner(self.n_jobs, self.verbose)
        warn_if_powerless(rules.alpha, options.n_permutations)

        with self._all_or_nothing():
            table, timeline = self._read_training(X, times)
            columns = searchable_series(table, timeline, options)
            removals = remove_from_columns(
                table.values, columns, options, rules, runner
            )
            model = SeasonalModel.from_fit(timeline, [r.curve for r in removals], table)
            self._state = asdict(model)
            self._publish(removals)
            self._warn_of(removals, options)
        return table.values, model

    def _publish(self, removals: list[Removal]) -> None:
        curves = [removal.curve for removal in removals]
        self.n_signals_ = np.array([len(curve.frequency) for curve in curves])
        self.frequencies_ = [curve.frequency for curve in curves]
        self.periods_ = [1 / curve.frequency for curve in curves]
        self.amplitudes_ = [curve.amplitude for curve in curves]
        self.phases_ = [curve.phase for curve in curves]
        self.pvalues_ = [np.array(removal.pvalues) for removal in removals]
        self.stop_reasons_ = np.array([r.stop_reason for r in removals], dtype=object)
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

    def _warn_of(self, removals: list[Removal], options: Options) -> None:
        names = np.array(self._series_names, dtype=object)
        warn_of_short_columns(list(names[self.stop_reasons_ == "too_short"]), options)
        correlated = list(names[[removal.is_autocorrelated for removal in removals]])
        if correlated:
            warn(
                f"The residual of {name_columns(correlated)} is clearly "
                "autocorrelated, so some sinusoids found may be only its wandering. "
                'Use noise="ar".'
            )
        unfinished = list(names[self.stop_reasons_ == "max_signals"])
        if unfinished:
            warn(
                f"Reached max_signals={self.max_signals} with p still at most alpha in "
                f"{name_columns(unfinished)}. Raise max_signals to find the rest.",
                ConvergenceWarning,
            )

    def _check_array_start(self) -> int | str:
        start: int | str = check_keyword_or_integer(
            self.array_start, "array_start", ("auto",)
        )
        return start

    def _model(self) -> SeasonalModel:
        check_is_fitted(self)
        return SeasonalModel.from_state(self._state)

    def _read_and_locate(
        self, X: Any, times: Any
    ) -> tuple[Table, SeasonalModel, Array]:
        table, model = self._read(X), self._model()
        return table, model, model.locate(table, times, self._check_array_start())
