"""How well a fitted season suits other rows."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, magnitude
from ...background.arma import Arma
from ...background.lattice import Lattice, slots_for
from ...limits import ALARMING, LONG
from ..clocks.moments import Moments
from .season import Season


@dataclass(frozen=True)
class _Rows:
    """Usable rows in time order, on the season's scale and less its slope."""

    moments: Moments
    values: Array
    arma: Arma

    @classmethod
    def of(cls, season: Season, moments: Moments, values: Array) -> "_Rows | None":
        rows = np.flatnonzero(
            values > 0 if season.is_multiplicative else ~np.isnan(values)
        )
        if len(rows) < 2:
            return None
        rows = rows[np.argsort(moments.times[rows], kind="stable")]
        moments, values = moments[rows], values[rows]
        values = np.log(values) if season.is_multiplicative else values
        values = values - values[0] - season.slope * (moments.times - moments.times[0])
        slots = slots_for(np.diff(moments.times), season.noise_step)
        lattice = Lattice(season.noise_step, slots)
        return cls(moments, values, Arma(season.noise_shape[None], lattice))

    def energies(self, curves: list[Array]) -> Array:
        """Sum the squared one-step errors: as they are, then less each curve."""
        series = self.values - np.array([np.zeros(len(self.values)), *curves])
        table = np.vstack([np.ones(len(self.values)), series / magnitude(series)])
        level, *errors = self.arma.whiten(table)[:, 0]
        errors -= np.outer(errors @ level / (level @ level), level)
        return np.asarray(np.sum(np.square(errors), axis=1) + 1e-20)


def share_explained(season: Season, moments: Moments, values: Array) -> float | None:
    """Return the share of the one-step error variance that the cycles take away."""
    rows = _Rows.of(season, moments, values)
    if rows is None:
        return None
    before, after = rows.energies(
        [season.following(values, moments).values_at(rows.moments)]
    )
    return float(1 - after / before)


def is_out_of_phase(season: Season, moments: Moments, values: Array) -> bool:
    """Tell whether the cycles would suit these rows far better elsewhere, or never."""
    head = slice(LONG)
    rows = _Rows.of(season, moments[head], values[head]) if season.cycles else None
    if rows is None:
        return False
    strongest = season.cycles[0]
    # A weak cycle may well fail to recur, and a wandering one has no phase to keep.
    if strongest.strength < 0.5 or strongest.clock:
        return False
    curve = season.values_at(rows.moments)
    n_shifts = int(np.clip(round(strongest.period / season.noise_step), 2, 24))
    shifts, places = np.divmod(np.arange(n_shifts * len(curve)), len(curve))
    shifted = strongest.values_at(rows.moments[places], shifts / n_shifts)
    shifted = shifted.reshape(n_shifts, -1)
    nowhere, here, *elsewhere = rows.energies(list(curve - shifted[0] + shifted))
    ratio = here / min(nowhere * 0.75, *elsewhere)
    return bool(ratio > 2 and (len(rows.values) - 2) * np.log(ratio) > ALARMING**2)
