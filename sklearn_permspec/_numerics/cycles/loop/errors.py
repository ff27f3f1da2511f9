"""How sure a fit's shapes and effects are, by their posterior distribution."""

import numpy as np

from ...arrays import Array
from ..terms.change import Change
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit, Term


def harmonic_variances(fit: Fit, term: Term[Harmonics]) -> Array:
    """Return that of each harmonic's cosine, and of its sine, at the record's end."""
    block = term.block
    sampling = (
        fit.variance * block.excess_noise(fit) / block.precisions(fit.noise_model)
    )
    # One that was shrunk away may still be there, if too weak to be seen.
    shares = np.maximum(term.ratios[0] / (1 + term.ratios[0]), 0.1) * block.is_own
    for change in fit.terms_of(Change):
        if change.block.cycle is block:
            shares = shares + change.block.at_the_end() ** 2 @ (
                change.ratios / (1 + change.ratios)
            )
    return np.asarray(sampling * shares)


def column_errors(fit: Fit, term: Term[Columns]) -> Array:
    """Return a root of the covariance of the columns' coefficients.

    What the cycles could explain as well is no evidence for the columns.
    """
    # A size that was shrunk toward 0 is no surer for that, if it is truly there.
    biases = term.block.sizes(np.diag(term.coefficients.real / (1 + term.ratios)))
    term = term.block.in_doubt(fit.noise_model)
    block, noise_model, count = term.block, fit.noise_model, len(term.ratios)
    information = np.diag(1 + 1 / term.ratios)
    cycles = [other for other in fit.terms if not isinstance(other.block, Columns)]
    if cycles and count:
        curves = map(block.values, np.eye(count))
        gradients = (
            noise_model.transpose(noise_model.innovations(curve)) for curve in curves
        )
        weights = [
            np.sqrt(c.ratios / (1 + c.ratios) / c.block.precisions(noise_model))
            for c in cycles
        ]
        pairs = list(zip(cycles, weights, strict=True))
        shared = np.array(
            [
                np.concatenate([(c.block.sums(p) * w).ravel() for c, w in pairs])
                for p in gradients
            ]
        )
        information -= (shared @ shared.conj().T).real
    energies, turned = np.linalg.eigh(information)
    # The harmonics are only nearly orthogonal, and the prior alone says this much.
    energies = np.maximum(energies, (turned**2).T @ (1 / term.ratios))
    roots = block.sizes(turned * np.sqrt(fit.variance / energies))
    return np.hstack([roots, biases])
