"""The method: test what is left, add the likeliest term, refit, repeat.

No step depends on alpha, which only says how many of them are taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...background.shapes import RESONANCE_COST
from .step import Step


@dataclass(frozen=True)
class End:
    """Where the loop stopped, why, and the least p-value that was above alpha."""

    step: Step
    pvalue: float
    reason: str
    next_alpha: float = np.inf


def count_cycles(step: Step, alpha: float, max_signals: int) -> End:
    """Add terms to an account of a series for as long as the test rejects."""
    while True:
        # Whiten what the terms leave, score every period and effect, and compare the
        # best score with those of shuffles.
        verdict, here = step.verdict, step.standing
        if verdict.obstacle:
            return End(step, 1.0, verdict.obstacle)
        if verdict.pvalue > alpha:
            return End(step, verdict.pvalue, "not_significant", verdict.pvalue)
        is_full = here.n_cycles >= max_signals
        if is_full and not step.may_have_effects:
            return End(step, verdict.pvalue, "max_signals")

        # Add the likeliest cycle or effect, refit all the terms with the background,
        # and look for breaks in what they leave.
        grown = step.grown.standing
        if is_full and grown.n_cycles > here.n_cycles:
            return End(step, verdict.pvalue, "max_signals")
        # A cycle that replaces others must do better, or the loop might never end.
        if grown.n_findings <= here.n_findings and grown.cost > here.cost - 1:
            return End(step, verdict.pvalue, "degrees_of_freedom")
        step = step.grown


def count_over_best_noise(start: Step, alpha: float, max_signals: int) -> End:
    """Count over a plain background, unless one that rings is likelier than a term."""
    end = count_cycles(start, alpha, max_signals)
    end.step.forget()
    rivals = (step.ringing for step in end.step.earlier)
    ringing = min(rivals, key=lambda step: step.standing.cost, default=None)
    if ringing and ringing.standing.cost + RESONANCE_COST < end.step.standing.cost:
        other = count_cycles(ringing, alpha, max_signals)
        return replace(other, next_alpha=min(other.next_alpha, end.next_alpha))
    return end


def counts_below(start: Step, alpha: float, most: int) -> Iterator[tuple[float, int]]:
    """Yield the count at each smaller alpha where it may change."""
    lower = start.least_pvalue
    while lower <= alpha:
        end = count_over_best_noise(start, lower, most)
        yield lower, end.step.standing.n_reported
        lower = end.next_alpha
