"""Masks and time axes that come inside a container."""

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import Table
from astropy.time import Time
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import scaled_intensity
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
    assert_allclose(remover().fit_transform(array), remover().fit_transform(X, times=T))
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
