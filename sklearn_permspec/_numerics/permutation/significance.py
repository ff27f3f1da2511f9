"""The permutation-spectrum test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, standardize
from ..options import Options
from ..parallel import Runner
from ..spectrum.intensity import Spectrum
from .null import Null, draw_nulls


@dataclass(frozen=True)
class Outcome:
    """A test's spectrum, with frequencies in the unit of the times, and its null.

    Attributes
    ----------
    largest_line : the frequency of the largest sinusoid that is beyond doubt, where
        whitening has changed the peaks' heights.
    """

    frequencies: Array
    intensities: Array
    null: Null
    largest_line: float | None = None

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


UNTESTED = Outcome(np.empty(0), np.empty(0), Null(np.empty(0), 0))


def permutation_test(
    prepared: Sequence[Array],
    spectrum: Spectrum,
    options: Options,
    runner: Runner,
    *,
    step: int = 0,
) -> list[Outcome]:
    """Test series that are all arrangements of the same values, against one null.

    `step` tells apart the tests made with one seed.
    """
    intensities = [spectrum.of(standardize(series)) for series in prepared]
    values = standardize(prepared[0])
    if _is_ranks(prepared[0], options):
        # One arrangement for all, so that sharing a null changes no result.
        values = standardize(np.arange(1.0, len(values) + 1))
    statistics = np.array([heights.max() for heights in intensities])
    nulls = draw_nulls(values, spectrum, statistics, options, runner, step)
    return [
        Outcome(spectrum.frequencies, heights, null)
        for heights, null in zip(intensities, nulls, strict=True)
    ]


def _is_ranks(prepared: Array, options: Options) -> bool:
    return options.is_robust and np.array_equal(
        np.sort(prepared), np.arange(1, len(prepared) + 1)
    )
