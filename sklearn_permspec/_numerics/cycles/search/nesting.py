"""Cycles within cycles: when a shorter period is a harmonic, and when its own."""

import numpy as np

from ...arrays import Array
from ...limits import DECISIVE
from ..clocks.catalogue import IN_STEP, Candidate, PeriodPrior, is_same
from ..terms.harmonics import Harmonics
from ..terms.solver import Fit

# Tuned: a cycle that repeats this often within a longer one, and is this many steps
# long, is a cycle of its own. Otherwise it is a harmonic.
_NESTED = 5
# Tuned: a harmonic with so many times the power of those below begins a shorter cycle.
_TOWERING = 20.0


def is_harmonic(shorter: Candidate, longer: Candidate, prior: PeriodPrior) -> bool:
    """Tell whether a known cycle turns out to be only a harmonic of a new one."""
    multiple = round(longer.period / shorter.period)
    distance = abs(multiple / longer.period - 1 / shorter.period)
    is_own = _is_nested(multiple, shorter.period, prior)
    is_own |= prior.calendar_name(shorter) is not None or not prior.is_open
    return distance * prior.sampling.duration < IN_STEP and not is_own


def inner_cycle(
    prior: PeriodPrior, fit: Fit, known: list[Candidate]
) -> Candidate | None:
    """Return a new, shorter cycle that this one holds, if it should be counted first.

    A common multiple explains two unrelated cycles at once, and a week explains a day.
    """
    [term] = fit.terms_of(Harmonics)
    candidate, numbers = term.block.candidate, term.block.numbers
    sizes = np.abs(term.coefficients[0]) ** 2 / fit.variance
    powers = sizes * term.block.precisions(fit.noise_model) / 2  # About 1 for noise.
    # A week without its day, or 364 days without a week, needs no further proof.
    is_beside_a_name = not candidate.name and bool(prior.listed_near(candidate.period))
    held = {}
    for listed in prior.listed:
        multiple = round(candidate.period / listed.period)
        drift = abs(multiple / candidate.period - 1 / listed.period)
        drift *= prior.sampling.duration
        is_the_day = (listed.name, candidate.name) == ("day", "week")
        if (
            (is_the_day or prior.calendar_name(listed))
            and _is_nested(multiple, listed.period, prior)
            and drift < IN_STEP
            and not any(is_same(listed.period, other.period) for other in known)
        ):
            # Its higher harmonics drift further, until they are no longer these.
            inner = powers[multiple - 1 :: multiple][: int(0.5 / (drift + 1e-9))]
            beside = powers[multiple - 2 :: multiple][: len(inner)].sum()
            if is_beside_a_name:  # A week that follows the year may be all side lines.
                beside *= -bool(prior.year_around(listed))
            else:
                beside *= _NESTED * (not is_the_day)
            if inner.sum() > DECISIVE + len(inner) + beside:
                held[listed] = inner.sum() - min(beside, 0)
    if held:
        return max(held, key=held.__getitem__)
    # First the harmonic whose multiples hold most power, and then the tallest.
    tallest = 1 + np.argsort(-powers)[:3]
    divisors = [d for d in range(2, tallest[0] + 1) if tallest[0] % d == 0]
    excesses = {d: (powers[d - 1 :: d] - powers.mean()).sum() for d in divisors}
    base = sorted(divisors, key=excesses.__getitem__)[-1:] * (not candidate.name)
    for multiple in dict.fromkeys([*base, *tallest.tolist()]):
        period, below = candidate.period / multiple, slice(multiple - 1)
        if multiple == 1 or period < prior.finest * (1 - 1e-9):
            continue
        is_inner = numbers % multiple == 0
        if candidate.name:  # A season may well be strongest in a high harmonic.
            others = powers[~is_inner]
            is_noise = others.max() < DECISIVE + np.log(len(others))
            stands_apart = is_noise and others.mean() < 3
        else:
            n_others = np.count_nonzero(powers[~is_inner] > DECISIVE)
            stands_apart = n_others <= 2 or _is_nested(multiple, period, prior)
        if (
            stands_apart
            and powers[multiple - 1] > _TOWERING * max(_lower_median(powers[below]), 1)
            and sizes[multiple - 1] > _TOWERING * _lower_median(sizes[below])
            and 4 * powers[is_inner].sum() > powers.sum()
        ):
            is_new = not any(is_same(period, other.period) for other in known)
            return prior.free(period) if is_new else None
    return None


def _is_nested(multiple: int, period: float, prior: PeriodPrior) -> bool:
    step = prior.finest / 2 if prior.sampling.grid_index is None else prior.step
    return min(multiple, period / step) >= _NESTED - 1e-6


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])
