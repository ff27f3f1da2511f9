"""The test as a feature selector."""

import math
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .._base.estimator import SeriesEstimator
from .._io.durations import PeriodBounds, Periods
from .._io.messages import name_columns, warn
from .._io.parameters import (
    RandomStateLike,
    check_alpha,
    check_choice,
    check_runner,
    warn_if_powerless,
    with_periods,
)
from .._io.searchable import searchable_series, warn_of_short_columns
from .._utils.numerics import Array
from .result import result_from
from .screening import CORRECTIONS, adjust_pvalues, run_tests

_KEEP = ("periodic", "aperiodic", "all")


class PermutationSpectrumTest(SelectorMixin, SeriesEstimator):
    """Test each column for a periodic signal, and select columns by the result.

    Rows are times and each column is one series. NaN is a gap.

    Parameters
    ----------
    alpha : float, default=0.05
        A column is periodic if its adjusted p-value is at most this.
    n_permutations : int, default=9999
        The number of shuffles for each column, at most 10**8.
    statistic : {"intensity", "rank"}, default="intensity"
        Test the values, or their ranks, which gains power under fat tails.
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
        Test only these periods, which gains much power. Not with `period_range`.
    correction : {None, "holm", "fdr_bh"}, default=None
        Control the chance of any false alarm among the columns (Holm), or their
        expected share of the discoveries (Benjamini and Hochberg).
    keep : {"periodic", "aperiodic", "all"}, default="periodic"
        The columns that `transform` keeps.
    early_stopping : bool, default=False
        End a column's draws once its p-value is sure to exceed `alpha`. No decision
        changes, but such p-values are rougher, and a larger `alpha` needs a new fit.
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
    random_state : int, RandomState, Generator or None, default=None
        With an integer, a column's result depends neither on the other columns nor on
        `n_jobs`, and equals that of :func:`permutation_spectrum_test`.
    n_jobs : int, default=None
        The number of workers; -1 for all cores. Processes share out the columns, and
        threads one series' permutations, unless :class:`joblib.parallel_config` says
        otherwise.
    verbose : int, default=0
        If positive, show progress.

    Attributes
    ----------
    scores_ : ndarray of shape (n_series,)
        The maximum scaled intensity of each column but the time column.
    pvalues_ : ndarray of shape (n_series,)
        Their p-values.
    adjusted_pvalues_ : ndarray of shape (n_series,)
        The p-values after `correction`.
    peak_frequencies_ : ndarray of shape (n_series,)
        Where each maximum lies, in cycles per unit of time; 0 if there is none.
    peak_periods_ : ndarray of shape (n_series,)
        Their reciprocals.
    results_ : list of SpectrumTestResult
        The whole result for each series.
    noise_ : ndarray of shape (n_series,)
        The null hypothesis that was used for each: "exchangeable" or "ar".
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
    permutation_spectrum_test : The same test for one series, real or complex.
    IterativeSinusoidRemover : Count the sinusoids and subtract them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_permspec import PermutationSpectrumTest, make_sinusoids
    >>> periodic = make_sinusoids(240, periods=[12], random_state=0)
    >>> X = np.hstack([periodic, make_sinusoids(240, periods=[], random_state=1)])
    >>> test = PermutationSpectrumTest(random_state=0).fit(X)
    >>> test.get_support().tolist()
    [True, False]
    >>> test.transform(X).shape
    (240, 1)
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        n_permutations: int = 9999,
        statistic: str = "intensity",
        oversample: int | str = "auto",
        noise: str = "auto",
        period_range: PeriodBounds | None = None,
        periods: Periods | None = None,
        correction: str | None = None,
        keep: str = "periodic",
        early_stopping: bool = False,
        covariates: Any = None,
        time_column: str | int | None = None,
        time_unit: str | None = None,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.n_permutations = n_permutations
        self.statistic = statistic
        self.oversample = oversample
        self.noise = noise
        self.period_range = period_range
        self.periods = periods
        self.correction = correction
        self.keep = keep
        self.early_stopping = early_stopping
        self.covariates = covariates
        self.time_column = time_column
        self.time_unit = time_unit
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
    ) -> "PermutationSpectrumTest":
        """Test every column.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            The rows' times. By default, `time_column`, a pandas index, or even steps.
        errors : array-like, default=None
            The standard error of each row, or of each value. Rows count by 1 / error².

        Returns
        -------
        self : object
            The fitted selector.
        """
        alpha = check_alpha(self.alpha)
        check_choice(self.correction, "correction", CORRECTIONS)
        check_choice(self.keep, "keep", _KEEP)
        options = self._check_options()
        if check_choice(self.early_stopping, "early_stopping", (False, True)):
            options = replace(options, stop_above=alpha)
        runner = check_runner(self.n_jobs, self.verbose)

        with self._all_or_nothing():
            table, timeline = self._read_training(X, times, errors)
            options = with_periods(
                options, self.periods, self.period_range, timeline.clock
            )
            columns = searchable_series(table, timeline, options)
            short = [n for n, c in zip(table.names, columns, strict=True) if c is None]
            warn_of_short_columns(short, options)
            n_tests = len(columns) if self.correction == "holm" else 1
            warn_if_powerless(alpha, options.n_permutations, n_tests)

            outcomes = run_tests(columns, options, runner)
            results = [result_from(outcome, self.time_unit_) for outcome in outcomes]
            self.results_ = results
            self.scores_ = np.array([r.statistic for r in results])
            self.pvalues_ = np.array([r.pvalue for r in results])
            self.adjusted_pvalues_ = adjust_pvalues(self.pvalues_, self.correction)
            self.peak_frequencies_ = np.array([r.peak_frequency for r in results])
            self.peak_periods_ = np.array([r.peak_period for r in results])
            self.noise_ = np.array([r.noise for r in results], dtype=object)
            self._stopped_above = options.stop_above
            if self.correction == "fdr_bh":
                self._warn_of_floor(alpha, options.n_permutations)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, times: Any = None, errors: Any = None
    ) -> Any:
        """Test every column, and keep the selected ones.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            One series in each column.
        y : None
            Ignored.
        times : array-like of shape (n_timepoints,), default=None
            As in `fit`.
        errors : array-like, default=None
            As in `fit`.

        Returns
        -------
        X_selected : ndarray of shape (n_timepoints, n_selected)
            As from `transform`.
        """
        # Under metadata routing, the inherited one warns that `transform` lacks times.
        return self.fit(X, times=times, errors=errors).transform(X)

    def transform(self, X: Any, *, times: Any = None) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_features)
            With the columns seen in `fit`.
        times : array-like of shape (n_timepoints,), default=None
            Ignored: the selection is the same at all times.

        Returns
        -------
        X_selected : ndarray of shape (n_timepoints, n_selected)
            The values as floats, without the time column.
        """
        table = self._read(X)
        is_kept = self._kept_series()
        if not (is_kept.any() or self._passed):
            warn(
                f"No features were selected: no column is {self.keep} at "
                f"alpha={self.alpha}. See adjusted_pvalues_, or set keep='all'."
            )
        return self._output(table, table.values, is_kept)

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected columns back in their places, with zeros between.

        Parameters
        ----------
        X : array-like of shape (n_timepoints, n_selected)
            As from `transform`. NaN stays NaN.

        Returns
        -------
        X_original : ndarray of shape (n_timepoints, n_features)
            With zeros in the columns that `transform` drops.
        """
        if sparse.issparse(X):
            return super().inverse_transform(X)
        is_kept = self.get_support()
        X = check_array(
            X, dtype=None, ensure_all_finite="allow-nan", ensure_min_features=0
        )
        if X.shape[1] != is_kept.sum():
            raise ValueError(
                f"X has a different shape than during fitting: {X.shape[1]} columns, "
                f"where {is_kept.sum()} were selected."
            )
        original = np.zeros((len(X), len(is_kept)), dtype=X.dtype)
        original[:, is_kept] = X
        return original

    def _warn_of_floor(self, alpha: float, n_permutations: int) -> None:
        is_floored = self.pvalues_ <= 1 / (n_permutations + 1)
        is_missed = is_floored & (self.adjusted_pvalues_ > alpha)
        if is_missed.any():
            names = list(compress(self._series_names, is_missed))
            enough = math.ceil(len(is_missed) / (alpha * len(names))) - 1
            warn(
                f"With n_permutations={n_permutations}, {name_columns(names)} got the "
                "smallest p-value there can be, but the correction needs a smaller "
                f"one. Set n_permutations to at least {enough}."
            )

    def _kept_series(self) -> Array:
        alpha = check_alpha(self.alpha)
        keep = check_choice(self.keep, "keep", _KEEP)
        if keep == "all":
            return np.ones(len(self.pvalues_), dtype=bool)
        bound = self._stopped_above
        if bound is not None and bound < alpha and np.any(self.pvalues_ > bound):
            raise ValueError(
                f"The fit stopped early once p was sure to exceed alpha={bound:g}, so "
                f"it cannot select at alpha={alpha:g}. Fit again, or fit with "
                "early_stopping=False."
            )
        return np.asarray((self.adjusted_pvalues_ <= alpha) == (keep == "periodic"))

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        mask = np.ones(len(self.pvalues_) + len(self._passed), dtype=bool)
        mask[np.delete(np.arange(len(mask)), self._passed_out)] = self._kept_series()
        time = self._time_position
        return mask if time is None else np.insert(mask, time, False)
