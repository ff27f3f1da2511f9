"""Fitted curves in the user's units, as plain data, and their use on rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._calendar.timestamps import Timestamps
from .._io.placement import Match, Placement
from .._utils.numerics import Array, is_constant, root_mean_square
from .fitting import covariance, tamed_residual
from .least_squares import Fit, Problem
from .trend import phase_memory, trend_memory


@dataclass(frozen=True)
class Curve:
    """A level, a trend and the sum of `amplitude * cos(2 pi frequency t + phase)`.

    Attributes
    ----------
    trend : Legendre coefficients in `(t - centre) / half_width`, less the level.
    span : the first and last time observed.
    noise_level : the typical size of the residual.
    trend_memory : beyond the span, the trend's last value fades as a normal curve of
        this width. If it is infinite, the trend goes on as a line.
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

    @classmethod
    def flat(cls, level: float) -> "Curve":
        """Return the curve of a series in which nothing can be found."""
        none: list[Any] = [np.empty(0)] * 7
        return cls(level, np.zeros(1), 0.0, 1.0, (0.0, 0.0), 0.0, 0, *none)

    @classmethod
    def from_fit(
        cls, problem: Problem, fit: Fit, noisy: Fit, *, keeps_line: bool
    ) -> "Curve":
        """Convert a fit, with the standard errors of one that models the noise."""
        sampling, terms = problem.sampling, fit.terms
        centre = sampling.start + sampling.centre * sampling.duration
        frequency = terms.cycles / sampling.duration
        amplitude = terms.amplitudes
        turns = frequency * centre + np.arctan2(terms.sines, terms.cosines) / (
            2 * np.pi
        )
        errors = _standard_errors(problem, noisy, centre / sampling.duration)

        trend = terms.trend.copy()
        is_level = len(trend) == 1
        mean = trend[0] if is_level else terms.trend_at(problem.positions()).mean()
        trend[0] -= mean
        end = sampling.start + float(sampling.offsets[-1]) * sampling.duration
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
            frequency_stderr=errors[0] / sampling.duration,
            amplitude_stderr=errors[1] * problem.unit,
            phase_stderr=errors[2],
            doubts=errors[0] / sampling.duration,
            trend_memory=np.inf
            if keeps_line
            else trend_memory(problem, fit) * sampling.duration,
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
        if self.trend_memory < np.inf:
            return np.asarray(
                values * np.exp(-(((times - inside) / self.trend_memory) ** 2))
            )
        slopes = legendre.legval(positions, legendre.legder(self.trend))
        return np.asarray(values + slopes * ((times - inside) / self.half_width))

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


def _standard_errors(problem: Problem, fit: Fit, lever: float) -> Array:
    """Return the errors of frequency, amplitude, and phase `lever` records back."""
    terms = fit.terms
    k = len(terms.cycles)
    errors = np.empty((3, k))
    if k == 0:
        return errors
    matrix = covariance(problem, fit)
    for index, (cosine, sine) in enumerate(
        zip(terms.cosines, terms.sines, strict=True)
    ):
        own = len(terms.trend) + index + k * np.arange(3)
        amplitude = max(np.hypot(cosine, sine), 1e-100)
        gradients = np.array(
            [
                [0.0, 0.0, 1.0],
                [cosine / amplitude, sine / amplitude, 0.0],
                [sine / amplitude**2, -cosine / amplitude**2, -2 * np.pi * lever],
            ]
        )
        variances = np.diag(gradients @ matrix[np.ix_(own, own)] @ gradients.T)
        errors[:, index] = np.sqrt(np.abs(variances))
    return errors


class SinusoidModel:
    """One curve for each series, rebuilt from the estimator's plain state."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._curves = [Curve(**fields) for fields in state["curves"]]
        self.placement = Placement.from_state(state)
        self.is_empty = all(curve.is_flat for curve in self._curves)

    def remove(self, values: Array, timestamps: Timestamps) -> Array:
        """Subtract the trends and sinusoids."""
        return np.asarray(values - self._variation_at(timestamps))

    def restore(self, values: Array, timestamps: Timestamps) -> Array:
        """Add them back."""
        return np.asarray(values + self._variation_at(timestamps))

    def curve_at(self, timestamps: Timestamps) -> Array:
        """Return them with the levels added."""
        return self.restore(np.array([c.level for c in self._curves]), timestamps)

    def scores(self, values: Array, timestamps: Timestamps) -> list[float]:
        """Return the R² of each curve for which it is defined."""
        scores = []
        for column, fitted in zip(values.T, self.curve_at(timestamps).T, strict=True):
            is_known = ~np.isnan(column - fitted)
            column, fitted = column[is_known], fitted[is_known]
            if len(column) < 2:
                continue
            if is_constant(column):
                # scikit-learn's convention: 1 if matched, and otherwise 0.
                scores.append(float(is_constant(np.append(column, fitted))))
            else:
                std = root_mean_square(column - np.sum(column / len(column)))
                scores.append(1 - (root_mean_square(column - fitted) / std) ** 2)
        return scores

    def matches(self, values: Array, grid: Timestamps) -> Iterator[Match]:
        """Yield each column that has a curve, with that curve at other times."""
        for curve, column in zip(self._curves, values.T, strict=True):
            if not curve.is_flat:
                expected = curve.variation_at(grid.times)
                yield Match(column - curve.level, expected, curve.noise_level, True)

    def _variation_at(self, timestamps: Timestamps) -> Array:
        return np.column_stack([c.variation_at(timestamps.times) for c in self._curves])
