"""The cycle test's statistic: the best sum of harmonics over all periods.

Each row of one sparse matrix sums the periodogram over the first few harmonics of one
period. Permuting gives the null, whatever the noise.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..background.neighbours import Neighbours
from ..spectrum.intensity import Spectrum, column_maxima
from .candidates import Candidate, Search
from .fit import Fit
from .harmonics import Harmonics
from .scores import Scaling

_FEW_HARMONICS = (1, 2, 4)
_MAX_WHOLE = 400  # Steps. Longer periods are found by their first harmonics.
_LONG = (2**12, 2**18)  # Slots. Past each, power is ample and the grid is halved.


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
        # Sparse times show one line at many frequencies, and a sum would count each.
        is_aliased = search.is_sparse and sampling.slots is None
        self._free_counts = _FEW_HARMONICS[:1] if is_aliased else _FEW_HARMONICS
        self.exact = list(search.listed)
        if search.is_open:
            longest = min(int(search.longest / search.step + 1e-9), _MAX_WHOLE)
            wholes = map(search.whole, range(1, longest + 1))
            self.exact += [
                c for c in wholes if search.holds(c.period) and c.name is None
            ]
        parts = [self._exact_rows()]
        if search.is_open:
            parts += map(self._free_rows, self._free_counts)
        bins, counts, self.periods, weights, self._owners = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._scale(bins, counts, weights)

    def observed(self, fit: Fit) -> Array:
        """Score each row for what a fit leaves; minus infinity where it is known."""
        powers = self.spectrum.of(fit.values_to_permute) ** 2
        # What was fitted took its share of the noise, so the rest looks too strong.
        powers *= fit.n_free / fit.background.n_free
        if not self._search.is_sparse:
            neighbours = Neighbours.of(powers, 1 / self.spectrum.cycles[0])
            powers = neighbours.standardize(powers) if neighbours else powers
        scores = self._scores(powers[:, None])[:, 0]
        for term in fit.terms_of(Harmonics):
            scores[self._echoes(term.block)] = -np.inf
        return scores

    def tail_bound(self, score: float, variance: float) -> float:
        """Bound the chance of a score in normal noise of some variance."""
        sampling = self._search.sampling
        # At worst a sum's ordinates are all one. On a lattice they overlap far less.
        overlap = 2 * np.ceil(self._scaling.sizes)
        if sampling.slots is not None:
            overlap = np.minimum(overlap, 1.5 * sampling.n_slots / len(sampling))
        return self._scaling.tail_bound(score, variance * overlap)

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

    def _echoes(self, cycle: Harmonics) -> Array:
        """Mark the rows that cannot be told from a known cycle's harmonics."""
        period, search = cycle.candidate.period, self._search
        if not search.is_open:
            return np.asarray(self.periods == period)
        multiples = np.clip(np.rint(period / self.periods), 1, len(cycle.numbers))
        distances = np.abs(1 / self.periods - multiples / period)
        # The week is no echo of the year, though it lies beside the 52nd harmonic.
        is_listed = (self._owners >= 0) & (self._owners < len(search.listed))
        reach = np.where(is_listed & (multiples > 1), 1e-6, 0.5)
        return np.asarray(distances * search.sampling.duration < reach)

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
            2 * search.sampling.duration * len(self._free_counts)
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
        self._scaling, sorts = Scaling.of(sizes, weights, len(self._search.sampling))
        self._offsets = self._scaling.offsets[sorts].astype(np.float32)
        shares *= np.repeat(self._scaling.slopes[sorts].astype(np.float32), counts)
        self._matrix = sparse.csr_array(
            (shares, bins, starts), shape=(len(counts), self._n_bins)
        )
