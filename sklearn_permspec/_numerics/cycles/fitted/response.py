"""A covariate's fitted effect, as plain data."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...covariates import Covariate


@dataclass(frozen=True)
class Response:
    """The effect at some values of a covariate, on the season's scale.

    Attributes
    ----------
    levels : the name of each of those values, if they are categories.
    slope, centre : of the line that is nearest to the effect, over the training rows.
    sizes, stderrs : by name: that slope, or each level against the commonest.
    """

    name: str
    grid: Array
    effects: Array
    levels: list[str] | None
    slope: float
    centre: float
    sizes: dict[str, float]
    stderrs: dict[str, float]

    def line_at(self, values: Array) -> Array:
        """Return that line."""
        return self.slope * (values - self.centre)

    def values_at(self, covariate: Covariate) -> Array:
        """Return the effect in each row. That of a new level is 0, the average."""
        values = covariate.values
        if self.levels is not None:
            known = dict(zip(self.levels, self.effects, strict=True))
            names, codes = covariate.levels, np.nan_to_num(values)
            if names is None:  # Categories of numbers may come back as plain numbers.
                numbers, codes = np.unique(codes, return_inverse=True)
                names = [f"{number:.15g}" for number in numbers]
            effects = np.array([*(known.get(name, 0.0) for name in names), 0.0])
            return np.where(np.isnan(values), np.nan, effects[codes.astype(np.intp)])
        beyond = values - np.clip(values, self.grid[0], self.grid[-1])
        return np.asarray(
            np.interp(values, self.grid, self.effects) + self.slope * beyond
        )
