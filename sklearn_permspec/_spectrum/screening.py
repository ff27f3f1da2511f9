"""One test of each of many series, and the correction for their number."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._lines.trials import Question
from .._noise.pooled import Panel
from .._permutation.intensity import ListedSpectrum, Spectrum
from .._permutation.null import can_project
from .._permutation.significance import (
    UNTESTED,
    AnySpectrum,
    Outcome,
    intensities_of,
    is_plain_ranks,
    normal_scores,
    permutation_test,
    whitened_test,
)
from .._sinusoids.least_squares import covariate_axes
from .._sinusoids.preparation import (
    exact_spectrum,
    exchangeable_values,
    if_independent,
    pooled_values,
    weigh_series,
)
from .._utils.numerics import Array, is_constant, magnitude
from .._utils.parallel import Runner
from .._utils.series import Options, Series

_GROUP_SIZE = 512  # A budget: the columns that share their draws.
_listed = lru_cache(maxsize=1)(ListedSpectrum)


class _Prepared(NamedTuple):
    """A series that waits for its draws.

    Attributes
    ----------
    values : those to shuffle or, if the noise is "ar", the intensities.
    line : the frequency that matters most, if that may not be the tallest peak's.
    """

    series: Series
    noise: str
    values: Array
    line: float | None = None


def run_tests(
    columns: Sequence[Series | None], options: Options, runner: Runner
) -> list[Outcome]:
    """Test each series; None stands for one that is too short."""
    testable = {j: series for j, series in enumerate(columns) if series is not None}
    prepared = runner.map_columns(partial(_prepare, options), [*testable.values()])

    groups: dict[Hashable, dict[int, _Prepared]] = {}
    for (j, series), one in zip(testable.items(), prepared, strict=True):
        key: Hashable = j
        if _can_share_draws(one, options):
            key = (series.sampling, one.noise, j // _GROUP_SIZE)
        groups.setdefault(key, {})[j] = one
    members = [[*group.values()] for group in groups.values()]
    tested = runner.map_columns(partial(_test_group, options), members)

    outcomes = [UNTESTED] * len(columns)
    for group, own in zip(groups.values(), tested, strict=True):
        for j, outcome in zip(group, own, strict=True):
            outcomes[j] = outcome
    return outcomes


def _prepare(options: Options, series: Series, runner: Runner) -> _Prepared:
    """Choose a series' null hypothesis, and do all that needs no draws."""
    series = _scaled(series)
    independent = if_independent(series, options)
    if independent is not None:
        values = exchangeable_values(independent, options)
        return _Prepared(series, "exchangeable", values)
    series = series.averaged()
    if is_constant(series.values):
        return _Prepared(series, "exchangeable", series.values)

    duration = series.sampling.duration
    cycles = spectrum_for(replace(series, errors=None), options).frequencies * duration
    question = Question(cycles[cycles > 0], np.empty(0))
    evidence = weigh_series(series, question, options).evidence
    surprises, line = evidence.surprises, evidence.line
    is_complex = np.iscomplexobj(series.values)
    if is_complex:  # Its negative frequencies are its conjugate's positive ones.
        conjugate = replace(series, values=series.values.conj())
        question = Question(-cycles[cycles < 0][::-1], np.empty(0))
        negative = weigh_series(conjugate, question, options).evidence
        if negative.line and negative.surprises.max() > surprises.max():
            line = -negative.line
        surprises = np.append(negative.surprises[::-1], surprises)
    intensities = intensities_of(surprises, len(series.values), is_complex=is_complex)
    return _Prepared(series, "ar", intensities, line and line / duration)


def _scaled(series: Series) -> Series:
    """Divide by a power of two, so that no square can overflow."""
    return replace(series, values=series.values / magnitude(series.values))


def _can_share_draws(prepared: _Prepared, options: Options) -> bool:
    """Tell whether the draws depend on the times alone, or can be projected."""
    series = prepared.series
    if prepared.noise == "ar":
        return True
    if series.covariates is not None:
        return False
    if options.periods:
        spectrum = spectrum_for(series, options)
        if isinstance(spectrum, ListedSpectrum) and can_project(spectrum, options):
            return True
    return series.errors is None and is_plain_ranks(prepared.values, options)


def _test_group(
    options: Options, group: list[_Prepared], runner: Runner
) -> list[Outcome]:
    """Test series that share their times, their null hypothesis and their draws."""
    series, values = group[0].series, [one.values for one in group]
    if group[0].noise == "exchangeable":
        # Weights would turn the covariates, so those draws keep them.
        axes = covariate_axes(series) if series.errors is None else None
        spectrum = spectrum_for(series, options)
        return permutation_test(values, spectrum, options, runner, axes=axes)
    spectrum = spectrum_for(replace(series, errors=None), options)
    scores = normal_scores(
        len(series.values), is_complex=np.iscomplexobj(series.values)
    )
    outcomes = whitened_test(values, scores, spectrum, options, runner)
    return [
        replace(outcome, largest_line=one.line)
        for outcome, one in zip(outcomes, group, strict=True)
    ]


def spectrum_for(series: Series, options: Options) -> AnySpectrum:
    """Return the spectrum that a single test of the series searches."""
    band = series.sampling.band(options.period_range)
    is_complex = np.iscomplexobj(series.values)
    if options.periods:
        return _listed(series.sampling, options.periods, is_complex=is_complex)
    if is_complex:
        return Spectrum(series.sampling, band, options.oversample, is_complex=True)
    return exact_spectrum(series.sampling, band, series.errors, options.oversample)


def run_shared_test(
    given: Sequence[Series | None], times: Array, options: Options, runner: Runner
) -> Outcome:
    """Test the series together. Those that are too short are left out."""
    columns = [_scaled(series).averaged() for series in given if series]
    if not columns:
        return UNTESTED
    panel = Panel.of(columns, times)
    whitened, nulls = zip(
        *runner.map_columns(partial(_pooled, options), columns), strict=True
    )
    raw = [series.values for series in columns] if options.whitens else None
    pool = panel.pool(whitened, raw)
    spectrum: Spectrum | ListedSpectrum
    if options.periods:
        spectrum = ListedSpectrum(panel.sampling, options.periods, is_complex=False)
    else:
        band = panel.sampling.band(options.period_range)
        spectrum = Spectrum(panel.sampling, band, options.oversample)
    powers = pool.powers(spectrum, np.empty(0))
    null = pool.tested(spectrum, powers, options, runner, 0)
    noise = "ar" if "ar" in nulls else "exchangeable"
    return Outcome(spectrum.frequencies, np.sqrt(powers), null, noise=noise)


def _pooled(options: Options, series: Series, runner: Runner) -> tuple[Array, str]:
    return pooled_values(series, options, np.empty(0))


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
