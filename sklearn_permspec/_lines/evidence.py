"""How surprising the lines of a series are, in noise of unknown spectrum.

A line that is left in raises the estimate of the noise about it, and so hides itself.
So each candidate is subtracted, and its power is judged against the spectrum of what is
left. Several strong lines hide each other in the same way. So the search looks ahead:
it subtracts one line after another while they are promising, and the last of them
speaks for all, less a charge for each line before it.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._noise.rhythm import Rhythm
from .._utils.numerics import LONG, Array
from .._utils.series import FINE, MIN_REPEATS, MIN_SEPARATION, Series, are_apart
from .periodogram import Spectra
from .trials import (
    CLEAR,
    LIKELY,
    REACH,
    SETTLING,
    SWAYING,
    LineTrials,
    Question,
    Trial,
    clear_peaks,
)

# Budgets of the lines on trial: the fewest and the most, the rows that each needs, and
# lines times rows.
_FEWEST_LINES, _MOST_LINES, _ROWS_PER_LINE, _MAX_WORK = 3, 10, 8, 50_000
_SLOW_EXCESS = 0.7  # Tuned: red noise is so much too surprising, over the cycles seen.
_JUST_BELOW = 0.99  # A bound: keeps the top of a spectrum where it was judged.


@dataclass(frozen=True, eq=False)
class LineEvidence:
    """What a series says of the searched frequencies.

    Attributes
    ----------
    surprises : for each, about the power that would be as surprising in white noise.
    line : the frequency that matters most: the largest line's, of those that the
        greatest surprise speaks for. None if every frequency is taken.
    spectra : those of the series without the lines that are beyond doubt.
    others : the frequencies of those lines, searched or not, but for `line` itself.
    """

    surprises: Array
    line: float | None
    spectra: Spectra
    others: Array = field(default_factory=lambda: np.empty(0))

    @property
    def is_clear(self) -> bool:
        """Whether a line is beyond doubt."""
        usual = np.log(self.spectra.periodogram.grid.n_cells)
        return bool(self.surprises.max() > usual + CLEAR)


def weigh_lines(
    series: Series, question: Question, recurrence: Rhythm | None = None
) -> LineEvidence:
    """Return the evidence for a sinusoid at each searched frequency.

    The series is scaled to about 1, and has no replicates. Of a complex one, only the
    positive frequencies are judged. `recurrence` is that of its huge values, if any.
    """
    trials = LineTrials(series, question)
    start = trials.start()
    evidence = None
    if len(series.values) > LONG:
        evidence = _plain_line(start.spectra, question, is_fresh=True)
    if evidence is None:
        surprises, line, sure = _look_ahead(trials, start)
        rhythm = trials.rhythm(sure, recurrence)
        if rhythm is not None and rhythm[0] > surprises.max():
            line = rhythm[1]
            surprises[question.nearest(np.array([line]))] = rhythm[0]
        others = (
            sure.lines if line is None else sure.lines[np.abs(sure.lines - line) > 1]
        )
        evidence = LineEvidence(surprises, line, sure.spectra, others)
    return _with_all_surprises(evidence, question)


def _look_ahead(trials: LineTrials, start: Trial) -> tuple[Array, float | None, Trial]:
    """Subtract one line after another, while that is promising.

    Return the surprises of the searched frequencies that were tried, the line that
    matters most, and the last trial that was beyond doubt.
    """
    n = len(trials.series.values)
    affordable = min(n // _ROWS_PER_LINE, _MAX_WORK // n)
    n_rounds = int(np.clip(affordable, _FEWEST_LINES, _MOST_LINES))
    surprises, line = np.zeros(len(trials.question.searched)), None
    sure = best = start
    for rounds_left in reversed(range(n_rounds)):
        tried = [trials.with_line(best, c) for c in trials.candidates(best, sure)]
        if not tried:
            break
        before, best = best, max(tried, key=partial(trials.merit, best))
        if trials.is_clear(best) and rounds_left:
            # What was judged before may have been this line's leakage.
            sure, tried = best, [best]
            surprises[:], line = 0, None
        for trial in tried:
            places, found, largest = trials.counted(trial, sure)
            if found.max() > surprises.max():
                line = largest
            np.maximum.at(surprises, places, found)
        is_settled = surprises.max() > trials.usual + SETTLING
        if is_settled or not (best is sure or trials.is_promising(best, before)):
            break
    return surprises, line, sure


def _with_all_surprises(evidence: LineEvidence, question: Question) -> LineEvidence:
    """Fill in the frequencies that were not tried, each with its line left in.

    They decide the test only where no line was worth a trial, since otherwise they may
    hold its leakage.
    """
    periodogram, judged = evidence.spectra.periodogram, evidence.surprises
    grid, searched, line = periodogram.grid, question.searched, evidence.line
    powers = np.interp(searched, grid.cycles, periodogram.powers)
    others = evidence.spectra.surprises(searched, powers)
    can_decide = are_apart(searched, question.known, 2 * MIN_SEPARATION)
    can_decide &= searched >= MIN_REPEATS
    is_whole_band = np.all(question.distances(grid.cycles[FINE:-FINE]) <= 2 * REACH)
    if not is_whole_band or judged.max() > np.log(grid.n_cells):
        can_decide[:] = False
    others = np.where(
        can_decide, others, np.minimum(others, _JUST_BELOW * judged.max())
    )
    if others.max() > judged.max():
        line = float(searched[others.argmax()])
    surprises = np.maximum(judged, others)
    if not is_whole_band:
        # Few ordinates lie near k cycles, so in red noise the level there is put too
        # low. A whole band spends little alpha on them, but a given period may spend
        # all.
        surprises /= 1 + _SLOW_EXCESS / searched
    return replace(evidence, surprises=surprises, line=line)


def spectra_of(series: Series, known: Array, degree: int = 1) -> Spectra:
    """Return the spectra of a series from which the `known` sinusoids are gone."""
    question = Question(np.array([known.max(initial=1.0)]), known, degree)
    return LineTrials(series, question).start().spectra


def clear_line(series: Series, question: Question) -> LineEvidence | None:
    """Return the evidence if a line is beyond doubt under an earlier step's noise.

    Removing lines only lowers the noise, so this errs toward caution. It takes one FFT.
    """
    earlier = question.earlier
    if earlier is None:
        return None
    periodogram = earlier.periodogram.of_other(series.values)
    is_fresh = periodogram.energy > (1 - SWAYING) * earlier.energy
    return _plain_line(
        replace(earlier, periodogram=periodogram), question, is_fresh=is_fresh
    )


def _plain_line(
    spectra: Spectra, question: Question, *, is_fresh: bool
) -> LineEvidence | None:
    """Return the evidence if a searched line is clear even while it is left in."""
    periodogram, grid = spectra.periodogram, spectra.periodogram.grid
    usual = np.log(grid.n_cells)
    # Among many ordinates, a line hardly sways its noise, so a trial would add nothing.
    margin = LIKELY if is_fresh and grid.n_cells > LONG else SETTLING
    places = clear_peaks(spectra, question.known, margin)
    places = places[question.distances(grid.cycles[places]) <= REACH]
    if not len(places) or grid.cycles[places[0]] < 2 * MIN_REPEATS:
        return None
    cycles = grid.cycles[places]
    leaked = periodogram.powers[places] * np.sinc(question.distances(cycles)) ** 2
    found = spectra.surprises(cycles, leaked)
    if found.max() < usual + margin:
        return None
    surprises = np.zeros(len(question.searched))
    surprises[question.nearest(cycles)] = found
    largest = places[np.argmax(found >= min(found.max(), usual + CLEAR))]
    return LineEvidence(surprises, grid.peak_at(periodogram.powers, largest), spectra)
