"""What `find_cycles` returns, and the same in a person's words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.tables import Summary, SummaryRow
from .._io.messages import counted, describe_period, describe_time
from .._plot.cycles import WHOLE_RECORD, CycleDisplay
from .._utils.numerics import Array
from .._utils.storage import StoredResult


def summary_of(result: Any) -> Summary:
    """List a `CycleResult`'s cycles, effects, breaks and what could not be tested."""
    rows = [
        *_cycle_rows(result),
        *_episode_rows(result),
        *_effect_rows(result),
        *_break_rows(result),
    ]
    for name in result.untested:
        rows.append(SummaryRow("untested", f"1 {name}", notes="not seen twice"))
    if all(row.found == "covariate" for row in rows):
        rows.insert(0, SummaryRow("none", "no cycle", f"{result.last_pvalue:.2g}"))
    return Summary.from_rows(rows)


def _cycle_rows(result: Any) -> Iterator[SummaryRow]:
    for k, period in enumerate(result.periods):
        notes = [f"strength {result.strengths[k]:.2f}"]
        if result.period_stderrs[k] > 0:
            notes.append(f"period ± {100 * (result.period_stderrs[k] / period):.2g}%")
        yield SummaryRow(
            "cycle",
            describe_period(period, result.time_unit),
            _cell(result, result.pvalues[k]),
            _range(result, result.components.get(result.calendars[k] or f"{period:g}")),
            "; ".join(notes + _remarks(result, k)),
        )


def _episode_rows(result: Any) -> Iterator[SummaryRow]:
    for period, start, end in zip(*result.episodes.values(), strict=True):
        if is_divided(result, period):
            cycle = describe_period(period, result.time_unit)
            yield SummaryRow("episode", _span(start, end), notes=f"of {cycle}")


def _effect_rows(result: Any) -> Iterator[SummaryRow]:
    """Yield a row for each kind, but for each rule and covariate by its own name."""
    kinds, names, sizes, pvalues = (
        result.effects[key] for key in ("kind", "name", "size", "pvalue")
    )
    is_named = np.isin(kinds, ["calendar rule", "covariate"])
    for kind in dict.fromkeys(kinds[~is_named]):
        own = np.flatnonzero(kinds == kind)
        top = int(own[np.argmax(np.abs(sizes[own] - _no_effect(result)))])
        note = f"largest: {names[top]}, {_size(result, sizes[top])}"
        yield SummaryRow(
            "effect",
            kind,
            _cell(result, pvalues[top]),
            _range(result, result.components[kind]),
            f"{note} {_error(result, top)}".strip(),
        )
    for k in np.flatnonzero(is_named).tolist():
        yield SummaryRow(
            "covariate" if kinds[k] == "covariate" else "effect",
            names[k],
            _cell(result, pvalues[k]),
            _size(result, sizes[k]),
            _error(result, k),
        )


def _break_rows(result: Any) -> Iterator[SummaryRow]:
    for start, end, size in zip(*result.breaks.values(), strict=True):
        if np.isnan(end):
            name, what = f"from {describe_time(start)}", "level shift"
        else:
            name, what = _span(start, end), "abnormal stretch"
        yield SummaryRow("break", name, size=_size(result, size), notes=what)


def text_of(result: Any) -> str:
    """Write a `CycleResult` in one line."""
    parts = []
    for k, period in enumerate(result.periods):
        facts = [
            describe_period(period, result.time_unit),
            _pvalue(result, result.pvalues[k]),
            f"strength {result.strengths[k]:.2f}",
        ]
        parts.append(", ".join(facts + _remarks(result, k)))
    if not parts:
        parts.append(f"no cycle, p = {result.last_pvalue:.2g}")
    kinds = [k for k in dict.fromkeys(result.effects["kind"]) if k != "covariate"]
    if kinds:
        parts.append(f"effects: {', '.join(kinds)}")
    if len(result.breaks["size"]):
        parts.append(counted(len(result.breaks["size"]), "break"))
    if len(result.periods) or kinds:
        parts.append(result.model)
    for name in result.untested:
        parts.append(f"the {name} could not be tested, since it is not seen twice")
    return "; ".join(parts)


def _pvalue(result: Any, pvalue: float) -> str:
    is_least = pvalue <= 1 / (result.n_permutations + 1)
    return f"p ≤ {pvalue:.2g}" if is_least else f"p = {pvalue:.2g}"


def _cell(result: Any, pvalue: float) -> str:
    text = "" if np.isnan(pvalue) else _pvalue(result, pvalue)
    return text.removeprefix("p ").removeprefix("= ")


def _error(result: Any, row: int) -> str:
    stderr = result.effects["stderr"][row]
    if np.isnan(stderr):
        return ""
    return "± " + _size(result, _no_effect(result) + stderr).removeprefix("+")


def _remarks(result: Any, k: int) -> list[str]:
    period, longer, remarks = result.periods[k], result.varies_with[k], []
    if np.isfinite(result.coherences[k]):
        remarks.append(f"wanders, coherence {result.coherences[k]:.0f} turns")
    if is_divided(result, period):
        count = result.episodes["period"].tolist().count(period)
        remarks.append(counted(count, "episode"))
    if longer == "year":
        remarks.append("varies with the year")
    elif longer is not None:
        remarks.append(f"varies with {describe_period(longer, result.time_unit)}")
    if len(result.aliases[k]):
        others = [
            describe_period(alias, result.time_unit) for alias in result.aliases[k]
        ]
        remarks.append(f"aliases: {' or '.join(others)}")
    return remarks


def is_divided(result: Any, period: float) -> bool:
    """Tell whether a cycle starts, stops or jumps within the rows seen."""
    seen, episodes = result.times[~np.isnan(result.series)], result.episodes
    own = episodes["period"] == period
    span = (episodes["end"][own] - episodes["start"][own]).max()
    return bool(own.sum() > 1 or span < WHOLE_RECORD * (seen.max() - seen.min()))


def _span(start: Any, end: Any) -> str:
    return f"{describe_time(start)} to {describe_time(end)}"


def _no_effect(result: Any) -> float:
    """Return the size that changes nothing: a factor of 1, or an offset of 0."""
    return 1.0 if result.model == "multiplicative" else 0.0


def _size(result: Any, size: float) -> str:
    if result.model == "multiplicative":
        return f"{size - 1:+.1%}"
    return f"{size:+,.0f}" if 100 <= abs(size) < 1e9 else f"{size:+.3g}"


def _range(result: Any, values: Any) -> str:
    if values is None:
        return ""
    return f"{_size(result, values.min())} to {_size(result, values.max())}"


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
        return summary_of(self)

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
        return f"CycleResult({text_of(self)})"
