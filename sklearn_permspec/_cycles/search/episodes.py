"""Episodes: the stretches in which a cycle runs in one phase.

In episode k a row is shape(t / period + shift[k]) plus noise, and between episodes it
is noise alone. Three fits alternate: the likeliest path of the phase tracker, the shape
on the rows that are on, and one Gauss-Newton step for the period and the shifts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..._utils.numerics import MAX_ROUNDS, Array, standardize
from ..terms.folding import folding_for_fit
from ..terms.harmonics import Harmonics
from ..terms.phase import Rows, likeliest_path
from ..terms.prior import Candidate
from ..terms.state import ModelState, SearchSpace
from .comb import MIN_STEPS
from .following import Shape
from .wandering import followed, is_plain, own_part

_MIN_WIDTH = 30  # Tuned: the fewest rows whose variance shows a standstill.
_QUIET = 0.1  # Tuned: the share of the variance that is left in one.
_MIN_TURNS = 6  # A fact: two episodes and a pause, of two turns each.
_LEAST_JUMP = 0.07  # Tuned, in turns: less is a drift, or a change of shape.
# Tuned: a standstill lasts an eighth of the record or more, and has no autocorrelation
# beyond this. It ends at a row that is so many of its standard deviations out.
_PARTS, _WHITE, _LOUD = 8, 0.4, 4.5
_REACH = 0.15  # A budget: the period within episodes is sought within this share.


def standstill(values: Array) -> slice | None:
    """Return the one long run of rows that hold only faint, white noise, if any.

    All cycles are off there, and such rows would distort the noise model.
    """
    width = len(values) // _PARTS
    if width < _MIN_WIDTH:
        return None
    values = standardize(values)
    means, squares = uniform_filter1d([values, values**2], width, mode="mirror")
    variances = squares - means**2
    is_quiet = variances < _QUIET * np.quantile(variances, 0.9)
    runs = np.flatnonzero(np.diff(np.pad(is_quiet, 1))).reshape(-1, 2)
    # At an edge the window is mirrored, so it may fit between two spikes.
    is_edge = (runs[:, 0] < width / 4) | (runs[:, 1] > len(values) - width / 4)
    ends = runs[~is_edge | (np.diff(runs)[:, 0] > width / 4)]
    if len(ends) != 1:
        return None
    # It reaches out from its middle for as long as the rows stay as quiet.
    middle = int(ends.mean())
    core = values[max(middle - width // 2, 0) : middle + width // 2]
    loud = np.flatnonzero(np.abs(values - core.mean()) > _LOUD * core.std() + 1e-9)
    start = loud[loud < middle].max(initial=-1) + 1
    stop = loud[loud > middle].min(initial=len(values))
    inside = core - core.mean()
    sides = values[max(start - width, 0) : start], values[stop : stop + width]
    is_sudden = all(_QUIET * side.var() > inside.var() for side in sides if len(side))
    memory = max(abs(inside[k:] @ inside[:-k]) for k in (1, 2))
    is_white = memory <= _WHITE * inside @ inside + 1e-9
    is_long = width <= stop - start <= (_PARTS - 2) * width
    return slice(start, stop) if is_long and is_sudden and is_white else None


def in_episodes(
    state: ModelState, cycle: Harmonics
) -> Iterator[tuple[Candidate, float]]:
    """Yield the ways in which a cycle may start, stop or jump, with their penalties."""
    space, own = state.scaled.space, cycle.candidate
    prior, series = space.prior, own_part(state, cycle)
    grid_index, steps = prior.sampling.grid_index, own.period / prior.step
    assert grid_index is not None
    if not MIN_STEPS <= steps <= prior.sampling.n_steps / _MIN_TURNS:
        return
    rows = Rows.of(grid_index, series, steps)
    penalty = state.selected[state.blocks.index(cycle)].penalty
    is_fixed = (
        bool(prior.calendar_name(own)) or prior.is_likely(own) or not prior.is_open
    )
    steady = replace(own, is_free=False)
    if not is_fixed:
        n_parts, penalty = max(len(space.seams) + 1, 4), 2 * np.log(len(series))
        steady = prior.free(_local_period(rows, steps, n_parts) * prior.step)
    split = _divided(space, rows, steady)
    if split and prior.holds(split.period):
        yield split, penalty
    if own.phase_model:
        split = _divided(space, rows, own)
    if not split or is_fixed or not space.freedoms.wandering:
        return
    # Between its pauses it may wander, and then its jumps are part of that.
    is_on = ~np.isnan(split.shifts_at(space.timestamps))
    if is_on.all():
        return
    guess = split.turns_at(space.timestamps)[is_on]
    found = followed(state, series, split.period, guess, is_on)
    if found and (own.phase_model or is_plain(found, len(guess))):
        firsts = 1 + np.flatnonzero(np.diff(is_on))
        paused = replace(
            found.candidate,
            edges=_edges(space, firsts),
            shifts=tuple(np.where(is_on[[0, *firsts]], 0, np.nan)),
        )
        yield paused, found.penalty + penalty


def _edges(space: SearchSpace, firsts: Array) -> tuple[float, ...]:
    return tuple(space.timestamps.times[firsts] - space.prior.step / 2)


def _local_period(rows: Rows, period: float, n_parts: int) -> float:
    """Return the period nearby that suits parts of the record, in any phases."""
    grid = np.bincount(rows.grid_index, rows.values)
    length = fft.next_fast_len(4 * len(grid), real=True)
    powers = sum(
        np.abs(fft.rfft(p, length)) ** 2 for p in np.array_split(grid, n_parts)
    )
    tried = np.arange(
        (1 - _REACH) * length / period, (1 + _REACH) * length / period, 0.25
    )
    bins = np.rint(np.outer(tried, np.arange(1, min(period / 2, 8)))).astype(np.intp)
    return float(
        length / tried[np.take(powers, bins, mode="clip").sum(axis=1).argmax()]
    )


def _divided(space: SearchSpace, plain: Rows, cycle: Candidate) -> Candidate | None:
    """Return a cycle with its episodes; None if it has just one.

    `gain` is what its frequency has gained, in turns a step.
    """
    period, step = cycle.period / space.prior.step, space.prior.step
    turns = np.unwrap(cycle.turns_at(space.timestamps), period=1)
    rows = plain.less(_strongest(plain, turns, period).memory)
    guide = np.interp(rows.grid_index, plain.grid_index, turns)
    seams = rows.grid_index.searchsorted(plain.grid_index[space.seams])
    shape, gain = _strongest(rows, guide, period), 0.0
    for _ in range(MAX_ROUNDS // 2):
        turns = guide + gain * rows.grid_index
        firsts, shifts = _path(rows, turns, shape, not cycle.phase_model, seams)
        which = firsts.searchsorted(np.arange(len(turns)), "right")
        is_on = ~np.isnan(shifts[which])
        if is_on.sum() < 2 * period or not len(firsts):
            return None
        on = Rows(rows.grid_index[is_on], rows.values[is_on])
        for _ in range(3):
            turns = guide + gain * rows.grid_index + shifts[which]
            shape = Shape(on, turns[is_on], period)
            if not cycle.phase_model:
                moves, faster = _step(shape, which[is_on], len(shifts), cycle.is_free)
                shifts, gain = shifts + moves, gain + faster
    return replace(
        cycle,
        period=step / (1 / period + gain) if gain else cycle.period,
        edges=_edges(space, plain.grid_index.searchsorted(rows.grid_index[firsts])),
        shifts=tuple(shifts - gain / step * space.timestamps.times[0]),
    )


def _strongest(rows: Rows, turns: Array, period: float) -> Shape:
    """Return the shape of the part of the record in which it is largest."""
    n_parts = int(np.clip(np.ptp(turns) / 3, 2, 6))
    parts = np.array_split(np.arange(len(turns)), n_parts)
    shapes = (Shape(Rows(*(x[k] for x in rows)), turns[k], period) for k in parts)
    return max(shapes, key=lambda shape: float(np.sum(np.abs(shape.harmonics) ** 2)))


def _path(
    rows: Rows, turns: Array, shape: Shape, may_jump: bool, seams: Array
) -> tuple[Array, Array]:
    """Return the first row of each episode but the first, and each one's shift."""

    def path(part: slice, variance: float) -> Array:
        return likeliest_path(
            rows.values[part], turns[part], shape.harmonics, variance, may_jump=may_jump
        )

    def errors(near: slice, shift: float) -> Array:
        if np.isnan(shift):
            return np.asarray(rows.values[near] ** 2)
        folding = folding_for_fit(turns[near] + shift, len(shape.harmonics), 0)
        curve = folding.values(shape.harmonics[None])
        return np.asarray((rows.values[near] - curve) ** 2)

    if len(seams):  # Each is one episode: with so vast a variance, no jump pays.
        parts, vast = map(slice, [0, *seams], [*seams, None]), np.sum(rows.values**2)
        return seams, np.array([path(part, float(vast))[0] for part in parts])
    offsets, reach = path(slice(None), shape.variance), int(len(turns) / np.ptp(turns))
    firsts = np.flatnonzero(np.diff(np.nan_to_num(offsets, nan=-1), prepend=-2))
    # A brief episode is the edge of two others, and a small jump is a drift.
    firsts = firsts[np.diff(firsts, append=len(turns)) >= 2 * reach]
    shifts = offsets[firsts] if len(firsts) else offsets[:1]
    jumps = np.abs((np.diff(np.nan_to_num(shifts)) + 0.5) % 1 - 0.5)
    is_edge = np.diff(np.isnan(shifts)) | (jumps > _LEAST_JUMP)
    firsts, shifts = firsts[1:][is_edge], shifts[np.append(True, is_edge)]
    # The path moves by half turns, so each edge is then placed to the row.
    for k, (before, after) in enumerate(pairwise(shifts)):
        limits = [0, *firsts, len(turns)]
        near = slice(
            max(firsts[k] - reach, limits[k] + 1),
            min(firsts[k] + reach, limits[k + 2] - 1),
        )
        gains = np.cumsum(errors(near, before) - errors(near, after))
        firsts[k] = near.start + np.argmin(np.append(0, gains))
    return firsts, shifts


def _step(shape: Shape, which: Array, count: int, is_free: bool) -> tuple[Array, float]:
    """Return a Gauss-Newton step for each episode's shift, and for the frequency.

    What the shape leaves is regressed on its slope, by parallel lines in time.
    """
    numbers, times = np.arange(1, len(shape.harmonics) + 1), shape.rows.grid_index
    folding = folding_for_fit(shape.turns, len(numbers), 0)
    slopes = folding.values(2j * np.pi * numbers[None] * shape.harmonics)
    weights = np.bincount(which, slopes**2, count) + 1e-300
    middles = np.bincount(which, slopes**2 * times, count) / weights
    lever = slopes * (times - middles[which])
    faster = float(lever @ shape.left / (lever @ lever + 1e-300)) if is_free else 0.0
    moves = np.bincount(which, slopes * shape.left, count) / weights
    return moves - faster * middles, faster
