"""scikit-learn's own checks, and the estimators inside its tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_permspec import (
    CycleAdjustedRegressor,
    CycleFeatures,
    IterativeCycleRemover,
    IterativeSinusoidRemover,
    PerGroup,
    PermutationSpectrumTest,
    make_sinusoids,
)
from tests.helpers import cycle_remover, remover, sine

OPTIONS = [
    {},
    {"statistic": "rank"},
    {"oversample": 4},
    {"noise": "ar"},
    {"period_range": (2, 8)},
]
ESTIMATORS = [
    *(PermutationSpectrumTest(**options) for options in OPTIONS),
    PermutationSpectrumTest(correction="holm", early_stopping=True, keep="all"),
    *(IterativeSinusoidRemover(**options) for options in OPTIONS),
    IterativeSinusoidRemover(trend=None),
    PermutationSpectrumTest(periods=[4]),
    CycleFeatures(),
    CycleFeatures(output="cycle"),
    CycleAdjustedRegressor(),
    CycleAdjustedRegressor(remover=IterativeSinusoidRemover(random_state=0)),
    IterativeSinusoidRemover(shared=True),
    IterativeCycleRemover(shared=True),
    IterativeCycleRemover(),
    IterativeCycleRemover(model="additive", evolving=False, period_range=(2, 8)),
]

# The checks' data are short, sorted by class or mere noise, and rightly draw these.
about_the_data = pytest.mark.filterwarnings(
    "ignore:No features were selected",
    "ignore:.*Too few values",
    "ignore:These rows carry no times",
)


@about_the_data
@pytest.mark.parametrize(
    "estimator",
    [
        e if repr(e).endswith("()") else pytest.param(e, marks=pytest.mark.slow)
        for e in ESTIMATORS
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None)
    not_passed = {r["check_name"] for r in results if r["status"] != "passed"}
    assert not_passed <= {"check_array_api_input"}  # Runs only with SCIPY_ARRAY_API.


@pytest.mark.slow
@about_the_data
def test_a_forced_trend_fails_only_the_checks_that_move_bare_rows():
    # A line is always subtracted, and a bare row cannot say where on it it lies.
    results = estimator_checks.check_estimator(
        IterativeSinusoidRemover(trend=1), on_skip=None, on_fail=None
    )
    assert {r["check_name"] for r in results if r["status"] == "failed"} == {
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
    }


@pytest.mark.slow
@about_the_data
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "estimator",
    [
        PermutationSpectrumTest(),
        PermutationSpectrumTest(keep="all"),
        IterativeSinusoidRemover(),
        IterativeCycleRemover(),
        CycleFeatures(),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_dataframe_column_names_consistency",
    ],
)
def test_checks_that_check_estimator_leaves_out(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


N = 400
T = np.arange(N)
DATES = pd.date_range("2020-01-01", periods=N)
DRIVER = np.random.default_rng(0).normal(size=N)
FEATURE = DRIVER + 6 * sine(23.7, N)
ARRAY = FEATURE[:, None]
SEASONAL = (DRIVER + 4 * np.exp(sine(12, N)))[:, None]
DATED = pd.DataFrame({"x": FEATURE}, DATES)
SHUFFLED = KFold(4, shuffle=True, random_state=0)
LAYOUTS = {
    "array": (ARRAY, TimeSeriesSplit(3), remover()),
    "dated frame": (DATED, TimeSeriesSplit(3, gap=7), remover()),
    "default index": (pd.DataFrame({"x": FEATURE}), KFold(4), remover()),
    "time column": (np.column_stack([T, FEATURE]), SHUFFLED, remover(time_column=0)),
    "polars": (
        pl.DataFrame({"x": FEATURE, "day": DATES.date.tolist()}),
        SHUFFLED,
        remover(time_column="day"),
    ),
    "ColumnTransformer": (
        DATED,
        KFold(4),
        ColumnTransformer([("r", remover(), ["x"])]),
    ),
    "cycles in an array": (SEASONAL, TimeSeriesSplit(3), cycle_remover()),
    "cycles in a shuffled frame": (DATED, SHUFFLED, cycle_remover()),
    "scaled array": (
        ARRAY,
        TimeSeriesSplit(3),
        make_pipeline(StandardScaler(), remover()),
    ),
    "scaled frame": (
        DATED,
        SHUFFLED,
        make_pipeline(StandardScaler().set_output(transform="pandas"), remover()),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_grid_search_over_alpha_recovers_the_driver(layout):
    X, splitter, step = LAYOUTS[layout]
    pipeline = Pipeline([("step", step), ("ridge", Ridge())])
    [alpha] = [
        p for p in pipeline.get_params() if p.startswith("step") and "alpha" in p
    ]
    search = GridSearchCV(
        pipeline, {alpha: [0.001, 0.05]}, cv=splitter, error_score="raise"
    )
    assert search.fit(X, DRIVER).best_score_ > 0.9


@pytest.mark.slow
def test_grid_search_by_its_own_score_recovers_the_count():
    X = make_sinusoids(
        400, periods=[23.7, 9.1, 4.3], amplitudes=[4, 2, 1], random_state=0
    )
    grid = {"alpha": [0.001, 0.05, 0.5, 0.8]}
    search = GridSearchCV(remover(), grid, cv=KFold(4)).fit(pd.DataFrame(X))
    assert search.best_estimator_.n_signals_[0] == 3


def test_grid_search_by_the_cycle_removers_own_score():
    grid = {"alpha": [0.0001, 0.01]}
    step = cycle_remover()
    with pytest.warns(UserWarning, match="Nothing can be detected"):
        search = GridSearchCV(step, grid, cv=TimeSeriesSplit(3)).fit(SEASONAL)
    assert search.cv_results_["mean_test_score"].round(1).tolist() == [0, 0.9]


def test_routing_needs_no_requests():
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(PermutationSpectrumTest(), remover(), Ridge())
        pipeline.fit(ARRAY[::2], DRIVER[::2], times=T[::2])
        assert pipeline.score(ARRAY[1::2], DRIVER[1::2], times=T[1::2]) > 0.9
        search = GridSearchCV(remover(), {"alpha": [0.01]}, cv=SHUFFLED)
        assert search.fit(ARRAY, times=DATES).best_score_ > 0.9
        steps = make_pipeline(StandardScaler(), remover())
        residual = steps.fit_transform(ARRAY, times=T)
        assert_allclose(
            steps.inverse_transform(residual[::-1], times=T[::-1]), ARRAY[::-1]
        )


@pytest.mark.xfail(
    tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8),
    reason="scikit-learn's default scorer does not route into a pipeline",
    raises=ValueError,
    strict=True,
)
def test_routing_reaches_a_cross_validated_pipeline():
    pipeline = make_pipeline(remover(), Ridge())
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(
            pipeline,
            ARRAY,
            DRIVER,
            cv=SHUFFLED,
            params={"times": T},
            error_score="raise",
        )
    assert scores.min() > 0.9


def test_times_dropped_by_a_scorer_are_an_error():
    with pytest.raises(ValueError, match="needs times= too"):
        cross_val_score(remover(), ARRAY, params={"times": T}, error_score="raise")


@pytest.mark.parametrize("is_searched", [False, True])
def test_warnings_point_at_the_users_line(is_searched):
    model = make_pipeline(cycle_remover(n_permutations=9), Ridge())
    if is_searched:
        model = GridSearchCV(model, {"ridge__alpha": [1]}, cv=TimeSeriesSplit(2))
    with pytest.warns(UserWarning, match="Nothing can be detected") as caught:
        model.fit(ARRAY, DRIVER)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.slow
@about_the_data
@pytest.mark.parametrize("inner", [IterativeCycleRemover(), Ridge()], ids=repr)
def test_per_group_passes_every_check_that_can_apply(inner):
    only_column = "The only column holds the groups."
    inapplicable = {
        "check_complex_data": only_column,
        "check_fit2d_1feature": only_column,
        "check_fit_idempotent": "The new rows are of unseen groups.",
        "check_estimators_pickle": "The check puts NaN among the groups.",
        "check_estimators_nan_inf": "It puts infinity there, which is a label.",
    }
    estimator_checks.check_estimator(
        PerGroup(inner, by=0), expected_failed_checks=inapplicable, on_skip=None
    )
