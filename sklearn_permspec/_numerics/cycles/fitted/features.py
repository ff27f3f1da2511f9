"""Steady cycles and effects as named columns."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ..clocks.moments import Timestamps, year_turns
from .cycle import Cycle
from .season import Season


def fourier_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    """Return the waves of each firm harmonic, and firm products with the year's."""
    timestamps = season.snapped(timestamps)
    columns: dict[str, Array] = {}
    for cycle in season.cycles:
        turns = cycle.turns_at(timestamps)
        for harmonic in cycle.cosines:
            columns |= dict(_waves(cycle, harmonic, turns))
        for slow, harmonic in cycle.products:
            assert cycle.year is not None
            angles = (
                2
                * np.pi
                * slow
                * (year_turns(timestamps, cycle.year, cycle.calendar) % 1)
            )
            for name, wave in _waves(cycle, harmonic, turns):
                columns[f"{name}_sin_year_{slow}"] = wave * np.sin(angles)
                columns[f"{name}_cos_year_{slow}"] = wave * np.cos(angles)
        if len(cycle.closed):
            columns[f"closed_{cycle.period:g}"] = 1.0 * cycle.is_closed(turns)
    return columns | _effect_columns(season, timestamps)


def cycle_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    """Return each cycle's shape, and each kind of effect."""
    timestamps = season.snapped(timestamps)
    return {
        f"cycle_{cycle.period:g}": np.where(
            cycle.is_closed(cycle.turns_at(timestamps)),
            -season.level,
            _as_offsets(season, cycle.values_at(timestamps)),
        )
        for cycle in season.cycles
    } | _effect_columns(season, timestamps)


def _effect_columns(season: Season, timestamps: Timestamps) -> dict[str, Array]:
    return {
        f"effect_{kind.lower().replace(' ', '_')}": _as_offsets(season, values)
        for kind, values in season.effects_at(timestamps).items()
    }


def _as_offsets(season: Season, values: Array) -> Array:
    """Return values in the series' own unit: for a factor, at the mean level."""
    return season.level * np.expm1(values) if season.is_multiplicative else values


def _waves(cycle: Cycle, harmonic: int, turns: Array) -> Iterator[tuple[str, Array]]:
    angles = harmonic * (2 * np.pi * (turns % 1))
    if harmonic in cycle.sines:
        yield f"sin_{cycle.period:g}_{harmonic}", np.sin(angles)
    yield f"cos_{cycle.period:g}_{harmonic}", np.cos(angles)
