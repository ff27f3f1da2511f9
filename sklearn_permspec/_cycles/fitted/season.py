"""All that was found in one series, in the user's units and as plain data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._calendar.effects import CalendarRegressors
from ..._calendar.timestamps import Grid, Timestamps
from ..._noise.trend import Drift
from ..._utils.covariates import Covariate
from ..._utils.numerics import Array
from ..terms.breaks import Closure
from ..terms.change import YEAR_KNOTS
from .cycle import Cycle, Response

# A bound: it keeps a factor and its square finite, however far a trend goes on.
_MAX_LOG = np.log(np.finfo(np.float64).max) / 2 - 1


def support_of(values: Array) -> str:
    """Tell what some values are: "counts", "yes or no" or "any"."""
    if values.min() < 0 or np.any(values % 1):
        return "any"
    return "yes or no" if values.max() == 1 else "counts"


def widened_support(support: str, values: Array) -> str:
    """Return the narrowest support that holds another one, and some more values."""
    if not len(values):
        return support
    return max(support, support_of(values), key=("yes or no", "counts", "any").index)


def amplitudes_and_peaks(shapes: list[dict[str, Any]]) -> dict[str, Array]:
    """Return half the range of each latest shape, and the time of its peak."""
    peaks = [s["period"] * s["phases"][s["latest"].argmax()] for s in shapes]
    amplitudes = [np.ptp(shape["latest"]) / 2 for shape in shapes]
    return {"amplitude": np.array(amplitudes), "peak": np.array(peaks)}


@dataclass(frozen=True)
class Effect:
    """One kind of effect: coefficients by the columns' labels, and sizes by name."""

    kind: str
    pvalue: float
    coefficients: dict[str, float]
    sizes: dict[str, float]
    stderrs: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Season:
    """One series' cycles and effects. A multiplicative one is described by its log.

    Attributes
    ----------
    cycles : strongest first.
    drift : the smooth trend that they leave.
    slope, noise_shape, noise_step : the noise model's slope and coefficients, and the
        length of its step.
    level, noise_level, amplitude : the typical size of the series, of its one-step
        errors and of its cycles, all in the series' own unit.
    breaks : the start, the end or NaN if it lasts, and the size of each.
    grid : the fields of a `Grid`, if stamps count in their grid points.
    responses : the covariates' effects, which are not removed.
    support : the values that it can take, as `support_of` names them.
    moved : how far the level has left the drift, in rows taken in since the fit.
    """

    is_multiplicative: bool
    cycles: list[Cycle]
    drift: Drift
    slope: float
    noise_shape: Array
    noise_step: float
    level: float
    noise_level: float
    amplitude: float
    effects: list[Effect] = field(default_factory=list)
    regressors: CalendarRegressors = field(default_factory=CalendarRegressors)
    breaks: list[tuple[float, float, float]] = field(default_factory=list)
    grid: tuple[float, ...] | None = None
    responses: list[Response] = field(default_factory=list)
    support: str = "any"
    moved: float = 0.0

    @classmethod
    def empty(cls, *, is_multiplicative: bool) -> "Season":
        """Describe a series in which nothing can be found."""
        return cls(
            is_multiplicative, [], Drift.flat(), 0.0, np.zeros(4), 1.0, 0.0, 0.0, 0.0
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Season":
        """Rebuild it from what `dataclasses.asdict` gives."""
        parts: dict[str, Any] = {
            "cycles": list(map(Cycle.from_state, state["cycles"])),
            "drift": Drift(**state["drift"]),
            "effects": [Effect(**fields) for fields in state["effects"]],
            "responses": [Response(**one) for one in state["responses"]],
            "regressors": CalendarRegressors(**state["regressors"]),
        }
        return cls(**state | parts)

    @property
    def model(self) -> str:
        """How the cycles combine with the rest, in a word."""
        return "multiplicative" if self.is_multiplicative else "additive"

    @property
    def shortest(self) -> Cycle | None:
        """The cycle with the shortest period."""
        return min(self.cycles, key=lambda cycle: cycle.period, default=None)

    @property
    def noise_on_scale(self) -> float:
        """The size of the one-step errors, in logs if it is multiplicative."""
        if self.is_multiplicative and self.noise_level:
            return self.noise_level / self.level
        return self.noise_level

    def is_usable(self, values: Array) -> Array:
        """Mark the values that can be put on the model's scale."""
        return values > 0 if self.is_multiplicative else ~np.isnan(values)

    def on_scale(self, values: Array) -> Array:
        """Put usable values on the model's scale."""
        return np.log(values) if self.is_multiplicative else values

    def steadied(self) -> "Season":
        """Give each cycle its average shape at all times, but for the year's part."""
        cycles = [
            replace(c, coefficients=c.coefficients.mean(0, keepdims=True), passing=None)
            for c in self.cycles
        ]
        return replace(self, cycles=cycles)

    def closed_at(self, closures: list[Closure]) -> "Season":
        """Give the cycles a factor of 0 where the series is closed."""
        by_period = {closure.candidate.period: closure for closure in closures}

        def closed(cycle: Cycle) -> Cycle:
            closure = by_period.get(cycle.period)
            if closure is None:
                return cycle
            share = len(closure.turns) / closure.n_steps
            strength = share / (share + (self.noise_level / self.level) ** 2)
            return replace(
                cycle,
                closed=closure.turns,
                closed_steps=closure.n_steps,
                strength=max(cycle.strength, strength),
            )

        cycles = sorted(map(closed, self.cycles), key=lambda cycle: -cycle.strength)
        return replace(self, cycles=cycles, amplitude=self.amplitude or self.level)

    def parted(self, edges: Array, cuts: Array, times: Array) -> "Season":
        """Put back the time that was cut out at some edges, in all up to each.

        `times` are the training rows' true ones. No cycle is known between sessions.
        """

        def true(joined: Any) -> Array:
            return np.asarray(joined + cuts[edges.searchsorted(joined)])

        def parted(cycle: Cycle) -> Cycle:
            shifts = np.full(2 * len(cuts) - 1, np.nan)
            shifts[::2] = cycle.shifts - cuts / cycle.period
            sides = np.column_stack([edges + cuts[:-1], edges + cuts[1:]]).ravel()
            return replace(
                cycle, span=tuple(true(cycle.span)), edges=sides, shifts=shifts
            )

        joined = times - cuts[(edges + cuts[:-1]).searchsorted(times)]
        return replace(
            self,
            cycles=list(map(parted, self.cycles)),
            drift=Drift.fit(times, self.drift.values_at(joined), np.ptp(times)),
            slope=0.0,
            breaks=[
                (float(true(a)), float(true(b)), size) for a, b, size in self.breaks
            ],
        )

    def following(
        self, values: Array, timestamps: Timestamps, looks_ahead: bool = False
    ) -> tuple[Array, "Season"]:
        """Follow the wandering cycles through some rows, as every method does.

        Return a season, and what to add to its values there. With `looks_ahead`, which
        only old stored estimators have, a row's phase is read from later rows too.
        """
        if looks_ahead:
            return np.zeros(len(values)), self._smoothed(values, timestamps)
        return self.filtered(values, timestamps)[0], self

    def filtered(self, values: Array, timestamps: Timestamps) -> tuple[Array, "Season"]:
        """Return how far wandering cycles are from their expected value in new rows.

        A forward filter finds them, so no row's result depends on a later row. Also
        return the season that goes on from the last of the rows.
        """
        total, timestamps = np.zeros(len(values)), self.snapped(timestamps)
        cycles = list(self.cycles)
        for index, cycle in enumerate(self.cycles):
            if cycle.phase_model is None:
                continue
            rows = np.flatnonzero(
                self.is_usable(values)
                & cycle.is_on(timestamps.times)
                & cycle.phase_model.is_new(timestamps.times, self.noise_step)
            )
            if not len(rows):
                continue
            new = timestamps[rows]
            expected = cycle.values_at(new) - cycle.offset
            own = self.on_scale(values[rows]) - self.values_at(new) - total[rows]
            own += expected
            times, firsts, places = np.unique(new.times, True, True)
            found, cycles[index] = cycle.filtered(times, own[firsts], self.noise_step)
            total[rows] += found[places] - expected
        return total, replace(self, cycles=cycles)

    def _smoothed(self, values: Array, timestamps: Timestamps) -> "Season":
        rows = self.is_usable(values)
        timestamps, cycles = self.snapped(timestamps[rows]), list(self.cycles)
        for index, cycle in enumerate(self.cycles):
            if cycle.phase_model:
                others = replace(self, cycles=cycles[:index] + cycles[index + 1 :])
                left = self.on_scale(values[rows]) - others.values_at(timestamps)
                cycles[index] = cycle.smoothed(timestamps.times, left, self.noise_step)
        return replace(self, cycles=cycles)

    def snapped(self, timestamps: Timestamps) -> Timestamps:
        """Return when some rows count as having been."""
        return timestamps if self.grid is None else Grid(*self.grid).snapped(timestamps)

    def is_closed(self, timestamps: Timestamps) -> Array:
        """Mark the rows whose factor is 0."""
        timestamps = self.snapped(timestamps)
        marks = np.zeros(len(timestamps), dtype=bool)
        for cycle in self.cycles:
            if len(cycle.closed):
                marks |= cycle.is_closed(cycle.turns_at(timestamps), timestamps.times)
        return marks

    def effects_at(self, timestamps: Timestamps) -> dict[str, Array]:
        """Return each kind of effect in each row."""
        parts: dict[str, Array] = {}
        days = self.snapped(timestamps).days
        if days is None:
            return parts
        for effect in self.effects:
            values = self.regressors.values(effect.kind, effect.coefficients, days)
            parts[effect.kind] = parts.get(effect.kind, 0) + values
        return parts

    def responses_to(self, covariates: list[Covariate]) -> dict[str, Array]:
        """Return the effect of each covariate that was fitted, in each row."""
        given = {covariate.name: covariate for covariate in covariates}
        return {
            r.name: r.values_at(given[r.name])
            for r in self.responses
            if r.name in given
        }

    def explained(self, covariates: list[Covariate], n_rows: int) -> Array:
        """Return the sum of those effects."""
        return sum(self.responses_to(covariates).values(), np.zeros(n_rows))

    def values_at(self, timestamps: Timestamps) -> Array:
        """Return the sum of the cycles and the effects in each row."""
        timestamps = self.snapped(timestamps)
        cycles = (cycle.values_at(timestamps) for cycle in self.cycles)
        return sum(
            (*cycles, *self.effects_at(timestamps).values()), np.zeros(len(timestamps))
        )

    def curve_at(
        self, timestamps: Timestamps, with_trend: bool, extra: Array | float = 0.0
    ) -> Array:
        """Return the offset or the factor in each row."""
        values = self.values_at(timestamps) + extra
        if with_trend:
            values += self.drift.values_at(timestamps.times)
            values[timestamps.times > self.drift.span[1]] += self.moved
        return np.where(self.is_closed(timestamps), 0.0, self.in_units(values))

    def remove(
        self,
        values: Array,
        timestamps: Timestamps,
        with_trend: bool,
        looks_ahead: bool = False,
    ) -> Array:
        """Subtract the curve, or divide by it.

        A closed row says nothing of the level, so it gets that of the last open one.
        """
        surprises, season = self.following(values, timestamps, looks_ahead)
        curve = season.curve_at(timestamps, with_trend, surprises)
        if not self.is_multiplicative:
            return np.asarray(values - curve)
        adjusted: Array = np.divide(
            values, curve, out=np.full(len(curve), np.nan), where=curve > 0
        )
        closed = np.flatnonzero((curve == 0) & ~np.isnan(values))
        known = np.flatnonzero(~np.isnan(adjusted))
        if len(closed) and len(known):
            known = known[np.argsort(timestamps.times[known], kind="stable")]
            last = timestamps.times[known].searchsorted(timestamps.times[closed]) - 1
            adjusted[closed] = adjusted[known[np.maximum(last, 0)]]
        elif len(closed):
            adjusted[closed] = self._usual_level(timestamps.times[closed], with_trend)
        return adjusted

    def _usual_level(self, times: Array, with_trend: bool) -> Array:
        """Return what an adjusted row of a multiplicative series should be."""
        if with_trend:
            return np.full(len(times), self.level)
        drift = self.drift.values_at(np.clip(times, *self.drift.span))
        if self.moved:  # It is measured from the drift as that goes on.
            is_later = times > self.drift.span[1]
            drift[is_later] = self.drift.values_at(times[is_later]) + self.moved
        return np.asarray(self.level * self.in_units(drift))

    def restore(self, values: Array, timestamps: Timestamps, with_trend: bool) -> Array:
        """Add the curve, or multiply by it."""
        curve = self.curve_at(timestamps, with_trend)
        return np.asarray(values * curve if self.is_multiplicative else values + curve)

    def in_units(self, values: Array) -> Array:
        """Turn values on the model's scale into offsets or factors."""
        if self.is_multiplicative:
            return np.asarray(np.exp(np.clip(values, -_MAX_LOG, _MAX_LOG)))
        return values

    def table(self, shapes: list[dict[str, Any]] | None = None) -> dict[str, Array]:
        """List the cycles. Pass their `shapes`, if those are at hand."""
        cycles = self.cycles
        return {
            "period": np.array([cycle.period for cycle in cycles]),
            "pvalue": np.array([cycle.pvalue for cycle in cycles]),
            "strength": np.array([cycle.strength for cycle in cycles]),
            "n_harmonics": np.array([len(c.cosines) for c in cycles], dtype=np.int64),
            "calendar": np.array([cycle.calendar for cycle in cycles], dtype=object),
            "varies_with": np.array([c.varies_with for c in cycles], dtype=object),
            "aliases": np.fromiter((c.aliases.tolist() for c in cycles), object),
            "coherence": np.array([cycle.coherence for cycle in cycles]),
            "period_stderr": np.array([cycle.period_stderr for cycle in cycles]),
            **amplitudes_and_peaks(shapes or self.shapes()),
            "model": np.full(len(cycles), self.model, dtype=object),
        }

    def effect_table(self) -> dict[str, Array]:
        """List the effects by name."""
        parts: list[tuple[str, float, Effect | Response]] = [
            *((effect.kind, effect.pvalue, effect) for effect in self.effects),
            *(("covariate", np.nan, response) for response in self.responses),
        ]
        rows = [
            (kind, name, size, pvalue, part.stderrs.get(name, np.nan))
            for kind, pvalue, part in parts
            for name, size in part.sizes.items()
        ]
        kinds, names, *numbers = np.array(rows, dtype=object).reshape(-1, 5).T
        sizes, pvalues, stderrs = np.array(numbers, dtype=np.float64)
        sizes = self.in_units(sizes)
        if self.is_multiplicative:
            stderrs *= sizes
        return {
            "kind": kinds,
            "name": names,
            "size": sizes,
            "pvalue": pvalues,
            "stderr": stderrs,
        }

    def shapes(self) -> list[dict[str, Any]]:
        """Return one turn of each cycle: at the start, at the end, and by month."""
        return [self._shape(cycle) for cycle in self.cycles]

    def _shape(self, cycle: Cycle) -> dict[str, Any]:
        # The small term keeps a phase of 0 from being rounded to 1.
        closed = (cycle.closed - cycle.origin + cycle.start + 1e-9) % 1 - 1e-9
        phases = np.append(cycle.phases, np.maximum(closed, 0))
        order = np.argsort(phases)

        tables = list(cycle.coefficients[[0, -1]])
        if cycle.moved is not None:
            tables[1] = tables[1] + cycle.moved
        if cycle.by_year is not None:
            months = np.array_split(cycle.by_year[:YEAR_KNOTS], 12)
            tables += [cycle.coefficients.mean(0) + month.mean(0) for month in months]
        first, latest, *by_month = cycle.shapes_of(tables)

        def turn(values: Array, at_closed: Array | float = 0.0) -> Array:
            factors = np.broadcast_to(at_closed, closed.shape)
            return np.append(self.in_units(values), factors)[order]

        opened, band = self._opened_factors(cycle, tables[1]), cycle.band()
        shape = {
            "period": cycle.period,
            "calendar": cycle.calendar,
            "strength": cycle.strength,
            "coherence": cycle.coherence,
            "phases": phases[order],
            "first": turn(first),
            "latest": turn(latest, opened),
            "lower": turn(latest - band, opened),
            "upper": turn(latest + band, opened),
        }
        if by_month:
            shape["by_month"] = np.array([*map(turn, by_month)])
        return shape

    def _opened_factors(self, cycle: Cycle, amplitudes: Array) -> Array | float:
        """Return the latest factor at each place that was closed in training."""
        if cycle.openings is None:
            return 0.0
        turns = cycle.closed - cycle.origin
        logs = (cycle.waves(turns) @ amplitudes).real + cycle.offset
        factors = self.in_units(logs + cycle.lifts_at(turns))
        return np.where(cycle.is_closed(turns), 0.0, factors)
