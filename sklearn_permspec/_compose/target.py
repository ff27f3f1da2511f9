"""What the inner regressor is asked to predict, and from which rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._cycles.fitted.season import Season
from .._io.containers import cells_of, column_of, divide, unwrap
from .._io.table import n_parameters, names_of, read_covariate
from .._noise.outliers import are_rare, gross_errors
from .._utils.covariates import MAX_PARAMETERS, Covariate
from .._utils.numerics import Array
from .level import Level, slow_level

_N_BLOCKS = 20  # Tuned: of rows in time order, which take turns to be held out.


@dataclass(frozen=True)
class Target:
    """The adjusted target less its slow level, and how a forecast is made from that.

    Attributes
    ----------
    is_split : whether it lacks the bends in the covariates' curves too. Only the
        default regressor's may, or be in logs.
    unit : if it is in logs, they are multiplied by this; else 0.
    origin : added to those logs, so that they are positive as the target was.
    floor : the least value whose log is taken.
    lift : added to what the regressor sees, lest it be negative where `y` never is.
    level : of what the regressor leaves; None until that is known, or if there is none.
    carries : whether that level is added to predictions, or only gives their spread.
    excess : the error that the regressor makes only on rows that it has not seen.
    bounds : those of a forecast.
    is_straight : whether a rise beyond the training rows, in a feature or in time, adds
        to `y` and not to its log.
    """

    is_split: bool = False
    unit: float = 0.0
    origin: float = 0.0
    floor: float = 0.0
    lift: float = 0.0
    level: Level | None = None
    carries: bool = False
    excess: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    is_straight: bool = False

    @classmethod
    def split(cls, adjusted: Array, season: Season | None) -> "Target":
        """Choose the scale of the cycles, in the target's own unit. Rows ascend."""
        if season and season.is_multiplicative and adjusted[-3:].max() <= 0:
            return cls()  # It has stopped, which no log can say.
        if season is None or not season.is_multiplicative:
            return cls(True)
        positive = adjusted[adjusted > 0]
        unit, floor = float(positive.mean()), float(np.quantile(positive, 0.02)) / 2
        origin = unit * (1 + 2 * np.log(unit / floor))
        return cls(True, unit, origin, floor, is_straight=True)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Target":
        """Rebuild it from plain data."""
        level: dict[str, Any] = {"level": state["level"] and Level(**state["level"])}
        return cls(**state | level)

    def scaled(self, adjusted: Array, beyond: Array | float = 0.0) -> Array:
        """Put adjusted values on the regressor's scale. `beyond` stays out of logs."""
        if not self.unit:
            return adjusted
        logs = np.log(np.maximum(adjusted - beyond, self.floor) / self.unit)
        return np.asarray(self.origin + self.unit * logs + beyond)

    def adjusted(self, scaled: Array, beyond: Array) -> Array:
        """Undo `scaled`."""
        if not self.unit:
            return scaled
        logs = np.minimum((scaled - beyond - self.origin) / self.unit, 300)
        return np.asarray(self.unit * np.exp(logs) + beyond)

    def carried(self, times: Array) -> tuple[Array, Array]:
        """Return the level to add at some times, and the standard deviation."""
        if self.level is None:
            return 0 * times, 0 * times
        means, spreads = self.level.at(times)
        spreads = np.hypot(spreads, self.excess)
        if not self.carries:  # Then it is missed by its whole size.
            return 0 * times, np.hypot(spreads, means)
        if self.is_straight:
            start = self.level.at(np.array(self.level.latest + self.level.step))[0]
            rise = np.maximum(means - start, 0) * (times > self.level.latest)
            means += self.unit * np.log1p(rise / self.unit) - rise
        return means, spreads

    def bends(
        self, season: Season | None, covariates: list[Covariate], n_rows: int
    ) -> tuple[Array, Array]:
        """Return the effect that no line can follow, and the gain beyond the range."""
        bends, beyond = np.zeros((2, n_rows))
        by_name = {covariate.name: covariate for covariate in covariates}
        for response in season.responses if season and self.is_split else ():
            if response.levels is None:
                covariate = by_name[response.name]
                line = response.line_at(covariate.values)
                inside = response.line_at(
                    np.clip(covariate.values, *response.grid[[0, -1]])
                )
                bends += np.nan_to_num(response.values_at(covariate) - line)
                beyond += np.nan_to_num(line - inside) * self.is_straight
        return bends * (self.unit or 1), np.maximum(beyond, 0) * self.unit

    def unexplained(
        self, adjusted: Array, season: Season | None, covariates: list[Covariate]
    ) -> Array:
        """Return `scaled`, less the covariates' effect."""
        if season is None:
            return adjusted
        effect = np.nan_to_num(season.explained(covariates, len(adjusted)))
        if season.is_multiplicative and not self.unit:
            return np.asarray(adjusted * season.in_units(-effect))
        return np.asarray(self.scaled(adjusted) - effect * (self.unit or 1))

    def suited_to(self, seen: Array, y: Array) -> "Target":
        """Keep `seen` in the range of losses such as Poisson's, and find the bounds.

        A forecast is bound by 0 or 1 only where the data press against that.
        """
        lift = float(y.min() - seen.min()) * (y.min() >= 0 >= seen.min())
        at_zero, at_one = (
            y.min() >= 0 and np.sum(abs(y - b) <= np.ptp(y) / 50) > 1 + len(y) // 50
            for b in (0, 1)
        )
        bounds = 0 if at_zero else -np.inf, 1 if at_one and y.max() <= 1 else np.inf
        return replace(self, lift=lift, bounds=bounds)


def slow_and_stray(times: Array, values: Array, is_known: Array) -> tuple[Array, Array]:
    """Return each row's slow level, about 0, and any rare, gross error in it."""
    rows = np.flatnonzero(is_known)
    rows = rows[np.argsort(times[rows], kind="stable")]
    slow, gross = np.zeros((2, len(values)))
    gross[rows] = gross_errors(values[rows])
    slow[rows] = slow_level((values - gross)[rows])
    slow[rows] -= slow[rows].mean()
    return slow, gross * are_rare(gross)


def is_code(y: Array) -> Array:
    """Mark rare, gross negative values, such as -9999, among positive ones."""
    return np.asarray((y < 0) & (gross_errors(y) < 0) & are_rare(y < 0))


def row_weights(params: dict[str, Any], n_rows: int) -> Array:
    """Return the weights for any step. The regressor itself judges their form."""
    weights = np.ones(n_rows)
    for name, given in params.items():
        if name.endswith("sample_weight") and given is not None:
            cells = cells_of(unwrap(given))
            if cells.shape == (n_rows,) and cells.any():
                weights = weights * np.abs(cells)
    return weights


def params_for(params: dict[str, Any], rows: Array, n_rows: int) -> dict[str, Any]:
    """Take some rows of each parameter that has an entry for every row."""
    return {
        name: divide(value, [rows])[0]
        if hasattr(value, "__len__")
        and not isinstance(value, str | dict)
        and unwrap(value).shape[:1] == (n_rows,)
        else value
        for name, value in params.items()
    }


def held_out_error(
    regressor: Any, X: Any, y: Array, times: Array, params: dict[str, Any]
) -> float:
    """Return the standard deviation of two-fold errors; 0 if the rows are too few."""
    blocks = times.argsort(kind="stable").argsort() * _N_BLOCKS // len(y)
    predictions = np.empty(len(y))
    for fold in range(2):
        fitted, held = (np.flatnonzero(blocks % 2 == k) for k in (fold, 1 - fold))
        past, new = divide(X, [fitted, held])
        try:
            model = clone(regressor).fit(
                past, y[fitted], **params_for(params, fitted, len(y))
            )
            predictions[held] = np.ravel(model.predict(new))
        except ValueError:  # As for a category that only the other fold has.
            return 0.0
    return float(np.std(y - predictions))


def bearable_covariates(
    data: Any, time_position: int | None
) -> tuple[dict[int, Covariate], bool]:
    """Return by position the columns to fit with the cycles, and whether that is all.

    The simplest come first. Free text, dates and the like are left to the regressor.
    """
    read = {}
    for position, name in enumerate(names_of(data)):
        try:
            if position != time_position:
                read[position] = read_covariate(name, column_of(data, position))
        except (TypeError, ValueError):
            continue
    usable = {
        position: covariate
        for position, covariate in read.items()
        if 10 * n_parameters(covariate) <= max(data.shape[0], 10)
        and not np.isnan(covariate.values).all()
    }
    room = min(data.shape[0] // 4, MAX_PARAMETERS)
    if sum(map(n_parameters, usable.values())) <= room:
        return usable, True
    numbers = {
        j: covariate for j, covariate in usable.items() if covariate.levels is None
    }
    return numbers if len(numbers) <= room else {}, False


def in_rows(covariate: Covariate, rows: Array, n_rows: int) -> Covariate:
    """Spread a covariate over some rows, in which a gap gets the median."""
    values = np.full(n_rows, np.nan)
    usual = np.nanquantile(covariate.values, 0.5, method="lower")
    values[rows] = np.nan_to_num(covariate.values, nan=usual)
    return covariate._replace(values=values)


def is_repeated(values: Array, marks: Array) -> Array:
    """Mark the copies of the row before, which stand for a weight and not a time."""
    is_same = (np.diff(values, axis=0) == 0) & (np.diff(marks, axis=0) == 0)
    return np.append(False, is_same[:, 0] & (marks[1:, 0] != 0))
