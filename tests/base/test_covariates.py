"""Is there a cycle beyond what some columns explain?"""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_permspec import PermutationSpectrumTest, permutation_spectrum_test
from tests.helpers import (
    NOISE,
    autoregression,
    cycle_remover,
    cycles,
    direct_intensities,
    margin,
    noisy,
    remover,
    sine,
)

DAYS = pd.date_range("2019-01-01", periods=1461)
WEATHER = autoregression(np.random.default_rng(1), 1461, 0.7)
TEMPERATURE = pd.Series(12 + 10 * sine(365.25, 1461) + 2 * WEATHER, DAYS, name="heat")


def dated(signal, scale=NOISE):
    return pd.Series(noisy(np.asarray(signal), scale)[:, 0], DAYS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "effect", [lambda t: 3 * t, lambda t: (t - 15) ** 2 / 10], ids=["line", "U"]
)
def test_a_season_that_a_covariate_explains_is_no_cycle(effect):
    y = dated(effect(TEMPERATURE))
    assert "year" in cycles(y).calendars
    found = cycles(y, covariates=TEMPERATURE, model="additive")
    assert not len(found.periods)
    assert_array_equal(found.adjusted, y)
    assert np.std(found.components["heat"] - effect(TEMPERATURE)) < NOISE / 2
    assert_allclose(np.sum(list(found.components.values()), axis=0), y)
    assert np.abs(found.anomaly_scores).max() < 5


def test_a_covariate_and_a_cycle_share_a_season():
    y = dated(2 * TEMPERATURE + 5 * sine(365.25, np.arange(1461) + 30))
    found = cycles(y, covariates=TEMPERATURE)
    assert found.calendars == ["year"]
    effects = pd.DataFrame(found.effects).set_index("name")
    assert abs(effects["size"]["heat"] - 2) < 4 * effects["stderr"]["heat"] < 0.02
    assert "covariate  heat" in str(found.summary())


def test_factors_stay_factors_where_a_covariate_cancels_their_season(rng):
    year = sine(365.25, np.arange(1461))
    dew = 1.5 * year + rng.normal(0, 0.4, 1461)
    y = 100 * np.exp(dew - 1.5 * year + rng.normal(0, 0.2, 1461))
    table = pd.DataFrame({"y": y, "dew": dew}, pd.date_range("2010", periods=1461))
    assert cycle_remover(covariates="dew").fit(table).models_[0] == "multiplicative"


SEARCHES = {
    "cycles": lambda X: cycle_remover(alpha=0.05, covariates=1).fit(X).n_signals_[0],
    "sinusoids": lambda X: remover(alpha=0.05, covariates=1).fit(X).n_signals_[0],
    "red": lambda X: remover(alpha=0.05, covariates=1, noise="ar").fit(X).n_signals_[0],
    "test": lambda X: (
        PermutationSpectrumTest(n_permutations=199, covariates=[1], random_state=0)
        .fit(X)
        .get_support()[0]
    ),
}


@pytest.mark.parametrize("search", SEARCHES)
def test_a_weak_cycle_under_a_large_effect(search):
    z = np.random.default_rng(1).normal(size=240)
    assert (
        SEARCHES[search](np.column_stack([noisy(0.1 * sine(12, 240) + 20 * z), z])) == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
def test_a_seasonal_covariate_leaves_alpha(rng, search):
    def has_cycle():
        z = 3 * sine(12, 120) + rng.normal(size=120)
        return SEARCHES[search](np.column_stack([2 * z + rng.normal(size=120), z])) > 0

    assert np.mean([has_cycle() for _ in range(150)]) < 0.05 + margin(0.05, 150)


def test_the_test_is_freedman_and_lanes(rng):
    Z = np.column_stack([sine(6, 24), rng.normal(size=24), np.ones(24)])
    x, takes_out = rng.normal(size=24), np.eye(24) - Z @ np.linalg.pinv(Z)

    def statistic(values):
        return direct_intensities(
            takes_out @ values, range(24), np.arange(1, 13) / 24
        ).max()

    result = permutation_spectrum_test(
        x, covariates=Z, noise="exchangeable", random_state=0
    )
    assert result.statistic == pytest.approx(statistic(x))
    draws = [statistic(rng.permutation(takes_out @ x)) for _ in range(3000)]
    expected = np.mean(np.array(draws) >= statistic(x))
    assert abs(result.pvalue - expected) < 1.2 * margin(expected, 3000)


def test_sinusoids_are_fitted_jointly():
    z = sine(12.3, 300) + WEATHER[:300] / 2
    X = np.column_stack([noisy(sine(12.3, 300) + 4 * z), z])
    assert remover(covariates=1).fit(X).amplitudes_[0] == pytest.approx([1], abs=0.05)


@pytest.fixture
def awkward(rng):
    z, kinds = WEATHER[:280].copy(), rng.choice(["a", "b", "c"], 280)
    is_on = rng.random(280) < 0.3
    y = noisy(sine(7, 280) + 2 * z + 3 * (kinds == "b") + is_on)[:, 0]
    z[5], kinds = np.nan, kinds.astype(object)
    kinds[9] = None
    columns = {"z": z, "y": y, "twin": z, "one": 1, "on": is_on, "kind": kinds}
    return pd.DataFrame(columns, DAYS[:280]).astype({"kind": "category"})


@pytest.mark.parametrize("make", [cycle_remover, remover])
def test_awkward_covariates_pass_through_as_they_are(awkward, make):
    names = list(awkward.columns.drop("y"))
    fitted = make(covariates=names).set_output(transform="pandas")
    adjusted = fitted.fit_transform(awkward)
    assert fitted.series_names_ == ["y"]
    assert fitted.periods_[0] == pytest.approx([7], abs=0.01)
    pd.testing.assert_frame_equal(adjusted[names], awkward[names])
    assert list(adjusted) == list(awkward)
    assert np.std(awkward["y"] - adjusted["y"] - sine(7, 280)) < NOISE / 2
    assert_allclose(
        fitted.inverse_transform(adjusted)[:, 1].astype(float), awkward["y"]
    )


def test_a_gap_in_a_covariate_is_a_gap(awkward):
    found = cycles(awkward["y"], covariates=awkward.drop(columns="y"))
    assert np.flatnonzero(np.isnan(found.anomaly_scores)).tolist() == [5]
    sizes = dict(zip(found.effects["name"], found.effects["size"], strict=True))
    assert sizes["z"] + sizes["twin"] == pytest.approx(2, abs=0.05)
    assert sizes["on"] == pytest.approx(1, abs=0.05)


def test_the_selector_keeps_covariates_beside_a_time_column(rng):
    X = pl.DataFrame(
        {"noise": rng.normal(size=60), "t": range(60), "kind": ["a", "a", "b"] * 20}
    )
    test = PermutationSpectrumTest(0.001, covariates="kind", time_column="t")
    assert test.set_output(transform="polars").fit_transform(X).equals(X[["kind"]])


def test_errors_name_the_remedy(rng):
    x = rng.normal(size=30)
    with pytest.raises(ValueError, match="too many covariates"):
        cycles(x, covariates=rng.normal(size=(30, 20)))
    with pytest.raises(ValueError, match="a row for each of the 30"):
        cycles(x, covariates=x[:20])
    with pytest.raises(ValueError, match="another index"):
        cycles(TEMPERATURE, covariates=TEMPERATURE[::-1])
    with pytest.raises(TypeError, match="names or positions"):
        cycle_remover(covariates=x[:, None]).fit(x[:, None])


@pytest.mark.parametrize("search", SEARCHES)
def test_time_itself_may_be_a_covariate(search):
    t = np.arange(240)
    assert SEARCHES[search](np.column_stack([noisy(sine(12, t) + t / 50), t])) == 1
