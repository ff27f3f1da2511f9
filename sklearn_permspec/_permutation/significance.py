"""The permutation-spectrum test: the tallest peak, against those of shuffled copies.

References
----------
O'Neill (2020), "The permutation-spectrum test: identifying periodic signals using the
    maximum Fourier intensity".
Freedman and Lane (1983), "A nonstochastic interpretation of reported significance
    levels", Journal of Business & Economic Statistics 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .._utils.numerics import Array, standardize
from .._utils.parallel import Runner
from .._utils.series import Options
from .intensity import ListedSpectrum, SelectedSpectrum, Spectrum, WeightedSpectrum
from .null import Null, can_project, draw_nulls, projected_nulls

AnySpectrum = Spectrum | ListedSpectrum | WeightedSpectrum

NEVER = 1e-6  # A bound on the chance that drawing would have given another p-value.
# A bound, as a share of their standard deviation: values that differ by less than this
# have nearly the same null distribution.
_SAME_VALUES = 0.05


@dataclass(frozen=True)
class Outcome:
    """A test's spectrum, with frequencies in the unit of the times, and its null.

    Attributes
    ----------
    largest_line : the frequency of the largest sinusoid that is beyond doubt, where
        whitening has changed the peaks' heights.
    noise : the null hypothesis that was used.
    """

    frequencies: Array
    intensities: Array
    null: Null
    largest_line: float | None = None
    noise: str = "exchangeable"

    @property
    def statistic(self) -> float:
        """The maximum scaled intensity."""
        return float(self.intensities.max(initial=0.0))

    @property
    def peak_frequency(self) -> float:
        """The searched frequency that matters most; 0 if there is no peak."""
        if self.statistic == 0:
            return 0.0
        if self.largest_line is None or self.null.pvalue > 0.05:
            return float(self.frequencies[np.argmax(self.intensities)])
        distances = np.abs(self.frequencies - self.largest_line)
        return float(self.frequencies[np.argmin(distances)])


UNTESTED = Outcome(np.empty(0), np.empty(0), Null.unreached(0))


class _Beyond:
    """The statistic of what some orthonormal rows leave of a series."""

    def __init__(self, spectrum: AnySpectrum, axes: Array) -> None:
        self._spectrum, self._axes = spectrum, axes
        self.length, self.workspace = spectrum.length, spectrum.workspace
        self.tie_tolerance = max(spectrum.tie_tolerance, 1e-9)

    def maxima(self, block: Array) -> Array:
        shares = self._axes @ block
        left = np.maximum(1 - (shares**2).sum(axis=0) / (1 - 1 / len(block)), 1e-12)
        rest = (block - self._axes.T @ shares) / np.sqrt(left)
        return self._spectrum.maxima(rest.astype(block.dtype))


def permutation_test(
    prepared: Sequence[Array],
    spectrum: AnySpectrum,
    options: Options,
    runner: Runner,
    *,
    step: int = 0,
    axes: Array | None = None,
) -> list[Outcome]:
    """Test series at the same times. `step` tells apart the tests made with one seed.

    Unless the waves can be shuffled instead, all must be arrangements of the same
    values, and share one null. Orthonormal `axes` are taken out of the series and of
    each draw, after Freedman and Lane (1983).
    """
    if axes is not None:
        prepared = [values - (axes @ values) @ axes for values in prepared]
    series = [spectrum.standardize(values) for values in prepared]
    intensities = [spectrum.of(values) for values in series]
    statistics = np.array([heights.max() for heights in intensities])
    if axes is not None:
        beyond = _Beyond(spectrum, axes)
        nulls = draw_nulls(series[0], beyond, statistics, options, runner, step)
    elif isinstance(spectrum, ListedSpectrum) and can_project(spectrum, options):
        nulls = list(projected_nulls(series, statistics, spectrum, options))
    else:
        values = series[0]
        if is_plain_ranks(prepared[0], options):
            # One arrangement for all, so that sharing a null changes no result.
            values = standardize(np.arange(1.0, len(values) + 1))
        nulls = draw_nulls(values, spectrum, statistics, options, runner, step)
    return [
        Outcome(spectrum.frequencies, heights, null)
        for heights, null in zip(intensities, nulls, strict=True)
    ]


def whitened_test(
    intensities: Sequence[Array],
    scores: Array,
    spectrum: AnySpectrum,
    options: Options,
    runner: Runner,
) -> list[Outcome]:
    """Compare the intensities of whitened series with shuffles of their normal scores.

    Those are the same values for every series of one length, so all share their draws.
    """
    statistics = np.array([heights.max() for heights in intensities])
    nulls = draw_nulls(scores, spectrum, statistics, options, runner, 0)
    return [
        Outcome(spectrum.frequencies, heights, null, noise="ar")
        for heights, null in zip(intensities, nulls, strict=True)
    ]


@lru_cache(maxsize=1)
def normal_scores(n: int, *, is_complex: bool = False) -> Array:
    """Return evenly spaced quantiles of a normal distribution, standardized."""
    shares = np.arange(1, n + 1) / (n + 1)
    if not is_complex:
        return standardize(special.ndtri(shares))
    # Rayleigh's quantiles, each turned from the last by the golden angle.
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return standardize(np.sqrt(-np.log(shares)) * np.exp(1j * angles))


def intensities_of(surprises: Array, n: int, *, is_complex: bool = False) -> Array:
    """Return the intensities that are as surprising in n values of normal white noise.

    Of m ordinates with mean 1, one exceeds x with the probability (1 - x / m) ** (m -
    1).
    """
    m = n - 1 if is_complex else (n - 1) / 2
    return np.asarray(np.sqrt(-m * np.expm1(-np.maximum(surprises, 0) / (m - 1))))


@dataclass(frozen=True, eq=False)
class KeptDraws:
    """Draws that serve later tests, for as long as the values hardly change.

    The null distribution depends on the values but not on their order, and in a long
    series, subtracting one more sinusoid leaves their distribution nearly as it was.

    Attributes
    ----------
    ordered : the standardized values that were shuffled, sorted.
    n_frequencies : how many each draw was the maximum of.
    """

    ordered: Array | None = None
    n_frequencies: int = 0
    draws: Array | None = None

    def pvalue(
        self,
        values: Array,
        statistic: float,
        spectrum: Spectrum | WeightedSpectrum | SelectedSpectrum,
        options: Options,
        runner: Runner,
        step: int,
    ) -> tuple[float, "KeptDraws"]:
        """Compare a statistic with shuffles of standardized values, kept or new."""
        n_frequencies = len(spectrum.cycles)
        # Values that are paired with their weights have no bound, and no one order.
        ordered = None if np.iscomplexobj(values) else np.sort(values)
        if ordered is not None:
            if self.draws is not None and self._serves(ordered, n_frequencies):
                n_reached = np.count_nonzero(self.draws >= statistic)
                return (n_reached + 1) / (len(self.draws) + 1), self
            if (
                tail_bound(values, statistic, n_frequencies) * options.n_permutations
                < NEVER
            ):
                return options.least_pvalue, self
        [null] = draw_nulls(
            values, spectrum, np.array([statistic]), options, runner, step
        )
        return null.pvalue, KeptDraws(ordered, n_frequencies, null.draws)

    def _serves(self, ordered: Array, n_frequencies: int) -> bool:
        if self.ordered is None or n_frequencies != self.n_frequencies:
            return False
        if len(ordered) != len(self.ordered):
            return False
        return bool(np.linalg.norm(ordered - self.ordered) < _SAME_VALUES)


def tail_bound(values: Array, statistic: float, n_frequencies: int) -> float:
    """Bound the share of all permutations of standardized values that reach a height.

    Placing the values one by one makes each Fourier sum a martingale, whose steps are
    bounded by a value's distance from the mean of those still to be placed. This is
    Azuma's inequality for that, in eight directions of the complex plane.
    """
    steps = values[1:] - np.cumsum(values)[:-1] / np.arange(1, len(values))
    reach = statistic * np.cos(np.pi / 8)
    return float(8 * n_frequencies * np.exp(-(reach**2) / (2 * steps @ steps + 1e-300)))


def is_plain_ranks(prepared: Array, options: Options) -> bool:
    """Tell whether the values to permute are an arrangement of 1 to n."""
    return options.is_robust and np.array_equal(
        np.sort(prepared), np.arange(1, len(prepared) + 1)
    )


def resolution_of(values: Array) -> float:
    """Return the smallest step between distinct values, or 0 if none is tied."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min()) if 1 < len(distinct) < len(values) else 0.0


def ranks(values: Array, resolution: float = 0.0) -> Array:
    """Return mid-ranks, counting values within `resolution` as partly tied.

    Subtracting a sinusoid from counts breaks their ties in the sinusoid's own order.
    Plain ranks would magnify that into a signal, however small the sinusoid was.
    """
    # Below this, the running sums would be all rounding.
    if resolution <= 1e-9 * np.abs(values).max():
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        return np.asarray((counts.cumsum() - (counts - 1) / 2)[places])
    scaled = values / resolution
    ordered = np.sort(scaled)
    totals = np.concatenate([[0.0], np.cumsum(ordered)])
    first = np.searchsorted(ordered, scaled - 1, side="right")
    stop = np.searchsorted(ordered, scaled + 1, side="left")
    # The sum, over all others, of the difference clipped to [-1, 1].
    near = (stop - first) * scaled - (totals[stop] - totals[first])
    smoothed: Array = (first - (len(values) - stop) + near + len(values) + 1) / 2
    return smoothed
