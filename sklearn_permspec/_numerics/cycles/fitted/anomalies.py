"""How far each row is from what a season expects, given the level about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.ndimage import median_filter, uniform_filter1d

from ...arrays import Array
from ..clocks.moments import Moments
from ..terms.spread import Spread
from .season import Season

_MOST = 1e6  # Scores stay finite.


@dataclass(frozen=True)
class Gauge:
    """What ordinary rows are like.

    Attributes
    ----------
    width : the number of rows that give the local level.
    last_times, last_levels : the last training rows, which give the next ones a level.
    """

    width: int
    spread: Spread
    last_times: Array
    last_levels: Array

    @classmethod
    def fit(
        cls, season: Season, moments: Moments, values: Array, explained: Array
    ) -> "Gauge | None":
        """Measure the training rows. `explained` is the covariates' part."""
        rows = _Rows(season, moments, values, explained)
        if len(rows.order) < 3 or not season.noise_level:
            return None
        periods = sorted(cycle.period for cycle in season.cycles)
        steps = round(periods[0] / season.noise_step) if periods else 1
        # Two turns, so that a whole odd turn stands out, but no more than a level lasts.
        width = int(np.clip(2 * steps, 30, 600)) | 1
        expected = rows.expected(_local_levels(rows.levels, width))
        spread = Spread.fit(rows.scaled - expected, expected, rows.turns, steps)
        return cls(width, spread, rows.times[-width:], rows.levels[-width:])

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Gauge":
        """Rebuild it from plain data."""
        return cls(**state | {"spread": Spread(**state["spread"])})

    def scores(
        self, season: Season, moments: Moments, values: Array, explained: Array
    ) -> Array:
        """Return a score for each row, which is about standard normal if it is ordinary."""
        rows = _Rows(season, moments, values, explained)
        scores = np.where(np.isnan(values + explained), np.nan, 0.0)
        # Rows on the wrong side of zero are as far as can be told.
        scores[rows.is_impossible] = np.where(
            values[rows.is_impossible] > 0, _MOST, -_MOST
        )
        if not len(rows.order):
            return scores
        gap = (rows.times[0] - self.last_times[-1]) / season.noise_step
        is_joined = 0 < gap < self.width or len(rows.order) < self.width // 2
        before = self.last_levels[: self.width * is_joined]
        levels = _local_levels(np.append(before, rows.levels), self.width)
        expected = rows.expected(levels[len(before) :])
        sizes = self.spread.sizes(expected, rows.turns)
        found = (rows.scaled - expected) / sizes
        if season.support in ("counts", "yes or no") and not season.is_multiplicative:
            unit, counts = season.noise_level, values[rows.order]
            means = np.maximum(expected * unit, min(season.level / 20, 0.5))
            found = _of_counts(
                counts, means, (sizes * unit) ** 2, found, season.support
            )
        scores[rows.order] = np.clip(found, -_MOST, _MOST)
        return scores


def scores_by(
    gauge: Gauge | None,
    season: Season,
    moments: Moments,
    values: Array,
    explained: Array,
) -> Array:
    """Score some rows. Where nothing could be measured, none stands out."""
    if gauge is None:
        return np.where(np.isnan(values), np.nan, 0.0)
    return gauge.scores(season, moments, values, explained)


class _Rows:
    """The usable rows in time order, in logs or else in units of the noise."""

    def __init__(
        self, season: Season, moments: Moments, values: Array, explained: Array
    ) -> None:
        season, is_closed = season.following(values, moments), season.is_closed(moments)
        is_known = ~np.isnan(values + explained)
        is_usable = (
            is_known & ~is_closed & (values > 0 if season.is_multiplicative else True)
        )
        self.is_impossible = is_known & ~is_usable & ~(is_closed & (values == 0))
        rows = np.flatnonzero(is_usable)
        self.order = rows = rows[np.argsort(moments.times[rows], kind="stable")]
        moments, unit = season.slotted(moments[rows]), season.noise_level or 1.0
        self.times = times = moments.times
        known = (
            season.values_at(moments) + explained[rows] + season.drift.values_at(times)
        )
        for start, end, size in season.breaks:
            known += size * (times >= start) * np.isnan(end)
        self.scaled = values[rows] / unit
        if season.is_multiplicative:
            self.scaled, unit = np.log(values[rows]), 1.0
        self.levels = self.scaled - known / unit
        shortest = min(season.cycles, key=lambda cycle: cycle.period, default=None)
        self.turns = shortest.turns_at(moments) if shortest else 0 * times

    def expected(self, levels: Array) -> Array:
        return np.asarray(self.scaled - self.levels + levels)


def _local_levels(values: Array, width: int) -> Array:
    """Return the mean of each row's neighbours, with the wild ones pulled in."""
    width = min(width, 2 * len(values) - 1)
    hop = 1 + width // 32  # Every so many rows serve for the medians.
    middles = median_filter(values[::hop], width // hop | 1, mode="mirror")
    middles = middles.repeat(hop)[: len(values)]
    distances = values - middles
    reach = 3 * np.quantile(np.abs(distances), 0.95) or np.inf
    tamed = middles + np.clip(distances, -reach, reach)
    sums, counts = width * uniform_filter1d(
        [tamed, np.ones(len(tamed))], width, mode="constant"
    )
    return np.asarray((sums - tamed) / np.maximum(counts - 1, 1))


def _of_counts(
    counts: Array, means: Array, variances: Array, plain: Array, support: str
) -> Array:
    """Return Dunn and Smyth's quantile residuals, at the middle of each count's step."""
    if support == "yes or no":
        means = np.clip(means, 0.005, 0.995)
        chances = np.where(counts > 0, 1 - means / 2, (1 - means) / 2)
        return np.where(np.isin(counts, (0, 1)), special.ndtri(chances), plain)
    excess = np.maximum(variances / means, 1.001)
    law = stats.nbinom(means / (excess - 1), 1 / excess)
    half = law.pmf(counts) / 2
    below, above = law.cdf(counts - 1) + half, law.sf(counts) + half
    found = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    # Whole numbers that vary far less than counts do are measurements.
    is_count = (2 * variances > means - 1) & (counts >= 0) & (counts % 1 == 0)
    return np.where(is_count & np.isfinite(found), found, plain)
