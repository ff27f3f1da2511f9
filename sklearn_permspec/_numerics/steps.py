"""Work that pauses between its steps, so that many series can take each together.

A short series spends its time in thousands of brief calls, and the code of a whole fit
is more than the processor's cache holds. That of one step is not.
"""

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from .limits import LONG
from .series import Series

Result = TypeVar("Result")
# It yields the name of each step before taking it, and returns its result.
Steps = Generator[str, None, Result]

# A budget, in slots, of all the series under way. More would crowd the cache with data.
_ROOM = 2 * LONG


def n_together(columns: Iterable[Series | None]) -> int:
    """Return how many have room. At uneven times, few rows may need a vast scan."""
    sizes = (s.sampling.n_slots if s.sampling.is_even else _ROOM for s in columns if s)
    return max(_ROOM // max(sizes, default=1), 1)


def one_step(function: Callable[..., Result], *arguments: object) -> Steps[Result]:
    """Make a call that has no pauses."""
    yield from ()
    return function(*arguments)


def in_step(works: Iterable[Steps[Result]], check: Callable[[], None]) -> list[Result]:
    """Return each one's result. The step that most of them wait for goes next."""
    waiting, results = {"": list(enumerate(works))}, dict[int, Result]()
    while waiting:
        for index, work in waiting.pop(max(waiting, key=lambda s: len(waiting[s]))):
            check()
            try:
                waiting.setdefault(next(work), []).append((index, work))
            except StopIteration as end:
                results[index] = end.value
    return [results[index] for index in sorted(results)]
