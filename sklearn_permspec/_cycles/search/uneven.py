"""Choosing a free period at uneven times, where harmonics are not orthogonal.

The peaks of harmonic sums are proposed. Each is ranked by the exact marginal likelihood
of a periodic Gaussian process, and then compared with its multiples.

References
----------
Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..._noise.family import ROUNDING
from ..._noise.variants import UnevenNoiseModel
from ..._permutation.intensity import Spectrum
from ..._utils.numerics import DECISIVE, Array
from ..terms.prior import IN_STEP, PeriodPrior

_RATIOS = 10.0 ** np.arange(-1, 7.1, 0.5)[:, None]  # A budget: of signal to noise.
# Tuned: Student's degrees of freedom. With half as many, narrow eclipses are outliers.
_TAILS = 10.0
# A budget of shares of a frequency that mean nothing, unlike a half.
_DECOYS = (0.21, 0.27, 0.31, 0.37, 0.41, 0.44, 0.56, 0.59, 0.63, 0.69, 0.73, 0.79)

# A budget of shapes: from a sinusoid to a dip of a fiftieth of a turn.
_KNEES = (1.0, 2.0, 4.0, 8.0, 16.0)
# A fact: beyond, a harmonic has under 1% of the first's size.
_HARMONICS_TO_A_KNEE = 12
# Budgets: the harmonics of a full fit, and of one that only serves the noise model.
_FULL, _ROUGH = 30, 16
_MIN_LISTED, _MAX_LISTED = 3, 8  # Budgets: the frequencies that get a full fit.
_HALF_BIN = 0.5  # A fact, in turns over the record: nearer lines cannot be told apart.
_MIRRORED = 0.96  # Tuned: the correlation with its mirror image of a symmetric shape.
# Tuned, in deviance: what a multiple of a period must gain. One symmetric dip a turn is
# about as likely as two alike, which eclipses give.
_MULTIPLE_COST, _ECLIPSES_COST = 6.0, 1.0


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Harmonics whose variance falls, beforehand, as 1 / (1 + (h / knee)²)².

    Attributes
    ----------
    cost : minus twice the log likelihood, averaged over the harmonics' sizes.
    waves : the cosines and then the sines, each in a row.
    spreads : their coefficients' standard deviations beforehand, over the noise's.
    """

    times: Array
    values: Array
    noise_model: UnevenNoiseModel
    frequency: float
    cost: float
    knee: float
    waves: Array
    spreads: Array
    coefficients: Array

    @classmethod
    def of(
        cls,
        times: Array,
        values: Array,
        noise_model: UnevenNoiseModel,
        frequency: float,
        n_harmonics: int,
        knees: tuple[float, ...],
    ) -> "ShapeFit":
        """Choose the knee and the size by marginal likelihood.

        For each knee, one eigendecomposition of the whitened waves' products gives the
        ridge regression at every ratio of signal to noise.
        """
        waves = _waves(frequency * times, n_harmonics)
        whitened = noise_model.innovations(np.vstack([waves, values]))
        products, fits = whitened @ whitened.T, []
        for knee in knees:
            sizes = np.tile(1 / (1 + (np.arange(1, n_harmonics + 1) / knee) ** 2), 2)
            energies, turned = np.linalg.eigh(
                products[:-1, :-1] * sizes * sizes[:, None]
            )
            sums = (sizes * products[-1, :-1]) @ turned
            ratios = _RATIOS / max(energies[-1], ROUNDING)
            totals = 1 + ratios * np.maximum(energies, 0)
            left = products[-1, -1] - (ratios * sums**2 / totals).sum(axis=1)
            costs = noise_model.n_free * np.log(np.maximum(left, ROUNDING))
            best = np.argmin(costs + np.log(totals).sum(axis=1))
            cost = noise_model.deviance(max(left[best], 0)) + np.log(totals[best]).sum()
            means = sizes * (turned @ (ratios[best] * sums / totals[best]))
            spreads = sizes * np.sqrt(ratios[best])
            fits.append((cost + 2 * np.log(knee), knee, waves, spreads, means))
        likeliest = min(fits, key=lambda fit: fit[0])
        return cls(times, values, noise_model, frequency, *likeliest)

    @property
    def curve(self) -> Array:
        """The shape in each row."""
        return np.asarray(self.coefficients @ self.waves)

    @property
    def amplitudes(self) -> Array:
        """The amplitude of each harmonic."""
        return np.asarray(np.hypot(*self.coefficients.reshape(2, -1)))

    def moved(
        self, noise_model: UnevenNoiseModel | None = None, knees: tuple[float, ...] = ()
    ) -> "ShapeFit":
        """Fit again, after a Gauss-Newton step in the frequency."""
        noise_model, times = noise_model or self.noise_model, self.times
        cosines, sines = self.coefficients.reshape(2, -1)
        numbers = np.arange(1, len(sines) + 1)
        slope = np.append(sines * numbers, -cosines * numbers) @ self.waves
        rows = np.array([2 * np.pi * times * slope, slope, self.values - self.curve])
        *columns, errors = noise_model.innovations(rows)
        step = np.linalg.lstsq(np.transpose(columns), errors, rcond=None)[0][0]
        frequency = (
            self.frequency + np.clip(step * times[-1], -IN_STEP, IN_STEP) / times[-1]
        )
        knees = knees or (self.knee,)
        return self.of(times, self.values, noise_model, frequency, len(sines), knees)

    def robust(self, knees: tuple[float, ...]) -> "ShapeFit":
        """Fit again under Student's t, by weighing the rows."""
        fit, variances = self, self.noise_model.white_variances
        for choices in ((), (), knees):
            errors = fit.noise_model.innovations(fit.values - fit.curve)
            own = fit.noise_model.white_variances * fit.noise_model.transpose(errors)
            squares = own**2 / variances / (np.mean(errors**2) + ROUNDING)
            weights = (_TAILS + 1) / (_TAILS + squares)
            weights /= weights.mean()
            weighed = self.noise_model.with_white_variances(variances / weights)
            fit = fit.moved(weighed, choices)
        return replace(fit, cost=fit.cost - _TAILS * np.log(weights).sum())

    @cached_property
    def alternation(self) -> tuple[float, float]:
        """The evidence, in deviance, that every second turn is different.

        That is a Bayes factor for a wave at half the frequency, in the level and in the
        size of the shape. The second number is how many times more the turns differ
        anyway than noise would, as the same waves at meaningless frequencies show.
        """
        curve, noise_model = self.curve, self.noise_model
        shape = (curve - np.median(curve)) / (curve.std() + ROUNDING)
        own = noise_model.innovations(self.waves * self.spreads[:, None])
        factor = linalg.cho_factor(own @ own.T + np.eye(len(own)))
        shares = np.array([0.5, *_DECOYS])[:, None]
        turns = np.exp(2j * np.pi * self.frequency * shares * self.times)
        rows = np.stack(
            [turns.real, turns.imag, turns.real * shape, turns.imag * shape], 1
        )
        rows = noise_model.innovations(np.vstack([*rows, self.values]))
        shared = own @ rows.T
        products = rows @ rows.T - shared.T @ linalg.cho_solve(factor, shared)
        products /= products[-1, -1] / noise_model.n_free + ROUNDING
        groups = np.arange(len(rows) - 1).reshape(-1, 4)
        energies, turned = np.linalg.eigh(products[groups[..., None], groups[:, None]])
        energies = np.maximum(energies, 1e-12 * energies.max() + ROUNDING)
        squares = np.einsum("gk,gkm->gm", products[-1, groups], turned) ** 2 / energies
        excess = max(float(squares[1:].mean()), 1.0)
        sizes = curve.var() * 10.0 ** np.arange(-4, -0.9, 0.5)[:, None]
        ratios = sizes * energies[0] / excess
        gains = (squares[0] / excess * ratios / (1 + ratios) - np.log1p(ratios)).sum(1)
        return 2 * float(special.logsumexp(gains / 2) - np.log(len(gains))), excess

    @property
    def is_its_own_mirror(self) -> bool:
        """Whether a mirror in time explains all but a fiftieth of its variance."""
        cosines, sines = self.coefficients.reshape(2, -1)
        squares = np.append(0, (cosines - 1j * sines) ** 2)
        mirrored = np.fft.fft(squares, 1024).real.max()
        return bool(mirrored > _MIRRORED * np.abs(squares).sum())


def _waves(turns: Array, n_harmonics: int) -> Array:
    waves = np.exp(2j * np.pi * turns)[None].repeat(n_harmonics, 0).cumprod(axis=0)
    return np.vstack([waves.real, waves.imag])


@dataclass(frozen=True)
class Choice:
    """A frequency, the harmonics that it needs, its aliases and the noise beside it."""

    frequency: float
    n_harmonics: int
    aliases: Array
    noise_model: UnevenNoiseModel


def choose_frequency(
    prior: PeriodPrior,
    times: Array,
    values: Array,
    noise_model: UnevenNoiseModel,
    raw_peak: float,
) -> Choice:
    """Return the likeliest cycle, given the tallest peak under white noise."""
    times = times - times[0]
    leaders = _short_list(prior, times, values, noise_model)
    if abs(raw_peak - leaders[0]) * times[-1] > _HALF_BIN:
        leaders.append(raw_peak)
    # The first few and the last each fit a noise model, and the best serves all.
    tried = (*leaders[:_MIN_LISTED], *leaders[_MIN_LISTED:][-1:])
    refits = (_with_own_noise_model(times, values, noise_model, f) for f in tried)
    shapes = _Shapes(prior, times, values, min(refits, key=_cost).noise_model)
    best = min(map(shapes.fit, leaders), key=_cost)
    near = [shapes.at(best.frequency * ratio) for ratio in (0.5, 2, 3)]
    top = best = min([best, *filter(None, near)], key=_cost)

    # A multiple always fits about as well, so it must show that its parts differ.
    for ratio in (2, 3, 2):
        part = shapes.at(best.frequency * ratio)
        if part and _evidence(part, best) < _penalty(part):
            best = part
    double = shapes.at(best.frequency / 2)
    if double and _evidence(best, double) > _penalty(best):
        best = double

    half, double = (shapes.at(best.frequency * ratio) for ratio in (2, 0.5))
    aliases = []
    if half and (_evidence(half, best) < 2 * DECISIVE or half.cost < best.cost):
        aliases.append(half)
    # Two like halves that mirror themselves, as eclipses do, may be one turn.
    if double and (_evidence(best, double) > 0 or best.is_its_own_mirror):
        aliases.append(double)
    aliases += [
        fit
        for fit in sorted(shapes.fits, key=_cost)
        if fit not in (best, half, double) and fit.cost < top.cost + DECISIVE
    ]
    n_harmonics = int(min(_HARMONICS_TO_A_KNEE * best.knee, len(times) // 4))
    periods = np.array([1 / fit.frequency for fit in aliases])
    return Choice(best.frequency, n_harmonics, periods, shapes.noise_model)


class _Shapes:
    """Full fits, each made once."""

    def __init__(
        self,
        prior: PeriodPrior,
        times: Array,
        values: Array,
        noise_model: UnevenNoiseModel,
    ) -> None:
        self._prior, self._times, self._values = prior, times, values
        self.noise_model = noise_model
        self.fits: list[ShapeFit] = []

    def at(self, frequency: float) -> ShapeFit | None:
        """Return the fit near a frequency, if that is among those searched."""
        return self.fit(frequency) if self._prior.holds(1 / frequency) else None

    def fit(self, frequency: float) -> ShapeFit:
        """Return the fit near a frequency."""
        times = self._times
        for fit in self.fits:
            if abs(fit.frequency - frequency) * times[-1] < _HALF_BIN:
                return fit
        count = _most_harmonics(times, frequency, _FULL)
        fit = ShapeFit.of(
            times, self._values, self.noise_model, frequency, count, _KNEES[::2]
        )
        self.fits.append(fit.robust(_KNEES))
        return self.fits[-1]


def _cost(fit: ShapeFit) -> float:
    return fit.cost


def _with_own_noise_model(
    times: Array, values: Array, noise_model: UnevenNoiseModel, frequency: float
) -> ShapeFit:
    count = _most_harmonics(times, frequency, _ROUGH)
    fit = ShapeFit.of(times, values, noise_model, frequency, count, _KNEES[::2]).moved()
    tamed = _winsorized(values - fit.curve)
    return replace(fit, values=fit.curve + tamed).moved(noise_model.fitted_to(tamed))


def _penalty(part: ShapeFit) -> float:
    """Return the deviance that a multiple of its period must gain."""
    first, *others = part.amplitudes
    is_one_dip = first / 10 < max(others, default=0) < 1.2 * first
    return _ECLIPSES_COST if is_one_dip and part.is_its_own_mirror else _MULTIPLE_COST


def _evidence(part: ShapeFit, whole: ShapeFit) -> float:
    """Return the deviance in favour of a period, against a half or a third of it."""
    alternation, excess = part.alternation
    ratio = round(part.frequency / whole.frequency)
    gain = (part.cost - whole.cost) / excess
    # A multiple also takes up some of how all turns differ, and so gains for nothing,
    # unless its tallest harmonic is one that the part lacks.
    tallest = 1 + np.argmax(whole.amplitudes)
    if tallest % ratio == 0:
        gain -= 2 * DECISIVE
    return max(gain, alternation) if ratio == 2 else gain


def _short_list(
    prior: PeriodPrior, times: Array, values: Array, noise_model: UnevenNoiseModel
) -> list[float]:
    """Return the few likeliest frequencies, by a rough fit at each proposal."""
    values, fits = _winsorized(values), []
    for frequency, count in _proposals(prior, values, noise_model):
        knee, most = max(count / 2, 1.5), _most_harmonics(times, frequency, 1.5 * count)
        fits.append(ShapeFit.of(times, values, noise_model, frequency, most, (knee,)))
    fits.sort(key=_cost)
    fits = [min(f, f.moved(), key=_cost) for f in fits[: len(fits) // 2 + 1]]
    fits.sort(key=_cost)
    leaders: list[float] = []
    for fit in fits:
        if len(leaders) >= _MIN_LISTED and fit.cost > fits[0].cost + DECISIVE:
            break
        if all(abs(fit.frequency - other) * times[-1] > _HALF_BIN for other in leaders):
            leaders.append(fit.frequency)
    return list(np.clip(leaders[:_MAX_LISTED], 1 / prior.longest, 1 / prior.shortest))


def _proposals(
    prior: PeriodPrior, values: Array, noise_model: UnevenNoiseModel
) -> list[tuple[float, int]]:
    """Return the tallest peaks of sums of harmonics, and how many each sums."""
    sampling = prior.sampling
    highest = sampling.duration / prior.shortest
    spectrum = Spectrum(sampling.off_grid(), (0, 4 * highest), 3)
    gradient = noise_model.transpose(noise_model.innovations(values))
    powers = spectrum.of(gradient.astype(np.float32)) ** 2
    powers /= noise_model.precision_at(spectrum.frequencies)
    spacing, found = spectrum.frequencies[0], []
    # Fewer rows leave more alternatives, and make each cheaper.
    n_peaks = max(5, 1000 // len(values))
    for count in (16, 8, 4, 2, 1):
        lowest = 1 / prior.longest
        if count > 1:  # Two turns for each harmonic, as in `_most_harmonics`.
            lowest = max(lowest, 2 * count / sampling.duration)
        first, last = (count * f / spacing for f in (lowest, 1 / prior.shortest))
        tops = np.arange(int(np.ceil(first)), int(min(last, len(powers))) + 1)
        if 4 * count > len(values) or not len(tops):
            continue
        parts = (
            powers[(tops * h + count // 2) // count - 1] for h in range(1, count + 1)
        )
        sums = np.pad(sum(parts), 1)
        peaks = np.flatnonzero((sums[1:-1] > sums[:-2]) & (sums[1:-1] >= sums[2:]))
        rank = min(n_peaks, len(peaks)) - 1
        tallest = peaks[np.argpartition(-sums[peaks + 1], rank)[:n_peaks]]
        found += [(top * spacing / count, max(count, 4)) for top in tops[tallest]]
    return list(dict.fromkeys(found)) or [(1 / prior.longest, 4)]


def _most_harmonics(times: Array, frequency: float, wanted: float) -> int:
    """Keep them fewer than the turns, lest a long period trace each turn by itself."""
    return max(int(min(wanted, len(times) / 3, max(frequency * times[-1] / 2, 3))), 1)


def _winsorized(values: Array) -> Array:
    return np.asarray(
        np.clip(values, *np.quantile(values, [0.01, 0.99], method="nearest"))
    )
