"""The method: test what is left, add the likeliest term, refit, repeat.

No step depends on alpha, which only says how many of them are taken.
"""

from dataclasses import dataclass

from ..model.account import Account
from ..search.verdict import Verdict
from .run import Run


@dataclass(frozen=True)
class Count:
    """The last account, and why there was no other.

    Attributes
    ----------
    verdicts : those of all the tests.
    counts : the number of cycles to report, by the least alpha that gives it.
    """

    account: Account
    reason: str
    verdicts: list[Verdict]
    counts: dict[float, int]


def count_cycles(run: Run, alpha: float, max_signals: int) -> Count:
    """Add terms to an account of a series for as long as the test rejects."""
    search, verdicts = run.first(), list[Verdict]()
    counts = {run.options.least_pvalue: len(search.account.reported())}

    def ended(reason: str) -> Count:
        return Count(search.account, reason, verdicts, counts)

    while True:
        # Whiten what the terms leave, score every period and effect, and compare the
        # best score with those of shuffles.
        number, before = len(verdicts), search.account
        verdicts.append(verdict := run.test(search, number))
        if verdict.obstacle or verdict.pvalue > alpha:
            return ended(verdict.obstacle or "not_significant")
        if before.n_cycles >= max_signals and not search.record.effects:
            return ended("max_signals")

        # Add the likeliest cycle or effect, refit all the terms with the background,
        # and look for breaks in what they leave.
        grown = run.grown(search, verdict, number)
        after = grown.account
        if after.n_cycles > max(before.n_cycles, max_signals):
            return ended("max_signals")
        # A cycle that replaces others must do better, or the loop might never end.
        if len(after.findings) <= len(before.findings) and after.cost > before.cost - 1:
            return ended("degrees_of_freedom")
        search, counts[max(verdict.pvalue, *counts)] = grown, len(after.reported())
