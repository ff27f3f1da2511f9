"""The harmonic-sum periodogram: for each period P, the sum of I(h / P)² over h <= H.

Each row of one sparse matrix makes one such sum, of the whitened residual. Sums of
different sizes are put on one scale: a score is about -log(p / w), where p is the sum's
p-value in normal noise and w the period's prior probability. The scale only shares out
the power. The test's own p-value comes from permuting, whatever the noise.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy import sparse, special, stats
from scipy.ndimage import uniform_filter1d

from ..._noise.local import Neighbours, lobes_gain, whole_bins
from ..._noise.model import NoiseModel
from ..._noise.peaks import noise_spectrum
from ..._noise.slow import SLOW, slow_powers
from ..._permutation.intensity import Spectrum, column_maxima
from ..._utils.numerics import CACHE_SIZE, DECISIVE, ENOUGH_ROWS, Array, standardize
from ..terms.harmonics import Harmonics, tail_size
from ..terms.prior import Candidate, PeriodPrior
from ..terms.solver import Fit
from ..terms.state import SearchSpace

# Facts: the usual alphas. Scores are linear in the sums, and exact at these two.
_ANCHORS = (0.05, 0.005)
SCORE_OFFSET = 20.0  # A bound: the engine takes statistics to be positive.
CLEAR_SCORE = SCORE_OFFSET + DECISIVE / 2

_TOWERS = 0.3  # A budget: the share of the variance from which a slow line is refitted.
_REPEATED = 1.5  # A bound, in cycles per record: a slower line is the trend.
_LOPSIDED = 5.0  # Tuned: as if all the noise were in a fifth of a cycle.
# Tuned: the spread of a sum grows as the root of the noise's unevenness, and its far
# tail in proportion to it. This power lies between.
_TEMPERING = 2 / 3
_FOLDS = 16  # A budget: so many times the fitted harmonics are allowed to fold back.
_POINTS_IN_A_ROW = 30  # A budget: few rows leave little power to spare on the grid.
_OVERLAP = 1.5  # A bound on how far the ordinates of a sum overlap, on a full grid.
_TALL = 2.0  # A budget: a lower power, whose p-value is over 0.13, is left as it is.
_MIN_ORDINATES, _MAX_ORDINATES = 4, 2048  # Budgets: of a periodogram that is modelled.
_MAX_WHOLE = 400  # A budget, in steps: longer periods show by their first harmonics.
# Budgets, in grid points: past each, power is ample and the grid is halved.
_LONG = (2**12, 2**18)


@dataclass(frozen=True)
class Scaling:
    """For each sort of sum: its number of powers, how many there are, and its line."""

    sizes: Array
    counts: Array
    slopes: Array
    offsets: Array

    @classmethod
    def of(
        cls, sizes: Array, weights: Array, n_rows: int, n_pooled: float = 1.0
    ) -> tuple["Scaling", Array]:
        """Scale sums that have some shares of alpha. Also return each one's sort.

        In normal noise, a sum's share of all the power has a beta distribution. A
        straight line maps two of its quantiles to -log(p / w). Each power may be a
        mean over `n_pooled` independent series.
        """
        # A complex number holds the pair, which `unique` could not sort as quickly.
        distinct, which, counts = np.unique(
            sizes + 1j * weights, return_inverse=True, return_counts=True
        )
        half, sizes = (n_rows - 1) / 2, distinct.real
        levels = np.outer(_ANCHORS, distinct.imag)
        # Not `special.betaincinv`: in SciPy 1.10 it is silently wrong for many rows.
        low, high = half * stats.beta.isf(
            levels, n_pooled * sizes, n_pooled * (half - sizes)
        )
        slopes = np.log(_ANCHORS[0] / _ANCHORS[1]) / (high - low)
        offsets = SCORE_OFFSET - np.log(_ANCHORS[0]) - slopes * low
        return cls(sizes, counts, slopes, offsets), which

    def tail_bound(
        self, score: float, variance: float, overlap: Array | float = 1.0
    ) -> float:
        """Bound the chance of a score by Chernoff's inequality, in normal noise.

        At worst, a sum's powers are copies of `overlap` times fewer independent ones.
        """
        needed = (score - self.offsets) / (self.slopes * variance * self.sizes)
        needed = np.maximum(needed, 1)
        rates = self.sizes / overlap * (needed - 1 - np.log(needed))
        return float(self.counts @ np.exp(-rates))


def normal_cover(values: Array) -> float:
    """Return the variance of a normal sample that is more spread than these values.

    Their shuffles are then averages of such samples, so by Jensen's inequality
    Chernoff's bound for normal noise holds for them too. The values are standardized.
    """
    n = len(values)
    # Blom's approximation of the expected order statistics.
    expected = special.ndtri((np.arange(1, n) - 0.375) / (n + 0.25))
    return float(n * np.max(np.cumsum(np.sort(values)[:-1]) / np.cumsum(expected)) ** 2)


AnyScan = TypeVar("AnyScan", bound="Scan")


class Scan:
    """Scores every period of a search, for many series at once.

    Each *row* is a period and a number of harmonics. The rows of the exact periods come
    first, listed and then whole, and those of the free periods follow.

    Attributes
    ----------
    periods : that of each row.
    exact : the listed and the whole periods.
    """

    tie_tolerance = 1e-5
    _counts: tuple[int, ...] = (1, 2, 4)
    _matrix: sparse.csr_array

    def __init__(self, prior: PeriodPrior, n_pooled: float = 1.0) -> None:
        sampling = prior.sampling
        self._prior, self._n_pooled = prior, n_pooled
        size = min(2 * prior.highest_cycles, _POINTS_IN_A_ROW * len(sampling))
        oversample = 4
        for length in _LONG:
            if size > length:
                oversample //= 2
        self.spectrum = Spectrum(
            sampling, (0, prior.highest_cycles), oversample, is_padded=True
        )
        self.length, self.workspace = self.spectrum.length, self.spectrum.workspace
        # The sparse product is slow in narrow blocks.
        if self.length > CACHE_SIZE // 4:
            self.length //= 2
        self._spacing = float(self.spectrum.frequencies[0])
        self._oversample = 1 / float(self.spectrum.cycles[0])
        self._n_bins = len(self.spectrum.cycles)
        self.exact = list(prior.listed)
        if prior.is_open and prior.has_wholes:
            longest = min(int(prior.longest / prior.step + 1e-9), _MAX_WHOLE)
            wholes = map(prior.whole, range(1, longest + 1))
            self.exact += [
                c for c in wholes if prior.holds(c.period) and c.name is None
            ]
        parts = [self._exact_rows()]
        if prior.is_open:
            parts += map(self._free_rows, self._counts)
        bins, counts, self.periods, weights, self._owners = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._n_exact = int(np.count_nonzero(self._owners >= 0))
        self._scale(bins, counts, weights)

    @classmethod
    def of(cls: type[AnyScan], space: SearchSpace) -> AnyScan:
        """Return a search space's scan, which is made once."""
        if space.scan is None:
            space.scan = cls(space.prior)
        scan: AnyScan = space.scan
        return scan

    def under(self, noise_model: NoiseModel) -> "Scan":
        """Return the scan of innovations that some noise model has left."""
        return self

    def powers(self, block: Array) -> Array:
        """Return the periodogram of each standardized column."""
        intensities = self.spectrum.intensities(block)
        return np.square(intensities, out=intensities)

    def observed(self, fit: Fit, *, is_judged: bool = False) -> Array:
        """Score each row for what a fit leaves; minus infinity where it is known.

        A shuffle's powers are scored as they are. The residual's own first allow for
        all that makes it unlike a shuffle. If it `is_judged`, that includes any lobes
        and cliffs that its noise might have.
        """
        whitened = self.powers(fit.values_to_permute[:, None])[:, 0]
        # What was fitted took its share of the noise, so the rest looks too strong.
        whitened *= fit.n_free / fit.noise_model.n_free
        whitened /= 1 + self._folded(fit)
        powers = self._levelled(whitened, fit)
        if is_judged:
            powers = np.minimum(powers, self._surprises(whitened, fit))
        self._restore_slow(powers, fit)
        is_mixed = self._interactions(fit)
        powers[is_mixed] = np.minimum(powers[is_mixed], 1)
        scores = self.scores(powers[:, None])[:, 0]
        if scores.max() > SCORE_OFFSET:
            self._temper(scores, fit)
        for term in fit.terms_of(Harmonics):
            scores[self.repeats(term.block)] = -np.inf
        return scores

    def lobes_gain(self, fit: Fit) -> float:
        """Return the evidence for cliffs in the spectrum, or lobes of no MA term."""
        powers = self.powers(fit.values_to_permute[:, None])[:, 0]
        gain = lobes_gain(powers, self._oversample)
        return 0.0 if fit.seasonal_ma and fit.seasonal_ma.gain > gain else gain

    def tail_bound(self, score: float, variance: float) -> float:
        """Bound the chance of a score in normal noise of some variance."""
        sampling = self._prior.sampling
        # At worst a sum's ordinates are all one. On a grid they overlap far less.
        overlap = 2 * np.ceil(self._scaling.sizes)
        if sampling.grid_index is not None:
            overlap = np.minimum(overlap, _OVERLAP * sampling.n_steps / len(sampling))
        return self._scaling.tail_bound(score, variance, overlap)

    def maxima(self, block: Array) -> Array:
        """Return the statistic of each standardized column."""
        return column_maxima(self.scores(self.powers(block)))

    def top_candidate(self, scores: Array) -> Candidate:
        """Return the best period, or a likely one on the same point of the grid."""
        prior, top = self._prior, self._candidate(int(scores.argmax()))
        if not top.is_free:
            return top
        for listed in prior.listed:
            is_near = abs(1 / listed.period - 1 / top.period) < self._spacing / 2
            if is_near and prior.is_likely(listed):
                return listed
        return top

    def top_candidates(self, scores: Array, margin: float) -> list[Candidate]:
        """Return the best listed, whole and free period, if within reach of the top."""
        is_free = self._owners < 0
        is_whole = self._owners >= len(self._prior.listed)
        groups = map(np.flatnonzero, (~is_free & ~is_whole, is_whole, is_free))
        rows = [group[np.argmax(scores[group])] for group in groups if len(group)]
        lowest = scores.max() - margin
        return [self._candidate(row) for row in rows if scores[row] >= lowest]

    def _levelled(self, powers: Array, fit: Fit) -> Array:
        """Divide powers by any MA term's spectrum, and by their local level."""
        if fit.seasonal_ma:
            step = fit.noise_model.time_grid.step
            powers = powers / fit.seasonal_ma.levels(self.spectrum.frequencies * step)
        neighbours = Neighbours.of(powers, self._oversample)
        return neighbours.standardize(powers) if neighbours else powers

    def _surprises(self, powers: Array, fit: Fit) -> Array:
        """Return how far each tall power stands above its noise, by `noise_spectrum`.

        That takes the powers before whitening, averaged over each Fourier bin. The top
        period's own lines are left out.
        """
        raw = powers / fit.noise_model.precision_at(self.spectrum.frequencies)
        means = np.maximum(uniform_filter1d(raw, round(self._oversample)), 0)
        ordinates = whole_bins(means, self._oversample)
        row = self.scores(powers[:, None]).argmax()
        bins = self._matrix.indices[slice(*self._matrix.indptr[row : row + 2])]
        lines = self.spectrum.cycles[bins[powers[bins] > _TALL]]
        # The nearest ordinate, or both if the line lies well between two.
        near = np.rint([lines - 0.25, lines + 0.25]).astype(np.intp)
        cycles = np.arange(1, len(ordinates) + 1)
        weights = np.where(np.isin(cycles, near), 0.0, 1.0)
        kept = slice(None, None, 1 + len(cycles) // _MAX_ORDINATES)
        if weights[kept].sum() < _MIN_ORDINATES:
            return powers
        n_steps = self._prior.sampling.n_steps
        noise = noise_spectrum(cycles[kept] / n_steps, ordinates[kept], weights[kept])
        surprises, tall = powers.copy(), np.flatnonzero(powers > _TALL)
        turns = self.spectrum.cycles[tall] / n_steps
        surprises[tall] = noise.surprise(turns, raw[tall])
        return surprises

    def _temper(self, scores: Array, fit: Fit) -> None:
        """Allow for noise that is louder in some parts of a cycle than in others.

        Its harmonics are then correlated, so their sum strays further than a shuffle's.
        """
        prior, grid_index = self._prior, self._prior.sampling.grid_index
        if grid_index is None:
            return
        values, inflation = fit.values_to_permute, np.ones(len(scores), np.float32)
        known = {term.block.candidate.period for term in fit.terms_of(Harmonics)}
        for period in known | {candidate.period for candidate in prior.listed}:
            steps = period / prior.step
            is_whole = abs(steps - round(steps)) < 1e-6
            n_needed = ENOUGH_ROWS if period in known else 2 * ENOUGH_ROWS
            has_turns = 2 <= steps <= len(values) / n_needed
            if not (has_turns and (is_whole or period in known)):
                continue
            uneven = _unevenness(values, grid_index / steps, round(steps))
            if uneven <= 1:
                continue
            exact = self.periods[: self._n_exact]
            rows = np.flatnonzero(np.abs((exact / period + 0.5) % 1 - 0.5) < 1e-6)
            # Noise that is all in a few places repeats its spectrum, so any sum may.
            at = slice(None) if uneven > _LOPSIDED else rows
            inflation[at] = np.maximum(inflation[at], uneven)
        rows = np.flatnonzero((inflation > 1) & (scores > self._means))
        excess = scores[rows] - self._means[rows]
        scores[rows] -= excess * (1 - inflation[rows] ** -_TEMPERING)

    def repeats(self, cycle: Harmonics) -> Array:
        """Mark the rows that cannot be told from a known cycle's harmonics."""
        period, prior = cycle.candidate.period, self._prior
        if not prior.is_open:
            return np.asarray(self.periods == period)
        multiples = np.clip(np.rint(period / self.periods), 1, len(cycle.numbers))
        distances = np.abs(1 / self.periods - multiples / period)
        # The week is a cycle of its own, though it is near the year's 52nd harmonic.
        is_listed = (self._owners >= 0) & (self._owners < len(prior.listed))
        reach = np.where(is_listed & (multiples > 1), 1e-6, 0.5)
        return np.asarray(distances * prior.sampling.duration < reach)

    def _restore_slow(self, powers: Array, fit: Fit) -> None:
        """Credit a slow line that the noise model has absorbed, if one towers."""
        prior, cycles = self._prior, self.spectrum.cycles
        if not (prior.is_even and fit.noise_model.wanders):
            return
        slope = prior.sampling.offsets - prior.sampling.offsets.mean()
        flat = fit.residual - slope * (slope @ fit.residual) / (slope @ slope)
        raw = self.powers(standardize(flat)[:, None])[:, 0]
        top = int(raw.argmax())
        if _REPEATED < cycles[top] <= SLOW and raw[top] > _TOWERS * len(flat) / 2:
            near = [
                1 / c.period
                for c in prior.listed_near(1 / self.spectrum.frequencies[top])
            ]
            listed = self._nearest(np.array(near) / self._spacing)
            bins = np.unique(np.concatenate([listed, [top]]))
            found = slow_powers(prior.sampling, fit.residual, cycles[bins])
            powers[bins] = np.maximum(powers[bins], found)

    def _folded(self, fit: Fit) -> Array:
        """Bound the power of the harmonics that are too high to fit, and fold back."""
        powers, prior = np.zeros(self._n_bins), self._prior
        if not prior.is_even:
            return powers
        for term in fit.terms_of(Harmonics):
            candidate, count = term.block.candidate, len(term.block.numbers)
            if candidate.is_free and (size := tail_size(term)):
                numbers = np.arange(count + 1, _FOLDS * count)
                turns = numbers * prior.step / candidate.period
                frequencies = np.abs(turns - np.rint(turns)) / prior.step
                lines = fit.noise_model.precision_at(frequencies) / fit.variance
                near = np.arange(-self._oversample, self._oversample + 0.5)
                bins = self._nearest(np.add.outer(frequencies / self._spacing, near))
                np.add.at(powers, bins, (lines * (size / numbers) ** 2 / 2)[:, None])
        return powers

    def _interactions(self, fit: Fit) -> Array:
        """Mark where two known cycles mix: a holiday counts for less on a Sunday."""
        is_near = np.zeros(self._n_bins, dtype=bool)
        reach = round(self._oversample / 2)
        cycles = fit.terms_of(Harmonics) if self._prior.is_open else []
        lines = [c.block.frequencies[c.ratios[0] >= 1][:_MAX_WHOLE] for c in cycles]
        for one, other in combinations(lines, 2):
            modes = np.abs(np.add.outer(one, [other, -other]).ravel()) / self._spacing
            if self._prior.sampling.grid_index is not None:
                modes = np.minimum(modes, np.abs(2 * self._n_bins - modes))
            near = np.add.outer(modes, np.arange(-reach, reach + 1))
            is_near[self._nearest(near)] = True
        return is_near

    def scores(self, powers: Array) -> Array:
        """Score each row, given columns of powers."""
        scores: Array = self._matrix @ powers
        scores += self._offsets[:, None]
        return scores

    def _candidate(self, row: int) -> Candidate:
        if self._owners[row] < 0:
            return self._prior.free(float(self.periods[row]))
        candidate: Candidate = self.exact[self._owners[row]]
        return candidate

    def _exact_rows(self) -> tuple[Array, ...]:
        """Return all rows' bins, and each row's count, period, weight and owner."""
        rows = []
        for owner, candidate in enumerate(self.exact):
            most = self._prior.n_harmonics(candidate)
            counts = [count for count in self._counts if count < most]
            # Half for all the harmonics together, and half for the first few.
            share = candidate.probability / (2 if counts else 1)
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
        prior = self._prior
        tops = np.arange(1, self._n_bins + 1)
        periods = count / (tops * self._spacing)
        is_held = (periods >= prior.shortest) & (periods <= prior.longest)
        if 4 * count > len(prior.sampling):
            is_held[:] = False
        tops, periods = tops[is_held], periods[is_held]
        bins = self._nearest(np.outer(tops, np.arange(1, count + 1) / count).ravel())
        # Each octave's rows are scaled alike, which spares most of the work.
        duration = prior.sampling.duration
        rough = duration / 2 ** (np.floor(np.log2(duration / periods) + 1e-9) + 0.5)
        # Neighbours overlap, so that a Fourier bin holds about two separate chances.
        weights = prior.free_density(rough) / (2 * duration * len(self._counts))
        n = len(tops)
        return (
            bins,
            np.full(n, count, np.int32),
            periods,
            weights,
            np.full(n, -1, np.int32),
        )

    def _nearest(self, modes: Array) -> Array:
        bins: Array = np.clip(np.rint(modes), 1, self._n_bins).astype(np.int32) - 1
        return bins

    def _scale(self, bins: Array, counts: Array, weights: Array) -> None:
        """Make the matrix and the offsets that turn powers into scores."""
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        # The ordinate at the Nyquist frequency has one degree of freedom, not two.
        is_even = self._prior.sampling.grid_index is not None
        shares = np.where(is_even & (bins == self._n_bins - 1), 0.5, 1).astype(
            np.float32
        )
        sizes = counts - 1 + shares[starts[1:] - 1]
        self._scaling, sorts = Scaling.of(
            sizes, weights, len(self._prior.sampling), self._n_pooled
        )
        self._offsets = self._scaling.offsets[sorts].astype(np.float32)

        means = self._offsets + self._scaling.slopes[sorts] * sizes
        # A single power has no others to be correlated with.
        self._means = np.where(counts > 1, means, np.inf).astype(np.float32)
        shares *= np.repeat(self._scaling.slopes[sorts].astype(np.float32), counts)
        self._matrix = sparse.csr_array(
            (shares, bins, starts), shape=(len(counts), self._n_bins)
        )


def _unevenness(values: Array, turns: Array, steps: int) -> float:
    """Return the mean square of the variance at each place, over its mean squared."""
    # Odd and even turns give independent estimates, whose product has no bias.
    places = np.rint(turns * steps).astype(np.intp) % (2 * steps)
    counts, sums, squares = (
        np.bincount(places, values**k, 2 * steps) for k in range(3)
    )
    variances = (squares - sums**2 / np.maximum(counts, 1)) / np.maximum(counts - 1, 1)
    odd, even = variances.reshape(2, steps)[:, counts.reshape(2, steps).min(axis=0) > 1]
    return float(len(odd) * (odd @ even) / (odd.sum() * even.sum() + 1e-300))
