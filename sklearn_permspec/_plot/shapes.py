"""The panels for one cycle, and for one kind of effect."""

from typing import Any

import numpy as np

from .._input.axis.units import in_natural_unit
from .._numerics.arrays import Array
from .drawing import shortened, with_breaks

MONTHS = (
    "Jan",
    "Feb",
    "Mar",
    "Apr",
    "May",
    "Jun",
    "Jul",
    "Aug",
    "Sep",
    "Oct",
    "Nov",
    "Dec",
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
    ax.axhline(float(is_factor), color="0.3", lw=0.6)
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
    sizes = effects["size"][rows] - is_factor
    shown = np.argsort(-np.abs(sizes), kind="stable")[:_MAX_BARS]
    shown = shown if kind == "holiday" else np.sort(shown)
    places = np.arange(len(shown))
    ax.barh(places, sizes[shown], height=0.7, left=float(is_factor), color="C2")
    if np.isfinite(effects["stderr"][rows[shown]]).any():
        reaches = 1.96 * effects["stderr"][rows[shown]]
        ax.errorbar(
            sizes[shown] + is_factor, places, xerr=reaches, fmt="none", color="k", lw=1
        )
    names = [shortened(name, 26, 2) for name in effects["name"][rows[shown]]]
    ax.set_yticks(places, names, fontsize="small", parse_math=False, linespacing=0.85)
    middle, reach = (len(shown) - 1) / 2, max(len(shown), 4) / 2
    ax.set_ylim(middle + reach, middle - reach)
    ax.axvline(float(is_factor), color="0.3", lw=0.6)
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
