"""The test for a cycle that wanders: its broad lines are a comb above its troughs.

A comb has a *tooth* at each multiple of a frequency, as wide as a wandering phase would
make it. A tooth scores the likelihood ratio of two levels of power, its own and that of
the troughs beside it, against one. The statistic is the best sum over any comb's first
few teeth.

Frequencies are in cycles per record. The null flips the signs of the whitened series,
which unlike a shuffle keeps clusters of large values where they are.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft, signal
from scipy.interpolate import BSpline

from ..._permutation.null import Null
from ..._utils.numerics import BATCH_SIZE, Array
from ..._utils.series import Options

_WIDTHS = (0.015, 0.04, 0.1, 0.25)  # Tuned: of a tooth, as a share of its frequency.
_SPIKY = 9.0  # A budget: the kurtosis, thrice the normal, from which sizes are combed.
_TEETH = np.arange(1, 17)  # A budget.
MIN_TURNS = 3  # A fact: two intervals are the fewest that can differ.
MIN_STEPS = 4  # A bound: the phase of a shorter cycle cannot be followed.
_WIDEST = 0.6  # A bound on a tooth, as a share of the spacing: the rest is its troughs.
_CURVE_BINS = 10  # Tuned: the stiff curve counts as so many bins of trough.
_FAINT = 3.0  # Tuned: the least contrast of the broadest teeth.
_NEAR = 0.15  # A fact, in log frequency: just over the step between the broadest combs.
_FIRST_DRAWS = 20  # A budget.


class Comb:
    """Every frequency and width, for records of one length.

    Attributes
    ----------
    cycles, widths : those of each comb.
    """

    def __init__(self, n: int, lowest: float, highest: float) -> None:
        self._n = n
        self._length = 2 * fft.next_fast_len(n * (2 if n < 2000 else 1), True)
        self._fineness = self._length / n
        self.bins = np.arange(1, self._length // 2 + 1) / self._fineness
        self._taper = signal.windows.tukey(n + 2, 0.2)[1:-1]
        self._ramp = np.linspace(-1, 1, n) / np.linalg.norm(np.linspace(-1, 1, n))
        # Knots a factor of seven apart, from either end, so that it cannot ring.
        places = np.log((self.bins + 6) / (0.52 * n - self.bins + 6))
        count = max(round(np.ptp(places) / 2), 1)
        knots = places[0] + (np.ptp(places) + 1e-9) * np.arange(-2, count + 3) / count
        self._spline = BSpline.design_matrix(places, knots, 2).toarray().T
        self._to_spline = np.linalg.pinv(self._spline * (self.bins >= 1))

        first, last = np.log([max(lowest, MIN_TURNS), min(highest, n / MIN_STEPS)])
        ladders = [
            np.exp(np.arange(first, last, max(width / 2, 2 / n))) for width in _WIDTHS
        ]
        self.cycles = np.concatenate(ladders)
        self.widths = np.repeat(_WIDTHS, list(map(len, ladders)))
        # A narrow comb is one of many, and so is less likely beforehand.
        self._prior = np.log(np.maximum(self.widths, 0.25 / self.cycles))
        spacing = self.cycles[:, None]
        centres = spacing * _TEETH
        sizes = np.hypot(1, centres * self.widths[:, None])
        self._is_tooth = (sizes <= _WIDEST * spacing) & (centres + spacing / 2 <= n / 2)
        reach = np.maximum(spacing - sizes, spacing / 2)
        below = np.where(_TEETH == 1, spacing / 3, centres - reach)
        # Of the lower trough, the tooth and the upper trough.
        edges = np.array(
            [below, centres - sizes / 2, centres + sizes / 2, centres + reach]
        )
        edges = np.rint(edges[:, self._is_tooth] * self._fineness - 0.5)
        self._edges = np.clip(edges.astype(np.intp), 0, len(self.bins))

    def transform(self, series: Array) -> Array:
        """Detrend, taper and transform each row."""
        series = series - series.mean(axis=-1, keepdims=True)
        series -= (series @ self._ramp)[..., None] * self._ramp
        return np.asarray(fft.rfft(series * self._taper, self._length)[..., 1:])

    def noise_model(self, powers: Array) -> Array:
        """Return a stiff curve through each periodogram."""
        logs = np.log(powers + 1e-300) @ self._to_spline @ self._spline
        return np.asarray(np.exp(logs + np.euler_gamma))

    def teeth(self, powers: Array, noise_model: Array) -> tuple[Array, Array, Array]:
        """Return each tooth's log likelihood ratio, its contrast and its own power."""
        n_below, n_own, n_above = np.diff(self._edges, axis=0) / self._fineness
        below, own, above = self._sums(powers / noise_model, self._edges)
        raw_below, raw, raw_above = self._sums(powers, self._edges)
        n_troughs = n_below + n_above + _CURVE_BINS
        # Unwhitened, it must top each of its troughs too, as no cliff's edge does.
        higher = np.maximum(
            raw_below / (n_below + 1e-300), raw_above / (n_above + 1e-300)
        )
        ratios = np.minimum(
            own * n_troughs / (below + above + _CURVE_BINS), raw / (higher + 1e-300)
        )
        ratios = np.maximum(ratios / n_own, 1)
        return _gains(ratios, n_own, n_troughs) - 1, ratios, raw * (1 - 1 / ratios)

    def rises(self, powers: Array) -> Array:
        """Return each comb's best evidence of a tooth above the wide band below it."""
        edges = self._edges.copy()
        edges[0] = (edges[1] + edges[2]) // 6  # A third of the tooth's frequency.
        n_below, n_own, _ = np.diff(edges, axis=0) / self._fineness
        below, own, _ = self._sums(powers, edges)
        ratios = np.maximum(own * n_below / (below * n_own + 1e-300), 1)
        return np.asarray(self.by_comb(_gains(ratios, n_own, n_below)).max(axis=1))

    def by_comb(self, teeth: Array) -> Array:
        """Lay the teeth out with a row for each comb."""
        table = np.zeros(teeth.shape[:-1] + self._is_tooth.shape)
        table[..., self._is_tooth] = teeth
        return table

    def scores(self, gains: Array) -> Array:
        """Return each comb's best sum over its first few teeth."""
        return np.asarray(
            self.by_comb(gains).cumsum(axis=-1).max(axis=-1) + self._prior
        )

    def whitened(self, series: Array) -> Array:
        """Return a series with a level spectrum."""
        transform = self.transform(series)
        transform /= np.sqrt(self.noise_model(np.abs(transform) ** 2))
        return np.asarray(fft.irfft(np.append(0, transform))[: self._n])

    def _sums(self, powers: Array, edges: Array) -> Array:
        # From the top, where the power is least, so that rounding does not swamp it.
        totals = np.zeros((*powers.shape[:-1], powers.shape[-1] + 1))
        np.cumsum(powers[..., ::-1], axis=-1, out=totals[..., -2::-1])
        at_edges = np.moveaxis(totals.take(edges, axis=-1), -2, 0)
        return np.asarray((at_edges[:-1] - at_edges[1:]) / self._fineness)


def _gains(ratios: Array, n_own: Array, n_others: Array) -> Array:
    """Return the log likelihood ratio of two levels of power against one."""
    pooled = (n_own * ratios + n_others) / (n_own + n_others)
    return np.asarray((n_own + n_others) * np.log(pooled) - n_own * np.log(ratios))


comb_for = lru_cache(maxsize=2)(Comb)


class Combed:
    """One series under every comb.

    Attributes
    ----------
    score : the statistic.
    is_of_sizes : whether that came from the sizes of the whitened values. Spikes at
        uneven intervals have strong low harmonics there, which their own values lack.
    """

    def __init__(self, comb: Comb, series: Array, is_known: Array) -> None:
        """Score a series, but for the bins that hold known cycles."""
        self._comb = comb
        views, whitened = [series], [comb.whitened(series)]
        squares = whitened[0] ** 2
        if np.mean(squares**2) > _SPIKY * np.mean(squares) ** 2:
            views.append(np.sqrt(squares))
        self._whitened = np.array([*whitened, *map(comb.whitened, views[1:])])
        scored = [self._scored(view, is_known) for view in views]
        best = int(np.argmax([scores.max() for scores, _ in scored]))
        self.is_of_sizes, (self.scores, self._saliences) = best > 0, scored[best]
        self.score = float(self.scores.max())

    def _scored(self, series: Array, is_known: Array) -> tuple[Array, Array]:
        """Return each comb's score, and how tall its teeth are."""
        comb = self._comb
        powers = np.abs(comb.transform(series)) ** 2
        noise_model = comb.noise_model(powers)
        powers = np.where(is_known, noise_model, powers)
        teeth = comb.teeth(powers, noise_model)
        scores = comb.scores(teeth[0])
        gains, contrasts, heights = map(comb.by_comb, teeth)
        is_used = gains.cumsum(axis=1).argmax(axis=1)[:, None] + 1 >= _TEETH
        # So low and broad a hump is noise that rings for less than a turn.
        is_faint = np.where(is_used, contrasts, 0).max(axis=1) < _FAINT
        scores[is_faint & (comb.widths == _WIDTHS[-1])] = -np.inf
        # The lobes of a moving average are a comb too, but each is lower than the last.
        scores = np.minimum(scores, comb.rises(powers) ** 3 / 6)
        return scores, np.sqrt(np.where(is_used, heights, 0) / _TEETH).sum(axis=1)

    @property
    def cycles(self) -> float:
        """The fundamental: that of the good comb with the tallest teeth."""
        cycles, scores = self._comb.cycles, self.scores
        is_good = scores >= min(self.score, self.score / 4)
        salient = cycles[np.argmax(np.where(is_good, self._saliences, -1))]
        return float(cycles[np.argmax(self.scores_near(salient))])

    def scores_near(self, cycles: float) -> Array:
        """Return the scores, with minus infinity for combs of other frequencies."""
        is_near = np.abs(np.log(self._comb.cycles / cycles)) < _NEAR
        return np.where(is_near, self.scores, -np.inf)

    def stands_out(self, options: Options, number: int) -> bool:
        """Tell whether at most one of the first few draws reaches the score."""
        # Tuned: about one draw in twenty passes this, at any length.
        if self.score < 0.65 * np.log(self._whitened.shape[1]) - 2.8:
            return False
        first = replace(options, n_permutations=_FIRST_DRAWS, stop_above=None)
        return self.null(first, number).n_exceedances <= 1

    def null(self, options: Options, number: int) -> Null:
        """Draw until the p-value is known to be too large, or the draws run out."""
        comb, n, total = self._comb, self._whitened.shape[1], options.n_permutations
        rng, draws = np.random.default_rng([options.seed, number, 4]), np.empty(0)
        while len(draws) < total and options.deciding_draw(draws >= self.score) is None:
            count = min(max(BATCH_SIZE // (8 * n), 1), _FIRST_DRAWS, total - len(draws))
            flipped = self._whitened * rng.choice([-1.0, 1.0], (count, 1, n))
            powers = np.abs(comb.transform(flipped)) ** 2
            gains, _, _ = comb.teeth(powers, comb.noise_model(powers))
            draws = np.append(draws, comb.scores(gains).max(axis=(1, 2)))
        return Null.counted(draws, draws >= self.score, options)
