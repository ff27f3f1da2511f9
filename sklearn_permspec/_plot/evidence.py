"""The panel of evidence: each cycle found, beside the best of what was left."""

from typing import Any

import numpy as np

from .._input.axis.units import describe_period
from .drawing import LEGEND_ABOVE, label_spectrum_axis

_LINEAR = 10  # Scores above this are drawn on a logarithmic scale.


def draw_evidence(
    ax: Any, tests: list[dict[str, Any]], periods: list[float], unit: str | None
) -> None:
    """Draw the last test's scores, and the score with which each cycle was found."""
    tests = [test for test in tests if len(test["periods"])]
    if not tests:
        ax.set_axis_off()
        ax.text(0.5, 0.5, "There was nothing to test.", ha="center")
        return
    last, heights = tests[-1], [_score_when_found(tests, period) for period in periods]
    style = {"marker": "o", "ls": ""} if len(last["periods"]) < 10 else {"lw": 0.9}
    label = "Other periods, once those are out" if periods else "Each period"
    lowest = min(np.quantile(last["scores"], 0.1), -2.0)  # So that the noise shows.
    scores = np.maximum(last["scores"], lowest)
    ax.plot(last["periods"], scores, color="0.55", label=label, **style)
    top = max([1.0, scores.max(), *heights])
    if np.isfinite(last["threshold"]):
        ax.axhline(last["threshold"], color="0.2", ls="--", lw=1, label="Needed")
        top = max(top, last["threshold"])
    if periods:
        ax.vlines(periods, lowest, heights, color="C1", lw=2)
        ax.plot(periods, heights, "o", color="C1", label="Found")
    label_spectrum_axis(ax, "period", unit, is_named=True)
    middle = np.sqrt(np.prod(ax.get_xlim()))
    for period, height in zip(periods, heights, strict=True):
        side = 1 if period < middle else -1
        ax.annotate(
            describe_period(period, unit),
            (period, height),
            (6 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
        )
    if top > 3 * _LINEAR:
        ax.set_yscale("symlog", linthresh=_LINEAR)
        ticks = [0, *10 ** np.arange(1, np.log10(2 * top))]
        ax.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    ax.set(ylim=(lowest, top * (2 if top > 3 * _LINEAR else 1.25)), ylabel="Score")
    ax.set_title("Evidence for a cycle", loc="left", fontsize="medium")
    ax.legend(**LEGEND_ABOVE | {"ncols": 3})


def _score_when_found(tests: list[dict[str, Any]], period: float) -> float:
    """Return the best score in the last test before a period was taken out."""
    before = [t for t in tests if not np.any(np.abs(t["removed"] / period - 1) < 0.002)]
    return float((before or tests)[-1]["scores"].max())
