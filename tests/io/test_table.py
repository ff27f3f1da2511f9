from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_permspec import PermutationSpectrumTest, permutation_spectrum_test
from tests.helpers import noisy, remover, sine

WHOLE = noisy(20 + 9 * sine(12.3, 100), 2).round()[:, 0]
HOLED = np.where(np.arange(100) == 7, np.nan, WHOLE)
WITH_NONE = [None if np.isnan(value) else int(value) for value in HOLED]
ESTIMATORS = [remover, lambda: PermutationSpectrumTest(keep="all", random_state=0)]


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "int8": (WHOLE.astype(np.int8), WHOLE),
    "uint64": (WHOLE.astype(np.uint64), WHOLE),
    "bool": (WHOLE > 20, 1.0 * (WHOLE > 20)),
    "float32": (HOLED.astype(np.float32), HOLED),
    "read-only": (read_only(HOLED), HOLED),
    "masked integers": (np.ma.array(WHOLE.astype(int), mask=np.isnan(HOLED)), HOLED),
    "masked infinity": (
        np.ma.masked_invalid(np.nan_to_num(HOLED, nan=np.inf, posinf=np.inf)),
        HOLED,
    ),
    "objects": (np.array(WITH_NONE), HOLED),
    "Int64": (pd.Series(WITH_NONE, dtype="Int64"), HOLED),
    "Float32": (pd.Series(WITH_NONE, dtype="Float32"), HOLED),
    "boolean": (pd.Series(WITH_NONE, dtype="Int64") > 20, (HOLED > 20) + 0 * HOLED),
    "objects with NA": (pd.Series(WITH_NONE, dtype="Int64").astype(object), HOLED),
    "decimals": (pd.Series([Decimal(value) for value in HOLED]), HOLED),
    "categories": (pd.Series(HOLED, dtype="category"), HOLED),
    "polars nulls": (pl.Series("x", WITH_NONE), HOLED),
    "polars booleans": (pl.Series("x", WITH_NONE) > 20, (HOLED > 20) + 0 * HOLED),
}


@pytest.mark.slow
@pytest.mark.parametrize(("given", "clean"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_result_of_clean_floats(given, clean):
    table = given.to_frame() if hasattr(given, "to_frame") else given[:, None]
    for make in ESTIMATORS:
        fitted, expected = make().fit(table), make().fit(clean[:, None])
        assert_array_equal(fitted.pvalues_, expected.pvalues_)
        assert_array_equal(fitted.transform(table), expected.transform(clean[:, None]))
    assert (
        permutation_spectrum_test(given).statistic
        == permutation_spectrum_test(clean).statistic
    )


@pytest.mark.parametrize("options", [{}, {"noise": "ar", "statistic": "rank"}])
def test_the_callers_data_are_never_written_or_shared(options):
    X, times = read_only(HOLED[:, None]), read_only(np.arange(100.0)[::-1])
    for estimator in (
        remover(**options),
        PermutationSpectrumTest(keep="all", **options),
    ):
        assert not np.shares_memory(estimator.fit_transform(X, times=times), X)


@pytest.mark.parametrize("make", ESTIMATORS)
@pytest.mark.parametrize("n_values", [0, 1, 3])
def test_a_short_column_is_named_and_the_others_go_on(make, n_values):
    frame = pd.DataFrame(
        {"good": pd.Series(WHOLE), "sparse": pd.Series(WHOLE[:n_values])}
    )
    with pytest.warns(UserWarning, match="Too few values to test column 'sparse'"):
        fitted = make().fit(frame)
    assert fitted.pvalues_[1] == 1
    assert_array_equal(fitted.pvalues_[0], make().fit(frame[["good"]]).pvalues_[0])
    assert_array_equal(fitted.transform(frame)[:, 1], frame["sparse"])


def test_a_short_series_gives_p_of_one():
    with pytest.warns(UserWarning, match="Too few values"):
        result = permutation_spectrum_test([1.0, 2.0])
    assert (result.pvalue, result.pvalue_interval()) == (1, (0, 1))


@pytest.mark.parametrize("make", ESTIMATORS)
@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (
            pd.DataFrame({"x": WHOLE, "city": "Oslo"}),
            ValueError,
            "'city' holds text.*'Oslo'",
        ),
        (
            pl.DataFrame({"x": WHOLE, "city": ["Oslo"] * 100}),
            ValueError,
            "'city' holds text",
        ),
        (
            pd.DataFrame({"x": ["1.5", "2", "n/a", "4"]}),
            ValueError,
            "'x' holds text.*'n/a'",
        ),
        ([[1, "a"], [2, "b"]], ValueError, "'x1' holds text"),
        (
            pd.DataFrame({"day": pd.date_range("2020", periods=9)}),
            ValueError,
            "time_column",
        ),
        (
            pl.DataFrame({"day": pd.date_range("2020", periods=9).to_numpy()}),
            ValueError,
            "'day' holds times",
        ),
        (
            pd.DataFrame({"x": [1, 2, -np.inf, 4]}),
            ValueError,
            "'x' holds infinity.*row 2",
        ),
        (sparse.eye(9).tocsr(), TypeError, "toarray"),
        (WHOLE, ValueError, "Reshape.*permutation_spectrum_test"),
        (WHOLE[:, None] * 1j, ValueError, "Complex.*permutation_spectrum_test"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        (np.empty((0, 2)), ValueError, "0 sample"),
    ],
)
def test_bad_data(make, X, error, message):
    with pytest.raises(error, match=message):
        make().fit(X)


@pytest.mark.parametrize(
    ("x", "times", "message"),
    [
        (np.ones((9, 2)), None, "one series.*shared=True"),
        ([], None, "at least one value"),
        (WHOLE, np.arange(99), "99 entries.*100 rows"),
        (WHOLE, np.ones((100, 2)), "one-dimensional"),
    ],
)
def test_bad_series(x, times, message):
    with pytest.raises(ValueError, match=message):
        permutation_spectrum_test(x, times=times)


def test_inverse_transform_checks_the_columns():
    frame = pd.DataFrame({"a": WHOLE, "b": -WHOLE})
    fitted = remover().fit(frame)
    with pytest.raises(ValueError, match="expecting 2 features"):
        fitted.inverse_transform(frame[["a"]])
    with pytest.raises(ValueError, match="order of fit"):
        fitted.inverse_transform(frame[["b", "a"]])
