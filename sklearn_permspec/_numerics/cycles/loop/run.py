"""The steps of one loop. Each is made, or read from the cache of an earlier fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ...covariates import Covariates
from ...memory import StepCache
from ...options import Options
from ...parallel import Runner
from ..fitted.season import Season
from ..model.account import ModelState
from ..model.scaled import ScaledSeries
from ..search.even import Search
from ..search.uneven import search_of
from ..search.verdict import CycleTest, run_test
from .growth import with_best, with_breaks
from .report import season_of

Result = TypeVar("Result")


@dataclass(frozen=True)
class Steps:
    """What all the steps share. A step's `number` is that of the tests before it.

    Attributes
    ----------
    name : tells it from other runs in the cache.
    start : makes the first model state.
    """

    name: object
    scales: tuple[ScaledSeries, ...]
    start: Callable[[tuple[ScaledSeries, ...]], ModelState]
    options: Options
    runner: Runner
    cache: StepCache
    covariates: Covariates

    def first(self) -> Search:
        """Fit the noise model, and any breaks."""
        return self._recall(
            "first",
            0,
            lambda: with_breaks(search_of(self.start(self.scales))),
        )

    def test(self, search: Search, number: int) -> CycleTest:
        """Test what a model state leaves."""
        options = self.cache.options(self.options)
        outcome = self._recall(
            "test", number, lambda: run_test(search, options, self.runner, number)
        )
        return outcome if outcome.obstacle else outcome.at(self.options)

    def grown(self, search: Search, outcome: CycleTest, number: int) -> Search:
        """Add one term."""

        def grow() -> Search:
            state = with_best(search, outcome)
            search.forget()
            return with_breaks(search_of(state))

        return self._recall("grown", number, grow)

    def season(self, state: ModelState, number: int) -> Season:
        """Describe a model state as plain data."""
        return self._recall(
            "season",
            number,
            lambda: season_of(state.lean(), self.covariates),
        )

    def _recall(self, what: str, number: int, compute: Callable[[], Result]) -> Result:
        return self.cache.recall((self.name, what, number), compute)
