"""The panel of evidence: each cycle found, beside the best of what was left."""

from typing import Any

import numpy as np

from .._input.axis.units import describe_period
from .drawing import LEGEND_ABOVE, label_spectrum_axis

_LINEAR = 10  # Scores above this are drawn on a logarithmic scale.
_RISES = 0.12 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])  # Lines, in the axes' height.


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
    label = "After removing the cycles found" if periods else "Each period tested"
    lowest = min(np.quantile(last["scores"], 0.1), -2.0)  # So that the noise shows.
    scores = np.maximum(last["scores"], lowest)
    ax.plot(last["periods"], scores, color="0.55", label=label, **style)
    top = max([1.0, scores.max(), *heights])
    if np.isfinite(last["threshold"]):
        ax.axhline(
            last["threshold"], color="0.2", ls="--", lw=1, label="Threshold at alpha"
        )
        top = max(top, last["threshold"])
    if periods:
        ax.vlines(periods, lowest, heights, color="C1", lw=2)
        ax.plot(periods, heights, "o", color="C1", label="Cycle found")
    label_spectrum_axis(ax, "period", unit, is_named=True)
    if top > 3 * _LINEAR:
        ax.set_yscale("symlog", linthresh=_LINEAR)
        ticks = [0, *10 ** np.arange(1, np.log10(2 * top))]
        ax.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    ax.set(
        ylim=(lowest, top * (2 if top > 3 * _LINEAR else 1.25)),
        ylabel="Evidence (about -ln p)",
    )
    _name_points(ax, periods, heights, unit)
    ax.set_title("Evidence for a cycle", loc="left", fontsize="medium")
    ax.legend(**LEGEND_ABOVE | {"ncols": 3})


def _name_points(
    ax: Any, periods: list[float], heights: list[float], unit: str | None
) -> None:
    """Write each period beside its point, where it covers no other point or name."""
    ax.get_xlim()  # Which settles the limits.
    to_axes = ax.transScale + ax.transLimits
    points = to_axes.transform(np.column_stack([periods, heights]))
    taken = [(x - 0.008, x + 0.008, y) for x, y in points]
    for period, height, (x, y) in zip(periods, heights, points, strict=True):
        text = describe_period(period, unit)
        width = 0.0105 * len(text)  # Of the axes, roughly.
        sides = (0.012, -0.012 - width)[:: 1 if x < 0.5 else -1]
        places = [(x + side, y + rise) for rise in _RISES for side in sides]
        left, level = next(
            (
                (start, at)
                for start, at in places
                if min(start, 1 - start - width, at - 0.04, 0.96 - at) >= 0
                and not any(
                    start < high and low < start + width and abs(at - other) < 0.11
                    for low, high, other in taken
                )
            ),
            places[0],
        )
        taken.append((left, left + width, level))
        end, align = (left, "left") if left > x else (left + width, "right")
        arrow = {"arrowstyle": "-", "lw": 0.5, "color": "0.4"} if level != y else None
        ax.annotate(
            text,
            (period, height),
            (end, level),
            textcoords="axes fraction",
            ha=align,
            va="center",
            arrowprops=arrow,
        )


def _score_when_found(tests: list[dict[str, Any]], period: float) -> float:
    """Return the best score in the last test before a period was taken out."""
    before = [t for t in tests if not np.any(np.abs(t["removed"] / period - 1) < 0.002)]
    test = (before or tests)[-1]
    # A wandering cycle was seen by the comb, and is drawn where it is just enough.
    return float(max(test["scores"].max(), np.nan_to_num(test["threshold"], posinf=0)))
