"""What must not bend the cycles: level shifts, abnormal stretches and closures.

A shift is a column of the fit. The rows of an abnormal stretch count for less, by how
much noisier they are than the rest. Zeros that are no part of a positive series, as on
closed days or before a launch, are gaps.
"""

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
        rows = np.arange(n_rows)
        steps = (Column(str(k), str(k), 1.0 * (rows >= k)) for k in self.shifts)
        return [Columns("break", Design.of(steps, n_rows))] if self.shifts else []


def more_shifts(
    known: Breaks, fit: Fit, residual: Array, resolution: float
) -> list[int]:
    """Return the clearest shifts left in a residual.

    Each must stand out among the record's own changes of level, which needs no model
    and ignores outliers, and must also be more than the noise model could have made.
    """
    n = len(residual)
    phase_models = (t.block.candidate.phase_model for t in fit.terms_of(Harmonics))
    # Within a turn of a wandering cycle, a change is only how that turn differs.
    turn = max(
        (int(n / phase_model.n_turns) for phase_model in phase_models if phase_model),
        default=0,
    )
    found = _sudden_changes(
        _evened(residual, fit, resolution), max(-(-n // _MAX_BLOCKS), turn), resolution
    )
    shifts: list[int] = []
    if not found:
        return []
    errors = fit.noise_model.innovations(residual) / np.sqrt(fit.variance)
    for height, row, reach in found:
        # A cycle that was bent by a large break leaves smaller copies of it.
        if height < found[0][0] / 2 or len(known.shifts) + len(shifts) >= MAX_SHIFTS:
            break
        if any(
            abs(row - other) < max(reach // 3, 2) for other in (*known.shifts, *shifts)
        ):
            continue
        step = fit.noise_model.innovations(1.0 * (np.arange(n) >= row))
        gain = max(
            (step @ errors) ** 2 / (step @ step), _abnormal_around(errors, row)[2]
        )
        if gain > 2 * np.log(n) + DECISIVE:
            shifts.append(row)
    return shifts


def has_sudden_change(series: Array, resolution: float) -> bool:
    """Tell whether any change of level stands out among the series' own."""
    return bool(_sudden_changes(series, -(-len(series) // _MAX_BLOCKS), resolution))


def breaks_at(shifts: list[int], fit: Fit, residual: Array) -> Breaks:
    """Find the abnormal rows about some shifts, in what the steady shapes leave."""
    n, noise_model, shifts = len(residual), fit.noise_model, sorted(shifts)
    steps = 1.0 * (np.arange(n) >= np.array(shifts)[:, None])
    whitened, errors = noise_model.innovations(steps), noise_model.innovations(residual)
    sizes = np.linalg.lstsq(whitened.T, errors, rcond=None)[0]
    errors = errors - sizes @ whitened
    if noise_model.time_grid.scales is not None:
        errors *= noise_model.time_grid.scales
    errors /= np.quantile(np.abs(errors), 0.75) / special.ndtri(0.875) + 1e-12
    around = (_abnormal_around(errors, row) for row in shifts)
    stretches = [(start, stop) for start, stop, gain in around if gain > DECISIVE]
    first = 0
    while first < len(shifts) - 1:
        levels = np.cumsum(sizes[first:])
        returns = np.flatnonzero(np.abs(levels) < np.abs(levels[0]) / 2)
        if len(returns) and shifts[first + returns[0]] - shifts[first] < n / 3:
            stretches.append((shifts[first], shifts[first + returns[0]]))
            first += returns[0]
        first += 1
    scales = np.ones(n)
    for start, stop in stretches:
        std = np.sqrt(np.mean(errors[start:stop] ** 2))
        # What is odd there is seldom mere noise, so it counts for less still.
        scales[start:stop] = np.maximum(scales[start:stop], std * np.clip(std, 1, 3))
    return Breaks(tuple(shifts), _merged(stretches), scales if stretches else None)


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
        reach = max(_WIDTHS[0] * -(-n // _MAX_BLOCKS), stop - start)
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


def _evened(residual: Array, fit: Fit, resolution: float) -> Array:
    """Take the root of counts with a long tail, so that a few are no shift."""
    errors = fit.innovations
    if not resolution or np.mean(errors**3) <= np.mean(errors**2) ** 1.5:
        return residual
    heights = residual - residual.min() + resolution / 2
    return np.asarray(2 * np.sqrt(heights * np.median(heights)))


def _sudden_changes(
    series: Array, size: int, resolution: float
) -> list[tuple[float, int, int]]:
    """Return the height, row and reach of each outstanding change, tallest first.

    The series is followed in blocks of `size` rows. Medians of whole numbers are only
    as fine as their `resolution`.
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
        std = np.sort(heights)[3 * len(heights) // 4] / special.ndtri(0.875)
        chances = len(blocks) / width
        limit = -special.stdtrit(chances, _ALARMS / (4 * chances)) * max(
            std, resolution / 2, 1e-6
        )
        while heights.max() > limit:
            top = int(np.argmax(heights))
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
    reach, lengths, total = len(errors) // 6, [], 0.0
    # Calm rows before it end the run: a month that is odd each year is no part of it.
    before = gains[:row][::-1][:reach]
    sums = np.cumsum(np.append(0, before))
    calm = (np.maximum.accumulate(sums) - sums)[1:]
    limit = DECISIVE * -(-len(errors) // _MAX_BLOCKS)
    before = before[np.maximum.accumulate(calm) < limit]
    for side in (before, gains[row : row + reach]):
        sums = np.append(0, np.cumsum(side))
        length = int(np.argmax(sums))
        # What goes on for long and never ends is a new normal.
        lengths.append(0 if length > max(0.9 * len(side), _WIDTHS[-1]) else length)
        total += sums[lengths[-1]]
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
    is_zero, closures = values[active] == 0, []
    is_open = np.ones(len(is_zero), dtype=bool)
    for listed in sorted(prior.listed, key=lambda candidate: candidate.period):
        candidate, steps = prior.variants(listed)[0], listed.period / prior.step
        n_steps = round(steps)
        if prior.sampling.grid_index is None or abs(steps - n_steps) > 1e-6:
            continue
        turns = candidate.turns_at(timestamps[active])
        grid_index = np.rint((turns - turns[0]) * n_steps).astype(np.int64) % n_steps
        zeros, others = (
            np.bincount(grid_index[is_open & mask], minlength=n_steps)
            for mask in (is_zero, ~is_zero)
        )
        # A few places will hold nothing but zeros by chance. Laplace's rule gives the
        # share of such stray zeros.
        strays = zeros[others > 0].sum()
        share = (strays + 1) / (strays + others.sum() + 2)
        is_closed = (zeros > 1) & (others == 0) & (share**zeros * n_steps < 0.01)
        if is_closed.any():
            closed = (turns[0] + np.flatnonzero(is_closed) / n_steps) % 1
            closures.append(Closure(candidate, n_steps, closed))
            is_open &= ~is_closed[grid_index]
    edges = np.flatnonzero(np.diff(np.pad(is_zero[is_open], 1)))
    runs = edges[1::2] - edges[::2]
    n_stray = runs[runs < _LONG_RUN].sum()
    if n_stray > max(_MAX_STRAY * is_open.sum(), 1):
        return None
    if len(runs) > len(rows) / 3:  # So many runs are the waits between events.
        return None
    waits = np.diff(edges[::2])
    is_rhythm = len(waits) > 1 and waits.std() < waits.mean() / 4
    if not closures and (is_rhythm or not np.ptp(values[rows])):
        return None
    is_rare = not closures and n_stray <= _MAX_STRAY / 10 * is_open.sum()
    return closures if is_rare or _stand_apart(values[rows]) else None


def _stand_apart(positive: Array) -> bool:
    """Tell whether the other values stop short of zero, as small counts do not."""
    distinct = np.unique(positive)
    resolution = np.diff(distinct).min() if len(distinct) > 2 else np.inf
    low = np.quantile(positive, 0.1)
    return bool(distinct[0] > max(1.5 * resolution, (low - distinct[0]) / 4))
