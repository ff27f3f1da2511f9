"""Whether the cycles are best taken out as offsets or as factors.

The likelihood judges one step ahead, and mostly by the shape of the noise. A long
record can also show which scale leaves the smaller swing, which is what a user sees.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Array
from ...limits import LONG
from ..model.account import Account
from ..model.scaled import Scaled
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit

_MIN_TURNS = 7  # A fact: a week of days. The running mean spans so many short turns.
# Tuned: factors must do so much better, as they magnify what strikes at a quiet time.
_CLEARLY = 0.9


def final_fit(account: Account) -> tuple[Scaled, Fit]:
    """Return the fit to report, with its shapes free to change."""
    scaled, fit = account.scaled, account.fit
    periods = [term.block.candidate.period for term in fit.terms_of(Harmonics)]
    n, duration = len(fit.values), scaled.record.catalogue.sampling.duration
    others = [other for other in account.scales if other.is_log != scaled.is_log]
    width = n * _MIN_TURNS * min(periods, default=np.inf) / duration
    # A running mean says nothing where the turns are shorter than the gaps.
    if others and n >= LONG and _MIN_TURNS <= width < n:
        other = others[0].with_scales(account.breaks.scales)
        blocks = account.blocks + account.breaks.blocks(n)
        rival = other.fit_steady(blocks, fit.background)
        series = (other if scaled.is_log else scaled).values
        series = series + _origin(other if scaled.is_log else scaled)
        ours, theirs = (
            _swing(series, *one, len(account.blocks), round(width))
            for one in ((scaled, fit), (other, rival))
        )
        if theirs < (_CLEARLY if other.is_log else 1) * ours:
            return other, other.let_change(rival)
    return scaled, scaled.let_change(fit) if account.is_held else fit


def _origin(additive: Scaled) -> float:
    """Return what turns the scaled values back into multiples of the series."""
    return float(additive.level / additive.unit - additive.values.mean())


def _swing(
    series: Array, scaled: Scaled, fit: Fit, n_findings: int, width: int
) -> float:
    """Return how far the adjusted series is from its running mean."""
    curve = np.sum([term.values for term in fit.terms[:n_findings]], axis=0)
    if scaled.is_log:
        factors = np.exp(scaled.unit * (curve - curve.max()))
        adjusted = series * factors.mean() / np.maximum(factors, 1e-100)
    else:
        adjusted = series - curve
    # New rows are further, by the noise that the terms have fitted.
    taken = sum(term.n_parameters for term in fit.terms[:n_findings]) / len(series)
    return float(
        np.std(adjusted - uniform_filter1d(adjusted, width)) / (1 - taken) ** 2
    )
