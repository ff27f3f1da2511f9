"""Fitting cycles over a background: generalized least squares with shrinkage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, standardize
from ..background.model import ROUNDING, Background
from .basis import Basis
from .shrinkage import estimate_sizes

_MAX_ITERATIONS = 100
_TOLERANCE = 0.01  # Of the noise variance.
_UNSHRUNK = 1e6  # The ratio of signal to noise that a first fit allows.


@dataclass(frozen=True, eq=False)
class Term:
    """One cycle in a fit.

    Attributes
    ----------
    is_own : marks the harmonics that no shorter cycle holds.
    ratios : for each coefficient, its variance over its sampling variance.
    charge : the log likelihood that choosing those ratios costs.
    """

    basis: Basis
    is_own: Array
    coefficients: Array
    ratios: Array
    charge: float = 0.0

    @classmethod
    def unshrunk(cls, basis: Basis, others: list[Basis]) -> "Term":
        """Return a steady cycle of any shape, yet to be fitted."""
        is_own = np.ones(len(basis.harmonics), dtype=bool)
        for other in others:
            multiple = basis.candidate.period / other.candidate.period
            if multiple > 1.5 and abs(multiple - round(multiple)) < 1e-6:
                is_own &= basis.harmonics % round(multiple) > 0
        ratios = np.zeros((len(basis.modes), len(is_own)))
        ratios[0] = _UNSHRUNK * is_own
        return cls(basis, is_own, np.zeros(ratios.shape, dtype=complex), ratios)

    @cached_property
    def values(self) -> Array:
        """The cycle in each row."""
        return self.basis.values(self.coefficients)

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that it takes from the residual."""
        return float(np.sum(self.basis.degrees * self.ratios / (1 + self.ratios)))

    @property
    def evolves(self) -> bool:
        """Whether its shape changes."""
        return bool(self.ratios[1:].any())

    @property
    def is_firm(self) -> Array:
        """Marks the harmonics that are more signal than noise, or else the best."""
        ratios = self.ratios.max(axis=0)
        return np.asarray(self.is_own & (ratios >= min(ratios.max(), 1)))

    def precisions(self, background: Background) -> Array:
        """Return the inverse sampling variance of each harmonic's coefficients."""
        precisions = background.precision_at(self.basis.frequencies)
        return np.asarray(precisions * 2 / self.basis.degrees)


@dataclass(frozen=True, eq=False)
class Fit:
    """Cycles fitted to `values`, with the penalty that their size incurs."""

    values: Array
    background: Background
    terms: list[Term]
    penalty: float = 0.0

    @cached_property
    def residual(self) -> Array:
        """What the cycles leave, trend included."""
        return np.asarray(self.values - sum(term.values for term in self.terms))

    @cached_property
    def innovations(self) -> Array:
        """The whitened residual."""
        return self.background.innovations(self.residual)

    @property
    def values_to_permute(self) -> Array:
        """The innovations, weighed and standardized."""
        return standardize(self.background.weighed(self.innovations))

    @property
    def n_free(self) -> float:
        """The residual's degrees of freedom."""
        taken = sum(term.n_parameters for term in self.terms)
        return max(self.background.n_free - taken, 1.0)

    @property
    def variance(self) -> float:
        """That of the noise's innovations."""
        return float(self.innovations @ self.innovations) / self.n_free + ROUNDING

    @property
    def bare_deviance(self) -> float:
        """The deviance of the residual, taken as a series with no cycle."""
        return self.background.deviance(float(self.innovations @ self.innovations))

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood, averaged over the cycles' possible shapes."""
        energy = float(self.innovations @ self.innovations) + self.penalty
        return self.background.deviance(energy) + sum(
            2 * term.charge + float(np.sum(term.basis.degrees * np.log1p(term.ratios)))
            for term in self.terms
        )


def solve(fit: Fit) -> Fit:
    """Find the likeliest coefficients, by conjugate gradients from the present ones.

    In standard units the system is nearly diagonal, so a few steps are enough.
    """
    terms, background = fit.terms, fit.background
    scales = [
        np.sqrt(t.ratios / (1 + t.ratios) / t.precisions(background)) for t in terms
    ]
    scale = np.concatenate([part.ravel() for part in scales])
    prior = np.concatenate([1 / (1 + term.ratios.ravel()) for term in terms])
    ends = np.cumsum([part.size for part in scales]).tolist()
    places = [
        slice(end - part.size, end) for end, part in zip(ends, scales, strict=True)
    ]

    def coefficients(vector: Array) -> list[Array]:
        flat = scale * vector
        return [flat[p].reshape(s.shape) for p, s in zip(places, scales, strict=True)]

    def curve(vector: Array) -> Array:
        parts = zip(terms, coefficients(vector), strict=True)
        return np.asarray(sum(term.basis.values(part) for term, part in parts))

    def sums(innovations: Array) -> Array:
        weighed = background.transpose(innovations)
        return np.asarray(
            scale * np.concatenate([t.basis.sums(weighed).ravel() for t in terms])
        )

    point = np.concatenate([term.coefficients.ravel() for term in terms])
    point = np.divide(point, scale, out=np.zeros_like(point), where=scale > 0)
    errors = background.innovations(fit.values - curve(point))
    direction, previous = np.zeros_like(point), np.inf
    for _ in range(_MAX_ITERATIONS):
        gradient = sums(errors) - prior * point
        gain = np.vdot(gradient, gradient).real
        if gain <= _TOLERANCE * (errors @ errors / len(errors) + ROUNDING):
            break
        direction, previous = gradient + gain / previous * direction, gain
        change = background.innovations(curve(direction))
        step = gain / (change @ change + np.vdot(direction, prior * direction).real)
        point, errors = point + step * direction, errors - step * change
    fitted = zip(terms, coefficients(point), strict=True)
    solved = [replace(term, coefficients=part) for term, part in fitted]
    return Fit(
        fit.values, background, solved, float(np.vdot(point, prior * point).real)
    )


def shrink(fit: Fit, evolving: bool | str) -> Fit:
    """Estimate how large each harmonic is and how fast it changes, then solve."""
    weighed = fit.background.transpose(fit.innovations)
    terms = [_resized(fit, term, weighed, evolving) for term in fit.terms]
    return solve(replace(fit, terms=terms))


def _resized(fit: Fit, term: Term, weighed: Array, evolving: bool | str) -> Term:
    basis, own = term.basis, term.is_own
    if not own.any():
        return term
    precisions = term.precisions(fit.background)
    unshrunk = term.coefficients + basis.sums(weighed) / precisions
    powers = (np.abs(unshrunk) ** 2 * precisions / fit.variance)[:, own]
    about = (basis.degrees[own], basis.harmonics[own], precisions[own])
    ratios = np.zeros(term.ratios.shape)
    steady = estimate_sizes(powers[:1], np.ones(1), *about)
    ratios[0, own], charge = steady.ratios, steady.charge
    if evolving and len(basis.profile):
        moving = estimate_sizes(powers[1:], basis.profile, *about)
        if evolving is True or moving.evidence > 0:
            ratios[1:, own] = np.outer(basis.profile, moving.ratios)
            charge += moving.charge
    return replace(term, ratios=ratios, charge=charge)
