"""A series' periodogram, free of leakage, and the spectrum of its noise.

A steep spectrum leaks into the whole periodogram, and gaps alias it. So the series is
first whitened roughly, under noise of covariance V, and the filter's gain is divided
out again. At the frequency of a wave e, a residual r then has the whitened power

    |e' inv(V) r|² / (e' inv(V) e).

The filter need not be right, since `noise_spectrum` judges what it leaves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from .._noise.model import NoiseModel
from .._noise.peaks import NoiseSpectrum, noise_spectrum
from .._noise.variants import white_noise_model
from .._noise.whitening import TimeGrid
from .._permutation.intensity import Spectrum
from .._utils.covariates import orthonormal
from .._utils.numerics import TINY, Array
from .._utils.series import FINE, Sampling, Series

# A fact, in cycles: it centres the first cell on the first Fourier bin.
_SLOWEST = 0.625
# A budget, in cycles: faster lines are judged by the noise's level there.
_WIDEST = 2e6
_AT_NYQUIST = 0.3  # A bound, in bins: a nearer peak merges with its own alias.
_MAX_POLE = 0.999  # A bound: keeps the first row's weight above 0.
_LEAST_KEPT = 0.35  # A bound: an ordinate of which a fit leaves less is not used.
_ORDINARY = 3.0  # A budget: a power below so many times the level is its own surprise.
_LEAKAGE = 6  # A budget, in Fourier bins: a fit takes under 1% of any ordinate beyond.


@dataclass(frozen=True)
class Autoregression:
    """AR(1) noise at even steps without gaps, with the methods of a `NoiseModel`."""

    pole: float
    sampling: Sampling

    @property
    def log_determinant(self) -> float:
        """That of the noise's covariance matrix."""
        return float(-np.log1p(-(self.pole**2)))

    def whiten(self, series: Array) -> Array:
        """Return the prediction errors, for series with time last."""
        errors = np.empty_like(series)
        errors[..., 0] = np.sqrt(1 - self.pole**2) * series[..., 0]
        np.multiply(series[..., :-1], -self.pole, out=errors[..., 1:])
        errors[..., 1:] += series[..., 1:]
        return errors

    def transpose(self, errors: Array) -> Array:
        """Turn a series' prediction errors into it times the inverse covariance."""
        result = errors.copy()
        result[0] *= np.sqrt(1 - self.pole**2)
        result[:-1] -= self.pole * errors[1:]
        return result

    def precision_at(self, frequencies: Array) -> Array:
        """Return the whitened energy of unit sinusoids."""
        sines = np.sin(np.pi * frequencies * self.sampling.step)
        gains = (1 - self.pole) ** 2 + 4 * self.pole * sines**2
        return np.asarray(len(self.sampling) / 2 * gains)


Prewhitener = Autoregression | NoiseModel


def pole_of(residual: Array) -> float:
    """Return a centred series' correlation at lag 1, or 0 if that is negative."""
    steps = np.diff(residual)
    ratio = np.vdot(steps, steps).real / (np.vdot(residual, residual).real + TINY)
    return float(np.clip(1 - ratio / 2, 0, _MAX_POLE))


def prewhitener_for(
    residual: Array, sampling: Sampling, errors: Array | None
) -> Prewhitener:
    """Return a rough model of the noise in a residual that has no trend left."""
    if sampling.is_complete and errors is None:
        return Autoregression(pole_of(residual), sampling)
    grid = TimeGrid.from_sampling(sampling, errors, is_even=sampling.is_even)
    white = white_noise_model(grid, polynomial_rows(sampling, 1))
    return white.fitted_to(residual.real / (residual.real.std() or 1))


def whitened(prewhitener: Prewhitener, series: Array) -> Array:
    """Whiten real or complex series, with time last."""
    return _by_parts(prewhitener.whiten, series)


def _by_parts(linear_map: Callable[[Array], Array], series: Array) -> Array:
    if np.iscomplexobj(series):
        real, imaginary = series.real.copy(), series.imag.copy()
        return np.asarray(linear_map(real) + 1j * linear_map(imaginary))
    return np.asarray(linear_map(series))


def polynomial_rows(sampling: Sampling, degree: int) -> Array:
    """Return Legendre's polynomials over the record, up to a degree."""
    return np.ascontiguousarray(legendre.legvander(2 * sampling.offsets - 1, degree).T)


def background_rows(series: Series, degree: int) -> Array:
    """Return orthonormal rows that span a polynomial trend and the covariates."""
    columns = polynomial_rows(series.sampling, degree).T
    if series.covariates is not None:
        columns = np.hstack([columns, series.covariates])
    return np.ascontiguousarray(orthonormal(columns).T)


@dataclass(frozen=True, eq=False)
class FrequencyGrid:
    """Positive frequencies, finely spaced, in cells of about one independent ordinate.

    Attributes
    ----------
    cycles : the frequencies, in cycles per record.
    turns : the same, scaled so that the band ends at 1/2.
    cell_size : the points in a cell. Sparse times have more bins than ordinates.
    """

    sampling: Sampling
    spectrum: Spectrum
    cycles: Array
    turns: Array
    cell_size: int

    @property
    def n_cells(self) -> int:
        """The number of whole cells."""
        return len(self.cycles) // self.cell_size

    @property
    def cell_width(self) -> float:
        """In cycles per record."""
        return float(self.cell_size * (self.cycles[1] - self.cycles[0]))

    def cell_means(self, values: Array) -> Array:
        """Average over each cell."""
        cells = values[: self.n_cells * self.cell_size].reshape(self.n_cells, -1)
        return np.asarray(cells @ np.full(self.cell_size, 1 / self.cell_size))

    def turns_at(self, cycles: Array) -> Array:
        """Scale frequencies as `turns` are scaled."""
        return np.asarray(cycles * (self.turns[0] / self.cycles[0]))

    def sums(self, values: Array) -> Array:
        """Return the squared size of the Fourier sum at each frequency."""
        return np.asarray(self.spectrum.of(values)[-len(self.cycles) :] ** 2)

    def peak_at(self, heights: Array, place: int) -> float:
        """Return the frequency of a peak's top, by a parabola through three logs."""
        nyquist = self.sampling.n_steps / 2
        if (
            self.sampling.grid_index is not None
            and self.cycles[place] > nyquist - _AT_NYQUIST
        ):
            return nyquist
        if not 0 < place < len(heights) - 1:
            return float(self.cycles[place])
        before, here, after = np.log(heights[place - 1 : place + 2] + TINY)
        if here <= max(before, after):
            return float(self.cycles[place])
        shift = (after - before) / (2 * (2 * here - before - after))
        return float(self.cycles[place] + shift * (self.cycles[1] - self.cycles[0]))

    def kept_by(self, lines: Array) -> Array:
        """Return the share of the noise's power that fitting some sinusoids leaves."""
        reach = np.arange(-_LEAKAGE * FINE, _LEAKAGE * FINE + 1)
        places = self.cycles.searchsorted(lines)[:, None] + reach
        is_inside = (places >= 0) & (places < len(self.cycles))
        distances = self.cycles.take(places, mode="clip") - lines[:, None]
        taken = np.sinc(distances[is_inside]) ** 2
        return np.maximum(
            1 - np.bincount(places[is_inside], taken, len(self.cycles)), 0
        )


def grid_for(
    sampling: Sampling, highest: float, *, is_complex: bool = False
) -> FrequencyGrid:
    """Return the grid up to a frequency, or over the default band if that is wider."""
    # Tight clusters can make the default band too narrow to show a spectrum.
    widest = max(min(highest, _WIDEST), sampling.default_highest, sampling.n_times / 4)
    return _grid(sampling, widest, is_complex)


@lru_cache(maxsize=2)  # The columns of a table share their times.
def _grid(sampling: Sampling, highest: float, is_complex: bool) -> FrequencyGrid:
    spectrum = Spectrum(
        sampling, (_SLOWEST, highest), FINE, is_complex=is_complex, is_padded=True
    )
    cycles = spectrum.cycles[spectrum.cycles > 0]
    bins_in_cell = max(int(2 * highest / sampling.n_times), 1)
    return FrequencyGrid(
        sampling, spectrum, cycles, cycles / (2 * highest), FINE * bins_in_cell
    )


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The powers of a series on a grid, beyond its trend and covariates.

    Attributes
    ----------
    variance : that of the residual to which the prewhitener was fitted.
    n_effective : how many rows of equal weight the rows are worth.
    axes : orthonormal rows that span the whitened trend and covariates.
    gains : what turns the squares of the Fourier sums into powers.
    innovations : the whitened residual.
    """

    grid: FrequencyGrid
    prewhitener: Prewhitener
    variance: float
    n_effective: float
    axes: Array
    gains: Array
    innovations: Array
    powers: Array

    @classmethod
    def of(
        cls, values: Array, background: Array, grid: FrequencyGrid, errors: Array | None
    ) -> "Periodogram":
        """Compute it beyond the orthonormal `background` rows, under a new filter."""
        sampling, n = grid.sampling, len(values)
        residual = values - (background @ values) @ background
        prewhitener = prewhitener_for(residual, sampling, errors)
        terms = prewhitener.whiten(background)
        axes = np.linalg.solve(np.linalg.cholesky(terms @ terms.T), terms)
        energies = 2 * prewhitener.precision_at(grid.cycles / sampling.duration)
        # The covariates take their share of the noise at every frequency.
        gains = n / max(n - len(background) + 2, 1) / energies
        if sampling.is_even:
            gains *= n / energies
        variance, empty = float(residual.var() + TINY), np.empty(0)
        weights = np.ones(n) if errors is None else (errors.min() / errors) ** 2
        n_effective = float(weights.sum() ** 2 / (weights @ weights))
        return cls(
            grid, prewhitener, variance, n_effective, axes, gains, empty, empty
        ).of_other(values)

    def of_other(self, values: Array) -> "Periodogram":
        """Return that of other values at the same times, under the same filter."""
        innovations = whitened(self.prewhitener, values)
        innovations = innovations - (self.axes @ innovations) @ self.axes
        sums = self.grid.sums(_by_parts(self.prewhitener.transpose, innovations))
        return replace(self, innovations=innovations, powers=sums * self.gains)

    @property
    def energy(self) -> float:
        """The innovations' sum of squares."""
        return float(np.vdot(self.innovations, self.innovations).real)

    def sizes(self, cycles: Array, powers: Array) -> Array:
        """Return the squared amplitudes of the sinusoids that have some powers."""
        energies = self.prewhitener.precision_at(cycles / self.grid.sampling.duration)
        return np.asarray(2 * powers / self.colour_at(cycles) / energies)

    def colour_at(self, cycles: Array) -> Array:
        """Return what a whitened power is multiplied by to undo the filter.

        At uneven times, aliasing leaves the spectrum no shape that is worth restoring.
        """
        sampling = self.grid.sampling
        if not sampling.is_even:
            return np.ones(len(cycles))
        precisions = self.prewhitener.precision_at(cycles / sampling.duration)
        return np.asarray(len(sampling) / (2 * precisions))

    def noise(self, lines: Array, slowest: float, floor: float) -> NoiseSpectrum:
        """Return the noise's spectrum, given that sinusoids at `lines` were fitted.

        A trend has taken the power below `slowest`, and `floor` is that of rounding.
        """
        grid = self.grid
        worth = min(self.n_effective / (2 * grid.n_cells), 1)
        kept = grid.cell_means(grid.kept_by(lines))
        # Where an ordinate is worth less than 1, aliases spread a fit's toll over all.
        spread = (1 - worth) * (3 * len(lines) + 2) / self.n_effective
        shares = np.maximum(kept, _LEAST_KEPT) * max(1 - spread, _LEAST_KEPT)
        powers = grid.cell_means(self.powers) / shares + floor
        is_used = (kept >= _LEAST_KEPT) & (grid.cell_means(grid.cycles) >= slowest)
        weights = np.where(is_used, kept * worth, 1e-6)
        return noise_spectrum(grid.cell_means(grid.turns), powers, weights)


@dataclass(frozen=True, eq=False)
class Spectra:
    """The periodogram of a residual, and the spectrum of its noise.

    Attributes
    ----------
    levels : the noise's expected power at each frequency of the periodogram.
    energy : that of the periodogram to which the noise was fitted.
    """

    periodogram: Periodogram
    noise: NoiseSpectrum
    levels: Array
    energy: float

    def surprises(self, cycles: Array, powers: Array) -> Array:
        """Return the surprise of some powers, without the work for ordinary ones."""
        turns = self.periodogram.grid.turns_at(cycles)
        ratios = powers / self.noise.level_at(turns)
        is_high = ratios > _ORDINARY
        ratios[is_high] = self.noise.surprise(turns[is_high], powers[is_high])
        return np.asarray(ratios)

    def amplitude_variances(self, cycles: Array) -> Array:
        """Return the variance of a fitted cosine's coefficient at each frequency."""
        levels = self.noise.level_at(self.periodogram.grid.turns_at(cycles))
        return self.periodogram.sizes(cycles, levels) / 2

    def flattened(self) -> Array:
        """Return the innovations, with each Fourier power replaced by its surprise.

        Uneven times have no such transform, so there they stay as they are.
        """
        periodogram, sampling = self.periodogram, self.periodogram.grid.sampling
        innovations, prewhitener = periodogram.innovations, periodogram.prewhitener
        if isinstance(prewhitener, NoiseModel):
            innovations = prewhitener.weighed(innovations)
        if not sampling.is_even:
            return innovations
        on_grid = np.zeros(sampling.n_steps)
        on_grid[sampling.grid_index] = innovations
        sums = fft.rfft(on_grid)
        cycles = np.arange(1.0, len(sums))
        powers = np.abs(sums[1:]) ** 2 / len(innovations) + TINY
        powers *= np.sum(periodogram.innovations**2) / (on_grid @ on_grid + TINY)
        surprises = self.surprises(cycles, powers * periodogram.colour_at(cycles))
        sums[0] = 0
        sums[1:] *= np.sqrt(np.maximum(surprises, 0) / (np.abs(sums[1:]) ** 2 + TINY))
        return np.asarray(fft.irfft(sums, sampling.n_steps)[sampling.grid_index])
