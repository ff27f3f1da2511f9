"""The loop: test the residual, add one more cycle or effect, refit, repeat."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ...background.shapes import RESONANCE_COST
from ...ledger import Ledger
from ...options import Options
from ...parallel import Runner
from ...permutation.null import Null, draw_nulls
from ...permutation.significance import NEVER
from ..fitted.season import Season
from ..model.scaled import Scaled
from ..search.evidence import Evidence
from ..terms.harmonics import Harmonics
from .growth import Account
from .report import season_of

Result = TypeVar("Result")
# How a stage is reached from the first: "+" adds a term, "~" lets the background ring.
Route = str

_EXACT = 1e-6  # Of the series: single precision leaves about a tenth of this.


@dataclass(frozen=True)
class Standing:
    """What the loop needs to know of a stage."""

    cost: float
    n_findings: int
    n_cycles: int
    n_reported: int


@dataclass(frozen=True)
class End:
    """Where the loop stopped, why, and the least p-value that was above alpha."""

    route: Route
    pvalue: float
    reason: str
    next_alpha: float = np.inf


class Count:
    """The stages of one series, each computed when first needed."""

    def __init__(
        self,
        scales: tuple[Scaled, ...],
        options: Options,
        runner: Runner,
        ledger: Ledger,
        first: Callable[[Account], Account] | None = None,
    ) -> None:
        self._scales, self._options, self._first = scales, options, first
        self._runner, self._ledger = runner, ledger
        self._known: dict[tuple[str, Route], Any] = {}

    def end_at(self, alpha: float, max_signals: int) -> End:
        """Count over a plain background, unless resonance is likelier."""
        end = self._loop("", alpha, max_signals)
        if ("account", end.route) in self._known:
            self._lean(end.route)
        earlier = [end.route[:count] + "~" for count in range(len(end.route))]
        if self._scales[0].record.catalogue.is_sparse:  # No row is near enough to ring.
            return end
        ringing = min(earlier, key=lambda r: self._standing(r).cost, default=None)
        cost = self._standing(end.route).cost
        if ringing and self._standing(ringing).cost + RESONANCE_COST < cost:
            other = self._loop(ringing, alpha, max_signals)
            return replace(other, next_alpha=min(other.next_alpha, end.next_alpha))
        return end

    def counts(self, alpha: float, max_signals: int) -> Iterator[tuple[float, int]]:
        """Yield the count at each smaller alpha where it may change."""
        lower = 1 / (self._options.n_permutations + 1)
        while lower <= alpha:
            end = self.end_at(lower, max_signals)
            yield lower, self._standing(end.route).n_reported
            lower = end.next_alpha

    def season(self, route: Route) -> Season:
        """Describe a stage."""
        return self._recall(
            "season", route, lambda: season_of(self._lean(route), self._scales)
        )

    def evidence(self, route: Route) -> tuple[Evidence, ...]:
        """Return what each test saw, up to a stage's own."""
        routes = [route[:k] for k, step in enumerate(route + "+") if step == "+"]
        tests = (self._test(earlier) for earlier in routes)
        alpha = self._options.stop_above or 1.0
        return tuple(t[1].judged(t[0], alpha) for t in tests if not isinstance(t, str))

    def first_pvalue(self) -> float:
        """Return the p-value of the series as it is."""
        test = self._test("")
        return 1.0 if isinstance(test, str) else test[0].pvalue

    def _loop(self, route: Route, alpha: float, max_signals: int) -> End:
        while True:
            test, here = self._test(route), self._standing(route)
            if isinstance(test, str):
                return End(route, 1.0, test)
            pvalue = test[0].pvalue
            if pvalue > alpha:
                return End(route, pvalue, "not_significant", pvalue)
            is_full = here.n_cycles >= max_signals
            if is_full and not self._scales[0].record.effects:
                return End(route, pvalue, "max_signals")
            grown = self._standing(route + "+")
            if is_full and grown.n_cycles > here.n_cycles:
                return End(route, pvalue, "max_signals")
            # A cycle that replaces others must do better, or the loop might never end.
            if grown.n_findings <= here.n_findings and grown.cost > here.cost - 1:
                return End(route, pvalue, "degrees_of_freedom")
            route += "+"

    def _stage(self, route: Route) -> Account:
        def compute() -> Account:
            if not route:
                account = Account.start(self._scales)
                account = self._first(account) if self._first else account
                return account.with_breaks(self._scales)
            before, test = self._stage(route[:-1]), self._test(route[:-1])
            self._lean(route[:-1])
            if route[-1] == "~":
                return before.resonant(self._standing(route[:-1] + "+").cost)
            assert not isinstance(test, str)
            grown = before.grown(test[0].pvalue)
            del before
            return grown.with_breaks(self._scales)

        return self._recall("account", route, compute)

    def _lean(self, route: Route) -> Account:
        """Drop what a stage has cached: in a long record, hundreds of bytes a row."""
        lean = self._known["account", route] = self._stage(route).lean()
        return lean

    def _standing(self, route: Route) -> Standing:
        def compute() -> Standing:
            account = self._stage(route)
            cycles = [term.block for term in account.fit.terms_of(Harmonics)]
            n_reported = sum(c.catalogue.holds(c.candidate.period) for c in cycles)
            standing = Standing(
                account.cost, len(account.findings), len(cycles), n_reported
            )
            if route.endswith("~"):  # Most of these are wanted for their cost alone.
                self._lean(route)
            return standing

        return self._recall("standing", route, compute)

    def _test(self, route: Route) -> tuple[Null, Evidence] | str:
        """Compare the best score with those of the innovations, shuffled.

        Where there is nothing to test, return the reason.
        """

        def compute() -> tuple[Null, Evidence] | str:
            account = self._stage(route)
            if account.fit.variance <= _EXACT**2:
                return "exact_fit"
            statistic, options = account.statistic, self._ledger.options(self._options)
            if not np.isfinite(statistic.observed):
                return "degrees_of_freedom"
            evidence = Evidence.from_test(account, statistic.cycle_scores)
            if statistic.tail_bound() * options.n_permutations < NEVER:
                return Null.unreached(options.n_permutations), evidence
            observed = np.array([max(statistic.observed, 1.0)])
            [null] = draw_nulls(
                statistic.values, statistic, observed, options, self._runner, len(route)
            )
            return null, evidence

        test = self._recall("test", route, compute)
        if isinstance(test, str):
            return test
        return test[0].up_to(self._options.exceedance_limit), test[1]

    def _recall(self, what: str, route: Route, compute: Callable[[], Result]) -> Result:
        if (what, route) not in self._known:
            key = (what, route, self._first is None, len(self._scales[0].values))
            self._known[what, route] = self._ledger.recall(key, compute)
        result: Result = self._known[what, route]
        return result
