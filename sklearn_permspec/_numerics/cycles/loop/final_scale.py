"""Whether the cycles are best taken out as offsets or as factors.

The likelihood judges one step ahead, and mostly by the shape of the noise. A long
record can also show which scale leaves the smaller amplitude, which is what a user
sees.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Array
from ...limits import LONG
from ..model.account import ModelState
from ..model.scaled import ScaledSeries
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit

_MIN_TURNS = 7  # A fact: a week of days. The running mean spans so many short turns.
# Tuned: factors must do so much better, as they magnify what strikes at a quiet time.
_CLEARLY = 0.9


def final_fit(state: ModelState) -> tuple[ScaledSeries, Fit]:
    """Return the fit to report, with its shapes free to change."""
    scaled, fit = state.scaled, state.fit
    periods = [term.block.candidate.period for term in fit.terms_of(Harmonics)]
    n, duration = len(fit.values), scaled.space.prior.sampling.duration
    others = [other for other in state.scales if other.is_log != scaled.is_log]
    width = n * _MIN_TURNS * min(periods, default=np.inf) / duration
    # A running mean says nothing where the turns are shorter than the gaps.
    if others and n >= LONG and _MIN_TURNS <= width < n:
        other = others[0].with_scales(state.breaks.scales)
        blocks = state.blocks + state.breaks.blocks(n)
        alternative = other.fit_steady(blocks, fit.noise_model)
        series = (other if scaled.is_log else scaled).values
        series = series + _origin(other if scaled.is_log else scaled)
        ours, theirs = (
            _amplitude_left(series, *one, len(state.blocks), round(width))
            for one in ((scaled, fit), (other, alternative))
        )
        if theirs < (_CLEARLY if other.is_log else 1) * ours:
            return other, other.let_change(alternative)
    return scaled, scaled.let_change(fit) if state.is_held else fit


def _origin(additive: ScaledSeries) -> float:
    """Return what turns the scaled values back into multiples of the series."""
    return float(additive.level / additive.unit - additive.values.mean())


def _amplitude_left(
    series: Array, scaled: ScaledSeries, fit: Fit, n_selected: int, width: int
) -> float:
    """Return how far the adjusted series is from its running mean."""
    curve = np.sum([term.values for term in fit.terms[:n_selected]], axis=0)
    if scaled.is_log:
        factors = np.exp(scaled.unit * (curve - curve.max()))
        adjusted = series * factors.mean() / np.maximum(factors, 1e-100)
    else:
        adjusted = series - curve
    # New rows are further, by the noise that the terms have fitted.
    taken = sum(term.n_parameters for term in fit.terms[:n_selected]) / len(series)
    return float(
        np.std(adjusted - uniform_filter1d(adjusted, width)) / (1 - taken) ** 2
    )
