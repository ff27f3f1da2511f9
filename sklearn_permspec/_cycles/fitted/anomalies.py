"""What ordinary rows are like, and how far a row that was seen is from that.

A score is (value - season - level) / size. The size follows the expected value and the
place in the day or the cycle. Rows that were seen are judged in hindsight, where the
level is a mean of their neighbours. New rows are judged by a forecast: see stream.py.

References
----------
Dunn and Smyth (1996), "Randomized quantile residuals", Journal of Computational and
    Graphical Statistics 5.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.ndimage import uniform_filter1d

from ..._calendar.timestamps import Timestamps
from ..._noise.level import MEMORY, Level, reach_of
from ..._noise.outliers import gross_errors, running_median
from ..._noise.variance import VarianceModel
from ..._utils.numerics import Array
from .season import Season

MAX_SCORE = 1e6  # A bound: scores stay finite.
# Tuned, in rows: of the neighbourhood. No one width suits all records.
_WIDTHS = (7, 25, 101)
PLACE_MEMORY = MEMORY // 2  # In rows at one place, which are far fewer.
_N_BACKTESTED = 4096  # A budget: the last rows, on which the level's filter is fitted.
_ROUNDING = 1e-9  # A bound: a size is no smaller a share of the expected value.
MAX_RATIO = 1000.0  # A bound: between the sizes of two rows, where they are weights.
_RARE_REACH = 8.0  # A bound, in standard deviations: on a rare count's pull on a mean.
_NEVER = 0.005  # A bound: the least chance that a yes, or a no, is given.
HALF_A_COUNT = 0.5  # A fact: the usual stand-in for a count of 0, in logs.


class AdjustedRows:
    """The usable rows in time order, in logs or else in units of the noise.

    Attributes
    ----------
    order : where each is among all the rows.
    is_impossible : marks, among all the rows, those that no factor can give.
    scaled : their values.
    adjusted : those less the cycles, the effects and the lasting breaks.
    drift : the training rows' trend, at their times.
    """

    def __init__(
        self,
        season: Season,
        timestamps: Timestamps,
        values: Array,
        explained: Array,
        is_closed: Array | None = None,
    ) -> None:
        if is_closed is None:
            is_closed = season.is_closed(timestamps)
        is_known = ~np.isnan(values + explained)
        is_usable = is_known & ~is_closed
        if season.is_multiplicative:
            if season.support == "counts":
                values = np.where((values == 0) & ~is_closed, HALF_A_COUNT, values)
            is_usable &= values > 0
        self.is_impossible = is_known & ~is_usable & ~(is_closed & (values == 0))
        rows = np.flatnonzero(is_usable)
        self.order = rows[np.argsort(timestamps.times[rows], kind="stable")]
        self.timestamps = season.snapped(timestamps[self.order])
        self.times, self.unit = self.timestamps.times, 1.0
        if season.noise_level and not season.is_multiplicative:
            self.unit = season.noise_level
        known = season.values_at(self.timestamps) + explained[self.order]
        for start, end, size in season.breaks:
            if np.isnan(end):
                known += np.where(self.times >= start, size, 0.0)
        self.scaled = season.on_scale(values[self.order]) / self.unit
        self.adjusted = self.scaled - known / self.unit
        self.drift = season.drift.values_at(self.times) / self.unit
        self._season = season

    @property
    def levels(self) -> Array:
        """The level that each row shows, about the drift."""
        return np.asarray(self.adjusted - self.drift)

    def turns(self, is_by_hour: bool) -> Array:
        """Return each row's place in the day, or else in the shortest cycle."""
        if is_by_hour and self.timestamps.days is not None:
            return self.timestamps.days
        shortest = self._season.shortest
        if shortest is None:
            return np.zeros(len(self.times))
        return shortest.turns_at(self.timestamps)

    def foreseen_turns(self, is_by_hour: bool) -> Array | None:
        """Return those places, unless they wander, and so cannot be known ahead."""
        shortest = self._season.shortest
        if not is_by_hour and shortest is not None and shortest.phase_model:
            return None
        return self.turns(is_by_hour)

    def expected(self, levels: Array | np.floating[Any]) -> Array:
        """Return the scaled values that some levels about the drift would give."""
        return np.asarray(self.scaled - self.levels + levels)


@dataclass(frozen=True)
class Anchor:
    """The last rows seen, as neighbours for rows that have too few of their own.

    Attributes
    ----------
    time, levels, sizes : the last time, and those rows' levels about the drift and
        standard deviations.
    lags, doubts : some distances in time, and the variance that the level gains over
        each, as a share of a row's own.
    """

    time: float
    levels: Array
    sizes: Array
    lags: Array
    doubts: Array

    @classmethod
    def of(cls, level: Level, time: float, value: float, sizes: Array) -> "Anchor":
        """Put it at a `value` about the drift, with the doubts of a filter."""
        times, _, spreads = level.forecast()
        ratios = spreads / spreads[0] if spreads[0] else np.ones(len(spreads))
        levels = np.full(len(sizes), value)
        return cls(float(time), levels, sizes, times - level.latest, ratios**2 - 1)

    def doubt_at(self, times: Array) -> Array:
        """Return the variance that the level has gained, over a row's own."""
        return np.interp(np.abs(times - self.time), self.lags, self.doubts)


@dataclass(frozen=True)
class AnomalyScale:
    """What ordinary rows are like.

    Attributes
    ----------
    width : the number of rows in a neighbourhood.
    is_by_hour : whether the size follows the day, or else the shortest cycle.
    level : the filter that forecasts new rows. With none, they are judged in hindsight.
    corrections : what a forecast's errors add to the log size: at each place, and
        last at all of them.
    """

    width: int
    is_by_hour: bool
    variance_model: VarianceModel
    anchor: Anchor
    level: Level | None
    corrections: Array

    @classmethod
    def fit(
        cls, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> "AnomalyScale | None":
        """Measure the training rows. `explained` is the covariates' part."""
        rows = AdjustedRows(season, timestamps, values, explained)
        distinct = np.unique(rows.times, return_index=True)[1][-_N_BACKTESTED:]
        if len(distinct) < 3:
            return None
        n_places, is_by_hour = _places(season, timestamps)
        turns, levels = rows.turns(is_by_hour), rows.levels
        sizes = np.ones(len(levels))
        medians = {w: _medians(levels, w) for w in _WIDTHS if w < 4 * len(levels) + 2}
        # The second time, noisy rows count for less in the level.
        for widths in (_WIDTHS[:1], medians):
            tried = ((w, _local_means(levels, medians[w], sizes, w)) for w in widths)
            width, means = _best(tried, levels, sizes)
            expected = rows.expected(means)
            model = VarianceModel.fit(rows.scaled - expected, expected, turns, n_places)
            sizes = model.sizes(expected, turns)
        tamed, reach = rows.adjusted, reach_of(rows.scaled)
        if not reach:
            tamed = tamed - sizes * gross_errors((levels - means) / sizes)
        relative = _relative_sizes(model, expected, rows.foreseen_turns(is_by_hour))
        tamed, relative = tamed[distinct], relative[distinct]
        level = Level.fit(rows.times[distinct], tamed, relative, reach)
        last = level.now - rows.drift[-1]
        anchor = Anchor.of(level, rows.times[-1], last, sizes[-width:])
        corrections = np.zeros(len(model.by_place) + 1)
        if is_by_hour:
            errors, places = (
                level.errors(tamed, relative),
                model.places(turns[distinct]),
            )
            corrections[:-1] = _log_sizes(errors, places[1:], len(model.by_place))
        return cls(width, is_by_hour, model, anchor, level, corrections)

    @classmethod
    def assumed(cls, season: Season, rows: AdjustedRows) -> "AnomalyScale":
        """Begin at the first of some rows, where no training rows were measured."""
        size = season.noise_on_scale / rows.unit
        log_variance = 2 * np.log([max(size, _ROUNDING**2)])
        model = VarianceModel(np.zeros(1), log_variance, np.zeros(1))
        time, none = rows.times[0] - season.noise_step, np.zeros(1)
        anchor = Anchor(time, rows.levels[:1], np.exp(log_variance / 2), none, none)
        return cls(_WIDTHS[0], False, model, anchor, None, np.zeros(2))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "AnomalyScale":
        """Rebuild it from plain data."""
        parts: dict[str, Any] = {
            "variance_model": VarianceModel(**state["variance_model"]),
            "anchor": Anchor(**state["anchor"]),
            "level": Level(**state["level"]) if state["level"] else None,
        }
        return cls(**state | parts)

    def scores(
        self, season: Season, timestamps: Timestamps, values: Array, explained: Array
    ) -> Array:
        """Score each row in hindsight: about standard normal, if it is ordinary."""
        rows = AdjustedRows(season, timestamps, values, explained)
        scores = unusable_scores(rows, values, explained)
        if not len(rows.order):
            return scores
        gap = (rows.times[0] - self.anchor.time) / season.noise_step
        is_anchored = 0 < gap < self.width or len(rows.order) < self.width // 2
        turns = rows.turns(self.is_by_hour)
        expected = self._expected(rows, turns, is_anchored)
        sizes = self._sizes(rows.scaled - expected, expected, turns)
        if is_anchored:  # A row's level is in doubt as far as it is the anchor's.
            places, half = np.arange(len(sizes)), self.width // 2
            n_anchor = np.maximum(half - places, 0)
            n_own = np.minimum(places, half) + np.minimum(places[::-1], half)
            doubts = self.anchor.doubt_at(rows.times) * n_anchor / (n_anchor + n_own)
            sizes = sizes * np.sqrt(1 + doubts)
        scores[rows.order] = normal_scores(season, rows, values, expected, sizes)
        return scores

    def _expected(self, rows: AdjustedRows, turns: Array, is_anchored: bool) -> Array:
        """Expect each row at its neighbours' level. Their weights depend on that."""
        count = len(self.anchor.levels) if is_anchored else 0
        levels = np.append(self.anchor.levels[:count], rows.levels)
        medians = _medians(levels, self.width)
        expected = rows.expected(np.median(rows.levels))
        for _ in range(2):
            sizes = self.variance_model.sizes(expected, turns)
            sizes = np.append(self.anchor.sizes[:count], sizes)
            expected = rows.expected(
                _local_means(levels, medians, sizes, self.width)[count:]
            )
        return expected

    def _sizes(self, errors: Array, expected: Array, turns: Array) -> Array:
        """Which hours are the noisier changes with the season, as many rows show."""
        sizes, zeros = self.variance_model.sizes(expected, turns), np.zeros(len(errors))
        # A root keeps the anomalies themselves from setting an hour's size.
        roots, n_places = np.sqrt(np.abs(errors / sizes)), len(self.corrections) - 1
        changes = VarianceModel.fit(roots, zeros, turns, n_places).sizes(zeros, turns)
        sizes = sizes * (changes / np.median(changes)) ** 2
        return np.asarray(np.maximum(sizes, _ROUNDING * np.abs(expected)))


def scores_by(
    anomaly_scale: AnomalyScale | None,
    season: Season,
    timestamps: Timestamps,
    values: Array,
    explained: Array,
) -> Array:
    """Score rows in hindsight. Where nothing could be measured, none stands out."""
    if anomaly_scale is None:
        return np.where(np.isnan(values), np.nan, 0.0)
    return anomaly_scale.scores(season, timestamps, values, explained)


def unusable_scores(rows: AdjustedRows, values: Array, explained: Array) -> Array:
    """Return NaN at gaps, the most that can be told where impossible, and else 0."""
    extremes = np.where(values > 0, MAX_SCORE, -MAX_SCORE)
    scores = np.where(rows.is_impossible, extremes, 0.0)
    return np.where(np.isnan(values + explained), np.nan, scores)


def normal_scores(
    season: Season, rows: AdjustedRows, values: Array, expected: Array, sizes: Array
) -> Array:
    """Score the usable rows, given their scaled means and standard deviations."""
    scores = (rows.scaled - expected) / sizes
    if season.support != "any" and not season.is_multiplicative:
        counts, means = values[rows.order], expected * rows.unit
        # A count that was ever seen is never ruled out.
        means = np.maximum(means, min(season.level / 20, HALF_A_COUNT))
        if season.support == "yes or no":
            scores = _of_answers(counts, means, scores)
        else:
            scores = _of_counts(counts, means, (sizes * rows.unit) ** 2, scores)
    return np.asarray(np.clip(scores, -MAX_SCORE, MAX_SCORE))


def _relative_sizes(
    model: VarianceModel, expected: Array, turns: Array | None
) -> Array:
    """Return each row's standard deviation, over that of a usual row."""
    ratios = model.sizes(expected, turns) / model.usual_size
    return np.asarray(np.clip(ratios, 1 / MAX_RATIO, MAX_RATIO))


def _places(season: Season, timestamps: Timestamps) -> tuple[int, bool]:
    """Return the rows in a day if it has several, or else in the shortest cycle."""
    days = timestamps.days
    if days is not None and np.ptp(days) > 2:
        per_day = np.ptp(timestamps.times) / np.ptp(days) / season.noise_step
        if round(per_day) > 1:
            return round(per_day), True
    period = season.shortest.period if season.shortest else 0.0
    return round(period / season.noise_step), False


def _log_sizes(errors: Array, places: Array, count: int) -> Array:
    """Return how much larger a forecast's errors have lately been at each place.

    A forecast errs most where the series moves fast, which hindsight does not show.
    """
    latest = slice(-PLACE_MEMORY * count, None)
    roots, places = np.sqrt(np.abs(errors[latest])), places[latest]
    usual = roots.mean() or 1.0
    # One usual row at each place stands in for those that it lacks.
    sums, counts = (np.bincount(places, w, count) for w in (roots / usual, None))
    return np.asarray(2 * np.log((sums + 1) / (counts + 1)))


def _best(
    tried: Iterable[tuple[int, Array]], values: Array, sizes: Array
) -> tuple[int, Array]:
    """Return the width whose neighbours foretell the rows best, and their means."""
    return min(tried, key=lambda pair: np.abs(values - pair[1]) @ (1 / sizes))


def _medians(values: Array, width: int) -> Array:
    """Return running medians. For a wide one, every so many rows serve."""
    hop = 1 + width // 16
    return running_median(values[::hop], width // hop | 1).repeat(hop)[: len(values)]


def _local_means(values: Array, middles: Array, sizes: Array, width: int) -> Array:
    """Return the weighted mean of each row's neighbours, with wild ones pulled in.

    None counts as further from the running median than twice the 95% quantile.
    """
    distances = (values - middles) / sizes
    reach = 2 * np.sort(np.abs(distances))[len(values) * 19 // 20 - 1]
    if not reach:  # Rare counts are mostly at their median.
        reach = _RARE_REACH
    weights = np.maximum(sizes.min() / sizes, 1 / MAX_RATIO) ** 2
    pulled_in = middles + sizes * np.clip(distances, -reach, reach)
    terms = np.array([weights * pulled_in, weights])
    sums, totals = width * uniform_filter1d(terms, width, mode="constant") - terms
    # A row with no neighbour gets its median.
    return np.asarray((sums + 1e-12 * middles) / (np.maximum(totals, 0) + 1e-12))


def _of_answers(answers: Array, chances: Array, plain: Array) -> Array:
    """Return the normal quantile at the middle of a 0's or a 1's probability."""
    chances = np.clip(chances, _NEVER, 1 - _NEVER)
    middles = np.where(answers > 0, 1 - chances / 2, (1 - chances) / 2)
    return np.where(np.isin(answers, (0, 1)), special.ndtri(middles), plain)


def _of_counts(counts: Array, means: Array, variances: Array, plain: Array) -> Array:
    """Do the same for counts, in a negative binomial law with those moments."""
    # An expected count near 0 is no surer than the rest.
    means = np.maximum(means, np.sqrt(np.maximum(variances - means, 0)))
    dispersions = np.maximum(variances / means, 1.001)  # Poisson's law, at the least.
    law = means / (dispersions - 1), 1 / dispersions
    half = stats.nbinom.pmf(counts, *law) / 2
    below = stats.nbinom.cdf(counts - 1, *law) + half
    above = stats.nbinom.sf(counts, *law) + half
    found = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    # Whole numbers that vary far less than counts do are measurements.
    is_count = (2 * variances > means - 1) & (counts >= 0) & (counts % 1 == 0)
    return np.where(is_count & np.isfinite(found), found, plain)
