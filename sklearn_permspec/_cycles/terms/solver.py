"""Generalized least squares with normal priors, for blocks of columns.

A cycle, a change in its shape, a calendar effect and a level shift are each a block X
of columns, whose coefficients b have the prior variances s² D. With W the noise model's
whitening, `solve` minimizes

    E = |W (y - X b)|² + b' inv(D) b

by conjugate gradients. Fits are compared by the deviance of the marginal likelihood,

    (n - p) log E + log det(I + D X' W' W X) + the noise model's own terms,

in which the determinant is taken as if the whitened columns were orthogonal. Each block
estimates its own D by that likelihood. `Columns` is the block of any given columns.

References
----------
MacKay (1992), "Bayesian interpolation", Neural Computation 4.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._calendar.rules import Column, Design
from ..._noise.family import ROUNDING
from ..._noise.local import SeasonalMA
from ..._noise.model import NoiseModel
from ..._utils.covariates import Covariates
from ..._utils.numerics import BATCH_SIZE, MAX_STEPS, PARAMETER_COST, Array, standardize

_TOLERANCE = 0.01  # A bound on a fit's error, as a share of the noise variance.
_EXACT = 1e-12  # A fact: about ten times the variance that single precision leaves.
_SETTLED = 0.02  # A bound: a smaller change in a log variance ends MacKay's updates.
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

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that it takes from the residual."""
        return float((self.block.degrees * self.ratios / (1 + self.ratios)).sum())

    @property
    def log_determinant(self) -> float:
        """The log determinant in the marginal likelihood, with the prior's penalty."""
        return 2 * self.prior_penalty + float(
            (self.block.degrees * np.log1p(self.ratios)).sum()
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Terms fitted to `values`, with the penalty b' inv(D) b that their size incurs.

    A fit never changes, so each array that follows from it is computed only once.
    """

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
        wide = [(t.block, t.absorbed) for t in self.terms if t.absorbed is not None]
        if not wide:
            return self.residual
        noise, rng = self.residual, np.random.default_rng(0)
        for block, absorbed in wide:
            phases = np.exp(2j * np.pi * rng.random(absorbed.shape))
            noise = noise + block.values(phases * np.sqrt(self.variance * absorbed))
        return noise

    @cached_property
    def excess_noise(self) -> Array | None:
        """How many times the noise exceeds the noise model's, from frequency 0 up."""
        return self.noise_model.excess_noise(self._whitened_noise())

    @cached_property
    def seasonal_ma(self) -> SeasonalMA | None:
        """The noise's seasonal MA term, if it clearly has one."""
        return SeasonalMA.detect(self._whitened_noise(), self.noise_model.time_grid)

    def _whitened_noise(self) -> Array:
        if self.noise is self.residual:
            return self.innovations
        return self.noise_model.innovations(self.noise)

    @cached_property
    def values_to_permute(self) -> Array:
        """The innovations, weighed and standardized."""
        return standardize(self.noise_model.weighed(self.innovations))

    @property
    def n_free(self) -> float:
        """The residual's degrees of freedom."""
        taken = sum(term.n_parameters for term in self.terms)
        return max(self.noise_model.n_free - taken, 1.0)

    @cached_property
    def variance(self) -> float:
        """The variance of the noise's innovations."""
        return self._energy / self.n_free + ROUNDING

    @property
    def is_exact(self) -> bool:
        """Whether only rounding is left."""
        return self.variance <= _EXACT

    @property
    def bare_deviance(self) -> float:
        """The deviance of the residual, taken as a series with no term."""
        return self.noise_model.deviance(self._energy)

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood, averaged over the terms' possible sizes."""
        energy = self._energy + self.penalty
        return self.noise_model.deviance(energy) + sum(
            t.log_determinant for t in self.terms
        )

    @property
    def _energy(self) -> float:
        return float(self.innovations.dot(self.innovations))

    def knowing(self, innovations: Array, gradient: Array) -> "Fit":
        """Take two of its cached arrays from a caller that has them already."""
        vars(self).update(innovations=innovations, gradient=gradient)
        return self

    def lean(self) -> "Fit":
        """Return a copy that holds none of the arrays which can be computed again."""
        terms = [replace(term) for term in self.terms]
        return replace(self, noise_model=replace(self.noise_model), terms=terms)


def solve(fit: Fit) -> Fit:
    """Find the likeliest coefficients, by conjugate gradients from the present ones.

    `point` holds all the coefficients end to end, each in units of its posterior
    standard deviation. The system is then nearly the identity, so a few steps are
    enough.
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
    return Fit(fit.values, noise_model, solved, penalty).knowing(errors, gradient)


def shrink(fit: Fit) -> Fit:
    """Estimate each term's prior afresh, and solve."""
    terms = [term.block.resized(term.coefficients, fit) for term in fit.terms]
    resized = Fit(fit.values, fit.noise_model, [term for term in terms if term])
    pairs = zip(terms, fit.terms, strict=True)
    if all(new and new.coefficients is old.coefficients for new, old in pairs):
        return solve(resized.knowing(fit.innovations, fit.gradient))
    return solve(resized)


class Columns:
    """Maps coefficients of modes, which are orthonormal once whitened, to the rows."""

    degrees = np.ones(1)

    def __init__(self, kind: str, design: Design) -> None:
        self.kind, self.design = kind, design
        rows = design.matrix.T.tocsr()
        is_dense = 4 * rows.nnz > np.prod(rows.shape)
        self._transposed = rows.toarray() if is_dense else rows
        self._squares = np.ravel(rows.power(2).sum(axis=1))
        self._modes = np.empty((len(design.labels), 0))
        self._variances: Array | None = None

    @property
    def tested(self) -> tuple[Array, Array]:
        """The columns of the tested groups, as rows, and where each group starts."""
        groups = self.design.groups
        own = np.flatnonzero(np.isin(groups, groups[self.design.is_tested]))
        own = own[np.argsort(groups[own], kind="stable")]
        return self._rows(own), np.flatnonzero(np.diff(groups[own], prepend=-1))

    def unshrunk(self, noise_model: NoiseModel) -> "Term[Columns]":
        """Return the term with any sizes, yet to be fitted."""
        products = self._products(noise_model)
        return self._term(products, UNSHRUNK / (products.diagonal() + 1e-300), None)

    def sizes(self, coefficients: Array) -> Array:
        """Return the coefficient of each given column."""
        return np.asarray(self._modes @ coefficients.real)

    def values(self, coefficients: Array) -> Array:
        """Add up the columns in each row."""
        return np.asarray(self._transposed.T @ self.sizes(coefficients))

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        return np.asarray(self._modes.T @ (self._transposed @ series))

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return 1, for the noise model under which the term was last resized."""
        return self.degrees

    def resized(self, coefficients: Array, fit: Fit) -> "Term[Columns]":
        """Choose each group's variance by marginal likelihood, with MacKay's update.

        That sets it to the sum of the squared posterior means, over the number of
        coefficients that the data determine.
        """
        products, groups = self._products(fit.noise_model), self.design.groups
        sums = self._transposed @ fit.gradient + products @ self.sizes(coefficients)
        scores = sums / np.sqrt(fit.variance)
        unit = self._sampling_variances(products)
        if self._variances is None:  # Start from the largest effect seen.
            variances = np.maximum(unit, np.max(scores**2 * unit[groups] ** 2))
        else:  # A group that was shrunk away gets another chance.
            variances = np.maximum(unit, self._variances)
        for _ in range(MAX_STEPS):
            stds = np.sqrt(variances[groups])
            inverse = np.linalg.inv(
                np.eye(len(groups)) + stds * products * stds[:, None]
            )
            means = stds * (inverse @ (stds * scores))
            freedom = np.bincount(groups, 1 - inverse.diagonal())
            before = variances
            variances = np.bincount(groups, means**2) / np.maximum(freedom, 1e-9)
            variances = np.clip(variances, 1e-6 * unit, 1e12 * unit)
            if np.abs(np.log((variances + unit) / (before + unit))).max() < _SETTLED:
                break
        term = self._term(products, variances[groups], sums)
        term.block._variances = variances
        prior_penalty = PARAMETER_COST / 2 * float(np.minimum(freedom, 1).sum())
        return Term(term.block, term.coefficients, term.ratios, prior_penalty)

    def in_doubt(self, noise_model: NoiseModel) -> "Term[Columns]":
        """Return the priors for standard errors: none is surer than the data can be."""
        products = self._products(noise_model)
        known = 0 if self._variances is None else self._variances
        variances = np.maximum(self._sampling_variances(products), known)
        return self._term(products, variances[self.design.groups], None)

    def _sampling_variances(self, products: Array) -> Array:
        """Return the sampling variance of a typical coefficient in each group."""
        groups = self.design.groups
        precisions = np.bincount(groups, products.diagonal()) + 1e-300
        return np.asarray(np.bincount(groups) / precisions)

    def _term(
        self, products: Array, variances: Array, sums: Array | None
    ) -> "Term[Columns]":
        """Turn the columns into modes, independent both before and after the fit."""
        stds = np.sqrt(variances)
        ratios, turned = np.linalg.eigh(stds * products * stds[:, None])
        is_kept = ratios > max(1e-4, 1e-13 * ratios[-1])
        ratios, block = ratios[is_kept], copy.copy(self)
        block._modes = stds[:, None] * turned[:, is_kept] / np.sqrt(ratios)
        if sums is None:
            return Term(block, np.zeros(len(ratios)), ratios)
        return Term(block, block._modes.T @ sums * ratios / (1 + ratios), ratios)

    def _rows(self, columns: Array | slice) -> Array:
        rows = self._transposed[columns]
        return np.asarray(rows if isinstance(rows, np.ndarray) else rows.toarray())

    def _products(self, noise_model: NoiseModel) -> Array:
        """Return the whitened columns' products, a few columns at a time."""
        count = len(self.design.labels)
        step = max(BATCH_SIZE // noise_model.time_grid.n_steps, 1)
        products = []
        for first in range(0, count, step):
            whitened = noise_model.innovations(self._rows(slice(first, first + step)))
            if step >= count:
                products.append(whitened @ whitened.T)
            else:
                products.append(self._transposed @ noise_model.transpose(whitened).T)
        # The slight ridge serves a column that the trend holds whole, as time itself.
        return np.asarray(np.hstack(products) + np.diag(1e-12 * self._squares))


def covariate_block(covariates: Covariates, matrix: Array) -> Columns:
    """Return some rows' block, in which each line and each curve has its own size."""
    groups = []
    for number, basis in enumerate(covariates.bases):
        for place in range(basis.table.shape[1]):
            is_curve = place > 0 or basis.covariate.levels is not None
            groups.append(f"{number} {is_curve}")
    columns = map(Column, map(str, range(len(groups))), groups, matrix.T)
    return Columns("covariate", Design.of(columns, len(matrix)))
