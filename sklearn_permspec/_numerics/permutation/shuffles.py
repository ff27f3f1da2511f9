"""Seeded permutations. Which ones a seed gives never depends on who asks, or when."""

from functools import lru_cache

import numpy as np

from ..arrays import Array

Seed = tuple[int, ...]

# A budget, in array elements. It decides which permutations a seed gives.
_STRETCH_SIZE = 2**15


def permutations_of(n: int, rows: range, total: int, seed: Seed) -> Array:
    """Return some of `total` permutations, one in each row. Row 0 is the identity."""
    step = max(1, _STRETCH_SIZE // n)
    # Columns of one length use the same permutations, so small sets of them are kept.
    make = _kept_stretch if n <= _STRETCH_SIZE else _stretch
    orders = np.empty((len(rows), n), dtype=np.intp if step > 1 else np.int32)
    for start in range(rows.start - rows.start % step, rows.stop, step):
        stretch = make(n, start, min(step, total - start), seed)
        first, stop = max(start, rows.start), min(start + step, rows.stop)
        orders[first - rows.start : stop - rows.start] = stretch[
            first - start : stop - start
        ]
    return orders


@lru_cache(maxsize=32)
def first_and_random_cells(n_cells: int, count: int, seed: Seed) -> Array:
    """Return 0 and `count` other cells, chosen uniformly, in ascending order."""
    others = 1 + _generator(seed).choice(n_cells - 1, count, replace=False)
    return np.sort(np.append(others, 0))


def _stretch(n: int, start: int, count: int, seed: Seed) -> Array:
    orders = np.repeat(np.arange(n)[None], count, axis=0)
    shuffled = orders if start else orders[1:]
    _generator((*seed, start)).permuted(shuffled, axis=1, out=shuffled)
    return orders


_kept_stretch = lru_cache(maxsize=32)(_stretch)


def _generator(seed: Seed) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed[0], spawn_key=seed[1:])
    return np.random.Generator(np.random.PCG64(sequence))
