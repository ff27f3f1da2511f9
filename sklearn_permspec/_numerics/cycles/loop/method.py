"""The method: test what is left, add the likeliest term, refit, repeat.

No step depends on alpha, which only says how many of them are taken.
"""

from dataclasses import dataclass

from ..model.account import ModelState
from ..search.verdict import CycleTest
from .run import Steps


@dataclass(frozen=True)
class Count:
    """The last model state, and why there was no other.

    Attributes
    ----------
    outcomes : those of all the tests.
    counts : the number of cycles to report, by the least alpha that gives it.
    """

    state: ModelState
    reason: str
    outcomes: list[CycleTest]
    counts: dict[float, int]


def count_cycles(run: Steps, alpha: float, max_signals: int) -> Count:
    """Add terms to a model state of a series for as long as the test rejects."""
    search, outcomes = run.first(), list[CycleTest]()
    counts = {run.options.least_pvalue: len(search.state.reported())}

    def ended(reason: str) -> Count:
        return Count(search.state, reason, outcomes, counts)

    while True:
        # Whiten what the terms leave, score every period and effect, and compare the
        # best score with those of shuffles.
        number, before = len(outcomes), search.state
        outcomes.append(outcome := run.test(search, number))
        if outcome.obstacle or outcome.pvalue > alpha:
            return ended(outcome.obstacle or "not_significant")
        if before.n_cycles >= max_signals and not search.space.effects:
            return ended("max_signals")

        # Add the likeliest cycle or effect, refit all the terms with the noise model,
        # and look for breaks in what they leave.
        grown = run.grown(search, outcome, number)
        after = grown.state
        if after.n_cycles > max(before.n_cycles, max_signals):
            return ended("max_signals")
        # A cycle that replaces others must do better, or the loop might never end.
        if len(after.selected) <= len(before.selected) and after.cost > before.cost - 1:
            return ended("degrees_of_freedom")
        search, counts[max(outcome.pvalue, *counts)] = grown, len(after.reported())
