import numpy as np
import pandas as pd
import pytest

from sklearn_permspec import CycleFeatures
from tests.helpers import cycle_remover, cycles, dated, sine

HOURS = pd.date_range("2021-01-01", periods=240, freq="60min")
X = dated(sine(24, 240) + sine(5, 240), HOURS)


@pytest.mark.parametrize(
    "options", [{"periods": ["1D"]}, {"period_range": (pd.Timedelta(hours=9), 30)}]
)
def test_every_cycle_tool_takes_durations(options):
    features = CycleFeatures(random_state=0, **options).fit(X, X["x"])
    for periods in (
        cycles(X["x"], **options).periods,
        cycle_remover(**options).fit(X).periods_[0],
        features.periods_,
    ):
        assert np.array_equal(periods, [24])


def test_stored_steps_tell_periods_apart(tmp_path):
    for period, expected in (("1D", 24), ("5h", 5)):
        fitted = cycle_remover(periods=[period], memory=tmp_path).fit(X)
        assert fitted.periods_[0].tolist() == [expected]
