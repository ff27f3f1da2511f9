"""The search at uneven times, where one line shows at many frequencies."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...background.model import Background
from ...background.uneven import UnevenBackground
from ...limits import PARAMETER_COST
from ...spectrum.direct import DirectSums
from ...spectrum.intensity import column_maxima
from ..clocks.catalogue import Catalogue
from ..model.account import Account
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit
from .choice import Rival, best_of, fit_leader, known_periods, or_named
from .even import Search
from .ranking import choose_frequency
from .scan import Scan
from .shape_fit import ShapeFit
from .statistic import Statistic


class LineScan(Scan):
    """Scores a free period by its first harmonic: a sum would count each alias.

    The power is that of the likelihood: of the series times the inverse covariance,
    over a unit sinusoid's whitened energy.
    """

    _counts = (1,)
    _background: Background
    _gains: Array

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(catalogue)
        self._first = int(np.count_nonzero(self._owners >= 0))
        starts = self._matrix.indptr[self._first]
        bins = self._matrix.indices[starts:]
        self._band = slice(bins[0], bins[-1] + 1) if len(bins) else slice(0)
        self._direct = None
        if not self._first:
            phases = catalogue.sampling.offsets * self.spectrum.cycles[0]
            self._direct = DirectSums.if_quicker(phases, 1 + bins)
        if self._direct:
            self.length = 8 * len(phases)  # So that many shuffles come at once.

    def under(self, background: Background) -> "LineScan":
        """Return the scan of innovations that some background has left."""
        scan, frequencies = copy.copy(self), self.spectrum.frequencies
        gains = len(background.lattice) / 2 / background.precision_at(frequencies)
        scan._background, scan._gains = background, gains.astype(np.float32)[:, None]
        return scan

    def powers(self, block: Array) -> Array:
        """Return those of each standardized column, at each frequency."""
        powers = super().powers(self._pulls(block))
        powers *= self._gains
        return powers

    def maxima(self, block: Array) -> Array:
        """Return the statistic of each standardized column."""
        if self._first:
            return super().maxima(block)
        slopes = self._gains[self._band] * self._matrix.data[:, None]
        offsets, pulls = self._offsets[:, None], self._pulls(block)
        if self._direct and block.dtype == np.float32:
            return self._direct.largest_scores(pulls, slopes, offsets)
        scores = super().powers(pulls)[self._band]
        scores *= slopes
        scores += offsets
        return column_maxima(scores)

    def score_of(self, power: float, row: int) -> float:
        """Return a row's score, were that its power."""
        slope = self._matrix.data[self._matrix.indptr[row]]
        return float(slope * power + self._offsets[row])

    def _pulls(self, block: Array) -> Array:
        background = self._background
        pulls = background.transpose(background.detrended(block.T.astype(np.float64)))
        return np.ascontiguousarray(pulls.T, dtype=block.dtype)

    def _levelled(self, powers: Array, fit: Fit) -> Array:
        return powers  # A peak's neighbours are its own aliases.


class UnevenSearch(Search):
    """The background is fitted without the cycle, which else would look real."""

    @cached_property
    def scan(self) -> LineScan:
        """It scores the periods."""
        return LineScan.of(self.record)

    @cached_property
    def statistic(self) -> Statistic:
        """The scores to test. A peak also counts by what the background swallowed."""
        statistic, fit, n = copy.copy(self.plain), self.fit, self.fit.n_free
        if not self.record.catalogue.is_open or statistic.is_beyond_shuffles:
            return statistic
        scores = statistic.cycle_scores = statistic.cycle_scores.copy()
        rows = {int(np.argmax(scores)), self._raw_peak}
        for row in rows if np.isfinite(scores).any() else ():
            frequency, times = 1 / self.scan.periods[row], self.record.moments.times
            gain = max(_gain(fit, self._background, times - times[0], frequency), 0)
            power = -n / 2 * np.expm1(-gain / n)
            scores[row] = max(scores[row], self.scan.score_of(power, row))
        return statistic

    @cached_property
    def tested(self) -> Statistic:
        """The same scores: no spectrum is smooth enough here to show a cliff."""
        return self.statistic

    @property
    def _background(self) -> UnevenBackground:
        assert isinstance(self.fit.background, UnevenBackground)
        return self.fit.background

    @cached_property
    def leader(self) -> Rival:
        """The fit of the period that scores highest."""
        candidate = self.scan.leader(self.statistic.cycle_scores)
        return fit_leader(self.scaled, self.fit, candidate)

    @cached_property
    def _raw_peak(self) -> int:
        white = replace(self.fit, background=self._background.without_memory())
        return int(np.argmax(self.scan.under(white.background).observed(white)))

    def _modulated(self, frequency: float) -> Rival | None:
        """Return a known cycle that swells and fades, if this is its side line."""
        for term in self.fit.terms_of(Harmonics):
            known = term.block.candidate
            beat = np.abs(term.block.frequencies[:4] - frequency).min()
            if known.is_free and not known.beat and beat * known.period < 1 / 30:
                duration = self.record.catalogue.sampling.duration
                block = self.record.harmonics(
                    replace(known, beat=min(1 / beat, duration))
                )
                price = self.account.findings[
                    self.account.blocks.index(term.block)
                ].price
                fit = Fit(self.fit.residual, self.fit.background, [block.unshrunk([])])
                return Rival(fit, price)
        return None

    def _best_cycle(self) -> Rival:
        scaled, fit, catalogue = self.scaled, self.fit, self.record.catalogue
        if not self.scan.leader(self.statistic.cycle_scores).is_free:
            return super()._best_cycle()
        found = choose_frequency(
            catalogue,
            self.record.moments.times,
            scaled.unclipped_residual(fit),
            self._background,
            1 / self.scan.periods[self._raw_peak],
        )
        if modulated := self._modulated(found.frequency):
            return modulated
        free = replace(
            catalogue.free(1 / found.frequency), n_harmonics=found.n_harmonics
        )
        fit = replace(fit, values=scaled.values, background=found.background)
        best, known = fit_leader(scaled, fit, free), known_periods(fit)
        if exact := catalogue.exact_near(free.period) + catalogue.listed_above(free):
            rest = Fit(fit.residual, best.fit.background, [])
            best = or_named(
                scaled, rest, known, best_of(scaled, rest, known, [free, *exact])
            )
        is_same = np.isclose(best.candidate.period, free.period, rtol=0.01)
        return replace(best, aliases=found.aliases) if is_same else best


def _gain(
    fit: Fit, background: UnevenBackground, times: Array, frequency: float
) -> float:
    """Return the deviance that a cycle saves, once the background is refitted.

    It pays for that refit and for its shape, so that chance gains no more than it would
    from a sinusoid.
    """
    shape = ShapeFit.of(times, fit.residual, background, frequency, 4, (0.5, 2)).moved()
    background = background.fitted_to(fit.residual - shape.curve)
    shape = shape.moved(background)
    first = shape.spreads[0] ** 2 * background.precision_at(np.array(frequency))
    refit = PARAMETER_COST * len(background.point)
    return fit.bare_deviance - shape.cost + 2 * float(np.log1p(first)) - refit


def search_of(account: Account) -> Search:
    """Return the search that suits the account's times."""
    is_even = account.scaled.record.catalogue.is_even
    return (Search if is_even else UnevenSearch)(account)
