"""From the fitted columns of effects and covariates to their sizes by name."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, magnitude
from ...covariates import Basis, Covariates
from ...effects.agenda import RULE
from ..fitted.response import Response
from ..fitted.season import Effect
from ..model.account import SelectedTerm
from ..model.scaled import ScaledSeries
from ..terms.columns import Columns
from ..terms.solver import Fit, Term
from .errors import column_errors


def effect_of(
    scaled: ScaledSeries, fit: Fit, term: Term[Columns], selected_term: SelectedTerm
) -> Effect:
    """Convert one kind of effect."""
    block, regressors, days = (
        term.block,
        scaled.space.regressors,
        scaled.space.timestamps.days,
    )
    assert days is not None
    sizes = scaled.unit * block.sizes(term.coefficients)
    contrasts = regressors.contrasts(block.kind, block.design, days)
    named, stderrs = _named(contrasts, sizes, scaled.unit * column_errors(fit, term))
    if block.kind == RULE and block.design.groups.max():
        # A rule may have stood in for a cycle that was found later.
        clearest = max(abs(named[name]) / stderrs[name] for name in named)
        named = {
            n: x
            for n, x in named.items()
            if abs(x) >= min(3, 0.99 * clearest) * stderrs[n]
        }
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
    named, stderrs = _named(contrasts, sizes, roots)
    slope, centre = named.get(name, 0.0), float(values.mean())
    # Rounded, so that the least and the greatest training value are not stored.
    unit = magnitude(basis.grid / 2 - basis.grid[0] / 2) / 2**16
    grid = np.rint(basis.grid / unit) * unit
    return Response(name, grid, effects, levels, slope, centre, named, stderrs)


def _named(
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
