"""A dated table, however it was saved and typed, read with plain read_csv."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import CycleFeatures, PermutationSpectrumTest, find_cycles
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
    ],
)
def test_spellings_of_a_date(spelling):
    text = FRAME.to_csv(index=False, date_format=spelling)
    fitted = cycle_remover(time_column="date").fit(read(text))
    assert fitted.locate(read(text), as_dates=True).tolist() == DAYS.tolist()
    # On their own, the first rows would fit two orders.
    assert_allclose(fitted.transform(read(text)[:9]), EXPECTED[:9])
    assert_allclose(cycle_remover().fit_transform(read(text, index_col=0)), EXPECTED)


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
    ],
)
def test_doubtful_dates_are_refused(dates, message):
    with pytest.raises(ValueError, match=message):
        cycles(VALUES[:12], times=dates)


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
