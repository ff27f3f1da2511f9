"""CycleAdjustedRegressor beside gradient boosting, and beside the Theta method."""

import pickle
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation
from sklearn.ensemble import HistGradientBoostingRegressor
from statsmodels.tsa.forecasting.theta import ThetaModel

from sklearn_permspec import CycleAdjustedRegressor, IterativeCycleRemover

from .business import daily
from .competition import series_of, smape
from .dated import load

N_HORIZONS = 3
N_LIVE_DAYS = 40
N_REFITS = 36
DAILY = (
    "peyton_manning",
    "uk_flights",
    "bike_dc_users",
    "melbourne_bourke",
    "valencia_no2",
    "valencia_o3",
)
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
    errors = dict.fromkeys(["peer", "averaged", *INSIDE], 0.0)
    covered = {name: [] for name in INSIDE}
    for (X, y), (later, truth) in folds(path):
        peer = HistGradientBoostingRegressor(random_state=0).fit(with_calendar(X), y)
        theirs = peer.predict(with_calendar(later))
        errors["peer"] += np.mean(abs(theirs - truth))
        for name, regressor in INSIDE.items():
            model = CycleAdjustedRegressor(regressor).fit(X, y)
            forecast, spread = model.predict(later, return_std=True)
            if regressor is None:
                both = (forecast + theirs) / 2
                errors["averaged"] += np.mean(abs(both - truth))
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
    } | {
        "averaged, error to boosting's (geometric)": errors["averaged"] / errors["peer"]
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


def judge_updates(folder, name):
    y = daily(folder, name).dropna()[-1100:]
    X, first = pd.DataFrame(index=y.index), len(y) - N_LIVE_DAYS
    live, errors, times = CycleAdjustedRegressor().fit(X[:first], y[:first]), [], []
    size = len(pickle.dumps(live))
    for row in range(first, len(y)):
        today, start = slice(row, row + 1), time.perf_counter()
        refitted = CycleAdjustedRegressor().fit(X[:row], y[:row])
        middle, forecast = time.perf_counter(), live.predict(X[today])
        live.partial_fit(X[today], y[today])
        times.append((time.perf_counter() - middle) / (middle - start))
        errors.append(np.append(forecast, refitted.predict(X[today])) - y.iloc[row])
    ours, theirs = np.abs(errors).mean(axis=0)
    return {
        "error to a daily refit's (geometric)": ours / theirs,
        "error to a daily refit's (worst)": ours / theirs,
        "a step's time to a fit's (worst)": np.median(times),
        "growth of the pickle (worst)": len(pickle.dumps(live)) / size,
    }


def judge_stream(folder, name):
    """Train on the first half, take in the rest, and judge the last quarter.

    A score or a forecast is the same however the rows before it were divided among
    calls, so whole stretches are taken in at once. Evenly spaced days are forecast.
    """
    y = load(folder, name).dropna()
    X, days = pd.DataFrame(index=y.index), y.index.normalize()
    seen, late = days.searchsorted(days[len(y) // 2]), len(y) * 3 // 4
    remover = IterativeCycleRemover(random_state=0).fit(y[:seen].to_frame())
    scores = remover.anomaly_scores(y[seen:].to_frame())[late - seen :, 0]
    spread = median_abs_deviation(scores, scale="normal")

    live, errors = CycleAdjustedRegressor().fit(X[:seen], y[:seen]), []
    judged = days[late:].unique()[1:]
    for day in judged[np.unique(np.linspace(0, len(judged) - 1, N_REFITS).astype(int))]:
        first, today = days.searchsorted(day), days == day
        live.partial_fit(X[seen:first], y[seen:first])
        refitted, seen = CycleAdjustedRegressor().fit(X[:first], y[:first]), first
        errors.append(
            [abs(m.predict(X[today]) - y[today]).sum() for m in (live, refitted)]
        )
    ratio = np.divide(*np.sum(errors, axis=0))
    return {
        "from half, robust spread of scores (median)": spread,
        "from half, share with a spread of 0.8 to 1.3": 0.8 <= spread <= 1.3,
        "from half, error to a daily refit's (geometric)": ratio,
        "from half, share within 1.15 of a daily refit": ratio <= 1.15,
    }


def update_jobs(setting):
    for name in DAILY:
        yield partial(judge_updates, setting.folder, name)
    for path in sorted((setting.folder / "dated").glob("*.csv.gz")):
        yield partial(judge_stream, setting.folder, path.name.split(".")[0])
