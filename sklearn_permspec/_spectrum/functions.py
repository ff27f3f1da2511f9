"""The tests and the spectrum, for one series."""

import math
from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from .._io.durations import PeriodBounds, Periods
from .._io.parameters import (
    RandomStateLike,
    check_choice,
    check_integer,
    check_options,
    check_runner,
    with_periods,
)
from .._io.reading import read_record
from .._io.searchable import searchable_series, warn_of_short_columns
from .._sinusoids.preparation import exchangeable_values
from .._utils.numerics import Array, standardize
from .._utils.series import Options, Series
from .result import FisherTestResult, SpectrumTestResult, result_from
from .screening import run_shared_test, run_tests, spectrum_for


def permutation_spectrum_test(
    x: Any,
    *,
    times: Any = None,
    time_unit: str | None = None,
    errors: Any = None,
    covariates: Any = None,
    n_permutations: int = 9999,
    statistic: str = "intensity",
    oversample: int | str = "auto",
    noise: str = "auto",
    period_range: PeriodBounds | None = None,
    periods: Periods | None = None,
    shared: bool = False,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> SpectrumTestResult:
    """Test whether a series holds a periodic signal.

    The tallest peak of the scaled Fourier spectrum is compared with the peaks of
    shuffled copies of the series. This is O'Neill's test, whose null hypothesis is that
    the order of the values does not matter. A trend or autocorrelation makes that false
    too, so by default each peak of a series that shows either is judged against the
    noise about it.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        Real or complex. NaN is a gap, which keeps its place in time. With `shared`, a
        table with a real series in each column.
    times : array-like of shape (n_timepoints,), default=None
        Numbers, dates or durations, in any order. By default, the index of a pandas
        Series, or else even steps. Rows that share a time are replicates.
    time_unit : str, default=None
        The unit of periods, for dates and durations: "s", "min", "h", "D", "W", "month"
        or "year". By default, the sampling step, or a day for uneven dates.
    errors : array-like of shape (n_timepoints,), default=None
        Each row's standard error. Rows count by 1 / error².
    covariates : table or array of shape (n_timepoints, n_covariates), default=None
        Columns that may explain the series: is there a cycle beyond them? Each acts
        linearly, or by its levels if it holds categories or ids. A row with a gap in a
        number is a gap.
    n_permutations : int, default=9999
        The number of shuffles, at most 10**8.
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
    shared : bool, default=False
        Test the columns of `x` together, for a period that they share, each with its
        own size and phase. The intensities are then root mean squares over the columns.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same result for any `n_jobs` and any joblib backend.
    n_jobs : int, default=None
        The number of workers; -1 for all cores. Processes share out the columns, and
        threads one series' permutations, unless :class:`joblib.parallel_config` says
        otherwise.
    verbose : int, default=0
        If positive, show progress.

    Returns
    -------
    result : SpectrumTestResult
        The statistic, the p-value, the spectrum and the null distribution.

    See Also
    --------
    PermutationSpectrumTest : The same test for each column of a table.
    IterativeSinusoidRemover : Count the sinusoids and subtract them.

    Examples
    --------
    >>> from sklearn_permspec import make_sinusoids, permutation_spectrum_test
    >>> x = make_sinusoids(240, periods=[12], random_state=0)[:, 0]
    >>> result = permutation_spectrum_test(x, random_state=0)
    >>> result.pvalue, result.peak_period
    (0.0001, 12.0)
    """
    options = check_options(
        n_permutations=n_permutations,
        statistic=statistic,
        oversample=oversample,
        noise=noise,
        random_state=random_state,
    )
    runner = check_runner(n_jobs, verbose)
    is_shared = check_choice(shared, "shared", (False, True))

    table, timeline = read_record(
        x, times, time_unit, errors, covariates, is_table=is_shared
    )
    options = with_periods(options, periods, period_range, timeline.clock)
    columns = searchable_series(table, timeline, options)
    names = table.names if is_shared else ["x"]
    short = [name for name, s in zip(names, columns, strict=True) if s is None]
    warn_of_short_columns(short, options)

    if is_shared:
        outcome = run_shared_test(columns, timeline.times, options, runner)
        return result_from(outcome, timeline.clock.unit, len(columns) - len(short))
    [outcome] = run_tests(columns, options, runner)
    return result_from(outcome, timeline.clock.unit)


def scaled_intensity(
    x: Any,
    *,
    times: Any = None,
    time_unit: str | None = None,
    errors: Any = None,
    oversample: int = 1,
) -> tuple[Array, Array]:
    """Compute the spectrum that the test looks at.

    At frequency f, the scaled intensity of n values with standard deviation s is
    ``abs(sum((x - mean) * exp(-2j * pi * f * t))) / (s * sqrt(n))``.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        Real or complex. NaN is a gap.
    times : array-like of shape (n_timepoints,), default=None
        As in :func:`permutation_spectrum_test`.
    time_unit : str, default=None
        As in :func:`permutation_spectrum_test`.
    errors : array-like of shape (n_timepoints,), default=None
        As in :func:`permutation_spectrum_test`.
    oversample : int, default=1
        Use a grid this many times finer than the Fourier frequencies.

    Returns
    -------
    frequencies : ndarray of shape (n_frequencies,)
        Ascending and without zero, in cycles per unit of time. A complex series has
        negative frequencies too.
    intensities : ndarray of shape (n_frequencies,)
        About 1 for white noise.

    Examples
    --------
    >>> from sklearn_permspec import scaled_intensity
    >>> frequencies, intensities = scaled_intensity([1, 0, -1, 0, 1, 0, -1, 0])
    >>> frequencies.tolist()
    [0.125, 0.25, 0.375, 0.5]
    >>> intensities.round(2).tolist()
    [0.0, 1.87, 0.0, 0.0]
    """
    options = Options(oversample=check_integer(oversample, "oversample", 1))
    series = _read(x, times, time_unit, errors, options)
    spectrum = spectrum_for(series, options)
    values = exchangeable_values(series, options)
    return spectrum.frequencies, spectrum.of(spectrum.standardize(values))


def fisher_g_test(x: Any) -> FisherTestResult:
    """Test for a periodic signal in normal white noise, by Fisher's exact test.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        Real or complex, evenly spaced and without gaps.

    Returns
    -------
    result : FisherTestResult
        Fisher's g and its p-value. For a real series the Nyquist frequency is left out,
        since its ordinate has another distribution.

    Examples
    --------
    >>> from sklearn_permspec import fisher_g_test, make_sinusoids
    >>> fisher_g_test(make_sinusoids(240, random_state=0)[:, 0]).pvalue < 1e-6
    True
    """
    options = Options()
    series = _read(x, None, None, None, options)
    n = len(series.values)
    if not series.sampling.is_complete:
        raise ValueError(
            "Fisher's test needs evenly spaced values without gaps or replicates. Use "
            "permutation_spectrum_test, which allows for all three."
        )
    powers = spectrum_for(series, options).of(standardize(series.values)) ** 2
    if not np.iscomplexobj(series.values):
        powers = powers[: (n - 1) // 2]
    if powers.sum() < 1e-20 * n:  # Rounding only.
        return FisherTestResult(0.0, 1.0)
    g = float(powers.max() / powers.sum())
    return FisherTestResult(g, fisher_pvalue(g, len(powers)))


def _read(
    x: Any, times: Any, time_unit: str | None, errors: Any, options: Options
) -> Series:
    table, timeline = read_record(x, times, time_unit, errors, None)
    [series] = searchable_series(table, timeline, options)
    if series is None:
        raise ValueError(
            f"x needs at least {options.min_length} values that are not NaN."
        )
    return series


def fisher_pvalue(g: float, m: int) -> float:
    """Return the chance that the largest of m exponential shares is at least g."""
    if m == 1:
        return 1.0
    if g >= 1:
        return 0.0
    # The shares are negatively associated, so 1 - p is below exp(-expected).
    expected = m * math.exp((m - 1) * math.log1p(-g))
    if expected > 40:
        return 1.0
    with localcontext() as context:
        # The alternating terms reach exp(expected), which cancels up to 18 digits.
        context.prec = 60
        total = Decimal(0)
        for j in range(1, m + 1):
            remainder = 1 - j * Decimal(g)
            if remainder <= 0:
                break
            term = math.comb(m, j) * remainder ** (m - 1)
            total += term if j % 2 else -term
            if j > expected and term <= abs(total) * Decimal("1e-20"):
                break
        return min(float(total), 1.0)
