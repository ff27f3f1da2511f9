"""A series' cycles: what they took out, their shapes, and the evidence for them."""

from typing import Any

import numpy as np

from .._input.axis.units import describe_period, unit_in_words
from .._input.containers.text_dates import MONTHS
from .._numerics.arrays import Array
from .drawing import (
    LEGEND_ABOVE,
    check_fitted,
    divide_axes,
    draw_series,
    find_series,
    label_spectrum_axis,
    label_time_axis,
    read_column,
    set_plain_title,
)

# For each calendar cycle: the axis' label, the ticks' phases, and their labels.
_CALENDAR_AXES = {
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
    "year": ("Month", np.arange(12) / 12, [name[:3].title() for name in MONTHS]),
}
_MAX_MARKERS = 40
_LOWEST_SCORE = -6.0  # Low enough to show the noise where nothing was found.


class CycleDisplay:
    """A series with its adjusted version, each cycle's shape, and the evidence.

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

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure drawn in.
    series_ax_ : matplotlib Axes
        The series and its adjusted version.
    shape_axes_ : list of matplotlib Axes
        One turn of each cycle.
    evidence_ax_ : matplotlib Axes
        The evidence against period.
    axes_ : list of matplotlib Axes
        All of those, in that order.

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
    ) -> None:
        self.times = times
        self.series = series
        self.adjusted = adjusted
        self.shapes = shapes
        self.evidence = evidence
        self.model = model
        self.time_unit = time_unit
        self.name = name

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
        return cls(
            times=estimator.locate(X, times=times, as_dates=True),
            series=read_column(X, estimator.time_column, index),
            adjusted=np.asarray(estimator.transform(X, times=times))[:, index],
            shapes=estimator.shapes_[index],
            evidence=estimator.evidence_[index],
            model=estimator.models_[index],
            time_unit=estimator.time_unit_,
            name=estimator.series_names_[index],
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
        n_columns = min(len(self.shapes), 2) or 1
        n_rows = 2 + -(-len(self.shapes) // n_columns)
        self.figure_, cells = divide_axes(ax, (9, 2.7 * n_rows), (n_rows, n_columns))
        add = self.figure_.add_subplot
        self.series_ax_ = add(cells[0, :])
        self.shape_axes_ = [add(cells[n_columns + i]) for i in range(len(self.shapes))]
        self.evidence_ax_ = add(cells[-1, :])
        self.axes_ = [self.series_ax_, *self.shape_axes_, self.evidence_ax_]
        self._draw_series()
        for panel, shape in zip(self.shape_axes_, self.shapes, strict=True):
            self._draw_shape(panel, shape)
        self._draw_evidence()
        return self

    def _draw_series(self) -> None:
        ax, order = self.series_ax_, np.argsort(self.times, kind="stable")
        times, count = self.times[order], len(self.shapes)
        draw_series(
            ax,
            times,
            self.series[order],
            color="0.65" if count else "C0",
            label="Series",
        )
        if not np.array_equal(self.series, self.adjusted, equal_nan=True):
            draw_series(ax, times, self.adjusted[order], color="C0", label="Adjusted")
            ax.legend(**LEGEND_ABOVE)
        ax.set_ylabel("Value")
        label_time_axis(ax, times, self.time_unit)
        found = (
            f"{count} {self.model} cycle{'s' * (count > 1)}" if count else "no cycle"
        )
        set_plain_title(ax, found if self.name is None else f"{self.name}: {found}")

    def _draw_shape(self, ax: Any, shape: dict[str, Any]) -> None:
        is_factor, phases = self.model == "multiplicative", shape["phases"]
        if shape["calendar"]:
            label, ticks, texts = _CALENDAR_AXES[shape["calendar"]]
            ax.set_xticks(ticks, texts, fontsize="small")
            ax.set_xlabel(label)
        else:
            phases = phases * shape["period"]
            units = unit_in_words(self.time_unit, plural=True)
            ax.set_xlabel(f"Place in the cycle ({units} from the first row)")
        style = {
            "marker": "o" if len(phases) <= _MAX_MARKERS else "",
            "ms": 3,
            "lw": 1.2,
        }
        ax.axhline(float(is_factor), color="0.3", lw=0.6)
        ax.plot(
            phases, shape["latest"], color="C1", label="At the end", zorder=3, **style
        )
        if not np.array_equal(shape["first"], shape["latest"]):
            ax.plot(phases, shape["first"], color="0.65", label="At the start", **style)
            ax.legend(frameon=False, fontsize="small")
        ax.set_ylabel("Factor" if is_factor else "Offset")
        period = describe_period(shape["period"], self.time_unit)
        title = f"{period[0].upper()}{period[1:]}, strength {shape['strength']:.2f}"
        ax.set_title(title, loc="left", fontsize="medium")

    def _draw_evidence(self) -> None:
        ax = self.evidence_ax_
        if not self.evidence:
            ax.set_axis_off()
            ax.text(0.5, 0.5, "There was nothing to test.", ha="center")
            return
        top = 1.0
        for index, test in enumerate(self.evidence):
            removed = ", ".join(f"{period:.5g}" for period in test["removed"])
            style = (
                {"marker": "o", "ls": ""} if len(test["periods"]) < 10 else {"lw": 0.9}
            )
            label = f"Without {removed}" if removed else "Whole series"
            scores = np.maximum(test["scores"], _LOWEST_SCORE)
            ax.plot(
                test["periods"], scores, label=label, color=f"C{index + 2}", **style
            )
            top = max(top, scores.max())
        # The tests' thresholds differ by little more than chance.
        threshold = self.evidence[-1]["threshold"]
        if np.isfinite(threshold):
            ax.axhline(threshold, color="0.2", ls="--", lw=1, label="Threshold")
            top = max(top, threshold)
        ceiling = top * (3 if top > 30 else 1.2)
        for shape in self.shapes:
            period = shape["period"]
            ax.axvline(period, color="C1", lw=4, alpha=0.3, zorder=0)
            ax.text(period, ceiling, f" {period:.5g}", va="top", fontsize="small")
        if top > 30:
            ax.set_yscale("symlog", linthresh=10)
            ticks = [0, 5, *10 ** np.arange(1, np.log10(top))]
            ax.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        ax.set(ylim=(_LOWEST_SCORE, ceiling), ylabel="Evidence for a cycle")
        label_spectrum_axis(ax, "period", self.time_unit)
        if self.shapes:
            ax.set_xlabel(f"{ax.get_xlabel()}. A cycle's multiples score too.")
        ax.legend(**LEGEND_ABOVE | {"ncols": 4})
