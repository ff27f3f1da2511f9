"""How far each row is from what a season expects, given the level about it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal, special, stats
from scipy.ndimage import uniform_filter1d

from ..._calendar.timestamps import Timestamps
from ..._noise.outliers import believed, gross_errors, running_median
from ..._noise.variance import VarianceModel
from ..._utils.numerics import Array
from .season import Season

_MOST = 1e6  # A bound: scores stay finite.
# Tuned, in rows: of the local level. No one width suits all records.
_WIDTHS = (7, 25, 101)


@dataclass(frozen=True)
class AnomalyScale:
    """What ordinary rows are like.

    Attributes
    ----------
    width : the number of rows that give the local level.
    is_by_hour : whether the spread follows the day, or else the shortest cycle.
    last_time, last_levels, last_sizes : the last time seen, the local level there, once
        for each of the last rows, and their sizes. They give the next rows a level.
    gain : the share of a later row's error that this level takes up.
    lags, doubts : some times since the last, and the variance that the level has by
        then gained, over a row's own.
    run : how many of the last rows had gross errors, with their sign.
    """

    width: int
    is_by_hour: bool
    variance_model: VarianceModel
    last_time: float
    last_levels: Array
    last_sizes: Array
    gain: float = 0.2
    lags: tuple[float, ...] = (0.0,)
    doubts: tuple[float, ...] = (0.0,)
    run: int = 0

    @classmethod
    def fit(
        cls, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> "AnomalyScale | None":
        """Measure the training rows. `explained` is the covariates' part."""
        season = season.following(values, timestamps)
        rows = _Rows(season, timestamps, values, explained)
        if len(rows.order) < 3:
            return None
        steps = (
            min((cycle.period for cycle in season.cycles), default=0)
            / season.noise_step
        )
        is_by_hour = False
        if timestamps.days is not None and np.ptp(timestamps.days) > 2:
            per_day = (
                np.ptp(timestamps.times) / np.ptp(timestamps.days) / season.noise_step
            )
            steps, is_by_hour = (per_day, True) if per_day > 1.5 else (steps, False)
        turns = rows.turns(is_by_hour)
        sizes = np.ones(len(rows.order))
        # The second time, noisy rows count for less in the level.
        for widths in (_WIDTHS[:1], _WIDTHS):
            width, levels = _best_levels(rows.levels, sizes, widths)
            expected = rows.expected(levels)
            variance_model = VarianceModel.fit(
                rows.scaled - expected, expected, turns, round(steps)
            )
            sizes = variance_model.sizes(expected, turns)
        tamed = rows.levels - sizes * gross_errors((rows.levels - levels) / sizes)
        gain, means = _exponential_means(tamed, sizes)
        lags, doubts = _doubts(season, rows, tamed, means, sizes)
        return cls(
            width,
            is_by_hour,
            variance_model,
            rows.times[-1],
            np.full(min(width, len(levels)), means[-1]),
            sizes[-width:],
            gain,
            (*lags,),
            (*doubts,),
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "AnomalyScale":
        """Rebuild it from plain data."""
        variance_model: dict[str, Any] = {
            "variance_model": VarianceModel(**state["variance_model"])
        }
        return cls(**state | variance_model)

    def scores(
        self, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> Array:
        """Return a score for each row: about standard normal, if it is ordinary."""
        season = season.following(values, timestamps)
        rows = _Rows(season, timestamps, values, explained)
        scores = np.where(np.isnan(values + explained), np.nan, 0.0)
        # Rows on the wrong side of zero are as far as can be told.
        scores[rows.is_impossible] = np.where(
            values[rows.is_impossible] > 0, _MOST, -_MOST
        )
        if not len(rows.order):
            return scores
        gap = (rows.times[0] - self.last_time) / season.noise_step
        is_joined = 0 < gap < self.width or len(rows.order) < self.width // 2
        before = slice(len(self.last_levels) * is_joined)
        expected = rows.expected(np.median(rows.levels))
        turns = rows.turns(self.is_by_hour)
        for _ in range(2):
            sizes = np.append(
                self.last_sizes[before], self.variance_model.sizes(expected, turns)
            )
            levels = _local_levels(
                np.append(self.last_levels[before], rows.levels), sizes, self.width
            )
            expected = rows.expected(levels[before.stop :])
        sizes = self.variance_model.sizes(expected, turns)
        # Which hours are the noisier changes with the season, as many rows can show.
        errors = (rows.scaled - expected) / sizes
        count = len(self.variance_model.by_place)
        # A root keeps the anomalies themselves from setting an hour's size.
        errors = np.sqrt(np.abs(errors))
        changes = VarianceModel.fit(errors, 0 * errors, turns, count).sizes(
            0 * errors, turns
        )
        sizes = sizes * (changes / np.median(changes)) ** 2
        sizes = np.maximum(sizes, 1e-9 * np.abs(expected))  # Less is rounding.
        if is_joined:  # A row's level is in doubt as far as it comes from the past.
            places, half = np.arange(len(sizes)), self.width // 2
            past = np.maximum(half - places, 0)
            own = np.minimum(places, half) + np.minimum(places[::-1], half)
            doubts = self._doubt(rows.times - self.last_time) * past / (past + own)
            sizes = sizes * np.sqrt(1 + doubts)
        found = (rows.scaled - expected) / sizes
        if season.support in ("counts", "yes or no") and not season.is_multiplicative:
            unit, counts = season.noise_level or 1.0, values[rows.order]
            means = np.maximum(expected * unit, min(season.level / 20, 0.5))
            found = _of_counts(
                counts, means, (sizes * unit) ** 2, found, season.support
            )
        scores[rows.order] = np.clip(found, -_MOST, _MOST)
        return scores

    def updated(
        self, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> tuple["AnomalyScale", Season, Array]:
        """Let the level and the shapes take up shares of later rows' errors, in turn.

        Also return how far they had moved on reaching each row: shapes, then level.
        """
        surprises, later = season.filtered(values, timestamps)
        rows = _Rows(season, timestamps, values, explained + surprises)
        unit = rows.unit
        changing = {k: c for k, c in enumerate(later.cycles) if c.gains is not None}
        snapped = season.snapped(timestamps[rows.order])
        turns = rows.turns(self.is_by_hour)
        waves = np.hstack(
            [np.empty((len(turns), 0))]
            + [
                c.waves(c.turns_at(snapped)) * c.is_on(rows.times)[:, None]
                for c in changing.values()
            ]
        )
        gains = np.concatenate([[], *(c.gains for c in changing.values())])
        gains *= min(1, (1 - self.gain) / (gains.sum() or 1))  # No more than all of it.
        moved, ahead = 0j * gains, np.zeros((2, len(values)))
        start = level = float(self.last_levels[-1])
        time = self.last_time
        run = self.run
        known = rows.expected(0 * rows.levels)
        for k, row in enumerate(rows.order):
            shape = (waves[k] @ moved).real
            ahead[:, row] = unit * shape, unit * (level - start)
            size = self.variance_model.sizes(known[k] + shape + level, turns[k])
            size = size * np.sqrt(1 + self._doubt(rows.times[k] - time))
            time = rows.times[k]
            error, run = believed(rows.levels[k] - shape - level, float(size), run)
            level += self.gain * error
            moved += gains * np.clip(error, -3 * size, 3 * size) * waves[k].conj()
        cycles = list(later.cycles)
        for k, cycle in changing.items():
            own, moved = np.split(moved, [cycle.coefficients.shape[1]])
            so_far = 0 if cycle.moved is None else cycle.moved
            cycles[k] = replace(cycle, moved=so_far + unit * own)
        later = replace(
            later, cycles=cycles, moved=later.moved + unit * (level - start)
        )
        levels = np.full(len(self.last_levels), level)
        scale = replace(self, last_time=time, last_levels=levels, run=run)
        return scale, later, ahead

    def _doubt(self, lags: Array) -> Array:
        return np.interp(lags, self.lags, self.doubts)


def scores_by(
    anomaly_scale: AnomalyScale | None,
    season: Season,
    timestamps: Timestamps,
    values: Array,
    explained: Array,
) -> Array:
    """Score some rows. Where nothing could be measured, none stands out."""
    if anomaly_scale is None:
        return np.where(np.isnan(values), np.nan, 0.0)
    return anomaly_scale.scores(season, timestamps, values, explained)


class _Rows:
    """The usable rows in time order, in logs or else in units of the noise."""

    def __init__(
        self, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> None:
        is_closed = season.is_closed(timestamps)
        if season.is_multiplicative and season.support == "counts":
            values = np.where((values == 0) & ~is_closed, 0.5, values)
        is_known = ~np.isnan(values + explained)
        is_usable = (
            is_known & ~is_closed & (values > 0 if season.is_multiplicative else True)
        )
        self.is_impossible = is_known & ~is_usable & ~(is_closed & (values == 0))
        rows = np.flatnonzero(is_usable)
        self.order = rows = rows[np.argsort(timestamps.times[rows], kind="stable")]
        timestamps, unit = season.snapped(timestamps[rows]), season.noise_level or 1.0
        self.times = times = timestamps.times
        known = (
            season.values_at(timestamps)
            + explained[rows]
            + season.drift.values_at(times)
        )
        for start, end, size in season.breaks:
            known += size * (times >= start) * np.isnan(end)
        self.scaled = values[rows] / unit
        if season.is_multiplicative:
            self.scaled, unit = np.log(values[rows]), 1.0
        self.unit, self.levels = unit, self.scaled - known / unit
        self._season, self._timestamps = season, timestamps

    def turns(self, is_by_hour: bool) -> Array:
        if is_by_hour and self._timestamps.days is not None:
            return self._timestamps.days
        shortest = min(
            self._season.cycles, key=lambda cycle: cycle.period, default=None
        )
        return shortest.turns_at(self._timestamps) if shortest else 0 * self.times

    def expected(self, levels: Array | np.floating[Any]) -> Array:
        return np.asarray(self.scaled - self.levels + levels)


def _best_levels(
    values: Array, sizes: Array, widths: tuple[int, ...]
) -> tuple[int, Array]:
    """Return the width whose means foretell the rows best, and those means."""
    tried = (
        (width, _local_levels(values, sizes, width))
        for width in widths
        if width < 4 * len(values) + 2
    )
    return min(tried, key=lambda pair: np.abs(values - pair[1]) @ (1 / sizes))


def _exponential_means(values: Array, sizes: Array) -> tuple[float, Array]:
    """Return the gain whose means of the past foretell the rows best, and those."""
    start = values[:5].mean()
    tried = (
        (gain, start + signal.lfilter([gain], [1, gain - 1], values - start))
        for gain in (0.8, 0.4, 0.2, 0.1, 0.03)
    )
    return min(
        tried, key=lambda pair: np.abs(values[1:] - pair[1][:-1]) @ (1 / sizes[1:])
    )


def _doubts(
    season: Season, rows: _Rows, values: Array, means: Array, sizes: Array
) -> tuple[Array, Array]:
    """Return some lags in time, and the excess variance of the rows about old means."""
    step, drift = np.median(np.diff(rows.times)) or season.noise_step, season.drift
    # The trend was fitted with hindsight, which new rows will not have.
    bends = (drift.values_at(rows.times) - season.slope * rows.times) / rows.unit
    lags: Array = 2 ** np.arange(int(np.log2(len(values) / 4 + 2)))
    errors = (((values + bends)[k:] - (means + bends)[:-k]) / sizes[k:] for k in lags)
    doubts = np.maximum.accumulate([max(np.mean(e**2) - 1, 0) for e in errors])
    later = 2 ** np.arange(1, 12)  # Beyond those, it grows as a random walk's.
    doubts = np.append(doubts, doubts[0] + (doubts[-1] - doubts[0]) * later)
    lags = step * np.append(lags, lags[-1] * later)
    turn = (drift.slope - season.slope) / rows.unit / np.median(sizes)
    return np.append(0, lags), np.append(0, doubts + (turn * lags) ** 2)


def _local_levels(values: Array, sizes: Array, width: int) -> Array:
    """Return the weighted mean of each row's neighbours, with wild ones pulled in."""
    hop = 1 + width // 16  # Every so many rows serve for the medians.
    middles = running_median(values[::hop], width // hop | 1).repeat(hop)[: len(values)]
    distances = (values - middles) / sizes
    usual = np.sort(np.abs(distances))[len(values) * 19 // 20 - 1]
    reach = 2 * usual or 8.0  # Rare counts are mostly at their median.
    weights = np.maximum(sizes.min() / sizes, 1e-3) ** 2
    terms = weights * np.array(
        [middles + sizes * np.clip(distances, -reach, reach), 0 * sizes + 1]
    )
    sums, totals = width * uniform_filter1d(terms, width, mode="constant") - terms
    return np.asarray((sums + 1e-12 * middles) / (np.maximum(totals, 0) + 1e-12))


def _of_counts(
    counts: Array, means: Array, variances: Array, plain: Array, support: str
) -> Array:
    """Return Dunn and Smyth's quantile residuals, at the middle of each step."""
    if support == "yes or no":
        means = np.clip(means, 0.005, 0.995)
        chances = np.where(counts > 0, 1 - means / 2, (1 - means) / 2)
        return np.where(np.isin(counts, (0, 1)), special.ndtri(chances), plain)
    # An expected count near 0 is no surer than the rest.
    means = np.maximum(means, np.sqrt(np.maximum(variances - means, 0)))
    excess = np.maximum(variances / means, 1.001)
    law = stats.nbinom(means / (excess - 1), 1 / excess)
    half = law.pmf(counts) / 2
    below, above = law.cdf(counts - 1) + half, law.sf(counts) + half
    found = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    # Whole numbers that vary far less than counts do are measurements.
    is_count = (2 * variances > means - 1) & (counts >= 0) & (counts % 1 == 0)
    return np.where(is_count & np.isfinite(found), found, plain)
