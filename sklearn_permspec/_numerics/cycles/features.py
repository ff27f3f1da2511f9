"""Steady cycles as named columns."""

import numpy as np

from ..arrays import Array
from .calendar import Moments
from .curve import Season


def fourier_columns(season: Season, moments: Moments) -> dict[str, Array]:
    """Return the sine and cosine of each firm harmonic, at each row's place."""
    columns = {}
    for cycle in season.cycles:
        angles = 2 * np.pi * (cycle.turns_at(moments) % 1)
        for harmonic in cycle.cosines:
            if harmonic in cycle.sines:
                columns[f"sin_{cycle.period:g}_{harmonic}"] = np.sin(harmonic * angles)
            columns[f"cos_{cycle.period:g}_{harmonic}"] = np.cos(harmonic * angles)
    return columns


def cycle_columns(season: Season, moments: Moments) -> dict[str, Array]:
    """Return each shape in the series' own unit: for a factor, at the mean level."""
    shapes = {f"cycle_{c.period:g}": c.values_at(moments) for c in season.cycles}
    if not season.is_multiplicative:
        return shapes
    return {name: season.level * np.expm1(shape) for name, shape in shapes.items()}
