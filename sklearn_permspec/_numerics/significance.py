"""The permutation-spectrum test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array, is_constant, standardize
from .null import Null, draw_nulls
from .options import Options
from .parallel import Runner
from .preparation import prepare_series
from .sampling import Sampling
from .series import Series
from .spectrum import Spectrum


@dataclass(frozen=True)
class Outcome:
    """A test's spectrum, with frequencies in the unit of the times, and its null."""

    frequencies: Array
    intensities: Array
    null: Null

    @property
    def statistic(self) -> float:
        """The maximum scaled intensity."""
        return float(self.intensities.max(initial=0.0))

    @property
    def pvalue(self) -> float:
        """The share of the draws and the series itself that reach the statistic."""
        return (self.null.n_exceedances + 1) / (len(self.null.draws) + 1)


UNTESTED = Outcome(np.empty(0), np.empty(0), Null(np.empty(0), 0))


def run_tests(
    columns: Sequence[Series | None], options: Options, runner: Runner
) -> list[Outcome]:
    """Test each series; None stands for one that is too short."""
    groups: dict[int | Sampling, dict[int, Series]] = {}
    for index, series in enumerate(columns):
        if series is not None:
            key = series.sampling if _has_plain_ranks(series, options) else index
            groups.setdefault(key, {})[index] = series
    outcomes = [UNTESTED] * len(columns)
    work, members = partial(_test_group, options), list(groups.values())
    for tested in runner.map_series(
        work, members, python_seconds=options.python_seconds
    ):
        for index, outcome in tested.items():
            outcomes[index] = outcome
    return outcomes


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


def spectrum_for(series: Series, options: Options) -> Spectrum:
    """Return the spectrum that a single test of the series searches."""
    band = series.sampling.band(options.period_range)
    is_complex = np.iscomplexobj(series.values)
    return Spectrum(series.sampling, band, options.oversample, is_complex=is_complex)


def _test_group(
    options: Options, group: dict[int, Series], runner: Runner
) -> dict[int, Outcome]:
    members = list(group.values())
    prepared = [prepare_series(s.values, s.sampling, options) for s in members]
    spectrum = spectrum_for(members[0], options)
    outcomes = permutation_test(prepared, spectrum, options, runner)
    return dict(zip(group, outcomes, strict=True))


def _has_plain_ranks(series: Series, options: Options) -> bool:
    """Tell whether the series will be tested as an arrangement of 1..n."""
    if not options.is_robust or options.whitens or is_constant(series.values):
        return False
    return len(np.unique(series.values)) == len(series.values)


def _is_ranks(prepared: Array, options: Options) -> bool:
    return options.is_robust and np.array_equal(
        np.sort(prepared), np.arange(1, len(prepared) + 1)
    )
