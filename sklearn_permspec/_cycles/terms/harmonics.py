"""A cycle's steady shape: Re sum(c[h] exp(2 pi i h t / period)) over harmonics h.

The prior is empirical Bayes: the log variances of the c[h] scatter about a line in
log h. A weak harmonic is shrunk toward zero if its neighbours are weak too, and a
strong one is left alone.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._calendar.timestamps import Timestamps
from ..._noise.model import NoiseModel
from ..._utils.numerics import Array
from .folding import Knots, folding_for_fit
from .prior import IN_STEP, Candidate, PeriodPrior
from .solver import UNSHRUNK, Fit, Term

# A budget: the powers of h by which the harmonics' variances may fall.
_DECAYS = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 8.0])[:, None]
_LOWEST = -6  # A bound: the log of a ratio of signal to noise that is as good as 0.
_PLAUSIBLE_RANGE = 10  # Tuned: the prior spreads that log evenly over so many units.
_ABOVE_NOISE = 2.0  # Tuned: the ratio of signal to noise from which a tail is real.
_LONGEST_MONTH = 31  # A fact, in days.


class Harmonics:
    """Maps complex coefficients, shape (1, n_harmonics), to the rows of a series.

    Attributes
    ----------
    origin : the first row's place in the cycle, from which turns are counted.
    has_sine : marks all harmonics but one at the Nyquist frequency.
    coverage : the share of the cycle in which there are rows. Only that share of the
        coefficients can be told apart, and each of those is known the better for it.
    is_own : marks the harmonics that no shorter cycle holds.
    is_on : the rows in which it runs.
    """

    is_on: Array | slice

    def __init__(
        self, candidate: Candidate, prior: PeriodPrior, timestamps: Timestamps
    ) -> None:
        self.prior, self.timestamps = prior, timestamps
        self.numbers = np.arange(1, prior.n_harmonics(candidate) + 1)
        self.is_own = np.ones(len(self.numbers), dtype=bool)
        self._place(candidate)

    @property
    def turns(self) -> Array:
        """Each row's place in the cycle."""
        return self.candidate.turns_at(self.timestamps) - self.origin

    def with_period(self, period: float) -> "Harmonics":
        """Return the same harmonics at a period nearby."""
        moved = copy.copy(self)
        moved._place(replace(self.candidate, period=period))
        return moved

    def unshrunk(self, others: Iterable[Candidate]) -> "Term[Harmonics]":
        """Return a cycle of any shape, yet to be fitted beside some others.

        It leaves to each shorter cycle the harmonics that they share.
        """
        block = copy.copy(self)
        block.is_own = np.ones(len(self.numbers), dtype=bool)
        n_turns = self.prior.duration / self.candidate.period
        for other in others:
            multiple = self.candidate.period / other.period
            drift = abs(multiple - round(multiple)) * n_turns
            is_estimate = any(
                c.is_free or c.phase_model for c in (self.candidate, other)
            )
            allowed = IN_STEP if is_estimate else 1e-6 * n_turns
            if round(multiple) > 1 and drift < allowed:
                block.is_own &= self.numbers % round(multiple) > 0
        ratios = np.where(block.is_own, UNSHRUNK, 0.0)[None]
        return Term(block, np.zeros(ratios.shape, dtype=complex), ratios)

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        return self._folding.values(coefficients)

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        return self._folding.sums(series)

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return the inverse sampling variance of each harmonic's coefficients."""
        energies = noise_model.precision_at(self.frequencies) * self._share
        return np.asarray(energies * 2 / self.degrees)

    def resized(self, coefficients: Array, fit: Fit) -> "Term[Harmonics]":
        """Estimate how large each harmonic is, against the noise at its frequency."""
        own, ratios = self.is_own, np.zeros(coefficients.shape)
        if not own.any():
            return Term(self, coefficients, ratios)
        precisions = self.precisions(fit.noise_model)
        unshrunk = coefficients + self.sums(fit.gradient) / precisions
        precisions = precisions / self.excess_noise(fit)
        powers = (np.abs(unshrunk) ** 2 * precisions / fit.variance)[:, own]
        about = (x[own] for x in (self.degrees, self.numbers, precisions))
        sizes = estimate_sizes(powers, np.ones(1), *about)
        ratios[0, own] = sizes.ratios
        if self.candidate.width:
            # A narrow dip's low harmonics are all of one size. Any more is slow noise.
            n_low = max(int(self.candidate.period / self.candidate.width / 2), 1)
            usual = np.quantile((ratios[0] / precisions)[:n_low], 0.75)
            ratios = np.minimum(ratios, usual * precisions)
        return Term(self, coefficients, ratios, sizes.prior_penalty)

    def excess_noise(self, fit: Fit) -> Array:
        """Return how many times the noise at each harmonic exceeds the noise model's.

        A year's lines lie among the weather, but what is about others is their change.
        """
        levels = fit.excess_noise if self.candidate.name == "year" else None
        if levels is None:
            return np.ones(len(self.numbers))
        turns = self.frequencies * fit.noise_model.time_grid.step
        places = 2 * np.abs(turns - np.rint(turns)) * (len(levels) - 1)
        return np.asarray(levels[np.rint(places).astype(np.intp)])

    def _place(self, candidate: Candidate) -> None:
        self.candidate, prior = candidate, self.prior
        period, rule = candidate.period, candidate.rule
        turns, steps = candidate.turns_at(self.timestamps), period / prior.step
        self.origin = float(turns[0] % 1)
        self.whole_steps = _LONGEST_MONTH if rule.startswith("month") else round(steps)
        self.is_on, gate, self._share = slice(None), None, 1.0
        if candidate.edges:
            self.is_on = ~np.isnan(candidate.shifts_at(self.timestamps))
            gate = Knots.along(turns, (0, 1), 1).only(self.is_on)
            self._share = float(np.mean(self.is_on))
        self._folding = folding_for_fit(
            turns - self.origin, len(self.numbers), self.whole_steps, gate
        )
        self.frequencies = self.numbers / period
        is_nyquist = np.abs(2 * self.numbers - steps) < 1e-6
        self.has_sine = ~is_nyquist | (prior.sampling.grid_index is None)
        # As many parts of the cycle as the shape has real numbers.
        n_parts = len(self.numbers) + np.count_nonzero(self.has_sine) + 1
        parts = np.rint((turns - self.origin) * n_parts).astype(np.int64) % n_parts
        self.coverage = np.count_nonzero(np.bincount(parts)) / n_parts
        self.degrees = np.where(self.has_sine, 2.0, 1.0) * self.coverage


def tail_size(term: Term[Harmonics]) -> float:
    """Return s, such that harmonic h beyond those fitted is at most s / h.

    That is how an edge's harmonics fall. It is 0 if the last ones are lost in noise.
    """
    numbers = term.block.numbers
    is_last = (numbers > max(len(numbers) / 2, 2)) & (term.ratios[0] > _ABOVE_NOISE)
    sizes = np.abs(term.coefficients[0]) * numbers
    return float(sizes[is_last].max(initial=0.0))


@dataclass(frozen=True)
class Sizes:
    """Ratios of signal to noise for each harmonic, and their log likelihoods.

    Attributes
    ----------
    evidence : against no signal at all, averaged over the sizes that might have been.
    prior_penalty : how much more the chosen sizes claim: the cost of choosing them.
    """

    ratios: Array
    evidence: float
    prior_penalty: float


def estimate_sizes(
    powers: Array,
    profile: Array,
    degrees: Array,
    harmonics: Array,
    precisions: Array,
    *,
    straying: float = 1.0,
) -> Sizes:
    """Estimate each harmonic's variance from its coefficients in several modes.

    Given a ratio r of signal to noise, a standard score in mode m is normal with the
    variance 1 + r profile[m]. Each r lies on a ladder of powers of e, and its log has a
    Laplace prior about an envelope, which is a line in log h. The envelope is chosen by
    marginal likelihood, and each ratio from the posterior mean of its shrinkage.

    Parameters
    ----------
    powers : squared standard scores, shape (n_modes, n_harmonics).
    profile : each mode's variance, relative to the first.
    degrees : how many real coefficients each harmonic has in a mode.
    precisions : the inverse of each harmonic's sampling variance.
    straying : how far a harmonic's log variance typically lies from the envelope.
    """
    count = math.ceil(math.log((powers.T / profile).max() + 1) + 2 - _LOWEST)
    gains, costs, scatter, shares = _ladder(count, straying, profile.tobytes())
    # The log likelihood of each rung, for each harmonic.
    table = gains.dot(powers) - costs.dot(degrees[None])
    peaks = table.max(axis=0)
    likelihoods = np.exp(table - peaks)
    marginals = np.log(scatter.dot(likelihoods))

    # One envelope for each decay and each level of its tallest harmonic.
    slopes = np.log(precisions) - _DECAYS.dot(np.log(harmonics)[None])
    drops = np.rint(slopes - slopes.max(axis=1, keepdims=True)).astype(np.intp)
    envelopes = np.maximum(np.arange(count)[:, None, None] + drops, 0)
    envelopes = envelopes.reshape(-1, len(harmonics))
    totals = marginals[envelopes, np.arange(len(harmonics))].sum(axis=1)
    best = totals.argmax()
    chances = np.exp(totals - totals[best]).sum() / (len(_DECAYS) * _PLAUSIBLE_RANGE)
    evidence = float(totals[best] + math.log(chances) + peaks.sum())

    whole, noise = shares.dot(scatter.take(envelopes[best], 0).T * likelihoods)
    ratios = whole / noise - 1
    variances = 1 + profile[:, None].dot(ratios[None])
    claimed = (powers - powers / variances - degrees * np.log(variances)).sum() / 2
    return Sizes(ratios, evidence, float(claimed) - evidence)


@lru_cache(maxsize=128)
def _ladder(count: int, straying: float, profile: bytes) -> tuple[Array, ...]:
    """Describe some ratios, each e times the last.

    Return the log likelihood that each gains from a mode's power and loses for each
    degree, the chances to stray among them, and rows of ones and of the noise's shares.
    """
    logs = _LOWEST + np.arange(count)
    variances = 1 + np.outer(np.exp(logs), np.frombuffer(profile))
    scatter = np.exp(-np.abs(logs - logs[:, None]) / straying)
    return (
        (1 - 1 / variances) / 2,
        np.log(variances).sum(axis=1, keepdims=True) / 2,
        scatter / scatter.sum(axis=1, keepdims=True),
        np.array([np.ones(count), 1 / (1 + np.exp(logs))]),
    )
