import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_permspec import CycleAdjustedRegressor, PerGroup
from tests.helpers import cycle_remover, sine

N, SEEN = 700, 560
DAYS = pd.date_range("2022-01-03", periods=N)
ERRORS, STEPS, PRICE = np.random.default_rng(0).normal(size=(3, N))
SERIES = {
    "steady": 5 * sine(7, N) + ERRORS + STEPS.cumsum() / 2,
    "changing": np.linspace(2, 12, N) * sine(7, N) + ERRORS / 3,
    "wandering": sine(1, (1 / 20 + STEPS / 90).cumsum()) + ERRORS / 10,
}


def one_by_one(fitted, method, X, *y):
    results = []
    for row in range(SEEN, N):
        results.append(getattr(fitted, method)(X[row : row + 1]))
        fitted.partial_fit(*(part[row : row + 1] for part in (X, *y)))
        fitted = pickle.loads(pickle.dumps(fitted)) if row % 50 == 0 else fitted
    return fitted, np.ravel(results)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SERIES)
def test_bare_rows_one_at_a_time_are_as_one_batch(kind):
    X = SERIES[kind][:, None]
    fitted = cycle_remover(evolving=kind != "steady" and "auto").partial_fit(X[:SEEN])
    batch = pickle.loads(pickle.dumps(fitted))
    at_once = batch.transform(X[SEEN:])[:, 0]
    size = len(pickle.dumps(batch.partial_fit(X[SEEN : SEEN + 20])))
    batch.partial_fit(X[SEEN + 20 :])
    fitted, adjusted = one_by_one(fitted, "transform", X)
    later = np.arange(N, N + 30)
    assert_allclose(fitted.reconstruct(later), batch.reconstruct(later), atol=1e-6)
    assert len(pickle.dumps(fitted)) < 1.02 * size
    if kind == "changing":
        assert adjusted.std() < 0.6 * at_once.std()
        assert fitted.signals_["amplitude"] == pytest.approx([12], abs=1)
    else:
        assert_allclose(adjusted, at_once, atol=1e-4)


def test_a_wandering_cycle_is_expected_from_its_latest_phase():
    X = SERIES["wandering"][:, None]
    fitted = cycle_remover().fit(X[:SEEN]).partial_fit(X[SEEN:-10])
    assert np.std(fitted.reconstruct(np.arange(N - 10, N)) - X[-10:]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("updates", [True, False])
def test_ordinary_rows_scored_singly_raise_few_alarms(updates):
    X = pd.DataFrame({"x": SERIES["steady"]}, DAYS)
    fitted = cycle_remover().fit(X[:SEEN])
    if updates:
        fitted, scores = one_by_one(fitted, "anomaly_scores", X)
        assert scores.std() == pytest.approx(1, abs=0.25)
        spike = X[-7:-6].shift(7, freq="D") + 15
        assert fitted.anomaly_scores(spike) > 5
        assert abs(fitted.partial_fit(spike).anomaly_scores(X[-6:-5].shift(7, "D"))) < 3
    else:
        scores = [fitted.anomaly_scores(X[k : k + 1]) for k in range(SEEN, N)]
    assert np.mean(np.abs(scores) > 3.5) < 0.01


def test_a_removed_trend_follows_the_level():
    X = SERIES["steady"][:, None] + 30 * (np.arange(N) > SEEN + 20)[:, None]
    fitted = cycle_remover(detrend=True).fit(X[:SEEN]).partial_fit(X[SEEN:-5])
    assert fitted.transform(X[-5:]).mean() == pytest.approx(X[:SEEN].mean(), abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("is_dated", [True, False])
def test_the_regressor_keeps_up(is_dated):
    X = pd.DataFrame({"price": PRICE}, DAYS) if is_dated else PRICE[:, None]
    y = SERIES["steady"] + 2 * PRICE
    model = CycleAdjustedRegressor().partial_fit(X[:SEEN], y[:SEEN])
    batch = clone(model).fit(X[:SEEN], y[:SEEN]).partial_fit(X[SEEN:], y[SEEN:])
    model, predicted = one_by_one(model, "predict", X, y)
    # The Kalman filter of this walk in noise errs by 1.28.
    assert np.std(predicted - y[SEEN:]) < 1.5
    later = X[-9:].shift(9, freq="D") if is_dated else X[-9:]
    assert_allclose(model.predict(later), batch.predict(later))


def test_a_bad_row_and_rows_seen_before_change_nothing():
    X, y = pd.DataFrame(index=DAYS), SERIES["steady"]
    model = CycleAdjustedRegressor().fit(X[:SEEN], y[:SEEN])
    before = model.predict(X[SEEN + 1 :])
    with pytest.warns(UserWarning, match="not taken in"):
        model.partial_fit(X[:99], 0 * y[:99])
    assert_allclose(model.predict(X[SEEN + 1 :]), before)
    model.partial_fit(X[SEEN : SEEN + 1], [-9999])
    assert_allclose(model.predict(X[SEEN + 1 :]), before, atol=0.5)


def test_each_group_takes_in_its_own_rows():
    y = SERIES["steady"]
    X = pd.DataFrame({"shop": np.tile(["a", "b"], N)}, DAYS.repeat(2))
    both = np.column_stack([y, -y]).ravel()
    model = PerGroup(CycleAdjustedRegressor(), "shop")
    alone = CycleAdjustedRegressor()
    for part in (slice(0, SEEN), slice(SEEN, N - 5)):
        rows = slice(2 * part.start, 2 * part.stop)
        model.partial_fit(X[rows], both[rows])
        alone.partial_fit(X[[]][::2][part], y[part])
    assert_allclose(model.predict(X[-10:])[::2], alone.predict(X[[]][-10::2]))
