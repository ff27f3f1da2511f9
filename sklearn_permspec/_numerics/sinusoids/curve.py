"""A fitted curve in the user's units, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, root_mean_square
from .extrapolation import phase_memory, trend_memory
from .fitting import covariance, tamed_residual
from .model import Fit, Problem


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
    """Return those of the frequencies, amplitudes, and phases `lever` records back."""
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
