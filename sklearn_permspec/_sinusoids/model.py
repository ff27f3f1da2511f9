"""Fitted curves in the user's units, as plain data, and their use on rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._calendar.timestamps import Timestamps
from .._io.placement import Match, Placement
from .._lines.huge_values import clipped
from .._lines.periodogram import pole_of
from .._utils.numerics import Array, is_constant, magnitude, root_mean_square
from .fitting import tamed_residual
from .least_squares import CurveFit, Problem
from .trend import lasting_line, phase_memory, trend_memory

# Tuned, in deviance: what a sinusoid must gain on the rows that are scored.
_CHARGE = 4.0


@dataclass(frozen=True)
class Curve:
    """A level, a trend and the sum of `amplitude * cos(2 pi frequency t + phase)`.

    Attributes
    ----------
    trend : Legendre coefficients in `(t - centre) / half_width`, less the level.
    span : the first and last time observed.
    noise_level : the typical size of the residual.
    slope, lasting_share : beyond the span, this share of the trend's last value stays,
        and goes on with this share of the slope.
    trend_memory : the rest fades as a normal curve of this width. If it is infinite,
        the
        whole trend goes on along its tangent.
    phase_memory : the time in which the sinusoids fade there by a factor of e.
    doubts : the standard errors of frequency by which they fade too.
    """

    level: float
    trend: Array
    centre: float
    half_width: float
    span: tuple[float, float]
    noise_level: float
    n_observations: int
    frequency: Array
    amplitude: Array
    phase: Array
    frequency_stderr: Array
    amplitude_stderr: Array
    phase_stderr: Array
    doubts: Array
    trend_memory: float = np.inf
    phase_memory: float = np.inf
    slope: float = 0.0
    lasting_share: float = 0.0

    @classmethod
    def flat(cls, level: float) -> "Curve":
        """Return the curve of a series in which nothing can be found."""
        none: list[Any] = [np.empty(0)] * 7
        return cls(level, np.zeros(1), 0.0, 1.0, (0.0, 0.0), 0.0, 0, *none)

    @classmethod
    def from_fit(
        cls, problem: Problem, fit: CurveFit, stderrs: Array, *, keeps_line: bool
    ) -> "Curve":
        """Convert a fit, given its `standard_errors`."""
        sampling, terms = problem.sampling, fit.terms
        centre = sampling.start + sampling.centre * sampling.duration
        frequency = terms.cycles / sampling.duration
        amplitude = terms.amplitudes
        turns = frequency * centre + np.arctan2(terms.sines, terms.cosines) / (
            2 * np.pi
        )

        trend = terms.trend.copy()
        is_level = len(trend) == 1
        mean = trend[0] if is_level else terms.trend_at(problem.positions()).mean()
        trend[0] -= mean
        end = sampling.start + float(sampling.offsets[-1]) * sampling.duration
        slope, lasting_share = lasting_line(problem, fit)
        memory = np.inf if keeps_line else trend_memory(problem, fit)
        return cls(
            level=float(problem.level + problem.unit * mean),
            trend=problem.unit * trend,
            centre=centre,
            half_width=sampling.duration / 2,
            span=(sampling.start, end),
            noise_level=problem.unit * root_mean_square(tamed_residual(problem, fit)),
            n_observations=len(sampling),
            frequency=frequency,
            amplitude=problem.unit * amplitude,
            phase=2 * np.pi * (np.rint(turns) - turns),
            frequency_stderr=stderrs[0] / sampling.duration,
            amplitude_stderr=stderrs[1] * problem.unit,
            phase_stderr=stderrs[2],
            doubts=stderrs[0] / sampling.duration,
            slope=slope * problem.unit / sampling.duration,
            lasting_share=lasting_share,
            trend_memory=memory * sampling.duration,
            phase_memory=phase_memory(problem, fit) * sampling.duration,
        )

    @property
    def is_flat(self) -> bool:
        """Whether it is the level alone."""
        return not (len(self.frequency) or self.trend.any())

    def trend_at(self, times: Array) -> Array:
        """Evaluate the trend, which averages zero over the training times."""
        inside = np.clip(times, *self.span)
        positions = (inside - self.centre) / self.half_width
        values: Array = legendre.legval(positions, self.trend)
        beyond = times - inside
        if self.trend_memory == np.inf:
            tangents = legendre.legval(positions, legendre.legder(self.trend))
            return np.asarray(values + tangents * (beyond / self.half_width))
        faded = values * np.exp(-((beyond / self.trend_memory) ** 2))
        lasting = values + self.slope * beyond
        return np.asarray(faded + self.lasting_share * (lasting - faded))

    def sinusoid_at(self, index: int, times: Array) -> Array:
        """Return one sinusoid's expected value, which fades as its phase is lost.

        A frequency with the standard error s leaves exp(-2 (pi s t)²) of the amplitude,
        at a time t from the centre. Within the span, nothing fades.
        """
        inside = np.clip(times, *self.span)
        reach = (times - self.centre) ** 2 - (inside - self.centre) ** 2
        lost = 2 * (np.pi * self.doubts[index]) ** 2 * np.abs(reach)
        lost += np.abs(times - inside) / self.phase_memory
        angles = 2 * np.pi * self.frequency[index] * times + self.phase[index]
        return np.asarray(self.amplitude[index] * np.exp(-lost) * np.cos(angles))

    def variation_at(self, times: Array) -> Array:
        """Evaluate all but the level."""
        sinusoids = (self.sinusoid_at(k, times) for k in range(len(self.amplitude)))
        return sum(sinusoids, self.trend_at(times))


class SinusoidModel:
    """One curve for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.curves = [Curve(**fields) for fields in state["curves"]]
        self.placement = Placement.from_state(state)
        self.is_empty = all(curve.is_flat for curve in self.curves)

    def remove(self, values: Array, timestamps: Timestamps) -> Array:
        """Subtract the trends and sinusoids."""
        return np.asarray(values - self._variation_at(timestamps))

    def restore(self, values: Array, timestamps: Timestamps) -> Array:
        """Add them back."""
        return np.asarray(values + self._variation_at(timestamps))

    def curve_at(self, timestamps: Timestamps) -> Array:
        """Return them with the levels added."""
        return self.restore(np.array([c.level for c in self.curves]), timestamps)

    def scores(self, values: Array, timestamps: Timestamps) -> list[float]:
        """Score each column that has two values or more."""
        order = np.argsort(timestamps.times, kind="stable")
        columns = zip(
            values[order].T, self.remove(values, timestamps)[order].T, strict=True
        )
        scores = []
        for curve, (before, after) in zip(self.curves, columns, strict=True):
            is_known = ~np.isnan(before)
            if np.count_nonzero(is_known) >= 2:
                count = len(curve.frequency)
                scores.append(_score(before[is_known], after[is_known], count))
        return scores

    def matches(self, values: Array, grid: Timestamps) -> Iterator[Match]:
        """Yield each column that has a curve, with that curve at other times."""
        for curve, column in zip(self.curves, values.T, strict=True):
            if not curve.is_flat:
                expected = curve.variation_at(grid.times)
                yield Match(column - curve.level, expected, curve.noise_level, True)

    def _variation_at(self, timestamps: Timestamps) -> Array:
        return np.column_stack([c.variation_at(timestamps.times) for c in self.curves])


def _score(before: Array, after: Array, n_sinusoids: int) -> float:
    """Return the share of the one-step error variance that removal takes away.

    Each sinusoid is charged for, since held-out rows alone punish a false one too
    little to outweigh chance.
    """
    if is_constant(before):
        return 0.0 if is_constant(after) else -1.0
    # A huge value that is not removed would drown the rest, both before and after.
    deviations = after - np.median(after)
    excess = deviations - clipped(deviations, np.ones(len(after)))
    before, after = before - excess, after - excess
    ratio = (_one_step_error(after) / (_one_step_error(before) or 1.0)) ** 2
    return float(1 - ratio * np.exp(_CHARGE * n_sinusoids / len(before)))


def _one_step_error(values: Array) -> float:
    """Return the size of the errors of AR(1) forecasts about the values' own mean."""
    unit = magnitude(values)
    centred = values / unit - np.mean(values / unit)
    errors = centred[1:] - pole_of(centred) * centred[:-1]
    return unit * root_mean_square(errors)
