"""A shape at one frequency, fitted exactly where harmonics are not orthogonal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ...arrays import Array
from ...background.search import ROUNDING
from ...background.uneven import UnevenNoiseModel

_RATIOS = 10.0 ** np.arange(-1, 7.1, 0.5)[:, None]  # Of signal to noise.
# Tuned: Student's degrees of freedom. With half as many, narrow eclipses are outliers.
_TAILS = 10.0
# A budget of shares of a frequency that mean nothing, unlike a half.
_DECOYS = (0.21, 0.27, 0.31, 0.37, 0.41, 0.44, 0.56, 0.59, 0.63, 0.69, 0.73, 0.79)


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Harmonics whose variance falls, beforehand, as 1 / (1 + (h / knee)²)².

    Attributes
    ----------
    cost : minus twice the log likelihood, averaged over the harmonics' sizes.
    waves : the cosines and then the sines, each in a row.
    spreads : their coefficients' standard deviations beforehand, over the noise's.
    """

    times: Array
    values: Array
    noise_model: UnevenNoiseModel
    frequency: float
    cost: float
    knee: float
    waves: Array
    spreads: Array
    coefficients: Array

    @classmethod
    def of(
        cls,
        times: Array,
        values: Array,
        noise_model: UnevenNoiseModel,
        frequency: float,
        n_harmonics: int,
        knees: tuple[float, ...],
    ) -> "ShapeFit":
        """Choose the knee and the size by likelihood."""
        waves = _waves(frequency * times, n_harmonics)
        whitened = noise_model.innovations(np.vstack([waves, values]))
        products, fits = whitened @ whitened.T, []
        for knee in knees:
            sizes = np.tile(1 / (1 + (np.arange(1, n_harmonics + 1) / knee) ** 2), 2)
            energies, turned = np.linalg.eigh(
                products[:-1, :-1] * sizes * sizes[:, None]
            )
            sums = (sizes * products[-1, :-1]) @ turned
            ratios = _RATIOS / max(energies[-1], ROUNDING)
            totals = 1 + ratios * np.maximum(energies, 0)
            left = products[-1, -1] - (ratios * sums**2 / totals).sum(axis=1)
            costs = noise_model.n_free * np.log(np.maximum(left, ROUNDING))
            best = np.argmin(costs + np.log(totals).sum(axis=1))
            cost = noise_model.deviance(max(left[best], 0)) + np.log(totals[best]).sum()
            means = sizes * (turned @ (ratios[best] * sums / totals[best]))
            spreads = sizes * np.sqrt(ratios[best])
            fits.append((cost + 2 * np.log(knee), knee, waves, spreads, means))
        likeliest = min(fits, key=lambda fit: fit[0])
        return cls(times, values, noise_model, frequency, *likeliest)

    @property
    def curve(self) -> Array:
        """The shape in each row."""
        return np.asarray(self.coefficients @ self.waves)

    @property
    def amplitudes(self) -> Array:
        """Those of the harmonics."""
        return np.asarray(np.hypot(*self.coefficients.reshape(2, -1)))

    def moved(
        self, noise_model: UnevenNoiseModel | None = None, knees: tuple[float, ...] = ()
    ) -> "ShapeFit":
        """Fit again, after a Gauss-Newton step in the frequency."""
        noise_model, times = noise_model or self.noise_model, self.times
        cosines, sines = self.coefficients.reshape(2, -1)
        numbers = np.arange(1, len(sines) + 1)
        slope = np.append(sines * numbers, -cosines * numbers) @ self.waves
        rows = np.array([2 * np.pi * times * slope, slope, self.values - self.curve])
        *columns, errors = noise_model.innovations(rows)
        step = np.linalg.lstsq(np.transpose(columns), errors, rcond=None)[0][0]
        frequency = self.frequency + np.clip(step * times[-1], -0.25, 0.25) / times[-1]
        knees = knees or (self.knee,)
        return self.of(times, self.values, noise_model, frequency, len(sines), knees)

    def robust(self, knees: tuple[float, ...]) -> "ShapeFit":
        """Fit again under Student's t, by weighing the rows."""
        fit, variances = self, self.noise_model.white_variances
        for choices in ((), (), knees):
            errors = fit.noise_model.innovations(fit.values - fit.curve)
            own = fit.noise_model.white_variances * fit.noise_model.transpose(errors)
            squares = own**2 / variances / (np.mean(errors**2) + ROUNDING)
            weights = (_TAILS + 1) / (_TAILS + squares)
            weights /= weights.mean()
            weighed = self.noise_model.with_white_variances(variances / weights)
            fit = fit.moved(weighed, choices)
        return replace(fit, cost=fit.cost - _TAILS * np.log(weights).sum())

    @cached_property
    def alternation(self) -> tuple[float, float]:
        """The evidence, in deviance, that every second turn is different.

        Also how many times more the turns differ anyway than noise would.
        """
        curve, noise_model = self.curve, self.noise_model
        shape = (curve - np.median(curve)) / (curve.std() + ROUNDING)
        own = noise_model.innovations(self.waves * self.spreads[:, None])
        factor = linalg.cho_factor(own @ own.T + np.eye(len(own)))
        shares = np.array([0.5, *_DECOYS])[:, None]
        turns = np.exp(2j * np.pi * self.frequency * shares * self.times)
        rows = np.stack(
            [turns.real, turns.imag, turns.real * shape, turns.imag * shape], 1
        )
        rows = noise_model.innovations(np.vstack([*rows, self.values]))
        shared = own @ rows.T
        products = rows @ rows.T - shared.T @ linalg.cho_solve(factor, shared)
        products /= products[-1, -1] / noise_model.n_free + ROUNDING
        groups = np.arange(len(rows) - 1).reshape(-1, 4)
        energies, turned = np.linalg.eigh(products[groups[..., None], groups[:, None]])
        energies = np.maximum(energies, 1e-12 * energies.max() + ROUNDING)
        squares = np.einsum("gk,gkm->gm", products[-1, groups], turned) ** 2 / energies
        excess = max(float(squares[1:].mean()), 1.0)
        sizes = curve.var() * 10.0 ** np.arange(-4, -0.9, 0.5)[:, None]
        ratios = sizes * energies[0] / excess
        gains = (squares[0] / excess * ratios / (1 + ratios) - np.log1p(ratios)).sum(1)
        return 2 * float(special.logsumexp(gains / 2) - np.log(len(gains))), excess

    @property
    def is_its_own_mirror(self) -> bool:
        """Whether a mirror in time explains all but a fiftieth of its variance."""
        cosines, sines = self.coefficients.reshape(2, -1)
        squares = np.append(0, (cosines - 1j * sines) ** 2)
        mirrored = np.fft.fft(squares, 1024).real.max()
        return bool(mirrored > 0.96 * np.abs(squares).sum())


def _waves(turns: Array, n_harmonics: int) -> Array:
    waves = np.exp(2j * np.pi * turns)[None].repeat(n_harmonics, 0).cumprod(axis=0)
    return np.vstack([waves.real, waves.imag])
