"""How well a fitted season suits other rows."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, magnitude
from ...background.arma import Arma
from ...background.lattice import TimeGrid, grid_index_for
from ..clocks.moments import Timestamps
from .season import Season


@dataclass(frozen=True)
class _Rows:
    """Usable rows in time order, on the season's scale and less its slope."""

    timestamps: Timestamps
    values: Array
    arma: Arma

    @classmethod
    def of(
        cls, season: Season, timestamps: Timestamps, values: Array
    ) -> "_Rows | None":
        rows = np.flatnonzero(
            values > 0 if season.is_multiplicative else ~np.isnan(values)
        )
        if len(rows) < 2:
            return None
        rows = rows[np.argsort(timestamps.times[rows], kind="stable")]
        timestamps, values = timestamps[rows], values[rows]
        values = np.log(values) if season.is_multiplicative else values
        values = (
            values - values[0] - season.slope * (timestamps.times - timestamps.times[0])
        )
        grid_index = grid_index_for(np.diff(timestamps.times), season.noise_step)
        time_grid = TimeGrid(season.noise_step, grid_index)
        return cls(timestamps, values, Arma(season.noise_shape[None], time_grid))

    def energies(self, curves: list[Array]) -> Array:
        """Sum the squared one-step errors: as they are, then less each curve."""
        series = self.values - np.array([np.zeros(len(self.values)), *curves])
        table = np.vstack([np.ones(len(self.values)), series / magnitude(series)])
        level, *errors = self.arma.whiten(table)[:, 0]
        errors -= np.outer(errors @ level / (level @ level), level)
        return np.asarray(np.sum(np.square(errors), axis=1) + 1e-20)


def share_explained(
    season: Season, timestamps: Timestamps, values: Array
) -> float | None:
    """Return the share of the one-step error variance that the cycles take away."""
    rows = _Rows.of(season, timestamps, values)
    if rows is None:
        return None
    before, after = rows.energies(
        [season.following(values, timestamps).values_at(rows.timestamps)]
    )
    return float(1 - after / before)
