"""How far a peak stands above its noise, for any spectrum without sharp peaks.

Suppose that the noise's power at a frequency is L, as estimated from v ordinates of the
periodogram. An ordinate there then exceeds P with probability (1 + P / (v L)) ** -v.
Since L is in doubt, that is averaged over many models m of the spectrum, each weighted
by its posterior probability under Whittle's likelihood:

    surprise(P) = -log sum(probability[m] * (1 + P / (v[m] L[m])) ** -v[m]).

In white noise of known power, the surprise is P / L. The models are of three kinds:

- smooth: red, blue, filtered and mildly ringing spectra, none with a sharp peak;
- lobed: the same, times the ripple that a rolling mean or a seasonal difference leaves;
- local: one of those, or a flat one, times the greater of the means to the left and to
  the right, which no filter's edge can fool.

An ordinate far above a model's level may be another line, so it is clipped.

References
----------
Whittle (1953), "Estimation and information in stationary time series", Arkiv för
    Matematik 2, 423-434.
Hansen and Sawyers (1980), "Detectability loss due to 'greatest of' selection in a
    cell-averaging CFAR", IEEE Transactions on Aerospace and Electronic Systems 16.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._utils.numerics import Array

_LINE = 4.0  # Tuned: an ordinate of so many times the level may be a line.
# Tuned: minus the log prior of a local model. They are for noise that the list lacks,
# and would cost power wherever they are not needed.
_LOCAL_COST = 7.0
# Tuned, as a share of the band: anything narrower is a cluster of lines, not noise.
_FINEST = 1 / 60
_NARROWEST = (4, 48)  # Bounds on that: the ordinates on each side of a local level.
_DEEPEST = 0.95  # A bound on the ripple: some power always leaks into the dips.

# A fact: powers that are means over a bin have about so many times their geometric
# mean.
_START = 1.4
_NEGLIGIBLE = 15.0  # A bound, in log probability: models so far behind are dropped.
# Budgets: of the ordinates that all smooth models are fitted to, and of array elements.
_SAMPLE_SIZE = 256
_TABLE_SIZE = 2**14
_TINY = 1e-200  # A bound: keeps the log of a power finite.


@dataclass(frozen=True)
class NoiseSpectrum:
    """Models of a spectrum. The tables have a row for each, and a column a frequency.

    Attributes
    ----------
    frequencies : ascending, in turns a step.
    levels : the noise's power.
    counts : how many ordinates each level rests on.
    losses : minus each model's log posterior probability, up to a constant.
    """

    frequencies: Array
    levels: Array
    counts: Array
    losses: Array

    @property
    def probabilities(self) -> Array:
        """The posterior probability of each model."""
        odds = np.exp(self.losses.min() - self.losses)
        return np.asarray(odds / odds.sum())

    @property
    def likeliest(self) -> Array:
        """The levels of the most probable model."""
        return np.asarray(self.levels[self.losses.argmin()])

    def level_at(self, frequencies: Array) -> Array:
        """Return the noise's expected power."""
        expected = self.probabilities @ self.levels
        return np.asarray(np.interp(frequencies, self.frequencies, expected))

    def surprise(self, frequencies: Array, powers: Array) -> Array:
        """Return minus the log of the chance that noise alone gives such powers."""
        below, above, shares = _between(frequencies, self.frequencies)
        lower, upper = self.levels[:, below], self.levels[:, above]
        levels = lower * (upper / lower) ** shares
        counts = self.counts[:, below]
        logs = np.log(self.probabilities)[:, None]
        logs = logs - counts * np.log1p(powers / (counts * levels))
        largest = logs.max(axis=0)
        return np.asarray(-largest - np.log(np.exp(logs - largest).sum(axis=0)))


def noise_spectrum(frequencies: Array, powers: Array, weights: Array) -> NoiseSpectrum:
    """Return the posterior of the noise's spectrum, given a periodogram.

    The frequencies are evenly spaced, in turns a step, and about a Fourier bin apart.
    A weight says how much of an independent ordinate each power is worth: 0 where a
    sinusoid has been subtracted.
    """
    powers = powers + _TINY
    smooth = _smooth_models(frequencies, powers, weights)
    ripple, cost = _ripple(frequencies, powers / smooth.likeliest, weights)
    unrippled = _smooth_models(frequencies, powers / ripple, weights)
    lobed = replace(
        unrippled,
        levels=unrippled.levels * ripple,
        losses=unrippled.losses + np.log(ripple) @ weights + cost,
    )

    bases, costs = [np.ones(len(powers)), smooth.likeliest], [0.0, 0.0]
    if lobed.losses.min() < smooth.losses.min():
        bases.append(lobed.likeliest)
        costs.append(cost)
    local = _local_models(
        frequencies, powers, weights, np.array(bases), np.array(costs)
    )
    return _probable([smooth, lobed, local])


def _probable(models: list[NoiseSpectrum]) -> NoiseSpectrum:
    """Put models together, without those whose probability is negligible."""
    limit = min(one.losses.min(initial=np.inf) for one in models) + _NEGLIGIBLE
    return NoiseSpectrum(
        models[0].frequencies,
        np.concatenate([one.levels[one.losses < limit] for one in models]),
        np.concatenate([one.counts[one.losses < limit] for one in models]),
        np.concatenate([one.losses[one.losses < limit] for one in models]),
    )


def _smooth_models(frequencies: Array, powers: Array, weights: Array) -> NoiseSpectrum:
    """Fit each listed shape. In a long series, a sample first picks the likeliest."""
    sample, shapes = _sampled_shapes(frequencies.tobytes())
    scales, losses = _scales(shapes, powers[sample], weights[sample])
    losses += _COSTS
    chosen = np.flatnonzero(losses < losses.min() + _NEGLIGIBLE)
    if len(sample) == len(powers):
        levels, losses = shapes.values[chosen] * scales[chosen], losses[chosen]
    else:
        chosen = np.argsort(losses)[: max(_TABLE_SIZE // len(powers), 3)]
        shapes = _shapes_at(frequencies, chosen)
        scales, losses = _scales(shapes, powers, weights)
        levels, losses = shapes.values * scales, losses + _COSTS[chosen]
    counts = np.broadcast_to(weights.sum(), levels.shape)
    return NoiseSpectrum(frequencies, levels, counts, losses)


@lru_cache(maxsize=2)  # The columns of a table share their frequencies.
def _sampled_shapes(frequencies: bytes) -> tuple[Array, "_SmoothShapes"]:
    """Return the places of all the ordinates or of a sample, and every shape there."""
    values = np.frombuffer(frequencies)
    sample = np.arange(len(values))
    if len(values) > _SAMPLE_SIZE:
        slow = np.geomspace(1, len(values), _SAMPLE_SIZE // 2) - 1
        even = np.linspace(0, len(values) - 1, _SAMPLE_SIZE // 2)
        sample = np.unique(np.append(slow, even).astype(np.intp))
    return sample, _shapes_at(values[sample], np.arange(len(_SHAPES)))


def _scales(
    shapes: "_SmoothShapes", powers: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the factor that fits each shape to the powers, and that fit's loss."""
    ratios, logs = powers / shapes.values, np.log(powers) - shapes.logs
    shares = weights / weights.sum()
    # The geometric mean is a start that lines hardly raise.
    scales = _START * np.exp(logs @ shares)[:, None]
    for _ in range(3):
        scales = (np.minimum(ratios, _LINE * scales) @ shares)[:, None]
    # The loss is that of `_clipped_loss`, without a log for each element.
    limits = _LINE * scales
    losses = np.minimum(ratios, limits) @ weights / scales[:, 0]
    losses += 2 * np.maximum(logs - np.log(limits), 0) @ weights
    return scales, losses + shapes.logs @ weights + np.log(scales[:, 0]) * weights.sum()


def _clipped_loss(ratios: Array) -> Array:
    """Return minus the log density of an exponential with a tail for lines."""
    clipped = np.minimum(ratios, _LINE)
    return np.asarray(clipped + 2 * np.log(ratios / clipped))


def _ripple(frequencies: Array, ratios: Array, weights: Array) -> tuple[Array, float]:
    """Return the likeliest 1 - d cos(2 pi L f), and minus the log prior of its lag L.

    That is the spectrum of a negative correlation at lag L, which no season has.
    """
    n = round(1 / (frequencies[1] - frequencies[0]))
    longest = max(2 * len(ratios) // 3, 3)
    excess = weights * (np.minimum(ratios, _LINE) - 1)
    lags = np.arange(2, longest)
    sums = fft.fft(excess, n)[lags] * np.exp(-2j * np.pi * frequencies[0] * lags)
    depths = -2 * sums.real / weights.sum()
    depth = np.clip(depths.max(), 0, _DEEPEST)
    ripple = 1 - depth * np.cos(2 * np.pi * lags[depths.argmax()] * frequencies)
    return ripple, float(np.log(longest) + 1)


def _local_models(
    frequencies: Array, powers: Array, weights: Array, shapes: Array, costs: Array
) -> NoiseSpectrum:
    """Multiply each shape by the level of the ordinates beside each, at three widths.

    The loss is that of foretelling each ordinate from its neighbours alone. Tables have
    the axes (width, shape, frequency).
    """
    n = len(powers)
    narrowest = np.clip(_FINEST * n, *_NARROWEST) / weights.max()
    widths = [int(w) for w in narrowest * np.array([1, 3, 9]) if 3 * int(w) <= n]
    ratios = np.broadcast_to(powers / shapes, (len(widths), *shapes.shape))
    n_left, n_right = _sums_beside(np.tile(weights, (len(widths), 1, 1)), widths)
    counts = n_left + n_right + 1e-9

    def means_beside(values: Array) -> tuple[Array, Array]:
        """Return the mean of both sides, and the greater side's."""
        left, right = _sums_beside(weights * values, widths)
        both = (left + right) / counts
        # One ordinate's worth of that keeps a side with few from deciding.
        left, right = (left + both) / (n_left + 1), (right + both) / (n_right + 1)
        return both, np.maximum(left, right)

    # The geometric mean is a start that lines hardly raise.
    greater = _START * np.exp(means_beside(np.log(ratios))[1])
    for _ in range(2):
        means, greater = means_beside(np.minimum(ratios, _LINE * greater))
    means, greater = means + _TINY, greater + _TINY
    scaled = ratios / means
    losses = np.minimum((counts + 1) * np.log1p(scaled / counts), _clipped_loss(scaled))
    losses = (losses + np.log(means * shapes)) @ weights + costs + _LOCAL_COST
    counts = np.broadcast_to(counts, ratios.shape).reshape(-1, n)
    return NoiseSpectrum(
        frequencies, (shapes * greater).reshape(-1, n), counts, losses.ravel()
    )


def _sums_beside(values: Array, widths: list[int]) -> tuple[Array, Array]:
    """Return the sums of so many values before each, and after it, on the last axis.

    There is one width for each entry on the first axis.
    """
    n, most = values.shape[-1], max(widths, default=0)
    padded = np.zeros((*values.shape[:-1], n + 2 * most + 1))
    padded[..., most : most + n] = values
    # Summing from the fast end keeps a red spectrum's faint powers from rounding away.
    totals = padded[..., ::-1].cumsum(axis=-1)[..., ::-1]
    before, after = np.empty((2, *values.shape))
    for k, width in enumerate(widths):
        sums = totals[k, ..., most - width : -width] - totals[k, ..., most:]
        before[k], after[k] = sums[..., :n], sums[..., width + 1 : width + 1 + n]
    return before, after


def _listed_shapes(frequencies: Array) -> tuple[Array, Array]:
    """Return a row for each smooth spectrum, and minus its log prior."""
    delay = np.exp(2j * np.pi * frequencies)

    def gain(root: complex) -> Array:
        """Return the spectrum of e[t] - root e[t - 1]."""
        return np.asarray(np.abs(1 - root * delay) ** 2)

    def low_pass(edge: float, order: int) -> Array:
        """Return the spectrum of a filter that falls as a Butterworth filter does."""
        return np.asarray(1 / (1 + (frequencies / edge) ** (2 * order)))

    white = [gain(0)]
    poles = (-0.9, -0.7, -0.4, -0.2, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 1)
    first_order = [1 / gain(pole) for pole in poles]
    first_order += [gain(zero) for zero in (-0.8, -0.4, 0.4, 0.7, 0.95)]

    floors = (0.3, 1, 3, 10, 30, 100, 1000)
    red = [1 / gain(a) + floor for a, floor in product((0.6, 0.8, 0.93, 1), floors)]
    two_poles = product((0.8, 1), (0.3, 0.6, 0.8, 0.95), (0, 1, 10, 100))
    red += [1 / (gain(a) * gain(b)) + floor for a, b, floor in two_poles]
    red += [gain(b) / gain(a) for a, b in product((0.6, 0.9, 1), (-0.4, -0.8))]
    red += [gain(1) ** -exponent for exponent in (0.25, 0.5, 0.75)]

    # These lose their phase within three steps.
    roots = 0.7 * np.exp(2j * np.pi * np.array([0.08, 0.14, 0.2, 0.25, 0.33]))
    ringing = [1 / (gain(root) * gain(root.conjugate())) for root in roots]
    ringing += [1 / (gain(pole) * gain(-pole)) for pole in (0.55, 0.75)]

    # Beyond a filter's edge, what is left is what leaks from the ends of the record.
    edges = (0.02, 0.03, 0.045, 0.065, 0.095, 0.14, 0.2, 0.28, 0.38)
    filtered = [
        low_pass(edge, 6) + leak * low_pass(edge, 2)
        for edge, leak in product(edges, (0.1, 0.01))
    ]
    highs = [1 - low_pass(edge, 4) for edge in edges[3:8]]
    filtered += [high + 0.01 for high in highs]
    for high, edge in zip(highs, (0.2, 0.28, 0.38), strict=False):
        filtered.append(high * low_pass(edge, 6) + 0.01)

    groups = [white, first_order, red, ringing, filtered]
    priors = np.array([0.3, 0.28, 0.28, 0.07, 0.07])
    sizes = np.array([len(group) for group in groups])
    return np.concatenate(groups), np.repeat(np.log(sizes / priors), sizes)


# The shapes are tabulated once: evenly in the log of a slow frequency, and in a fast
# one.
_NODES = np.append(np.geomspace(1e-8, 0.04, 200), np.linspace(0.042, 0.5, 230))
_SHAPES, _COSTS = _listed_shapes(_NODES)


class _SmoothShapes(NamedTuple):
    values: Array
    logs: Array


def _shapes_at(frequencies: Array, chosen: Array) -> _SmoothShapes:
    """Interpolate some of the listed shapes."""
    below, above, shares = _between(frequencies, _NODES)
    rows = _SHAPES[chosen]
    values = rows[:, below] * (1 - shares) + rows[:, above] * shares
    return _SmoothShapes(values, np.log(values))


def _between(values: Array, nodes: Array) -> tuple[Array, Array, Array]:
    """Return the nodes below and above each value, and how far between it lies."""
    last = len(nodes) - 1
    places = np.interp(values, nodes, np.arange(last + 1))
    below = places.astype(np.intp)
    return below, np.minimum(below + 1, last), places - below
