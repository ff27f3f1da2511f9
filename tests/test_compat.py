"""Stored estimators and results. Run as a module to store the current format."""

import pickle
import pickletools
from functools import cache
from pathlib import Path

import holidays
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleDisplay,
    CycleFeatures,
    PerGroup,
    PermutationSpectrumTest,
    fisher_g_test,
    permutation_spectrum_test,
)
from sklearn_permspec._utils.storage import FORMAT_VERSION
from tests.helpers import cycle_remover, cycles, remover, sine

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
DATA = Path(__file__).parent / "data"
T = np.arange(80)
MONTHS = np.datetime64("2000-01") + T.astype("m8[M]")
X = (
    np.column_stack([0.1 * T + 4 * sine(12, T), np.zeros(80)])
    + (37 * T[:, None] ** 3) % 101 / 50
)
GROWING = np.exp(X / 10)
LONG = np.column_stack([np.repeat([0, 1], 80), X.T.ravel()])
DAYS = np.datetime64("2020-01-06") + np.arange(1000).astype("m8[D]")
FAIRS = {"fair": DAYS[np.append(np.arange(1, 31) ** 2, 999)]}
# Closed on Mondays, with a weekend that follows the year, and a level shift.
SHOP = (
    (np.arange(1000) % 7 > 0)
    * (
        20
        + (np.arange(1000) % 7 > 4) * 3 * sine(365.25, 1000)
        + 5 * np.isin(DAYS, FAIRS["fair"])
        + 9 * (DAYS[600] < DAYS)
        + (37 * np.arange(1000) ** 3) % 1009 / 1000
    )
)[:, None]
ROUGH = (37 * np.arange(1000) ** 3) % 1009 / 1009
TURNS = np.interp(np.arange(800), np.cumsum(36 + 8 * ROUGH[:25]) - 40, np.arange(25))
BEATS = np.column_stack(
    [np.exp(3 * sine(1, TURNS)) + ROUGH[:800] + 3 * ROUGH[200:], ROUGH[200:]]
)
PAY = np.busday_offset(
    np.arange("2020-01", "2023-01", dtype="M8[M]") + np.timedelta64(24, "D"),
    0,
    "backward",
)
PAID = (5 * np.isin(DAYS, PAY) + ROUGH)[:, None]
JUMP = (sine(19, np.arange(400) + 8 * (np.arange(400) > 150)) + ROUGH[:400] / 2)[
    :, None
]
PANEL = sine(12, 60)[:, None] + ROUGH[:300].reshape(60, 5)
WORK = (5.0 * np.array([*map(holidays.CN().is_working_day, DAYS.tolist())]) + ROUGH)[
    :, None
]


@cache
def fitted_objects():
    options = {"n_permutations": 99, "random_state": 0}
    return {
        "bare": remover().fit(X[:60]),
        "dated": remover(noise="ar").fit(X[:60], times=MONTHS[:60]),
        "selector": PermutationSpectrumTest(**options).fit(X),
        "result": permutation_spectrum_test(X[:, 0], times=MONTHS, **options),
        "fisher": fisher_g_test(X[:, 0]),
        "bare cycles": cycle_remover(detrend=True).fit(GROWING[:60]),
        "dated cycles": cycle_remover(evolving=True).fit(X[:60], times=MONTHS[:60]),
        "cycle result": cycles(GROWING[:, 0], times=MONTHS),
        "features": CycleFeatures(**options).fit(X[:60], X[:60, 0], times=MONTHS[:60]),
        "groups": PerGroup(cycle_remover(), 0).fit(LONG),
        "holidays": cycle_remover(holidays=FAIRS).fit(SHOP[:900], times=DAYS[:900]),
        "regressor": CycleAdjustedRegressor().fit(
            X[:60, 1:], X[:60, 0], times=MONTHS[:60]
        ),
        "full result": cycles(SHOP, times=DAYS, holidays=FAIRS),
        "wandering": cycle_remover(wandering="auto", covariates=1).fit(BEATS[:600]),
        "paydays": cycle_remover().fit(PAID[:900], times=DAYS[:900]),
        "forecaster": CycleAdjustedRegressor().fit(
            X[:60, 1:], GROWING[:60, 0], times=MONTHS[:60]
        ),
        "beats": cycles(BEATS[:, 0], covariates=BEATS[:, 1]),
        "jump": cycle_remover().fit(JUMP[:300]).partial_fit(JUMP[300:330]),
        "shared": cycle_remover(shared=True).fit(PANEL),
        "updated": CycleAdjustedRegressor(Ridge())
        .fit(X[:50, 1:], X[:50, 0], times=MONTHS[:50])
        .partial_fit(X[50:60, 1:], X[50:60, 0], times=MONTHS[50:60]),
        "swapped": cycle_remover(holidays="CN").fit(WORK[:700], times=DAYS[:700]),
        "held": remover(periods=["1 year"]).fit(X[:60], times=MONTHS[:60]),
        "live": cycle_remover()
        .fit(SHOP[:900], times=DAYS[:900])
        .partial_fit(SHOP[900:950], times=DAYS[900:950]),
        "episodes": cycles(JUMP),
    }


def outputs(objects):
    bare, dated, selector, result, fisher, *later = objects.values()
    numbers = [
        bare.transform(X),
        bare.inverse_transform(bare.transform(X[60:])),
        dated.transform(X[70:], times=MONTHS[70:]),
        dated.reconstruct(MONTHS),
        dated.signals_["amplitude_stderr"],
        selector.transform(X),
        selector.results_[1].null_distribution,
        result.pvalue_interval(),
        fisher.pvalue,
    ]
    if later:
        bare, dated, result, features, groups, *later = later
        numbers += [
            bare.transform(GROWING),
            bare.score(GROWING[60:]),
            dated.reconstruct(MONTHS),
            dated.shapes_[0][0]["latest"],
            result.adjusted,
            features.transform(X[70:], times=MONTHS[70:]),
            groups.transform(LONG),
            groups.signals_["period"],
        ]
    if later:
        shop, regressor, result, *later = later
        numbers += [
            shop.transform(SHOP, times=DAYS),
            shop.effects_["size"],
            regressor.predict(X[70:, 1:], times=MONTHS[70:]),
            *result.components.values(),
        ]
    if later:
        wandering, paydays, forecaster, result, *later = later
        numbers += [
            wandering.transform(BEATS),
            wandering.anomaly_scores(BEATS),
            wandering.reconstruct(np.arange(590, 900)),
            paydays.transform(PAID, times=DAYS),
            *forecaster.predict(X[55:, 1:], times=MONTHS[55:], return_std=True),
            result.turns[0],
            result.anomaly_scores,
        ]
    if later:
        jump, shared, updated, swapped, *later = later
        numbers += [
            jump.transform(JUMP[330:]),
            jump.anomaly_scores(JUMP[330:]),
            jump.episodes_["start"],
            shared.transform(PANEL),
            *updated.predict(X[60:, 1:], times=MONTHS[60:], return_std=True),
            swapped.transform(WORK[700:], times=DAYS[700:]),
        ]
    if later:
        held, live, result = later
        numbers += [
            held.reconstruct(MONTHS),
            held.score(X[60:], times=MONTHS[60:]),
            live.anomaly_scores(SHOP[950:], times=DAYS[950:]),
            result.episodes["start"],
        ]
    return numbers


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_stored_format_opens_whole(version):
    objects, expected = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    # From format 5, a filter magnifies the FFT's rounding, which differs by NumPy.
    tolerance = 1e-12 if version < 5 else 1e-10
    for actual, stored in zip(outputs(objects), expected, strict=True):
        assert_allclose(actual, stored, rtol=tolerance, atol=tolerance)
    fresh = fitted_objects()
    for name, stored in objects.items():
        assert vars(stored).keys() == vars(fresh[name]).keys()
    refitted = (
        clone(objects["selector"]).set_params(noise="auto", oversample="auto").fit(X)
    )
    assert_array_equal(refitted.pvalues_, fresh["selector"].pvalues_)


def test_results_of_format_2_still_print_and_draw():
    objects, _ = pickle.loads((DATA / "format_2.pickle").read_bytes())
    result, fitted = objects["cycle result"], objects["dated cycles"]
    assert repr(result).startswith("CycleResult(1 year, p")
    assert result.summary()["name"] == ["1 year"]
    combine = np.sum if result.model == "additive" else np.prod
    assert_allclose(combine(list(result.components.values()), axis=0), result.series)
    for display in (
        result.plot(),
        CycleDisplay.from_estimator(fitted, X, times=MONTHS),
    ):
        display.figure_.canvas.draw()
        plt.close(display.figure_)
    assert fitted.signals_["varies_with"].tolist() == [None]
    assert fitted.alpha_path_[0]["n_signals"].tolist() == [1]


def test_objects_of_format_3_have_todays_attributes():
    objects, _ = pickle.loads((DATA / "format_3.pickle").read_bytes())
    result, fitted = objects["full result"], objects["holidays"]
    assert np.isinf(result.coherences).all()
    assert np.isnan(result.effects["stderr"]).all()
    assert result.anomaly_scores.shape == result.series.shape
    assert "fair" in str(result.summary())
    plt.close(result.plot().figure_)
    assert fitted.signals_["period_stderr"].shape == fitted.periods_[0].shape
    assert np.std(fitted.anomaly_scores(SHOP, times=DAYS)) == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="Fit the regressor again"):
        objects["regressor"].predict(X[:, 1:], times=MONTHS, return_std=True)


def stored_objects(version):
    return pickle.loads((DATA / f"format_{version}.pickle").read_bytes())[0]


@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_a_stored_remover_goes_on_through_a_step(version):
    fitted, t = stored_objects(version)["dated cycles"], np.arange(60, 200)
    assert fitted.signals_["model"].tolist() == [fitted.models_[0]]
    months = MONTHS[0] + t.astype("m8[M]")
    noise = np.random.default_rng(0).uniform(0, 2, (len(t), 2))
    rows = fitted.inverse_transform(noise + 40 * (t >= 80)[:, None], times=months)
    fitted.partial_fit(X[50:60], times=MONTHS[50:60])  # Rows seen before, in silence.
    fitted.partial_fit(rows[:90], times=months[:90])
    rows[-1] += 6
    scores = fitted.anomaly_scores(rows[90:], times=months[90:])
    assert np.abs(scores[:-1]).max() < 3.5 < scores[-1].min()


@pytest.mark.parametrize(
    ("version", "name", "y"),
    [(4, "regressor", X), (4, "forecaster", GROWING), (5, "updated", X)],
)
def test_a_stored_regressor_goes_on_through_a_step(version, name, y):
    model, y = (
        stored_objects(version)[name],
        3 * y[:, 0] if y is GROWING else 30 + y[:, 0],
    )
    model.partial_fit(X[60:75, 1:], y[60:75], times=MONTHS[60:75])
    assert_allclose(model.predict(X[75:, 1:], times=MONTHS[75:]), y[75:], rtol=0.1)


def test_a_stored_regressor_with_no_level_takes_rows_in_and_keeps_its_forecast():
    model = stored_objects(3)["regressor"]
    before = model.predict(X[70:, 1:], times=MONTHS[70:])
    model.partial_fit(X[60:70, 1:], X[60:70, 0], times=MONTHS[60:70])
    assert_allclose(model.predict(X[70:, 1:], times=MONTHS[70:]), before)


@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_wandering_cycle_goes_on(version):
    fitted = stored_objects(version)["wandering"].partial_fit(BEATS[600:700])
    left = fitted.transform(BEATS[700:])[:, 0] - 3 * BEATS[700:, 1]
    assert left.std() < 0.2 * BEATS[700:, 0].std()
    assert np.mean(np.abs(fitted.anomaly_scores(BEATS[700:])) > 3.5) < 0.05


def test_a_result_keeps_its_episodes_with_or_without_a_version():
    result = cycles(JUMP)
    assert len(result.episodes["start"]) == 2
    unversioned = object.__new__(type(result))  # As format 5 stored it.
    unversioned.__setstate__(vars(result))
    for loaded in (pickle.loads(pickle.dumps(result)), unversioned):
        assert_array_equal(loaded.episodes["start"], result.episodes["start"])
        assert_array_equal(loaded.amplitudes, result.amplitudes)


def test_round_trips_give_identical_output(tmp_path):
    objects = fitted_objects()
    joblib.dump(objects, tmp_path / "stored")
    for loaded in (
        pickle.loads(pickle.dumps(objects)),
        joblib.load(tmp_path / "stored"),
    ):
        for actual, expected in zip(outputs(loaded), outputs(objects), strict=True):
            assert_array_equal(actual, expected)


def test_pickles_name_no_internal_class():
    texts = (arg for _, arg, _ in pickletools.genops(pickle.dumps(fitted_objects())))
    assert {text for text in texts if str(text).startswith("sklearn_permspec")} == {
        "sklearn_permspec._cycles.features",
        "sklearn_permspec._cycles.remover",
        "sklearn_permspec._cycles.result",
        "sklearn_permspec._compose.per_group",
        "sklearn_permspec._compose.regressor",
        "sklearn_permspec._sinusoids.remover",
        "sklearn_permspec._spectrum.result",
        "sklearn_permspec._spectrum.selector",
    }


def test_a_later_format_is_refused():
    fitted = remover().fit(X)
    fitted._format_version += 1
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(pickle.dumps(fitted))


@pytest.mark.parametrize("make", [remover, cycle_remover, PermutationSpectrumTest])
@pytest.mark.parametrize("bad", [np.full((30, 3), np.inf), np.full((30, 3), np.nan)])
def test_a_failed_fit_leaves_the_earlier_state_whole(make, bad):
    # The second fails late: its warning is an error here.
    estimator = make()
    with pytest.raises((ValueError, UserWarning)):
        estimator.fit(bad)
    with pytest.raises(NotFittedError):
        estimator.transform(X)
    before = pickle.dumps(estimator.fit(X))
    with pytest.raises((ValueError, UserWarning)):
        estimator.fit(bad)
    assert pickle.dumps(estimator) == before


if __name__ == "__main__":
    stored = fitted_objects()
    with (DATA / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump((stored, outputs(stored)), file)
