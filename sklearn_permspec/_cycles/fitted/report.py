"""From the last model state to plain data in the user's units, with standard errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._calendar.effects import RULE, CalendarRegressors
from ..._calendar.timestamps import calendar_phase
from ..._noise.trend import Drift
from ..._utils.covariates import Basis, Covariates
from ..._utils.numerics import (
    ENOUGH_ROWS,
    MAX_SHOWN,
    Array,
    magnitude,
    root_mean_square,
)
from ..terms.breaks import describe
from ..terms.change import Change
from ..terms.folding import folding_for_fit
from ..terms.harmonics import Harmonics
from ..terms.refinement import column_errors, doubts, harmonic_variances, period_stderr
from ..terms.solver import Columns, Fit, Term
from ..terms.state import ModelState, ScaledSeries, SelectedTerm
from .cycle import Cycle, Response
from .season import Effect, Season

_WHOLE_TURN = np.arange(997) / 997  # A prime number of points misses no harmonic.
_CLEAR = 3.0  # A convention, in standard errors: a rule with less is not named.
_MAX_ALIAS = 3  # A convention: a half or a third of a period may be its alias.


def season_of(state: ModelState, covariates: Covariates) -> Season:
    """Convert a model state, as `finished` returns it."""
    scaled, fit = state.scaled, state.fit
    space, unit, times = scaled.space, scaled.unit, scaled.space.timestamps.times
    selected = {t.block: f for t, f in zip(fit.terms, state.selected, strict=False)}
    steady = fit.terms_of(Harmonics)
    longest = max((term.block.candidate.period for term in steady), default=0.0)
    shifts = [term for term in fit.terms_of(Columns) if term.block.kind == "break"]
    levels = fit.residual + sum(term.values for term in shifts)
    explained = sum(
        t.values for t in fit.terms_of(Columns) if t.block.kind == "covariate"
    )
    shortest = max(2 * longest, scaled.time_grid.step)
    drift = Drift.fit(times, levels, shortest)
    smooth = Drift.fit(times, fit.residual, shortest) if shifts else drift
    is_normal = slice(None) if state.breaks.scales is None else state.breaks.scales == 1
    remainder = float(np.var((fit.residual - smooth.values_at(times))[is_normal]))
    cycles = [
        _cycle_of(scaled, fit, term, selected[term.block], remainder)
        for term in state.reported()
    ]
    effects = [
        effect_of(scaled, fit, term, selected[term.block])
        for term in fit.terms_of(Columns)
        if term.block in selected
    ]
    size = unit * (scaled.level if scaled.is_log else 1.0)
    rise = fit.noise_model.trend_coefficients(fit.residual)[1]
    season = Season(
        is_multiplicative=scaled.is_log,
        cycles=sorted(
            cycles, key=lambda c: (-c.strength, -np.abs(c.coefficients).max())
        ),
        drift=Drift(drift.span, unit * drift.coefficients, unit * drift.slope),
        slope=float(unit * rise / space.prior.sampling.duration),
        noise_shape=fit.noise_model.shape,
        noise_step=scaled.time_grid.step,
        level=scaled.level,
        noise_level=size * min(remainder, float(np.var(np.diff(fit.residual)))) ** 0.5,
        amplitude=size * root_mean_square(fit.values - levels - explained),
        effects=effects,
        regressors=space.regressors if effects else CalendarRegressors(),
        responses=list(responses_of(scaled, fit, covariates)),
        grid=None if space.grid is None else (*space.grid,),
    )
    if not shifts:
        return season
    steps = shifts[0].block.sizes(shifts[0].coefficients)
    flat = scaled.values - fit.values + levels - rise * fit.noise_model.trend[1]
    return replace(
        season,
        breaks=[
            (
                float(times[first]),
                float(times[last]) if last >= 0 else np.nan,
                unit * size,
            )
            for first, last, size in describe(state.breaks, flat, steps)
        ],
    )


def _cycle_of(
    scaled: ScaledSeries,
    fit: Fit,
    term: Term[Harmonics],
    selected_term: SelectedTerm,
    remainder: float,
) -> Cycle:
    """Convert a cycle, given the variance that nothing explains."""
    block, candidate, unit = term.block, term.block.candidate, scaled.unit
    timestamps, prior = block.timestamps, block.prior
    changes = [t for t in fit.terms_of(Change) if t.block.cycle is block]
    variance = float(
        np.var((term.values + sum(c.values for c in changes))[block.is_on])
    )
    ratios = np.vstack([term.ratios, *(change.ratios for change in changes)]).max(
        axis=0
    )
    # The harmonics that are more signal than noise, or else the best.
    is_firm = block.is_own & (ratios >= min(ratios.max(), 1))
    calendar = prior.calendar_name(candidate)
    start = calendar_phase(
        timestamps[:1], calendar, candidate.rule, prior.counts_months
    )
    phases, averaged = _phases_seen(block.turns + start)
    folding = folding_for_fit(averaged - start, len(block.numbers), 0)
    shape = unit * folding.values(term.coefficients)
    # Factors must average 1, and offsets 0.
    if scaled.is_log:
        mean = np.logaddexp.reduce(shape) - np.log(len(shape))
    else:
        mean = shape.mean()
    cycle = Cycle(
        period=candidate.period,
        calendar=calendar,
        pvalue=selected_term.pvalue,
        strength=variance / (variance + remainder + 1e-300),
        rule=candidate.rule,
        origin=block.origin,
        start=start,
        phases=phases,
        whole_steps=block.whole_steps,
        span=(float(timestamps.times[0]), float(timestamps.times[-1])),
        coefficients=unit * term.coefficients,
        offset=-float(mean),
        cosines=block.numbers[is_firm],
        sines=block.numbers[is_firm & block.has_sine],
        aliases=_shorter(term) if prior.is_even else selected_term.aliases,
        phase_model=candidate.phase_model,
        edges=np.array(candidate.edges),
        shifts=np.array(candidate.shifts),
        stderrs=unit * np.sqrt(harmonic_variances(fit, term)),
        period_stderr=0.0 if calendar else period_stderr(fit, term),
    )
    if not changes:
        return cycle
    return _with_change(cycle, changes[0], unit, is_firm, doubts(fit, term))


def _with_change(
    cycle: Cycle, change: Term[Change], unit: float, is_firm: Array, doubt: Array
) -> Cycle:
    """Add how a cycle's shape changes: for good, for a while and along the year."""
    block, mix = change.block, change.block.mix
    in_time, passing, by_year = block.parts(unit * change.coefficients)
    if mix.lasting or mix.passing:
        cycle = replace(cycle, coefficients=cycle.coefficients + in_time)
        if not cycle.phase_model:
            # The Kalman gain. A steady shape's would be that of a mean of all rows.
            cycle = replace(cycle, gains=2 * doubt / len(block.cycle.timestamps))
    if mix.passing:
        cycle = replace(cycle, passing=passing[[0, -1]], memory=block.memory)
    if mix.yearly:
        is_firm_by_year = block.yearly_ratios(change.ratios) >= 1
        products = 1 + np.argwhere(is_firm_by_year & is_firm)
        cycle = replace(cycle, year=block.year, by_year=by_year, products=products)
    return cycle


def _shorter(term: Term[Harmonics]) -> Array:
    """Return a half or a third of a period whose own line is faint, as a step is."""
    block, sizes = term.block, np.abs(term.coefficients[0]) ** 2
    first = 1 + int(np.argmax(sizes >= sizes.max() / 3))
    is_alias = (
        1 < first <= _MAX_ALIAS and block.is_own.all() and not block.candidate.name
    )
    return np.array([block.candidate.period / first] if is_alias else [])


def _phases_seen(turns: Array) -> tuple[Array, Array]:
    """Return some to show a shape at, and some that weigh all the parts seen alike."""
    phases = np.unique(np.rint(turns * 1e8) % 1e8)
    phases = phases[np.diff(phases, prepend=-10) > 1] / 1e8  # Rounding makes twins.
    gaps = np.diff(phases, append=phases[0] + 1)
    if np.ptp(gaps) < 1e-6 and len(phases) <= MAX_SHOWN:
        return phases, phases
    # A gap far longer than the rest is a part of the cycle that was never seen. Of k
    # random gaps, the longest is about log(k) times the mean.
    is_hole = gaps > np.median(gaps) * 3 * np.log(len(phases) + 1)
    is_regular = np.abs(gaps / gaps.min() - np.rint(gaps / gaps.min())).max() < 1e-2

    def seen(grid: Array) -> Array:
        return np.asarray(grid[~is_hole[phases.searchsorted(grid + 1e-9) - 1]])

    shown = seen(np.arange(365) / 365) if len(phases) > MAX_SHOWN else phases
    averaged = seen(_WHOLE_TURN)
    # A period a hair off whole is seen in parts too narrow for the grid to weigh.
    if is_regular or len(averaged) < ENOUGH_ROWS * is_hole.sum():
        averaged = phases
    return shown if len(shown) else phases, averaged


def effect_of(
    scaled: ScaledSeries, fit: Fit, term: Term[Columns], selected_term: SelectedTerm
) -> Effect:
    """Convert one kind of effect."""
    block = term.block
    regressors = scaled.space.regressors
    days = scaled.space.timestamps.days
    assert days is not None
    sizes = scaled.unit * block.sizes(term.coefficients)
    contrasts = regressors.contrasts(block.kind, block.design, days)
    named, stderrs = _named_sizes(
        contrasts, sizes, scaled.unit * column_errors(fit, term)
    )
    if block.kind == RULE and block.design.groups.max():
        # A rule may have stood in for a cycle that was found later.
        scores = {name: abs(named[name]) / stderrs[name] for name in named}
        needed = min(_CLEAR, 0.99 * max(scores.values()))  # The clearest always is.
        named = {name: size for name, size in named.items() if scores[name] >= needed}
    by_label = dict(zip(block.design.labels, sizes.tolist(), strict=True))
    return Effect(block.kind, selected_term.pvalue, by_label, named, stderrs)


def responses_of(
    scaled: ScaledSeries, fit: Fit, covariates: Covariates
) -> Iterator[Response]:
    """Convert each covariate's effect."""
    for term in fit.terms_of(Columns):
        if term.block.kind != "covariate" or covariates.matrix is None:
            continue
        # The block lacks any column that is 0 in all of this series' rows.
        present = list(map(int, term.block.design.labels))
        to_all = scaled.unit * np.eye(covariates.matrix.shape[1])[:, present]
        sizes = to_all @ term.block.sizes(term.coefficients)
        roots, own = to_all @ column_errors(fit, term), slice(0)
        for basis in covariates.bases:
            own = slice(own.stop, own.stop + basis.table.shape[1])
            yield _response(basis, covariates.matrix[:, own], sizes[own], roots[own])


def _response(basis: Basis, columns: Array, sizes: Array, roots: Array) -> Response:
    name, values, levels = basis.covariate
    columns, values = columns[~np.isnan(values)], values[~np.isnan(values)]
    effects = basis.table @ sizes
    effects -= np.interp(values, basis.grid, effects).mean()
    if levels is None:
        line = (values - values.mean()) / np.ptp(values)
        contrasts = {name: line @ columns / (line @ line) / np.ptp(values)}
    else:
        usual = np.argmax(np.bincount(values.astype(np.intp)))
        differences = zip(levels, basis.table - basis.table[usual], strict=True)
        contrasts = {
            f"{name} = {level}": row for level, row in differences if row.any()
        }
    named, stderrs = _named_sizes(contrasts, sizes, roots)
    slope, centre = named.get(name, 0.0), float(values.mean())
    # Rounded, so that the least and the greatest training value are not stored.
    unit = magnitude(basis.grid / 2 - basis.grid[0] / 2) / 2**16
    grid = np.rint(basis.grid / unit) * unit
    return Response(name, grid, effects, levels, slope, centre, named, stderrs)


def _named_sizes(
    contrasts: dict[str, Array], sizes: Array, roots: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each contrast's value, and its standard error."""
    return (
        {name: float(weights @ sizes) for name, weights in contrasts.items()},
        {
            name: float(np.hypot.reduce(weights @ roots, initial=1e-300))
            for name, weights in contrasts.items()
        },
    )
