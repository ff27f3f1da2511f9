"""The cycle test's statistic: the best sum of harmonics over all periods.

Each row of one sparse matrix sums the periodogram over the first few harmonics of one
period. Rows are scaled to compare: a score is about minus the log of the row's p-value
in normal noise, once its share of alpha is allowed for. The scaling only spreads the
power. The p-value comes from permuting, whatever the noise.
"""

from itertools import combinations

import numpy as np
from scipy import sparse, special

from ..arrays import Array
from ..background.bumps import local_levels
from ..spectrum.intensity import Spectrum, column_maxima
from .candidates import Candidate, Search
from .fit import Fit, Term

_FEW_HARMONICS = (1, 2, 4)
_MAX_WHOLE = 400  # Steps. Longer periods are found by their first harmonics.
_LONG = (2**12, 2**18)  # Slots. Past each, power is ample and the grid is halved.
# Scores are linear in the sums, and exact at these two p-values.
_ANCHORS = (0.05, 0.005)
# The engine takes statistics to be positive.
SCORE_OFFSET = 20.0


class Scan:
    """Scores every period of a search, for many series at once."""

    tie_tolerance = 1e-5

    def __init__(self, search: Search) -> None:
        sampling = search.sampling
        self._search = search
        oversample = 4 >> sum(sampling.n_slots > length for length in _LONG)
        self.spectrum = Spectrum(
            sampling, (0, search.highest_cycles), oversample, is_padded=True
        )
        self.length, self.workspace = self.spectrum.length, self.spectrum.workspace
        self._spacing = float(self.spectrum.frequencies[0])
        self._n_bins = len(self.spectrum.cycles)
        self.exact = list(search.listed)
        if search.is_open:
            longest = min(int(search.longest / search.step + 1e-9), _MAX_WHOLE)
            wholes = map(search.whole, range(1, longest + 1))
            self.exact += [
                c for c in wholes if search.holds(c.period) and c.name is None
            ]
        parts = [self._exact_rows()]
        if search.is_open:
            parts += map(self._free_rows, _FEW_HARMONICS)
        bins, counts, self.periods, weights, self._owners = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._scale(bins, counts, weights)

    def observed(self, fit: Fit) -> Array:
        """Score each row for what a fit leaves; minus infinity where it is known.

        Each correction lowers the scores from those that `maxima` would give.
        """
        powers = self.spectrum.of(fit.values_to_permute) ** 2
        # What was fitted took its share of the noise, so the rest looks too strong.
        powers *= fit.n_free / fit.background.n_free
        powers /= local_levels(powers, 1 / self.spectrum.cycles[0])
        sidebands = self._sidebands(fit.terms)
        powers[sidebands] = np.minimum(powers[sidebands], 1)
        scores = self._scores(powers[:, None])[:, 0]
        for term in fit.terms:
            scores[self._echoes(term)] = -np.inf
        return scores

    def maxima(self, block: Array) -> Array:
        """Return the statistic of each standardized column."""
        powers = self.spectrum.intensities(block)
        return column_maxima(self._scores(np.square(powers, out=powers)))

    def leaders(self, scores: Array, margin: float = 0.0) -> list[Candidate]:
        """Return the best listed, whole and free period, if within reach of the top."""
        kinds = np.where(self._owners < 0, 2, self._owners >= len(self._search.listed))
        groups = (np.flatnonzero(kinds == kind) for kind in range(3))
        rows = [group[np.argmax(scores[group])] for group in groups if len(group)]
        lowest = scores.max() - margin
        return [self._candidate(row) for row in rows if scores[row] >= lowest]

    def _echoes(self, term: Term) -> Array:
        """Mark the rows that cannot be told from a known cycle's harmonics."""
        period, search = term.basis.candidate.period, self._search
        if not search.is_open:
            return np.asarray(self.periods == period)
        multiples = np.clip(np.rint(period / self.periods), 1, len(term.is_own))
        distances = np.abs(1 / self.periods - multiples / period)
        # The week is no echo of the year, though it lies beside the 52nd harmonic.
        is_listed = (self._owners >= 0) & (self._owners < len(search.listed))
        reach = np.where(is_listed & (multiples > 1), 1e-6, 0.5)
        return np.asarray(distances * search.sampling.duration < reach)

    def _sidebands(self, terms: list[Term]) -> Array:
        """Mark where two cycles interact: a holiday counts for less on a Sunday."""
        is_near = np.zeros(self._n_bins, dtype=bool)
        reach = round(0.5 / self.spectrum.cycles[0])
        lines = [term.basis.frequencies[term.is_firm][:_MAX_WHOLE] for term in terms]
        for one, other in combinations(lines if self._search.is_open else [], 2):
            modes = np.abs(np.add.outer(one, [other, -other]).ravel()) / self._spacing
            if self._search.sampling.slots is not None:
                modes = np.minimum(modes, np.abs(2 * self._n_bins - modes))
            is_near[
                self._nearest(np.add.outer(modes, np.arange(-reach, reach + 1)))
            ] = True
        return is_near

    def _scores(self, powers: Array) -> Array:
        scores: Array = self._matrix @ powers
        scores += self._offsets[:, None]
        return scores

    def _candidate(self, row: int) -> Candidate:
        if self._owners[row] < 0:
            return self._search.free(float(self.periods[row]))
        candidate: Candidate = self.exact[self._owners[row]]
        return candidate

    def _exact_rows(self) -> tuple[Array, ...]:
        rows = []
        for owner, candidate in enumerate(self.exact):
            most = self._search.n_harmonics(candidate)
            counts = [count for count in _FEW_HARMONICS if count < most]
            # Half for all the harmonics together, and half for the first few.
            share = candidate.weight / (2 if counts else 1)
            rows.append((most, candidate.period, share, owner))
            rows += [(c, candidate.period, share / len(counts), owner) for c in counts]
        sizes, periods, weights, owners = np.reshape(rows, (-1, 4)).T
        sizes = sizes.astype(np.int32)
        harmonics = (
            1 + np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        )
        bins = self._nearest(harmonics / np.repeat(periods, sizes) / self._spacing)
        return bins, sizes, periods, weights, owners.astype(np.int32)

    def _free_rows(self, count: int) -> tuple[Array, ...]:
        """Let the highest of `count` harmonics visit every bin."""
        search = self._search
        tops = np.arange(1, self._n_bins + 1)
        periods = count / (tops * self._spacing)
        is_held = (periods >= search.shortest) & (periods <= search.longest)
        if 4 * count > len(search.sampling):
            is_held[:] = False
        tops, periods = tops[is_held], periods[is_held]
        bins = self._nearest(np.outer(tops, np.arange(1, count + 1) / count).ravel())
        # Neighbours overlap, so that a Fourier bin holds about two separate chances.
        weight = search.free(1).weight / (
            2 * search.sampling.duration * len(_FEW_HARMONICS)
        )
        n = len(tops)
        return (
            bins,
            np.full(n, count, np.int32),
            periods,
            np.full(n, weight),
            np.full(n, -1, np.int32),
        )

    def _nearest(self, modes: Array) -> Array:
        bins: Array = np.clip(np.rint(modes), 1, self._n_bins).astype(np.int32) - 1
        return bins

    def _scale(self, bins: Array, counts: Array, weights: Array) -> None:
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        # The ordinate at the Nyquist frequency has one degree of freedom, not two.
        is_even = self._search.sampling.slots is not None
        shares = np.where(is_even & (bins == self._n_bins - 1), 0.5, 1).astype(
            np.float32
        )
        sizes = counts - 1 + shares[starts[1:] - 1]
        distinct, which = np.unique(sizes + 1j * weights, return_inverse=True)
        half = (len(self._search.sampling) - 1) / 2
        low, high = (
            half
            * (
                1
                - special.betaincinv(
                    half - distinct.real, distinct.real, level * distinct.imag
                )
            )
            for level in _ANCHORS
        )
        slopes = np.log(_ANCHORS[0] / _ANCHORS[1]) / (high - low)
        offsets = SCORE_OFFSET - np.log(_ANCHORS[0]) - slopes * low
        self._offsets = offsets[which].astype(np.float32)
        shares *= np.repeat(slopes[which].astype(np.float32), counts)
        self._matrix = sparse.csr_array(
            (shares, bins, starts), shape=(len(counts), self._n_bins)
        )
