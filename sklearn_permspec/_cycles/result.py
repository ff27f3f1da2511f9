"""What `find_cycles` returns."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.tables import Summary
from .._plot.cycles import CycleDisplay
from .._utils.numerics import Array
from .._utils.storage import StoredResult
from .summary import Findings, summary_of, text_of


@dataclass(frozen=True, eq=False, repr=False)
class CycleResult(StoredResult):
    """The cycles of one series, strongest first.

    Attributes
    ----------
    periods : ndarray of shape (n_cycles,)
        In the unit of time. That of a calendar cycle is its mean length.
    pvalues : ndarray of shape (n_cycles,)
        The p-value of the test that found each, allowing for the search.
    strengths : ndarray of shape (n_cycles,)
        From 0 to 1: the cycle's variance, as a share of that plus the variance that
        neither the cycles nor a smooth trend explain.
    n_harmonics : ndarray of shape (n_cycles,)
        How many harmonics of each are more signal than noise.
    calendars : list of str or None
        "hour", "day", "week", "month" or "year" for each that follows the calendar.
    model : {"additive", "multiplicative"}
        How the cycles combine with the rest of the series.
    time_unit : str or None
        The unit of time, if the times were dates or durations.
    last_pvalue : float
        That of the test that ended the search.
    n_permutations : int
        The number of shuffles allowed for each test.
    times : ndarray of shape (n_timepoints,)
        Each row's local date, or its time as a number.
    series : ndarray of shape (n_timepoints,)
        The values.
    adjusted : ndarray of shape (n_timepoints,)
        The values with the cycles and effects taken out.
    shapes : list of dict
        One turn of each cycle, as in `IterativeCycleRemover.shapes_`.
    evidence : list of dict
        What each test saw, as in `IterativeCycleRemover.evidence_`.
    varies_with : list of str, float or None
        "year" for each cycle whose shape follows the year. Without dates, that longer
        cycle's period.
    aliases : list of list of float
        At uneven times, each cycle's other periods that fit about as well, best first.
        At even ones, a half or a third whose line is far taller than its own.
    untested : list of str
        The calendar cycles that the record shows once but not twice.
    effects : dict of ndarray
        A row for each effect removed. Its "kind" is "trading days", "leap day",
        "Easter", "business day", "calendar rule" or "holiday". It has a "name", a
        "size" as an offset or a factor, that size's "stderr", and the "pvalue" of its
        kind. A "covariate", which is not removed, has no p-value. Its size is for one
        unit more, or for a level against the commonest.
    breaks : dict of ndarray
        The "start", "end" and "size" of each abnormal stretch, and of each level shift,
        whose end is NaT or NaN. They stay in the adjusted series.
    components : dict of ndarray
        "trend", each cycle by its calendar name or period, each kind of effect, each
        covariate, and "remainder". They add, or multiply, to the series.
    errors : ndarray of shape (n_timepoints,) or None
        The standard errors that were given.
    name : str or None
        The name that the series came with.
    coherences : ndarray of shape (n_cycles,)
        The number of turns over which each keeps its phase; infinite if it is steady.
    period_stderrs : ndarray of shape (n_cycles,)
        The standard error of each period, or mean period; 0 for a calendar cycle.
    turns : list of ndarray
        For each cycle, the time of each turn's peak, in the form of `times`.
    anomaly_scores : ndarray of shape (n_timepoints,)
        How far each value is from what is expected, given the local level: signed, and
        about standard normal on ordinary rows. NaN at gaps.
    episodes : dict of ndarray
        The "period", "start" and "end" of each stretch in which a cycle runs in one
        phase. An ordinary cycle has one row.
    amplitudes : ndarray of shape (n_cycles,)
        Half the range of each latest shape: of its offsets, or of its factors.
    peaks : ndarray of shape (n_cycles,)
        The time within each period at which that shape is highest: since the first row,
        or since midnight, Monday, the 1st or January.
    """

    periods: Array
    pvalues: Array
    strengths: Array
    n_harmonics: Array
    calendars: list[str | None]
    model: str
    time_unit: str | None
    last_pvalue: float
    n_permutations: int
    times: Array
    series: Array
    adjusted: Array
    shapes: list[dict[str, Any]]
    evidence: list[dict[str, Any]]
    varies_with: list[str | float | None]
    aliases: list[list[float]]
    untested: list[str]
    effects: dict[str, Array]
    breaks: dict[str, Array]
    components: dict[str, Array]
    errors: Array | None
    name: str | None
    coherences: Array
    period_stderrs: Array
    turns: list[Array]
    anomaly_scores: Array
    episodes: dict[str, Array]
    amplitudes: Array
    peaks: Array

    def summary(self) -> Summary:
        """List what was found, in a person's units.

        Returns
        -------
        summary : dict of list of str
            It prints as a table, and is ready for ``pandas.DataFrame``.
        """
        return summary_of(self._findings())

    def plot(self, ax: Any = None, *, name: str | None = None) -> CycleDisplay:
        """Draw the series, its cycles, effects and evidence. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            A subplot to divide. By default, a new figure.
        name : str, default=None
            The series' name, for the title. By default, the one that it came with.

        Returns
        -------
        display : CycleDisplay
            Holds the figure and its axes.
        """
        return CycleDisplay(
            times=self.times,
            series=self.series,
            adjusted=self.adjusted,
            shapes=self.shapes,
            evidence=self.evidence,
            model=self.model,
            time_unit=self.time_unit,
            name=self.name if name is None else name,
            components=self.components,
            effects=self.effects,
            breaks=self.breaks,
            errors=self.errors,
            aliases=self.aliases,
            episodes=self.episodes,
        ).plot(ax)

    def __repr__(self) -> str:
        return f"CycleResult({text_of(self._findings())})"

    def _findings(self) -> Findings:
        seen = self.times[~np.isnan(self.series)]
        names = [field.name for field in fields(Findings) if field.name != "span"]
        span = seen.max() - seen.min() if len(seen) else 0
        return Findings(**{name: getattr(self, name) for name in names}, span=span)
