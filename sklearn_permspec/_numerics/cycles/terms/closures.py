"""Zeros that are no part of a positive series: closures, or before a launch."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..clocks.catalogue import Candidate, PeriodPrior
from ..clocks.moments import Timestamps

_MAX_STRAY = 0.05  # Tuned: zeros in a larger share of the rows are part of the series,
_LONG_RUN = 14  # unless they come in runs of this many.


@dataclass(frozen=True, eq=False)
class Closure:
    """The places in a cycle where the series is always zero, in turns from 0 to 1."""

    candidate: Candidate
    n_steps: int
    turns: Array


def foreign_zeros(
    values: Array, timestamps: Timestamps, prior: PeriodPrior
) -> list[Closure] | None:
    """Return the closures of a series of 0 or more; None if its zeros belong."""
    rows = np.flatnonzero(values)
    active = slice(rows[0], rows[-1] + 1)
    is_zero, closures = values[active] == 0, []
    is_open = np.ones(len(is_zero), dtype=bool)
    for listed in sorted(prior.listed, key=lambda candidate: candidate.period):
        candidate, steps = prior.variants(listed)[0], listed.period / prior.step
        n_steps = round(steps)
        if prior.sampling.grid_index is None or abs(steps - n_steps) > 1e-6:
            continue
        turns = candidate.turns_at(timestamps[active])
        grid_index = np.rint((turns - turns[0]) * n_steps).astype(np.int64) % n_steps
        zeros, others = (
            np.bincount(grid_index[is_open & mask], minlength=n_steps)
            for mask in (is_zero, ~is_zero)
        )
        # A few places will hold nothing but zeros by chance. Laplace's rule gives the
        # share of such stray zeros.
        strays = zeros[others > 0].sum()
        share = (strays + 1) / (strays + others.sum() + 2)
        is_closed = (zeros > 1) & (others == 0) & (share**zeros * n_steps < 0.01)
        if is_closed.any():
            closed = (turns[0] + np.flatnonzero(is_closed) / n_steps) % 1
            closures.append(Closure(candidate, n_steps, closed))
            is_open &= ~is_closed[grid_index]
    edges = np.flatnonzero(np.diff(np.pad(is_zero[is_open], 1)))
    runs = edges[1::2] - edges[::2]
    n_stray = runs[runs < _LONG_RUN].sum()
    if n_stray > max(_MAX_STRAY * is_open.sum(), 1):
        return None
    if len(runs) > len(rows) / 3:  # So many runs are the waits between events.
        return None
    is_rare = not closures and n_stray <= _MAX_STRAY / 10 * is_open.sum()
    return closures if is_rare or _stand_apart(values[rows]) else None


def _stand_apart(positive: Array) -> bool:
    """Tell whether the other values stop short of zero, as small counts do not."""
    distinct = np.unique(positive)
    resolution = np.diff(distinct).min() if len(distinct) > 2 else np.inf
    low = np.quantile(positive, 0.1)
    return bool(distinct[0] > max(1.5 * resolution, (low - distinct[0]) / 4))
