"""What `find_cycles` returns."""

from dataclasses import dataclass
from typing import Any

from .._input.axis.units import describe_period
from .._numerics.arrays import Array
from .._plot.cycles import CycleDisplay


@dataclass(frozen=True, eq=False, repr=False)
class CycleResult:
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
        "day", "week", "month" or "year" for each that follows the calendar.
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
        The values with the cycles taken out.
    shapes : list of dict
        One turn of each cycle, as in `IterativeCycleRemover.shapes_`.
    evidence : list of dict
        What each test saw, as in `IterativeCycleRemover.evidence_`.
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

    def plot(self, ax: Any = None, *, name: str | None = None) -> CycleDisplay:
        """Draw the series, its cycles and the evidence. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            A subplot to divide. By default, a new figure.
        name : str, default=None
            The series' name, for the title.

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
            name=name,
        ).plot(ax)

    def __repr__(self) -> str:
        if not len(self.periods):
            return f"CycleResult(no cycle, p = {self.last_pvalue:.2g})"
        lines = []
        cycles = zip(self.periods, self.pvalues, self.strengths, strict=True)
        for period, pvalue, strength in cycles:
            relation = "≤" if pvalue <= 1 / (self.n_permutations + 1) else "="
            lines.append(
                f"{describe_period(period, self.time_unit)}, p {relation} "
                f"{pvalue:.2g}, strength {strength:.2f}"
            )
        return f"CycleResult({'; '.join(lines)}; {self.model})"
