"""How large each harmonic is likely to be, given its own evidence and the others'.

The harmonics' variances scatter about a power of the harmonic's number. A weak one is
shrunk toward zero if its neighbours are weak too, and a strong one is left alone.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Array

_DECAYS = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 8.0])[:, None]
_LOWEST = -6  # A bound: the log of a ratio of signal to noise that is as good as 0.
_PLAUSIBLE_RANGE = 10  # Tuned: the prior spreads that log evenly over so many units.


@dataclass(frozen=True)
class Sizes:
    """Ratios of signal to noise for each harmonic, and their log likelihoods.

    Attributes
    ----------
    evidence : against no signal at all, averaged over the sizes that might have been.
    charge : how much more the chosen sizes claim, which is the price of choosing.
    """

    ratios: Array
    evidence: float
    charge: float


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

    Parameters
    ----------
    powers : squared standard scores, shape (n_modes, n_harmonics).
    profile : each mode's variance, relative to the first.
    degrees : how many real coefficients each harmonic has in a mode.
    precisions : the inverse of each harmonic's sampling variance.
    straying : how far a harmonic's log variance typically lies from the envelope.
    """
    top = math.log((powers.max(axis=1) / profile).max() + 1) + 2
    levels, scatter, shares = _ladder(math.ceil(top - _LOWEST), straying)
    spreads = 1 + levels * profile
    table = (1 - 1 / spreads) @ powers - np.log(spreads).sum(1, keepdims=True) * degrees
    peaks = table.max(axis=0)
    likelihoods = np.exp((table - peaks) / 2)
    marginals = np.log(scatter @ likelihoods)

    # One envelope for each decay and each level of its tallest harmonic.
    slopes = np.log(precisions) - _DECAYS * np.log(harmonics)
    drops = np.rint(slopes - slopes.max(axis=1, keepdims=True)).astype(np.intp)
    envelopes = np.maximum(np.arange(len(levels))[:, None, None] + drops, 0)
    envelopes = envelopes.reshape(-1, len(harmonics))
    totals = marginals[envelopes, np.arange(len(harmonics))].sum(axis=1)
    best = totals.argmax()
    chances = np.exp(totals - totals[best]).sum() / (len(_DECAYS) * _PLAUSIBLE_RANGE)
    evidence = float(totals[best] + math.log(chances) + peaks.sum() / 2)

    posterior = scatter[envelopes[best]].T * likelihoods
    ratios = posterior.sum(axis=0) / (shares @ posterior) - 1
    spreads = 1 + profile[:, None] * ratios
    claimed = (powers - powers / spreads - degrees * np.log(spreads)).sum() / 2
    return Sizes(ratios, evidence, float(claimed) - evidence)


@lru_cache(maxsize=128)
def _ladder(count: int, straying: float) -> tuple[Array, Array, Array]:
    """Return a column of ratios, the chances to stray among them, and noise shares."""
    logs = _LOWEST + np.arange(count)
    scatter = np.exp(-np.abs(logs - logs[:, None]) / straying)
    scatter /= scatter.sum(axis=1, keepdims=True)
    return np.exp(logs)[:, None], scatter, 1 / (1 + np.exp(logs))
