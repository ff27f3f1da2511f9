"""The even steps that stamps were meant to keep, though each is a little off."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .moments import Timestamps


class Grid(NamedTuple):
    """Grid points at `origin` plus whole steps, in the unit of time.

    Attributes
    ----------
    reach : how far from its grid point a stamp may be, in steps.
    unit_days : the unit of time in days; 0 without dates.
    """

    origin: float
    step: float
    reach: float
    unit_days: float

    @classmethod
    def of(cls, times: Array, unit_days: float) -> "Grid | None":
        """Find the grid points of ascending times; None unless each has one of its own."""
        gaps = np.diff(times)
        usual = np.quantile(gaps, 0.5, method="lower")
        steps = np.rint(gaps / gaps[np.abs(gaps / usual - 1) < 0.5].mean())
        grid_index = np.append(0, np.cumsum(steps))
        if not steps.all() or grid_index[-1] > 10 * len(times):
            return None
        step = float(np.polyfit(grid_index, times, 1)[0])
        for seconds in (86400, 3600, 60, 1) if unit_days else ():
            size = seconds / 86400 / unit_days
            if abs(round(step / size) * size - step) * grid_index[-1] < step / 10:
                step = round(step / size) * size
                break
        offsets = times - step * grid_index
        origin = float(offsets.min() + offsets.max()) / 2
        reach = float(np.ptp(offsets)) / step / 2
        # Beyond a third of a step, stamps at random would often pass.
        return cls(origin, step, 1.2 * reach, unit_days) if reach < 1 / 3 else None

    def snapped(self, timestamps: Timestamps) -> Timestamps:
        """Move each row that is near a grid point into it."""
        places = (timestamps.times - self.origin) / self.step
        misses = np.rint(places) - places
        shifts = self.step * misses * (np.abs(misses) <= self.reach + 1e-9)
        days = (
            None
            if timestamps.days is None
            else timestamps.days + shifts * self.unit_days
        )
        return Timestamps(timestamps.times + shifts, days)
