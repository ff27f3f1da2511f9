"""Masks and time axes that come inside a container."""

from functools import partial

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import pytz
import xarray as xr
from astropy.table import Column, Table
from astropy.time import Time
from astropy.utils import iers
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import (
    CycleFeatures,
    PerGroup,
    PermutationSpectrumTest,
    scaled_intensity,
)
from tests.helpers import cycle_remover, cycles, noisy, remover, sine

T = np.delete(np.arange(140), np.s_[30:45])
DAYS = pd.date_range("2023-01-01", periods=140)[T]
X = noisy(sine(7, T))
x = X[:, 0]
IS_BAD = T % 11 == 3


def assert_same_spectrum(actual, expected):
    assert_allclose(np.array(actual), np.array(expected), atol=1e-9)


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(x, {"time": DAYS}),
        xr.DataArray(x, {"time": ("row", DAYS)}, dims="row"),
        xr.DataArray(x, {"night": T}),
    ],
)
def test_a_coordinate_is_the_time(array):
    assert_same_spectrum(scaled_intensity(array), scaled_intensity(x, times=T))
    assert cycles(array).periods.tolist() == [7]


def test_a_two_dimensional_coordinate_array_needs_time_first():
    array = xr.DataArray(X, {"time": DAYS, "station": ["a"]})
    assert_allclose(
        remover().fit_transform(array), remover().fit_transform(X, times=DAYS)
    )
    with pytest.raises(ValueError, match=r"xarray.*transpose\('time'"):
        remover().fit(array.T)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda values, mask: Masked(values, mask=mask),
        lambda values, mask: Masked(values * u.mag, mask=mask),
        lambda values, mask: list(np.ma.MaskedArray(values, mask)),
    ],
    ids=["Masked", "masked Quantity", "list of masked"],
)
def test_masked_values_are_gaps(wrap):
    spoiled, gappy = np.where(IS_BAD, 99, x), np.where(IS_BAD, np.nan, x)
    assert_same_spectrum(
        scaled_intensity(wrap(spoiled, IS_BAD)), scaled_intensity(gappy)
    )
    table = wrap(spoiled[:, None], IS_BAD[:, None])
    assert_array_equal(
        remover().fit_transform(table, times=T),
        remover().fit_transform(gappy[:, None], times=T),
    )


@pytest.mark.parametrize(
    "times",
    [
        Time(DAYS.to_numpy()),
        Time(59945.0 + T, format="mjd", scale="tdb"),
        Time(59945.0 + T, format="mjd") - Time(59945.0, format="mjd"),
        pa.array(DAYS.tz_localize("Europe/Paris")),
        [pd.Timedelta(days=int(day)) for day in T],
    ],
    ids=["Time", "TDB", "TimeDelta", "pyarrow", "Timedelta"],
)
def test_other_libraries_times_are_dates(times):
    found = cycles(x * u.m, times=times)
    assert (found.periods.tolist(), found.time_unit) == ([7], "D")


def test_a_quantity_keeps_its_unit_from_fit_to_transform():
    fitted = remover().fit(X * u.m, times=T * u.day)
    assert_allclose(fitted.periods_[0], [7], rtol=0.01)
    with pytest.raises(ValueError, match=r"in d, but these are in h"):
        fitted.transform(X, times=24 * T * u.hour)


@pytest.mark.slow
@pytest.mark.parametrize("make", [remover, cycle_remover])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("library", [pa.table, pa.record_batch, pl.from_pandas])
def test_every_frame_acts_as_the_pandas_one(make, zone, library):
    frame = pd.DataFrame(
        {"x": np.where(IS_BAD, np.nan, x), "day": DAYS.tz_localize(zone)}
    )
    fitted = make(time_column="day").fit(library(frame))
    expected = make(time_column="day").fit_transform(frame)
    assert_array_equal(fitted.transform(library(frame)), expected)
    assert fitted.get_feature_names_out().tolist() == ["x"]


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (Table({"x": x}), "astropy.Table"),
        (xr.Dataset({"x": ("time", x)}, {"time": DAYS}), "xarray.Dataset"),
        (pl.LazyFrame({"x": x}), "polars.LazyFrame"),
    ],
)
def test_other_containers_are_refused_by_name(data, name):
    with pytest.raises(TypeError, match=name):
        remover().fit(data)


def test_arrow_dictionaries_keep_their_nulls_and_their_zone():
    counts = np.rint(10 * x).astype(int)
    zoned = DAYS.tz_localize("Europe/Berlin")
    table = pa.table({"x": pa.array(counts, mask=IS_BAD), "day": pa.array(zoned)})
    coded = pa.table({name: table[name].dictionary_encode() for name in ("x", "day")})
    expected = cycle_remover(time_column="day").fit_transform(table)
    assert_array_equal(np.isnan(expected[:, 0]), IS_BAD)
    for frame in (coded, coded.to_pandas(types_mapper=pd.ArrowDtype)):
        fitted = cycle_remover(time_column="day").fit(frame)
        assert_array_equal(fitted.transform(frame), expected)
        assert_array_equal(fitted.locate(frame, as_dates=True), DAYS)


@pytest.mark.parametrize("kind", [u.Quantity, Column])
def test_units_of_time_survive_columns_and_groups(kind):
    hours, minutes = kind(T, unit="h"), kind(60 * T, unit="min")
    table = np.column_stack([np.zeros(len(x)), x])
    for estimator, data in ((remover(), X), (PerGroup(remover(), 0), table)):
        with pytest.raises(ValueError, match="in h, but these are in min"):
            estimator.fit(data, times=hours).transform(data, times=minutes)


@pytest.mark.parametrize("first", ["2023-01-01", "2023-03-12"])
def test_days_are_even_where_the_clocks_skip_midnight(first):
    days = pd.date_range(first, periods=365).tz_localize(
        "America/Havana", ambiguous=np.ones(365, bool), nonexistent="shift_forward"
    )
    frame = pd.DataFrame(noisy(sine(7, 365)), days)
    for rows in (frame, frame[:60]):
        fitted = cycle_remover().fit(rows)
        assert fitted.time_unit_ == "D"
        assert_array_equal(fitted.locate(frame), np.arange(365))


def test_pytz_dates_follow_the_wall_clock_into_another_season():
    zone = pytz.timezone("Europe/Berlin")
    winter, summer = (
        [
            zone.localize(t)
            for t in pd.date_range(day, periods=240, freq="h").to_pydatetime()
        ]
        for day in ("2023-01-10", "2023-07-10")
    )
    office = noisy(5.0 * (np.arange(240) % 24 > 8))
    fitted = cycle_remover().fit(office, times=winter)
    for times in (summer, [t.astimezone(pytz.utc) for t in summer]):
        assert fitted.transform(office, times=times).std() < 0.13


@pytest.mark.parametrize("is_by_the_clock", [True, False])
def test_a_leap_second_leaves_even_steps_even(is_by_the_clock):
    times = Time(np.datetime64("2016-12-29T00:00:00") + T.astype("m8[h]"))
    if not is_by_the_clock:
        with (
            iers.conf.set_temp("auto_download", False),
            iers.conf.set_temp("auto_max_age", None),
        ):
            times = times[0] + T * u.hour
    fitted = remover().fit(X, times=times)
    assert fitted.time_unit_ == "h"
    assert_array_equal(fitted.locate(X, times=times), T)


@pytest.mark.parametrize("make", [remover, cycle_remover, PermutationSpectrumTest])
def test_xarrays_dates_become_the_outputs_index(make):
    array = xr.DataArray(X, {"time": DAYS}, ("time", "site"))
    estimator = make().set_output(transform="pandas")
    for output in (estimator.fit_transform(array), estimator.transform(array)):
        assert_array_equal(output.index, DAYS)


def test_text_with_gaps_and_dates_in_seconds_pass_into_polars():
    words = pd.Series(["a", None, np.nan, "b"] * len(x), dtype=object)[: len(x)]
    frame = pd.DataFrame({"word": words, "seen": DAYS.as_unit("s"), "day": DAYS})
    step = CycleFeatures(time_column="day", random_state=0).set_output(
        transform="polars"
    )
    output = step.fit_transform(frame, x)
    assert output["word"].to_list()[:4] == ["a", None, None, "b"]
    assert output["seen"].to_list() == DAYS.to_list()


@pytest.mark.filterwarnings("ignore:The residual")
@pytest.mark.parametrize("make", [cycle_remover, partial(remover, noise="ar"), remover])
def test_a_row_with_a_vast_error_is_ignored(make):
    errors, spoiled, gappy = np.ones(len(x)), X.copy(), X.copy()
    errors[9], spoiled[9], gappy[9] = 1e10, 1e9, np.nan
    curves = [make().fit(spoiled, errors=errors), make().fit(gappy)]
    assert_allclose(*(fitted.reconstruct(T) for fitted in curves))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="It came with polars 1.18.")
def test_polars_wide_integers():
    frame = pl.DataFrame({"t": 2**60 + T, "x": np.rint(10 * x)}).cast(pl.Int128)
    assert cycle_remover(time_column="t").fit(frame).periods_[0].tolist() == [7]
    with pytest.raises(ValueError, match="Int128"):
        cycles(x, times=frame["t"] * frame["t"])


def test_spreadsheet_days_bring_a_hint_where_the_name_says_date():
    frame = pd.DataFrame({"OrderDate": 44927 + T, "x": x})
    with pytest.warns(UserWarning, match="spreadsheet's dates.*1899-12-30"):
        cycle_remover(time_column="OrderDate").fit(frame)
    for name in ("step", "julian_date", "updates"):
        assert (
            cycle_remover(time_column=0)
            .fit(frame.set_axis([name, "x"], axis=1))
            .n_signals_
            == 1
        )
