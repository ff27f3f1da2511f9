"""One fitted cycle in the user's units, as plain data."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays import Array
from ..clocks.moments import Moments, turns_at, year_turns
from ..terms.change import YEAR_KNOTS
from ..terms.folding import Folding, Knots


@dataclass(frozen=True)
class Cycle:
    """A shape that repeats, and may change slowly or along the year.

    The fields with defaults came with format 3. The defaults are what format 2 meant.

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
    closed, closed_slots : the turns at which the factor is 0, among so many in a turn.
    """

    period: float
    calendar: str | None
    pvalue: float
    strength: float
    rule: str
    origin: float
    start: float
    phases: Array
    whole_slots: int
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
    closed_slots: int = 1

    @property
    def varies_with(self) -> str | float | None:
        """The longer cycle that its shape follows: without dates, that one's period."""
        return "year" if self.year and self.calendar else self.year

    def turns_at(self, moments: Moments) -> Array:
        """Return each row's place in the cycle."""
        return turns_at(moments, self.rule, self.period) - self.origin

    def is_closed(self, turns: Array) -> Array:
        """Mark the places in the cycle at which the factor is 0."""
        count = self.closed_slots
        if not len(self.closed):
            return np.zeros(len(turns), dtype=bool)
        slots, closed = (
            np.rint((t - self.closed[0]) * count) % count
            for t in (turns + self.origin, self.closed)
        )
        return np.isin(slots, closed)

    def values_at(self, moments: Moments, shift: Array | float = 0.0) -> Array:
        """Return the offset, or the log of the factor, `shift` turns after each row."""
        tables = [self.coefficients]
        knots = Knots.along(moments.times, self.span, len(self.coefficients))
        if self.passing is not None:
            beyond = (moments.times[:, None] - self.span) * (-1, 1)
            faded = np.expm1(-np.maximum(beyond, 0) / self.memory)
            ends = np.broadcast_to(np.arange(2, dtype=np.int32), faded.shape)
            tables.append(self.passing)
            knots += Knots(2, ends, faded)
        if self.year and self.by_year is not None:
            tables.append(self.by_year)
            knots += Knots.around(
                year_turns(moments, self.year, self.calendar), YEAR_KNOTS
            )
        table, turns = np.vstack(tables), self.turns_at(moments) + shift
        folding = Folding(turns, table.shape[1], self.whole_slots, knots)
        return folding.values(table) + self.offset

    def shape_of(self, coefficients: Array) -> Array:
        """Evaluate some amplitudes at the phases seen."""
        folding = Folding(self.phases - self.start, len(coefficients), 0)
        return folding.values(coefficients[None]) + self.offset
