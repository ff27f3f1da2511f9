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
    prior_penalty : how much more the chosen sizes claim, which is the penalty of
        choosing.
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
    stds = 1 + profile[:, None].dot(ratios[None])
    claimed = (powers - powers / stds - degrees * np.log(stds)).sum() / 2
    return Sizes(ratios, evidence, float(claimed) - evidence)


@lru_cache(maxsize=128)
def _ladder(count: int, straying: float, profile: bytes) -> tuple[Array, ...]:
    """Describe some ratios, each e times the last.

    Return the log likelihood that each gains from a mode's power and loses for each
    degree, the chances to stray among them, and rows of ones and of the noise's shares.
    """
    logs = _LOWEST + np.arange(count)
    stds = 1 + np.outer(np.exp(logs), np.frombuffer(profile))
    scatter = np.exp(-np.abs(logs - logs[:, None]) / straying)
    return (
        (1 - 1 / stds) / 2,
        np.log(stds).sum(axis=1, keepdims=True) / 2,
        scatter / scatter.sum(axis=1, keepdims=True),
        np.array([np.ones(count), 1 / (1 + np.exp(logs))]),
    )
