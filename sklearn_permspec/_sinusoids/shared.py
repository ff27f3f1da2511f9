"""The paper's loop for sinusoids that several series share.

The test is of the pooled periodogram. Each frequency is then fitted to all the series
together, and each series has its own amplitude, phase, trend and noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._lines.periodogram import prewhitener_for
from .._noise.pooled import Panel, Pool, shrunk_together
from .._permutation.intensity import SelectedSpectrum, Spectrum
from .._utils.numerics import MAX_ROUNDS, TINY, Array
from .._utils.parallel import Runner
from .._utils.series import FINE, MIN_SEPARATION, Options, Series, are_apart
from .._utils.storage import StepCache
from .finish import final_curve
from .fitting import refit
from .least_squares import Problem, is_at_nyquist, is_exact, normal_equations
from .loop import (
    SinusoidRemoval,
    SinusoidRules,
    is_testable,
    remove_sinusoids,
    residual_to_test,
    tamed_problem,
)
from .model import Curve
from .periods import ExactPeriods, are_sought
from .preparation import pooled_values
from .tones import Tones
from .trend import Trend, choose_trend, fit_trend


@dataclass(frozen=True)
class _ColumnFit:
    """One series' fit, whose frequencies are held.

    Attributes
    ----------
    whitened : its residual as white noise, under the null hypothesis `noise`.
    """

    problem: Problem
    tones: Tones
    whitened: Array
    noise: str

    @classmethod
    def start(
        cls, options: Options, trend: Trend, series: Series, runner: Runner
    ) -> "_ColumnFit":
        """Fit the trend alone."""
        problem = Problem.pose(series, options, has_trend=bool(trend))
        problem, first_trend = tamed_problem(problem, options, trend)
        tones = Tones.of(problem, fit_trend(problem, first_trend))
        return cls(problem, tones, np.empty(0), "").judged(options, trend)

    def judged(self, options: Options, trend: Trend) -> "_ColumnFit":
        """Choose the null hypothesis for the residual, and whiten it."""
        problem, tones = self.problem, self.tones
        if trend == "auto" and not options.whitens:
            tones = choose_trend(problem, tones)
        if is_exact(problem, tones.fit):
            return _ColumnFit(
                problem, tones, np.zeros(len(problem.values)), "exchangeable"
            )
        residual = residual_to_test(problem, tones, options, trend)
        whitened, noise = pooled_values(
            residual, options, tones.cycles, problem.resolution
        )
        fit = tones.fit
        if noise == "ar":
            sloped = fit.terms.with_degree(max(fit.terms.degree, 1))
            rough = prewhitener_for(fit.residual, problem.sampling, problem.errors)
            fit = replace(fit, terms=sloped, noise=rough)
        return _ColumnFit(problem, replace(tones, fit=fit), whitened, noise)

    def at(self, frequencies: Array) -> "_ColumnFit":
        """Fit the amplitudes at some frequencies, of which the last may be new."""
        fit, sampling = self.tones.fit, self.problem.sampling
        terms, cycles = fit.terms, frequencies * sampling.duration
        if len(cycles) > len(terms.cycles):
            terms = terms.with_sinusoid(0.0)
        # A frequency must be exactly Nyquist's to be held there.
        cycles = np.where(
            np.isclose(cycles, sampling.n_steps / 2, 1e-12),
            sampling.n_steps / 2,
            cycles,
        )
        problem, terms = (
            replace(self.problem, held=cycles),
            replace(terms, cycles=cycles),
        )
        sines = np.where(is_at_nyquist(problem, terms), 0, terms.sines)
        fit = refit(problem, replace(terms, sines=sines), fit.noise)
        return replace(self, problem=problem, tones=Tones.of(problem, fit))

    def information(self) -> Array:
        """Return that of the frequencies, beyond the rest; then their gradient."""
        fit, count = self.tones.fit, len(self.tones.cycles)
        here = normal_equations(self.problem, fit.terms, fit.noise, np.inf)
        own, rest = slice(-count - 1, None), slice(-count - 1)
        inverse = np.linalg.pinv(here.products[rest, rest], hermitian=True)
        shared = here.products[own, rest]
        left = here.products[own, own] - shared @ inverse @ shared.T
        units = np.append(np.full(count, self.problem.sampling.duration), 1)
        return np.asarray(left * units * units[:, None] / (here.variance + 1e-20))[:-1]


def remove_shared_sinusoids(
    options: Options,
    rules: SinusoidRules,
    given: Sequence[Series | None],
    times: Array,
    runner: Runner,
) -> list[SinusoidRemoval | None]:
    """Find each series' trend, and the sinusoids that they share."""
    pooled = {
        j: s.averaged()
        for j, s in enumerate(given)
        if s and is_testable(s, rules.trend)
    }
    alone = partial(remove_sinusoids, options, rules, StepCache(), runner=runner)
    if len(pooled) < 2:
        return list(map(alone, given))
    start = partial(_ColumnFit.start, options, rules.trend)
    columns = runner.map_columns(start, [*pooled.values()])
    panel = Panel.of([*pooled.values()], times)
    options = replace(options, stop_above=rules.alpha)
    lowest, highest = panel.sampling.band(options.period_range)
    if options.periods and panel.sampling.grid_index is None:
        highest = max(highest, panel.sampling.duration / min(options.periods) + 1)
    band = max(lowest, 1), highest
    frequencies, stderrs, pvalues = np.empty(0), np.empty(0), list[float]()
    while True:
        raw = [c.tones.fit.residual for c in columns] if options.whitens else None
        pool = panel.pool([c.whitened for c in columns], raw)
        step = len(pvalues)
        pvalues.append(_pvalue(pool, band, frequencies, options, runner))
        if pvalues[-1] > rules.alpha or step == rules.max_signals:
            reason = "not_significant" if pvalues[-1] > rules.alpha else "max_signals"
            break
        peak = _next_peak(pool, band, frequencies, options)
        if peak is None or 2 * step + 6 >= len(panel.times):
            reason = "degrees_of_freedom"
            break
        frequencies = np.append(frequencies, peak)
        columns, frequencies, stderrs = _refined(columns, frequencies, pool, band)
        columns = runner.map_columns(partial(_judged, options, rules.trend), columns)

    if len(frequencies) and rules.exact.periods:
        frequencies, stderrs = _held(frequencies, stderrs, pool, rules)
        columns = [column.at(frequencies) for column in columns]
    curves = runner.map_columns(partial(_curve, rules.trend), columns)
    found = {
        j: SinusoidRemoval(curve, pvalues, reason, column.noise)
        for j, curve, column in zip(
            pooled, _shrunk(curves, stderrs), columns, strict=True
        )
    }
    return [found.get(j) or alone(series) for j, series in enumerate(given)]


def _judged(
    options: Options, trend: Trend, column: _ColumnFit, runner: Runner
) -> _ColumnFit:
    return column.judged(options, trend)


def _curve(trend: Trend, column: _ColumnFit, runner: Runner) -> Curve:
    problem = column.problem
    return final_curve(
        problem, problem, column.tones, column.noise, trend, ExactPeriods()
    )


def _searched(
    pool: Pool,
    band: tuple[float, float],
    known: Array,
    options: Options,
    oversample: int,
) -> Spectrum | SelectedSpectrum:
    """Return the spectrum of the band, or of the given periods' harmonics in it."""
    if not options.periods:
        return Spectrum(pool.sampling, band, oversample)
    whole, duration = Spectrum(pool.sampling, band, FINE), pool.sampling.duration
    fundamentals = duration / np.array(options.periods)
    return SelectedSpectrum(
        whole, are_sought(whole.cycles, fundamentals, known * duration)
    )


def _pvalue(
    pool: Pool,
    band: tuple[float, float],
    known: Array,
    options: Options,
    runner: Runner,
) -> float:
    spectrum = _searched(pool, band, known, options, options.oversample)
    if not len(spectrum.cycles):
        return 1.0
    powers = pool.powers(spectrum, known)
    if pool.is_beyond_shuffles(powers, options):
        return options.least_pvalue
    return pool.tested(spectrum, powers, options, runner, len(known)).pvalue


def _next_peak(
    pool: Pool, band: tuple[float, float], known: Array, options: Options
) -> float | None:
    fine = _searched(pool, band, known, options, 2 * FINE)
    is_open = are_apart(fine.cycles, known * pool.sampling.duration, 2 * MIN_SEPARATION)
    powers = np.where(is_open, pool.powers(fine, known), 0)
    return float(fine.frequencies[powers.argmax()]) if powers.any() else None


def _held(
    frequencies: Array, stderrs: Array, pool: Pool, rules: SinusoidRules
) -> tuple[Array, Array]:
    """Move frequencies to exact harmonics where the data allow. Those have no error."""
    duration = pool.sampling.duration
    cycles = frequencies * duration
    exact = rules.exact.frequencies(cycles, stderrs * duration, pool.sampling)
    is_held = ~np.isnan(exact)
    return np.where(is_held, exact / duration, frequencies), np.where(
        is_held, 0, stderrs
    )


def _refined(
    columns: list[_ColumnFit], frequencies: Array, pool: Pool, band: tuple[float, float]
) -> tuple[list[_ColumnFit], Array, Array]:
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
    units = np.array([[curve.noise_level + TINY] for curve in curves])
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
