"""Running tasks through joblib: in order, interruptibly, without oversubscribing."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from .blas import quiet_blas
from .progress import Advance, show_progress

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_SERIES_PER_TASK = 64
_SECONDS_TO_START_PROCESSES = 3.0
# BLAS shares a longer sum among its threads. A worker process may have fewer of them,
# and would round it differently.
_MAX_ROWS_FOR_PROCESSES = 10_000


class Cancellation:
    """Lets the caller stop worker threads, which joblib cannot interrupt."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # joblib ends the tasks of other processes by its own means.
        return Cancellation, ()

    def cancel(self) -> None:
        """Make every later `check` fail."""
        self._event.set()

    def check(self) -> None:
        """Abandon the current task if the run was cancelled."""
        if self._event.is_set():
            raise InterruptedError("The run was cancelled.")


@dataclass(frozen=True)
class Runner:
    """How work is run and reported. It never changes a result."""

    n_workers: int = 1
    verbose: bool = False
    cancellation: Cancellation = field(default_factory=Cancellation)

    @classmethod
    def from_n_jobs(cls, n_jobs: int | None, verbose: int) -> "Runner":
        """Resolve `n_jobs` against the active joblib configuration."""
        # Threads can run where processes cannot, as in a multiprocessing pool.
        backend, _ = get_active_backend(prefer="threads")
        wanted = n_jobs or get_active_backend()[1] or 1
        n_workers = backend.effective_n_jobs(wanted)
        if backend.nesting_level and getattr(backend, "uses_threads", False):
            # Inside another joblib loop, which tells a process its share of the cores.
            share = os.environ.get("OMP_NUM_THREADS", "") if _is_main_thread() else ""
            n_workers = min(n_workers, int(share) if share.isdigit() else 1)
        return cls(max(n_workers, 1), bool(verbose))

    def progress(self, total: int, unit: str) -> AbstractContextManager[Advance]:
        """Open a progress report, which is silent unless `verbose` is set."""
        return show_progress(total, unit, enabled=self.verbose)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        in_parallel: bool = True,
        prefer: str = "threads",
    ) -> Iterator[Result]:
        """Yield the result of each task, in order."""
        if self.n_workers == 1 or not in_parallel:
            yield from map(function, tasks)
            return
        options: dict[str, Any] = {"prefer": prefer, "batch_size": 1}
        if getattr(get_active_backend()[0], "supports_return_generator", False):
            options["return_as"] = "generator"
        try:
            yield from Parallel(self.n_workers, **options)(
                delayed(function)(task) for task in tasks
            )
        except BaseException:
            self.cancellation.cancel()
            raise

    def map_series(
        self,
        function: Callable[[Task, "Runner"], Result],
        series: Sequence[Task],
        *,
        python_seconds: float,
        n_rows: int,
        is_divisible: bool = True,
    ) -> list[Result]:
        """Share out the series if they are many, or else each one's permutations.

        `python_seconds` is roughly how long each holds the interpreter's lock. Threads
        cannot share that work, so enough of it is worth starting processes for.
        """
        if is_divisible and len(series) < 4 * self.n_workers:
            with quiet_blas():
                return _run_each(function, self, series)
        size = min(len(series) // (12 * self.n_workers), _MAX_SERIES_PER_TASK)
        if self.n_workers == 1 or size == 0:
            size = 1
        batches = (series[i : i + size] for i in range(0, len(series), size))
        work = partial(_run_each, function, Runner(cancellation=self.cancellation))
        is_locked = python_seconds * len(series) > _SECONDS_TO_START_PROCESSES
        is_short = n_rows <= _MAX_ROWS_FOR_PROCESSES
        prefer = "processes" if is_locked and is_short and _may_fork() else "threads"
        results: list[Result] = []
        with quiet_blas(), self.progress(len(series), "columns") as advance:
            for batch in self.map(work, batches, prefer=prefer):
                results += batch
                advance(len(batch))
        return results


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _may_fork() -> bool:
    """Tell whether processes can be started here, and are not ruled out."""
    wants_threads = getattr(get_active_backend()[0], "uses_threads", False)
    return not (wants_threads or multiprocessing.current_process().daemon)


def _run_each(
    function: Callable[[Task, Runner], Result], runner: Runner, series: Sequence[Task]
) -> list[Result]:
    return [function(item, runner) for item in series]
