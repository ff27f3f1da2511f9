"""New rows of one series, in turn: each is forecast, scored and then learned from.

A row's score is its forecast's error over that error's standard deviation, so it does
not depend on later rows, nor on how the rows are divided among calls. The error then
moves the level, any shape that changes, and the size of the errors at its place.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._calendar.timestamps import Timestamps
from ..._noise.level import CLIP, MEMORY, RUN, Level
from ..._utils.numerics import ENOUGH_ROWS, Array
from .anomalies import (
    MAX_RATIO,
    MAX_SCORE,
    PLACE_MEMORY,
    AdjustedRows,
    Anchor,
    AnomalyScale,
    normal_scores,
    unusable_scores,
)
from .cycle import Cycle
from .revival import reopened, resumed
from .season import Season, widened_support

NOTHING = 1e-6  # A bound: in logs, a 0 stands for this share of the training level.
# A fact: the mean of min(|z|, 1) for a standard normal z. Sizes are steered by that
# measure, which heavy tails hardly move.
_MEAN_CLIPPED = 0.6313
_STEERING = 1 / 0.3139  # A fact: one over that measure's slope in the log of the size.
_STEERING_NOISE = 0.6  # A fact: a steered log's variance, times its memory in rows.
_MAX_CORRECTION = math.log(3)  # A bound: on how far sizes are steered.
# Tuned: the share of its Kalman gain that a shape takes, since part of a change passes.
_GAIN = 0.5


class StreamResult(NamedTuple):
    """The season and the scale after some rows, and what was known at each.

    Attributes
    ----------
    scores : each row's anomaly score.
    curve : its cycles and effects as the rows before it left them, on the model's
        scale. It is NaN at a closed time.
    moved : how far the level had then left the drift.
    """

    season: Season
    scale: AnomalyScale | None
    scores: Array
    curve: Array
    moved: Array


def followed(
    season: Season,
    scale: AnomalyScale | None,
    timestamps: Timestamps,
    values: Array,
    explained: Array,
) -> StreamResult:
    """Follow rows that are later than all seen. `explained` is the covariates' part."""
    season, n_reopened = reopened(season, timestamps, values)
    season = resumed(season, timestamps, values, explained)
    surprises, season_after = season.filtered(values, timestamps)
    is_closed = season.is_closed(timestamps)
    curve = np.where(is_closed, np.nan, season.values_at(timestamps) + surprises)
    moved = np.full(len(values), season.moved)

    # A factor cannot give 0, but the level can fall to next to nothing.
    is_nothing = np.zeros(len(values), dtype=bool)
    if season.is_multiplicative:
        is_nothing = (values <= 0) & ~is_closed
        if season.support == "counts":
            is_nothing &= values < 0
    nothing = NOTHING * season.level * season.in_units(curve + explained)
    stand_ins = np.where(is_nothing, nothing, values)

    # A closed place that holds a value is read too, to learn its factor.
    rows = AdjustedRows(
        season, timestamps, stand_ins, explained + surprises, is_closed & (values == 0)
    )
    scores = unusable_scores(rows, values, explained)
    if not len(rows.order):
        return StreamResult(season_after, scale, scores, curve, moved)

    scale = scale or AnomalyScale.assumed(season, rows)
    learner = _Learner(season_after, scale, rows)
    steps = []
    for k, row in enumerate(rows.order):
        steps.append(learner.expect(k))
        if is_closed[row] or n_reopened[row]:
            learner.learn_reopened(k, n_reopened[row])
        if not is_closed[row]:
            learner.learn(k, teaches_season=not is_nothing[row])
    expected, sizes, shapes, levels = np.transpose(steps)

    scores[rows.order] = normal_scores(season, rows, values, expected, sizes)
    scores[is_closed & (values > 0)] = MAX_SCORE
    scores[is_nothing & (values < 0)] = -MAX_SCORE
    curve[rows.order] += rows.unit * shapes
    moved[rows.order] += rows.unit * levels
    believed = values[rows.order[learner.is_believed]]
    season_after = replace(
        learner.season(), support=widened_support(season.support, believed)
    )
    return StreamResult(season_after, learner.scale(), scores, curve, moved)


class _Learner:
    """All that moves from row to row. `expect` comes first, and then what learns."""

    def __init__(self, season: Season, scale: AnomalyScale, rows: AdjustedRows) -> None:
        self._season, self._scale, self._rows = season, scale, rows
        self._level = replace(scale.level or _first_level(season, scale, rows))
        self._sizes = _ErrorSizes(scale, rows)
        self._shapes = _MovingShapes(season, rows.timestamps)
        self._level_moved = 0.0
        self.is_believed = np.zeros(len(rows.times), dtype=bool)

    def expect(self, k: int) -> tuple[float, float, float, float]:
        """Return a row's scaled mean and size, and how far shapes and level moved."""
        rows = self._rows
        mean, spread = self._level.expect(rows.times[k])
        self._shape = self._shapes.moved_at(k)
        self._error = rows.adjusted[k] - self._shape - mean
        expected = rows.scaled[k] - self._error
        self._ratio = self._sizes.ratio_at(k, expected)
        self._spread = spread * self._ratio
        self._size = self._spread * self._sizes.overall
        return expected, self._size, self._shape, self._level_moved

    def learn_reopened(self, k: int, count: int) -> None:
        """Take the factor of a place that was closed as the mean of its last values."""
        error = self._error
        if count > RUN:
            error = _clipped(error, self._spread)
        self._shapes.lift(k, error / min(count, ENOUGH_ROWS))

    def learn(self, k: int, *, teaches_season: bool) -> None:
        """Move the level; and the shapes and the sizes, if the row shows those."""
        rows, level = self._rows, self._level
        value = rows.adjusted[k] - self._shape
        if teaches_season:
            self._shapes.learn(k, value, level, self._ratio)
        if teaches_season and not level.reach:  # Rare events have no robust size.
            self._sizes.learn(k, self._error / self._size)
        self.is_believed[k] = level.take(rows.times[k], value, self._ratio)
        if self.is_believed[k]:
            start = self._scale.anchor.levels[-1]
            self._level_moved = level.now - rows.drift[k] - start

    def season(self) -> Season:
        """Return the season as the rows have left it."""
        unit, season = self._rows.unit, self._season
        moved = season.moved + unit * self._level_moved
        return replace(season, cycles=self._shapes.cycles(unit), moved=moved)

    def scale(self) -> AnomalyScale:
        """Return the scale as the rows have left it."""
        old = self._scale.anchor
        level = old.levels[-1] + self._level_moved
        anchor = Anchor.of(self._level, self._rows.times[-1], level, old.sizes)
        corrections = self._sizes.corrections
        return replace(
            self._scale, anchor=anchor, level=self._level, corrections=corrections
        )


class _ErrorSizes:
    """The size of the errors at each place, as new rows correct the fitted one.

    Each log correction rises while its errors are too large, by Robbins and Monro's
    rule. Those of the places are shrunk as far as they differ by no more than chance.
    """

    def __init__(self, scale: AnomalyScale, rows: AdjustedRows) -> None:
        model, turns = scale.variance_model, rows.foreseen_turns(scale.is_by_hour)
        self._places, by_place = np.zeros(len(rows.times), np.intp), np.zeros(1)
        if turns is not None:
            self._places, by_place = model.places(turns), model.by_place
        self._expected = model.expected
        self._by_expected = (model.by_expected - model.by_expected.mean()) / 2
        self._by_place = (by_place - by_place.mean()) / 2
        *self._own, self._common = scale.corrections.tolist()

    @property
    def overall(self) -> float:
        """The factor that turns a standard deviation into a robust one."""
        return math.exp(self._common)

    @property
    def corrections(self) -> Array:
        """The logs, as they are stored."""
        return np.array([*self._own, self._common])

    def ratio_at(self, k: int, expected: float) -> float:
        """Return a row's standard deviation, over that of a usual row."""
        place = self._places[k]
        fitted = self._by_place[place]
        fitted += np.interp(expected, self._expected, self._by_expected)
        most = math.log(MAX_RATIO)
        return math.exp(min(max(fitted + self._shrunk(place), -most), most))

    def learn(self, k: int, score: float) -> None:
        """Steer the corrections by a row's error over its size."""
        place = self._places[k]
        unshrunk = score * math.exp(self._shrunk(place) - self._own[place])
        self._own[place] = _steered(self._own[place], unshrunk, PLACE_MEMORY)
        self._common = _steered(self._common, score, 2 * MEMORY)

    def _shrunk(self, place: int) -> float:
        """Return a place's correction about their mean, by James and Stein's rule."""
        own, count = self._own, len(self._own)
        mean = sum(own) / count
        squares = sum(x * x for x in own) - count * mean**2
        chance = count * _STEERING_NOISE / PLACE_MEMORY
        return float((own[place] - mean) * (1 - chance / max(squares, chance)))


def _steered(log_size: float, score: float, memory: int) -> float:
    log_size += _STEERING * (min(abs(score), 1) - _MEAN_CLIPPED) / memory
    return min(max(log_size, -_MAX_CORRECTION), _MAX_CORRECTION)


class _MovingShapes:
    """How far the cycles' shapes have moved in these rows, by least mean squares."""

    def __init__(self, season: Season, timestamps: Timestamps) -> None:
        self._cycles = season.cycles
        self._waves: dict[int, Array] = {}
        self._gains: dict[int, Array] = {}
        self._moved: dict[int, Array] = {}
        self._lifts: dict[tuple[int, int], float] = {}
        self._reopened: dict[int, tuple[int, int]] = {}
        for index, cycle in enumerate(season.cycles):
            if cycle.gains is not None:
                is_on = cycle.is_on(timestamps.times)[:, None]
                waves = cycle.waves(cycle.turns_at(timestamps))
                self._waves[index] = np.where(is_on, waves, 0)
                self._gains[index] = _GAIN * cycle.gains / max(cycle.gains.sum(), 1)
                self._moved[index] = np.zeros(len(cycle.gains), dtype=complex)
            if cycle.openings is not None:
                places = cycle.closed_places(cycle.turns_at(timestamps))
                for k in np.flatnonzero(places >= 0):
                    self._reopened[int(k)] = index, int(places[k])

    def moved_at(self, k: int) -> float:
        """Return what has been added to a row's cycles."""
        total = self._lifts.get(self._reopened[k], 0.0) if k in self._reopened else 0.0
        for index, moved in self._moved.items():
            total += (self._waves[index][k] @ moved).real
        return float(total)

    def learn(self, k: int, value: float, level: Level, ratio: float) -> None:
        """Let each harmonic take up its share of a row's distance from a slow level.

        A quick level would follow the change of shape itself, and so hide it.
        """
        for index, moved in self._moved.items():
            mean, spread = level.over(self._cycles[index].period)
            error = _clipped(value - mean, ratio * spread)
            moved += self._gains[index] * error * self._waves[index][k].conj()

    def lift(self, k: int, amount: float) -> None:
        """Add to the log factor of the place, once closed, at which a row is."""
        key = self._reopened[k]
        self._lifts[key] = self._lifts.get(key, 0.0) + amount

    def cycles(self, unit: float) -> list[Cycle]:
        """Return the cycles with all that added."""
        cycles = list(self._cycles)
        for index, moved in self._moved.items():
            cycle = cycles[index]
            so_far = 0 if cycle.moved is None else cycle.moved
            cycles[index] = replace(cycle, moved=so_far + unit * moved)
        for (index, place), amount in self._lifts.items():
            openings = cycles[index].openings
            assert openings is not None
            openings.lifts[place] += amount  # `reopened` has made it a copy.
        return cycles


def _clipped(error: float, spread: float) -> float:
    return min(max(error, -CLIP * spread), CLIP * spread)


def _first_level(season: Season, scale: AnomalyScale, rows: AdjustedRows) -> Level:
    """Start a filter from the anchor, where none was fitted."""
    anchor, step = scale.anchor, season.noise_step
    drift = float(season.drift.values_at(np.array(anchor.time))) / rows.unit
    doubt = float(anchor.doubt_at(np.array(anchor.time + step)))
    spread = scale.variance_model.usual_size * math.sqrt(1 + doubt)
    length = max(round(np.ptp(season.drift.span) / step), MEMORY)
    level = Level.flat(anchor.time, step, length, anchor.levels[-1] + drift, spread)
    if not season.noise_on_scale > 0:  # The column had next to no training rows.
        level.n_rows = 0
    return level
