"""What the remover took out of a series, in time and in frequency."""

from typing import Any

import numpy as np

from .._io.messages import natural_unit
from .._io.parameters import check_choice
from .._permutation.intensity import Spectrum
from .._utils.numerics import Array, root_mean_square, standardize
from .._utils.series import Sampling
from .drawing import (
    LEGEND_ABOVE,
    check_fitted,
    draw_series,
    find_series,
    label_spectrum_axis,
    label_time_axis,
    make_axes,
    read_column,
    series_title,
    set_plain_title,
    spectrum_positions,
    tallest_points,
    with_breaks,
)

_MAX_LABELS = 10
_CHARACTER_WIDTH = 0.075  # A fact, in inches: that of a digit in a label.


class SinusoidRemovalDisplay:
    """A series with its fitted curve, its residual, and its spectrum before and after.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    times : ndarray of shape (n_timepoints,)
        Ascending, from the first training time.
    series : ndarray of shape (n_timepoints,)
        The values, with NaN for gaps.
    curve : ndarray of shape (n_timepoints,)
        The fitted curve.
    periods : ndarray of shape (n_signals,)
        The periods to mark. Up to ten are labelled, as far as they fit.
    time_unit : str, default=None
        The unit of `times` and `periods`.
    name : str, default=None
        The series' name, for the title.
    dates : ndarray of shape (n_timepoints,), default=None
        What to show on the time axis in place of `times`: dates, or other numbers.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure drawn in.
    axes_ : list of three matplotlib Axes
        The series, the residual and the spectra.

    Examples
    --------
    >>> from sklearn_permspec import (
    ...     IterativeSinusoidRemover, SinusoidRemovalDisplay, make_sinusoids
    ... )
    >>> X = make_sinusoids(240, periods=[12.3], amplitudes=3, random_state=0)
    >>> remover = IterativeSinusoidRemover(random_state=0).fit(X)
    >>> len(SinusoidRemovalDisplay.from_estimator(remover, X).axes_)
    3
    """

    def __init__(
        self,
        *,
        times: Array,
        series: Array,
        curve: Array,
        periods: Array,
        time_unit: str | None = None,
        name: str | None = None,
        dates: Array | None = None,
    ) -> None:
        self.times = times
        self.series = series
        self.curve = curve
        self.periods = periods
        self.time_unit = time_unit
        self.name = name
        self.dates = dates

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        times: Any = None,
        feature: int | str = 0,
        ax: Any = None,
        x_axis: str = "period",
    ) -> "SinusoidRemovalDisplay":
        """Draw what a remover does to one column.

        Parameters
        ----------
        estimator : IterativeSinusoidRemover
            Already fitted.
        X : array-like of shape (n_timepoints, n_features)
            The training rows, or others.
        times : array-like of shape (n_timepoints,), default=None
            As in :meth:`IterativeSinusoidRemover.transform`.
        feature : int or str, default=0
            The series' name, or its position among the series.
        ax : matplotlib Axes or three Axes, default=None
            Where to draw. One subplot is divided in three. By default, a new figure.
        x_axis : {"frequency", "period"}, default="period"
            The horizontal axis of the spectra.

        Returns
        -------
        display : SinusoidRemovalDisplay
            Holds the figure and its axes.
        """
        check_fitted(estimator, "IterativeSinusoidRemover")
        index = find_series(estimator.series_names_, feature)
        located = estimator.locate(X, times=times)
        order = np.argsort(located)
        return cls(
            times=located[order],
            series=read_column(X, estimator, index)[order],
            curve=estimator.reconstruct(located[order], elapsed=True)[:, index],
            periods=estimator.periods_[index],
            time_unit=estimator.time_unit_,
            name=series_title(estimator.series_names_, index),
            dates=estimator.locate(X, times=times, as_dates=True)[order],
        ).plot(ax, x_axis=x_axis)

    def plot(
        self, ax: Any = None, *, x_axis: str = "period"
    ) -> "SinusoidRemovalDisplay":
        """Draw the figure.

        Parameters
        ----------
        ax : matplotlib Axes or three Axes, default=None
            Where to draw. One subplot is divided in three. By default, a new figure.
        x_axis : {"frequency", "period"}, default="period"
            The horizontal axis of the spectra.

        Returns
        -------
        display : SinusoidRemovalDisplay
            This object.
        """
        check_choice(x_axis, "x_axis", ("frequency", "period"))
        is_observed = ~np.isnan(self.series)
        if len(np.unique(self.times[is_observed])) < 4:
            raise ValueError("Plotting needs values at 4 or more different times.")
        self.axes_ = make_axes(ax, (8, 7.5), (3, 1), height_ratios=(3, 2, 3.5))
        self.figure_ = self.axes_[0].figure
        self._draw_series()
        self._draw_spectra(is_observed, x_axis)
        return self

    def _draw_series(self) -> None:
        top, middle, _ = self.axes_
        times = self.times if self.dates is None else self.dates
        draw_series(top, times, self.series, color="0.55", label="Series")
        top.plot(
            *with_breaks(times, self.curve), color="C1", lw=0.8, label="Fitted curve"
        )
        top.legend(**LEGEND_ABOVE)
        top.set_ylabel("Value")
        count = f"{len(self.periods)} sinusoid{'' if len(self.periods) == 1 else 's'}"
        set_plain_title(top, count if self.name is None else f"{self.name}: {count}")

        draw_series(middle, times, self.series - self.curve, color="C0")
        middle.axhline(0, color="0.3", lw=0.6)
        middle.set(ylabel="Residual", xlim=top.get_xlim())
        for panel in (top, middle):
            label_time_axis(panel, times, self.time_unit)

    def _draw_spectra(self, is_observed: Array, x_axis: str) -> None:
        ax = self.axes_[2]
        sampling = Sampling.from_times(self.times[is_observed])
        shortest = min(
            sampling.duration / sampling.default_highest, *self.periods / 1.05, np.inf
        )
        spectrum = Spectrum(sampling, (1.0, sampling.band((shortest, None))[1]), 2)
        positions = spectrum_positions(spectrum.frequencies, x_axis)
        spectra = []
        for values, label, color in (
            (self.series[is_observed], "Before removal", "0.6"),
            ((self.series - self.curve)[is_observed], "After removal", "C0"),
        ):
            # In the series' own unit, so that before and after can be compared.
            scale = (
                2 * root_mean_square(values - values.mean()) / np.sqrt(len(values) - 1)
            )
            heights = scale * spectrum.of(standardize(values))
            points = tallest_points(positions, heights, x_axis)
            ax.plot(*points, color=color, lw=0.8, label=label)
            spectra.append(points[1])
        if spectra[0].any():
            top = max(heights.max() for heights in spectra)
            floor = max(np.median(spectra[1]), 1e-6 * top)
            # Logarithmic, but linear near zero so that no dip is cut off.
            floor = 10 ** np.floor(np.log10(floor))
            ax.set_yscale("symlog", linthresh=floor, linscale=0.4)
            ax.set_ylim(0, top * (3 * top / floor) ** 0.3)
        ax.set_ylabel("Amplitude")
        label_spectrum_axis(ax, x_axis, self.time_unit)
        ax.legend(**LEGEND_ABOVE)
        if len(self.periods):
            self._label_periods(spectrum_positions(1 / self.periods, x_axis))

    def _label_periods(self, positions: Array) -> None:
        ax = self.axes_[2]
        ax.set_title("Periods removed", loc="left", fontsize="medium")
        for position in positions:
            ax.axvline(position, ymax=0.8, color="C1", lw=0.6, ls=":", zorder=0)
        ax.set_xlim(ax.get_xlim())
        texts = _labels(self.periods[:_MAX_LABELS], self.time_unit)
        inches = ax.bbox.width / ax.figure.dpi
        spacing = (1 + max(map(len, texts))) * _CHARACTER_WIDTH / inches
        labelled = np.argsort(positions[: min(len(texts), max(int(1 / spacing), 1))])
        points = np.column_stack([positions[labelled], np.ones(len(labelled))])
        in_axes = ax.transAxes.inverted().transform(ax.transData.transform(points))
        anchors = in_axes[:, 0]
        for k, anchor, place in zip(
            labelled, anchors, _spread_out(anchors, spacing), strict=True
        ):
            line = [anchor, place], [0.8, 0.89]
            ax.plot(*line, color="C1", lw=0.6, transform=ax.transAxes)
            ax.text(
                place,
                0.9,
                texts[k],
                ha="center",
                fontsize="small",
                transform=ax.transAxes,
            )


def _labels(periods: Array, time_unit: str | None) -> list[str]:
    """Write some periods with as many digits as it takes to tell them apart."""
    for digits in range(4, 9):
        texts = [_label(period, time_unit, digits) for period in periods]
        if len(set(texts)) == len(texts):
            break
    return texts


def _label(period: float, time_unit: str | None, digits: int) -> str:
    if time_unit and time_unit[0].isdigit():  # Nobody thinks in steps of 5 minutes.
        length, unit = natural_unit(period, time_unit)
        return f"{length:.{digits}g} {unit}"
    return f"{period:.{digits}g}" if period < 10**digits else f"{period:.0f}"


def _spread_out(places: Array, spacing: float) -> Array:
    """Move ascending places along [0, 1] until their labels no longer touch."""
    steps = spacing * np.arange(len(places))
    packed = places - steps
    rightward = np.maximum.accumulate(packed)
    leftward = np.minimum.accumulate(packed[::-1])[::-1]
    margin = spacing / 2
    spread: Array = np.clip((rightward + leftward) / 2, margin, 1 - margin - steps[-1])
    return np.asarray(spread + steps)
