"""Streams that do not behave as their training rows did."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import CycleAdjustedRegressor, PerGroup
from tests.helpers import autoregression, cycle_remover, sine

N, SEEN = 700, 300
T = np.arange(N)
DAYS = pd.date_range("2022-01-03", periods=N)
WEEK = np.array([0, 4, -3, 2, 6, 20, 14])[T % 7] - 43 / 7
FACTORS = 1 + WEEK / 25
ERRORS = np.random.default_rng(0).normal(size=N)
PLAIN = 100 + WEEK + ERRORS


def frame(y, days=DAYS):
    return pd.DataFrame({"y": y}, days[: len(y)])


def scores_after(y, seen=SEEN, **options):
    """Score the later rows in one call, which a test below shows to be one by one."""
    X = frame(y)
    return cycle_remover(**options).fit(X[:seen]).anomaly_scores(X[seen:])[:, 0]


def forecasts(y, first, count, seen=SEEN):
    """Take in the rows before `first`, and then forecast each from the one before."""
    X, found = frame(y)[[]], []
    model = CycleAdjustedRegressor().fit(X[:seen], y[:seen])
    model.partial_fit(X[seen:first], y[seen:first])
    for row in range(first, first + count):
        found.append(model.predict(X[row : row + 1])[0])
        model.partial_fit(X[row : row + 1], y[row : row + 1])
    return np.array(found)


def false_alarms(scores, first=SEEN):
    """Count the alarms, but for the few rows whose noise is itself near that size."""
    is_ordinary = np.abs(ERRORS[first : first + len(scores)]) < 3
    return np.sum(np.abs(scores[is_ordinary]) > 3.5)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.slow
def test_scores_do_not_depend_on_how_rows_are_divided():
    X = frame(100 + WEEK * (1 + T / 300) + ERRORS + 30 * (T > 340))[:380]
    fitted = cycle_remover(evolving=True).fit(X[:SEEN])
    at_once, singly = fitted.anomaly_scores(X[SEEN:]), []
    for row in range(SEEN, len(X)):
        singly.append(fitted.anomaly_scores(X[row : row + 1]))
        fitted.partial_fit(X[row : row + 1])
    assert_allclose(np.vstack(singly), at_once, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "trend",
    [30 * sine(365.25, T), 0.4 * np.minimum(T, 350), 200 / (1 + np.exp(5 - T / 50))],
    ids=["yearly swing", "growth that stops", "growth that flattens"],
)
def test_a_trend_that_bends_raises_no_alarms(trend):
    scores = scores_after(PLAIN + trend)
    assert false_alarms(scores) <= 2  # Of 400 rows.
    assert scores.std() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("size", [20, -20])
def test_a_lasting_step_is_followed_within_five_rows(size):
    y = PLAIN + size * (T >= 350)
    scores = scores_after(y)
    assert np.abs(scores[50:53]).min() > 10
    assert np.abs(scores[55:120]).max() < 3.5
    assert rms(forecasts(y, 355, 30) - y[355:385]) < 1.3 * rms(ERRORS[355:385])
    model = CycleAdjustedRegressor().fit(frame(y)[[]][:SEEN], y[:SEEN])
    model.partial_fit(frame(y)[[]][SEEN:355], y[SEEN:355])
    assert rms(model.predict(frame(y)[[]][355:420]) - y[355:420]) < 1.3


@pytest.mark.slow
def test_hours_are_ordinary_again_after_a_holiday_season(rng):
    hours = pd.date_range("2024-01-01", periods=24 * 112, freq="h")
    usual = (10 + 6 * sine(24, len(hours))) * np.where(hours.day_of_week > 4, 0.8, 1)
    day = np.arange(len(hours)) // 24
    y = usual + 0.2 * autoregression(rng, len(hours), 0.8)
    y -= 0.5 * usual * ((day >= 84) & (day < 94))
    y[24 * 110 + 9] -= 4
    X = frame(y, hours)
    scores = cycle_remover().fit(X[day < 63]).anomaly_scores(X[day >= 63])[:, 0]
    day = day[day >= 63]
    assert scores[day == 84].min() < -3.5
    assert np.sum(np.abs(scores[(day >= 96) & (day < 110)]) > 3.5) <= 3
    assert scores[day == 110].min() < -3.5


@pytest.mark.slow
def test_a_multiplicative_series_may_fall_to_a_tenth():
    mean = 100 * FACTORS * (1 + T / 200) * np.where(T < 350, 1, 0.1)
    y = mean * (1 + ERRORS / 30)
    assert rms(forecasts(y, 360, 30) / mean[360:390] - 1) < 0.7 / 30
    assert np.abs(scores_after(y)[55:120]).max() < 3.5


@pytest.mark.slow
def test_a_multiplicative_series_may_stop_and_start():
    mean = 100 * FACTORS * (1 + T / 200) * ((T < 350) | (T >= 400))
    y = mean * (1 + ERRORS / 30)
    assert forecasts(y, 360, 5).max() < 0.01
    assert rms(forecasts(y, 410, 20) / mean[410:430] - 1) < 1 / 30


@pytest.mark.slow
def test_a_count_of_0_or_1_may_rise_to_six(rng):
    y = np.where(T < 350, rng.random(N) < 0.3, rng.poisson(6, N)).astype(float)
    assert forecasts(y, 380, 40).mean() == pytest.approx(6, abs=1.2)
    scores = scores_after(y)[80:]
    assert np.sum(np.abs(scores) > 3.5) <= 2
    assert scores.std() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_a_closed_weekday_may_open_and_close_again():
    is_sunday = T % 7 == 6
    mean = np.where(is_sunday, 60.0 * ((T > 350) & (T < 500)), 100 * FACTORS)
    y = mean * (1 + ERRORS / 50)
    assert_allclose(forecasts(y, 378, 21), mean[378:399], rtol=0.05)
    assert_allclose(forecasts(y, 525, 14), mean[525:539], rtol=0.05)
    scores = scores_after(y)
    assert scores[356 - SEEN] > 100
    assert not false_alarms(scores[378 - SEEN : 500 - SEEN], 378)
    X = frame(y)
    fitted = cycle_remover().fit(X[:SEEN]).partial_fit(X[SEEN:420])
    assert fitted.transform(X[420:490]).std() < 1.3 * 100 / 50
    assert fitted.shapes_[0][0]["latest"].min() > 0.4


@pytest.mark.slow
def test_rare_events_stay_in_the_forecast(rng):
    y = 10.0 * (rng.random(3000) < 0.04)
    X = pd.DataFrame(index=pd.date_range("2015", periods=3000))
    model = CycleAdjustedRegressor().fit(X[:500], y[:500])
    model.partial_fit(X[500:2990], y[500:2990])
    mean, spread = model.predict(X[2990:], return_std=True)
    assert_allclose(mean, 0.4, atol=0.3)
    assert_allclose(spread, 10 * np.sqrt(0.04 * 0.96), rtol=0.4)


def test_one_open_sunday_opens_no_others():
    y = np.where((T % 7 == 6) & (T != 314), 0, PLAIN)
    assert forecasts(y, 321, 1) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seen", [230, 600])
@pytest.mark.parametrize("idle", [0 * T, 5 + ERRORS / 10, 100 + ERRORS])
def test_the_week_returns_after_training_that_ends_in_a_shutdown(seen, idle):
    y = np.where((seen - 30 <= T) & (seen > T), idle, PLAIN)
    late = slice(seen + 21, seen + 49)
    errors = forecasts(y, late.start, 28, seen) - y[late]
    assert rms(errors) < 1.3 * rms(ERRORS[late])
    X = frame(y)
    fitted = cycle_remover().fit(X[:seen]).partial_fit(X[seen : late.start])
    assert fitted.transform(X[late]).std() < 1.3 * ERRORS[late].std()


@pytest.mark.slow
@pytest.mark.parametrize("is_back", [True, False])
def test_a_stopped_cycle_starts_again_in_any_phase_or_stays_off(is_back):
    tone = 5 * np.where(T < 280, sine(19, T), (T >= 420) * is_back * sine(19, T + 7))
    X = (tone + ERRORS / 2 + 40 * (T > 410))[:, None]
    fitted = cycle_remover().fit(X[:400])
    assert not fitted.reconstruct(T[400:]).any()
    fitted.partial_fit(X[400:500])
    assert fitted.transform(X[500:]).std() < 1.3 / 2
    assert len(fitted.episodes_["start"]) == 1 + is_back


@pytest.mark.slow
@pytest.mark.parametrize("growth", [0.004, -0.002])
def test_forecasts_stay_near_the_data_after_a_long_gap(growth):
    days = DAYS[:SEEN].append(DAYS[SEEN:] + pd.Timedelta(weeks=430))
    mean = 100 * FACTORS * np.exp(growth * np.minimum(T, SEEN))
    y, X = mean * (1 + ERRORS / 30), pd.DataFrame(index=days)
    model = CycleAdjustedRegressor().fit(X[:SEEN], y[:SEEN])
    assert 0.2 < model.predict(X[SEEN : SEEN + 1])[0] / mean[SEEN] < 5
    for row in range(SEEN, SEEN + 20, 2):
        model.partial_fit(X[row : row + 2], y[row : row + 2])
        ahead = slice(row + 2, row + 16)
        assert_allclose(model.predict(X[ahead]), mean[ahead], rtol=0.2)


def test_a_late_column_and_blank_future_rows_lose_no_value():
    X = frame(PLAIN + T / 10).assign(late=PLAIN[::-1] + 30 * (T > SEEN + 3))

    def known_on(day, first):
        window = X[first : day + 3].copy()
        window.loc[DAYS[day + 1] :, "y"] = np.nan
        window.loc[DAYS[day] :, "late"] = np.nan
        return window

    fitted = cycle_remover().fit(known_on(SEEN, 0))
    batch = pickle.loads(pickle.dumps(fitted)).partial_fit(known_on(SEEN + 12, 0))
    for day in range(SEEN + 1, SEEN + 13):
        fitted.partial_fit(known_on(day, day - 5))
    later = X[SEEN + 13 : SEEN + 16]
    assert_allclose(fitted.anomaly_scores(later), batch.anomaly_scores(later))
    assert np.abs(fitted.anomaly_scores(later)).max() < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("n_mistyped", [1, 3])
@pytest.mark.parametrize("years", [1, 10])
def test_rows_after_a_mistyped_year_still_count(n_mistyped, years):
    y, wrong = PLAIN + 30 * (T >= 320), slice(SEEN, SEEN + n_mistyped)
    X, later = frame(y), slice(wrong.stop, 340)
    mistyped = X[wrong].set_axis(DAYS[wrong] + pd.DateOffset(years=years))
    fitted = cycle_remover().fit(X[:SEEN])
    model = CycleAdjustedRegressor().fit(X[[]][:SEEN], y[:SEEN])
    with pytest.warns(UserWarning, match="mistyped"):
        fitted.partial_fit(mistyped).partial_fit(X[later])
    with pytest.warns(UserWarning, match="mistyped"):
        model.partial_fit(mistyped[[]], y[wrong]).partial_fit(X[[]][later], y[later])
    assert fitted.anomaly_scores(X[340:341] + 8) > 3.5
    assert np.abs(fitted.anomaly_scores(X[340:360])).max() < 3.5
    assert rms(model.predict(X[[]][340:360]) - y[340:360]) < 1.3


def test_a_second_row_confirms_a_long_gap():
    X = frame(PLAIN + 30 * (T > 400))
    fitted = cycle_remover().fit(X[:SEEN])
    with pytest.warns(UserWarning, match="far beyond"):
        fitted.partial_fit(X[600:601])
    assert abs(fitted.partial_fit(X[601:602]).anomaly_scores(X[602:603])) < 3.5


def test_rows_sent_again_bring_a_warning_only_if_changed():
    X = frame(PLAIN)
    fitted = cycle_remover().fit(X[:SEEN]).partial_fit(X[SEEN:650])
    before = pickle.dumps(fitted)
    fitted.partial_fit(X[:650]).partial_fit(X[600:650].astype(np.float32))
    with pytest.warns(UserWarning, match="not taken in for column 'y'"):
        fitted.partial_fit(X[640:641] + 0.01)
    assert_array_equal(
        fitted.anomaly_scores(X[650:]), pickle.loads(before).anomaly_scores(X[650:])
    )


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 25])
@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize("wanders", [True, False])
def test_rows_may_be_taken_in_before_they_are_transformed(rng, wanders, is_dated, size):
    turns = (1 / 20 + wanders * rng.normal(size=N) / 90).cumsum()
    X = frame(sine(1, turns) + ERRORS / 10)
    X = X if is_dated else X.to_numpy()
    fitted = cycle_remover(evolving=False).partial_fit(X[:560])
    assert np.isfinite(fitted.signals_["coherence"][0]) == wanders
    for row in range(560, 560 + min(12 * size, 100), size):
        rows = X[row : row + size]
        before = fitted.transform(rows)
        after = fitted.partial_fit(rows).transform(rows)
        assert_allclose(after, before, atol=1e-6)
        if not (wanders or is_dated):
            assert_allclose(fitted.inverse_transform(after), rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These rows carry no times, and equal")
def test_bare_counts_that_equal_earlier_rows_keep_their_place(rng):
    X = rng.poisson(0.7 + 4 * (T % 7 > 4))[:, None].astype(float)
    X[310:312] = X[312:314] = X[:2] = [[0], [1]]
    fitted = cycle_remover().partial_fit(X[:SEEN])
    for row in range(SEEN, 330, 2):
        assert fitted.locate(X[row : row + 2]).tolist() == [row, row + 1]
        fitted.partial_fit(X[row : row + 2])
    with pytest.warns(UserWarning, match="equal those last taken in"):
        fitted.transform(X[328:330])


@pytest.mark.parametrize("inner", [cycle_remover(), CycleAdjustedRegressor()])
def test_no_group_moves_if_the_last_fails(inner):
    X = pd.DataFrame({"shop": np.tile(["a", "b"], 110)}, DAYS[:110].repeat(2))
    X["x"], y = PLAIN[:110].repeat(2), ERRORS[:220]
    model = PerGroup(inner, "shop").fit(X[:200], y[:200])
    before, bad = pickle.dumps(model), X[200:].copy()
    bad.iloc[-1, 1] = np.inf
    with pytest.raises(ValueError, match="In group 'b'"):
        model.partial_fit(bad, y[200:])
    assert pickle.dumps(model) == before


def test_a_call_that_fails_late_changes_nothing():
    X = frame(100 * FACTORS * (1 + ERRORS / 30))
    fitted = cycle_remover(model="multiplicative").fit(X[:SEEN])
    model = CycleAdjustedRegressor(remover=fitted).fit(X[[]][:SEEN], X["y"][:SEEN])
    before, bad = pickle.dumps((fitted, model)), X[SEEN:310] - 100
    with pytest.raises(UserWarning, match="negative"):  # Warnings are errors here.
        fitted.partial_fit(bad)
    with pytest.raises(UserWarning, match="negative"):
        model.partial_fit(bad[[]], bad["y"])
    assert pickle.dumps((fitted, model)) == before


@pytest.mark.slow
def test_ten_thousand_rows_stay_normal_and_grow_no_pickle(rng):
    X = (3 * sine(7, 10_300) + rng.normal(size=10_300))[:, None]
    fitted = cycle_remover().fit(X[:SEEN])
    size, scores = len(pickle.dumps(fitted)), fitted.anomaly_scores(X[SEEN:])
    assert (
        np.sum(np.abs(scores) > 3.5) <= 15
    )  # Normal noise gives 4.7, give or take 2.2.
    assert scores.std() == pytest.approx(1, abs=0.03)
    assert len(pickle.dumps(fitted.partial_fit(X[SEEN:]))) < 1.02 * size


def test_a_stream_may_begin_with_a_constant_or_with_few_rows():
    X = frame(ERRORS)
    with pytest.warns(UserWarning, match="few|least|short"):
        few = cycle_remover().fit(X[:5].assign(z=[1, np.nan, np.nan, 2, 3]))
    constant = cycle_remover().fit(0 * X[:50])
    for fitted, rows in ((few, X.assign(z=X["y"])), (constant, X)):
        scores = fitted.partial_fit(rows[50:150]).anomaly_scores(rows[150:400])
        assert scores.std() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_scores_follow_a_wandering_phase_as_transform_does(rng):
    X = (sine(1, (1 / 20 + rng.normal(size=N) / 90).cumsum()) + ERRORS / 10)[:, None]
    X[650] += 2
    fitted = cycle_remover().fit(X[:500])
    scores = fitted.anomaly_scores(X[500:])
    assert_allclose(fitted.anomaly_scores(X[500:510]), scores[:10], atol=1e-9)
    assert np.argmax(scores) == 150
    assert scores[:150].std() == pytest.approx(1, abs=0.25)
    # The noise is white, so the score is the share of the variance that is removed.
    share = 1 - fitted.transform(X[500:]).var() / X[500:].var()
    assert fitted.score(X[500:]) == pytest.approx(share, abs=0.05)


@pytest.mark.filterwarnings("ignore:Too few values")
@pytest.mark.parametrize("kind", ["normal", "counts"])
def test_a_column_that_starts_late_raises_no_alarm(rng, kind):
    late = rng.normal(50, 1, 140) if kind == "normal" else 1.0 * rng.poisson(50, 140)
    late[:105], late[-1] = np.nan, 150
    days = pd.date_range("2020-01-01", periods=140)
    X = pd.DataFrame({"late": late, "other": rng.normal(size=140)}, days)
    fitted, scores = cycle_remover().fit(X[:100]), []
    for row in range(100, 140):
        scores.append(fitted.anomaly_scores(X[row : row + 1])[0, 0])
        fitted.partial_fit(X[row : row + 1])
    assert np.nanmax(np.abs(scores[:-1])) < 4 < scores[-1]
