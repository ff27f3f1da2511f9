"""Rows and times that may not mean what they say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression

from sklearn_permspec import (
    PermutationSpectrumTest,
    permutation_spectrum_test,
    scaled_intensity,
)
from tests.helpers import cycle_remover, cycles, noisy, remover, sine

T = np.arange(120)
DAYS = pd.date_range("2023-01-01", periods=120)
X = noisy(sine(7, T))
x = X[:, 0]
removers = pytest.mark.parametrize("make", [remover, cycle_remover])


@pytest.mark.parametrize(
    "index", [2 + 3 * T, np.random.default_rng(0).permutation(120), T[::-1], T % 60]
)
def test_leftover_row_numbers_are_times_with_a_warning(index):
    with pytest.warns(UserWarning, match="read as the rows' times.*reset_index"):
        spectrum = scaled_intensity(pd.Series(x, index))
    assert_array_equal(spectrum, scaled_intensity(x, times=index))
    named = pd.Series(x, index).rename_axis("time")
    assert_array_equal(spectrum, scaled_intensity(named))


@removers
@pytest.mark.parametrize("times", [DAYS, DAYS.astype(str), T])
def test_a_multiindex_with_one_id_is_that_series(make, times):
    rows = T % 10 > 1
    index = pd.MultiIndex.from_product([["shop"], times])
    assert_array_equal(
        make().fit_transform(pd.DataFrame(X, index)[rows]),
        make().fit_transform(X[rows], times=times[rows]),
    )


def test_a_multiindex_with_several_ids_names_per_group():
    with pytest.raises(ValueError, match="PerGroup"):
        cycles(pd.Series(x, pd.MultiIndex.from_product([[1, 2], DAYS[:60]])))
    with pytest.warns(UserWarning, match="PerGroup"):
        cycles(pd.Series(x, pd.MultiIndex.from_product([["a", "b"], T[:60]])))


def test_repeated_dates_are_replicates_with_a_warning():
    with pytest.warns(UserWarning, match="2023-01-01 is repeated.*PerGroup"):
        found = cycles(noisy(sine(7, T // 2)), times=DAYS[T // 2])
    assert found.periods.tolist() == [7]


def test_a_doubled_local_hour_names_the_clock_change():
    hours = pd.date_range("2023-10-25", periods=200, freq="60min", tz="Europe/Berlin")
    with pytest.warns(UserWarning, match="clock change.*tz_localize"):
        found = cycles(noisy(sine(24, hours.hour)), times=hours.tz_localize(None))
    assert found.periods.tolist() == [24]


@pytest.mark.parametrize(
    ("step", "spelling"),
    [("7D", "%G%V"), ("60min", "%Y%m%d%H"), ("10min", "%Y%m%d%H%M"), ("7D", "%Y%j")],
)
def test_packed_dates_bring_a_warning(step, spelling):
    times = pd.date_range("2023-01-02", periods=120, freq=step).strftime(spelling)
    with pytest.warns(UserWarning, match="packed dates"):
        scaled_intensity(np.eye(120)[0], times=times.astype(np.int64))


@pytest.mark.parametrize("start", [20_000, 200_001, 1_700_000_000])
def test_plain_large_numbers_are_not_packed_dates(start):
    assert_allclose(scaled_intensity(x, times=start + T), scaled_intensity(x))


@removers
@pytest.mark.parametrize("step", ["1D", "MS"])
def test_the_same_instants_in_utc_give_the_same_output(make, step):
    local = pd.date_range("2023-01-01T00:00+01:00", periods=120, freq=step)
    fitted = make().fit(X, times=local)
    assert_allclose(
        fitted.transform(X, times=local.tz_convert("UTC")),
        fitted.transform(X, times=local),
    )


def test_a_list_of_timedeltas_keeps_its_nanoseconds():
    times = [pd.Timedelta(500 * t, "ns") for t in range(120)]
    found = cycles(x, times=times, time_unit="ns")
    assert_allclose(found.periods, [3500])


def test_integer_labels_are_never_silently_confused_with_positions():
    with pytest.raises(ValueError, match="label of one column and the position"):
        remover(time_column=1).fit(pd.DataFrame({1: T, 0: x}))
    for frame, column in [
        (pd.DataFrame({101: x, 102: -x}), None),
        (pd.DataFrame({101: T, 102: x}), 101),
    ]:
        fitted = remover(time_column=column).fit(frame)
        assert_allclose(fitted.periods_[0], [7], rtol=0.01)
        with pytest.raises(ValueError, match="order of fit"):
            fitted.transform(frame[[102, 101]])


def test_a_range_of_one_period_names_periods():
    with pytest.raises(ValueError, match="single period, use periods="):
        permutation_spectrum_test(x, period_range=(7, 7))


@pytest.mark.filterwarnings("ignore:The residual", "ignore:Reached max_signals")
@pytest.mark.parametrize("make", [remover, cycle_remover, PermutationSpectrumTest])
def test_a_peak_beyond_the_default_band_brings_a_warning(rng, make):
    nights = T + rng.uniform(-0.12, 0.12, 120)
    fast = noisy(sine(0.57, nights))
    with pytest.warns(UserWarning, match="period of 0.57, but the default band ends"):
        make().fit(fast, times=nights)
    make().fit(noisy(sine(5.7, nights)), times=nights)
    result = permutation_spectrum_test(
        fast, times=nights, period_range=(0.3, None), oversample=4
    )
    assert result.peak_period == pytest.approx(0.57, rel=0.01)


@removers
def test_inside_a_transformed_target_regressor(rng, make):
    driver = rng.normal(size=(140, 1))
    y = driver[:, 0] + 10 * sine(12, 140)
    model = TransformedTargetRegressor(LinearRegression(), transformer=make())
    model.fit(driver[:125], y[:125])
    assert np.std(model.predict(driver[125:]) - y[125:]) < 1
    with pytest.warns(UserWarning, match="predictions for the training rows"):
        model.predict(driver[:125])
