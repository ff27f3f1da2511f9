"""Columns that may explain a series: as straight lines, smooth curves or levels."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from .numerics import Array, magnitude, standardize

_PIECES = 8  # A budget: of a curve. A column with no more values acts by its levels.
MAX_PARAMETERS = 500  # A budget: one for each number or level.
_CURVES = 16  # A budget: any further covariates act linearly.
_POINTS_PER_PIECE = 16  # A budget: of the table in which a curve is looked up.
_ROWS_PER_PIECE = 3  # A bound: with fewer, all covariates act linearly.
# Bounds: a direction is rounding if it is this much shorter than the longest, or than
# a column that is next to nothing.
_DEPENDENT = 1e-9
_NEXT_TO_NOTHING = 1e-3
NO_LEVEL = "None"  # The level of a category that is missing.


class Covariate(NamedTuple):
    """Numbers, in which NaN is a gap, or else places among some `levels`."""

    name: str
    values: Array
    levels: list[str] | None = None


class Basis(NamedTuple):
    """A covariate's columns, tabulated on a grid of its values. A line comes first."""

    covariate: Covariate
    grid: Array
    table: Array

    @classmethod
    def of(cls, covariate: Covariate, *, is_curved: bool) -> "Basis":
        """Tabulate a covariate that is not constant."""
        seen = covariate.values[~np.isnan(covariate.values)]
        grid = np.unique(seen)
        if covariate.levels is not None:
            return cls(covariate, grid, np.eye(len(grid)))
        if not is_curved or len(grid) == 2:
            grid, bends = grid[[0, -1]], np.empty((2, 0))
        elif len(grid) <= _PIECES:
            bends = np.eye(len(grid))
        else:
            grid, bends = _tabulated_splines(seen)
        line = grid / magnitude(grid)
        line = (line - line[0]) / np.ptp(line)
        return cls(covariate, grid, np.column_stack([line, bends]))

    def columns(self) -> Array:
        """Return them in each row, centred."""
        values = self.covariate.values
        columns = np.column_stack(
            [np.interp(values, self.grid, c) for c in self.table.T]
        )
        return np.asarray(columns - np.nanmean(columns, axis=0))


def _tabulated_splines(seen: Array) -> tuple[Array, Array]:
    """Return a grid over some values, and the columns of a penalized spline on it.

    The columns are such that independent coefficients give independent second
    differences of the cubic B-splines' own. Shrinking them then smooths the curve.
    """
    # The grid is half by rank and half by value, so that a long tail gets some knots.
    # Halves are taken first, since a range could overflow.
    lowest, half_range = seen.min(), np.ptp(seen / 2)
    shares = np.linspace(0, 1, _POINTS_PER_PIECE * _PIECES + 1)
    grid = np.quantile(seen, shares) / 2 + lowest / 2 + shares * half_range
    places = (grid / 2 - grid[0] / 2) / np.ptp(grid / 2)
    knots = np.pad(places[::_POINTS_PER_PIECE], 3, "edge")
    splines = BSpline.design_matrix(places, knots, 3).toarray()
    n_splines = splines.shape[1]
    bends = np.linalg.pinv(np.diff(np.eye(n_splines), 2, axis=0))
    # Evenly rising coefficients have no bend, but at uneven knots they are no line.
    rising = np.linspace(-2, 2, n_splines)
    return grid, splines @ np.column_stack([bends, rising])


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of a table that are not constant.

    Attributes
    ----------
    matrix : all their columns side by side; None if there are none.
    """

    bases: tuple[Basis, ...]
    matrix: Array | None = None

    @classmethod
    def of(cls, given: list[Covariate], series: Array, n_rows: int) -> "Covariates":
        """Give curves to those that bend some series most, if `n_rows` allow."""
        curved: list[Covariate] = []
        if _ROWS_PER_PIECE * _PIECES * min(len(given), _CURVES) <= n_rows:
            curved = given
            if len(given) > _CURVES:
                curved = sorted(given, key=partial(_bend, series))[-_CURVES:]
        names = {covariate.name for covariate in curved}
        bases = tuple(Basis.of(c, is_curved=c.name in names) for c in given)
        return cls(bases, np.hstack([b.columns() for b in bases]) if bases else None)


def _bend(series: Array, covariate: Covariate) -> float:
    """Return how much more of some series a cubic explains than a line does."""
    if covariate.levels is not None:
        return 0.0
    scores = standardize(np.nan_to_num(covariate.values - np.nanmean(covariate.values)))
    axes = np.linalg.qr(np.vander(scores, 4, increasing=True))[0][:, 2:]
    known = np.ma.masked_invalid(series).anom(axis=0).filled(0)
    return sum(np.sum((standardize(column) @ axes) ** 2) for column in known.T)


def orthonormal(columns: Array) -> Array:
    """Return orthonormal columns that span some others, which may be dependent."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(axes[:, sizes > _DEPENDENT * max(sizes.max(), _NEXT_TO_NOTHING)])
