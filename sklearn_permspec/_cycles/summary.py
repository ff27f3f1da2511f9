"""What was found in one series, in a person's words: as a table, and in one line."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.tables import (
    ColumnTable,
    Summary,
    SummaryRow,
    pvalue_cell,
    range_cell,
    size_cell,
)
from .._io.messages import counted, describe_period, describe_time
from .._plot.cycles import WHOLE_RECORD
from .._utils.numerics import Array


@dataclass(frozen=True)
class Findings:
    """The fields of a `CycleResult` that are put into words.

    Attributes
    ----------
    components : for each cycle and kind of effect, values that show its range.
    span : the time from the first row to the last.
    """

    periods: Array
    pvalues: Array
    strengths: Array
    period_stderrs: Array
    coherences: Array
    calendars: list[str | None]
    varies_with: list[str | float | None]
    aliases: list[list[float]]
    effects: ColumnTable
    breaks: ColumnTable
    episodes: ColumnTable
    components: dict[str, Array]
    untested: list[str]
    model: str
    last_pvalue: float
    n_permutations: int
    time_unit: str | None
    span: Any


def summary_of(found: Findings) -> Summary:
    """List the cycles, effects, breaks and what could not be tested."""
    rows = [
        *_cycle_rows(found),
        *_episode_rows(found),
        *_effect_rows(found),
        *_break_rows(found),
    ]
    for name in found.untested:
        rows.append(SummaryRow("untested", f"1 {name}", notes="not seen twice"))
    if all(row.found == "covariate" for row in rows):
        rows.insert(0, SummaryRow("none", "no cycle", f"{found.last_pvalue:.2g}"))
    return Summary.from_rows(rows)


def _cycle_rows(found: Findings) -> Iterator[SummaryRow]:
    for k, period in enumerate(found.periods):
        notes = [f"strength {found.strengths[k]:.2f}"]
        if found.period_stderrs[k] > 0:
            notes.append(f"period ± {100 * (found.period_stderrs[k] / period):.2g}%")
        yield SummaryRow(
            "cycle",
            describe_period(period, found.time_unit),
            _cell(found, found.pvalues[k]),
            _range(found, found.components.get(found.calendars[k] or f"{period:g}")),
            "; ".join(notes + _remarks(found, k)),
        )


def _episode_rows(found: Findings) -> Iterator[SummaryRow]:
    for period, start, end in zip(*found.episodes.values(), strict=True):
        if _is_divided(found, period):
            cycle = describe_period(period, found.time_unit)
            yield SummaryRow("episode", _span(start, end), notes=f"of {cycle}")


def _effect_rows(found: Findings) -> Iterator[SummaryRow]:
    """Yield a row for each kind, but for each rule and covariate by its own name."""
    kinds, names, sizes, pvalues = (
        found.effects[key] for key in ("kind", "name", "size", "pvalue")
    )
    is_named = np.isin(kinds, ["calendar rule", "covariate"])
    for kind in dict.fromkeys(kinds[~is_named]):
        own = np.flatnonzero(kinds == kind)
        top = int(own[np.argmax(np.abs(sizes[own] - _no_effect(found)))])
        note = f"largest: {names[top]}, {_size(found, sizes[top])}"
        yield SummaryRow(
            "effect",
            kind,
            _cell(found, pvalues[top]),
            _range(found, found.components[kind]),
            f"{note} {_error(found, top)}".strip(),
        )
    for k in np.flatnonzero(is_named).tolist():
        yield SummaryRow(
            "covariate" if kinds[k] == "covariate" else "effect",
            names[k],
            _cell(found, pvalues[k]),
            _size(found, sizes[k]),
            _error(found, k),
        )


def _break_rows(found: Findings) -> Iterator[SummaryRow]:
    for start, end, size in zip(*found.breaks.values(), strict=True):
        if np.isnan(end):
            name, what = f"from {describe_time(start)}", "level shift"
        else:
            name, what = _span(start, end), "abnormal stretch"
        yield SummaryRow("break", name, size=_size(found, size), notes=what)


def text_of(found: Findings) -> str:
    """Write the findings in one line."""
    parts = []
    for k, period in enumerate(found.periods):
        facts = [
            describe_period(period, found.time_unit),
            _pvalue(found, found.pvalues[k]),
            f"strength {found.strengths[k]:.2f}",
        ]
        parts.append(", ".join(facts + _remarks(found, k)))
    if not parts:
        parts.append(f"no cycle, p = {found.last_pvalue:.2g}")
    kinds = [k for k in dict.fromkeys(found.effects["kind"]) if k != "covariate"]
    if kinds:
        parts.append(f"effects: {', '.join(kinds)}")
    if len(found.breaks["size"]):
        parts.append(counted(len(found.breaks["size"]), "break"))
    if len(found.periods) or kinds:
        parts.append(found.model)
    for name in found.untested:
        parts.append(f"the {name} could not be tested, since it is not seen twice")
    return "; ".join(parts)


def _pvalue(found: Findings, pvalue: float) -> str:
    cell = _cell(found, pvalue)
    return f"p {cell}" if cell.startswith("≤") else f"p = {cell}"


def _cell(found: Findings, pvalue: float) -> str:
    return pvalue_cell(pvalue, found.n_permutations)


def _error(found: Findings, row: int) -> str:
    stderr = found.effects["stderr"][row]
    if np.isnan(stderr):
        return ""
    return "± " + _size(found, _no_effect(found) + stderr).removeprefix("+")


def _remarks(found: Findings, k: int) -> list[str]:
    period, longer, remarks = found.periods[k], found.varies_with[k], []
    if np.isfinite(found.coherences[k]):
        remarks.append(f"wanders, coherence {found.coherences[k]:.0f} turns")
    if _is_divided(found, period):
        count = found.episodes["period"].tolist().count(period)
        remarks.append(counted(count, "episode"))
    if longer == "year":
        remarks.append("varies with the year")
    elif longer is not None:
        remarks.append(f"varies with {describe_period(float(longer), found.time_unit)}")
    if len(found.aliases[k]):
        others = [describe_period(alias, found.time_unit) for alias in found.aliases[k]]
        remarks.append(f"aliases: {' or '.join(others)}")
    return remarks


def _is_divided(found: Findings, period: float) -> bool:
    """Tell whether a cycle starts, stops or jumps within the rows seen."""
    episodes = found.episodes
    own = episodes["period"] == period
    span = (episodes["end"][own] - episodes["start"][own]).max()
    return bool(own.sum() > 1 or span < WHOLE_RECORD * found.span)


def _span(start: Any, end: Any) -> str:
    return f"{describe_time(start)} to {describe_time(end)}"


def _no_effect(found: Findings) -> float:
    """Return the size that changes nothing: a factor of 1, or an offset of 0."""
    return 1.0 if found.model == "multiplicative" else 0.0


def _size(found: Findings, size: float) -> str:
    return size_cell(size, is_factor=found.model == "multiplicative")


def _range(found: Findings, values: Array | None) -> str:
    if values is None:
        return ""
    is_factor = found.model == "multiplicative"
    return range_cell(values.min(), values.max(), is_factor=is_factor)
