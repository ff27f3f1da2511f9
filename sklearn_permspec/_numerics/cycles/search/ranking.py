"""Choosing a free period at uneven times, and between it and its multiples.

The peaks of sums of harmonics are proposed, and ranked by the likelihood of a shape.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...background.uneven import UnevenNoiseModel
from ...limits import DECISIVE
from ...spectrum.intensity import Spectrum
from ..clocks.catalogue import PeriodPrior
from .shape_fit import ShapeFit

# A budget of shapes: from a sinusoid to a dip of a fiftieth of a turn.
_KNEES = (1.0, 2.0, 4.0, 8.0, 16.0)


@dataclass(frozen=True)
class Choice:
    """A frequency, the harmonics that it needs, its alternatives and the noise beside it."""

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
    top_candidates = _short_list(prior, times, values, noise_model)
    if abs(raw_peak - top_candidates[0]) * times[-1] > 0.5:
        top_candidates.append(raw_peak)
    tried = (*top_candidates[:3], *top_candidates[3:][-1:])
    refits = (_with_own_noise_model(times, values, noise_model, f) for f in tried)
    shapes = _Shapes(prior, times, values, min(refits, key=_cost).noise_model)
    best = min(map(shapes.fit, top_candidates), key=_cost)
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
    n_harmonics = int(min(12 * best.knee, len(times) // 4))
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
            if abs(fit.frequency - frequency) * times[-1] < 0.5:
                return fit
        count = _most_harmonics(times, frequency, 30)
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
    count = _most_harmonics(times, frequency, 16)
    fit = ShapeFit.of(times, values, noise_model, frequency, count, _KNEES[::2]).moved()
    tamed = _clipped(values - fit.curve)
    return replace(fit, values=fit.curve + tamed).moved(noise_model.fitted_to(tamed))


def _penalty(part: ShapeFit) -> float:
    """Return the deviance that a multiple of its period must gain.

    Tuned: one symmetric dip a turn is as likely as two alike, which eclipses give.
    """
    first, *others = part.amplitudes
    is_one_dip = first / 10 < max(others, default=0) < 1.2 * first
    return 1.0 if is_one_dip and part.is_its_own_mirror else 6.0


def _evidence(part: ShapeFit, whole: ShapeFit) -> float:
    """Return the deviance in favour of a period, against a half or a third of it."""
    alternation, excess = part.alternation
    ratio = round(part.frequency / whole.frequency)
    gain = (part.cost - whole.cost) / excess
    # A multiple also takes up some of how all turns differ, and so gains for nothing,
    # unless its tallest harmonic is one that the part lacks.
    gain -= 2 * DECISIVE * ((1 + np.argmax(whole.amplitudes)) % ratio == 0)
    return max(gain, alternation) if ratio == 2 else gain


def _short_list(
    prior: PeriodPrior, times: Array, values: Array, noise_model: UnevenNoiseModel
) -> list[float]:
    """Return the few likeliest frequencies, by a rough fit at each proposal."""
    values, fits = _clipped(values), []
    for frequency, count in _proposals(prior, values, noise_model):
        knee, most = max(count / 2, 1.5), _most_harmonics(times, frequency, 1.5 * count)
        fits.append(ShapeFit.of(times, values, noise_model, frequency, most, (knee,)))
    fits.sort(key=_cost)
    fits = [min(f, f.moved(), key=_cost) for f in fits[: len(fits) // 2 + 1]]
    fits.sort(key=_cost)
    top_candidates: list[float] = []
    for fit in fits:
        if len(top_candidates) >= 3 and fit.cost > fits[0].cost + DECISIVE:
            break
        if all(
            abs(fit.frequency - other) * times[-1] > 0.5 for other in top_candidates
        ):
            top_candidates.append(fit.frequency)
    return list(np.clip(top_candidates[:8], 1 / prior.longest, 1 / prior.shortest))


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
        lowest = max(1 / prior.longest, 2 * count * (count > 1) / sampling.duration)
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


def _clipped(values: Array) -> Array:
    return np.asarray(
        np.clip(values, *np.quantile(values, [0.01, 0.99], method="nearest"))
    )
