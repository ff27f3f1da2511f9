"""A series' cycles: what they took out, their shapes, and the evidence for them."""

import math
from typing import Any

import numpy as np

from .._io.messages import counted, describe_period
from .._noise.trend import with_trend
from .._utils.numerics import Array
from .drawing import (
    LEGEND_ABOVE,
    adjusted_column,
    check_fitted,
    divide_axes,
    draw_series,
    elapsed_in_unit,
    find_series,
    label_time_axis,
    read_column,
    series_title,
    set_plain_title,
    shortened,
)
from .panels import draw_effect, draw_evidence, draw_folded, draw_shape

# A convention: an episode that covers this share is not pointed out.
WHOLE_RECORD = 0.9
# Budgets of the page. Past so many rows and turns, one turn cannot be seen in the whole
# record. A close-up shows so many turns of the shortest cycle, if they hold more rows.
_LONG = 1500
_MANY_TURNS = 25
_CLOSE_TURNS = 8
_CLOSE_ROWS = 16
_TITLE_WIDTH = 52  # In characters, over half of the figure.


class CycleDisplay:
    """A series with its trend and breaks, each cycle, the effects, and the evidence.

    Make one with :meth:`from_estimator` or :meth:`CycleResult.plot`.

    Parameters
    ----------
    times : ndarray of shape (n_timepoints,)
        Dates or numbers, in any order.
    series : ndarray of shape (n_timepoints,)
        The values, with NaN for gaps.
    adjusted : ndarray of shape (n_timepoints,)
        The values with the cycles taken out.
    shapes : list of dict
        One for each cycle, as in `IterativeCycleRemover.shapes_`.
    evidence : list of dict
        One for each test, as in `IterativeCycleRemover.evidence_`.
    model : {"additive", "multiplicative"}, default="additive"
        Whether the shapes are offsets or factors.
    time_unit : str, default=None
        The unit of the periods.
    name : str, default=None
        The series' name, for the title.
    components, effects, breaks : dict of ndarray, default=None
        As in :class:`CycleResult`.
    errors : ndarray of shape (n_timepoints,), default=None
        The values' standard errors.
    aliases : list of list of float, default=None
        For each cycle, the other periods that fit about as well.
    episodes : dict of ndarray, default=None
        As in :class:`CycleResult`. Where there are several, bars mark them.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure drawn in.
    series_ax_ : matplotlib Axes
        The series and its adjusted version.
    shape_axes_ : list of matplotlib Axes
        One turn of each cycle.
    effect_axes_ : list of matplotlib Axes
        Each kind of effect.
    detail_ax_ : matplotlib Axes or None
        The last few cycles of a long record.
    evidence_ax_ : matplotlib Axes
        The evidence against period.
    axes_ : list of matplotlib Axes
        The series, the shapes, the effects, any detail, and the evidence.

    Examples
    --------
    >>> from sklearn_permspec import CycleDisplay, IterativeCycleRemover, make_sinusoids
    >>> X = make_sinusoids(240, periods=[12, 6], amplitudes=2, random_state=0)
    >>> remover = IterativeCycleRemover(random_state=0).fit(X)
    >>> len(CycleDisplay.from_estimator(remover, X).shape_axes_)
    1
    """

    def __init__(
        self,
        *,
        times: Array,
        series: Array,
        adjusted: Array,
        shapes: list[dict[str, Any]],
        evidence: list[dict[str, Any]],
        model: str = "additive",
        time_unit: str | None = None,
        name: str | None = None,
        components: dict[str, Array] | None = None,
        effects: dict[str, Array] | None = None,
        breaks: dict[str, Array] | None = None,
        errors: Array | None = None,
        aliases: list[list[float]] | None = None,
        episodes: dict[str, Array] | None = None,
    ) -> None:
        self.times = times
        self.series = series
        self.adjusted = adjusted
        self.shapes = shapes
        self.evidence = evidence
        self.model = model
        self.time_unit = time_unit
        self.name = name
        self.components = components
        self.effects = effects
        self.breaks = breaks
        self.errors = errors
        self.aliases = aliases
        self.episodes = episodes

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        times: Any = None,
        feature: int | str = 0,
        ax: Any = None,
    ) -> "CycleDisplay":
        """Draw what a remover does to one column.

        Parameters
        ----------
        estimator : IterativeCycleRemover
            Already fitted.
        X : array-like of shape (n_timepoints, n_features)
            The training rows, or others.
        times : array-like of shape (n_timepoints,), default=None
            As in :meth:`IterativeCycleRemover.transform`.
        feature : int or str, default=0
            The series' name, or its position among the series.
        ax : matplotlib Axes, default=None
            A subplot to divide. By default, a new figure.

        Returns
        -------
        display : CycleDisplay
            Holds the figure and its axes.
        """
        check_fitted(estimator, "IterativeCycleRemover")
        index = find_series(estimator.series_names_, feature)

        def own(table: dict[str, Array]) -> dict[str, Array]:
            is_own = table["feature"] == estimator.series_names_[index]
            return {key: column[is_own] for key, column in table.items()}

        return cls(
            times=estimator.locate(X, times=times, as_dates=True),
            series=read_column(X, estimator, index),
            adjusted=adjusted_column(X, estimator, times, index),
            shapes=estimator.shapes_[index],
            evidence=estimator.evidence_[index],
            model=estimator.models_[index],
            time_unit=estimator.time_unit_,
            name=series_title(estimator.series_names_, index),
            effects=own(estimator.effects_),
            breaks=own(estimator.breaks_),
            episodes=own(estimator.episodes_),
            aliases=own(estimator.signals_)["aliases"].tolist(),
        ).plot(ax)

    def plot(self, ax: Any = None) -> "CycleDisplay":
        """Draw the figure.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            A subplot to divide. By default, a new figure.

        Returns
        -------
        display : CycleDisplay
            This object.
        """
        kinds = list(dict.fromkeys(self.effects["kind"])) if self.effects else []
        n_small = len(self.shapes) + len(kinds)
        is_factor = self.model == "multiplicative"
        elapsed = elapsed_in_unit(self.times, self.time_unit, self.times.min())
        recent = self._recent_rows(elapsed)
        # Wide panels come first and last, with the small ones in pairs between.
        n_wide = 1 if recent is None else 2
        n_columns = 2 if n_small > 1 else 1
        n_rows = n_wide + math.ceil(n_small / n_columns) + 1
        self.figure_, cells = divide_axes(ax, (10, 2.7 * n_rows), (n_rows, n_columns))
        add = self.figure_.add_subplot
        self.series_ax_ = add(cells[0, :])
        self.detail_ax_ = None if recent is None else add(cells[1, :])
        places = [cells[n_wide * n_columns + k] for k in range(n_small)]
        if n_small % n_columns:  # The last has its row to itself.
            places[-1] = cells[-2, :]
        small = list(map(add, places))
        self.shape_axes_ = small[: len(self.shapes)]
        self.effect_axes_ = small[len(self.shapes) :]
        self.evidence_ax_ = add(cells[-1, :])
        detail = [] if recent is None else [self.detail_ax_]
        self.axes_ = [self.series_ax_, *small, *detail, self.evidence_ax_]

        self._draw_series(elapsed)
        if recent is not None and self.detail_ax_ is not None:
            self._draw_rows(self.detail_ax_, recent)
            self.detail_ax_.set_title(
                "The last rows, close up", loc="left", fontsize="medium"
            )
        for index, panel in enumerate(self.shape_axes_):
            self._draw_cycle(panel, index, elapsed)
        for panel, kind in zip(self.effect_axes_, kinds, strict=True):
            draw_effect(panel, kind, self.effects or {}, is_factor=is_factor)
        periods = [shape["period"] for shape in self.shapes]
        draw_evidence(self.evidence_ax_, self.evidence, periods, self.time_unit)
        return self

    def _recent_rows(self, elapsed: Array) -> Array | None:
        """Return the last few turns of the short cycles, if the record hides them."""
        span, periods = np.ptp(elapsed), [shape["period"] for shape in self.shapes]
        periods = [period for period in periods if _MANY_TURNS * period < span]
        if len(elapsed) < _LONG or not periods:
            return None
        # Two turns of the longest are under a twelfth of the record.
        length = max(2 * max(periods), _CLOSE_TURNS * min(periods))
        rows = np.flatnonzero(elapsed >= elapsed.max() - length)
        return rows if len(rows) > _CLOSE_ROWS else None

    def _draw_rows(self, ax: Any, rows: Array) -> None:
        rows = rows[np.argsort(self.times[rows], kind="stable")]
        times = self.times[rows]
        draw_series(ax, times, self.series[rows], color="0.72", label="Series")
        if not np.array_equal(self.series, self.adjusted, equal_nan=True):
            draw_series(ax, times, self.adjusted[rows], color="C0", label="Adjusted")
        self._label_values(ax)
        label_time_axis(ax, times, self.time_unit)

    def _label_values(self, ax: Any) -> None:
        label = shortened(self.name or "Series", 24, 2)
        ax.set_ylabel(label, parse_math=False, usetex=False)

    def _draw_series(self, elapsed: Array) -> None:
        ax, order = self.series_ax_, np.argsort(elapsed, kind="stable")
        self._draw_rows(ax, order)
        ax.plot(
            self.times[order],
            self._trend(elapsed)[order],
            color="k",
            lw=1.2,
            label="Trend",
        )
        breaks = self.breaks or dict.fromkeys(("start", "end"), self.times[:0])
        first, last = self.times[order[[0, -1]]]
        for start, end in zip(breaks["start"], breaks["end"], strict=True):
            if np.isnan(end) and first <= start <= last:
                ax.axvline(start, color="C3", lw=1, ls="--", label="Level shift")
            elif start <= last and end >= first:
                ax.axvspan(start, end, color="C3", alpha=0.2, label="Abnormal stretch")
        self._draw_episodes(first, last)
        handles, labels = ax.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))  # Each label once.
        legend = ax.legend(entries.values(), entries, **LEGEND_ABOVE | {"ncols": 3})
        for line in legend.get_lines():
            line.set_linewidth(1.5)
        title = "no cycle"
        if self.shapes:
            title = counted(len(self.shapes), f"{self.model} cycle")
        if self.name is not None:
            title = f"{shortened(self.name, 64, 1)}: {title}"
        set_plain_title(ax, title)

    def _draw_episodes(self, first: Any, last: Any) -> None:
        """Draw a bar below the series for each episode that is not the whole record."""
        ax, table = self.series_ax_, self.episodes
        if not table:
            return
        for place, shape in enumerate(self.shapes):
            own = table["period"] == shape["period"]
            starts, ends = table["start"][own], table["end"][own]
            if len(starts) == 1 and ends[0] - starts[0] >= WHOLE_RECORD * (
                last - first
            ):
                continue
            label = f"Episode of {describe_period(shape['period'], self.time_unit)}"
            style = {"color": f"C{place + 1}", "marker": "|", "ms": 9, "label": label}
            for start, end in zip(starts, ends, strict=True):
                if start <= last and end >= first:
                    span = [max(start, first), min(end, last)]
                    height = [0.03 + 0.04 * place] * 2
                    ax.plot(span, height, transform=ax.get_xaxis_transform(), **style)

    def _trend(self, elapsed: Array) -> Array:
        if self.components:
            return self.components["trend"]
        longest = max(
            (shape["period"] for shape in self.shapes), default=np.ptp(elapsed) / 2
        )
        is_factor = self.model == "multiplicative"
        table = self.breaks or dict.fromkeys(("start", "end", "size"), self.times[:0])
        starts, ends = (
            elapsed_in_unit(table[k], self.time_unit, self.times.min())
            for k in ("start", "end")
        )
        sizes = table["size"].astype(np.float64)
        breaks = zip(starts, ends, np.log(sizes) if is_factor else sizes, strict=True)
        parts = with_trend({}, self.adjusted, elapsed, is_factor, breaks, longest)
        return parts["trend"]

    def _draw_cycle(self, ax: Any, index: int, elapsed: Array) -> None:
        shape, is_factor = self.shapes[index], self.model == "multiplicative"
        curve = (self.components or {}).get(shape["calendar"] or f"{shape['period']:g}")
        if curve is None and len(self.shapes) == 1:
            take_out = np.divide if is_factor else np.subtract
            curve = take_out(self.series, self.adjusted)
        is_steady = np.isinf(shape["coherence"])
        if (
            is_steady
            and curve is not None
            and self._is_sparse(elapsed, shape["period"])
        ):
            values = (self.adjusted, curve, self.errors)
            draw_folded(ax, elapsed / shape["period"], *values, is_factor=is_factor)
            self._label_values(ax)
        else:
            draw_shape(ax, shape, self.time_unit, is_factor=is_factor)
        period = describe_period(shape["period"], self.time_unit)
        title = f"{period[0].upper()}{period[1:]}, strength {shape['strength']:.2f}"
        if "by_month" in shape:
            title += ", varies with the year"
        if not is_steady:
            title += f", wanders (coherence {shape['coherence']:.0f} turns)"
        if self.aliases and self.aliases[index]:
            title += f"; or {describe_period(self.aliases[index][0], self.time_unit)}"
        is_alone = len(self.axes_) == 3  # Between the series and the evidence.
        width = 2 * _TITLE_WIDTH if is_alone else _TITLE_WIDTH
        ax.set_title(shortened(title, width, 2), loc="left", fontsize="medium")

    def _is_sparse(self, elapsed: Array, period: float) -> bool:
        """Tell whether only folding shows a turn: its rows are few, or at odd times."""
        gaps = np.diff(np.unique(elapsed[~np.isnan(self.series)]))
        if not len(gaps):
            return False
        if np.median(gaps) > period / 2:
            return True
        is_uneven = bool(np.ptp(gaps) > np.median(gaps))
        return is_uneven and self.errors is not None and len(gaps) < _LONG
