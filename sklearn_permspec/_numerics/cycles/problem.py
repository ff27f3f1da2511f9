"""One series as the cycle model sees it, and the fits that are made to it."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, magnitude, root_mean_square
from ..background.lattice import Lattice
from ..background.model import Background
from ..background.outliers import outlying_parts, without_outliers
from ..series import Series
from .basis import Basis
from .calendar import Moments
from .candidates import Candidate, Search
from .fit import Fit, Term, shrink, solve

_MAX_ROUNDS = 8
# The highest harmonic's phase may move this far in one step, in turns over the record.
_MAX_SHIFT = 0.3


@dataclass(frozen=True, eq=False)
class Problem:
    """A series, or its log, scaled to about 1.

    Attributes
    ----------
    unit : the scaled values times this are the series or its log, less a level.
    level : the series' mean.
    log_jacobian : what makes likelihoods on the two scales comparable.
    """

    values: Array
    unit: float
    level: float
    is_log: bool
    log_jacobian: float
    moments: Moments
    search: Search
    lattice: Lattice
    evolving: bool | str

    @classmethod
    def pose(
        cls,
        series: Series,
        moments: Moments,
        search: Search,
        *,
        is_log: bool,
        evolving: bool | str,
    ) -> "Problem":
        """Scale a series that is not constant."""
        values = series.values
        size = magnitude(values)
        scaled = np.log(values) - np.log(size) if is_log else values / size
        slope = -float(scaled.mean()) if is_log else 0.0  # Of the log, on average.
        scaled -= np.median(scaled)
        spread = root_mean_square(scaled) or 1.0
        log_jacobian = (len(values) - 2) * (slope - np.log(spread))
        errors = series.errors
        if errors is not None and is_log:
            errors = errors / np.median(errors) / (values / size)
        lattice = Lattice.from_sampling(search.sampling, errors)
        unit = spread if is_log else spread * size
        return cls(
            scaled / spread,
            unit,
            size * float(np.mean(values / size)),
            is_log,
            log_jacobian,
            moments,
            search,
            lattice,
            evolving,
        )

    def without_cycles(self) -> Fit:
        """Fit the background alone."""
        trend = np.array(
            [np.ones(len(self.values)), self.search.sampling.offsets - 0.5]
        )
        start = Background.white(self.lattice, trend)
        background, values = without_outliers(start, self.values)
        return Fit(values, background, [])

    def cost(self, fit: Fit) -> float:
        """Return a deviance by which fits on either scale can be compared."""
        return fit.deviance - 2 * self.log_jacobian

    def basis(self, candidate: Candidate, *, is_steady: bool = False) -> Basis:
        """Return the terms of a cycle."""
        evolves = bool(self.evolving) and not is_steady
        return Basis(candidate, self.search, self.moments, evolves=evolves)

    def fit_steady(self, bases: list[Basis], background: Background) -> Fit:
        """Fit some cycles of fixed shape, and the background with them."""
        terms = [Term.unshrunk(basis, bases) for basis in bases]
        return self._settle(solve(Fit(self.values, background, terms)), False)

    def let_evolve(self, steady: Fit) -> Fit:
        """Let the shapes change, or return the same fit if none does."""
        moving = shrink(steady, self.evolving) if self.evolving else steady
        if not any(term.evolves for term in moving.terms):
            return steady
        settled = self._settle(moving, self.evolving)
        if settled.deviance <= moving.deviance + len(self.values) / 100:
            return settled
        # The background had bent round the change, and led the fit uphill.
        white = Background.white(self.lattice, steady.background.trend)
        afresh = shrink(replace(steady, background=white), self.evolving)
        return min(settled, self._settle(afresh, self.evolving), key=self.cost)

    def refine_periods(self, fit: Fit) -> tuple[Fit, float]:
        """Move the free periods by Gauss-Newton steps.

        Also return the standard error of the last one's frequency.
        """
        error = 0.0
        for index, term in enumerate(fit.terms):
            for _ in range(_MAX_ROUNDS if term.basis.candidate.is_free else 0):
                moved, error = self._moved(fit, fit.terms[index])
                if moved is None:
                    break
                terms = [*fit.terms[:index], moved, *fit.terms[index + 1 :]]
                fit = solve(replace(fit, terms=terms))
        return fit, error

    def _settle(self, fit: Fit, evolving: bool | str) -> Fit:
        for _ in range(_MAX_ROUNDS):
            before = fit.deviance
            residual = self.values - fit.values + fit.residual
            parts = outlying_parts(fit.background, residual)
            background = fit.background.fitted_to(residual - parts)
            fit = shrink(Fit(self.values - parts, background, fit.terms), evolving)
            fit, _ = self.refine_periods(fit)
            if abs(before - fit.deviance) < 2 + len(residual) / 500:
                break
        return fit

    def _moved(self, fit: Fit, term: Term) -> tuple[Term | None, float]:
        """Return the term at a better period, or None if it is there already."""
        basis, search = term.basis, self.search
        turning = 2j * np.pi * basis.harmonics
        elapsed = self.moments.times - self.moments.times[0]
        middle = float(elapsed.mean())
        steady = np.zeros_like(term.coefficients)
        steady[0] = turning * term.coefficients[0]
        slope = fit.background.innovations((elapsed - middle) * basis.values(steady))
        information = float(slope @ slope) + 1e-300
        error = float(np.sqrt(fit.variance / information))
        reach = _MAX_SHIFT / search.sampling.duration
        frequency = 1 / basis.candidate.period
        wanted = frequency + np.clip(
            slope @ fit.innovations / information, -reach, reach
        )
        shift = (
            float(np.clip(wanted, 1 / search.longest, 1 / search.finest)) - frequency
        )
        if abs(shift) < 0.2 * error:
            return None, error
        moved = basis.with_period(1 / (frequency + shift), search, self.moments)
        coefficients = term.coefficients * np.exp(-turning * shift * middle)
        return replace(term, basis=moved, coefficients=coefficients), error
