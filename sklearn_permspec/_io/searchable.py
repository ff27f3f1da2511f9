"""Checking that each column can be searched as asked, and saying so if not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._permutation.intensity import MAX_GRID_SIZE, Spectrum, grid_range, grid_size
from .._utils.numerics import LONG, Array, standardize
from .._utils.series import MIN_REPEATS, Options, Sampling, Series, split_columns
from .hints import warn_of_absent_zeros, warn_of_events
from .messages import describe_period, name_columns, refuse_too_short, warn
from .table import Table, checked_covariates
from .timeline import Timeline

Say = Callable[..., str]

# Memory grows by up to a kilobyte for each.
MAX_CYCLE_STEPS = MAX_FREQUENCIES = 5 * 10**6
_USELESS = 1e4  # Times the median error: a weight of one in a hundred million.

# Budgets, which keep the look far cheaper than a test. A peak loses at most 1.3%.
_REACH = 6
_OVERSAMPLE = 8


def searchable_series(
    table: Table, timeline: Timeline, options: Options
) -> list[Series | None]:
    """Return each column in time order, or None if it is too short to test."""
    if np.iscomplexobj(table.values) and options.counts_cycles:
        raise ValueError(
            "Cycles need a real series, and this one is complex. Use "
            "permutation_spectrum_test, or search its real and imaginary parts apart."
        )
    if np.iscomplexobj(table.values) and (options.is_robust or options.noise == "ar"):
        raise ValueError(
            "statistic='rank' and noise='ar' need a real series, and this one is "
            "complex. Use the defaults, or test its real and imaginary parts apart."
        )
    describe = partial(_testable_sampling, options=options)
    covariates, values = checked_covariates(table, options)
    values = _without_useless_rows(values, table.errors)
    columns = split_columns(
        values, table.errors, timeline.times, describe, covariates.matrix
    )
    if options.counts_cycles:
        # Replicates share their noise model, which is modelled from time to time.
        columns = [series and series.averaged() for series in columns]
    named = {n: s for n, s in zip(table.names, columns, strict=True) if s}
    if options.counts_cycles:
        warn_of_absent_zeros(named, len(values))
        warn_of_events(named)
    times, say = np.unique(timeline.times), partial(_in_words, timeline.clock.unit)
    if len(times) >= options.min_length:
        _refuse_unseen_periods(times, options, say, has_columns=any(columns))
    if options.period_range[0] is None and options.periods is None:
        joined = [
            n
            for n, s in named.items()
            if options.counts_cycles and len(s.sampling.seams)
        ]
        _warn_of_default_band({n: s for n, s in named.items() if n not in joined}, say)
    return columns


def warn_of_short_columns(names: Sequence[str], options: Options) -> None:
    """Name the columns that were not tested."""
    if names:
        warn(
            f"Too few values to test {name_columns(names)}, so p = 1 there. A series "
            f"needs at least {options.min_length} that are not NaN, at distinct times, "
            "more than the trend has terms, and a span that holds a period in "
            "period_range."
        )


def warn_of_stops(
    names: Sequence[str], reasons: Sequence[str], options: Options, max_signals: int
) -> None:
    """Name the columns whose loop did not run, or did not finish."""
    short, unfinished = (
        [name for name, reason in zip(names, reasons, strict=True) if reason == wanted]
        for wanted in ("too_short", "max_signals")
    )
    warn_of_short_columns(short, options)
    if unfinished:
        warn(
            f"Reached max_signals={max_signals} with p still at most alpha in "
            f"{name_columns(unfinished)}. Raise max_signals to find the rest.",
            ConvergenceWarning,
        )


def _in_words(unit: str | None, length: float, digits: int = 6) -> str:
    """Write a length as the number to pass, and as a person would say it."""
    number = f"{length:.{digits}g}"
    return f"{number} ({describe_period(length, unit)})" if unit and length else number


def _without_useless_rows(values: Array, errors: Array | None) -> Array:
    """Make gaps of the rows whose weight would be lost in rounding."""
    if errors is None:
        return values
    values = values.copy()
    for column, own in zip(values.T, errors.T, strict=True):
        known = own[~np.isnan(column)]
        column[own > _USELESS * (np.median(known) if len(known) else np.inf)] = np.nan
    return values


def _testable_sampling(times: Array, options: Options) -> Sampling | None:
    if 1 + np.count_nonzero(np.diff(times)) < options.min_length:
        return None
    sampling = Sampling.from_times(times)
    if options.counts_cycles and sampling.n_steps > MAX_CYCLE_STEPS:
        raise ValueError(
            f"The record spans {sampling.n_steps:,} steps, and the limit for cycles is "
            f"{MAX_CYCLE_STEPS:,}. Average the data over longer steps, or use a part."
        )
    if options.periods and not options.counts_cycles:
        return sampling
    band = sampling.band(options.period_range)
    shortest = min(options.periods or [options.period_range[0] or np.inf])
    count = options.oversample * sampling.duration / shortest
    if sampling.grid_index is None and count > MAX_FREQUENCIES:
        raise ValueError(
            f"Periods down to {shortest:.6g} in a span of {sampling.duration:.6g} take "
            f"{count:.3g} frequencies, and the limit at uneven times is "
            f"{MAX_FREQUENCIES:,}. Raise the shortest period in period_range, check "
            "time_unit, or lower oversample."
        )
    size = grid_size(sampling, band, options.oversample)
    if size > MAX_GRID_SIZE:
        raise ValueError(
            f"The frequency grid would have {size:.3g} points, for a span of "
            f"{times[-1] - times[0]:.6g} and oversample={options.oversample}; the "
            f"limit is {MAX_GRID_SIZE:,}. Lower oversample, raise the lower end of "
            "period_range (for uneven times), or average the data over longer steps."
        )
    return sampling if _has_frequencies(sampling, options) else None


def _has_frequencies(sampling: Sampling, options: Options) -> bool:
    """Tell whether the band holds a grid point that can be told from a trend."""
    band = sampling.band(options.period_range)
    if options.whitens and band[1] < 1:
        return False
    return bool(grid_range(band, options.oversample))


def _refuse_unseen_periods(
    times: Array, options: Options, say: Say, *, has_columns: bool
) -> None:
    shortest, span = options.period_range[0], float(np.ptp(times))
    if options.counts_cycles and shortest and MIN_REPEATS * shortest > span:
        refuse_too_short(
            f"A cycle must be seen twice, but period_range starts at {say(shortest)} "
            f"and the times span {say(span)}. Widen the range, or check time_unit."
        )
    elif options.periods and not options.counts_cycles:
        _refuse_aliases(Sampling.from_times(times), options.periods, say)
    elif not has_columns:
        sampling = Sampling.from_times(times)
        if not _has_frequencies(sampling, options):
            refuse_too_short(
                f"period_range={options.period_range} holds no frequency of the grid. "
                f"These times show periods from "
                f"{say(sampling.duration / sampling.typical_nyquist)} to "
                f"{say(sampling.duration)}. Widen the range, raise oversample, or "
                "check time_unit."
            )


def _refuse_aliases(sampling: Sampling, periods: tuple[float, ...], say: Say) -> None:
    shortest = 0.0 if sampling.grid_index is None else 2 * sampling.step
    if min(periods) < shortest * (1 - 1e-9) or max(periods) > 2 * sampling.duration:
        refuse_too_short(
            f"These times can show periods from {say(shortest)} to "
            f"{say(2 * sampling.duration)}; got periods={sorted(periods)}. Check that "
            "they are in the unit of time, and see time_unit."
        )


def _warn_of_default_band(columns: dict[str, Series], say: Say) -> None:
    capped = [
        name
        for name, series in columns.items()
        if series.sampling.default_highest < series.sampling.typical_nyquist
    ]
    beyond = {} if capped else {n: peak_beyond_band(s) for n, s in columns.items()}
    missed = [name for name, period in beyond.items() if period]
    if not (capped or missed):
        return
    samplings = (columns[name].sampling for name in capped or missed)
    shortest = max(s.duration / s.default_highest for s in samplings)
    cause = f"The times of {name_columns(capped)} come in tight clusters, so"
    if missed:
        cause = (
            f"The tallest peak of {name_columns(missed)} lies at a period of "
            f"{say(beyond[missed[0]] or 0, 3)}, but the default band ends at twice the "
            "usual gap:"
        )
    warn(
        f"{cause} periods below {say(shortest, 3)} are not searched. Choose the "
        "shortest period with period_range=(shortest, None)."
    )


def peak_beyond_band(series: Series) -> float | None:
    """Return a period too short for the default band, if its peak is the tallest."""
    sampling = series.sampling
    if sampling.grid_index is not None or sampling.offsets[:LONG][-1] == 0:
        return None
    spectrum, edge = _wide_spectrum(sampling)
    values = standardize(series.values[:LONG].real)
    powers = spectrum.of(values.astype(np.float32)) ** 2
    chance = np.log(len(powers)) + 4
    if powers[edge:].max(initial=0) <= max(
        1.02 * powers[:edge].max(initial=0) + 2, chance
    ):
        return None
    return float(1 / spectrum.frequencies[np.argmax(powers)])


@lru_cache(maxsize=1)
def _wide_spectrum(sampling: Sampling) -> tuple[Spectrum, int]:
    """Return a spectrum of the first rows, and where the default band ends on it."""
    head = Sampling.from_times(sampling.offsets[:LONG] * sampling.duration)
    highest = sampling.default_highest * head.duration / sampling.duration
    uneven = replace(head, grid_index=None)
    spectrum = Spectrum(uneven, (0, _REACH * min(highest, 2 * len(head))), _OVERSAMPLE)
    return spectrum, int(spectrum.cycles.searchsorted(highest, "right"))
