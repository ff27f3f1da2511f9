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

import numpy as np

from .._utils.numerics import Array, standardize
from .._utils.parallel import Runner
from .._utils.series import Options
from .intensity import ListedSpectrum, Spectrum, WeightedSpectrum
from .null import Null, can_project, draw_nulls, projected_nulls

AnySpectrum = Spectrum | ListedSpectrum | WeightedSpectrum

NEVER = 1e-6  # A bound on the chance that drawing would have given another p-value.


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
    floors: Sequence[Array | float] = (0.0,),
) -> list[Outcome]:
    """Test series at the same times. `step` tells apart the tests made with one seed.

    Unless the waves can be shuffled instead, all must be arrangements of the same
    values, and share one null. Orthonormal `axes` are taken out of the series and of
    each draw, after Freedman and Lane (1983). Each series' intensities are raised to
    its entry in `floors`.
    """
    if axes is not None:
        prepared = [values - (axes @ values) @ axes for values in prepared]
    series = [spectrum.standardize(values) for values in prepared]
    intensities = list(map(np.maximum, map(spectrum.of, series), floors))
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


def permutation_pvalue(
    series: Array, spectrum: AnySpectrum, options: Options, runner: Runner, step: int
) -> float:
    """Return a real series' p-value, without drawing where no draw could reach it."""
    if isinstance(spectrum, Spectrum):
        values = standardize(series)
        heights = spectrum.of(values)
        bound = tail_bound(values, float(heights.max()), len(heights))
        if bound * options.n_permutations < NEVER:
            return options.least_pvalue
    [outcome] = permutation_test([series], spectrum, options, runner, step=step)
    return outcome.null.pvalue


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
