"""One fitted cycle, or one covariate's effect, as plain data in the user's units."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._calendar.timestamps import Timestamps, turns_at, year_turns
from ..._noise.whitening import grid_index_for
from ..._utils.covariates import NO_LEVEL, Covariate
from ..._utils.numerics import Array
from ..terms.change import YEAR_KNOTS
from ..terms.folding import Folding, Knots
from ..terms.phase import Rows, StochasticPhase, track

_NORMAL_95 = 1.96  # A fact: the half width of a 95% interval, in standard errors.
_N_FINE_PHASES = 4096  # A budget: of the places at which a peak is sought.


@dataclass(frozen=True)
class Openings:
    """What rows taken in have shown at each of a cycle's closed places.

    Attributes
    ----------
    n_values, n_zeros : the values since it was last shut, and the last zeros in a row.
    starts, ends : it is open after the first time, and up to the second.
    lifts : what its log factor adds to the shape.
    """

    n_values: Array
    n_zeros: Array
    starts: Array
    ends: Array
    lifts: Array

    @classmethod
    def none(cls, count: int) -> "Openings":
        """Describe so many places that have only been closed."""
        n_values, n_zeros, lifts = np.zeros((3, count))
        starts, ends = np.full((2, count), np.inf)
        return cls(n_values, n_zeros, starts, ends, lifts)

    def copy(self) -> "Openings":
        """Return one whose arrays may be written to."""
        return Openings(**{name: part.copy() for name, part in vars(self).items()})


@dataclass(frozen=True)
class Watch:
    """The state of the test for whether a stopped cycle runs again.

    Attributes
    ----------
    residuals : what is left of the last row if it is off, and if on in each phase.
    evidence : for each phase, as a deviance.
    """

    residuals: Array
    evidence: Array


@dataclass(frozen=True)
class Cycle:
    """A shape that repeats, and may change slowly or along the year.

    Attributes
    ----------
    rule, origin : how rows are placed in the cycle, and the place that counts as 0.
    start : the phase of that place in the hour, day, week, month or year; else 0.
    phases : some at which the series was observed, ascending.
    coefficients : complex amplitudes, shape (n_knots, n_harmonics). The knots divide
        `span` evenly.
    offset : added to the shape, so that over the phases seen it averages 0, or its
        factors 1.
    cosines, sines : the harmonics whose terms are more signal than noise.
    passing, memory : the part of the first and of the last knot's amplitudes that fades
        outside the span, and the time in which it falls by a factor of e.
    year, by_year : the year's length, and amplitudes to add at even knots around it.
    products : the harmonics of the year and of the cycle, in pairs, whose products are
        more signal than noise.
    closed, closed_steps : the turns at which the factor is 0, among so many in a turn.
    phase_model : its own, if it wanders.
    stderrs : those of each harmonic's cosine and sine, at the end of the span.
    edges, shifts : the times that divide its episodes, and the turns to add in each;
        NaN where it is off.
    gains, moved : if its shape changes, the share of a later row's error that each
        harmonic takes up, and what they have taken up since the span.
    openings, watch : what rows taken in have shown of its closed places, or of its
        having stopped.
    earlier_filter : the phase's forward filter, before the rows last taken in.
    """

    period: float
    calendar: str | None
    pvalue: float
    strength: float
    rule: str
    origin: float
    start: float
    phases: Array
    whole_steps: int
    span: tuple[float, float]
    coefficients: Array
    offset: float
    cosines: Array
    sines: Array
    aliases: Array = field(default_factory=partial(np.empty, 0))
    passing: Array | None = None
    memory: float = 1.0
    year: float | None = None
    by_year: Array | None = None
    products: Array = field(default_factory=partial(np.empty, (0, 2)))
    closed: Array = field(default_factory=partial(np.empty, 0))
    closed_steps: int = 1
    phase_model: StochasticPhase | None = None
    period_stderr: float = np.nan
    stderrs: Array | None = None
    edges: Array = field(default_factory=partial(np.empty, 0))
    shifts: Array = field(default_factory=partial(np.zeros, 1))
    gains: Array | None = None
    moved: Array | None = None
    openings: Openings | None = None
    watch: Watch | None = None
    earlier_filter: dict[str, Any] | None = None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Cycle":
        """Rebuild it from plain data."""
        kinds = {"phase_model": StochasticPhase, "openings": Openings, "watch": Watch}
        parts = {
            name: kind(**state[name]) for name, kind in kinds.items() if state.get(name)
        }
        return cls(**state | parts)

    @property
    def coherence(self) -> float:
        """The number of turns over which it keeps its phase."""
        return self.phase_model.coherence if self.phase_model else np.inf

    @property
    def varies_with(self) -> str | float | None:
        """The longer cycle that its shape follows: without dates, that one's period."""
        if self.year and self.calendar:
            return "year"
        return self.year

    def turns_at(self, timestamps: Timestamps) -> Array:
        """Return each row's place in the cycle."""
        if self.phase_model:
            return self.phase_model.turns_at(timestamps.times) - self.origin
        shifts = np.nan_to_num(self.shifts)[self.edges.searchsorted(timestamps.times)]
        turns = turns_at(timestamps, self.rule, self.period)
        return np.asarray(turns + shifts - self.origin)

    def is_on(self, times: Array) -> Array:
        """Mark the times at which it runs. New rows continue the nearest episode."""
        return ~np.isnan(self.shifts[self.edges.searchsorted(times)])

    def paused(self, start: float, end: float) -> "Cycle":
        """Turn it off between two times."""
        before, after = self.edges < start, self.edges > end
        edges = np.concatenate([self.edges[before], [start, end], self.edges[after]])
        shifts = (
            self.shifts[np.append(True, before)],
            [np.nan],
            self.shifts[np.append(after, True)],
        )
        # One that reaches an end of the record has no edge there.
        is_kept = np.append(-np.inf, edges) < np.append(edges, np.inf)
        return replace(
            self,
            edges=edges[np.isfinite(edges)],
            shifts=np.concatenate(shifts)[is_kept],
        )

    def episodes(self, step: float) -> Array:
        """Return the first and the last time of each episode, in rows."""
        starts = np.append(self.span[0], self.edges + step / 2)
        # One that began after the training rows has only begun.
        ends = np.append(self.edges - step / 2, max(self.span[1], starts[-1]))
        return np.column_stack([starts, ends])[~np.isnan(self.shifts)]

    def closed_places(self, turns: Array) -> Array:
        """Return which of the closed places each of some turns is at; -1 for none."""
        count = self.closed_steps
        places = np.full(count, -1)

        def step_of(some: Array) -> Array:
            return np.asarray(np.rint((some - self.closed[0]) * count) % count, np.intp)

        places[step_of(self.closed)] = np.arange(len(self.closed))
        return np.asarray(places[step_of(turns + self.origin)])

    def is_closed(self, turns: Array, times: Array | float = np.inf) -> Array:
        """Mark the places at which the factor is 0: at some times, or else lately."""
        if not len(self.closed):
            return np.zeros(len(turns), dtype=bool)
        places = self.closed_places(turns)
        if self.openings is None:
            return places >= 0
        starts, ends = self.openings.starts[places], self.openings.ends[places]
        return np.asarray((places >= 0) & ~((starts < times) & (times <= ends)))

    def lifts_at(self, turns: Array) -> Array:
        """Return what is added to the shape at places that were once closed."""
        if self.openings is None:
            return np.zeros(len(turns))
        places = self.closed_places(turns)
        return np.where(places >= 0, self.openings.lifts[places], 0.0)

    def values_at(self, timestamps: Timestamps, shift: Array | float = 0.0) -> Array:
        """Return the offset, or the log of the factor, `shift` turns after each row.

        It is the real part of the sum over harmonics h of c exp(2 pi i h turns), where
        c is interpolated among knots in time and in the year. Beyond the span, a
        passing change fades, and a wandering cycle is averaged over its likely phases.
        """
        tables = [self.coefficients]
        knots = Knots.along(timestamps.times, self.span, len(self.coefficients))
        if self.passing is not None:
            times, (first, last) = timestamps.times, self.span
            beyond = np.column_stack([first - times, times - last])
            faded = np.expm1(-np.maximum(beyond, 0) / self.memory)
            ends = np.broadcast_to(np.arange(2, dtype=np.int32), faded.shape)
            tables.append(self.passing)
            knots += Knots(2, ends, faded)
        if self.year and self.by_year is not None:
            tables.append(self.by_year)
            knots += Knots.around(
                year_turns(timestamps, self.year, self.calendar), YEAR_KNOTS
            )
        table, turns = np.vstack(tables), self.turns_at(timestamps) + shift
        folding = Folding(turns, table.shape[1], self.whole_steps, knots)
        values = folding.values(table)
        if self.phase_model:
            lost = self.phase_model.doubt_at(timestamps.times) > 0
            means = self.phase_model.expected(timestamps.times[lost], table.shape[1])
            waves = self.waves(turns[lost]) * means
            values[lost] = (waves @ self.coefficients.mean(axis=0)).real
        if self.moved is not None:
            is_later = timestamps.times > self.span[1]
            values[is_later] += (self.waves(turns[is_later]) @ self.moved).real
        values += self.lifts_at(turns)
        return np.where(self.is_on(timestamps.times), values + self.offset, 0.0)

    def waves(self, turns: Array) -> Array:
        """Return exp(2 pi i h turns), for each row and harmonic h."""
        numbers = np.arange(1, self.coefficients.shape[1] + 1)
        return np.asarray(np.exp(2j * np.pi * np.outer(turns, numbers)))

    def peaks(self, timestamps: Timestamps) -> Array:
        """Return the time of each turn's peak, among some rows at ascending times."""
        which = self.edges.searchsorted(timestamps.times)
        parts = (which == k for k in np.flatnonzero(~np.isnan(self.shifts)))
        return np.concatenate([self._peaks(timestamps[rows]) for rows in parts])

    def _peaks(self, timestamps: Timestamps) -> Array:
        turns = self.turns_at(timestamps)
        if not self.phase_model:  # The calendar gives only the fraction.
            turns -= np.rint(
                turns
                - turns[0]
                - (timestamps.times - timestamps.times[0]) / self.period
            )
        is_whole = len(self.phases) == self.whole_steps
        count = self.whole_steps if is_whole else _N_FINE_PHASES
        phases = np.arange(count) / count
        shape = Folding(phases, self.coefficients.shape[1], 0)
        peak = phases[np.argmax(shape.values(self.coefficients.mean(0, keepdims=True)))]
        first = np.ceil(turns[0] - peak - 1e-6) + peak
        return np.interp(
            np.arange(first, turns[-1] + 1e-6), turns, timestamps.times
        ).round(9)

    def filtered(
        self, times: Array, values: Array, step: float
    ) -> tuple[Array, "Cycle"]:
        """Return a wandering cycle in rows at distinct, rising times, given none later.

        The rows last taken in are filtered from where the filter then stood, so they
        come out as they did before. Also return the cycle that goes on from the rows.
        """
        assert self.phase_model is not None
        now = after = self.phase_model
        earlier = replace(now, **self.earlier_filter or {})
        cuts = times.searchsorted(np.sort([earlier.latest, now.latest]), "right")
        if earlier.belief is None:  # Nothing was taken in before those rows.
            cuts = np.array([0, times.searchsorted(now.latest, "right")])
        found = []
        parts = np.split(np.arange(len(times)), cuts)
        for start, rows in zip((earlier, earlier, now), parts, strict=True):
            if len(rows):
                own, after = start.filtered(
                    times[rows], values[rows], self.origin, self.coefficients[-1], step
                )
                found.append(own)
        state = {"latest": now.latest, "belief": now.belief, "recent": now.recent}
        cycle = replace(self, phase_model=after, earlier_filter=state)
        return np.concatenate(found), cycle

    def smoothed(self, times: Array, values: Array, step: float) -> "Cycle":
        """Follow a wandering phase through rows beyond its span, given all of them.

        Only estimators that were stored when new rows were read so still do this.
        """
        phase_model = self.phase_model
        if phase_model is None:
            return self
        shape = self.coefficients[-1]
        numbers = np.arange(1, len(shape) + 1)
        shape = shape * (
            1 - phase_model.memory * np.exp(-2j * np.pi * numbers * step / self.period)
        )
        variance = phase_model.noise**2 * float(np.sum(np.abs(shape) ** 2)) / 2 + 1e-300
        times, order = np.unique(times, return_index=True)
        for is_beyond in (
            times < phase_model.times[0] - step / 2,
            times > phase_model.times[-1] + step / 2,
        ):
            beyond = times[is_beyond]
            # Less than a turn cannot be told from the level.
            if len(beyond) * step < self.period:
                continue
            grid_index = grid_index_for(np.diff(beyond), step)
            rows = Rows.of(
                grid_index, values[order][is_beyond], self.period / step
            ).less(phase_model.memory)
            if len(rows.grid_index) > 1:
                seen = beyond[grid_index.searchsorted(rows.grid_index)]
                guide = phase_model.turns_at(seen)
                doubt = phase_model.doubt_at(seen[:1]).item()
                wanders = phase_model.wander * np.array([1.0, 2.0])
                found = track(
                    rows.values, guide - self.origin, shape, variance, wanders, doubt
                )
                ends = phase_model.turns_at(beyond)
                offsets = np.interp(beyond, seen, found.turns + self.origin - guide)
                phase_model = phase_model.extended(beyond, ends + offsets)
        return replace(self, phase_model=phase_model)

    def band(self) -> Array:
        """Return the half width of a 95% band about the latest shape, at each phase."""
        stderr = np.nan if self.stderrs is None else np.hypot.reduce(self.stderrs)
        return np.full(len(self.phases), _NORMAL_95 * stderr)

    def shapes_of(self, tables: list[Array]) -> list[Array]:
        """Evaluate each set of amplitudes at the phases seen."""
        folding = Folding(self.phases - self.start, len(tables[0]), 0)
        return [folding.values(table[None]) + self.offset for table in tables]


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
            names, codes = covariate.levels, values
            if names is None:  # Categories of numbers may come back as plain numbers.
                numbers, codes = np.unique(codes, return_inverse=True)
                names = [NO_LEVEL if np.isnan(x) else f"{x:.15g}" for x in numbers]
            return np.array([known.get(n, 0.0) for n in names])[codes.astype(np.intp)]
        beyond = values - np.clip(values, self.grid[0], self.grid[-1])
        return np.asarray(
            np.interp(values, self.grid, self.effects) + self.slope * beyond
        )
