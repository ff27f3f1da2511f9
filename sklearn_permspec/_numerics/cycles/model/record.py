"""All that depends on the times alone, made once for the columns that share them."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from ...background.lattice import TimeGrid
from ...effects.agenda import CalendarRegressors
from ...limits import BATCH_SIZE
from ..clocks.catalogue import Candidate, PeriodPrior
from ..clocks.grid import Grid
from ..clocks.moments import Timestamps
from ..terms.change import Change
from ..terms.columns import Columns
from ..terms.harmonics import Harmonics

Part = TypeVar("Part")

_MAX_KEPT = 64  # A budget: the blocks that are kept, if the rows are few.


class Freedoms(NamedTuple):
    """Whether a cycle's shape may change, and whether its phase may wander."""

    evolving: bool | str = "auto"
    wandering: bool = False


class SearchSpace:
    """The periods to search at some times, and the blocks of columns for them."""

    def __init__(
        self,
        prior: PeriodPrior,
        timestamps: Timestamps,
        regressors: CalendarRegressors,
        freedoms: Freedoms,
        grid: Grid | None,
    ) -> None:
        self.prior, self.timestamps = prior, timestamps
        self.regressors, self.freedoms, self.grid = regressors, freedoms, grid
        self.scan: Any = None  # The search keeps its own here.
        self._kept: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return SearchSpace, (
            self.prior,
            self.timestamps,
            self.regressors,
            self.freedoms,
            self.grid,
        )

    @cached_property
    def time_grid(self) -> TimeGrid:
        """The noise model's steps, for rows without errors."""
        return TimeGrid.from_sampling(
            self.prior.sampling, None, is_even=self.prior.is_even
        )

    @cached_property
    def effects(self) -> list[Columns]:
        """Each kind of effect that these rows can show."""
        days, regressors = self.timestamps.days, self.regressors
        if days is None:
            return []
        blocks = (
            Columns(kind, regressors.design(kind, days)) for kind in regressors.kinds
        )
        return [
            block for block in blocks if regressors.can_test(block.kind, block.design)
        ]

    def harmonics(self, candidate: Candidate) -> Harmonics:
        """Return the block of a steady cycle."""
        return self._keep(
            candidate, lambda: Harmonics(candidate, self.prior, self.timestamps)
        )

    def change(self, cycle: Harmonics) -> Change:
        """Return the block of a cycle's change in shape."""
        key = (cycle.candidate, len(cycle.numbers))
        return self._keep(key, lambda: Change(cycle, self.freedoms.evolving)).beside(
            cycle
        )

    def _keep(self, key: Hashable, make: Callable[[], Part]) -> Part:
        # Moved to the end, so that the first is the one used longest ago.
        part: Part = self._kept.pop(key, None) or make()
        self._kept[key] = part
        room = min(BATCH_SIZE // (2 * len(self.timestamps)), _MAX_KEPT)
        for stale in list(self._kept)[: max(len(self._kept) - room, 0)]:
            self._kept.pop(stale, None)
        return part
