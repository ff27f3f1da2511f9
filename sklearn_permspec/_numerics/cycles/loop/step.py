"""One account on the loop's way. Whatever is asked of it is computed once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ...caching import cached_property
from ...covariates import Covariates
from ...ledger import Ledger
from ...options import Options
from ...parallel import Runner
from ..fitted.season import Season
from ..model.account import Account
from ..model.scaled import Scaled
from ..search.even import Search
from ..search.uneven import search_of
from ..search.verdict import Verdict, verdict_on
from ..terms.harmonics import Harmonics
from .growth import with_best, with_breaks
from .report import season_of

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """What all the steps of one loop share. `name` tells it apart in the ledger."""

    name: object
    scales: tuple[Scaled, ...]
    options: Options
    runner: Runner
    ledger: Ledger
    covariates: Covariates


@dataclass(frozen=True)
class Standing:
    """What the loop needs to know of an account."""

    cost: float
    n_findings: int
    n_cycles: int
    n_reported: int


class Step:
    """An account that is made, or read from the ledger, only when it is needed.

    Attributes
    ----------
    earlier : the steps whose tests led here.
    rings_from : after how many of those the background came to ring, if it did.
    """

    def __init__(
        self,
        run: Run,
        make: Callable[[], Search],
        earlier: tuple["Step", ...] = (),
        rings_from: int | None = None,
    ) -> None:
        self._run, self._make = run, make
        self.earlier, self.rings_from = earlier, rings_from
        self._search: Search | None = None
        self.least_pvalue = 1 / (run.options.n_permutations + 1)
        self.may_have_effects = bool(run.scales[0].record.effects)

    @classmethod
    def first(cls, run: Run, start: Callable[[tuple[Scaled, ...]], Account]) -> "Step":
        """Begin a loop."""
        return cls(run, lambda: with_breaks(search_of(start(run.scales)), run.scales))

    @cached_property
    def grown(self) -> "Step":
        """The step with one more term."""

        def make() -> Search:
            account = with_best(self._searched(), self.verdict)
            self.forget()
            return with_breaks(search_of(account), self._run.scales)

        return Step(self._run, make, (*self.earlier, self), self.rings_from)

    @cached_property
    def ringing(self) -> "Step":
        """The step with a background that may ring, in place of that term."""

        def make() -> Search:
            return search_of(self._searched().ringing(self.grown.standing.cost).lean())

        return Step(self._run, make, self.earlier, len(self.earlier))

    @cached_property
    def verdict(self) -> Verdict:
        """The test of what its terms leave."""
        run, number = self._run, len(self.earlier) + (self.rings_from is not None)
        options = run.ledger.options(run.options)
        return self._recall(
            "verdict", lambda: verdict_on(self._searched(), options, run.runner, number)
        ).at(run.options)

    @cached_property
    def standing(self) -> Standing:
        """Its cost and its counts."""

        def compute() -> Standing:
            account = self._searched().account
            cycles, n_reported = (
                account.fit.terms_of(Harmonics),
                len(account.reported()),
            )
            standing = Standing(
                account.cost, len(account.findings), len(cycles), n_reported
            )
            if self.rings_from == len(
                self.earlier
            ):  # Mostly wanted for its cost alone.
                self.forget()
            return standing

        return self._recall("standing", compute)

    def season(self) -> Season:
        """Describe it as plain data."""
        return self._recall(
            "season",
            lambda: season_of(
                self._searched().account.lean(), self._run.scales, self._run.covariates
            ),
        )

    def forget(self) -> None:
        """Drop what can be computed again, which is hundreds of bytes a row."""
        if self._search:
            self._search = search_of(self._search.account.lean())

    def _searched(self) -> Search:
        def make() -> Account:
            self._search = self._make()
            return self._search.account

        if self._search is None:
            account = self._recall("account", make)
            self._search = self._search or search_of(account)
        return self._search

    def _recall(self, what: str, compute: Callable[[], Result]) -> Result:
        key = (self._run.name, len(self.earlier), self.rings_from, what)
        return self._run.ledger.recall(key, compute)
