"""The noise model: a trend T b with free coefficients, and noise of covariance s² V.

V is chosen by Akaike's criterion on the restricted likelihood (REML),

    (n - p) log(r' inv(V) r) + log det(V) + log det(T' inv(V) T) + 2 k,

where r is the residual of generalized least squares, p the number of the trend's terms
and k that of V's parameters. Outliers are pulled in to four standard deviations of what
their neighbours predict.

References
----------
Patterson and Thompson (1971), "Recovery of inter-block information when block sizes are
    unequal", Biometrika 58.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy.ndimage import minimum_filter1d

from .._utils.numerics import MAX_ROUNDS, PARAMETER_COST, TINY, Array
from .family import (
    ROUNDING,
    Factors,
    Family,
    best_start,
    factorize,
    plain_family,
    refine,
    scaled_innovations,
)
from .local import excess_noise
from .whitening import TimeGrid

_ROWS_TO_START = 4096  # A budget: they bound the work of a search.

OUTLYING = 4.0  # Tuned, in standard deviations: normal noise passes it once in 16,000.
_RARE = 0.02  # Tuned: anything commoner is part of the series, as spikes of counts are.
# Budgets: pulling in stops once no value is beyond its limit by this share of itself,
_NEARLY_WITHIN = 0.25
# and refitting once the outliers have moved by this share of the sum of squares.
_SETTLED = 0.01
_TEETH_APART = 16  # A budget, in rows: each comb costs two passes over the series.
_NEAR = 9  # A bound, in rows: a window within which one row's pulse is felt.
_WANDERING = 0.5  # A convention: a1 + a2 at which half of a level lasts one more step.


AnyNoiseModel = TypeVar("AnyNoiseModel", bound="NoiseModel")


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Noise of one shape, about a trend whose coefficients are free.

    Attributes
    ----------
    trend : the trend's terms, one in each row.
    point : the shape's place in its `family`.
    """

    time_grid: TimeGrid
    trend: Array
    family: Family
    point: Array

    @classmethod
    def white(cls, time_grid: TimeGrid, trend: Array) -> "NoiseModel":
        """Return the noise model to start from."""
        family = plain_family(
            time_grid.n_steps, has_errors=time_grid.variances is not None
        )
        return cls(time_grid, trend, family, np.zeros(4))

    @property
    def shape(self) -> Array:
        """The coefficients of the noise."""
        shape: Array = self.family.shapes(self.point[None])[0]
        return shape

    @property
    def wanders(self) -> bool:
        """Whether the noise has a memory of more than a step or two."""
        return bool(self.shape[:2].sum() > _WANDERING)

    @property
    def is_too_rough(self) -> bool:
        """Whether it is as smooth as it can be, so the noise may be smoother still."""
        return bool(self.point[2] >= self.family.highest[2])

    @property
    def log_determinant(self) -> float:
        """The log determinant of the noise's covariance matrix."""
        return float(self._factors.noise.log_determinants[0])

    @property
    def n_free(self) -> int:
        """The degrees of freedom that the trend leaves."""
        return len(self.time_grid) - len(self.trend)

    def whiten(self, series: Array) -> Array:
        """Return the noise's prediction errors, for series with time last."""
        if series.ndim == 1:
            return self._factors.noise.whiten_one(series)
        rows = series.reshape(-1, series.shape[-1])
        return self._factors.noise.whiten(rows).reshape(series.shape)

    def innovations(self, series: Array) -> Array:
        """Whiten, and take out the trend that fits best."""
        return self.detrended(self.whiten(series))

    def detrended(self, errors: Array) -> Array:
        """Take the trend out of whitened series, in place."""
        basis = self._factors.bases[0]
        errors -= errors.dot(basis.T).dot(basis)
        return errors

    def weighed(self, innovations: Array) -> Array:
        """Let rows count for less if they are abnormal, or their errors are large.

        Other noisy rows count in full, since they may hold an effect yet to be found.
        """
        if self.time_grid.oddness is not None:
            innovations = innovations / self.time_grid.oddness
        if self.time_grid.variances is None:
            return innovations
        return np.asarray(innovations / self._factors.noise.deviations[0])

    def excess_noise(self, innovations: Array) -> Array | None:
        """Return how many times the noise exceeds its own, from frequency 0 up."""
        return excess_noise(innovations, self.time_grid)

    @cached_property
    def row_precisions(self) -> Array:
        """The diagonal of the inverse covariance Q, roughly.

        Q is nearly banded. So Q times a comb of unit pulses has, at each of the comb's
        teeth, about the diagonal's value there.
        """
        n, scales = len(self.time_grid), self.time_grid.scales
        rows, sizes = np.arange(n), 1.0 if scales is None else scales
        if self.time_grid.is_plain:  # A middling row stands for them all.
            pulse = self.whiten((rows == n // 2).astype(float)) * sizes
            unscaled = np.array([pulse @ pulse])
        else:
            diagonal = np.zeros(n)
            for first in range(_TEETH_APART):
                comb = (rows % _TEETH_APART == first).astype(float)
                diagonal += self.transpose(self.whiten(comb) * sizes**2) * comb
            # Teeth may cancel, but a row has at least the precision given its past.
            unscaled = np.maximum(diagonal, self._factors.noise.deviations[0] ** -2)
        if scales is None:
            return unscaled
        # Too high is safe, where too low would push an outlier past its neighbours.
        least_scales = np.minimum(minimum_filter1d(scales, _NEAR), 1)
        return np.asarray(unscaled / least_scales**2)

    def trend_coefficients(self, series: Array) -> Array:
        """Return the coefficients of the trend that fits a series best."""
        terms = self.whiten(self.trend).T
        return np.linalg.lstsq(terms, self.whiten(series), rcond=None)[0]

    def transpose(self, innovations: Array) -> Array:
        """Turn a series' innovations into the series times the inverse covariance."""
        if innovations.ndim == 1:
            return self._factors.noise.transpose_one(innovations)
        rows = innovations.reshape(-1, 1, innovations.shape[-1])
        return self._factors.noise.transpose(rows).reshape(innovations.shape)

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids. The less, the more noise."""
        probes, logs = self._factors.probed
        turns = frequencies * self.time_grid.step
        folded = np.abs(turns - np.rint(turns))  # Their aliases below Nyquist.
        return np.asarray(np.exp(np.interp(np.log(folded + TINY), probes, logs)))

    def deviance(self, energy: float) -> float:
        """Return Akaike's criterion, given the sum of the squared innovations."""
        fit = self.n_free * math.log(energy / self.n_free + ROUNDING)
        log_determinant = self._factors.log_determinants[0]
        return float(
            fit + log_determinant + PARAMETER_COST * np.count_nonzero(self.point)
        )

    def fitted_to(
        self: AnyNoiseModel,
        series: Array,
        family: Family | None = None,
        to_beat: float = np.inf,
    ) -> AnyNoiseModel:
        """Return the shape that suits a series best: by default, in the same family.

        The search may give up where it cannot reach the deviance `to_beat`.
        """
        family = family or self.family
        errors = partial(scaled_innovations, family, self.time_grid, self.trend, series)
        start, cost = self._start(family, series)
        if family is self.family:
            own = self.innovations(series)
            if self.deviance(float(own.dot(own))) < cost:
                start = self.point
        behind = max(cost - to_beat, 0)
        refined = refine(family, start, errors, len(series), behind=behind)
        if family is self.family and np.array_equal(refined, self.point):
            return self
        return replace(self, family=family, point=refined)

    def _start(self, family: Family, series: Array) -> tuple[Array, float]:
        """Return the best of a family's starts, and its deviance.

        In a long series, the first rows choose a few starts for the whole to judge.
        """
        starts = family.starts
        if len(series) > _ROWS_TO_START:
            head = slice(_ROWS_TO_START)
            time_grid, level = self.time_grid.head(_ROWS_TO_START), self.trend[:1, head]
            errors = scaled_innovations(family, time_grid, level, series[head], starts)
            best, _ = best_start(starts, errors, _ROWS_TO_START - 1)
            # The head can show neither a very long memory nor a very faint walk.
            long_memory = np.append(family.highest[0], best[1:])
            faint_walk = np.array([family.highest[0], 0, 0, family.highest[3]])
            starts = np.array([best, long_memory, faint_walk, starts[-1]])
        errors = scaled_innovations(family, self.time_grid, self.trend, series, starts)
        return best_start(starts, errors, self.n_free)

    @cached_property
    def _factors(self) -> Factors:
        return factorize(self.family, self.point[None], self.time_grid, self.trend)


def outlying_parts(
    noise_model: NoiseModel,
    series: Array,
    resolution: float,
    *,
    drops_gross: bool = False,
) -> Array:
    """Return how far each value lies beyond the limit of what its neighbours predict.

    What stays within the limit can still count as evidence, should an outlier recur.
    With `drops_gross`, nothing stays of one that is twice the limit. The limit is
    wider by twice the `resolution` of whole numbers, since a rare count is no outlier.

    With Q the inverse covariance, (Q x)[t] / Q[t, t] is how far x[t] lies from what all
    the other rows predict, and that has variance 1 / Q[t, t].
    """
    parts, precision = np.zeros(len(series)), noise_model.row_precisions
    errors = noise_model.innovations(series)
    root = np.sqrt(precision)
    for _ in range(MAX_ROUNDS):
        weighed = noise_model.transpose(errors)
        shares = _shares_beyond_limit(np.abs(weighed) / root, 2 * resolution * root)
        if not np.count_nonzero(shares):
            break
        if drops_gross:
            shares[shares > 1 / 2] = 1  # Half of it is beyond: it is twice the limit.
        moves = shares * weighed / precision
        change = noise_model.innovations(moves)
        # The precisions are rough, so go no further than fits best.
        step = min(moves @ weighed / (change @ change), 1)
        parts, errors = parts + step * moves, errors - step * change
        if shares.max() < _NEARLY_WITHIN:
            break
    return parts


def _shares_beyond_limit(sizes: Array, slack: Array) -> Array:
    """Return the share of each size that is beyond `OUTLYING` trimmed deviations.

    Only a local maximum counts, since an outlier makes its neighbours look wrong too.
    """
    n = len(sizes)
    n_common = n - max(int(_RARE * n), 3)  # An outlier disturbs both its neighbours.
    common = np.partition(sizes, n_common)[:n_common]
    # Normal noise would lose about this share of its variance with those rows.
    kept = (n_common / n) ** 5
    limit = OUTLYING * (common.dot(common) / n_common / kept) ** 0.5 + slack
    if not np.count_nonzero(sizes > limit):
        return np.zeros(n)
    padded = np.concatenate([[0.0], sizes, [0.0]])
    is_outlier = (sizes > limit) & (sizes >= np.maximum(padded[:-2], padded[2:]))
    return np.where(is_outlier, 1 - limit / (sizes + TINY), 0.0)


def without_outliers(
    noise_model: NoiseModel, series: Array, resolution: float
) -> tuple[NoiseModel, Array]:
    """Fit the noise model, pulling in the values that would distort it."""
    noise_model, before = noise_model.fitted_to(series), np.zeros(len(series))
    for _ in range(MAX_ROUNDS):
        parts = outlying_parts(noise_model, series, resolution)
        if not parts.any():
            break
        moved = np.sum(noise_model.whiten(parts - before) ** 2)
        if moved <= _SETTLED * np.sum(noise_model.innovations(series - before) ** 2):
            break
        noise_model, before = noise_model.fitted_to(series - parts), parts
    return noise_model, series - parts
