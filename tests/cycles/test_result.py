import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_permspec._cycles.fitted.report import _phases_seen
from sklearn_permspec._io.messages import describe_period
from tests.helpers import cycle_remover, cycles, dated, noisy, sine


@pytest.mark.slow
@given(
    seed=st.integers(0, 99),
    n=st.integers(8, 200),
    step=st.sampled_from(["MS", "D"]),
    model=st.sampled_from(["additive", "multiplicative"]),
    spoiler=st.sampled_from([None, 0, np.nan]),
)
@pytest.mark.filterwarnings("ignore:Reached max_signals", "ignore:Too few values")
def test_the_components_make_up_the_series(seed, n, step, model, spoiler):
    rng, dates = np.random.default_rng(seed), pd.date_range("2001", None, n, step)
    logs = (
        sine(12, n)
        + sine(7, n)
        + 5 * dates.days_in_month / 30
        + 3 * (np.arange(n) > 60)
    )
    x = pd.Series(np.exp(0.2 * logs + rng.normal(0, 0.01, n)), dates)
    if spoiler is not None:
        x.iloc[:: rng.choice([7, 50])] = spoiler
    found = cycles(x.iloc[rng.permutation(n)], model=model)
    parts = pd.DataFrame(found.components)
    assert (parts.columns[0], parts.columns[-1]) == ("trend", "remainder")
    assert parts.shape[1] == 2 + len(found.periods) + len(set(found.effects["kind"]))
    combine = np.sum if model == "additive" else np.prod
    assert_allclose(combine(parts.to_numpy(), axis=1), found.series, atol=1e-9)


def test_each_component_is_what_its_name_says():
    t, dates = np.arange(400), pd.date_range("2020", periods=400)
    truths = {"trend": t / 100 + 4 * (t > 250), "week": sine(7, t), "30": sine(30, t)}
    found = cycles(dated(sum(truths.values()), dates), periods=[7, 30])
    for name, truth in truths.items():
        assert np.std(found.components[name] - truth) < 0.05
    table = pd.DataFrame(found.summary()).set_index("name")
    assert table["found"].to_dict() == {
        "1 week": "cycle",
        "30 days": "cycle",
        "from 2020-09-08": "break",
    }


@pytest.mark.parametrize(
    ("period", "unit", "words"),
    [
        (288, "5min", "1 day"),
        (12, "5min", "1 hour"),
        (336, "30min", "1 week"),
        (12.4206, "h", "12.421 hours"),
        (29.53, "D", "29.53 days"),
        (365.25 / 7, "W", "1 year"),
        (30.4375, "D", "1 month"),
        (4, "3month", "1 year"),
        (2.87, "month", "2.87 months"),
        (0.64, "D", "15.36 hours"),
        (9.6, None, "period 9.6"),
    ],
)
def test_periods_in_a_persons_units(period, unit, words):
    assert describe_period(period, unit) == words


def test_no_cycle_is_said_so():
    assert "no cycle" in str(cycles(noisy(np.zeros(50))).summary())


@pytest.mark.parametrize("period", [2.00000004, 5.00001, 12.0002, 12.001])
def test_a_period_a_hair_off_whole_is_centred_on_all_its_phases(period):
    turns = np.arange(120) / period + 0.123
    _, averaged = _phases_seen(turns)
    assert abs(np.exp(2j * np.pi * averaged).mean()) < 0.01


def test_the_removers_summary_is_the_results_for_each_column():
    days = pd.date_range("2024-01-01", periods=200)
    x = noisy(sine(7, 200) + 5 * (np.arange(200) > 120))[:, 0]
    X = pd.DataFrame({"sales": x, "flat": noisy(np.zeros(200))[:, 0]}, days)
    table = pd.DataFrame(cycle_remover().fit(X).summary())
    assert table["found"].tolist() == ["cycle", "break", "none"]
    for name, rows in table.groupby("feature"):
        alone = pd.DataFrame(cycles(X[name]).summary())
        for head in ("found", "name", "p-value", "notes"):
            assert rows[head].tolist() == alone[head].tolist()
