"""The cycle test's statistic: the best score of any period or calendar effect."""

import copy
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..._permutation.null import Null, threshold_of
from ..._permutation.significance import NEVER
from ..._utils.numerics import MAX_SHOWN, Array
from ..terms.harmonics import Harmonics
from ..terms.solver import Columns, Fit
from .scan import SCORE_OFFSET, Scaling, Scan, normal_cover

EFFECT_SHARE = 0.15  # A budget of alpha: an effect's share, beside the cycles' whole.


class CycleStatistic:
    """The best score of any period, or of any group of an effect's columns.

    A group of k whitened, orthonormal columns explains a sum of squares that is scored
    like a sum of k / 2 powers.

    Attributes
    ----------
    cycle_scores : those of the scan's rows, for the fit's own residual.
    effect_scores : the best of each effect.
    """

    def __init__(self, scan: Scan, effects: list[Columns], fit: Fit) -> None:
        self._scan, self.fit, self.values = scan, fit, fit.values_to_permute
        self.length, self.workspace = scan.length, scan.workspace
        self.tie_tolerance = scan.tie_tolerance
        self.cycle_scores = scan.observed(fit)
        self.effect_scores: dict[Columns, float] = {}
        groups = [(e, axes) for e in effects for axes in tested_axes(e, fit)]
        if not groups:
            return
        owners, sizes = [e for e, _ in groups], np.array([len(a) for _, a in groups])
        counts = Counter(owners)
        weights = [EFFECT_SHARE / counts[effect] for effect in owners]
        n = len(self.values)
        self._axes = np.vstack([axes for _, axes in groups])
        self._starts = np.cumsum(sizes) - sizes
        self._scaling, self._sorts = Scaling.of(sizes / 2, np.array(weights), n)
        values = self.values * np.sqrt(fit.n_free / fit.noise_model.n_free)
        for effect, [score] in zip(owners, self._scores(values[:, None]), strict=True):
            self.effect_scores[effect] = max(
                score, self.effect_scores.get(effect, -np.inf)
            )

    @property
    def best_cycle_score(self) -> float:
        """The best score of any period; minus infinity if all are known."""
        return float(self.cycle_scores.max(initial=-np.inf))

    @property
    def observed(self) -> float:
        """The statistic of the fit's own residual."""
        return float(max([self.best_cycle_score, *self.effect_scores.values()]))

    def with_cycle_scores(self, scores: Array) -> "CycleStatistic":
        """Return the statistic with other observed scores, and the same draws."""
        changed = copy.copy(self)
        changed.cycle_scores = scores
        return changed

    def judged(self) -> "CycleStatistic":
        """Return the statistic with each power judged as the permutation test does."""
        return self.with_cycle_scores(self._scan.observed(self.fit, is_judged=True))

    def maxima(self, block: Array) -> Array:
        """Return the statistic of each standardized column."""
        maxima = self._scan.maxima(block)
        if self.effect_scores:
            np.maximum(maxima, self._scores(block).max(axis=0), out=maxima)
        return maxima

    @property
    def is_beyond_shuffles(self) -> bool:
        """Whether thousands of them are sure to fall short of it."""
        return self.tail_bound < NEVER**2

    @property
    def tail_bound(self) -> float:
        """A bound on the share of all shuffles that reach the observed statistic."""
        cover = normal_cover(self.values)
        bound = self._scan.tail_bound(self.observed, cover)
        if self.effect_scores:
            bound += self._scaling.tail_bound(self.observed, cover)
        return bound

    def _scores(self, block: Array) -> Array:
        sums = np.add.reduceat((self._axes @ block) ** 2, self._starts) * len(block) / 2
        scaling, sorts = self._scaling, self._sorts[:, None]
        return np.asarray(scaling.offsets[sorts] + scaling.slopes[sorts] * sums)


def tested_axes(effect: Columns, fit: Fit) -> list[Array]:
    """Return orthonormal rows for each tested group that leaves room for noise."""
    noise_model, found = fit.noise_model, []
    columns, starts = effect.tested
    whitened = noise_model.weighed(noise_model.innovations(columns))
    whitened -= whitened.mean(axis=1, keepdims=True)
    if len(starts) == len(whitened):  # Each is a group of its own.
        sizes = np.linalg.norm(whitened, axis=1)
        return list((whitened[sizes > 1e-4] / sizes[sizes > 1e-4, None])[:, None])
    for rows in np.split(whitened, starts[1:]):
        energies, turned = np.linalg.eigh(rows @ rows.T)
        is_kept = energies > 1e-9 * max(energies[-1], 1)
        if 0 < is_kept.sum() <= fit.n_free / 4:
            found.append((turned[:, is_kept] / np.sqrt(energies[is_kept])).T @ rows)
    return found


@dataclass(frozen=True)
class Evidence:
    """The best score in each sliver of the axis of periods, ascending.

    Attributes
    ----------
    threshold : the score that was needed.
    removed : the periods that had been taken out before.
    """

    periods: Array
    scores: Array
    threshold: float
    removed: Array

    @classmethod
    def from_test(cls, periods: Array, scores: Array, fit: Fit) -> "Evidence":
        """Summarize one test, but for its threshold."""
        known, places = fit.terms_of(Harmonics), np.log(periods / periods.min())
        slivers = np.rint(places / (places.max() or 1) * MAX_SHOWN).astype(np.intp)
        best = np.full(MAX_SHOWN + 1, -np.inf)
        np.maximum.at(best, slivers, scores)
        rows = np.flatnonzero((scores == best[slivers]) & np.isfinite(scores))
        rows = rows[np.unique(slivers[rows], return_index=True)[1]]
        removed = np.array([term.block.candidate.period for term in known])
        return cls(periods[rows], scores[rows] - SCORE_OFFSET, np.inf, removed)

    def judged(self, null: Null, alpha: float) -> "Evidence":
        """Add the threshold: that of normal noise, if few draws were needed."""
        if alpha * (len(null.draws) + 1) < 1:
            return replace(self, threshold=-float(np.log(alpha)))
        return replace(self, threshold=threshold_of(null.draws, alpha) - SCORE_OFFSET)
