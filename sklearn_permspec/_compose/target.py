"""What the inner regressor is asked to predict, and the way back from its answer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .._numerics.covariates import Covariate
from .._numerics.cycles.fitted.season import Season
from .._numerics.level import Level, slow_level


@dataclass(frozen=True)
class Target:
    """The adjusted target, less its slow level and the bends in the covariates' curves.

    Attributes
    ----------
    is_split : whether it lacks those parts. Otherwise it is the adjusted target itself.
    unit : if the cycles are factors, the regressor sees logs times this; else 0.
    origin : added to those logs, so that they are positive as the target was.
    floor : the least value whose log is taken.
    lift : added to what the regressor sees, lest it be negative where `y` never is.
    level : of what the regressor leaves; None until that is known, or if there is none.
    carries : whether that level is added to predictions, or only gives their spread.
    """

    is_split: bool = False
    unit: float = 0.0
    origin: float = 0.0
    floor: float = 0.0
    lift: float = 0.0
    level: Level | None = None
    carries: bool = False

    @classmethod
    def of(cls, adjusted: Array, season: Season | None) -> "Target":
        """Choose the scale of the cycles, in the target's own unit."""
        positive = adjusted[adjusted > 0]
        if season is None or not season.is_multiplicative or not len(positive):
            return cls(True)
        unit, floor = float(positive.mean()), float(np.quantile(positive, 0.02)) / 2
        return cls(True, unit, unit * (1 + 2 * np.log(unit / floor)), floor)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Target":
        """Rebuild it from what `dataclasses.asdict` gives."""
        level: dict[str, Any] = {"level": state["level"] and Level(**state["level"])}
        return cls(**state | level)

    def scaled(self, adjusted: Array) -> Array:
        """Put adjusted values on the regressor's scale."""
        if not self.unit:
            return adjusted
        return self.origin + self.unit * np.log(
            np.maximum(adjusted, self.floor) / self.unit
        )

    def effects(
        self, season: Season | None, covariates: list[Covariate], n_rows: int
    ) -> tuple[Array, Array]:
        """Return the covariates' effect, and the part of it that no line can follow."""
        whole, bends = np.zeros((2, n_rows))
        if season is None or not self.is_split:
            return whole, bends
        by_name = {covariate.name: covariate for covariate in covariates}
        for response in season.responses:
            covariate = by_name[response.name]
            effect = np.nan_to_num(response.values_at(covariate))
            whole += effect
            if response.levels is None:
                bends += np.nan_to_num(effect - response.line_at(covariate.values))
        return whole * (self.unit or 1), bends * (self.unit or 1)

    def lifted(self, seen: Array, y: Array) -> "Target":
        """Keep what the regressor sees within the range of losses such as Poisson's."""
        is_needed = self.is_split and y.min() >= 0 >= seen.min()
        return replace(self, lift=float(y.min() - seen.min()) * is_needed)

    def with_level(self, times: Array, left: Array) -> "Target":
        """Carry on what the regressor has left of the training rows."""
        times, places = np.unique(times, return_inverse=True)
        if len(times) < 3:
            return self
        means = np.bincount(places, left) / np.bincount(places)
        level = Level.fit(times, means)
        # Rows that share a time differ among themselves too.
        within = np.std(left - means[places])
        return replace(
            self, level=replace(level, spreads=np.hypot(level.spreads, within))
        )

    def adjusted(self, scaled: Array) -> Array:
        """Undo `scaled`."""
        if not self.unit:
            return scaled
        return np.asarray(
            self.unit * np.exp(np.minimum((scaled - self.origin) / self.unit, 300))
        )


def slow_part(times: Array, values: Array, is_known: Array) -> Array:
    """Return the slow level in each row, about 0, as the other known rows give it."""
    rows = np.flatnonzero(is_known)
    rows = rows[np.argsort(times[rows], kind="stable")]
    slow = np.zeros(len(values))
    slow[rows] = slow_level(values[rows])
    slow[rows] -= slow[rows].mean()
    return slow
