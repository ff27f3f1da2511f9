"""What the Displays share."""

import textwrap
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._io.containers import is_integer
from .._io.messages import describe_period, nanoseconds_in, unit_in_words
from .._io.table import (
    as_two_dimensional,
    find_covariates,
    find_time_column,
    read_table,
)
from .._utils.numerics import Array

_MAX_POINTS = 2000  # A budget: of a spectrum.
_MAX_VECTOR_POINTS = 10**4  # A budget: a longer line is drawn as an image.
_MAX_TICKS = 12  # A budget.
# Conventions: rows are joined by a line if this share of their gaps is so near to the
# median, as those of months and business days are. It breaks at so many median gaps.
_MOSTLY = 0.7
_NEARLY_EVEN = 0.15
_LONG_GAP = 5
_ROUND_PERIODS = (
    *("10ms", "100ms", "s", "10s", "min", "10min", "h", "6h", "D", "3D", "W"),
    *("month", "3month", "year", "3year", "10year", "100year"),
)
LEGEND_ABOVE = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "borderaxespad": 0,
    "ncols": 2,
    "frameon": False,
    "fontsize": "small",
}


def new_figure(size: tuple[float, float]) -> Any:
    """Open a figure that lays itself out."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with: pip install matplotlib "
            "(or the extra, 'sklearn-permspec[plot]')."
        ) from error
    return plt.figure(figsize=size, layout="constrained")


def make_axes(
    ax: Any, size: tuple[float, float], shape: tuple[int, int], **grid: Any
) -> list[Any]:
    """Return the panels: those given, or new ones in place of one Axes or none."""
    n_panels = shape[0] * shape[1]
    if ax is not None and np.size(ax) == n_panels:
        return list(np.ravel(ax))
    figure, cells = divide_axes(ax, size, shape, f", or {n_panels} Axes", **grid)
    return [figure.add_subplot(cells[index]) for index in range(n_panels)]


def divide_axes(
    ax: Any,
    size: tuple[float, float],
    shape: tuple[int, int],
    also: str = "",
    **grid: Any,
) -> tuple[Any, Any]:
    """Return a figure and a grid of cells: a new one, or in place of one subplot."""
    if ax is None:
        figure = new_figure(size)
        return figure, figure.add_gridspec(*shape, **grid)
    if np.size(ax) != 1 or np.ravel(ax)[0].get_subplotspec() is None:
        raise ValueError(f"ax must be None or one subplot to divide{also}; got {ax!r}.")
    ax = np.ravel(ax)[0]
    figure, cells = ax.figure, ax.get_subplotspec().subgridspec(*shape, **grid)
    ax.remove()
    return figure, cells


def check_fitted(estimator: Any, class_name: str) -> None:
    """Refuse any other estimator. The class is named, since it imports this layer."""
    if class_name not in (kind.__name__ for kind in type(estimator).__mro__):
        article = "an" if class_name[0] in "AEIOU" else "a"
        raise TypeError(f"estimator must be {article} {class_name}; got {estimator!r}.")
    check_is_fitted(estimator)


def find_series(names: list[str], feature: object) -> int:
    """Return the position among the series of one given by name or position."""
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if is_integer(feature) and feature in range(-len(names), len(names)):
        return int(feature) % len(names)  # type: ignore[call-overload,no-any-return]
    raise ValueError(
        f"feature must be the name or position of one of the {len(names)} series "
        f"({', '.join(map(repr, names[:10]))}); got {feature!r}."
    )


def series_title(names: list[str], index: int) -> str:
    """Name a series, and say so if it is one of several."""
    name = shortened(names[index], 40, 1)
    if len(names) == 1:
        return name
    return f"{name} (series {index % len(names) + 1} of {len(names)})"


def read_column(X: Any, estimator: Any, index: int) -> Array:
    """Return one of the series that an estimator sees in a table, as floats."""
    data = as_two_dimensional(X)
    time = find_time_column(data, estimator.time_column)
    passed = find_covariates(data, estimator.covariates, time)
    return read_table(data, time, passed).values[:, index]


def adjusted_column(X: Any, estimator: Any, times: Any, index: int) -> Array:
    """Return what a remover leaves of one series."""
    column = index
    if estimator.covariates is not None:  # They keep their places in the output.
        names = list(estimator.get_feature_names_out())
        column = names.index(estimator.series_names_[index])
    return np.asarray(estimator.transform(X, times=times))[:, column].astype(float)


def shortened(text: str, width: int, n_lines: int) -> str:
    """Wrap a name, and cut it short if it is still too long."""
    return textwrap.fill(text, width, max_lines=n_lines, placeholder="…")


def set_plain_title(ax: Any, text: str) -> None:
    """Set a title in which dollar signs are not mathematics."""
    ax.set_title(text, loc="left", parse_math=False, usetex=False)


def draw_series(ax: Any, times: Array, values: Array, **style: Any) -> None:
    """Draw values at ascending times: as a line if they are even, and else as dots."""
    gaps = np.diff(times).astype(np.float64)
    typical = np.median(gaps) if len(gaps) else 0.0
    if typical > 0 and np.mean(np.abs(gaps / typical - 1) < _NEARLY_EVEN) > _MOSTLY:
        width = float(np.clip(30 / np.sqrt(len(times)), 0.4, 1.3))
        ax.plot(
            *with_breaks(times, values),
            lw=width,
            rasterized=len(times) > _MAX_VECTOR_POINTS,
            **style,
        )
        padded = np.isnan(np.concatenate([[np.nan], values, [np.nan]]))
        is_alone = padded[:-2] & padded[2:] & ~padded[1:-1]
        if is_alone.any():  # A line would not show a value between two gaps.
            ax.plot(times[is_alone], values[is_alone], ".", ms=2, color=style["color"])
    else:
        size = float(np.clip(60 / np.sqrt(len(times)), 1, 5))
        ax.plot(times, values, marker=".", ls="", ms=size, rasterized=True, **style)


def with_breaks(times: Array, values: Array) -> tuple[Array, Array]:
    """Break a line at long gaps, across which it would mislead."""
    gaps = np.diff(times).astype(np.float64)
    breaks = np.flatnonzero(gaps > _LONG_GAP * np.median(gaps)) + 1
    return np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)


def label_time_axis(ax: Any, times: Array, unit: str | None) -> None:
    """Label a horizontal axis of dates or numbers."""
    if times.dtype.kind != "M":
        ax.set_xlabel(
            "Time" if unit is None else f"Time ({unit_in_words(unit, plural=True)})"
        )
        return
    from matplotlib import dates

    locator: Any = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.set_xlabel("Date")


def label_spectrum_axis(
    ax: Any, x_axis: str, unit: str | None, *, is_named: bool = False
) -> None:
    """Label an axis of frequencies or periods: if `is_named`, as in "1 week"."""
    if x_axis == "frequency":
        ax.set_xlabel(f"Frequency (cycles per {unit_in_words(unit, plural=False)})")
        return
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1.0,) if high / low > 1000 else (1.0, 2.0, 5.0)
    is_narrow = high / low < 8
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(6) if is_narrow else ticker.LogLocator(subs=steps)
    )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(f"Period ({unit_in_words(unit, plural=True)})")
    if unit is None or not (is_named or unit[0].isdigit()):
        return
    ticks = np.array(list(map(nanoseconds_in, _ROUND_PERIODS))) / nanoseconds_in(unit)
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    if len(ticks) >= 3:
        ax.set_xticks(ticks[:: 1 + len(ticks) // _MAX_TICKS])
    ax.minorticks_off()
    ax.xaxis.set_major_formatter(
        lambda period, _: describe_period(period, unit) if period > 0 else ""
    )
    ax.set_xlabel("Period")


def elapsed_in_unit(times: Array, unit: str | None, origin: Any) -> Array:
    """Return dates or numbers as the time since an origin, in the unit of periods."""
    if times.dtype.kind != "M":
        return np.asarray(times - origin, dtype=np.float64)
    return np.asarray(
        (times - origin) / np.timedelta64(1, "us") * (1e3 / nanoseconds_in(unit))
    )


def spectrum_positions(frequencies: Array, x_axis: str) -> Array:
    """Return where frequencies lie on the chosen axis."""
    return frequencies if x_axis == "frequency" else 1 / np.abs(frequencies)


def tallest_points(
    positions: Array, heights: Array, x_axis: str
) -> tuple[Array, Array]:
    """Thin a long spectrum to the tallest point in each sliver of the axis."""
    if len(positions) <= _MAX_POINTS:
        return positions, heights
    along = positions if x_axis == "frequency" else np.log(positions)
    slivers = np.rint((along - along.min()) / np.ptp(along) * _MAX_POINTS)
    order = np.lexsort((heights, slivers))
    tallest = order[np.append(np.diff(slivers[order]) > 0, True)]
    return positions[tallest], heights[tallest]
