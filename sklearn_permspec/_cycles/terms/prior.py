"""The prior over periods: which a record could hold, and how likely each is.

Calendar periods are few and whole numbers not many more, so they get most of alpha, as
in a weighted Bonferroni test. The same probabilities decide which period is reported,
which is why 12 beats 11.97.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._calendar.timestamps import (
    CALENDAR_DAYS,
    MAX_HARMONICS,
    RULES,
    Calendar,
    Timestamps,
    turns_at,
)
from ..._utils.numerics import Array
from ..._utils.series import MIN_REPEATS, PeriodRange, Sampling
from .phase import StochasticPhase

# Budgets of alpha: for the customary periods, and then of the rest for whole numbers.
_SHARE = 0.5
_CALENDAR_SHARE = 0.75  # Dates name the periods that custom can only guess.
# Without dates, the calendar's periods in the steps at which data are usually kept.
_CUSTOMARY: dict[float, tuple[str, float]] = {
    4: ("year", 4),
    12: ("year", 4),
    7: ("week", 3),
    24: ("day", 2),
    365.25 / 7: ("year", 1),
    365.25: ("year", 1),
    24 * 365.25: ("year", 0.5),
    **dict.fromkeys((48, 96, 144, 288, 1440), ("day", 0.3)),
    **dict.fromkeys((168, 336, 672, 1008, 2016, 10080), ("week", 0.3)),
}
_COMMON = 1  # A fact: the customs of more weight than this are 4, 7, 12 and 24.
_MAX_HARMONICS = 2**13  # A budget: of one shape.
_LOW_HARMONICS = 8  # A fact: weekends put a week's power on both sides of the seventh.
# A fact: 52.18 weeks, as people write the year, is within this share of it.
_SAME = 2e-4
_YEARS_TO_FOLLOW = 1.1  # A bound: a part of the year must have come round again.
# Tuned, in turns over the record: two lines that part by less keep in step.
IN_STEP = 0.25
NEAR = 0.01  # A convention: two estimates within this share are of one period.


@dataclass(frozen=True)
class Candidate:
    """A period, and how rows are placed in it.

    Attributes
    ----------
    probability : its prior probability; for a free period, per unit of frequency.
    name : the calendar period that it is, or would be in customary steps.
    is_free : whether the period is an estimate, to be refined.
    n_harmonics : how many its shape needs, if that is known.
    beat : a longer period with which its shape varies, as a day's does with the year.
    width : the length of its one dip or spike, if it is known to be nothing else.
    phase_model : its own, if it wanders. The period is then the mean.
    edges, shifts : the times that divide its episodes, and the turns to add in each;
        NaN where it is off.
    """

    period: float
    probability: float
    name: str | None = None
    rule: str = "elapsed"
    is_free: bool = False
    n_harmonics: int | None = None
    beat: float | None = None
    width: float | None = None
    phase_model: StochasticPhase | None = None
    edges: tuple[float, ...] = ()
    shifts: tuple[float, ...] = (0.0,)

    def turns_at(self, timestamps: Timestamps) -> Array:
        """Return each row's place in the cycle."""
        if self.phase_model:
            return self.phase_model.turns_at(timestamps.times)
        turns = turns_at(timestamps, self.rule, self.period)
        return (
            turns + np.nan_to_num(self.shifts_at(timestamps)) if self.edges else turns
        )

    def shifts_at(self, timestamps: Timestamps) -> Array:
        """Return the shift of each row's episode."""
        return np.take(self.shifts, np.searchsorted(self.edges, timestamps.times))


class PeriodPrior:
    """The periods to try in one record.

    Attributes
    ----------
    listed : those given, or else those of the calendar or of custom.
    shortest, longest : the bounds on any period that is tested or reported.
    finest : the bound on one that is only fitted, lest its multiples be reported.
    is_open : whether other periods are searched too.
    is_even : whether the rows keep one step, and no cycle fits in the usual gap.
    untested : the calendar cycles that the record shows once, but not twice.
    """

    def __init__(
        self,
        sampling: Sampling,
        calendar: Calendar | None,
        period_range: PeriodRange,
        periods: tuple[float, ...] | None,
    ) -> None:
        self.sampling = sampling
        self.has_wholes = sampling.grid_index is not None
        self.step = 1.0 if sampling.grid_index is None else sampling.step
        self.is_open = periods is None
        self.counts_months = calendar is not None and calendar.counts_months
        self._is_dated = calendar is not None
        lowest, highest = sampling.band(period_range)
        if periods is not None and sampling.grid_index is None:
            highest = max(highest, sampling.duration / min(periods))
        self.shortest = sampling.duration / highest
        self.longest = sampling.duration / max(lowest, MIN_REPEATS)
        self.highest_cycles = max(highest, sampling.default_highest)
        self.finest = sampling.duration / self.highest_cycles
        gap = float(np.median(np.diff(sampling.offsets)))
        self.is_even = sampling.is_even and highest * gap <= 1

        named = self._customary() if calendar is None else self._of_calendar(calendar)
        share = _CALENDAR_SHARE if calendar else _SHARE
        if periods is not None:
            named, share = [_given(period, named) for period in periods], 1.0
        longest_seen_once = sampling.duration / max(lowest, 1)
        self.untested = [
            c.name
            for c in named
            if calendar
            and c.name
            and sampling.duration / MIN_REPEATS < c.period * (1 - 1e-9)
            and c.period * (1 - 1e-3) <= longest_seen_once  # 365 days are a year.
        ]
        named = [candidate for candidate in named if self.holds(candidate.period)]
        total = sum(candidate.probability for candidate in named)
        self.listed = [
            replace(c, probability=share * c.probability / total) for c in named
        ]
        self._listed_by_steps = {
            round(c.period / self.step): c
            for c in self.listed
            if abs((c.period / self.step + 0.5) % 1 - 0.5) < 1e-9
        }
        self._rest = 1 - share if named else 1.0

    def _customary(self) -> list[Candidate]:
        if not self.has_wholes:
            return []
        return [
            Candidate(steps * self.step, weight, name)
            for steps, (name, weight) in _CUSTOMARY.items()
        ]

    def _of_calendar(self, calendar: Calendar) -> list[Candidate]:
        periods = dict(calendar.periods)
        # At half hours, the hour is no more than a harmonic of the day.
        two_steps = self.duration / self.sampling.typical_nyquist
        if periods["hour"] <= two_steps * (1 + NEAR / 2):
            del periods["hour"]
        return [Candidate(period, 1, name) for name, period in periods.items()]

    @property
    def is_possible(self) -> bool:
        """Whether there is any period to test."""
        return bool(self.listed) or (self.is_open and self.shortest < self.longest)

    @property
    def duration(self) -> float:
        """The length of the record. Its inverse is the width of a Fourier bin."""
        return self.sampling.duration

    def drift(self, period: float, other: float) -> float:
        """Return the turns by which two periods part over the record."""
        return abs(1 / period - 1 / other) * self.duration

    def holds(self, period: float) -> bool:
        """Tell whether a period is within the bounds."""
        return self.shortest * (1 - 1e-9) <= period <= self.longest * (1 + 1e-9)

    def n_harmonics(self, candidate: Candidate) -> int:
        """Return how many harmonics the times can show."""
        cycles = self.duration / candidate.period
        most = MAX_HARMONICS.get(candidate.name or "", _MAX_HARMONICS)
        most = min(most, math.ceil(len(self.sampling) / 4))
        wanted = candidate.n_harmonics or int(self.highest_cycles / cycles + 1e-6)
        if candidate.phase_model:  # Its phases fall between the steps.
            wanted *= 2
        elif self.sampling.grid_index is None:  # No alias folds them back.
            wanted = max(wanted, _LOW_HARMONICS)
        elif not (self.is_even and candidate.is_free):  # See `sharpened`.
            wanted = min(wanted, int(self.highest_cycles / cycles + 1e-6))
        return max(min(wanted, most), 1)

    def whole(self, steps: int) -> Candidate:
        """Return a whole number of steps. Each octave has about the same weight."""
        if steps in self._listed_by_steps:
            return self._listed_by_steps[steps]
        octaves = 1 + math.log(self.longest / max(self.shortest, self.step) + 1)
        weight = self._rest * _SHARE / (steps * octaves)
        return Candidate(steps * self.step, weight)

    def free(self, period: float) -> Candidate:
        """Return a period that is only an estimate."""
        return Candidate(period, float(self.free_density(period)), is_free=True)

    def free_density(self, periods: Array | float) -> Array:
        """Return the weight in a unit of frequency.

        Half is even in frequency. Half is even in octaves, since nature has no usual
        period: otherwise, the more rows a turn had, the less would it be believed.
        """
        width = max(1 / self.shortest - 1 / self.longest, 1 / self.duration)
        by_octave = periods / np.log1p(width * self.longest)
        return np.asarray(self._rest * (1 - _SHARE) * (1 / width + by_octave) / 2)

    def listed_near(self, period: float) -> list[Candidate]:
        """Return the listed periods within a Fourier bin."""
        reach = 1 / self.duration
        return [c for c in self.listed if abs(1 / c.period - 1 / period) < reach]

    def exact_near(self, period: float) -> list[Candidate]:
        """Return the listed periods within a Fourier bin, and a whole one."""
        reach, near = 1 / self.duration, self.listed_near(period)
        if not self.has_wholes:
            return near
        whole = self.whole(max(round(period / self.step), 1))
        is_new = not any(is_same(whole.period, c.period) for c in near)
        is_possible = self.finest * (1 - 1e-9) <= whole.period <= self.longest
        if is_new and is_possible and abs(1 / whole.period - 1 / period) < reach / 2:
            near.append(whole)
        return near

    def listed_above(self, candidate: Candidate) -> list[Candidate]:
        """Return the listed periods of which a nameless one may be a low harmonic."""
        if candidate.name or not self.is_open:
            return []
        multiples = np.arange(2, _LOW_HARMONICS + 1)
        reach = IN_STEP / self.duration
        return [
            c
            for c in self.listed
            if np.abs(multiples / c.period - 1 / candidate.period).min() < reach
        ]

    def year_around(self, candidate: Candidate) -> float | None:
        """Return the year's length, if the record can show a shape that follows it."""
        if candidate.name not in ("day", "week"):
            return candidate.beat
        year = candidate.period * CALENDAR_DAYS["year"] / CALENDAR_DAYS[candidate.name]
        return year if self.duration > _YEARS_TO_FOLLOW * year else None

    def listed_beside(self, candidate: Candidate) -> list[Candidate]:
        """Return the listed periods that put a line here if they follow the year."""
        if candidate.name or not self.is_open:
            return []
        return [
            c
            for c in self.listed
            if (year := self.year_around(c))
            and (multiple := round(c.period / candidate.period))
            and abs(multiple / c.period - 1 / candidate.period) * year < _LOW_HARMONICS
        ]

    def variants(self, candidate: Candidate) -> list[Candidate]:
        """Return each way in which a period may follow the calendar."""
        if candidate.name is None or not self._is_dated or self.counts_months:
            return [candidate]
        return [replace(candidate, rule=rule) for rule in RULES[candidate.name]]

    def is_likely(self, candidate: Candidate) -> bool:
        """Tell whether a period is the calendar's, or a common custom such as 12."""
        steps = min(_CUSTOMARY, key=lambda s: abs(s - candidate.period / self.step))
        return bool(candidate.name) and (
            self._is_dated or _CUSTOMARY[steps][1] > _COMMON
        )

    def calendar_name(self, candidate: Candidate) -> str | None:
        """Return the name to report, which takes dates to be sure of."""
        return candidate.name if self._is_dated else None


def is_same(period: float, other: float) -> bool:
    """Tell whether two periods differ by rounding alone."""
    return bool(np.abs(period / other - 1) < _SAME)


def _given(period: float, named: list[Candidate]) -> Candidate:
    name = next((c.name for c in named if is_same(c.period, period)), None)
    return Candidate(period, 1, name)
