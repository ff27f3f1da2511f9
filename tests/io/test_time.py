"""What time is a row?"""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import make_sinusoids, permutation_spectrum_test
from tests.helpers import NOISE, noisy, remover, sine

T = np.arange(170)
X = noisy(sine(12, T))
DAYS = pd.date_range("2021-01-01", periods=170)


def is_clean(residual):
    return np.sqrt(np.nanmean(np.square(residual))) < 2 * NOISE


def assert_period(fitted, period, unit):
    assert_allclose(fitted.periods_[0], [period], rtol=3e-3)
    assert fitted.time_unit_ == unit


class TestRowsWithoutTimes:
    @pytest.mark.parametrize(
        "wrap",
        [
            lambda rows: X[rows],
            lambda rows: pd.DataFrame(X).iloc[rows],
            lambda rows: pd.DataFrame(X[rows]),
            lambda rows: pd.DataFrame(X, [f"row {t}" for t in T]).iloc[rows],
            lambda rows: pl.DataFrame(X[rows]),
        ],
        ids=["array", "sliced", "reset", "labels", "polars"],
    )
    @pytest.mark.parametrize(
        "rows", [(138, 162), (138, 139), (0, 2), (0, 50), (0, 170)]
    )
    @pytest.mark.filterwarnings("ignore:These rows carry no times, and so few")
    def test_training_rows_restart_and_others_continue(self, wrap, rows):
        fitted = remover().fit(wrap(slice(138)))
        residual = fitted.transform(wrap(slice(*rows)))
        assert_allclose(residual, fitted.transform(wrap(slice(170)))[slice(*rows)])
        assert is_clean(residual[:, 0]) or len(residual) == 1
        assert_allclose(fitted.inverse_transform(residual), X[slice(*rows)])

    @pytest.mark.parametrize("rounded", [X.astype(np.float32), X.round(2)])
    def test_training_rows_are_recognized_up_to_rounding(self, rounded):
        assert is_clean(remover().fit(X[:138]).transform(rounded[:138]))

    def test_a_large_level_does_not_make_all_rows_alike(self):
        assert is_clean(remover().fit(X[:138] + 1e9).transform(X[138:] + 1e9) - 1e9)

    @pytest.mark.parametrize("skipped", [1, 3, 5, 6])
    def test_skipped_rows_are_noticed_unless_array_start_is_given(self, skipped):
        fitted, rows = remover().fit(X[:138]), X[138 + skipped :]
        assert is_clean(fitted.transform(rows))
        assert fitted.score(rows) > 0.9
        assert is_clean(fitted.set_params(array_start=138 + skipped).transform(rows))
        assert not is_clean(fitted.set_params(array_start=138).transform(rows))

    def test_a_lone_row_is_not_moved_to_where_it_would_fit(self):
        assert remover().fit(X[:138]).locate(X[[141]]).tolist() == [138]

    def test_a_reset_index_after_a_sliced_one_is_noticed(self):
        fitted = remover().fit(pd.DataFrame(X).iloc[:138:1].iloc[1:])
        assert is_clean(fitted.transform(pd.DataFrame(X[138:])))

    @pytest.mark.slow
    @pytest.mark.parametrize("n_new", [1, 4, 24, 400])
    @pytest.mark.parametrize("amplitude", [0.8, 10])
    @pytest.mark.filterwarnings("ignore:These rows carry no times, and so few")
    def test_rows_in_phase_are_quiet(self, n_new, amplitude):
        data = make_sinusoids(
            120 + n_new, 60, periods=[12.3, 40], amplitudes=amplitude, random_state=0
        )
        fitted = remover(alpha=0.05, n_permutations=99).fit(data[:120])
        expected = fitted.transform(data[120:], times=np.arange(120, len(data)))
        assert fitted.transform(data[120:]).std() < 1.05 * expected.std()

    def test_a_grown_amplitude_is_not_a_wrong_phase(self):
        assert remover().fit(X[:138]).transform(2 * X[138:]).std() < X.std() + NOISE

    def test_array_start_leaves_the_training_rows_at_zero(self):
        assert is_clean(remover(array_start=143).fit_transform(X[:138]))

    def test_nothing_is_assumed_after_uneven_training_rows(self):
        frame = pd.DataFrame(X, DAYS)[DAYS.day_of_week < 5]
        fitted = remover().fit(frame[:100])
        assert_allclose(
            fitted.inverse_transform(fitted.transform(frame[:100])), frame[:100]
        )
        with pytest.raises(ValueError, match="none can be assumed"):
            fitted.transform(frame[100:].to_numpy())

    def test_residuals_that_lost_their_dates_warn(self):
        frame = pd.DataFrame(X, DAYS)
        fitted = remover().fit(frame[:138])
        with pytest.warns(UserWarning, match="lost their index"):
            fitted.inverse_transform(fitted.transform(frame[143:]))


INDEXES = {
    "dates": DAYS,
    "no freq": pd.DatetimeIndex(DAYS.tolist()),
    "zoned": DAYS.tz_localize("America/New_York"),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "integers": pd.Index(T + 1990),
    "floats": pd.Index(T + 0.5),
    "nullable": pd.Index(T + 5, dtype="Int64"),
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "ISO text with times": DAYS.strftime("%Y-%m-%dT06:30:00Z"),
    "ISO text with offsets": DAYS.tz_localize("Europe/Paris").astype(str),
    "categories": pd.CategoricalIndex(DAYS),
    "date objects": pd.Index(DAYS.date),
    "medieval": pd.Index([datetime.date.fromordinal(400_000 + t) for t in range(170)]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
class TestEveryKindOfTime:
    @pytest.mark.slow
    @pytest.mark.parametrize("rows", [[150], T[143:], T[20:50], T[::-7], [3, 3, 160]])
    def test_as_index(self, index, rows):
        frame = pd.DataFrame(X, index, ["x"]).rename_axis("when")
        fitted = remover().set_output(transform="pandas").fit(frame.iloc[137::-1])
        residual = fitted.transform(frame.iloc[rows])
        assert residual.index.equals(frame.index[rows])
        assert_allclose(residual, remover().fit(X[:138]).transform(X)[rows], atol=1e-9)
        assert_allclose(fitted.inverse_transform(residual), X[rows])

    def test_as_column_and_as_argument(self, index):
        expected = remover().fit(X[:138]).transform(X)[143:]
        frame = pd.DataFrame({"x": X[:, 0], "when": index})
        by_column = remover(time_column="when").fit(frame[:138])
        assert_allclose(by_column.transform(frame[143:]), expected, atol=1e-9)
        assert by_column.get_feature_names_out().tolist() == ["x"]
        by_argument = remover().fit(X[:138], times=list(index[:138]))
        assert_allclose(
            by_argument.transform(X[143:], times=index[143:]), expected, atol=1e-9
        )
        assert is_clean(X - by_argument.reconstruct(pd.Series(index)))


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize(
    "dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns"), pl.String]
)
def test_polars_time_column(dtype, zone):
    when = pl.Series(DAYS.date.tolist()).cast(dtype)
    if zone and isinstance(dtype, pl.Datetime):
        when = when.dt.replace_time_zone(zone)
    frame = pl.DataFrame({"when": when, "x": X[:, 0]})
    fitted = remover(time_column=0).set_output(transform="polars").fit(frame[:138])
    assert_period(fitted, 12, "D")
    residual = fitted.transform(frame[143:])
    assert residual.columns == ["x"]
    assert is_clean(residual.to_numpy())
    assert_allclose(fitted.inverse_transform(residual, times=when[143:]), X[143:])
    assert_allclose(
        fitted.inverse_transform(residual.insert_column(0, frame[143:, "when"])),
        X[143:],
    )
    with pytest.raises(ValueError, match="lack that column"):
        fitted.inverse_transform(X[143:])


@pytest.mark.parametrize("fit_unit", ["s", "ms", "us", "ns"])
def test_resolution_of_dates_is_irrelevant(fit_unit):
    fitted = remover().fit(pd.DataFrame(X, DAYS.as_unit(fit_unit))[:138])
    expected = remover().fit(X[:138]).transform(X)
    for unit in ("s", "ms", "us", "ns"):
        assert_array_equal(
            fitted.transform(pd.DataFrame(X, DAYS.as_unit(unit))), expected
        )


class TestCalendar:
    @pytest.mark.parametrize(
        ("time_unit", "period"), [(None, 48), ("D", 1), ("h", 24), ("30min", 48)]
    )
    def test_half_hours(self, time_unit, period):
        index = pd.date_range("2021-01-01", periods=480, freq="30min")
        fitted = remover(time_unit=time_unit).fit(
            pd.DataFrame(noisy(sine(48, 480)), index)
        )
        assert_period(fitted, period, time_unit or "30min")

    @pytest.mark.parametrize(
        ("step", "unit"),
        [
            (pd.offsets.MonthBegin(), "month"),
            (pd.offsets.MonthEnd(), "month"),
            (pd.offsets.BMonthEnd(), "month"),
            (pd.offsets.BMonthBegin(), "month"),
            (pd.offsets.WeekOfMonth(week=2, weekday=4), "month"),
            (pd.DateOffset(months=1), "month"),
            (pd.offsets.QuarterEnd(), "3month"),
            (pd.offsets.YearBegin(), "year"),
            (pd.offsets.YearEnd(), "year"),
            (pd.offsets.Day(30), "30D"),
            (pd.offsets.Week(4), "4W"),
        ],
        ids=str,
    )
    @pytest.mark.parametrize("zone", [None, "Australia/Sydney"])
    def test_calendar_steps_are_even(self, step, unit, zone):
        index = pd.date_range("1990-01-15", periods=170, freq=step, tz=zone)
        frame = pd.DataFrame(sine(12, 170), index)
        fitted = remover().fit(frame[:144])
        assert_period(fitted, 12, unit)
        assert_allclose(fitted.transform(frame[149:]), 0, atol=1e-6)

    def test_months_in_other_units_and_between_stamps(self):
        frame = pd.DataFrame(
            sine(12, 144), pd.date_range("2000", periods=144, freq="MS")
        )
        assert_period(remover(time_unit="year").fit(frame), 1, "year")
        fitted = remover(time_unit="D").fit(frame)
        assert_period(fitted, 365.2425, "D")
        assert fitted.reconstruct(["2001-04-16"])[0, 0] == pytest.approx(
            sine(12, [3.5])[0]
        )

    @pytest.mark.parametrize("noise", ["exchangeable", "ar"])
    def test_business_days(self, noise):
        days = pd.date_range("2021-01-04", periods=500)
        frame = pd.DataFrame(noisy(sine(7, 500)), days)[days.day_of_week < 5]
        fitted = remover(noise=noise).fit(frame.drop(frame.index[[10, 77, 78, 200]]))
        assert_period(fitted, 7, "D")
        assert_allclose(fitted.reconstruct(days)[:, 0], sine(7, 500), atol=NOISE)

    @pytest.mark.parametrize("n_training", [60, 138])
    def test_local_midnights_stay_even_across_a_clock_change(self, n_training):
        frame = pd.DataFrame(sine(2.7, 170), DAYS.tz_localize("Europe/Berlin"))
        fitted = remover().fit(frame[:n_training])
        assert_period(fitted, 2.7, "D")
        for zone in ("Europe/Berlin", "UTC", "Asia/Tokyo"):
            assert_allclose(fitted.transform(frame.tz_convert(zone)), 0, atol=1e-6)

    @pytest.mark.parametrize("start", ["2021-03-25", "2021-10-28"])
    def test_hours_are_elapsed_time_across_a_clock_change(self, start):
        index = pd.date_range(start, periods=170, freq="60min", tz="Europe/Berlin")
        frame = pd.DataFrame(sine(12, 170), index)
        fitted = remover().fit(frame)
        assert_period(fitted, 12, "h")
        assert_allclose(fitted.transform(frame), 0, atol=1e-6)

    def test_uneven_dates_count_in_days(self, rng):
        days = np.sort(rng.uniform(0, 200, 300))
        frame = pd.DataFrame(noisy(sine(7, days)), DAYS[0] + pd.to_timedelta(days, "D"))
        assert_period(remover().fit(frame), 7, "D")


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (2459000 + T / 720, 1 / 720),
        (1_700_000_000_000_000_001 + 7 * T, 7),
        (T * 1e-12, 1e-12),
    ],
)
def test_origin_and_unit_of_numbers_are_irrelevant(times, step):
    fitted, plain = remover().fit(X, times=times), remover().fit(X)
    assert_allclose(fitted.periods_[0], plain.periods_[0] * step, rtol=1e-7)
    assert_array_equal(fitted.pvalues_[0], plain.pvalues_[0])
    assert_allclose(fitted.transform(X, times=times), plain.transform(X), atol=1e-6)


class TestGaps:
    def test_nan_masks_and_missing_rows_are_the_same_gap(self):
        is_gap = (T >= 30) & (T <= 36)
        holed = np.where(is_gap[:, None], np.nan, X)
        fitted = remover().fit(holed)
        assert_period(fitted, 12, None)
        assert_array_equal(np.isnan(fitted.transform(holed)[:, 0]), is_gap)
        for same in (
            np.ma.array(X + 99 * is_gap[:, None], mask=is_gap),
            pd.DataFrame(X)[~is_gap],
        ):
            assert_array_equal(remover().fit(same).periods_[0], fitted.periods_[0])

    def test_each_column_has_its_own_gaps(self, rng):
        data = np.tile(X, 4)
        data[:50, 0] = data[100:, 1] = data[rng.random(170) < 0.3, 2] = np.nan
        data[T % 3 > 0, 3] = np.nan
        fitted = remover().fit(data)
        assert_allclose(np.concatenate(fitted.periods_), 12, rtol=0.01)
        assert is_clean(fitted.reconstruct(T) - X)


class TestErrors:
    @pytest.mark.parametrize(
        ("index", "message"),
        [
            (pd.MultiIndex.from_arrays([DAYS[T // 4], T % 4]), "PerGroup.*unstack"),
            (DAYS.where(T != 9), "NaT.*row 9"),
            (pd.Index(np.where(T == 9, None, DAYS.astype(str))), "missing.*row 9"),
            (DAYS.strftime("%d.%m.%y"), "to_datetime"),
            (DAYS.strftime("%d-%b-%y"), "to_datetime"),
            (DAYS.strftime("%Y-%d-%m"), "to_datetime"),
            (pd.Index([*DAYS[:-1].astype(str), "Total"]), "'Total'"),
        ],
    )
    def test_bad_index(self, index, message):
        with pytest.raises(ValueError, match=message):
            remover().fit(pd.DataFrame(X, index))

    @pytest.mark.parametrize(
        ("first", "second", "message"),
        [
            (DAYS, T, "fitted on times that are dates.*numbers"),
            (T, DAYS, "fitted on times that are numbers.*dates"),
            (DAYS, DAYS.tz_localize("UTC"), "time zone"),
        ],
    )
    def test_another_kind_of_time_than_at_fit(self, first, second, message):
        fitted = remover().fit(pd.DataFrame(X, first))
        with pytest.raises(ValueError, match=message):
            fitted.transform(pd.DataFrame(X, second))

    @pytest.mark.parametrize("jitter", [0, 0.3])
    def test_stray_stamp(self, rng, jitter):
        seconds = 1.7e9 + np.arange(86400) + rng.uniform(0, jitter, 86400)
        seconds[500] = 0
        with pytest.raises(ValueError, match=r"span 1970-01-01 to 2023-11-15.*stray"):
            permutation_spectrum_test(seconds, times=pd.to_datetime(seconds, unit="s"))

    @pytest.mark.parametrize("method", ["transform", "inverse_transform", "score"])
    def test_times_at_fit_are_needed_later(self, method):
        with pytest.raises(ValueError, match="needs times= too"):
            getattr(remover().fit(X, times=T), method)(X)

    def test_time_unit_needs_dates(self):
        with pytest.raises(ValueError, match="time_unit='D' needs dates"):
            remover(time_unit="D").fit(X)

    def test_dates_written_as_integers_warn(self):
        with pytest.warns(UserWarning, match="dates written as numbers"):
            permutation_spectrum_test(X, times=DAYS.strftime("%Y%m%d").astype(int))

    def test_tight_clusters_warn_that_short_periods_are_left_out(self, rng):
        times = np.repeat(np.arange(0, 340, 4), 2) + rng.uniform(0, 1e-3, 170)
        with pytest.warns(UserWarning, match="tight clusters.*period_range"):
            permutation_spectrum_test(X, times=times, n_permutations=9)


@st.composite
def strong_signals(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    steps = draw(st.sampled_from([[8], [8, 8, 16], [5, 7, 8, 11, 13]]))
    times = np.cumsum(rng.choice(steps, 90)) / 8
    signal = (
        5 * sine(draw(st.floats(4, 20)), times)
        + draw(st.sampled_from([0, 0.1])) * times
    )
    return rng, times, (signal + rng.normal(0, 0.3, 90))[:, None]


@pytest.mark.slow
@given(strong_signals(), st.lists(st.integers(0, 89), min_size=1))
def test_transform_commutes_with_choosing_rows_and_inverts(case, rows):
    _, times, data = case
    fitted = remover().fit(data, times=times)
    assert fitted.n_signals_[0] >= 1
    residual = fitted.transform(data[rows], times=times[rows])
    assert_allclose(residual, fitted.transform(data, times=times)[rows], atol=1e-12)
    assert_allclose(
        fitted.inverse_transform(residual, times=times[rows]), data[rows], atol=1e-12
    )


@pytest.mark.slow
@given(strong_signals(), st.floats(-1e6, 1e6))
def test_neither_the_origin_nor_the_row_order_changes_a_residual(case, shift):
    rng, times, data = case
    order = rng.permutation(90)
    moved = remover().fit_transform(data[order], times=times[order] + shift)
    assert_allclose(moved, remover().fit_transform(data, times=times)[order], atol=1e-6)
