"""What `fit` found closed or stopped, and new rows show to be running again.

Each verdict holds from the row after the one that settles it, so no row's result
depends on a later row.
"""

from dataclasses import replace

import numpy as np

from ..._calendar.timestamps import Timestamps
from ..._noise.level import CLIP, RUN
from ..._utils.numerics import DECISIVE, Array
from .cycle import Cycle, Openings, Watch
from .season import Season

_MAX_PHASES = 64  # A budget: of those in which a stopped cycle may start again.


def reopened(
    season: Season, timestamps: Timestamps, values: Array
) -> tuple[Season, Array]:
    """Open a closed place after three values in a row, and close it after three zeros.

    Also return, for each row with a value at such a place, how many it has now had.
    """
    counts, cycles = np.zeros(len(values)), list(season.cycles)
    timestamps = season.snapped(timestamps)
    for index, cycle in enumerate(cycles):
        if not len(cycle.closed):
            continue
        places = cycle.closed_places(cycle.turns_at(timestamps))
        rows = np.flatnonzero((places >= 0) & (values >= 0))
        if cycle.openings is None and not values[rows].any():
            continue
        own = (cycle.openings or Openings.none(len(cycle.closed))).copy()
        for row in rows[np.argsort(timestamps.times[rows], kind="stable")]:
            place, time = places[row], timestamps.times[row]
            is_open = own.starts[place] < time <= own.ends[place]
            if values[row] > 0:
                own.n_values[place] += 1
                own.n_zeros[place] = 0
                counts[row] = own.n_values[place]
                if not is_open and own.n_values[place] >= RUN:
                    own.starts[place], own.ends[place] = time, np.inf
                continue
            own.n_zeros[place] += 1
            if is_open and own.n_zeros[place] >= RUN:
                own.ends[place], is_open = time, False
            if not is_open:
                own.n_values[place] = 0
        cycles[index] = replace(cycle, openings=own)
    return replace(season, cycles=cycles), counts


def resumed(
    season: Season, timestamps: Timestamps, values: Array, explained: Array
) -> Season:
    """Start a stopped cycle again, once the changes from row to row are its own."""
    for index, cycle in enumerate(season.cycles):
        if not np.isnan(cycle.shifts[-1]) or cycle.phase_model:
            continue
        rows = np.flatnonzero(season.is_usable(values) & ~np.isnan(explained))
        rows = rows[np.argsort(timestamps.times[rows], kind="stable")]
        if not len(rows):
            break
        stamps, cycles = season.snapped(timestamps[rows]), list(season.cycles)
        left = (
            season.on_scale(values[rows]) - explained[rows] - season.values_at(stamps)
        )
        cycles[index] = _watched(cycle, stamps, left, season)
        season = replace(season, cycles=cycles)
    return season


def _watched(cycle: Cycle, stamps: Timestamps, left: Array, season: Season) -> Cycle:
    """Run Page's cumulative sum test of "on" against "off", in each phase.

    It reads differences, which no level disturbs. Their law is Student's, so that a
    step or a wild row is no evidence either way.
    """
    shifts = _phases(cycle)
    running = replace(cycle, edges=np.empty(0), shifts=np.zeros(1))
    curves = [np.zeros(len(left)), *(running.values_at(stamps, s) for s in shifts)]
    # A cycle this faint beside its noise would not have been seen to stop.
    noise = max(season.noise_on_scale, float(np.abs(cycle.coefficients).max()) / 10)
    residuals = (left - np.array(curves)).T / noise
    watch = cycle.watch or Watch(residuals[0], np.zeros(len(shifts)))
    changes = np.diff(residuals, axis=0, prepend=[watch.residuals])
    deviances = CLIP**2 * np.log1p(changes**2 / (2 * CLIP**2))
    # However clear, no fewer rows than a run, or than half a turn, may settle it.
    bar = 2 * (DECISIVE + np.log(len(shifts)))
    most = bar / max(RUN, cycle.period / season.noise_step / 2)
    evidence = watch.evidence
    for time, (off, *on) in zip(stamps.times, deviances, strict=True):
        evidence = np.maximum(evidence + np.minimum(off - np.array(on), most), 0)
        if evidence.max() > bar:
            return replace(
                cycle,
                edges=np.append(cycle.edges, time + season.noise_step / 2),
                shifts=np.append(cycle.shifts, shifts[evidence.argmax()]),
                watch=None,
            )
    return replace(cycle, watch=Watch(residuals[-1], evidence))


def _phases(cycle: Cycle) -> Array:
    """Return the shifts to try, the last one first. The calendar allows no other."""
    last = cycle.shifts[~np.isnan(cycle.shifts)][-1]
    if cycle.calendar:
        return np.array([last])
    count = min(cycle.whole_steps or _MAX_PHASES, _MAX_PHASES)
    return np.asarray(last + np.arange(count) / count)
