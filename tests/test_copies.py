"""Every public estimator and result is the same after pickling and after copying."""

import copy
import pickle
from dataclasses import dataclass, is_dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

import sklearn_permspec
from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleFeatures,
    CycleResult,
    FisherTestResult,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PerGroup,
    PermutationSpectrumTest,
    SpectrumTestResult,
    find_cycles,
    fisher_g_test,
    permutation_spectrum_test,
)
from tests.helpers import sine

# Odd inputs may rightly bring advice. It is not what is tested here.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 240
ROWS = np.arange(N)
DAYS = pd.date_range("2021-01-04", periods=N)
OPTIONS = {"n_permutations": 99, "random_state": 0}
SIGNALS = {
    "episodes": lambda rng: 3 * sine(19, ROWS + 8 * (ROWS > 110)),
    "wandering": lambda rng: np.exp(2 * sine(14, rng.normal(1, 0.3, N).cumsum())),
    "tones": lambda rng: 2 * sine(12, N) + sine(5.3, N),
    "growth": lambda rng: np.exp(2 + ROWS / 100) * (1 + 0.3 * sine(12, N)),
    "break": lambda rng: 3 * (ROWS % 7 == 5) + 9 * (ROWS > 150),
    "noise": lambda rng: np.zeros(N),
}
TIMES = {
    "days": lambda rng: DAYS,
    "rows": lambda rng: pd.RangeIndex(N),
    "zoned hours": lambda rng: pd.date_range(
        "2021-03-24", periods=N, freq="60min", tz="Europe/Berlin"
    ),
    "months": lambda rng: pd.date_range("2000", periods=N, freq="MS"),
    "text": lambda rng: DAYS.strftime("%d.%m.%Y"),
    "uneven": lambda rng: pd.Index(np.sort(rng.uniform(0, N, N)), name="time"),
}


@dataclass(frozen=True)
class Case:
    signal: str
    times: str
    has_gaps: bool = False
    has_covariate: bool = False
    is_shared: bool = False
    is_updated: bool = False
    seed: int = 0

    def table(self):
        """Return the series "x", and the covariate "heat" if there is one."""
        rng = np.random.default_rng(self.seed)
        x = rng.normal(SIGNALS[self.signal](rng), 0.3)
        table = pd.DataFrame({"x": x}, TIMES[self.times](rng))
        if self.has_gaps:
            table.loc[rng.random(N) < 0.05, "x"] = np.nan
        if self.has_covariate:
            table["heat"] = rng.normal(size=N)
            table["x"] += table["heat"]
        return table

    @property
    def covariates(self):
        return ["heat"] if self.has_covariate else None


CASES = st.builds(
    Case,
    st.sampled_from(list(SIGNALS)),
    st.sampled_from(list(TIMES)),
    *[st.booleans()] * 4,
    st.integers(0, 2**32),
)


def result_of(function, case):
    table = case.table()
    covariates = table[["heat"]] if case.has_covariate else None
    return function(table["x"], covariates=covariates, **OPTIONS)


def fitted(estimator, case, table, target=None):
    """Fit to all the rows, or to most of them and then take in the rest."""
    is_streamed = case.is_updated and hasattr(estimator, "partial_fit")
    steps = [("fit", slice(None))]
    if is_streamed:
        steps = [("fit", slice(-20)), ("partial_fit", slice(-20, None))]
    for method, rows in steps:
        y = None if target is None else target.iloc[rows]
        getattr(estimator, method)(table.iloc[rows], y)
    return estimator


def remover(kind, case):
    return kind(
        covariates=case.covariates, shared=case.is_shared, max_signals=3, **OPTIONS
    )


def supervised(estimator, case):
    table = case.table().dropna()
    return fitted(estimator, case, table.assign(x=1.0), table["x"])


def per_group(case):
    table = case.table()
    long = pd.concat([table[:100].assign(shop="a"), table.assign(shop="b")])
    estimator = PerGroup(remover(IterativeCycleRemover, case), "shop")
    return fitted(estimator, case, long)


MAKERS = {
    CycleResult: lambda case: result_of(find_cycles, case),
    SpectrumTestResult: lambda case: result_of(permutation_spectrum_test, case),
    FisherTestResult: lambda case: fisher_g_test(case.table()["x"].dropna().to_numpy()),
    PermutationSpectrumTest: lambda case: PermutationSpectrumTest(
        covariates=case.covariates, **OPTIONS
    ).fit(case.table()),
    IterativeSinusoidRemover: lambda case: fitted(
        remover(IterativeSinusoidRemover, case), case, case.table()
    ),
    IterativeCycleRemover: lambda case: fitted(
        remover(IterativeCycleRemover, case), case, case.table()
    ),
    CycleFeatures: lambda case: supervised(CycleFeatures(**OPTIONS), case),
    CycleAdjustedRegressor: lambda case: supervised(CycleAdjustedRegressor(), case),
    PerGroup: per_group,
}


def public_attributes(thing):
    names = (name for name in dir(thing) if not name.startswith("_"))
    values = {name: getattr(thing, name) for name in names if hasattr(thing, name)}
    return {name: value for name, value in values.items() if not callable(value)}


def assert_same(copied, original, path):
    assert type(copied) is type(original), path
    if isinstance(original, BaseEstimator) or is_dataclass(original):
        assert_same(public_attributes(copied), public_attributes(original), path)
    elif isinstance(original, dict):
        assert list(copied) == list(original), path
        for key, value in original.items():
            assert_same(copied[key], value, f"{path}.{key}")
    elif isinstance(original, list | tuple):
        assert len(copied) == len(original), path
        for place, item in enumerate(original):
            assert_same(copied[place], item, f"{path}[{place}]")
    elif isinstance(original, np.ndarray) and original.dtype == object:
        assert_same(copied.tolist(), original.tolist(), path)
    else:
        copied, original = np.asarray(copied), np.asarray(original)
        assert_array_equal(copied, original, err_msg=path, strict=True)


def assert_survives_copying(original):
    # Copied first, so that nothing which is computed on demand is there to be copied.
    copies = {
        "pickle": pickle.loads(pickle.dumps(original)),
        "copy": copy.copy(original),
        "deepcopy": copy.deepcopy(original),
    }
    for way, copied in copies.items():
        assert_same(copied, original, way)
        assert repr(copied) == repr(original)


def test_every_public_estimator_and_result_has_a_maker():
    exported = (getattr(sklearn_permspec, name) for name in sklearn_permspec.__all__)
    classes = {kind for kind in exported if isinstance(kind, type)}
    assert set(MAKERS) == {k for k in classes if not k.__name__.endswith("Display")}


def test_the_signals_give_episodes_a_wandering_phase_and_a_break():
    search = MAKERS[CycleResult]
    assert len(search(Case("episodes", "days")).episodes["start"]) == 2
    assert np.isfinite(search(Case("wandering", "rows")).coherences).any()
    assert len(search(Case("break", "days")).breaks["size"]) == 1


@pytest.mark.parametrize("kind", MAKERS)
def test_a_copy_is_the_same(kind):
    case = Case("episodes", "days", has_gaps=True, has_covariate=True, is_updated=True)
    original = MAKERS[kind](case)
    assert type(original) is kind
    assert_survives_copying(original)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=12, phases=[Phase.explicit, Phase.generate])
@given(case=CASES)
@example(case=Case("wandering", "rows", is_updated=True))
@example(case=Case("break", "days"))
def test_a_copy_is_the_same_whatever_was_fitted(kind, case):
    assert_survives_copying(MAKERS[kind](case))
