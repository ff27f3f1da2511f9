"""Rows with no times are never placed wrongly in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_permspec import CycleAdjustedRegressor
from tests.helpers import NOISE, cycle_remover, noisy, remover, sine

T = np.arange(1000)


@pytest.mark.parametrize(
    ("feature", "seen", "count"),
    [
        (T % 7, 140, 28),
        (T % 7, 140, 150),
        (T % 7, 350, 300),
        (T % 7 > 4, 140, 14),
        (T % 365 // 31, 730, 60),
        (0 * T, 100, 10),
    ],
)
def test_features_that_repeat_do_not_pass_for_the_training_rows(feature, seen, count):
    X, y = feature[:, None].astype(float), noisy(50 + T / 5)[:, 0]
    model = CycleAdjustedRegressor().fit(X[:seen], y[:seen])
    new = slice(seen, seen + count)
    assert_allclose(model.predict(X[new]), y[new], rtol=0.1)
    assert model.score(X[:seen], y[:seen]) > 0.9


@pytest.mark.parametrize("fall", [10, 30])
@pytest.mark.parametrize("fitted", [remover(), cycle_remover(detrend=True)])
def test_a_fall_does_not_move_rows_back_along_a_line(fitted, fall):
    X = noisy(T[:300] / 50 + sine(12, 300))
    low = X[240:] - fall * NOISE
    assert fitted.fit(X[:240]).locate(low)[0] == 240
    shift = fitted.transform(low).mean() - fitted.transform(X[240:]).mean()
    assert shift == pytest.approx(-fall * NOISE, abs=NOISE / 10)


@pytest.mark.parametrize("make", [remover, cycle_remover])
def test_rows_that_were_moved_are_put_back_or_bring_a_warning(make):
    X = noisy(sine(12, 200))
    fitted = make().fit(X[:120])
    left = fitted.transform(X[125:])
    assert left.std() < 1.3 * NOISE
    assert_allclose(fitted.inverse_transform(left), X[125:])
    with pytest.warns(UserWarning, match="placed them elsewhere"):
        fitted.inverse_transform(left / 2)
    in_phase = X[120:195]
    assert_allclose(fitted.inverse_transform(fitted.transform(in_phase)), in_phase)


@pytest.mark.parametrize("count", [1, 2])
def test_so_few_new_rows_bring_a_warning_unless_they_are_counted(count):
    X, rows = noisy(sine(12, 130)), slice(120, 120 + count)
    for make in (remover, cycle_remover):
        fitted = make().fit(X[:120])
        with pytest.warns(UserWarning, match="so few cannot be placed.*Pass times="):
            fitted.transform(X[rows])
        fitted.transform(X[rows], times=T[rows])
        fitted.set_params(array_start=120).transform(X[rows])
    cycle_remover().fit(X[:110]).partial_fit(X[110:120]).transform(X[rows])
    model = CycleAdjustedRegressor().fit(X[:120] ** 2, X[:120, 0])
    with pytest.warns(UserWarning, match="so few cannot be placed"):
        model.predict(X[rows])
