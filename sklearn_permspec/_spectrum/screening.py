"""One test of each of many series, and the correction for their number."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from .._noise.pooled import Panel
from .._permutation.intensity import ListedSpectrum, Spectrum
from .._permutation.null import can_project
from .._permutation.significance import (
    UNTESTED,
    AnySpectrum,
    Outcome,
    is_plain_ranks,
    permutation_test,
)
from .._sinusoids.preparation import (
    Prepared,
    covariate_axes,
    prepare_series,
    search_spectrum,
)
from .._utils.numerics import Array
from .._utils.parallel import Runner
from .._utils.series import Options, Series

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


def run_shared_test(
    given: Sequence[Series | None], times: Array, options: Options, runner: Runner
) -> Outcome:
    """Test the series together. Those that are too short are left out."""
    columns = [series.averaged() for series in given if series]
    if not columns:
        return UNTESTED
    panel = Panel.of(columns, times)
    prepared = runner.map_columns(partial(_prepared, options), columns)
    raw = [series.values for series in columns] if options.whitens else None
    pool = panel.pool([one.values for one in prepared], raw)
    band = panel.sampling.band(options.period_range)
    spectrum = (
        ListedSpectrum(panel.sampling, options.periods, is_complex=False)
        if options.periods
        else Spectrum(panel.sampling, band, options.oversample)
    )
    powers = pool.powers(spectrum, np.empty(0))
    null = pool.tested(spectrum, powers, options, runner, 0)
    noise = "ar" if any(one.options.whitens for one in prepared) else "exchangeable"
    return Outcome(spectrum.frequencies, np.sqrt(powers), null, noise=noise)


def _prepared(options: Options, series: Series, runner: Runner) -> Prepared:
    return prepare_series(series, options)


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
        # Whitening or weights would turn the covariates, so those draws keep them.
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


def _holm(ascending: Array) -> Array:
    return np.maximum.accumulate(ascending * np.arange(len(ascending), 0, -1))


def _benjamini_hochberg(ascending: Array) -> Array:
    scaled = ascending * (len(ascending) / np.arange(1, len(ascending) + 1))
    return np.minimum.accumulate(scaled[::-1])[::-1]


CORRECTIONS: dict[str | None, Callable[[Array], Array]] = {
    None: np.copy,
    "holm": _holm,
    "fdr_bh": _benjamini_hochberg,
}


def adjust_pvalues(pvalues: Array, correction: str | None) -> Array:
    """Return the adjusted p-values, in the order given."""
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.minimum(CORRECTIONS[correction](pvalues[order]), 1.0)
    return adjusted
