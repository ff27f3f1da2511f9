"""Nonlinear least squares for a polynomial plus sinusoids.

    x(t) = sum(b[d] P[d](t)) + sum(c[k] cos(2 pi f[k] t) + s[k] sin(2 pi f[k] t))

P are Legendre's polynomials. All the parameters move together.

The loss is the sum of squares of the whitened residual, or Huber's, plus a slight ridge
on the amplitudes. The rows are reduced to their normal equations a block at a time, so
SciPy's optimizer sees a problem whose size is that of the parameters.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import least_squares

from .._noise.whitening import WHITE, Noise, WhiteNoise, deviance
from .._utils.numerics import CACHE_SIZE, LONG, MAX_ROUNDS, MAX_STEPS, Array
from .._utils.series import Sampling

_FINE_STEPS = 64  # A budget: the length of a table of exponentials.

# A bound, in Fourier bins: closer frequencies can cancel each other at any amplitude.
MIN_SEPARATION = 0.25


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

    def root(self) -> Array:
        """Return a square matrix whose columns have the same products."""
        norms = np.sqrt(self.products.diagonal()) + 1e-150
        sizes, axes = np.linalg.eigh(self.products / norms / norms[:, None])
        return np.asarray(np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T * norms)


def minimize(problem: Problem, terms: Terms, noise: Noise, clip: float = np.inf) -> Fit:
    """Refine the terms under a fixed noise model. `clip` is Huber's threshold."""
    here = normal_equations(problem, terms, noise, clip)
    # The ridge follows the variance, and the bounds follow the frequencies.
    for _ in range(2 * MAX_ROUNDS):
        penalty = amplitude_penalty(problem, terms, here.variance)
        is_free, vector = free_parameters(problem, terms), terms.vector
        gradient = (here.products[-1, :-1] - penalty * vector)[is_free]
        matrix = (here.products[:-1, :-1] + np.diag(penalty))[is_free][:, is_free]
        matrix += np.diag(1e-13 * matrix.diagonal() + 1e-300)
        step = np.linalg.solve(matrix, gradient)
        if step @ gradient <= problem.tolerance * here.variance + 1e-30:
            break
        # The amplitudes of a new sinusoid come first, since it cannot move without.
        n_linear = np.count_nonzero(is_free[: len(vector) - len(terms.cycles)])
        is_linear = n_linear == len(step) or not terms.amplitudes.all()
        if is_linear:
            own, step = slice(n_linear), 0 * step
            step[own] = np.linalg.solve(matrix[own, own], gradient[own])
        vector[is_free] += step
        moved, before = terms.with_vector(vector), here
        if is_linear or _is_within_room(problem, terms.cycles, moved.cycles):
            here = normal_equations(problem, moved, noise, clip)
        # A plain Gauss-Newton step mostly gains about what it promises.
        if is_linear or before.loss - here.loss > step @ gradient / 2:
            terms = moved
            continue
        terms = _optimized(problem, terms, noise, clip, penalty)
        here = normal_equations(problem, terms, noise, clip)
        if here.variance > 0.99 * before.variance:
            break
    return Fit(terms, here.residual, noise)


def _optimized(
    problem: Problem, terms: Terms, noise: Noise, clip: float, penalty: Array
) -> Terms:
    """Minimize the loss, keeping each frequency in its band and from its neighbours."""
    start, ridge = terms.vector, np.sqrt(penalty)
    down, up = np.full((2, len(start)), np.inf)
    down[-len(terms.cycles) :], up[-len(terms.cycles) :] = _room(problem, terms.cycles)
    is_free = free_parameters(problem, terms) & (down + up > 0)
    selection = np.eye(len(start))[:, is_free]

    @lru_cache(maxsize=1)
    def linearized(step: tuple[float, ...]) -> tuple[Array, Array]:
        vector = start + selection @ step
        here = normal_equations(problem, terms.with_vector(vector), noise, clip)
        root = here.root()
        errors = np.concatenate([root[:, -1], [np.sqrt(here.excess)], ridge * vector])
        return errors, np.vstack([-root[:, :-1], 0 * start, np.diag(ridge)]) @ selection

    result = least_squares(
        lambda step: linearized(tuple(step))[0],
        np.zeros(is_free.sum()),
        lambda step: linearized(tuple(step))[1],
        (-down[is_free], up[is_free]),
        method="dogbox",
        ftol=max(problem.tolerance / len(problem.values), 1e-14),
        xtol=1e-12,
        gtol=None,
        max_nfev=MAX_STEPS,
    )
    return terms.with_vector(start + selection @ result.x)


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
    can_move = ((terms.cosines != 0) | (terms.sines != 0)) & (problem.max_shift > 0)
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
    down = shares.min(axis=1, where=distances < 0, initial=problem.max_shift)
    up = shares.min(axis=1, where=distances > 0, initial=problem.max_shift)
    down = np.maximum(np.minimum(down, cycles - lowest), 0)
    up = np.maximum(np.minimum(up, highest - cycles), 0)
    return down, up


def _is_within_room(problem: Problem, cycles: Array, moved: Array) -> bool:
    down, up = _room(problem, cycles)
    return bool(np.all((cycles - down <= moved) & (moved <= cycles + up)))
