"""A smooth trend, as a cubic regression spline, for display and for taking out."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

from .._utils.numerics import ENOUGH_ROWS, LONG, Array

_MAX_PIECES = 12  # A budget: of the trend that is stored.
_MAX_SHOWN_PIECES = 48  # A budget: of the trend that is shown.
_SLOPE_PIECES = 3  # Tuned: the slope at the very end is mostly noise, so these decide.
# A bound: it carries the curve across gaps, and is too slight to bend it elsewhere.
_STIFFNESS = 1e-4


@dataclass(frozen=True)
class Drift:
    """A cubic spline that averages zero. Outside `span` it goes on at `slope`."""

    span: tuple[float, float]
    coefficients: Array
    slope: float

    @classmethod
    def flat(cls) -> "Drift":
        """Return no trend."""
        return cls((0.0, 1.0), np.zeros(4), 0.0)

    @classmethod
    def fit(
        cls, times: Array, values: Array, shortest: float, most: int = _MAX_PIECES
    ) -> "Drift":
        """Fit pieces no shorter than given to values at ascending times."""
        span = (float(times[0]), float(times[-1]))
        n_pieces = len(times) / ENOUGH_ROWS
        if shortest:
            n_pieces = min((span[1] - span[0]) / shortest, n_pieces)
        n_pieces = int(np.clip(n_pieces, 1, most))
        places = np.interp(times, span, (0, n_pieces))
        # Short series at the same times share their basis.
        make = _kept_basis if len(times) <= LONG else _basis
        basis, products = make(places.tobytes(), n_pieces)
        coefficients = np.linalg.solve(products, basis.T @ (values - values.mean()))
        fitted = basis @ coefficients
        start = max(n_pieces - _SLOPE_PIECES, 0)
        rise = fitted[-1] - np.interp(start, places, fitted)
        slope = rise / ((span[1] - span[0]) * (1 - start / n_pieces))
        return cls(span, coefficients, float(slope))

    def values_at(self, times: Array) -> Array:
        """Evaluate the trend."""
        n_pieces = len(self.coefficients) - 3
        spline = BSpline.construct_fast(
            np.arange(-3.0, n_pieces + 4), self.coefficients, 3
        )
        inside = spline(np.interp(times, self.span, (0, n_pieces)))
        return np.asarray(inside + self.slope * (times - np.clip(times, *self.span)))


def _basis(places: bytes, n_pieces: int) -> tuple[Array, Array]:
    """Return the splines B at some places, and B'B plus a penalty on bends.

    The penalty is on second differences, so it leaves a line as it is. The places come
    as bytes, so that they can be a cache's key.
    """
    knots = np.arange(-3.0, n_pieces + 4)
    basis = BSpline.design_matrix(np.frombuffer(places).copy(), knots, 3)
    bends = np.diff(np.eye(n_pieces + 3), 2, axis=0)
    products = (basis.T @ basis).toarray() + _STIFFNESS * bends.T @ bends
    return basis.toarray() if basis.shape[0] <= LONG else basis, products


_kept_basis = lru_cache(maxsize=8)(_basis)


def with_trend(
    parts: dict[str, Array],
    series: Array,
    times: Array,
    is_multiplicative: bool,
    breaks: Iterable[tuple[float, float, float]],
    longest: float,
) -> dict[str, Array]:
    """Add the remainder, and a trend: the breaks, and all slower than a cycle."""
    table = np.reshape(list(parts.values()), (-1, len(series)))
    if not is_multiplicative:
        adjusted = series - table.sum(axis=0)
        trend = _trend(times, adjusted, breaks, longest)
        return {"trend": trend, **parts, "remainder": adjusted - trend}
    factors = table.prod(axis=0)
    is_open = factors > 0
    adjusted = series / np.where(is_open, factors, np.nan)
    logs = np.log(np.where(adjusted > 0, adjusted, np.nan))
    trend = np.exp(_trend(times, logs, breaks, longest))
    remainder = np.where(is_open | np.isnan(series), adjusted / trend, 1.0)
    return {"trend": trend, **parts, "remainder": remainder}


def _trend(
    times: Array,
    values: Array,
    breaks: Iterable[tuple[float, float, float]],
    longest: float,
) -> Array:
    """Return the breaks' levels, plus a smooth curve through the ordinary rows."""
    levels, is_abnormal = np.zeros(len(times)), np.zeros(len(times), dtype=bool)
    for start, end, size in breaks:
        if np.isnan(end):  # A level shift.
            levels[times >= start] += size
        else:
            is_within = (times >= start) & (times <= end)
            levels[is_within] += size
            is_abnormal |= is_within
    ordinary = np.where(is_abnormal, np.nan, values - levels)
    return np.asarray(levels + _smooth(times, ordinary, longest))


def _smooth(times: Array, values: Array, longest: float) -> Array:
    """Fit a spline. Outside the values that are known, it stays level."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    level = np.sum(values[rows] / max(len(rows), 1))
    if not len(rows) or times[rows[0]] == times[rows[-1]]:
        return np.full(len(times), level)
    drift = Drift.fit(times[rows], values[rows] - level, longest, _MAX_SHOWN_PIECES)
    return np.asarray(level + drift.values_at(np.clip(times, *drift.span)))
