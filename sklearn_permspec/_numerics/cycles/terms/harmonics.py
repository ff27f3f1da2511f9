"""A cycle's steady shape: a coefficient for each harmonic of its period."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...background.model import NoiseModel
from ..clocks.catalogue import Candidate, PeriodPrior
from ..clocks.moments import Timestamps
from .folding import folding_for_fit
from .shrinkage import estimate_sizes
from .solver import UNSHRUNK, Fit, Term


class Harmonics:
    """Maps complex coefficients, shape (1, n_harmonics), to the rows of a series.

    Attributes
    ----------
    origin : the first row's place in the cycle, from which turns are counted.
    has_sine : marks all harmonics but one at the Nyquist frequency.
    coverage : the share of the cycle in which there are rows. Only that share of the
        coefficients can be told apart, and each of those is known the better for it.
    is_own : marks the harmonics that no shorter cycle holds.
    """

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
        """Return a cycle of any shape, yet to be fitted beside some others."""
        block = copy.copy(self)
        block.is_own = np.ones(len(self.numbers), dtype=bool)
        for other in others:
            multiple = self.candidate.period / other.period
            if multiple > 1.5 and abs(multiple - round(multiple)) < 1e-6:
                block.is_own &= self.numbers % round(multiple) > 0
        ratios = UNSHRUNK * block.is_own[None]
        return Term(block, np.zeros(ratios.shape, dtype=complex), ratios)

    def values(self, coefficients: Array) -> Array:
        """Evaluate the cycle in each row."""
        return self._folding.values(coefficients)

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        return self._folding.sums(series)

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return the inverse sampling variance of each harmonic's coefficients."""
        return np.asarray(noise_model.precision_at(self.frequencies) * 2 / self.degrees)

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
        self.whole_steps = 31 if rule.startswith("month") else round(steps)
        self._folding = folding_for_fit(
            turns - self.origin, len(self.numbers), self.whole_steps
        )
        self.frequencies = self.numbers / period
        is_nyquist = np.abs(2 * self.numbers - steps) < 1e-6
        self.has_sine = ~is_nyquist | (prior.sampling.grid_index is None)
        n_parts = len(self.numbers) + self.has_sine.sum() + 1
        parts = np.rint((turns - self.origin) * n_parts).astype(np.int64) % n_parts
        self.coverage = np.count_nonzero(np.bincount(parts)) / n_parts
        self.degrees = (1.0 + self.has_sine) * self.coverage
