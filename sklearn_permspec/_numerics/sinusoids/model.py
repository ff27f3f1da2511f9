"""A polynomial plus sinusoids: the problem to fit, and a fit to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..background.noise import WHITE, Noise, WhiteNoise, deviance
from ..sampling import Sampling

_FINE_STEPS = 64  # A budget: the length of a table of exponentials.


@dataclass(frozen=True, eq=False)
class Problem:
    """A series scaled to about 1, and the rules for fitting it.

    Attributes
    ----------
    band : the lowest and highest frequency that a sinusoid may take.
    errors : the rows' standard errors, if known.
    is_robust : whether the loss is Huber's rather than least squares.
    resolution : the step between tied values, or 0. Only robust fits use it.
    amplitude_variance : the square of the largest amplitude that the data suggest.
    tolerance : the gain, in noise variances, at which fitting ends. The default is a
        hundredth of a standard error.
    max_shift : how many bins a frequency may move before its bounds are set afresh.
    level, unit : the series is `level + unit * values`.
    covariates : centred rows, whose best sum every fit takes out of its residual.
    """

    values: Array
    sampling: Sampling
    band: tuple[float, float]
    errors: Array | None
    is_robust: bool
    resolution: float
    amplitude_variance: float
    level: float
    unit: float
    tolerance: float = 1e-4
    max_shift: float = 1.0
    covariates: Array | None = None

    @property
    def weights(self) -> Array:
        """The factors that give the rows equal variance; all 1 without `errors`."""
        return WhiteNoise(self.errors).whiten(np.ones(len(self.values)))

    def plain(self, values: Array) -> "Problem":
        """Return the least-squares problem for other values at the same times."""
        return replace(self, values=values, is_robust=False)

    def positions(self, rows: slice = slice(None)) -> Array:
        """Return the times in records, centred so that phase and frequency decouple."""
        return self.sampling.offsets[rows] - self.sampling.centre

    def waves(self, cycles: Array, rows: slice = slice(None)) -> Array:
        """Return exp(2 pi i cycles positions), with a row for each frequency."""
        turn = 2j * np.pi * cycles[:, None]
        sampling = self.sampling
        if sampling.grid_index is None or not 256 <= sampling.n_steps <= 3 * len(
            sampling
        ):
            direct: Array = np.exp(turn * self.positions(rows))
            return direct
        # On a grid, products of two short tables replace most of the exponentials.
        grid_index = sampling.grid_index[rows]
        starts = np.arange(grid_index[0], grid_index[-1] + 1, _FINE_STEPS)
        coarse = np.exp(turn * (starts / sampling.n_steps - sampling.centre))
        fine = np.exp(turn * (np.arange(_FINE_STEPS) / sampling.n_steps))
        table: Array = (coarse[:, :, None] * fine[:, None]).reshape(
            len(cycles), _FINE_STEPS * len(starts)
        )
        if sampling.is_complete:
            return table[:, : len(grid_index)]
        return table[:, grid_index - grid_index[0]]


@dataclass(frozen=True, eq=False)
class Terms:
    """The parameters of a curve.

    Attributes
    ----------
    trend : Legendre coefficients in twice the position, the constant first.
    cycles : the frequency of each sinusoid.
    cosines, sines : its two coefficients.
    """

    trend: Array
    cycles: Array
    cosines: Array
    sines: Array

    @classmethod
    def polynomial(cls, degree: int) -> "Terms":
        """Return a zero polynomial with no sinusoids."""
        return cls(np.zeros(degree + 1), np.empty(0), np.empty(0), np.empty(0))

    @property
    def degree(self) -> int:
        """The degree of the trend."""
        return len(self.trend) - 1

    @property
    def amplitudes(self) -> Array:
        """The amplitude of each sinusoid."""
        return np.asarray(np.hypot(self.cosines, self.sines))

    @property
    def vector(self) -> Array:
        """All the parameters: trend, cosines, sines, and last the frequencies."""
        return np.concatenate([self.trend, self.cosines, self.sines, self.cycles])

    def with_vector(self, vector: Array) -> "Terms":
        """Return terms of the same shape with other parameters."""
        cosines, sines, cycles = vector[len(self.trend) :].reshape(3, -1)
        return Terms(vector[: len(self.trend)], cycles, cosines, sines)

    def with_degree(self, degree: int) -> "Terms":
        """Cut the trend to a degree, or pad it with zeros."""
        return replace(
            self, trend=np.append(self.trend, np.zeros(degree))[: degree + 1]
        )

    def with_sinusoid(self, cycles: float) -> "Terms":
        """Add a sinusoid of zero amplitude."""
        return Terms(
            self.trend,
            np.append(self.cycles, cycles),
            np.append(self.cosines, 0.0),
            np.append(self.sines, 0.0),
        )

    def select(self, keep: Array) -> "Terms":
        """Keep the trend and some of the sinusoids."""
        return Terms(
            self.trend, self.cycles[keep], self.cosines[keep], self.sines[keep]
        )

    def trend_at(self, positions: Array) -> Array:
        """Evaluate the polynomial."""
        values: Array = legendre.legval(2 * positions, self.trend)
        return values

    def sinusoids_at(self, positions: Array) -> Array:
        """Evaluate the sum of the sinusoids."""
        parts = (self.sinusoid_at(k, positions) for k in range(len(self.cycles)))
        return sum(parts, np.zeros(len(positions)))

    def sinusoid_at(self, index: int, positions: Array) -> Array:
        """Evaluate one sinusoid."""
        cosine, sine = self.cosines[index], self.sines[index]
        angles = 2 * np.pi * self.cycles[index] * positions
        values: Array = np.hypot(cosine, sine) * np.cos(
            angles - np.arctan2(sine, cosine)
        )
        return values


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted terms, what they leave, and the noise model used to fit them."""

    terms: Terms
    residual: Array
    noise: Noise = WHITE

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood."""
        return deviance(self.noise, self.residual)


def is_exact(problem: Problem, fit: Fit) -> bool:
    """Tell whether only rounding is left, be it that of single-precision data."""
    floor = 1e-7 + 1e-15 * abs(problem.level) / problem.unit
    return bool(np.sqrt(np.mean(fit.residual**2)) <= floor)
