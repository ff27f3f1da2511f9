"""What the tests return."""

import math
from dataclasses import dataclass
from typing import Any

from scipy.stats import binomtest

from .._io.messages import describe_period
from .._permutation.significance import Outcome
from .._plot.spectrum import PermutationSpectrumDisplay
from .._utils.numerics import Array
from .._utils.storage import StoredResult


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumTestResult(StoredResult):
    """The result of a permutation-spectrum test.

    Attributes
    ----------
    statistic : float
        The maximum scaled intensity.
    pvalue : float
        ``(n_exceedances + 1) / (n_permutations + 1)``, which is never zero. The paper
        and its R package report ``n_exceedances / n_permutations``.
    n_exceedances : int
        The number of permutations whose statistic reached the observed one. Ties count.
    n_permutations : int
        The number of permutations drawn.
    null_distribution : ndarray of shape (n_permutations,)
        Their statistics, to about six digits.
    frequencies : ndarray of shape (n_frequencies,)
        The frequencies searched, ascending, in cycles per unit of time.
    intensities : ndarray of shape (n_frequencies,)
        The scaled intensity at each, of the series as tested. Where `noise` is "ar",
        it is the one that would be as surprising in white noise.
    peak_frequency : float
        The frequency of the maximum; 0 if the series is constant or too short.
        Where `noise` is "ar", it is that of the largest
        sinusoid among those that are beyond doubt, if there are any.
    peak_period : float
        One over its absolute value; infinite if there is no peak.
    time_unit : str or None
        The unit of time, if the times were dates or durations.
    noise : {"exchangeable", "ar"}
        The null hypothesis that was tested: the paper's, or correlated noise. It is
        "unknown" in a result that an earlier release stored. With ``shared=True``, it
        is "ar" if any column was whitened.
    n_series : int
        The number of series that were pooled: 1, unless ``shared=True``.
    """

    statistic: float
    pvalue: float
    n_exceedances: int
    n_permutations: int
    null_distribution: Array
    frequencies: Array
    intensities: Array
    peak_frequency: float
    peak_period: float
    time_unit: str | None
    noise: str
    n_series: int

    def pvalue_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return Wilson's interval for the p-value that all permutations would give.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        low, high : float
            The ends of the interval, which reflects Monte Carlo error only.
        """
        if not 0 < confidence_level < 1:
            raise ValueError(
                f"confidence_level must be between 0 and 1; got {confidence_level!r}."
            )
        if self.n_permutations == 0:
            return 0.0, 1.0
        test = binomtest(self.n_exceedances, self.n_permutations)
        low, high = test.proportion_ci(confidence_level, method="wilson")
        return float(low), float(high)

    def plot(
        self, ax: Any = None, *, alpha: float = 0.05, x_axis: str = "frequency"
    ) -> PermutationSpectrumDisplay:
        """Draw the spectrum beside the null distribution. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes or pair of Axes, default=None
            Where to draw. By default, a new figure.
        alpha : float, default=0.05
            The level whose threshold is marked.
        x_axis : {"frequency", "period"}, default="frequency"
            The horizontal axis.

        Returns
        -------
        display : PermutationSpectrumDisplay
            Holds the figure and its axes.
        """
        return PermutationSpectrumDisplay(self, alpha=alpha).plot(ax, x_axis=x_axis)

    def __repr__(self) -> str:
        unit = "" if self.time_unit is None else f", time_unit={self.time_unit!r}"
        if unit and math.isfinite(self.peak_period):
            unit = f" ({describe_period(self.peak_period, self.time_unit)}){unit}"
        pooled = f", n_series={self.n_series}" * (self.n_series > 1)
        return (
            f"SpectrumTestResult(statistic={self.statistic:.4g}, "
            f"pvalue={self.pvalue:.4g}, peak_period={self.peak_period:.6g}{unit}, "
            f"n_permutations={self.n_permutations}, noise={self.noise!r}{pooled})"
        )


@dataclass(frozen=True)
class FisherTestResult(StoredResult):
    """The result of Fisher's test.

    Attributes
    ----------
    statistic : float
        Fisher's g: the largest periodogram ordinate's share of their sum.
    pvalue : float
        Exact if the series is independent normal noise.
    """

    statistic: float
    pvalue: float


def result_from(
    outcome: Outcome, time_unit: str | None, n_series: int = 1
) -> SpectrumTestResult:
    """Present a test's outcome to the user."""
    peak = outcome.peak_frequency
    return SpectrumTestResult(
        statistic=outcome.statistic,
        pvalue=outcome.null.pvalue,
        n_exceedances=outcome.null.n_exceedances,
        n_permutations=len(outcome.null.draws),
        null_distribution=outcome.null.draws,
        frequencies=outcome.frequencies,
        intensities=outcome.intensities,
        peak_frequency=peak,
        peak_period=1 / abs(peak) if peak else math.inf,
        time_unit=time_unit,
        noise=outcome.noise,
        n_series=n_series,
    )
