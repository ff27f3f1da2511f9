"""A result in a person's words."""

from typing import Any

import numpy as np

from .._input.axis.units import describe_period, describe_time


class Summary(dict[str, list[str]]):
    """Columns of text, ready for ``pandas.DataFrame``, that print as a table."""

    def __repr__(self) -> str:
        columns = [[name, *cells] for name, cells in self.items()]
        padded = [[c.ljust(max(map(len, cells))) for c in cells] for cells in columns]
        return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def summary_of(result: Any) -> Summary:
    """List a `CycleResult`'s cycles, effects, breaks and what could not be tested."""
    rows = [
        (
            "cycle",
            describe_period(period, result.time_unit),
            _pvalue(result, result.pvalues[k]).removeprefix("p ").removeprefix("= "),
            _range(result, result.components.get(result.calendars[k] or f"{period:g}")),
            "; ".join([f"strength {result.strengths[k]:.2f}", *_remarks(result, k)]),
        )
        for k, period in enumerate(result.periods)
    ]
    effects = result.effects
    for kind, pvalue in dict(
        zip(effects["kind"], effects["pvalue"], strict=True)
    ).items():
        own = np.flatnonzero(effects["kind"] == kind)
        sizes = effects["size"][own] - (result.model == "multiplicative")
        largest = effects["name"][own[np.argmax(np.abs(sizes))]]
        rows.append(
            (
                "effect",
                kind,
                _pvalue(result, pvalue).removeprefix("p ").removeprefix("= "),
                _range(result, result.components[kind]),
                f"largest: {largest}" * (len(own) > 1),
            )
        )
    for start, end, size in zip(*result.breaks.values(), strict=True):
        when = describe_time(start)
        name = f"from {when}" if end != end else f"{when} to {describe_time(end)}"
        what = "level shift" if end != end else "abnormal stretch"
        rows.append(("break", name, "", _size(result, size), what))
    rows += [
        ("untested", f"1 {name}", "", "", "not seen twice") for name in result.untested
    ]
    rows = rows or [("none", "no cycle", f"{result.last_pvalue:.2g}", "", "")]
    heads = ("found", "name", "p-value", "size", "notes")
    return Summary(zip(heads, map(list, zip(*rows, strict=True)), strict=True))


def text_of(result: Any) -> str:
    """Write a `CycleResult` in one line."""
    parts = [
        ", ".join(
            [
                describe_period(period, result.time_unit),
                _pvalue(result, result.pvalues[k]),
                f"strength {result.strengths[k]:.2f}",
                *_remarks(result, k),
            ]
        )
        for k, period in enumerate(result.periods)
    ] or [f"no cycle, p = {result.last_pvalue:.2g}"]
    kinds = list(dict.fromkeys(result.effects["kind"]))
    n_breaks = len(result.breaks["size"])
    parts += [f"effects: {', '.join(kinds)}"] * bool(kinds)
    parts += [f"{n_breaks} break{'s' * (n_breaks > 1)}"] * bool(n_breaks)
    parts += [result.model] * bool(len(result.periods) or kinds)
    parts += [
        f"the {name} could not be tested, since it is not seen twice"
        for name in result.untested
    ]
    return "; ".join(parts)


def _pvalue(result: Any, pvalue: float) -> str:
    return f"p {'≤' if pvalue <= 1 / (result.n_permutations + 1) else '='} {pvalue:.2g}"


def _remarks(result: Any, k: int) -> list[str]:
    longer, remarks = result.varies_with[k], []
    if np.isfinite(result.coherences[k]):
        remarks.append(f"wanders, coherence {result.coherences[k]:.0f} turns")
    if longer is not None:
        name = (
            f"the {longer}"
            if longer == "year"
            else describe_period(longer, result.time_unit)
        )
        remarks.append(f"varies with {name}")
    if len(result.aliases[k]):
        others = (
            describe_period(period, result.time_unit) for period in result.aliases[k]
        )
        remarks.append(f"aliases: {' or '.join(others)}")
    return remarks


def _size(result: Any, size: float) -> str:
    if result.model == "multiplicative":
        return f"{size - 1:+.1%}"
    return f"{size:+,.0f}" if 100 <= abs(size) < 1e9 else f"{size:+.3g}"


def _range(result: Any, values: Any) -> str:
    if values is None:
        return ""
    return f"{_size(result, values.min())} to {_size(result, values.max())}"
