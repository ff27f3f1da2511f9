"""CycleAdjustedRegressor beside gradient boosting, and beside the Theta method."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from statsmodels.tsa.forecasting.theta import ThetaModel

from sklearn_permspec import CycleAdjustedRegressor

from .competition import series_of, smape

N_HORIZONS = 3
INSIDE = {
    "default": None,
    "boosting inside": HistGradientBoostingRegressor(random_state=0),
}


def folds(path):
    """Yield the features and the target before each horizon, and those within it."""
    table = pd.read_csv(path, index_col="time", parse_dates=True)
    days = 14 if "house" in path.name else 28 if "hours" in path.name else 91
    for k in range(N_HORIZONS, 0, -1):
        start, stop = (
            table.index[-1] - pd.Timedelta(days=days * j) for j in (k, k - 1)
        )
        past = table[table.index <= start]
        future = table[(table.index > start) & (table.index <= stop)]
        yield [(part.drop(columns="y"), part["y"]) for part in (past, future)]


def with_calendar(X):
    times = X.index
    number = (times - pd.Timestamp(0)).days
    return X.assign(h=times.hour, w=times.day_of_week, d=times.day_of_year, n=number)


def judge_table(path):
    errors, covered = dict.fromkeys(["peer", *INSIDE], 0.0), {k: [] for k in INSIDE}
    for (X, y), (later, truth) in folds(path):
        peer = HistGradientBoostingRegressor(random_state=0).fit(with_calendar(X), y)
        errors["peer"] += np.mean(abs(peer.predict(with_calendar(later)) - truth))
        for name, regressor in INSIDE.items():
            model = CycleAdjustedRegressor(regressor).fit(X, y)
            forecast, spread = model.predict(later), 0
            if "return_std" in inspect.signature(model.predict).parameters:
                _, spread = model.predict(later, return_std=True)
            errors[name] += np.mean(abs(forecast - truth))
            covered[name].append(np.mean(abs(forecast - truth) <= 1.2816 * spread))
    return {
        f"{name}, {row}": figure
        for name in INSIDE
        for row, figure in {
            "error to boosting's (geometric)": errors[name] / errors["peer"],
            "error to boosting's (worst)": errors[name] / errors["peer"],
            "within an 80% interval": np.mean(covered[name]),
        }.items()
    }


def table_jobs(setting):
    for path in sorted((setting.folder / "tables").glob("*.csv.gz")):
        yield partial(judge_table, path)


def judge_months(x, future, has_peers):
    X = pd.DataFrame(
        index=pd.date_range("1980", periods=len(x) + len(future), freq="MS")
    )
    forecast = CycleAdjustedRegressor().fit(X[: len(x)], x).predict(X[len(x) :])
    rows = {"M3 monthly, sMAPE": smape(forecast, future)}
    if has_peers:
        theirs = ThetaModel(x, period=12).fit().forecast(len(future)).to_numpy()
        rows["M3 monthly, sMAPE by Theta"] = smape(theirs, future)
    return rows


def monthly_jobs(setting):
    for x, future in series_of("monthly"):
        yield partial(judge_months, x, future, setting.has_peers)
