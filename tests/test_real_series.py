import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import co2, elnino, nile

from sklearn_permspec import IterativeSinusoidRemover


def fit(X, **options):
    return IterativeSinusoidRemover(random_state=0, **options).fit(X)


@pytest.mark.parametrize("options", [{}, {"oversample": 4, "statistic": "rank"}])
def test_el_nino_is_a_yearly_cycle_with_harmonics(options):
    monthly = elnino.load_pandas().data.drop(columns="YEAR").to_numpy().reshape(-1, 1)
    fitted = fit(monthly, noise="ar", **options)
    assert_allclose(fitted.periods_[0][:2], [12, 6], rtol=1e-3)
    assert fitted.n_signals_[0] <= 4


def test_co2_is_a_trend_and_a_yearly_cycle():
    fitted = fit(co2.load_pandas().data, noise="ar")
    assert fitted.periods_[0][:2].round(1).tolist() == [52.2, 26.1]
    assert fitted.n_signals_[0] <= 6
    assert fitted.trend_degrees_[0] >= 1
    assert fitted.time_unit_ == "W"


@pytest.mark.filterwarnings("ignore:Reached max_signals")
def test_co2_goes_in_as_loaded_with_the_default_noise_model():
    frame = co2.load_pandas().data
    with pytest.warns(UserWarning, match="autocorrelated"):
        fitted = fit(frame, time_unit="year", max_signals=2)
    assert_allclose(fitted.periods_[0], [1, 0.5], rtol=1e-3)
    residual = fitted.set_output(transform="pandas").transform(frame)
    assert residual.isna().equals(frame.isna())


def test_nile_has_no_cycle():
    assert (
        fit(nile.load_pandas().data, time_column="year", noise="ar").n_signals_[0] == 0
    )
