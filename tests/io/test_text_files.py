"""A dated table, however it was saved and typed, read with plain read_csv."""

import datetime
import io
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import CycleFeatures, PermutationSpectrumTest, find_cycles
from sklearn_permspec._io.stamps import read_stamps, resembles_time
from tests.helpers import cycle_remover, cycles, noisy, remover, sine

DAYS = pd.date_range("2023-01-02", periods=70)
VALUES = noisy(1000 + 20 * sine(7, 70))[:, 0].round(2)
FRAME = pd.DataFrame({"date": DAYS, "sales": VALUES})
EXPECTED = cycle_remover(time_column="date").fit_transform(FRAME)
TEXT = FRAME.to_csv(index=False, lineterminator="\n")


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y", "%d%b%Y"),
        *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%a, %d %b %Y", " %Y-%m-%d "),
        *("%m/%d/%Y %I:%M %p", "%Y%m%dT%H", "%d.%m.%Y %H:%M:%S +01:00"),
        *("%a %d/%m/%Y", "%H:%M %d.%m.%Y", "%d %m %Y", "%a %d %m %Y %H:%M"),
    ],
)
def test_spellings_of_a_date(spelling):
    text = FRAME.to_csv(index=False, date_format=spelling)
    fitted = cycle_remover(time_column="date").fit(read(text))
    assert fitted.locate(read(text), as_dates=True).tolist() == DAYS.tolist()
    # On their own, the first rows would fit two orders.
    assert_allclose(fitted.transform(read(text)[:9]), EXPECTED[:9])
    assert_allclose(cycle_remover().fit_transform(read(text, index_col=0)), EXPECTED)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%a %d/%m/%Y %H:%M", "%H:%M %d.%m.%Y", "%d %m %Y %H:%M", "%I%p %m-%d-%Y"),
        *("%A, %B %d, %Y at %I:%M %p", "%dth of %b. %Y %H:%M:%S,%f", "%Y%m%d %H%M"),
        *("%a %b %d %H:%M:%S %Y", "%Y. %m. %d. %H:%M", "%m/%d/%Y, %I:%M:%S.%f %p"),
    ],
)
def test_every_row_is_read_as_it_was_written(spelling):
    # From May, whose name is its own abbreviation, and through every hour of the day.
    times = pd.date_range("2021-05-01", periods=200, freq="1500min")
    texts = times.strftime(spelling)
    assert_array_equal(read_stamps(texts, "x").values, read_stamps(times, "x").values)
    assert all(map(resembles_time, texts))


def test_a_long_column_takes_a_call_to_pandas_for_each_order(monkeypatch):
    times = pd.date_range("2021-01-01", periods=2000, freq="60min")
    texts, parse = times.strftime("%d/%m/%Y %H:%M"), Mock(wraps=pd.to_datetime)
    monkeypatch.setattr(pd, "to_datetime", parse)
    assert_array_equal(read_stamps(texts, "x").values, read_stamps(times, "x").values)
    assert parse.call_count == 2


@pytest.mark.parametrize("spelling", ["%Y-%m", "%b %Y", "%m/%Y", "%YQ%q"])
def test_spellings_of_a_quarter(spelling):
    quarters = pd.period_range("2000", periods=40, freq="Q").strftime(spelling)
    found = cycles(noisy(sine(4, 40)), times=quarters)
    assert (found.periods.tolist(), found.calendars) == ([4], ["year"])


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([f"01.{month:02}.2023" for month in range(1, 13)], "day first.*month first"),
        (["13/01/2023", "01/14/2023"] * 6, "mix two orders"),
        (DAYS[:12].strftime("%m/%d/%y"), "four-digit year"),
        (["31 Feb 2023"] * 12, "Cannot read '31 Feb 2023'"),
        (["2023-02-31"] * 12, "Cannot read '2023-02-31'"),
        (DAYS[:11].strftime("%a %d %m %Y"), "ambiguous"),
        (DAYS[:12].strftime("%y/%m/%d 10:30:00.250000"), "four-digit year"),
        (DAYS[:12].strftime("%d/%m/%y 1030"), "four-digit year"),
        ([f"10:{minute}:00.250000" for minute in range(10, 22)], "four-digit year"),
        ([datetime.time(10, k, 0, 2021) for k in range(12)], "four-digit year"),
        ([f"{1990.25 + k / 4}" for k in range(12)], "Cannot read '1990.25'"),
        ([f"{year}.5" for year in range(1990, 2002)], "Cannot read '1990.5'"),
        ([f"Week {k} 2023" for k in range(1, 13)], "Cannot read 'Week 1 2023'"),
        (DAYS[:12].strftime("%d/%m/%Y PM"), "Cannot read '02/01/2023 PM'"),
        (["13/01/2023", "14 Jan 2023"] * 6, "'14 Jan 2023' in times .* one format"),
    ],
)
def test_doubtful_dates_are_refused(dates, message):
    with pytest.raises(ValueError, match=message):
        cycles(VALUES[: len(dates)], times=dates)


@pytest.mark.parametrize("options", [{}, {"parse_dates": ["date"]}, {"index_col": 0}])
def test_empty_rows_are_skipped_and_stay_empty(options):
    lines = TEXT.splitlines()
    frame = read(
        "\n".join([lines[0], ",", *lines[1:30], ",", *lines[30:], ","]), **options
    )
    column = None if "index_col" in options else "date"
    is_empty = frame["sales"].isna().to_numpy()
    for make in (cycle_remover, remover):
        output = make(time_column=column).fit(frame).transform(frame)
        assert_array_equal(np.isnan(output[:, 0]), is_empty)
        assert_allclose(
            output[~is_empty], make(time_column="date").fit_transform(FRAME)
        )
    features = CycleFeatures(time_column=column).fit(frame, frame["sales"])
    assert_array_equal(np.isnan(features.transform(frame)[:, -1]), is_empty)


@pytest.mark.parametrize(
    "text",
    [
        *(TEXT.replace(",", mark) for mark in ";\t| "),
        TEXT.replace(",", ";").replace(".", ","),
        "Daily sales\n" + TEXT,
        "Daily sales,\n,\n" + TEXT,
        FRAME.to_csv(index=False, decimal=","),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("column", ["date", 0, None])
def test_a_misread_file_gets_a_message_with_the_cause(text, column):
    cause = "check read_csv's sep="
    frame = read(text, index_col=0 if column is None else None)
    for make in (cycle_remover, remover, PermutationSpectrumTest):
        with pytest.raises(ValueError, match=cause):
            make(time_column=column).fit(frame)
    with pytest.raises(ValueError, match=cause):
        cycles(frame)


@pytest.mark.parametrize("word", ["market", "decile", "Marker", "junction", "may be"])
def test_labels_that_begin_like_a_month_are_labels(word):
    labelled = pd.Series(VALUES, [f"{word} {k}" for k in range(70)])
    assert_array_equal(cycles(labelled).adjusted, cycles(VALUES).adjusted)


@pytest.mark.parametrize("cell", ["#N/A", "about 12", "<0.5", "n/a"])
def test_a_bad_first_cell_is_named_and_no_title_is_blamed(cell):
    with pytest.raises(ValueError, match=f"^x holds text, such as '{cell}'"):
        find_cycles(pd.Series([cell, *map(str, range(40))]))
