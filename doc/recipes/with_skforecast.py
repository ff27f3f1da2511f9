"""Run as a script: it checks that the forecasts are in phase."""

from shop import error, sales

# start
from skforecast.model_selection import TimeSeriesFold, backtesting_forecaster
from skforecast.recursive import ForecasterRecursive
from sklearn.linear_model import Ridge

from sklearn_permspec import IterativeCycleRemover

# Fit the remover to the first training rows alone, so that nothing leaks.
remover = IterativeCycleRemover().set_output(transform="pandas")
adjusted = remover.fit(sales[:200].to_frame()).transform(sales.to_frame())["y"]
folds = TimeSeriesFold(steps=10, initial_train_size=200, gap=3)
_, predicted = backtesting_forecaster(
    ForecasterRecursive(Ridge(), lags=2), adjusted, folds, "mean_absolute_error"
)
forecast = predicted["pred"].copy()
forecast[:] = remover.inverse_transform(forecast.to_frame("y"))[:, 0]
# end

print(f"skforecast's backtest: an error of {error(forecast):.1%}")
assert error(forecast) < 0.02
