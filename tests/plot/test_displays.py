import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sklearn_permspec import (
    CycleDisplay,
    PermutationSpectrumDisplay,
    PermutationSpectrumTest,
    SinusoidRemovalDisplay,
    make_sinusoids,
    permutation_spectrum_test,
)
from tests.helpers import cycle_remover, cycles, dated, noisy, remover, sine

NAME = r"US$ to CA$ \frac"
FRAME = pd.DataFrame(
    make_sinusoids(200, 2, periods=[7, 7.6, 30], amplitudes=[4, 3, 2], random_state=0),
    pd.date_range("2020-01-01", periods=200),
    ["other", NAME],
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("x_axis", "label"),
    [("frequency", "Frequency (cycles per day)"), ("period", "Period (days)")],
)
def test_spectrum_display(x_axis, label):
    test = PermutationSpectrumTest(n_permutations=999, random_state=0).fit(FRAME)
    display = PermutationSpectrumDisplay.from_estimator(
        test, feature=NAME, x_axis=x_axis
    )
    display.figure_.canvas.draw()
    result = test.results_[1]
    assert display.ax_.get_xlabel() == label
    assert (
        display.ax_.get_title("left")
        == f"{NAME} (series 2 of 2): p = 0.001 from 999 permutations"
    )
    assert display.ax_.get_ylim() == display.null_ax_.get_ylim()
    peak = getattr(result, f"peak_{x_axis}")
    assert_allclose(display.ax_.lines[0].get_xydata(), [[peak, result.statistic]])
    assert_allclose(display.null_ax_.lines[0].get_ydata(), [result.statistic])
    quartiles = [line[0, 1] for line in display.null_ax_.collections[-1].get_segments()]
    assert_allclose(quartiles, np.quantile(result.null_distribution, [0.25, 0.5, 0.75]))
    assert np.sum(result.null_distribution > display.threshold_) == 49


def test_a_long_spectrum_is_thinned_without_losing_its_peak():
    x = make_sinusoids(50_000, amplitudes=0.1, random_state=0)
    result = permutation_spectrum_test(x, n_permutations=19)
    segments = np.array(result.plot().ax_.collections[0].get_segments())
    assert len(segments) <= 2001
    assert segments[:, 1, 1].max() == result.statistic


@pytest.mark.slow
@pytest.mark.parametrize("x", [np.ones(20), np.eye(20)[0], np.exp(1j * np.arange(20))])
@pytest.mark.parametrize("x_axis", ["frequency", "period"])
def test_odd_results_can_be_drawn(x, x_axis):
    display = permutation_spectrum_test(x, n_permutations=9).plot(x_axis=x_axis)
    display.figure_.canvas.draw()
    assert display.threshold_ == np.inf


def test_given_axes_are_used():
    result = permutation_spectrum_test(FRAME["other"], n_permutations=99)
    figure, axes = plt.subplots(2, 2)
    assert result.plot(ax=axes[0]).null_ax_ is axes[0, 1]
    assert result.plot(ax=axes[1, 0]).figure_ is figure
    with pytest.raises(ValueError, match="ax must be"):
        result.plot(ax=axes)


@pytest.mark.parametrize("x_axis", ["frequency", "period"])
def test_removal_display(x_axis):
    fitted = remover().fit(FRAME)
    display = SinusoidRemovalDisplay.from_estimator(
        fitted, FRAME[::-1], feature=1, x_axis=x_axis
    )
    display.figure_.canvas.draw()
    top, middle, bottom = display.axes_
    curve = fitted.reconstruct(FRAME.index)[:, 1]
    assert top.get_title("left") == f"{NAME} (series 2 of 2): 3 sinusoids"
    assert_allclose(top.lines[1].get_ydata(), curve)
    assert_allclose(middle.lines[0].get_ydata(), FRAME[NAME] - curve)
    assert bottom.lines[0].get_ydata().max() == pytest.approx(4, rel=0.2)
    labels = sorted(float(text.get_text()) for text in bottom.texts)
    assert_allclose(labels, np.sort(fitted.periods_[1]), rtol=1e-3)
    boxes = [text.get_window_extent() for text in bottom.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_removal_display_with_nothing_removed():
    X = np.full((30, 1), 0.1)
    display = SinusoidRemovalDisplay.from_estimator(remover().fit(X), X)
    display.figure_.canvas.draw()
    assert display.axes_[0].get_title("left") == "x0: 0 sinusoids"


def test_errors():
    with pytest.raises(NotFittedError):
        PermutationSpectrumDisplay.from_estimator(PermutationSpectrumTest())
    with pytest.raises(TypeError, match="a PermutationSpectrumTest"):
        PermutationSpectrumDisplay.from_estimator(remover())
    with pytest.raises(ValueError, match=r"feature must be.*'other'"):
        SinusoidRemovalDisplay.from_estimator(remover().fit(FRAME), FRAME, feature="z")


def test_missing_matplotlib_names_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        permutation_spectrum_test(FRAME["other"], n_permutations=9).plot()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "period", "first_tick", "place"),
    [
        ("MS", 12, "Jan", "month"),
        ("D", 7, "Mon", "day_of_week"),
        ("60min", 24, "0", "hour"),
    ],
)
def test_cycle_display_follows_the_calendar(step, period, first_tick, place):
    dates = pd.date_range(
        "2020-04-01 05:00" if period == 24 else "2020-04-01", periods=240, freq=step
    )
    places = getattr(dates, place).to_numpy() - (place == "month")
    frame = pd.DataFrame(noisy(5.0 * (places == 2)), dates, [NAME])
    fitted = cycle_remover().fit(frame)
    display = CycleDisplay.from_estimator(fitted, frame)
    display.figure_.canvas.draw()
    [shape] = display.shape_axes_
    assert shape.get_xticklabels()[0].get_text() == first_tick
    phases, heights = shape.lines[1].get_data()
    assert phases[np.argmax(heights)] == pytest.approx(2 / period, abs=1e-6)
    times, adjusted = display.series_ax_.lines[1].get_data()
    assert np.array_equal(times, dates.to_numpy())
    assert_allclose(adjusted, fitted.transform(frame)[:, 0])
    assert display.series_ax_.get_title("left") == f"{NAME}: 1 additive cycle"


@pytest.mark.parametrize("x", [np.ones(20), noisy(np.zeros(50))])
def test_a_result_with_no_cycle_can_be_drawn(x):
    display = cycles(x).plot()
    display.figure_.canvas.draw()
    assert (display.series_ax_.get_title("left"), display.shape_axes_) == (
        "no cycle",
        [],
    )


def texts(display):
    display.figure_.canvas.draw()
    return [ax.get_title("left") for ax in display.axes_]


@pytest.mark.slow
def test_a_long_record_is_drawn_in_a_persons_units():
    times = pd.date_range("2024-01-01", periods=288 * 30, freq="5min")
    signal = 2 * sine(288, len(times)) + 3 * (times > "2024-01-20")
    display = cycles(dated(signal, times)).plot()
    assert texts(display)[1].startswith("1 day, strength")
    assert np.ptp(display.detail_ax_.lines[0].get_xdata()) == np.timedelta64(8, "D")
    assert "1 hour" in [
        tick.get_text() for tick in display.evidence_ax_.get_xticklabels()
    ]
    assert "Level shift" in display.series_ax_.get_legend_handles_labels()[1]


@pytest.mark.slow
def test_effects_and_a_varying_shape_get_their_panels():
    days = pd.date_range("2018-01-01", periods=1100)
    fairs = days[np.arange(1, 33) ** 2]
    signal = (days.day_of_week - 3) * sine(365.25, 1100) + 4 * days.isin(fairs)
    frame = dated(signal + 9 * (days > "2020-03"), days)
    fitted = cycle_remover(holidays={NAME: fairs}).fit(frame)
    display = CycleDisplay.from_estimator(fitted, frame)
    assert texts(display)[1].endswith("varies with the year")
    [bar] = display.effect_axes_[0].patches
    assert bar.get_width() == pytest.approx(4, abs=0.1)
    trend = display.series_ax_.lines[2].get_ydata()
    assert_allclose(trend, 9 * (days > "2020-03"), atol=0.1)


def test_sparse_values_are_folded_with_their_errors(rng):
    times = rng.uniform(0, 300, 60)
    x = noisy(sine(0.7, times))
    found = cycles(x, times=times, errors=np.full(60, 0.1), period_range=(0.5, 1))
    [points] = found.plot().shape_axes_[0].containers
    phases, values = points.lines[0].get_data()
    assert points.has_yerr
    assert np.std(values - sine(0.7, 0.7 * phases + times.min())) < 0.2


def test_the_older_displays_show_dates_and_plain_periods():
    top, _, bottom = SinusoidRemovalDisplay.from_estimator(
        remover().fit(FRAME), FRAME
    ).axes_
    top.figure.canvas.draw()
    assert top.lines[0].get_xdata()[0] == FRAME.index[0]
    assert top.lines[0].get_linestyle() == "-"
    assert {"10", "100"} <= {label.get_text() for label in bottom.get_xticklabels()}
