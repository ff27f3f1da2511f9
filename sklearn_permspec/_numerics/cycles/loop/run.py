"""The steps of one loop. Each is made, or read from the ledger of an earlier fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ...covariates import Covariates
from ...memory import Ledger
from ...options import Options
from ...parallel import Runner
from ..fitted.season import Season
from ..model.account import Account
from ..model.scaled import Scaled
from ..search.even import Search
from ..search.uneven import search_of
from ..search.verdict import Verdict, verdict_on
from .growth import with_best, with_breaks
from .report import season_of

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """What all the steps share. A step's `number` is that of the tests before it.

    Attributes
    ----------
    name : tells it from other runs in the ledger.
    start : makes the first account.
    """

    name: object
    scales: tuple[Scaled, ...]
    start: Callable[[tuple[Scaled, ...]], Account]
    options: Options
    runner: Runner
    ledger: Ledger
    covariates: Covariates

    def first(self) -> Search:
        """Fit the background, and any breaks."""
        return self._recall(
            "first",
            0,
            lambda: with_breaks(search_of(self.start(self.scales))),
        )

    def test(self, search: Search, number: int) -> Verdict:
        """Test what an account leaves."""
        options = self.ledger.options(self.options)
        verdict = self._recall(
            "test", number, lambda: verdict_on(search, options, self.runner, number)
        )
        return verdict if verdict.obstacle else verdict.at(self.options)

    def grown(self, search: Search, verdict: Verdict, number: int) -> Search:
        """Add one term."""

        def grow() -> Search:
            account = with_best(search, verdict)
            search.forget()
            return with_breaks(search_of(account))

        return self._recall("grown", number, grow)

    def season(self, account: Account, number: int) -> Season:
        """Describe an account as plain data."""
        return self._recall(
            "season",
            number,
            lambda: season_of(account.lean(), self.covariates),
        )

    def _recall(self, what: str, number: int, compute: Callable[[], Result]) -> Result:
        return self.ledger.recall((self.name, what, number), compute)
