"""What both Displays need from matplotlib."""

import re
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._input.parameters import is_integer
from .._input.table import as_two_dimensional, find_time_column, read_table
from .._numerics.arrays import Array

_MAX_POINTS = 2000
_UNIT_NAMES = {
    "ns": "nanosecond",
    "us": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "D": "day",
    "W": "week",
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
    if ax is None:
        figure = new_figure(size)
        cells = figure.add_gridspec(*shape, **grid)
    elif np.size(ax) == n_panels:
        return list(np.ravel(ax))
    elif np.size(ax) == 1 and np.ravel(ax)[0].get_subplotspec() is not None:
        ax = np.ravel(ax)[0]
        figure, cells = ax.figure, ax.get_subplotspec().subgridspec(*shape, **grid)
        ax.remove()
    else:
        raise ValueError(
            f"ax must be None, one subplot to divide, or {n_panels} Axes; got {ax!r}."
        )
    return [figure.add_subplot(cells[index]) for index in range(n_panels)]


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


def read_column(X: Any, time_column: object, index: int) -> Array:
    """Return one of the series in a table, as floats."""
    data = as_two_dimensional(X)
    return read_table(data, find_time_column(data, time_column)).values[:, index]


def set_plain_title(ax: Any, text: str) -> None:
    """Set a title in which dollar signs are not mathematics."""
    ax.set_title(text, loc="left", parse_math=False, usetex=False)


def unit_name(unit: str | None, *, plural: bool) -> str:
    """Write a unit of time in words."""
    multiple, base = re.findall(r"(\d*)(\D+)", unit or "time unit")[0]
    name = _UNIT_NAMES.get(base, base)
    if multiple:
        return f"steps of {multiple} {name}s" if plural else f"{multiple} {name}s"
    return f"{name}s" if plural else str(name)


def label_spectrum_axis(ax: Any, x_axis: str, unit: str | None) -> None:
    """Label and scale a horizontal axis of frequencies or periods."""
    if x_axis == "frequency":
        ax.set_xlabel(f"Frequency (cycles per {unit_name(unit, plural=False)})")
        return
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1.0,) if high / low > 1000 else (1.0, 2.0, 5.0)
    is_narrow = high / low < 8
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(6) if is_narrow else ticker.LogLocator(subs=steps)
    )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(f"Period ({unit_name(unit, plural=True)})")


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
