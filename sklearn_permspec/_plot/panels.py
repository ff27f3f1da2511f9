"""The panels of the cycle figure: a shape, an effect, and the evidence."""

from itertools import product
from typing import Any

import numpy as np

from .._io.messages import describe_period, in_natural_unit
from .._utils.numerics import Array
from .drawing import LEGEND_ABOVE, label_spectrum_axis, shortened, with_breaks

MONTHS = (
    *("Jan", "Feb", "Mar", "Apr", "May", "Jun"),
    *("Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
)
# For each calendar cycle: the axis' label, the ticks' phases, and their labels.
_CALENDAR_AXES = {
    "hour": (
        "Minute of the hour",
        np.arange(7) / 6,
        [f"{m}" for m in range(0, 61, 10)],
    ),
    "day": (
        "Hour of the day",
        np.arange(0, 25, 3) / 24,
        [f"{h}" for h in range(0, 25, 3)],
    ),
    "week": (
        "Day of the week",
        np.arange(7) / 7,
        ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
    ),
    "month": (
        "Day of the month",
        np.array([0, 4, 9, 14, 19, 24, 30]) / 31,
        ("1", "5", "10", "15", "20", "25", "last"),
    ),
    "year": ("Month", np.arange(12) / 12, MONTHS),
}
_MAX_MARKERS = 40
_SHOWN_MONTHS = {0: "C0", 3: "C2", 6: "C3", 9: "C1"}
_MAX_BARS = 12
_EFFECT_TITLES = {
    "trading days": "Trading days: one more of each weekday",
    "leap day": "Leap day",
    "business day": "Business days of the month",
    "holiday": "Holidays",
    "calendar rule": "Calendar rules",
    "covariate": "Covariates, not removed: for one unit more",
}

_STDERRS_IN_BAR = 1.96  # A fact: for 95% of normal errors.
_SAME_PERIOD = 0.002  # A bound, as a share: a refit moves a period by less.
_LINEAR = 10  # Where some are far higher, scores above this are on a logarithmic scale.
# Rough sizes for naming points, as shares of the axes: a point's radius, the space
# beside it, a character's width, a line's height, and the margin above and below.
_RADIUS, _SPACE, _CHARACTER, _LINE, _MARGIN = 0.008, 0.012, 0.0105, 0.11, 0.04
_RISES = 0.12 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])  # The lines to try, in turn.


def draw_shape(
    ax: Any, shape: dict[str, Any], unit: str | None, *, is_factor: bool
) -> None:
    """Draw one turn: in four months if it follows the year, or else early and late."""
    phases = shape["phases"]
    if shape["calendar"]:
        label, ticks, texts = _CALENDAR_AXES[shape["calendar"]]
        ax.set_xticks(ticks, texts, fontsize="small")
        ax.set_xlabel(label)
        ax.grid(axis="x", color="0.9")
    else:
        length, units = in_natural_unit(shape["period"], unit)
        phases = phases * length
        ax.set_xlabel(f"Place in the cycle ({units} from the first row)")
    curves = [
        ("At the end", "C1", shape["latest"]),
        ("At the start", "0.65", shape["first"]),
    ]
    if "by_month" in shape:
        # Without dates, months can only be counted from the first row.
        names = [
            m if shape["calendar"] else f"Month {k + 1}" for k, m in enumerate(MONTHS)
        ]
        curves = [
            (names[k], color, shape["by_month"][k])
            for k, color in _SHOWN_MONTHS.items()
        ]
    elif np.array_equal(shape["first"], shape["latest"]):
        del curves[1]
    _label_sizes(ax.yaxis, is_factor=is_factor)
    ax.axhline(1.0 if is_factor else 0.0, color="0.3", lw=0.6)
    if "by_month" not in shape:
        places, lower = with_breaks(phases, shape["lower"])
        upper = with_breaks(phases, shape["upper"])[1]
        ax.fill_between(places, lower, upper, color="C1", alpha=0.25, lw=0)
    marker = "o" if len(phases) <= _MAX_MARKERS else ""
    for place, (label, color, heights) in enumerate(curves):
        points = with_breaks(phases, heights) if len(phases) > 2 else (phases, heights)
        ax.plot(
            *points,
            color=color,
            label=label,
            marker=marker,
            ms=3,
            lw=1.2,
            zorder=9 - place,
        )
    if len(curves) > 1:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
        ax.legend(
            frameon=False,
            fontsize="small",
            ncols=4,
            loc="upper center",
            columnspacing=1,
            borderaxespad=0,
        )


def draw_folded(
    ax: Any,
    turns: Array,
    adjusted: Array,
    curve: Array,
    errors: Array | None,
    *,
    is_factor: bool,
) -> None:
    """Draw the values by their place in the cycle, twice so that no part is cut."""
    rows = np.flatnonzero(~np.isnan(adjusted))
    phases = (turns[rows] - turns[rows].min()) % 1
    rows = np.tile(rows[np.argsort(phases)], 2)
    phases = np.sort(np.append(phases, phases + 1))
    restore = np.multiply if is_factor else np.add
    sizes = None if errors is None else errors[rows]
    label = "Values" if errors is None else "Values and their errors"
    ax.errorbar(
        phases, restore(adjusted, curve)[rows], sizes, fmt=".", color="C0", label=label
    )
    ax.plot(
        phases,
        restore(np.median(adjusted[rows]), curve[rows]),
        color="C1",
        lw=1.2,
        label="Cycle",
    )
    ax.set_xlabel("Place in the cycle (turns; each value is drawn twice)")
    ax.legend(frameon=False, fontsize="small")


def draw_effect(
    ax: Any, kind: str, effects: dict[str, Array], *, is_factor: bool
) -> None:
    """Draw a bar for each name of one kind: the largest, if they are many."""
    rows = np.flatnonzero(effects["kind"] == kind)
    no_effect = 1.0 if is_factor else 0.0
    sizes = effects["size"][rows] - no_effect
    shown = np.argsort(-np.abs(sizes), kind="stable")[:_MAX_BARS]
    shown = shown if kind == "holiday" else np.sort(shown)
    places = np.arange(len(shown))
    ax.barh(places, sizes[shown], height=0.7, left=no_effect, color="C2")
    if np.isfinite(effects["stderr"][rows[shown]]).any():
        reaches = _STDERRS_IN_BAR * effects["stderr"][rows[shown]]
        ax.errorbar(
            sizes[shown] + no_effect, places, xerr=reaches, fmt="none", color="k", lw=1
        )
    names = [shortened(name, 26, 2) for name in effects["name"][rows[shown]]]
    ax.set_yticks(places, names, fontsize="small", parse_math=False, linespacing=0.85)
    middle, reach = (len(shown) - 1) / 2, max(len(shown), 4) / 2
    ax.set_ylim(middle + reach, middle - reach)
    ax.axvline(no_effect, color="0.3", lw=0.6)
    _label_sizes(ax.xaxis, is_factor=is_factor)
    ax.locator_params(axis="x", nbins=4)
    title = _EFFECT_TITLES.get(kind, kind)
    if len(shown) < len(rows):
        title += f": the {len(shown)} largest of {len(rows)}"
    ax.set_title(title, loc="left", fontsize="medium")


def _label_sizes(axis: Any, *, is_factor: bool) -> None:
    axis.set_label_text("Change from the trend")
    if is_factor:
        axis.set_major_formatter(
            lambda factor, _: f"{round(100 * (factor - 1), 6):+g}%".replace("+0%", "0")
        )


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
    is_logarithmic = top > 3 * _LINEAR
    if is_logarithmic:
        ax.set_yscale("symlog", linthresh=_LINEAR)
        ticks = [0, *10 ** np.arange(1, np.log10(2 * top))]
        ax.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    headroom = 2 if is_logarithmic else 1.25
    ax.set(ylim=(lowest, top * headroom), ylabel="Evidence (about -ln p)")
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
    taken = [(x - _RADIUS, x + _RADIUS, y) for x, y in points]
    for period, height, (x, y) in zip(periods, heights, points, strict=True):
        text = describe_period(period, unit)
        width = _CHARACTER * len(text)
        left, level = _free_place(x, y, width, taken)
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


def _free_place(
    x: float, y: float, width: float, taken: list[tuple[float, float, float]]
) -> tuple[float, float]:
    """Return a name's left end and level, clear of each (left, right, level) taken."""
    lefts = [x + _SPACE, x - _SPACE - width]
    if x >= 0.5:  # The side with more room comes first.
        lefts.reverse()
    for level, left in product(y + _RISES, lefts):
        is_inside = 0 <= left <= 1 - width and _MARGIN <= level <= 1 - _MARGIN
        is_covered = any(
            left < high and low < left + width and abs(level - other) < _LINE
            for low, high, other in taken
        )
        if is_inside and not is_covered:
            return left, level
    return lefts[0], y


def _score_when_found(tests: list[dict[str, Any]], period: float) -> float:
    """Return the best score in the last test before a period was taken out."""
    before = [
        test
        for test in tests
        if not np.any(np.abs(test["removed"] / period - 1) < _SAME_PERIOD)
    ]
    test = (before or tests)[-1]
    # A wandering cycle was seen by the comb, and is drawn where it is just enough.
    return float(max(test["scores"].max(), np.nan_to_num(test["threshold"], posinf=0)))
