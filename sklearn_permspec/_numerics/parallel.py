"""Running tasks through joblib: in order, interruptibly, without oversubscribing."""

import math
import multiprocessing
import os
import statistics
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from .blas import is_blas_quiet, quiet_blas
from .limits import LONG
from .progress import Advance, show_progress
from .steps import Steps, in_step, one_step

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_START_PROCESSES = 3.0  # A fact, measured: the most that their imports take.
_MAX_UNSHARED_SUM = 10_000  # A fact: BLAS shares a longer one among its threads.
_SECONDS_KEPT = 240  # A fact: joblib keeps idle processes for five minutes.
_N_TRIALS = 3  # A budget: the series that are timed alone. The first fills the caches.
# By their number, when processes last worked here.
_last_used: dict[int, float] = {}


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
        n_rows: int,
        python_seconds: float = math.inf,
    ) -> list[Result]:
        """Do as `map_steps`, for work that takes one series at a time."""
        work = partial(one_step, function)
        return self.map_steps(
            work, series, n_rows=n_rows, python_seconds=python_seconds, together=1
        )

    def map_steps(
        self,
        function: Callable[[Task, "Runner"], Steps[Result]],
        series: Sequence[Task],
        *,
        n_rows: int,
        python_seconds: float,
        together: int,
    ) -> list[Result]:
        """Work on the series here, until it is plain that workers would pay.

        `python_seconds` bounds how long each holds the interpreter's lock, which
        threads cannot share. If it is little, a few series share out their draws.
        Each step is taken by up to `together` series.
        """
        is_divisible = python_seconds < math.inf or len(series) == 1
        if is_divisible and len(series) < 4 * self.n_workers:
            return _run_each(function, self, together, series)
        alone = Runner(cancellation=self.cancellation)
        results: list[Result] = []
        spent: list[float] = []
        with quiet_blas(), self.progress(len(series), "columns") as advance:
            while n_left := len(series) - len(results):
                prefer = self._workers_that_pay(spent, n_left, n_rows, python_seconds)
                if prefer:
                    work = partial(_run_each, function, alone, together)
                    for batch in self._batches(work, series[-n_left:], prefer):
                        results += batch
                        advance(len(batch))
                    break
                is_trial = self.n_workers > 1 and len(spent) < _N_TRIALS
                done, start = len(results), time.monotonic()
                count = 1 if is_trial else min(together, n_left)
                results += _in_step(function, alone, series[done : done + count])
                spent += [(time.monotonic() - start) / count] * count
                advance(count)
        return results

    def _batches(
        self,
        work: Callable[[Sequence[Task]], list[Result]],
        series: Sequence[Task],
        prefer: str,
    ) -> Iterator[list[Result]]:
        def batches() -> Iterator[Sequence[Task]]:
            first = 0
            while n_left := len(series) - first:
                # The last ones shrink, so that the workers end together.
                size = max(min(n_left, len(series) // 4) // (3 * self.n_workers), 1)
                yield series[first : first + size]
                first += size

        yield from self.map(work, batches(), prefer=prefer)
        if prefer == "processes":
            _last_used.clear()
            _last_used[self.n_workers] = time.monotonic()

    def _workers_that_pay(
        self, spent: list[float], n_left: int, n_rows: int, python_seconds: float
    ) -> str | None:
        """Choose between processes, threads and neither, by the time spent so far."""
        if min(self.n_workers, n_left) == 1:
            return None
        backend, _ = get_active_backend(prefer="threads")
        if not getattr(backend, "uses_threads", False):  # The caller has chosen it.
            return "processes"
        # A worker's BLAS has one thread, and must round its sums as the one here does.
        is_long = n_rows > _MAX_UNSHARED_SUM
        if not _may_fork() or (is_long and not is_blas_quiet()):
            return "threads"
        idle = time.monotonic() - _last_used.get(self.n_workers, -math.inf)
        if (
            idle < _SECONDS_KEPT
            and python_seconds == math.inf
            and n_rows * n_left > LONG
        ):
            return "processes"
        if is_long and len(spent) + n_left < 4 * self.n_workers:
            return "threads"  # Timing one of so few would cost more than it could save.
        if len(spent) < _N_TRIALS and sum(spent) < _SECONDS_TO_START_PROCESSES / 8:
            return None
        each = statistics.median_low(spent[-25:])
        saved = min(each, python_seconds) * n_left * (1 - 1 / self.n_workers)
        if saved > _SECONDS_TO_START_PROCESSES:
            return "processes"
        return "threads" if each > 2 * python_seconds else None


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _may_fork() -> bool:
    """Tell whether processes can be started here, and are not ruled out."""
    wants_threads = getattr(get_active_backend()[0], "uses_threads", False)
    return not (wants_threads or multiprocessing.current_process().daemon)


def _run_each(
    function: Callable[[Task, Runner], Steps[Result]],
    runner: Runner,
    together: int,
    series: Sequence[Task],
) -> list[Result]:
    results: list[Result] = []
    with quiet_blas():
        for first in range(0, len(series), together):
            results += _in_step(function, runner, series[first : first + together])
    return results


def _in_step(
    function: Callable[[Task, Runner], Steps[Result]],
    runner: Runner,
    series: Sequence[Task],
) -> list[Result]:
    works = (function(item, runner) for item in series)
    return in_step(works, runner.cancellation.check)
