"""Many series at once: their pooled periodogram, its test, and their shrinkage.

    P(f) = the mean over the columns of I(f)²

I is the paper's scaled intensity of a whitened column, in which a gap counts as 0. The
null distribution comes from shuffling whole rows, so that correlated columns do not
pass for evidence.

References
----------
Efron and Morris (1972), "Empirical Bayes on vector observations: an extension of
    Stein's method", Biometrika 59.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from .._permutation.intensity import (
    ListedSpectrum,
    SelectedSpectrum,
    Spectrum,
    column_maxima,
)
from .._permutation.null import Null, draw_nulls
from .._permutation.significance import NEVER, tail_bound
from .._utils.numerics import BATCH_SIZE, PARAMETER_COST, Array, standardize
from .._utils.parallel import Runner
from .._utils.series import MIN_AR, MIN_REPEATS, Options, Sampling, Series
from .outliers import running_median
from .variants import white_noise_model
from .whitening import TimeGrid

_Unweighted = Spectrum | ListedSpectrum | SelectedSpectrum

_MAX_FACTORS = 3  # A budget: the common factors that get their own noise model.
_REACH = 4  # Tuned, in Fourier bins: the neighbours that give the local level.
_SLACK = 0.3  # Tuned, in standard deviations of a power: chance raises a level so far.


@dataclass(frozen=True, eq=False)
class Panel:
    """The times that any of some series have, and where each one's rows lie there."""

    times: Array
    sampling: Sampling
    places: list[Array]

    @classmethod
    def of(cls, columns: Sequence[Series], times: Array) -> "Panel":
        """Place series without replicates, given the table's times."""
        union = np.unique(times[np.unique(np.concatenate([s.rows for s in columns]))])
        places = [union.searchsorted(times[series.rows]) for series in columns]
        return cls(union, Sampling.from_times(union), places)

    def table(self, columns: Sequence[Array]) -> Array:
        """Put standardized series side by side."""
        table = np.zeros((len(self.times), len(columns)))
        for column, places, values in zip(table.T, self.places, columns, strict=True):
            column[places] = standardize(values)
        return table

    def pool(self, whitened: Sequence[Array], raw: Sequence[Array] | None) -> "Pool":
        """Pool some series. If their noise may be correlated, also give them `raw`.

        Noise that they share may be too faint for any one's noise model, and yet add
        up. So the principal components of the raw series are whitened once more.
        """
        table, sampling = self.table(whitened), self.sampling
        if raw is None or len(table) < 2 * MIN_AR:
            return Pool(table, sampling, raw is not None)
        count = min(1 + table.shape[1] // 8, _MAX_FACTORS)
        axes = np.linalg.svd(self.table(raw), full_matrices=False)[2][:count]
        grid = TimeGrid.from_sampling(sampling, None, is_even=sampling.is_even)
        trend = np.array([np.ones(len(table)), sampling.offsets - 0.5])
        line = standardize(sampling.offsets)
        table -= np.outer(line, line @ table)
        white = white_noise_model(grid, trend)
        for axis in axes:
            factor = table @ axis
            rest = _without_lines(factor)
            noise = white.fitted_to(rest)
            own, plain = (
                m.deviance(np.sum(m.innovations(rest) ** 2)) for m in (noise, white)
            )
            if own < plain - PARAMETER_COST:  # It was picked, so it must gain more.
                gain = np.exp(noise.log_determinant / (2 * len(table)))
                table += np.outer(gain * noise.innovations(factor) - factor, axis)
        return Pool(table, sampling, True)


def _without_lines(values: Array) -> Array:
    """Cut tall, fast lines to their neighbours, lest a noise model swallow them."""
    sums = fft.rfft(standardize(values))
    levels = running_median(np.abs(sums), 2 * _REACH + 1)
    is_line = (np.abs(sums) > 3.5 * levels) & (np.arange(len(sums)) > _REACH)
    sums[is_line] *= levels[is_line] / np.abs(sums[is_line])
    return np.asarray(fft.irfft(sums, len(values)))


@dataclass(frozen=True, eq=False)
class Pool:
    """Whitened series side by side. `is_levelled` if their noise was modelled."""

    table: Array
    sampling: Sampling
    is_levelled: bool

    @cached_property
    def columns(self) -> Array:
        """No more columns than rows, whose powers sum to the pooled one."""
        table = self.table / (np.linalg.norm(self.table) or 1)
        is_wide = table.shape[1] > len(table)
        return np.transpose(np.linalg.qr(table.T, mode="r")) if is_wide else table

    @property
    def n_independent(self) -> float:
        """How many independent series would give a pooled power that varies as much."""
        products, sizes = self.columns.T @ self.columns, (self.columns**2).sum(axis=1)
        return float(max(1 / max(np.sum(products**2) - sizes @ sizes, 1e-9), 1))

    def summed(self, transform: Callable[[Array], Array], orders: Array) -> Array:
        """Sum a linear transform's squares over the series, for each order of rows."""
        columns, rows = self.columns.astype(orders.dtype), orders.astype(np.intp)
        total = np.zeros(1, orders.dtype)
        count = min(1 + orders.size * columns.shape[1] // BATCH_SIZE, columns.shape[1])
        for part in np.array_split(columns.T, count):
            sizes = transform(part.take(rows, 1).swapaxes(0, 1).reshape(len(rows), -1))
            sizes = sizes.reshape(len(sizes), len(part), -1)
            total = total + np.einsum("fjk,fjk->fk", sizes, sizes)
        return total

    def powers(self, spectrum: _Unweighted, known: Array) -> Array:
        """Return the pooled periodogram, where the `known` frequencies were removed.

        A slight misfit of the noise models adds up too, so a power is divided by the
        median of its neighbours, as far as that clearly exceeds 1.
        """
        rows = np.arange(float(len(self.table)))[:, None]
        powers: Array = self.summed(spectrum.intensities, rows)[:, 0]
        if not self.is_levelled:
            return powers
        is_slow = spectrum.frequencies * self.sampling.duration < MIN_REPEATS
        powers[is_slow] = np.minimum(powers[is_slow], 1)  # It may be drift.
        highest = spectrum.frequencies.max() * self.sampling.duration + _REACH
        bins = Spectrum(
            self.sampling, (1, min(highest, self.sampling.default_highest)), 1
        )
        is_free = ~np.isin(bins.cycles, np.rint(known * self.sampling.duration))
        if is_free.sum() <= _REACH:
            return powers
        others = np.pad(
            self.summed(bins.intensities, rows)[is_free, 0], _REACH, "symmetric"
        )
        near = np.lib.stride_tricks.sliding_window_view(others, 2 * _REACH + 1)
        levels = np.median(np.delete(near, _REACH, axis=1), axis=1)
        levels = np.maximum(levels - _SLACK / np.sqrt(self.n_independent), 1)
        powers /= np.interp(spectrum.frequencies, bins.frequencies[is_free], levels)
        return powers

    def is_beyond_shuffles(self, powers: Array, options: Options) -> bool:
        """Tell whether no shuffle of any one series could reach the tallest power."""
        height, count = float(np.sqrt(powers.max())), len(powers)
        varied = (standardize(column) for column in self.table.T if column.any())
        bound = sum(tail_bound(column, height, count) for column in varied)
        return height > 0 and bound * options.n_permutations < NEVER

    def null(
        self,
        scores: Callable[[Array], Array],
        length: int,
        observed: float,
        options: Options,
        runner: Runner,
        step: int,
    ) -> Null:
        """Shuffle the rows. `scores` takes their orders, and FFTs of some length."""
        rows = np.arange(float(len(self.table))) * self.table.any()
        statistic = _RowStatistic(scores, length * self.columns.shape[1])
        heights = np.array([observed])
        return draw_nulls(rows, statistic, heights, options, runner, step)[0]

    def tested(
        self,
        spectrum: _Unweighted,
        powers: Array,
        options: Options,
        runner: Runner,
        step: int,
    ) -> Null:
        """Make the paper's test of the root of the pooled periodogram."""

        def heights(orders: Array) -> Array:
            return np.sqrt(self.summed(spectrum.intensities, orders))

        observed = float(np.sqrt(powers.max()))
        return self.null(heights, spectrum.length, observed, options, runner, step)


@dataclass
class _RowStatistic:
    """For the engine, which shuffles the row numbers as if they were a series."""

    scores: Callable[[Array], Array]
    length: int
    tie_tolerance: float = 1e-5
    workspace: int = 0

    def maxima(self, block: Array) -> Array:
        return column_maxima(self.scores(block))


def shrunk_together(estimates: Array, variances: Array) -> Array:
    """Return posterior means of complex coefficients, with a row for each series.

    A row's coefficients are either all 0, or normal with a mean and a covariance that
    the rows share. EM estimates those. `variances` are of each real or imaginary part.
    """
    units = np.sqrt(np.median(variances, axis=0))
    scores = np.hstack([estimates.real, estimates.imag]) / np.tile(units, 2)
    noise, chances = np.tile(variances / units**2, 2), np.ones(len(scores))
    for _ in range(4):
        mean, root = _moments(scores, noise, chances)
        means, odds = np.empty(scores.shape), np.empty(len(scores))
        for j, (score, own) in enumerate(zip(scores, noise, strict=True)):
            information = np.eye(root.shape[1]) + root.T / own @ root
            gradient = (score - mean) / own @ root
            shares = np.linalg.solve(information, gradient)
            means[j] = mean + root @ shares
            gain = (2 * score - mean) / own @ mean + gradient @ shares
            odds[j] = (gain - np.linalg.slogdet(information)[1]) / 2
        # As if ten more series had the cycle, and half of one lacked it.
        prior = (chances.sum() + 10) / (len(scores) - chances.sum() + 0.5)
        chances = special.expit(odds + np.log(prior)) + 1e-12
    real, imaginary = np.hsplit(means * chances[:, None], 2)
    return np.asarray((real + 1j * imaginary) * units)


def _moments(scores: Array, noise: Array, chances: Array) -> tuple[Array, Array]:
    """Return the mean, and a root of the covariance that noise cannot account for."""
    weights = chances / (1 + noise.mean(axis=1))
    count, weights = weights.sum() ** 2 / (weights @ weights), weights / weights.sum()
    mean, floor = weights @ scores, weights @ noise
    spread = (scores - mean).T * weights @ (scores - mean) * count / max(count - 1, 1)
    sizes = np.sqrt(np.maximum(spread.diagonal(), floor))
    mean *= np.maximum(1 - sizes**2 / count / (mean**2 + 1e-300), 0)
    # Eigenvalues below the Marchenko-Pastur edge differ by chance.
    values, axes = np.linalg.eigh(spread / sizes / sizes[:, None])
    is_bulk = values < (1 + np.sqrt(len(mean) / count)) ** 2
    values[is_bulk] = values[is_bulk].sum() / max(is_bulk.sum(), 1)
    axes *= sizes[:, None]
    excess = axes * values @ axes.T - np.diag(floor * (1 + np.sqrt(2 / count)))
    values, axes = np.linalg.eigh(excess)
    return mean, axes[:, values > 0] * np.sqrt(values[values > 0])
