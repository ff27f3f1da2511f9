"""Nonlinear least squares for a polynomial plus sinusoids.

    x(t) = sum(b[d] P[d](t)) + sum(c[k] cos(2 pi f[k] t) + s[k] sin(2 pi f[k] t))

P are Legendre's polynomials. All the parameters move together.

The loss is the sum of squares of the whitened residual, or Huber's, plus a slight ridge
on the amplitudes. It is minimized by Gauss-Newton steps, damped as Levenberg and
Marquardt do, in which each frequency stays in its band and apart from its neighbours.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import legendre

from .._noise.whitening import WHITE, Noise, WhiteNoise, deviance
from .._permutation.significance import resolution_of
from .._utils.covariates import orthonormal
from .._utils.numerics import (
    BATCH_SIZE,
    CACHE_SIZE,
    LONG,
    MAX_STEPS,
    Array,
    magnitude,
    root_mean_square,
)
from .._utils.series import MIN_SEPARATION, Options, Sampling, Series

_FINE_STEPS = 64  # A budget: the length of a table of exponentials.

# A fact, in cycles per record: the slowest sinusoid that can be told from a trend.
_SLOWEST_WITH_TREND = 1.0
# A bound: the unit is at most so many times the usual distance from the level.
_HUGE = 1e4
_SINGLE, _DOUBLE = 1e-7, 1e-15  # Facts: about the relative rounding of floats.
_LEAST_DAMPING = 0.01  # A budget: less would hardly shorten a step that has failed.
_LONGEST_STEP = 0.5  # A bound, in bins: a sinusoid is far from linear over more.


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
    held : the frequencies that may not move.
    level, unit : the series is `level + unit * values`.
    rounding : the size of residual that may be rounding alone.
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
    rounding: float
    tolerance: float = 1e-4
    held: Array = field(default_factory=lambda: np.empty(0))
    covariates: Array | None = None

    @classmethod
    def pose(cls, series: Series, options: Options, *, has_trend: bool) -> "Problem":
        """Scale a series that is not constant, and set the rules for fitting it."""
        values, sampling = series.values, series.sampling
        size = magnitude(values)
        scaled = values / size
        level = float(np.median(scaled))
        scaled -= level
        std = root_mean_square(scaled)
        # A sentinel, such as 1e37, must not make the rest look like its rounding.
        usual = _HUGE * np.quantile(np.abs(scaled), 0.9)
        std = min(std, usual) if usual > 1e-100 else std
        scaled /= std

        is_single = np.array_equal((values / size).astype(np.float32), values / size)
        # Whole numbers fit in single precision too, but may be exact counts.
        precision = _SINGLE if is_single and np.any(values % 1) else _DOUBLE

        slowest = _SLOWEST_WITH_TREND if has_trend else MIN_SEPARATION
        lowest, highest = sampling.band(options.period_range)
        if options.periods and sampling.grid_index is None:  # Which may be any shorter.
            highest = max(highest, sampling.duration / min(options.periods) + 1)
        variance = float(np.var(scaled))
        if has_trend:
            variance *= max(1 - np.corrcoef(sampling.offsets, scaled)[0, 1] ** 2, 1e-16)
        return cls(
            values=scaled,
            sampling=sampling,
            band=(max(lowest, slowest), highest),
            errors=series.errors,
            is_robust=options.is_robust,
            resolution=resolution_of(scaled) if options.is_robust else 0.0,
            amplitude_variance=4 * variance,
            level=level * size,
            unit=std * size,
            rounding=_SINGLE + precision * abs(level) / std,
            covariates=covariate_axes(series),
        )

    def series(self, values: Array) -> Series:
        """Return some values as a series with these times, errors and covariates."""
        covariates = None if self.covariates is None else self.covariates.T
        rows = np.arange(len(values))
        return Series(values, self.sampling, rows, self.errors, covariates)

    @property
    def weights(self) -> Array:
        """The factors that give the rows equal variance; all 1 without `errors`."""
        return WhiteNoise(self.errors).whiten(np.ones(len(self.values)))

    def plain(self, values: Array) -> "Problem":
        """Return the least-squares problem for other values at the same times."""
        return replace(self, values=values, is_robust=False)

    def beside(self, lines: Array, known: Array) -> "Problem":
        """Make covariates of some lines, so that they do not sway the `known` ones."""
        distances = np.abs(lines[:, None] - np.append(known, np.inf)).min(axis=1)
        waves = self.waves(lines[distances > 1])
        if not len(waves):
            return self
        waves = np.vstack([waves, waves * self.positions()])
        rows = np.vstack([waves.real, waves.imag])
        rows -= rows.mean(axis=1, keepdims=True)
        if self.covariates is not None:
            rows = np.vstack([self.covariates, rows])
        return replace(self, covariates=orthonormal(rows.T).T)

    def sinusoids(self, terms: "Terms") -> Array:
        """Evaluate the sum of some sinusoids at the rows."""
        total, sizes = np.zeros(len(self.values)), terms.cosines - 1j * terms.sines
        at_once = max(BATCH_SIZE // len(total), 1)
        for first in range(0, len(sizes), at_once):
            some = slice(first, first + at_once)
            total += (sizes[some] @ self.waves(terms.cycles[some])).real
        return total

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


def covariate_axes(series: Series) -> Array | None:
    """Return centred, orthonormal rows that span a series' covariates, if any vary."""
    if series.covariates is None:
        return None
    axes = orthonormal(series.covariates - series.covariates.mean(axis=0)).T
    return axes if len(axes) else None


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

    @property
    def places_of_sinusoids(self) -> Array:
        """Where the cosines, sines and frequencies are in `vector`: a row for each."""
        return len(self.trend) + np.arange(3 * len(self.cycles)).reshape(3, -1)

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

    def updated(self, places: Array, part: "Terms") -> "Terms":
        """Take the trend from other terms, and put their sinusoids in some places."""
        table = np.array([self.cycles, self.cosines, self.sines])
        table[:, places] = part.cycles, part.cosines, part.sines
        return Terms(part.trend, *table)

    def trend_at(self, positions: Array) -> Array:
        """Evaluate the polynomial."""
        values: Array = legendre.legval(2 * positions, self.trend)
        return values


@dataclass(frozen=True, eq=False)
class CurveFit:
    """Fitted terms, what they leave, and the noise model used to fit them.

    Attributes
    ----------
    products : those of the last `NormalEquations`, if the terms have just been refined.
    """

    terms: Terms
    residual: Array
    noise: Noise = WHITE
    products: Array | None = None

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood."""
        return deviance(self.noise, self.residual)


def is_exact(problem: Problem, fit: CurveFit) -> bool:
    """Tell whether only rounding is left."""
    return bool(np.sqrt(np.mean(fit.residual**2)) <= problem.rounding)


@dataclass(frozen=True)
class NormalEquations:
    """The whitened problem, linearized at a point.

    Attributes
    ----------
    products : those of the curve's derivatives and, last, of the residual.
    excess : what Huber's loss adds to the last of those.
    """

    products: Array
    excess: float
    variance: float
    residual: Array

    @property
    def loss(self) -> float:
        """The sum of squares, or Huber's loss."""
        return float(self.products[-1, -1] + self.excess)


def minimize(
    problem: Problem, terms: Terms, noise: Noise, clip: float = np.inf
) -> CurveFit:
    """Refine the terms under a fixed noise model. `clip` is Huber's threshold."""
    here, damping = normal_equations(problem, terms, noise, clip), 0.0
    for _ in range(MAX_STEPS):
        ridge = amplitude_penalty(problem, terms, here.variance)
        step, promised = _step(problem, terms, here, ridge, damping)
        if promised < 0:  # The walls have spoilt the step.
            damping = max(10 * damping, _LEAST_DAMPING)
            continue
        if promised <= problem.tolerance * here.variance + 1e-30:
            break
        moved = terms.with_vector(terms.vector + step)
        there = normal_equations(problem, moved, noise, clip)
        gained = here.loss - there.loss + ridge @ (terms.vector**2 - moved.vector**2)
        if gained > 0:
            terms, here = moved, there
        if gained > promised / 4:
            damping /= 10
        else:
            damping = max(10 * damping, _LEAST_DAMPING)
    return CurveFit(terms, here.residual, noise, here.products)


def _step(
    problem: Problem, terms: Terms, here: NormalEquations, ridge: Array, damping: float
) -> tuple[Array, float]:
    """Return a step of the parameters, and the fall in the loss that it promises.

    A frequency that would leave its room stops at the wall, and the other parameters
    are solved for again.
    """
    gradient = here.products[-1, :-1] - ridge * terms.vector
    curvature = here.products[:-1, :-1] + np.diag(ridge)
    frequencies = slice(len(gradient) - len(terms.cycles), len(gradient))
    stiffness = np.full(len(gradient), 1e-13)
    stiffness[frequencies] += damping
    matrix = curvature + np.diag(stiffness * curvature.diagonal() + 1e-300)

    down, up = _room(problem, terms.cycles)
    is_free, step = free_parameters(problem, terms), np.zeros(len(gradient))
    while True:
        step[is_free] = 0
        pull = (gradient - matrix @ step)[is_free]
        step[is_free] = np.linalg.solve(matrix[np.ix_(is_free, is_free)], pull)
        allowed = np.clip(step[frequencies], -down, up)
        is_stopped = is_free[frequencies] & (allowed != step[frequencies])
        if not is_stopped.any():
            return step, float(step @ (2 * gradient - curvature @ step))
        step[frequencies] = allowed
        is_free[frequencies] &= ~is_stopped


def normal_equations(
    problem: Problem, terms: Terms, noise: Noise, clip: float
) -> NormalEquations:
    """Linearize the curve around its terms, a block of rows at a time."""
    n = len(problem.values)
    size = n
    if noise is WHITE and problem.covariates is None:
        size = max(CACHE_SIZE // len(terms.vector), LONG)
    residual = np.empty(n)
    products, loss = np.zeros((len(terms.vector) + 1,) * 2), 0.0
    for first in range(0, n, size):
        rows = slice(first, first + size)
        table = _derivatives_and_residual(problem, terms, rows)
        residual[rows] = table[-1]
        table = noise.whiten(table)
        if problem.covariates is not None:
            given = noise.whiten(problem.covariates)
            products_of_given = given @ given.T
            # The slight ridge leaves a trend that is among the covariates determined.
            products_of_given *= 1 + 1e-9 * np.eye(len(given))
            shares = np.linalg.solve(products_of_given, given @ table.T).T
            table = table - shares @ given
            residual -= shares[-1] @ problem.covariates
        if clip < np.inf:
            sizes = np.abs(table[-1])
            loss += float(clip * np.maximum(sizes - clip, 0).sum())
            table *= np.sqrt(clip / np.maximum(sizes, clip))
        products += table @ table.T
    variance = min(float(products[-1, -1]) / n, clip**2)
    return NormalEquations(products, loss, variance, residual)


def amplitude_penalty(problem: Problem, terms: Terms, variance: float) -> Array:
    """Return ridge weights, one a parameter, that rule out cancelling amplitudes.

    They amount to a wide normal prior. A well-determined amplitude shrinks by less
    than one part in 2n, and by nothing as the noise vanishes.
    """
    weights = np.zeros(len(terms.trend) + 3 * len(terms.cycles))
    amplitudes = slice(len(terms.trend), len(weights) - len(terms.cycles))
    weights[amplitudes] = variance / problem.amplitude_variance
    return weights


def is_at_nyquist(problem: Problem, terms: Terms) -> Array:
    """Mark the sinusoids held at the Nyquist frequency, where only a cosine exists."""
    sampling = problem.sampling
    at_nyquist: Array = terms.cycles == sampling.n_steps / 2
    return at_nyquist & (sampling.grid_index is not None)


def free_band(problem: Problem) -> tuple[float, float]:
    """Return the band less the edge where a sinusoid would meet its own alias."""
    lowest, highest = problem.band
    if problem.sampling.grid_index is not None:
        highest = min(highest, (problem.sampling.n_steps - MIN_SEPARATION) / 2)
    return min(lowest, highest), highest


def free_parameters(problem: Problem, terms: Terms) -> Array:
    """Mark the parameters that the data can determine."""
    can_turn = ~is_at_nyquist(problem, terms)
    can_move = ((terms.cosines != 0) | (terms.sines != 0)) & ~np.isin(
        terms.cycles, problem.held
    )
    always = np.ones(len(terms.trend) + len(terms.cycles), dtype=bool)
    return np.concatenate([always, can_turn, can_turn & can_move])


def _derivatives_and_residual(problem: Problem, terms: Terms, rows: slice) -> Array:
    """Return one row for each parameter, in `Terms.vector` order, then the residual."""
    positions = problem.positions(rows)
    n_trend, k = len(terms.trend), len(terms.cycles)
    table = np.empty((n_trend + 3 * k + 1, len(positions)))
    table[0] = 1.0
    for d in range(1, n_trend):  # Legendre's recurrence, in twice the position.
        table[d] = (4 * d - 2) / d * positions * table[d - 1]
        if d > 1:
            table[d] -= (d - 1) / d * table[d - 2]
    if k:
        cosines, sines, slopes = table[n_trend:-1].reshape(3, k, -1)
        waves = problem.waves(terms.cycles, rows)
        cosines[:], sines[:] = waves.real, waves.imag
        np.multiply(terms.sines[:, None], cosines, out=slopes)
        slopes -= terms.cosines[:, None] * sines
        slopes *= 2 * np.pi * positions
    n_linear = n_trend + 2 * k
    table[-1] = problem.values[rows] - terms.vector[:n_linear] @ table[:n_linear]
    return table


def _room(problem: Problem, cycles: Array) -> tuple[Array, Array]:
    """Return how far each frequency may fall and rise."""
    lowest, highest = free_band(problem)
    distances = cycles - cycles[:, None]
    shares = (np.abs(distances) - MIN_SEPARATION) / 2
    down = shares.min(axis=1, where=distances < 0, initial=_LONGEST_STEP)
    up = shares.min(axis=1, where=distances > 0, initial=_LONGEST_STEP)
    down = np.maximum(np.minimum(down, cycles - lowest), 0)
    up = np.maximum(np.minimum(up, highest - cycles), 0)
    return down, up
