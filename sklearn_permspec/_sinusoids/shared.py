"""The paper's loop for sinusoids that several series share.

The test is of the pooled periodogram. Each frequency is then fitted to all the series
together, and each series has its own amplitude, phase, trend and noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._noise.pooled import Panel, Pool, shrunk_together
from .._permutation.intensity import Spectrum
from .._utils.numerics import MAX_ROUNDS, Array
from .._utils.parallel import Runner
from .._utils.series import Options, Series
from .._utils.storage import StepCache
from .fitting import OVERSAMPLE, refit
from .least_squares import MIN_SEPARATION, Fit, Problem, is_exact, normal_equations
from .loop import (
    Removal,
    Rules,
    final_curve,
    first_fit,
    is_testable,
    remove_sinusoids,
    values_to_permute,
)
from .model import Curve
from .preparation import Trend
from .trend import choose_trend
from .whitening import Whitener


@dataclass(frozen=True)
class _Column:
    """One series' fit, whose frequencies are held."""

    noise: str
    problem: Problem
    fit: Fit
    whitener: Whitener | None

    @property
    def values(self) -> Array:
        values = values_to_permute(self.problem, self.fit, self.whitener)
        return values * (not is_exact(self.problem, self.fit))

    def at(self, frequencies: Array) -> "_Column":
        terms, cycles = self.fit.terms, frequencies * self.problem.sampling.duration
        if len(cycles) > len(terms.cycles):
            terms = terms.with_sinusoid(0.0)
        terms = replace(terms, cycles=cycles.round(10))
        return replace(self, fit=refit(self.problem, terms, self.fit.noise))

    def with_trend(self) -> "_Column":
        if self.whitener:
            return self
        return replace(self, fit=choose_trend(self.problem, self.fit))

    def information(self) -> Array:
        """Return that of the frequencies, beyond the rest; then their gradient."""
        terms, count = self.fit.terms, len(self.fit.terms.cycles)
        here = normal_equations(self.problem, terms, self.fit.noise, np.inf)
        own, rest = slice(-count - 1, None), slice(-count - 1)
        inverse = np.linalg.pinv(here.products[rest, rest], hermitian=True)
        shared = here.products[own, rest]
        left = here.products[own, own] - shared @ inverse @ shared.T
        units = np.append(np.full(count, self.problem.sampling.duration), 1)
        return np.asarray(left * units * units[:, None] / (here.variance + 1e-20))[:-1]


def remove_shared_sinusoids(
    options: Options,
    rules: Rules,
    given: Sequence[Series | None],
    times: Array,
    runner: Runner,
) -> list[Removal | None]:
    """Find each series' trend, and the sinusoids that they share."""
    pooled = {
        j: s.averaged()
        for j, s in enumerate(given)
        if s and is_testable(s, rules.trend)
    }
    alone = partial(remove_sinusoids, options, rules, StepCache(), runner=runner)
    if len(pooled) < 2:
        return list(map(alone, given))
    columns = runner.map_columns(
        partial(_first, options, rules.trend), [*pooled.values()]
    )
    panel = Panel.of([*pooled.values()], times)
    options = replace(options, stop_above=rules.alpha)
    lowest, highest = panel.sampling.band(options.period_range)
    band = max(lowest, 1), highest
    spectrum = Spectrum(panel.sampling, band, options.oversample)
    frequencies, stderrs, pvalues = np.empty(0), np.empty(0), list[float]()
    while True:
        raw = [c.fit.residual for c in columns] if options.whitens else None
        pool = panel.pool([c.values for c in columns], raw)
        powers, step = pool.powers(spectrum, frequencies), len(pvalues)
        is_sure = pool.is_beyond_shuffles(powers, options)
        null = None if is_sure else pool.tested(spectrum, powers, options, runner, step)
        pvalues.append(null.pvalue if null else options.least_pvalue)
        if pvalues[-1] > rules.alpha or step == rules.max_signals:
            reason = "not_significant" if pvalues[-1] > rules.alpha else "max_signals"
            break
        peak = _next_peak(pool, band, frequencies)
        if peak is None or 2 * step + 6 >= len(panel.times):
            reason = "degrees_of_freedom"
            break
        frequencies = np.append(frequencies, peak)
        columns, frequencies, stderrs = _refined(columns, frequencies, pool, band)
        if rules.trend == "auto":
            columns = [column.with_trend() for column in columns]
    curves = runner.map_columns(partial(_curve, rules.trend, reason), columns)
    found = {
        j: Removal(curve, pvalues, reason, column.noise)
        for j, curve, column in zip(
            pooled, _shrunk(curves, stderrs), columns, strict=True
        )
    }
    return [found.get(j) or alone(series) for j, series in enumerate(given)]


def _first(options: Options, trend: Trend, series: Series, runner: Runner) -> _Column:
    noise, problem, (fit, whitener) = first_fit(series, options, trend)
    return _Column(noise, replace(problem, max_shift=0.0), fit, whitener)


def _curve(trend: Trend, reason: str, column: _Column, runner: Runner) -> Curve:
    return final_curve(column.problem, column.fit, column.noise, trend, reason)


def _next_peak(pool: Pool, band: tuple[float, float], known: Array) -> float | None:
    fine = Spectrum(pool.sampling, band, 2 * OVERSAMPLE)
    powers = pool.powers(fine, known)
    for cycles in known * pool.sampling.duration:
        powers[np.abs(fine.cycles - cycles) < 2 * MIN_SEPARATION] = 0
    return float(fine.frequencies[powers.argmax()]) if powers.any() else None


def _refined(
    columns: list[_Column], frequencies: Array, pool: Pool, band: tuple[float, float]
) -> tuple[list[_Column], Array, Array]:
    """Move the frequencies by Gauss-Newton steps. Also return their standard errors."""
    sampling, step = pool.sampling, 0 * frequencies
    # Only a cosine exists at the Nyquist frequency, so one near it is held there.
    is_held = frequencies * sampling.duration > sampling.n_steps / 2 - MIN_SEPARATION
    is_held &= sampling.grid_index is not None
    for _ in range(MAX_ROUNDS):
        moved = np.clip(frequencies + step, *np.divide(band, sampling.duration))
        frequencies = np.where(is_held, band[1] / sampling.duration, moved)
        columns = [column.at(frequencies) for column in columns]
        total = np.sum([column.information() for column in columns], axis=0)
        covariance = np.linalg.pinv(total[:, :-1] * np.outer(~is_held, ~is_held))
        reach = MIN_SEPARATION / 2 / sampling.duration
        step = np.clip(covariance @ total[:, -1], -reach, reach)
        if step @ total[:, -1] < 1:
            break
    copies = max(len(columns) / pool.n_independent, 1)
    return columns, frequencies, np.sqrt(copies * np.abs(covariance.diagonal()))


def _shrunk(curves: list[Curve], frequency_stderrs: Array) -> list[Curve]:
    """Let each sinusoid's amplitudes and phases borrow from those of other series."""
    units = np.array([[curve.noise_level + 1e-300] for curve in curves])
    waves = np.array([c.amplitude * np.exp(1j * c.phase) for c in curves]) / units
    variances = (np.array([c.amplitude_stderr for c in curves]) / units) ** 2 + 1e-12
    for k in range(waves.shape[1]):
        waves[:, [k]] = shrunk_together(waves[:, [k]], variances[:, [k]])
    return [
        replace(
            curve,
            amplitude=np.abs(own),
            phase=np.angle(own),
            frequency_stderr=frequency_stderrs,
            doubts=frequency_stderrs,
            phase_stderr=np.hypot(
                curve.phase_stderr, 2 * np.pi * curve.centre * frequency_stderrs
            ),
        )
        for curve, own in zip(curves, waves * units, strict=True)
    ]
