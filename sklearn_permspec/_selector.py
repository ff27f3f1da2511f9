"""The test as a feature selector. Pickles refer to the class by this module's name."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from ._base import SeriesEstimator
from ._input.alerts import warn
from ._input.parameters import (
    RandomStateLike,
    check_choice,
    check_probability,
    check_runner,
    warn_if_powerless,
)
from ._input.searchable import searchable_series, warn_of_short_columns
from ._numerics.arrays import Array
from ._numerics.permutation.corrections import CORRECTIONS, adjust_pvalues
from ._numerics.sampling import PeriodRange
from ._numerics.sinusoids.screening import run_tests
from ._result import result_from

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
    oversample : int, default=1
        Search a grid this many times finer than the Fourier frequencies.
    noise : {"exchangeable", "ar"}, default="exchangeable"
        Use "ar" for series with autocorrelation or a trend, which the default would
        call periodic. The p-values are then approximate.
    period_range : (float or None, float or None), default=None
        The shortest and longest period to search, in the unit of time.
    correction : {None, "holm", "fdr_bh"}, default=None
        Control the chance of any false alarm among the columns (Holm), or their
        expected share of the discoveries (Benjamini and Hochberg).
    keep : {"periodic", "aperiodic", "all"}, default="periodic"
        The columns that `transform` keeps.
    early_stopping : bool, default=False
        End a column's draws once its p-value is sure to exceed `alpha`. No decision
        changes, but such p-values are rougher.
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
        The number of workers; -1 for all cores. They are threads unless
        :class:`joblib.parallel_config` chooses another backend.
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
        oversample: int = 1,
        noise: str = "exchangeable",
        period_range: PeriodRange | None = None,
        correction: str | None = None,
        keep: str = "periodic",
        early_stopping: bool = False,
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
        self.correction = correction
        self.keep = keep
        self.early_stopping = early_stopping
        self.time_column = time_column
        self.time_unit = time_unit
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, *, times: Any = None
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

        Returns
        -------
        self : object
            The fitted selector.
        """
        alpha = check_probability(self.alpha, "alpha")
        check_choice(self.correction, "correction", CORRECTIONS)
        check_choice(self.keep, "keep", _KEEP)
        options = self._check_options()
        if check_choice(self.early_stopping, "early_stopping", (False, True)):
            options = replace(options, stop_above=alpha)
        runner = check_runner(self.n_jobs, self.verbose)

        with self._all_or_nothing():
            table, timeline = self._read_training(X, times)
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
        return self

    def fit_transform(self, X: Any, y: Any = None, *, times: Any = None) -> Array:
        """Test every column, and keep the selected ones.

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
        X_selected : ndarray of shape (n_timepoints, n_selected)
            As from `transform`.
        """
        # Under metadata routing, the inherited one warns that `transform` lacks times.
        return self.fit(X, times=times).transform(X)

    def transform(self, X: Any, *, times: Any = None) -> Array:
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
        values = self._read(X).values
        is_kept = self._kept_series()
        if not is_kept.any():
            warn(
                f"No features were selected: no column is {self.keep} at "
                f"alpha={self.alpha}. See adjusted_pvalues_, or set keep='all'."
            )
        return values[:, is_kept]

    def _kept_series(self) -> Array:
        is_periodic = self.adjusted_pvalues_ <= check_probability(self.alpha, "alpha")
        keep = check_choice(self.keep, "keep", _KEEP)
        is_kept: Array = (is_periodic == (keep == "periodic")) | (keep == "all")
        return is_kept

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        if self._time_position is None:
            return self._kept_series()
        return np.insert(self._kept_series(), self._time_position, False)
