"""Fits that differ in alpha: `memory` shares work, and `alpha_path_` foretells."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal, assert_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sklearn_permspec._cycles import loop as outcome
from sklearn_permspec._permutation.significance import KeptDraws
from sklearn_permspec._utils import storage as memory
from tests.helpers import cycle_remover, remover, sine

pytestmark = pytest.mark.filterwarnings("ignore:Reached max_signals")
both = pytest.mark.parametrize("make", [remover, cycle_remover])


def frame_of(seed, n=120):
    signal = 2 * sine(12, n) + 0.6 * sine(7.3, n) + 0.5 * sine(17.1, n)
    values = 10 + signal[:, None] + np.random.default_rng(seed).normal(size=(n, 2))
    return pd.DataFrame(values, pd.date_range("2000", periods=n, freq="MS"))


FRAME = frame_of(0)


def state(fitted):
    return {key: value for key, value in vars(fitted).items() if key != "memory"}


@pytest.fixture
def tests_made(monkeypatch):
    """Count the permutation tests that are drawn."""
    calls = []
    for module, name in ((outcome, "draw_nulls"), (KeptDraws, "pvalue")):
        real = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, real=real: calls.append(1) or real(*a)
        )
    return calls


@pytest.mark.slow
@both
def test_results_are_the_same_in_any_order_of_fits(tmp_path, make):
    for alpha, most in ((0.01, 5), (0.7, 1), (0.7, 4), (0.001, 5), (0.2, 5)):
        options = {"alpha": alpha, "max_signals": most}
        kept = make(memory=tmp_path, **options).fit(FRAME)
        assert_equal(state(kept), state(make(**options).fit(FRAME)))
    assert_equal(state(pickle.loads(pickle.dumps(kept))), state(kept))


@pytest.mark.slow
@both
@pytest.mark.parametrize("seed", [0, None])
def test_a_smaller_alpha_draws_nothing(tmp_path, tests_made, make, seed):
    memory = joblib.Memory(tmp_path, verbose=0)
    make(alpha=0.5, memory=memory, random_state=seed).fit(FRAME)
    tests_made.clear()
    make(alpha=0.01, memory=memory, random_state=seed).fit(FRAME)
    assert not tests_made
    memory.clear(warn=False)
    make(alpha=0.01, memory=memory, random_state=seed).fit(FRAME)
    assert tests_made


@pytest.mark.slow
@both
def test_nothing_stale_is_used(tmp_path, tests_made, monkeypatch, make):
    def is_fresh(X=FRAME, errors=None, **options):
        tests_made.clear()
        make(memory=str(tmp_path), **options).fit(X, errors=errors)
        return bool(tests_made)

    assert is_fresh()
    assert not is_fresh()
    assert is_fresh(FRAME + np.eye(120, 2))
    assert is_fresh(
        FRAME.set_axis(pd.date_range("2000", periods=120, freq="2D")), time_unit="D"
    )
    assert is_fresh(errors=1 + np.arange(120) % 2)
    own = {"trend": 1} if make is remover else {"calendar_effects": False}
    for options in ({"random_state": 1}, {"period_range": (3, 20)}, own):
        assert is_fresh(**options)
    monkeypatch.setattr(memory, "_code_digest", lambda: "other code")
    assert is_fresh()


@pytest.mark.slow
@both
def test_a_grid_search_in_a_pipeline_and_in_processes(tmp_path, make):
    def scores(memory, n_jobs):
        model = make_pipeline(make(memory=memory, max_signals=20), Ridge())
        grid = {f"{model.steps[0][0]}__alpha": [0.001, 0.05, 0.3]}
        search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2), n_jobs=n_jobs)
        return search.fit(FRAME, FRAME[0]).cv_results_["mean_test_score"]

    assert_array_equal(scores(tmp_path, 2), scores(None, None))


def test_bad_memory():
    with pytest.raises(ValueError, match="'memory' should be None"):
        remover(memory=3).fit(FRAME)


@pytest.mark.slow
@both
@given(seed=st.integers(0, 999), n=st.integers(40, 120), alpha=st.floats(0.01, 0.6))
def test_the_path_agrees_with_separate_fits(make, seed, n, alpha):
    def fit(alpha):
        return make(alpha=alpha, max_signals=3, n_permutations=99).fit(
            frame_of(seed, n)[[0]]
        )

    [path] = fit(0.6).alpha_path_
    for level in (alpha, *path["alpha"][-1:]):
        counts = [0, *path["n_signals"][path["alpha"] <= level]]
        assert fit(level).n_signals_[0] == counts[-1]


@pytest.mark.slow
@both
def test_a_fit_with_no_seed_leaves_nothing_for_one_with_a_seed(tmp_path, make):
    make(memory=tmp_path, random_state=None).fit(FRAME)
    assert_equal(state(make(memory=tmp_path).fit(FRAME)), state(make().fit(FRAME)))


def test_joblib_compresses_and_trims_what_is_kept(tmp_path):
    def size_with(memory):
        cycle_remover(memory=memory).fit(FRAME)
        return sum(file.stat().st_size for file in tmp_path.rglob("output.pkl"))

    plain = joblib.Memory(tmp_path, verbose=0)
    whole = size_with(plain)
    plain.reduce_size(bytes_limit=1)
    assert size_with(joblib.Memory(tmp_path, compress=9, verbose=0)) < 0.7 * whole
