"""What must not bend the cycles: level shifts, abnormal stretches and closures.

A shift is a column of the fit. The rows of an abnormal stretch count for less, by how
much noisier they are than the rest. Zeros that are no part of a positive series, as on
closed days or before a launch, are gaps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._calendar.rules import Column, Design
from ..._calendar.timestamps import Timestamps
from ..._noise.model import OUTLYING
from ..._utils.numerics import DECISIVE, Array
from .harmonics import Harmonics
from .prior import Candidate, PeriodPrior
from .solver import Columns, Fit

MAX_SHIFTS = 12  # A budget.
_MAX_BLOCKS = 600  # A budget: a long record is searched by the medians of so many.
_WIDTHS = (3, 9, 27)  # Tuned, in blocks: how far a level is followed on either side.
_ALARMS = 0.002  # A budget: the share of normal records in which each width finds one.

_MAX_STRAY = 0.05  # Tuned: zeros in a larger share of the rows are part of the series,
_LONG_RUN = 14  # unless they come in runs of this many.
_BY_CHANCE = 0.01  # A budget: the chance that stray zeros pass for a closure.
_MAX_PASSING = 1 / 3  # A convention: a level that holds for more of the record lasts.
_ENDLESS = 0.9  # A convention: a run that fills so much of its room has no end.
# Tuned: odd rows count as up to so many times noisier than they are.
_MAX_DISTRUST = 3.0
_QUARTILE = float(special.ndtri(0.875))  # A fact: the upper one of |z|, for normal z.


@dataclass(frozen=True, eq=False)
class Breaks:
    """Where the level shifts, and which rows are abnormal.

    Attributes
    ----------
    shifts : the first row at each new level, ascending.
    stretches : the first row and the row after the last, of each.
    scales : how many times the usual each row's innovation is; None if all alike.
    """

    shifts: tuple[int, ...] = ()
    stretches: tuple[tuple[int, int], ...] = ()
    scales: Array | None = None

    @property
    def n_choices(self) -> int:
        """How many rows were picked to describe them."""
        return len(self.shifts) + len(self.stretches)

    def blocks(self, n_rows: int) -> list[Columns]:
        """Return a block with a step at each shift, if there is any."""
        if not self.shifts:
            return []
        steps = (Column(str(k), str(k), _step_at(k, n_rows)) for k in self.shifts)
        return [Columns("break", Design.of(steps, n_rows))]


def more_shifts(
    known: Breaks, fit: Fit, residual: Array, resolution: float
) -> list[int]:
    """Return the clearest shifts left in a residual.

    Each must stand out among the record's own changes of level, which needs no model
    and ignores outliers, and must also be more than the noise model could have made.
    """
    n = len(residual)
    size = _block_size(n)
    for term in fit.terms_of(Harmonics):
        # Within a turn of a wandering cycle, a change is only how that turn differs.
        if phase_model := term.block.candidate.phase_model:
            size = max(size, int(n / phase_model.n_turns))
    found = _sudden_changes(_evened(residual, fit, resolution), size, resolution)
    if not found:
        return []
    shifts: list[int] = []
    errors = fit.noise_model.innovations(residual) / np.sqrt(fit.variance)
    for height, row, reach in found:
        # A cycle that was bent by a large break leaves smaller copies of it.
        if height < found[0][0] / 2 or len(known.shifts) + len(shifts) >= MAX_SHIFTS:
            break
        too_near = max(reach // _WIDTHS[0], 2)
        if any(abs(row - other) < too_near for other in (*known.shifts, *shifts)):
            continue
        # The deviance that it gains: as a lasting step, or as an abnormal stretch.
        step = fit.noise_model.innovations(_step_at(row, n))
        _, _, as_stretch = _abnormal_around(errors, row)
        gain = max((step @ errors) ** 2 / (step @ step), as_stretch)
        if gain > 2 * np.log(n) + DECISIVE:
            shifts.append(row)
    return shifts


def has_sudden_change(series: Array, resolution: float) -> bool:
    """Tell whether any change of level stands out among the series' own."""
    return bool(_sudden_changes(series, _block_size(len(series)), resolution))


def breaks_at(shifts: list[int], fit: Fit, residual: Array) -> Breaks:
    """Find the abnormal rows about some shifts, in what the steady shapes leave."""
    n, noise_model, shifts = len(residual), fit.noise_model, sorted(shifts)
    steps = np.array([_step_at(row, n) for row in shifts])
    whitened, errors = noise_model.innovations(steps), noise_model.innovations(residual)
    sizes = np.linalg.lstsq(whitened.T, errors, rcond=None)[0]
    errors = errors - sizes @ whitened
    if noise_model.time_grid.scales is not None:
        errors *= noise_model.time_grid.scales
    errors /= np.quantile(np.abs(errors), 0.75) / _QUARTILE + 1e-12
    around = (_abnormal_around(errors, row) for row in shifts)
    stretches = [(start, stop) for start, stop, gain in around if gain > DECISIVE]
    stretches += _excursions(shifts, sizes, n)
    scales = np.ones(n)
    for start, stop in stretches:
        std = np.sqrt(np.mean(errors[start:stop] ** 2))
        # What is odd there is seldom mere noise, so it counts for less still.
        scales[start:stop] = np.maximum(
            scales[start:stop], std * np.clip(std, 1, _MAX_DISTRUST)
        )
    return Breaks(tuple(shifts), _merged(stretches), scales if stretches else None)


def _excursions(shifts: list[int], sizes: Array, n_rows: int) -> list[tuple[int, int]]:
    """Return the rows from each shift to one that soon undoes over half of it."""
    found, first = [], 0
    while first < len(shifts) - 1:
        levels = np.cumsum(sizes[first:])
        returns = first + np.flatnonzero(np.abs(levels) < np.abs(levels[0]) / 2)
        if len(returns) and shifts[returns[0]] - shifts[first] < _MAX_PASSING * n_rows:
            found.append((shifts[first], shifts[returns[0]]))
            first = returns[0]
        first += 1
    return found


def describe(
    breaks: Breaks, series: Array, steps: Array
) -> list[tuple[int, int, float]]:
    """Return each break's first row, last row or -1 if it lasts, and size.

    `series` has neither cycles nor slope, and `steps` are the shifts' fitted sizes.
    """
    n, found = len(series), []
    sizes = dict(zip(breaks.shifts, steps, strict=True))
    for start, stop in breaks.stretches:
        # The rows just beside a long stretch are seldom back to normal.
        reach = max(_WIDTHS[0] * _block_size(n), stop - start)
        sides = (series[max(start - reach, 0) : start], series[stop : stop + reach])
        before, after = (np.median(s) if len(s) else np.nan for s in sides)
        departure = np.mean(series[start:stop]) - np.nanmean([before, after])
        rise = float(after - before)
        alike = [k for k in sizes if start <= k <= stop and sizes[k] * rise > 0]
        if alike and abs(rise) > abs(departure):
            found.append((alike[0], -1, rise))
        else:
            found.append((start, stop - 1, float(departure)))
    # A cycle that was found later may have left a shift with nothing to do.
    usual = np.median(np.abs(np.diff(series)))
    found += [
        (row, -1, float(size))
        for row, size in sizes.items()
        if not any(start <= row <= stop for start, stop in breaks.stretches)
    ]
    return sorted(one for one in found if abs(one[2]) > usual)


def _block_size(n_rows: int) -> int:
    return math.ceil(n_rows / _MAX_BLOCKS)


def _step_at(row: int, n_rows: int) -> Array:
    return np.where(np.arange(n_rows) >= row, 1.0, 0.0)


def _evened(residual: Array, fit: Fit, resolution: float) -> Array:
    """Take the root of counts with a long tail, so that a few are no shift."""
    errors = fit.innovations
    is_skewed = np.mean(errors**3) > np.mean(errors**2) ** 1.5  # By more than 1.
    if not (resolution and is_skewed):
        return residual
    heights = residual - residual.min() + resolution / 2
    return np.asarray(2 * np.sqrt(heights * np.median(heights)))


def _sudden_changes(
    series: Array, size: int, resolution: float
) -> list[tuple[float, int, int]]:
    """Return the height, row and reach of each outstanding change, tallest first.

    The series is followed in blocks of `size` rows. A change is the difference of the
    running medians on either side. It is outstanding if it passes a Bonferroni limit,
    by Student's t, in units of the changes' own robust standard deviation. Medians of
    whole numbers are only as fine as their `resolution`.
    """
    blocks = _medians(series[: len(series) // size * size].reshape(-1, size))
    found = []
    for width in (w for w in _WIDTHS if 8 * w <= len(blocks)):
        levels = _medians(
            blocks[np.arange(len(blocks) - width + 1)[:, None] + np.arange(width)]
        )
        rises = levels[width:] - levels[:-width]
        heights = np.abs(rises - _medians(rises))
        # The upper quartile serves where most of the changes are ties.
        std = np.sort(heights)[3 * len(heights) // 4] / _QUARTILE
        chances = len(blocks) / width
        std = max(std, resolution / 2, 1e-6)
        limit = -special.stdtrit(chances, _ALARMS / (4 * chances)) * std
        while heights.max() > limit:
            top = int(np.argmax(heights))
            # Its row is where the cumulative sum about it strays furthest.
            low, high = sorted(levels[[top, top + width]])
            near = np.clip(series[top * size : (top + 2 * width) * size], low, high)
            row = top * size + 1 + np.argmax(np.abs(np.cumsum(near - near.mean())[:-1]))
            found.append((float(heights[top]), int(row), width * size))
            is_alike = np.sign(rises) == np.sign(rises[top])
            heights[is_alike & (np.abs(np.arange(len(rises)) - top) <= width)] = 0
    # The narrowest width places a change best, so it goes first among near equals.
    return sorted(found, key=lambda change: -change[0] / change[2] ** 0.1)


def _abnormal_around(errors: Array, row: int) -> tuple[int, int, float]:
    """Return the likeliest abnormal run of rows about one, and its gain."""
    # It is one whose usual error would be outlying elsewhere. Each row's evidence is
    # capped, so that a few spikes cannot carry a long run of normal rows.
    ratio = OUTLYING**2
    gains = np.minimum(errors**2, 2 * ratio) * (1 - 1 / ratio) - np.log(ratio)
    reach, lengths, total = int(_MAX_PASSING / 2 * len(errors) + 1e-9), [], 0.0
    # Calm rows before it end the run: a month that is odd each year is no part of it.
    before = gains[:row][::-1][:reach]
    sums = np.cumsum(np.append(0, before))
    calm = (np.maximum.accumulate(sums) - sums)[1:]
    limit = DECISIVE * _block_size(len(errors))
    before = before[np.maximum.accumulate(calm) < limit]
    for side in (before, gains[row : row + reach]):
        sums = np.append(0, np.cumsum(side))
        length = int(np.argmax(sums))
        # What goes on for long and never ends is a new normal.
        if length > max(_ENDLESS * len(side), _WIDTHS[-1]):
            length = 0
        lengths.append(length)
        total += sums[length]
    return row - lengths[0], row + lengths[1], total


def _merged(stretches: list[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(stretches):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return tuple(merged)


def _medians(table: Array) -> Array:
    """Return the upper medians along the last axis, far sooner than NumPy's own."""
    return np.asarray(np.sort(table)[..., table.shape[-1] // 2])


@dataclass(frozen=True, eq=False)
class Closure:
    """The places in a cycle where the series is always zero, in turns from 0 to 1."""

    candidate: Candidate
    n_steps: int
    turns: Array


def foreign_zeros(
    values: Array, timestamps: Timestamps, prior: PeriodPrior
) -> list[Closure] | None:
    """Return the closures of a series of 0 or more; None if its zeros belong."""
    rows = np.flatnonzero(values)
    active = slice(rows[0], rows[-1] + 1)
    is_zero = values[active] == 0
    closures, is_open = _closures(is_zero, timestamps[active], prior)
    starts, stops = _runs(is_zero[is_open])
    lengths = stops - starts
    n_stray = lengths[lengths < _LONG_RUN].sum()
    if n_stray > max(_MAX_STRAY * is_open.sum(), 1):
        return None
    if len(starts) > len(rows) / 3:  # So many runs are the waits between events.
        return None
    if not closures:
        if _is_rhythm(starts) or not np.ptp(values[rows]):
            return None
        if n_stray <= _MAX_STRAY / 10 * is_open.sum():  # Too rare to be small counts.
            return []
    return closures if _stand_apart(values[rows]) else None


def shutdowns(values: Array, timestamps: Timestamps, prior: PeriodPrior) -> list[slice]:
    """Return the long runs of zeros that a busy series drops into, or starts from.

    Closures do not make a run longer. One that ends the record may yet end too, so it
    is left out: new rows would be taken to continue it.
    """
    is_zero = values == 0
    if values.min() < 0 or np.count_nonzero(is_zero) < _LONG_RUN:
        return []
    rows = np.flatnonzero(_closures(is_zero, timestamps, prior)[1])
    open_values = values[rows]
    starts, stops = _runs(open_values == 0)
    is_long = stops - starts >= _LONG_RUN
    n_stray = np.sum((stops - starts)[~is_long])
    if n_stray > _MAX_STRAY * np.count_nonzero(open_values) or _is_rhythm(
        starts[is_long]
    ):
        return []
    found, usual = [], np.median(values[~is_zero])
    for start, stop in zip(starts[is_long], stops[is_long], strict=True):
        before, after = (
            open_values[:start][-_WIDTHS[0] :],
            open_values[stop:][: _WIDTHS[0]],
        )
        is_sudden = all(
            4 * side.mean() > usual for side in (before, after) if len(side)
        )
        if is_sudden and len(after):
            found.append(slice(rows[start] if len(before) else 0, rows[stop - 1] + 1))
    return found


def _runs(is_marked: Array) -> tuple[Array, Array]:
    """Return the first row of each run of marks, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.pad(is_marked, 1)))
    return edges[::2], edges[1::2]


def _is_rhythm(starts: Array) -> bool:
    waits = np.diff(starts)
    return len(waits) > 1 and waits.std() < waits.mean() / 4


def _closures(
    is_zero: Array, timestamps: Timestamps, prior: PeriodPrior
) -> tuple[list[Closure], Array]:
    """Find the places in listed periods that are always 0, and mark the other rows."""
    closures, is_open = [], np.ones(len(is_zero), dtype=bool)
    for listed in sorted(prior.listed, key=lambda candidate: candidate.period):
        candidate, steps = prior.variants(listed)[0], listed.period / prior.step
        n_steps = round(steps)
        if prior.sampling.grid_index is None or abs(steps - n_steps) > 1e-6:
            continue
        turns = candidate.turns_at(timestamps)
        places = np.rint((turns - turns[0]) * n_steps).astype(np.int64) % n_steps
        zeros = np.bincount(places[is_open & is_zero], minlength=n_steps)
        others = np.bincount(places[is_open & ~is_zero], minlength=n_steps)
        # A few places will hold nothing but zeros by chance. Laplace's rule gives the
        # share of such stray zeros.
        strays = zeros[others > 0].sum()
        share = (strays + 1) / (strays + others.sum() + 2)
        is_closed = (zeros > 1) & (others == 0) & (share**zeros * n_steps < _BY_CHANCE)
        if is_closed.any():
            closed = (turns[0] + np.flatnonzero(is_closed) / n_steps) % 1
            closures.append(Closure(candidate, n_steps, closed))
            is_open &= ~is_closed[places]
    return closures, is_open


def _stand_apart(positive: Array) -> bool:
    """Tell whether the other values stop short of zero, as small counts do not."""
    distinct = np.unique(positive)
    resolution = np.diff(distinct).min() if len(distinct) > 2 else np.inf
    low = np.quantile(positive, 0.1)
    return bool(distinct[0] > max(1.5 * resolution, (low - distinct[0]) / 4))
