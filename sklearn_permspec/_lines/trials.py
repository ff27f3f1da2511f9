"""Lines on trial: which to subtract next, and how surprising each is once it is out."""

from dataclasses import dataclass

import numpy as np

from .._noise.rhythm import Rhythm, strongest_rhythm
from .._utils.numerics import LONG, TINY, Array
from .._utils.series import FINE, MIN_REPEATS, MIN_SEPARATION, Series, are_apart
from .periodogram import (
    Periodogram,
    Prewhitener,
    Spectra,
    background_rows,
    grid_for,
)
from .regression import Regression, by_phase

# These four are surprises beyond the log of the number of ordinates, which noise
# reaches about every other time. A budget: what a line needs to be tried, and to be
# looked past.
_PROMISING = 1.0
# Bounds: noise reaches the first once in thirty series, the second once in 2,000, and
# the third once in 100,000, which leaves nothing to search for.
LIKELY, CLEAR, SETTLING = 4.0, 8.0, 12.0

_CHARGE = 0.5  # Tuned, in surprise: for each line that was subtracted on trial.
_APART = 1.5  # Tuned, in bins: closer lines on trial could erase a band of noise.
REACH = 0.5  # A fact, in bins: a line counts for a searched frequency as near as this.
_DRIFT_DEGREE = 3  # A bound: a line that is not seen twice must beat the fullest trend.
# Budgets, as shares of the variance: a line with less than the first hardly sways the
# noise, and one with the second is tried however unsurprising it is.
SWAYING, _DOMINANT = 0.1, 0.25
_MAX_BEYOND = 8  # A budget: the lines that are tried beyond the grid.
_MAX_DOMINANT = 3  # A budget: the lines that may be tried for that reason alone.
# Budgets: of the steps that refine a line, and in bins, their longest and their last.
_MAX_REFINEMENTS, _LONGEST_SHIFT, _LAST_SHIFT = 3, 0.3, 0.1


@dataclass(frozen=True, eq=False)
class Question:
    """Where to look for a line in a series. Frequencies are in cycles per record.

    Attributes
    ----------
    searched : the frequencies that count, ascending and positive.
    known : those of sinusoids that have been subtracted already.
    degree : that of the trend which is allowed for.
    earlier : the spectra of the series before the last of those were subtracted.
    """

    searched: Array
    known: Array
    degree: int = 1
    earlier: Spectra | None = None

    def nearest(self, cycles: Array) -> Array:
        """Return the place of the searched frequency that is nearest to each."""
        return np.asarray(
            np.rint(np.interp(cycles, self.searched, np.arange(len(self.searched)))),
            dtype=np.intp,
        )

    def distances(self, cycles: Array) -> Array:
        """Return how far each frequency is from the nearest searched one."""
        return np.asarray(np.abs(cycles - self.searched[self.nearest(cycles)]))


@dataclass(frozen=True, eq=False)
class Trial:
    """Some lines, in the order of subtraction, and what they leave.

    Attributes
    ----------
    sizes, surprises : each line's squared amplitude, and the surprise of its power.
    at_searched : that of the last line, at the searched frequency that is nearest. The
        shuffles are seen only there.
    """

    lines: Array
    sizes: Array
    surprises: Array
    at_searched: float
    residual: Array
    spectra: Spectra


class LineTrials:
    """The steps of `weigh_lines`, with what they share."""

    def __init__(self, series: Series, question: Question) -> None:
        self.series, self.question = series, question
        values, highest = series.values, float(question.searched[-1])
        self.grid = grid_for(
            series.sampling, highest, is_complex=np.iscomplexobj(values)
        )
        self.centred = values - values.mean()
        self.usual = float(np.log(self.grid.n_cells))
        self.background = background_rows(series, question.degree)
        self.is_searched = question.distances(self.grid.cycles) <= REACH
        # Single precision rounds to this, and so may double about a large level.
        self.floor = float((1e-7 * values.std() + 1e-15 * abs(values.mean())) ** 2)

    def start(self) -> Trial:
        """Return the trial of no line."""
        none, left = np.empty(0), self._detrended(self.centred)
        periodogram = self._periodogram(self.centred, self.question.earlier)
        return Trial(none, none, none, 0.0, left, self._spectra(periodogram, none))

    def candidates(self, trial: Trial, sure: Trial) -> list[float]:
        """Return the few frequencies that are worth subtracting next.

        They are those of the most surprising peak, of the tallest, and of the most
        surprising among the searched ones. The lines of `sure` are beyond doubt.
        """
        grid, question, spectra = self.grid, self.question, trial.spectra
        on_trial = trial.lines[len(sure.lines) :]
        taken = np.append(question.known, sure.lines)
        is_open = are_apart(grid.cycles, taken, MIN_SEPARATION) & (grid.cycles >= 1)
        is_open &= are_apart(grid.cycles, on_trial, _APART)
        ratios = np.where(is_open, spectra.periodogram.powers / spectra.levels, 0)

        found = []
        clear = clear_peaks(spectra, np.append(taken, on_trial))
        place = int(clear[0] if len(clear) else ratios.argmax())
        if ratios[place] > self.usual + _PROMISING:
            found.append(grid.peak_at(ratios, place))
        if len(on_trial) < _MAX_DOMINANT:
            # At first, it is enough that the paper's test would be sure of it.
            by_paper = 2 * (self.usual + CLEAR) / len(trial.residual)
            share = _DOMINANT if len(on_trial) else min(by_paper, _DOMINANT)
            tallest = self._tallest(trial.residual, is_open, share)
            if tallest is not None:
                found = [tallest, *(c for c in found if abs(c - tallest) > REACH)]

        if not self.is_searched[is_open].all():
            heights = np.interp(question.searched, grid.cycles, ratios)
            best = float(question.searched[heights.argmax()])
            if heights.any() and all(abs(c - best) > REACH for c in found):
                found.append(best)
        if not len(trial.lines):
            # A few periods may be given that the grid cannot reach.
            beyond = question.searched[question.searched > grid.cycles[-1] + 1]
            found += beyond[-_MAX_BEYOND:].tolist()
        return found

    def _tallest(self, residual: Array, is_open: Array, share: float) -> float | None:
        """Return the frequency of the tallest peak, if it has that share of variance.

        The noise's spectrum can take such a line for drift, and so hide it.
        """
        weights = self.series.weights**2
        sums = np.where(is_open, self.grid.sums(weights * residual), 0)
        whole = weights.sum() * (weights @ np.abs(residual) ** 2) / 2
        if sums.max() <= share * whole:
            return None
        return self.grid.peak_at(sums, int(sums.argmax()))

    def with_line(self, trial: Trial, cycles: float) -> Trial:
        """Fit one more line together with the others, and judge the noise anew."""
        lines = np.append(trial.lines, cycles)
        lines, rough = self._refined(lines, trial.spectra.periodogram.prewhitener)
        periodogram = self._periodogram(rough, trial.spectra)
        prewhitener = periodogram.prewhitener
        waves = [self._waves(line) for line in lines]
        fit = Regression.of(self.centred, self.background, waves, prewhitener)
        spectra = self._spectra(periodogram.of_other(fit.residual), lines)
        powers = fit.powers() * periodogram.colour_at(lines)
        surprises = spectra.noise.surprise(self.grid.turns_at(lines), powers)

        at_searched = 0.0
        for guess in (lines[-1:], np.array([cycles])):
            if self.question.distances(guess) <= REACH:
                [nearest] = self.question.searched[self.question.nearest(guess)]
                at_searched = self._surprise_at(nearest, waves[:-1], spectra)
                break
        for slow in np.flatnonzero(lines < MIN_REPEATS):
            others = waves[:slow] + waves[slow + 1 :]
            surprises[slow] = self._surprise_at(lines[slow], others, spectra)
        residual = self._detrended(fit.residual)
        sizes = periodogram.sizes(lines, powers)
        return Trial(lines, sizes, surprises, at_searched, residual, spectra)

    def _surprise_at(
        self, cycles: float, others: list[Array], spectra: Spectra
    ) -> float:
        """Return the surprise of a line at just this frequency, beyond other lines."""
        background = self.background
        if cycles < MIN_REPEATS:
            degree = max(self.question.degree, _DRIFT_DEGREE)
            background = background_rows(self.series, degree)
        periodogram, line = spectra.periodogram, np.array([cycles])
        groups = [*others, self._waves(cycles)]
        fit = Regression.of(self.centred, background, groups, periodogram.prewhitener)
        power = fit.powers()[-1:] * periodogram.colour_at(line)
        [surprise] = spectra.noise.surprise(self.grid.turns_at(line), power)
        return float(surprise)

    def is_promising(self, trial: Trial, before: Trial) -> bool:
        """Tell whether the last line may prove real once others are subtracted too.

        Noise can swallow a few slow lines whole, so a large share of the variance is
        enough.
        """
        left = trial.residual.var() / (before.residual.var() + TINY)
        if self.grid.n_cells > LONG:  # So many ordinates leave one line no sway.
            return bool(left < 1 - SWAYING)
        return bool(
            left < 1 - _DOMINANT or trial.surprises[-1] > self.usual + _PROMISING
        )

    def is_clear(self, trial: Trial) -> bool:
        """Tell whether the last line is beyond doubt, and so are those before it."""
        return bool(trial.surprises[-1] > self.usual + CLEAR)

    def merit(self, before: Trial, trial: Trial) -> tuple[float, ...]:
        """Rank trials by their last line's surprise, or by its size if it is clear."""
        surprise = min(trial.surprises[-1], self.usual + CLEAR)
        is_ahead = surprise > self.usual + _PROMISING or self.is_promising(
            trial, before
        )
        return is_ahead, surprise, trial.sizes[-1]

    def counted(self, trial: Trial, sure: Trial) -> tuple[Array, Array, float | None]:
        """Return the places and surprises that a trial gives to searched frequencies.

        Also return the largest line that it speaks for. If the trial is beyond doubt,
        so are its earlier lines.
        """
        is_searched = self.question.distances(trial.lines) <= REACH
        found = np.where(is_searched, trial.surprises, 0)
        found[-1] = trial.at_searched
        counted = np.ones(len(found), dtype=bool)
        if trial is not sure:  # Only the last line counts, and it pays for the others.
            found -= _CHARGE * (len(trial.lines) - len(sure.lines) - 1)
            counted[:-1] = False
            # A given period's own harmonics are no noise. It pays for its refinement.
            if not is_searched[-1] and _are_harmonics(trial.lines[len(sure.lines) :]):
                found[len(sure.lines)] -= _CHARGE
                counted[len(sure.lines)] = True
        # It speaks for each line that is as surprising, or beyond doubt anyway.
        is_spoken_for = found >= min(found[counted].max(), self.usual + CLEAR)
        largest = trial.lines[np.argmax(np.where(is_spoken_for, trial.sizes, -1))]
        return (
            self.question.nearest(trial.lines[counted]),
            found[counted],
            float(largest),
        )

    def rhythm(
        self, sure: Trial, recurrence: Rhythm | None
    ) -> tuple[float, float] | None:
        """Return the surprise and the tallest line of a rhythm, if that is searched."""
        grid, known = self.grid, np.append(self.question.known, sure.lines)
        powers = sure.spectra.periodogram.powers + self.floor
        found = [strongest_rhythm(grid.cycles, powers, grid.cell_width, known)]
        if recurrence is not None and not len(known):
            found.append(recurrence)
        surprise, peak = max(found)
        if not self.is_searched[peak]:
            return None
        return surprise, float(grid.cycles[peak])

    def _waves(self, cycles: float) -> Array:
        """Return the rows that span a line: two, unless it is complex or at Nyquist."""
        sampling = self.series.sampling
        angles = 2 * np.pi * cycles * sampling.offsets
        if np.iscomplexobj(self.series.values):
            return np.array([np.exp(1j * angles)])
        if sampling.grid_index is not None and 2 * cycles >= sampling.n_steps:
            return np.array([np.cos(angles)])
        return np.array([np.cos(angles), np.sin(angles)])

    def _refined(self, lines: Array, prewhitener: Prewhitener) -> tuple[Array, Array]:
        """Take Gauss-Newton steps in some frequencies. Also return what they leave."""
        sampling = self.series.sampling
        positions, highest = sampling.offsets - 0.5, self.grid.cycles[-1]
        for _ in range(_MAX_REFINEMENTS):
            waves = [self._waves(line) for line in lines]
            fit = Regression.of(self.centred, self.background, waves, prewhitener)
            pairs = zip(waves, fit.sizes, strict=True)
            slopes = [by_phase(*pair)[None] * 2 * np.pi * positions for pair in pairs]
            fit = Regression.of(
                self.centred, self.background, waves + slopes, prewhitener
            )
            shifts = np.concatenate(fit.sizes[len(lines) :]).real
            moved = lines + np.clip(shifts, -_LONGEST_SHIFT, _LONGEST_SHIFT)
            gaps = np.abs(moved[:, None] - np.append(moved, self.question.known))
            np.fill_diagonal(gaps, np.inf)
            can_move = gaps.min(axis=1) >= 2 * MIN_SEPARATION
            can_move &= (moved >= 1) & (moved < highest - REACH)
            lines = np.where(can_move, moved, lines)
            if np.abs(shifts).max() < _LAST_SHIFT:
                break
        return lines, fit.residual

    def _detrended(self, values: Array) -> Array:
        return np.asarray(values - (self.background @ values) @ self.background)

    def _periodogram(self, values: Array, earlier: Spectra | None) -> Periodogram:
        """Return that of some values. An earlier filter serves if little changed."""
        if earlier is not None:
            variance = self._detrended(values).var()
            if abs(variance / earlier.periodogram.variance - 1) < SWAYING:
                return earlier.periodogram.of_other(values)
        return Periodogram.of(values, self.background, self.grid, self.series.errors)

    def _spectra(self, periodogram: Periodogram, lines: Array) -> Spectra:
        fitted = np.append(self.question.known, lines)
        noise = periodogram.noise(fitted, self.question.degree / 2, self.floor)
        return Spectra(
            periodogram, noise, noise.level_at(self.grid.turns), periodogram.energy
        )


def _are_harmonics(lines: Array) -> bool:
    """Tell whether the later lines are the second, third and so on of the first."""
    expected = lines[0] * np.arange(1, len(lines) + 1)
    return len(lines) > 1 and bool(np.all(np.abs(lines - expected) <= REACH))


def clear_peaks(spectra: Spectra, taken: Array, margin: float = CLEAR) -> Array:
    """Return the places of the peaks that are beyond doubt, largest first.

    A peak tops all within two bins of it, as no side lobe does.
    """
    grid, powers = spectra.periodogram.grid, spectra.periodogram.powers
    bar = np.log(grid.n_cells) + margin
    places = np.flatnonzero(powers > bar * spectra.levels)
    places = places[are_apart(grid.cycles[places], taken, MIN_SEPARATION)]
    around = powers.take(
        places[:, None] + np.arange(-2 * FINE, 2 * FINE + 1), mode="clip"
    )
    places = places[powers[places] >= around.max(axis=1)]
    places = places[spectra.surprises(grid.cycles[places], powers[places]) > bar]
    sizes = spectra.periodogram.sizes(grid.cycles[places], powers[places])
    return np.asarray(places[np.argsort(-sizes)])
