"""One test of each of many series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array, is_constant
from ..options import Options
from ..parallel import Runner
from ..permutation.projection import can_project
from ..permutation.significance import UNTESTED, AnySpectrum, Outcome, permutation_test
from ..sampling import Sampling
from ..series import Series
from ..spectrum.intensity import Spectrum
from ..spectrum.listed import ListedSpectrum
from ..spectrum.weighted import WeightedSpectrum
from .preparation import covariate_axes, prepare_series

_GROUP_SIZE = 256  # A budget: the columns that are projected at once.
_listed = lru_cache(maxsize=1)(ListedSpectrum)


def run_tests(
    columns: Sequence[Series | None], options: Options, runner: Runner
) -> list[Outcome]:
    """Test each series; None stands for one that is too short."""
    groups: dict[object, dict[int, Series]] = {}
    for index, series in enumerate(columns):
        if series is not None:
            groups.setdefault(_group_of(index, series, options), {})[index] = series
    outcomes = [UNTESTED] * len(columns)
    work, members = partial(_test_group, options), list(groups.values())
    n_rows = max((len(series.values) for series in columns if series), default=0)
    for tested in runner.map_series(
        work, members, python_seconds=options.python_seconds, n_rows=n_rows
    ):
        for index, outcome in tested.items():
            outcomes[index] = outcome
    return outcomes


def spectrum_for(series: Series, options: Options) -> AnySpectrum:
    """Return the spectrum that a single test of the series searches."""
    band = series.sampling.band(options.period_range)
    is_complex = np.iscomplexobj(series.values)
    if options.periods:
        return _listed(series.sampling, options.periods, is_complex=is_complex)
    if is_complex:
        return Spectrum(series.sampling, band, options.oversample, is_complex=True)
    return search_spectrum(series.sampling, band, series.errors, options)


def is_weighted(errors: Array | None, options: Options) -> bool:
    """Tell whether the spectrum must weigh the rows, as whitening would have done."""
    return errors is not None and not options.whitens


def search_spectrum(
    sampling: Sampling,
    band: tuple[float, float],
    errors: Array | None,
    options: Options,
) -> Spectrum | WeightedSpectrum:
    """Return the spectrum of a real series over a band."""
    if errors is None or not is_weighted(errors, options):
        return Spectrum(sampling, band, options.oversample)
    return WeightedSpectrum(sampling, band, options.oversample, errors)


def _group_of(index: int, series: Series, options: Options) -> object:
    """Return a key that is the same for series which can be tested together."""
    if series.covariates is not None:
        return index
    if options.periods and not options.whitens:
        spectrum = spectrum_for(series, options)
        if isinstance(spectrum, ListedSpectrum) and can_project(spectrum, options):
            return series.sampling, index // _GROUP_SIZE
    return series.sampling if _has_plain_ranks(series, options) else index


def _test_group(
    options: Options, group: dict[int, Series], runner: Runner
) -> dict[int, Outcome]:
    members = list(group.values())
    prepared, lines = zip(*(prepare_series(s, options) for s in members), strict=True)
    spectrum = spectrum_for(members[0], options)
    # Whitening or weights would turn the covariates, and their draws stay as they are.
    is_plain = not options.whitens and members[0].errors is None
    axes = covariate_axes(members[0]) if is_plain else None
    outcomes = permutation_test(prepared, spectrum, options, runner, axes=axes)
    return {
        index: replace(outcome, largest_line=line)
        for index, outcome, line in zip(group, outcomes, lines, strict=True)
    }


def _has_plain_ranks(series: Series, options: Options) -> bool:
    """Tell whether the series will be tested as an arrangement of 1..n."""
    if not options.is_robust or options.whitens or is_constant(series.values):
        return False
    if series.errors is not None:
        return False
    return len(np.unique(series.values)) == len(series.values)
