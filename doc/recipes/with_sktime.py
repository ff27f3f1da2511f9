"""Run as a script: it checks that the forecasts are in phase."""

from shop import error, sales

# start
from sklearn.base import clone
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.base import BaseTransformer

from sklearn_permspec import IterativeCycleRemover


class Adjuster(BaseTransformer):
    """Shows a remover the dates, on the way in and on the way out."""

    _tags = {  # noqa: RUF012
        "X_inner_mtype": "pd.DataFrame",
        "fit_is_empty": False,
        "capability:inverse_transform": True,
    }

    def __init__(self, remover):
        self.remover = remover
        super().__init__()

    def _fit(self, X, y=None):
        self.remover_ = clone(self.remover).fit(X)
        return self

    def _transform(self, X, y=None):
        return 0 * X + self.remover_.transform(X)

    def _inverse_transform(self, X, y=None):
        return 0 * X + self.remover_.inverse_transform(X)


model = Adjuster(IterativeCycleRemover()) * NaiveForecaster(strategy="mean")
forecast = model.fit(sales[:200]).predict(fh=range(3, 31))
# end

print(f"sktime, from step 3: an error of {error(forecast):.1%}")
assert error(forecast) < 0.02
