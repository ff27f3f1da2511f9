"""Parallel work through joblib, and its progress.

Threads share out the permutations of one series, and processes the columns of a table.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

Advance = Callable[[int], object]

Task = TypeVar("Task")
Result = TypeVar("Result")

_BATCHES_PER_WORKER = 8  # A budget: enough for the workers to end together.
_BLAS_LOCK = threading.Lock()


@contextmanager
def show_progress(total: int, unit: str, *, enabled: bool) -> Iterator[Advance]:
    """Yield a function to call with the number of units just finished."""
    if not enabled:
        yield lambda count: None
        return
    try:
        from tqdm import tqdm
    except ImportError:
        yield _plain_lines(total, unit)
    else:
        with tqdm(total=total, desc=unit, unit="") as bar:
            yield bar.update


def _plain_lines(total: int, unit: str) -> Advance:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        tenths_before = 10 * done // total
        done += count
        if 10 * done // total > tenths_before:
            print(f"{unit}: {done} of {total}", file=sys.stderr)

    return advance


@dataclass(frozen=True)
class Runner:
    """How work is run and reported. It never changes a result."""

    n_workers: int = 1
    verbose: bool = False

    def progress(self, total: int, unit: str) -> AbstractContextManager[Advance]:
        """Open a progress report, which is silent unless `verbose` is set."""
        return show_progress(total, unit, enabled=self.verbose)

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], prefer: str
    ) -> Iterator[Result]:
        """Yield the result of each task, in order. Prefer "threads" or "processes"."""
        if self.n_workers == 1:
            return map(function, tasks)
        is_lazy = getattr(get_active_backend()[0], "supports_return_generator", False)
        return_as = "generator" if is_lazy else "list"
        # Processes are joblib's default. Asking for them would overrule the caller's
        # parallel_config(prefer="threads"), and clash with require="sharedmem".
        hint = {"prefer": "threads"} if prefer == "threads" else {}
        parallel = Parallel(self.n_workers, batch_size=1, return_as=return_as, **hint)
        results: Iterable[Result] = parallel(delayed(function)(task) for task in tasks)
        return iter(results)

    def map_columns(
        self, function: Callable[[Task, "Runner"], Result], columns: Sequence[Task]
    ) -> list[Result]:
        """Share out the columns or, if there are too few, each one's permutations."""
        if len(columns) < max(self.n_workers, 2):
            return _each(function, self, columns)
        count = min(_BATCHES_PER_WORKER * self.n_workers, len(columns))
        ends = np.linspace(0, len(columns), count + 1).astype(int)
        batches = (columns[a:b] for a, b in pairwise(ends))
        results: list[Result] = []
        with _one_blas_thread(), self.progress(len(columns), "columns") as advance:
            for batch in self.map(
                partial(_each, function, Runner()), batches, "processes"
            ):
                results += batch
                advance(len(batch))
        return results


def _each(
    function: Callable[[Task, Runner], Result], runner: Runner, columns: Sequence[Task]
) -> list[Result]:
    with _one_blas_thread():
        return [function(column, runner) for column in columns]


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. More would slow brief calls, and round sums otherwise.

    The limit may reach the whole process. A fit that finds it in place, as a second
    thread's does, must leave it alone: it would put back one thread when it ended.
    """
    limit = ExitStack()
    with _BLAS_LOCK:
        if any(library.num_threads != 1 for library in _blas().lib_controllers):
            limit.enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit.close()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
