"""One test of each of many series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array
from ..options import Options
from ..parallel import Runner
from ..permutation.projection import can_project
from ..permutation.significance import (
    UNTESTED,
    AnySpectrum,
    Outcome,
    is_plain_ranks,
    permutation_test,
)
from ..sampling import Sampling
from ..series import Series
from ..spectrum.intensity import Spectrum
from ..spectrum.listed import ListedSpectrum
from ..spectrum.weighted import WeightedSpectrum
from .preparation import covariate_axes, prepare_series

_GROUP_SIZE = 256  # A budget: the columns that share their draws.
_listed = lru_cache(maxsize=1)(ListedSpectrum)


def run_tests(
    columns: Sequence[Series | None], options: Options, runner: Runner
) -> list[Outcome]:
    """Test each series; None stands for one that is too short."""
    batches: dict[object, dict[int, Series]] = {}
    for index, series in enumerate(columns):
        if series is not None:
            may_share = bool(options.periods) or options.is_robust
            key = (series.sampling, index // _GROUP_SIZE) if may_share else index
            batches.setdefault(key, {})[index] = series
    outcomes = [UNTESTED] * len(columns)
    work, members = partial(_test_batch, options), list(batches.values())
    for tested in runner.map_columns(work, members):
        for index, outcome in tested.items():
            outcomes[index] = outcome
    return outcomes


def spectrum_for(series: Series, options: Options) -> AnySpectrum:
    """Return the spectrum that a single test of the series searches."""
    series = series.averaged() if options.whitens else series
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


def _test_batch(
    options: Options, batch: dict[int, Series], runner: Runner
) -> dict[int, Outcome]:
    """Test series at the same times. Those that can share their draws do so."""
    prepared = {j: prepare_series(series, options) for j, series in batch.items()}
    groups: dict[object, list[int]] = {}
    for j, (values, own, *_) in prepared.items():
        shares = _can_share_draws(batch[j], values, own)
        groups.setdefault(own if shares else j, []).append(j)
    outcomes = {}
    for group in groups.values():
        series, own = batch[group[0]], prepared[group[0]].options
        # Whitening or weights would turn the covariates, so their draws stay as they
        # are.
        is_plain = not own.whitens and series.errors is None
        tested = permutation_test(
            [prepared[j].values for j in group],
            spectrum_for(series, own),
            own,
            runner,
            axes=covariate_axes(series) if is_plain else None,
            floors=[prepared[j].floor for j in group],
        )
        for j, outcome in zip(group, tested, strict=True):
            line = prepared[j].largest_line
            outcomes[j] = replace(outcome, largest_line=line, noise=own.noise)
    return outcomes


def _can_share_draws(series: Series, values: Array, options: Options) -> bool:
    if series.covariates is not None:
        return False
    if options.periods:
        spectrum = spectrum_for(series, options)
        if isinstance(spectrum, ListedSpectrum) and can_project(spectrum, options):
            return True
    return series.errors is None and is_plain_ranks(values, options)
