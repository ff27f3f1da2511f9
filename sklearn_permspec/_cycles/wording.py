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
            _cell(result, result.pvalues[k]),
            _range(result, result.components.get(result.calendars[k] or f"{period:g}")),
            "; ".join(
                [
                    f"strength {result.strengths[k]:.2f}",
                    *_doubt(result, k),
                    *_remarks(result, k),
                ]
            ),
        )
        for k, period in enumerate(result.periods)
    ]
    effects = result.effects
    # Rules and covariates are known by their own names, and the rest by their kind.
    is_named = np.isin(effects["kind"], ["calendar rule", "covariate"])
    for kind in dict.fromkeys(effects["kind"][~is_named]):
        own = np.flatnonzero(effects["kind"] == kind)
        top = own[
            np.argmax(np.abs(effects["size"][own] - (result.model == "multiplicative")))
        ]
        note = f"largest: {effects['name'][top]}, {_size(result, effects['size'][top])}"
        span = _range(result, result.components[kind])
        rows.append(
            (
                "effect",
                kind,
                _cell(result, effects["pvalue"][top]),
                span,
                f"{note} {_error(result, top)}".strip(),
            )
        )
    for k in np.flatnonzero(is_named):
        found = "covariate" if effects["kind"][k] == "covariate" else "effect"
        size = _size(result, effects["size"][k])
        rows.append(
            (
                found,
                effects["name"][k],
                _cell(result, effects["pvalue"][k]),
                size,
                _error(result, k),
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
    if all(row[0] == "covariate" for row in rows):
        rows.insert(0, ("none", "no cycle", f"{result.last_pvalue:.2g}", "", ""))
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
    kinds = [
        kind for kind in dict.fromkeys(result.effects["kind"]) if kind != "covariate"
    ]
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


def _cell(result: Any, pvalue: float) -> str:
    text = "" if np.isnan(pvalue) else _pvalue(result, pvalue)
    return text.removeprefix("p ").removeprefix("= ")


def _error(result: Any, row: int | np.integer[Any]) -> str:
    stderr = result.effects["stderr"][row]
    size = _size(result, stderr + (result.model == "multiplicative"))
    return "" if np.isnan(stderr) else f"± {size[1:]}"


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


def _doubt(result: Any, k: int) -> list[str]:
    share = result.period_stderrs[k] / result.periods[k]
    return [f"period ± {100 * share:.2g}%"] if share > 0 else []


def _size(result: Any, size: float) -> str:
    if result.model == "multiplicative":
        return f"{size - 1:+.1%}"
    return f"{size:+,.0f}" if 100 <= abs(size) < 1e9 else f"{size:+.3g}"


def _range(result: Any, values: Any) -> str:
    if values is None:
        return ""
    return f"{_size(result, values.min())} to {_size(result, values.max())}"
