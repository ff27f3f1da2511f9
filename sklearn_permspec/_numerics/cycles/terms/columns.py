"""A block of given columns, such as holidays, whose groups each share a variance."""

import copy

import numpy as np

from ...arrays import Array
from ...background.model import NoiseModel
from ...covariates import Covariates
from ...effects.design import Column, Design
from ...limits import BATCH_SIZE, MAX_STEPS, PARAMETER_COST
from .solver import UNSHRUNK, Fit, Term


class Columns:
    """Maps coefficients of modes, which are orthonormal once whitened, to the rows."""

    degrees = np.ones(1)

    def __init__(self, kind: str, design: Design) -> None:
        self.kind, self.design = kind, design
        self._transposed = design.matrix.T.tocsr()
        self._modes = np.empty((len(design.labels), 0))
        self._variances: Array | None = None

    @property
    def tested(self) -> tuple[Array, Array]:
        """The columns of the tested groups, as rows, and where each group starts."""
        groups = self.design.groups
        own = np.flatnonzero(np.isin(groups, groups[self.design.is_tested]))
        own = own[np.argsort(groups[own], kind="stable")]
        return self._transposed[own].toarray(), np.flatnonzero(
            np.diff(groups[own], prepend=-1)
        )

    def unshrunk(self, noise_model: NoiseModel) -> "Term[Columns]":
        """Return the term with any sizes, yet to be fitted."""
        products = self._products(noise_model)
        return self._term(products, UNSHRUNK / (products.diagonal() + 1e-300), None)

    def sizes(self, coefficients: Array) -> Array:
        """Return the coefficient of each given column."""
        return np.asarray(self._modes @ coefficients.real)

    def values(self, coefficients: Array) -> Array:
        """Add up the columns in each row."""
        return np.asarray(self.design.matrix @ self.sizes(coefficients))

    def sums(self, series: Array) -> Array:
        """Apply the transpose of `values`."""
        return np.asarray(self._modes.T @ (self._transposed @ series))

    def precisions(self, noise_model: NoiseModel) -> Array:
        """Return 1, for the noise model under which the term was last resized."""
        return self.degrees

    def resized(self, coefficients: Array, fit: Fit) -> "Term[Columns]":
        """Choose each group's variance by marginal likelihood, with MacKay's update."""
        products, groups = self._products(fit.noise_model), self.design.groups
        sums = self._transposed @ fit.gradient + products @ self.sizes(coefficients)
        scores = sums / np.sqrt(fit.variance)
        unit = self._sampling_variances(products)
        # A group that was shrunk away gets another chance.
        variances = np.maximum(unit, 0 if self._variances is None else self._variances)
        if self._variances is None:
            variances = np.maximum(unit, np.max(scores**2 * unit[groups] ** 2))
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
            if np.abs(np.log((variances + unit) / (before + unit))).max() < 0.02:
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
        """Return that of a typical coefficient in each group."""
        groups = self.design.groups
        precisions = np.bincount(groups, products.diagonal()) + 1e-300
        return np.asarray(np.bincount(groups) / precisions)

    def _term(
        self, products: Array, variances: Array, sums: Array | None
    ) -> "Term[Columns]":
        stds = np.sqrt(variances)
        ratios, turned = np.linalg.eigh(stds * products * stds[:, None])
        is_kept = ratios > max(1e-4, 1e-13 * ratios[-1])
        ratios, block = ratios[is_kept], copy.copy(self)
        block._modes = stds[:, None] * turned[:, is_kept] / np.sqrt(ratios)
        if sums is None:
            return Term(block, np.zeros(len(ratios)), ratios)
        return Term(block, block._modes.T @ sums * ratios / (1 + ratios), ratios)

    def _products(self, noise_model: NoiseModel) -> Array:
        # The slight ridge serves a column that the trend holds whole, as time itself.
        ridge = 1e-12 * self._transposed.power(2).sum(axis=1)
        return np.asarray(
            self._whitened_products(noise_model) + np.diag(np.ravel(ridge))
        )

    def _whitened_products(self, noise_model: NoiseModel) -> Array:
        """Return the whitened columns' products, a few columns at a time."""
        count = len(self.design.labels)
        step = max(BATCH_SIZE // noise_model.time_grid.n_steps, 1)
        if step >= count:
            whitened = noise_model.innovations(self._transposed.toarray())
            return np.asarray(whitened @ whitened.T)
        parts = (
            noise_model.innovations(self._transposed[first : first + step].toarray())
            for first in range(0, count, step)
        )
        return np.hstack([self._transposed @ noise_model.transpose(p).T for p in parts])


def covariate_block(covariates: Covariates, matrix: Array) -> Columns:
    """Return some rows' block, in which each line and each curve has its own size."""
    groups = [
        f"{number} {place > 0 or basis.covariate.levels is not None}"
        for number, basis in enumerate(covariates.bases)
        for place in range(basis.table.shape[1])
    ]
    columns = map(Column, map(str, range(len(groups))), groups, matrix.T)
    return Columns("covariate", Design.of(columns, len(matrix)))
