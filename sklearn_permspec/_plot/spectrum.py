"""The paper's figure: the spectrum beside the null distribution of its maximum."""

from typing import Any

import numpy as np

from .._io.messages import describe_period
from .._io.parameters import check_alpha, check_choice
from .._permutation.null import threshold_of
from .drawing import (
    check_fitted,
    find_series,
    label_spectrum_axis,
    make_axes,
    series_title,
    set_plain_title,
    spectrum_positions,
    tallest_points,
)

_MAX_VIOLIN_DRAWS = 20_000


class PermutationSpectrumDisplay:
    """The scaled intensities beside a violin of the null distribution of their maximum.

    Make one with :meth:`from_estimator` or :meth:`SpectrumTestResult.plot`.

    Parameters
    ----------
    result : SpectrumTestResult
        The test to draw.
    alpha : float, default=0.05
        The level whose threshold is marked, before any correction across columns.
    name : str, default=None
        The series' name, for the title.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure drawn in.
    ax_ : matplotlib Axes
        The spectrum.
    null_ax_ : matplotlib Axes
        The violin, with its quartiles. It shares the vertical axis.
    threshold_ : float
        The height that a peak must exceed for p to be at most `alpha`; infinite if
        there were too few permutations.

    Examples
    --------
    >>> from sklearn_permspec import make_sinusoids, permutation_spectrum_test
    >>> x = make_sinusoids(60, random_state=0)[:, 0]
    >>> display = permutation_spectrum_test(x, random_state=0).plot(x_axis="period")
    >>> display.ax_.get_xlabel()
    'Period (time units)'
    """

    def __init__(
        self,
        result: Any,
        *,
        alpha: float = 0.05,
        name: str | None = None,
    ) -> None:
        self.result = result
        self.alpha = alpha
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: int | str = 0,
        ax: Any = None,
        x_axis: str = "frequency",
    ) -> "PermutationSpectrumDisplay":
        """Draw one column's test.

        Parameters
        ----------
        estimator : PermutationSpectrumTest
            Already fitted.
        feature : int or str, default=0
            The series' name, or its position among the series.
        ax : matplotlib Axes or pair of Axes, default=None
            Where to draw. One subplot is divided in two. By default, a new figure.
        x_axis : {"frequency", "period"}, default="frequency"
            The horizontal axis.

        Returns
        -------
        display : PermutationSpectrumDisplay
            Holds the figure and its axes.
        """
        check_fitted(estimator, "PermutationSpectrumTest")
        index = find_series(estimator.series_names_, feature)
        name = series_title(estimator.series_names_, index)
        display = cls(estimator.results_[index], alpha=estimator.alpha, name=name)
        return display.plot(ax, x_axis=x_axis)

    def plot(
        self, ax: Any = None, *, x_axis: str = "frequency"
    ) -> "PermutationSpectrumDisplay":
        """Draw the figure.

        Parameters
        ----------
        ax : matplotlib Axes or pair of Axes, default=None
            Where to draw. One subplot is divided in two. By default, a new figure.
        x_axis : {"frequency", "period"}, default="frequency"
            The horizontal axis.

        Returns
        -------
        display : PermutationSpectrumDisplay
            This object.
        """
        check_choice(x_axis, "x_axis", ("frequency", "period"))
        result = self.result
        if not result.n_permutations:
            raise ValueError(
                "There is nothing to plot: the series was too short to test."
            )
        self.threshold_ = threshold_of(
            result.null_distribution, check_alpha(self.alpha)
        )
        self.ax_, self.null_ax_ = make_axes(ax, (8, 4), (1, 2), width_ratios=(5, 1))
        self.figure_ = self.ax_.figure
        if not self.null_ax_.get_shared_y_axes().joined(self.ax_, self.null_ax_):
            self.null_ax_.sharey(self.ax_)
        self._draw_spectrum(x_axis)
        self._draw_null()
        if np.isfinite(self.threshold_):
            label = f"Threshold at alpha = {self.alpha:g}"
            for panel in (self.ax_, self.null_ax_):
                panel.axhline(self.threshold_, color="0.3", ls="--", lw=1, label=label)

        # The headroom keeps the legend clear of the peak.
        top = max(result.statistic, result.null_distribution.max()) or 1.0
        self.ax_.set_ylim(0, 1.25 * top)
        if self.ax_.get_legend_handles_labels()[0]:
            self.ax_.legend(
                loc="upper center", ncols=2, frameon=False, fontsize="small"
            )
        title = f"p = {result.pvalue:.3g} from {result.n_permutations:,} permutations"
        set_plain_title(
            self.ax_, title if self.name is None else f"{self.name}: {title}"
        )
        return self

    def _draw_spectrum(self, x_axis: str) -> None:
        result = self.result
        positions = spectrum_positions(result.frequencies, x_axis)
        positions, heights = tallest_points(positions, result.intensities, x_axis)
        width = float(np.clip(120 / len(positions), 0.6, 3))
        self.ax_.vlines(positions, 0, heights, color="C0", lw=width)
        if result.statistic > 0:
            tallest = result.frequencies[[np.argmax(result.intensities)]]
            peak = spectrum_positions(tallest, x_axis)
            label = (
                f"Maximum, at {describe_period(1 / abs(tallest[0]), result.time_unit)}"
            )
            self.ax_.plot(
                peak, result.statistic, "o", color="C3", label=label, zorder=4
            )
        pooled = f", pooled over {result.n_series:,} series" * (result.n_series > 1)
        self.ax_.set_ylabel(f"Scaled intensity{pooled}")
        label_spectrum_axis(self.ax_, x_axis, result.time_unit)

    def _draw_null(self) -> None:
        ax, draws = self.null_ax_, self.result.null_distribution
        sample = draws[:_MAX_VIOLIN_DRAWS]
        quartiles = np.quantile(draws, [0.25, 0.5, 0.75])
        reach = np.full(3, 0.4)
        if np.ptp(sample) > 1e-4:
            violin = ax.violinplot(sample, [0], widths=0.8, showextrema=False)[
                "bodies"
            ][0]
            violin.set(facecolor="C0", alpha=0.35)
            outline = violin.get_paths()[0].vertices
            edge = outline[outline[:, 0] >= 0]
            edge = edge[np.argsort(edge[:, 1])]
            reach = np.interp(quartiles, edge[:, 1], edge[:, 0])
        ax.hlines(quartiles, -reach, reach, color="C0", lw=[0.8, 1.6, 0.8])
        ax.plot(0, self.result.statistic, "o", color="C3", zorder=4, clip_on=False)
        ax.set(xlim=(-0.5, 0.5), xticks=[], xlabel="Maxima when\nshuffled")
        ax.tick_params(labelleft=False)
