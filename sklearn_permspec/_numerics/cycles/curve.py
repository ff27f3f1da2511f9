"""A series' fitted cycles in the user's units, as plain data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, root_mean_square
from ..background.drift import Drift
from .basis import knot_places
from .calendar import Moments, calendar_phase, turns_at
from .fit import Fit, Term
from .folding import Folding
from .problem import Problem

_MAX_PHASES = 400
_WHOLE_TURN = np.arange(997) / 997  # A prime number of points misses no harmonic.
_MAX_LOG = 300.0  # Keeps a factor finite, however far a trend is continued.


@dataclass(frozen=True)
class Cycle:
    """A shape that repeats, and may change slowly.

    Attributes
    ----------
    rule, origin : how rows are placed in the cycle, and the place that counts as 0.
    start : the phase of that place in the day, week, month or year; else 0.
    phases : some at which the series was observed, ascending.
    coefficients : complex amplitudes, shape (n_knots, n_harmonics). The knots divide
        `span` evenly.
    offset : added to the shape, so that a multiplicative cycle's factors average 1.
    cosines, sines : the harmonics whose terms are more signal than noise.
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

    @classmethod
    def from_term(
        cls, problem: Problem, term: Term, pvalue: float, remainder: float
    ) -> "Cycle":
        """Convert a term, given the variance that no cycle or trend explains."""
        basis, candidate, moments = term.basis, term.basis.candidate, problem.moments
        modes = basis.modes if term.evolves else basis.modes[:1]
        variance, offset = float(np.var(term.values)), 0.0
        if problem.is_log:
            logs = problem.unit * _shape_at(term.coefficients[0], _WHOLE_TURN)
            offset = float(np.log(len(logs)) - logsumexp(logs))
        calendar = problem.search.calendar_name(candidate)
        start = calendar_phase(
            moments[:1], calendar, candidate.rule, problem.search.counts_months
        )
        turns = turns_at(moments, candidate.rule, candidate.period) - basis.origin
        phases = np.unique(np.rint((turns + start) * 1e8) % 1e8)
        # Rounding makes twins.
        phases = phases[np.diff(phases, prepend=-10) > 1] / 1e8
        if len(phases) > _MAX_PHASES:
            phases = np.arange(365) / 365
        return cls(
            period=candidate.period,
            calendar=calendar,
            pvalue=pvalue,
            strength=variance / (variance + remainder + 1e-300),
            rule=candidate.rule,
            origin=basis.origin,
            start=start,
            phases=phases,
            whole_slots=basis.whole_slots,
            span=basis.span,
            coefficients=problem.unit * (modes @ term.coefficients),
            offset=offset,
            cosines=basis.harmonics[term.is_firm],
            sines=basis.harmonics[term.is_firm & (basis.degrees == 2)],
        )

    def turns_at(self, moments: Moments) -> Array:
        """Return each row's place in the cycle."""
        return turns_at(moments, self.rule, self.period) - self.origin

    def values_at(self, moments: Moments, shift: float = 0.0) -> Array:
        """Return the offset, or the log of the factor, `shift` turns after each row."""
        n_knots, n_harmonics = self.coefficients.shape
        places = knot_places(moments.times, self.span, n_knots)
        turns, shape = self.turns_at(moments) + shift, (n_knots, n_harmonics)
        folding = Folding(turns, places, shape, self.whole_slots)
        return folding.values(self.coefficients) + self.offset


@dataclass(frozen=True)
class Season:
    """All that is known of one series. A multiplicative one is described by its log.

    Attributes
    ----------
    cycles : strongest first.
    drift : the smooth trend that they leave.
    slope, noise_shape, noise_step : the background's slope and coefficients, and the
        length of its step.
    level, noise_level, swing : the typical size of the series, of its one-step errors
        and of its cycles, all in the series' own unit.
    """

    is_multiplicative: bool
    cycles: list[Cycle]
    drift: Drift
    slope: float
    noise_shape: Array
    noise_step: float
    level: float
    noise_level: float
    swing: float

    @classmethod
    def empty(cls, *, is_multiplicative: bool) -> "Season":
        """Describe a series in which nothing can be found."""
        return cls(
            is_multiplicative, [], Drift.flat(), 0.0, np.zeros(4), 1.0, 0.0, 0.0, 0.0
        )

    @classmethod
    def from_fit(
        cls, problem: Problem, fit: Fit, pvalues: tuple[float, ...]
    ) -> "Season":
        """Convert a fit, given the p-value of each of its terms."""
        times, unit = problem.moments.times, problem.unit
        longest = max((t.basis.candidate.period for t in fit.terms), default=0.0)
        drift = Drift.fit(times, fit.residual, max(2 * longest, problem.lattice.step))
        remainder = float(np.var(fit.residual - drift.values_at(times)))
        cycles = [
            Cycle.from_term(problem, term, pvalue, remainder)
            for term, pvalue in zip(fit.terms, pvalues, strict=True)
            if problem.search.holds(term.basis.candidate.period)
        ]
        size = unit * (problem.level if problem.is_log else 1.0)
        rise = fit.background.trend_coefficients(fit.residual)[1]
        return cls(
            is_multiplicative=problem.is_log,
            cycles=sorted(cycles, key=lambda cycle: -cycle.strength),
            drift=Drift(drift.span, unit * drift.coefficients, unit * drift.slope),
            slope=float(unit * rise / problem.search.sampling.duration),
            noise_shape=fit.background.shape,
            noise_step=problem.lattice.step,
            level=problem.level,
            noise_level=size
            * min(remainder, float(np.var(np.diff(fit.residual)))) ** 0.5,
            swing=size * root_mean_square(fit.values - fit.residual),
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Season":
        """Rebuild it from what `dataclasses.asdict` gives."""
        cycles = [Cycle(**fields) for fields in state["cycles"]]
        return replace(cls(**state), cycles=cycles, drift=Drift(**state["drift"]))

    @property
    def model(self) -> str:
        """How the cycles combine with the rest, in a word."""
        return "multiplicative" if self.is_multiplicative else "additive"

    def steadied(self) -> "Season":
        """Give each cycle its average shape at all times."""
        cycles = [
            replace(c, coefficients=c.coefficients.mean(axis=0, keepdims=True))
            for c in self.cycles
        ]
        return replace(self, cycles=cycles)

    def values_at(self, moments: Moments) -> Array:
        """Return the sum of the cycles in each row."""
        return sum((c.values_at(moments) for c in self.cycles), np.zeros(len(moments)))

    def effect_at(self, moments: Moments, with_trend: bool) -> Array:
        """Return the offset or the factor in each row."""
        values = self.values_at(moments)
        if with_trend:
            values += self.drift.values_at(moments.times)
        return self._as_effect(values)

    def table(self) -> dict[str, Array]:
        """List the cycles."""
        cycles = self.cycles
        return {
            "period": np.array([cycle.period for cycle in cycles]),
            "pvalue": np.array([cycle.pvalue for cycle in cycles]),
            "strength": np.array([cycle.strength for cycle in cycles]),
            "n_harmonics": np.array([len(c.cosines) for c in cycles], dtype=np.int64),
            "calendar": np.array([cycle.calendar for cycle in cycles], dtype=object),
        }

    def shapes(self) -> list[dict[str, Any]]:
        """Return one turn of each cycle, as it was at the start and at the end."""
        return [
            {
                "period": c.period,
                "calendar": c.calendar,
                "strength": c.strength,
                "phases": c.phases,
            }
            | {
                key: self._as_effect(
                    _shape_at(c.coefficients[knot], c.phases - c.start) + c.offset
                )
                for key, knot in (("first", 0), ("latest", -1))
            }
            for c in self.cycles
        ]

    def _as_effect(self, values: Array) -> Array:
        if self.is_multiplicative:
            return np.asarray(np.exp(np.clip(values, -_MAX_LOG, _MAX_LOG)))
        return values


def _shape_at(coefficients: Array, turns: Array) -> Array:
    folding = Folding(turns, np.zeros(len(turns)), (1, len(coefficients)), 0)
    return folding.values(coefficients[None])
