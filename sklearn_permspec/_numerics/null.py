"""Collecting a permutation grid's draws: in parallel, and stopping early."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np

from .arrays import Array
from .parallel import Cancellation, Runner, single_threaded_blas
from .permutations import Draws, PermutationGrid

# In array elements. Tasks only group chunks, so their size changes no result.
_MIN_TASK_SIZE = 2**21
_MAX_TASK_SIZE = 2**26


@dataclass(frozen=True)
class Null:
    """One statistic's null draws, and how many of them reach it."""

    draws: Array
    n_exceedances: int


def collect_draws(
    grid: PermutationGrid,
    thresholds: Array,
    n_permutations: int,
    stop_above: float | None,
    runner: Runner,
) -> tuple[Draws, Array]:
    """Return the draws, and how many of them count for each threshold.

    A threshold's draws end once its p-value is sure to exceed `stop_above`.
    """
    counts = np.zeros(len(thresholds), dtype=np.int64)
    n_draws = np.zeros(len(thresholds), dtype=np.int64)
    is_open = np.ones(len(thresholds), dtype=bool)
    parts: list[Draws] = []
    tasks = takewhile(lambda _: is_open.any(), _tasks(grid, runner.n_workers))
    work = partial(_draw_task, grid, runner.cancellation)
    with runner.progress(n_permutations, "permutations") as advance:
        for batch in runner.map(
            work, tasks, in_parallel=grid.size > 2 * _MIN_TASK_SIZE
        ):
            for part in batch:
                parts.append(part)
                size = len(part.maxima)
                advance(size)
                n_draws[is_open] += size
                if stop_above is not None:
                    counts += size - np.sort(part.near()).searchsorted(thresholds)
                    is_open &= (counts + 1) / (n_permutations + 1) <= stop_above
    return Draws.join(parts), n_draws


def _tasks(grid: PermutationGrid, n_workers: int) -> Iterator[list[range]]:
    """Group the chunks so that workers stay busy and are seldom interrupted."""
    size = min(max(grid.size // (16 * n_workers), _MIN_TASK_SIZE), _MAX_TASK_SIZE)
    task: list[range] = []
    for rows in grid.chunks():
        task.append(rows)
        if n_workers == 1 or (rows.stop - task[0].start) * grid.row_size >= size:
            yield task
            task = []
    if task:
        yield task


def _draw_task(
    grid: PermutationGrid, cancellation: Cancellation, task: list[range]
) -> list[Draws]:
    parts = []
    with single_threaded_blas:
        for rows in task:
            cancellation.check()
            parts.append(grid.draw(rows))
    return parts
