"""Terms fitted over a noise model: generalized least squares with shrinkage.

A cycle, a change in its shape, a calendar effect and a level shift are all one kind of
thing: a block of columns with a prior. One solver fits them, and one likelihood
compares them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Generic, Protocol, TypeVar

import numpy as np

from ...arrays import Array, standardize
from ...background.echo import SeasonalMA
from ...background.model import NoiseModel
from ...background.search import ROUNDING
from ...limits import MAX_STEPS

_TOLERANCE = 0.01  # A bound on a fit's error, as a share of the noise variance.
UNSHRUNK = 1e6  # A bound on the ratio of signal to noise in a first fit.


class Block(Protocol):
    """Columns that are nearly orthogonal once whitened.

    Attributes
    ----------
    degrees : how many real numbers each coefficient stands for, along the last axis.
    """

    degrees: Array

    def values(self, coefficients: Array) -> Array:
        """Add up the columns in each row."""

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return the inverse sampling variance of the coefficients."""

    def resized(self, coefficients: Array, fit: "Fit") -> "Term[Block] | None":
        """Estimate the prior from the fit; None if the block is better left out."""


Kind = TypeVar("Kind", bound=Block, covariant=True)


@dataclass(frozen=True, eq=False)
class Term(Generic[Kind]):
    """One block in a fit.

    Attributes
    ----------
    ratios : for each coefficient, its variance over its sampling variance.
    prior_penalty : the log likelihood that choosing those ratios costs.
    absorbed : if it fills whole bands of the spectrum, the variance of the noise that
        each coefficient takes from them, over the innovations'.
    """

    block: Kind
    coefficients: Array
    ratios: Array
    prior_penalty: float = 0.0
    absorbed: Array | None = None

    @cached_property
    def values(self) -> Array:
        """The term in each row."""
        return self.block.values(self.coefficients)

    @cached_property
    def n_parameters(self) -> float:
        """The degrees of freedom that it takes from the residual."""
        return float((self.block.degrees * self.ratios / (1 + self.ratios)).sum())

    @property
    def log_determinant(self) -> float:
        """What its freedom costs, in deviance."""
        return 2 * self.prior_penalty + float(
            (self.block.degrees * np.log1p(self.ratios)).sum()
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Terms fitted to `values`, with the penalty that their size incurs."""

    values: Array
    noise_model: NoiseModel
    terms: list[Term[Block]]
    penalty: float = 0.0

    def terms_of(self, kind: type[Kind]) -> list[Term[Kind]]:
        """Return the terms whose blocks are of one class."""
        return [t for t in self.terms if isinstance(t.block, kind)]  # type: ignore[misc]

    @cached_property
    def residual(self) -> Array:
        """What the terms leave, trend included."""
        return np.asarray(self.values - sum(term.values for term in self.terms))

    @cached_property
    def innovations(self) -> Array:
        """The whitened residual."""
        return self.noise_model.innovations(self.residual)

    @cached_property
    def gradient(self) -> Array:
        """The residual times the inverse covariance: the likelihood's gradient."""
        return self.noise_model.transpose(self.innovations)

    @cached_property
    def noise(self) -> Array:
        """The residual, with a draw of the noise that wide terms have absorbed.

        A noise model fitted to their holes would let them absorb ever more.
        """
        noise, rng = self.residual, None
        for term in self.terms:
            if term.absorbed is not None:
                rng = rng or np.random.default_rng(0)
                draws = np.exp(2j * np.pi * rng.random(term.absorbed.shape))
                noise = noise + term.block.values(
                    draws * np.sqrt(self.variance * term.absorbed)
                )
        return noise

    @cached_property
    def excess_noise(self) -> Array | None:
        """How many times the noise exceeds the noise model's, from frequency 0 up."""
        return self.noise_model.excess_noise(self._whitened_noise)

    @cached_property
    def seasonal_ma(self) -> SeasonalMA | None:
        """That of the noise. Only the search at even steps asks for it."""
        return SeasonalMA.detect(self._whitened_noise, self.noise_model.time_grid)

    @cached_property
    def _whitened_noise(self) -> Array:
        is_whole = self.noise is self.residual
        return (
            self.innovations if is_whole else self.noise_model.innovations(self.noise)
        )

    @cached_property
    def values_to_permute(self) -> Array:
        """The innovations, weighed and standardized."""
        return standardize(self.noise_model.weighed(self.innovations))

    @cached_property
    def n_free(self) -> float:
        """The residual's degrees of freedom."""
        taken = sum(term.n_parameters for term in self.terms)
        return max(self.noise_model.n_free - taken, 1.0)

    @cached_property
    def variance(self) -> float:
        """That of the noise's innovations."""
        return self._energy / self.n_free + ROUNDING

    @property
    def is_exact(self) -> bool:
        """Whether no more is left than single precision leaves, about tenfold."""
        return self.variance <= 1e-12

    @property
    def bare_deviance(self) -> float:
        """The deviance of the residual, taken as a series with no term."""
        return self.noise_model.deviance(self._energy)

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood, averaged over the terms' possible sizes."""
        energy = self._energy + self.penalty
        return self.noise_model.deviance(energy) + sum(
            t.log_determinant for t in self.terms
        )

    @property
    def _energy(self) -> float:
        return float(self.innovations.dot(self.innovations))

    def lean(self) -> "Fit":
        """Return a copy that holds none of the arrays which can be computed again."""
        terms = [replace(term) for term in self.terms]
        return replace(self, noise_model=replace(self.noise_model), terms=terms)


def solve(fit: Fit) -> Fit:
    """Find the likeliest coefficients, by conjugate gradients from the present ones.

    In standard units the system is nearly diagonal, so a few steps are enough.
    """
    terms, noise_model = fit.terms, fit.noise_model
    if not terms:
        return replace(fit, penalty=0.0)
    priors = [1 / (1 + term.ratios) for term in terms]
    # Each coefficient's posterior standard deviation, were the columns orthogonal.
    scales = [
        np.sqrt(term.ratios * prior / term.block.precisions(noise_model))
        for term, prior in zip(terms, priors, strict=True)
    ]
    ends = list(accumulate(term.ratios.size for term in terms))
    places = list(map(slice, [0, *ends], ends))
    parts = list(zip((term.block for term in terms), scales, places, strict=True))
    prior = np.concatenate(priors, axis=None)
    point = np.concatenate(
        [t.coefficients / (s + 1e-300) for t, s in zip(terms, scales, strict=True)],
        axis=None,
    )
    errors, gradient = fit.innovations, fit.gradient
    direction, previous = point, np.inf
    # The noise in a fit grows with its parameters, and so may its error.
    tolerance = _TOLERANCE * (1 + (len(prior) - prior.sum()) / 10)
    for _ in range(MAX_STEPS):
        sums = [block.sums(gradient) * scale for block, scale, _ in parts]
        slope = np.concatenate(sums, axis=None) - prior * point
        gain = np.vdot(slope, slope).real
        if gain <= tolerance * (errors.dot(errors) / len(errors) + ROUNDING):
            break
        direction, previous = slope + gain / previous * direction, gain
        curves = [b.values(s * direction[at].reshape(s.shape)) for b, s, at in parts]
        change = noise_model.innovations(sum(curves[1:], curves[0]))
        step = gain / (change.dot(change) + np.vdot(direction, prior * direction).real)
        point, errors = point + step * direction, errors - step * change
        gradient = noise_model.transpose(errors)
    solved = [
        Term(
            t.block,
            s * point[at].reshape(s.shape),
            t.ratios,
            t.prior_penalty,
            t.absorbed,
        )
        for t, s, at in zip(terms, scales, places, strict=True)
    ]
    penalty = float(np.vdot(point, prior * point).real)
    result = Fit(fit.values, noise_model, solved, penalty)
    vars(result).update(innovations=errors, gradient=gradient)
    return result


def shrink(fit: Fit) -> Fit:
    """Estimate each term's prior afresh, and solve."""
    terms = [term.block.resized(term.coefficients, fit) for term in fit.terms]
    resized = Fit(fit.values, fit.noise_model, [term for term in terms if term])
    pairs = zip(terms, fit.terms, strict=True)
    if all(new and new.coefficients is old.coefficients for new, old in pairs):
        vars(resized).update(innovations=fit.innovations, gradient=fit.gradient)
    return solve(resized)
